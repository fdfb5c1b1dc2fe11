"""One scrambled sequence, the default of Halton and Sobol, and its error bar."""

import shutil

import numpy as np
import pytest

import lcu_cirq as lcu
from tests import reference as ref
from tests.runs import short_tau
from tests.store.fixtures import version_1

EXACT = lcu.ExactBackend()
SMOOTH = lcu.density_of_states(lcu.heisenberg(4), energy=-1, tau=0.5)


@pytest.mark.parametrize("kind", [lcu.Halton, lcu.Sobol])
def test_one_sequence_beats_scrambles_and_its_error_bar_is_about_theirs(kind):
    errors, widths = [], []
    for rule in kind(1024, None), kind(1024, None, replicates=16):
        results = [lcu.estimate(SMOOTH, rule, EXACT, seed=seed) for seed in range(60)]
        errors.append(np.mean([abs(result.value - SMOOTH.exact()) for result in results]))
        widths.append(np.mean([result.half_width() ** 2 for result in results]) ** 0.5)
    assert errors[0] < 0.85 * errors[1]
    # The expected ratio is at most √(16/15), and 60 seeds fix it to about 8%.
    assert 2 * errors[0] < widths[0] < 1.35 * widths[1]


@pytest.mark.parametrize("rule", [lcu.Halton(50, None), lcu.Sobol(64, 3)], ids=repr)
def test_the_interval_covers_where_the_sequence_is_no_better_than_chance(rule):
    problem = ref.case_1()
    exact = problem.exact()
    intervals = (lcu.estimate(problem, rule, EXACT, seed=seed).interval() for seed in range(400))
    assert 0.9 <= np.mean([low <= exact <= high for low, high in intervals]) <= 0.995


@pytest.mark.parametrize("kind", [lcu.Halton, lcu.Sobol])
def test_a_top_up_continues_the_sequence(store, kind):
    lcu.estimate(SMOOTH, kind(48, None), EXACT, seed=3, store=store)
    topped = lcu.estimate(SMOOTH, kind(256, None), EXACT, store=store)
    whole = lcu.estimate(SMOOTH, kind(256, None, replicates=1), EXACT, seed=3)
    assert topped.value == pytest.approx(whole.value, abs=1e-12)


@short_tau
def test_a_format_1_store_is_topped_up_with_its_own_16_scrambles(tmp_path):
    problem, _, backend = version_1.jobs()["sampled"]
    results = []
    for name, rule in ("a", lcu.Sobol(256, 600)), ("b", lcu.Sobol(256, 600, replicates=16)):
        store = shutil.copy(version_1.path_of("sampled"), tmp_path / name)
        results.append(lcu.estimate(problem, rule, backend, store=store))
        assert {planned.rule.replicates for planned in lcu.load(store).rounds} == {16}
    assert (results[0].value, results[0].stderr) == (results[1].value, results[1].stderr)
    ref.assert_agrees(results[0], problem.exact())
    more = lcu.estimate(problem, lcu.Sobol(512, 600, replicates=16), backend, store=tmp_path / "a")
    # The stored round read the two strings apart. They now share shots, and none is bought twice.
    assert results[0].cost.shots == 2 * 64 * 300 + 64 * 300 + 192 * 600
    assert more.cost.shots == results[0].cost.shots + 256 * 600
    ref.assert_agrees(more, problem.exact())
