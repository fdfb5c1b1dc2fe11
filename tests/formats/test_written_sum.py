import pytest

from tests.formats.samples import assert_same, operator


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Z0 - 2", {"ZIII": 1, "IIII": -2}),
        ("Z0 Z1\nY3\n", {"ZZII": 1, "IIIY": 1}),
        ("0.5\n2 X0  # field\n-3 Y1\n4 X0", {"IIII": 0.5, "XIII": 6, "IYII": -3}),
        ("# Ising\nH = 2 *\n (Z0 Z1 +\n  X1)", {"ZZII": 2, "IXII": 2}),
        ("X0*X1+\n0.5 Z0", {"XXII": 1, "ZIII": 0.5}),
        ("(1+0j) [X0]\n(2+0j) [Y1]", {"XIII": 1, "IYII": 2}),
    ],
)
def test_reads(read, text, terms):
    assert read(text) == operator(terms)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# note\n1 [X0] +\n0.2", "Line 3.*truncated"),
        ("1 [X0] +\n", "Line 1.*truncated"),
        ("0.5 Z0 Z1\nZ2", "line 2.*missing before 'Z2'"),
        ("J*X0*X1\n0.5 Z0", "line 1.*'J'"),
        ("Z0 -0.5", "one term or a sum of two"),
        pytest.param("2 X0\n" * 60 + "Z0 -0.5", "Line 61.*sum of two", id="late table row"),
        ("BosonOperator:\n1.0 [0^ 0]", "Line 1.*bosons"),
    ],
)
def test_refuses(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_coefficients_in_square_brackets(read):
    h = read("[2+0j] ZZII\n[-0.5+0j] IYII\n[1e-05-0j] XIIZ\n")
    assert_same(h, operator({"ZZII": 2, "IYII": -0.5, "XIIZ": 1e-5}))
