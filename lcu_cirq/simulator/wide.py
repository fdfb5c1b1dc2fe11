"""Runs a wide state for one point at a time, with two of its qubits in the lanes.

A sweep of a point or two would leave most lanes and every other thread idle. Here the state is a
plain vector. Each pass copies out one tile of it after another and runs a group of gates on that.

The last one-qubit gates are kept apart, so that circuits which differ only in the basis of their
measurement share the state before it. As in `stretch`, remembered states change no arithmetic.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from lcu_cirq.simulator import opening, resources, support, tiling
from lcu_cirq.simulator.assembler import Bytecode, program_for
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.fusion import fuse
from lcu_cirq.simulator.gates import Placed
from lcu_cirq.simulator.machine import Machine
from lcu_cirq.simulator.reading import Reading, group, ungroup
from lcu_cirq.simulator.stretch import (
    LANES,
    NUMBER,
    REMEMBERED_BYTES,
    STATES,
    classes,
    furthest,
    resumes,
)
from lcu_cirq.simulator.structure import form_of
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.tree import Loop, Node, Run, gates_in, run_of, variables_in

_TILE_BITS = 13  # 512 KB.
_LANE_BITS = LANES.bit_length() - 1
MIN_WIDTH = _TILE_BITS + _LANE_BITS
_MOST_POINTS = 8
_MOST_STATES = 2  # With more, the points fill enough lanes themselves.
# A circuit that keeps to less than this share of the basis states, for all but this share of its
# gates, is quicker on those states alone.
_SPARSE = 1 / 16
_MOST_NODES = 64
_FEW_ROUNDS = 16
_MOST_TRACED = 4096  # Gates. A support that grows at all has done so by then.
_MOST_TALLIES = 8  # Fixed, so that the threads do not change the order of a sum.
_COPY_WORK = 32  # To copy a slot out of the state and back, in products of slots, by a profile.
_PASSES = Cache(1024)
_OPENINGS = Cache(1024)
_LAST = Cache(_MOST_STATES // 2)


class _Pass(NamedTuple):
    """An amplitude's index is the sum of one offset for its slot, its lane and its piece."""

    program: Bytecode
    slots: np.ndarray
    lanes: np.ndarray
    pieces: np.ndarray

    @property
    def seconds(self) -> float:
        work = self.program.work + _COPY_WORK * len(self.slots)
        return len(self.pieces) * work * resources.slot_seconds(0)


class Wide:
    """A noiseless circuit as a `body` of fused nodes, and the one-qubit gates that close it."""

    def __init__(
        self, reading: Reading, body: tuple[Node, ...], closing: Run, sweep: SweepTable
    ) -> None:
        self._qubits, self._body, self._sweep = reading.qubits, body, sweep
        self._closing = _passes(closing, reading.qubits)
        measured = reading.measured_bits
        self._bits = list(dict.fromkeys(measured))  # A qubit may be measured twice.
        self.result_bits = _outcomes(tuple(map(self._bits.index, measured)))
        self._points, self._labels = classes(sweep.values(variables_in(body))[1:])

    @classmethod
    def of(cls, reading: Reading, sweep: SweepTable) -> "Wide | None":
        """None unless this way is the quicker one."""
        if len(reading.qubits) < MIN_WIDTH or not 0 < len(sweep) <= _MOST_POINTS:
            return None
        body, closing = _split(reading)
        few = len(classes(sweep.values(variables_in(body))[1:])[0]) <= _MOST_STATES
        if not few or len(body) > _MOST_NODES or _has_power(body):
            return None
        return cls(reading, body, closing, sweep) if _spreads(body, reading.qubits) else None

    def distributions(self, columns: np.ndarray, size: int, threads: int) -> np.ndarray:
        """[point, column], given the column of each of `result_bits`."""
        table = np.zeros((len(self._sweep), size))
        for label, first in enumerate(self._points):
            state = self._state(first, threads)
            for point in np.flatnonzero(self._labels == label).tolist():
                table[point] = self._measure(state, point, columns, size, threads)
        return table

    def _keys(self, point: int) -> list[Hashable]:
        """For each node, all that decides the state after it, but for its own count."""
        keys: list[Hashable] = []
        for depth, node in enumerate(self._body):
            values = self._sweep.values(variables_in(self._body[: depth + 1]))[1:, point] + 0.0
            path = (*self._body[:depth], node.body if isinstance(node, Loop) else node)
            keys.append((Wide, self._qubits, path, values.tobytes()))
        return keys

    def _state(self, point: int, threads: int) -> np.ndarray:
        """The vector after the body, which must not be changed."""
        keys, size = self._keys(point), 1 << len(self._qubits)
        whole = keys[-1], _rounds(self._body[-1])
        if (state := _LAST.find(whole)) is not None:
            return state
        start, done = 0, 0
        for depth in reversed(range(len(keys))):
            if isinstance(node := self._body[depth], Loop):
                done, state = furthest(keys[depth], node.times)
                if done:
                    start = depth
                    break
        is_shared, is_kept = bool(done), 4 * NUMBER.itemsize * size <= REMEMBERED_BYTES
        if not done:
            state = np.zeros(size, NUMBER)
            state[0] = 1
        for key, node in zip(keys[start:], self._body[start:], strict=True):
            for own in self._passes_of(node, done):
                source, state = state, np.empty_like(state) if is_shared else state
                self._apply(own, point, source, state, threads)
                is_shared = False
            if is_kept and isinstance(node, Loop) and done < node.times:
                STATES.discard((key, done))  # States are large, and counts mostly rise.
                STATES.get((key, node.times), lambda state=state: state)  # type: ignore[misc]
                is_shared = True
            done = 0
        return _LAST.get(whole, lambda: state) if is_kept else state

    def _passes_of(self, node: Node, done: int = 0) -> Iterator[_Pass]:
        if isinstance(node, Run):
            yield from _passes(node, self._qubits)
            return
        for _ in range(done, node.times):
            for inner in node.body:
                yield from self._passes_of(inner)

    def _runner(self, own: _Pass, point: int) -> Callable[[np.ndarray, int], Machine]:
        """For one thread: runs the pass on one piece of a state."""
        machine = Machine(own.program, NUMBER)
        values = self._sweep.values(own.program.variables)[:, [point] * LANES].copy(order="C")
        no_loops, no_columns = np.zeros(0, np.int64), np.zeros((1, 0))

        def run(state: np.ndarray, piece: int) -> Machine:
            machine.load_tile(state[piece:], own.slots, own.lanes)
            machine.run(no_loops, values, 0, no_columns)
            return machine

        return run

    def _apply(
        self, own: _Pass, point: int, source: np.ndarray, target: np.ndarray, threads: int
    ) -> None:
        def work(pieces: Iterator[int]) -> None:
            run = self._runner(own, point)
            for piece in pieces:
                run(source, piece).store_tile(target[piece:], own.slots, own.lanes)

        resources.share(own.pieces.tolist(), _threads(own, threads), work)

    def _measure(
        self, state: np.ndarray, point: int, columns: np.ndarray, size: int, threads: int
    ) -> np.ndarray:
        *earlier, last = self._closing
        for number, own in enumerate(earlier):
            source, state = state, state if number else np.empty_like(state)
            self._apply(own, point, source, state, threads)
        slots, lanes, pieces = (support.extract(offsets, self._bits) for offsets in last[1:])
        count = max(min(_MOST_TALLIES, len(pieces), len(state) // size), 1)
        tallies = np.zeros((count, size))

        def work(numbers: Iterator[int]) -> None:
            run = self._runner(last, point)
            for number in numbers:
                for piece in np.array_split(np.arange(len(pieces)), count)[number]:
                    machine = run(state, last.pieces[piece])
                    machine.tally_tile(slots, lanes + pieces[piece], columns, tallies[number])

        resources.share(range(count), min(_threads(last, threads), count), work)
        return tallies.sum(axis=0)

    def load(self, before: "Wide | None") -> resources.Load:
        """A forecast, where the sweep `before` has left its states to go on from."""
        seconds = len(self._sweep) * sum(own.seconds for own in self._closing)
        known = {} if before is None else before._reached()
        for point in self._points:
            for key, node in reversed([*zip(self._keys(point), self._body, strict=True)]):
                done = known.get(key, 0)
                done *= done <= _rounds(node)
                seconds += self._seconds(node) * (1 - done / _rounds(node))
                if done:
                    break
        size = NUMBER.itemsize << len(self._qubits)
        kept = (2 + sum(isinstance(node, Loop) for node in self._body)) * size
        if before is not None:
            kept += min(_MOST_NODES * size, 2 * REMEMBERED_BYTES)
        last = self._closing[-1]
        return resources.Load(seconds, last.program.bytes_used, kept, _threads(last, 1 << 10))

    def _reached(self) -> dict[Hashable, int]:
        pairs = (zip(self._keys(point), self._body, strict=True) for point in self._points)
        return {key: _rounds(node) for path in pairs for key, node in path}

    def _seconds(self, node: Node) -> float:
        if isinstance(node, Run):
            return sum(own.seconds for own in _passes(node, self._qubits))
        return node.times * sum(map(self._seconds, node.body))


def _rounds(node: Node) -> int:
    return node.times if isinstance(node, Loop) else 1


def _has_power(nodes: Sequence[Node]) -> bool:
    """Whether a loop is on so few qubits that a power of its matrix may be quicker."""
    loops = (node for node in nodes if isinstance(node, Loop))
    return any(_has_power(n.body) or (n.times > _FEW_ROUNDS and not resumes(n)) for n in loops)


def _threads(own: _Pass, most: int) -> int:
    return max(min(most, len(own.pieces) // 2), 1)  # Starting one takes as long as a piece.


@functools.lru_cache(maxsize=16)
def _outcomes(places: tuple[int, ...]) -> np.ndarray:
    """The outcome for each value of the distinct measured bits, of which each has one's place."""
    width = max(places) + 1
    return support.extract(np.arange(1 << width), [width - 1 - place for place in places])


def _split(reading: Reading) -> tuple[tuple[Node, ...], Run]:
    """The fused body and closing. One-qubit gates that no measurement follows are dropped."""
    body, closing, linked = [], [], set[cirq.Qid]()
    for item in reversed(ungroup(reading.nodes)):
        qubits = item.qubits if isinstance(item, Loop) else set(item[1])
        if isinstance(item, Loop) or len(qubits) > 1 or qubits <= linked:
            linked.update(qubits)
            body.append(item)
        elif not qubits.isdisjoint(reading.measurements.qubits):
            closing.append(item)
    merged = gates_in(fuse(group(closing[::-1]), False), unroll=True)
    return fuse(group(body[::-1]), False), run_of(merged)


def _passes(run: Run, qubits: tuple[cirq.Qid, ...]) -> list[_Pass]:
    """At least one, even for no gates."""

    def make() -> list[_Pass]:
        by_bit = qubits[::-1]
        placed: list[Placed] = [(gate, tuple(map(by_bit.index, on))) for gate, on in run.gates]
        groups = [*tiling.tiles(placed, len(qubits), _TILE_BITS, frozenset())]
        passes = []
        for bits, gates in groups or [([*reversed(range(_TILE_BITS))], [])]:
            # The lowest bits that are left go in the lanes, so that memory is read in whole lines.
            others = [bit for bit in reversed(range(len(qubits))) if bit not in bits]
            nodes = group((gate, tuple(by_bit[bit] for bit in on)) for gate, on in gates)
            tile = tuple(by_bit[bit] for bit in bits)
            program = program_for(nodes, tile, (), False, support.everything(_TILE_BITS))
            layout = bits, others[-_LANE_BITS:], others[:-_LANE_BITS]
            passes.append(_Pass(program, *map(support.combinations, layout)))
        return passes

    return _PASSES.get((run, qubits), make)


def _spreads(body: Sequence[Node], qubits: tuple[cirq.Qid, ...]) -> bool:
    """Whether the state soon occupies too many basis states for a list of them to pay."""
    width, depth = len(qubits), sum(node.depth for node in body)
    bit = {qubit: width - 1 - wire for wire, qubit in enumerate(qubits)}
    limit = min(int((1 - _SPARSE) * depth), _MOST_TRACED)
    gates = itertools.islice(gates_in(body, unroll=True), limit)
    placed = ((gate, tuple(bit[q] for q in on)) for gate, on in gates)
    first = list(itertools.islice(placed, opening.MAX_GATES))
    exact = _OPENINGS.get((width, *first), lambda: opening.opening_supports(first, width, 0))
    reached = exact[-1] if exact else support.support_of(width, np.zeros(1, np.int64))
    for gate, bits in (*first[len(exact) :], *placed):
        if reached.size > _SPARSE * 2**width:
            break
        reached = support.move(reached, form_of(gate).structure, bits).after
    return reached.size > _SPARSE * 2**width
