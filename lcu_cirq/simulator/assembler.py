"""Turns a fused tree into bytecode for the interpreter, with loops as powers where that pays."""

import collections
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.sparse.csgraph

from lcu_cirq.simulator import gates, opening, support, tiling
from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator.angles import Variable
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.emitter import Emitter, bits_of
from lcu_cirq.simulator.register import Register
from lcu_cirq.simulator.support import Move, StateSupport
from lcu_cirq.simulator.tree import Loop, Node, Run, gates_in, run_of

MAX_POWER_BITS = 10
_MAX_POWER_SLOTS = 1 << 18
_OPENINGS = Cache(64)
_PROGRAMS = Cache(1 << 28, lambda program: 4096 + sum(getattr(p, "nbytes", 0) for p in program))
# Takes a wire from I to I + Z, which is |0⟩⟨0|, and from (I, Z) to the odds of reading 0 and 1.
POPULATIONS = np.array([[[1.0, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]])


class Bytecode(NamedTuple):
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
    after: StateSupport
    # For a program that goes on from a state: all of its slots, and those that the state is put in.
    register: slice
    input_slots: np.ndarray

    @classmethod
    def of(cls, out: Emitter, result_slots: np.ndarray, **others: Any) -> "Bytecode":
        return cls(
            code=np.array(out.code, np.int64),
            table=np.concatenate(out.tables, dtype=np.int32, casting="same_kind"),
            constants=np.concatenate(out.constants),
            variables=tuple(out.variables),
            term_rows=np.array([row for row, _ in out.terms], np.int64),
            term_coefficients=np.array([coefficient for _, coefficient in out.terms], float),
            slots=out.slots,
            work=out.work + 4 * len(result_slots),
            result_slots=result_slots,
            **others,
        )

    @property
    def bytes_used(self) -> int:
        return self.slots * isa.SLOT_BYTES + self.table.nbytes


def shape_of(nodes: Sequence[Node]) -> Hashable:
    """What a program depends on: the runs, and only roughly the loops' counts."""
    return tuple(
        node if isinstance(node, Run) else (shape_of(node.body), node.typical_times)
        for node in nodes
    )


def loop_counts(nodes: Sequence[Node]) -> Iterator[int]:
    for node in nodes:
        if isinstance(node, Loop):
            yield node.times
            yield from loop_counts(node.body)


def program_for(
    nodes: Sequence[Node],
    qubits: tuple[cirq.Qid, ...],
    measured: tuple[cirq.Qid, ...],
    mixed: bool,
    before: StateSupport | None = None,
) -> Bytecode:
    """The program that starts from |0…0⟩, or else from a state on `before` that is loaded."""
    arguments = (qubits, measured, mixed, before)
    return _PROGRAMS.get((shape_of(nodes), *arguments), lambda: _assemble(nodes, *arguments))


def _assemble(
    nodes: Sequence[Node],
    qubits: Sequence[cirq.Qid],
    measured: Sequence[cirq.Qid],
    mixed: bool,
    before: StateSupport | None,
) -> Bytecode:
    if mixed:
        turn = gates.factor(POPULATIONS)
        start, end = (run_of((turn, (q,)) for q in dict.fromkeys(on)) for on in (qubits, measured))
        nodes = (start, *nodes, end)
    bits = {qubit: bits_of([wire], len(qubits), mixed) for wire, qubit in enumerate(qubits)}
    assembler = _Assembler(nodes)
    out = assembler.out
    inputs = np.zeros(1, np.int64) if before is None else before.states
    state = Register(out, bits, len(qubits) * (2 if mixed else 1), inputs)
    if mixed:
        assembler.emit(nodes, state, powers=True)
    else:
        assembler.start(nodes, state)
    state.close()
    register = slice(state.first, out.slots)
    if before is not None:
        state.users[0][2] = state.users[0][4] = 0  # Nothing is reset.
    readout = [bits[qubit][-1] for qubit in measured]
    if mixed:
        states = support.combinations(sorted(set(readout), reverse=True))
        states = states[state.index(states) >= 0]
    else:
        states = state.support.states
    return Bytecode.of(
        out,
        result_slots=state.first + state.index(states).astype(np.int64),
        result_bits=support.extract(states, readout),
        after=state.support,
        register=register,
        input_slots=state.first + state.index(inputs).astype(np.int64),
    )


class _Assembler:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.out = Emitter()
        self._uses = collections.Counter(gate for gate, _ in gates_in(nodes))
        self._loops = itertools.count()

    def start(self, nodes: Sequence[Node], state: Register) -> None:
        """Emits the whole circuit on a state vector, with exact supports for its first gates."""
        if nodes and isinstance(first := nodes[0], Run) and state.support.size == 1:
            placed = [(g, state.bits_of(qubits)) for g, qubits in first.gates[: opening.MAX_GATES]]
            width, start = len(state.bits), int(state.support.states[0])
            key = (first, start, *state.bits)
            exact = _OPENINGS.get(key, lambda: opening.opening_supports(placed, width, start))
            self._run(first, state, exact)
            nodes = nodes[1:]
        self.emit(nodes, state, powers=True)

    def emit(self, nodes: Sequence[Node], register: Register, powers: bool) -> None:
        for node in nodes:
            if isinstance(node, Loop):
                self._loop(node, register, powers)
            else:
                self._run(node, register, repeated=not powers)

    def _run(
        self,
        run: Run,
        register: Register,
        exact: Sequence[StateSupport] = (),
        repeated: bool = False,
    ) -> None:
        placed = [(gate, register.bits_of(qubits)) for gate, qubits in run.gates]
        width = register.support.width
        for index, (gate, bits) in enumerate(placed):
            if register.support.dense and width >= tiling.MIN_WIDTH:
                for tile, group in tiling.tiles(placed[index:], width):
                    register.apply_in_tiles(tile, group)
                return
            # Sorting a sector into pieces takes longer than running it a few times.
            if repeated and tiling.MIN_SPARSE <= register.support.size < 1 << width:
                for tile, group in tiling.tiles(placed[index:], width):
                    is_dense = register.support.dense and width >= tiling.MIN_WIDTH
                    (register.apply_in_tiles if is_dense else register.apply_in_pieces)(tile, group)
                return
            register.apply(gate, bits, self.out.matrix(gate, once=self._uses[gate] == 1))
            if index < len(exact) and not register.support.dense:
                register.support = exact[index]

    def _loop(self, loop: Loop, register: Register, powers: bool) -> None:
        number = next(self._loops)
        for gate, _ in gates_in(loop.body):
            self.out.matrix(gate)
        if loop.times == 1:
            self.emit(loop.body, register, powers)
            return
        closed = register.support = register.closure(loop, register.support)
        if powers and (plan := _plan_power(loop, register)):
            self._power(loop, number, register, plan)
            return
        self.out.emit(isa.LOOP, number)
        start, work = len(self.out.code) - 1, self.out.work
        # A power would be computed anew in every round of an outer loop.
        self.emit(loop.body, register, powers=False)
        self.out.emit(isa.REPEAT, number, start)
        self.out.work += (self.out.work - work) * (loop.typical_times - 1)
        if not register.support.dense:
            register.support = closed

    def _power(self, loop: Loop, number: int, register: Register, plan: "_Power") -> None:
        """Emits the loop as powers of its body's matrix, one for each sector."""
        bits = register.bits_of(plan.qubits)
        width = len(bits)
        # The body acts on the row bits of an identity matrix, which lie above its column bits.
        place = {bit: 2 * width - 1 - k for k, bit in enumerate(bits)}
        row_bits = {q: tuple(place[bit] for bit in register.bits[q]) for q in plan.qubits}
        diagonal = np.concatenate(plan.sectors) * ((1 << width) + 1)
        step = Register(self.out, row_bits, 2 * width, diagonal)
        self.emit(loop.body, step, powers=False)
        step.close()

        states, rows = register.support.states, support.combinations(bits)
        local = support.extract(states, bits)
        order = np.argsort(local, kind="stable")
        others = np.split(states[order] & ~rows[-1], local[order].searchsorted(range(1, len(rows))))
        for sector in plan.sectors:
            size = len(sector)
            matrix, spare = (self.out.scratch(use, size * size) for use in ("power", "spare"))
            layout = self.out.new_table(step.index(sector[:, None] << width | sector))
            self.out.emit(isa.GATHER, matrix, size * size, step.first, layout, isa.ONE_SLOT)
            bases = support.distinct(np.concatenate([others[value] for value in sector]))
            groups = register.table(bases[:, None] + rows[sector])
            strides = self.out.new_table(np.outer([size, 1], np.arange(size)))
            arguments = (size, matrix, groups, len(bases), strides, spare, number)
            register.users.append(self.out.emit(isa.POWER, 0, *arguments))
        self.out.work += plan.work


class _Power(NamedTuple):
    qubits: list[cirq.Qid]  # Those that the body touches.
    sectors: list[np.ndarray]  # The sets of their values that it mixes.
    work: float


def _plan_power(loop: Loop, register: Register) -> _Power | None:
    """How to raise the loop's body to a power, if that is cheaper than repeating it."""
    qubits = sorted(loop.qubits)
    bits = register.bits_of(qubits)
    if not 0 < len(bits) <= MAX_POWER_BITS:
        return None
    moves = list(register.trace(loop.body, register.support))
    step_work = sum(times * (move.work + 16 * len(move.visits)) for move, times in moves)
    local = support.extract(register.support.states, bits)
    occupation = np.bincount(local, minlength=1 << len(bits))
    sectors = _sectors([move for move, _ in moves], bits, np.flatnonzero(occupation))
    entries = sum(len(sector) ** 2 for sector in sectors)
    doubling = sum(len(s) ** 2 * (len(s) + occupation[s].max() / 2) for s in sectors)
    work = float(doubling) * loop.typical_times.bit_length()
    cheaper = work + step_work * entries / len(local) < loop.typical_times * step_work
    return _Power(qubits, sectors, work) if cheaper and 0 < entries <= _MAX_POWER_SLOTS else None


def _sectors(moves: list[Move], bits: Sequence[int], occupied: np.ndarray) -> list[np.ndarray]:
    """The sets of `occupied` values of `bits` that the moves mix, leaving out untouched ones."""
    size = 1 << len(bits)
    linked = np.zeros((size, size), bool)
    for visit in {id(visit): visit for move in moves for visit in move.visits}.values():
        groups = support.distinct(support.extract(visit.offsets, bits))[:, None, None]
        groups = groups + support.extract(visit.groups, bits)
        linked[groups[..., :1], groups] = True
    graph = scipy.sparse.csr_array(linked)
    _, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    values = np.intersect1d(occupied, np.flatnonzero(linked.any(axis=0)))
    return [values[labels[values] == label] for label in np.unique(labels[values])]
