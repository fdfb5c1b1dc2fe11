"""Prints the accuracy figures that the manual quotes: `python benchmarks/accuracy.py [part …]`."""

import argparse

import numpy as np

import lcu_cirq as lcu

RING = lcu.heisenberg(6)
ENERGIES, VECTORS = np.linalg.eigh(RING.matrix())  # For the references and the paper's inputs.
E0 = ENERGIES[0]


def correlator(**options) -> lcu.Problem:
    options = {"state": "010101", "energy": E0, "tau": 0.75} | options
    return lcu.ground_state_property(RING, "Z0 Z1", **options)


def greens(omega, eta: float) -> lcu.Problem:
    options = {"state": VECTORS[:, 0], "energy": E0, "omega": omega, "eta": eta}
    return lcu.greens_function(RING, "X0", "X0", **options)


def covered(problem: lcu.Problem, rule, backend, seeds: int) -> str:
    exact = problem.exact()
    results = (lcu.estimate(problem, rule, backend, seed=s, progress=False) for s in range(seeds))
    return f"{np.mean([low <= exact <= high for low, high in (r.interval() for r in results)]):.1%}"


def coverage() -> None:
    problems = {
        "correlator, numerator": correlator(normalize=False),
        "correlator, ratio": correlator(),
        "microcanonical, ratio": lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1),
        "Green's function, real part": greens(2.5, 0.3).real,
    }
    scrambled = (kind(1024, 1000, replicates=16) for kind in (lcu.Halton, lcu.Sobol))
    rules = [lcu.MonteCarlo(1024, 1000), *scrambled, lcu.Auto()]
    print("95% intervals that cover: Monte Carlo, Halton, Sobol, Auto (ExactBackend, 500 seeds);")
    print("Auto through circuits (10⁸ shots, 40 seeds)")
    for name, problem in problems.items():
        row = [covered(problem, rule, lcu.ExactBackend(), 500) for rule in rules]
        print(name, *row, covered(problem, lcu.Auto(total_shots=1e8), None, 40), sep=" | ")


def circuits() -> None:
    rule, problem = lcu.Auto(total_shots=1e7), greens(np.linspace(0, 12, 301), 0.3)
    result, exact = lcu.estimate(problem, rule, seed=1), problem.exact()
    print(
        f"301 frequencies: worst error {abs(result.value - exact).max() / abs(exact).max():.2%} of "
        f"the peak, {result.cost.circuits} circuits; one frequency takes "
        f"{lcu.plan(greens(2.75, 0.3), rule).cost.circuits}"
    )
    for problem, shots in (
        (correlator(state="mixed", tau=8), 2e9),
        (lcu.thermal(RING, "Z0 Z1", beta=0.5, energy=E0), 1e9),
    ):
        print(lcu.estimate(problem, lcu.Auto(total_shots=shots), seed=1))
        print("exact", problem.exact())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, circuits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
