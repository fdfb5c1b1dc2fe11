"""A circuit compiled once, and run on every point of a sweep."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import resources, sharing
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.assembler import Bytecode, loop_counts, program_for
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.fusion import fuse
from lcu_cirq.simulator.machine import Machine, lanes_of
from lcu_cirq.simulator.reading import Layer, read
from lcu_cirq.simulator.resources import Load
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.trajectories import Trajectories
from lcu_cirq.simulator.tree import Node, gates_in
from lcu_cirq.simulator.unfused import unfused_program
from lcu_cirq.simulator.wide import Wide

# Receives a first point, a label for each column, and probabilities [point, column].
Consumer = Callable[[int, np.ndarray, np.ndarray], None]

# Single precision is used where it saves time and its error is measured to be negligible.
MAX_SINGLE_DEPTH = 600
_MIN_SINGLE_BITS = 12
_MIN_SINGLE_WORK = 1 << 28  # On fewer bits, in points × gates × amplitudes: a tenth of a second.
_SINGLE_ERROR = 1.2e-8  # In a probability, for each gate at worst: see the precision benchmark.
_MAX_SAMPLED_ERROR = 1e-4  # Shots may also have it if it is under a tenth of 1/√shots.
# Fusing a noisy gate takes about 25 µs, and saves under 1 µs in each batch of points.
_FUSING_BATCHES = 32
_MAX_UNFUSED_QUBITS = 7  # A larger density matrix outgrows the cache, and has to run in tiles.
_CHUNK_WORK = 2e6  # About two milliseconds.
_READOUT_SECONDS = 3e-9  # For each probability.
_CHUNK_NUMBERS = 1 << 19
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
        self.depth = sum(node.depth for node in self._nodes)
        self.shallow = self.depth <= MAX_SINGLE_DEPTH
        self.bits = len(self.qubits) * (2 if self.mixed else 1)

    def _real(self, shots: int | None, points: int) -> np.dtype:
        """The precision for exact probabilities, or for drawing so many shots in all."""
        allowed = 0.0 if shots is None else min(0.1 / math.sqrt(shots + 1), _MAX_SAMPLED_ERROR)
        is_hidden = self.depth * _SINGLE_ERROR <= allowed
        if self.bits >= _MIN_SINGLE_BITS:
            is_single = is_hidden or self.shallow
        else:
            is_single = is_hidden and points * self.depth << self.bits >= _MIN_SINGLE_WORK
        return np.dtype(np.float32 if is_single else np.float64)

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

    def _number(self, shots: int | None, points: int) -> np.dtype:
        real = self._real(shots, points)
        return real if self.mixed else np.result_type(real, np.complex64)

    def lanes(self, shots: int | None, points: int) -> int:
        """How many points run at once."""
        return lanes_of(self._number(shots, points))

    def _program(
        self, prefix: sharing.Prefix | None, batches: int
    ) -> tuple[Bytecode, Sequence[Node]]:
        """With it come the nodes whose loops it counts."""
        if batches <= _FUSING_BATCHES and self._may_skip_fusing:
            return self._unfused, ()
        nodes, before = (
            (self.fused, None) if prefix is None else (prefix.rest, prefix.front.support)
        )
        return program_for(nodes, self.qubits, self.measurements.qubits, self.mixed, before), nodes

    @functools.cached_property
    def _may_skip_fusing(self) -> bool:
        """Not if most gates are repeats, which are fused once and may be raised to a power."""
        if not self.mixed or len(self.qubits) > _MAX_UNFUSED_QUBITS:
            return False
        widths = [len(on) for _, on in gates_in(self._nodes)]
        return max(widths) <= 2 and 2 * len(widths) >= self.depth

    @functools.cached_property
    def _unfused(self) -> Bytecode:
        return unfused_program(self._nodes, self.qubits, self.measurements.qubits)

    def _shared(
        self, sweep: SweepTable, outcomes: np.ndarray | None, shots: int | None
    ) -> sharing.Prefix | sharing.Meeting | None:
        if self.mixed:
            return None
        return sharing.find(self._reading, sweep, outcomes, self.lanes(shots, len(sweep)))

    def wide(self, sweep: SweepTable) -> Wide | None:
        return None if self.mixed else Wide.of(self._reading, sweep)

    def _columns(
        self, found: np.ndarray, outcomes: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        inverted = self.measurements.inverted
        return _COLUMNS.get(
            (id(found), inverted, None if outcomes is None else outcomes.tobytes()),
            lambda: columns_for(found ^ inverted, outcomes),
            keep=found,
        )

    def load(self, sweep: SweepTable, outcomes: np.ndarray | None, shots: int | None) -> Load:
        """A forecast for `run`."""
        if wide := self.wide(sweep):
            return wide.load(None)
        shared = self._shared(sweep, outcomes, shots)
        if isinstance(shared, sharing.Meeting):
            return Load(shared.seconds(), shared.bytes_needed, shared.bytes_kept, len(sweep) // 16)
        batches = -(-len(sweep) // self.lanes(shots, len(sweep)))
        program, _ = self._program(shared, batches)
        seconds = batches * program.work * resources.slot_seconds(program.bytes_used)
        seconds += len(sweep) * len(program.result_slots) * _READOUT_SECONDS
        kept = program.table.nbytes + 32 * len(program.result_slots)
        if shared is not None:
            seconds, kept = seconds + shared.seconds(), kept + shared.bytes_kept
        return Load(seconds, program.bytes_used, kept, batches)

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
        if wide := self.wide(sweep):
            labels, columns = self._columns(wide.result_bits, outcomes)
            table = wide.distributions(columns, len(labels), threads)
            consume(0, labels, table / table.sum(axis=1, keepdims=True))
            return
        shared = self._shared(sweep, outcomes, shots)
        if isinstance(shared, sharing.Meeting):
            listed = shared.probabilities(threads)
            table = np.column_stack([listed, (1 - listed.sum(axis=1)).clip(0)])
            consume(0, np.arange(table.shape[1]), table / table.sum(axis=1, keepdims=True))
            return
        lanes = lanes_of(number := self._number(shots, len(sweep)))
        program, nodes = self._program(shared, -(-len(sweep) // lanes))
        labels, columns = self._columns(program.result_bits, outcomes)
        values = sweep.values(program.variables, padding=lanes)
        counts = np.array(list(loop_counts(nodes)), np.int64)
        states = [] if shared is None else shared.states(threads)
        most = min(max_chunk, _CHUNK_NUMBERS // len(labels)) // lanes
        chunk = lanes * max(1, min(int(_CHUNK_WORK / program.work), most))

        def work(starts: Iterator[int]) -> None:
            machine = Machine(program, number)
            for start in starts:
                out = np.zeros((min(chunk, len(sweep) - start), len(labels)))
                if shared is None:
                    machine.run(counts, values, start, out, columns)
                else:
                    for row in range(0, len(out), lanes):
                        machine.load([states[k] for k in shared.labels[start + row :][:lanes]])
                        machine.run(counts, values, start + row, out[row : row + lanes], columns)
                np.maximum(out, 0, out=out)
                out /= out.sum(axis=1, keepdims=True)
                consume(start, labels, out)

        starts = range(0, len(sweep), chunk)
        room = resources.memory_budget() // self.bytes_needed
        resources.share(starts, min(threads, len(starts), room), work)
