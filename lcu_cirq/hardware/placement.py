"""Chooses the physical qubits for a job's logical ones."""

from __future__ import annotations

import collections
import heapq
import itertools
from collections.abc import Iterable, Sequence

import attrs
import cirq
import networkx as nx
import numpy as np

from lcu_cirq.hardware.device import DeviceModel

# Keeps the search preferring few gates on a device without noise.
_ERROR_FLOOR = 1e-6
# A swap is three gates, but it serves more than one and often merges with a neighbour.
_GATES_PER_HOP = 2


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
    graph: nx.Graph,
    model: DeviceModel,
    *,
    measured: Iterable[cirq.Qid] | None = None,
    qubits: Sequence[cirq.Qid] | None = None,
) -> Placement:
    """Puts an interaction graph where gate, idle and readout errors add up to least.

    A graph that fits the device's couplers is embedded, and needs no swaps. Any other gets a
    compact connected patch of its own size. Both searches are deterministic beam searches,
    so the result is good but not proven best.

    Args:
        graph: Logical qubits, with gate counts as edge weights.
        model: The device.
        measured: The qubits whose readout matters; by default, the nodes marked `measured`.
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
    if measured is None:
        measured = [q for q, is_measured in graph.nodes(data="measured") if is_measured]
    search = _Search(graph, model, set(measured))
    sites = None
    if nx.is_bipartite(graph) and max(d for _, d in graph.degree) <= 4:
        sites = search.embed(width=300) or search.embed(width=3000)
    sites = sites or search.patch()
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
    """Both searches, on nodes (logical qubits) and sites (physical ones) as integers."""

    def __init__(self, graph: nx.Graph, model: DeviceModel, measured: set[cirq.Qid]) -> None:
        self.physical = sorted(model.graph)
        self.nodes = _indexed(graph, "weight")
        self.sites = _indexed(model.graph, "error")
        self.gates = nx.to_numpy_array(self.nodes)
        self.couplers = [
            {b: data["weight"] + _ERROR_FLOOR for b, data in self.sites.adj[a].items()}
            for a in self.sites
        ]
        self.hops = nx.floyd_warshall_numpy(self.sites, weight=None).tolist()
        # A qubit has about one one-qubit gate for each two-qubit gate, and waits for the rest
        # of the time that the busiest qubit takes.
        busy = self.gates.sum(axis=1)
        cycle_ns = model.one_qubit_ns + model.two_qubit_ns
        self.site_error = (
            np.outer(busy + 1, [model.one_qubit_error[q] for q in self.physical])
            + np.outer(busy.max() - busy, [model.idle_error(q, cycle_ns) for q in self.physical])
            + np.outer(
                [q in measured for q in sorted(graph)],
                [sum(model.readout_error[q]) / 2 for q in self.physical],
            )
        )

    def _order(self) -> list[int]:
        """Nodes with the most neighbours already placed come first: they have fewest choices."""
        order: list[int] = []
        left = list(self.nodes)
        while left:
            node = max(
                left,
                key=lambda v: (np.count_nonzero(self.gates[v, order]), self.gates[v].sum()),
            )
            left.remove(node)
            order.append(node)
        return order

    def embed(self, width: int) -> list[int] | None:
        """A site for each node with a coupler under every edge, if the search finds one."""
        order = self._order()
        beam: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
        for step, node in enumerate(order):
            links = [(i, w) for i in range(step) if (w := float(self.gates[node, order[i]]))]
            reach = self._reach(order, step)
            open_ends = [
                i for i in range(step + 1) if self.gates[order[i], order[step + 1 :]].any()
            ]
            site_error = self.site_error[node].tolist()
            grown: dict[object, tuple[float, tuple[int, ...]]] = {}
            for error, taken in beam:
                for site in self.couplers[taken[links[0][0]]] if links else self.sites:
                    if site in taken or any(self.hops[site][taken[i]] > n for i, n in reach):
                        continue
                    total = error + site_error[site]
                    total += sum(w * self.couplers[site][taken[i]] for i, w in links)
                    sites = (*taken, site)
                    future = (frozenset(sites), *(sites[i] for i in open_ends))
                    if future not in grown or total < grown[future][0]:
                        grown[future] = (total, sites)
            beam = heapq.nsmallest(width, grown.values())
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

    def patch(self) -> list[int]:
        """A site for each node on a connected patch, with busy pairs close together."""
        size = len(self.nodes)
        patches = [(site,) for site in self.sites]
        for _ in range(size - 1):
            grown = {
                tuple(sorted((*patch, site)))
                for patch in patches
                for member in patch
                for site in self.couplers[member]
                if site not in patch
            }
            patches = heapq.nsmallest(max(12, 1500 // size), sorted(grown), key=self._patch_error)
        if not patches:
            raise ValueError(
                f"The circuits need {size} connected qubits, and no such patch is usable. "
                "Allow more qubits or couplers in the config, or shrink the problem."
            )
        return min(self._arrange(patch) for patch in patches[: max(3, 150 // size)])[1]

    def _coupler_errors(self, patch: Sequence[int]) -> list[float]:
        return [e for a in patch for b, e in self.couplers[a].items() if a < b and b in patch]

    def _patch_error(self, patch: tuple[int, ...]) -> float:
        """Ranks patches of one size: well calibrated, compact and richly coupled is best."""
        errors = self._coupler_errors(patch)
        spread = sum(self.hops[a][b] for a, b in itertools.combinations(patch, 2))
        error = self.gates.sum() / 2 * sum(errors) / len(errors)
        error += self.site_error[:, patch].sum() / len(patch)
        return error * spread / len(errors)

    def _arrange(self, patch: tuple[int, ...]) -> tuple[float, list[int]]:
        """Exchanges pairs of nodes on the patch while that lowers the error."""
        inside = self.sites.subgraph(patch)
        hops = nx.floyd_warshall_numpy(inside, patch, weight=None)
        # Routing moves qubits about, so every coupler of the patch gets used.
        pair_error = (1 + _GATES_PER_HOP * (hops - 1)) * np.mean(self._coupler_errors(patch))
        site_error = self.site_error[:, patch]
        nodes = np.arange(len(patch))

        def error(slots: np.ndarray) -> float:
            gates = (self.gates * pair_error[slots][:, slots]).sum() / 2
            return float(gates + site_error[nodes, slots].sum())

        slots = nodes.copy()
        best, improved = error(slots), True
        while improved:
            improved = False
            for i, j in itertools.combinations(nodes, 2):
                trial = slots.copy()
                trial[i], trial[j] = slots[j], slots[i]
                if (value := error(trial)) < best * (1 - 1e-9):
                    slots, best, improved = trial, value, True
        return best, [patch[slot] for slot in slots]
