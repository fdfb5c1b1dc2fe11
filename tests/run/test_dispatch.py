import itertools
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import attrs
import pytest

import lcu_cirq as lcu
from tests.runs import (
    AUTO,
    PROBLEM,
    TOLERANCE,
    UNSHARED,
    assert_identical,
    needs_fork,
    run,
    short_tau,
    wait_until,
)

pytestmark = short_tau


def test_threads_give_the_same_bits_in_any_order(store, watched):
    first = lcu.plan(PROBLEM, TOLERANCE, watched, seed=5).batches[0].key

    def hold_the_first_back(batch):
        if batch.key == first:
            wait_until(lambda: watched.started)

    shuffled = attrs.evolve(watched, before=hold_the_first_back)
    with ThreadPoolExecutor(5) as pool:
        result = run(shuffled, TOLERANCE, executor=pool, store=store)
    planned = [key for part in lcu.load(store).rounds for key in part.keys]
    assert watched.started != planned
    assert_identical(result, run(rule=TOLERANCE))


@needs_fork
def test_processes_give_the_same_bits_on_circuits():
    expected = run(lcu.SamplerBackend())
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        assert_identical(run(lcu.SamplerBackend(), executor=pool), expected)


def test_few_batches_are_in_flight(watched):
    class Counting(ThreadPoolExecutor):
        def submit(self, task):
            open_counts.append(sum(not future.done() for future in futures))
            futures.append(super().submit(task))
            return futures[-1]

    futures, open_counts = [], []
    with Counting(2) as pool:
        # Nothing finishes before a third batch is handed over.
        waiting = attrs.evolve(watched, before=lambda _: wait_until(lambda: len(futures) > 2))
        run(waiting, problem=UNSHARED, executor=pool)
    assert len(futures) > 10
    assert 2 <= max(open_counts) < 4


def test_an_error_keeps_what_is_under_way_and_cancels_the_rest(store, watched):
    calls = itertools.count()

    def fail_once(_):
        if next(calls) == 3:
            raise OSError("The fridge is warm.")

    backend = attrs.evolve(watched, pause=0.05, before=fail_once)
    with ThreadPoolExecutor(2) as pool, pytest.raises(OSError, match="fridge"):
        run(backend, executor=pool, store=store)
    expected = run()
    assert set(lcu.load(store).counts) == set(watched.started)
    assert 3 <= len(watched.started) < expected.cost.batches - 2
    assert_identical(run(watched, store=store), expected)
    assert len(watched.started) == expected.cost.batches


def test_ctrl_c_does_not_wait_and_leaves_a_store_that_resumes(store, watched):
    calls, release = itertools.count(), threading.Event()

    def hang(_):
        if next(calls) == 3:
            wait_until(lambda: len(lcu.load(store).counts) == 3)
            signal.raise_signal(signal.SIGINT)
            assert release.wait(30)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        try:
            with pytest.raises(KeyboardInterrupt):
                run(attrs.evolve(watched, before=hang), executor=pool, store=store)
            assert len(watched.started) == len(lcu.load(store).counts) == 3
        finally:
            release.set()
            signal.signal(signal.SIGINT, previous)
    assert len(watched.started) == 4
    assert_identical(run(store=store), run())


def test_something_else_is_no_executor(store):
    with pytest.raises(ValueError, match=r"client\.get_executor\(\), not 4"):
        run(executor=4, store=store)
    assert not store.exists()


@pytest.mark.usefixtures("unshifted")
@needs_fork
def test_a_dask_cluster_gives_the_same_bits_also_when_a_worker_is_killed(store, watched, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    )
    with cluster, distributed.Client(cluster) as client:
        workers, executor = set(client.run(os.getpid).values()), client.get_executor()
        client.run(run)  # Both import the package now, so that neither takes all the batches.
        on_circuits = lcu.SamplerBackend()
        assert_identical(run(on_circuits, executor=executor), run(on_circuits))

        victim = lcu.plan(PROBLEM, AUTO, watched, seed=5).batches[4].key
        grave = tmp_path / "killed"

        def die_once(batch):
            if batch.key == victim and not grave.exists() and os.getpid() in workers:
                grave.write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)

        backend = attrs.evolve(watched, pause=0.02, before=die_once)
        assert_identical(run(backend, executor=executor, store=store), run())
        assert int(grave.read_text()) in workers
        assert os.getpid() not in watched.processes


def test_after_an_error_the_batches_under_way_on_dask_are_saved(store, watched, monkeypatch):
    distributed = pytest.importorskip("distributed")
    first, second = (b.key for b in lcu.plan(PROBLEM, AUTO, watched, seed=5).batches[:2])
    begun, stopping = (watched.log.with_name(name) for name in ("begun", "stopping"))
    monkeypatch.setattr("lcu_cirq.run.dispatch.say", lambda _: stopping.touch())

    def fail_while_another_runs(batch):
        if batch.key == first:
            wait_until(begun.exists)
            raise OSError("The first batch failed.")
        if batch.key == second:
            begun.touch()
            wait_until(stopping.exists, 20)

    backend = attrs.evolve(watched, before=fail_while_another_runs)
    options = {"n_workers": 1, "threads_per_worker": 16, "dashboard_address": None}
    client = distributed.Client(processes=False, protocol="tcp", host="127.0.0.1", **options)
    with client, pytest.raises(OSError, match="first batch"):
        run(backend, executor=client.get_executor(), store=store)
    assert second in watched.started
    assert set(lcu.load(store).counts) == set(watched.started)
