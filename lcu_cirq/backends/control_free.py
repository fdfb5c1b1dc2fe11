"""Control-free tests whose words share a circuit, and whether they beat an ancilla."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import cirq

from lcu_cirq.circuits import interference, switching
from lcu_cirq.circuits.interference import CONTROL_FREE, Recipe
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System

# A gate on the ancilla has to be routed, and the other qubits wait for it. On Willow a ring's
# Hadamard test has 2.4 times the errors a gate of the control-free one, and 2 in 3 are such.
_ANCILLA_GATE = 3
_STEPS = 8  # Enough for the evolution to outweigh the preparation, as it does in a run.


def grouped(system: System, recipes: Sequence[Recipe]) -> tuple[Recipe, ...]:
    """The recipes as control-free tests, in groups that differ only in what is switched on.

    A group's switches act only on pairs that H couples, or else are the same in every member.
    """
    coupled = {(), *(pauli.flipped(string) for string, _ in system.terms)}
    words = [_simplest(system, recipe.word) for recipe in recipes]
    groups: dict[tuple, list[Word]] = defaultdict(list)
    for word in dict.fromkeys(words):
        marked = not switching.hops_suffice(system, word)
        flips = map(pauli.flipped, word)
        groups[marked, tuple(f if marked or f not in coupled else () for f in flips)].append(word)
    settings: dict[Word, dict[str, Any]] = {}
    for (marked, _), members in groups.items():
        choices = tuple(tuple(sorted({*place} - {()})) for place in zip(*members, strict=True))
        if len(members) == 1 and interference.needs_no_switch(system, members[0]):
            choices = ()
        settings |= {word: {"word": word, "choices": choices, "marked": marked} for word in members}
    return tuple(
        attrs.evolve(recipe, test=CONTROL_FREE, symmetries=(), **settings[word])
        for recipe, word in zip(recipes, words, strict=True)
    )


def _simplest(system: System, word: Word) -> Word:
    """As a hop, YY is XX."""
    if not switching.hops_suffice(system, word):
        return word
    return tuple(
        tuple((q, p.replace("Y", "X")) for q, p in string) if pauli.y_count(string) == 2 else string
        for string in word
    )


def errors(system: System, recipes: Sequence[Recipe]) -> float:
    """A forecast of the errors for the same time, as gates: the mean over the kinds of circuit."""
    total, samples = 0, comparable(system, recipes)
    for recipe in samples:
        ancilla = cirq.LineQubit(interference.tapered(system, recipe)[0].size)
        for circuit, count in interference.build(system, recipe).runs:
            pairs = (op.qubits for op in circuit.all_operations() if len(op.qubits) == 2)
            total += count * sum(_ANCILLA_GATE if ancilla in pair else 1 for pair in pairs)
    return total / len(samples)


def comparable(system: System, recipes: Sequence[Recipe]) -> list[Recipe]:
    """One of each test and length of word, with the steps for one evolution time."""
    samples = []
    for recipe in {(recipe.test, len(recipe.word)): recipe for recipe in recipes}.values():
        steps = _STEPS // 2 if interference.is_halved(recipe) else _STEPS
        is_exact = len(interference.splitting_of(system, recipe).layers) < 2
        samples.append(attrs.evolve(recipe, steps=1 if is_exact else steps))
    return samples
