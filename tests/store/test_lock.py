import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import attrs
import pytest

import lcu_cirq as lcu
from lcu_cirq.store import lock
from tests.runs import assert_identical, forked, needs_fork, run, short_tau, wait_until

pytestmark = short_tau


@needs_fork
def test_a_second_writer_waits_and_finds_the_work_done(store, watched, capsys):
    said, release = [], store.with_name("go")

    def hold(_):
        if len(watched.started) == 2:
            wait_until(release.exists)

    def is_waiting():
        said.append(capsys.readouterr().err)
        return "Waiting" in "".join(said)

    with (
        forked(lambda: run(attrs.evolve(watched, before=hold), seed=None, store=store)) as first,
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            wait_until(lambda: len(watched.started) == 2 and len(lcu.load(store).counts) == 2)
            second = thread.submit(run, watched, seed=None, store=store)
            wait_until(is_waiting)
        finally:
            release.touch()
        result = second.result()
        assert watched.processes == {first.pid}
    assert_identical(result, run(seed=lcu.load(store).seed))
    assert len(watched.started) == result.cost.batches


@needs_fork
def test_many_writers_never_overlap(store, monkeypatch):
    monkeypatch.setattr(lock, "_POLL_SECONDS", 0.0005)
    inside = store.with_name("inside")

    def take_turns():
        for _ in range(60):
            with lock.sole_writer(store):
                inside.mkdir()
                time.sleep(0.001)
                inside.rmdir()

    with forked(take_turns) as first, forked(take_turns) as second, ThreadPoolExecutor(2) as pool:
        for thread in [pool.submit(take_turns) for _ in range(2)]:
            thread.result()
        for child in first, second:
            child.join(60)
            assert child.exitcode == 0
    assert not os.listdir(store.parent)


def test_threads_that_reach_a_store_by_different_names_pay_once(store, watched):
    link = store.with_name("link.db")
    link.symlink_to(store)
    together = threading.Barrier(2)

    def job(name):
        together.wait()
        return run(attrs.evolve(watched, pause=0.01), store=name)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(job, [store, link])
    assert_identical(first, second)
    assert len(watched.started) == first.cost.batches


@needs_fork
def test_workers_that_outlive_a_killed_run_do_not_keep_its_lock(store, watched, monkeypatch):
    monkeypatch.setattr(lock, "say", pytest.fail)

    def job():
        pool = ProcessPoolExecutor(1, get_context("fork"))
        run(attrs.evolve(watched, pause=60), store=store, executor=pool)

    with forked(job):
        wait_until(lambda: watched.started)
    (orphan,) = watched.processes
    try:
        assert_identical(run(store=store), run())
    finally:
        os.kill(orphan, signal.SIGKILL)


def test_a_file_with_the_locks_name_is_not_deleted(store):
    other = store.with_name("run.db-lock")
    other.write_text("notes")
    with pytest.raises(lcu.StoreError, match="for its lock"):
        run(store=store)
    assert other.read_text() == "notes"
