"""A word's integrand g(t), from exact diagonalisation, at many times at once."""

import functools

import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.dense import Eigensystem, diagonalise
from lcu_cirq.problems.system import System

_BLOCK = 2**17  # Complex numbers worked on at a time, to stay in cache.
_LEAST_ROWS = 128  # States that share one pass over the eigenvectors, however wide H is.
_TO_Z = {"X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5}


def integrand(system: System, word: Word, times: np.ndarray) -> np.ndarray:
    """g(t) = Tr[P₀ e^{−iHt₁} P₁ … Pₖ ρ] for each row of `times`."""
    values = np.empty(len(times), dtype=complex)
    if times.shape[1] in (1, 2):
        levels, weights = _spectral_weights(system, word)
        evaluate, width = functools.partial(_from_levels, levels, weights), sum(weights.shape)
    else:
        eigen = diagonalise(system)
        evaluate, width = functools.partial(_propagated, eigen, word), eigen.columns.size
    rows = max(_BLOCK // max(width, 1), 1)
    for start in range(0, len(times), rows):
        values[start : start + rows] = evaluate(times[start : start + rows])
    return values


def joint_law(system: System, word: Word, times: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """For a pure state, the law of a Hadamard test's ancilla and the middle string's qubits."""
    eigen, half, size = diagonalise(system), len(word) // 2, system.size
    qubits = pauli.support(word[half])
    unread = tuple(qubit + 1 for qubit in range(size) if qubit not in qubits)
    rows, laws = max(_BLOCK >> size, _LEAST_ROWS), []
    for start in range(0, len(times), rows):
        block = slice(start, start + rows)
        bra = _branch(eigen, word[:half], -times[block, :half])
        ket = turns[block] * _branch(eigen, word[:half:-1], times[block, : half - 1 : -1])
        both = np.array([bra + ket, bra - ket]).reshape((2,) * (size + 1) + (-1,)) / 2
        for qubit, letter in word[half]:
            if letter != "Z":
                both = np.moveaxis(np.tensordot(_TO_Z[letter], both, (1, qubit + 1)), 0, qubit + 1)
        laws.append((abs(both) ** 2).sum(axis=unread).reshape(-1, bra.shape[1]).T)
    return np.concatenate(laws)


def _branch(eigen: Eigensystem, strings: Word, times: np.ndarray) -> np.ndarray:
    """The state after each string and then its evolution, as a column for each row of `times`."""
    distinct, places = np.unique(times, axis=0, return_inverse=True)  # A grid repeats its times.
    columns = eigen.columns
    for string, own in zip(strings, distinct.T, strict=True):
        columns = _phases(own, eigen.energies).T * eigen.apply([(string, 1)], columns)
    # Two real products spare a real H's eigenvectors a complex copy.
    real, imag = (eigen.vectors @ np.ascontiguousarray(c) for c in (columns.real, columns.imag))
    return (real + 1j * imag)[:, places.ravel()]


def _phases(times: np.ndarray, energies: np.ndarray) -> np.ndarray:
    angles = np.multiply.outer(-times, energies)
    phases = np.empty(angles.shape, dtype=complex)
    np.cos(angles, out=phases.real)
    np.sin(angles, out=phases.imag)
    return phases


@functools.lru_cache(maxsize=8)
def _spectral_weights(system: System, word: Word) -> tuple[list[np.ndarray], np.ndarray]:
    """g = Σ weights[a, b] e^{−i(λₐt₁ + λᵦt₂)}, over only the distinct levels that take part."""
    eigen = diagonalise(system)
    bra, ket = (eigen.apply([(string, 1)], eigen.columns) for string in (word[0], word[-1]))
    if len(word) == 2:
        weights = (bra.conj() * ket).sum(axis=1)
    else:
        weights = eigen.apply([(word[1], 1)], np.eye(len(ket))) * (bra.conj() @ ket.T)
    energies = eigen.energies
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-13 * abs(energies).max())
    for axis in range(weights.ndim):
        weights = np.add.reduceat(weights, starts, axis=axis)
    used = [np.unique(index) for index in np.nonzero(abs(weights) > 1e-16)]
    return [energies[starts[index]] for index in used], weights[np.ix_(*used)]


def _from_levels(levels: list[np.ndarray], weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    first = _phases(times[:, 0], levels[0]) @ weights
    return first if len(levels) == 1 else (first * _phases(times[:, 1], levels[1])).sum(axis=1)


def _propagated(eigen: Eigensystem, word: Word, times: np.ndarray) -> np.ndarray:
    columns = eigen.columns
    kets = np.repeat(columns[:, None, :], len(times), axis=1)
    for position in reversed(range(len(word))):
        kets = eigen.apply([(word[position], 1)], kets.reshape(len(kets), -1)).reshape(kets.shape)
        if position:
            kets = _phases(times[:, position - 1], eigen.energies).T[:, :, None] * kets
    return np.einsum("ac,akc->k", columns.conj(), kets)
