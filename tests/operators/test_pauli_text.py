import contextlib

import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.operators.pauli_text import parse_pauli_sum

X0, X1, _ = map(cirq.X, cirq.LineQubit.range(3))
Y0, Y1, Y2 = map(cirq.Y, cirq.LineQubit.range(3))
Z0, Z1, _ = map(cirq.Z, cirq.LineQubit.range(3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, Z0 * Z1) for text in ["Z0 Z1", "Z0*Z1", "z0z1", "Z_0 Z_{1}", "Z₀⊗Z₁", "ZZ"]),
        ("PauliZ(wires=[0]) @ Z(1) @ I([0, 1, 2])", Z0 * Z1),
        ("0.5 X0 - 0.5j Y0", 0.5 * X0 - 0.5j * Y0),
        ("(0.5+0j)*X0 Y1 + 2", 0.5 * X0 * Y1 + 2),
        ("(1e-3-2J) [Y2] +\n-4 []", (1e-3 - 2j) * Y2 - 4),
        ("I", 1),
        ("2I - X1", 2 - X1),
        ("xyi + 3 IIY - I", X0 * Y1 + 3 * Y2 - 1),
        ("−1e−05\u00a0Y2", -1e-5 * Y2),
        ("Z0 -2", Z0 - 2),
        ("-(X0 X1 - -Y0 Y1) / 4", -0.25 * (X0 * X1 + Y0 * Y1)),
        ("1/2 (1 + Z0)(1 - Z1)", 0.5 * (1 + Z0) * (1 - Z1)),
    ],
)
def test_reads(text, expected):
    assert parse_pauli_sum(text) == cirq.PauliSum.wrap(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "empty"),
        ("X0 +\n0.5 *", "line 2.*truncated"),
        ("2 (X0 + Y1", "truncated"),
        ("X0)", "unexpected"),
        ("X0 + J Z1", "column 6.*'J'"),
        ("0,5 X0", "decimals with a point"),
        ("X0 0.5", "missing before '0.5'"),
        ("X0\nY1", "missing before 'Y1'"),
        ("X Y", "two labels"),
        ("X0 + Z", "one style"),
        ("XYI + ZZ", "length 2"),
        *((text, "√-1") for text in ["0.5i", "i*X0", "iY", "(1 + 2 i) X0", "0.5 i XY"]),
        ("X0 X0", "twice"),
        ("1/X0", "divide"),
        ("X0/0", "divide"),
        ("1e999 Y1", "Y1.*finite"),
        ("X0 + ... + X9", "left out"),
        (str(0.12345 * X0 + Z1), "three decimals"),
        ("X10000", "limit of 9,999"),
        pytest.param("X" + "9" * 5000, "limit of 9,999", id="long index"),
        pytest.param("(" * 5000, "nest deeper", id="deep"),
        pytest.param("".join(f"(X{i}+Z{i})" for i in range(60)), "too many", id="exponential"),
    ],
)
def test_refuses(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_pauli_sum(text)


@settings(max_examples=200)
@given(st.text("XYZIij019.e+-*/()[] \n", max_size=10))
def test_any_text_reads_or_raises_value_error(text):
    with contextlib.suppress(ValueError):
        assert isinstance(parse_pauli_sum(text), cirq.PauliSum)
