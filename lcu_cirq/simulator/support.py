"""Tracks which basis states can be occupied, so that gates visit no others.

A conserved particle number, a control that is off or an idle qubit all show up here as states
that are never reached.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.structure import Structure

_DENSE_FRACTION = 0.6
_MAX_TRACKED = 1 << 20
_INNER_BITS = 8
_PIECE = 1 << 9  # States that stay in the processor's cache while several gates pass over them.
_ORIGIN = np.zeros(1, np.int64)
_MOVES = Cache(1 << 24, lambda move: move.weight)
_SORTED = Cache(1 << 23, lambda entry: 256 + entry[0].size)
_SUPPORTS = Cache(1 << 24, lambda support: 256 + len(support.states))


class StateSupport:
    """A set of basis states of `width` bits. Equal sets are one object: see `support_of`."""

    def __init__(self, width: int, states: np.ndarray | None) -> None:
        self.width = width
        self.dense = states is None
        self._states = states
        self.size = 1 << width if states is None else len(states)

    @property
    def states(self) -> np.ndarray:
        return np.arange(1 << self.width) if self._states is None else self._states


@functools.cache
def everything(width: int) -> StateSupport:
    return StateSupport(width, None)


def support_of(width: int, states: np.ndarray) -> StateSupport:
    states = distinct(states)
    if len(states) > min(_MAX_TRACKED, _DENSE_FRACTION * 2**width):
        return everything(width)
    return _SUPPORTS.get((width, states.tobytes()), lambda: StateSupport(width, states))


def distinct(states: np.ndarray) -> np.ndarray:
    """As `np.unique`, but quick on input that is crowded, or made of sorted stretches."""
    if states.size > _PIECE and (top := states.max()) < 32 * states.size:
        seen = np.zeros(top + 1, bool)
        seen[states] = True
        return np.flatnonzero(seen)
    states = np.sort(states, axis=None, kind="stable")
    return states[np.append(True, states[1:] != states[:-1])[: len(states)]]


def spread(values: np.ndarray, bits: Sequence[int]) -> np.ndarray:
    """Moves the bits of `values`, from the most significant, to the positions `bits`."""
    result = np.zeros_like(values)
    for place, bit in enumerate(reversed(bits)):
        result |= (values >> place & 1) << bit
    return result


def extract(states: np.ndarray, bits: Sequence[int]) -> np.ndarray:
    """The inverse of `spread`."""
    result = np.zeros_like(states)
    # Neighbouring bits in falling order move together.
    for _, stretch in itertools.groupby(enumerate(bits), sum):
        count = len(places := list(stretch))
        result = result << count | states >> places[-1][1] & (1 << count) - 1
    return result


def combinations(bits: Sequence[int]) -> np.ndarray:
    return spread(np.arange(1 << len(bits)), bits)


class Visit(NamedTuple):
    """One block of a gate mixes the states `offset + group`, for each offset and each group."""

    block: int
    groups: np.ndarray
    offsets: np.ndarray


class Move(NamedTuple):
    after: StateSupport
    visits: list[Visit]
    work: int  # In multiplications, with a load and store counted as one.
    weight: int


def move(before: StateSupport, structure: Structure, bits: tuple[int, ...]) -> Move:
    """What a gate on `bits` does to a state that lies in `before`."""
    return _MOVES.get((before, structure, bits), lambda: _move(before, structure, bits))


def _move(before: StateSupport, structure: Structure, bits: tuple[int, ...]) -> Move:
    rows = combinations(bits)
    visits = []
    if before.dense:
        after, weight = before, 0
        others = [bit for bit in reversed(range(before.width)) if bit not in bits]
        inner, offsets = combinations(others[-_INNER_BITS:]), combinations(others[:-_INNER_BITS])
        for index, block in enumerate(structure.blocks):
            visits.append(Visit(index, inner[:, None] + rows[block], offsets))
    else:
        local, rest = extract(before.states, bits), before.states & ~rows[-1]
        reached = [
            rest.compress(sources.take(local)) | rows[i]
            for i, sources in enumerate(structure.pattern)
        ]
        after = support_of(before.width, np.concatenate(reached))
        weight = 0 if after is before else after.size
        for index, block in enumerate(structure.blocks):
            inside = np.zeros(len(rows), bool)
            inside[block] = True
            if len(occupied := distinct(rest.compress(inside.take(local)))):
                visits.append(Visit(index, occupied[:, None] + rows[block], _ORIGIN))
    work = sum(v.groups.size * len(v.offsets) * (v.groups.shape[1] + 1) for v in visits)
    weight += 256 + sum(v.groups.size + len(v.offsets) for v in visits)
    return Move(after, visits, work, weight)


def by_piece(
    visit: Visit, support: StateSupport, bits: tuple[int, ...]
) -> tuple[np.ndarray, list[int]]:
    """A sparse visit's groups sorted into pieces of `support` by `bits`, and where each starts."""

    def make() -> tuple[np.ndarray, list[int]]:
        pieces = _pieces(support, bits)
        own = pieces[extract(visit.groups[:, 0], bits)]
        order = own.argsort(kind="stable")
        return visit.groups[order], own[order].searchsorted(range(pieces[-1] + 2)).tolist()

    return _SORTED.get((id(visit), support, bits), make, keep=visit)


@functools.lru_cache(maxsize=64)
def _pieces(support: StateSupport, bits: tuple[int, ...]) -> np.ndarray:
    """The piece that each value of `bits` falls in."""
    sizes = np.bincount(extract(support.states, bits), minlength=1 << len(bits))
    return (np.cumsum(sizes) // _PIECE).astype(np.int16)
