import numpy as np
import pytest
import scipy.sparse

from tests.formats.samples import QUBITS, assert_same, matrix_market, operator


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("terms", "symmetry"),
    [
        ({"YZII": 2, "IIXI": -1, "ZIII": 3}, "general"),
        ({"YZII": 2, "IIXI": -1, "ZIII": 3}, "hermitian"),
        ({"YYII": 2, "IIXZ": -1, "ZIII": 3}, "symmetric"),
        ({"YZII": 2, "IIXY": -1}, "skew-symmetric"),
    ],
)
def test_reads_what_scipy_writes(read, form, terms, symmetry):
    matrix = form(np.real_if_close(operator(terms).matrix(QUBITS)))
    assert_same(read(matrix_market(matrix, symmetry=symmetry)), operator(terms))


def test_a_pattern_has_entries_of_one(read):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n"
    assert read(text) == operator({"XIII": 1})


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("2 2 2\n1 1 1\n", "line 3, after 1 of 2"),
        ("2 2 1\n1 1 1\n2 2 1\n", "Line 4 is past"),
        ("2 2 1\n0 1 1\n", "Line 3.*from 1 to 2"),
        ("2 2 1\n1 1 1,5\n", "Line 3.*decimal points"),
        ("2 2 1\n1 1 nan\n", "Line 3.*finite"),
        ("2 2 2\n1 2 1\n2 1 1\n", "entries in both"),
        ("3 3 0\n", "power of two"),
        (f"{2**40} {2**40} 1\n", "too large"),
        (f"2 2 {2**40}\n", "limit"),
    ],
)
def test_refuses(read, body, cause):
    with pytest.raises(ValueError, match=cause):
        read("%%MatrixMarket matrix coordinate real symmetric\n" + body)
