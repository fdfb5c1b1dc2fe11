"""Fuses gates into blocks of up to three qubits, cut where the product is sparsest.

A bond written as CNOTs and rotations is dense halfway through and conserves particle number only
as a whole, so the cuts are chosen by multiplying out the candidates.
"""

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.decomposition import MAX_CHANNEL_WIDTH
from lcu_cirq.simulator.gates import PROBES, Factor, Gate, Placed, embed, probe_values, product
from lcu_cirq.simulator.structure import cost
from lcu_cirq.simulator.tree import Loop, Node, Run, repeats, run_of

_MAX_LINKS = 16  # Multi-qubit gates in one block.
_MAX_EDGE = 4  # Places to cut the one-qubit gates on a wire, at either end of a block.
_PASS_COST = 0.25
_WIDTH_PENALTY = 1.5  # A wider block takes longer to build and is less often shared.
_FUSED = Cache(1 << 18, lambda entry: entry[1])


def fuse(nodes: Sequence[Node], mixed: bool) -> tuple[Node, ...]:
    """The same tree with fewer gates; with `mixed`, for a density matrix."""
    fused: list[Node] = []
    for node in nodes:
        if isinstance(node, Loop):
            fused.append(Loop(fuse(node.body, mixed), node.times))
        else:
            fused += _FUSED.get((node, mixed), functools.partial(_fuse_run, node, mixed))[0]
    return tuple(fused)


def _fuse_run(run: Run, mixed: bool) -> tuple[list[Node], int]:
    qubits = sorted(run.qubits)
    index = {qubit: wire for wire, qubit in enumerate(qubits)}
    gates = [(gate, tuple([index[q] for q in on])) for gate, on in run.gates]
    if mixed:
        if any(len(wires) > MAX_CHANNEL_WIDTH for _, wires in gates):
            raise NotCompilableError(f"a gate on over {MAX_CHANNEL_WIDTH} qubits, under noise")
        gates = [(gate.transfer, wires) for gate, wires in gates if isinstance(gate, Factor)]
    blocks = list(_Fuser(gates, len(qubits), mixed).blocks())
    nodes: list[Node] = []
    for start, stop, times in repeats(blocks):
        body = run_of((gate, tuple(qubits[w] for w in on)) for gate, on in blocks[start:stop])
        nodes.append(body if times == 1 else Loop((body,), times))
    return nodes, run.depth + 16


class _Cut(NamedTuple):
    """A block, as positions in a window of gates."""

    score: float  # The block's cost over that of its gates applied singly.
    left_out: list[int]  # One-qubit gates that are better applied ahead of the block.
    block: Sequence[int]


class _Fuser:
    def __init__(self, gates: list[Placed], width: int, mixed: bool) -> None:
        self._gates = gates
        self._mixed = mixed
        self._queues: list[list[int]] = [[] for _ in range(width)]
        for index, (_, wires) in enumerate(gates):
            for wire in wires:
                self._queues[wire].append(index)
        self._heads = [0] * width
        self._cuts: dict[Hashable, _Cut] = {}

    def blocks(self) -> Iterator[Placed]:
        for seed in self._links_by_urgency():
            wires = self._gates[seed][1]
            queue, head = self._queues[wires[0]], self._heads[wires[0]]
            if head == len(queue) or queue[head] > seed:
                continue
            window, neighbours = self._window(wires)
            cut = self._cut(window, len(wires))
            if not self._mixed and len(wires) == 2:
                for wider in [(*wires, wire) for wire in neighbours]:
                    wider_window = self._window(wider)[0]
                    if (other := self._cut(wider_window, 3)).score < cut.score:
                        cut, wires, window = other, wider, wider_window
            for local, wire in enumerate(wires):
                before = tuple((window[i][0], (0,)) for i in cut.left_out if local in window[i][1])
                if before:
                    yield product(before, 1), (wire,)
                self._heads[wire] += len(before) + sum(local in window[i][1] for i in cut.block)
            yield product(tuple(window[i] for i in cut.block), len(wires)), wires
        for wire, queue in enumerate(self._queues):
            if rest := queue[self._heads[wire] :]:
                yield product(tuple((self._gates[i][0], (0,)) for i in rest), 1), (wire,)

    def _cut(self, window: tuple[Placed, ...], width: int) -> _Cut:
        if self._mixed:  # Noise leaves no sparsity to look for.
            return _Cut(0.0, [], range(len(window)))
        # Windows that differ only in their angles are cut alike: a poor cut costs only time.
        key = tuple([(gate.family, wires) for gate, wires in window]), width
        if key not in self._cuts:
            self._cuts[key] = _best_cut(window, width)
        return self._cuts[key]

    def _links_by_urgency(self) -> list[int]:
        """Multi-qubit gates, longest chain ahead first: blocks sharing a control come in turn."""
        ahead = [0] * len(self._queues)
        links = []
        for index in reversed(range(len(self._gates))):
            wires = self._gates[index][1]
            if len(wires) > 1:
                length = 1 + max(ahead[wire] for wire in wires)
                for wire in wires:
                    ahead[wire] = length
                links.append((-length, index))
        return [index for _, index in sorted(links)]

    def _window(self, wires: tuple[int, ...]) -> tuple[tuple[Placed, ...], list[int]]:
        """The gates that can run next within `wires`, renumbered, and the wires that stop them."""
        local = {wire: position for position, wire in enumerate(wires)}
        heads = {wire: self._heads[wire] for wire in wires}
        window: list[Placed] = []
        links = 0
        while True:
            waiting = []
            for wire in wires:
                queue = self._queues[wire]
                while heads[wire] < len(queue):
                    gate, on = self._gates[queue[heads[wire]]]
                    if len(on) > 1:
                        waiting.append(queue[heads[wire]])
                        break
                    window.append((gate, (local[wire],)))
                    heads[wire] += 1
            ready = [i for i in waiting if waiting.count(i) == len(self._gates[i][1])]
            if not ready or links == (_MAX_LINKS if len(wires) <= 3 else 1):
                outside = (w for i in waiting for w in self._gates[i][1] if w not in local)
                return tuple(window), list(dict.fromkeys(outside))
            gate, on = self._gates[ready[0]]
            window.append((gate, tuple([local[wire] for wire in on])))
            links += 1
            for wire in on:
                heads[wire] += 1


@functools.lru_cache(maxsize=1 << 12)
def _best_cut(window: tuple[Placed, ...], width: int) -> _Cut:
    """The best block at the start of `window` that links all its wires."""
    links = [i for i, (_, wires) in enumerate(window) if len(wires) > 1]
    if len({wire for i in links for wire in window[i][1]}) < width:
        return _Cut(np.inf, [], [])
    if width > 3:
        # A wide gate is often a sparse one with many controls, so nothing is fused into it.
        return _Cut(0.0, list(range(links[0])), links[:1])
    search = _Search(window, width)
    score, rest = min(search.endings(links), key=lambda ending: ending[0])
    kept = search.best_beginning(rest)
    left_out = [index for run in search.leading for index in run if index not in kept]
    return _Cut(score * (_WIDTH_PENALTY if width == 3 else 1), left_out, kept + rest)


class _Search:
    """The costs of a window's possible blocks, from its gates' matrices at generic values."""

    def __init__(self, window: tuple[Placed, ...], width: int) -> None:
        values = probe_values(gate for gate, _ in window)
        self._wires = [wires for _, wires in window]
        self._matrices = [embed(gate.at(values), wires, width) for gate, wires in window]
        self._singly = [_cost_alone(gate) for gate, _ in window]
        self._identity = np.broadcast_to(np.eye(2**width), (PROBES, 2**width, 2**width))
        self.leading = [self._run(wire, 0) for wire in range(width)]

    def _run(self, wire: int, start: int) -> list[int]:
        """The one-qubit gates on `wire`, from `start` to its next link."""
        run = []
        for index in range(start, len(self._wires)):
            if wire in self._wires[index]:
                if len(self._wires[index]) > 1:
                    break
                run.append(index)
        return run

    def _times(self, indices: Sequence[int], matrix: np.ndarray) -> np.ndarray:
        for index in indices:
            matrix = self._matrices[index] @ matrix
        return matrix

    def _beginnings(self, most: int) -> tuple[np.ndarray, list[list[int]]]:
        """Products of leading gates that a block may start with, and the gates in each."""
        matrices, choices = self._identity[None], [list[int]()]
        for run in self.leading:
            suffixes = [run[len(run) - count :] for count in _options(run, most)]
            matrices = np.concatenate([self._times(suffix, matrices) for suffix in suffixes])
            choices = [choice + suffix for suffix in suffixes for choice in choices]
        return matrices, choices

    def endings(self, links: list[int]) -> Iterator[tuple[float, list[int]]]:
        """For each last link: the best score, and the block's gates after the leading ones.

        Leading gates left out are not charged: a state's preparation must not blur the end of the
        block after it, or the next block would start in the wrong place, and so on.
        """
        matrices, beginnings = self._beginnings(_MAX_EDGE - 1)
        singly = np.array([self._cost_singly(choice) for choice in beginnings])
        core: list[int] = []
        after: dict[int, list[int]] = {}
        for link in links:
            new = [index for wire in self._wires[link] for index in after.get(wire, ())] + [link]
            core = core + new
            matrices = self._times(new, matrices)
            after.update({wire: self._run(wire, link + 1) for wire in self._wires[link]})
            if len(after) < len(self.leading):
                continue
            candidates, choices = matrices[None], [core]
            for run in after.values():
                prefixes = [run[:count] for count in _options(run, _MAX_EDGE)]
                candidates = np.concatenate([self._times(p, candidates) for p in prefixes])
                choices = [choice + prefix for prefix in prefixes for choice in choices]
            saved = np.add.outer([self._cost_singly(choice) for choice in choices], singly)
            scores = ((cost(candidates) + _PASS_COST) / saved).min(axis=1)
            yield float(scores.min()), choices[scores.argmin()]

    def best_beginning(self, rest: list[int]) -> list[int]:
        """The leading gates to keep in the block that goes on with `rest`."""
        matrices, choices = self._beginnings(_MAX_EDGE)
        left_out = ([[i for i in run if i not in kept] for run in self.leading] for kept in choices)
        costs = self._singly.__getitem__
        outside = [sum(max(map(costs, run), default=0) for run in runs) for runs in left_out]
        return choices[(cost(self._times(rest, matrices)) + outside).argmin()]

    def _cost_singly(self, indices: list[int]) -> float:
        return sum(self._singly[index] for index in indices)


def _options(run: list[int], most: int) -> list[int]:
    """How many of a run's gates a block may take."""
    return [*range(min(len(run), most - 1)), len(run)]


@functools.lru_cache(maxsize=1 << 13)
def _cost_alone(gate: Gate) -> float:
    return float(cost(gate.at(probe_values([gate])))) + _PASS_COST
