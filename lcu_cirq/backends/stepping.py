"""How many Trotter steps each reading gets, and the coarser circuits that check their bias."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.circuits import forecast, interference, trotter
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.circuits.layers import Splitting
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.designs import FixedSteps
from lcu_cirq.rounds.request import Readings, Request

_BATCH_POINTS = 4096
FINEST_PRECISION = 1e-6

# A forecast bias of 1/√2 of the statistical error widens the error in all by a fifth.
BIAS_SHARE = 0.7
# A normalised ratio feels only how the shift differs between the levels that its filter passes,
# which are about this share of the spectrum.
FILTERED_SHARE = 0.1

# 1, 2, 3, 4, 6, 8, 12, …: few enough that a few symbolic circuits serve every point.
_LADDER = np.unique(np.outer([1, 3], 2 ** np.arange(50)))
# Rules of thumb. The check is trusted while the coarser step's forecast phase, at the time that
# holds this share of the weight, is below so many radians for a trace, or for a normalised ratio.
_LONG_SHARE, _CHECKED_PHASE, _CHECKED_PHASE_OF_RATIO = 0.9, 0.5, 1.5
CORRECTION_OVER_REST = 3  # Extrapolation is taken to leave a third of what it subtracts.


def rungs(needed: np.ndarray, even: bool, most: int | None = None) -> np.ndarray:
    """Step counts rounded up to those that a bucket can have, but not past `most`."""
    ladder = 2 * _LADDER if even else _LADDER
    ladder = ladder if most is None else ladder[ladder <= most]
    return ladder[np.searchsorted(ladder, needed * (1 - 1e-12)).clip(max=len(ladder) - 1)]


def mean_time(readings: Sequence[Readings]) -> float:
    """The evolution time of a typical shot."""
    total = sum(wanted.importance @ abs(wanted.times).sum(axis=1) for wanted in readings)
    return float(total / max(sum(wanted.importance.sum() for wanted in readings), 1e-300))


def sensitivity(splitting: Splitting, readings: Sequence[Readings]) -> float:
    """Bias over energy shift: the phase that builds up, and the distortion of the eigenstates."""
    time = mean_time(readings) * (FILTERED_SHARE if readings[0].normalised else 1.0)
    shift = forecast.energy_shift(splitting, 2, 1.0)
    return time + (forecast.observable_shift(splitting, 2, 1.0) / shift if shift else 1.0)


def resolve(
    formula: Trotter | None, splitting: Splitting, readings: Sequence[Readings], precision: float
) -> Trotter:
    """Fills in what the user left open, so that the forecast bias is below `precision`."""
    fixed = readings[0].fixed
    if fixed and (readings[0].is_fixed or len(splitting.layers) < 2):
        extrapolate = fixed.extrapolate
        return Trotter(fixed.order, step=fixed.length, check=fixed.check, extrapolate=extrapolate)
    if len(splitting.layers) < 2:
        return Trotter(1, steps=1, check=False)  # Every term commutes: one step is exact.
    if formula is not None and (formula.step or formula.steps):
        return formula
    time = mean_time(readings)
    bias = BIAS_SHARE * max(precision, FINEST_PRECISION)
    shift = bias / sensitivity(splitting, readings)
    orders = [fixed.order] if fixed else [2, 4]  # A circuit has one order throughout.
    options = [
        attrs.evolve(option, step=forecast.step_for(splitting, option.order, shift))
        for option in ([Trotter(order) for order in orders] if formula is None else [formula])
    ]

    def stages(option: Trotter) -> float:
        return forecast.stages(splitting, option.order) * max(time / (option.step or math.inf), 2)

    return min(options, key=stages)


def describe(formula: Trotter) -> str:
    size = f"steps of at most {formula.step:.3g}" if formula.step else f"{formula.steps} step(s)"
    return f"order-{formula.order} Trotter, {size}" + ", extrapolated" * formula.extrapolate


def doubts(formula: Trotter, splitting: Splitting, readings: Sequence[Readings]) -> list[str]:
    """A warning if the step is so coarse that a second step size may not show its error."""
    times = np.concatenate([abs(wanted.times).sum(axis=1) for wanted in readings])
    weights = np.concatenate([wanted.importance for wanted in readings]) + 1e-300
    long_time = float(np.quantile(times, _LONG_SHARE, weights=weights, method="inverted_cdf"))
    slots = max(max(wanted.times.shape[1] for wanted in readings), 1)
    step = min(formula.step or math.inf, long_time / slots / (formula.steps or 1))
    # The difference of two step sizes shows the error only while the coarser one's phase is small.
    phase = forecast.energy_shift(splitting, formula.order, 2 * step) * long_time
    limit = _CHECKED_PHASE_OF_RATIO if readings[0].normalised else _CHECKED_PHASE
    safe = forecast.safe_step(splitting, formula.order)
    if len(splitting.layers) < 2 or (phase < limit and step < 2 * safe):
        return []
    return [
        f"A Trotter step of {step:.2g} is coarse for this H at times of {long_time:.2g}, "
        "so the Trotter bias may be larger than the budget says. Take shorter steps."
    ]


def requests(
    system: System, readings: Readings, formula: Trotter, most: int | None = None
) -> Iterator[Request]:
    """The sweeps for one measurement, bucketed by step count, each followed by its check.

    Times that would need more steps than `most` take longer ones.
    """
    recipe = attrs.evolve(readings.recipe, order=formula.order)
    scoring = interference.scoring(system, recipe)
    layers = interference.splitting_of(system, recipe).layers
    checked = formula.check and len(layers) > 1 and len(recipe.word) > 1
    counts = _step_counts(recipe, formula, readings, checked, most)
    if counts.ndim == 2 and not _signs_matter(system, recipe):
        counts = abs(counts)
    labels = counts if counts.ndim == 1 else np.unique(counts, axis=0, return_inverse=True)[1]
    chosen, thinning = _check_rows(readings, formula)
    for rows, shots in readings.groups(labels, _BATCH_POINTS):
        own = counts[rows[0]].tolist()
        main = Request.of(readings, rows, _with_steps(recipe, own), shots, scoring)
        if not checked or not chosen[rows].any() or not np.any(own):
            yield main
            continue
        # An error ∝ steps^−order makes the bias this multiple of (other reading − this reading).
        other, ratio = _check_steps(own, readings.fixed)
        factors = chosen[rows] / chosen.mean() / (ratio**formula.order - 1)
        fewer = None if shots is None else -(-shots // thinning)
        check = Request.of(readings, rows[chosen[rows]], _with_steps(recipe, other), fewer, scoring)
        for request, value, bias in (main, 1, -factors), (check, 0, factors[chosen[rows]]):
            if formula.extrapolate:
                # What is left after extrapolating is unknown, but smaller than the correction. A
                # first-order error often cancels, and then the correction overshoots.
                left = bias if formula.order == 1 else bias / CORRECTION_OVER_REST
                yield attrs.evolve(request, value_factors=value - bias, bias_factors=left)
            else:
                yield attrs.evolve(request, value_factors=value + 0 * bias, bias_factors=bias)


def _signs_matter(system: System, recipe: Recipe) -> bool:
    """Whether evolutions that run the other way make another circuit, as where gates cancel."""
    if recipe.test != interference.CONTROL_FREE:
        return True
    splitting = interference.splitting_of(system, recipe)
    return len(recipe.word) == 3 and bool(
        trotter.passing(splitting, recipe.order, *recipe.strings_at(1))
    )


def _with_steps(recipe: Recipe, counts: int | list[int]) -> Recipe:
    return attrs.evolve(recipe, steps=counts if isinstance(counts, int) else tuple(counts))


def _check_steps(counts: Any, fixed: FixedSteps | None) -> tuple[int | list[int], float]:
    """The steps of a reading's check, and how many times as long they are."""
    if fixed is None:
        other = counts // 2 or 2
        return other, counts / other
    if fixed.check:
        return [count // 2 for count in counts], 2
    first, middle, last = counts
    other = middle // 2 or 2
    return [first, other, last], middle / other


def _step_counts(
    recipe: Recipe, formula: Trotter, readings: Readings, even: bool, most: int | None
) -> np.ndarray:
    """One count for each reading; or, if some steps are fixed, a signed one for each evolution."""
    times = readings.times
    if readings.fixed:
        counts = np.rint(times / readings.fixed.length).astype(int)
        free = rungs(abs(times[:, 1:-1]) / (formula.step or math.inf), even, most)
        counts[:, 1:-1] = free.clip(min=formula.steps or 1)
        return counts
    if formula.steps:
        steps = -(-formula.steps // 2) if interference.is_halved(recipe) else formula.steps
        return np.full(len(times), steps)
    if readings.spacing:
        each = rungs(np.array(readings.spacing / (formula.step or math.inf)), even)
        return each * np.rint(abs(times[:, -1]) / readings.spacing).astype(int).clip(min=1)
    needed = interference.longest_evolution(recipe, times) / (formula.step or math.inf)
    return rungs(needed, even, most)


def _check_rows(readings: Readings, formula: Trotter) -> tuple[np.ndarray, int]:
    """The readings to check, and the factor by which the check has fewer shots.

    Random nodes are checked on a few whole replicates, which spares circuits as well as shots.
    """
    thinning = 2**formula.order
    rows, replicate = len(readings.nodes), readings.replicate
    if replicate is None or formula.extrapolate or rows < 16 * thinning:
        return np.ones(rows, dtype=bool), thinning
    return replicate <= replicate.max() // min(thinning, 8), 1
