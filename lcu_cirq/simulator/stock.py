"""Shot-by-shot simulation, for wide noisy circuits and for what cannot be compiled."""

import math
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator import qsim, resources
from lcu_cirq.simulator.noise import noisy_layers
from lcu_cirq.simulator.reading import Measurements
from lcu_cirq.simulator.routing import check_state_size, check_symbols
from lcu_cirq.simulator.sweeps import SweepTable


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
    check_state_size(math.prod(qubit.dimension for qubit in qubits), len(qubits))
    check_symbols(circuit, sweep)
    what = f"Simulating {repetitions} shots one by one"
    resources.require_memory(64 * repetitions * len(qubits), what, "Take fewer shots.")
    rng = np.random.default_rng(seed)
    for point in range(len(sweep)):
        resolver = sweep.resolver(point)
        resolved = cirq.resolve_parameters(circuit, resolver)
        if noise is not None:
            resolved = cirq.Circuit(noisy_layers(resolved, noise))
        point_seed = int(rng.integers(2**31))
        if use_qsim and repetitions and qsim.has_qsim() and (plain := _for_qsim(resolved)):
            result = qsim.qsim_simulator(*use_qsim, point_seed).run(plain, None, repetitions)
        else:
            simulator = cirq.Simulator(seed=point_seed, dtype=np.complex128)
            result = simulator.run(resolved, None, repetitions)
        records = {key: bits.astype(np.int8) for key, bits in result.records.items()}
        yield cirq.ResultDict(params=resolver, records=records)


def _for_qsim(circuit: cirq.AbstractCircuit) -> cirq.Circuit | None:
    """The circuit in a form that qsim runs correctly, or None if there is none."""
    flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
    ops = [op.untagged for op in flat.all_operations()]
    if any(isinstance(op.gate, cirq.MeasurementGate) and op.gate.confusion_map for op in ops):
        return None
    return cirq.Circuit(ops)


def outcomes_of(result: cirq.Result, measurements: Measurements) -> np.ndarray:
    """Each shot as one integer."""
    instances = {key: iter(bits.swapaxes(0, 1)) for key, bits in result.records.items()}
    bits = np.hstack([next(instances[key]) for key, _ in measurements.keys])
    return bits @ (1 << np.arange(bits.shape[1]))[::-1]
