"""Brings the wires of each CZ together on a patch of couplers, for few extra gates.

A beam search over where the wires stand. It prices what later cancels: a swap straight after
a gate on the same pair adds one CZ, not three, and two commuting CZ that share a wire, with
their other ends coupled, take three CZ and no swap at all.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx

from lcu_cirq.compiler.cz_circuit import Link, Wires
from lcu_cirq.compiler.one_qubit import HADAMARD, flips

Pair = tuple[int, int]
Sites = tuple[int, ...]  # The site of each wire.

_BEAM_WIDTH = 24
_KEPT_ENTRIES = 50_000  # Over the patch's size: every gate of a small one, and little memory.


class _Gate(NamedTuple):
    a: int
    b: int
    # The other end of the next gate, if that shares wire b and commutes with this one.
    partner: int | None


class _Move(NamedTuple):
    """Swaps, then the gate: direct, `through` a middle site, or `fused` with the next gate.

    It names sites, not wires, so that one move serves every layout.
    """

    swaps: tuple[Pair, ...]
    moved: Sites  # Where the wire on each site goes.
    through: int | None = None
    fused: bool = False


def route(circuit: Wires, couplers: frozenset[Pair]) -> tuple[Wires, Sites]:
    """The circuit on coupled sites, and where each wire ends. Wire i starts on site i."""
    size = len(circuit.tails)
    layout = tuple(range(size))
    if all((a, b) in couplers or (b, a) in couplers for a, b, _, _ in circuit.links):
        return circuit, layout
    links, gates = _pair_up(_depth_first(circuit))
    out = Wires.empty(size)
    remaining = iter(links)
    for move in _search(gates, couplers, size):
        for p, q in move.swaps:
            # A swap in the form that opens with a bare CZ, which cancels one before it.
            for _ in range(3):
                out.add_link(p, q)
                out.add_run(p, (HADAMARD,))
                out.add_run(q, (HADAMARD,))
        layout = tuple(move.moved[site] for site in layout)
        group = [next(remaining) for _ in range(1 + move.fused)]
        for link in group:
            out.add_run(layout[link.a], link.before_a)
            out.add_run(layout[link.b], link.before_b)
        far, hub = layout[group[0].a], layout[group[0].b]
        if move.through is None:
            out.add_link(far, hub)
            continue
        if move.through == far:
            second = group[1]
            far = layout[second.a if second.b == group[0].b else second.b]
        # With the parity on the middle site, one CZ acts for both it and the far site.
        out.add_cnot(far, move.through)
        out.add_link(move.through, hub)
        out.add_cnot(far, move.through)
        if not move.fused:
            out.add_link(move.through, hub)
    for wire, run in enumerate(circuit.tails):
        out.add_run(layout[wire], run)
    return out, layout


def _depth_first(circuit: Wires) -> list[Link]:
    """The links reordered to finish with a few wires before turning to others."""
    queues: list[list[int]] = [[] for _ in circuit.tails]
    for index in reversed(range(len(circuit.links))):
        for wire in circuit.links[index][:2]:
            queues[wire].append(index)

    def is_ready(index: int) -> bool:
        return all(queues[wire][-1] == index for wire in circuit.links[index][:2])

    ready = sorted({q[-1] for q in queues if q and is_ready(q[-1])})
    order: list[Link] = []
    while ready:
        wires = set(order[-1][:2]) if order else set()
        index = max(ready, key=lambda i: (len(wires.intersection(circuit.links[i][:2])), -i))
        ready.remove(index)
        link = circuit.links[index]
        order.append(link)
        for wire in link[:2]:
            queues[wire].pop()
        ready += {queues[w][-1] for w in link[:2] if queues[w] and is_ready(queues[w][-1])}
    return order


def _pair_up(links: list[Link]) -> tuple[list[Link], tuple[_Gate, ...]]:
    """Finds each link's partner, turning the link so that the shared wire is its b."""
    turned, gates = [], []
    for link, after in zip(links, [*links[1:], None], strict=True):
        partner = None
        if after is not None and len(shared := {link.a, link.b} & {after.a, after.b}) == 1:
            hub = shared.pop()
            if flips(after.before_a if after.a == hub else after.before_b) is False:
                partner = after.a + after.b - hub
                if link.a == hub:
                    link = Link(link.b, link.a, link.before_b, link.before_a)
        turned.append(link)
        gates.append(_Gate(link.a, link.b, partner))
    return turned, tuple(gates)


class _Patch:
    """The couplers that routing may use, and the moves on them that have been worked out."""

    def __init__(self, couplers: frozenset[Pair], size: int) -> None:
        self.graph = nx.empty_graph(size)
        self.graph.add_edges_from(sorted(couplers))
        self.hops = dict(nx.all_pairs_shortest_path_length(self.graph))
        self.moves = functools.lru_cache(maxsize=_KEPT_ENTRIES // size)(self._moves)

    def _moves(self, a: int, b: int, partner: int | None) -> list[_Move]:
        return list(_moves(_Gate(a, b, partner), self.graph, self.hops))


# A job's circuits all lie on one patch.
_patch = functools.lru_cache(maxsize=2)(_Patch)


@functools.lru_cache(maxsize=64)
def _search(gates: tuple[_Gate, ...], couplers: frozenset[Pair], size: int) -> list[_Move]:
    patch = _patch(couplers, size)
    if any(gate.b not in patch.hops[gate.a] for gate in gates):
        raise ValueError(
            "The circuit couples qubits that the placement keeps apart. "
            "Place the interaction graph of all the job's circuits."
        )
    # A state is a layout and, for each site, the site that it last shared a gate with.
    # It maps to its cost, a tie-breaker and its moves as a linked list.
    beams: dict[int, dict[tuple[Sites, Sites], tuple[int, int, Any]]] = {
        0: {(tuple(range(size)), (-1,) * size): (0, 0, None)}
    }
    for index, gate in enumerate(gates):
        beam = sorted(beams.pop(index, {}).items(), key=lambda s: s[1][:2])[:_BEAM_WIDTH]
        for (layout, mates), (cost, swaps, history) in beam:
            a, b = layout[gate.a], layout[gate.b]
            partner = None if gate.partner is None else layout[gate.partner]
            after = operator.itemgetter(*layout)
            for move in patch.moves(a, b, partner):
                added, new_mates = _price(move, a, b, partner, mates)
                target = beams.setdefault(index + 1 + move.fused, {})
                state = (after(move.moved) if move.swaps else layout, new_mates)
                if state not in target or cost + added < target[state][0]:
                    target[state] = (cost + added, swaps + len(move.swaps), (move, history))
    history = min(beams[len(gates)].values(), key=lambda entry: entry[:2])[2]
    chosen = []
    while history:
        move, history = history
        chosen.append(move)
    return chosen[::-1]


def _moves(gate: _Gate, patch: nx.Graph, hops: dict[int, dict[int, int]]) -> Iterator[_Move]:
    """The ways to do a gate, given by its sites, in which every swap brings its wires closer."""
    frontier: dict[Sites, tuple[Pair, ...]] = {tuple(range(len(patch))): ()}
    while frontier:
        closer: dict[Sites, tuple[Pair, ...]] = {}
        for layout, swaps in list(frontier.items())[:_BEAM_WIDTH]:
            a, b = layout[gate.a], layout[gate.b]
            if gate.partner is not None and patch.has_edge(a, c := layout[gate.partner]):
                yield from (_Move(swaps, layout, m, True) for m in (a, c) if patch.has_edge(m, b))
            if hops[a][b] == 1:
                yield _Move(swaps, layout)
                continue
            if hops[a][b] == 2:
                yield _Move(swaps, layout, min(nx.common_neighbors(patch, a, b)))
            for end, goal in ((a, b), (b, a)):
                for step in patch.adj[end]:
                    if hops[step][goal] < hops[end][goal]:
                        moved = list(layout)
                        moved[layout.index(end)], moved[layout.index(step)] = step, end
                        closer.setdefault(tuple(moved), (*swaps, (end, step)))
        frontier = closer


def _price(move: _Move, a: int, b: int, partner: int | None, before: Sites) -> tuple[int, Sites]:
    """The CZ count of a move, and each site's mate after it."""
    mates, cost = list(before), 0
    for p, q in move.swaps:
        cost += 1 if mates[p] == q and mates[q] == p else 3
        mates[p] = mates[q] = -1
    a, b = move.moved[a], move.moved[b]
    if move.through is None:
        mates[a], mates[b] = b, a
        return cost + 1, tuple(mates)
    mates[a] = mates[b] = mates[move.through] = -1
    if move.fused and partner is not None:
        mates[move.moved[partner]] = -1
        return cost + 3, tuple(mates)
    mates[b], mates[move.through] = move.through, b
    return cost + 4, tuple(mates)
