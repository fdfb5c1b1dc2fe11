"""How often the interval of `dynamics` holds where many far spins pull, and the cone is cut.

    python benchmarks/long_range.py [--problems 50] [--seed 0]

Each problem has 32 to 56 spins, more than the simulator takes, and an answer in closed form.
"""

import argparse
import itertools
import warnings

import cirq
import numpy as np

import lcu_cirq as lcu


def ising(couplings: np.ndarray, centre: int, rng: np.random.Generator):
    """Σ Jᵢⱼ Zᵢ Zⱼ. Each spin multiplies the centre's X + iY by a factor of its own."""
    qubits = cirq.LineQubit.range(len(couplings))
    pairs = itertools.combinations(range(len(qubits)), 2)
    h = " + ".join(f"{couplings[i, j]:.17g} Z{i} Z{j}" for i, j in pairs if couplings[i, j])
    # Fully polarised, as is worst, or tilted a little or at random.
    tilts = rng.uniform(0, rng.choice([0, 0.7, np.pi]), len(qubits))
    tilts[centre] = np.pi / 2
    state = cirq.Circuit(cirq.ry(tilt).on(q) for tilt, q in zip(tilts, qubits, strict=True))
    angles = 2 * couplings[centre]
    return h, state, np.prod(np.cos(angles) + 1j * np.cos(tilts) * np.sin(angles)).imag


def power_law(spins: int, strength: float, rng: np.random.Generator):
    centre, sites = int(rng.integers(spins)), np.arange(spins)
    distances = abs(sites[:, None] - sites) + np.diag([np.inf] * spins)
    couplings = distances ** -rng.uniform(0.3, 2.5)
    return centre, *ising(strength * couplings / couplings[centre].sum(), centre, rng)


def ising_star(spins: int, strength: float, rng: np.random.Generator):
    couplings = np.zeros((spins, spins))
    couplings[0, 1:] = strength * rng.dirichlet(np.full(spins - 1, rng.choice([0.5, 50])))
    return 0, *ising(couplings + couplings.T, 0, rng)


def xxz_star(spins: int, strength: float, rng: np.random.Generator):
    """A flip of the centre mixes only with the even sum of flips in the polarised rest."""
    rest = spins - 1
    zz = strength / rest
    xy = zz * rng.uniform(0.2, 1)
    h = " + ".join(
        f"{c:.17g} {p}0 {p}{j}"
        for j in range(1, spins)
        for p, c in zip("XYZ", (xy, xy, zz), strict=True)
    )
    # Above the energy of |0…0⟩, the two flips lie at `mean` ∓ `half`.
    mean, half = -zz * (rest + 1), zz * (rest - 1)
    rate = np.hypot(half, 2 * xy * np.sqrt(rest))
    stays = np.exp(-1j * mean) * (np.cos(rate) + 1j * half / rate * np.sin(rate))
    return 0, h, cirq.Circuit(cirq.H(cirq.LineQubit(0))), stays.imag


def trial(family, rng: np.random.Generator) -> tuple[float, float, float, bool]:
    """The error, the half-width, the truncation and whether a warning came."""
    strength = np.exp(rng.uniform(np.log(0.005), np.log(0.2)))  # Σⱼ Jⱼ t on the centre.
    centre, h, state, right = family(int(rng.integers(32, 57)), strength, rng)
    problem = lcu.dynamics(h, f"Y{centre}", state=state, time=1)
    backend = lcu.SamplerBackend(max_qubits=int(rng.choice([14, 18, 22])))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lcu.AccuracyWarning)
        result = lcu.estimate(problem, None, backend, seed=int(rng.integers(2**32)), progress=False)
    return abs(result.value - right), result.half_width(), result.budget.truncation, bool(caught)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, rows = np.random.default_rng(options.seed), []
    families = itertools.cycle([power_law, ising_star, power_law, xxz_star])
    for family in itertools.islice(families, options.problems):
        rows.append(row := trial(family, rng))
        print(f"{family.__name__:12}error {row[0]:.4f}  half-width {row[1]:.4f}", flush=True)
    errors, widths, cuts, warned = np.array(rows).T
    print(f"{np.count_nonzero(cuts)} cones are cut, and {warned.sum():.0f} runs warn")
    print(f"{np.sum(errors <= widths)} of {len(rows)} intervals hold")
    print(f"half-width: median {np.median(widths):.2g}, largest {widths.max():.2g}")
    print(f"error: median {np.median(errors):.2g}, largest {errors.max():.2g}")
    print(f"error over half-width: median {np.median(errors / widths):.2g}")
    if np.mean(errors <= widths) < 0.93:
        raise SystemExit("Fewer than 93% of the intervals hold.")


if __name__ == "__main__":
    main()
