"""Reads the fitted rounds of stores of format 2.

Those rounds measured 1, H and each observable between all powers of U up to a depth. That is all
that a filter of that depth needs, so today's is designed on their amplitudes and weighs them. A
spectrum's later rounds ran a filter of their own, and are read as they are.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.forecast import crowding
from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.result import QUANTILE, Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.smooth import Quotients
from lcu_cirq.levels import in_level
from lcu_cirq.levels.filtered_counts import FilteredCounts
from lcu_cirq.levels.series import MeasuredSeries
from lcu_cirq.levels.taps import Background, Tradeoff
from lcu_cirq.problems.fitted import Combination
from lcu_cirq.rounds.designs import FINAL, FixedSteps, SeriesDesign
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data
from lcu_cirq.store.format_2_basis import Basis

_OBSERVABLES, _OVERLAPS, _ENERGIES, _AMPLITUDES = range(4)  # The traces of those rounds.
_LEFT_UNSPENT = 0.15  # A finished run could leave this share of its shots.
# Format 2's own filter cared this much more for noise than for its leak. With it, the values of 27
# of its stores moved by at most 0.65 of the half-widths that they had.
_CAUTION = 15
_SURE = 6  # Standard errors by which a trial filter's norm must stand out, among many tried.


def rounds_of(data: Data) -> list[Round]:
    """The finished rounds that measured matrices, at the greatest depth."""
    rounds = [planned for planned in data.finished_rounds if isinstance(planned.design, Basis)]
    deepest = max((planned.design.depth for planned in rounds), default=0)
    return [planned for planned in rounds if planned.design.depth == deepest]


def is_complete(rule: Rule, data: Data) -> bool:
    """Whether these rounds alone satisfy the rule."""
    left = rule.effort - sum(planned.rule.effort for planned in data.rounds)
    if left <= _LEFT_UNSPENT * rule.effort:
        return True
    return rule.adapts and rule.shortfall(attrs.evolve(estimate(data), cost=data.cost)) is None


def estimate(data: Data) -> Estimate:
    """The value and the level's energy."""
    rounds, summary = rounds_of(data), data.summary
    basis, system = rounds[0].design, summary.system
    series = _series(data, rounds)
    background = Background(series.levels, 0, series.edge)
    noise = QUANTILE * series.levels.fitter.noise / background.overlap
    # No deeper filter can follow these counts, so this one also damps a faint level in the gap.
    wary = attrs.evolve(background, edge=(background.energy + background.edge) / 2)
    kernel = Tradeoff(wary, basis.spacing, _CAUTION * noise, basis.loss / 2).best(basis.depth)
    weights = basis.slopes(np.outer(kernel.weights.conj(), kernel.weights))

    # H itself was measured, so other levels and the Trotter step move it only at second order.
    leak, gap = background.leak(kernel), max(series.levels.gaps[0], 1 / series.longest)
    energy = _average(data, rounds, weights, _ENERGIES, system.constant)
    by_leak = leak**2 * (series.levels.highest_seen - background.energy)
    energy = in_level.widened(energy, by_leak, basis.energy_bias)
    if not summary.settings.is_response:
        result = _average(data, rounds, weights, _OBSERVABLES)
        added = (c for own in rounds[0].measurements for c in own.contributions)
        size = np.asarray(sum(abs(c.coefficient) for c in added if c.trace == _OBSERVABLES))
    elif later := [planned for planned in data.finished_rounds if planned.design is None]:
        kernel = _filter_of(later[0]) or kernel
        measured = FilteredCounts.of(data, later, kernel.weights)
        result = measured.result
        leak, size = background.leak(kernel), measured.size
    else:
        return in_level.unfinished(data, background, energy)
    shift = basis.trotter_bias * crowding(system.coupling, gap)
    result = in_level.widened(result, in_level.leak_bound(leak, size, result), shift * size)
    found = in_level.finished(data, result, energy, background, kernel, size, "the stored rounds")
    # These rounds were not planned for a narrow interval, so a wide one is a note, and no warning.
    return found if leak > in_level.MOST_LEAK else attrs.evolve(found, doubts=())


def _series(data: Data, rounds: Sequence[Round]) -> MeasuredSeries:
    """The amplitudes. Their period is shorter than the spectrum, so H's matrix places it."""
    basis = rounds[0].design
    length, period = 2 * basis.depth + 1, 2 * math.pi / basis.spacing
    centres = np.linspace(0, period, 8 * length, endpoint=False)
    taps = np.hanning(length + 2)[1:-1] * np.exp(1j * np.outer(centres, basis.times))
    weights = basis.slopes(taps.conj()[:, :, None] * taps[:, None])
    trials = _average(data, rounds, weights, _ENERGIES, data.summary.system.constant)
    noise = np.asarray(trials.denominator_noise)
    is_seen = noise <= max(1 / _SURE, noise.min())
    lowest = trials.value[is_seen][(trials.value + QUANTILE * trials.stderr)[is_seen].argmin()]
    low = float(lowest - period / length)

    steps = FixedSteps(basis.spacing, basis.steps)
    traces = {_OVERLAPS: 0, _AMPLITUDES: 0}
    counts = _weighed(data, rounds, _by_distance(rounds[-1]), traces, real=False)
    design = SeriesDesign(FINAL, steps, length, low, low + period)
    return MeasuredSeries(design, counts, 1, data.summary.settings.gap)


def _by_distance(planned: Round) -> list[np.ndarray]:
    """Weights that give each amplitude from all the nodes that measured it, by their shots."""
    basis, shots = planned.design, [np.zeros(len(nodes.times)) for nodes in planned.nodes]
    for request, _, added, nodes in planned.served():
        if any(c.trace in (_OVERLAPS, _AMPLITUDES) for c in added):
            np.add.at(shots[planned.nodes.index(nodes)], request.nodes, request.repetitions or 1)
    wanted = np.arange(1, 2 * basis.depth + 2)[:, None]
    tables = [
        own * (np.rint(nodes.times.sum(axis=1) / basis.spacing) == wanted)
        for own, nodes in zip(shots[:2], planned.nodes, strict=False)
    ]
    return [table / np.hstack(tables).sum(axis=1, keepdims=True) for table in tables]


def _average(
    data: Data, rounds: Sequence[Round], weights: np.ndarray, trace: int, offset: float = 0.0
) -> Estimate:
    counts = _weighed(data, rounds, [weights], {trace: 0, _OVERLAPS: 1}, real=True)
    return counts.estimate(Quotients(((0, 1),), counts.totals, offset), is_complex=False)


def _weighed(
    data: Data,
    rounds: Sequence[Round],
    weights: Sequence[np.ndarray],
    traces: dict[int, int],
    real: bool,
) -> WeighedCounts:
    """Some of the traces under new numbers, with these weights on the first integrals."""

    def reweighted(planned: Round) -> Round:
        nodes = list(planned.nodes)
        for integral, own_weights in enumerate(weights):
            nodes[integral] = attrs.evolve(nodes[integral], weights=own_weights)
        measurements = []
        for own in planned.measurements:
            kept = (c for c in own.contributions if c.trace in traces)
            added = tuple(attrs.evolve(c, trace=traces[c.trace], real=real) for c in kept)
            measurements.append(attrs.evolve(own, contributions=added))
        return attrs.evolve(planned, nodes=tuple(nodes), measurements=tuple(measurements))

    return WeighedCounts.by_effort(data, [reweighted(planned) for planned in rounds])


def _filter_of(planned: Round) -> Combination | None:
    """The filter that a spectrum's round ran, where its nodes kept that."""
    axes = getattr(planned.nodes[0].layout, "axes", None)
    return axes and Combination(axes[-1].times, axes[-1].weights)
