import cirq
import pytest
import sympy

a, b = cirq.LineQubit(1), cirq.LineQubit(4)


@pytest.mark.parametrize("string", [cirq.Y(b), -2 * cirq.X(a) * cirq.Z(b)])
def test_a_single_string_reads_as_a_sum(read, string):
    assert read(cirq.to_json(string)) == cirq.PauliSum.wrap(string)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cirq.to_json(cirq.X(cirq.GridQubit(0, 1)) + 1), "with_qubits"),
        (cirq.to_json(cirq.PauliString(coefficient=sympy.Symbol("g"))), "sympy.Symbol"),
        (cirq.to_json(cirq.Circuit()), "Circuit"),
        (cirq.to_json(a), "no Pauli sum"),
        ('{"terms": {"XY": 0.5}}', "neither from Cirq"),
        ('{"cirq_type": "PauliSum", "items": [3]}', "wrong form"),
        ('{"cirq_type": "PauliSum", "items": [], "items": []}', "repeats"),
        ('{"items": ' + "[" * 10**6, "nests"),
    ],
    ids=lambda value: value[:15],
)
def test_refuses(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
