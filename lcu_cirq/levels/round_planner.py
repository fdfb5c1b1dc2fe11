"""Plans each round of a level's estimate: a series of amplitudes, or the filtered traces."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.cover import Cover
from lcu_cirq.estimator.stages import WIDEST, plan_round
from lcu_cirq.integrator.allocation import TooFewShots
from lcu_cirq.integrator.auto import FEWEST_SHOTS, Auto
from lcu_cirq.integrator.nodes import Integral
from lcu_cirq.integrator.result import QUANTILE
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.sampled import SampledRule
from lcu_cirq.levels.filtered import filtered, reference_time, side_of
from lcu_cirq.levels.powers import BY_GATES, Needs, Powers
from lcu_cirq.levels.schedule import AIMED_ANGLE, SHARES, Schedule
from lcu_cirq.levels.series import FINEST_NOISE, MeasuredSeries
from lcu_cirq.levels.taps import Background, Tradeoff
from lcu_cirq.problems.fitted import Combination, FittedProblem
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.rounds.designs import (
    MAX_DEPTH,
    MAX_LENGTH,
    PILOT,
    SURVEY,
    FilterDesign,
    FixedSteps,
    SeriesDesign,
)
from lcu_cirq.rounds.round import Round

BY_TIME, BY_SHOTS, BY_POINTS, BY_SIZE = "max_time", "the shots", "max_points", "its size"
BY_WORK = "the time that it would take to simulate"
# Unless max_time allows more, a simulator gets a filter that takes minutes at most on two cores.
# Its work is circuits × gates × amplitudes. A wide state is taken on from one circuit to the next,
# so there it is pairs of times × amplitudes.
_MOST_WORK, _MOST_WIDE_WORK, _LEAST_CAPPED_DEPTH = 4e11, 2**30, 16
_PADDING = 0.05  # Of the spectrum's width, on either side: a Trotter step moves its ends.
# The spectrum's width grows with the sites, so this gives every size about the same resolution:
# a tenth of a local coupling.
_SURVEY_LENGTH_A_SITE, _LEAST_SURVEY_LENGTH = 4, 16
_LEAST_LENGTH = 4  # Eight numbers, to place two levels and weigh them.
_LEAST_PERIOD = 3  # In H's spreads, for a state near the top. Two levels are two spreads apart.
_MOST_GROWTH = 4  # From one series to the next, since a gap that is barely seen is badly known.
# The test for a faint level weighs a filter's counts with other filters, which need spare taps to
# remove the seen levels too. So where depth is cheap, the filter is designed for only this share of
# the gap, or for as much less as gives it about this depth.
_WARY, _WARY_DEPTH = 0.7, 6
_SHORTENING = 0.75  # A round that the backend refuses is tried again this much shorter.

Design = SeriesDesign | FilterDesign


@attrs.frozen(eq=False, slots=False)
class Planner:
    """The next round of a run, which gets the shots of `rule`."""

    problem: FittedProblem
    rule: Rule
    backend: Backend
    schedule: Schedule

    def round(self) -> Round:
        role = self.schedule.role
        if finals := self.schedule.continued:
            return self._planned(finals[0].design)
        if role == SURVEY:
            self._check_shots()
            return self._longest(self._survey)
        if role == PILOT or self.problem.settings.wants_energies:
            return self._longest(self._series)
        return self._affordable()

    def _affordable(self) -> Round:
        """A filter's first round, which a simulator can run in minutes unless max_time is given."""
        planned = self._longest(self._filter)
        if planned.design.whole_powers or not self.powers.is_simulated:
            return planned
        work = sum(c.circuits * c.max_two_qubit_gates * 2.0**c.qubits for c in planned.costs)
        if work <= _MOST_WORK / 4:
            return planned
        # These circuits are too costly to run twice, so they get all the shots and no trial.
        whole = attrs.evolve(self, rule=self.schedule.without_trial(self.rule))
        design = planned.design
        if work > _MOST_WORK and self.problem.max_time is None:
            # The circuits grow as the square of the depth, and each one's gates as the depth.
            depth = max(design.depth * (_MOST_WORK / work) ** (1 / 3), _LEAST_CAPPED_DEPTH)
            if depth < design.depth:
                design = attrs.evolve(self._filter(2 * depth), limit=BY_WORK)
        return whole._planned(design)

    def _longest(self, design: Callable[[float], Design]) -> Round:
        """Routing and folding add gates that no forecast counts, so only a plan shows what fits."""
        most = math.inf
        while True:
            chosen = design(most)
            try:
                return self._planned(chosen)
            except TooFewShots:
                raise
            except ValueError:
                powers = len(chosen.times) - isinstance(chosen, FilterDesign)
                if powers <= 2:
                    raise
                most = _SHORTENING * powers

    def _planned(self, design: Design) -> Round:
        past, both = self.schedule.data, False
        steps: FixedSteps | None
        if isinstance(design, SeriesDesign):
            # Every amplitude has a weight on every node, so that errors can pass through a fit.
            each = Combination(design.times, np.eye(design.length))
            problem: Problem = product(self.problem.system, [each])
            # The levels are found at each step size, and their energies are extrapolated.
            steps = attrs.evolve(design.steps, extrapolate=False)
            what = f"{design.length} amplitudes"
        else:
            problem = filtered(self.problem, design, isinstance(self.rule, SampledRule))
            steps = design.steps if design.whole_powers else None
            # A spectrum is moved to the energy that its reference amplitude shows.
            both, what = self.problem.is_response, f"filter fitted on {len(design.times)} times"
        index, most = len(past.rounds), self.schedule.most_shots
        planned = plan_round(problem, self.rule, self.backend, past.seed, index, most, steps, both)
        method = f"{what} {design.steps.spacing:.3g} apart, {planned.method}"
        doubts = planned.doubts + (self.powers.doubts(steps) if steps else ())
        return attrs.evolve(planned, design=design, method=method, doubts=doubts)

    def _survey(self, most: float) -> SeriesDesign:
        """A series in which no level that H's terms allow can pass for another."""
        system, spectrum = self.problem.system, self.problem.system.spectrum
        low = spectrum.low - _PADDING * spectrum.width
        high = spectrum.high + _PADDING * spectrum.width
        wanted = max(_SURVEY_LENGTH_A_SITE * len(system.sites), _LEAST_SURVEY_LENGTH)
        widest = self._spacing(high - low)
        noise = QUANTILE * self._precision(self.rule)
        steps = self.powers.steps(Needs(widest, None, noise, system.spread))
        return self._design(SURVEY, steps, wanted * widest, low, high, most)

    def _series(self, most: float) -> SeriesDesign:
        """A series that is long enough for the gaps seen."""
        series, survey = self.schedule.series, self.schedule.cycle[0].design
        levels, gap = series.levels, self._gap(series)
        time = min(max(AIMED_ANGLE / gap, series.longest), _MOST_GROWTH * series.longest)
        low, seen = survey.low, survey.high
        if survey.whole_powers:  # The filter will run this U, so it gets the filter's spacing.
            low = self._floor(series)
            seen = (
                max(levels.highest_seen, levels.found[-1].energy + gap) + math.pi / series.longest
            )
        of_energy, noise = self.problem.settings.wants_energies, self._noise(series)
        noise = noise / time if of_energy else noise
        widest, bearable = (self._spacing(top - low) for top in (survey.high, seen))
        steps = self.powers.steps(Needs(widest, bearable, noise, gap, of_energy))
        high = min(low + 2 * math.pi / steps.spacing, survey.high)
        return self._design(self.schedule.role, steps, time, low, high, most)

    def _floor(self, series: MeasuredSeries) -> float:
        """Where a filter's period begins: its next copy must lie a gap above the highest level."""
        lowest, highest = series.levels.found[0].energy, self.schedule.cycle[0].design.high
        margin = max(min(self._gap(series), (highest - lowest) / 2), math.pi / series.longest)
        return min(lowest - margin, highest - _LEAST_PERIOD * self.problem.system.spread)

    def _spacing(self, period: float) -> float:
        return min(2 * math.pi / period, self._max_time / _LEAST_LENGTH)

    def _design(
        self, role: str, steps: FixedSteps, time: float, low: float, high: float, most: float
    ) -> SeriesDesign:
        readings = 4 * FEWEST_SHOTS * self.backend.circuits_per_reading
        shots = (self.rule.round_budget or math.inf) / readings
        limits = self._limits(steps, most) | {BY_SHOTS: shots, BY_SIZE: MAX_LENGTH}
        wanted = max(math.ceil(time / steps.spacing - 1e-9), 2 * _LEAST_LENGTH)
        length, limit = _within(wanted, limits)
        shift, loss = self.powers.energy_shift(steps), self.powers.loss(steps)
        whole = self.powers.are_worth_circuits
        return SeriesDesign(role, steps, length, low, high, shift, loss, whole, limit)

    def _filter(self, most: float) -> FilterDesign:
        series, rule = self.schedule.series, self.rule
        steps, number = series.design.steps, len(series.levels.found) - 1
        if not series.design.whole_powers:
            spacing = self._spacing(series.design.high - self._floor(series))
            steps = attrs.evolve(steps, spacing=spacing)
        limits = {name: powers / 2 for name, powers in self._limits(steps, most).items()}
        limits[BY_SIZE] = MAX_DEPTH
        if self.powers.is_wide and self.problem.max_time is None:
            pairs = _MOST_WIDE_WORK / 2 ** len(self.problem.system.sites)
            limits[BY_WORK] = max(math.sqrt(pairs) - 1, _LEAST_CAPPED_DEPTH)
        if isinstance(rule, Auto):
            # Symmetry leaves (depth + 1)² pairs of times, or about twice that for a complex H.
            fold = 1 if all(trace.time_reversible for trace in self.problem.traces) else 2
            shots = max(rule.round_budget, self.schedule.most_shots)
            affordable = shots / (FEWEST_SHOTS * self._circuits_per_node)
            limits[BY_POINTS] = math.sqrt(rule.max_points / fold) - 1
            limits[BY_SHOTS] = math.sqrt(affordable / fold) - 1
        deepest, limit = _within(MAX_DEPTH + 1, limits)
        background = Background(series.levels, number, self.schedule.edge)
        tradeoff = Tradeoff(
            background,
            steps.spacing,
            self._noise(series) + self.backend.precision_floor,
            series.design.loss,
            # The numerator and the norm both have it.
            bias=2 * self.powers.bias(steps) / background.overlap,
            deviation=self.problem.deviation,
            check_shift=series.check_shift(number),
            check_share=steps.check / (2**steps.order - 1),
            is_flat=bool(series.splitting),
        )
        kernel = tradeoff.shallowest(deepest)
        depth = len(kernel.times) // 2
        share = min(_WARY, depth / _WARY_DEPTH)
        if not series.design.whole_powers and depth / share <= deepest:
            edge = background.energy + share * (background.edge - background.energy)
            wary = attrs.evolve(tradeoff, background=attrs.evolve(background, edge=edge))
            kernel = wary.shallowest(deepest)
        whole, unchecked = series.design.whole_powers, 0.0
        if whole and not steps.check:
            unchecked = self.powers.observable_shift(steps, self._gap(series))
        time = reference_time(self.problem, series.levels.found[number].resolution)
        energy, edge = background.energy, background.edge
        return FilterDesign(steps, whole, kernel.weights, energy, edge, time, unchecked, limit)

    def _limits(self, steps: FixedSteps, most: float) -> dict[str, float]:
        """The most powers of U in one circuit, by what limits them."""
        limits = self.powers.most(steps) | {BY_TIME: self._max_time / steps.spacing}
        return limits | {BY_GATES: min(limits.get(BY_GATES, math.inf), most)}

    def _gap(self, series: MeasuredSeries) -> float:
        """The least gap that matters, or H's spread if that is less."""
        return float(min(series.levels.gaps.min(), self.problem.system.spread))

    def _noise(self, series: MeasuredSeries) -> float:
        """The relative half-width that the final rounds can expect of a very short filter."""
        schedule, rule = self.schedule, self.schedule.rule
        overlap, design = series.levels.found[-1].overlap, series.design
        precision = self._precision(rule)
        if isinstance(rule, Auto):
            # Values that need circuits of their own share the shots out, and so does the norm.
            rivals = min(len(self._cover), math.prod(self.problem.shape) + 1)
            precision = math.sqrt(rivals / ((1 - sum(SHARES.values())) * schedule.shots))
        if loss := design.loss:
            # Calibration, folding and gauges cost precision too. The series shows how much.
            (planned,) = series.counts.shares
            errors = abs(series.amplitudes.stderr) * np.exp(-loss * np.arange(1, design.length + 1))
            ideal = 2 * math.sqrt(design.length) * self._precision(planned.rule)
            precision *= max(float(np.median(errors)) / ideal, 1.0)
        noise = QUANTILE * precision / overlap
        if isinstance(rule, Auto) and rule.tolerance and schedule.shots < rule.round_budget:
            return min(noise, rule.tolerance / self.problem.settings.size / 2)
        return noise

    def _precision(self, rule: Rule) -> float:
        """The relative noise of a rule on a trace with a filter on either side."""
        is_drawn = isinstance(rule, SampledRule) and not self.problem.settings.wants_energies
        side = (side_of(_SHALLOWEST, is_drawn),)
        integral = Integral((side, *self.problem.numerator.slots, side), self.problem.spectrum)
        return max(rule.precision(integral), FINEST_NOISE)

    def _check_shots(self) -> None:
        """Refuses a budget that could not pay for the shortest series or the shallowest filter."""
        survey = 4 * _LEAST_LENGTH * self.backend.circuits_per_reading / SHARES[SURVEY]
        final = 2 * len(_SHALLOWEST.taps) ** 2 * self._circuits_per_node
        least = FEWEST_SHOTS * max(survey, final)
        if self.schedule.shots < least:
            raise ValueError(
                f"total_shots={self.schedule.shots:,.0f} is too few to find the levels and fit a "
                f"filter for these terms. Allow at least {math.ceil(least):,}."
            )

    @functools.cached_property
    def powers(self) -> Powers:
        recipes = (recipe for recipe in self._cover if len(recipe.word) == 3)
        costliest, survey = max(recipes, key=lambda r: r.test), self.schedule.cycle[:1]
        return Powers(self.problem.system, self.backend, costliest, *survey)

    @functools.cached_property
    def _cover(self) -> Cover:
        """The tests for the problem's strings between two filters."""
        strings = {s: None for trace in self.problem.traces for word in trace.words for s in word}
        words = [((), string, ()) for string in {(): None} | strings]
        return self.backend.cover(self.problem.system, words, WIDEST)

    @property
    def _circuits_per_node(self) -> int:
        return 2 * len(self._cover) * self.backend.circuits_per_reading

    @property
    def _max_time(self) -> float:
        return self.problem.max_time or math.inf


_SHALLOWEST = FilterDesign(FixedSteps(1.0), False, np.full(3, 1 / 3), 0.0, 1.0, 1.0)


def _within(wanted: int, limits: dict[str, float]) -> tuple[int, str]:
    """At least one, and else the most that the limits allow, with the one that binds."""
    name = min(limits, key=lambda key: limits[key])
    allowed = int(min(limits[name] + 1e-9, wanted))
    return max(allowed, 1), name * (allowed < wanted)
