"""Ground states from H and a state alone, against diagonalisation."""

import functools
import json
import warnings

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
    problem = lcu.ground_state_property(h, "Z0", state="010", particles=1)
    with no_diagonalisation():
        result = lcu.estimate(problem, FEW, lcu.SamplerBackend(test=test), seed=2)
    energy, vector = level(h, "010", 3)
    assert_holds(result.energy, energy, 0.08)
    assert_holds(result, np.vdot(vector, matrix("Z0", 3) @ vector).real, 0.06)


def test_intervals_cover_and_the_standard_error_is_the_scatter():
    problem = lcu.ground_state_property(lcu.heisenberg(6), "Z0 Z1", state="010101")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lcu.AccuracyWarning)  # One run in 1,000 warns by chance.
        results = [lcu.estimate(problem, None, EXACT, seed=seed) for seed in range(12)]
    for own, exact in (results, -0.62283903), ([r.energy for r in results], -11.21110255):
        errors = np.array([r.value - exact for r in own])
        assert (abs(errors) <= [r.half_width() for r in own]).sum() >= 8
        assert 0.3 < errors.std() / np.median([r.stderr for r in own]) < 2
        assert np.median([r.half_width() for r in own]) < 0.025


def test_the_interval_falls_as_the_root_of_the_shots():
    problem = lcu.ground_state_property(lcu.heisenberg(6), "Z0 Z1", state="singlet_pairs")
    few, many = (lcu.estimate(problem, lcu.Auto(total_shots=10**n), seed=1) for n in (6, 10))
    assert_holds(few, -0.62283903, 0.012)
    assert_holds(many, -0.62283903, 0.00012)
    assert_holds(many.energy, -11.21110255, 0.0002)
    assert many.depth <= 2 * few.depth


def frustrated(sites, second):
    return lcu.heisenberg(sites) + second * lcu.heisenberg(
        sites, edges=[(k, (k + 2) % sites) for k in range(sites)]
    )


def test_close_levels_deepen_the_filter():
    problem = lcu.ground_state_property(frustrated(6, 0.33), "Z0 Z1", state="singlet_pairs")
    result = lcu.estimate(problem, backend=EXACT, seed=1)
    assert result.depth > 2 * lcu.estimate(correlator(), backend=EXACT, seed=1).depth
    assert_holds(result, problem.exact(), 0.015)


@pytest.mark.parametrize(
    ("options", "rule", "advice"),
    [
        ({"max_time": 2.0}, lcu.Auto(), "Raise max_time"),
        ({}, lcu.Auto(max_points=16), "Raise max_points"),
    ],
)
def test_a_filter_that_is_cut_short_says_so_and_its_advice_helps(options, rule, advice):
    ask = functools.partial(
        lcu.ground_state_property, frustrated(6, 0.33), "Z0 Z1", state="singlet_pairs"
    )
    data = lcu.collect(lcu.plan(ask(**options), rule, EXACT, seed=1))
    with pytest.warns(lcu.AccuracyWarning, match=f"not converged.*{advice}"):
        short = lcu.integrate(data)
    assert not short.converged
    assert abs(short.value - ask().exact()) < short.half_width()
    longest = max(abs(nodes.times).sum(axis=1).max() for r in data.rounds for nodes in r.nodes)
    assert longest <= options.get("max_time", np.inf) + 1e-9
    assert lcu.estimate(ask(max_time=20), backend=EXACT, seed=1).converged


def test_a_series_too_short_to_part_any_levels_claims_nothing():
    with pytest.warns(lcu.AccuracyWarning, match="more than a coupling.*Raise max_time"):
        result = lcu.estimate(correlator(max_time=0.04), FEW, EXACT, seed=1)
    assert result.half_width() >= 2
    assert result.energy.interval()[0] < -8


def test_a_value_too_noisy_to_quote_has_not_converged():
    problem = lcu.ground_state_property("2 + Z0 + 0.8 X0", "X0", state="0")  # An overlap of 0.11.
    with pytest.warns(lcu.AccuracyWarning, match="not converged"):
        assert not lcu.estimate(problem, lcu.Halton(2048, 4), EXACT, seed=1).converged
    result = lcu.estimate(problem, MANY, EXACT, seed=1)
    assert result.converged
    assert_holds(result, -0.8 / np.hypot(1, 0.8), 0.02)


# Its levels lie at 0, 1.6, 5 and 6.6, and the state has a weight of only 0.0009 on the second.
FAINT = "-0.8 Z0 - 2.5 Z1 - 6 Z2", np.kron([0.8, 0.6, 0.03, 0], [1, 0]) / np.sqrt(1.0009)


def test_a_faint_level_in_the_gap_gets_a_deeper_filter():
    problem = lcu.ground_state_property(FAINT[0], ["X0", "X1"], state=FAINT[1])
    data = lcu.collect(lcu.plan(problem, None, EXACT, seed=1))
    first, *_, last = (r.design for r in data.rounds if r.design.role == "final")
    assert first.edge - first.energy > 4
    assert last.edge - last.energy < 2.5
    assert_holds(lcu.integrate(data), np.zeros(2), 0.012)


def test_where_no_deeper_filter_can_follow_a_faint_level_is_in_the_interval():
    problem = lcu.ground_state_property(FAINT[0], "X0", state=FAINT[1])
    with pytest.warns(lcu.AccuracyWarning, match="faint level inside the gap"):
        result = lcu.estimate(problem, lcu.Trapezoid(20, 100_000), EXACT, seed=1)
    assert 5 * result.stderr < abs(result.value) < 1.3 * result.half_width() < 0.13


@pytest.mark.parametrize(("state", "observable"), [("001", "Z0"), ("100", "Z1")])
@pytest.mark.parametrize("step", [None, 0.05], ids=["any step", "a step that splits it"])
def test_a_degenerate_level_is_not_split(state, observable, step):
    problem = lcu.ground_state_property(lcu.heisenberg(3), observable, state=state)
    backend = lcu.SamplerBackend(trotter=step and lcu.Trotter(2, step=step))
    assert_holds(lcu.estimate(problem, lcu.Auto(total_shots=10**10), backend, seed=1), 2 / 3, 0.02)


@pytest.mark.parametrize(
    "rule",
    [lcu.Halton(1024, 500), lcu.Sobol(1024, None), lcu.MonteCarlo(2000, 200), lcu.Simpson(3, 2000)],
    ids=repr,
)
def test_every_rule_integrates_the_filter(rule):
    problem = lcu.ground_state_property(lcu.heisenberg(6), ["Z0 Z1", "X0 X2"], state="010101")
    vector = level(lcu.heisenberg(6), "010101", 6)[1]
    expected = [np.vdot(vector, matrix(o, 6) @ vector).real for o in ("Z0 Z1", "X0 X2")]
    assert_holds(lcu.estimate(problem, rule, EXACT, seed=1), np.array(expected), 0.1)


def test_halton_points_run_through_circuits_and_are_topped_up(store):
    first = lcu.estimate(correlator(), lcu.Halton(256, 200), seed=1, store=store)
    more = lcu.estimate(correlator(), lcu.Halton(1024, 200), store=store)
    assert [r.rule.points for r in lcu.load(store).rounds[-2:]] == [256, 768]
    assert more.stderr < first.stderr
    assert_holds(more, -2 / 3, 0.015)


def test_the_trotter_bias_is_measured():
    problem = lcu.ground_state_property(lcu.heisenberg(6), "Z0 Z1", state="singlet_pairs")
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=0.15))
    result = lcu.estimate(problem, lcu.Auto(total_shots=10**8), backend, seed=1)
    error = abs(result.value + 0.62283903)
    assert 10 * result.stderr < error < result.budget.trotter < 3 * error
    assert_holds(result.energy, -11.21110255, 0.02)


@pytest.mark.parametrize("backend", [EXACT, None], ids=["exact", "circuits"])
def test_an_excited_level(backend):
    h = "0.7 - 1.1 Z0 - 0.4 Z1 + 0.9 X0 Y1 + 0.5 Y0 + 0.6 X1"
    energies, vectors = np.linalg.eigh(matrix(h, 2))
    expected = np.vdot(vectors[:, 1], matrix("Z1", 2) @ vectors[:, 1]).real
    problem = lcu.ground_state_property(h, "Z1", state="01", level=1)
    assert problem.exact() == pytest.approx(expected)
    result = lcu.estimate(problem, MANY, backend, seed=1)
    assert_holds(result, expected, 0.01)
    assert_holds(result.energy, energies[1], 0.01)


def test_a_level_that_the_state_lacks_is_not_passed_off_as_found():
    problem = lcu.ground_state_property("Z0 + 0.5 Z1", "Z1", state="11", level=1)
    with pytest.warns(lcu.AccuracyWarning, match="level=1 was not found"):
        result = lcu.estimate(problem, FEW, EXACT, seed=1)
    assert not result.converged
    assert result.half_width() >= 2


def test_symmetrize_keeps_the_value_and_narrows_a_short_filter():
    ask = functools.partial(
        lcu.ground_state_property, lcu.heisenberg(8), "Z0 Z1", state="singlet_pairs", max_time=1.6
    )
    assert ask(symmetrize=True).exact() == pytest.approx(ask().exact())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lcu.AccuracyWarning)
        plain = lcu.estimate(ask(), MANY, EXACT, seed=1)
    result = lcu.estimate(ask(symmetrize=True), MANY, EXACT, seed=1)
    assert_holds(result, ask().exact(), 0.02)
    assert result.half_width() < plain.half_width() / 2


def test_the_counts_answer_for_other_frequencies_and_sums():
    ask = functools.partial(lcu.spectral_function, RING, "Z0", state="singlet_pairs", eta=1.5)
    data = lcu.collect(lcu.plan(ask(omega=[2.0, 4, 6]), None, EXACT, seed=1))
    between = ask(omega=[3.0, 5])
    assert_holds(lcu.integrate(data, between), between.exact(), 0.004)

    both = lcu.ground_state_property(RING, ["Z0 Z1", "Z0 Z2"], state="singlet_pairs")
    data = lcu.collect(lcu.plan(both, None, EXACT, seed=1))
    mixed = lcu.ground_state_property(RING, "Z0 Z1 - 2 Z0 Z2 + 1", state="singlet_pairs")
    assert_holds(lcu.integrate(data, mixed), -1 / 3, 0.02)
    with pytest.raises(ValueError, match="same level"):
        lcu.integrate(data, correlator(level=1))
    with pytest.raises(ValueError, match="not measured"):
        lcu.integrate(data, lcu.ground_state_property(RING, "X0 X1", state="singlet_pairs"))


def test_a_much_larger_budget_gets_a_sharper_filter_and_a_smaller_one_more_counts(store):
    def surveys_after(shots):
        result = lcu.estimate(correlator(), lcu.Auto(total_shots=shots), EXACT, seed=1, store=store)
        assert 0.99 * shots < result.cost.shots <= shots
        assert_holds(result, -2 / 3, 10 * shots**-0.5)
        return sum(planned.design.role == "survey" for planned in lcu.load(store).rounds)

    assert [surveys_after(shots) for shots in (200_000, 400_000, 10**8)] == [1, 1, 2]


def test_under_a_devices_noise():
    h = "0.7 - 1.1 Z0 - 0.8 Z1 + 1.5 X0 Y1"
    energy, vector = level(h, "00", 2)
    problem = lcu.ground_state_property(h, "Z0", state="00", max_time=3)
    result = lcu.estimate(problem, lcu.Auto(), lcu.DeviceBackend("willow_pink"), seed=1)
    assert_holds(result, np.vdot(vector, matrix("Z0", 2) @ vector).real, 0.03)  # It starts at 1.
    assert_holds(result.energy, energy, 0.05)
    assert result.budget.device > 0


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
    ask = functools.partial(lcu.ground_state_property, lcu.heisenberg(6), state="singlet_pairs")
    one, every = (lcu.estimate(ask(o), FEW, seed=1).cost.circuits for o in (pairs[0], pairs))
    assert every <= 2.5 * one


def test_a_state_so_good_that_no_other_level_shows_is_still_filtered():
    state = np.array([1, 0, 0.05, 0]) / np.hypot(1, 0.05)  # Unfiltered, ⟨X₀⟩ would be 0.1.
    problem = lcu.ground_state_property("-Z0 - 1.5 Z1", "X0", state=state)
    assert_holds(lcu.estimate(problem, FEW, EXACT, seed=1), 0, 0.015)


def test_an_eigenstate_needs_no_filter():
    problem = lcu.ground_state_property(RING, "Z0 Z1", state="0000", particles=0)
    result = lcu.estimate(problem, MANY, seed=1)
    assert (result.value, result.energy.value) == pytest.approx((1, 4), abs=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: correlator(level=-1), "level"),
        (lambda: correlator(max_time=0), "max_time"),
        (lambda: correlator(energy=-8, tau=1, level=1), "for the fitted filter"),
        (lambda: correlator() + correlator(level=1), "levels 0 and 1"),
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


def test_the_hubbard_rings_double_occupancy():
    double = "0.25 - 0.25 Z0 - 0.25 Z4 + 0.25 Z0 Z4"
    problem = lcu.ground_state_property(lcu.hubbard(4, u=4), double, state="10100101")
    result = lcu.estimate(problem, MANY, EXACT, seed=1)
    assert_holds(result, 0.07183, 0.005)


def test_a_fitted_energy_is_no_sure_floor_for_a_thermal_state():
    energy = lcu.estimate(correlator(), FEW, EXACT, seed=1).energy
    with pytest.warns(lcu.AccuracyWarning, match="another symmetry sector"):
        lcu.thermal(RING, "Z0 Z1", beta=0.3, energy=energy)
