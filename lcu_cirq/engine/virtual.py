"""A local Quantum Engine that is as strict as the real one."""

from __future__ import annotations

import functools
import hashlib
import threading
import types
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import duet
import numpy as np

from lcu_cirq.engine.chip import VirtualChip
from lcu_cirq.engine.config import DeviceConfig
from lcu_cirq.engine.device import DeviceModel, describe_device
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

_NEVER_MEASURE = (cirq.PhasedXZGate, cirq.EigenGate)


def virtual_engine(
    config: DeviceConfig, seed: int | None = None, *, sampler: cirq.Sampler | None = None
) -> Any:
    """A `SimulatedLocalEngine` with the config's processor, to hand to `JobRunner`.

    Circuits and sweeps pass through the Engine's serialiser, and so through float32, and meet
    the device's and the Engine's validators. Each job runs once and keeps its results for as
    long as the engine lives.

    Args:
        config: A virtual processor.
        seed: With a job's id, it fixes that job's shots, whatever ran before.
        sampler: Runs the jobs instead of the config's simulator, one at a time, with only the
            noise and seed that it has of its own.
    """
    if config.is_real:
        raise ValueError(
            f"{config.processor} is a real processor. Rehearse with a virtual one's config."
        )
    import cirq_google

    model = describe_device(config)
    entropy = np.random.SeedSequence(seed).entropy
    shared = threading.Lock()

    def sampler_for(job_id: str) -> cirq.Sampler:
        if sampler is not None:
            return _RunOnce(sampler, shared)
        digest = hashlib.sha256(f"{entropy} {job_id}".encode()).digest()
        job_seed = int.from_bytes(digest[:4]) >> 1  # qsim takes 31 bits.
        return _RunOnce(VirtualChip(model, job_seed), threading.Lock())

    return cirq_google.engine.SimulatedLocalEngine([_processor_class()(model, sampler_for)])


class _RunOnce(cirq.Sampler):
    """One job's sampler. A local job would otherwise draw new shots whenever it is read."""

    def __init__(self, sampler: cirq.Sampler, lock: threading.Lock) -> None:
        self._sampler, self._lock = sampler, lock
        self._results: Sequence[cirq.Result] | None = None

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        with self._lock:
            if self._results is None:
                # Ours remembers what it compiled from a frozen circuit; qsim refuses one.
                circuit = (
                    program
                    if isinstance(self._sampler, SweepSimulator | VirtualChip)
                    else program.unfreeze()
                )
                self._results = self._sampler.run_sweep(circuit, params, repetitions)
            return self._results


@functools.lru_cache(maxsize=64)
def _as_received(circuit: cirq.FrozenCircuit, program_bytes: int) -> cirq.FrozenCircuit:
    """The circuit after the serialiser and the program validator, once for all of its jobs."""
    from cirq_google import CIRCUIT_SERIALIZER
    from cirq_google.engine import engine_validator

    message = CIRCUIT_SERIALIZER.serialize(circuit)
    serialised: Any = types.SimpleNamespace(serialize=lambda _: message)
    engine_validator.validate_program([circuit], [], 1, serialised, program_bytes)
    received = CIRCUIT_SERIALIZER.deserialize(message)
    early = (op for moment in received.moments[:-1] for op in moment)
    if any(not isinstance(op.gate, _NEVER_MEASURE) and cirq.is_measurement(op) for op in early):
        raise ValueError("The Engine takes measurements in the last moment only.")
    return received.freeze()


@functools.lru_cache(maxsize=64)
def _validate_gates(model: DeviceModel, circuit: cirq.FrozenCircuit) -> None:
    model.device.validate_circuit(circuit)


@functools.cache
def _processor_class() -> type:
    """Defined on first use, because its base class lives in cirq_google."""
    from cirq_google.api import v2
    from cirq_google.engine import EngineException, SimulatedLocalProcessor, engine_validator

    class StrictProcessor(SimulatedLocalProcessor):
        def __init__(self, model: DeviceModel, sampler_for: Callable[[str], cirq.Sampler]) -> None:
            super().__init__(processor_id=model.config.processor, device=model.device)
            self._model, self._sampler_for = model, sampler_for

        def _validate(self, circuits: Any, sweeps: Any, repetitions: Any) -> None:
            limits = self._model.config.limits
            for circuit in circuits:
                _validate_gates(self._model, circuit)
            # The validator only counts the points, but builds a resolver for each to do so.
            counted = [cirq.Points("point", range(len(sweep))) for sweep in sweeps]
            engine_validator.validate_for_engine(
                circuits, counted, repetitions, limits.moments, limits.shots_per_job
            )

        async def run_sweep_async(
            self,
            program: Any,
            *,
            program_id: str | None = None,
            job_id: str | None = None,
            params: cirq.Sweepable = None,
            repetitions: Any = 1,
            **options: Any,
        ) -> Any:
            program_id = program_id or self._create_id(id_type="program")
            job_id = job_id or self._create_id(id_type="job")
            circuit = _as_received(program.freeze(), self._model.config.limits.program_bytes)
            sent = v2.run_context_to_proto(params, repetitions).parameter_sweeps
            sweeps = [v2.sweep_from_proto(entry.sweep) for entry in sent]
            # A processor for each job, since a processor has one sampler for all of its jobs.
            worker = SimulatedLocalProcessor(
                processor_id=self.processor_id,
                engine=self.engine(),
                sampler=self._sampler_for(job_id),
                validator=self._validate,
            )
            job = await worker.run_sweep_async(
                circuit,
                program_id=program_id,
                job_id=job_id,
                params=sweeps[0] if len(sweeps) == 1 else cirq.ListSweep(cirq.to_resolvers(sweeps)),
                repetitions=repetitions,
                **options,
            )
            if self._programs.setdefault(program_id, job.program()) is not job.program():
                raise EngineException(f"Program {program_id} already exists.", 409)
            return job

        run_sweep = duet.sync(run_sweep_async)

    return StrictProcessor
