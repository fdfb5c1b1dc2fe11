"""Evolves a state through part of a circuit, once for each distinct set of its values.

The state after a loop is remembered, so that more rounds of it go on from there, in any later
sweep. The key holds every gate and value before it, and the arithmetic is the same either way.
"""

import functools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from lcu_cirq.simulator import resources, support
from lcu_cirq.simulator.angles import Variable
from lcu_cirq.simulator.assembler import MAX_POWER_BITS, Bytecode, loop_counts, program_for
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.machine import Machine, lanes_of
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.tree import Loop, Node, variables_in

NUMBER = np.dtype(complex)
LANES = lanes_of(NUMBER)
# The part of a loop that is taken to be new. Asking the cache would let it change a result's bits.
UNSEEN = 0.5
_MAX_ROUNDS_TRIED = 256
REMEMBERED_BYTES = min(resources.memory_budget() // 16, 3 << 27)
STATES = Cache(REMEMBERED_BYTES, lambda state: 1024 + state.nbytes)


def classes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `values` [row, point]: one point of each class of equal points, and each one's class."""
    if not len(values):
        return np.zeros(1, np.int64), np.zeros(values.shape[1], np.int64)
    columns = np.ascontiguousarray(values.T + 0.0)  # Adding zero turns −0.0 into 0.0.
    kind = np.dtype((np.void, columns[0].nbytes)) if len(values) > 1 else columns.dtype
    whole = columns.view(kind).ravel()
    return np.unique(whole, return_index=True, return_inverse=True)[1:]


class Stretch:
    """Fused nodes that act on the basis state `start`."""

    def __init__(self, nodes: Sequence[Node], qubits: tuple[cirq.Qid, ...], start: int = 0) -> None:
        self._nodes, self._qubits, self._start = tuple(nodes), qubits, start
        self._programs: list[Bytecode] = []
        self.support = support.support_of(len(qubits), np.array([start]))
        for node in nodes:
            # One program serves a loop at every count, unless a power of its step may be cheaper.
            if isinstance(node, Loop):
                node = Loop(node.body, 2 if resumes(node) else max(node.times, 2))
            self._programs.append(program_for((node,), qubits, (), False, self.support))
            self.support = self._programs[-1].after

    def states(self, sweep: SweepTable, points: np.ndarray, threads: int) -> list[np.ndarray]:
        """The amplitudes on `support`, up to a phase that does not depend on `start`."""
        return self._after(len(self._nodes), sweep, points, threads)

    def seconds(self, sweep: SweepTable, points: np.ndarray) -> float:
        """A forecast for `states`."""
        total = 0.0
        for depth in reversed(range(len(self._nodes))):
            node, program = self._nodes[depth], self._programs[depth]
            points, rounds = points[self._distinct(depth + 1, sweep, points)[0]], 1.0
            if isinstance(node, Loop) and resumes(node):
                rounds = UNSEEN * node.times / Loop((), 2).typical_times
            work = program.work * rounds + 4 * LANES * len(program.result_slots)
            total += -(-len(points) // LANES) * work * resources.slot_seconds(program.bytes_used)
        return total

    @property
    def bytes_needed(self) -> int:
        """For one thread."""
        return max((program.bytes_used for program in self._programs), default=0)

    def _distinct(
        self, depth: int, sweep: SweepTable, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list]:
        """The classes of `points` after `depth` nodes, and keys for all but the last's count."""
        *before, last = self._nodes[:depth]
        variables: list[Variable] = variables_in(self._nodes[:depth])
        values = sweep.values(variables)[1:, points]
        chosen, labels = classes(values)
        path = (self._qubits, self._start, *before, last.body if isinstance(last, Loop) else last)
        return chosen, labels, [(path, column.tobytes()) for column in values.T[chosen]]

    def _after(
        self, depth: int, sweep: SweepTable, points: np.ndarray, threads: int
    ) -> list[np.ndarray]:
        if not depth or not len(points):
            return [np.ones(1, NUMBER)] * len(points)
        node, program = self._nodes[depth - 1], self._programs[depth - 1]
        chosen, labels, keys = self._distinct(depth, sweep, points)
        points, counts = points[chosen], np.array(list(loop_counts([node])), np.int64)
        rounds = node.times if isinstance(node, Loop) and resumes(node) else 0
        found = [furthest(key, rounds) for key in keys]
        done = np.array([count for count, _ in found])
        fresh = iter(self._after(depth - 1, sweep, points[done == 0], threads))
        states = [state if count else next(fresh) for count, state in found]
        left = max(rounds, 1) - done
        due = np.argsort(-left, kind="stable")[: np.count_nonzero(left)]
        values = sweep.values(program.variables)[:, points]

        def work(starts: Iterator[int]) -> None:
            machine = Machine(program, NUMBER)
            for start in starts:
                rows = due[start : start + LANES][::-1]
                machine.load([states[row] for row in rows], list(done[rows] > 0))
                own, made = np.ascontiguousarray(values[:, np.resize(rows, LANES)]), 0
                for lane, row in enumerate(rows):
                    if left[row] > made:
                        now = np.append(left[row] - made, counts[1:]) if rounds else counts
                        machine.run(now, own, 0, np.zeros((1, 0)))
                        made = left[row]
                    states[row] = machine.state(lane)
                    if rounds:
                        STATES.get((keys[row], rounds), functools.partial(states.__getitem__, row))

        starts = range(0, len(due), LANES)
        room = max(resources.memory_budget() // 2 // program.bytes_used, 1)
        if starts:
            resources.share(starts, min(threads, len(starts), room), work)
        return [states[label] for label in labels]


def resumes(loop: Loop) -> bool:
    return len(loop.qubits) > MAX_POWER_BITS


def furthest(key: object, rounds: int) -> tuple[int, np.ndarray]:
    """The most rounds, up to `rounds`, whose state is remembered, and that state."""
    for count in range(rounds, max(rounds - _MAX_ROUNDS_TRIED, 0), -1):
        if (state := STATES.find((key, count))) is not None:
            return count, state
    return 0, np.zeros(0)
