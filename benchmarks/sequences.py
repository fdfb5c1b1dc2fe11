"""The error and coverage of one scrambled sequence: `python benchmarks/sequences.py [part …]`."""

import argparse
import warnings

import numpy as np
from accuracy import E0, RING, VECTORS, correlator, greens

import lcu_cirq as lcu

CASE_2 = lcu.greens_function(
    RING,
    "X0",
    "X0",
    state=VECTORS[:, 0],
    energy=E0,
    omega=E0,
    eta=0.01,
    kernel=lcu.FourierInverse(y_max=8, z_max=8),
).real


def report(name: str, problem: lcu.Problem, rule, backend, seeds: int) -> None:
    results = [lcu.estimate(problem, rule, backend, seed=s, progress=False) for s in range(seeds)]
    errors = abs(np.array([result.value for result in results]) - problem.exact())
    widths = np.array([result.half_width() for result in results])
    print(
        f"{name} | {rule} | mean error {errors.mean():.3g} | RMS {np.mean(errors**2) ** 0.5:.3g} | "
        f"median half-width {np.median(widths):.3g} | {np.mean(errors <= widths):.1%} of {seeds}",
        flush=True,
    )


def paper() -> None:
    for kind in lcu.MonteCarlo, lcu.Halton, lcu.Sobol:
        report("case 2", CASE_2, kind(2**16, None), lcu.ExactBackend(), 200)


def coverage() -> None:
    problems = {
        "case 2": CASE_2,
        "correlator, ratio": correlator(),
        "Green's function": greens(2.5, 0.3).real,
    }
    for name, problem in problems.items():
        for rule in (
            lcu.Halton(32, None),
            lcu.Sobol(32, None),
            lcu.Halton(100, 1),
            lcu.Sobol(256, 10),
        ):
            report(name, problem, rule, lcu.ExactBackend(), 300)


def circuits() -> None:
    ratio = lcu.ground_state_property(lcu.heisenberg(4), "Z0 Z1", state="0101", energy=-8, tau=0.5)
    for rule in lcu.Halton(256, 100), lcu.Sobol(1024, 1000):
        report("four-site ratio, circuits", ratio, rule, None, 50)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lcu.AccuracyWarning)
    parts = {part.__name__: part for part in (paper, coverage, circuits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
