"""What every backend that runs circuits has in common: the choice of test, and Trotter sweeps."""

import abc
from collections.abc import Sequence
from typing import Any

import attrs
import cirq

from lcu_cirq import checks
from lcu_cirq.backends import control_free, stepping, symmetries
from lcu_cirq.backends.backend import Backend, Batch, zipped
from lcu_cirq.backends.cover import Cover, separate, shared
from lcu_cirq.circuits import forecast, interference
from lcu_cirq.circuits.interference import CONTROL_FREE, HADAMARD, VERIFIED, Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.sizes import check_circuit_terms
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round

_SHARING_GAIN = 2  # An ancilla about doubles the gates, so it has to halve the circuits.
_NAMES = {HADAMARD: "Hadamard", CONTROL_FREE: "control-free", VERIFIED: "verified Hadamard"}


@attrs.frozen
class Capacity:
    """What a backend can run: its width, the width up to which it purifies, and its depth.

    Attributes:
        state_vector_qubits: If each further qubit doubles its work, the most that it can simulate.
        carries_state: Whether a circuit that begins like an earlier one goes on from its state.
    """

    qubits: int
    purified_qubits: int
    two_qubit_gates: int
    state_vector_qubits: int = 0
    carries_state: bool = False


class CircuitBackend(Backend):
    """A subclass has the fields `trotter`, `test` and `purify`, and says what it can run."""

    trotter: Trotter | None
    test: str
    purify: bool | None

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.trotter, Trotter | None):
            raise ValueError(
                f"trotter must be an lcu.Trotter(order=…, step=…) or None, not {self.trotter!r}."
            )
        checks.one_of("test", self.test, "auto", *_NAMES)
        if self.purify is not None:
            checks.flag("purify", self.purify)

    @property
    @abc.abstractmethod
    def capacity(self) -> Capacity: ...

    @property
    def identity(self) -> dict[str, Any]:
        formula = self.trotter and attrs.asdict(self.trotter)
        if formula and not formula["optimised"]:
            del formula["optimised"]  # The first release had no such setting.
        return {"trotter": formula, "test": self.test, "purify": self.purify}

    def recipe(self, system: System, word: Word) -> Recipe:
        """The test for a word, at one step. Raises if its circuit is too wide."""
        check_circuit_terms(len(system.terms), system.size)
        active = len(interference.active_qubits(system, word))
        if active > self.capacity.qubits:
            raise self._too_wide(active)
        obstacle = interference.control_free_obstacle(system)
        if self.test == CONTROL_FREE and obstacle:
            raise ValueError(f'The control-free test cannot run: {obstacle}. Use test="auto".')
        purify = 2 * active < self.capacity.purified_qubits if self.purify is None else self.purify
        simplest = CONTROL_FREE if interference.needs_no_switch(system, word) else HADAMARD
        recipe = Recipe(
            word,
            test=simplest if self.test == "auto" else self.test,
            sampled=system.state.mixed and not purify,
            optimised=self.trotter is None or self.trotter.optimised,
            compact=True,
        )
        if recipe.test == CONTROL_FREE:
            (recipe,) = control_free.grouped(system, (recipe,))
        if (width := len(interference.build(system, recipe).qubits)) > self.capacity.qubits:
            is_purified = system.state.mixed and not recipe.sampled
            raise self._too_wide(width, is_purified and active < self.capacity.qubits)
        return recipe

    @property
    def may_remove_qubits(self) -> bool:
        return True

    def recipes(self, system: System, words: Sequence[Word]) -> tuple[Recipe, ...]:
        """All without the same qubits, so that they share their Trotter step."""
        plain = super().recipes(system, words)
        is_plain = not any(recipe.choices or recipe.test == VERIFIED for recipe in plain)
        if not (self.may_remove_qubits and plain[0].optimised and is_plain):
            return plain
        return symmetries.cheapest(system, plain, keep_test=self.test != "auto")

    def cover(self, system: System, words: Sequence[Word], widest: int) -> Cover:
        recipes = dict(zip(words, self.recipes(system, words), strict=True))
        # A word with no string rides on the others' Hadamard tests, whatever its own would be.
        deciding = [recipes[word] for word in words if any(word)] or recipes.values()
        if all(recipe.test == HADAMARD for recipe in deciding):
            return shared(system, recipes, widest)
        # The control-free test is shallower, by far on a device, but reads one string at a time.
        if self.test != "auto" or self.error_per_gate:
            return separate(recipes)
        together = shared(system, recipes, widest)
        width = max(len(interference.build(system, recipe).qubits) for recipe in together)
        is_worth_it = _SHARING_GAIN * len(together) < len(recipes) and width <= self.capacity.qubits
        return together if is_worth_it else separate(recipes)

    @property
    def error_per_gate(self) -> float:
        """The share of the signal that each two-qubit gate loses, with the gates around it."""
        return 0.0

    def _too_wide(self, width: int, fits_unpurified: bool = False) -> ValueError:
        hint = ", or purify=False" * fits_unpurified
        return ValueError(
            f"The circuits need at least {width} qubits and this backend has "
            f"{self.capacity.qubits}. Use a smaller system{hint}. Without noise, "
            "backend=lcu.MPSSampler() simulates a chain of any length, for short times."
        )

    def check_time(self, system: System, recipe: Recipe, time: float) -> None:
        # A step that is given, or that noise dictates, may be of any length.
        if self.error_per_gate or (self.trotter and (self.trotter.step or self.trotter.steps)):
            return
        splitting = interference.splitting_of(system, recipe)
        steps = time / forecast.safe_step(splitting, 4)
        if len(splitting.layers) > 1 and steps > 4 * self.capacity.two_qubit_gates:
            # A halved circuit takes half of the steps, and on few qubits a step may need no gate.
            few, more = (interference.build(system, attrs.evolve(recipe, steps=n)) for n in (2, 4))
            if gates := more.two_qubit_gates - few.two_qubit_gates:
                raise self._too_deep(f"{time:.3g} takes at least", int(steps / 4) * gates)

    def _too_deep(self, time_takes: str, gates: int, remedy: str = "") -> ValueError:
        return ValueError(
            f"Evolving for a time of {time_takes} {gates:,} two-qubit gates, and this backend is "
            f"limited to {self.capacity.two_qubit_gates:,} a circuit. Ask for shorter times (a "
            f"smaller tau or beta, a larger eta or gap){remedy}."
        )

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        splitting = interference.splitting_of(system, readings[0].recipe)
        formula = readings[0].formula or stepping.resolve(
            self.trotter, splitting, readings, precision
        )
        return self.stepped(system, planned, readings, precision, formula)

    def stepped(
        self,
        system: System,
        planned: Round,
        readings: Sequence[Readings],
        precision: float,
        formula: Trotter,
        most_steps: int | None = None,
    ) -> Round:
        """The round with sweeps of this formula, none with more than `most_steps` an evolution."""
        splitting = interference.splitting_of(system, readings[0].recipe)
        requests = tuple(
            request.switched()
            for wanted in readings
            for request in stepping.requests(system, wanted, formula, most_steps)
        )
        is_fixed = readings[0].is_fixed
        recipes = {request.recipe for request in requests}
        deepest = max(interference.build(system, recipe).two_qubit_gates for recipe in recipes)
        if deepest > self.capacity.two_qubit_gates:
            longest = max(abs(request.times).sum(axis=1).max() for request in requests)
            needed = (formula.step or 0) * deepest / self.capacity.two_qubit_gates
            remedy = ", or take fewer steps" * bool(formula.steps)
            if 0 < needed < forecast.safe_step(splitting, formula.order):
                remedy = ", or allow longer steps with Trotter(step=…)"
            taken = f"{longest:.3g} with {stepping.describe(formula)} takes"
            raise self._too_deep(taken, deepest, remedy)
        tests = sorted({_NAMES.get(recipe.test, recipe.test) for recipe in recipes})
        # A step that was chosen for the shots is coarse only where the shot noise is larger still.
        is_chosen = readings[0].formula or (
            formula != self.trotter
            and formula == stepping.resolve(self.trotter, splitting, readings, precision)
        )
        doubts = [] if is_chosen or is_fixed else stepping.doubts(formula, splitting, readings)
        unchecked = not (formula.check or is_fixed) and len(splitting.layers) > 1
        return attrs.evolve(
            planned,
            requests=requests,
            method=f"{' and '.join(tests)} test, {stepping.describe(formula)}"
            + symmetries.describe(readings[0].recipe),
            doubts=tuple(doubts),
            remarks=("The Trotter bias was not checked and is outside the interval.",) * unchecked,
        )

    def cost(self, system: System, request: Request) -> Cost:
        program = interference.build(system, request.recipe)
        return attrs.evolve(
            super().cost(system, request),
            qubits=len(program.qubits),
            max_two_qubit_gates=program.two_qubit_gates,
            total_two_qubit_gates=program.two_qubit_gates * request.shots,
        )

    def circuit(self, system: System, request: Request) -> cirq.Circuit:
        return interference.build(system, request.recipe).unrolled()

    def sweep(self, batch: Batch) -> cirq.Sweep:
        system, request = batch.system, batch.request
        return zipped(
            interference.parameters(
                system, request.recipe, request.times, request.phases, request.bits, request.chosen
            )
        )
