"""Exact diagonalisation, for reference values and `ExactBackend`."""

import functools
import math
from collections.abc import Iterable, Sequence

import attrs
import cirq
import numpy as np
import scipy.sparse

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.sizes import MAX_CIRCUIT_TERMS, MAX_EXACT_QUBITS, MAX_VECTOR_QUBITS
from lcu_cirq.problems.states import Sector, State
from lcu_cirq.problems.system import System

# Well above what rounding leaves of a forbidden overlap, and of the splitting within one level.
_LEAST_AMPLITUDE, DEGENERATE = 1e-7, 1e-9
_ROUNDING = 1e-13
_BLOCK = 2**23  # Complex numbers that are worked on at a time.

Terms = Sequence[tuple[Pauli, complex]]


@attrs.frozen(eq=False)
class Eigensystem:
    """The eigenvalues and eigenvectors of H, and a pure state in that basis (None if mixed).

    In a `Sector` they are those of the sector alone.
    """

    energies: np.ndarray
    vectors: np.ndarray
    state: np.ndarray | None

    def apply(self, terms: Iterable[tuple[Pauli, complex]], columns: np.ndarray) -> np.ndarray:
        """Applies a Pauli sum to vectors that are written in the eigenbasis."""
        terms = list(terms)
        if not any(string for string, _ in terms):
            return sum(coefficient for _, coefficient in terms) * columns
        matrix = sparse_matrix(terms, len(self.vectors).bit_length() - 1)
        return self.vectors.conj().T @ (matrix @ (self.vectors @ columns))

    @property
    def columns(self) -> np.ndarray:
        """C with ρ = C C†."""
        if self.state is None:
            return np.eye(len(self.energies)) / np.sqrt(len(self.energies))
        return self.state[:, None]


def check_size(system: System) -> None:
    if system.size <= MAX_EXACT_QUBITS:
        return
    advice = "Estimate it through circuits, with SamplerBackend, if they fit its qubits."
    if len(system.terms) > MAX_CIRCUIT_TERMS:
        advice = f"Nor do circuits take its {len(system.terms):,} terms. Use a smaller system."
    elif system.state.vector is not None and system.size > MAX_VECTOR_QUBITS:
        advice = "Nor can circuits prepare a state vector of that size. Use a smaller system."
    raise ValueError(
        f"Exact diagonalisation is limited to {MAX_EXACT_QUBITS} qubits and this problem has "
        f"{system.size}. {advice}"
    )


@functools.lru_cache(maxsize=2)
def diagonalise(system: System) -> Eigensystem:
    check_size(system)
    terms = ((), system.constant), *system.terms
    if isinstance(system.state, Sector):
        basis = scipy.sparse.eye_array(2**system.size).tocsc()[:, system.state.indices(system.size)]
        block = (basis.T @ sparse_matrix(terms, system.size) @ basis).toarray()
        energies, vectors = np.linalg.eigh(block if block.imag.any() else block.real)
        return Eigensystem(energies, basis @ vectors, None)
    energies, vectors = _eigen(terms, system.size)
    state = None if system.state.mixed else vectors.conj().T @ state_vector(system)
    return Eigensystem(energies, vectors, state)


@functools.lru_cache(maxsize=2)
def _eigen(terms: tuple[tuple[Pauli, float], ...], size: int) -> tuple[np.ndarray, np.ndarray]:
    matrix = sparse_matrix(terms, size)
    return np.linalg.eigh((matrix if matrix.data.imag.any() else matrix.real).toarray())


def overlapped_levels(system: System, count: int) -> list[tuple[float, System]]:
    """The lowest energies that a pure state overlaps, each with its part in that level as ρ."""
    eigen, levels = diagonalise(system), list[tuple[float, System]]()
    amplitudes = eigen.columns[:, 0]
    left = abs(amplitudes) > _LEAST_AMPLITUDE
    while len(levels) < count:
        if not left.any():
            raise ValueError(
                f"The state overlaps only {len(levels)} level(s) of H, not {count}. Ask for fewer, "
                "or start from a state with less symmetry."
            )
        energy = eigen.energies[left][0]
        level = abs(eigen.energies - energy) <= DEGENERATE * system.spread
        part, left = eigen.vectors[:, level] @ amplitudes[level], left & ~level
        state = State(vector=part / np.linalg.norm(part))
        levels.append((float(energy), attrs.evolve(system, state=state)))
    return levels


def commutators(
    system: System, measured: Sequence[Terms], kernel: Kernel, kick: Terms
) -> np.ndarray:
    """⟨[F(A), B]⟩ for each measured A in a pure state, where F(A)ₘₙ = Aₘₙ f(Eₙ − Eₘ)."""
    eigen = diagonalise(system)
    state, energies = eigen.columns[:, 0], eigen.energies
    kicked, adjoint = (
        eigen.apply(terms, eigen.columns)[:, 0]
        for terms in (kick, [(string, c.conjugate()) for string, c in kick])
    )
    matrices = [sparse_matrix(terms, system.size) for terms in measured]
    matrices = [matrix if matrix.data.imag.any() else matrix.real for matrix in matrices]
    values = np.zeros((len(measured), math.prod(kernel.shape)), dtype=complex)
    for bra, ket in (state, kicked), (-adjoint, state):
        # Symmetries leave most levels out.
        rows, columns = (np.flatnonzero(abs(v) > _ROUNDING * abs(v).max()) for v in (bra, ket))
        right = eigen.vectors[:, columns]
        for own in np.array_split(rows, 1 + len(rows) * len(columns) * max(values.shape) // _BLOCK):
            left, amplitudes = eigen.vectors[:, own].conj(), np.outer(bra[own].conj(), ket[columns])
            weights = [((matrix.T @ left).T @ right * amplitudes).ravel() for matrix in matrices]
            function = kernel.exact((energies[columns] - energies[own, None]).ravel())
            values += np.array(weights) @ function.reshape(values.shape[1], -1).T
    return values


def sparse_matrix(terms: Iterable[tuple[Pauli, complex]], size: int) -> scipy.sparse.csr_array:
    """The matrix of a Pauli sum, with qubit 0 as the most significant bit."""
    index = np.arange(2**size)
    bands = {0: np.zeros(2**size, dtype=complex)}
    for string, coefficient in terms:
        flips = sum(1 << (size - 1 - qubit) for qubit in pauli.flipped(string))
        signs = sum(1 << (size - 1 - qubit) for qubit, letter in string if letter != "X")
        values = (
            coefficient * 1j ** pauli.y_count(string) * (-1.0) ** np.bitwise_count(index & signs)
        )
        bands[flips] = bands.get(flips, 0) + values
    rows = np.concatenate([index ^ flips for flips in bands])
    data = np.concatenate(list(bands.values()))
    return scipy.sparse.csr_array((data, (rows, np.tile(index, len(bands)))), shape=(2**size,) * 2)


def state_vector(system: System) -> np.ndarray:
    if system.state.vector is not None:
        return system.state.vector
    amplitudes = np.zeros((2,) * system.size, dtype=complex)
    amplitudes[tuple(int(qubit in system.state.ones) for qubit in range(system.size))] = 1
    for gate in system.state.gates:
        tensor = gate.matrix.reshape((2,) * 2 * len(gate.qubits))
        amplitudes = cirq.targeted_left_multiply(tensor, amplitudes, gate.qubits)
    return amplitudes.ravel()
