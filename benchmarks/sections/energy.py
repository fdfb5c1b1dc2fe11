"""The energy search with a true `gap`: how often its interval covers, and how long it evolves.

Each model is searched from its simple state, with the gap that the state sees and 0.9 of its
overlap promised, to a hundredth of that gap. The times are against a window's forecast.
"""

import warnings
from collections.abc import Iterator

import attrs
import cirq
import numpy as np

import lcu_cirq as lcu
from benchmarks import harness, models
from lcu_cirq.energy import search


def _promises(h, state) -> tuple[float, dict]:
    system = lcu.amplitude(h, state=state, time=1).system
    terms = (c * cirq.PauliString({models.Q[q]: p for q, p in s}) for s, c in system.terms)
    (matrix,), vector = models.in_sector([sum(terms)], state, system.size)
    energies, basis = np.linalg.eigh(matrix)
    overlaps = abs(basis.conj().T @ vector) ** 2
    energies, overlaps = energies[overlaps > 1e-10], overlaps[overlaps > 1e-10]
    lowest = energies < energies[0] + 1e-8
    gap, overlap = energies[~lowest][0] - energies[0], overlaps[lowest].sum()
    given = {"h": h, "state": state, "precision": gap / 100, "gap": gap}
    return energies[0] + system.constant, given | {"min_overlap": 0.9 * overlap}


def _at_the_limits(seed: int) -> tuple[float, dict]:
    """Sixteen random levels, the second just at the gap and the lowest just at min_overlap."""
    rng = np.random.default_rng(seed)
    overlap = rng.uniform(0.3, 0.99)
    overlaps = np.append(overlap, (1 - overlap) * rng.dirichlet([1.0] + [0.2] * 14))
    given = {"h": np.diag([0, 1, *rng.uniform(1, 6, 14)]), "state": np.sqrt(overlaps)}
    return 0.0, given | {"precision": 0.01, "gap": 1.0, "min_overlap": overlap}


def _window_time(given: dict) -> float:
    unlimited = {"backend": None, "seed": 0, "max_shots": 10**8, "max_time": None}
    goal = search._Search.of(**given, **unlimited).goal
    return attrs.evolve(goal, may_fit=False).forecast()[-1].time


def run(quick: bool) -> Iterator[harness.Row]:
    cases = [_promises(*model) for model in list(models.models().values())[:: 6 if quick else 1]]
    cases = [(energy, given) for energy, given in cases if given["min_overlap"] > 0.02]
    hard = [_at_the_limits(seed) for seed in range(3 if quick else 100)]
    for name, backend, runs in (
        ("random spectra at the limits", lcu.ExactBackend(), hard),
        ("models, ExactBackend", lcu.ExactBackend(), cases * (1 if quick else 3)),
        ("models, circuits", lcu.SamplerBackend(), cases),
    ):
        covered, converged, shorter = [], [], []
        for seed, (energy, given) in enumerate(runs):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lcu.AccuracyWarning)
                result = lcu.ground_state_energy(
                    **given, backend=backend, seed=seed, progress=False
                )
            covered.append(abs(result.value - energy) <= result.half_width())
            converged.append(result.converged)
            shorter.append(_window_time(given) / max(time for time, _ in result.rounds))
        note = f"{sum(covered)} of {len(covered)}, {sum(converged)} converged"
        yield harness.Row(f"covered: {name}", 100 * np.mean(covered), "%", at_least=90, note=note)
        note = f"from {min(shorter):.2g} to {max(shorter):.2g}"
        yield harness.Row("  times shorter, median", float(np.median(shorter)), note=note)
