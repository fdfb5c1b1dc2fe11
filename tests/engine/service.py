"""A Quantum Engine in memory, behind Cirq's own Engine, job, stream and serialiser classes.

Only the client, which would talk to Google, is replaced. The processor is a piece of Willow. It
refuses what the real one would, and samples without noise.
"""

import asyncio
import collections
import contextlib
import functools
import socket
import threading
import zlib
from unittest import mock

import cirq
import cirq_google
import google.auth
import grpc
import numpy as np
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, stream_manager, util, virtual_engine_factory
from cirq_google.engine.engine import EngineContext
from cirq_google.engine.runtime_estimator import estimate_run_sweep_time
from google.api_core import exceptions

import lcu_cirq as lcu
from lcu_cirq.engine.config import DeviceConfig
from lcu_cirq.engine.job_runner import JobRunner
from lcu_cirq.run import dispatch

PROJECT, PROCESSOR = "lab", "chip"
QUBITS = frozenset(cirq.GridQubit.rect(3, 4, top=4, left=4))
READOUT_ERROR, CZ_ERROR = "one_error", "cz_inferred_gate_error_pauli"
OLD_NAMES = {
    "zero_error": "single_qubit_p00_error",
    READOUT_ERROR: "single_qubit_p11_error",
    "sq_rb_pauli_error": "single_qubit_rb_pauli_error_per_gate",
    CZ_ERROR: "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
}

_State = quantum.ExecutionStatus.State
_Code = quantum.StreamError.Code
_open_streams = []


@contextlib.contextmanager
def offline():
    """No socket, channel, credential or real client can be had, and retries do not wait."""
    doors = [
        *((socket.socket, name) for name in ("connect", "connect_ex")),
        (socket, "getaddrinfo"),
        (google.auth, "default"),
        *((m, f"{kind}_channel") for m in (grpc, grpc.aio) for kind in ("secure", "insecure")),
        (engine_client.EngineClient, "__init__"),
    ]
    shut = mock.Mock(side_effect=AssertionError("A test reached for the network."))
    with contextlib.ExitStack() as stack:
        for owner, name in doors:
            stack.enter_context(mock.patch.object(owner, name, shut))
        stack.enter_context(mock.patch.dict(JobRunner.__init__.__kwdefaults__, sleep=lambda _: 0))
        try:
            yield
        finally:
            while _open_streams:
                _open_streams.pop().stop()
    shut.assert_not_called()


@functools.cache
def _specification():
    names = {v2.qubit_to_proto_id(qubit) for qubit in QUBITS}
    whole = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
    piece = v2.device_pb2.DeviceSpecification(valid_qubits=sorted(names))
    piece.valid_gates.extend(whole.valid_gates)
    for targets in whole.valid_targets:
        inside = [target for target in targets.targets if names.issuperset(target.ids)]
        piece.valid_targets.add(
            name=targets.name, target_ordering=targets.target_ordering, targets=inside
        )
    return piece


_willow = functools.cache(lambda: cirq_google.engine.load_median_device_calibration("willow_pink"))


def metrics(old_names=False):
    """Willow's median calibration, under the names that Google documents today or the old ones."""
    names = {name: name for name in _willow()} if old_names else OLD_NAMES
    return {
        name: {on: value for on, value in _willow()[old].items() if QUBITS.issuperset(on)}
        for name, old in names.items()
    }


class Service:
    """What Google's side knows. It outlives the clients, as the real one does.

    Attributes:
        faults: What meets each new job in turn, and nothing once they run out. An exception
            refuses the job. A failure code such as "SYSTEM_ERROR", or "CANCELLED", ends it so.
            "stream error" drops it with an error message on the stream, and "short" leaves out
            its last result. A `Late` exception is raised once the job has been taken.
        lookup_faults: An exception, or None, for each look-up of a job in turn.
        metrics: The calibration of the default config.
        configs: The metrics of each named config.
        on_arrival: Gets the id of each new job, before it is taken.
        is_paused: Whether jobs stay in the queue.
        jobs: Every job that was taken, by its id.
        bought: The shots of each job that succeeded, by its id.
        largest_message: The bytes of the largest program, sweep or result so far.
    """

    def __init__(self, *faults):
        self.faults, self.lookup_faults = collections.deque(faults), collections.deque()
        self.metrics, self.configs = metrics(), {}
        self.is_paused, self.echoes_parameters, self.shots_per_job = False, True, 1_500_000
        self.jobs, self.bought, self.largest_message = {}, {}, 0
        self.on_arrival = lambda job_id: None
        self.streams_started, self.cancellations = 0, 0
        self._programs, self._results, self._fates = {}, {}, {}
        self._guard = threading.RLock()

    def engine(self, streaming=True, timeout=None):
        context = EngineContext(client=_Client(self), enable_streaming=streaming, timeout=timeout)
        return _Engine(PROJECT, context=context)

    def backend(self, budget=10**6, *, engine=None, target=(), limits=None, **options):
        table = {"project": PROJECT, **dict(target)}
        config = DeviceConfig(
            processor=PROCESSOR, shot_budget=budget, engine=table, limits=limits or {}
        )
        return lcu.DeviceBackend(config, engine=engine or self.engine(), **options)

    @property
    def shots(self):
        return sum(self.bought.values())

    @property
    def submitted_shots(self):
        """Those of every job that was taken, whatever became of it."""
        return sum(len(sweep) * shots for sweep, shots in map(_sweep, self.jobs.values()))

    @property
    def longest_job(self):
        """In seconds, by Google's estimator."""
        return max(
            estimate_run_sweep_time(_circuit(self._programs[name].value), *_sweep(job))
            for name, job in self.jobs.items()
        )

    def worsen(self, qubits):
        """The qubits still work, but others are better."""
        self.metrics[READOUT_ERROR].update({(qubit,): [0.08] for qubit in qubits})

    def lose(self, *qubits):
        """One qubit dies, or the coupler of two."""
        table = self.metrics[READOUT_ERROR if len(qubits) == 1 else CZ_ERROR]
        table.update({on: [np.nan] for on in table if set(on) == set(qubits)})

    def drain(self):
        """Runs everything in the queue."""
        self.is_paused = False
        for job_id in list(self.jobs):
            self._status(job_id)

    @contextlib.contextmanager
    def interrupted(self, jobs):
        """Ctrl-C for the run inside, once so many more jobs have arrived or it would have ended."""
        wait, enough, before = dispatch.wait, len(self.jobs) + jobs, set(threading.enumerate())

        def press(futures, timeout, when):
            if len(self.jobs) >= enough:
                dispatch.wait = wait
                raise KeyboardInterrupt
            return wait(futures, min(timeout, 0.01), when)

        with mock.patch.object(dispatch, "wait", press), contextlib.suppress(KeyboardInterrupt):
            yield
        self.drain()
        for thread in set(threading.enumerate()) - before:
            if "_settle" in thread.name:
                thread.join(60)
                assert not thread.is_alive()
        self.drain()

    def _take(self, job):
        """Returns whether the job was taken."""
        with self._guard:
            self.on_arrival(job.name)
            fault = self.faults.popleft() if self.faults else None
            if isinstance(fault, Exception):
                raise fault
            if fault == "stream error":
                return False
            job.execution_status.state = _State.READY
            self.jobs[job.name], self._fates[job.name] = job, isinstance(fault, str) and fault
            if isinstance(fault, Late):
                raise fault.error
            return True

    def _status(self, job_id):
        with self._guard:
            job = self.jobs[job_id]
            status = job.execution_status
            if status.state == _State.READY and not self.is_paused:
                fate = self._fates[job_id]
                if fate in (False, "short"):
                    fate = self._execute(job, -1 if fate else None)
                status.state = _State[fate] if fate in _State.__members__ else _State.FAILURE
                if status.state == _State.FAILURE:
                    status.failure.error_code = quantum.ExecutionStatus.Failure.Code[fate]
            return quantum.QuantumJob(job)

    def _execute(self, job, end):
        code, (sweep, repetitions) = self._programs[job.name], _sweep(job)
        circuit = _circuit(code.value)
        sites = {frozenset(op.qubits) for op in circuit[:-1].all_operations()}
        sites |= {frozenset([qubit]) for qubit in circuit.all_qubits()}
        for table in self.metrics.values():
            if any(frozenset(on) in sites and np.isnan(v).any() for on, v in table.items()):
                return "INVALID_PROGRAM"
        if len(sweep) * repetitions > self.shots_per_job:
            return "INVALID_RUN_CONTEXT"
        simulator = lcu.SweepSimulator(seed=zlib.crc32(job.name.encode()), threads=1)
        results = simulator.run_sweep(circuit, sweep, repetitions)[:end]
        message = v2.results_to_proto([results], v2.find_measurements(circuit))
        if not self.echoes_parameters:
            for point in message.sweep_results[0].parameterized_results:
                point.ClearField("params")
        self._results[job.name] = quantum.QuantumResult(result=util.pack_any(message))
        self.bought[job.name] = len(sweep) * repetitions
        sizes = (part.ByteSize() for part in (code, job.run_context, message))
        self.largest_message = max(self.largest_message, *sizes)
        return "SUCCESS"


class Late:
    """An error that the client meets although its job has arrived."""

    def __init__(self, error):
        self.error = error


@functools.lru_cache(maxsize=256)
def _circuit(program):
    circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(v2.program_pb2.Program.FromString(program))
    cirq_google.GridDevice.from_proto(_specification()).validate_circuit(circuit)
    return circuit.freeze()


def _sweep(job):
    (entry,) = v2.run_context_pb2.RunContext.FromString(job.run_context.value).parameter_sweeps
    return v2.sweep_from_proto(entry.sweep), entry.repetitions


_Engine = cirq_google.Engine  # A test of the command line replaces that name.


def _job(job_id, run_context, run_name="", snapshot_id="", device_config_name="", **_):
    job = quantum.QuantumJob(name=job_id, run_context=run_context)
    job.scheduling_config.processor_selector.device_config_selector = quantum.DeviceConfigSelector(
        config_alias=device_config_name, run_name=run_name or None, snapshot_id=snapshot_id or None
    )
    return job


@contextlib.contextmanager
def _as_the_client_reports():
    try:
        yield
    except exceptions.GoogleAPICallError as error:
        raise engine_client.EngineException(error.message, error.code) from error


class _Client:
    """Stands in for `EngineClient`. A program has one job here, and both have the same id."""

    def __init__(self, service):
        self._service = service
        self._streams = _Streams(service)
        _open_streams.append(self._streams)

    def get_processor(self, project_id, processor_id):
        return quantum.QuantumProcessor(
            name=processor_id,
            device_spec=util.pack_any(_specification()),
            default_device_config_key=quantum.DeviceConfigKey(run="daily", config_alias="usual"),
        )

    def get_current_calibration(self, project_id, processor_id):
        return None

    async def get_quantum_processor_config_async(self, project_id, processor_id, config_name, **_):
        figures = (self._service.configs | {"usual": self._service.metrics}).get(config_name)
        return figures and quantum.QuantumProcessorConfig(
            name=f"projects/{project_id}/processors/{processor_id}/configSnapshots/today/configs/"
            + config_name,
            device_specification=util.pack_any(_specification()),
            characterization=util.pack_any(cirq_google.Calibration(metrics=figures).to_proto()),
        )

    def run_job_over_stream(self, *, program_id, code, **job):
        program = quantum.QuantumProgram(name=program_id, code=code)
        return self._streams.submit(PROJECT, program, _job(**job))

    async def create_program_async(self, project_id, program_id, code, **_):
        with _as_the_client_reports():
            if program_id in self._service._programs:
                raise exceptions.AlreadyExists(program_id)
        self._service._programs[program_id] = code
        return program_id, quantum.QuantumProgram(name=program_id, code=code)

    async def create_job_async(self, *, job_id, **options):
        with _as_the_client_reports(), self._service._guard:
            if job_id in self._service.jobs:
                raise exceptions.AlreadyExists(job_id)
            if not self._service._take(_job(job_id, **options)):
                raise exceptions.InternalServerError(job_id)
            return job_id, quantum.QuantumJob(self._service.jobs[job_id])

    async def get_job_async(self, project_id, program_id, job_id, return_run_context):
        service = self._service
        with _as_the_client_reports(), service._guard:
            if service.lookup_faults and (fault := service.lookup_faults.popleft()):
                raise fault
            if job_id not in service.jobs:
                raise exceptions.NotFound(job_id)
            return service._status(job_id)

    async def get_job_results_async(self, project_id, program_id, job_id):
        return self._service._results[job_id]


class _Streams(stream_manager.StreamManager):
    """Cirq's manager, unchanged but for a count of the loops that it starts."""

    def __init__(self, service):
        super().__init__(_Channel(service))
        self._service = service

    def _manage_stream(self, request_queue):
        self._service.streams_started += 1
        return super()._manage_stream(request_queue)


class _Channel:
    """The far end of the gRPC stream."""

    def __init__(self, service):
        self._service = service

    async def cancel_quantum_job(self, request):
        self._service.cancellations += 1

    async def quantum_run_stream(self, requests, timeout=None):
        inbox, waiting = collections.deque(), {}

        async def listen():
            async for request in requests:
                inbox.append(quantum.QuantumRunStreamRequest(request))

        async def replies(listener):
            # An error ends this generator, and with it every request that the stream still held.
            while not listener.done():
                while inbox:
                    request = inbox.popleft()
                    job_id, code = self._receive(request)
                    if code is None:
                        waiting[request.message_id] = job_id
                    else:
                        yield _reply(request.message_id, error=quantum.StreamError(code=code))
                for message_id, job_id in list(waiting.items()):
                    job = self._service._status(job_id)
                    if job.execution_status.state != _State.READY:
                        del waiting[message_id]
                        result = self._service._results.get(job_id)
                        yield _reply(message_id, **{"result": result} if result else {"job": job})
                await asyncio.sleep(0.005)

        return replies(asyncio.ensure_future(listen()))

    def _receive(self, request):
        """The job's id, and the error code if the request is turned down."""
        service = self._service
        if job_id := request.get_quantum_result.parent:
            return job_id, None if job_id in service.jobs else _Code.JOB_DOES_NOT_EXIST
        job = request.create_quantum_job.quantum_job
        if both := request.create_quantum_program_and_job:
            job = both.quantum_job
            if job.name in service._programs:
                return job.name, _Code.PROGRAM_ALREADY_EXISTS
            service._programs[job.name] = both.quantum_program.code
        elif job.name not in service._programs:
            return job.name, _Code.PROGRAM_DOES_NOT_EXIST
        with service._guard:
            if job.name in service.jobs:
                return job.name, _Code.JOB_ALREADY_EXISTS
            return job.name, None if service._take(job) else _Code.INTERNAL


def _reply(message_id, **content):
    return quantum.QuantumRunStreamResponse(message_id=message_id, **content)
