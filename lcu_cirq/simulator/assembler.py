"""Turns a fused tree into a program for the kernel, raising loops to a power where that pays."""

import collections
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.sparse.csgraph

from lcu_cirq.simulator import gates, support
from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator.angles import Variable
from lcu_cirq.simulator.emitter import Emitter, bits_of
from lcu_cirq.simulator.structure import form_of
from lcu_cirq.simulator.support import Move, Support
from lcu_cirq.simulator.tree import Loop, Node, Run, gates_in, run_of

_MAX_POWER_BITS = 10
_MAX_POWER_SLOTS = 1 << 18
_MAX_CLOSURE_ROUNDS = 64
_MAX_TABLE_SIZE = 1 << 25
# Takes a wire from I to I + Z, which is |0⟩⟨0|, and from (I, Z) to the odds of reading 0 and 1.
_POPULATIONS = np.array([[[1.0, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]])


class Program(NamedTuple):
    """Instructions for any loop counts of the size they were assembled for."""

    code: np.ndarray
    table: np.ndarray
    constants: np.ndarray
    variables: tuple[Variable, ...]
    term_rows: np.ndarray
    term_coefficients: np.ndarray
    slots: int
    work: float
    result_slots: np.ndarray
    result_bits: np.ndarray  # For each result slot, the measured qubits' values as an integer.


def shape_of(nodes: Sequence[Node]) -> Hashable:
    """What `assemble` depends on: the runs, and only roughly the loops' counts."""
    return tuple(
        node if isinstance(node, Run) else (shape_of(node.body), _typical(node)) for node in nodes
    )


def loop_counts(nodes: Sequence[Node]) -> Iterator[int]:
    for node in nodes:
        if isinstance(node, Loop):
            yield node.times
            yield from loop_counts(node.body)


def _typical(loop: Loop) -> int:
    return 3 << loop.times.bit_length() >> 2


def assemble(
    nodes: Sequence[Node], qubits: Sequence[cirq.Qid], measured: Sequence[cirq.Qid], mixed: bool
) -> Program:
    if mixed:
        turn = gates.factor(_POPULATIONS)
        start, end = (run_of((turn, (q,)) for q in dict.fromkeys(on)) for on in (qubits, measured))
        nodes = (start, *nodes, end)
    bits = {qubit: bits_of([wire], len(qubits), mixed) for wire, qubit in enumerate(qubits)}
    assembler = _Assembler(nodes)
    out = assembler.out
    state = _Register(out, bits, len(qubits) * (2 if mixed else 1), np.zeros(1, np.int64))
    assembler.emit(nodes, state, powers=True)
    state.close()
    readout = [bits[qubit][-1] for qubit in measured]
    if mixed:
        states = support.combinations(sorted(set(readout), reverse=True))
        states = states[state.index(states) >= 0]
    else:
        states = state.support.states
    return Program(
        code=np.array(out.code, np.int64),
        table=np.concatenate(out.tables, dtype=np.int32, casting="same_kind"),
        constants=np.concatenate(out.constants),
        variables=tuple(out.variables),
        term_rows=np.array([row for row, _ in out.terms], np.int64),
        term_coefficients=np.array([coefficient for _, coefficient in out.terms], float),
        slots=out.slots,
        work=out.work + 4 * len(states),
        result_slots=state.first + state.index(states),
        result_bits=support.extract(states, readout),
    )


class _Register:
    """Slots for a vector that starts with ones at `ones`, kept only for the states it reaches."""

    def __init__(
        self, out: Emitter, bits: dict[cirq.Qid, tuple[int, ...]], width: int, ones: np.ndarray
    ) -> None:
        self.bits = bits
        self.support = support.support_of(width, ones)
        self.first = -1
        self.table_size = 0
        self._out = out
        self._tables: dict[int, tuple[int, int, np.ndarray]] = {}
        self._states: np.ndarray | None = None
        self.users = [out.emit(isa.RESET, 0, 0, self.table(ones), len(ones))]

    def table(self, states: np.ndarray) -> int:
        """The position of a table of states, which `close` renumbers."""
        if id(states) not in self._tables:
            self._tables[id(states)] = (
                self._out.new_table(states),
                len(self._out.tables) - 1,
                states,
            )
            self.table_size += states.size
        return self._tables[id(states)][0]

    def move(self, before: Support, gate: gates.Gate, qubits: tuple[cirq.Qid, ...]) -> Move:
        bits = tuple([bit for qubit in qubits for bit in self.bits[qubit]])
        return support.move(before, form_of(gate).structure, bits)

    def close(self) -> None:
        size = 1 << self.support.width
        if not self.support.dense:
            places = [place for _, place, _ in self._tables.values()]
            visited = [self.support.states, *(self._out.tables[place] for place in places)]
            seen = np.zeros(size, bool)
            for states in visited:
                seen[states] = True
            self._states = np.where(seen, np.cumsum(seen, dtype=np.int32) - 1, -1)
            for place in places:
                self._out.tables[place] = self._states[self._out.tables[place]]
            size = int(np.count_nonzero(seen))
        self.first = self._out.allocate(size)
        self.users[0][2] = size
        for instruction in self.users:
            instruction[1] = self.first
        self._out.work += size

    def index(self, states: np.ndarray) -> np.ndarray:
        """Once closed: the states' slots counted from the first, or -1 for one never reached."""
        return states if self._states is None else self._states[states]


class _Assembler:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.out = Emitter()
        self._uses = collections.Counter(gate for gate, _ in gates_in(nodes))
        self._loops = itertools.count()

    def emit(self, nodes: Sequence[Node], register: _Register, powers: bool) -> None:
        for node in nodes:
            if isinstance(node, Loop):
                self._loop(node, register, powers)
                continue
            for gate, qubits in node.gates:
                if register.table_size > _MAX_TABLE_SIZE:
                    register.support = support.everything(register.support.width)
                move = register.move(register.support, gate, qubits)
                register.support = move.after
                matrix = self.out.matrix(gate, once=self._uses[gate] == 1)
                starts = form_of(gate).structure.starts
                for visit in move.visits:
                    groups = register.table(visit.groups)
                    instruction = self.out.apply(0, matrix + starts[visit.block], groups, visit)
                    register.users.append(instruction)
                self.out.work += move.work

    def _loop(self, loop: Loop, register: _Register, powers: bool) -> None:
        number = next(self._loops)
        for gate, _ in gates_in(loop.body):
            self.out.matrix(gate)
        if loop.times == 1:
            self.emit(loop.body, register, powers)
            return
        closed = register.support = _closure(loop, register, register.support)
        if powers and self._power(loop, number, register):
            return
        self.out.emit(isa.LOOP, number)
        start, work = len(self.out.code) - 1, self.out.work
        # A power consumes its matrix, so it is not used inside another loop.
        self.emit(loop.body, register, powers=False)
        self.out.emit(isa.REPEAT, number, start)
        self.out.work += (self.out.work - work) * (_typical(loop) - 1)
        if not register.support.dense:
            register.support = closed

    def _power(self, loop: Loop, number: int, register: _Register) -> bool:
        """Emits the loop as powers of its body's matrix on the qubits it touches, if cheaper."""
        touched = [qubit for qubit in register.bits if qubit in loop.qubits]
        bits = [bit for qubit in touched for bit in register.bits[qubit]]
        width, states = (
            len(bits),
            register.support.states if 0 < len(bits) <= _MAX_POWER_BITS else None,
        )
        if states is None:
            return False
        moves = list(_trace(loop.body, register, register.support))
        step_work = sum(times * (move.work + 16 * len(move.visits)) for move, times in moves)
        local = support.extract(states, bits)
        sectors = _sectors([move for move, _ in moves], bits, local)
        rows = support.combinations(bits)
        groups = [
            support.distinct(states[np.isin(local, sector)] & ~rows[-1])[:, None] + rows[sector]
            for sector in sectors
        ]
        entries = sum(len(sector) ** 2 for sector in sectors)
        doublings = _typical(loop).bit_length()
        work = sum(doublings * g.shape[1] ** 2 * (g.shape[1] + len(g) / 2) for g in groups)
        direct = _typical(loop) * step_work
        if not 0 < entries <= _MAX_POWER_SLOTS or work + step_work * entries / len(states) > direct:
            return False

        # The body acts on the row bits of an identity matrix, which lie above its column bits.
        place = {bit: 2 * width - 1 - k for k, bit in enumerate(bits)}
        row_bits = {qubit: tuple(place[bit] for bit in register.bits[qubit]) for qubit in touched}
        diagonal = np.concatenate(sectors) * ((1 << width) + 1)
        step = _Register(self.out, row_bits, 2 * width, diagonal)
        self.emit(loop.body, step, powers=False)
        step.close()
        for sector, group in zip(sectors, groups, strict=True):
            size = len(sector)
            matrix, spare = (self.out.scratch(use, size * size) for use in ("power", "spare"))
            layout = self.out.new_table(step.index(sector[:, None] << width | sector))
            self.out.emit(isa.GATHER, matrix, size * size, step.first, layout, isa.ONE_SLOT)
            strides = self.out.new_table(np.outer([size, 1], np.arange(size)))
            arguments = (size, matrix, register.table(group), len(group), strides, spare, number)
            register.users.append(self.out.emit(isa.POWER, 0, *arguments))
        self.out.work += work
        return True


def _trace(
    nodes: Sequence[Node], register: _Register, before: Support
) -> Iterator[tuple[Move, int]]:
    """The moves that `nodes` make from `before`, each with the number of times it is made."""
    for node in nodes:
        if isinstance(node, Run):
            for gate, qubits in node.gates:
                move = register.move(before, gate, qubits)
                before = move.after
                yield move, 1
        else:
            before = _closure(node, register, before)
            for move, times in _trace(node.body, register, before):
                yield move, times * _typical(node)
            yield Move(before, [], 0, 0), 1


def _closure(loop: Loop, register: _Register, start: Support) -> Support:
    """A set of states that holds `start` and that the loop's body does not leave."""
    for _ in range(_MAX_CLOSURE_ROUNDS):
        end = start
        for move, _ in _trace(loop.body, register, start):
            end = move.after
        if end.dense:
            break
        wider = support.support_of(start.width, np.concatenate([start.states, end.states]))
        if not wider.dense and len(wider.states) == len(start.states):
            return start
        start = wider
    return support.everything(start.width)


def _sectors(moves: list[Move], bits: list[int], occupied: np.ndarray) -> list[np.ndarray]:
    """The sets of `occupied` values of `bits` that the moves mix, leaving out untouched ones."""
    size = 1 << len(bits)
    linked = np.zeros((size, size), bool)
    for visit in {id(visit): visit for move in moves for visit in move.visits}.values():
        groups = support.distinct(support.extract(visit.offsets, bits))[:, None, None]
        groups = groups + support.extract(visit.groups, bits)
        linked[groups[..., :1], groups] = True
    _, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    values = np.intersect1d(occupied, np.flatnonzero(linked.any(axis=0)))
    return [values[labels[values] == label] for label in np.unique(labels[values])]
