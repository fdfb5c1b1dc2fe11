"""One observable or a list of them, as one operator with an axis for the list."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.foreign import class_names, package_of
from lcu_cirq.operators.operators import Operator, OperatorLike, as_hermitian, as_pauli_sum
from lcu_cirq.operators.terms import excerpt
from lcu_cirq.problems.sizes import check_some_backend
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import System, read_system

# Each Pauli string holds a coefficient for every observable, so the work grows as the square.
MAX_OBSERVABLES = 1024
_MOST_COEFFICIENTS = 2**24
_LABEL_TERMS = 3
Observables: TypeAlias = OperatorLike | Sequence[OperatorLike]


def is_list(o: Any) -> bool:
    """Whether `o` lists operators. A nested list of numbers is one matrix."""
    if isinstance(o, np.ndarray):
        return o.ndim == 3 or (o.ndim == 1 and o.dtype.kind in "UO")
    if package_of(o) == "qiskit":
        return "PauliList" in class_names(o)
    return isinstance(o, list | tuple) and not (o and all(map(_is_row, o)))


def _is_row(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return not any(isinstance(item, list | tuple | np.ndarray) for item in entry)
    return isinstance(entry, numbers.Number) or (isinstance(entry, np.ndarray) and entry.ndim < 2)


def read_observables(
    h: OperatorLike, state: StateLike, o: Any, other_axes: int = 0, *, hermitian: bool = True
) -> tuple[System, Operator, np.ndarray | None]:
    """The system, `o` as one operator, and the label of each entry if `o` is a list.

    For a list, each coefficient has one entry for each observable, and then `other_axes` axes of
    length one, so that the list's axis comes before those of the problem's other arrays.
    """
    if isinstance(h, cirq.PauliSum):
        check_some_backend(h)  # The observable may be H itself.
    system, operators = read_system(h, state, listed(o, hermitian=hermitian))
    return system, *stacked(o, operators, other_axes)


def listed(o: Any, *, hermitian: bool) -> list[OperatorLike]:
    """The entries of a list of observables, or the only one, each checked."""
    check = as_hermitian if hermitian else as_pauli_sum
    if not is_list(o):
        check("The observable", o)
        return [o]
    if not 0 < len(o) <= MAX_OBSERVABLES:
        raise ValueError(
            f"A list of observables must have from 1 to {MAX_OBSERVABLES:,} entries, not "
            f"{len(o):,}."
        )
    for index, entry in enumerate(o):
        check(f"Entry {index} of the observables", entry)
    return list(o)


def stacked(
    o: Any, operators: Sequence[Operator], other_axes: int
) -> tuple[Operator, np.ndarray | None]:
    """The `operators` that were read from the entries of `o` as one, with a list's labels."""
    if not is_list(o):
        return operators[0], None
    strings = sorted({string for operator in operators for string in operator.paulis})
    if len(strings) * len(o) > _MOST_COEFFICIENTS:
        raise ValueError(
            f"{len(o):,} observables of {len(strings):,} Pauli strings are past the limit of "
            f"{_MOST_COEFFICIENTS:,} coefficients. Ask for fewer at a time."
        )
    rows = {string: row for row, string in enumerate(strings)}
    coefficients = np.zeros((len(strings), len(o)), dtype=complex)
    for index, operator in enumerate(operators):
        coefficients[[rows[string] for string in operator.paulis], index] = operator.coefficients
    shape = coefficients.shape + (1,) * other_axes
    labels = [_label(index, o[index], operator) for index, operator in enumerate(operators)]
    return Operator(tuple(strings), coefficients.reshape(shape)), np.array(labels)


def without_constant(observable: Operator) -> tuple[Operator, Any]:
    """A Hermitian operator less its constant, and that constant, whose average needs no shots."""
    terms = {string: coefficient.real for string, coefficient in observable.items()}
    constant = terms.pop((), 0.0) if len(terms) > 1 else 0.0
    return Operator.of(terms), constant if np.ndim(constant) else float(constant)


def _label(index: int, given: Any, operator: Operator) -> str:
    if isinstance(given, str):
        return excerpt(" ".join(given.split()))
    if len(operator.paulis) > _LABEL_TERMS:
        return f"observable {index}"
    terms = (
        f"{c if c.imag else c.real:.4g} " * bool(c != 1) + pauli.label(string)
        for string, c in operator.items()
    )
    return excerpt(" + ".join(terms).replace("+ -", "- ") or "0")
