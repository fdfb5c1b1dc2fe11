"""What backends with noise have in common: their tests are placed, lowered and mitigated."""

import abc
import copy
import functools
from collections.abc import Sequence

import attrs
import cirq

from lcu_cirq.backends import control_free
from lcu_cirq.backends.backend import Batch, zipped
from lcu_cirq.backends.balance import Balance, most_steps_of_response
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.layout import Layout
from lcu_cirq.backends.stepping import FINEST_PRECISION
from lcu_cirq.circuits import interference
from lcu_cirq.circuits.interference import CONTROL_FREE, DIRECT, HADAMARD, VERIFIED, Recipe
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.device import DeviceModel, qubit_name
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.mitigation import pipeline
from lcu_cirq.mitigation.step import Planning, Runnable, Step
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round

# A reading and its Trotter check, each plain and folded, each in a balanced set of four.
_CIRCUITS_PER_READING = 16
# Where a gate fails once in 300 times, errors reach 0.02 with extrapolation and 0.1 without.
_WORST_PRECISION = 0.1
_FLOOR_PER_GATE_ERROR = {True: 6, False: 30}
# Placement finds better couplers than the typical one, which one-qubit gates and waits make up for:
# a ring on Willow loses 0.0031 of its signal for each CZ, and the median coupler's error is 0.0034.
_LOSS_PER_GATE_ERROR = 0.9
# Folding may double the depth. `dynamics` has few circuits, so the shots for a nearer second level.
_STRETCH, _DIRECT_STRETCH = 2, 1.5


class LoweredBackend(CircuitBackend):
    """A subclass has a `model` of its gates and their errors, and says how much to mitigate."""

    mitigate: bool
    twirls: int | None
    _may_fold = True

    @property
    @abc.abstractmethod
    def is_noisy(self) -> bool: ...

    @abc.abstractmethod
    def model_for(self, system: System) -> DeviceModel: ...

    @property
    @abc.abstractmethod
    def gate_error(self) -> float:
        """The error of a typical two-qubit gate."""

    @property
    def error_per_gate(self) -> float:
        return _LOSS_PER_GATE_ERROR * self.gate_error

    @property
    def lowers(self) -> bool:
        """Whether circuits run in native gates, or else as they are built."""
        return self.mitigate

    @property
    def mitigation(self) -> tuple[Step, ...]:
        return pipeline.steps_of(self)

    @property
    def is_twirled(self) -> bool:
        # Coherent errors add up over identical Trotter steps, and differently at t = 0, so without
        # twirling the reference miscalibrates all but the shortest circuits.
        return self.mitigate and self.is_noisy if self.twirls is None else self.twirls > 0

    @property
    def extrapolates(self) -> bool:
        """Folding without twirling would raise coherent errors nine times, and others three."""
        return self.mitigate and self.is_noisy and self.is_twirled and self._may_fold

    def unfolded(self) -> "LoweredBackend":
        if not self.extrapolates:
            return self
        # No field, for it is the same job, and a copy keeps the calibration that has been read.
        other = copy.copy(self)
        object.__setattr__(other, "_may_fold", False)
        return other

    @property
    def mixes_quadratures(self) -> bool:
        """The gain is complex, unless twirling makes it real."""
        return self.mitigate and not self.extrapolates

    @property
    def precision_floor(self) -> float:
        return min(_FLOOR_PER_GATE_ERROR[self.extrapolates] * self.gate_error, _WORST_PRECISION)

    @property
    def circuits_per_reading(self) -> int:
        if not self._may_fold:
            return self.twirls or 2
        return _CIRCUITS_PER_READING if self.extrapolates else 1

    def recipes(self, system: System, words: Sequence[Word]) -> tuple[Recipe, ...]:
        """Under noise, words share circuits, and the test with the fewest errors is taken."""
        usual = super().recipes(system, words)
        if not self.is_noisy or self.test not in ("auto", CONTROL_FREE):
            return usual
        if interference.control_free_obstacle(system):
            return usual
        shared = control_free.grouped(system, usual)
        options = [shared] if usual[0].symmetries == () else [shared, usual]
        if self.test == "auto":
            if not self.may_remove_qubits:  # The qubits that were named are for the usual test.
                return shared if all(r.test == CONTROL_FREE for r in usual) else usual
            options.append(
                tuple(Recipe(r.word, optimised=r.optimised, compact=True) for r in usual)
            )
        return min(options, key=lambda recipes: control_free.errors(system, recipes))

    @abc.abstractmethod
    def place(self, system: System, recipes: tuple[Recipe, ...]) -> Layout: ...

    def fits(self, lowered: LoweredCircuit) -> bool:
        """Whether a circuit is short enough to run."""
        return True

    def stretch(self, readings: Sequence[Readings]) -> float:
        """How many times deeper folding may make the deepest circuit."""
        if not self.extrapolates:
            return 1
        recipe = readings[0].recipe
        return _DIRECT_STRETCH if recipe.test == DIRECT and not recipe.kick else _STRETCH

    def balanced(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> tuple[Round, Layout]:
        """The round's sweeps, with the test and the steps that give the least error in all."""
        if formula := readings[0].formula:
            layout = self.place(system, tuple(wanted.recipe for wanted in readings))
            is_free = formula != self.trotter and all(wanted.recipe.kick for wanted in readings)
            most = most_steps_of_response(readings, formula) if is_free else None
            return self.stepped(system, planned, readings, precision, formula, most), layout
        options = [readings]
        is_free = self.test == "auto" and self.extrapolates and not readings[0].fixed
        # The verified test reads one string a circuit, so it is no match where shots are shared.
        if is_free and all(
            wanted.recipe.test == HADAMARD
            and not wanted.recipe.strings
            and all(c.row == 0 for c in planned.measurements[wanted.measurement].contributions)
            for wanted in readings
        ):
            options.append(
                [attrs.evolve(w, recipe=attrs.evolve(w.recipe, test=VERIFIED)) for w in readings]
            )
        layout = self.place(system, tuple(dict.fromkeys(w.recipe.shared for w in readings)))
        balance = Balance(
            layout, max(precision, FINEST_PRECISION), self.stretch(readings), self.fits
        )
        choice = balance.best(options, self.trotter)
        planned = self.stepped(
            system, planned, choice.readings, precision, choice.formula, choice.most_steps
        )
        return planned, layout

    def mitigated(self, planned: Round, layout: Layout, stretch: float) -> Round:
        """The round on its qubits, in its gauges, and with the circuits that calibrate it."""
        locate = functools.partial(self.located, layout)
        kind = "Residual hardware bias" if self.mitigate else "Hardware bias, unmitigated here,"
        remarks = [f"{kind} is outside the interval."] * (self.is_noisy and not self.extrapolates)
        requests = tuple(map(locate, planned.requests))
        planned = attrs.evolve(planned, requests=requests, remarks=(*planned.remarks, *remarks))
        planning = Planning(
            system=layout.system,
            model=layout.model,
            lower=layout.lowered,
            locate=locate,
            fits=self.fits,
            twirls=self.twirls,
            paired=self.mixes_quadratures,
            scale_factor=stretch if self.extrapolates else None,
        )
        for step in self.mitigation:
            planned = step.planned(planned, planning)
        return planned

    def layout_of(self, system: System, request: Request) -> Layout:
        return Layout.stored(system, request.placement, self.model_for(system), self.mitigation)

    def located(self, layout: Layout, request: Request) -> Request:
        author = pipeline.author_of(request)
        measured = author.circuit(layout.system, request, layout.lowered, layout.model).measured
        return attrs.evolve(
            request, placement=layout.names, measured=tuple(map(qubit_name, measured))
        )

    def runnable(self, system: System, request: Request) -> Runnable:
        """The request's circuit and sweep, once every step of mitigation has had its turn."""

        def lower(recipe: Recipe) -> LoweredCircuit:
            # Only on demand: a readout circuit can run when other qubits of its layout are gone.
            return self.layout_of(system, request).lowered(recipe)

        model = self.model_for(system)
        runnable = Runnable(pipeline.author_of(request).circuit(system, request, lower, model))
        if tuple(map(qubit_name, runnable.lowered.measured)) != request.measured:
            raise ValueError(
                "The processor's calibration has changed so that the planned circuits route "
                "differently, and their readout correction would not fit. Plan the run again."
            )
        for step in self.mitigation:
            runnable = step.varied(request, runnable, model)
        return runnable

    def lowered(self, system: System, request: Request) -> LoweredCircuit:
        """The request's circuit as it runs."""
        return self.runnable(system, request).lowered

    def circuit(self, system: System, request: Request) -> cirq.Circuit:
        if not self.lowers:
            return super().circuit(system, request)
        return self.lowered(system, request).circuit.unfreeze()

    def cost(self, system: System, request: Request) -> Cost:
        if not self.lowers:
            return super().cost(system, request)
        lowered = self.lowered(system, request)
        return Cost(
            circuits=request.points,
            shots=request.shots,
            batches=1,
            qubits=len(lowered.circuit.all_qubits()),
            max_two_qubit_gates=lowered.two_qubit_gates,
            total_two_qubit_gates=lowered.two_qubit_gates * request.shots,
        )

    def sweep(self, batch: Batch) -> cirq.Sweep:
        if not self.lowers:
            return super().sweep(batch)
        return self.runnable(batch.system, batch.request).sweep(ungauged(batch), batch.seed)


def ungauged(batch: Batch) -> cirq.Zip:
    """The batch's points without their gauges, which takes no circuit and no calibration."""
    return zipped(pipeline.author_of(batch.request).values(batch.system, batch.request))
