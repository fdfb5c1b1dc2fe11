"""Warnings for inputs that do not say their qubit order, beside others that suggest another."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.operators.foreign import package_of
from lcu_cirq.operators.operators import is_matrix
from lcu_cirq.operators.origin import depends_on_order, origin_of
from lcu_cirq.problems.foreign_states import permuted
from lcu_cirq.problems.states import is_product_string

_KEEP = "To keep this reading, give cirq.quantum_state(vector)."


def order_doubts(
    given: Sequence[Any], sums: Sequence[Any], state: Any, vector: np.ndarray | None
) -> Iterator[str]:
    """Each doubt that could change the answer.

    Args:
        given: H and the other operators, as the user gave them.
        sums: The same, as they were read.
        state: The state as the user gave it.
        vector: Its amplitudes as they were read, if it has any.
    """
    packages = {package_of(value) for value in (*given, state)}
    if "qiskit" in packages and any(map(depends_on_order, sums)):
        yield (
            "A matrix or a dense label is read with qubit 0 first, but it stands beside an object "
            "from Qiskit, which puts qubit 0 last. Give it as a SparsePauliOp or with indices, as "
            "in 'Z0 X1', or read its file with a qubit_order."
        )
    is_bitstring = isinstance(state, str) and is_product_string(state)
    if "qiskit" in packages and is_bitstring and state != state[::-1]:
        yield (
            f"The state {state!r:.80} is read with qubit 0 leftmost, but the operators come from "
            "Qiskit, which puts it rightmost. For Qiskit's order give Statevector.from_label(…); "
            "to keep this reading, give a circuit of X gates."
        )
    is_bare = not (package_of(state) or isinstance(state, cirq.QuantumState))
    qubits = [] if vector is None else list(range(len(vector).bit_length() - 1))

    def changes(order: Sequence[int]) -> bool:
        # A state is the same whatever its phase.
        return vector is not None and abs(np.vdot(vector, permuted(vector, order))) < 1 - 1e-12

    if is_bare and any(origin_of(s).order == "qiskit" for s in sums) and changes(qubits[::-1]):
        yield (
            "The state vector is read with qubit 0 as its most significant bit, but the operators "
            "come from Qiskit, where it is the least. For Qiskit's order give Statevector(vector), "
            f"or in a job file a state with a qubit_order. {_KEEP}"
        )
    wires = list(given[0].wires) if package_of(given[0]) == "pennylane" else []
    if is_bare and len(wires) > 1 and set(wires) == set(qubits) and changes(wires):
        yield (
            f"The state vector is read on the wires 0, 1, …, but pennylane.matrix(H) orders them "
            f"{wires!r:.80}. For that order give StatePrep(vector, wires=H.wires). {_KEEP}"
        )
    if any(map(is_matrix, given)):
        for value in (*given, state):
            wires = list(value.wires) if package_of(value) == "pennylane" else []
            if all(isinstance(wire, int) for wire in wires) and wires != sorted(wires):
                yield (
                    "A matrix is read on the wires 0, 1, …, but it stands beside a PennyLane "
                    f"object that orders them {wires!r:.80}. Give it as "
                    "pennylane.pauli_decompose(matrix, wire_order=…)."
                )
                break
