"""RMS error of the six-site ring's amplitude under `willow_pink`'s noise, at t = 0.1 … 0.6.

The error is against the exact amplitude, so the row without noise is the product formula's share.
There is no shot noise, and a twirled row is one draw of the gauges.
The Hadamard test is there because its qubits wait, which gives decoupling something to do.
"""

from collections.abc import Iterator

import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness

TIMES = np.linspace(0.1, 0.6, 6)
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

    def row(label: str, backend, at_most: float | None = None) -> harness.Row:
        result = lcu.estimate(problem, lcu.MonteCarlo(1, None), backend, seed=1, progress=False)
        error = np.sqrt(np.mean(abs(result.value - problem.exact()) ** 2))
        note = f"{result.cost.max_two_qubit_gates} CZ"
        return harness.Row(label, error, "", at_most=at_most, note=note)

    for test, steps in CASES[: 1 if quick else None]:
        name, trotter = f"{test}, {steps} steps", lcu.Trotter(order=2, steps=steps, check=False)
        yield row(f"{name}: no noise", lcu.DeviceBackend("noiseless", trotter, False, test=test))
        for setting, options in SETTINGS.items():
            backend = lcu.DeviceBackend("willow_pink", trotter, test=test, **options)
            is_judged = (test, steps) == CASES[0] and not options
            yield row(f"  {setting}", backend, 0.06 if is_judged else None)
