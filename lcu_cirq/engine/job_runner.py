"""Runs jobs on a Quantum Engine, real or virtual, without ever paying for one twice."""

import contextlib
import functools
import itertools
import math
import re
import threading
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import cirq
import numpy as np

from lcu_cirq.engine.config import DeviceConfig, EngineTarget
from lcu_cirq.simulator.sweeps import SweepTable

_T = TypeVar("_T")

_NOT_FOUND = 404
# 409 says that the job exists after all, so the next look-up finds it.
_TRANSIENT_STATUSES = {408, 409, 429, 500, 502, 503, 504}
_TRANSIENT_FAILURES = {
    "CODE_UNSPECIFIED",
    "SYSTEM_ERROR",
    "SCHEDULING_EXPIRED",
    "READ_PROGRAM_UNKNOWN_ERROR",
    "READ_RUN_CONTEXT_UNKNOWN_ERROR",
}
_LOST_STATES = {"FAILURE", "CANCELLED"}
_LONGEST_WAIT_SECONDS = 60.0
# Two first submissions at once open two streams, as Cirq's StreamManager.submit takes no lock.
_SUBMITTING = threading.Lock()


class EngineError(RuntimeError):
    """A job gave no usable results. Running it again under the same name is safe."""


class JobFailed(EngineError):
    """The engine took a job, and it failed for good or was cancelled."""


def real_engine(config: DeviceConfig) -> Any:
    """Connects to the config's Google Cloud project with the user's default credentials."""
    if config.engine is None:
        raise ValueError(f"{config.processor} is virtual: its config has no [engine] table.")
    for name in (config.engine.project, config.processor):
        if name.startswith("your-"):
            raise ValueError(f"{name!r} is the template's placeholder. Fill in your own name.")
    import cirq_google

    return cirq_google.Engine(project_id=config.engine.project)


class JobRunner:
    """Runs named jobs on an engine's processor. One runner may serve many threads.

    A job called `name` has the ids `name-0`, `name-1`, …, one for each attempt, as both its
    program id and its job id. An id is submitted only once the engine has said that it does
    not know it, so a repeated or resumed run finds the earlier job.

    Args:
        engine: A `cirq_google.Engine`, or what `virtual_engine` returns.
        config: Names the processor and gives its limits.
        sleep: Waits for so many seconds.
        retries: How often a request is repeated after a quota or transient error. The waits
            double from one second, up to a minute.
        attempts: How many jobs may fail in one call to `run` before it gives up.
    """

    def __init__(
        self,
        engine: Any,
        config: DeviceConfig,
        *,
        sleep: Callable[[float], object] = time.sleep,
        retries: int = 10,
        attempts: int = 3,
    ) -> None:
        if retries < 0 or attempts < 1:
            raise ValueError(f"Need retries ≥ 0 and attempts ≥ 1, not {retries} and {attempts}.")
        self._engine, self._config, self._sleep = engine, config, sleep
        self._retries, self._attempts = retries, attempts
        self._guard = threading.Lock()
        self._locks: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()

    def run(
        self,
        name: str,
        circuit: cirq.AbstractCircuit,
        sweep: cirq.Sweep,
        repetitions: int,
        *,
        target: EngineTarget | None = None,
        on_submit: Callable[[str], object] | None = None,
        on_found: Callable[[str], object] | None = None,
    ) -> list[cirq.Result]:
        """One result for each sweep point, in order and with the sweep's exact parameters.

        Args:
            name: Up to 56 letters, digits, "-" and "_". Equal names must mean the same job.
            circuit: A lowered circuit.
            sweep: Its symbols' values.
            repetitions: The shots at each point.
            target: The processor's config to run under; by default the one in `[engine]`.
            on_submit: Gets the job id before each submission, and may raise to prevent it.
            on_found: Gets the id of a job that the engine has already, and that has not failed.

        Raises:
            EngineError: The retries or attempts ran out, the job failed for good or was
                cancelled, or its results are not the ones asked for. The engine's other
                errors, and those of the hook, pass through at once.
        """
        table = SweepTable(sweep)
        self._check_request(name, circuit, sweep, table, repetitions)
        target = target or self._config.engine
        with self._guard:
            lock = self._locks.setdefault(name, threading.Lock())
        with lock:
            failures = 0
            for job_id in (f"{name}-{attempt}" for attempt in itertools.count()):
                # Jobs lost in earlier runs do not count, or a resumed run could never go on.
                job, state = self._find(job_id)
                if state in _LOST_STATES:
                    continue
                if job is not None and on_found is not None:
                    on_found(job_id)
                submit = functools.partial(
                    self._submit, job_id, circuit, sweep, repetitions, target
                )
                job, results = self._attempt(job_id, submit, on_submit)
                if results is not None:
                    return _checked(job_id, results, _widths(circuit), table, repetitions)
                code, message = job.failure() or ("CANCELLED", "it was cancelled")
                failures += 1
                if code not in _TRANSIENT_FAILURES or failures == self._attempts:
                    break
                self._back_off(failures - 1)
            raise JobFailed(f"Job {job_id} failed (failure {failures}). {code}: {message}")

    def fetch(
        self, job_id: str, sweep: cirq.Sweep, repetitions: int, widths: Mapping[str, int]
    ) -> list[cirq.Result] | None:
        """The results of an earlier job, once it ends; None if it is lost or never arrived.

        Args:
            job_id: The whole id, with its attempt.
            sweep: The values of some or all of its symbols, to check the results by.
            repetitions: The shots at each point.
            widths: The number of bits under each measurement key.
        """
        _, results = self._attempt(job_id, None, None)
        if results is None:
            return None
        return _checked(job_id, results, widths, SweepTable(sweep), repetitions)

    def knows(self, job_id: str) -> bool:
        """Whether a job with this id has reached the engine."""
        return self._find(job_id)[0] is not None

    def _check_request(
        self,
        name: str,
        circuit: cirq.AbstractCircuit,
        sweep: cirq.Sweep,
        table: SweepTable,
        repetitions: int,
    ) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,55}", name):
            raise ValueError(f"A job's name is up to 56 letters, digits, - and _, not {name!r}.")
        limit = self._config.limits.shots_per_job
        if not 0 < len(sweep) * repetitions <= limit:
            raise ValueError(
                f"A job takes from 1 to {limit:,} shots, not {len(sweep):,} points × "
                f"{repetitions:,}. Divide the sweep with split_job."
            )
        if missing := sorted(set(cirq.parameter_names(circuit)) - set(map(str, sweep.keys))):
            raise ValueError(f"The sweep gives no value for {', '.join(missing[:5])}.")
        if table.floats is not None and np.isfinite(table.floats).all():
            return
        for point in sweep.param_tuples():
            for symbol, value in point:
                if not math.isfinite(value):
                    raise ValueError(f"The sweep sets {symbol} to {value}. Give finite values.")

    def _attempt(
        self,
        job_id: str,
        submit: Callable[[], Any] | None,
        on_submit: Callable[[str], object] | None,
    ) -> tuple[Any, Sequence[cirq.Result] | None]:
        """Sees one id through to its end. There are no results if its job is lost."""
        for retry in itertools.count():
            # Asked every time, since a submission that raised may still have arrived.
            job, state = self._find(job_id)
            if state in _LOST_STATES or (job is None and submit is None):
                break
            if job is None and on_submit is not None:
                on_submit(job_id)
            try:
                if job is None and submit is not None:
                    job = submit()
                return job, job.results()
            except Exception as error:
                # The Engine reports a lost job as a plain RuntimeError.
                if job is not None and isinstance(error, RuntimeError):
                    job, state = self._find(job_id)
                    if state in _LOST_STATES:
                        break
                self._wait_or_raise(f"job {job_id}", error, retry)
        return job, None

    def _submit(
        self,
        job_id: str,
        circuit: cirq.AbstractCircuit,
        sweep: cirq.Sweep,
        repetitions: int,
        target: EngineTarget | None,
    ) -> Any:
        with _SUBMITTING if target else contextlib.nullcontext():
            return self._engine.get_processor(self._config.processor).run_sweep(
                circuit,
                program_id=job_id,
                job_id=job_id,
                params=sweep,
                repetitions=int(repetitions),
                device_config_name=target.device_config if target else "",
                run_name=target.run_name if target else "",
                snapshot_id=target.snapshot_id if target else "",
            )

    def _find(self, job_id: str) -> tuple[Any, str | None]:
        return self.patiently(f"job {job_id}", functools.partial(self._look_up, job_id))

    def _look_up(self, job_id: str) -> tuple[Any, str | None]:
        """The job and its state, or two Nones if the engine says that there is no such job."""
        try:
            try:
                job = self._engine.get_program(job_id).get_job(job_id)
            except KeyError:
                return None, None
            # A real engine hands out jobs unchecked, and only this asks the server.
            return job, job.execution_status().name
        except Exception as error:
            if _status(error) == _NOT_FOUND:
                return None, None
            raise

    def patiently(self, subject: str, request: Callable[[], _T]) -> _T:
        """Repeats a request that buys nothing, while its errors are transient."""
        retry = 0
        while True:
            try:
                return request()
            except Exception as error:
                self._wait_or_raise(subject, error, retry)
                retry += 1

    def _wait_or_raise(self, subject: str, error: Exception, retry: int) -> None:
        if not _is_transient(error):
            raise error
        if retry >= self._retries:
            raise EngineError(
                f"Gave up on {subject} after {retry + 1} tries: {error}. Run again later; "
                "a job that has arrived is not submitted again."
            ) from error
        self._back_off(retry)

    def _back_off(self, retry: int) -> None:
        self._sleep(min(2 ** min(retry, 16), _LONGEST_WAIT_SECONDS))


def _status(error: Exception) -> int | None:
    """The HTTP status of an `EngineException` or a Google API error."""
    code = getattr(error, "code", None)
    return code if isinstance(code, int) else None


def _is_transient(error: Exception) -> bool:
    # Google's stream retries gRPC's UNKNOWN, which has no HTTP status and may come wrapped.
    codes = (getattr(e, "grpc_status_code", None) for e in (error, error.__cause__))
    return (
        isinstance(error, TimeoutError | ConnectionError)
        or _status(error) in _TRANSIENT_STATUSES
        or any(code is not None and code.name == "UNKNOWN" for code in codes)
    )


def _widths(circuit: cirq.AbstractCircuit) -> dict[str, int]:
    return {
        cirq.measurement_key_name(op): len(op.qubits)
        for op in circuit.all_operations()
        if isinstance(op.gate, cirq.MeasurementGate)
    }


def _checked(
    job_id: str,
    results: Sequence[cirq.Result],
    widths: Mapping[str, int],
    sweep: SweepTable,
    repetitions: int,
) -> list[cirq.Result]:
    def refuse(what: str) -> EngineError:
        return EngineError(
            f"Job {job_id} returned {what}. Its results were not accepted; if another job "
            "had this name before, choose a new one."
        )

    if len(results) != len(sweep):
        raise refuse(f"{len(results)} results for {len(sweep)} points")
    shapes = {key: (repetitions, 1, width) for key, width in widths.items()}
    checked: list[cirq.Result] = []
    for index, result in enumerate(results):
        point = sweep.resolver(index)
        found = {key: bits.shape for key, bits in result.records.items()}
        if found != shapes:
            raise refuse(f"records of shape {found} at point {index}, not {shapes}")
        if mismatch := _mismatch(point.param_dict, result.params.param_dict):
            symbol, got, value = mismatch
            raise refuse(f"{symbol} = {got} at point {index}, not {value}")
        checked.append(cirq.ResultDict(params=point, records=result.records))
    return checked


def _mismatch(sent: Mapping[Any, Any], echoed: Mapping[Any, Any]) -> tuple[Any, Any, Any] | None:
    """The first symbol that came back as more than a float32's rounding away, with both values."""
    # A twirled point has thousands of symbols, which are compared at once if they are in order.
    if list(sent) == list(echoed):
        wanted, found = (np.fromiter(d.values(), float, len(d)) for d in (sent, echoed))
        if (abs(found - wanted) <= 1e-6 * abs(wanted)).all():
            return None
    by_name = {str(symbol): value for symbol, value in echoed.items()}
    for symbol, value in sent.items():
        got = by_name.get(str(symbol), value)
        if not math.isclose(got, complex(value).real, rel_tol=1e-6, abs_tol=1e-30):
            return symbol, got, value
    return None
