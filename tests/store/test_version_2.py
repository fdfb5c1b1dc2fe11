"""Stores of format 2, as they were first written, open whole and need nothing more."""

import contextlib
import json
import shutil
import sqlite3

import numpy as np
import pytest

import lcu_cirq as lcu
from tests.store.fixtures import version_2


@pytest.mark.usefixtures("unshifted")
@pytest.mark.parametrize("name", ["sum", "device"])
def test_version_2_files_still_read_and_resume(store, name):
    shutil.copy(version_2.path_of(name), store)
    problem, rule, backend = version_2.jobs()[name]
    result = lcu.integrate(lcu.load(store))
    recorded = json.loads(version_2.RECORDED.read_text())[name]
    assert version_2.figures(result) == pytest.approx(recorded, rel=1e-5, abs=1e-9)
    assert np.max(abs(result.value - problem.exact())) < min(2 * result.half_width(), 0.1)

    assert np.all(lcu.estimate(problem, rule, backend, store=store).value == result.value)
    assert store.read_bytes() == version_2.path_of(name).read_bytes()


# The half-widths that format 2's own estimator gave.
OLD_REACH = {"fitted": [0.019, 0.0166], "response": [0.0343, 0.0369]}


def assert_inside_the_old_interval(result, name):
    recorded = json.loads(version_2.RECORDED.read_text())[name]
    assert np.all(abs(result.value - recorded[:2]) < OLD_REACH[name])


@pytest.mark.parametrize("name", OLD_REACH)
def test_a_fitted_store_gives_a_value_inside_its_old_interval_and_buys_nothing(store, name):
    shutil.copy(version_2.path_of(name), store)
    problem, rule, backend = version_2.jobs()[name]
    result = lcu.integrate(lcu.load(store))
    assert_inside_the_old_interval(result, name)
    assert np.max(abs(result.value - problem.exact())) < min(result.half_width(), 0.03)
    assert lcu.to_dataframe(store)["shots"].sum() == result.cost.shots > 99_990

    assert np.all(lcu.estimate(problem, rule, backend, store=store).value == result.value)
    assert store.read_bytes() == version_2.path_of(name).read_bytes()


@pytest.mark.parametrize("name", OLD_REACH)
@pytest.mark.parametrize("share", [0.3, 0.9], ids=["early", "late"])
@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")  # The shots are few.
def test_an_unfinished_fitted_store_resumes_and_buys_nothing_twice(store, name, share, monkeypatch):
    shutil.copy(version_2.path_of(name), store)
    with contextlib.closing(sqlite3.connect(store)) as sql, sql:
        # Records are only ever appended, so this is the file as it stood earlier in the run.
        kept = int(share * sql.execute("SELECT records FROM total").fetchone()[0])
        first = sql.execute("SELECT MIN(number) FROM records").fetchone()[0]
        sql.execute("DELETE FROM records WHERE number >= ?", [first + kept])
        sql.execute("DELETE FROM arrays WHERE record >= ?", [first + kept])
        sql.execute("UPDATE total SET records = ?", [kept])
    before, bought, run = lcu.load(store), [], lcu.ExactBackend.run
    monkeypatch.setattr(lcu.ExactBackend, "run", lambda s, b: bought.append(b.key) or run(s, b))
    problem, rule, backend = version_2.jobs()[name]
    result = lcu.estimate(problem, rule, backend, store=store)
    assert bought
    assert before.counts.keys().isdisjoint(bought)
    assert before.counts.keys() < lcu.load(store).counts.keys()
    assert 99_000 < result.cost.shots <= 100_000
    assert np.max(abs(result.value - problem.exact())) < 0.05
