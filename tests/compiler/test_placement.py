import attrs
import cirq
import networkx as nx
import pytest

from lcu_cirq.compiler.placement import interaction_graph, place
from lcu_cirq.engine.config import load_config
from lcu_cirq.engine.device import describe_device


def on_line(graph, weight=10):
    graph = nx.relabel_nodes(nx.convert_node_labels_to_integers(graph), cirq.LineQubit)
    nx.set_edge_attributes(graph, weight, "weight")
    return graph


def device(name="willow_pink", **changes):
    return describe_device(attrs.evolve(load_config(name), **changes))


@pytest.mark.parametrize("name", ["willow_pink", "weber", "rainbow"])
@pytest.mark.parametrize(
    "shape",
    [
        nx.path_graph(14),
        nx.cycle_graph(6),
        nx.cycle_graph(12),
        nx.ladder_graph(4),
        nx.star_graph(4),
        nx.disjoint_union(nx.cycle_graph(4), nx.empty_graph(2)),
    ],
)
def test_subgraphs_of_the_grid_are_embedded(name, shape):
    graph, model = on_line(shape), device(name)
    placement = place(graph, model)
    where = dict(zip(placement.logical, placement.physical, strict=True))
    assert len(set(placement.physical)) == len(graph)
    assert all(model.graph.has_edge(where[a], where[b]) for a, b in graph.edges)


def test_a_ring_gets_the_best_of_all_patches():
    model = device()

    def error(cycle):
        couplers = sum(map(model.two_qubit_error, cycle, [*cycle[1:], cycle[0]]))
        return couplers + 2 * sum(model.one_qubit_error[q] for q in cycle)

    rings = [cycle for cycle in nx.simple_cycles(model.graph, length_bound=6) if len(cycle) == 6]
    placement = place(on_line(nx.cycle_graph(6), weight=1000), model)
    assert error(placement.physical) == pytest.approx(min(map(error, rings)))


def test_a_measured_qubit_gets_good_readout():
    model, graph = device("weber"), on_line(nx.empty_graph(1))
    nx.set_node_attributes(graph, True, "measured")
    (site,) = place(graph, model).physical
    assert site in sorted(model.graph, key=lambda q: sum(model.readout_error[q]))[:3]


@pytest.mark.parametrize("shape", [nx.cycle_graph(5), nx.wheel_graph(7), nx.star_graph(5)])
def test_other_graphs_get_a_compact_patch_whatever_their_order(shape):
    graph, model = on_line(shape), device()
    placement = place(graph, model)
    patch = model.graph.subgraph(placement.physical)
    assert len(patch) == len(graph)
    assert nx.diameter(patch) <= 4
    assert place(nx.Graph(list(graph.edges(data=True))[::-1]), model) == placement


def test_named_qubits_are_used_or_refused():
    graph, model = on_line(nx.path_graph(2)), device("grid", avoid_qubits=[(3, 3)])
    named = (cirq.q(1, 1), cirq.q(0, 1))
    assert place(graph, model, qubits=named).physical == named
    for qubits, message in [
        (named[:1] * 2, "different"),
        ([cirq.q(3, 2), cirq.q(3, 3)], "avoided"),
        ([cirq.q(0, 0), cirq.q(1, 1)], "connected"),
    ]:
        with pytest.raises(ValueError, match=message):
            place(graph, model, qubits=qubits)


def test_too_small_a_device_is_refused():
    with pytest.raises(ValueError, match=r"21 qubits.* 20 usable"):
        place(on_line(nx.path_graph(21)), device("grid"))
    with pytest.raises(ValueError, match="3 connected"):
        place(on_line(nx.path_graph(3)), device("grid", qubits=[(0, 0), (0, 1), (2, 2)]))


def test_the_interaction_graph_averages_over_circuits():
    a, b, c = cirq.LineQubit.range(3)
    graph = interaction_graph(
        [
            cirq.Circuit(cirq.CNOT(a, b), cirq.CNOT(b, a), cirq.measure(a, c)),
            cirq.Circuit(cirq.CZ(a, b), cirq.H(c), cirq.measure(a)),
        ]
    )
    assert list(graph.edges(data="weight")) == [(a, b, 1.5)]
    assert dict(graph.nodes(data="measured")) == {a: True, b: None, c: True}


def extra_hops(graph, model):
    placement = place(graph, model)
    where = dict(zip(placement.logical, placement.physical, strict=True))
    patch = model.graph.subgraph(placement.physical)
    assert len(patch) == len(graph)
    return sum(nx.shortest_path_length(patch, where[a], where[b]) - 1 for a, b in graph.edges)


# Willow has 49 qubits of one colour, so no chain has more than 99, and no ring more than 98.
@pytest.mark.parametrize(
    ("shape", "hops"),
    [
        (nx.path_graph(99), 0),
        (nx.cycle_graph(98), 0),
        (nx.ladder_graph(12), 0),
        (nx.grid_2d_graph(6, 7), 0),
        (nx.cycle_graph(21), 1),
        (nx.path_graph(101), 2),
    ],
)
def test_the_whole_chip_can_be_filled(shape, hops):
    assert extra_hops(on_line(shape), device()) <= hops


def test_a_long_ring_winds_round_dead_qubits():
    assert extra_hops(on_line(nx.cycle_graph(88)), device(avoid_qubits=[(6, 6), (3, 8)])) == 0
