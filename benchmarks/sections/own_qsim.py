"""A user's `QSimSimulator` as the backend, against its own `run_sweep` of the same batches.

The job is the paper's correlator of a Heisenberg ring on Halton points. `run_sweep` takes the same
time at every point of a batch, so it is timed on each batch's first few. Times are the processor's.
"""

import time
from collections.abc import Iterator

import numpy as np
from scipy import stats

import lcu_cirq as lcu
from benchmarks import harness
from lcu_cirq.backends.backend import count_outcomes, sweep_rows
from lcu_cirq.simulator.qsim import require_qsim

# Sites, their ground energy, and the target.
CASES = ((6, -11.21110255, 15), (12, -21.54956367, 3))
TIMED_POINTS = 2


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("qsimcirq")
    for sites, energy, target in CASES:
        simulator, points = require_qsim().QSimSimulator(seed=1), 256 if quick else 4096
        filtered = {"state": "singlet_pairs", "energy": energy, "tau": 1}
        problem = lcu.ground_state_property(lcu.heisenberg(sites), "Z0 Z1", **filtered)
        backend = lcu.SamplerBackend(simulator, lcu.Trotter(2, step=0.1), test="hadamard")
        planned = lcu.plan(problem, lcu.Halton(points, harness.SHOTS), backend, seed=1)
        start = time.process_time()
        data = lcu.collect(planned, progress=False)
        ours, theirs, tables = time.process_time() - start, 0.0, []
        for batch in planned.batches:
            circuit, rows = batch.circuit, sweep_rows(batch.sweep, 0, TIMED_POINTS)
            start = time.process_time()
            results = simulator.run_sweep(circuit, rows, batch.repetitions)
            theirs += (time.process_time() - start) * batch.request.points / len(rows)
            width = len(circuit[-1].qubits)
            counts = count_outcomes(results, len(rows), batch.repetitions, width, batch.request)
            tables += map(np.array, zip(counts, data.counts[batch.key], strict=False))
        cost = planned.cost
        label = f"{cost.qubits} qubits, {points:,} points, {cost.circuits:,} circuits"
        note = harness.per_point(ours / cost.circuits, theirs / cost.circuits, "circuit")
        yield harness.Row(label, theirs / ours, at_least=target, note=note)
        tests = [stats.chi2_contingency(own[:, own.any(axis=0)], False) for own in tables]
        square, freedom = sum(t.statistic for t in tests), sum(t.dof for t in tests)
        chance, note = stats.chi2.sf(square, freedom), f"χ² = {square:.0f} for {freedom}"
        yield harness.Row("p-value that both have one distribution", chance, "", 0.001, note=note)
