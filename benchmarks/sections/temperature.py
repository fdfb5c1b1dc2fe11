"""The specific heat of a Heisenberg ring at five temperatures from 4 to 16, from H alone."""

import time
from collections.abc import Iterator

import numpy as np

import lcu_cirq as lcu
from benchmarks import harness

BETA = 1 / np.linspace(4, 16, 5)
RULE = lcu.Auto(total_shots=10**10)


def run(quick: bool) -> Iterator[harness.Row]:
    h = lcu.heisenberg(6 if quick else 10)
    start = time.process_time()
    energy, square = (lcu.thermal(h, o, beta=BETA) for o in (h, h * h))
    result = lcu.estimate(BETA**2 * (square - energy * energy), RULE, seed=1, progress=False)
    seconds = time.process_time() - start

    levels = np.linalg.eigvalsh(h.matrix())
    weights = np.exp(-np.outer(BETA, levels))
    right = BETA**2 * np.array([np.cov(levels, aweights=own, bias=True) for own in weights])
    reach = (result.interval()[1] - result.value) / right
    note = f"the widest 95% interval is ± {100 * reach.max():.2g}%"
    error = 100 * abs(result.value / right - 1).max()
    yield harness.Row("largest error", error, "%", at_most=3, note=note)
    alone = lcu.plan(lcu.partition_function(h, beta=BETA), RULE).cost.circuits
    note = f"on {result.cost.qubits} qubits; the partition function takes {alone}"
    yield harness.Row("circuits", result.cost.circuits, "", at_most=2000, note=note)
    yield harness.Row("processor time", seconds, " s", at_most=300)
