"""`SweepSimulator.forecast` against the time and memory that `run_counts` then takes.

Each row is the factor between the two, whichever is larger.
"""

import functools
import tracemalloc
from collections.abc import Iterator

import cirq
import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness
from lcu_cirq.simulator import stretch


def _cases(shrink: int) -> Iterator[tuple]:
    for qubits, points in (6, 400_000), (12, 4096), (18, 64), (23, 2):
        circuit = circuits.ising_ring(qubits, 10)
        yield (
            f"Ising, {qubits} qubits",
            circuit,
            circuits.times(max(points // shrink, 1)),
            None,
            [0],
        )
    yield (
        "Hadamard test",
        circuits.controlled_ring(17, 20),
        circuits.times(512 // shrink),
        None,
        None,
    )
    ring = circuits.ising_ring(16, 10)[:-1]
    halves = ring + cirq.resolve_parameters(circuits.ising_ring(16, 10), {"t": "s"})
    grid = circuits.times(128 // shrink) * cirq.Linspace("s", 0, 1, 32)
    yield "two halves", halves, grid, None, [0]
    for sites, points in (6, 2048), (8, 256), (12, 32):
        backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(2, steps=4, check=False), twirls=8)
        batch = circuits.planned(
            sites, np.linspace(0.1, 0.6, max(points // 16 // shrink, 1)), backend
        )
        noise = backend.model.noise_model(batch.circuit.all_qubits())
        yield f"Willow, {sites} qubits", batch.circuit, batch.sweep, noise, [0]


def run(quick: bool) -> Iterator[harness.Row]:
    harness.timed_cold(list)
    for name, circuit, sweep, noise, outcomes in _cases(4 if quick else 1):
        simulator, arguments = lcu.SweepSimulator(noise=noise), (circuit.freeze(), sweep, 1000)
        count = functools.partial(simulator.run_counts, *arguments, outcomes=outcomes)
        forecast = simulator.forecast(*arguments, outcomes=outcomes)
        seconds = harness.timed(count)[0]
        stretch._STATES.cache_clear()
        tracemalloc.start()
        count()
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        note = f"{forecast.seconds:.3g} s for {seconds:.3g}"
        factor = max(forecast.seconds / seconds, seconds / forecast.seconds)
        yield harness.Row(f"{name}: time", factor, at_most=3, note=note)
        note = f"{forecast.memory / 1e6:.3g} MB for {memory / 1e6:.3g}"
        factor = max(forecast.memory / memory, memory / forecast.memory)
        yield harness.Row("  memory", factor, at_most=3, note=note)
