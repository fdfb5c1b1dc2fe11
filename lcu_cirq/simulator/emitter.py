"""Collects instructions, and those that compute each gate's matrix from the sweep's values."""

from collections.abc import Hashable, Sequence

import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import support
from lcu_cirq.simulator.angles import Turns, Variable
from lcu_cirq.simulator.gates import Factor, Gate, GateProduct
from lcu_cirq.simulator.structure import Structure, dense_structure, form_of

_INSTRUCTION_WORK = 16


def bits_of(wires: Sequence[int], width: int, mixed: bool) -> tuple[int, ...]:
    """The bits of a basis state that hold `wires`; wire 0 is the most significant."""
    per_wire = 2 if mixed else 1
    return tuple((width - wire) * per_wire - 1 - k for wire in wires for k in range(per_wire))


class Emitter:
    def __init__(self) -> None:
        self.code: list[list[int]] = []
        self.slots = isa.WORKSPACE + isa.MAX_BLOCK
        self.tables: list[np.ndarray] = []
        self.constants: list[np.ndarray] = [np.zeros(0)]
        self.variables: dict[Variable, int] = {}  # Rows of the values; row 0 holds ones.
        self.terms: list[tuple[int, float]] = []
        self.work = 0.0  # An estimate, in multiplications of slots.
        self._table_size = self._constant_count = 0
        self._shared_tables: dict[int, tuple[int, np.ndarray]] = {}
        self._matrices: dict[Gate, int] = {}
        self._families: dict[Hashable, int] = {}
        self._angles: dict[Turns, int] = {}
        self._scratch: dict[tuple[str, int], int] = {}
        self._layouts: dict[Structure | int, np.ndarray] = {}

    def emit(self, *instruction: int) -> list[int]:
        row = [*instruction, *[0] * (isa.INSTRUCTION_LENGTH - len(instruction))]
        self.code.append(row)
        self.work += _INSTRUCTION_WORK
        return row

    def allocate(self, count: int) -> int:
        self.slots += count
        return self.slots - count

    def scratch(self, purpose: str, count: int) -> int:
        if (purpose, count) not in self._scratch:
            self._scratch[purpose, count] = self.allocate(count)
        return self._scratch[purpose, count]

    def new_table(self, indices: np.ndarray) -> int:
        self.tables.append(indices.ravel())
        self._table_size += indices.size
        return self._table_size - indices.size

    def table(self, indices: np.ndarray) -> int:
        """The position of `indices`, stored once however often it is used."""
        if id(indices) not in self._shared_tables:
            self._shared_tables[id(indices)] = self.new_table(indices), indices
        return self._shared_tables[id(indices)][0]

    def matrix(self, gate: Gate, once: bool = False) -> int:
        """The first slot of the gate's blocks, emitting their computation if it is new.

        A matrix needed only `once`, and at once, goes to slots that stay in the processor's cache.
        """
        if gate in self._matrices:
            return self._matrices[gate]
        structure, phase_row = form_of(gate)
        count = len(structure.entries)
        target = self.scratch("matrix", count) if once else self.allocate(count)
        if isinstance(gate, Factor):
            self._set(gate, structure, target)
        else:
            full = self._multiply_out(gate)
            if structure not in self._layouts:
                nonzero = structure.pattern.ravel()[structure.entries]
                self._layouts[structure] = np.where(nonzero, structure.entries, -1)
            phase = isa.ONE_SLOT if phase_row is None else full + phase_row * (gate.size + 1)
            self.emit(isa.GATHER, target, count, full, self.table(self._layouts[structure]), phase)
        self.work += count
        if not once:
            self._matrices[gate] = target
        return target

    def dense_matrix(self, gate: Factor) -> int:
        """The first slot of the gate's whole matrix, for a program that takes no other kind."""
        if (target := self._matrices.get(gate)) is None:
            target = self._matrices[gate] = self.allocate(gate.size**2)
            self._set(gate, dense_structure(gate.size), target)
        return target

    def _set(self, gate: Factor, structure: Structure, target: int) -> None:
        if gate.family not in self._families:
            self._families[gate.family] = self._constant_count
            terms = (gate.terms * structure.pattern).reshape(len(gate.terms), -1)
            self.constants.append(terms[:, structure.entries].ravel())
            self._constant_count += self.constants[-1].size
        angle = -1 if gate.angle is None else self._angle(gate.angle)
        self.emit(isa.SET, target, len(structure.entries), self._families[gate.family], angle)

    def _angle(self, angle: Turns) -> int:
        if angle not in self._angles:
            self._angles[angle] = self.allocate(2)
            terms = [(0, angle.offset)] if angle.offset else []
            for variable, coefficient in angle.terms:
                row = self.variables.setdefault(variable, len(self.variables) + 1)
                terms.append((row, coefficient))
            self.emit(isa.ANGLE, self._angles[angle], len(self.terms), len(terms))
            self.terms += terms
            self.work += 64
        return self._angles[angle]

    def _multiply_out(self, gate: GateProduct) -> int:
        """Applies the parts to the rows of an identity matrix, and returns its first slot."""
        matrices = [self.matrix(part) for part, _ in gate.parts]
        size = gate.size
        full = self.scratch("product", size * size)
        diagonal = self._layouts.setdefault(size, np.arange(size) * (size + 1))
        self.emit(isa.RESET, full, size * size, self.table(diagonal), size)
        for (part, wires), matrix in zip(gate.parts, matrices, strict=True):
            bits = bits_of(wires, 2 * gate.width, gate.mixed)
            self.apply_densely(full, 2 * (size.bit_length() - 1), part, bits, matrix)
        return full

    def apply_densely(
        self, target: int, width: int, gate: Gate, bits: tuple[int, ...], matrix: int
    ) -> None:
        """Applies a gate to a vector that has a slot for every state of `width` bits."""
        structure = form_of(gate).structure
        move = support.move(support.everything(width), structure, bits)
        for visit in move.visits:
            block = matrix + structure.starts[visit.block]
            self.apply(target, block, self.table(visit.groups), visit)
        self.work += move.work

    def apply(self, target: int, matrix: int, groups: int, visit: support.Visit) -> list[int]:
        count, size = visit.groups.shape
        offsets = self.table(visit.offsets)
        return self.emit(
            isa.APPLY, target, size, matrix, groups, count, offsets, len(visit.offsets)
        )
