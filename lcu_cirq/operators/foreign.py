"""Operators of OpenFermion, Qiskit and PennyLane, recognised without importing those packages."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import cirq

from lcu_cirq.operators.terms import Term, dense_factors, pauli_sum_from_terms

_CONVERSIONS = {
    "openfermion": "Map it to a QubitOperator first, for example with openfermion.jordan_wigner.",
    "qiskit": "Convert it to a SparsePauliOp first, for example with SparsePauliOp.from_operator.",
    "pennylane": "Convert it first, for example with pennylane.pauli_decompose or jordan_wigner.",
}
_QISKIT_PHASES = {"": 1, "-": -1, "i": 1j, "-i": -1j}


def pauli_sum_from_foreign(obj: Any) -> cirq.PauliSum | None:
    """Converts another package's qubit operator; its qubit or wire k becomes `LineQubit(k)`.

    Returns:
        The operator, or None if `obj` comes from none of OpenFermion, Qiskit and PennyLane.

    Raises:
        ValueError: If `obj` comes from one of them but is no sum of Paulis on numbered qubits.
    """
    if isinstance(getattr(obj, "terms", None), Mapping):
        if not set(getattr(obj, "actions", "?")) <= set("XYZ"):
            raise _not_a_pauli_sum(obj, "openfermion")
        return pauli_sum_from_terms(obj.terms.items())
    if hasattr(obj, "paulis") and hasattr(obj, "coeffs") and hasattr(obj, "to_list"):
        return pauli_sum_from_terms(_qiskit_term(*term) for term in obj.to_list())
    if hasattr(obj, "to_label") and hasattr(obj, "phase"):
        return pauli_sum_from_terms([_qiskit_term(obj.to_label(), 1)])
    if hasattr(obj, "pauli_rep"):
        return pauli_sum_from_terms(_pennylane_terms(obj))
    package = type(obj).__module__.partition(".")[0]
    # Qiskit's other operators would pass for matrices, with their qubits silently reversed.
    # PennyLane's tensors are plain arrays.
    if package in _CONVERSIONS and not hasattr(obj, "ndim"):
        raise _not_a_pauli_sum(obj, package)
    return None


def _qiskit_term(label: str, coefficient: Any) -> Term:
    letters = label.lstrip("-i")
    phase = _QISKIT_PHASES[label.removesuffix(letters)]
    # Qiskit writes qubit 0 rightmost.
    return dense_factors(letters[::-1]), coefficient * phase


def _pennylane_terms(operator: Any) -> Iterator[Term]:
    sentence = operator.pauli_rep
    if sentence is None:
        raise _not_a_pauli_sum(operator, "pennylane")
    for word, coefficient in sentence.items():
        for wire in word:
            if not isinstance(wire, numbers.Integral):
                raise ValueError(
                    f"The PennyLane operator acts on the wire {wire!r}, which is not an integer. "
                    "Number the wires 0, 1, 2, ... with pennylane.map_wires."
                )
        yield word.items(), coefficient


def _not_a_pauli_sum(obj: Any, package: str) -> ValueError:
    return ValueError(
        f"This {type(obj).__name__} is not a sum of Pauli strings. {_CONVERSIONS[package]}"
    )
