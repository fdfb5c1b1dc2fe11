"""The one place where lists of terms become a `cirq.PauliSum`, and the limits on their size."""

import cmath
import functools
import numbers
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import cirq
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli

MAX_TERMS = 2_000_000
MAX_QUBIT_INDEX = 9_999

RawTerm = tuple[Mapping[int, str] | Iterable[tuple[int, str]], complex]
"""A term as it was read: its factors may be in any order, and may be identities."""

_GATES = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}


class TermList(NamedTuple):
    """Distinct strings with their finite, nonzero coefficients, and none of Cirq's objects."""

    paulis: list[Pauli]
    coefficients: np.ndarray

    @classmethod
    def of(cls, terms: Iterable[tuple[Mapping[int, str], complex]]) -> "TermList":
        listed = {tuple(sorted(factors.items())): value for factors, value in terms}
        return cls(list(listed), np.array(list(listed.values()), dtype=complex))


def pauli_sum_from_terms(terms: Iterable[RawTerm]) -> cirq.PauliSum:
    """Adds up terms on `cirq.LineQubit`s in linear time, where `sum` would take quadratic time.

    Args:
        terms: Pairs of factors and a coefficient. Factors map qubit indices to "X", "Y", "Z" or
            "I", as a mapping or as pairs. Repeated terms add, and only exact zeros are dropped.

    Raises:
        ValueError: For a malformed term, a coefficient that is not finite, or a passed limit.
    """
    totals: dict[frozenset, complex] = {}
    for count, (paulis, coefficient) in enumerate(terms, start=1):
        check_term_count(count)
        factors = tuple(paulis.items() if isinstance(paulis, Mapping) else paulis)
        # A union reuses stored hashes; hashing Cirq's gates afresh would dominate the time.
        key: frozenset = frozenset().union(*(_factor(*factor) for factor in factors))
        if len(dict(factors)) < len(factors):
            raise ValueError(
                f"The term {term_name(factors)} acts twice on one qubit. Correct the index, or "
                "multiply the factors out."
            )
        try:
            total = totals.get(key, 0) + complex(coefficient)
        except (TypeError, ValueError, OverflowError):
            total = cmath.nan
        if not cmath.isfinite(total):
            raise ValueError(
                f"The term {term_name(factors)} has the coefficient {excerpt(str(coefficient))}. "
                "Every coefficient must be a finite number; give any parameter its value first."
            )
        totals[key] = total
    return cirq.PauliSum(cirq.LinearDict(totals))


def check_term_count(count: int) -> None:
    """Refuses an operator that is known to have at least `count` terms, if that is too many."""
    if count > MAX_TERMS:
        raise ValueError(
            f"The operator has more than the limit of {MAX_TERMS:,} terms. Drop its smallest "
            "terms, or use a smaller system."
        )


def check_qubit_index(index: object) -> None:
    """Refuses anything but an integer from 0 to `MAX_QUBIT_INDEX`."""
    if not isinstance(index, numbers.Integral) or not 0 <= int(index) <= MAX_QUBIT_INDEX:
        raise ValueError(
            f"The qubit index {excerpt(repr(index))} is not an integer from 0 to the limit of "
            f"{MAX_QUBIT_INDEX:,}. Number the qubits 0, 1, 2, ..."
        )


def dense_factors(label: str) -> Pauli:
    """The factors of a label such as "XIZ", whose leftmost letter acts on qubit 0."""
    check_qubit_index(max(len(label) - 1, 0))
    return tuple((index, letter) for index, letter in enumerate(label.upper()) if letter != "I")


def factors_of(term: cirq.PauliString) -> Pauli:
    """The factors of a string on `cirq.LineQubit`s."""
    return tuple(sorted((qubit.x, str(gate)) for qubit, gate in term.items()))


def term_name(factors: Pauli) -> str:
    """A term as messages spell it, such as "X0 Z2"."""
    return excerpt(pauli.label(factors))


def excerpt(text: str, length: int = 60) -> str:
    """The start of a user's text, short enough for a message."""
    return text if len(text) <= length else text[:length] + "…"


@functools.lru_cache(maxsize=4 * (MAX_QUBIT_INDEX + 1), typed=True)
def _factor(index: int, letter: str) -> frozenset:
    check_qubit_index(index)
    if letter == "I":
        return frozenset()
    if letter not in _GATES:
        raise ValueError(f"{letter!r} on qubit {index} is not a Pauli. Use 'X', 'Y', 'Z' or 'I'.")
    return frozenset([(cirq.LineQubit(int(index)), _GATES[letter])])
