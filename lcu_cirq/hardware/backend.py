"""The backend for a Google-style processor, real or virtual."""

import functools
import math
import operator
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.backends import stepping
from lcu_cirq.backends.backend import Batch, draw_counts, zipped
from lcu_cirq.backends.circuit_backend import Capacity, CircuitBackend
from lcu_cirq.backends.request import Readings, Request
from lcu_cirq.backends.round import Round
from lcu_cirq.circuits import interference
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.hardware import signal
from lcu_cirq.hardware.config import DeviceConfig, load_config
from lcu_cirq.hardware.device import DeviceModel, describe_device
from lcu_cirq.hardware.engine import JobRunner, real_engine
from lcu_cirq.hardware.layout import Layout, qubit_name, qubit_named
from lcu_cirq.hardware.limits import check_limits, processor_seconds
from lcu_cirq.hardware.lowering import LoweredCircuit
from lcu_cirq.hardware.relocation import relocate
from lcu_cirq.hardware.submission import Submission
from lcu_cirq.hardware.twirling import twirl
from lcu_cirq.hardware.virtual import virtual_engine
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.mitigation import calibration_requests
from lcu_cirq.mitigation.calibration import READOUT, REFERENCE
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

_JOBS_IN_FLIGHT = 4
_MOST_SIMULATED_QUBITS = 28  # A state of 2 GB, in single precision.

# One gauge leaves a coherent error about as large as the noise of a hundred shots.
_SHOTS_A_GAUGE = 100
_MOST_GAUGES = 1024

_twirled = functools.lru_cache(maxsize=64)(twirl)


def _config(value: str | os.PathLike[str] | DeviceConfig) -> DeviceConfig:
    return load_config(value)


def _sites(qubits: Sequence[Any] | None) -> tuple[cirq.GridQubit, ...] | None:
    if qubits is None:
        return None
    try:
        return tuple(
            q if isinstance(q, cirq.GridQubit) else cirq.GridQubit(*map(operator.index, q))
            for q in qubits
        )
    except TypeError:
        raise ValueError(
            f"qubits must be cirq.GridQubits or (row, column) pairs, not {qubits!r:.80}."
        ) from None


@attrs.frozen(slots=False)
class DeviceBackend(CircuitBackend):
    """Places, lowers and mitigates the interference tests, and runs them as Quantum Engine jobs.

    Args:
        config: A shipped name such as "willow_pink", or the path of a config file.
        trotter: The product formula; by default its step weighs Trotter bias against gate noise.
        mitigate: Whether to correct the readout and divide by each circuit's zero-time reference.
        test: "hadamard", "control_free", or "auto" for the latter wherever it applies.
        purify: Whether the mixed state is purified or sampled as basis states.
        qubits: The physical qubit for each qubit of H, then for the Hadamard test's ancilla and
            any purifying ones. By default the best calibrated are chosen.
        decouple: Whether to fill idle moments with dynamical decoupling.
        twirls: Over how many random gauges of the two-qubit gates each point's shots are spread,
            or 0. By default a mitigated run is twirled, over a few times √shots gauges in all.
        engine: The engine that takes the jobs; by default the one that the config describes.
    """

    config: DeviceConfig = attrs.field(converter=_config)
    trotter: Trotter | None = None
    mitigate: bool = checks.field(checks.flag, default=True)
    test: str = attrs.field(default="auto", kw_only=True)
    purify: bool | None = attrs.field(default=None, kw_only=True)
    qubits: tuple[cirq.GridQubit, ...] | None = attrs.field(
        default=None, converter=_sites, kw_only=True
    )
    decouple: bool = checks.field(checks.flag, default=False, kw_only=True)
    twirls: int | None = checks.field(checks.whole_number, 0, 4096, default=None, kw_only=True)
    engine: Any = attrs.field(default=None, kw_only=True, repr=False)

    @functools.cached_property
    def _connection(self) -> Any:
        return real_engine(self.config) if self.engine is None else self.engine

    @functools.cached_property
    def _real_model(self) -> DeviceModel:
        describe = functools.partial(describe_device, self.config, self._connection)
        return self.runner().patiently(self.config.processor, describe)

    def refreshed(self) -> "DeviceBackend":
        """This backend, reading the processor's calibration anew when it next needs it."""
        return attrs.evolve(self, engine=self._connection) if self.config.is_real else self

    @property
    def model(self) -> DeviceModel:
        """The processor's usable qubits and couplers, with their errors."""
        return self._real_model if self.config.is_real else describe_device(self.config)

    @property
    def precision_floor(self) -> float:
        return 0.1 if self.config.noise else 0.0

    @property
    def shot_budget(self) -> int | None:
        return self.config.shot_budget

    @property
    def jobs_in_flight(self) -> int:
        return _JOBS_IN_FLIGHT if self.config.is_real or self.engine is not None else 0

    @property
    def capacity(self) -> Capacity:
        usable, gates = len(self.model.graph), 50 * self.config.limits.moments
        if self.config.is_real:
            return Capacity(usable, usable, gates)
        return Capacity(usable, min(usable, 9 if self.config.noise else 17), gates)

    def check_runnable(self, cost: Cost) -> None:
        """Raises ValueError for a plan that fits the chip but not the simulator behind it."""
        if not self.jobs_in_flight and cost.qubits > _MOST_SIMULATED_QUBITS:
            raise ValueError(
                f"The circuits use {cost.qubits} qubits, and a virtual {self.config.processor} "
                f"can simulate {_MOST_SIMULATED_QUBITS}. lcu.plan still gives their cost. Rehearse "
                "a smaller system, or run this one on a real processor's config."
            )

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {
            "kind": "device",
            "config": self.config.identity,
            "mitigate": self.mitigate,
            "qubits": self.qubits and [qubit_name(qubit) for qubit in self.qubits],
            "decouple": self.decouple,
            "twirls": self.twirls,
        }

    @property
    def mixes_quadratures(self) -> bool:
        return self.mitigate

    @property
    def may_remove_qubits(self) -> bool:
        return self.qubits is None  # Given qubits stand for those of H, one for one.

    def recipe(self, system: System, word: Word) -> Recipe:
        if len(word) == 1:
            return super().recipe(system, word)
        signal.check_terms(system, self.model)
        recipe, order = super().recipe(system, word), self.trotter.order if self.trotter else 2
        step = interference.build(system, attrs.evolve(recipe, order=order))
        signal.check_gates(step.two_qubit_gates, len(step.qubits), self.model)
        return recipe

    def placement(self, system: System, requests: Sequence[Request]) -> dict[cirq.Qid, cirq.Qid]:
        """The physical qubit on which each logical one starts."""
        where = self._layout(system, requests[0]).placement
        return dict(zip(where.logical, where.physical, strict=True))

    def _place(self, system: System, readings: Sequence[Readings]) -> Layout:
        recipes = tuple(wanted.recipe for wanted in readings)
        return Layout.choose(system, recipes, self.model, self.qubits, self.decouple)

    def _layout(self, system: System, request: Request) -> Layout:
        return Layout.stored(system, request.placement, self.model, self.decouple)

    def formula(self, system: System, readings: Sequence[Readings], precision: float) -> Trotter:
        given = self.trotter or Trotter(2)
        splitting = interference.splitting_of(system, readings[0].recipe)
        fine = stepping.resolve(given, splitting, readings, precision)
        if given.step or given.steps or not fine.step:
            return fine
        step = signal.balanced_step(self._place(system, readings), readings, fine)
        return attrs.evolve(fine, step=step)

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        if readings[0].shots is None and self.jobs_in_flight:
            raise ValueError(
                "An engine takes shots, so shots=None cannot run on it. Give a number."
            )
        planned = super().schedule(system, planned, readings, precision)
        layout = self._place(system, readings)
        # Gate counts alone refuse a hopeless job before its long circuits are lowered.
        signal.check_signal(planned, readings, layout.best_case_fidelity)
        for recipe in sorted({r.recipe for r in planned.requests}, key=lambda r: -r.steps):
            # A circuit that is far too long is refused by its forecast, as lowering it takes long.
            forecast = layout.forecast(recipe) if recipe.steps > 16 else None
            if forecast and forecast.duration_ns > 1500 * self.config.limits.circuit_us:
                check_limits(forecast, self.config.limits)
            check_limits(self._finished(layout.lowered(recipe)), self.config.limits)
        doubts = signal.check_signal(planned, readings, lambda r: layout.lowered(r).fidelity)

        requests = [self._located(layout, request) for request in planned.requests]
        if self.mitigate:
            fidelity = {r.recipe: layout.lowered(r.recipe).fidelity for r in requests}
            zero_time = calibration_requests.references(system, requests, fidelity)
            requests += [self._located(layout, request) for request in zero_time]
            requests = list(map(calibration_requests.with_misread_outcomes, requests))
        requests = self._over_gauges(requests)
        if self.mitigate:
            requests += calibration_requests.readouts(requests)
        kind = "Residual hardware bias" if self.mitigate else "Hardware bias, unmitigated here,"
        physical = " ".join(map(qubit_name, layout.placement.physical))
        return attrs.evolve(
            planned,
            requests=tuple(requests),
            method=f"{planned.method}, on {self.config.processor} qubits {physical}",
            doubts=(*planned.doubts, *doubts),
            remarks=planned.remarks + (f"{kind} is outside the interval.",) * self.config.noise,
        )

    def _located(self, layout: Layout, request: Request) -> Request:
        measured = layout.lowered(_circuit_recipe(layout.system, request)).measured
        return attrs.evolve(
            request, placement=layout.names, measured=tuple(map(qubit_name, measured))
        )

    @property
    def _is_twirled(self) -> bool:
        # Coherent errors add up over identical Trotter steps, and differently at t = 0, so without
        # twirling the reference miscalibrates all but the shortest circuits.
        return self.mitigate and self.config.noise if self.twirls is None else self.twirls > 0

    def _over_gauges(self, requests: list[Request]) -> list[Request]:
        if not self._is_twirled:
            return requests
        # Gauges and the shots of each grow alike, so that neither cost nor noise runs away.
        total = sum(request.shots for request in requests)
        shots = max(math.isqrt(total) // 2, _SHOTS_A_GAUGE)
        counts = ((request.repetitions or 32 * shots) // shots for request in requests)
        return [
            request.repeated(self.twirls or min(max(count, 2), _MOST_GAUGES))
            for request, count in zip(requests, counts, strict=True)
        ]

    def _finished(self, lowered: LoweredCircuit) -> LoweredCircuit:
        return _twirled(lowered, self.model).lowered if self._is_twirled else lowered

    def _lowered(self, system: System, request: Request) -> LoweredCircuit:
        if request.calibrates == READOUT:
            moments = calibration_requests.readout_moments(list(map(qubit_named, request.measured)))
            return LoweredCircuit.from_moments(moments, self.model)
        lowered = self._layout(system, request).lowered(_circuit_recipe(system, request))
        if tuple(map(qubit_name, lowered.measured)) != request.measured:
            raise ValueError(
                "The processor's calibration has changed so that the planned circuits route "
                "differently, and their readout correction would not fit. Plan the run again."
            )
        return self._finished(lowered)

    def cost(self, system: System, request: Request) -> Cost:
        lowered = self._lowered(system, request)
        seconds = processor_seconds(lowered, request.points, request.repetitions or 1, self.model)
        return Cost(
            circuits=request.points,
            shots=request.shots,
            batches=1,
            qubits=len(lowered.circuit.all_qubits()),
            max_two_qubit_gates=lowered.two_qubit_gates,
            total_two_qubit_gates=lowered.two_qubit_gates * request.shots,
            max_duration=lowered.duration_ns * 1e-9,
            min_fidelity=lowered.fidelity,
            processor_seconds=seconds,
        )

    def circuit(self, system: System, request: Request) -> cirq.Circuit:
        return self._lowered(system, request).circuit.unfreeze()

    def sweep(self, batch: Batch) -> cirq.Sweep:
        system, request = batch.system, batch.request
        if request.calibrates == READOUT or not self._is_twirled:
            return _ungauged(batch)
        lowered = self._layout(system, request).lowered(_circuit_recipe(system, request))
        return _twirled(lowered, self.model).sweep(_ungauged(batch), batch.seed)

    def relocate(
        self, system: System, costs: Mapping[Request, Cost], paid: Collection[Request]
    ) -> tuple[list[Request], list[Request]] | None:
        """The requests of a round that stay, and their new fellows; None if nothing has to move.

        Args:
            system: What the round evolves.
            costs: The round's requests, with their costs as planned.
            paid: Those whose counts have arrived.

        Raises:
            ValueError: The processor has no other place for the circuits.
        """
        runnable = {r for r, cost in costs.items() if self._runs_as_planned(system, r, cost)}
        if all(request in paid or request in runnable for request in costs):
            return None
        recipes = dict.fromkeys(
            attrs.evolve(r.recipe, steps=1) for r in costs if r.measurement is not None
        )

        def move(request: Request) -> Request:
            try:
                layout = Layout.choose(
                    system, tuple(recipes), self.model, self.qubits, self.decouple
                )
                moved = self._located(layout, request)
                check_limits(self._lowered(system, moved), self.config.limits)
            except ValueError as error:
                raise ValueError(
                    f"{self.config.processor} has lost qubits or couplers that the run needs, and "
                    f"it cannot move: {error} What has been paid for is saved, so the same run "
                    "can also go on after the next calibration."
                ) from None
            return moved

        return relocate(list(costs), paid, runnable, set(map(qubit_name, self.model.graph)), move)

    def _runs_as_planned(self, system: System, request: Request, planned: Cost) -> bool:
        if any(qubit_named(name) not in self.model.graph for name in request.measured):
            return False
        try:
            gates = self._lowered(system, request).two_qubit_gates
        except ValueError:
            return False
        # A detour round a lost coupler is another circuit, which the reference does not describe.
        return gates == planned.max_two_qubit_gates or self._layout(system, request).is_intact

    def runner(self) -> JobRunner:
        """What takes this backend's jobs to its engine."""
        # A virtual engine seeds each job from its name, and one for each batch frees its results.
        engine = self._connection if self.jobs_in_flight else virtual_engine(self.config, 0)
        return JobRunner(engine, self.config)

    def fetch(self, batch: Batch) -> np.ndarray | None:
        """The batch's counts if its `submitted` jobs hold all of them. Nothing is bought."""
        jobs = Submission(batch, self.runner(), _ungauged(batch))
        return jobs.counts if jobs.fetch() else None

    def run(self, batch: Batch) -> np.ndarray:
        request = batch.request
        if request.repetitions is None:
            circuit = self._lowered(batch.system, request).circuit
            simulator = SweepSimulator(noise=self.model.noise_model(circuit.all_qubits()))
            exact = simulator.probabilities(circuit, batch.sweep, outcomes=request.outcomes)
            return draw_counts(exact, batch)
        jobs = Submission(batch, self.runner(), _ungauged(batch))
        if not jobs.fetch():
            jobs.buy(self._lowered(batch.system, request).circuit, batch.sweep, self.config.limits)
        return jobs.counts


def _ungauged(batch: Batch) -> cirq.Zip:
    system, request = batch.system, batch.request
    if request.calibrates == READOUT:
        return zipped({"phase": request.phases / np.pi})
    recipe = _circuit_recipe(system, request)
    values = interference.parameters(system, recipe, request.times, request.phases, request.bits)
    if request.calibrates == REFERENCE and interference.OPERATORS_ON in values:
        values[interference.OPERATORS_ON] = np.zeros(request.points)
    return zipped(values)


def _circuit_recipe(system: System, request: Request) -> Recipe:
    is_reference = request.calibrates == REFERENCE
    return interference.reference_recipe(system, request.recipe) if is_reference else request.recipe
