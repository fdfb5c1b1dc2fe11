"""`SweepSimulator.forecast` against the time and memory that `run_counts` then takes.

Then whole runs against their plans' forecasts, each in a new process. A row is the factor between
the two, whichever is larger.
"""

import functools
import tracemalloc
import warnings
from collections.abc import Iterator

import cirq
import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness
from lcu_cirq.run.footprint import extending
from lcu_cirq.simulator import stretch, wide
from lcu_cirq.simulator.resources import Footprint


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


def _whole_run(name: str, shrink: int) -> tuple:
    warnings.filterwarnings("ignore", "A Trotter step")
    sites, rule, backend = 14, lcu.Auto(total_shots=4_000_000 // shrink), None
    problem = lcu.ground_state_property(
        lcu.heisenberg(sites), "Z0 Z1", state=lcu.singlet_pairs(sites), energy=-25.0542, tau=1
    )
    if name == "rehearsal":
        times = np.linspace(0.1, 0.8, 8)
        problem = lcu.amplitude(lcu.heisenberg(10), state=lcu.singlet_pairs(10), time=times)
        rule = lcu.Auto(total_shots=1_000_000 // shrink)
        backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(2, steps=4))
    if name == "survey":
        h = lcu.heisenberg(20 if shrink == 1 else 16)
        problem = lcu.ground_state_property(h, "Z0 Z1", state="singlet_pairs")
    planned = lcu.plan(problem, rule, backend, seed=1)
    if name == "survey":  # `collect` would go on to the rounds that are not planned yet.
        seconds, _ = harness.timed_cold(lambda: [each.run() for each in extending(planned.batches)])
    else:
        seconds, _ = harness.timed_cold(lambda: lcu.collect(planned, progress=False))
    return planned.simulation, seconds, harness.peak_bytes()


def _rows(name: str, forecast: Footprint, seconds: float, memory: int) -> Iterator[harness.Row]:
    for label, expected, found, unit in (
        (f"{name}: time", forecast.seconds, seconds, "s"),
        ("  memory", forecast.memory / 1e6, memory / 1e6, "MB"),
    ):
        note = f"{expected:.3g} {unit} for {found:.3g}"
        yield harness.Row(label, max(expected / found, found / expected), at_most=3, note=note)


def run(quick: bool) -> Iterator[harness.Row]:
    harness.timed_cold(list)
    for name, circuit, sweep, noise, outcomes in _cases(4 if quick else 1):
        simulator, arguments = lcu.SweepSimulator(noise=noise), (circuit.freeze(), sweep, 1000)
        count = functools.partial(simulator.run_counts, *arguments, outcomes=outcomes)
        forecast = simulator.forecast(*arguments, outcomes=outcomes)
        seconds = harness.timed(count)[0]
        stretch.STATES.cache_clear()
        wide._LAST.cache_clear()
        tracemalloc.start()
        count()
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield from _rows(name, forecast, seconds, memory)
    for name in ("correlator", "rehearsal", "survey"):
        yield from _rows(name, *harness.in_new_process(_whole_run, name, 4 if quick else 1))
