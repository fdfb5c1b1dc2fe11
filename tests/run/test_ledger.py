import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.api_core import exceptions

import lcu_cirq as lcu
from lcu_cirq.engine.job_runner import EngineError
from lcu_cirq.jobs.status import status
from lcu_cirq.run.ledger import Ledger
from lcu_cirq.store.store import read
from tests.engine.service import Service
from tests.runs import Watched, assert_identical, run, short_tau

ECHO = lcu.amplitude(lcu.heisenberg(2), state="01", time=[-0.3, 0.1, 0.5, 0.9])
RULE = lcu.Auto(total_shots=20_000)

pytestmark = pytest.mark.usefixtures("offline")


def on(service, budget=10**6, **options):
    backend = service.backend(budget, trotter=lcu.Trotter(step=0.25), twirls=0)
    return run(backend, RULE, ECHO, **options)


def test_the_store_accounts_for_failed_jobs_across_an_interruption(store):
    service = Service(exceptions.ResourceExhausted(""), "SYSTEM_ERROR", None, "SYSTEM_ERROR")
    service.is_paused = True
    with service.interrupted(jobs=3):
        on(service, store=store)
    assert not status(store).is_finished

    result = on(service, store=store)
    assert abs(result.value - ECHO.exact()).max() < 2 * result.half_width() < 0.25
    assert len(service.jobs) == result.cost.batches + 2
    assert read(store).submissions.keys() == service.jobs.keys()
    assert status(store).submitted_shots == service.submitted_shots > result.cost.shots


def test_each_id_is_on_disk_before_its_submission(store):
    service, on_disk = Service(), {}
    service.on_arrival = lambda job_id: on_disk.update({job_id: read(store).submissions[job_id]})
    assert on(service, store=store).cost.shots == service.shots
    assert on_disk == service.bought


def test_a_permanent_error_stops_the_run_with_all_finished_work_saved(store):
    service = Service(None, "INVALID_PROGRAM")
    with pytest.raises(EngineError, match="INVALID_PROGRAM"):
        on(service, store=store)
    assert len(lcu.load(store).counts) == len(service.jobs) - 1 > 0
    assert on(service, store=store).cost.batches == len(service.jobs) - 1


@pytest.mark.parametrize("has_store", [True, False])
def test_failed_jobs_count_against_the_budget_across_resumes(has_store, store):
    service, store = Service("SYSTEM_ERROR"), store if has_store else None
    for _ in range(2):
        with pytest.raises(ValueError, match="shot budget of 20,000"):
            on(service, budget=20_000, store=store)
        assert service.submitted_shots <= 20_000
    assert on(service, budget=40_000, store=store).cost.shots == service.shots


def test_an_engine_takes_no_executor():
    service = Service()
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="Leave out the executor"):
        on(service, executor=pool)
    assert not service.jobs


@short_tau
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
