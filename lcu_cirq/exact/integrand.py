"""A word's integrand g(t), from exact diagonalisation, at many times at once."""

import functools

import numpy as np

from lcu_cirq.exact.dense import Eigensystem, diagonalise
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System

_BLOCK = 2**17  # Complex numbers worked on at a time, to stay in cache.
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
    """The probabilities of a Hadamard test's ancilla and of each qubit of the middle string."""
    half, size = len(word) // 2, system.size
    qubits = pauli.support(word[half])
    laws = []
    for row, turn in zip(times.tolist(), turns, strict=True):
        bra = _branch(system, word[:half], tuple(-time for time in row[:half]))
        ket = turn * _branch(system, word[:half:-1], tuple(row[: half - 1 : -1]))
        both = np.array([bra + ket, bra - ket]).reshape((2,) * (size + 1)) / 2
        for qubit, letter in word[half]:
            if letter != "Z":
                both = np.moveaxis(np.tensordot(_TO_Z[letter], both, (1, qubit + 1)), 0, qubit + 1)
        unread = tuple(qubit + 1 for qubit in range(size) if qubit not in qubits)
        laws.append((abs(both) ** 2).sum(axis=unread).ravel())
    return np.array(laws)


@functools.lru_cache(maxsize=256)
def _branch(
    system: System, strings: tuple[pauli.Pauli, ...], times: tuple[float, ...]
) -> np.ndarray:
    """The state after each string and then its evolution."""
    eigen = diagonalise(system)
    column = eigen.columns
    for string, time in zip(strings, times, strict=True):
        column = np.exp(-1j * time * eigen.energies)[:, None] * eigen.apply([(string, 1)], column)
    # Two real products spare a real H's eigenvectors a complex copy.
    return (eigen.vectors @ column.real + 1j * (eigen.vectors @ column.imag))[:, 0]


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
