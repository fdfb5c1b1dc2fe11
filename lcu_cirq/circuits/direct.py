"""The direct test: prepare the state, evolve it forwards and measure Pauli strings.

It needs no ancilla, and only the gates in the strings' *light cone*. Working back from the
measurement, a gate that commutes with all that the strings may have become changes no outcome.

A *kick* e^{∓iπQ/4} before the evolution adds ± Im⟨P(t) Q⟩ to what a string P reads. The rest is the
same for both signs.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.circuits import preparation, tallies, trotter
from lcu_cirq.circuits.eigenvalues import eigenvalue
from lcu_cirq.circuits.layers import Block, Splitting
from lcu_cirq.circuits.program import Program
from lcu_cirq.circuits.rotations import Clock, evolve_layer, onto_one_qubit, string_rotation
from lcu_cirq.circuits.trotter import Stretch
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

STEP = sympy.Symbol("dt")
KICK = sympy.Symbol("kick")  # Its sign.
# Qubits whose every outcome is counted. A longer string is gathered on one qubit, and short strings
# on more qubits are counted as in `tallies`.
MOST_MEASURED = 12

_eigenvalue = functools.lru_cache(maxsize=4096)(eigenvalue)  # Every cone asks for it again.


@functools.lru_cache(maxsize=256)
def within(splitting: Splitting, qubits: tuple[int, ...]) -> Splitting:
    """The splitting without the terms that reach beyond these qubits."""
    inside = set(qubits)

    def cut(block: Block) -> Block:
        return Block(tuple(t for t in block.terms if all(q in inside for q, _ in t[0])))

    near = (splitting.touching(layer, inside) for layer in splitting.layers)
    layers = (tuple(b for b in map(cut, layer) if b.terms) for layer in near)
    return attrs.evolve(splitting, layers=tuple(filter(None, layers)))


@functools.lru_cache(maxsize=512)
def light_cone(
    system: System,
    splitting: Splitting,
    strings: tuple[Pauli, ...],
    kick: Pauli,
    order: int,
    steps: int,
) -> tuple[tuple[tuple[Stretch, int], ...], frozenset[int]]:
    """The evolution that the strings can feel, as repeated stretches, and the qubits under it."""
    head, body, last = trotter.stretches(splitting, order)
    # The one letter that the evolved strings may have on each qubit, or "" for any.
    letters: dict[int, str] = {}
    _spread(letters, strings)
    is_untouched = True

    def felt(stretch: Stretch) -> Stretch:
        nonlocal is_untouched
        kept = []
        for layer, share in reversed(stretch):
            blocks = tuple(
                block
                for block in splitting.touching(layer, letters)
                if any(letters.get(q, p) != p for string, _ in block.terms for q, p in string)
                and not (is_untouched and all(map(block.commutes_with, strings)))
            )
            if blocks:
                _spread(letters, (string for block in blocks for string, _ in block.terms))
                kept.append((blocks, share))
                is_untouched = False
        return tuple(reversed(kept))

    backwards, left = [(felt(last), 1)], steps - 1
    while left:
        before, stretch = (dict(letters), is_untouched), felt(body)
        # Once the cone has stopped growing, all the earlier steps are alike.
        count = left if before == (letters, is_untouched) else 1
        backwards.append((stretch, count))
        left -= count
    for layer, share in felt(head):
        moving = tuple(
            block
            for block in layer
            if not block.commutes_with(kick) or _eigenvalue(block.terms, system.state) is None
        )
        backwards.append((((moving, share),), 1))
    runs = tuple(reversed(backwards))
    blocks = {block for stretch, _ in runs for layer, _ in stretch for block in layer}
    return runs, frozenset(
        pauli.qubits([*strings, kick]).union(*(block.qubits for block in blocks))
    )


def _spread(letters: dict[int, str], strings: Iterable[Pauli]) -> None:
    for string in strings:
        for qubit, letter in string:
            letters[qubit] = letter if letters.get(qubit, letter) == letter else ""


def prepared(system: System, qubits: Iterable[int]) -> tuple[System, frozenset[int]]:
    """The system with only the state's gates that feed into these qubits, and all their qubits."""
    if system.state.vector is not None:
        return system, frozenset(range(system.size))
    gates, cone = system.state.light_cone(qubits)
    ones = tuple(sorted(cone.intersection(system.state.ones)))
    state = attrs.evolve(system.state, ones=ones, gates=gates)
    return attrs.evolve(system, state=state), frozenset(cone)


def build(
    system: System,
    splitting: Splitting,
    strings: tuple[Pauli, ...],
    kick: Pauli,
    order: int,
    steps: int,
    key: str,
) -> Program:
    """The test, in the symbols `dt` and `kick`, for strings that agree wherever they meet."""
    runs, qubits = light_cone(system, splitting, strings, kick, order, steps)
    program = _preparation(system, qubits)
    if kick:
        program += Program.of(string_rotation(kick, math.pi / 4, Clock(KICK)))
    for stretch, count in runs:
        program += _gates(stretch).repeated(count)
    parts = _measured(strings)
    measurement = cirq.measure(*(cirq.LineQubit(part[-1][0]) for part in parts), key=key)
    return program + Program.of(map(onto_one_qubit, parts), cirq.Moment(measurement))


def _measured(strings: Sequence[Pauli]) -> list[Pauli]:
    """What each measured bit stands for."""
    basis = basis_of(strings)
    is_gathered = len(basis) > MOST_MEASURED and not is_wide(strings)
    return [basis] if is_gathered else [(factor,) for factor in basis]


def bits_of(strings: Sequence[Pauli]) -> list[set[int]]:
    """For each string, the places of the measured bits whose parity it is."""
    place = {factor: n for n, part in enumerate(_measured(strings)) for factor in part}
    return [{place[factor] for factor in string} for string in strings]


@functools.lru_cache(maxsize=32)
def _preparation(system: System, qubits: frozenset[int]) -> Program:
    system, qubits = prepared(system, qubits)
    return Program.of(preparation.prepare(system, sorted(qubits), purify=True))


@functools.lru_cache(maxsize=256)
def _gates(stretch: Stretch) -> Program:
    return Program.of(evolve_layer(layer, share, Clock(STEP)) for layer, share in stretch)


def basis_of(strings: Sequence[Pauli]) -> Pauli:
    return tuple(sorted({factor for string in strings for factor in string}))


def is_wide(strings: Sequence[Pauli]) -> bool:
    """Whether the strings are short ones on too many qubits to count every outcome of."""
    are_short = all(len(string) <= tallies.LONGEST_STRING for string in strings)
    return are_short and len(pauli.qubits(strings)) > MOST_MEASURED


@functools.lru_cache(maxsize=64)
def scoring(strings: tuple[Pauli, ...]) -> tuple[tuple[int, ...], np.ndarray]:
    """All outcomes but the last, and for each string its sign on those and on the last."""
    if is_wide(strings):
        return (), tallies.for_strings(strings)[1]
    basis = basis_of(strings)[::-1]
    if len(basis) > MOST_MEASURED:
        return (0,), np.array([[1.0, -1]])
    masks = np.array([[sum(1 << basis.index(factor) for factor in string)] for string in strings])
    outcomes = np.arange(2 ** len(basis))
    return tuple(outcomes[:-1].tolist()), 1 - 2.0 * (np.bitwise_count(masks & outcomes) % 2)
