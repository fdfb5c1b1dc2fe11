import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import sympy

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import E0, LOPSIDED, RING, Q, X, Y, Z

OBSERVABLE = 0.25 + Y[0] * Z[3] - 0.5 * X[1]
H, OBS = ref.matrix(LOPSIDED, 4), ref.matrix(OBSERVABLE, 4)
STATES = [
    "1011",
    "mixed",
    cirq.testing.random_superposition(16, random_state=1),
    cirq.Circuit(
        cirq.X(Q[1]), cirq.H(Q[0]), cirq.CCX(Q[0], Q[1], Q[3]), cirq.T(Q[3]), cirq.X(Q[1])
    ),
]


@pytest.mark.parametrize("state", STATES, ids=["bits", "mixed", "vector", "circuit"])
def test_exact_values_equal_matrix_functions(state):
    rho, g = ref.density(state, 4), ref.gaussian(LOPSIDED, 4, -1.0, 0.6)
    times = [-0.7, 1.9]
    amplitudes = [np.trace(ref.evolution(LOPSIDED, 4, t) @ rho) for t in times]
    assert lcu.amplitude(LOPSIDED, state=state, time=times).exact() == pytest.approx(amplitudes)

    filtered = lcu.ground_state_property(LOPSIDED, OBSERVABLE, state=state, energy=-1, tau=0.6)
    assert filtered.exact() == pytest.approx(np.trace(g @ OBS @ g @ rho) / np.trace(g @ g @ rho))

    left, right = X[0] + 1j * Y[0], X[3] - 1j * Y[3]
    resolvent = np.linalg.inv((0.5 + 0.3j - 1) * np.eye(16) - H)
    sandwich = ref.matrix(left, 4) @ resolvent @ ref.matrix(right, 4)
    options = {"state": state, "energy": -1, "omega": 0.5, "eta": 0.3}
    greens = lcu.greens_function(LOPSIDED, left, right, **options)
    assert greens.exact() == pytest.approx(np.trace(sandwich @ rho))
    assert greens.real.exact() == pytest.approx(np.trace(sandwich @ rho).real)
    expected = np.trace(g @ sandwich @ g @ rho) / np.trace(g @ g @ rho)
    assert lcu.greens_function(LOPSIDED, left, right, tau=0.6, **options).exact() == pytest.approx(
        expected
    )

    inverse = np.linalg.inv(H + 4 * np.eye(16))
    above = np.trace(inverse @ OBS @ inverse @ rho)
    solved = lcu.linear_system(LOPSIDED + 4, OBSERVABLE, state=state, gap=1)
    assert solved.exact() == pytest.approx(above)
    solved = lcu.linear_system(LOPSIDED + 4, OBSERVABLE, state=state, gap=1, normalize=True)
    assert solved.exact() == pytest.approx(above / np.trace(inverse @ inverse @ rho))


def test_ensembles_equal_matrix_functions():
    g, weights = ref.gaussian(LOPSIDED, 4, 0.2, 0.9), scipy.linalg.expm(-0.8 * H)
    window = lcu.microcanonical(LOPSIDED, OBSERVABLE, energy=[0.2], tau=0.9)
    assert window.exact() == pytest.approx([np.trace(OBS @ g) / np.trace(g)])
    warm = lcu.thermal(LOPSIDED, OBSERVABLE, beta=0.8, energy=-3)
    assert warm.exact() == pytest.approx(np.trace(OBS @ weights) / np.trace(weights))
    partition = lcu.partition_function(LOPSIDED, beta=0.8, energy=-3)
    assert partition.exact() == pytest.approx(np.trace(weights) / 2)  # Qubit 2 is not in H.
    assert lcu.partition_function(H, beta=0.8, energy=-3).exact() == pytest.approx(
        np.trace(weights)
    )
    energies = np.linspace(-8, 8, 161)
    states = lcu.density_of_states(LOPSIDED, energy=energies, tau=0.9).exact()
    assert np.trapezoid(states, energies) == pytest.approx(1)
    assert states[82] == pytest.approx(0.9 / np.sqrt(np.pi) * np.trace(g) / 16)


def test_structure_factor_is_the_lehmann_sum():
    energies, vectors = np.linalg.eigh(ref.matrix(RING, 6))
    momenta, omegas = np.array([np.pi / 3, np.pi]), np.array([1.0, 2.7, 6.0])
    lines = 0.4 / np.pi / ((omegas[:, None] - energies + E0) ** 2 + 0.4**2)
    expected = []
    for q in momenta:
        wave = sum(np.exp(1j * q * j) / np.sqrt(6) * Z[j] for j in range(6))
        expected.append(lines @ abs(vectors.conj().T @ ref.matrix(wave, 6) @ vectors[:, 0]) ** 2)
    options = {"state": vectors[:, 0], "energy": E0, "omega": omegas, "eta": 0.4}
    for shortcut in False, True:
        problem = lcu.structure_factor(RING, q=momenta, translation_invariant=shortcut, **options)
        np.testing.assert_allclose(problem.exact(), expected, atol=1e-10)
    assert lcu.spectral_function(RING, wave, **options).exact() == pytest.approx(expected[1])


def test_a_matrix_and_other_qubits_mean_the_same():
    expected = lcu.ground_state_property(LOPSIDED, "Y0", state="1011", energy=0, tau=1).exact()
    as_matrix = lcu.ground_state_property(H, ref.matrix(Y[0], 4), state="1011", energy=0, tau=1)
    assert as_matrix.exact() == pytest.approx(expected)
    grid = cirq.GridQubit.rect(1, 3)
    moved = LOPSIDED.with_qubits(*grid)
    on_grid = lcu.ground_state_property(moved, cirq.Y(grid[0]), state="101", energy=0, tau=1)
    assert on_grid.exact() == pytest.approx(expected)


def test_models():
    assert np.linalg.eigvalsh(RING.matrix())[[0, -1]] == pytest.approx([E0, 6])
    assert np.linalg.eigvalsh(lcu.heisenberg(4).matrix())[0] == pytest.approx(-8)
    assert lcu.heisenberg(4, edges=nx.cycle_graph("abcd")) == lcu.heisenberg(4)
    assert lcu.xxz(2, delta=0.5, coupling=2, field=[0, 3]) == (
        2 * X[0] * X[1] + 2 * Y[0] * Y[1] + Z[0] * Z[1] + 3 * Z[1]
    )
    # The critical Ising ring's ground energy is −2 / sin(π / 2N).
    ising = np.linalg.eigvalsh(lcu.transverse_field_ising(5).matrix())[0]
    assert ising == pytest.approx(-2 / np.sin(np.pi / 10))
    singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
    pairs = lcu.singlet_pairs(4).final_state_vector()
    np.testing.assert_allclose(pairs, np.kron(singlet, singlet), atol=1e-6)


def ground(h=RING, o="Z0 Z1", **changes):
    return lcu.ground_state_property(h, o, **{"state": "010101", "energy": E0, "tau": 1} | changes)


def greens(**changes):
    options = {"state": "010101", "energy": E0, "omega": 1, "eta": 0.1} | changes
    return lcu.greens_function(RING, "X0", "X0", **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ground(h=RING + 0.1j * X[0]), "not Hermitian"),
        (lambda: ground(h=np.triu(np.ones((64, 64)))), "not Hermitian"),
        (lambda: ground(o=1j * Z[0]), "observable is not Hermitian"),
        (lambda: ground(h=RING + np.nan * X[0]), "finite"),
        (lambda: ground(h=cirq.PauliString(X[0], coefficient=sympy.Symbol("j"))), "symbolic"),
        (lambda: ground(h=None), "must be a cirq.PauliSum"),
        (lambda: ground(h=np.eye(4), o="Z0"), "same size"),
        (lambda: ground(o=cirq.Z(cirq.GridQubit(0, 0))), "one kind of qubit"),
        (lambda: ground(o="Z0 - Z0"), "zero"),
        (lambda: ground(o=[]), "from 1 to"),
        (lambda: ground(o="Z6"), "reach qubit 6"),
        (lambda: ground(tau=0), "greater than zero"),
        (lambda: ground(tau="1"), "finite real number"),
        (lambda: ground(energy=np.nan), "finite real number"),
        (lambda: ground(normalize="no"), "true or false"),
        (lambda: ground(state="0101"), "has 4 qubits"),
        (lambda: ground(state="01010x"), "bitstring"),
        (lambda: ground(state=np.ones(64)), "norm 8"),
        (lambda: ground(state=np.full(64, np.nan)), "norm nan"),
        (lambda: ground(state=[0, 1, 0, 1, 0, 1]), r"2\^N amplitudes"),
        (lambda: ground(state=np.eye(64) / 64), "one-dimensional"),
        (lambda: ground(state=cirq.Circuit(cirq.measure(Q[0]))), "unitary"),
        (lambda: greens(eta=0), "promise a gap"),
        (lambda: greens(eta=-1), "negative"),
        (lambda: greens(omega=[]), "array of them"),
        (lambda: greens(omega=np.zeros(10**5)), "limit"),
        (lambda: greens(gap=100), "excludes all"),
        (lambda: greens(kernel=lcu.GaussianFilter(0, 1)), "FourierInverse or a LaplaceInverse"),
        (lambda: lcu.thermal(RING, "Z0", beta=1, energy=0), "at or below"),
        (lambda: lcu.thermal(RING, "Z0", beta=[1, -1], energy=E0), "beta"),
        (lambda: lcu.heisenberg(1), "sites"),
        (lambda: lcu.heisenberg(3, edges=[(0, 3)]), "edges"),
        (lambda: lcu.heisenberg(3, field=[1, 2]), "3 of them"),
        (lambda: lcu.singlet_pairs(5), "even"),
        (lambda: ground() / ground(), "ratio already"),
        (lambda: greens() / greens(state="101010"), "same Hamiltonian"),
        (lambda: lcu.amplitude(lcu.heisenberg(30), state="01" * 15, time=1).exact(), "13 qubits"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_operator_outside_the_system_is_pointed_out():
    with pytest.warns(lcu.AccuracyWarning, match="qubit 6.*numbered from 0"):
        ground(o="Z5 Z6", state=lcu.singlet_pairs(6))
    with pytest.raises(ValueError, match="reach qubit 6"):
        ground(o="Z5 Z6", state="singlet_pairs")
    assert ground(state="singlet_pairs").key == ground(state=lcu.singlet_pairs(6)).key


def test_idle_qubits_are_no_sites_of_a_chain():
    options = {"energy": E0, "q": 1.0, "omega": 4, "eta": 0.5}
    plain, padded = (lcu.structure_factor(RING, state=s, **options) for s in ("010101", "01010111"))
    assert padded.exact() == pytest.approx(plain.exact())


def test_exact_points_out_a_broken_promise():
    with pytest.warns(UserWarning, match="rules out"):
        lcu.linear_system(RING + 13, "Z0 Z1", state="010101", gap=3).exact()


def test_the_key_tells_problems_apart():
    changes = [{}, {"tau": 1.01}, {"energy": -11.2}, {"state": "101010"}, {"o": "Z0 Z2"}]
    changes += [{"normalize": False}, {"h": RING + 1e-9}]
    assert len({ground(**change).key for change in changes}) == len(changes)
    assert ground().key == ground(o=Z[1] * Z[0]).key


@pytest.mark.parametrize("error", [0.1, 1e-3])
def test_the_chosen_filter_keeps_its_bound(error):
    overlap = abs(ref.ring_ground_state()[0b010101]) ** 2
    choice = lcu.choose_filter(gap=2.738, overlap=overlap, error=error, energy_error=0.05)
    assert choice.error == pytest.approx(error)
    # Z0 feels the first excited state at first order, and vanishes in the ground state.
    left = abs(ground(o="Z0", tau=choice.tau, energy=E0 + 0.05).exact())
    assert 0.3 * error < left <= error


def test_a_site_of_a_model_counts_though_it_has_no_bond():
    h = lcu.heisenberg(3, edges=[(0, 2)])
    expected = np.trace(scipy.linalg.expm(-0.4 * ref.matrix(h, 3)))
    assert lcu.partition_function(h, beta=0.4, energy=-3).exact() == pytest.approx(expected)
    # One particle is as likely on each of the three sites.
    assert lcu.thermal(h, "Z1", beta=1e-9, energy=-3, particles=1).exact() == pytest.approx(1 / 3)


def test_a_fitted_responses_gap_counts_from_the_level_and_not_from_zero():
    # The levels are −3 ± √2, and the operator's poles 0 and 2√2.
    options = {"state": "1", "omega": -3, "eta": 0.1}
    promised = lcu.greens_function("Z0 + X0 - 3", "Z0", "Z0", gap=2.9, **options)
    expected = 0.5 / (-3 + 0.1j) + 0.5 / (-3 + 0.1j - 2 * np.sqrt(2))
    assert promised.exact() == pytest.approx(expected)
    result = lcu.estimate(promised, backend=lcu.ExactBackend(), seed=1)
    assert abs(result.value - expected) < result.half_width(0.9999) < 0.1
    assert "gap=2.9: no eigenvalue is nearer to the pole" in result.rests_on
