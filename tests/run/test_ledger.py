import functools
import threading
from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

import lcu_cirq as lcu
from lcu_cirq.hardware import backend as device
from lcu_cirq.hardware.config import load_config
from lcu_cirq.hardware.engine import EngineError, JobRunner
from lcu_cirq.hardware.virtual import virtual_engine
from lcu_cirq.jobs.status import status
from lcu_cirq.run.ledger import Ledger
from lcu_cirq.store.store import read
from tests.hardware.faulty_engine import Crash, FaultyEngine
from tests.runs import Watched, assert_identical, run

CONFIG = load_config("noiseless")
ECHO = lcu.amplitude(lcu.heisenberg(2), state="01", time=[-0.3, 0.1, 0.5, 0.9])
RULE = lcu.Auto(total_shots=20_000)


@pytest.fixture(autouse=True)
def _no_back_off(monkeypatch):
    monkeypatch.setattr(device, "JobRunner", functools.partial(JobRunner, sleep=lambda _: None))


def server(*faults):
    return FaultyEngine(virtual_engine(CONFIG, 3), faults)


def on(engine, budget=None, **options):
    config = attrs.evolve(CONFIG, shot_budget=budget)
    backend = lcu.DeviceBackend(config, lcu.Trotter(step=0.25), engine=engine)
    return run(backend, RULE, ECHO, **options)


def test_a_run_outlasts_quota_errors_failed_jobs_and_a_crash(store):
    engine = server("quota", "fail", None, "quota", "lost_reply", "fail", "crash")
    with pytest.raises(Crash) as crash:
        on(engine, store=store)
    assert crash.value.args[0] in read(store).submissions
    assert not status(store).is_finished

    result = on(engine, store=store)
    assert abs(result.value - ECHO.exact()).max() < 2 * result.half_width() < 0.25
    assert len(engine.refused) == 2
    assert set(engine.submissions.values()) == {1}
    assert len(engine.submissions) == result.cost.batches + 2
    assert read(store).submissions.keys() == engine.submissions.keys()
    assert status(store).submitted_shots == engine.shots > result.cost.shots


def test_each_id_is_on_disk_before_its_submission(store):
    class Auditor(FaultyEngine):
        def get_processor(self, processor_id):
            processor = super().get_processor(processor_id)
            submit = processor.run_sweep

            def audited(circuit, *, job_id, params, repetitions, **options):
                assert read(store).submissions[job_id] == len(params) * repetitions
                return submit(
                    circuit, job_id=job_id, params=params, repetitions=repetitions, **options
                )

            processor.run_sweep = audited
            return processor

    engine = Auditor(virtual_engine(CONFIG, 3))
    assert on(engine, store=store).cost.shots == engine.shots


def test_a_permanent_error_stops_the_run_with_all_finished_work_saved(store):
    engine = server(None, "invalid")
    with pytest.raises(EngineError, match="INVALID_PROGRAM"):
        on(engine, store=store)
    assert len(lcu.load(store).counts) == len(engine.submissions) - 1 > 0
    assert on(engine, store=store).cost.batches == engine.submissions.total() - 1


def test_failed_jobs_count_against_the_budget_across_resumes(store):
    engine = server("fail")  # A second could fall to the same batch, if its thread is the quickest.
    for _ in range(2):
        with pytest.raises(ValueError, match="shot budget of 20,000"):
            on(engine, budget=20_000, store=store)
        assert engine.shots <= 20_000
    assert on(engine, budget=40_000, store=store).cost.shots < engine.shots
    assert set(engine.submissions.values()) == {1}


def test_the_budget_holds_without_a_store():
    engine = server("fail", "fail")
    with pytest.raises(ValueError, match="shot budget of 20,000"):
        on(engine, budget=20_000)
    assert engine.shots <= 20_000


def test_an_engine_takes_no_executor():
    engine = server()
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="Leave out the executor"):
        on(engine, executor=pool)
    assert not engine.submissions


def test_as_many_jobs_are_open_as_the_backend_asks_for(watched):
    class Queued(Watched):
        jobs_in_flight = 3

    together, guard, counts = threading.Barrier(3), threading.Lock(), [0]

    def enter(_):
        with guard:
            counts.append(counts[-1] + 1)
            is_early = len(counts) <= 4
        if is_early:
            together.wait(30)

    def leave(result):
        with guard:
            counts.append(counts[-1] - 1)
        return result

    assert_identical(run(Queued(watched.log, 0.005, enter, leave)), run())
    assert max(counts) == 3


def test_the_ledger_counts_an_id_once_from_any_thread():
    ledger = Ledger(100, None)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(ledger, [f"job-{n % 10}" for n in range(200)], [10] * 200))
    with pytest.raises(ValueError, match="100 of the shot budget"):
        ledger("job-10", 1)
    ledger.close()
    with pytest.raises(RuntimeError, match="has stopped"):
        ledger("job-0", 10)
