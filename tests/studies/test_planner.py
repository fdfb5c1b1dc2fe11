import math
from functools import partial

import hypothesis
import pytest
from hypothesis import strategies as st

import lcu_cirq as lcu

H = lcu.heisenberg(4)
EXACT = lcu.ExactBackend()
WINDOW = lcu.microcanonical(H, "Z0 Z1", energy=-4, tau=0.3, normalize=False)
PRICES = {"circuit_cost": 100, "shot_cost": 1, "budget": 2**11 * 102}


def test_monte_carlo_optimum_is_the_closed_form():
    # M = √(C_ht · circuit cost / (C_ni · shot cost)), whatever the budget.
    choice = lcu.recommend(lcu.ErrorModel(0.9, 0.004), circuit_cost=2, shot_cost=0.005, budget=1e4)
    assert choice.shots == pytest.approx(300, rel=0.05)
    least = (math.sqrt(0.9 * 0.005) + math.sqrt(0.004 * 2)) / math.sqrt(1e4)
    assert choice.expected_error == pytest.approx(least, rel=1e-3)
    assert f"{choice.points:,}" in str(choice)


def test_free_circuits_get_one_shot_each():
    choice = lcu.recommend(lcu.ErrorModel(1, 0.1), circuit_cost=0, shot_cost=0.1, budget=30)
    assert (choice.points, choice.shots) == (300, 1)


@hypothesis.given(
    st.floats(1e-3, 1e3),
    st.floats(0.5, 4),
    st.integers(1, 3),
    st.integers(0, 9),
    st.integers(60, 900),
)
def test_no_affordable_split_is_better(integration, order, circuits, circuit_cost, budget):
    model = lcu.ErrorModel(1, integration, order, circuits)
    choice = lcu.recommend(model, circuit_cost=circuit_cost, shot_cost=1, budget=budget)
    assert choice.cost == choice.points * circuits * (circuit_cost + choice.shots) <= budget
    splits = ((k, budget // (k * circuits) - circuit_cost) for k in range(2, budget + 1))
    assert choice.expected_error == pytest.approx(
        min(model.error(k, m) for k, m in splits if m > 0)
    )


@pytest.mark.parametrize("rule", [lcu.MonteCarlo, partial(lcu.Sobol, replicates=8)])
def test_a_pilot_finds_the_measured_optimum(rule):
    choice = lcu.recommend(WINDOW, rule(256, 200), **PRICES, backend=EXACT, seed=1)
    assert choice.rule == rule(choice.points, choice.shots)
    table = lcu.convergence_study(
        WINDOW,
        lambda points, _: rule(points, PRICES["budget"] // points - PRICES["circuit_cost"]),
        points=[32, 128, 256, 512, 1024, 2048, choice.points],
        shots=1,
        trials=150,
        backend=EXACT,
        seed=1,
    )
    measured = (table.error**2).groupby(table.points).mean() ** 0.5
    # Each root mean square is good to 6%.
    assert measured[choice.points] < 1.35 * measured.min()
    assert min(measured[32], measured[2048]) > 2 * measured[choice.points]
    # Eight replicates tell the pilot its own error only to a quarter.
    assert 0.3 < choice.expected_error / measured[choice.points] < 2.2


def test_a_pilot_on_circuits_counts_every_term_and_never_diagonalises(no_diagonalisation):
    h = lcu.xxz(2, delta=0.37)
    problem = lcu.greens_function(h, "X0", "X0", state="01", energy=-2, omega=1, eta=1.5)
    with no_diagonalisation():
        choice = lcu.recommend(problem, lcu.Halton(64, 50), **PRICES, seed=1)
    cost = lcu.plan(problem, choice.rule).cost
    assert choice.model.circuits_per_point == 2
    assert choice.cost == 100 * cost.circuits + cost.shots
    assert 0.97 * PRICES["budget"] < choice.cost <= PRICES["budget"]


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pilot": None}, "pilot must be"),
        ({"pilot": lcu.Trapezoid(64, 100)}, "pilot must be"),
        ({"pilot": lcu.Sobol(64, 1)}, "at least 10 shots"),
        ({"pilot": lcu.Halton(64, 100, replicates=1)}, "more replicates"),
        ({"source": lcu.ErrorModel(1, 1)}, "ErrorModel alone"),
        ({"source": lcu.amplitude(H, state="0101", time=1)}, "no integral"),
        ({"source": lcu.microcanonical(H, "Z0", energy=-6, tau=4)}, "denominator"),
        ({"budget": 50}, "budget=50 is below"),
        ({"circuit_cost": -1}, "must not be negative"),
        ({"shot_cost": 0}, "greater than zero"),
    ],
)
def test_bad_input_is_refused(change, message):
    arguments = {"source": WINDOW, "pilot": lcu.Sobol(64, 100), "backend": EXACT, "seed": 1}
    with pytest.raises(ValueError, match=message):
        lcu.recommend(**arguments | PRICES | change)
