"""Gates of the control-free test that a sweep turns into any of several Pauli strings, or none.

None of them may move |0…0⟩. A Z does not. Other letters are controlled by a *marker* qubit, which
is 1 in the branch that holds the state. Where the number of ones is conserved, a string that flips
two qubits needs no marker: it acts as its conserving part K, a *hop*, and K is the mean of
∓i e^{±iπK/2} over both signs.
"""

import math
from collections.abc import Collection, Iterator, Sequence

import cirq
import numpy as np
import sympy

from lcu_cirq.circuits.layers import Block
from lcu_cirq.circuits.rotations import bond, bond_rates, undo
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli, Word
from lcu_cirq.problems.sectors import has_fixed_number
from lcu_cirq.problems.system import System

Hop = tuple[int, int, bool]
"""Two qubits, and whether K is (XY − YX)/2 rather than (XX + YY)/2."""


def hops_suffice(system: System, word: Word) -> bool:
    """Whether the word needs no marker: it flips nothing, or has one string that acts as a hop."""
    flips = [len(pauli.flipped(string)) for string in word if pauli.flipped(string)]
    return bool(system.state.ones) and (not flips or (flips == [2] and has_fixed_number(system)))


def gates(
    strings: Sequence[Pauli], place: int, marker: cirq.Qid | None, carriers: Collection[Block] = ()
) -> Iterator[cirq.OP_TREE]:
    """The switches for the strings at one place of a word, but for the hops on `carriers`."""
    for index in _turned(strings):
        yield cirq.Z(cirq.LineQubit(index)) ** _symbol("z", place, index)
    if marker is not None:
        for index in _flipped(strings):
            # Where the marker is 1, the CZs reverse the first turn, and the two add up to iX.
            qubit, half = cirq.LineQubit(index), _symbol("flip", place, index) / 2
            axis = cirq.Z(qubit) ** _symbol("axis", place, index)
            yield axis**-1, cirq.CZ(marker, qubit), cirq.X(qubit) ** half
            yield cirq.CZ(marker, qubit), cirq.X(qubit) ** -half, axis
        return
    carried = {_hop_on(block) for block in carriers}
    # Every other pair first, so that a chain's hops do not wait for each other.
    for hop in sorted(_hops(strings) - carried, key=lambda hop: (hop[0] % 2, hop)):
        a, b = map(cirq.LineQubit, hop[:2])
        twist = [cirq.S(b)] * hop[2]
        yield undo(twist), bond(a, b, [_hop_angle(place, hop)] * 2 + [0.0], sympy.S.One), twist


def carriers(strings: Sequence[Pauli], blocks: Sequence[Block]) -> list[Block]:
    """The bonds whose gates can make one of these strings' hops as well, at no cost."""
    return [block for block in blocks if block.is_bond and _hop_on(block) in _hops(strings)]


def carry(block: Block, place: int, time: sympy.Expr) -> Iterator[cirq.OP_TREE]:
    """A bond's evolution together with the hop on it."""
    hop = _hop_on(block)
    xx, yy, zz = (rate * time for rate in bond_rates(block.terms))
    angle = _hop_angle(place, hop)
    a, b = map(cirq.LineQubit, hop[:2])
    return bond(a, b, [xx + angle, yy + angle, zz], sympy.S.One)


def settings(
    strings: Sequence[Pauli], place: int, marked: bool, chosen: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The symbols' values at each point, and the phase that the string then still lacks.

    `chosen` counts the strings from 1, with 0 for none. Its sign is the way that a hop turns.
    """
    options, picks = [(), *strings], np.abs(chosen).astype(int)

    def having(qubit: int, letters: str) -> np.ndarray:
        return np.array([float(dict(s).get(qubit, "I") in letters) for s in options])[picks]

    values = {_symbol("z", place, qubit): having(qubit, "Z") for qubit in _turned(strings)}
    quarters = np.zeros(len(chosen))
    if marked:
        for qubit in _flipped(strings):
            values[_symbol("flip", place, qubit)] = having(qubit, "XY")
            values[_symbol("axis", place, qubit)] = having(qubit, "Y") / 2
            quarters -= having(qubit, "XY")
    else:
        for hop in _hops(strings):
            turns = np.array([hop in _hops([s]) for s in options])[picks] * np.sign(chosen)
            values[_symbol("hop", place, *hop)] = turns.astype(float)
            # The conserving part of YX is minus that of XY.
            quarters -= turns * (1 - 2 * having(hop[0], "Y") * hop[2])
    return {symbol.name: column for symbol, column in values.items()}, quarters * math.pi / 2


def _symbol(kind: str, *numbers: int) -> sympy.Symbol:
    return sympy.Symbol(kind + "_".join(str(int(number)) for number in numbers))


def _turned(strings: Sequence[Pauli]) -> list[int]:
    return sorted({qubit for string in strings for qubit, letter in string if letter == "Z"})


def _flipped(strings: Sequence[Pauli]) -> list[int]:
    return sorted({qubit for string in strings for qubit in pauli.flipped(string)})


def _hops(strings: Sequence[Pauli]) -> set[Hop]:
    pairs = ((pauli.flipped(string), pauli.y_count(string) == 1) for string in strings)
    return {(flips[0], flips[1], twisted) for flips, twisted in pairs if len(flips) == 2}


def _hop_on(block: Block) -> Hop:
    return min(block.qubits), max(block.qubits), False


def _hop_angle(place: int, hop: Hop) -> sympy.Expr:
    return -math.pi / 4 * _symbol("hop", place, *hop)
