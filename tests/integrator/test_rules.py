"""One suite that every rule inherits, on `ExactBackend`."""

import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.integrator.response import response
from tests import reference as ref
from tests.reference import E0, RING
from tests.runs import short_tau

EXACT = lcu.ExactBackend()
FIXED = [lcu.MonteCarlo, lcu.Halton, lcu.Sobol, lcu.Trapezoid, lcu.Simpson]
NEEL = {"state": "010101"}


@short_tau
@pytest.mark.filterwarnings("ignore:The grid is below")
@pytest.mark.parametrize("shots", [200, None])
@pytest.mark.parametrize("kind", FIXED)
@pytest.mark.parametrize("name", ["microcanonical", "ground", "greens"])
def test_every_rule_finds_every_application(name, kind, shots):
    problem = ref.small_applications()[name]
    ref.assert_agrees(lcu.estimate(problem, kind(4096, shots), EXACT, seed=1), problem.exact())


@pytest.mark.parametrize("kind", FIXED)
def test_every_rule_works_in_four_dimensions(kind):
    kernel = lcu.FourierInverse.for_gap(1, truncation_error=0.01)
    problem = lcu.linear_system("1.1 + 0.1 X0", "Z0", state="0", gap=1, kernel=kernel)
    result = lcu.estimate(problem, kind(2**18, None), EXACT, seed=1)
    ref.assert_agrees(result, 1 / 1.2)


@pytest.mark.parametrize("rule", [*(kind(81, 7) for kind in FIXED), lcu.Auto(total_shots=567)])
@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
def test_a_seed_reproduces_a_run_and_the_cost_is_k_times_m(rule):
    problem = lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1, normalize=False)
    first, again, other = (lcu.estimate(problem, rule, EXACT, seed=seed) for seed in (5, 5, 6))
    assert first.value == again.value != other.value
    assert 560 <= first.cost.shots <= 567
    assert first.cost.circuits == 81 or isinstance(rule, lcu.Auto)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (ref.case_1, -0.00973185985323609),
        (lambda: ref.case_1(normalize=True), -0.6228390306071098),
        (
            lambda: ref.ring_greens(E0, 0.01, kernel=lcu.FourierInverse(y_max=8, z_max=8)),
            -0.06302291646612 - 0.00004048998991j,
        ),
        (lambda: ref.ring_greens(2.75, 0.2), 0.01411893404726 - 2.45469154635528j),
        (lambda: lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1), -0.23418168797067762),
        (lambda: lcu.thermal(RING, "Z0 Z1", beta=0.5, energy=E0), -0.4670444098252761),
        (lambda: lcu.linear_system(RING + 13, "Z0 Z1", gap=1.78, **NEEL), -0.07293444962877907),
    ],
)
def test_published_values(build, expected):
    problem = build()
    assert problem.exact() == pytest.approx(expected, abs=1e-10)
    for rule in lcu.Sobol(2**18, 500), lcu.Auto(total_shots=10**8):
        result = lcu.estimate(problem, rule, EXACT, seed=1)
        ref.assert_agrees(result, expected, cap=0.3)
        assert abs(result.bias) < 0.1 * abs(result.stderr)


@pytest.mark.parametrize(
    ("rule", "normalize"),
    [
        (lcu.MonteCarlo(512, 20), False),
        (lcu.MonteCarlo(512, 20), True),
        # Scrambles of either sequence get their error bar from the same code.
        (lcu.Halton(512, 100, replicates=16), False),
        (lcu.Sobol(512, 100, replicates=16), True),
        (lcu.Auto(total_shots=1e5), False),
        (lcu.Auto(total_shots=1e5), True),
    ],
    ids=lambda case: str(case).split("(")[0],
)
def test_intervals_cover_95_percent(rule, normalize):
    problem = lcu.ground_state_property(
        lcu.heisenberg(4), "Z0 Z1", state="0101", energy=-8, tau=0.5, normalize=normalize
    )
    exact = problem.exact()
    intervals = (lcu.estimate(problem, rule, EXACT, seed=seed).interval() for seed in range(500))
    # 500 seeds fix the share to 0.01. An error bar that is a fifth too short would cover 0.88.
    assert 0.905 <= np.mean([low <= exact <= high for low, high in intervals]) <= 0.99


def test_complex_errors_are_right_part_by_part():
    problem = lcu.amplitude(RING, time=0.03, **NEEL)
    results = [lcu.estimate(problem, lcu.Sobol(2, 4000), EXACT, seed=seed) for seed in range(300)]
    for part in np.real, np.imag:
        predicted = np.sqrt((1 - part(problem.exact()) ** 2) / 4000)
        assert np.std([part(r.value) for r in results]) == pytest.approx(predicted, rel=0.18)
        assert np.mean([part(r.stderr) for r in results]) == pytest.approx(predicted, rel=0.05)


def test_readings_next_to_one_are_covered():
    problem = lcu.amplitude(lcu.heisenberg(4), state="0101", time=[0.012, 0.02, 0.03]).real
    results = [lcu.estimate(problem, lcu.Sobol(1, 1000), EXACT, seed=seed) for seed in range(400)]
    low, high = np.swapaxes([result.interval() for result in results], 0, 1)
    assert ((low <= problem.exact()) & (problem.exact() <= high)).mean(axis=0).min() > 0.9
    assert (high - low).max() < 0.05


def test_a_single_shot_still_has_an_error_bar():
    problem = lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1, normalize=False)
    results = [lcu.estimate(problem, lcu.Trapezoid(99, 1), EXACT, seed=s) for s in range(200)]
    assert np.std([r.value for r in results]) == pytest.approx(results[0].stderr, rel=0.22)


@short_tau
def test_quasi_random_points_beat_random_ones():
    problem = ref.small_applications()["ground"]
    errors = [lcu.estimate(problem, kind(2**15, None), EXACT, seed=1).stderr for kind in FIXED[:3]]
    assert errors[0] > 3 * max(errors[1:])


def test_a_grid_below_nyquist_warns_and_still_covers():
    problem = lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1, normalize=False)
    with pytest.warns(lcu.AccuracyWarning, match="Nyquist"):
        coarse = lcu.estimate(problem, lcu.Trapezoid(15, None), EXACT)
    assert 0.01 < abs(coarse.value - problem.exact()) <= coarse.budget.integration < 1.2
    fine = lcu.estimate(problem, lcu.Trapezoid(65, None), EXACT)
    assert abs(fine.value - problem.exact()) <= fine.bias < 1e-5
    with pytest.warns(lcu.AccuracyWarning, match="longer cutoffs"):
        short = lcu.estimate(problem, lcu.Trapezoid(65, None, cutoff=2), EXACT)
    assert 1e-4 < abs(short.value - problem.exact()) <= short.budget.truncation < 0.2


def test_the_fourier_form_on_a_pole_warns_and_still_covers():
    problem = ref.ring_greens(2.7389666, 0.01, kernel=lcu.FourierInverse(y_max=8, z_max=8))
    with pytest.warns(lcu.AccuracyWarning, match="near a pole"):
        result = lcu.estimate(problem, lcu.Sobol(1024, 100), EXACT, seed=1)
    low, high = result.interval()
    assert low.imag < problem.exact().imag < -40 < result.value.imag < high.imag < 120


@pytest.mark.parametrize("kind", FIXED)
def test_a_rule_only_lends_its_shots_to_an_amplitude(kind):
    result = lcu.estimate(lcu.amplitude(RING, time=[0, 0.2], **NEEL), kind(1, 500), EXACT, seed=1)
    assert (result.cost.circuits, result.cost.shots, result.value[0].real) == (4, 2000, 1)
    with pytest.raises(ValueError, match="at least"):
        lcu.plan(ref.case_1(), kind(1, 500), EXACT)


def test_the_binned_response_is_the_plain_sum():
    rng = np.random.default_rng(1)
    times, weights = rng.normal(size=5000), rng.normal(size=(2, 5000)) + 1j
    energies = np.linspace(-3, 9, 40)
    expected = weights @ np.exp(-1j * np.outer(times, energies))
    np.testing.assert_allclose(response(times, weights, energies), expected, atol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda: lcu.Sobol(0, 10),
        lambda: lcu.Sobol(2**40, 10),
        lambda: lcu.Halton(16, 0),
        lambda: lcu.MonteCarlo(16, 2.5),
        lambda: lcu.Simpson(16, 1, cutoff=-1),
        lambda: lcu.Auto(total_shots=float("nan")),
        lambda: lcu.Auto(tolerance=0),
    ],
)
def test_bad_rules_are_refused(build):
    with pytest.raises(ValueError, match="must be"):
        build()
