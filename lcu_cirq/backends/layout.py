"""A job's place on the chip, and its circuits lowered there."""

import functools
import itertools
import statistics

import attrs
import cirq

from lcu_cirq.circuits import direct, interference
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.compiler.local_fidelity import local_fidelities
from lcu_cirq.compiler.lowering import LoweredCircuit, lower
from lcu_cirq.compiler.placement import Placement, interaction_graph, place
from lcu_cirq.engine.device import DeviceModel, qubit_name, qubit_named
from lcu_cirq.mitigation.step import Step
from lcu_cirq.problems.system import System


@attrs.frozen
class Layout:
    """`mitigation` has the steps that every circuit is compiled with."""

    system: System
    placement: Placement
    model: DeviceModel
    mitigation: tuple[Step, ...]

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def choose(
        system: System,
        recipes: tuple[Recipe, ...],
        model: DeviceModel,
        qubits: tuple[cirq.Qid, ...] | None,
        mitigation: tuple[Step, ...],
    ) -> "Layout":
        """One placement for all the tests, judged at a depth where the evolution dominates."""
        programs = (interference.build(system, r.typical(4)) for r in recipes)
        graph = interaction_graph(program.unrolled() for program in programs)
        return Layout(system, place(graph, model, qubits=qubits), model, mitigation)

    @classmethod
    def stored(
        cls,
        system: System,
        names: tuple[tuple[int, str], ...],
        model: DeviceModel,
        mitigation: tuple[Step, ...],
    ) -> "Layout":
        """The layout that a request was planned on, whatever the best one is today."""
        logical = tuple(cirq.LineQubit(index) for index, _ in names)
        physical = tuple(qubit_named(name) for _, name in names)
        if gone := [qubit_name(qubit) for qubit in physical if qubit not in model.graph]:
            raise ValueError(
                f"The run was planned on the qubits {gone}, which {model.config.processor} no "
                "longer offers. Plan it again."
            )
        return cls(system, Placement(logical, physical), model, mitigation)

    @property
    def names(self) -> tuple[tuple[int, str], ...]:
        pairs = zip(self.placement.logical, self.placement.physical, strict=True)
        return tuple((logical.x, qubit_name(q)) for logical, q in pairs)  # type: ignore[attr-defined]

    @property
    def is_intact(self) -> bool:
        """Whether all neighbours among its qubits have a usable coupler."""
        pairs = itertools.combinations(self.placement.physical, 2)
        return all(self.model.graph.has_edge(a, b) for a, b in pairs if a.is_adjacent(b))  # type: ignore[attr-defined]

    def lowered(self, recipe: Recipe) -> LoweredCircuit:
        return _lowered(self, recipe)

    def forecast(self, recipe: Recipe) -> LoweredCircuit:
        """A short circuit with the figures that `recipe` would have, if every step is alike."""
        two, four = (self.lowered(attrs.evolve(recipe, steps=steps)) for steps in (2, 4))
        return grow(two, four, recipe.steps)

    def best_case_fidelity(self, recipe: Recipe) -> float:
        """From the two-qubit gates alone, with no swap, so without lowering anything."""
        couplers = self.model.graph.subgraph(self.placement.physical).edges(data="error")
        error = statistics.fmean([error for _, _, error in couplers] or [0.0])
        if recipe.test == DIRECT:
            # A string feels only its own light cone, and the worst is no better than any other.
            middle = recipe.strings[len(recipe.strings) // 2]
            recipe = attrs.evolve(recipe, strings=(middle,))
        return (1 - error) ** interference.build(self.system, recipe).two_qubit_gates


def grow(
    two: LoweredCircuit, four: LoweredCircuit, steps: float, stretch: float = 1
) -> LoweredCircuit:
    """The circuit of two steps with the length of one of `steps`, folded by `stretch`."""
    more = (steps - 2) / 2
    return attrs.evolve(
        two,
        moments=round(stretch * (two.moments + more * (four.moments - two.moments))),
        duration_ns=stretch * (two.duration_ns + more * (four.duration_ns - two.duration_ns)),
    )


@functools.lru_cache(maxsize=256)
def _lowered(layout: Layout, recipe: Recipe) -> LoweredCircuit:
    logical = interference.build(layout.system, recipe).unrolled()
    lowered = lower(logical, layout.placement, layout.model)
    for step in layout.mitigation:
        lowered = step.compiled(lowered, layout.model)
    if recipe.test != DIRECT:
        return lowered
    fidelities = local_fidelities(lowered, direct.bits_of(recipe.strings), layout.model)
    return attrs.evolve(lowered, fidelity=float(fidelities.min()))
