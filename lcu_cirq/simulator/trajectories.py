"""Noisy circuits as state vectors, one independent trajectory for each shot.

Gates and channels on a pair of qubits fuse into a block. Until its first jump a shot follows the
trunk, which takes each channel's likeliest Kraus operator K and is computed once. Later on, K has
at least the probability λ_min(K†K) in any state, so only with the rest of the probability is there
an event, at which the state is looked at and an operator is drawn (arXiv:2111.02396). Blocks are
ordered so that qubits finish early, and each is measured at once, which halves the state.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lcu_cirq.simulator import gates, resources
from lcu_cirq.simulator.angles import NotCompilableError, Turns, angle_matrix
from lcu_cirq.simulator.instructions import SLOT_BYTES
from lcu_cirq.simulator.reading import MAX_MEASURED_BITS, Reading
from lcu_cirq.simulator.structure import ZERO
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.tree import gates_in

# Receives a point, the number of its first shot here, and the shots' outcomes.
ShotConsumer = Callable[[int, int, np.ndarray], None]

_SHOTS_A_TASK = 1 << 12
_MAX_GATES = 1 << 20  # Loops are unrolled, where a density matrix may raise them to a power.
_MAX_HAZARD = 40.0  # e^(−40) is zero to a uniform double.
# For forecasts, from `benchmarks/run.py forecast`.
_PRODUCTS_A_BLOCK = 3.5  # Of slots, for each amplitude.
_PASSES_A_BRANCH = 2  # Over the whole state, to leave the trunk and to measure.
_EVENT_SECONDS = 1.5e-6
_SHOT_SECONDS = 3e-7
_PHASE_SECONDS = 2e-7
_TASK_SECONDS = 2e-4
_POPULATIONS = np.array([[1.0, 1.0], [1.0, -1.0]])  # From the odds of 0 and 1 to I and Z.


class _Block:
    """Gates on two wires in stages: symbolic unitaries, then constant channels, and so on."""

    def __init__(self, wires: tuple[int, int]) -> None:
        self.wires = wires
        self.stages: list[list[tuple[Any, tuple[int, ...]]]] = [[], []]
        self._reached = [0, 0]

    def add(self, gate: gates.Gate, wires: tuple[int, ...]) -> None:
        local = tuple(map(self.wires.index, wires))
        stage = max(self._reached[i] for i in local)
        stage += stage % 2 == bool(gate.angles)
        if stage == len(self.stages):
            self.stages += [[], []]
        self.stages[stage].append((gate, local))
        for i in local:
            self._reached[i] = stage


class Trajectories:
    """A noisy circuit, compiled for drawing shots.

    Raises:
        NotCompilableError: A gate acts on over two qubits, or the gates or bits are too many.
    """

    def __init__(self, reading: Reading) -> None:
        if sum(node.depth for node in reading.nodes) > _MAX_GATES:
            raise NotCompilableError(f"over {_MAX_GATES} gates, as trajectories")
        wire = {qubit: index for index, qubit in enumerate(reading.qubits)}
        self.width = max(len(wire), 2)
        placed = [(g, tuple([wire[q] for q in on])) for g, on in gates_in(reading.nodes, True)]
        if any(len(wires) > 2 for _, wires in placed):
            raise NotCompilableError("a gate on over two qubits, as trajectories")
        if len(reading.measurements.qubits) > MAX_MEASURED_BITS:
            raise NotCompilableError(f"over {MAX_MEASURED_BITS} measured bits")
        placed, flips = _without_readout(placed, self.width)
        blocks, order = _finishing_early(_blocks(placed, self.width), self.width)
        bit = {w: self.width - 1 - place for place, w in enumerate(order)}
        self._flips = flips[order[::-1]]
        # What each bit adds to an outcome.
        self._place_values = np.zeros(self.width, np.int64)
        for place, qubit in enumerate(reversed(reading.measurements.qubits)):
            self._place_values[bit[wire[qubit]]] += 1 << place
        self._inverted = reading.measurements.inverted
        self._tabulate(blocks, bit)

    def _tabulate(self, blocks: list[_Block], bit: dict[int, int]) -> None:
        """Lays the blocks out for the loop. A step is some symbolic phases and one channel.

        A row of `_blocks` is its two bits as masks, its range of steps, and how many bits later
        blocks need. A row of `_steps` is its range of `_phases` and its range of `_kraus`.
        """
        families: dict[Any, tuple[int, np.ndarray]] = {}
        angles: dict[Turns, int] = {}
        channels: dict[Any, tuple[int, int, float]] = {}
        rows, steps, hazards = [], list[tuple[int, ...]](), [0.0]
        phases, kraus = [], list[np.ndarray]()
        for block in blocks:
            first = len(steps)
            for symbolic, constant in zip(block.stages[::2], block.stages[1::2], strict=True):
                for gate, wires in symbolic:
                    if (family := (gate.family, wires)) not in families:
                        families[family] = len(families), gates.embed(gate.terms, wires, 2)
                    phases.append((families[family][0], angles.setdefault(gate.angle, len(angles))))
                if (key := tuple(constant)) not in channels:
                    operators, hazard = _channel(key)
                    channels[key] = len(kraus), len(kraus) + len(operators), hazard
                    kraus += list(operators)
                steps.append((len(phases) - len(symbolic), len(phases), *channels[key][:2]))
                hazards.append(channels[key][2])
            rows.append([*(1 << bit[w] for w in block.wires), first, len(steps), 0])
        for row, following in zip(rows[-2::-1], rows[::-1], strict=False):
            row[4] = max(following[4], max(following[:2]).bit_length())
        self._blocks, self._steps = np.array(rows, np.int64), np.array(steps, np.int64)
        self._phases = np.array(phases, np.int64).reshape(-1, 2)
        self._terms = np.array([t for _, t in families.values()], complex).reshape(-1, 3, 16)
        self._hazards = np.cumsum(hazards)
        self._kraus = np.ravel(kraus)
        self._variables, self._angles = angle_matrix(list(angles))

    @property
    def bytes_needed(self) -> int:
        """For one thread: the trunk, a branch and probabilities, then matrices and shots."""
        return ((2 * SLOT_BYTES + 32) << self.width) + 256 * len(self._steps) + 64 * _SHOTS_A_TASK

    def seconds(self, repetitions: int) -> float:
        """A forecast of one point's processor time."""
        sizes = 2.0 ** np.append(self.width, self._blocks[:-1, 4])
        ends = self._hazards[self._blocks[:, 3]]
        forked = -np.expm1(-ends)
        amplitudes = (forked * sizes).sum() + _PASSES_A_BRANCH * forked[-1] * sizes[0]
        slot = resources.slot_seconds(self.bytes_needed) * _PRODUCTS_A_BLOCK
        shot = amplitudes * slot / 8 + ends[-1] * _EVENT_SECONDS + _SHOT_SECONDS
        trunk = 2 * len(sizes) * sizes[0] * slot + len(self._phases) * _PHASE_SECONDS
        return repetitions * shot + -(-repetitions // _SHOTS_A_TASK) * (trunk + _TASK_SECONDS)

    def density_seconds(self, points: int) -> float:
        """A forecast for the same circuit as density matrices, made without compiling it so."""
        slot = resources.slot_seconds(SLOT_BYTES * 4**self.width)
        return -(-points // 16) * len(self._blocks) * 4**self.width * 17 * slot

    def run(
        self, sweep: SweepTable, repetitions: int, seed: int, threads: int, consume: ShotConsumer
    ) -> None:
        """Hands `consume` every shot, in pieces that do not depend on `threads`."""
        from lcu_cirq.simulator import trajectory_loop

        values = sweep.values(self._variables)
        pieces = -(-repetitions // _SHOTS_A_TASK)
        size, lanes, bits = 1 << self.width, trajectory_loop.LANES, np.arange(self.width)

        def work(tasks: Iterator[int]) -> None:
            reals = resources.aligned_slots(trajectory_loop.STATES + 2 * size, np.dtype(np.float32))
            memory = reals.reshape(-1).view(np.complex64)
            trunk = reals[trajectory_loop.STATES :][:size, ::lanes]
            unitaries, usual = (np.empty(16 * len(n), complex) for n in (self._steps, self._blocks))
            densities = np.zeros((2 * lanes, 4, 4), complex)
            parts = resources.aligned_slots(trajectory_loop.ROWS, np.dtype(float))
            spare = (parts.reshape(-1).view(complex), parts, np.empty(16, complex))
            for task in tasks:
                point, piece = divmod(task, pieces)
                start, stop = (repetitions * k // pieces for k in (piece, piece + 1))
                rng = resources.stream(seed, task)
                trajectory_loop.prepare(
                    *(self._blocks, self._steps, self._phases, self._terms, self._kraus),
                    *(self._angles @ values[:, point], unitaries, usual, spare),
                )
                # Whole slots of shots are drawn, and the spare ones are dropped.
                thresholds = rng.random(stop - start + (start - stop) % lanes)
                order, drawn = (-thresholds).argsort(), np.zeros(len(thresholds), np.int64)
                count = trajectory_loop.run(
                    *(memory, reals, reals.reshape(-1, lanes), self.width, self._blocks),
                    *(self._steps, self._hazards, unitaries, usual, self._kraus, thresholds[order]),
                    *(densities, spare, np.empty(2 * lanes), np.empty(lanes, np.int64)),
                    *(rng.integers(2**64, size=2, dtype=np.uint64), drawn),
                )
                if count < len(drawn):
                    totals = np.cumsum(trunk[:, 0] ** 2 + trunk[:, 1] ** 2, dtype=float)
                    uniform = rng.random(len(drawn) - count) * totals[-1]
                    drawn[count:] = totals.searchsorted(uniform, "right")
                states = np.empty_like(drawn)
                states[order] = drawn
                ones = states[: stop - start, None] >> bits & 1
                ones ^= rng.random(ones.shape) < self._flips[bits, ones]
                consume(point, start, ones @ self._place_values ^ self._inverted)

        tasks = range(len(sweep) * pieces)
        room = resources.memory_budget() // self.bytes_needed
        resources.share(tasks, min(threads, len(tasks), room), work)


def _without_readout(placed: list[Any], width: int) -> tuple[list[Any], np.ndarray]:
    """Takes off each wire's last channels that only flip its bit: the odds [wire, true bit]."""
    readout = np.tile(np.eye(2), (width, 1, 1))
    closed: set[int] = set()
    kept = []
    for gate, wires in reversed(placed):
        if len(wires) == 1 and wires[0] not in closed and not gate.angles:
            transfer = gate.transfer.terms[0]
            if abs(transfer[:2, 2:]).max() < ZERO:
                readout[wires[0]] = readout[wires[0]] @ transfer[:2, :2]
                continue
        closed.update(wires)
        kept.append((gate, wires))
    odds = _POPULATIONS @ readout @ _POPULATIONS / 2
    return kept[::-1], odds[:, [1, 0], [0, 1]]


def _blocks(placed: list[Any], width: int) -> list[_Block]:
    blocks: list[_Block] = []
    last: dict[int, _Block] = {}
    waiting: dict[int, list[gates.Gate]] = {}

    def begin(a: int, b: int) -> None:
        blocks.append(block := _Block((a, b)))
        for wire in (a, b):
            last[wire] = block
            for gate in waiting.pop(wire, ()):
                block.add(gate, (wire,))

    for gate, wires in placed:
        block = last.get(wires[0])
        if len(wires) == 2 and (block is None or block is not last.get(wires[1])):
            begin(*wires)
        if wires[0] in last:
            last[wires[0]].add(gate, wires)
        else:
            waiting.setdefault(wires[0], []).append(gate)
    while waiting or not blocks:  # Wires that meet no other go in pairs.
        begin(*list(dict.fromkeys([*waiting, 0, 1]))[:2])
    return blocks


def _finishing_early(blocks: list[_Block], width: int) -> tuple[list[_Block], list[int]]:
    """The blocks and wires in an order that always finishes the wire with the least left to do."""
    pasts = dict.fromkeys(range(width), 0)  # Sets of blocks, as bits.
    for index, block in enumerate(blocks):
        a, b = block.wires
        pasts[a] = pasts[b] = pasts[a] | pasts[b] | 1 << index
    ordered: list[_Block] = []
    wires, done = [], 0
    while pasts:
        wires.append(min(pasts, key=lambda wire: (pasts[wire] & ~done).bit_count()))
        due = pasts.pop(wires[-1]) & ~done
        ordered += itertools.compress(blocks, map(int, f"{due:b}"[::-1]))
        done |= due
    return ordered, wires


@functools.lru_cache(maxsize=1 << 12)
def _channel(parts: tuple[Any, ...]) -> tuple[np.ndarray, float]:
    """The product's Kraus operators, and its hazard: −log of the probability of no event."""
    transfer = np.eye(16)
    for gate, wires in parts:
        transfer = gates.embed(gate.transfer.terms, wires, 2)[0] @ transfer
    kraus = gates.kraus_operators(transfer)
    certain = np.linalg.norm(kraus[0], -2) ** 2
    return kraus, -np.log(np.clip(certain, np.exp(-_MAX_HAZARD), 1))
