"""Operators of OpenFermion, Qiskit and PennyLane, recognised without importing those packages."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import cirq
import numpy as np

from lcu_cirq.operators import fermions
from lcu_cirq.operators.origin import Origin, with_origin
from lcu_cirq.operators.terms import (
    RawTerm,
    check_qubit_index,
    dense_factors,
    pauli_sum_from_terms,
)

_CONVERSIONS = {
    "openfermion": (
        "Give a QubitOperator, a FermionOperator or an InteractionOperator, for example from "
        "openfermion.jordan_wigner, get_fermion_operator or a molecule's "
        "get_molecular_hamiltonian."
    ),
    "qiskit": "Convert it to a SparsePauliOp first, for example with SparsePauliOp.from_operator.",
    "pennylane": "Convert it first, for example with pennylane.pauli_decompose or jordan_wigner.",
}
_QISKIT_PHASES = {"": 1, "-": -1, "i": 1j, "-i": -1j}


class OpenFermionOperator(Protocol):
    @property
    def constant(self) -> Any: ...


class QiskitObject(Protocol):
    @property
    def num_qubits(self) -> Any: ...


class PennyLaneObject(Protocol):
    @property
    def wires(self) -> Any: ...


ForeignState = QiskitObject | PennyLaneObject
ForeignOperator = OpenFermionOperator | QiskitObject | PennyLaneObject


def pauli_sum_from_foreign(obj: Any) -> cirq.PauliSum | None:
    """Converts another package's operator; its qubit, wire or mode k becomes `LineQubit(k)`.

    Returns:
        The operator, or None if `obj` comes from none of OpenFermion, Qiskit and PennyLane.

    Raises:
        ValueError: If `obj` comes from one of them but is no sum of Paulis on numbered qubits.
    """
    names = class_names(obj) if package_of(obj) == "openfermion" else set()
    if "FermionOperator" in names:
        return fermions.from_ladders(obj.terms)
    if "InteractionOperator" in names:
        return fermions.from_tensors(obj.constant, obj.one_body_tensor, obj.two_body_tensor)
    if isinstance(getattr(obj, "terms", None), Mapping):
        if not set(getattr(obj, "actions", "?")) <= set("XYZ"):
            raise _not_a_pauli_sum(obj, "openfermion")
        return as_openfermion_counts(pauli_sum_from_terms(obj.terms.items()))
    if hasattr(obj, "paulis") and hasattr(obj, "coeffs") and hasattr(obj, "to_list"):
        return _from_qiskit(obj.to_list())
    if hasattr(obj, "to_label") and hasattr(obj, "phase"):
        return _from_qiskit([(obj.to_label(), 1)])
    if hasattr(obj, "pauli_rep"):
        total = pauli_sum_from_terms(_pennylane_terms(obj))
        # A constant can sit on a wire of any label, which then has no qubit.
        wires = [wire for wire in getattr(obj, "wires", ()) if isinstance(wire, numbers.Integral)]
        return with_origin(total, Origin(map(int, wires)))
    # Qiskit's other operators would pass for matrices, with their qubits silently reversed.
    if package := package_of(obj):
        raise _not_a_pauli_sum(obj, package)
    return None


def package_of(obj: Any) -> str | None:
    """Which of the three packages defines the object's class, or a base of it."""
    # PennyLane's tensors are plain arrays.
    if isinstance(obj, np.ndarray):
        return None
    packages = (kind.__module__.partition(".")[0] for kind in type(obj).__mro__)
    return next((package for package in packages if package in _CONVERSIONS), None)


def class_names(obj: Any) -> set[str]:
    return {kind.__name__ for kind in type(obj).__mro__}


def as_openfermion_counts(total: cirq.PauliSum) -> cirq.PauliSum:
    """Marks a sum as acting on every qubit up to its last, as `openfermion.count_qubits` has it."""
    last = max((qubit.x for qubit in total.qubits if isinstance(qubit, cirq.LineQubit)), default=-1)
    return with_origin(total, Origin(range(last + 1)))


def wire_index(wire: Any) -> int:
    """The qubit of a PennyLane wire. Other labels have no order that a state could follow."""
    if not isinstance(wire, numbers.Integral):
        raise ValueError(
            f"The PennyLane object acts on the wire {wire!r:.80}, which is not an integer. "
            "Number the wires 0, 1, 2, ... with pennylane.map_wires."
        )
    check_qubit_index(wire)
    return int(wire)


def _from_qiskit(terms: list[tuple[str, Any]]) -> cirq.PauliSum:
    width = len(terms[0][0].lstrip("-i")) if terms else 0
    total = pauli_sum_from_terms(_qiskit_term(*term) for term in terms)
    return with_origin(total, Origin(range(width), "qiskit"))


def _qiskit_term(label: str, coefficient: Any) -> RawTerm:
    letters = label.lstrip("-i")
    phase = _QISKIT_PHASES[label.removesuffix(letters)]
    # Qiskit writes qubit 0 rightmost.
    return dense_factors(letters[::-1]), coefficient * phase


def _pennylane_terms(operator: Any) -> Iterator[RawTerm]:
    sentence = operator.pauli_rep
    if sentence is None:
        raise _not_a_pauli_sum(operator, "pennylane")
    for word, coefficient in sentence.items():
        yield [(wire_index(wire), letter) for wire, letter in word.items()], coefficient


def _not_a_pauli_sum(obj: Any, package: str) -> ValueError:
    return ValueError(
        f"This {type(obj).__name__} is not a sum of Pauli strings. {_CONVERSIONS[package]}"
    )
