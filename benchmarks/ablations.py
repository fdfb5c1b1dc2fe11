"""What the two further mechanisms beside the level finder buy: `python benchmarks/ablations.py`.

They are the energy search's windows, and the phase of a spectrum's reference amplitude.
"""

import warnings

import attrs
import numpy as np

import lcu_cirq as lcu
from lcu_cirq.levels.filtered_counts import FilteredCounts

SEEDS = 10


def windows() -> None:
    """A faint level just under a strong one, with the same shots for the search and the finder."""
    energies = np.array([-3.01, -3, -1.2, 0.4, 1.1, 1.9, 2.5, 3.3])
    state = np.sqrt([0.06, 0.84, 0.04, 0.02, 0.01, 0.01, 0.01, 0.01])
    h, exact = np.diag(energies), lcu.ExactBackend()
    rows = []
    for seed in range(SEEDS):
        searched = lcu.ground_state_energy(
            h, state=state, precision=0.005, backend=exact, seed=seed, progress=False
        )
        problem = lcu.energy_levels(h, state=state, count=1)
        rule = lcu.Auto(total_shots=searched.cost.shots)
        found = lcu.estimate(problem, rule, exact, seed=seed, progress=False)
        errors = abs(searched.value - energies[0]), abs(found.value[0] - energies[0])
        rows.append([*errors, searched.half_width(), found.half_width(), found.resolution[0]])
    errors, reach, resolution = np.split(np.array(rows), [2, 4], axis=1)
    print(f"the search and the finder, {SEEDS} seeds: covered {(errors <= reach).mean(axis=0)}")
    print(f"median error {np.median(errors, 0)}, half-width {np.median(reach, 0)}")
    print(f"the finder's stated resolution {np.median(resolution):.2g}")


def reference_phase() -> None:
    """The same counts, with the poles counted from the pilot's energy instead."""
    omega = np.linspace(-2, 16, 37)
    problem = lcu.spectral_function(lcu.heisenberg(4), "Z0", state="0101", omega=omega, eta=1)
    exact = problem.exact()
    for name, backend in ("no noise", None), ("Willow", lcu.DeviceBackend("willow_pink")):
        data = lcu.collect(lcu.plan(problem, backend=backend, seed=1), progress=False)
        result, last = lcu.integrate(data), data.rounds[-1]
        measured = FilteredCounts.of(data, [last], last.design.taps)
        totals, function = attrs.evolve(measured.counts, energy_shift=0).totals, measured.function
        scale = function.unit / abs(totals[function.reference])
        plain = scale * sum(totals[trace] for trace in range(function.reference)).real
        errors = [abs(own - exact).max() / exact.max() for own in (result.value, plain)]
        by_energy = scale * abs(function.slope.real).max() * result.energy.half_width()
        print(
            f"{name}: off by {errors[0]:.1%} of the peak, within "
            f"{result.half_width() / exact.max():.1%}. Without the phase, off by {errors[1]:.1%}, "
            f"and the pilot's energy alone would add {by_energy / exact.max():.1%} to the interval."
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lcu.AccuracyWarning)
    windows()
    reference_phase()
