"""The response to a kick, against `expm` and free fermions."""

import functools

import cirq
import matplotlib.figure
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.cli.main import main

LINE = cirq.LineQubit.range(4)
X, Y, Z = ([gate(q) for q in LINE] for gate in (cirq.X, cirq.Y, cirq.Z))
H = 0.9 * X[0] * X[1] + 0.4 * Y[1] * Z[2] - 0.7 * Z[0] + 0.5 * Y[0] + 0.3 * X[2] + 0.2
H += 0.6 * Y[0] * Y[1] - 0.3 * X[0] * Z[1] * Y[2] + 0.8 * X[3] - 0.5 * Y[3] * Z[2]
A = [Y[0], X[1] + 1j * Y[1] + 2, Z[1] * X[2] - 0.5j * Z[3]]
B = X[1] - 0.4j * Z[0] * Y[2] + 3
STATE = cirq.Circuit(
    cirq.X(LINE[1]),
    cirq.ry(0.7).on_each(LINE[2:]),
    cirq.ISWAP(*LINE[1:3]) ** 0.3,
    cirq.rx(0.4)(LINE[0]),
)
OMEGA, ETA = np.array([-2.0, 0, 0.7, 3, 40]), 1.5


def by_expm(h, entries, b, vector, omega=OMEGA, eta=ETA):
    """The defining integral, by Gauss's rule on short intervals."""
    qubits = cirq.LineQubit.range(len(vector).bit_length() - 1)
    h, b, *entries = (cirq.PauliSum.wrap(o).matrix(qubits) for o in (h, b, *entries))
    (x, weights), step, total = np.polynomial.legendre.leggauss(12), 0.1, 0
    offsets = step * (1 + x) / 2
    evolutions, onward = (scipy.linalg.expm(-1j * t * h) for t in (offsets[:, None, None], step))
    for start in np.arange(0, 22 / eta, step):
        later = evolutions.conj().swapaxes(1, 2) @ np.array(entries)[:, None] @ evolutions
        commutators = vector.conj() @ (later @ b - b @ later) @ vector
        kernel = np.exp(1j * np.outer(start + offsets, np.add(omega, 1j * eta)))
        total += -0.5j * step * (commutators * weights) @ kernel
        evolutions = onward @ evolutions
    return total


@functools.cache
def expected():
    return by_expm(H, A, B, STATE.final_state_vector(qubit_order=LINE, dtype=complex))


def lopsided(a=A, b=B, omega=OMEGA, eta=ETA):
    return lcu.susceptibility(H, a, b, state=STATE, omega=omega, eta=eta)


def covers(result, value, cap):
    for part in np.real, np.imag:
        miss = abs(part(result.value - value))
        assert np.all(miss <= 4.5 * part(result.stderr) + part(result.bias) + 1e-9)
    assert result.half_width() < cap


def test_the_exact_value_is_the_defining_integral():
    np.testing.assert_allclose(lopsided().exact(), expected(), atol=1e-8)
    assert lopsided(A[1], omega=3).exact() == pytest.approx(expected()[1, 3])


@pytest.mark.parametrize("backend", [None, lcu.ExactBackend()], ids=["circuits", "exact"])
def test_lopsided_lists_and_sums(backend):
    result = lcu.estimate(lopsided(), None, backend, seed=1)
    assert [name for name, _ in result.axes] == ["observable", "omega"]
    covers(result, expected(), 0.04)


@pytest.mark.parametrize(
    ("rule", "cap"),
    [
        (lcu.Auto(total_shots=10**10), 6e-4),
        (lcu.Auto(tolerance=0.02), 0.0201),
        (lcu.Simpson(201, None), 0.01),
        (lcu.Trapezoid(200, 5000), 0.05),
        (lcu.Sobol(512, 1000), 0.06),
        (lcu.Halton(512, None), 0.06),
        (lcu.MonteCarlo(4000, 10), 0.1),
    ],
    ids=repr,
)
def test_every_rule(rule, cap):
    result = lcu.estimate(lopsided(A[1], omega=OMEGA[:4]), rule, seed=1)
    covers(result, expected()[1, :4], cap)


letters = st.dictionaries(st.sampled_from(LINE), st.sampled_from("XYZ"), min_size=1, max_size=3)


@settings(max_examples=8)
@given(st.lists(letters, min_size=4, max_size=7))
def test_any_strings_may_kick_and_be_read(strings):
    a, b, *terms = map(cirq.PauliString, strings)
    h = sum((0.3 + 0.2 * n) * term for n, term in enumerate(terms))
    problem = lcu.susceptibility(h, a, b, state=STATE, omega=OMEGA, eta=3)
    right = by_expm(h, [a], b, STATE.final_state_vector(qubit_order=LINE, dtype=complex), eta=3)[0]
    np.testing.assert_allclose(problem.exact(), right, atol=1e-8)
    covers(lcu.estimate(problem, lcu.Auto(total_shots=10**8), seed=1), right, 0.003)


def test_the_circuits_have_no_ancilla_and_one_sweep_holds_both_kicks():
    planned = lcu.plan(lopsided(A[0], X[1]), seed=1)
    assert planned.cost.qubits == 4
    for batch in planned.batches:
        assert cirq.parameter_names(batch.circuit) == {"dt", "kick"}
        assert {point["kick"] for point in batch.sweep} == {-1, 1}


def test_any_sampler_and_any_state():
    vector = cirq.testing.random_superposition(16, random_state=1)
    problem = lcu.susceptibility(H, Y[0], X[1], state=vector, omega=1, eta=4)
    result = lcu.estimate(problem, lcu.Auto(total_shots=40_000), cirq.Simulator(), seed=1)
    covers(result, by_expm(H, [Y[0]], X[1], vector, 1, 4).item(), 0.04)
    for a, b, state in (A, B, "mixed"), ("2", B, STATE), (A, "2", STATE):
        nothing = lcu.susceptibility(H, a, b, state=state, omega=OMEGA, eta=1)
        assert not np.any(lcu.estimate(nothing, seed=1).value)
        assert not np.any(nothing.exact())


def test_a_kick_wakes_a_bond_that_would_leave_the_state_alone():
    h = lcu.heisenberg(4, periodic=False)
    problem = lcu.susceptibility(h, "Z0", "Z1", state="singlet_pairs", omega=4, eta=2)
    covers(lcu.estimate(problem, seed=1), problem.exact(), 0.01)


def test_sums_stores_and_reweighting(tmp_path):
    total = 2 * lopsided(A[0]) - 1j * lopsided(A[2])
    result = lcu.estimate(total, seed=1, store=tmp_path / "run.db")
    covers(result, 2 * expected()[0] - 1j * expected()[2], 0.06)
    data = lcu.load(tmp_path / "run.db")
    np.testing.assert_array_equal(lcu.integrate(data).value, result.value)
    other = lopsided(A[0], omega=[1.3, 5], eta=2)
    covers(lcu.integrate(data, other), other.exact(), 0.02)
    with pytest.raises(ValueError, match="too short"):
        lcu.integrate(data, lopsided(A[0], eta=0.2))
    assert set(lcu.to_dataframe(data)["test"]) == {"direct"}
    covers(lcu.estimate((1j * lopsided(A[1])).real, seed=1), -expected()[1].imag, 0.03)


def test_it_adds_to_other_problems():
    one = lopsided(A[0], X[1], omega=1)
    for other in (
        lcu.dynamics(H, Z[1], state=STATE, time=0.4),
        lcu.amplitude(H, state=STATE, time=1),
    ):
        covers(lcu.estimate(one + other, seed=1), one.exact() + other.exact(), 0.03)


def test_a_job_file(tmp_path, capsys):
    (job := tmp_path / "job.toml").write_text(
        'seed = 1\n[hamiltonian]\nterms = "Z0"\n[problem]\nkind = "susceptibility"\nstate = "1"\n'
        'a = ["Y0", "X0"]\nb = "X0"\nomega = [0, 2]\neta = 1\n'
    )
    assert not main(["run", str(job)])
    name, omega, real, *_ = capsys.readouterr().out.splitlines()[3].split()
    assert (name, omega) == ("X0", "0")
    assert float(real.lstrip("(")) == pytest.approx(-0.8, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"eta": 0}, "eta must be"), ({"b": [B, B]}, "one operator"), ({"a": []}, "from 1 to")],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        lopsided(**changes)


def test_a_result_says_whose_response_it_is():
    h = lcu.heisenberg(4)
    problem = lcu.susceptibility(h, "Z0", "Z1", state="singlet_pairs", omega=4, eta=2)
    (text,) = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1).rests_on
    assert "of the given state" in text
    assert "energy is -6, with a spread of 3.5" in text
    assert "weight of 0.75 in its lowest level, at -8" in text
    wide = lcu.susceptibility(lcu.heisenberg(40), "Z0", "Z1", state="01" * 20, omega=4, eta=100)
    assert "energy is -40, with a spread of 13" in " ".join(map(" ".join, lcu.plan(wide).rows()))


def test_from_the_hamiltonian_alone():
    h = lcu.heisenberg(6, periodic=False)
    ground = np.linalg.eigh(h.matrix())[1][:, 0]
    right = lcu.susceptibility(h, "Z2", "Z3", state=ground, omega=OMEGA, eta=1).exact()
    result = lcu.estimate(lcu.susceptibility(h, "Z2", "Z3", omega=OMEGA, eta=1), seed=1)
    assert abs(result.value - right).max() < 0.1 * abs(right).max()
    assert "of the starting state" in result.rests_on[0]


def test_particles_choose_the_starting_states_sector():
    def response(**start):
        return lcu.susceptibility("Z0 + 2 Z1", "X0", "X0", omega=2, eta=1, **start)

    assert response(particles=0).exact() == pytest.approx(-response().exact())
    with pytest.raises(ValueError, match="Leave out state or particles"):
        response(state="11", particles=0)


def test_under_willows_noise():
    h, each = lcu.heisenberg(4, periodic=False), ["Z0 - Z1 + Z2 - Z3", "Z0"]
    problem = lcu.susceptibility(h, each, "Z1", state="singlet_pairs", omega=[0, 3, 6], eta=1.5)
    result = lcu.estimate(problem, backend=lcu.DeviceBackend("willow_pink"), seed=1)
    right = problem.exact()
    covers(result, right, 0.3 * abs(right).max())
    assert abs(result.value - right).max() < 0.08 * abs(right).max()
    assert abs(result.value - right).max() < abs(result.raw - right).max()


def test_a_convergence_study_replays_it():
    problem = lopsided(A[0], X[1], omega=1).real
    sizes = {"points": [64, 1024], "shots": [None], "trials": 4}
    table = lcu.convergence_study(problem, lcu.Sobol, **sizes, backend=lcu.ExactBackend(), seed=1)
    few, many = table.groupby("points")["relative_error"].mean()
    assert many < min(few, 0.05)


@pytest.mark.parametrize("rows", ["standing", "running", "sites"])
def test_many_rows_make_a_map(rows):
    momenta, line = np.linspace(0, np.pi, 9), cirq.LineQubit.range(5)
    table = {
        "standing": np.cos(np.outer(momenta, np.arange(5) - 2)).round(6),
        "running": np.exp(1j * np.outer(momenta, np.arange(5))),
        "sites": np.random.default_rng(1).normal(size=(9, 5)),
    }[rows]
    waves = [sum(c * cirq.Z(q) for c, q in zip(row, line, strict=True)) for row in table.tolist()]
    problem = lcu.susceptibility(lcu.heisenberg(5), waves, "Z2", state="01011", omega=OMEGA, eta=3)
    data = lcu.collect(lcu.plan(problem, backend=lcu.ExactBackend(), seed=1))
    result, ax = lcu.integrate(data), matplotlib.figure.Figure().subplots()
    (mesh,) = lcu.plot_spectrum(result, ax, exact=problem.exact()).collections
    np.testing.assert_array_equal(mesh.get_array(), -result.value.imag.T)
    edges = mesh.get_coordinates()[0, :, 0]
    along = np.arange(9) if rows == "sites" else momenta
    np.testing.assert_allclose((edges[1:] + edges[:-1]) / 2, along, atol=2e-3)
    assert ax.get_xlabel() == ("observable" if rows == "sites" else "momentum q")
    assert lcu.plot_integrand(data, matplotlib.figure.Figure().subplots()).get_xlabel() == "time t"
