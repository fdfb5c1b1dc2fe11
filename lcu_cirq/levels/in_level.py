"""The estimate of an average or a spectrum in one level, with the filter's own error."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.integrator.result import QUANTILE, Estimate, by_parts, largest
from lcu_cirq.levels import powers, round_planner
from lcu_cirq.levels.estimates import FittedEnergy, FittedEstimate
from lcu_cirq.levels.filtered import kernel_of
from lcu_cirq.levels.filtered_counts import FilteredCounts
from lcu_cirq.levels.finder import breaks_promise
from lcu_cirq.levels.plateau import blind_within, plateau
from lcu_cirq.levels.series import ONE_FLIP, MeasuredSeries
from lcu_cirq.levels.taps import Background
from lcu_cirq.problems.fitted import Combination
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

# A value can be quoted if its interval spans at most this share of the range that it has anyway.
_QUOTABLE = 0.15
MOST_LEAK = 0.5  # Past this amplitude, other levels are a fifth of the filtered state.
_FALSE_ALARMS = 1e-3  # How often noise alone is reported as a faint level.
BETTER_STATE = "start from a state nearer that level"
_CURES = {
    round_planner.BY_TIME: "Raise max_time",
    round_planner.BY_WORK: "Give max_time, which lifts that limit",
    round_planner.BY_POINTS: "Raise max_points",
    round_planner.BY_SHOTS: "Take more shots",
    powers.BY_GATES: "Allow the backend more gates or longer Trotter steps",
}


def level_estimate(data: Data, series: MeasuredSeries, rounds: Sequence[Round]) -> FittedEstimate:
    """From the series that the filter was designed on, and the finished `rounds` that ran it."""
    number = len(series.levels.found) - 1
    background = Background(series.levels, number, rounds[0].design.edge if rounds else series.edge)
    energy = entry(series.energies(np.eye(number + 1)[-1:]), 0)
    if not rounds:
        return unfinished(data, background, energy)
    design = rounds[0].design
    measured = FilteredCounts.of(data, rounds, design.taps)
    result, kernel, size = measured.result, kernel_of(design), measured.size
    leak, tested = background.leak(kernel), plateau(measured, design, background)
    by_leak = np.minimum(leak_bound(leak, size, result), tested.moved_by(leak))
    result = widened(result, by_leak + tested.allowance, design.observable_shift * size)

    doubts = []
    if tested.faint_level(_FALSE_ALARMS) is not None:
        doubts.append(
            "The counts show a faint level inside the gap, which the filter does not remove. It "
            f"moves the value by about {tested.allowance.max():.2g}, which is in the "
            "interval but only roughly known. Take ten times the shots, so that the amplitudes "
            "show that level."
        )
    return finished(data, result, energy, background, kernel, size, design.limit, doubts)


def leak_bound(leak: float, size: np.ndarray, result: Estimate) -> np.ndarray:
    """How far other levels of amplitude `leak` can move an operator whose norm is at most `size`.

    To first order that is 2 · leak times its standard deviation in the level.
    """
    least = np.maximum(abs(result.value) - QUANTILE * abs(result.stderr) - 2 * leak * size, 0)
    deviation = np.sqrt(np.maximum(size**2 - np.nan_to_num(least) ** 2, 0))
    return np.minimum(2 * leak * deviation + 2 * leak**2 * size, 2 * size)


def widened(result: Estimate, by_filter: Any, by_trotter: Any) -> Estimate:
    """With these further errors, on either part of the value."""
    is_complex, budget = np.iscomplexobj(result.value), result.budget
    leak, step = (by_parts(line, line, is_complex) for line in (by_filter, by_trotter))
    budget = attrs.evolve(budget, filter=budget.filter + leak, trotter=budget.trotter + step)
    return attrs.evolve(result, bias=result.bias + leak + step, budget=budget)


def entry(result: Estimate, index: Any) -> Estimate:
    """Part of a real array's estimate."""

    def part(figure: Any) -> Any:
        return by_parts(np.broadcast_to(figure, np.shape(result.value))[index], 0, False)

    lines = {name: part(line) for name, line in attrs.asdict(result.budget, recurse=False).items()}
    value, stderr, bias = map(part, (result.value, result.stderr, result.bias))
    raw = None if result.raw is None else part(result.raw)
    return Estimate(value, stderr, bias, attrs.evolve(result.budget, **lines), raw=raw)


def unfinished(data: Data, background: Background, energy: Estimate) -> FittedEstimate:
    """The level alone, while no filter has run."""
    shape, is_complex = data.summary.shape, not data.summary.is_real
    unknown = by_parts(np.full(shape, np.inf), np.inf, is_complex)
    result = Estimate(by_parts(np.zeros(shape), 0, is_complex), unknown)
    found = _result(data, result, energy, background, Combination([0.0], np.ones(1)), [], False)
    note = "The run has not reached its filter yet, so only the energy is known."
    return attrs.evolve(found, notes=(*found.notes, note))


def finished(
    data: Data,
    result: Estimate,
    energy: Estimate,
    background: Background,
    kernel: Combination,
    size: np.ndarray,
    limit: str,
    doubts: Sequence[str] = (),
) -> FittedEstimate:
    """The `result` with its offset, its level, and the verdict on whether it can be quoted."""
    found, resolution = len(background.levels.found), background.levels.found[-1].resolution
    if found <= (wanted := data.summary.settings.level):
        doubts = [
            f"The counts show only {found} level(s), so level={wanted} was not found, and the "
            f"value is that of the highest. Take more shots, or {BETTER_STATE}."
        ]
        result = widened(result, 2 * size, 0 * size)
    elif resolution > (coupling := data.summary.system.coupling):
        doubts = [
            "The fitted filter has not converged: the amplitudes cannot tell levels apart that lie "
            f"within {resolution:.2g}, which is more than a coupling of H, so the value may be "
            f"that of several. {_cure(limit)}.",
            *doubts,
        ]
        if resolution > ONE_FLIP * coupling:
            result, energy = widened(result, 2 * size, 0 * size), widened(energy, resolution, 0)
    elif reason := next(_shortfalls(result, background, kernel, size, limit), None):
        doubts = [f"The fitted filter has not converged: {reason}", *doubts]
    offset, is_complex = data.summary.offset, not data.summary.is_real
    value, raw = (
        None if own is None else by_parts(np.real(own + offset), np.imag(own), is_complex)
        for own in (result.value, result.raw)
    )
    result = attrs.evolve(result, value=value, raw=raw)
    return _result(data, result, energy, background, kernel, doubts, not doubts)


def _shortfalls(
    result: Estimate, background: Background, kernel: Combination, size: np.ndarray, limit: str
) -> Iterator[str]:
    """Why the value cannot be quoted, with what would help."""
    leak, budget = background.leak(kernel), result.budget
    high = result.interval()[1]
    reach = np.maximum(np.real(high - result.value), np.imag(high - result.value))
    if leak <= MOST_LEAK and (reach <= _QUOTABLE * size).all():
        return
    wide = f"the interval is ± {result.half_width():.2g}"
    noise = QUANTILE * largest(result.stderr) + largest(budget.device) + largest(budget.truncation)
    if leak > MOST_LEAK or largest(budget.filter) > max(noise, largest(budget.trotter)):
        gap = background.levels.gap_around(background.number)
        yield (
            f"{wide}. Other levels, the nearest about {gap:.2g} away, may keep "
            f"{leak**2 / (1 + leak**2):.1%} of the filtered state, for a deeper filter is ruled "
            f"out by {limit or 'its noise'}. {_cure(limit)}."
        )
    elif largest(budget.trotter) > 2 * noise:
        yield f"{wide}, mostly from the Trotter step. Take shorter steps with Trotter(step=…)."
    else:
        yield (
            f"{wide}, mostly from noise, which the overlap of {background.overlap:.2g} magnifies. "
            f"Take more shots, or {BETTER_STATE}."
        )


def _cure(limit: str) -> str:
    return f"{_CURES[limit]}, or {BETTER_STATE}" if limit in _CURES else BETTER_STATE.capitalize()


def _result(
    data: Data,
    result: Estimate,
    energy: Estimate,
    background: Background,
    kernel: Combination,
    doubts: Sequence[str],
    converged: bool,
) -> FittedEstimate:
    levels, gap = background.levels, data.summary.settings.gap
    level, notes = levels.found[background.number], list(doubts)
    stated = f"resolution {level.resolution:.2g}: the state overlaps no second level that near"
    if background.number:
        stated += f", and none below it with an overlap under {levels.unseen:.2g}"
    if breaks_promise(levels, gap):
        notes.append(
            f"The promise gap={gap:.6g} is false: the counts show a level about "
            f"{levels.gaps[0]:.2g} above the lowest. The interval does not rest on it."
        )
    elif gap and gap > level.resolution and not background.number:
        stated = f"gap={gap:.6g}: the state overlaps no level nearer the lowest"
    energy = attrs.evolve(energy, name="energy", cost=data.cost)
    return FittedEstimate(
        **attrs.asdict(attrs.evolve(result, rests_on=(stated,), notes=(*notes,)), recurse=False),
        energy=FittedEnergy(**attrs.asdict(energy, recurse=False)),
        resolution=level.resolution,
        blind_within=max(level.resolution, blind_within(background)),
        overlap=level.overlap,
        depth=len(kernel.times) // 2,
        converged=converged,
        by_depth=_by_depth(kernel, background, energy.value),
        doubts=tuple(notes),
    )


def _by_depth(kernel: Combination, background: Background, energy: float) -> np.ndarray:
    """The filtered state's energy in the spectrum that fits best, with fewer and fewer taps."""
    fit, depth = background.levels.best, len(kernel.times) // 2
    above = (fit.energies - background.energy) * (fit.owners != background.number)
    rows = []
    for cut in range(1, depth + 1):
        kept = slice(depth - cut, depth + cut + 1)
        passed = Combination(kernel.times[kept], kernel.weights[kept]).exact(fit.energies)
        shares = fit.weights * abs(passed) ** 2
        excess = shares @ above / (shares.sum() or math.inf)
        rows.append((cut, energy + excess, excess))
    return np.reshape(rows, (-1, 3))
