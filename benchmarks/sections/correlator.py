"""⟨Z₀Z₁⟩ in the ground state of the 14-site Heisenberg ring, through circuits, to ±0.02.

Nothing that the run is given comes from diagonalising this ring. Its energy is found through
circuits too, and its gap and overlap are cautious guesses. Lanczos only checks the outcome.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse.linalg

import lcu_cirq as lcu
from benchmarks import harness

TOLERANCE = 0.02
ENERGY_PRECISION = 0.05


def _guesses(sites: int) -> tuple[float, float]:
    """Lower bounds on the gap and on the overlap of singlet pairs, from the infinite chain.

    Singlet pairs overlap only singlets, and the first excited one tends to 2π²/N from above. The
    overlap keeps about 0.9 of its size for each pair added, and 0.8 is taken.
    """
    return 2 * np.pi**2 / sites, 0.8 ** (sites // 2)


def _lanczos(sites: int) -> tuple[float, float]:
    """The ground energy and ⟨Z₀Z₁⟩."""
    (energy,), vectors = scipy.sparse.linalg.eigsh(
        lcu.heisenberg(sites).sparse_matrix().real, k=1, which="SA"
    )
    return energy, (vectors**2).reshape(4, -1).sum(axis=1) @ [1, -1, -1, 1]


def run(quick: bool) -> Iterator[harness.Row]:
    sites = 8 if quick else 14
    h, state = lcu.heisenberg(sites), lcu.singlet_pairs(sites)
    gap, overlap = _guesses(sites)
    search = {"precision": ENERGY_PRECISION, "gap": gap, "min_overlap": overlap}
    search_seconds, energy = harness.timed_cold(
        lambda: lcu.ground_state_energy(h, state=state, seed=1, progress=False, **search)
    )
    choice = lcu.choose_filter(
        gap=gap, overlap=overlap, error=TOLERANCE / 2, energy_error=ENERGY_PRECISION
    )
    problem = lcu.ground_state_property(h, "Z0 Z1", state=state, energy=energy, tau=choice.tau)
    rule = lcu.Auto(tolerance=TOLERANCE)
    seconds, result = harness.timed(lambda: lcu.estimate(problem, rule, seed=1, progress=False))

    ground, wanted = _lanczos(sites)
    cost, (low, high) = result.cost, result.interval(0.95)
    note = f"τ = {choice.tau:.2f}, {cost.circuits:,} circuits, {cost.shots:.2g} shots"
    yield harness.Row(f"{sites} sites: the correlator", seconds, " s", note=note)
    note = f"{energy.value:.3f} against {ground:.3f}"
    yield harness.Row("the search for the energy", search_seconds, " s", note=note)
    yield harness.Row("both", seconds + search_seconds, " s", at_most=600)
    yield harness.Row("half of the 95% interval", (high - low) / 2, "", at_most=TOLERANCE)
    yield harness.Row("the filter's worst case, outside the interval", choice.error, "")
    note = f"{result.value:.4f} against {wanted:.4f}"
    yield harness.Row("error", abs(result.value - wanted), "", at_most=TOLERANCE, note=note)
