"""The method of a problem in a level: amplitudes → levels → a filter → an ordinary trace."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.estimator.expected_error import Forecast
from lcu_cirq.estimator.method import Method, Outlook
from lcu_cirq.estimator.promise_checks import summarise
from lcu_cirq.estimator.reweight import reweight
from lcu_cirq.exact.classical_check import ClassicalCheck
from lcu_cirq.exact.lower_sector import SURELY, sector_doubts
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.sampled import SampledRule
from lcu_cirq.levels import format_2
from lcu_cirq.levels.energies import levels_estimate
from lcu_cirq.levels.estimates import FittedEstimate, LevelsEstimate
from lcu_cirq.levels.expected import assumed_gap, expected_rounds
from lcu_cirq.levels.filtered import filtered
from lcu_cirq.levels.filtered_counts import AVERAGE
from lcu_cirq.levels.in_level import level_estimate
from lcu_cirq.levels.round_planner import Planner
from lcu_cirq.levels.schedule import SHARES, Schedule, cycles, last_finals, with_role
from lcu_cirq.levels.series import MeasuredSeries
from lcu_cirq.problems.fitted import FittedProblem
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.designs import FINAL, PILOT, SURVEY
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data


class LevelFilter(Method):
    """Finds the levels from amplitudes, and then measures the problem between two filters."""

    def top_up(self, rule: Rule, data: Data) -> list[Rule]:
        return [] if data.rounds else Schedule(rule, data).next_rules(None)

    def next_rules(self, rule: Rule, data: Data) -> list[Rule]:
        data = attrs.evolve(data, rounds=data.finished_rounds)
        if not cycles(data.rounds) and format_2.is_complete(rule, data):
            return []
        schedule = Schedule(rule, data)
        is_judged = rule.adapts and schedule.continued
        so_far = attrs.evolve(self.estimate(data), cost=data.cost) if is_judged else None
        return schedule.next_rules(so_far)

    def plan_round(self, problem: Problem, rule: Rule, backend: Backend, past: Data) -> Round:
        assert isinstance(problem, FittedProblem)
        return Planner(problem, rule, backend, Schedule(past.rule, past)).round()

    def estimate(self, data: Data) -> Estimate:
        cycle = _latest(data)
        if not last_finals(cycle) and format_2.rounds_of(data):
            return format_2.estimate(data)
        if data.summary.settings.wants_energies:
            return levels_estimate(data, _series(data))
        return level_estimate(data, _series(data), last_finals(cycle))

    def doubts(self, data: Data, result: Estimate) -> list[str]:
        """Those of the counts, or else the first that a classical check of a small H raises."""
        assert isinstance(result, FittedEstimate | LevelsEstimate)
        own = result.doubts or itertools.islice(_classical_doubts(data, result), 1)
        return [*_sector_doubts(data, result), *own]

    def reweight(self, data: Data, problem: Problem) -> Data:
        cycle, old = _latest(data), data.summary.settings
        finals, new = last_finals(cycle), problem.settings
        if not (finals and isinstance(problem, FittedProblem) and old.shares_filter_with(new)):
            raise ValueError(
                "The counts of a fitted filter answer only for the same kind of problem in the "
                "same level, once the filter has run. Run the new problem."
            )
        traces = filtered(problem, finals[0].design, isinstance(finals[0].rule, SampledRule))
        weighed = reweight(attrs.evolve(data, rounds=tuple(finals)), traces).rounds
        others = (planned for planned in data.rounds if planned not in finals)
        return attrs.evolve(data, summary=summarise(problem), rounds=(*others, *weighed))

    def integral(self, data: Data) -> Data:
        finals, summary = last_finals(_latest(data)), data.summary
        if not finals or summary.settings.wants_energies:
            raise ValueError("This run has no filtered integrand. Use plot_budget(result).")
        quotients = summary.quotients if summary.settings.is_response else AVERAGE
        summary = attrs.evolve(summary, quotients=quotients, settings=None)
        return attrs.evolve(data, summary=summary, rounds=tuple(finals))

    def forecast(self, problem: Problem, rounds: Sequence[Round]) -> Forecast:
        return Forecast(reason="it depends on the state's overlap, which the first round finds")

    def outlook(self, data: Data) -> Outlook:
        rule = data.rule
        if len(data.rounds) != 1 or not cycles(data.rounds):
            return Outlook()
        survey = data.rounds[0].rule.round_budget or 0
        shots = round(survey / SHARES[SURVEY])
        if rule.round_budget is None:  # Its own points and shots are for the final round alone.
            shots = round(sum(SHARES.values()) * shots + rule.effort) * bool(survey)
        shots = min(shots, rule.round_budget or shots)
        power = "" if data.summary.settings.wants_energies else "²"
        note = (
            "Only a survey of the levels is planned yet. The cost of the whole run supposes a gap "
            f"of {assumed_gap(data.summary):.2g}. Its gates go as 1 / gap and its circuits as "
            f"1 / gap{power}, and max_time caps both."
        )
        return Outlook(0 if rule.adapts else shots, note)

    def expected_rounds(self, problem: Problem, backend: Backend, data: Data) -> tuple[Round, ...]:
        assert isinstance(problem, FittedProblem)
        is_survey = len(data.rounds) == 1 and cycles(data.rounds)
        return expected_rounds(problem, backend, data) if is_survey else data.rounds

    def stored_total(self, data: Data) -> float:
        return data.rule.effort


def _latest(data: Data) -> list[Round]:
    """The last cycle that has a finished final round, or else the last of all."""
    found = cycles(data.finished_rounds)
    return ([cycle for cycle in found if with_role(cycle, FINAL)] or found or [[]])[-1]


def _series(data: Data) -> MeasuredSeries:
    """The amplitudes that the result rests on."""
    cycle = _latest(data)
    finals = last_finals(cycle) if data.summary.settings.wants_energies else []
    return MeasuredSeries.of(data, finals or with_role(cycle, SURVEY, PILOT)[-1:])


def _sector_doubts(data: Data, result: FittedEstimate | LevelsEstimate) -> Iterator[str]:
    summary = data.summary
    if isinstance(result, FittedEstimate) and not summary.settings.level:
        low = result.energy.interval(SURELY)[0]
    else:
        series = _series(data)
        low = series.energies(np.eye(1, len(series.levels.found))).interval(SURELY)[0][0]
    return sector_doubts(summary.system, summary.promises.sector, low)


def _classical_doubts(data: Data, result: FittedEstimate | LevelsEstimate) -> Iterator[str]:
    check, settings = ClassicalCheck(data.summary.system), data.summary.settings
    if isinstance(result, FittedEstimate) and not settings.level:
        low, _ = result.energy.interval()
        yield from check.against_fit(low, result.overlap, result.blind_within, settings.gap)
        return
    series = _series(data)
    found, shift = series.levels.found, 2 * series.design.energy_shift
    ends = [
        (own.energy - own.resolution - shift, own.energy + own.resolution + shift) for own in found
    ]
    yield from check.against_fit(ends[0][0], found[0].overlap, found[0].resolution, settings.gap)
    yield from check.against_order([(a[1], b[0]) for a, b in itertools.pairwise(ends)])
