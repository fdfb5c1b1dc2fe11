"""Wraps a virtual engine so that it misbehaves as a cloud service does."""

import collections
import threading

from cirq_google.cloud import quantum
from cirq_google.engine import EngineException

State = quantum.ExecutionStatus.State


class Crash(BaseException):
    """Stands for the process dying, so no `except Exception` can catch it."""


class FaultyEngine:
    """An engine with scripted faults. Keep it across a `Crash`: it plays the server.

    Like the real Engine, it hands out any job unchecked and answers 404 when asked about it.

    Args:
        engine: What `virtual_engine` returns.
        faults: What happens to each submission in turn; later ones succeed.
            None: nothing. "quota": refused with 429. An int: refused with that HTTP status.
            "fail": accepted, then ends in SYSTEM_ERROR. "invalid": ends in INVALID_PROGRAM.
            "cancel": accepted, then cancelled. "crash": accepted, then `Crash` is raised.
            "lost_reply": accepted, but the client sees a 503.
            "short": succeeds with its last result missing.
        lookup_faults: For each look-up in turn, None or the HTTP status that it fails with.

    Attributes:
        submissions: A counter of the submissions that arrived, by job id, refused ones aside.
        refused: The ids of the refused submissions.
        shots: The shots of all that arrived.
    """

    def __init__(self, engine, faults=(), lookup_faults=()):
        self._engine = engine
        self._lock = threading.Lock()
        self._fates = {}
        self.faults = collections.deque(faults)
        self.lookup_faults = collections.deque(lookup_faults)
        self.submissions = collections.Counter()
        self.refused = []
        self.shots = 0

    def get_processor(self, processor_id):
        return _Processor(self, self._engine.get_processor(processor_id))

    def get_program(self, program_id):
        return _Program(self, program_id)

    def _next(self, script):
        with self._lock:
            return script.popleft() if script else None


class _Processor:
    def __init__(self, server, processor):
        self._server, self._processor = server, processor

    def __getattr__(self, name):
        return getattr(self._processor, name)

    def run_sweep(self, program, *, program_id, job_id, params, repetitions, **options):
        server = self._server
        fault = server._next(server.faults)
        if fault == "quota" or isinstance(fault, int):
            server.refused.append(job_id)
            raise EngineException("Refused.", 429 if fault == "quota" else fault)
        with server._lock:
            server.submissions[job_id] += 1
            server.shots += len(params) * repetitions
            server._fates[job_id] = fault
        self._processor.run_sweep(
            program,
            program_id=program_id,
            job_id=job_id,
            params=params,
            repetitions=repetitions,
            **options,
        )
        if fault == "crash":
            raise Crash(job_id)
        if fault == "lost_reply":
            raise EngineException("The connection dropped.", 503)
        return _Job(server, program_id, job_id)


class _Program:
    def __init__(self, server, program_id):
        self._server, self._program_id = server, program_id

    def get_job(self, job_id):
        return _Job(self._server, self._program_id, job_id)


class _Job:
    def __init__(self, server, program_id, job_id):
        self._server, self._program_id, self._job_id = server, program_id, job_id

    def _stored(self):
        try:
            return self._server._engine.get_program(self._program_id).get_job(self._job_id)
        except KeyError:
            raise EngineException(f"{self._job_id} not found.", 404) from None

    @property
    def _fate(self):
        return self._server._fates.get(self._job_id)

    def execution_status(self):
        if status := self._server._next(self._server.lookup_faults):
            raise EngineException("The look-up failed.", status)
        lost = {"fail": State.FAILURE, "invalid": State.FAILURE, "cancel": State.CANCELLED}
        return lost.get(self._fate, self._stored().execution_status())

    def failure(self):
        if self._fate == "cancel":
            return None
        code = {"fail": "SYSTEM_ERROR", "invalid": "INVALID_PROGRAM"}.get(self._fate)
        return (code, "Injected.") if code else self._stored().failure()

    def results(self):
        if self._fate in ("fail", "invalid", "cancel"):
            raise RuntimeError(f"Job {self._job_id} failed.")
        results = self._stored().results()
        return results[:-1] if self._fate == "short" else results
