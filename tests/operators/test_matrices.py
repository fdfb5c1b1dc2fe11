import cirq
import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from lcu_cirq.operators.matrices import pauli_sum_from_matrix

q = cirq.LineQubit.range(16)


@given(
    st.integers(1, 3),
    st.integers(0, 999),
    st.sampled_from([1e-20, 1, 1e20]),
    st.sampled_from([np.asarray, np.ndarray.tolist, scipy.sparse.csr_matrix]),
)
def test_any_matrix_comes_back(qubits, seed, scale, form):
    matrix = np.random.default_rng(seed).normal(size=(2**qubits, 2**qubits, 2)) @ [
        scale,
        scale * 1j,
    ]
    result = pauli_sum_from_matrix(form(matrix))
    np.testing.assert_allclose(result.matrix(q[:qubits]), matrix, atol=1e-13 * scale, rtol=0)


def test_a_large_sparse_matrix_keeps_its_small_terms():
    h = 3 + sum(0.1 * (i + 1) * cirq.Y(q[i]) * cirq.Z(q[15]) for i in range(6))
    h += 1e-11 * cirq.X(q[9])
    result = pauli_sum_from_matrix(h.sparse_matrix(q))
    assert len(result) == len(h)
    assert max((abs(term.coefficient) for term in result - h), default=0) < 1e-15


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_round_off_adds_no_terms(dtype):
    h = 0.3 * cirq.Y(q[0]) * cirq.X(q[2]) - 0.7 * cirq.Z(q[1]) + 0.1
    u = scipy.stats.unitary_group.rvs(8, random_state=1)
    result = pauli_sum_from_matrix((u @ u.conj().T @ h.matrix()).astype(dtype))
    assert len(result) == 3
    assert all(term.coefficient.imag == 0 for term in result)


def test_the_zero_matrix_has_no_terms():
    assert pauli_sum_from_matrix(np.zeros((4, 4), dtype=int)) == cirq.PauliSum()


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 0], [np.nan, 1]], r"at \[1, 0\]"),
        ([[1, 0], [1]], "one length"),
        ([["1", "0"], ["0", "1"]], "needs numbers"),
        (np.ones((2, 4)), "square"),
        (np.ones(4), "square"),
        (np.eye(3), "power of two"),
        (np.broadcast_to(1.0, (2**13, 2**13)), "too large"),
        (scipy.sparse.coo_array((2**30, 2**30)), "too large"),
        (scipy.sparse.coo_array(([1] * 99, ([0] * 99, range(99))), (2**20, 2**20)), "flips 99"),
    ],
)
def test_refuses(matrix, cause):
    with pytest.raises(ValueError, match=cause):
        pauli_sum_from_matrix(matrix)
