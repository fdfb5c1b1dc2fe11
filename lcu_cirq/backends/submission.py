"""A batch as Engine jobs: their names, what has been paid for, and what is still to buy."""

import functools
from collections.abc import Callable

import attrs
import cirq
import numpy as np

from lcu_cirq.backends.backend import Batch, count_outcomes, sweep_rows
from lcu_cirq.circuits.interference import KEY
from lcu_cirq.digest import digest
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.engine.job_runner import JobRunner
from lcu_cirq.engine.limits import JobSlice, TimedCircuit, split_job


def job_prefix(key: str) -> str:
    """How the id of every job of the batch with this key begins."""
    return f"lcu-{key[:24]}-"


@attrs.define
class Submission:
    """Gathers one batch's counts from its jobs, which follow one another through its sweep.

    Args:
        batch: Its `submitted` jobs are found again, whatever limits they were cut to.
        runner: Reaches the engine.
        readings: The batch's sweep without its gauges, which no state of the chip can change.
    """

    batch: Batch
    runner: JobRunner
    readings: cirq.Sweep
    counts: np.ndarray = attrs.field(init=False)
    _done: list[JobSlice] = attrs.field(init=False, factory=list)

    @counts.default
    def _no_counts(self) -> np.ndarray:
        return np.zeros(self.batch.request.counts_shape, dtype=np.int64)

    def fetch(self) -> bool:
        """Adds the jobs on record, waiting for any in the queue. True if they are the whole batch.

        It builds no circuit, so it works whatever the chip looks like today.
        """
        prefix, width = job_prefix(self.batch.key), len(self.batch.request.measured)
        ids = {job_id: n for job_id, n in self.batch.submitted.items() if job_id.startswith(prefix)}
        while not self._is_whole:
            for part, job_id in self._on_record(ids):
                rows = sweep_rows(self.readings, part.start, part.stop)
                if results := self.runner.fetch(job_id, rows, part.repetitions, {KEY: width}):
                    self._add(part, results)
                    break
            else:
                return False
        return True

    def buy(self, lowered: TimedCircuit, sweep: cirq.Sweep, model: DeviceModel) -> None:
        """Runs what `fetch` left, under the processor's config that `model` was read from."""
        split = functools.partial(
            split_job, lowered, limits=model.config.limits, symbols=len(sweep.keys)
        )
        for part in self._rest(split):
            is_all = part.stop - part.start == self.batch.request.points
            rows = sweep if is_all else sweep_rows(sweep, part.start, part.stop)
            record: Callable[[str], None] | None = None
            if self.batch.ledger is not None:
                record = functools.partial(_record, self.batch.ledger, len(rows) * part.repetitions)
            results = self.runner.run(
                self._name(part),
                lowered.circuit,
                rows,
                part.repetitions,
                target=model.target,
                on_submit=record,
                on_found=record,
            )
            self._add(part, results)

    @property
    def _wanted(self) -> int:
        return self.batch.repetitions or 0

    @property
    def _is_whole(self) -> bool:
        return self.batch.request.shots_in(self.counts)[-1] == self._wanted

    @property
    def _position(self) -> tuple[int, int]:
        """The first point that lacks shots, and how many it has."""
        return divmod(int(self.batch.request.shots_in(self.counts).sum()), self._wanted)

    def _name(self, part: JobSlice) -> str:
        # Stores hold these names, so they must stay as they are. The slice is in the name, so that
        # other limits never re-attach to another slice's job.
        return job_prefix(self.batch.key) + digest(len(self._done), *part)[:8]

    def _on_record(self, ids: dict[str, int]) -> list[tuple[JobSlice, str]]:
        """The ids that may come next. A job's shots give its slice, and its name confirms it."""
        start, _ = self._position
        parts = (
            JobSlice(start, start + max(shots // self._wanted, 1), min(shots, self._wanted))
            for shots in set(ids.values())
        )
        named = {self._name(part): part for part in parts}
        return [(named[name], i) for i in ids if (name := i.rpartition("-")[0]) in named]

    def _rest(self, split: Callable[[int, int], list[JobSlice]]) -> list[JobSlice]:
        points, (start, taken) = self.batch.request.points, self._position
        whole = split(points, self._wanted)
        if whole[: len(self._done)] == self._done:
            return whole[len(self._done) :]
        # The limits have changed: finish the point that was begun, and cut the others anew.
        begun = [(start, split(1, self._wanted - taken))] if taken else []
        start += len(begun)
        return [
            JobSlice(first + part.start, first + part.stop, part.repetitions)
            for first, parts in [*begun, (start, split(points - start, self._wanted))]
            for part in parts
        ]

    def _add(self, part: JobSlice, results: list[cirq.Result]) -> None:
        request, (start, stop, shots) = self.batch.request, part
        self.counts[start:stop] += count_outcomes(
            results, stop - start, shots, len(request.measured), request
        )
        self._done.append(part)


def _record(ledger: Callable[[str, int], None], shots: int, job_id: str) -> None:
    ledger(job_id, shots)
