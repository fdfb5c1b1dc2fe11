"""The largest systems that the backends take, checked from counts before any heavy work."""

import cirq

from lcu_cirq.operators.origin import is_deferred, origin_of

MAX_CIRCUIT_TERMS = 5000
MAX_EXACT_QUBITS = 13
MAX_VECTOR_QUBITS = 14
# Up to here a problem takes about a second to build, so its plan refuses it, knowing the backend.
_QUICK_TERMS = 4 * MAX_CIRCUIT_TERMS


def check_circuit_terms(terms: int, qubits: int) -> None:
    """Refuses too many terms for circuits, and names `ExactBackend` only if that can take over."""
    if terms <= MAX_CIRCUIT_TERMS:
        return
    cause = (
        f"The Hamiltonian has {terms:,} terms, and circuits are limited to {MAX_CIRCUIT_TERMS:,}."
    )
    if qubits <= MAX_EXACT_QUBITS:
        raise ValueError(f"{cause} Drop its smallest terms, or use ExactBackend.")
    raise ValueError(
        f"{cause} Its {qubits:,} qubits are also too many to diagonalise. Drop its smallest terms, "
        "or use a smaller system: fewer sites or unknowns, or a molecule's active orbitals."
    )


def check_some_backend(h: cirq.PauliSum, added_qubits: int = 0) -> None:
    """Refuses a large H that no backend can run, without going through its terms."""
    if len(h) > _QUICK_TERMS:
        qubits = len(origin_of(h).qubits if is_deferred(h) else h.qubits) + added_qubits
        if qubits > MAX_EXACT_QUBITS:
            check_circuit_terms(len(h), qubits)
