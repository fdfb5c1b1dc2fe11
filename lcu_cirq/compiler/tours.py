"""Rings and chains that fill much of a chip, where a search from one end walls itself in."""

import itertools
from collections.abc import Iterator

import networkx as nx
import numpy as np
import scipy.optimize
import scipy.sparse

_ROUNDS = 30
# Calibrations drift by more than this, so a better optimum is not worth its time.
_GAP = 0.05


def tour(sites: nx.Graph, size: int, closed: bool) -> list[int] | None:
    """`size` sites in order along a ring or a chain, whose couplers' "weight" adds up to little.

    Where the chip has no ring or chain so long, the longest gets spare sites from beside it, each
    of which is two couplers away from its successor. None if that fails too.
    """
    colours = list(nx.bipartite.color(sites).values()) if nx.is_bipartite(sites) else None
    # A tour alternates between a grid's two colours.
    longest = 2 * min(map(colours.count, (0, 1))) + (not closed) if colours else size
    length = min(size, longest)
    rounds = iter(range(_ROUNDS))  # Shared, so that a chip with many gaps is given up on soon.
    for count in range(length - (closed and length % 2), max(3, size // 2), -1 - closed):
        if order := _exact_tour(sites, count, closed, rounds):
            return padded(sites, order, size)
    return None


def padded(sites: nx.Graph, order: list[int], size: int) -> list[int] | None:
    """A tour made up to `size` with its best neighbours, if it has enough."""
    taken = set(order)
    while len(order) < size:
        spare = [(sites[a][b]["weight"], a, b) for a in order for b in sites[a] if b not in taken]
        if not spare:
            return None
        _, member, site = min(spare)
        order.insert(order.index(member) + 1, site)
        taken.add(site)
    return order


def _exact_tour(
    sites: nx.Graph, size: int, closed: bool, rounds: Iterator[int]
) -> list[int] | None:
    """An integer program picks disjoint loops. They are joined, or else ruled out for next time.

    This is subtour elimination (Dantzig, Fulkerson and Johnson, 1954). A chain is a ring through
    one more site, which has a free coupler to every other.
    """
    graph, hub = sites.copy(), len(sites)
    if not closed:
        graph.add_weighted_edges_from((hub, site, 0.0) for site in sites)
    edges, nodes = list(graph.edges), len(graph)
    weights = np.array([graph[a][b]["weight"] for a, b in edges])
    # The variables say which edges are used, and then which sites.
    cost = np.concatenate([weights / (weights.max() or 1), np.zeros(nodes)])
    degrees = scipy.sparse.hstack([nx.incidence_matrix(graph), -2 * scipy.sparse.eye(nodes)])
    is_site = np.arange(len(cost)) >= len(edges)
    total, lowest = size + (not closed), np.zeros(len(cost))
    lowest[-1] = not closed
    constraints: list[tuple[np.ndarray, float, float]] = [(degrees, 0, 0), (is_site, total, total)]
    for _ in rounds:
        found = scipy.optimize.milp(
            cost,
            integrality=1,
            bounds=(lowest, 1),
            constraints=constraints,
            options={"mip_rel_gap": _GAP, "node_limit": 1000},
        )
        if found.x is None:
            return None
        loops = nx.Graph(itertools.compress(edges, found.x > 0.5))
        parts = list(nx.connected_components(loops))
        if _join(loops, graph):
            order = [a for a, _ in nx.find_cycle(loops, min(loops) if closed else hub)]
            return order if closed else order[1:]
        for part in parts:
            inside = [a in part and b in part for a, b in edges]
            others = np.isin(np.arange(nodes), sorted(part)[:-1])
            constraints.append((np.concatenate([inside, -1.0 * others]), -np.inf, 0))
    return None


def _join(loops: nx.Graph, graph: nx.Graph) -> bool:
    """Joins loops that run side by side, across the cheapest square. Whether one is left."""
    while len(parts := list(nx.connected_components(loops))) > 1:
        loop = {site: index for index, part in enumerate(parts) for site in part}
        squares = [
            (sum(s * graph[u][v]["weight"] for s, u, v in sides), a, b, c, d)
            for a, b in loops.edges
            for c in graph[a]
            if loop.get(c, loop[a]) != loop[a]
            for d in loops[c]
            if graph.has_edge(b, d)
            for sides in [((1, a, c), (1, b, d), (-1, a, b), (-1, c, d))]
        ]
        if not squares:
            return False
        _, a, b, c, d = min(squares)
        loops.remove_edges_from([(a, b), (c, d)])
        loops.add_edges_from([(a, c), (b, d)])
    return True
