"""Finds the work that a sweep's points have in common.

Points that agree on the symbols of a circuit's beginning share its state. If only a few outcomes
are wanted, the end can be run backwards from them, and is shared in the same way:

    amplitude = ⟨outcome| closing · back · middle · front |0⟩

`front` and `back` run once for each distinct set of their values. `middle` and `closing` are
one-qubit gates, which may differ at every point.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from lcu_cirq.simulator import gates, resources, support
from lcu_cirq.simulator.angles import Variable
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.fusion import fuse
from lcu_cirq.simulator.gates import Placed
from lcu_cirq.simulator.reading import Reading, group, ungroup
from lcu_cirq.simulator.stretch import LANES, UNSEEN, Stretch, classes, resumes
from lcu_cirq.simulator.structure import ZERO
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.tree import Loop, Node, Run, run_of, variables_in

_MIN_WORK = 1 << 30  # Points × gates × amplitudes: about as long as compiling a few more programs.
_MAX_NODES = 64
_MAX_CUTS = 64  # Of each kind, that are compared.
_MAX_BRAS = 32
_KET_BYTES = 1 << 27  # Of beginnings that wait to meet their ends.
_MIN_GAIN = 1.3
# The time to copy a state, or to take an overlap, in that of one unfused gate on all lanes.
_COPY, _OVERLAP = 4, 4
_CALLS = 50_000  # The time that Python takes to hand over a state, in gates on one amplitude.
_MOST_REMEMBERED = 256  # More states than this are unlikely to be met again.
_WORTH_A_BET = 8  # Shorter sweeps share only what they surely have in common.
_BLURRED = 1.1  # A cut at no operator or loop may fall inside a gate that conserves something.
_ITEMS = Cache(1 << 18, lambda items: 16 + len(items.items))


class _Items(NamedTuple):
    """A circuit as single gates and whole loops."""

    items: list[Any]
    depths: np.ndarray  # The gates before each position.
    charges: np.ndarray  # The same, less what earlier sweeps are expected to have done.
    spans: dict[Variable, tuple[int, int]]  # From each variable's first item to past its last.
    operators: list[tuple[int, int]]  # Spans of one-qubit gates whose variables are nowhere else.

    loops: list[int]  # Where one starts or ends.

    def stages(self, stop: int) -> list[tuple[int, int]]:
        """The beginning in parts, each of which may have more classes of points than the last."""
        operator = [start for start, _ in self.operators if start < stop][-1:]
        cuts = {0, *operator, *(cut for cut in self.loops if cut < stop), stop}
        return list(itertools.pairwise(sorted(cuts)))

    def variables(self, start: int, stop: int) -> list[Variable]:
        return variables_in(group(self.items[start:stop]))


def _items(nodes: Sequence[Node]) -> _Items:
    items = ungroup(nodes)
    spans: dict[Variable, tuple[int, int]] = {}
    for index, item in enumerate(items):
        is_loop = isinstance(item, Loop)
        for v in (
            variables_in([item]) if is_loop else [v for a in item[0].angles for v, _ in a.terms]
        ):
            spans[v] = spans.get(v, (index,))[0], index + 1
    links = np.cumsum([0, *(isinstance(item, Loop) or len(item[1]) > 1 for item in items)])
    operators: dict[int, tuple[int, int]] = {}
    for start, stop in spans.values():
        if links[start] == links[stop]:
            first, last = operators.get(links[start], (start, stop))
            operators[links[start]] = first, max(last, stop)
    loops = [i + k for i, item in enumerate(items) if isinstance(item, Loop) for k in (0, 1)]
    sizes = [0, *(item.depth if isinstance(item, Loop) else 1 for item in items)]
    shares = [0, *(UNSEEN if isinstance(item, Loop) and resumes(item) else 1 for item in items)]
    depths, charges = np.cumsum(sizes), np.cumsum(np.multiply(sizes, shares))
    return _Items(items, depths, charges, spans, list(operators.values()), loops)


class Prefix:
    """A beginning that is run once for each class of points, and the nodes after it."""

    def __init__(self, reading: Reading, items: _Items, stop: int, sweep: SweepTable) -> None:
        self._sweep = sweep
        nodes = [node for a, b in items.stages(stop) for node in group(items.items[a:b])]
        self.front = Stretch(fuse(nodes, False), reading.qubits)
        self._rest = items.items[stop:]
        self._points, self.labels = classes(sweep.values(items.variables(0, stop))[1:])

    @functools.cached_property
    def rest(self) -> tuple[Node, ...]:
        return fuse(group(self._rest), False)

    def states(self, threads: int, which: slice = slice(None)) -> list[np.ndarray]:
        return self.front.states(self._sweep, self._points[which], threads)

    def seconds(self) -> float:
        return self.front.seconds(self._sweep, self._points)

    @property
    def bytes_kept(self) -> int:
        return 2 * 16 * len(self._points) * self.front.support.size


class Meeting:
    """A circuit that is run from both ends, for the probabilities of a few basis states."""

    def __init__(
        self,
        reading: Reading,
        items: _Items,
        cuts: tuple[int, int, int],
        sweep: SweepTable,
        targets: np.ndarray,
    ) -> None:
        a, b, c = cuts
        self._sweep, self._width = sweep, len(reading.qubits)
        self._prefix = Prefix(reading, items, a, sweep)
        starts, self._closing = _closing(items.items[c:], reading.qubits, sweep, targets)
        backwards = fuse(_inverse(group(items.items[b:c])), False)
        self._backs = [Stretch(backwards, reading.qubits, int(start)) for start in starts]
        self._points, self._labels = classes(sweep.values(items.variables(b, c))[1:])
        middle = sweep.values(items.variables(a, b))[1:]
        self._triples, self._triple = classes(
            np.vstack([self._prefix.labels, self._labels, middle])
        )
        self._bits, matrices = _by_qubit(items.items[a:b], reading.qubits, sweep)
        self._middle = matrices[self._triples]

    def probabilities(self, threads: int) -> np.ndarray:
        """[point, target]."""
        from lcu_cirq.simulator import interpreter

        front, labels = self._prefix.front.support, self._prefix.labels[self._triples]
        kets: dict[int, np.ndarray] = {}
        places = np.full(1 << self._width, -1, np.int32)
        places[front.states] = np.arange(front.size)
        ends = [
            (back.support.states, back.states(self._sweep, self._points, threads))
            for back in self._backs
        ]
        overlaps = np.zeros((len(self._triples), len(ends)), complex)
        half = self._width // 2

        def work(rows: Iterator[int]) -> None:
            low, high = (np.empty(1 << bits, complex) for bits in (half, self._width - half))
            for row in rows:
                point, middle = self._triples[row], self._middle[row]
                ket = kets[labels[row]]
                for column, (states, bras) in enumerate(ends):
                    bra = bras[self._labels[point]]
                    overlaps[row, column] = interpreter.overlap(
                        states, bra, self._bits, middle, places, ket, low, high
                    )

        at_once = max(_KET_BYTES // (16 * front.size) // LANES, threads) * LANES
        for first in range(0, labels.max() + 1, at_once):
            kets.clear()
            kets.update(
                enumerate(self._prefix.states(threads, slice(first, first + at_once)), first)
            )
            rows = np.flatnonzero((first <= labels) & (labels < first + at_once))
            resources.share(rows.tolist(), threads, work)
        return abs(np.einsum("ptb,pb->pt", self._closing, overlaps[self._triple])) ** 2

    def seconds(self) -> float:
        backs = sum(back.seconds(self._sweep, self._points) for back in self._backs)
        states = sum(back.support.size for back in self._backs)
        overlaps = _terms(self._middle).sum() * states * 5 * resources.slot_seconds(0)
        return self._prefix.seconds() + backs + overlaps

    @property
    def bytes_needed(self) -> int:
        """For one thread."""
        return max(stretch.bytes_needed for stretch in (self._prefix.front, *self._backs))

    @property
    def bytes_kept(self) -> int:
        states = sum(back.support.size for back in self._backs)
        return min(self._prefix.bytes_kept, 2 * _KET_BYTES) + 2 * 16 * len(self._points) * states


def find(
    reading: Reading, sweep: SweepTable, outcomes: np.ndarray | None, lanes: int
) -> Prefix | Meeting | None:
    """The cheapest way to share a noiseless circuit's work, or None if none is worth it.

    Costs count unfused gates on whole slots. Unshared, the points would run `lanes` at a time.
    """
    points, width = len(sweep), len(reading.qubits)
    depth = sum(node.depth for node in reading.nodes)
    work = max(points, LANES) * depth << width
    if not points or work < _MIN_WORK or len(reading.nodes) > _MAX_NODES:
        return None
    remembered = _MOST_REMEMBERED if work >= _WORTH_A_BET * _MIN_WORK else 0
    items = _ITEMS.get(reading.nodes, lambda: _items(reading.nodes))
    rows = zip(items.spans, sweep.values(list(items.spans))[1:], strict=True)
    values = {variable: row for variable, row in rows if np.ptp(row)}
    calls = _CALLS / 2**width
    most = resources.memory_budget() // 4 // (32 << width)

    @functools.cache
    def distinct(variables: tuple[Variable, ...]) -> int:
        return len(classes(np.reshape([values[v] for v in variables], (-1, points)))[0])

    def cost(start: int, stop: int, copies: int = 1) -> float:
        within = (v for v, (a, b) in items.spans.items() if a < stop and b > start and v in values)
        if (count := distinct(tuple(within)) if start < stop else 0) * copies > most:
            return math.inf
        sizes = items.charges if count <= remembered else items.depths
        return -(-count // LANES) * (sizes[stop] - sizes[start]) + count * (_COPY + calls)

    def front(stop: int) -> float:
        """The cost of a beginning whose states are not all kept."""
        total = 0.0
        for a, b in items.stages(stop):
            count = distinct(tuple(v for v in values if items.spans[v][0] < b))
            sizes = items.charges if count <= remembered else items.depths
            total += -(-count // LANES) * (sizes[b] - sizes[a]) + count * (_COPY + calls)
        return total if most else math.inf

    end, batches = len(items.items), -(-points // lanes)
    best: Any = (batches * depth / _MIN_GAIN, None)
    firsts = []
    for cut in [*dict.fromkeys(start for start, _ in items.spans.values())][:_MAX_CUTS]:
        if cost(0, cut) >= best[0]:
            break
        firsts.append(cut)
    for cut in firsts:
        total = cost(0, cut) + batches * (depth - items.depths[cut]) + points * (_COPY + calls)
        best = min(best, (total, cut), key=lambda option: option[0])
    targets = _basis_states(reading, outcomes)
    closings = [end] + [a for a, b in items.operators[-1:] if _is_local(items.items[b:])]
    for c in closings if targets is not None else ():
        if targets is None or len(targets) << len({i[1] for i in items.items[c:]}) > 4 * _MAX_BRAS:
            continue
        bras = len(_closing(items.items[c:], reading.qubits, sweep, targets)[0])
        operators = [(a, b) for a, b in items.operators[:_MAX_CUTS] if b <= c and a in firsts]
        for a, b in [*operators, *((cut, cut) for cut in items.loops + firsts if cut <= c)]:
            total = front(a) + bras * cost(b, c, bras)
            if bras <= _MAX_BRAS and total < best[0]:
                terms = _terms(_by_qubit(items.items[a:b], reading.qubits, sweep)[1]).sum()
                total = (total + bras * (terms * _OVERLAP + points * calls / 4)) * (
                    _BLURRED if a == b and a not in items.loops else 1
                )
                best = min(best, (total, (a, b, c)), key=lambda option: option[0])
    if isinstance(cuts := best[1], tuple) and targets is not None:
        return Meeting(reading, items, cuts, sweep, targets)
    return None if cuts is None else Prefix(reading, items, cuts, sweep)


def _is_local(items: list[Any]) -> bool:
    return all(not isinstance(item, Loop) and len(item[1]) == 1 for item in items)


def _basis_states(reading: Reading, outcomes: np.ndarray | None) -> np.ndarray | None:
    """The state that gives each outcome, if they are few and every qubit is measured once."""
    qubits, measured = reading.qubits, reading.measurements
    if outcomes is None or not 0 < len(outcomes) <= _MAX_BRAS:
        return None
    if tuple(sorted(measured.qubits)) != qubits:
        return None
    return support.spread(outcomes ^ measured.inverted, reading.measured_bits)


def _by_qubit(
    placed: list[Placed], qubits: Sequence[cirq.Qid], sweep: SweepTable
) -> tuple[np.ndarray, np.ndarray]:
    """One-qubit gates multiplied out: the bits, and matrices [point, bit, row, column]."""
    variables = variables_in([Run(tuple(placed))])
    values = dict(zip(variables, sweep.values(variables)[1:], strict=True))
    touched = sorted({on[0] for _, on in placed})
    matrices = np.tile(np.eye(2, dtype=complex), (len(sweep), len(touched), 1, 1))
    for gate, (qubit,) in placed:
        place = touched.index(qubit)
        matrices[:, place] = gate.at(values) @ matrices[:, place]
    bits = np.array([qubits[::-1].index(qubit) for qubit in touched], np.int64)
    return bits, np.where(abs(matrices) > ZERO, matrices, 0)


def _terms(matrices: np.ndarray) -> np.ndarray:
    """For each point, how many basis states its one-qubit gates make of one."""
    return 2.0 ** matrices[:, :, 0].all(axis=2).sum(axis=1)


def _closing(
    placed: list[Placed], qubits: Sequence[cirq.Qid], sweep: SweepTable, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states that the last gates can take to `targets`, and ⟨target|gates|state⟩ by point."""
    bits, matrices = _by_qubit(placed, qubits, sweep)
    flips = support.combinations(bits.tolist())
    states = np.unique(targets[:, None] ^ flips)
    same = (targets[:, None] ^ states) & ~flips[-1] == 0
    amplitudes = np.tile(same.astype(complex), (len(sweep), 1, 1))
    for place, bit in enumerate(bits):
        amplitudes *= matrices[:, place, targets[:, None] >> bit & 1, states >> bit & 1]
    used = amplitudes.any(axis=(0, 1))
    return states[used], amplitudes[..., used]


def _inverse(nodes: Sequence[Node]) -> tuple[Node, ...]:
    return tuple(
        Loop(_inverse(node.body), node.times) if isinstance(node, Loop) else _inverse_run(node)
        for node in reversed(nodes)
    )


@functools.lru_cache(maxsize=256)
def _inverse_run(run: Run) -> Run:
    factors: Any = reversed(run.gates)
    return run_of((gates.factor(g.terms.conj().swapaxes(1, 2), g.angle), on) for g, on in factors)
