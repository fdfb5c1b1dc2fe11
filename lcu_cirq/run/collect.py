"""Runs a plan's batches, resuming from a store if there is one."""

import contextlib
import functools
from concurrent.futures import Executor
from os import PathLike

import attrs
import cirq
import numpy as np

from lcu_cirq.backends.backend import Backend, Batch
from lcu_cirq.backends.device_backend import DeviceBackend
from lcu_cirq.engine.job_runner import JobFailed
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.mitigation.readout import READOUT
from lcu_cirq.problems.problem import Problem
from lcu_cirq.progress import Progress, say
from lcu_cirq.rounds.truncated import TruncatedCounts
from lcu_cirq.run.default_store import default_store, is_known
from lcu_cirq.run.dispatch import Dispatcher, check_executor
from lcu_cirq.run.footprint import LONG_SECONDS, extending, footprint, in_words
from lcu_cirq.run.garbage import rare_collections
from lcu_cirq.run.ledger import Ledger
from lcu_cirq.run.moved_round import relocated
from lcu_cirq.run.plan import Plan, draft, first_rounds
from lcu_cirq.run.stored_state import stored_summary, with_state_of
from lcu_cirq.store.data import Data
from lcu_cirq.store.database import StoreError
from lcu_cirq.store.identity import differences
from lcu_cirq.store.store import Store, read
from lcu_cirq.store.validation import checked_counts

_LATER_WORK = 10  # Only decides when a user is told to expect a wait.


def collect(
    plan: Plan,
    *,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Data:
    """Runs the plan's batches, and any further rounds that its rule asks for.

    Args:
        plan: From `plan`.
        store: A SQLite file that keeps each batch as it arrives. If it holds this job already, only
            what is missing is run; if it holds another, that is a `StoreError`. A real processor
            gets one by default, in `$LCU_CIRQ_STORES` or `~/.lcu_cirq/stores`.
        executor: Spreads the batches over threads, processes or a cluster.
        progress: Whether to show a bar on standard error; by default, for long work.

    Returns:
        The counts, for `integrate`, `to_dataframe` or `export`.

    Raises:
        ValueError: If the backend cannot run the plan, or the executor does not suit it.
        StoreError: If the store holds another job, or cannot be written.

    Examples:
        >>> import lcu_cirq as lcu
        >>> planned = lcu.plan(lcu.amplitude("Z0", state="0", time=1), backend=lcu.ExactBackend())
        >>> lcu.collect(planned)
        <Data: amplitude, 1,000,000 shots>
    """
    if not isinstance(plan, Plan):
        raise ValueError(f"plan must come from lcu.plan(problem, …), not {plan!r:.80}.")
    check_executor(executor, plan.backend)
    if isinstance(plan.backend, DeviceBackend):
        plan.backend.check_runnable(plan.cost, plan.rounds)
    bars = Progress(progress)
    accepts = None
    if store is None and (store := default_store(plan)):
        accepts = functools.partial(is_known, plan.backend)  # type: ignore[arg-type]
    plan = _with_stored_state(plan, store)
    with contextlib.nullcontext() if store is None else Store.open(store, plan, accepts) as opened:
        if accepts and opened and opened.held:
            say(f"Resuming this job from {store}. For an independent run, give another seed.")
        ledger = Ledger(plan.backend.shot_budget, opened)
        with contextlib.closing(ledger), rare_collections():
            return _Run(plan, opened, Dispatcher(plan.backend, executor, ledger), bars).finish()


def plan_or_resume(
    problem: Problem,
    rule: Rule | None,
    backend: Backend | cirq.Sampler | None,
    seed: int | None,
    store: str | PathLike[str] | None,
) -> Plan:
    """Today's plan, or the stored one if the processor could not start this job today."""
    empty = draft(problem, rule, backend, seed)
    try:
        return first_rounds(empty)
    except ValueError:
        device = _on_engine(empty)
        path = (store or default_store(empty)) if device else None
        empty = _with_stored_state(empty, path)
        with contextlib.suppress(StoreError):
            held = read(path) if path else None
            is_same = held and not differences(held.data, held.identity, empty)
            if device and held and is_same and (store or is_known(device, held)):
                return attrs.evolve(empty, seed=held.data.seed, rounds=held.data.rounds)
        raise


def _with_stored_state(plan: Plan, path: str | PathLike[str] | None) -> Plan:
    """The store's rounds replace the plan's, so those need not be planned again."""
    summary = stored_summary(plan.problem.system, path)
    return attrs.evolve(plan, problem=with_state_of(plan.problem, summary)) if summary else plan


def _on_engine(plan: Plan) -> DeviceBackend | None:
    """The plan's backend, if its jobs outlive this process."""
    backend = plan.backend
    return backend if isinstance(backend, DeviceBackend) and backend.jobs_in_flight else None


def _calibrations_first(batches: list[Batch]) -> list[Batch]:
    """Puts each reading after its calibrations, so that it stays of use if its qubits are lost."""
    recipes = {
        recipe: n for n, recipe in enumerate(dict.fromkeys(b.request.recipe for b in batches))
    }

    def turn(batch: Batch) -> tuple[bool, int, bool]:
        request = batch.request
        return request.calibrates != READOUT, recipes[request.recipe], request.calibrates is None

    return sorted(batches, key=turn)


@attrs.define
class _Run:
    plan: Plan
    store: Store | None
    dispatcher: Dispatcher
    progress: Progress
    counts: dict[str, np.ndarray] = attrs.field(factory=dict)
    truncated: dict[str, TruncatedCounts] = attrs.field(factory=dict)

    @property
    def data(self) -> Data:
        return attrs.evolve(self.plan.with_counts(self.counts), truncated=self.truncated)

    def finish(self) -> Data:
        more: list[Rule] = []
        if self.store is not None and self.store.held is not None:
            held = self.store.held.data
            self.plan = attrs.evolve(self.plan, seed=held.seed, rounds=held.rounds)
            self.counts, self.truncated = dict(held.counts), dict(held.truncated)
            self._keep_stored_total(held)
            self._fetch_paid()
            if not self._wants_unfinished_rounds(held.rule):
                return self.data
            more = self.plan.method.top_up(self.plan.rule, self.data)
        while True:
            if more:
                self.plan = self.plan.extended(more, self.counts)
            self._run_missing()
            if not (more := self._next_rounds()):
                return self.data

    def _keep_stored_total(self, held: Data) -> None:
        """A budget that was raised to make up for failed jobs must not enlarge the run."""
        rule = self.plan.rule
        if isinstance(rule, Auto) and not (self.plan.shots_were_given or rule.adapts):
            total = int(min(self.plan.method.stored_total(held), rule.round_budget))
            self.plan = attrs.evolve(self.plan, rule=attrs.evolve(rule, total_shots=total))

    def _fetch_paid(self) -> None:
        """Collects the jobs on record, before anything can depend on today's chip."""
        if device := _on_engine(self.plan):
            self.plan = attrs.evolve(self.plan, backend=device.refreshed())
            submitted = self.dispatcher.ledger.submitted
            for batch in self._missing():
                if (counts := device.fetch(attrs.evolve(batch, submitted=submitted))) is not None:
                    self._keep(batch, counts)

    def _relocate(self) -> bool:
        """Moves what today's chip cannot run. False if there is no such thing."""
        rounds, finished = list(self.plan.rounds), self.data.finished_rounds
        has_moved = False
        for number, planned in enumerate(rounds):
            if planned in finished or not _on_engine(self.plan):
                continue
            if moved := relocated(self.plan, number, self.counts, self.dispatcher.ledger.submitted):
                if self.store is not None:
                    self.store.add_move(number, moved)
                for key in set(planned.keys) - set(moved.keys):
                    self.counts.pop(key, None)
                rounds[number], has_moved = moved, True
                self.plan = attrs.evolve(self.plan, rounds=tuple(rounds))
                say(moved.remarks[-1])
        return has_moved

    def _next_rounds(self) -> list[Rule]:
        """What the rule asks for after the finished rounds."""
        rule, data = self.plan.rule, self.data
        if not data.finished_rounds:
            return []
        if isinstance(rule, Auto) and (budget := self.plan.backend.shot_budget) is not None:
            # Failed jobs have taken some of the budget, so a round must not count on all of it.
            wasted = max(sum(self.dispatcher.ledger.submitted.values()) - data.cost.shots, 0)
            if self.plan.rounds == data.finished_rounds:
                rule = attrs.evolve(
                    rule, total_shots=max(min(rule.round_budget, budget - wasted), 1)
                )
        return self.plan.method.next_rules(rule, data)

    def _wants_unfinished_rounds(self, stored_rule: Rule) -> bool:
        """False if the finished rounds satisfy the rule. Raises if it cannot afford the rest."""
        rule, finished = self.plan.rule, self.data.finished_rounds
        pending = sum(r.rule.effort for r in self.plan.rounds if r not in finished)
        if not pending or self.plan.rule == stored_rule:
            return True
        known = self.plan.method.top_up(rule, attrs.evolve(self.data, rounds=finished))
        wanted = known or self._next_rounds()
        if not wanted:
            return False
        allowed = sum(following.effort for following in wanted)
        if rule.adapts or not known:
            allowed = rule.effort - sum(planned.rule.effort for planned in finished)
        if pending > allowed:
            raise StoreError(
                f"The store holds an unfinished run of {stored_rule!r}, and finishing it would "
                f"spend more than {rule!r} allows. Run it with that budget, or use a new store."
            )
        return True

    def _missing(self) -> list[Batch]:
        return [batch for batch in self.plan.batches if batch.key not in self.counts]

    def _announce(self) -> None:
        has_later = bool(self.plan.outlook.note)
        # Rounds that are not planned yet may take far longer than those that are.
        least = LONG_SECONDS / (_LATER_WORK if has_later else 1)
        needs = footprint(self._missing(), least)
        if needs is not None and needs.seconds >= least:
            alone = " without workers" if self.dispatcher.executor else ""
            took = f"Simulating the circuits planned so far will take {in_words(needs)}{alone}."
            say(took + " Longer rounds follow." * has_later)

    def _run_missing(self) -> None:
        if (missing := self._missing()) and self.store is not None:
            self.store.add_plan(self.plan)
            self.store.check_room(missing)
            if self.store.held is not None:
                self._relocate()
        self._announce()
        # One round after another, so that each gives its estimate as early as it can.
        for number in range(len(self.plan.rounds)):
            while self.plan.rounds[number] not in self.data.finished_rounds:
                try:
                    self._run_round(number)
                except JobFailed:
                    # Its qubits may have gone since the calibration was read.
                    self._fetch_paid()
                    if not self._relocate():
                        raise
                    self.dispatcher.ledger.reopen()

    def _run_round(self, number: int) -> None:
        planned = self.plan.rounds[number]
        keys = set(planned.keys)
        batches = [batch for batch in self._missing() if batch.key in keys]
        batches = (_calibrations_first if _on_engine(self.plan) else extending)(batches)
        total = sum(request.points for request in planned.requests)
        done = total - sum(batch.request.points for batch in batches)

        def keep(batch: Batch, result: np.ndarray | TruncatedCounts) -> None:
            if batch.key not in self.counts:
                self._keep(batch, result)
                bar.update(batch.request.points)

        with self.progress.bar(number, done, total) as bar:
            self.dispatcher.run(batches, keep, tick=lambda: bar.update(0))

    def _keep(self, batch: Batch, result: np.ndarray | TruncatedCounts) -> None:
        cut = result if isinstance(result, TruncatedCounts) else None
        try:
            counts = checked_counts(batch.request, cut.counts if cut else result)
        except ValueError as error:
            raise RuntimeError(
                f"{type(batch.backend).__name__} gave {error} for {batch!r}, which was not "
                "accepted. Check the sampler or the backend."
            ) from None
        if self.store is not None:
            self.store.add_counts(batch, counts, cut)
        if cut is not None:
            self.truncated[batch.key] = cut
        self.counts[batch.key] = counts
