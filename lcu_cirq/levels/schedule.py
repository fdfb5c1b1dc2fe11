"""Which round comes next, and with how many shots.

A survey looks at the whole range that H's terms allow. Pilots then measure the levels again, each
longer than the last until the wanted ones are resolved. A filter's first round is a trial: if its
counts show a faint level inside the gap, a deeper filter takes its place.
"""

import functools
import math
from collections.abc import Sequence

import attrs

from lcu_cirq.integrator.auto import DEFAULT_SHOTS, Auto
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import FixedRule, Rule
from lcu_cirq.levels.plateau import below_faint
from lcu_cirq.levels.series import MeasuredSeries
from lcu_cirq.rounds.designs import FINAL, PILOT, SURVEY, FilterDesign, SeriesDesign
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

# With one pilot the final rounds keep 84% of the shots, which widens their interval by 9%.
SHARES = {SURVEY: 0.04, PILOT: 0.12}
MOST_PILOTS = 3
# Two levels are resolved when they turn once against each other. A pilot aims at two turns, and
# is accepted from one and a half.
AIMED_ANGLE, _ACCEPTED_ANGLE = 4 * math.pi, 3 * math.pi
# A rule with few points still gets pilots in which a level of weight 0.05 shows.
_LEAST_BASIS = 200_000
# A half-width is about this / (overlap · √shots), for an operator of norm one.
_WIDTH_OF_A_SHOT = 3
# A budget that is raised by this many times what was spent gets a sharper filter. Leaving the old
# counts out then widens the interval by at most 15%.
_FRESH_START = 3
# A trial with a quarter of the shots shows a faint level half as clearly as all of them would.
_TRIAL_SHARE = 0.25
_MOST_FILTERS = 3


def cycles(rounds: Sequence[Round]) -> list[list[Round]]:
    """The rounds from each survey to the next."""
    found: list[list[Round]] = []
    for planned in rounds:
        if isinstance(planned.design, SeriesDesign | FilterDesign):
            found += [[]] * (planned.design.role == SURVEY)
            found[-1] = [*found[-1], planned]
    return found


def with_role(rounds: Sequence[Round], *roles: str) -> list[Round]:
    return [planned for planned in rounds if planned.design.role in roles]


def last_finals(cycle: Sequence[Round]) -> list[Round]:
    """The final rounds that have the last one's design."""
    finals = with_role(cycle, FINAL)
    return [planned for planned in finals if _edge(planned) == _edge(finals[-1])]


def _edge(planned: Round) -> float | None:
    return getattr(planned.design, "edge", None)


@attrs.frozen(eq=False, slots=False)
class Schedule:
    """A run's rounds so far, and the `rule` that it is to satisfy."""

    rule: Rule
    data: Data

    @property
    def cycle(self) -> list[Round]:
        """The rounds that the next one builds on. There are none if it is a survey."""
        cycle = (cycles(self.data.rounds) or [[]])[-1]
        is_raised = _FRESH_START * self._spent(self.data.rounds) <= self._left < math.inf
        return [] if with_role(cycle, FINAL) and is_raised and not self.rule.adapts else cycle

    @functools.cached_property
    def series(self) -> MeasuredSeries:
        """The last survey or pilot."""
        return MeasuredSeries.of(self.data, with_role(self.cycle, SURVEY, PILOT)[-1:])

    @property
    def role(self) -> str:
        """That of the next round."""
        if not (cycle := self.cycle):
            return SURVEY
        last = cycle[-1].design
        if last.role != PILOT:
            return PILOT if last.role == SURVEY else FINAL
        series = self.series
        is_resolved = series.levels.gaps.min() * series.longest >= _ACCEPTED_ANGLE
        return FINAL if is_resolved or last.limit or len(cycle) > MOST_PILOTS else PILOT

    @property
    def continued(self) -> list[Round]:
        """The final rounds whose design the next one keeps."""
        return last_finals(self.cycle) if self._faint_level is None else []

    @property
    def edge(self) -> float:
        """The energy from which a new filter has to remove levels that do not show."""
        return self.series.edge if self._faint_level is None else self._faint_level

    @property
    def shots(self) -> float:
        """The total that the survey and the pilots take their shares of; infinite for none."""
        rule = self.rule
        if isinstance(rule, FixedRule):
            return math.inf if rule.shots is None else max(rule.effort, _LEAST_BASIS)
        left = self._left + self._spent(self.cycle)
        if not isinstance(rule, Auto) or rule.tolerance is None:
            return left
        settings = self.data.summary.settings
        overlap = self.series.levels.found[-1].overlap if self.cycle else 1.0
        needed = (_WIDTH_OF_A_SHOT * settings.size / overlap / rule.tolerance) ** 2
        return min(left, max(needed, DEFAULT_SHOTS))

    def next_rules(self, so_far: Estimate | None) -> list[Rule]:
        """The rules of the next rounds. Only a rule that adapts needs the estimate `so_far`."""
        rule, role = self.rule, self.role
        if self._left < 1:
            return []
        if role != FINAL:
            if self.shots == math.inf:
                return [rule]  # Listed times take none of its points.
            shots = min(math.ceil(SHARES[role] * self.shots), self._left)
            return [Auto(total_shots=int(shots))]
        finals = self.continued
        if not finals and self._may_deepen and isinstance(rule, Auto) and not rule.adapts:
            return [
                Auto(total_shots=math.ceil(_TRIAL_SHARE * self._left), max_points=rule.max_points)
            ]
        if isinstance(rule, Auto):
            rule = attrs.evolve(rule, total_shots=int(self._left + self._spent(finals)))
        done = [planned.rule for planned in finals]
        if (known := rule.top_up(done)) or so_far is None:
            return list(known)
        following = rule.next_round(done, so_far)
        return [] if following is None else [following]

    def without_trial(self, rule: Rule) -> Rule:
        """The rule of a filter's first round, with all the shots that a trial would have left."""
        if isinstance(rule, Auto) and not self.rule.adapts:
            return attrs.evolve(rule, total_shots=int(self._left))
        return rule

    @property
    def most_shots(self) -> int:
        """The shots up to which a round may grow, so that each of its circuits gets some."""
        return int(self._left) if self.rule.adapts else 0

    @property
    def _may_deepen(self) -> bool:
        """Whether a filter could yet be replaced.

        A trial runs each circuit twice, so there is none where the circuits are many or costly.
        """
        settings, finals = self.data.summary.settings, with_role(self.cycle, FINAL)
        is_average = not (settings.is_response or settings.wants_energies)
        is_cheap = is_average and not self.series.design.whole_powers
        return is_cheap and len({*map(_edge, finals)}) < _MOST_FILTERS

    @functools.cached_property
    def _faint_level(self) -> float | None:
        """An energy below the faint level that the last filter's counts show, if they show one."""
        finals = last_finals(self.cycle)
        if not (finals and self._may_deepen and self._spent(finals) <= self._left < math.inf):
            return None
        return below_faint(self.data, self.series, finals)

    @property
    def _left(self) -> float:
        budget = self.rule.round_budget
        return math.inf if budget is None else budget - self._spent(self.data.rounds)

    @staticmethod
    def _spent(rounds: Sequence[Round]) -> float:
        return sum(planned.rule.effort for planned in rounds)
