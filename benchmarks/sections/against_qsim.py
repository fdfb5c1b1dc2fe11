"""`run_sweep` against `QSimSimulator.run_sweep` on the same symbolic circuit, 1,000 shots.

qsim's time is the same at every point, so it is timed on the first few, with the fastest of its
thread counts and fused gate sizes.
"""

import functools
import itertools
from collections.abc import Iterator

import cirq

from benchmarks import circuits, harness
from lcu_cirq.simulator.qsim import require_qsim
from lcu_cirq.simulator.resources import core_count

# Qubits, Trotter steps, points, and the target.
CASES = ((7, 20, 8192, 500), (13, 20, 512, 30), (19, 10, 64, 2))


def _qsim_seconds(circuit: cirq.Circuit, sweep: cirq.Sweep, quick: bool) -> float:
    first = list(itertools.islice(sweep, 8))

    def seconds(setting: tuple[int, int], points: int) -> float:
        simulator = require_qsim().QSimSimulator({"t": setting[0], "f": setting[1]})
        run = functools.partial(simulator.run_sweep, circuit, first[:points], harness.SHOTS)
        return harness.timed(run)[0] / points

    settings = itertools.product({1, core_count()}, [3] if quick else [2, 3, 4])
    trials = {setting: seconds(setting, 1) for setting in settings}
    best = min(trials, key=trials.__getitem__)
    points = min(max(round(2 / trials[best]), 2), len(first))  # About two seconds.
    again = [seconds(best, points) for _ in range(0 if quick else harness.TRIALS - 1)]
    return min([trials[best], *again])


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("qsimcirq")
    for qubits, steps, points, target in CASES:
        points //= 4 if quick else 1
        sweeps = [
            ("our ring", *circuits.planned_ring(qubits, steps, circuits.times(points))),
            ("foreign ring", circuits.controlled_ring(qubits, steps), circuits.times(points)),
        ]
        # On few qubits qsim's time goes into translating gates, so the ratio grows with their
        # number. The longer QAOA has about as many as the foreign ring.
        for rounds in (6, 42) if qubits == 7 else (6,):
            qaoa = circuits.qaoa(qubits, rounds)
            sweeps.append(("QAOA", qaoa, circuits.random_angles(qaoa, points)))
        for name, circuit, sweep in sweeps:
            ours = harness.sweep_seconds(circuit, sweep) / points
            theirs = _qsim_seconds(circuit, sweep, quick)
            gates = len(list(circuit.all_operations())) - 1
            label = f"{name}, {qubits} qubits, {gates} gates, {points} points"
            note = harness.per_point(ours, theirs)
            yield harness.Row(label, theirs / ours, at_least=target, note=note)
