"""Runs a plan's batches, resuming from a store if there is one."""

import contextlib
from concurrent.futures import Executor
from os import PathLike

import attrs
import numpy as np

from lcu_cirq.backends.backend import Batch
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.run.data import Data, Outline
from lcu_cirq.run.dispatch import Dispatcher, check_executor
from lcu_cirq.run.integrate import combine
from lcu_cirq.run.ledger import Ledger
from lcu_cirq.run.plan import Plan
from lcu_cirq.run.progress import Progress
from lcu_cirq.run.validation import checked_counts
from lcu_cirq.store.database import StoreError
from lcu_cirq.store.store import Store


def collect(
    plan: Plan,
    *,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Data:
    """Runs the plan's batches, and any further rounds that its rule asks for.

    Args:
        store: A SQLite file that keeps each batch as it arrives. If it holds this job already,
            only what is missing is run; if it holds another, that is a `StoreError`.
        executor: Spreads the batches over threads, processes or a cluster.
        progress: Whether to show a bar on standard error; by default, for long work.
    """
    if not isinstance(plan, Plan):
        raise ValueError(f"plan must come from lcu.plan(problem, …), not {plan!r:.80}.")
    check_executor(executor, plan.backend)
    bars = Progress(progress)
    with contextlib.nullcontext() if store is None else Store.open(store, plan) as opened:
        ledger = Ledger(plan.backend.shot_budget, opened)
        with contextlib.closing(ledger):
            return _Run(plan, opened, Dispatcher(plan.backend, executor, ledger), bars).finish()


@attrs.define
class _Run:
    plan: Plan
    store: Store | None
    dispatcher: Dispatcher
    progress: Progress
    counts: dict[str, np.ndarray] = attrs.field(factory=dict)

    @property
    def data(self) -> Data:
        plan = self.plan
        return Data(Outline.of(plan.problem), plan.rule, plan.seed, plan.rounds, self.counts)

    def finish(self) -> Data:
        more: list[Rule] = []
        if self.store is not None and self.store.held is not None:
            held = self.store.held.data
            self.plan = attrs.evolve(self.plan, seed=held.seed, rounds=held.rounds)
            self.counts = dict(held.counts)
            if not self._wants_unfinished_rounds(held.rule):
                return self.data
            more = self.plan.rule.top_up(self.plan.done)
        while True:
            if more:
                self.plan = self.plan.extended(more)
            self._run_missing()
            if not (more := self._next_rounds()):
                return self.data

    def _next_rounds(self) -> list[Rule]:
        """What the rule asks for after the finished rounds."""
        rule, data = self.plan.rule, self.data
        done = [planned.rule for planned in data.finished_rounds]
        if not (rule.adapts and done):
            return []
        following = rule.next_round(done, combine(data))
        return [] if following is None else [following]

    def _wants_unfinished_rounds(self, stored_rule: Rule) -> bool:
        """False if the finished rounds satisfy the rule. Raises if it cannot afford the rest."""
        rule, finished = self.plan.rule, self.data.finished_rounds
        pending = sum(r.rule.effort for r in self.plan.rounds if r not in finished)
        if not pending or rule == stored_rule:
            return True
        wanted = rule.top_up([planned.rule for planned in finished]) or self._next_rounds()
        if not wanted:
            return False
        allowed = sum(following.effort for following in wanted)
        if rule.adapts:
            allowed = rule.effort - sum(planned.rule.effort for planned in finished)
        if pending > allowed:
            raise StoreError(
                f"The store holds an unfinished run of {stored_rule!r}, and finishing it would "
                f"spend more than {rule!r} allows. Run it with that budget, or use a new store."
            )
        return True

    def _run_missing(self) -> None:
        missing = {b.key: b for b in self.plan.batches if b.key not in self.counts}
        if missing and self.store is not None:
            self.store.add_plan(self.plan)
            self.store.check_room(list(missing.values()))
        # One round after another, so that each gives its estimate as early as it can.
        for number, planned in enumerate(self.plan.rounds):
            if batches := [missing[key] for key in planned.keys if key in missing]:
                self._run_round(number, batches)

    def _run_round(self, number: int, batches: list[Batch]) -> None:
        total = sum(request.points for request in self.plan.rounds[number].requests)
        done = total - sum(batch.request.points for batch in batches)

        def keep(batch: Batch, result: np.ndarray) -> None:
            if batch.key in self.counts:
                return
            try:
                counts = checked_counts(batch.request, result)
            except ValueError as error:
                raise RuntimeError(
                    f"{type(batch.backend).__name__} gave {error} for {batch!r}, which was not "
                    "accepted. Check the sampler or the backend."
                ) from None
            if self.store is not None:
                self.store.add_counts(batch, counts)
            self.counts[batch.key] = counts
            bar.update(batch.request.points)

        with self.progress.bar(number, done, total) as bar:
            self.dispatcher.run(batches, keep, tick=lambda: bar.update(0))
