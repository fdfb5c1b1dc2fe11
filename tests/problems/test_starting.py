"""`starting_state`, against Cirq's simulator and diagonalisation."""

import itertools

import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.operators.operators import as_pauli_sum
from lcu_cirq.problems import trials
from lcu_cirq.problems.simple_states import simple_states

LOPSIDED = "0.7 - 0.5 X0 Y1 + 1.2 Z0 + 0.8 Y1 Z2 - 0.3 X2 + 0.9 Z2 X3 + 0.4 Y0 Z3 X4 - 0.6 Y3 Y4"


def matrix_of(h, size):
    qubits = cirq.LineQubit.range(size)
    total = as_pauli_sum("H", h)
    return sum(string.sparse_matrix(qubits) for string in total)


def vector_of(start):
    return start.circuit.final_state_vector(dtype=complex)


@pytest.mark.parametrize(
    ("h", "options"),
    [
        (LOPSIDED, {"layers": 2}),
        (lcu.heisenberg(6, field=2.5), {}),
        (lcu.transverse_field_ising(7, field=0.4, periodic=False), {"layers": 1}),
        (lcu.hubbard(3, u=[1, 4, 2], hopping=[1, 0.6, 1.3]), {"particles": (2, 1)}),
        # Its light cones are narrower than the ring, and some cross its seam.
        (lcu.xxz(14, delta=0.6, field=np.linspace(-0.4, 0.7, 14)), {"layers": 1}),
    ],
)
def test_the_energy_and_the_spread_are_those_of_the_circuit(h, options):
    start = lcu.starting_state(h, **options)
    vector = vector_of(start)
    image = matrix_of(h, len(start.circuit.all_qubits())) @ vector
    assert start.energy == pytest.approx(np.vdot(vector, image).real, abs=1e-8)
    assert start.spread == pytest.approx(np.linalg.norm(image - start.energy * vector), abs=1e-6)
    assert max(len(op.qubits) for op in start.circuit.all_operations()) == 2


def test_any_state_takes_it():
    start = lcu.starting_state(LOPSIDED, layers=1)
    itself, as_circuit = (
        lcu.amplitude(LOPSIDED, state=state, time=0.7) for state in (start, start.circuit)
    )
    assert itself.exact() == pytest.approx(as_circuit.exact())
    assert lcu.estimate(itself, seed=1).value == pytest.approx(itself.exact(), abs=0.015)


def overlap(start, h, size, kept=slice(None)):
    """With the lowest level among these basis states."""
    energies, vectors = np.linalg.eigh(matrix_of(h, size).toarray()[kept][:, kept])
    level = vectors[:, energies < energies[0] + 1e-11]
    return np.linalg.norm(vector_of(start)[kept].conj() @ level) ** 2


terms = st.tuples(st.integers(-20, 20).filter(bool), st.text("IIXYZ", min_size=4, max_size=4))


@given(st.lists(terms, min_size=1, max_size=6, unique_by=lambda term: term[1]))
def test_any_hamiltonian_gets_a_state_of_the_stated_energy(listed):
    h = " + ".join(f"{coefficient / 10} {label}" for coefficient, label in listed)
    start, matrix = lcu.starting_state(h, layers=1), matrix_of(h, 4).toarray()
    vector = vector_of(start)
    assert start.energy == pytest.approx(np.vdot(vector, matrix @ vector).real, abs=1e-7)
    assert start.energy <= matrix.diagonal().real.mean() + 1e-9


@pytest.mark.parametrize("field", [0.2, 0.5, 1.0, 2.0])
@pytest.mark.parametrize("coupling", [1, -1])
def test_an_ordered_magnet_starts_in_one_of_its_two_lowest_levels(field, coupling):
    h = lcu.transverse_field_ising(7, field=field, coupling=coupling, periodic=False)
    assert overlap(lcu.starting_state(h), h, 7) > 0.97


@pytest.mark.parametrize(
    ("h", "size"),
    [
        *((lcu.xxz(6, delta=0.8, field=field), 6) for field in (0.5, 2, -3.2, 5)),
        (lcu.xxz(5, delta=1.2, field=0.3, periodic=False), 5),
        (lcu.heisenberg(5, edges=nx.star_graph(4)), 5),
        (lcu.xxz(6, delta=3), 6),
        (lcu.hubbard(3, u=5, periodic=False), 6),
    ],
)
def test_it_finds_the_sector_of_the_ground_state(h, size):
    assert overlap(lcu.starting_state(h), h, size) > 0.6


@pytest.mark.parametrize("particles", [(2, 1), (1, 1), 3])
def test_particles_choose_the_sector(particles):
    h = lcu.hubbard(3, u=5, periodic=False)
    up, down = np.bitwise_count(np.divmod(np.arange(64), 8))
    kept = up + down == 3 if particles == 3 else (up == particles[0]) & (down == particles[1])
    assert overlap(lcu.starting_state(h, particles=particles), h, 6, kept) > 0.9


@pytest.mark.parametrize("alternate", [False, True])
def test_free_electrons_get_their_fermi_sea_at_any_size(alternate):
    sites, rng = 12, np.random.default_rng(3)
    hops, levels = rng.uniform(0.5, 1.5, sites - 1), rng.uniform(-1, 1, sites)
    modes = np.arange(2 * sites).reshape((sites, 2) if alternate else (2, sites))
    text = " + ".join(
        f"{value} [{own[a]}^ {own[b]}]"
        for own in (modes.T if alternate else modes)
        for (a, b), value in np.ndenumerate(np.diag(levels) + np.diag(hops, 1) + np.diag(hops, -1))
        if value
    )
    energies = np.linalg.eigvalsh(np.diag(levels) + np.diag(hops, -1))
    start = lcu.starting_state(text, particles=(5, 3))
    assert start.energy == pytest.approx(energies[:5].sum() + energies[:3].sum())


def test_layers_lower_a_long_chain_by_gates_between_neighbours(no_diagonalisation):
    sites = 40
    with no_diagonalisation():
        starts = [
            lcu.starting_state(lcu.xxz(sites, delta=0, periodic=False), layers=n) for n in (0, 1, 2)
        ]
    exact = -4 * np.cos(np.pi * np.arange(1, sites // 2 + 1) / (sites + 1)).sum()
    energies = [start.energy for start in starts]
    assert all(a > b > exact for a, b in itertools.pairwise(energies))
    assert energies[-1] < 0.98 * exact
    operations = starts[-1].circuit.all_operations()
    assert all(op.qubits[-1].x - op.qubits[0].x <= 1 for op in operations)


def test_it_is_the_same_each_time_and_in_any_unit():
    first = lcu.starting_state(LOPSIDED)
    trials.best_trial.cache_clear()
    simple_states.cache_clear()
    assert lcu.starting_state(LOPSIDED) == first != lcu.starting_state(LOPSIDED, layers=0)
    small = lcu.starting_state(2**-30 * as_pauli_sum("H", LOPSIDED))
    assert small.energy * 2**30 == pytest.approx(first.energy, rel=1e-4)


def test_the_circuit_is_on_the_qubits_of_h():
    a, b, c, other = (
        cirq.GridQubit(0, 1),
        cirq.GridQubit(1, 1),
        cirq.GridQubit(1, 2),
        cirq.GridQubit(0, 0),
    )
    h = cirq.X(a) * cirq.X(b) + 0.6 * cirq.Z(b) * cirq.Y(c) - 0.4 * cirq.Z(a) + 0.3 * cirq.X(c)
    start = lcu.starting_state(h)
    assert start.circuit.all_qubits() == {a, b, c}
    # A further qubit that sorts first moves the numbers of all the others.
    with pytest.warns(lcu.AccuracyWarning, match="idle"):
        problem = lcu.trace(h, [h, cirq.Z(other)], state=start)
    assert problem.exact() == pytest.approx(start.energy)


@pytest.mark.parametrize(
    ("function", "operators", "options"),
    [
        (lcu.ground_state_property, ["Z0"], {}),
        (lcu.ground_state_property, ["Z0"], {"energy": -3, "tau": 1}),
        (lcu.greens_function, ["Z0", "Z1"], {"omega": 1, "eta": 1}),
        (lcu.spectral_function, ["Z0"], {"omega": 1, "eta": 1}),
        (lcu.structure_factor, [], {"q": 1, "omega": 1, "eta": 1}),
        (lcu.one_particle_spectrum, [0], {"omega": 1, "eta": 1}),
        (lcu.energy_levels, [], {"count": 1}),
    ],
)
def test_it_is_the_default_state(function, operators, options):
    h = lcu.hubbard(2, u=3)
    for particles in None, (2, 1):
        default = function(h, *operators, particles=particles, **options)
        start = lcu.starting_state(h, particles=particles)
        assert default.key == function(h, *operators, state=start, **options).key


def test_excited_levels_start_without_layers():
    result = lcu.estimate(lcu.energy_levels(lcu.heisenberg(4)), backend=lcu.ExactBackend(), seed=1)
    assert result.value == pytest.approx([-8, 0], abs=0.03)


@pytest.mark.parametrize(
    ("h", "options", "cause"),
    [
        (LOPSIDED, {"layers": -1}, "layers"),
        (LOPSIDED, {"layers": 1.5}, "layers"),
        (LOPSIDED, {"particles": 2}, "does not conserve"),
        (lcu.heisenberg(4), {"particles": 5}, "particles"),
        (lcu.heisenberg(30), {"layers": 6}, "light cone of over 20 qubits"),
    ],
)
def test_bad_arguments_are_refused(h, options, cause):
    with pytest.raises(ValueError, match=cause):
        lcu.starting_state(h, **options)


@pytest.mark.parametrize(
    ("h", "bits"),
    [
        (lcu.heisenberg(5), "01010"),
        (lcu.heisenberg(4, edges=nx.grid_2d_graph(2, 2)), "0110"),
        (lcu.hubbard(3, u=2, periodic=False), "101010"),
        ("[0^ 2] + [2^ 0] + [1^ 3] + [3^ 1] + 4 [0^ 0 1^ 1]", "1001"),
    ],
)
def test_neel_follows_the_bonds_and_the_spins(h, bits):
    state = lcu.amplitude(h, state="neel", time=1).system.state
    assert "".join("01"[qubit in state.ones] for qubit in range(len(bits))) == bits


def test_a_string_may_have_plus_and_minus():
    means = lcu.dynamics("Z0 Z3", ["X0", "Z1", "X2", "Z3"], state="+1-0", time=0).exact()
    assert means == pytest.approx([1, -1, -1, 1])


@pytest.mark.parametrize(("sites", "delta"), [(6, 0.4), (6, 8), (8, 8)])
def test_the_simple_state_alone_is_in_the_right_sector(sites, delta):
    h = lcu.xxz(sites, delta=delta)
    assert overlap(lcu.starting_state(h, layers=0), h, sites) > 0.4
