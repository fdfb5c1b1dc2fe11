import math
import multiprocessing
import runpy
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cirq
import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy.stats import qmc

import lcu_cirq as lcu
from lcu_cirq.exact import tabulated
from tests.runs import short_tau

pytestmark = short_tau

EXACT = lcu.ExactBackend()
A, B = cirq.LineQubit.range(2)
H = 0.7 * cirq.X(A) * cirq.Y(B) - 0.4 * cirq.Z(A) + 0.3 * cirq.X(B) + 0.2
FILTER = partial(lcu.ground_state_property, H, state="011", energy=-0.7, tau=0.6)
GREEN = partial(lcu.greens_function, H, "X0", "Y1", state="011", energy=-0.7, eta=0.8)
PROBLEMS = {
    "real": FILTER(cirq.Z(A) - 0.5 * cirq.Y(B), normalize=False),
    "one time": GREEN(omega=0.4, kernel=lcu.FourierInverse(2, 4)).real,
    "shared ratio": FILTER(cirq.Z(A) - 0.5 * cirq.Y(B) + 2),
    "complex ratio": GREEN(omega=0.4, tau=0.3),
    "complex array": GREEN(omega=np.array([-0.3, 0.4, 1.1])),
    "listed times": lcu.trace(
        H, [lcu.Evolution([-0.5, 0.9]), "X1", lcu.GaussianFilter(0.1, 0.5)], state="011"
    ),
    "no integral": lcu.amplitude(H, state="011", time=-0.8),
}
RULES = {
    "MonteCarlo": lcu.MonteCarlo,
    "one scramble": partial(lcu.Halton, replicates=1),
    "Sobol": partial(lcu.Sobol, replicates=4),
    "Trapezoid": lcu.Trapezoid,
    "Simpson": partial(lcu.Simpson, cutoff=5),
}
few_points = pytest.mark.filterwarnings(
    "ignore:(The grid is below|Cutting the integral|The denominator cannot)"
)
study = partial(lcu.convergence_study, backend=EXACT, seed=3)


class CountingSampler(cirq.Simulator):
    calls = 0

    def run_sweep(self, *args, **kwargs):
        CountingSampler.calls += 1
        return super().run_sweep(*args, **kwargs)


class Budgeted(lcu.ExactBackend):
    shot_budget = 5000

    def run(self, batch):
        raise AssertionError("Nothing may run.")


def test_table_has_a_row_for_each_setting_and_trial():
    problem = PROBLEMS["real"]
    table = study(problem, [lcu.Halton, lcu.Simpson], points=[64, 16], shots=[None, 10], trials=3)
    assert len(table.drop_duplicates(["rule", "points", "shots", "trial"])) == len(table) == 24
    assert set(table.shots) == {10, math.inf}
    np.testing.assert_allclose(table.error, abs(table.value - problem.exact()))
    np.testing.assert_allclose(table.relative_error, table.error / abs(problem.exact()))
    circuits = table.groupby(["rule", "points"]).circuits.max()
    assert circuits.tolist() == [16, 64, 3**2, 7**2]  # Both strings share each circuit.
    assert (table.total_shots == table.circuits * table.shots.replace(math.inf, 0)).all()
    assert len(lcu.plot_convergence(table).lines) == 4


@few_points
@pytest.mark.parametrize("name", PROBLEMS)
def test_shared_work_gives_the_values_and_circuits_of_estimate(name):
    # 30 points do not fill four replicates evenly, so they are no plain start of the 64.
    table = study(PROBLEMS[name], RULES, points=[30, 32, 64], shots=None, trials=1)
    for row in table.itertuples():
        result = lcu.estimate(
            PROBLEMS[name], RULES[row.rule](row.points, None), EXACT, seed=row.seed
        )
        np.testing.assert_allclose(row.value, result.value, rtol=1e-9, atol=1e-12)
        assert np.iscomplexobj(row.value) == np.iscomplexobj(result.value)
        assert row.circuits == result.cost.circuits


@few_points
@hypothesis.settings(max_examples=10)
@hypothesis.given(
    st.sampled_from(list(RULES)), st.sets(st.integers(9, 6000), min_size=2, max_size=3)
)
def test_any_sizes_give_the_values_of_estimate(name, points):
    table = study(PROBLEMS["real"], RULES[name], points=points, shots=None, trials=1)
    for row in table.itertuples():
        rule = RULES[name](row.points, None)
        expected = lcu.estimate(PROBLEMS["real"], rule, EXACT, seed=row.seed).value
        assert row.value == pytest.approx(expected, rel=1e-9)


@few_points
@pytest.mark.parametrize("name", PROBLEMS)
def test_shared_work_has_the_shot_noise_that_estimate_reports(name):
    problem, trials = PROBLEMS[name], 2000
    table = study(problem, lcu.Trapezoid, points=343, shots=[None, 1000], trials=trials)
    centre, values = table.value[0], np.stack(table.value[trials:])
    stderr = lcu.estimate(problem, lcu.Trapezoid(343, 1000), EXACT, seed=1).stderr
    for part in np.real, np.imag:
        assert part(values).std(axis=0) == pytest.approx(part(stderr), rel=0.08)
        assert np.all(abs(part(values.mean(axis=0) - centre)) <= 5 * part(stderr) / trials**0.5)
    assert np.max(abs(stderr)) < 0.05


def test_every_size_of_a_sequence_scatters_as_separate_runs_do():
    problem = PROBLEMS["real"]
    table = study(problem, lcu.MonteCarlo, points=[16, 256], shots=[1, 20], trials=300)
    for (points, shots), rows in table.groupby(["points", "shots"]):
        large = lcu.estimate(problem, lcu.MonteCarlo(4000, int(shots)), EXACT, seed=1)
        expected = large.stderr * math.sqrt(4000 / points)
        assert math.sqrt((rows.error**2).mean()) == pytest.approx(expected, rel=0.2)
        assert expected < 1.2 / math.sqrt(points)


def test_circuits_and_auto_run_through_estimate():
    problem = PROBLEMS["real"]
    rules = [lcu.Sobol, lambda points, shots: lcu.Auto(total_shots=points * shots)]
    table = lcu.convergence_study(problem, rules, points=256, shots=100, trials=2, seed=1)
    assert table.rule.tolist() == ["Sobol", "Sobol", "Auto", "Auto"]
    for row, factory in zip(table[1::2].itertuples(), rules, strict=True):
        result = lcu.estimate(problem, factory(256, 100), seed=row.seed)
        assert (row.value, row.total_shots) == (result.value, result.cost.shots)
        assert row.error < result.half_width(0.9999)
        assert result.half_width() < 0.1


@pytest.mark.usefixtures("unshifted")
def test_seed_and_executors_reproduce_the_table():
    rules = [lcu.Halton, lcu.Trapezoid, lambda k, m: lcu.Auto(total_shots=k * m)]
    run = partial(study, PROBLEMS["real"], rules, points=[16, 64], shots=100, trials=3)
    table = run()
    assert table.value.is_unique
    assert not (run(seed=4).value == table.value).any()
    spawn = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn):
        with executor:
            pd.testing.assert_frame_equal(run(executor=executor), table)


def test_reference_may_be_given():
    run = partial(study, PROBLEMS["real"], lcu.Sobol, points=16, shots=5, trials=2)
    table = run(reference=-2)
    np.testing.assert_allclose(table.relative_error, abs(table.value + 2) / 2)
    assert run(reference=0).relative_error.isna().all()


def test_an_array_reports_its_largest_error():
    problem = PROBLEMS["complex array"]
    (row,) = study(problem, lcu.Sobol, points=16, shots=5, trials=1).itertuples()
    assert row.error == abs(row.value - problem.exact()).max()
    assert row.relative_error == pytest.approx(row.error / abs(problem.exact()).max())


def test_a_coarse_grid_does_not_warn_and_a_bar_is_shown_on_request(capsys):
    grid = partial(lcu.Trapezoid, cutoff=50)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lcu.convergence_study(
            PROBLEMS["real"], grid, points=9, shots=5, trials=1, seed=1, progress=True
        )
    assert "study: 100%" in capsys.readouterr().err


@few_points
def test_the_table_of_a_long_sequence_gives_the_values_of_estimate(monkeypatch):
    problem = PROBLEMS["one time"]
    run = partial(study, problem, lcu.Sobol, points=[64, 8192], shots=None, trials=1)
    for row in run().itertuples():
        expected = lcu.estimate(problem, lcu.Sobol(row.points, None), EXACT, seed=row.seed).value
        assert row.value == pytest.approx(expected, abs=1e-11)
    monkeypatch.setattr(tabulated, "integrand", None)
    assert run().value.iloc[-1] == row.value


def test_long_halton_sequences_are_those_of_scipy():
    cube, _ = lcu.Halton(70_001, None, replicates=1).uniform(3, 5)
    expected = qmc.Halton(3, rng=np.random.default_rng([5, 0])).random(70_001)
    np.testing.assert_allclose(cube, expected, rtol=0, atol=1e-14)


def test_the_papers_example_measures_saves_and_redraws(tmp_path, monkeypatch, capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "reproduce_paper.py"))
    values = [problem.exact() for problem in example["PROBLEMS"].values()]
    assert values == pytest.approx([-0.00973185985324, -0.06302291646612, -0.07293444962878])

    table = example["measure"]("case_2", trials=4, top=10, seed=1)
    means = table.query("points == 1024 and shots == 100").groupby("rule").relative_error.mean()
    assert 30 * means["Auto"] < means["Halton"] < means["trapezoid"]
    table.to_csv(tmp_path / "trials.csv", index=False)
    monkeypatch.setattr("sys.argv", ["reproduce_paper.py", "--redraw", "--out", str(tmp_path)])
    example["main"]()
    assert f"Auto: {means['Auto']:.3g}" in capsys.readouterr().out
    assert (tmp_path / "case_2.png").stat().st_size


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": "Z0"}, "problem must come from"),
        ({"rules": lcu.Sobol(16, 1)}, "must be a class such as"),
        ({"rules": [lcu.Auto]}, r"lcu.Auto\(total_shots=k \* m\)"),
        ({"rules": "sobol"}, "must be a class such as"),
        ({"rules": max}, "gives 16"),
        ({"rules": [lcu.Sobol, lcu.Sobol]}, "both called Sobol"),
        ({"rules": [lcu.Sobol, lcu.Simpson], "points": [16, 4]}, "at least 9 points"),
        ({"points": []}, "0 rows"),
        ({"points": [16, 2.5]}, "points must be a whole number"),
        ({"shots": [1, 0]}, "shots must be a whole number"),
        ({"trials": 0}, "trials must be a whole number"),
        ({"trials": 10**6, "points": [16, 32]}, "2,000,000 rows"),
        ({"reference": [1, 2]}, "shape"),
        ({"reference": 1j}, "real number"),
        ({"problem": lcu.amplitude(H, state="0" * 14, time=1)}, "Give the study a reference"),
        ({"backend": Budgeted(), "shots": 100, "trials": 4}, "needs 6,400 shots"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(change, message):
    arguments = {"problem": PROBLEMS["real"], "rules": lcu.Sobol, "points": 16, "shots": 1}
    arguments |= {"trials": 1, "backend": CountingSampler()}
    with pytest.raises(ValueError, match=message):
        lcu.convergence_study(**arguments | change)
    assert not CountingSampler.calls


def test_a_fitted_filter_is_not_studied_as_its_unfiltered_state():
    problem = lcu.ground_state_property(H, "Z0", state="01")
    table = lcu.convergence_study(
        problem, lcu.Halton, points=512, shots=4000, trials=2, backend=EXACT
    )
    assert table["relative_error"].max() < 0.1 < abs(1 / problem.exact() - 1)
