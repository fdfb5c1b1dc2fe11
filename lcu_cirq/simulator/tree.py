"""A circuit as runs of gates and loops, whose size is that of its distinct content."""

import bisect
import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq

from lcu_cirq.simulator.angles import Variable
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.gates import Placed

_MIN_SAVING = 12  # A shorter repeat may be part of one fusable block, which a loop would cut.
_MAX_PERIODS_TRIED = 64
_RUNS = Cache(1 << 18, lambda run: len(run.gates) + 16)


class Run:
    """Gates in order. Equal runs are one object: see `run_of`."""

    def __init__(self, gates: tuple[Placed, ...]) -> None:
        self.gates = gates
        self.qubits = frozenset(q for _, qubits in gates for q in qubits)
        self.mixed = any(gate.mixed for gate, _ in gates)
        self.depth = len(gates)

    @functools.cached_property
    def variables(self) -> list[Variable]:
        angles = (angle for gate, _ in self.gates for angle in gate.angles)
        return list(dict.fromkeys(variable for angle in angles for variable, _ in angle.terms))


class Loop(NamedTuple):
    body: tuple["Run | Loop", ...]
    times: int

    @property
    def qubits(self) -> frozenset[cirq.Qid]:
        return frozenset().union(*(node.qubits for node in self.body))

    @property
    def mixed(self) -> bool:
        return any(node.mixed for node in self.body)

    @property
    def typical_times(self) -> int:
        """`times` to within a factor of two. Loops that agree in it share one program."""
        return 3 << self.times.bit_length() >> 2

    @property
    def depth(self) -> int:
        """The number of gates once unrolled."""
        return self.times * sum(node.depth for node in self.body)


Node = Run | Loop


def run_of(gates: Iterable[Placed]) -> Run:
    content = tuple(gates)
    return _RUNS.get(content, lambda: Run(content))


def gates_in(nodes: Iterable[Node], unroll: bool = False) -> Iterator[Placed]:
    for node in nodes:
        if isinstance(node, Run):
            yield from node.gates
        else:
            for _ in range(node.times if unroll else 1):
                yield from gates_in(node.body, unroll)


def variables_in(nodes: Iterable[Node]) -> list[Variable]:
    """In the order of their first use."""
    found = (n.variables if isinstance(n, Run) else variables_in(n.body) for n in nodes)
    return list(dict.fromkeys(itertools.chain.from_iterable(found)))


def repeats(items: Sequence[Hashable]) -> Iterator[tuple[int, int, int]]:
    """Cuts `items` into pieces (start, stop, times), each `items[start:stop]` so many times."""
    places: dict[Hashable, list[int]] = {}
    for index, item in enumerate(items):
        places.setdefault(item, []).append(index)
    plain = start = 0
    while start < len(items):
        period, times = _longest_repeat(items, start, places[items[start]])
        if period * (times - 1) < _MIN_SAVING:
            start += 1
            continue
        if plain < start:
            yield plain, start, 1
        yield start, start + period, times
        plain = start = start + period * times
    if plain < len(items):
        yield plain, len(items), 1


def _longest_repeat(items: Sequence[Hashable], start: int, places: list[int]) -> tuple[int, int]:
    best_period, best_times = 1, 1
    first = bisect.bisect_right(places, start)
    for again in places[first : first + _MAX_PERIODS_TRIED]:
        period = again - start
        if again + period > len(items):
            break
        known = period % best_period == 0 and period < best_period * best_times
        if known or items[again - 1] != items[again + period - 1]:
            continue
        body, times = items[start:again], 1
        while items[start + times * period : again + times * period] == body:
            times += 1
        if times > 1 and period * times > best_period * best_times:
            best_period, best_times = period, times
    return best_period, best_times
