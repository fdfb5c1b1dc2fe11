"""Z₂ symmetries remove qubits (Bravyi, Gambetta, Mezzacapo and Temme, arXiv:1701.08213).

Where a product of Zs commutes with H and the operators, and the state is its eigenstate, the parity
of some bits never changes. One of them, the *pivot*, then follows from the others and needs no
qubit: its X can be left out, and its Z is the others' Zs with a sign.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import attrs
import cirq
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.states import Gate, State
from lcu_cirq.problems.system import System

Symmetry: TypeAlias = tuple[int, ...]
"""The qubits of a product of Zs, with its pivot first. No later symmetry holds that pivot."""

_ROUNDING = 1e-13
_CNOT = cirq.unitary(cirq.CNOT)


@attrs.frozen(eq=False)
class Tapering:
    """A system without its pivots.

    Attributes:
        signs: The eigenvalue of each symmetry in the state.
        numbers: The new number of each qubit that is left.
    """

    symmetries: tuple[Symmetry, ...]
    signs: tuple[int, ...]
    numbers: dict[int, int]

    def string(self, string: Pauli) -> tuple[int, Pauli]:
        """The sign and the string with which a string that keeps the symmetries acts."""
        total = 1
        for symmetry, sign in zip(self.symmetries, self.signs, strict=True):
            factor, string = _without_pivot(string, symmetry, sign)
            total *= factor
        return total, tuple((self.numbers[qubit], letter) for qubit, letter in string)


@functools.lru_cache(maxsize=32)
def taper(system: System, symmetries: tuple[Symmetry, ...]) -> tuple[System, Tapering]:
    """The smaller system, and how strings carry over to it."""
    state, ones = system.state, _a_basis_state(system)
    # A pivot that the preparation entangles stays for that, and is then cleared by CNOTs.
    touched = {qubit for gate in state.gates for qubit in gate.qubits}
    gone = {pivot for pivot, *_ in symmetries} - touched
    kept = [qubit for qubit in range(system.size) if qubit not in gone]
    numbers = {qubit: number for number, qubit in enumerate(kept)}
    tapering = Tapering(symmetries, tuple(_sign(s, ones) for s in symmetries), numbers)

    if state.vector is not None:
        tensor = state.vector.reshape((2,) * system.size)
        state = State(vector=tensor.sum(axis=tuple(gone)).ravel())  # One term of each sum is not 0.
    else:
        clearing = [
            Gate((other, pivot), _CNOT)
            for pivot, *others in symmetries
            for other in others
            if {other, pivot} <= touched
        ]
        gates = (
            Gate(tuple(numbers[qubit] for qubit in gate.qubits), gate.matrix)
            for gate in (*state.gates, *clearing)
        )
        state = State(ones=tuple(numbers[q] for q in state.ones if q in numbers), gates=(*gates,))

    terms: dict[Pauli, float] = defaultdict(float)
    for string, coefficient in system.terms:
        sign, string = tapering.string(string)
        terms[string] += sign * coefficient
    constant = system.constant + terms.pop((), 0.0)
    left = tuple(term for term in terms.items() if abs(term[1]) > _ROUNDING * system.spread)
    return System(left, constant, state, len(kept)), tapering


@functools.lru_cache(maxsize=32)
def find(system: System, strings: frozenset[Pauli], even: bool) -> tuple[Symmetry, ...]:
    """The symmetries whose removal does not lengthen H's strings, each with its best pivot.

    Args:
        strings: The operators, which have to keep the symmetries too.
        even: Whether to take only those that |0…0⟩ shares with the state.
    """
    if system.state.mixed:
        return ()
    ones, terms = _a_basis_state(system), {string for string, _ in system.terms}
    flips = [*(_mask(pauli.flipped(s)) for s in terms | strings), *_state_flips(system)]
    masks = _commuting(flips + [_mask(ones)] * even, system.sites)
    found: list[Symmetry] = []
    while masks:
        mask = min(masks, key=lambda m: (m.bit_count(), m))
        masks.remove(mask)
        qubits = [qubit for qubit in range(mask.bit_length()) if mask >> qubit & 1]
        options = [(pivot, *(q for q in qubits if q != pivot)) for pivot in reversed(qubits)]
        best = min(options, key=lambda symmetry: _growth(terms, symmetry))
        if _growth(terms, best) <= 0 and len(found) + 1 < system.size:
            found.append(best)
            terms = {_without_pivot(string, best, 1)[1] for string in terms}
            masks = [other ^ mask if other >> best[0] & 1 else other for other in masks]
    return tuple(found)


def _without_pivot(string: Pauli, symmetry: Symmetry, sign: int) -> tuple[int, Pauli]:
    pivot, factor = symmetry[0], 1
    if dict(string).get(pivot) in ("Y", "Z"):
        phase, string = pauli.multiply(string, tuple((qubit, "Z") for qubit in sorted(symmetry)))
        factor = sign * int(phase.real)
    return factor, tuple(item for item in string if item[0] != pivot)


def _growth(terms: set[Pauli], symmetry: Symmetry) -> int:
    """By how many CNOTs the strings' ladders grow."""
    before = {string for string in terms if symmetry[0] in pauli.support(string)}
    after = {_without_pivot(string, symmetry, 1)[1] for string in before} - terms - {()}
    return sum(len(string) - 1 for string in after) - sum(len(string) - 1 for string in before)


def _mask(qubits: Iterable[int]) -> int:
    return sum(1 << qubit for qubit in qubits)


def _sign(symmetry: Symmetry, ones: Iterable[int]) -> int:
    return (-1) ** len(set(symmetry).intersection(ones))


def _ones(index: int, qubits: tuple[int, ...] | range) -> list[int]:
    return [qubit for place, qubit in enumerate(reversed(qubits)) if index >> place & 1]


def _a_basis_state(system: System) -> list[int]:
    """The ones of a bitstring that has the state's parities."""
    if system.state.vector is None:
        return list(system.state.ones)
    return _ones(int(abs(system.state.vector).argmax()), range(system.size))


def _state_flips(system: System) -> Iterator[int]:
    """The bits in which two of the state's bitstrings can differ."""
    if (vector := system.state.vector) is not None:
        present = np.flatnonzero(abs(vector) > _ROUNDING)
        yield from (_mask(_ones(int(i), range(system.size))) for i in present ^ present[0])
    for gate in system.state.gates:
        rows, columns = np.nonzero(abs(gate.matrix) > _ROUNDING)
        yield from (_mask(_ones(int(i), gate.qubits)) for i in set(rows ^ columns))


def _commuting(flips: Iterable[int], qubits: Iterable[int]) -> list[int]:
    """A basis of the products of Zs on these qubits that commute with every flip."""
    masks = [1 << qubit for qubit in qubits]
    for flip in sorted(set(flips)):
        if odd := [mask for mask in masks if (mask & flip).bit_count() % 2]:
            lightest = min(odd, key=int.bit_count)
            masks = [m ^ lightest if m in odd else m for m in masks if m != lightest]
    return masks
