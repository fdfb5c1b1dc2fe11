"""The account of a run's engine jobs, kept before any is submitted."""

import threading

from lcu_cirq.store.store import Store


class Ledger:
    """Counts the shots of each job id once, from any thread, and holds the run to its budget."""

    def __init__(self, budget: int | None, store: Store | None) -> None:
        self._budget, self._store = budget, store
        self._shots = dict(store.held.submissions) if store and store.held else {}
        self._total = sum(self._shots.values())
        self._guard = threading.Lock()
        self._is_closed = False

    def __call__(self, job_id: str, shots: int) -> None:
        """Returns once the job is on record. Raises if it must not be submitted."""
        with self._guard:
            if self._is_closed:
                raise RuntimeError(f"The run has stopped, so job {job_id} was not submitted.")
            if job_id in self._shots:
                return
            if self._budget is not None and self._total + shots > self._budget:
                raise ValueError(
                    f"Job {job_id} needs {shots:,} shots, but {self._total:,} of the shot budget "
                    f"of {self._budget:,} have been submitted, failed jobs included. Raise the "
                    "budget and run again."
                )
            if self._store is not None:
                self._store.add_submission(job_id, shots)
            self._shots[job_id] = shots
            self._total += shots

    @property
    def submitted(self) -> dict[str, int]:
        """The shots of each job so far, by its id."""
        with self._guard:
            return dict(self._shots)

    def reopen(self) -> None:
        """Takes jobs again, once every thread of the stopped run has ended."""
        with self._guard:
            self._is_closed = False

    def close(self) -> None:
        """Refuses all further jobs, for threads can outlive a run that was stopped."""
        with self._guard:
            self._is_closed = True
