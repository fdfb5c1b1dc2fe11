"""A vector in the interpreter's memory, and how its support moves through gates and loops."""

from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import support
from lcu_cirq.simulator.emitter import Emitter
from lcu_cirq.simulator.gates import Gate, Placed
from lcu_cirq.simulator.structure import form_of
from lcu_cirq.simulator.support import Move, StateSupport
from lcu_cirq.simulator.tree import Loop, Node, Run

_MAX_CLOSURE_ROUNDS = 64
_MAX_TABLE_SIZE = 1 << 25


class Register:
    """Slots for a vector that starts with ones at `ones`, kept only for the states it reaches."""

    def __init__(
        self, out: Emitter, bits: dict[cirq.Qid, tuple[int, ...]], width: int, ones: np.ndarray
    ) -> None:
        self.bits = bits
        self.support = support.support_of(width, ones)
        self.first = -1
        self._out = out
        self._tables: dict[int, tuple[int, int, np.ndarray]] = {}
        self._table_size = 0
        self._numbering: np.ndarray | None = None
        # The instructions whose target is this register, which has no slots until it is closed.
        self.users = [out.emit(isa.RESET, 0, 0, self.table(ones), len(ones))]

    def bits_of(self, qubits: Sequence[cirq.Qid]) -> tuple[int, ...]:
        return tuple([bit for qubit in qubits for bit in self.bits[qubit]])

    def table(self, states: np.ndarray) -> int:
        """The position of a table of states, which `close` renumbers."""
        if id(states) not in self._tables:
            position = self._out.new_table(states)
            self._tables[id(states)] = position, len(self._out.tables) - 1, states
            self._table_size += states.size
        return self._tables[id(states)][0]

    def apply(self, gate: Gate, bits: tuple[int, ...], matrix: int) -> None:
        if self._table_size > _MAX_TABLE_SIZE:
            self.support = support.everything(self.support.width)
        structure = form_of(gate).structure
        move = support.move(self.support, structure, bits)
        for visit in move.visits:
            block = matrix + structure.starts[visit.block]
            self.users.append(self._out.apply(0, block, self.table(visit.groups), visit))
        self.support = move.after
        self._out.work += move.work

    def apply_in_tiles(self, tile_bits: list[int], gates: list[Placed]) -> None:
        """Copies out each piece spanned by `tile_bits`, applies the gates and copies it back."""
        out, size = self._out, 1 << len(tile_bits)
        matrices = [out.matrix(gate) for gate, _ in gates]
        if len(gates) == 1:
            self.apply(*gates[0], matrices[0])
            return
        others = [bit for bit in reversed(range(self.support.width)) if bit not in tile_bits]
        tile, count = out.scratch("tile", size), 1 << len(others)
        layout = [out.new_table(support.combinations(bits)) for bits in (tile_bits, others)]
        start, work = len(out.code), out.work
        self.users.append(out.emit(isa.FETCH, 0, size, tile, *layout))
        place = {bit: position for position, bit in enumerate(reversed(tile_bits))}
        for (gate, bits), matrix in zip(gates, matrices, strict=True):
            out.apply_densely(
                tile, len(tile_bits), gate, tuple(map(place.__getitem__, bits)), matrix
            )
        self.users.append(out.emit(isa.RETURN, 0, size, tile, *layout, count, start))
        out.work = work + (out.work - work + 2 * size) * count

    def apply_in_pieces(self, tile_bits: list[int], gates: list[Placed]) -> None:
        """Applies gates on `tile_bits` to a sparse state, all of them to one piece after another.

        A piece is the states that have one of a few values on the other bits.
        """
        out, moves, after = self._out, [], self.support
        for gate, bits in gates:
            moves.append(support.move(after, form_of(gate).structure, bits))
            after = moves[-1].after
        if after.dense or len(gates) == 1 or self._table_size > _MAX_TABLE_SIZE:
            for gate, bits in gates:
                self.apply(gate, bits, out.matrix(gate))
            return
        others = tuple(bit for bit in reversed(range(after.width)) if bit not in tile_bits)
        parts = []
        for (gate, _), move in zip(gates, moves, strict=True):
            matrix, starts = out.matrix(gate), form_of(gate).structure.starts
            for visit in move.visits:
                groups, bounds = support.by_piece(visit, after, others)
                parts.append((matrix + starts[visit.block], groups, bounds, visit.offsets))
            out.work += move.work
        for piece in range(len(parts[0][2]) - 1 if parts else 0):
            for matrix, groups, bounds, offsets in parts:
                first, size = bounds[piece], groups.shape[1]
                count = bounds[piece + 1] - first
                if count:
                    place = (self.table(groups) + first * size, count, out.table(offsets), 1)
                    self.users.append(out.emit(isa.APPLY, 0, size, matrix, *place))
        self.support = after

    def trace(self, nodes: Sequence[Node], before: StateSupport) -> Iterator[tuple[Move, int]]:
        """The moves that `nodes` would make from `before`, each with how often it is made."""
        for node in nodes:
            if isinstance(node, Run):
                for gate, qubits in node.gates:
                    move = support.move(before, form_of(gate).structure, self.bits_of(qubits))
                    before = move.after
                    yield move, 1
            else:
                before = self.closure(node, before)
                for move, times in self.trace(node.body, before):
                    yield move, times * node.typical_times
                yield Move(before, [], 0, 0), 1

    def closure(self, loop: Loop, start: StateSupport) -> StateSupport:
        """A set of states that holds `start` and that the loop's body does not leave."""
        for _ in range(_MAX_CLOSURE_ROUNDS):
            end = start
            for move, _ in self.trace(loop.body, start):
                end = move.after
            if end.dense:
                break
            wider = support.support_of(start.width, np.concatenate([start.states, end.states]))
            if not wider.dense and len(wider.states) == len(start.states):
                return start
            start = wider
        return support.everything(start.width)

    def close(self) -> None:
        size = 1 << self.support.width
        if not self.support.dense:
            tables = self._out.tables
            places = [place for _, place, _ in self._tables.values()]
            seen = np.zeros(size, bool)
            for states in (self.support.states, *(tables[place] for place in places)):
                seen[states] = True
            self._numbering = np.where(seen, np.cumsum(seen, dtype=np.int32) - 1, -1)
            for place in places:
                tables[place] = self._numbering[tables[place]]
            size = int(np.count_nonzero(seen))
        self.first = self._out.allocate(size)
        self.users[0][2] = size
        for instruction in self.users:
            instruction[1] = self.first
        self._out.work += size

    def index(self, states: np.ndarray) -> np.ndarray:
        """Once closed: the states' slots counted from the first, or -1 for one never reached."""
        return states if self._numbering is None else self._numbering[states]
