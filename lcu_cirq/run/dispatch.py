"""Runs batches in the calling thread, on an executor, or as an engine's jobs."""

import contextlib
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend, Batch
from lcu_cirq.progress import say
from lcu_cirq.rounds.truncated import TruncatedCounts
from lcu_cirq.run.ledger import Ledger
from lcu_cirq.store.database import StoreError

MAX_IN_FLIGHT = 256
"""For an executor that does not say how many workers it has, such as a cluster's."""

_TICK_SECONDS = 0.5


def check_executor(executor: Executor | None, backend: Backend) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or "
            f"Dask's client.get_executor(), not {executor!r:.80}."
        )
    if backend.jobs_in_flight:
        raise ValueError(
            "This backend submits jobs to an engine, several at a time, and this process has to "
            "record each. Leave out the executor."
        )


@attrs.frozen
class Dispatcher:
    """Keeps a bounded number of batches in flight, and hands on each result as it arrives."""

    backend: Backend
    executor: Executor | None
    ledger: Ledger

    def run(
        self,
        batches: Iterable[Batch],
        keep: Callable[[Batch, np.ndarray], None],
        tick: Callable[[], object],
    ) -> None:
        """Calls `keep` for each result in the calling thread, and `tick` while it waits.

        If the run is cut short, `keep` may get a result a second time.
        """
        flying: dict[Future, Batch] = {}
        turn = threading.Lock()

        def land(timeout: float) -> None:
            done, _ = wait(flying, timeout, FIRST_COMPLETED)
            with turn:
                for future in done:
                    keep(flying[future], future.result())
                    del flying[future]
                tick()

        runs_here = self.executor is None and not self.backend.jobs_in_flight
        try:
            with _ticking(tick, turn) if runs_here else contextlib.nullcontext():
                for batch in batches:
                    flying[self._launch(batch)] = batch
                    if self.executor is not None:
                        land(0)
                    while len(flying) >= self._window:
                        land(_TICK_SECONDS)
            while flying:
                land(_TICK_SECONDS)
        except BaseException as error:
            self.ledger.close()
            try:
                _salvage(flying, keep, error, self._can_tell_running(flying))
            finally:
                for future in flying:
                    future.cancel()
            raise

    def _can_tell_running(self, futures: Iterable[Future]) -> bool:
        # Dask's futures never say that they are running, and cancelling one drops its work.
        is_standard = isinstance(self.executor, ThreadPoolExecutor | ProcessPoolExecutor)
        return is_standard or any(future.running() for future in futures)

    @property
    def _window(self) -> int:
        if self.executor is None:
            return self.backend.jobs_in_flight or 1
        workers = getattr(self.executor, "_max_workers", None)
        return 2 * workers if isinstance(workers, int) else MAX_IN_FLIGHT

    def _launch(self, batch: Batch) -> Future:
        if self.executor is not None:
            return self.executor.submit(_Task(batch))
        future: Future = Future()
        future.set_running_or_notify_cancel()
        if self.backend.jobs_in_flight:
            # A pool's threads would keep the process alive after Ctrl-C, until the queue moves.
            job = attrs.evolve(batch, ledger=self.ledger, submitted=self.ledger.submitted)
            threading.Thread(target=_settle, args=(future, job), daemon=True).start()
        else:
            future.set_result(batch.run())
        return future


@contextlib.contextmanager
def _ticking(tick: Callable[[], object], turn: threading.Lock) -> Iterator[None]:
    """Ticks from another thread, so that a bar appears even during one long batch."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(_TICK_SECONDS):
            # Ctrl-C may leave the lock taken, so this must not wait for it.
            if turn.acquire(blocking=False):
                try:
                    tick()
                finally:
                    turn.release()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class _Task:
    """A batch as a call that Dask neither hashes nor answers from an earlier, equal one."""

    __name__ = "lcu-batch"

    def __init__(self, batch: Batch) -> None:
        self._batch, self._token = batch, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __call__(self) -> np.ndarray | TruncatedCounts:
        return self._batch.run()


def _settle(future: Future, batch: Batch) -> None:
    try:
        future.set_result(batch.run())
    except BaseException as error:
        future.set_exception(error)


def _salvage(
    flying: dict[Future, Batch],
    keep: Callable[[Batch, np.ndarray], None],
    error: BaseException,
    can_tell_running: bool,
) -> None:
    """Cancels what has surely not started and keeps what has finished, without hiding `error`.

    Batches that are under way are paid for, so they are waited for, unless the user has asked to
    stop or there is nowhere to keep them.
    """
    is_patient = not isinstance(error, KeyboardInterrupt | SystemExit | StoreError)
    left = {future for future in flying if not (can_tell_running and future.cancel())}
    told = False
    while left:
        done, left = wait(left, _TICK_SECONDS if is_patient else 0, FIRST_COMPLETED)
        for future in done:
            if not future.cancelled() and future.exception() is None:
                with contextlib.suppress(Exception):
                    keep(flying[future], future.result())
        if not is_patient:
            return
        if not (done or told):
            say(f"Stopping: {error}\nWaiting for the batches under way; Ctrl-C leaves them.")
            told = True
