"""Chooses the physical qubits for a job's logical ones."""

import collections
import itertools
from collections.abc import Iterable, Sequence

import attrs
import cirq
import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from lcu_cirq.compiler.tours import padded, tour
from lcu_cirq.engine.device import DeviceModel

# Keeps the search preferring few gates on a device without noise.
_ERROR_FLOOR = 1e-6
# A swap is three gates, but it serves more than one and often merges with a neighbour.
_GATES_PER_HOP = 2
_BEAM_WIDTH = 300
# A rigid graph, such as a ladder, can start from a site in 4 × 3 ways, and soon has no choices.
_WIDE_BEAM_PER_SITE = 30


@attrs.frozen
class Placement:
    """Where logical qubits start: `logical[i]` on `physical[i]`. Routing stays within them."""

    logical: tuple[cirq.Qid, ...]
    physical: tuple[cirq.Qid, ...]


def interaction_graph(circuits: Iterable[cirq.AbstractCircuit]) -> nx.Graph:
    """The circuits' qubits, joined by their mean two-qubit gate count ("weight").

    Nodes that any circuit measures have `measured=True`.
    """
    circuits = list(circuits)
    graph = nx.Graph()
    counts: collections.Counter[tuple[cirq.Qid, ...]] = collections.Counter()
    for circuit in circuits:
        graph.add_nodes_from(sorted(circuit.all_qubits()))
        for op in circuit.all_operations():
            if isinstance(op.gate, cirq.MeasurementGate):
                graph.add_nodes_from(op.qubits, measured=True)
            elif len(op.qubits) == 2:
                counts[op.qubits] += 1
    for (a, b), count in counts.items():
        graph.add_edge(a, b, weight=(count + counts.get((b, a), 0)) / len(circuits))
    return graph


def place(
    graph: nx.Graph, model: DeviceModel, *, qubits: Sequence[cirq.Qid] | None = None
) -> Placement:
    """Puts an interaction graph where gate, idle and readout errors add up to least.

    A graph that fits the device's couplers is embedded, and needs no swaps. Any other gets a
    connected patch of its own size. The searches are deterministic, and their result is good
    but not proven best.

    Args:
        graph: Logical qubits, as `interaction_graph` gives them.
        model: The device.
        qubits: Skips the search: the physical qubit for each logical one, in sorted order.
    """
    logical = tuple(sorted(graph))
    if qubits is not None:
        return _named(graph, model, Placement(logical, tuple(qubits)))
    if not 0 < len(logical) <= len(model.graph):
        raise ValueError(
            f"The circuits use {len(logical)} qubits and {model.config.processor} has "
            f"{len(model.graph)} usable. Allow more qubits in the config, or shrink the problem."
        )
    search = _Search(graph, model)
    degree = max(d for _, d in graph.degree)
    is_line = degree == 2 and nx.is_connected(graph)
    sites = None
    if nx.is_bipartite(graph) and degree <= 4:
        sites = search.embed(_BEAM_WIDTH)
        if not (sites or (is_line and 2 * len(graph) > len(model.graph))):
            sites = search.embed(_WIDE_BEAM_PER_SITE * max(len(model.graph), 100))
    if sites is None:
        line = search.line() if is_line else None
        fits = line and all(line[b] in search.couplers[line[a]] for a, b in search.nodes.edges)
        sites = line if line and fits else search.patch(line)
    return Placement(logical, tuple(search.physical[site] for site in sites))


def _named(graph: nx.Graph, model: DeviceModel, placement: Placement) -> Placement:
    physical = placement.physical
    if not len(set(physical)) == len(physical) == len(graph):
        raise ValueError(f"Name {len(graph)} different qubits, not {list(physical)}.")
    if unusable := [q for q in physical if q not in model.graph]:
        raise ValueError(f"{unusable} are absent, dead or avoided on {model.config.processor}.")
    where = dict(zip(placement.logical, physical, strict=True))
    patch = model.graph.subgraph(physical)
    for a, b in graph.edges:
        if not nx.has_path(patch, where[a], where[b]):
            raise ValueError(
                f"{where[a]} and {where[b]} must interact, but no couplers among the named "
                "qubits join them. Name a connected patch."
            )
    return placement


def _indexed(graph: nx.Graph, attribute: str) -> nx.Graph:
    """A copy on 0…n−1 whose order does not depend on how `graph` was built."""
    index = {q: i for i, q in enumerate(sorted(graph))}
    edges = graph.edges(data=attribute, default=1)
    copy = nx.empty_graph(len(index))
    copy.add_weighted_edges_from(sorted((*sorted((index[a], index[b])), w) for a, b, w in edges))
    return copy


class _Search:
    """The searches, on nodes (logical qubits) and sites (physical ones) as integers."""

    def __init__(self, graph: nx.Graph, model: DeviceModel) -> None:
        self.model, self.physical = model, sorted(model.graph)
        self.nodes = _indexed(graph, "weight")
        self.sites = _indexed(model.graph, "error")
        self.gates = nx.to_numpy_array(self.nodes)
        self.couplers = [
            {b: data["weight"] + _ERROR_FLOOR for b, data in self.sites.adj[a].items()}
            for a in self.sites
        ]
        self.coupler_error = nx.to_numpy_array(self.sites)
        self.is_coupled = nx.to_numpy_array(self.sites, weight=None)
        self.distances = shortest_path(self.is_coupled, unweighted=True)
        self.hops = self.distances.tolist()
        # A qubit has about one one-qubit gate for each two-qubit gate, and waits for the rest
        # of the time that the busiest qubit takes.
        busy = self.gates.sum(axis=1)
        cycle_ns = model.one_qubit_ns + model.two_qubit_ns
        self.site_error = (
            np.outer(busy + 1, [model.one_qubit_error[q] for q in self.physical])
            + np.outer(busy.max() - busy, [model.idle_error(q, cycle_ns) for q in self.physical])
            + np.outer(
                [graph.nodes[q].get("measured", False) for q in sorted(graph)],
                [sum(model.readout_error[q]) / 2 for q in self.physical],
            )
        )

    def _order(self) -> list[int]:
        """Nodes with the fewest choices come first: most neighbours placed, or about to be."""
        is_linked, busy = self.gates > 0, self.gates.sum(axis=1)
        order: list[int] = []
        is_left = np.ones(len(busy), bool)
        while is_left.any():
            placed = is_linked[:, order].sum(axis=1)
            # Those that lead round a square, so that a ladder is laid rung by rung.
            closing = (is_linked[:, is_left] @ placed[is_left]) * (placed > 0)
            left = np.flatnonzero(is_left).tolist()
            order.append(max(left, key=lambda v: (placed[v], closing[v], busy[v])))
            is_left[order[-1]] = False
        return order

    def embed(self, width: int) -> list[int] | None:
        """A site for each node with a coupler under every edge, if the search finds one."""
        order = self._order()
        # An entry is an error, the sites so far, and the same as a bit mask.
        beam: list[tuple[float, tuple[int, ...], int]] = [(0.0, (), 0)]
        for step, node in enumerate(order):
            links = [(i, w) for i in range(step) if (w := float(self.gates[node, order[i]]))]
            reach = self._reach(order, step)
            open_ends = [
                i for i in range(step + 1) if self.gates[order[i], order[step + 1 :]].any()
            ]
            site_error = self.site_error[node].tolist()
            grown: dict[object, tuple[float, tuple[int, ...], int]] = {}
            for error, taken, used in beam:
                for site in self.couplers[taken[links[0][0]]] if links else self.sites:
                    hops, couplers = self.hops[site], self.couplers[site]
                    if used >> site & 1 or any(hops[taken[i]] > n for i, n in reach):
                        continue
                    total = error + site_error[site]
                    total += sum([w * couplers[taken[i]] for i, w in links])
                    sites, mask = (*taken, site), used | 1 << site
                    future = (mask, *[sites[i] for i in open_ends])
                    if future not in grown or total < grown[future][0]:
                        grown[future] = (total, sites, mask)
            beam = sorted(grown.values())[:width]
            if not beam:
                return None
        return [site for _, site in sorted(zip(order, beam[0][1], strict=True))]

    def _reach(self, order: list[int], step: int) -> list[tuple[int, int]]:
        """How far this step's node may lie from earlier ones, if their cycles are to close."""
        reach = []
        lengths = nx.shortest_path_length(self.nodes.subgraph(order[step:]), order[step])
        for i in range(step):
            if near := [lengths[v] for v in self.nodes.adj[order[i]] if v in lengths]:
                reach.append((i, min(near) + 1))
        return reach

    def line(self) -> list[int] | None:
        """A site for each node of a ring or a chain, along a tour of the chip."""
        ends = [node for node, degree in self.nodes.degree if degree == 1]
        sites, error = self.sites.copy(), self.site_error.mean(axis=0)
        gates = self.gates.sum() / 2 / self.nodes.number_of_edges()
        for a, b, data in sites.edges(data=True):
            data["weight"] = gates * self.couplers[a][b] + (error[a] + error[b]) / 2
        size, found = len(self.nodes), None
        if not ends and size % 2 and size > 3:
            # A grid has no odd ring, and the beam is far quicker than a tour at finding short ones.
            even = nx.cycle_graph(size - 1)
            nx.set_edge_attributes(even, gates, "weight")
            shorter = _Search(even, self.model).embed(_BEAM_WIDTH)
            found = shorter and padded(sites, shorter, size)
        if not (found := found or tour(sites, size, closed=not ends)):
            return None
        order = nx.dfs_preorder_nodes(self.nodes, ends[0] if ends else 0)
        return [site for _, site in sorted(zip(order, found, strict=True))]

    def patch(self, proposal: list[int] | None) -> list[int]:
        """A site for each node on a connected patch, with busy pairs close together.

        The proposal is taken if its gates have less far to go than on the best compact patch.
        """
        size = len(self.nodes)
        patches: list[tuple[int, ...]] = [(site,) for site in self.sites]
        for _ in range(size - 1):
            grown = {
                tuple(sorted((*patch, site)))
                for patch in patches
                for site in {s for member in patch for s in self.couplers[member]} - set(patch)
            }
            if not grown:
                raise ValueError(
                    f"The circuits need {size} connected qubits, and no such patch is usable. "
                    "Allow more qubits or couplers in the config, or shrink the problem."
                )
            patches = sorted(grown)
            best = np.argsort(self._patch_errors(patches), kind="stable")
            patches = [patches[i] for i in best[: max(12, 1500 // size)]]
        sites = min(map(self._arrange, patches[: max(3, 150 // size)]))[1]
        return min(sites, proposal or sites, key=self._hops_needed)

    def _hops_needed(self, sites: list[int]) -> float:
        return float((self.gates * self._hops_within(sites)).sum())

    def _hops_within(self, patch: Sequence[int]) -> np.ndarray:
        couplers = np.ascontiguousarray(self.is_coupled[np.ix_(patch, patch)])
        return shortest_path(couplers, unweighted=True)

    def _patch_errors(self, patches: list[tuple[int, ...]]) -> np.ndarray:
        """Ranks patches of one size: well calibrated, compact and richly coupled is best."""
        members = np.zeros((len(patches), len(self.sites)))
        np.put_along_axis(members, np.array(patches), 1, axis=1)
        tables = self.is_coupled, self.coupler_error, np.nan_to_num(self.distances, posinf=0)
        couplers, errors, spread = ((members @ t * members).sum(axis=1) / 2 for t in tables)
        error = self.gates.sum() / 2 * (errors / couplers + _ERROR_FLOOR)
        error += members @ self.site_error.sum(axis=0) / len(patches[0])
        # In single precision, so that rounding does not decide between patches that are alike.
        return (error * spread / couplers).astype(np.float32)

    def _arrange(self, patch: Sequence[int]) -> tuple[float, list[int]]:
        """Exchanges pairs of nodes on the patch while that lowers the error."""
        inside, hops = np.ix_(patch, patch), self._hops_within(patch)
        # Routing moves qubits about, so every coupler of the patch gets used.
        mean = self.coupler_error[inside].sum() / self.is_coupled[inside].sum() + _ERROR_FLOOR
        pair_error = (1 + _GATES_PER_HOP * (hops - 1)) * mean
        np.fill_diagonal(pair_error, 0)
        gates, site_error = self.gates, self.site_error[:, patch]
        slots = list(range(len(patch)))
        # What each node would cost in each slot, with the others staying where they are.
        cost = gates @ pair_error + site_error
        best = float((gates * pair_error).sum() / 2 + site_error.trace())
        improved = True
        while improved:
            improved = False
            for i, j in itertools.combinations(range(len(patch)), 2):
                p, q = slots[i], slots[j]
                change = cost[i, q] - cost[i, p] + cost[j, p] - cost[j, q]
                change += 2 * gates[i, j] * pair_error[p, q]
                if change < -1e-9 * best:
                    cost += np.outer(gates[i] - gates[j], pair_error[q] - pair_error[p])
                    slots[i], slots[j], best, improved = q, p, best + change, True
        return float(np.float32(best)), [patch[slot] for slot in slots]
