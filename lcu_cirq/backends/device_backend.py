"""The backend for a Google-style processor, real or virtual."""

import functools
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.backends import signal
from lcu_cirq.backends.backend import Batch, exact_counts
from lcu_cirq.backends.circuit_backend import Capacity
from lcu_cirq.backends.layout import Layout
from lcu_cirq.backends.lowered_backend import LoweredBackend, ungauged
from lcu_cirq.backends.relocation import relocate
from lcu_cirq.backends.submission import Submission
from lcu_cirq.circuits import interference
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.chip import noisy_circuit
from lcu_cirq.engine.config import DeviceConfig, load_config
from lcu_cirq.engine.device import DeviceModel, describe_device, qubit_name, qubit_named
from lcu_cirq.engine.job_runner import JobRunner, real_engine
from lcu_cirq.engine.limits import check_limits, processor_seconds
from lcu_cirq.engine.virtual import virtual_engine
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

_JOBS_IN_FLIGHT = 4
_MOST_SIMULATED_QUBITS = 28  # A state of 2 GB, in single precision.

_check_limits = functools.lru_cache(maxsize=8)(check_limits)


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
class DeviceBackend(LoweredBackend):
    """Places, lowers and mitigates the interference tests, and runs them as Quantum Engine jobs.

    Args:
        config: A shipped name such as "willow_pink", or the path of a config file.
        trotter: The product formula; by default its step weighs Trotter bias against gate noise.
        mitigate: Whether to correct the readout, divide by each circuit's zero-time reference, and
            extrapolate to zero noise from folded circuits.
        test: "hadamard", "verified", "control_free", or "auto" for the least forecast error.
        purify: Whether the mixed state is purified or sampled as basis states.
        qubits: The physical qubit for each qubit of H, then for the Hadamard test's ancilla and any
            purifying ones. By default the best calibrated are chosen.
        decouple: Whether to fill idle moments with dynamical decoupling.
        twirls: Over how many random gauges of the two-qubit gates each point's shots are spread, or
            0, which also leaves out the extrapolation. By default a mitigated run is twirled, over
            one to three times √shots gauges in all.
        engine: The engine that takes the jobs; by default the one that the config describes.

    Raises:
        ValueError: If the config cannot be read, or an argument is of the wrong kind.

    Examples:
        Planning runs nothing, and a shipped config needs no network.

        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude(lcu.heisenberg(2), state="01", time=0.2)
        >>> lcu.plan(problem, backend=lcu.DeviceBackend("grid")).cost.min_fidelity > 0.9
        True
    """

    config: DeviceConfig = attrs.field(converter=load_config)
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
    lowers = True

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

    def model_for(self, system: System) -> DeviceModel:
        return self.model

    @property
    def is_noisy(self) -> bool:
        return self.config.noise

    @property
    def gate_error(self) -> float:
        return float(np.median([e for _, _, e in self.model.graph.edges(data="error")] or 0))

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
        purified = min(usable, 9 if self.config.noise else 17)
        return Capacity(usable, purified, gates, _MOST_SIMULATED_QUBITS)

    def check_runnable(self, cost: Cost, rounds: Sequence[Round]) -> None:
        """Raises ValueError for a plan that fits the chip, but not the simulator or the noise."""
        if not self.jobs_in_flight and cost.qubits > _MOST_SIMULATED_QUBITS:
            raise ValueError(
                f"The circuits use {cost.qubits} qubits, and a virtual {self.config.processor} "
                f"can simulate {_MOST_SIMULATED_QUBITS}. lcu.plan still gives their cost. Rehearse "
                "a smaller system, or this one without noise on backend=lcu.MPSSampler(), or run "
                "it on a real processor's config."
            )
        for planned in rounds:
            if planned.refusal:
                raise ValueError(planned.refusal)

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
        # Only CZ has gauges enough to leave the gain real.
        return super().mixes_quadratures or (self.mitigate and self.model.gate != cirq.CZ)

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
        where = self.layout_of(system, requests[0]).placement
        return dict(zip(where.logical, where.physical, strict=True))

    def place(self, system: System, recipes: tuple[Recipe, ...]) -> Layout:
        return Layout.choose(system, recipes, self.model, self.qubits, self.mitigation)

    def fits(self, lowered: LoweredCircuit) -> bool:
        # Twirling may add a moment at either end.
        limits, spare = self.config.limits, 2 * self.is_twirled
        nanoseconds = lowered.duration_ns + spare * self.model.one_qubit_ns
        return lowered.moments + spare <= limits.moments and nanoseconds <= 1000 * limits.circuit_us

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        if readings[0].shots is None and self.jobs_in_flight:
            raise ValueError(
                "An engine takes shots, so shots=None cannot run on it. Give a number."
            )
        planned, layout = self.balanced(system, planned, readings, precision)

        def judged(fidelity: Callable[[Recipe], float]) -> Round:
            found = signal.judged(planned, readings, fidelity)
            # What no simulator holds is planned for its cost, and refused only when it is run.
            if found.refusal and len(layout.names) <= _MOST_SIMULATED_QUBITS:
                raise ValueError(found.refusal)
            return found

        # Gate counts alone refuse a hopeless job before its long circuits are lowered.
        judged(layout.best_case_fidelity)
        recipes = dict.fromkeys(request.recipe for request in planned.requests)
        for recipe in sorted(recipes, key=lambda r: -sum(interference.step_counts(r))):
            # A circuit that is far too long is refused by its forecast, as lowering it takes long.
            is_long = not isinstance(recipe.steps, tuple) and recipe.steps > 16
            forecast = layout.forecast(recipe) if is_long else None
            if forecast and forecast.duration_ns > 1500 * self.config.limits.circuit_us:
                check_limits(forecast, self.config.limits)
            if not self.fits(layout.lowered(recipe)):
                check_limits(layout.lowered(recipe), self.config.limits)
        planned = judged(lambda recipe: layout.lowered(recipe).fidelity)

        planned = self.mitigated(planned, layout, self.stretch(readings))
        circuits = [self.lowered(system, request) for request in planned.requests]
        # Serialising is slow, so only the circuits that are largest in some way are checked.
        for size in "moments", "duration_ns", "two_qubit_gates":
            _check_limits(max(circuits, key=operator.attrgetter(size)), self.config.limits)
        physical = " ".join(map(qubit_name, layout.placement.physical))
        method = f"{planned.method}, on {self.config.processor} qubits {physical}"
        return attrs.evolve(planned, method=method)

    def cost(self, system: System, request: Request) -> Cost:
        runnable = self.runnable(system, request)
        lowered = runnable.lowered
        seconds = processor_seconds(
            lowered,
            request.points,
            request.repetitions or 1,
            self.config.limits,
            symbols=runnable.symbols,
        )
        fidelity = lowered.fidelity
        if request.recipe.test == DIRECT:
            # A light cone has its share of the gates that folding adds.
            plain = self.layout_of(system, request).lowered(request.recipe)
            fidelity = plain.fidelity ** (1 + 2 / request.fold[1] if request.fold else 1)
        return attrs.evolve(
            super().cost(system, request),
            max_duration=lowered.duration_ns * 1e-9,
            min_fidelity=fidelity,
            processor_seconds=seconds,
        )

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
        recipes = dict.fromkeys(r.recipe.typical(1) for r in costs if r.measurement is not None)

        def move(request: Request) -> Request:
            try:
                moved = self.located(self.place(system, tuple(recipes)), request)
                check_limits(self.lowered(system, moved), self.config.limits)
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
            gates = self.lowered(system, request).two_qubit_gates
        except ValueError:
            return False
        # A detour round a lost coupler is another circuit, which the reference does not describe.
        return gates == planned.max_two_qubit_gates or self.layout_of(system, request).is_intact

    def runner(self) -> JobRunner:
        """What takes this backend's jobs to its engine."""
        # A virtual engine seeds each job from its name, and one for each batch frees its results.
        engine = self._connection if self.jobs_in_flight else virtual_engine(self.config, 0)
        return JobRunner(engine, self.config)

    def fetch(self, batch: Batch) -> np.ndarray | None:
        """The batch's counts if its `submitted` jobs hold all of them. Nothing is bought."""
        jobs = Submission(batch, self.runner(), ungauged(batch))
        return jobs.counts if jobs.fetch() else None

    def run(self, batch: Batch) -> np.ndarray:
        request = batch.request
        if request.repetitions is None:
            sweep = batch.sweep
            noisy = noisy_circuit(self.lowered(batch.system, request).circuit, sweep, self.model)
            return exact_counts(SweepSimulator(), noisy, sweep, batch)
        jobs = Submission(batch, self.runner(), ungauged(batch))
        if not jobs.fetch():
            jobs.buy(self.lowered(batch.system, request), batch.sweep, self.model)
        return jobs.counts
