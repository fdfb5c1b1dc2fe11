"""Cirq's and qsim's own simulators, for what the batched engine cannot express."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator import qsim, resources
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.noise import noisy_layers
from lcu_cirq.simulator.reading import Layer, Measurements, check_operation, split_tail
from lcu_cirq.simulator.sweeps import SweepTable, check_symbols

_MAX_SIGNED = 128  # Cirq keeps the levels that it samples in int8, or shot by shot in uint8.
_MAX_UNSIGNED = 256
_COPIES = 4  # Of the state, in Cirq's simulators.


class PlainCircuit:
    """A resolved circuit whose measurements are terminal, with gates too wide to compile.

    Raises:
        NotCompilableError: It has no single final distribution over bits.
    """

    def __init__(self, layers: Sequence[Layer]) -> None:
        items: list[Any] = []
        for op in _flat(cirq.Circuit(layers)):
            check_operation(op)
            items.append(op if isinstance(op.gate, cirq.MeasurementGate) else (op, op.qubits))
        if all(isinstance(item, tuple) for item in items):
            raise ValueError("The circuit has no measurements to sample. Add a cirq.measure.")
        kept, self.measurements = split_tail(items, lambda op: [(op, op.qubits)])
        self._ops = [op for op, _ in kept]
        self.qubits = tuple(
            sorted(set(self.measurements.qubits).union(*(qubits for _, qubits in kept)))
        )
        self.mixed = not all(map(cirq.has_unitary, self._ops))
        if bad := [op for op in self._ops if not cirq.has_kraus(op)]:
            raise NotCompilableError(f"the operation {bad[0]}")
        self.bits = len(self.qubits) * (2 if self.mixed else 1)
        self.bytes_needed = 16 * _COPIES << self.bits

    def weights(self) -> np.ndarray:
        """The probability of each basis state."""
        circuit = cirq.Circuit(self._ops)
        if self.mixed:
            simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
            result = simulator.simulate(circuit, qubit_order=self.qubits)
            return result.final_density_matrix.diagonal().real.clip(0)
        return abs(circuit.final_state_vector(qubit_order=self.qubits, dtype=np.complex128)) ** 2


def run_shots(
    circuit: cirq.AbstractCircuit,
    sweep: SweepTable,
    repetitions: int,
    noise: cirq.NoiseModel | None,
    seed: int,
    use_qsim: tuple[Any, int] | None = None,
) -> Iterator[cirq.Result]:
    """Runs on `cirq.Simulator`, or with `use_qsim` = (options, threads) on qsim if it can."""
    qubits = circuit.all_qubits()
    resources.check_state_size(math.prod(qubit.dimension for qubit in qubits), len(qubits))
    check_symbols(circuit, sweep)
    what = f"Simulating {repetitions} shots one by one"
    resources.require_memory(64 * repetitions * len(qubits), what, "Take fewer shots.")
    rng = np.random.default_rng(seed)
    for point in range(len(sweep)):
        resolver = sweep.resolver(point)
        resolved = cirq.resolve_parameters(circuit, resolver)
        if noise is not None:
            resolved = cirq.Circuit(noisy_layers(resolved, noise))
        resolved = _with_safe_measurements(resolved)
        point_seed = int(rng.integers(2**31))
        # Asked for no shots, Cirq does not work out the records' shapes.
        shots = max(repetitions, 1)
        if use_qsim and qsim.has_qsim() and (plain := _for_qsim(resolved)):
            result = qsim.qsim_simulator(*use_qsim, point_seed).run(plain, None, shots)
        else:
            simulator = cirq.Simulator(seed=point_seed, dtype=np.complex128)
            result = simulator.run(resolved, None, shots)
        wide = any(qubit.dimension > _MAX_SIGNED for qubit in qubits)
        records = {}
        for key, levels in result.records.items():
            kind = np.int16 if wide or levels.max() >= _MAX_SIGNED else np.int8
            records[key] = levels[:repetitions].astype(kind)
        yield cirq.ResultDict(params=resolver, records=records)


def _with_safe_measurements(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The same circuit, in a form on which all of Cirq's ways of sampling agree."""
    moments = []
    large: set[cirq.Qid] = set()
    for moment in circuit:
        ops = []
        for op in moment:
            if isinstance(inner := op.untagged, cirq.CircuitOperation) and cirq.is_measurement(op):
                op = inner.replace(circuit=_with_safe_measurements(inner.circuit).freeze())
            elif isinstance(op.gate, cirq.MeasurementGate):
                large.update(q for q in op.qubits if q.dimension > _MAX_SIGNED)
                op = _one_step_readout(op.gate).on(*op.qubits) if op.gate.confusion_map else op
            ops.append(op)
        moments.append(cirq.Moment.from_ops(*ops))
    if large and (most := max(q.dimension for q in large)) > _MAX_UNSIGNED:
        raise ValueError(
            f"A measured qudit has {most} levels, and Cirq's simulator records {_MAX_UNSIGNED} at "
            "most. Split it into smaller ones."
        )
    # An operation after the measurements makes Cirq go shot by shot.
    after = [cirq.IdentityGate(qid_shape=(q.dimension,))(q) for q in large]
    return cirq.Circuit.from_moments(*moments, *([after] if after else []))


def _one_step_readout(gate: cirq.MeasurementGate) -> cirq.MeasurementGate:
    """The gate with each bit in one confusion matrix, which also inverts it, or in none.

    Cirq documents confusion before inversion, but samples terminal measurements the other way.
    """
    shape, inverted = cirq.qid_shape(gate), list(gate.full_invert_mask())
    steps = list(gate.confusion_map.items())
    for i in {i for positions, _ in steps for i in positions if inverted[i]}:
        steps.append(((i,), np.eye(shape[i])[[1, 0, *range(2, shape[i])]]))
        inverted[i] = False
    merged: dict[tuple[int, ...], np.ndarray] = {}
    for step in steps:
        parts = [(p, merged.pop(p)) for p in list(merged) if set(p) & set(step[0])] + [step]
        union = sorted({i for positions, _ in parts for i in positions})
        total = cirq.eye_tensor(tuple(shape[i] for i in union), dtype=float)
        for positions, matrix in parts:
            tensor = np.transpose(matrix).reshape([shape[i] for i in positions] * 2)
            total = cirq.targeted_left_multiply(tensor, total, [*map(union.index, positions)])
        merged[tuple(union)] = total.reshape(math.isqrt(total.size), -1).T
    return cirq.MeasurementGate(None, gate.mkey, tuple(inverted), shape, merged)


def _flat(circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
    ops: list[cirq.Operation] = []
    for op in circuit.all_operations():
        if not isinstance(op := op.untagged, cirq.CircuitOperation):
            ops.append(op)
        elif op.repeat_until is not None:
            raise NotCompilableError("a subcircuit whose number of repetitions varies")
        else:
            ops += _flat(op.mapped_circuit())
    return ops


def _for_qsim(circuit: cirq.AbstractCircuit) -> cirq.Circuit | None:
    """The circuit in a form that qsim runs correctly, or None if there is none.

    Gates go as matrices, since qsim's translation refuses some and drops the phase of others.
    """
    ops = []
    for op in _flat(circuit):
        if isinstance(op.gate, cirq.MeasurementGate):
            if op.gate.confusion_map:
                return None
            ops.append(op)
        elif isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate) or not op.qubits:
            continue
        elif len(op.qubits) > qsim.MAX_GATE_WIDTH:
            return None
        elif cirq.has_unitary(op):
            ops.append(cirq.MatrixGate(cirq.unitary(op), unitary_check=False).on(*op.qubits))
        elif cirq.has_mixture(op):
            ops.append(cirq.MixedUnitaryChannel(cirq.mixture(op)).on(*op.qubits))
        else:
            ops.append(cirq.KrausChannel(cirq.kraus(op)).on(*op.qubits))
    return cirq.Circuit(ops)


def outcomes_of(result: cirq.Result, measurements: Measurements) -> np.ndarray:
    """Each shot as one integer."""
    instances = {key: iter(bits.swapaxes(0, 1)) for key, bits in result.records.items()}
    bits = np.hstack([next(instances[key]) for key, _ in measurements.keys])
    return bits @ (1 << np.arange(bits.shape[1]))[::-1]
