"""Linear systems: a band's gates against a dense matrix's, and every component through circuits."""

import time
from collections.abc import Iterator

import numpy as np

import lcu_cirq as lcu
from benchmarks import harness


def _convection(n: int) -> np.ndarray:
    return 2.3 * np.eye(n) - 1.4 * np.eye(n, k=-1) - 0.6 * np.eye(n, k=1)


def _gates_a_step(a: np.ndarray) -> int:
    problem = lcu.linear_system(a, b=np.ones(len(a)), gap=1e-3, components=[0, 1])
    rule = lcu.MonteCarlo(2, 1)
    backends = (lcu.SamplerBackend(trotter=lcu.Trotter(steps=n, check=False)) for n in (1, 2))
    one, two = (lcu.plan(problem, rule, b, seed=0).cost.max_two_qubit_gates for b in backends)
    return two - one


def run(quick: bool) -> Iterator[harness.Row]:
    rng = np.random.default_rng(0)
    for n in [10] if quick else [10, 16, 32]:
        band = _convection(n)
        even, uneven = _gates_a_step(band), _gates_a_step(band * rng.uniform(0.9, 1.1, (n, n)))
        dense = _gates_a_step(band + rng.normal(size=(n, n)) / n)
        note = f"{dense:,} over {even:,}; {uneven:,} if the band's entries vary"
        yield harness.Row(
            f"gates a step, {n} × {n}, dense over tridiagonal", dense / even, note=note
        )

    a, errors, covered, start = _convection(10), [], [], time.process_time()
    for seed in range(1 if quick else 10):
        b = rng.normal(size=10)
        x, problem = np.linalg.solve(a, b), lcu.linear_system(a, b=b, gap=0.41)
        result = lcu.estimate(problem, lcu.Auto(total_shots=10_000_000), seed=seed)
        low, high = result.interval()
        errors.append(abs(result.value - x).max() / np.linalg.norm(x))
        covered += list((low <= x) & (x <= high))
    seconds = (time.process_time() - start) / len(errors)
    note = f"{sum(covered)} of {len(covered)} covered, {seconds:.0f} s of CPU a run"
    yield harness.Row(
        "worst error over ‖x‖, random b", 100 * max(errors), "%", at_most=3, note=note
    )
