"""A circuit compiled once, and run on every point of a sweep."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import resources
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.assembler import Program, assemble, loop_counts, shape_of
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.fusion import fuse
from lcu_cirq.simulator.reading import Layer, read
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.trajectories import Trajectories
from lcu_cirq.simulator.tree import Node

# Receives a first point, a label for each column, and probabilities [point, column].
Consumer = Callable[[int, np.ndarray, np.ndarray], None]

# Single precision is used where it saves time and its error is measured to be negligible.
MAX_SINGLE_DEPTH = 600
_MIN_SINGLE_BITS = 12
_SINGLE_ERROR = 1.2e-8  # In a probability, for each gate at worst: see the precision benchmark.
_MAX_SAMPLED_ERROR = 1e-4  # Shots may also have it if it is under a tenth of 1/√shots.
_CHUNK_WORK = 2e6  # About two milliseconds.
_CHUNK_NUMBERS = 1 << 19
_PROGRAMS = Cache(1 << 27, lambda program: 4096 + sum(getattr(p, "nbytes", 0) for p in program))
_COLUMNS = Cache(1 << 23, lambda entry: 4096 + entry[1].size)


def columns_for(found: np.ndarray, outcomes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The columns' labels, and the column of each of the outcomes `found`.

    A label is an outcome, or a position in `outcomes` if they are given.
    """
    if outcomes is None:
        return np.unique(found, return_inverse=True)
    order = np.append(np.argsort(outcomes), len(outcomes))
    ordered = np.append(np.sort(outcomes), -1)
    places = np.searchsorted(ordered[:-1], found)
    return np.arange(len(order)), np.where(ordered[places] == found, order[places], len(outcomes))


class CompiledCircuit:
    def __init__(self, layers: Sequence[Layer]) -> None:
        self._reading = read(layers)
        self._nodes, self.qubits, self.measurements = self._reading
        self.mixed = any(node.mixed for node in self._nodes)
        self._depth = sum(node.depth for node in self._nodes)
        self.shallow = self._depth <= MAX_SINGLE_DEPTH
        self.bits = len(self.qubits) * (2 if self.mixed else 1)

    def _real(self, shots: int | None) -> np.dtype:
        """The precision for exact probabilities, or for drawing so many shots in all."""
        allowed = 0.0 if shots is None else min(0.1 / math.sqrt(shots + 1), _MAX_SAMPLED_ERROR)
        enough = self.shallow or self._depth * _SINGLE_ERROR <= allowed
        return np.dtype(np.float32 if enough and self.bits >= _MIN_SINGLE_BITS else np.float64)

    @functools.cached_property
    def trajectories(self) -> Trajectories | None:
        try:
            return Trajectories(self._reading)
        except NotCompilableError:
            return None

    @functools.cached_property
    def fused(self) -> tuple[Node, ...]:
        return fuse(self._nodes, self.mixed)

    @property
    def bytes_needed(self) -> int:
        """For one thread: the slots, and the indices and probabilities that are read out."""
        return (isa.SLOT_BYTES + (0 if self.mixed else 128)) << self.bits

    def seconds(self, points: int, shots: int | None) -> float:
        """A forecast of the processor time of `run`."""
        program = self._program()
        lanes = isa.SLOT_BYTES // self._real(shots).itemsize // (1 if self.mixed else 2)
        slot = resources.slot_seconds(program.slots * isa.SLOT_BYTES)
        return -(-points // lanes) * program.work * slot / (2 if self.mixed else 1)

    def _program(self) -> Program:
        arguments = (self.qubits, self.measurements.qubits, self.mixed)
        key = (shape_of(self.fused), *arguments)
        return _PROGRAMS.get(key, lambda: assemble(self.fused, *arguments))

    def run(
        self,
        sweep: SweepTable,
        outcomes: np.ndarray | None,
        threads: int,
        consume: Consumer,
        max_chunk: int,
        shots: int | None = None,
    ) -> None:
        """Hands `consume` the sweep's distributions, in chunks that do not depend on `threads`."""
        from lcu_cirq.simulator import kernel

        program, inverted = self._program(), self.measurements.inverted
        found = program.result_bits
        labels, columns = _COLUMNS.get(
            (id(found), inverted, None if outcomes is None else outcomes.tobytes()),
            lambda: columns_for(found ^ inverted, outcomes),
            keep=found,
        )
        real = self._real(shots)
        number = real if self.mixed else np.result_type(real, np.complex64)
        lanes = isa.SLOT_BYTES // number.itemsize
        values = sweep.values(program.variables, padding=lanes)
        constants = program.constants.astype(number)
        counts = np.array(list(loop_counts(self.fused)), np.int64)
        most = min(max_chunk, _CHUNK_NUMBERS // len(labels)) // lanes
        chunk = lanes * max(1, min(int(_CHUNK_WORK / program.work), most))

        def work(starts: Iterator[int]) -> None:
            reals = resources.aligned_slots(program.slots, real)
            reals[isa.ZERO_SLOT] = reals[isa.ONE_SLOT] = 0
            reals[isa.ONE_SLOT, :lanes] = 1
            counters, turns = np.empty_like(counts), np.empty(lanes)
            for start in starts:
                out = np.zeros((min(chunk, len(sweep) - start), len(labels)))
                kernel.run(
                    *(reals.reshape(-1).view(number), reals, program.code, program.table),
                    *(constants, program.term_rows, program.term_coefficients),
                    *(counts, counters, turns, program.result_slots, columns, values, start, out),
                )
                np.maximum(out, 0, out=out)
                out /= out.sum(axis=1, keepdims=True)
                consume(start, labels, out)

        starts = range(0, len(sweep), chunk)
        room = resources.memory_budget() // self.bytes_needed
        resources.share(starts, min(threads, len(starts), room), work)
