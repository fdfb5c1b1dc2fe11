"""Bytecode for a small noisy circuit that runs at few points, written without looking at a matrix.

A twirled job is hundreds of such circuits, and fusing one takes ten times as long as running it.
Here the interpreter multiplies the gates out itself. One-qubit gates gather in a matrix for their
wire, those go with the two-qubit gates into a block for a pair of wires, and a block is applied to
the density matrix when one of its wires is needed elsewhere.
"""

import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import support
from lcu_cirq.simulator.assembler import POPULATIONS, Bytecode
from lcu_cirq.simulator.emitter import Emitter, bits_of
from lcu_cirq.simulator.gates import Factor, Gate, factor
from lcu_cirq.simulator.tree import Node, gates_in

Row = list[int]


def unfused_program(
    nodes: Sequence[Node], qubits: Sequence[cirq.Qid], measured: Sequence[cirq.Qid]
) -> Bytecode:
    """The program for a density matrix. No gate may act on over two qubits."""
    turn, width = factor(POPULATIONS), len(qubits)
    wire = {qubit: index for index, qubit in enumerate(qubits)}
    start, end = ([(turn, (q,)) for q in dict.fromkeys(on)] for on in (qubits, measured))
    writer = _Writer(width)
    for gate, on in itertools.chain(start, gates_in(nodes, unroll=True), end):
        if len(on) == 1:
            writer.one_qubit(gate, wire[on[0]])
        else:
            writer.two_qubit(gate, wire[on[0]], wire[on[1]])
    writer.finish()
    readout = [bits_of([wire[qubit]], width, True)[-1] for qubit in measured]
    states = support.combinations(sorted(set(readout), reverse=True))
    return Bytecode.of(
        writer.out,
        result_slots=writer.state + states,
        result_bits=support.extract(states, readout),
        after=support.everything(2 * width),
        register=slice(writer.state, writer.state + 4**width),
        input_slots=np.array([writer.state]),
    )


class _Writer:
    """A matrix on k wires is treated as a vector on 2k, of which the first k are its rows."""

    def __init__(self, width: int) -> None:
        self.out, self._width = Emitter(), width
        self._wires = [self.out.allocate(16) for _ in range(width)]
        self._blocks = [self.out.allocate(256) for _ in range(width)]
        self._open: dict[int, tuple[int, int]] = {}  # The pair whose block each wire is in.
        self._waiting: set[int] = set()  # The wires whose matrix is not the identity.
        self._groups: dict[tuple, int] = {}
        self._rows: dict[tuple[Gate, int], Row] = {}
        self._origin = self.out.new_table(np.zeros(1, int))
        self._diagonals = {n: self.out.new_table(np.arange(n) * (n + 1)) for n in (4, 16)}
        self.state = self.out.allocate(4**width)
        self.out.emit(isa.RESET, self.state, 4**width, self._origin, 1)
        for matrix in self._wires:
            self._reset(matrix, 4)

    def one_qubit(self, gate: Gate, wire: int) -> None:
        self._waiting.add(wire)
        if row := self._rows.get((gate, wire)):
            self.out.code.append(row)
        else:
            self._rows[gate, wire] = self._apply(self._matrix(gate), self._wires[wire], 2, (0,))

    def two_qubit(self, gate: Gate, a: int, b: int) -> None:
        pair = min(a, b), max(a, b)
        block = self._blocks[pair[0]]
        if self._open.get(a) != pair:
            self._close(a)
            self._close(b)
            self._reset(block, 16)
            self._open[a] = self._open[b] = pair
        self._gather(pair)
        self._apply(self._matrix(gate), block, 4, (0, 1) if a < b else (1, 0))

    def finish(self) -> None:
        for wire in range(self._width):
            self._close(wire)
            self._apply(self._wires[wire], self.state, self._width, (wire,))

    def _gather(self, pair: tuple[int, int]) -> None:
        """Moves the gates that wait on both wires into their block."""
        for place, wire in enumerate(pair):
            if wire in self._waiting:
                self._apply(self._wires[wire], self._blocks[pair[0]], 4, (place,))
                self._reset(self._wires[wire], 4)
                self._waiting.remove(wire)

    def _close(self, wire: int) -> None:
        if pair := self._open.get(wire):
            self._apply(self._blocks[pair[0]], self.state, self._width, pair)
            del self._open[pair[0]], self._open[pair[1]]

    def _matrix(self, gate: Gate) -> int:
        assert isinstance(gate, Factor)
        return self.out.dense_matrix(gate.transfer)

    def _reset(self, matrix: int, size: int) -> None:
        self.out.emit(isa.RESET, matrix, size * size, self._diagonals[size], size)

    def _apply(self, matrix: int, target: int, width: int, wires: tuple[int, ...]) -> Row:
        if (groups := self._groups.get((width, wires))) is None:
            groups = self._groups[width, wires] = self.out.new_table(_groups(width, wires))
        size = 4 ** len(wires)
        self.out.work += 4**width * size
        return self.out.emit(
            isa.APPLY, target, size, matrix, groups, 4**width // size, self._origin, 1
        )


def _groups(width: int, wires: tuple[int, ...]) -> np.ndarray:
    """The entries of a vector on `width` wires, in rows that differ only on these `wires`."""
    entries = np.arange(4**width).reshape((4,) * width)
    return np.moveaxis(entries, wires, range(-len(wires), 0))
