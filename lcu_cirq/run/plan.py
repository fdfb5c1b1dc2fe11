"""The plan: everything that a run will do, before anything is spent."""

import contextlib
import functools
import warnings
from collections.abc import Mapping, Sequence

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.backends.backend import Backend, Batch
from lcu_cirq.backends.sampler_backend import SamplerBackend
from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.estimator.conditioning import conditioning
from lcu_cirq.estimator.expected_error import Forecast
from lcu_cirq.estimator.method import Method, Outlook
from lcu_cirq.estimator.promise_checks import examine, summarise
from lcu_cirq.integrator.allocation import TooFewShots
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.display import Tabular
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Round
from lcu_cirq.run.footprint import footprint, in_words
from lcu_cirq.run.garbage import rare_collections
from lcu_cirq.run.methods import method_for
from lcu_cirq.simulator.resources import Footprint
from lcu_cirq.store.data import Data, Summary

_UNFOLDED = (
    "The shots allowed leave no room to extrapolate to zero noise, so the device's bias is not "
    "measured. Allow more shots."
)


@attrs.frozen(eq=False, repr=False, slots=False)
class Plan(Tabular):
    """The rounds that are known so far. A rule with a tolerance adds more as results arrive.

    Attributes:
        problem: What is asked.
        rule: Where to sample, with its defaults filled in.
        backend: What runs it.
        seed: The seed that reproduces the run, drawn at random if none was given.
        seed_was_given: If not, a store that holds this job already lends its own seed.
        rounds: The nodes, sweeps and shots of each round.
        shots_were_given: If not, the shot budget set them, and a store lends its own total.

    Examples:
        >>> import lcu_cirq as lcu
        >>> planned = lcu.plan(lcu.amplitude(lcu.heisenberg(4), state="0101", time=0.2))
        >>> sum(len(batch.sweep) * batch.repetitions for batch in planned.batches)
        1000000
    """

    problem: Problem
    rule: Rule
    backend: Backend
    seed: int
    seed_was_given: bool = True
    rounds: tuple[Round, ...] = ()
    shots_were_given: bool = True

    @functools.cached_property
    def batches(self) -> tuple[Batch, ...]:
        return self._batches_of(self.rounds)

    def _batches_of(self, rounds: Sequence[Round]) -> tuple[Batch, ...]:
        return tuple(
            Batch(self.backend, self.problem.system, request, key)
            for planned in rounds
            for request, key in zip(planned.requests, planned.keys, strict=True)
        )

    @property
    def cost(self) -> Cost:
        """The cost of the rounds that are planned so far."""
        return Cost.total(cost for planned in self.rounds for cost in planned.costs)

    @property
    def expected_cost(self) -> Cost:
        """The cost of the whole run. For a fitted filter it rests on a guess at the gap."""
        return Cost.total(cost for planned in self._expected_rounds for cost in planned.costs)

    @functools.cached_property
    @rare_collections()
    def _expected_rounds(self) -> tuple[Round, ...]:
        unfolded = self.backend.unfolded()
        for backend in [self.backend] if unfolded is self.backend else [self.backend, unfolded]:
            # A guess that the backend refuses says nothing of the real rounds.
            with contextlib.suppress(ValueError):
                return self.method.expected_rounds(self.problem, backend, self.with_counts({}))
        return self.rounds

    @property
    def summary(self) -> Summary:
        return summarise(self.problem)

    @property
    def method(self) -> Method:
        return method_for(self.problem.settings)

    def with_counts(self, counts: Mapping[str, np.ndarray]) -> Data:
        """The data that these rounds make with the counts that have arrived."""
        return Data(self.summary, self.rule, self.seed, self.rounds, counts)

    @property
    def outlook(self) -> Outlook:
        return self.method.outlook(self.with_counts({}))

    @rare_collections()
    def extended(
        self, rules: Sequence[Rule], counts: Mapping[str, np.ndarray] | None = None
    ) -> "Plan":
        """This plan with one more round for each rule. Refuses to pass the shot budget.

        If the shots allow it no other way, a device does without its second noise level.
        """
        try:
            return self._extended(rules, counts or {}, self.backend)
        except TooFewShots:
            unfolded = self.backend.unfolded()
            if unfolded is self.backend:
                raise
        return self._extended(rules, counts or {}, unfolded)

    def _extended(
        self, rules: Sequence[Rule], counts: Mapping[str, np.ndarray], backend: Backend
    ) -> "Plan":
        longer, doubts = self, () if backend is self.backend else (_UNFOLDED,)
        for rule in rules:
            new = self.method.plan_round(self.problem, rule, backend, longer.with_counts(counts))
            new = attrs.evolve(new, doubts=new.doubts + doubts)
            longer = attrs.evolve(longer, rounds=(*longer.rounds, new))
        budget = self.backend.shot_budget
        if budget is not None and (needed := max(longer.cost.shots, longer.outlook.shots)) > budget:
            raise TooFewShots(
                f"The run needs {needed:,} shots and the shot budget is {budget:,}. "
                "Ask for fewer shots, or raise the budget."
            )
        return longer

    @functools.cached_property
    def _forecast(self) -> Forecast:
        return self.method.forecast(self.problem, self.rounds)

    @property
    def expected_stderr(self) -> float | None:
        """The largest standard error to expect, within a factor of two.

        It is None where that cannot be known beforehand, and the printed plan then says why.
        """
        return self._forecast.stderr

    @functools.cached_property
    def simulation(self) -> Footprint | None:
        """The `seconds` and bytes of `memory` that the whole run is expected to take here.

        They include planning and integrating, and are good to a factor of about three. It is None
        unless a `SweepSimulator`, an `MPSSampler` or a noiseless qsim runs the circuits.
        """
        return footprint(self._batches_of(self._expected_rounds))

    @property
    def warnings(self) -> list[str]:
        found = list(dict.fromkeys(text for planned in self.rounds for text in planned.warnings))
        if self.problem.expected_denominator is not None and not self.rule.adapts:
            found += self._forecast.warnings
        return [*examine(self.problem).doubts, *found]

    def rows(self) -> list[tuple[str, str]]:
        first = self.rounds[0]
        nodes = " + ".join(f"{len(part.times):,}" for part in first.nodes)
        is_ratio = bool(self.problem.denominator and first.nodes[1:])
        rows = [
            ("problem", f"{self.problem.name}, {self.problem.system.size} qubits"),
            ("rule", repr(self.rule)),
            ("nodes", nodes + " (numerator + denominator)" * is_ratio),
            ("method", first.method),
            *self.expected_cost.rows(),
        ]
        if self.simulation is not None:
            rows.append(("simulation", in_words(self.simulation)))
        rows.append(("expected error", str(self._forecast)))
        rows += conditioning(self.problem, first)
        rows += [("rests on", text) for text in examine(self.problem).stated]
        if self._expected_rounds != self.rounds:
            cost = self.cost
            rows.append(("planned so far", f"{cost.circuits:,} circuits, {cost.shots:,} shots"))
            rows.append(("note", self.outlook.note))
        elif self.outlook.note:
            rows.append(("note", "These figures are of the first round alone. More follow."))
        if self.rule.adapts:
            cap = f"{self.rule.round_budget:,}"
            rows.append(("note", f"More rounds follow, to the tolerance or to {cap} shots."))
        notes = (*self.warnings, *first.remarks)
        return [*rows, ("seed", str(self.seed)), *(("note", note) for note in notes)]


def plan(
    problem: Problem,
    rule: Rule | None = None,
    backend: Backend | cirq.Sampler | None = None,
    seed: int | None = None,
) -> Plan:
    """Chooses nodes, circuits and shots, and runs nothing.

    Args:
        problem: What is asked, from a function such as `ground_state_property` or `trace`.
        rule: Where to sample; by default `Auto()`, with a million shots.
        backend: What runs it: a backend or a `cirq.Sampler`; by default circuits on a
            `SweepSimulator`.
        seed: Reproduces the nodes and, on a simulator, the shots.

    Returns:
        The plan, for `collect`. Print it, or read its `.cost`, `.expected_stderr` and `.batches`.

    Raises:
        ValueError: If the backend cannot run the job, or its shot budget is too small.

    Warns:
        AccuracyWarning: If the inputs break a promise, or the result is likely to be poor.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude(lcu.heisenberg(4), state="0101", time=[0.1, 0.2])
        >>> lcu.plan(problem, lcu.Auto(total_shots=50_000)).cost.shots
        50000
    """
    return first_rounds(draft(problem, rule, backend, seed))


def first_rounds(empty: Plan) -> Plan:
    """A draft with the rounds that are known before any result, and with its warnings raised."""
    planned = empty.extended(empty.method.top_up(empty.rule, empty.with_counts({})))
    for text in planned.warnings:
        warnings.warn(text, AccuracyWarning, stacklevel=3)
    return planned


def draft(
    problem: Problem, rule: Rule | None, backend: Backend | cirq.Sampler | None, seed: int | None
) -> Plan:
    """The job, checked and with its defaults, but with no rounds. No processor is consulted."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must come from a function such as lcu.amplitude(…), not {problem!r:.80}."
        )
    rule = Auto() if rule is None else rule
    if not isinstance(rule, Rule):
        hint = " Pass a backend as backend=." * isinstance(rule, Backend | cirq.Sampler)
        raise ValueError(
            "rule must be one such as lcu.Auto() or lcu.Sobol(points, shots), "
            f"not {rule!r:.80}.{hint}"
        )
    if not isinstance(backend, Backend):
        backend = SamplerBackend(backend)
    shots_were_given = True
    if isinstance(rule, Auto) and rule.total_shots is None and backend.shot_budget is not None:
        shots_were_given = False
        rule = attrs.evolve(rule, total_shots=min(rule.round_budget, backend.shot_budget))
    used = backend.fresh_seed() if seed is None else checks.whole_number("seed", seed, 0, 2**128)
    return Plan(problem, rule, backend, used, seed is not None, (), shots_were_given)
