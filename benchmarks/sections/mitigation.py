"""RMS error of the six-site ring's amplitude under `willow_pink`'s noise, at t = 0.1 … 0.6.

The error is against the exact amplitude, so the row without noise is the product formula's share.
There is no shot noise, but a twirled run depends on the gauges drawn, and is pooled over seeds.
The Hadamard test is there because its qubits wait, which gives decoupling something to do.
"""

from collections.abc import Iterator

import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness

TIMES = np.linspace(0.1, 0.6, 6)
SEEDS = 3
CASES = (("control_free", 4), ("control_free", 8), ("hadamard", 4))
SETTINGS = {
    "raw": {"mitigate": False},
    "mitigated, no twirls": {"twirls": 0},
    "mitigated, no twirls, decoupled": {"twirls": 0, "decouple": True},
    "mitigated, twirled (default)": {},
    "mitigated, twirled, decoupled": {"decouple": True},
}


def run(quick: bool) -> Iterator[harness.Row]:
    problem = lcu.amplitude(lcu.heisenberg(6), state=circuits.neel(6), time=TIMES)

    def row(label: str, backend, seeds: int = 1, at_most: float | None = None) -> harness.Row:
        rule = lcu.MonteCarlo(1, None)
        results = [
            lcu.estimate(problem, rule, backend, seed=s, progress=False) for s in range(seeds)
        ]
        errors = np.sqrt([np.mean(abs(r.value - problem.exact()) ** 2) for r in results])
        note = f"{results[0].cost.max_two_qubit_gates} CZ"
        if seeds > 1:
            note += f", {errors.min():.3f} to {errors.max():.3f} over {seeds} seeds"
        return harness.Row(label, np.sqrt(np.mean(errors**2)), "", at_most=at_most, note=note)

    for test, steps in CASES[: 1 if quick else None]:
        name, trotter = f"{test}, {steps} steps", lcu.Trotter(order=2, steps=steps, check=False)
        yield row(f"{name}: no noise", lcu.DeviceBackend("noiseless", trotter, False, test=test))
        for setting, options in SETTINGS.items():
            backend = lcu.DeviceBackend("willow_pink", trotter, test=test, **options)
            seeds = SEEDS if "twirled" in setting and not quick else 1
            is_judged = (test, steps) == CASES[0] and not options
            yield row(f"  {setting}", backend, seeds, 0.06 if is_judged else None)
