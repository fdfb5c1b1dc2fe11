import operator

import numpy as np
import pytest

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import E0, RING
from tests.runs import short_tau

EXACT = lcu.ExactBackend()


def test_the_stages_equal_the_single_call():
    problem, rule = ref.small_applications()["greens"], lcu.Halton(256, 100)
    staged = lcu.integrate(lcu.collect(lcu.plan(problem, rule, seed=3)))
    single = lcu.estimate(problem, rule, seed=3)
    assert (staged.value, staged.stderr, staged.cost) == (single.value, single.stderr, single.cost)
    assert all(
        type(number) is complex for number in (single.value, single.stderr, *single.interval())
    )
    real = lcu.estimate(problem.real, rule, seed=3)
    assert all(type(number) is float for number in (real.value, real.stderr, *real.interval()))
    assert 2 * real.cost.circuits == single.cost.circuits


@short_tau
def test_a_plan_without_a_seed_records_the_one_it_drew():
    problem = ref.small_applications()["ground"]
    planned = lcu.plan(problem)
    assert (
        lcu.integrate(lcu.collect(planned)).value == lcu.estimate(problem, seed=planned.seed).value
    )


def test_a_constant_in_the_observable_costs_nothing():
    plain, shifted = (
        lcu.estimate(lcu.microcanonical(RING, o, energy=-4, tau=1), None, EXACT, seed=1)
        for o in ("Z0 Z1", "Z0 Z1 + 100")
    )
    assert (shifted.value, shifted.stderr) == pytest.approx((plain.value + 100, plain.stderr))


def test_a_vanishing_denominator_is_said():
    problem = lcu.ground_state_property(RING, "Z0 Z1", state="000000", energy=E0, tau=1)
    with pytest.warns(lcu.AccuracyWarning, match="cannot be told from zero"):
        result = lcu.estimate(problem, seed=1)
    assert result.interval() == (-np.inf, np.inf)
    assert "cannot be told from zero" in str(result)


def test_301_frequencies_from_one_set_of_circuits():
    rule, problem = lcu.Auto(total_shots=1e7), ref.ring_greens(np.linspace(0, 12, 301), 0.3)
    result, exact = lcu.estimate(problem, rule, seed=1), problem.exact()
    assert abs(result.value - exact).max() < 0.02 * abs(exact).max()
    assert result.cost.circuits <= 2 * lcu.plan(ref.ring_greens(2.75, 0.3), rule).cost.circuits
    ref.assert_agrees(result, exact)


def test_temperatures_through_circuits():
    problem = lcu.thermal(RING, "Z0 Z1", beta=[0.1, 0.3, 0.5], energy=E0)
    result = lcu.estimate(problem, lcu.Auto(total_shots=1e9), seed=1)
    assert result.value[2] == pytest.approx(-0.4670444098252761, abs=0.01)
    ref.assert_agrees(result, problem.exact())
    partition = lcu.partition_function(RING, beta=[0.1, 0.5], energy=E0)
    ref.assert_agrees(lcu.estimate(partition, lcu.Auto(total_shots=1e7), seed=1), partition.exact())


@pytest.mark.parametrize("rule", [lcu.Auto(), lcu.Sobol(2**16, 25)], ids=["auto", "sobol"])
def test_a_thermal_curve_from_infinite_temperature(rule):
    problem = lcu.thermal(ref.LOPSIDED, "Z0", beta=np.linspace(0, 1.5, 4), energy=-2.2)
    planned = lcu.plan(problem, rule, EXACT, seed=1)
    result = lcu.integrate(lcu.collect(planned))
    ref.assert_agrees(result, problem.exact())
    assert planned.expected_stderr < 3 * result.stderr.max()


def test_a_tiny_entry_of_an_array_is_right_too():
    problem = lcu.partition_function(lcu.heisenberg(4), beta=[0.1, 5], energy=-8)
    for rule in lcu.Auto(), lcu.Sobol(2**15, 1000):
        result = lcu.estimate(problem, rule, EXACT, seed=1)
        assert np.all(abs(result.value - problem.exact()) < 6 * result.stderr)
        assert result.stderr[0] < 0.05 * result.value[0]
        assert result.stderr[1] < 0.2 * problem.exact()[1]


def test_a_thermal_problem_distrusts_an_energy_from_one_sector():
    h = lcu.heisenberg(4, field=3)
    sector = {"state": "0101", "particles": 2}
    energy = lcu.ground_state_energy(h, **sector, precision=0.2, backend=EXACT, seed=1)
    with pytest.warns(lcu.AccuracyWarning, match="symmetry sector"):
        lcu.thermal(h, "Z0 Z1", beta=0.5, energy=energy)


def test_a_plan_says_what_a_large_beta_costs():
    problem = lcu.thermal(RING, "Z0 Z1", beta=0.5, energy=E0)
    forecast = lcu.plan(problem, backend=EXACT).expected_stderr
    assert 0.4 < forecast / lcu.estimate(problem, None, EXACT, seed=1).stderr < 2.5
    with pytest.warns(lcu.AccuracyWarning, match="would take some .* shots"):
        lcu.plan(lcu.thermal(RING, "Z0 Z1", beta=3, energy=-13))


def test_a_filtered_structure_factor_through_circuits():
    problem = lcu.structure_factor(
        lcu.heisenberg(4),
        state="0101",
        energy=-8,
        tau=0.5,
        q=[np.pi / 2, np.pi],
        omega=np.linspace(0, 10, 11),
        eta=1.0,
        translation_invariant=True,
    )
    result = lcu.estimate(problem, lcu.Auto(total_shots=1e7), seed=1)
    assert result.value.shape == (2, 11)
    ref.assert_agrees(result, problem.exact())


def test_an_uncertain_energy_widens_the_interval():
    def greens(energy):
        state = ref.ring_ground_state()
        return lcu.spectral_function(RING, "X0", state=state, energy=energy, omega=2.5, eta=0.5)

    guess = lcu.Estimate(E0 + 0.03, stderr=0.02)
    result = lcu.estimate(greens(guess), lcu.Auto(total_shots=1e8), EXACT, seed=1)
    low, high = result.interval()
    assert low < greens(E0).exact() < high
    assert 20 * result.stderr < abs(result.value - greens(E0).exact()) < result.budget.energy
    assert high - low < 0.04


def line(energy, omega, eta):
    """One Lorentzian, at ω = 2 if `energy` is the true −1."""
    return lcu.spectral_function("Z0", "X0", state="1", energy=energy, omega=omega, eta=eta)


def test_a_peak_within_the_energys_interval_is_in_the_budget():
    problem = line(lcu.Estimate(-0.8, stderr=0.25), omega=2, eta=0.1)
    result = lcu.estimate(problem, lcu.Auto(total_shots=1e9), EXACT, seed=1)
    assert result.value == pytest.approx(2 / np.pi, abs=0.01)
    assert result.budget.energy == pytest.approx((10 - 2) / np.pi, rel=0.01)


def test_the_errors_of_two_estimated_energies_are_not_taken_to_cancel():
    high, low = (lcu.Estimate(energy, stderr=0.02) for energy in (-0.97, -1.03))
    for combine in operator.sub, operator.truediv:
        with pytest.raises(ValueError, match="different estimates"):
            combine(line(high, 2.3, 0.5), line(low, 2.3, 0.5))
        assert combine(line(high, 2.3, 0.5), line(high, 2.1, 0.5)).energy_error


@short_tau
def test_a_forgotten_stage_is_named():
    with pytest.raises(ValueError, match=r"lcu\.collect"):
        lcu.integrate(lcu.plan(ref.small_applications()["ground"]))


def test_a_large_bias_is_in_the_headline():
    result = lcu.Estimate(0.5, 0.001, bias=0.2)
    assert "up to 0.2 systematic" in str(result).splitlines()[0]
    assert f"{result:.2f}" == "0.50"


def test_tables_are_escaped():
    shown = lcu.Estimate(0.5, 0.01, notes=("<script>",))._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "0.500 ± 0.010" in shown
