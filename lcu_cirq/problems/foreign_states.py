"""States and circuits of Qiskit and PennyLane, whose qubit or wire k becomes qubit k."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.operators.foreign import class_names, package_of, wire_index
from lcu_cirq.problems.states import MAX_MATRIX_QUBITS

_UNITARY = "Remove measurements and noise, and give every parameter its value."


def from_foreign(state: Any, *, mirrored: bool = False) -> tuple[Any, int | None]:
    """A circuit or a `cirq.QuantumState` for another package's state; any other is left alone.

    Args:
        state: What the user gave.
        mirrored: Whether Qiskit's last qubit is to be qubit 0, as it is in Qiskit's matrices.

    Returns:
        The state, and the number of qubits that a circuit states.
    """
    package, names = package_of(state), class_names(state)
    if package == "pennylane":
        return _from_pennylane(state), None
    if package != "qiskit":
        return state, None
    if "StabilizerState" in names:
        return from_foreign(state.clifford.to_circuit(), mirrored=mirrored)
    if "QuantumCircuit" in names:
        qubits = cirq.LineQubit.range(state.num_qubits)[:: -1 if mirrored else 1]
        return cirq.Circuit(_qiskit_gates(state, qubits, set())), len(qubits)
    if names.isdisjoint({"Statevector", "DensityMatrix"}) or state.num_qubits is None:
        raise ValueError(
            f"This {type(state).__name__} is no state of qubits. From Qiskit, give a "
            "QuantumCircuit, a Statevector, a StabilizerState or a DensityMatrix."
        )
    data = (state if mirrored else state.reverse_qargs()).data
    # A vector that reads alike either way stays plain, which keeps the keys of stored runs.
    is_plain = data.ndim == 1 and np.array_equal(data, state.data)
    return (data if is_plain else in_cirq_order(data)), None


def in_cirq_order(data: np.ndarray) -> cirq.QuantumState:
    """Marks an array as having qubit 0 for its most significant bit."""
    return cirq.QuantumState(data, (2,) * (len(data).bit_length() - 1), validate=False)


def permuted(vector: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """Sorts the bits of a vector's index, which belong to `qubits` from the highest bit down."""
    return vector.reshape((2,) * len(qubits)).transpose(np.argsort(qubits)).ravel()


def _qiskit_gates(
    circuit: Any, qubits: Sequence[cirq.Qid], touched: set[cirq.Qid]
) -> Iterator[cirq.Operation]:
    from qiskit.circuit import AnnotatedOperation, Gate

    if circuit.parameters:
        raise ValueError(f"The circuit has the free parameter {circuit.parameters[0]}. {_UNITARY}")
    for instruction in circuit.data:
        gate = instruction.operation
        on = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        # `initialize` starts with resets, which do nothing to fresh qubits.
        is_idle = gate.name == "reset" and touched.isdisjoint(on)
        if is_idle or gate.name in ("barrier", "delay") or not on:
            continue
        is_unitary = isinstance(gate, Gate | AnnotatedOperation)
        parts = None if is_unitary and len(on) <= 2 else _qiskit_definition(gate)
        if parts is not None:
            if "PauliEvolutionGate" in class_names(gate):
                _warn_of_product_formula(gate)
            yield from _qiskit_gates(parts, on, touched)
            continue
        touched.update(on)
        if gate.name == "permutation" and len(on) > 2:
            yield cirq.QubitPermutationGate(np.argsort(gate.pattern).tolist()).on(*on)
        elif is_unitary and len(on) <= MAX_MATRIX_QUBITS and (matrix := _matrix(gate)) is not None:
            yield cirq.MatrixGate(matrix).on(*on[::-1])
        elif is_unitary:
            raise ValueError(
                f"The gate {gate.name!r} has no definition, nor a matrix on at most "
                f"{MAX_MATRIX_QUBITS} qubits. Write it in smaller gates, as qiskit.transpile does."
            )
        else:
            raise ValueError(
                f"A preparation circuit must be made of unitary gates, but it holds {gate.name!r}. "
                + _UNITARY
            )


def _matrix(gate: Any) -> np.ndarray | None:
    from qiskit import QiskitError
    from qiskit.quantum_info import Operator

    try:
        return Operator(gate).data
    except QiskitError:
        return None


def _warn_of_product_formula(gate: Any) -> None:
    """Qiskit's `Statevector` takes this gate's exponential, but its definition approximates it."""
    from qiskit.quantum_info import SparsePauliOp

    method = type(gate.synthesis).__name__
    strings = [
        string
        for each in (gate.operator if isinstance(gate.operator, list) else [gate.operator])
        for string in (
            each if isinstance(each, SparsePauliOp) else SparsePauliOp.from_sparse_observable(each)
        ).paulis
    ]
    is_product = method in ("LieTrotter", "SuzukiTrotter")
    if method == "MatrixExponential" or (
        is_product and all(a.commutes(b) for a, b in itertools.combinations(strings, 2))
    ):
        return
    warnings.warn(
        f"A PauliEvolutionGate is approximated by its Trotter formula, {method} with "
        f"reps={getattr(gate.synthesis, 'reps', 1)} for the time {float(gate.time):.4g}. The error "
        "bar does not cover that. For the exact state give Statevector(circuit); to keep the "
        "formula, give circuit.decompose().",
        AccuracyWarning,
        stacklevel=2,
    )


def _qiskit_definition(gate: Any) -> Any:
    return gate.to_circuit() if gate.name == "clifford" else getattr(gate, "definition", None)


def _from_pennylane(state: Any) -> Any:
    operations = getattr(state, "operations", [state])
    if not all(hasattr(operation, "has_matrix") for operation in operations):
        raise ValueError(
            f"This {type(state).__name__} is no state. From PennyLane, give an operation such as "
            "StatePrep, or a tape such as pennylane.workflow.construct_tape(qnode)(*arguments)."
        )
    wires = [wire_index(wire) for wire in state.wires]
    if "StatePrep" in class_names(state) and sorted(wires) == list(range(len(wires))):
        return in_cirq_order(np.ravel(state.state_vector(wire_order=sorted(wires))))
    idle = cirq.I.on_each(map(cirq.LineQubit, wires))
    circuit = cirq.Circuit(_pennylane_gates(operations))
    return circuit + [gate for gate in idle if gate.qubits[0] not in circuit.all_qubits()]


def _pennylane_gates(operations: Sequence[Any]) -> Iterator[cirq.Operation]:
    for gate in operations:
        if gate.name in ("Barrier", "Snapshot", "GlobalPhase"):
            continue
        qubits = [cirq.LineQubit(wire_index(wire)) for wire in gate.wires]
        if gate.has_decomposition and (len(qubits) > 2 or not gate.has_matrix):
            yield from _pennylane_gates(gate.decomposition())
        elif gate.has_matrix and cirq.is_unitary(matrix := np.asarray(gate.matrix(), complex)):
            yield cirq.MatrixGate(matrix).on(*qubits)
        else:
            raise ValueError(
                f"A preparation circuit must be unitary, but it holds {gate.name}. {_UNITARY}"
            )
