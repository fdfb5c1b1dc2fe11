"""Pauli strings as plain tuples, which hash, compare and store cheaply."""

from collections.abc import Iterable
from typing import TypeAlias

Pauli: TypeAlias = tuple[tuple[int, str], ...]
"""(qubit, letter) pairs in qubit order. The empty tuple is the identity."""

Word: TypeAlias = tuple[Pauli, ...]
"""(P₀, …, Pₖ) stands for g(t) = Tr[P₀ e^{−iHt₁} P₁ … e^{−iHtₖ} Pₖ ρ]."""


def multiply(left: Pauli, right: Pauli) -> tuple[complex, Pauli]:
    """Returns the phase and the string of the product `left · right`."""
    phase, letters = 1 + 0j, dict(left)
    for qubit, letter in right:
        other = letters.pop(qubit, None)
        if other is None:
            letters[qubit] = letter
        elif other != letter:
            letters[qubit] = ({"X", "Y", "Z"} - {other, letter}).pop()
            phase *= 1j if other + letter in "XYZX" else -1j
    return phase, tuple(sorted(letters.items()))


def support(pauli: Pauli) -> tuple[int, ...]:
    return tuple(qubit for qubit, _ in pauli)


def qubits(strings: Iterable[Pauli]) -> set[int]:
    return {qubit for qubit, _ in set().union(*strings)}


def flipped(pauli: Pauli) -> tuple[int, ...]:
    """The qubits whose bit the string flips."""
    return tuple([qubit for qubit, letter in pauli if letter != "Z"])


def y_count(pauli: Pauli) -> int:
    """The number of Ys: the string's matrix is real when this is even."""
    return [letter for _, letter in pauli].count("Y")


def bond_axis(pauli: Pauli) -> int | None:
    """0, 1 or 2 for XX, YY or ZZ on two qubits, and None for any other string."""
    if len(pauli) == 2 and pauli[0][1] == pauli[1][1]:
        return "XYZ".index(pauli[0][1])
    return None


def label(pauli: Pauli) -> str:
    return " ".join(f"{letter}{qubit}" for qubit, letter in pauli) or "I"
