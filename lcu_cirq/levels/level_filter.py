"""The method of a problem whose filter is fitted to the counts."""

import itertools
from collections.abc import Sequence

from lcu_cirq.backends.backend import Backend
from lcu_cirq.estimator.expected_error import Forecast
from lcu_cirq.estimator.method import Method, Outlook
from lcu_cirq.exact.look import Look
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.levels.fitted_estimate import FittedEstimate, fitted_estimate
from lcu_cirq.levels.fitted_rounds import Staged, later_rounds, paced, plan_fitted_round
from lcu_cirq.problems.fitted import FittedProblem
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data


class LevelFilter(Method):
    def top_up(self, rule: Rule, rounds: Sequence[Round]) -> list[Rule]:
        return super().top_up(paced(rule, False), rounds)

    def next_rules(self, rule: Rule, data: Data) -> list[Rule]:
        return super().next_rules(self._paced(rule, data), data)

    def plan_round(self, problem: Problem, rule: Rule, backend: Backend, past: Data) -> Round:
        assert isinstance(problem, FittedProblem)
        assert isinstance(rule, Auto)
        return plan_fitted_round(problem, rule, backend, past)

    def estimate(self, data: Data) -> Estimate:
        return fitted_estimate(data)

    def doubts(self, data: Data, result: Estimate) -> list[str]:
        assert isinstance(result, FittedEstimate)
        if result.doubts:
            return list(result.doubts)
        (low, _), gap = result.energy.interval(), data.summary.settings.gap
        found = Look(data.summary.system).against_fit(low, result.overlap, result.resolution, gap)
        return list(itertools.islice(found, 1))

    def reweight(self, data: Data, problem: Problem) -> Data:
        raise ValueError(
            "A fitted filter cannot be reweighted. Run the new problem, with every value "
            "that you need in one array."
        )

    def integral(self, data: Data) -> Data:
        raise ValueError("A fitted filter has no fixed integrand. Use plot_convergence(result).")

    def forecast(self, problem: Problem, rounds: Sequence[Round]) -> Forecast:
        return Forecast(reason="it depends on the state's overlap, which the first round finds")

    def outlook(self, data: Data) -> Outlook:
        run = self._paced(data.rule, data)
        note = later_rounds(data.rounds[0], run.fitting_shots, run.is_response)
        return Outlook(run.fitting_shots, note * (len(data.rounds) == 1))

    def stored_total(self, data: Data) -> float:
        return data.rule.effort

    def _paced(self, rule: Rule, data: Data) -> Staged:
        return paced(rule, data.summary.settings.is_response)
