"""Probabilities under `willow_pink`'s noise, against `cirq.DensityMatrixSimulator`.

The circuit is the one that `DeviceBackend` builds for the six-site ring's amplitude, plain and
twirled. Our time includes applying the noise model. Cirq is handed the noisy circuit ready made,
and is timed on two points, in single precision, with and without splitting untangled states.
"""

import functools
from collections.abc import Iterator

import cirq
import cirq_google
import numpy as np

from benchmarks import circuits, harness
from lcu_cirq.simulator.sweep_simulator import SweepSimulator


def run(quick: bool) -> Iterator[harness.Row]:
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    points = 64 if quick else 256
    for name, twirls in ("plain", 0), ("twirled", 8):
        times = np.linspace(0.1, 0.6, points // 2 // max(twirls, 1))
        batch = circuits.planned_on_willow(4, times, twirls=twirls)
        yield from _compare(name, batch.circuit, batch.sweep, noise, quick)


def _compare(
    name: str, circuit: cirq.Circuit, sweep: cirq.Sweep, noise: cirq.NoiseModel, quick: bool
) -> Iterator[harness.Row]:
    seconds, found = harness.best_cold(
        lambda: SweepSimulator(noise=noise).probabilities(circuit, sweep)
    )
    ours = seconds / len(sweep)

    noisy = circuit.with_noise(noise)
    end, measurement, _ = next(noisy.findall_operations_with_gate_type(cirq.MeasurementGate))
    theirs, difference = np.inf, 0.0
    for point, split in (
        [(0, False)] if quick else [(0, False), (len(sweep) - 1, True)] * harness.TRIALS
    ):
        simulator = cirq.DensityMatrixSimulator(split_untangled_states=split)
        seconds, result = harness.timed(
            functools.partial(simulator.simulate, noisy[:end], sweep[point], measurement.qubits)
        )
        wanted = result.final_density_matrix.diagonal().real
        theirs, difference = min(theirs, seconds), max(difference, abs(found[point] - wanted).max())
    gates = sum(op.gate == cirq.CZ for op in circuit.all_operations())
    label = f"{name}, 6 qubits, {gates} CZ, {len(sweep)} points"
    yield harness.Row(label, theirs / ours, at_least=50, note=harness.per_point(ours, theirs))
    yield harness.Row("  largest difference in a probability", difference, unit="", at_most=1e-5)
