"""Any square matrix as a Hamiltonian: padded to a power of two, and dilated to be Hermitian.

Neither step adds a singular value below the gap, and the solution has no part in the padding.
"""

import functools
from typing import Any

import attrs
import cirq
import numpy as np
import scipy.sparse

from lcu_cirq.operators.matrices import check_matrix_shape, nonzero_entries, pauli_sum_from_matrix
from lcu_cirq.operators.operators import OperatorLike, as_pauli_sum, is_matrix
from lcu_cirq.operators.origin import deferred, origin_of, term_list
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.terms import TermList
from lcu_cirq.problems.sizes import check_some_backend

_ROUNDING = 1.01  # A gap that was rounded up by less than this is not refused.


@attrs.frozen(eq=False)
class Embedding:
    """A on `qubits` qubits, whose basis states from `start` on stand for its `side` unknowns."""

    a: cirq.PauliSum
    qubits: int
    side: int
    start: int = 0

    def vector(self, entries: np.ndarray) -> np.ndarray:
        return np.pad(entries, (self.start, 2**self.qubits - self.side - self.start))

    def observable(self, o: OperatorLike) -> cirq.PauliSum:
        """An operator on the unknowns, as one on the qubits."""
        if is_matrix(o):
            entries, _ = nonzero_entries(o, check_square)
            if (side := entries.shape[0]) != self.side:
                raise ValueError(
                    f"The observable is {side} × {side}, but A is {self.side} × {self.side}."
                )
            return _padded(entries, self.start, _typical(entries.diagonal().real))
        if self.side != 2**self.qubits:
            raise ValueError(
                f"A is {self.side} × {self.side}, which is no whole number of qubits, so the "
                f"observable must be a matrix of that size, not {o!r:.80}."
            )
        total = as_pauli_sum("The observable", o)
        if (reach := line_width("The observable", total.qubits)) > self.qubits:
            raise ValueError(
                f"The observable reaches qubit {reach - 1}, but A and b have {self.qubits} qubits."
            )
        return total

    def dilation(self) -> cirq.PauliSum:
        """H = A ⊗ |0⟩⟨1| + A† ⊗ |1⟩⟨0|, with one more qubit at the end: H⁻¹|b, 0⟩ = |x, 1⟩.

        Its eigenvalues are ± the singular values of A.
        """
        check_some_backend(self.a, added_qubits=1)
        paulis, coefficients = term_list(self.a)
        parts = np.c_[coefficients.real, -coefficients.imag]
        origin = origin_of(self.a)
        return deferred(
            int(np.count_nonzero(parts)),
            functools.partial(_dilated, paulis, parts, self.qubits),
            attrs.evolve(origin, qubits=origin.qubits | {self.qubits}),
        )


def _dilated(paulis: list[Pauli], parts: np.ndarray, qubit: int) -> TermList:
    rows, columns = np.nonzero(parts)
    ends = ((qubit, "X"),), ((qubit, "Y"),)
    places = zip(rows.tolist(), columns.tolist(), strict=True)
    return TermList([paulis[i] + ends[j] for i, j in places], parts[rows, columns].astype(complex))


def embed_matrix(a: Any, gap: float) -> Embedding:
    """Pads A with a multiple of the identity, in the place that makes the fewer Pauli terms."""
    entries, _ = nonzero_entries(a, check_square)
    side, diagonal = entries.shape[0], entries.diagonal()
    _check_gap(entries, gap)
    # A diagonal that carries on through the padding needs no further terms. A real one keeps a
    # Hermitian A Hermitian.
    fill = _typical(diagonal if diagonal.imag.any() else diagonal.real)
    if abs(fill) < gap:
        fill = gap if fill.real >= 0 else -gap
    qubits = _qubits(side)
    # In the middle, a band that reads the same from both ends loses half of its terms.
    starts = {0, (2**qubits - side) // 2} if 2 * entries.nnz <= side**2 else {0}
    options = (Embedding(_padded(entries, s, fill), qubits, side, s) for s in sorted(starts))
    return min(options, key=lambda option: len(option.a))


def embed_sum(a: OperatorLike, width: int) -> Embedding:
    """A Pauli sum on its own qubits, or on `width` of them if that is more."""
    total = as_pauli_sum("A", a)
    check_some_backend(total)
    stated = max(origin_of(total).qubits, default=0) + 1
    qubits = max(line_width("A", total.qubits), stated, width)
    if not len(total):
        raise ValueError("A is zero, so the system has no solution.")
    return Embedding(total, qubits, 2**qubits)


def line_width(name: str, qubits: Any) -> int:
    """The number of qubits up to the last of these."""
    for qubit in qubits:
        if not isinstance(qubit, cirq.LineQubit):
            raise ValueError(
                f"{name} acts on {qubit!r}, but this linear system needs numbered qubits, to add "
                "one of its own. Use cirq.LineQubit."
            )
    return max((qubit.x + 1 for qubit in qubits), default=0)


def _qubits(side: int) -> int:
    return max((side - 1).bit_length(), 1)


def check_square(shape: tuple[int, ...], *, sparse: bool) -> None:
    """Refuses a shape that is not square, or too large once it is padded."""
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"A linear system's matrices must be square, but one has shape {shape}.")
    check_matrix_shape((2 ** _qubits(shape[0]),) * 2, sparse=sparse)


def _check_gap(entries: scipy.sparse.coo_array, gap: float) -> None:
    """No row or column is shorter than the smallest singular value."""
    squares = (abs(entries.tocsr()) / gap).power(2)
    for axis, name in enumerate(("column", "row")):
        lengths = np.sqrt(squares.sum(axis=axis))
        if (shortest := lengths.min()) * _ROUNDING < 1:
            raise ValueError(
                f"gap={gap:.6g} promises that A has no smaller singular value, but its {name} "
                f"{lengths.argmin()} has the norm {shortest * gap:.6g}. "
                + ("Lower the gap." if shortest else "A is singular.")
            )


def _typical(diagonal: np.ndarray) -> complex:
    values, counts = np.unique(diagonal, return_counts=True)
    return complex(values[counts.argmax()])


def _padded(entries: scipy.sparse.coo_array, start: int, fill: complex) -> cirq.PauliSum:
    side, qubits = entries.shape[0], _qubits(entries.shape[0])
    spare = np.r_[:start, start + side : 2**qubits]
    values = np.r_[entries.data, np.full(len(spare), fill)]
    places = tuple(np.r_[index + start, spare] for index in (entries.row, entries.col))
    matrix = scipy.sparse.coo_array((values, places), shape=(2**qubits,) * 2)
    return pauli_sum_from_matrix(matrix)
