"""What people hand over: it is read as they mean it, or they are told."""

from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import openfermion
import pytest
from scipy.linalg import expm

import lcu_cirq as lcu

GRID = cirq.GridQubit.rect(1, 3)
WEIGHTED = nx.Graph([(0, 1, {"weight": 2}), (1, 2)])
ENDS = cirq.X(GRID[0]) * cirq.Y(GRID[2]) + cirq.Z(GRID[2])


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (WEIGHTED, "weights in edges are not used"),
        ({(0, 1): 0.5, (1, 2): 1}, "weights in edges are not used"),
        ([(0, 1), (1, 2), (1, 0)], r"\(0, 1\) is in edges 2 times"),
        (nx.path_graph(3).to_directed(), "2 times"),
        (nx.Graph([(0, 2)]), "numbered again"),
    ],
)
def test_edges_that_may_mean_something_else(edges, message):
    with pytest.warns(lcu.AccuracyWarning, match=message):
        lcu.heisenberg(3, edges=edges)
    with pytest.warns(lcu.AccuracyWarning, match=message):
        lcu.hubbard(3, u=1, edges=edges)


def test_plain_edges_are_quiet():
    listed = lcu.heisenberg(3, edges=WEIGHTED, coupling=[2, 1])
    assert listed == lcu.heisenberg(3, periodic=False, coupling=[2, 1])
    assert lcu.heisenberg(3, edges=nx.cycle_graph([1, 2, 3])) == lcu.heisenberg(3)


@pytest.mark.parametrize(
    ("h", "o", "state"),
    [
        (ENDS, cirq.Z(GRID[2]), "010"),
        ("X0 Y2 + Z2", "Z2", cirq.Circuit(cirq.X(GRID[1]))),
        (np.diag(np.arange(8.0)), "Z2", cirq.Circuit(cirq.X(GRID[1]))),
    ],
)
def test_named_qubits_that_leave_a_place_open(h, o, state):
    with pytest.warns(lcu.AccuracyWarning, match="of the 3 qubits are named"):
        lcu.dynamics(h, o, state=state, time=0)
    whole = cirq.Circuit(cirq.I.on_each(GRID), cirq.X(GRID[1]))
    assert lcu.dynamics(h, o, state=whole, time=0).exact() == pytest.approx(1)


@pytest.mark.parametrize("ket", cirq.PAULI_STATES)
def test_a_product_state(ket):
    state = ket(GRID[0]) * cirq.KET_ONE(GRID[1]) * cirq.KET_IMAG(GRID[2])
    h = ENDS + 0.3 * cirq.Y(GRID[0]) + 0.2 * cirq.Z(GRID[0]) + 0.7 * cirq.Z(GRID[1])
    vector = state.state_vector(GRID)
    right = vector.conj() @ expm(-0.4j * h.matrix(GRID)) @ vector
    assert lcu.amplitude(h, state=state, time=0.4).exact() == pytest.approx(right)


def test_a_list_of_operations_is_a_circuit():
    flips = [cirq.X(cirq.LineQubit(0)), cirq.X(cirq.LineQubit(2))]
    listed, typed = (lcu.amplitude(lcu.heisenberg(3), state=s, time=1) for s in (flips, "101"))
    assert listed.key == typed.key
    assert lcu.linear_system("5 + Z0 + 2 Z2", "Z0", b=flips, gap=2).exact() == pytest.approx(-0.25)


def test_a_fermi_sea_beside_alternating_spins():
    h = openfermion.fermi_hubbard(2, 1, 1, 4, periodic=False)
    sea = lcu.fermi_sea(2, up=1, down=1)
    with pytest.warns(lcu.AccuracyWarning, match="H's spins alternate"):
        lcu.ground_state_property(h, h, state=sea)
    h = openfermion.reorder(h, openfermion.up_then_down)
    assert lcu.ground_state_property(h, h, state=sea).exact() == pytest.approx(2 - 8**0.5)


@pytest.mark.parametrize(
    ("h", "message"),
    [
        ("data/h2.txt", "read_hamiltonian"),
        (Path("h2"), "read_hamiltonian"),
        ([("ZZ", 1), ("XI", 0.5)], "one operator, not a list"),
        ([lcu.heisenberg(2)] * 2, "one operator, not a list"),
    ],
)
def test_what_is_no_operator_is_named(h, message):
    with pytest.raises(ValueError, match=message):
        lcu.amplitude(h, state="01", time=1)
