import collections
import functools
import os
import time

import attrs
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.jobs.status import status
from tests.runs import (
    AUTO,
    PROBLEM,
    TOLERANCE,
    UNSHARED,
    H,
    Watched,
    assert_identical,
    forked,
    interrupt,
    needs_fork,
    run,
    short_tau,
    wait_until,
)

pytestmark = short_tau


def test_a_finished_job_spends_and_writes_nothing(store, watched):
    first, content = run(store=store), store.read_bytes()
    assert_identical(run(watched, store=store), first)
    assert not watched.started
    assert store.read_bytes() == content
    assert os.listdir(store.parent) == [store.name]


def test_a_run_without_a_seed_adopts_the_stored_one(store, watched):
    interrupt(watched, 3, seed=None, store=store)
    seed = lcu.load(store).seed
    assert_identical(run(watched, seed=None, store=store), run(seed=seed))
    assert len(watched.started) == len(set(watched.started))


def test_a_tolerance_run_stopped_after_every_batch_ends_on_the_same_value(store, watched):
    expected = run(rule=TOLERANCE)
    for _ in range(expected.cost.batches - 1):
        interrupt(watched, 1, rule=TOLERANCE, store=store)
    assert_identical(run(watched, TOLERANCE, store=store), expected)
    assert len(lcu.load(store).rounds) > 1
    assert len(watched.started) == expected.cost.batches


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (lcu.Sobol(64, 100), lcu.Sobol(256, 400)),
        (lcu.MonteCarlo(100, 50), lcu.MonteCarlo(900, 50)),
        (lcu.Trapezoid(400, 100), lcu.Trapezoid(400, 900)),
        (AUTO, lcu.Auto(total_shots=900_000)),
    ],
    ids=repr,
)
def test_a_larger_budget_pays_the_difference_and_a_smaller_nothing(tmp_path, watched, small, large):
    store, twin = tmp_path / "run.db", tmp_path / "twin.db"
    job = functools.partial(run, problem=UNSHARED)
    first = job(watched, small, store=store)
    interrupt(watched, 1, rule=large, problem=UNSHARED, store=store)
    topped = job(watched, large, store=store)
    assert topped.cost.shots == pytest.approx(job(rule=large).cost.shots, rel=1e-3)
    assert abs(topped.value - UNSHARED.exact()) < topped.half_width(0.9999) < 0.1
    assert topped.stderr < 0.7 * first.stderr

    job(rule=small, store=twin)
    assert_identical(job(rule=large, store=twin), topped)
    assert_identical(job(watched, small, store=store), topped)
    assert len(watched.started) == topped.cost.batches


def test_a_tighter_tolerance_goes_on_from_the_stored_rounds(store, watched):
    first = run(watched, store=store)
    result = run(watched, TOLERANCE, store=store)
    assert result.half_width() <= TOLERANCE.tolerance < first.half_width()
    assert len(watched.started) == result.cost.batches


@pytest.mark.parametrize("rule", [AUTO, lcu.Auto(tolerance=0.1)], ids=repr)
def test_an_abandoned_top_up_is_not_finished_for_a_smaller_budget(store, watched, rule):
    first = run(store=store)
    interrupt(watched, 2, rule=lcu.Auto(total_shots=10**8), store=store)
    assert run(watched, rule, store=store).value == first.value
    assert len(watched.started) == 2


def test_an_unfinished_run_is_finished_only_within_the_new_budget(store, watched):
    interrupt(watched, 2, store=store)
    with pytest.raises(lcu.StoreError, match=r"unfinished run of Auto\(total_shots=100000"):
        run(watched, lcu.Auto(total_shots=50_000), store=store)
    assert len(watched.started) == 2
    result = run(watched, lcu.Auto(total_shots=300_000), store=store)
    assert result.cost.shots == pytest.approx(300_000, rel=1e-3)
    assert len(watched.started) == result.cost.batches


@pytest.mark.parametrize(
    ("rule", "cause"),
    [(lcu.Trapezoid(900, 10), "shares no nodes"), (lcu.Trapezoid(400, None), "would spend more")],
)
def test_a_budget_that_cannot_top_up_spends_nothing(store, watched, rule, cause):
    interrupt(watched, 1, rule=lcu.Trapezoid(400, 10), problem=UNSHARED, store=store)
    with pytest.raises(ValueError, match=cause):
        run(watched, rule, UNSHARED, store=store)
    assert len(watched.started) == 1


def with_negative_count(counts):
    counts[:, 1] += counts[:, 0] + 1
    counts[:, 0] = -1
    return counts


@pytest.mark.parametrize(
    ("shots", "spoil", "cause"),
    [
        (10, lambda counts: counts[:-1], "shape"),
        (10, lambda counts: counts.tolist(), "a list"),
        (10, lambda counts: counts / 10, "float64"),
        (10, lambda counts: counts // 2, "in place of 10 at point 0"),
        (10, with_negative_count, "not between"),
        (None, lambda exact: exact * np.nan, "not between"),
        (None, lambda exact: exact * 0.9, "total"),
    ],
)
def test_a_wrong_result_is_not_accepted(store, watched, shots, spoil, cause):
    for place in None, store:
        with pytest.raises(RuntimeError, match=f"Watched gave .*{cause}"):
            run(attrs.evolve(watched, after=spoil), lcu.Sobol(16, shots), store=place)
    assert not lcu.load(store).counts


def test_only_a_plan_is_collected():
    with pytest.raises(ValueError, match=r"must come from lcu\.plan"):
        lcu.collect(PROBLEM)


@needs_fork
def test_runs_killed_at_twenty_random_moments_resume_to_the_bit(tmp_path):
    problem = lcu.ground_state_property(H, "Y1", state="010", energy=0.9, tau=0.3)
    expected, rng = run(rule=TOLERANCE, problem=problem), np.random.default_rng(6)
    batches, states = expected.cost.batches, collections.Counter()
    for trial in range(20):
        store, backend = tmp_path / f"{trial}.db", Watched(tmp_path / f"{trial}.log", pause=0.002)
        # A random delay after a random batch, so that the moments span the run on any machine.
        batch, delay = max(rng.integers(-2, batches), 0), rng.uniform(0, 0.02)

        def job(backend=backend, store=store):
            return run(backend, TOLERANCE, problem, store=store, progress=False)

        with forked(job):
            wait_until(lambda backend=backend, batch=batch: len(backend.started) >= batch)
            time.sleep(delay)
        if backend.started:
            left = status(store)
            states[left.finished_rounds] += not left.is_finished
        assert_identical(job(), expected)
        assert len(set(backend.started)) == batches
        assert len(backend.started) <= batches + 1
    assert states[0]
    assert states[1]
    assert states.total() >= 6
