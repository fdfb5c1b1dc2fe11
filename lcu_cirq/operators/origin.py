"""What an operator's source says beyond its terms: its idle qubits, and its conventions."""

import functools
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.operators.spins import IN_WORDS, SpinOrder, hamiltonian_order
from lcu_cirq.operators.terms import TermList, check_term_count, factors_of, pauli_sum_from_terms

QUBIT_ORDERS = ("cirq", "qiskit")


def _as_set(qubits: Iterable[int]) -> frozenset[int]:
    return frozenset(qubits)


@attrs.frozen
class Origin:
    """What a `cirq.PauliSum` would forget.

    Attributes:
        qubits: The qubits that the source names, idle ones included.
        order: "cirq" for dense labels or a matrix that were taken to have qubit 0 first, "qiskit"
            for an operator from Qiskit, and None where indices or the user leave no doubt.
        spins: Whether a model's or a molecule's up and down modes "alternate" or lie in "blocks".
        hartree_fock: A molecule's Hartree–Fock state as a bitstring, if its file counts electrons.
        is_fermionic: Whether the source was an operator on fermions.
    """

    qubits: frozenset[int] = attrs.field(default=frozenset(), converter=_as_set)
    order: Literal["cirq", "qiskit"] | None = None
    spins: SpinOrder | None = None
    hartree_fock: str | None = None
    is_fermionic: bool = False

    @property
    def particles(self) -> int | tuple[int, int] | None:
        """A molecule's electrons: (up, down), or their number if its modes mix the spins."""
        if (bits := self.hartree_fock) is None:
            return None
        return (bits[::2].count("1"), bits[1::2].count("1")) if self.spins else bits.count("1")

    def __or__(self, other: "Origin") -> "Origin":
        return Origin(
            self.qubits | other.qubits,
            self.order or other.order,
            self.spins or other.spins,
            self.hartree_fock or other.hartree_fock,
            self.is_fermionic or other.is_fermionic,
        )


class PauliSum(cirq.PauliSum):
    """A sum that keeps its origin when it is scaled or added to.

    It has the name of Cirq's class, so that it prints and serialises as one.
    """

    origin = Origin()

    def __getattr__(self, name: str) -> Any:
        # Cirq's own attribute is missing until a `deferred` sum is first used.
        if name.startswith("__") or not is_deferred(self):
            raise AttributeError(f"'PauliSum' object has no attribute {name!r}")
        paulis, coefficients = term_list(self)
        vars(self).update(
            vars(pauli_sum_from_terms(zip(paulis, coefficients.tolist(), strict=True)))
        )
        del vars(self)["_pending"]
        return getattr(self, name)

    def __len__(self) -> int:
        return self._pending.count if is_deferred(self) else super().__len__()

    @classmethod
    def _json_namespace_(cls) -> str:
        return ""

    def copy(self) -> cirq.PauliSum:
        return with_origin(super().copy(), self.origin)

    def __neg__(self) -> cirq.PauliSum:
        return with_origin(super().__neg__(), self.origin)

    def __iadd__(self, other: Any) -> Any:
        self._join(other)
        return super().__iadd__(other)

    def __isub__(self, other: Any) -> Any:
        self._join(other)
        return super().__isub__(other)

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        self._join(other)
        return super().__imul__(other)

    def _join(self, other: Any) -> None:
        joint = self.origin | origin_of(other)
        if self.origin.is_fermionic and origin_of(other).is_fermionic:
            modes = max(joint.qubits, default=0) // 2 * 2 + 2
            first, second = _spin_order(self, modes), _spin_order(other, modes)
            if first and second and first != second:
                warnings.warn(
                    f"One operator has {IN_WORDS[first]}, and the other has {IN_WORDS[second]}. "
                    "Their spin orders differ, so write both in one before combining them.",
                    checks.AccuracyWarning,
                    stacklevel=4,
                )
        self.origin = joint

    # Python prefers a subclass's own reflected methods, so a plain sum on the left loses nothing.
    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)


def _spin_order(total: PauliSum, modes: int) -> SpinOrder | None:
    if total.origin.spins or not all(isinstance(q, cirq.LineQubit) for q in total.qubits):
        return total.origin.spins
    return hamiltonian_order({factors_of(term): complex(term.coefficient) for term in total}, modes)


def with_origin(total: cirq.PauliSum, origin: Origin) -> cirq.PauliSum:
    """Marks a sum that was just built, in place."""
    total.__class__ = PauliSum
    vars(total)["origin"] = origin
    return total


@attrs.frozen(eq=False, slots=False)
class _Pending:
    count: int
    build: Callable[[], TermList]

    @functools.cached_property
    def terms(self) -> TermList:
        paulis, coefficients = self.build()
        if not np.isfinite(coefficients).all():
            raise ValueError(
                "The coefficients add up to more than a float holds. Use another unit."
            )
        return TermList(paulis, coefficients + 0.0)  # Unsigns −0, which would hash differently.


def deferred(count: int, build: Callable[[], TermList], origin: Origin) -> cirq.PauliSum:
    """A sum of `count` terms on the origin's qubits, which are made on first use.

    Cirq's objects take far longer to make than terms take to count. So a problem that is too large
    is refused from `len`, and any other is read through `term_list`. `build` must pickle.
    """
    check_term_count(count)
    total = PauliSum.__new__(PauliSum)
    vars(total)["_pending"] = _Pending(count, build)
    return with_origin(total, origin)


def is_deferred(value: Any) -> bool:
    return isinstance(value, PauliSum) and "_pending" in vars(value)


def term_list(total: cirq.PauliSum) -> TermList:
    """The terms of a sum of numbers on `cirq.LineQubit`s."""
    if is_deferred(total):
        return vars(total)["_pending"].terms
    return TermList.of((dict(factors_of(term)), term.coefficient) for term in total)


def origin_of(value: Any) -> Origin:
    return value.origin if isinstance(value, PauliSum) else Origin()


def by_position(total: cirq.PauliSum, width: int) -> cirq.PauliSum:
    """Marks a sum that was read from dense labels, if these have any `width`."""
    return with_origin(total, Origin(range(width), "cirq")) if width else total


def reverse(total: cirq.PauliSum) -> cirq.PauliSum:
    """The sum as it reads from the other end of its labels."""
    origin = origin_of(total)
    last = max(origin.qubits, default=0)
    terms = (([(last - q, p) for q, p in factors_of(term)], term.coefficient) for term in total)
    return with_origin(pauli_sum_from_terms(terms), origin)


def depends_on_order(total: cirq.PauliSum) -> bool:
    """Whether the sum was read by position, and would differ from the other end."""
    if origin_of(total).order != "cirq":
        return False
    if not set(total.qubits) <= set(map(cirq.LineQubit, origin_of(total).qubits)):
        return True  # Terms were added beyond the labels.
    largest = max((abs(term.coefficient) for term in total), default=0)
    return any(abs(term.coefficient) > 1e-12 * largest for term in total - reverse(total))


def check_qubit_order(qubit_order: Any) -> str:
    return checks.one_of("qubit_order", qubit_order, *QUBIT_ORDERS)


def in_stated_order(total: cirq.PauliSum, qubit_order: str) -> cirq.PauliSum:
    """The sum as it reads in the order that the user states. Indices mean the same in both."""
    origin = origin_of(total)
    if origin.order not in (None, check_qubit_order(qubit_order)):
        total = reverse(total)
    return with_origin(total, attrs.evolve(origin, order=None))
