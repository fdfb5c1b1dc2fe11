"""Whether a round's circuits are shorter without the qubits that Z₂ symmetries can remove."""

import functools

import attrs

from lcu_cirq.backends.control_free import comparable
from lcu_cirq.circuits import interference, tapering
from lcu_cirq.circuits.interference import CONTROL_FREE, HADAMARD, Recipe
from lcu_cirq.problems.system import System

# Gates are counted before routing, and tapering joins qubits that were no neighbours, so it has
# to save this share of them.
_LEAST_SAVING = 0.1
# What an ancilla costs once routed: 137 CZ against 92 in `benchmarks/run.py gate_counts`, for the
# same number before routing.
_ANCILLA_COST = 1.5


@functools.lru_cache(maxsize=32)
def cheapest(system: System, recipes: tuple[Recipe, ...], keep_test: bool) -> tuple[Recipe, ...]:
    """The recipes as they are, or all with the same symmetries if that saves two-qubit gates.

    Args:
        keep_test: Whether a control-free test must stay one.
    """
    if len(interference.splitting_of(system, recipes[0]).layers) < 2:
        return recipes  # One step is exact already.
    strings = frozenset(string for recipe in recipes for string in recipe.word)
    options = []
    # The control-free test needs |0…0⟩, so only symmetries in which that is like the state.
    if any(recipe.test == CONTROL_FREE for recipe in recipes):
        found = tapering.find(system, strings, even=True)
        option = tuple(attrs.evolve(recipe, symmetries=found) for recipe in recipes)
        if found and all(_is_possible(system, recipe) for recipe in option):
            options.append(option)
    may_control = not keep_test or recipes[0].test == HADAMARD
    if may_control and (found := tapering.find(system, strings, even=False)):
        options.append(tuple(attrs.evolve(r, symmetries=found, test=HADAMARD) for r in recipes))
    if not options:
        return recipes
    best = min(options, key=lambda option: _cost(system, option))
    return best if _cost(system, best) <= (1 - _LEAST_SAVING) * _cost(system, recipes) else recipes


def describe(recipe: Recipe) -> str:
    count = len(recipe.symmetries)
    return f", {count} qubit{'s' * (count > 1)} removed by symmetry" * bool(count)


def _is_possible(system: System, recipe: Recipe) -> bool:
    system, recipe, _ = interference.tapered(system, recipe)
    return recipe.test == HADAMARD or interference.needs_no_switch(system, recipe.word)


def _cost(system: System, recipes: tuple[Recipe, ...]) -> float:
    """The gates for the same evolution time, in one circuit of each test and length."""
    total, samples = 0.0, comparable(system, recipes)
    for recipe in samples:
        gates = interference.build(system, recipe).two_qubit_gates
        total += gates * (_ANCILLA_COST if recipe.test == HADAMARD else 1)
    return total / len(samples)
