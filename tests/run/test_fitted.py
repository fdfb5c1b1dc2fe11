"""Ground states from H and a state alone, against diagonalisation."""

import json

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.cli.main import main
from lcu_cirq.jobs.status import status
from lcu_cirq.operators.pauli_text import parse_pauli_sum
from tests import reference as ref

# Y terms, a constant and an idle qubit.
LOPSIDED = "0.7 - 1.1 Z0 - 0.8 Z1 - 0.9 Z3 + 0.6 X0 Y1 + 0.5 Y1 Z3 - 0.4 X1 X3 + 0.3 Y0"
OBSERVABLES = ["Z0 Z1", "2 X0 Y1 - 0.5", "Y0", "Z2"]
RING = lcu.heisenberg(4)
EXACT = lcu.ExactBackend()
FEW, MANY = lcu.Auto(total_shots=200_000), lcu.Auto(total_shots=10**7)

pytestmark = pytest.mark.filterwarnings("error::lcu_cirq.AccuracyWarning")


def matrix(operator, size):
    return ref.matrix(parse_pauli_sum(operator) if isinstance(operator, str) else operator, size)


def level(h, state, size):
    energies, vectors = np.linalg.eigh(matrix(h, size))
    amplitudes = vectors.conj().T @ np.linalg.eigh(ref.density(state, size))[1][:, -1]
    energy = energies[abs(amplitudes) > 1e-6][0]
    vector = vectors @ (amplitudes * (abs(energies - energy) < 1e-8))
    return energy, vector / np.linalg.norm(vector)


def assert_holds(result, expected, cap):
    assert np.all(abs(result.value - expected) <= abs(result.interval(0.999)[1] - result.value))
    assert np.max(abs(result.value - expected)) < cap
    assert result.half_width() < 4 * cap


def correlator(**options):
    return lcu.ground_state_property(RING, "Z0 Z1", state="singlet_pairs", **options)


@pytest.mark.parametrize("backend", [EXACT, None], ids=["exact", "circuits"])
def test_a_lopsided_ground_state_and_its_energy(backend):
    problem = lcu.ground_state_property(LOPSIDED, OBSERVABLES, state="0010")
    energy, vector = level(LOPSIDED, "0010", 4)
    expected = [np.vdot(vector, matrix(o, 4) @ vector).real for o in OBSERVABLES]
    assert problem.exact() == pytest.approx(expected)
    result = lcu.estimate(problem, MANY, backend, seed=1)
    assert_holds(result, np.array(expected), 0.04)
    assert_holds(result.energy, energy, 0.03)
    assert 0 < result.resolution < 1
    assert "resolution" in str(result)


@pytest.mark.parametrize("test", ["hadamard", "control_free"])
def test_either_test_finds_the_level_without_diagonalising(test, no_diagonalisation):
    h = "X0 X1 + Y0 Y1 + 0.6 X1 X2 + 0.6 Y1 Y2 + 0.8 Z0 Z1 - 0.5 Z2 + 3 Z0 + 3 Z1 + 3 Z2"
    if test == "control_free":
        h = "0.8 Z0 Z1 - 0.5 Z2 + 0.3 Z1"  # Its terms are the only ones that the test can read.
    problem = lcu.ground_state_property(h, "Z0", state="010")
    with no_diagonalisation():
        result = lcu.estimate(problem, FEW, lcu.SamplerBackend(test=test), seed=2)
    energy, vector = level(h, "010", 3)
    assert_holds(result.energy, energy, 0.08)
    assert_holds(result, np.vdot(vector, matrix("Z0", 3) @ vector).real, 0.06)


def test_intervals_cover_and_the_standard_error_is_the_scatter():
    problem = lcu.ground_state_property(lcu.heisenberg(6), "Z0 Z1", state="010101")
    results = [lcu.estimate(problem, FEW, EXACT, seed=seed) for seed in range(12)]
    for own, exact in (results, -0.62283903), ([r.energy for r in results], -11.21110255):
        errors = np.array([r.value - exact for r in own])
        assert (abs(errors) <= [r.half_width() for r in own]).sum() >= 11
        assert 0.5 < errors.std() / np.mean([r.stderr for r in own]) < 2
        assert np.median([r.half_width() for r in own]) < 0.2 * abs(exact)


def test_close_levels_deepen_the_filter_and_too_little_depth_warns():
    h = lcu.heisenberg(6) + 0.33 * lcu.heisenberg(6, edges=[(k, (k + 2) % 6) for k in range(6)])
    problem = lcu.ground_state_property(h, "Z0 Z1", state="singlet_pairs")
    result = lcu.estimate(problem, backend=EXACT, seed=1)
    assert result.depth > lcu.estimate(correlator(), backend=EXACT, seed=1).depth
    assert_holds(result, problem.exact(), 0.08)
    h = lcu.heisenberg(8) + 0.42 * lcu.heisenberg(8, edges=[(k, (k + 2) % 8) for k in range(8)])
    problem = lcu.ground_state_property(h, "Z0 Z1", state="singlet_pairs")
    with pytest.warns(lcu.AccuracyWarning, match="not converged"):
        assert not lcu.estimate(problem, lcu.Auto(max_points=16), EXACT, seed=1).converged


def test_a_gap_is_stated_if_true_and_named_if_false():
    assert "gap=7" in str(lcu.estimate(correlator(gap=7), FEW, EXACT, seed=1))
    with pytest.warns(lcu.AccuracyWarning, match="gap=14 is false"):
        assert_holds(lcu.estimate(correlator(gap=14), FEW, EXACT, seed=1), -2 / 3, 0.03)


def test_a_tolerance_adds_rounds():
    result = lcu.estimate(correlator(), lcu.Auto(tolerance=0.008), EXACT, seed=1)
    assert result.half_width() <= 0.008
    assert_holds(result, -2 / 3, 0.008)


def test_fitted_problems_add_and_scale():
    other = lcu.ground_state_property(RING, "Z0 Z2 + 1", state="singlet_pairs")
    problem = 2 * correlator() - other / 2 + 1
    assert problem.exact() == pytest.approx(-4 / 3 - 2 / 3 + 1)
    assert_holds(lcu.estimate(problem, backend=EXACT, seed=1), -1, 0.03)
    with pytest.raises(ValueError, match="does not combine"):
        problem + lcu.amplitude(RING, state="singlet_pairs", time=1)


def test_a_store_resumes_to_the_bit_and_exports(store, monkeypatch):
    whole = lcu.estimate(correlator(), FEW, seed=3)
    first = len(lcu.plan(correlator(), FEW, seed=3).batches)
    calls, run = [], lcu.SamplerBackend.run

    def failing(self, batch):
        calls.append(batch.key)
        if len(calls) == first + 5:
            raise KeyboardInterrupt
        return run(self, batch)

    monkeypatch.setattr(lcu.SamplerBackend, "run", failing)
    with pytest.raises(KeyboardInterrupt):
        lcu.estimate(correlator(), FEW, seed=3, store=store)
    assert not status(store).is_finished
    assert lcu.estimate(correlator(), FEW, store=store).value == whole.value
    assert len(calls) == whole.cost.batches + 1
    assert status(store).is_finished
    assert lcu.integrate(lcu.load(store)).energy.value == whole.energy.value
    assert lcu.to_dataframe(store)["shots"].sum() == whole.cost.shots == 200_000


def test_a_job_file_reports_the_energy_and_draws_the_convergence(tmp_path, capsys):
    (job := tmp_path / "job.toml").write_text(
        'seed = 1\n[hamiltonian]\nmodel = "heisenberg"\nsites = 4\n[backend]\nkind = "exact"\n'
        '[problem]\nkind = "ground_state_property"\nobservable = "Z0 Z1"\nstate = "0101"\ngap = 3\n'
    )
    assert main(["run", str(job), "--json", "--plot", str(tmp_path / "fit.png")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["value"] == pytest.approx(-2 / 3, abs=0.04)
    assert printed["energy"]["value"] == pytest.approx(-8, abs=0.15)
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def resolvent(h, size, energy, omega, eta):
    return np.linalg.inv(
        (omega + 1j * eta + energy)[:, None, None] * np.eye(2**size) - matrix(h, size)
    )


@pytest.mark.parametrize("backend", [EXACT, None], ids=["exact", "circuits"])
def test_a_greens_function_starts_from_the_fitted_state(backend):
    h, omega = "0.7 - 1.1 Z0 - 0.8 Z1 + 0.9 X0 Y1 + 0.5 Y0", np.array([-1.0, 2.0, 2.8])
    problem = lcu.greens_function(h, "X0", "Y1", state="00", omega=omega, eta=1.5)
    energy, vector = level(h, "00", 2)
    left, right = (matrix(o, 2) @ vector for o in ("X0", "Y1"))
    expected = left.conj() @ resolvent(h, 2, energy, omega, 1.5) @ right
    assert problem.exact() == pytest.approx(expected)
    result = lcu.estimate(problem, MANY, backend, seed=1)
    assert_holds(result, expected, 0.02)
    assert_holds(result.energy, energy, 0.03)


def test_the_one_particle_spectrum_has_both_parts():
    h, sea, omega = lcu.hubbard(2, u=3), lcu.fermi_sea(2, up=1, down=1), np.linspace(-3, 6, 7)
    energy, vector = level(h, sea, 4)
    lower = matrix("0.5 Z0 X1", 4) + 0.5j * matrix("Z0 Y1", 4)
    added, removed = lower.conj().T @ vector, lower @ vector
    expected = added.conj() @ resolvent(h, 4, energy, omega, 1) @ added
    expected += removed.conj() @ resolvent(h, 4, energy, -omega, 1) @ removed
    expected = -expected.imag / np.pi
    for start in {"state": sea}, {"state": vector, "energy": energy}:
        problem = lcu.one_particle_spectrum(h, 1, omega=omega, eta=1, **start)
        assert problem.exact() == pytest.approx(expected)
        assert_holds(lcu.estimate(problem, backend=EXACT, seed=1), expected, 0.01)


def test_a_structure_factor_from_a_state_that_is_not_invariant():
    options = {"state": "singlet_pairs", "q": [np.pi / 2, np.pi], "omega": [4.0, 8.0], "eta": 1.5}
    problem = lcu.structure_factor(RING, translation_invariant=True, **options)
    expected = lcu.structure_factor(
        RING, **options | {"state": level(RING, "0101", 4)[1]}, energy=-8
    ).exact()
    assert_holds(lcu.estimate(problem, backend=EXACT, seed=1), expected, 0.03)


def test_fifteen_correlators_take_the_circuits_of_few():
    pairs = [f"Z{i} Z{j}" for i in range(6) for j in range(i)]
    one, every = (
        lcu.plan(
            lcu.ground_state_property(lcu.heisenberg(6), o, state="singlet_pairs")
        ).cost.circuits
        for o in (pairs[0], pairs)
    )
    assert every <= 2.5 * one


def test_an_eigenstate_needs_no_filter():
    result = lcu.estimate(lcu.ground_state_property(RING, "Z0 Z1", state="0000"), MANY, seed=1)
    assert (result.value, result.energy.value) == pytest.approx((1, 4), abs=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lcu.plan(correlator(), lcu.Sobol(64, 10)), "Sobol cannot serve"),
        (lambda: lcu.plan(correlator(), lcu.Auto(total_shots=100)), "total_shots=100 is too few"),
        (
            lambda: lcu.plan(correlator(), backend=lcu.SamplerBackend(trotter=lcu.Trotter(1))),
            "order 2",
        ),
        (lambda: correlator(tau=1), "both energy and tau"),
        (lambda: correlator(energy=-8, tau=1, gap=1), "no gap"),
        (lambda: correlator(normalize=False), "normalize"),
        (lambda: lcu.ground_state_property(2 * cirq.PauliString(), "Z0", state="1"), "constant 2"),
        (lambda: correlator(gap=-1), "gap"),
        (lambda: lcu.ground_state_property(RING, "Z0", state="mixed"), "pure state"),
        (
            lambda: lcu.spectral_function(RING, "Z0", state="0101", omega=1, eta=1, tau=1),
            "needs an energy",
        ),
    ],
)
def test_what_a_fit_cannot_do_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_the_interval_holds_what_the_step_mixes_in_from_a_close_level():
    second = lcu.heisenberg(8, edges=[(site, site + 2) for site in range(6)])
    h, state = lcu.heisenberg(8) + 0.44 * second, lcu.singlet_pairs(8)
    vector = level(h, state, 8)[1]
    result = lcu.estimate(lcu.ground_state_property(h, "Z1 Z2", state=state), seed=2)
    error = abs(result.value - np.vdot(vector, matrix("Z1 Z2", 8) @ vector).real)
    assert 3 * result.stderr < error < result.half_width() < 0.1


def test_a_fitted_energy_is_no_sure_floor_for_a_thermal_state():
    energy = lcu.estimate(correlator(), FEW, EXACT, seed=1).energy
    with pytest.warns(lcu.AccuracyWarning, match="another symmetry sector"):
        lcu.thermal(RING, "Z0 Z1", beta=0.3, energy=energy)
