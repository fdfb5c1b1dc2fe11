"""The Fermi sea of any H that conserves particles, and its energy by Wick's theorem.

Qubits are modes in the Jordan–Wigner mapping. The orbitals are those of H's hops, with every
other Z at its mean. The mean of a product of Majorana operators is the Pfaffian of their pairs'.
"""

import math

import cirq
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.cone_energy import Terms
from lcu_cirq.problems.fermi_sea import givens_angles, lowest_orbitals
from lcu_cirq.problems.states import Counts, Gate, State


def sea_of(terms: Terms, numbers: Counts) -> tuple[State, float] | None:
    """The Fermi sea and its mean of the terms, or None if nothing hops."""
    size = 1 + max(qubit for qubits, _ in numbers for qubit in qubits)
    one_body = _one_body(terms, numbers, size)
    if not np.triu(one_body, 1).any():
        return None
    one_body /= abs(one_body).max()
    orbitals = []
    for spin, (qubits, count) in enumerate(numbers):
        own = np.zeros((count, size))
        own[:, qubits] = lowest_orbitals(one_body[np.ix_(qubits, qubits)], count, bool(spin))[0]
        orbitals.append(own)
    filled = np.vstack(orbitals)
    covariance = np.kron(np.eye(size) - 2 * filled.T @ filled, [[0, 1], [-1, 0]])
    energy = sum(coefficient * _mean(string, covariance) for string, coefficient in terms)

    # A rotation between neighbouring qubits needs no string of Zs.
    spans = [range(qubits[0], qubits[-1] + 1) for qubits, _ in numbers]
    if sum(map(len, spans)) > size:
        spans, orbitals = [range(size)], [filled]
    ones, gates = list[int](), list[Gate]()
    for span, own in zip(spans, orbitals, strict=True):
        ones += span[: len(own)]
        for j, angle in givens_angles(own[:, span]):
            gates.append(Gate((span[j], span[j + 1]), cirq.unitary(cirq.givens(angle))))
    return State(ones=tuple(ones), gates=tuple(gates)), energy


def _one_body(terms: Terms, numbers: Counts, size: int) -> np.ndarray:
    mean_z = {q: 1 - 2 * count / len(qubits) for qubits, count in numbers for q in qubits}
    total, matrix = sum(count for _, count in numbers), np.zeros((size, size))
    for string, coefficient in terms:
        ends, zs = pauli.flipped(string), {q for q, letter in string if letter == "Z"}
        if not ends:
            for qubit in zs:
                matrix[qubit, qubit] -= 2 * coefficient * math.prod(mean_z[q] for q in zs - {qubit})
        elif len(ends) == 2 and pauli.y_count(string) != 1:
            extra = zs.symmetric_difference(range(ends[0] + 1, ends[1]))
            # The bond that closes a ring of spins passes all the other particles.
            is_closing = len(extra) == len(mean_z) - 2
            sign = (-1) ** (total - 1) if is_closing else math.prod(mean_z.get(q, 1) for q in extra)
            matrix[ends, ends[::-1]] += sign * coefficient
    return matrix


def _mean(string: Pauli, covariance: np.ndarray) -> float:
    """⟨P⟩, where ⟨γⱼγₖ⟩ = i covariance[j, k], and γ₂ₖ and γ₂ₖ₊₁ are Z…ZX and Z…ZY on qubit k."""
    if len(pauli.flipped(string)) % 2:
        return 0.0
    letters, majoranas, phase, is_open = dict(string), [], 1 + 0j, False
    for qubit in range(string[-1][0], string[0][0] - 1, -1):
        # An odd number of Majorana operators on later qubits leaves a Z on this one.
        own = ((qubit, letters[qubit]),) if qubit in letters else ()
        factor, left = pauli.multiply(own, ((qubit, "Z"),) * is_open)
        letter = left[0][1] if left else "I"
        majoranas += [2 * qubit + k for k in {"I": (), "X": (0,), "Y": (1,), "Z": (1, 0)}[letter]]
        phase *= factor * (-1j if letter == "Z" else 1)
        is_open ^= letter in "XY"
    order = majoranas[::-1]
    return float(
        (phase * 1j ** (len(order) // 2)).real * _pfaffian(covariance[np.ix_(order, order)])
    )


def _pfaffian(matrix: np.ndarray) -> float:
    """By elimination with pivoting (Wimmer, arXiv:1102.3440)."""
    value = 1.0
    while len(matrix):
        pivot = int(abs(matrix[0]).argmax())
        if abs(entry := matrix[0, pivot]) < 1e-14:
            return 0.0
        value *= entry * (-1) ** (pivot - 1)
        rest = [k for k in range(1, len(matrix)) if k != pivot]
        update = np.outer(matrix[pivot, rest], matrix[0, rest]) / entry
        matrix = matrix[np.ix_(rest, rest)] + update - update.T
    return value
