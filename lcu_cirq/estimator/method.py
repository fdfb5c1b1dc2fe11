"""The seam between the loop of rounds and a way of solving a problem."""

from collections.abc import Sequence

import attrs

from lcu_cirq.backends.backend import Backend
from lcu_cirq.estimator.expected_error import Forecast, forecast
from lcu_cirq.estimator.products import with_second_order
from lcu_cirq.estimator.promise_checks import against_counts
from lcu_cirq.estimator.reweight import reweight
from lcu_cirq.estimator.stages import plan_round
from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.smooth import Quotients
from lcu_cirq.mitigation.reference import REFERENCE
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data


@attrs.frozen
class Outlook:
    """What is known of the rounds that follow those of a plan.

    Attributes:
        shots: What the whole run is sure to spend.
        note: The rounds that follow, in words.
    """

    shots: int = 0
    note: str = ""


class Method:
    """What to run next, and what the counts mean.

    This base is the paper's method: every round estimates the problem's own traces, and rounds are
    averaged by their shots. A subclass may first measure something else, and design its traces
    from that. A method holds no state, so a stored run goes on as if it had never stopped.
    """

    def top_up(self, rule: Rule, data: Data) -> list[Rule]:
        """The rules of the rounds that `rule` needs after those of `data`, whatever the counts."""
        return rule.top_up([planned.rule for planned in data.rounds])

    def next_rules(self, rule: Rule, data: Data) -> list[Rule]:
        """The rules of the rounds that the finished ones call for. None ends the run."""
        if not rule.adapts:
            return []
        done = [planned.rule for planned in data.finished_rounds]
        following = rule.next_round(done, attrs.evolve(self.estimate(data), cost=data.cost))
        return [] if following is None else [following]

    def plan_round(self, problem: Problem, rule: Rule, backend: Backend, past: Data) -> Round:
        """The round that follows those of `past`, with the shots of `rule`."""
        rounds = past.rounds
        left = past.rule.effort - sum(planned.rule.effort for planned in rounds)
        most = int(left) if past.rule.adapts else 0
        # What the counts so far can be reweighted to, they still can after a top-up.
        both = bool(rounds) and _has_complex_gain(rounds[0])
        return plan_round(problem, rule, backend, past.seed, len(rounds), most, both_parts=both)

    def estimate(self, data: Data) -> Estimate:
        """The value and its errors, from the finished rounds."""
        counts = WeighedCounts.by_effort(data, data.finished_rounds)
        summary = data.summary
        function = Quotients(summary.quotients, counts.totals, summary.offset, summary.products)
        result = counts.estimate(function, not summary.is_real)
        return with_second_order(result, counts) if summary.products else result

    def doubts(self, data: Data, result: Estimate) -> list[str]:
        """The warnings that the counts give rise to."""
        return against_counts(data, self.estimate)

    def reweight(self, data: Data, problem: Problem) -> Data:
        """The same counts as data for `problem`. Raises a ValueError if they cannot answer it."""
        return reweight(data, problem)

    def integral(self, data: Data) -> Data:
        """The rounds that measure the value itself, as the data of an ordinary problem."""
        return data

    def forecast(self, problem: Problem, rounds: Sequence[Round]) -> Forecast:
        """The standard error to expect of a run that begins with these rounds."""
        return forecast(problem, rounds)

    def outlook(self, data: Data) -> Outlook:
        """What will follow the rounds of `data`, as far as is known without their counts."""
        return Outlook()

    def expected_rounds(self, problem: Problem, backend: Backend, data: Data) -> tuple[Round, ...]:
        """The rounds of `data`, and those that are likely to follow. Only their cost is used."""
        return data.rounds

    def stored_total(self, data: Data) -> float:
        """The shots that a stored run set out to spend."""
        return sum(planned.rule.effort for planned in data.rounds)


def _has_complex_gain(planned: Round) -> bool:
    """Whether it is mitigated without gauge sets, and so reads both parts at every node."""
    return any(r.calibrates == REFERENCE and r.readings is None for r in planned.requests)
