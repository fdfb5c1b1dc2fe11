"""A circuit as blocks of gates on neighbouring sites of a line.

A block depends only on the gates before it, so circuits that begin alike have the same first
blocks, and one can go on from the other's state.
"""

import collections
import functools
import itertools
import operator
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from lcu_cirq.simulator import gates
from lcu_cirq.simulator.angles import NotCompilableError, Variable
from lcu_cirq.simulator.gates import Placed
from lcu_cirq.simulator.reading import Measurements, read
from lcu_cirq.simulator.tree import Loop, Node, Run, variables_in

Layer = tuple[Placed, ...]

_SWAP = gates.unitary(cirq.unitary(cirq.SWAP))
_NOTHING = Run(())


class Line(NamedTuple):
    """A circuit on the sites 0, 1, … of a line.

    Attributes:
        layers: Blocks on disjoint runs of neighbouring sites, in rising order.
        measured: The site on which each measured qubit ends up.
    """

    sites: int
    layers: list[Layer]
    measured: tuple[int, ...]
    measurements: Measurements
    variables: list[Variable]


def line_of(circuit: cirq.AbstractCircuit) -> Line:
    """Raises a `NotCompilableError` unless the circuit is unitary up to its last measurements."""
    nodes, qubits, measurements = read(circuit.moments)
    if any(node.mixed for node in nodes):
        raise NotCompilableError("noise or a reset")
    runs = _unrolled(nodes)
    partners: list[set[int]] = [set() for _ in qubits]
    for run in set(runs):
        for _, wires in itertools.chain(*_body_and_end(run, qubits)):
            for wire in wires:
                partners[wire].update(set(wires) - {wire})
    order, hub, layers = _order(partners), _hub(partners), list[Layer]()
    for before, run in itertools.pairwise([_NOTHING, *runs, _NOTHING]):
        own, order = _laid_out(before, run, qubits, order, hub)
        layers += own
    measured = tuple(order.index(qubits.index(qubit)) for qubit in measurements.qubits)
    # quimb has no state of one site.
    return Line(max(len(qubits), 2), layers, measured, measurements, variables_in(nodes))


def _unrolled(nodes: Iterable[Node]) -> list[Run]:
    runs: list[Run] = []
    for node in nodes:
        runs += _unrolled(node.body) * node.times if isinstance(node, Loop) else [node]
    return runs


@functools.lru_cache(maxsize=256)
def _laid_out(
    before: Run, run: Run, qubits: tuple[cirq.Qid, ...], order: tuple[int, ...], hub: int | None
) -> tuple[list[Layer], tuple[int, ...]]:
    """The layers from the end of one run to that of the next, and the order that they leave.

    A repeated step is thus laid out only once, and yet fuses with its neighbours.
    """
    blocks = _fused(_body_and_end(before, qubits)[1] + _body_and_end(run, qubits)[0])
    moved = list(order)
    return _layers(_fused(_routed(blocks, moved, hub))), tuple(moved)


@functools.lru_cache(maxsize=256)
def _body_and_end(run: Run, qubits: tuple[cirq.Qid, ...]) -> tuple[list[Placed], list[Placed]]:
    """A run's blocks on numbered wires. Its end is those that later gates could still join."""
    number = {qubit: index for index, qubit in enumerate(qubits)}
    blocks = _fused((gate, tuple(number[qubit] for qubit in on)) for gate, on in run.gates)
    body: list[Placed] = []
    end: list[Placed] = []
    closed: set[int] = set()
    for gate, wires in reversed(blocks):
        (end if closed.isdisjoint(wires) else body).append((gate, wires))
        closed.update(wires if len(wires) > 1 else ())
    return body[::-1], end[::-1]


def _fused(placed: Iterable[Placed]) -> list[Placed]:
    """Consecutive gates on the same wires as one. A one-qubit gate joins the block after it."""
    blocks: list[tuple[tuple[int, ...], list[Placed]]] = []
    waiting: dict[int, list[gates.Gate]] = collections.defaultdict(list)
    latest: dict[int, int] = {}
    for gate, wires in placed:
        if len(wires) == 1:
            waiting[wires[0]].append(gate)
            continue
        index = latest.get(wires[0])
        if index is None or len(set(map(latest.get, wires))) > 1:
            index = len(blocks)
            blocks.append((tuple(sorted(wires)), []))
            latest.update(dict.fromkeys(wires, index))
        own, parts = blocks[index]
        for position, wire in enumerate(own):
            if wire in waiting and wire in wires:
                parts += [(single, (position,)) for single in waiting.pop(wire)]
        parts.append((gate, tuple(map(own.index, wires))))
    blocks += [((wire,), [(gate, (0,)) for gate in rest]) for wire, rest in waiting.items()]
    return [(gates.product(tuple(parts), len(wires)), wires) for wires, parts in blocks]


def _order(partners: Sequence[set[int]]) -> tuple[int, ...]:
    """Cirq's order of the qubits, but one that meets only one other sits beside that.

    The partners that purify a mixed state would otherwise need a bond of 2ᴺ.
    """

    def place(wire: int) -> tuple[int, int]:
        if len(partners[wire]) == 1 and (partner := min(partners[wire])) < wire:
            return partner, wire
        return wire, wire

    return tuple(sorted(range(len(partners)), key=place))


def _hub(partners: Sequence[set[int]]) -> int | None:
    """The qubit that meets over twice as many others as most do, as a test's ancilla does."""
    counts = [len(own) for own in partners]
    most = max(counts)
    return counts.index(most) if most > 2 * statistics.median(counts) else None


def _routed(blocks: Iterable[Placed], order: list[int], hub: int | None) -> Iterator[Placed]:
    """The blocks on neighbouring sites, with swaps. `order` follows the wire on each site.

    The hub stays where it was last needed, and all other wires go back to their places.
    """

    def swapped(sites: Iterable[int]) -> Iterator[Placed]:
        for site in sites:
            order[site], order[site + 1] = order[site + 1], order[site]
            yield _SWAP, (site, site + 1)

    for gate, wires in blocks:
        if hub is not None and hub in wires and len(wires) > 1:
            here = order.index(hub)
            there = min((order.index(w) for w in wires if w != hub), key=lambda s: abs(s - here))
            yield from swapped(range(here, there - 1) or range(here - 1, there, -1))
        first, *others = sorted(map(order.index, wires))
        moves = [site for n, start in enumerate(others) for site in range(start - 1, first + n, -1)]
        yield from swapped(moves)
        yield gate, tuple(map(order.index, wires))
        yield from swapped(reversed(moves))


def _layers(blocks: Iterable[Placed]) -> list[Layer]:
    """Each block as early as it can be. One-qubit gates come last, since nothing follows them."""
    layers: list[list[Placed]] = []
    last: list[Placed] = []
    depths: dict[int, int] = collections.defaultdict(int)
    for block in blocks:
        if len(sites := block[1]) == 1:
            last.append(block)
            continue
        depth = max(map(depths.__getitem__, sites))
        depths.update(dict.fromkeys(sites, depth + 1))
        if depth == len(layers):
            layers.append([])
        layers[depth].append(block)
    return [tuple(sorted(layer, key=operator.itemgetter(1))) for layer in (*layers, last) if layer]


def matrices_at(line: Line, values: gates.Values) -> dict[gates.Gate, np.ndarray]:
    """Each block's matrix at one point of a sweep.

    They are rounded, so that a step t / n is the same for all n, though its last bits are not.
    """
    layers = {id(layer): layer for layer in line.layers}.values()
    distinct = dict.fromkeys(gate for layer in layers for gate, _ in layer)
    return {gate: gate.at(values)[0].round(12) + 0.0 for gate in distinct}
