import concurrent.futures

import cirq
import numpy as np
import pytest
from cirq_google.engine import EngineException
from google.api_core import exceptions

from lcu_cirq.engine.job_runner import EngineError, JobRunner
from tests.compiler.logical import T
from tests.engine import service as fake
from tests.engine.service import Late

A, B = sorted(fake.QUBITS)[:2]
TURN = cirq.PhasedXZGate(x_exponent=T, z_exponent=0, axis_phase_exponent=0)
CIRCUIT = cirq.Circuit(TURN(A), cirq.measure(B, A, key="m"))
SWEEP = cirq.Points("t", [1.0, 0.0, 0.3])
QUOTA, BUSY = exceptions.ResourceExhausted(""), exceptions.ServiceUnavailable("")
DENIED = exceptions.PermissionDenied("")

pytestmark = pytest.mark.usefixtures("offline")


class Client:
    """A caller that notes its waits and hooks. It polls, so that no stream retries for it."""

    def __init__(self, faults=()):
        self.server = fake.Service(*faults)
        self.waits, self.recorded = [], []
        engine, config = self.server.engine(streaming=False), self.server.backend().config
        self.runner = JobRunner(engine, config, sleep=self.waits.append, retries=8)

    def record(self, job_id):
        assert job_id not in self.server.jobs
        self.recorded.append(job_id)

    def run(self, sweep=SWEEP, repetitions=20, name="job", **hooks):
        hooks = {"on_submit": self.record} | hooks
        return self.runner.run(name, CIRCUIT, sweep, repetitions, **hooks)


def test_results_follow_the_sweep_and_a_second_run_is_free():
    client = Client()
    results = client.run()
    assert [result.params for result in results] == list(SWEEP)
    np.testing.assert_array_equal(results[0].measurements["m"], [[0, 1]] * 20)
    assert not results[1].measurements["m"].any()
    assert client.run() == results
    assert client.server.bought == {"job-0": 60}


def test_quota_errors_back_off_and_are_paid_once():
    client = Client([QUOTA, BUSY, QUOTA])
    client.run()
    assert (client.waits, client.server.shots) == ([1, 2, 4], 60)
    assert list(client.server.jobs) == ["job-0"]


def test_back_off_is_bounded():
    client = Client([QUOTA] * 9)
    with pytest.raises(EngineError, match="9 tries"):
        client.run()
    assert client.waits == [1, 2, 4, 8, 16, 32, 60, 60]


@pytest.mark.parametrize(
    ("fault", "error"),
    [(DENIED, EngineException), ("INVALID_PROGRAM", EngineError), ("CANCELLED", EngineError)],
)
def test_permanent_errors_raise_at_once(fault, error):
    client = Client([fault])
    with pytest.raises(error):
        client.run()
    assert (client.waits, client.recorded) == ([], ["job-0"])


def test_a_resumed_run_finds_the_attempt_that_succeeded():
    client = Client(["SYSTEM_ERROR", QUOTA, "SYSTEM_ERROR", Late(DENIED)])
    with pytest.raises(EngineException):
        client.run()
    assert len(client.run()) == 3
    assert list(client.server.jobs) == ["job-0", "job-1", "job-2"]
    assert client.server.bought == {"job-2": 60}


def test_a_run_that_gave_up_can_be_resumed():
    client = Client(["SYSTEM_ERROR"] * 4)
    with pytest.raises(EngineError, match=r"job-2.*SYSTEM_ERROR"):
        client.run()
    client.run()
    assert client.recorded == [f"job-{i}" for i in range(5)]


def test_a_submission_whose_reply_is_lost_is_not_repeated():
    client = Client([Late(BUSY)])
    client.run()
    assert client.recorded == list(client.server.jobs) == ["job-0"]


def test_a_failed_look_up_never_leads_to_a_submission():
    client = Client()
    first = client.run()
    client.server.lookup_faults.extend([BUSY, QUOTA])
    assert client.run() == first
    for faults, error in [([DENIED], EngineException), ([BUSY] * 9, EngineError)]:
        client.server.lookup_faults.extend(faults)
        with pytest.raises(error):
            client.run()
    assert client.recorded == ["job-0"]


def test_fetching_checks_the_results_and_never_submits():
    client = Client(["CANCELLED"])
    with pytest.raises(EngineError):
        client.run()
    results, fetch = client.run(), client.runner.fetch
    assert [fetch(f"job-{n}", SWEEP, 20, {"m": 2}) for n in range(3)] == [None, results, None]
    assert len(client.server.jobs) == 2
    with pytest.raises(EngineError, match="at point 2"):
        fetch("job-1", cirq.Points("t", [1.0, 0.0, 0.31]), 20, {"m": 2})


def test_a_hook_can_stop_the_submission():
    def refuse(_):
        raise TimeoutError

    client = Client()
    with pytest.raises(TimeoutError):
        client.run(on_submit=refuse)
    assert not client.server.jobs
    assert not client.waits


def test_results_of_another_job_or_cut_short_are_refused():
    with pytest.raises(EngineError, match="2 results for 3 points"):
        Client(["short"]).run()
    client = Client()
    client.run()
    with pytest.raises(EngineError, match="shape"):
        client.run(repetitions=21)
    with pytest.raises(EngineError, match="at point 2"):
        client.run(cirq.Points("t", [1.0, 0.0, 0.31]))


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"name": "a/b"}, "name"),
        ({"repetitions": 2_000_000}, "split_job"),
        ({"sweep": cirq.Points("u", [1])}, "no value for t"),
        ({"sweep": cirq.Points("t", [np.nan])}, "finite"),
    ],
)
def test_bad_requests_spend_nothing(request_, message):
    client = Client()
    with pytest.raises(ValueError, match=message):
        client.run(**request_)
    assert not client.recorded


def test_threads_submit_each_job_once():
    client = Client([QUOTA, "SYSTEM_ERROR", None, Late(BUSY)])
    names = [f"job{i // 3}" for i in range(12)]
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda name: client.run(name=name), names))
    assert results[0::3] == results[1::3] == results[2::3]
    assert (len(client.server.jobs), client.server.shots) == (5, 240)
