"""An estimate of how far a Pauli string spreads in a given time, from H's coefficients alone.

e^{iHt} P e^{−iHt} is a series of nested commutators. A chain of n terms, each anticommuting with
what the one before has left, has the amplitude Π 2c · tⁿ/n!, as in Lieb and Robinson's bound. The
bound adds those amplitudes. Different chains mostly end in different strings, so here their
squares add. `python benchmarks/run.py dynamics` sets this against the true errors.
"""

import functools
import itertools

import numpy as np
import scipy.sparse

from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

_LONGEST_CHAIN = 400  # A series that has not converged by then keeps every qubit that it reaches.
_NEGLIGIBLE = 1e-20


def weights(system: System, string: Pauli, time: float) -> np.ndarray:
    """For each qubit, the squared size of the part of the evolved string that acts on it."""
    turns, meets, leaves = _couplings(system)
    term = np.zeros(3 * system.size)
    term[[3 * qubit + "XYZ".index(letter) for qubit, letter in string]] = 1
    total = term
    for n in itertools.count(1):
        term = (turns @ term + leaves @ (meets @ term)) * min(time * system.spread / n, 1e50) ** 2
        term = term.clip(0, 1e100)
        before, total = total, total + term
        is_spreading = np.count_nonzero(total) > np.count_nonzero(before)
        if term.max() < _NEGLIGIBLE or (n > _LONGEST_CHAIN and not is_spreading):
            break
    total = total.reshape(-1, 3).sum(axis=1)
    return np.minimum(total, 1) if term.max() < _NEGLIGIBLE else 1.0 * (total > 0)


@functools.lru_cache(maxsize=8)
def _couplings(system: System) -> tuple[scipy.sparse.csr_array, ...]:
    """Squared rates, in units of H's spread, on the places 3 · qubit + letter.

    Returns:
        From a letter to the third one on its qubit; from a letter to the terms that it does not
        commute with; and from a term to its own letters. The last two also lead from a qubit back
        to itself, which the first takes away.
    """
    spread, places = system.spread or 1.0, 3 * system.size
    factors = [
        (row, 3 * qubit, "XYZ".index(letter), (2 * coefficient / spread) ** 2)
        for row, (string, coefficient) in enumerate(system.terms)
        for qubit, letter in string
    ]
    table = np.array(factors).reshape(-1, 4).T
    (rows, first, letters), rates = table[:3].astype(int), table[3]
    own, second, third = (first + (letters + shift) % 3 for shift in range(3))

    def matrix(
        to: np.ndarray, source: np.ndarray, shape: tuple[int, int]
    ) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((rates, (to, source)), shape=shape)

    square, wide = (places, places), (len(system.terms), places)
    turns = matrix(second, third, square) + matrix(third, second, square)
    turns -= matrix(own, second, square) + matrix(own, third, square)
    leaves = scipy.sparse.csr_array((np.ones(len(own)), (own, rows)), shape=wide[::-1])
    return turns, matrix(rows, second, wide) + matrix(rows, third, wide), leaves
