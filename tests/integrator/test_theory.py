"""Each prediction against the scatter of real runs, on a problem with |G| ≠ 1."""

import itertools
import math
from functools import partial

import cirq
import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import qmc

import lcu_cirq as lcu
from lcu_cirq.integrator import theory

A, B = cirq.LineQubit.range(2)
H = 0.7 * cirq.X(A) * cirq.Y(B) - 0.4 * cirq.Z(A) + 0.3 * cirq.X(B) + 0.2
ENERGY, TAU, SCALE, CUTOFF = -0.7, 0.6, 3.0, 6.0
LEVELS, VECTORS = np.linalg.eigh(H.matrix())
FILTER = partial(lcu.ground_state_property, H, state="01", energy=ENERGY, normalize=False)
PROBLEM = FILTER(SCALE * cirq.Z(A), tau=TAU)
study = partial(lcu.convergence_study, backend=lcu.ExactBackend(), seed=2)


def signal(first, second):
    """Re ⟨01| e^{−i(H − E)t₁} 3 Z₀ e^{−i(H − E)t₂} |01⟩."""
    observable = VECTORS.conj().T @ np.diag([1, 1, -1, -1]) @ VECTORS
    left, right = (np.exp(-1j * t[..., None] * (LEVELS - ENERGY)) for t in (first, second))
    return SCALE * ((left * VECTORS[1]) @ observable * right * VECTORS[1].conj()).sum(axis=-1).real


def mesh(side, cutoff=CUTOFF):
    """The density and the signal on an even mesh."""
    first, second = np.meshgrid(*[np.linspace(-cutoff, cutoff, side)] * 2, indexing="ij")
    density = np.exp(-(first**2 + second**2) / (4 * TAU**2)) / (4 * math.pi * TAU**2)
    return density, signal(first, second)


@pytest.fixture(scope="module")
def constants():
    times = np.random.default_rng(0).normal(scale=math.sqrt(2) * TAU, size=(2, 100_000))
    return theory.monte_carlo_constants(signal(*times), SCALE)


def test_constants_add_up_to_the_variance_of_one_shot(constants):
    assert sum(constants) == pytest.approx(SCALE**2 - PROBLEM.exact() ** 2, rel=0.01)


def test_monte_carlo_variance(constants):
    table = study(PROBLEM, lcu.MonteCarlo, points=[8, 64], shots=[1, 8, None], trials=500)
    measured = (table.error**2).groupby([table.points, table.shots]).mean().unstack()
    predicted = theory.monte_carlo_variance(constants, [[8], [64]], [1, 8, math.inf])
    np.testing.assert_allclose(measured, predicted, rtol=3.5 * math.sqrt(2 / 500))


def test_qmc_variance_is_the_shot_noise_alone(constants):
    halton = partial(lcu.Halton, replicates=1)
    table = study(PROBLEM, halton, points=256, shots=[None, 50], trials=300)
    exact, noisy = table.value.to_numpy().reshape(2, -1)
    predicted = theory.qmc_variance(constants, 256, 50)
    assert np.var(noisy - exact) == pytest.approx(predicted, rel=3.5 * math.sqrt(2 / 300))
    assert np.var(exact) < theory.monte_carlo_variance(constants, 256, None) / 5


def test_trapezoid_variances():
    side, shots, trials = 41, 5, 4000
    grid = partial(lcu.Trapezoid, cutoff=CUTOFF)
    measured = study(PROBLEM, grid, points=side**2, shots=shots, trials=trials).value.var()
    density, values = mesh(side)
    exact = theory.grid_variance(density * (2 * CUTOFF / (side - 1)) ** 2, values, shots, SCALE)
    assert measured == pytest.approx(exact, rel=3.5 * math.sqrt(2 / trials))

    arguments = *mesh(101), [2 * CUTOFF] * 2, side**2, shots, SCALE
    limit = theory.trapezoid_variance(*arguments)
    assert limit == pytest.approx(exact * (1 - 1 / side) ** 2, rel=1e-3)


def test_shots_by_weight_reach_the_floor():
    density, values = (array.ravel() for array in mesh(21))
    weights, total, trials = density * (2 * CUTOFF / 20) ** 2, 10**6, 4000
    spread = weights * np.sqrt(np.maximum(SCALE**2 - values**2, 0))
    shots = np.ceil(total * spread / spread.sum() + 1e-9).astype(int)
    chances = np.clip((1 + values / SCALE) / 2, 0, 1)
    hits = np.random.default_rng(0).binomial(shots, chances, (trials, len(shots)))
    measured = (SCALE * (2 * hits / shots - 1) @ weights).var()
    floor = theory.shot_noise_floor(weights, values, total, SCALE)
    assert measured == pytest.approx(floor, rel=3.5 * math.sqrt(2 / trials))
    assert theory.grid_variance(weights, values, shots, SCALE) == pytest.approx(floor, rel=1e-3)
    assert theory.grid_variance(weights, values, total / len(shots), SCALE) > 5 * floor


def test_trapezoid_bias_bound_holds_and_has_the_right_order():
    # A box that cuts the Gaussian short, so that the error is second order and not exponential.
    cutoff, sides = 1.5, np.array([5, 9, 17, 33])
    density, values = mesh(201, cutoff)
    grid = partial(lcu.Trapezoid, cutoff=cutoff)
    converged = study(PROBLEM, grid, points=401**2, shots=None, trials=1).value[0]
    table = study(PROBLEM, grid, points=sides**2, shots=None, trials=1, reference=converged)
    ratios = theory.trapezoid_bias_bound(density * values, [2 * cutoff] * 2, sides**2) / table.error
    assert ratios.min() > 1
    assert ratios.max() < 1.6 * ratios.min()


def test_trapezoid_bias_bound_of_a_quadratic():
    x, y = np.meshgrid(np.linspace(0, 2, 9), np.linspace(-1, 2, 5), indexing="ij")
    expected = 6 / 3 * (2 * 2 * 2 + 2 * (2 * 3 * 5)) / 100
    assert theory.trapezoid_bias_bound(x**2 - 5 * x * y, [2, 3], 100) == pytest.approx(expected)


def test_a_grid_converges_just_past_the_nyquist_rate():
    sharp = lcu.ground_state_property(
        H, "Z0", state="01", energy=LEVELS[0], tau=20, normalize=False
    )
    points = theory.nyquist_points([500, 500], np.ptp(LEVELS))
    grid = partial(lcu.Trapezoid, cutoff=250)
    table = study(sharp, grid, points=[points, int(1.3 * points)], shots=None, trials=1)
    assert table.relative_error[0] > 0.01
    assert table.relative_error[1] < 1e-10
    with pytest.warns(lcu.AccuracyWarning, match="Nyquist"):
        lcu.plan(sharp, grid(points // 2, None), lcu.ExactBackend())


@hypothesis.given(
    arrays(
        float,
        st.tuples(st.integers(1, 6), st.integers(1, 3)),
        elements=st.integers(0, 10).map(lambda n: n / 10),
    )
)
def test_star_discrepancy_is_the_worst_box(points):
    corners = itertools.product(*(np.r_[column, 1] for column in points.T))
    worst = max(
        max(
            (points <= x).all(axis=1).mean() - np.prod(x),
            np.prod(x) - (points < x).all(axis=1).mean(),
        )
        for x in corners
    )
    assert theory.star_discrepancy(points) == pytest.approx((worst, worst))


def test_star_discrepancy_of_many_points_is_bracketed():
    # On the diagonal, a box holds the share min(x, y): the worst is ½ − ¼, and half a point.
    line = (np.arange(3001) + 0.5) / 3001
    assert theory.star_discrepancy(line[:, None]) == pytest.approx((1 / 6002, 1 / 6002))
    low, high = theory.star_discrepancy(np.column_stack([line, line]))
    assert low <= 0.25 + 1 / 6002 <= high < low + 0.001


def test_koksma_hlawka_bounds_the_error_and_halton_beats_random():
    sets = qmc.Halton(2, rng=1).random(1000), np.random.default_rng(1).random((1000, 2))
    discrepancies = [theory.star_discrepancy(points)[1] for points in sets]
    for points, discrepancy in zip(sets, discrepancies, strict=True):
        # x·y has the Hardy–Krause variation 3.
        assert abs(points.prod(axis=1).mean() - 0.25) <= 3 * discrepancy
    assert discrepancies[0] < discrepancies[1] / 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(theory.monte_carlo_constants, [0.5, 2.0]), "Give scale"),
        (partial(theory.monte_carlo_constants, [0.5j]), "finite real"),
        (partial(theory.monte_carlo_constants, []), "finite real"),
        (
            partial(theory.qmc_variance, theory.Constants(1, 1), 0, 1),
            "points must be .* at least 1",
        ),
        (partial(theory.trapezoid_bias_bound, np.ones((5, 5)), [1], 9), "for each positive width"),
        (partial(theory.star_discrepancy, [[0.5, 1.5]]), "unit cube"),
        (partial(theory.star_discrepancy, [0.5, 0.1]), r"shape \(K, d\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
