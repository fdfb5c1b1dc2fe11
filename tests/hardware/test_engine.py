import concurrent.futures

import attrs
import cirq
import numpy as np
import pytest
from cirq_google.engine import EngineException

from lcu_cirq.hardware.config import load_config
from lcu_cirq.hardware.engine import EngineError, JobRunner
from lcu_cirq.hardware.virtual import virtual_engine
from tests.hardware.faulty_engine import Crash, FaultyEngine
from tests.hardware.logical import T, lowered_on

CONFIG = attrs.evolve(load_config("grid"), noise=False)
A, B = cirq.LineQubit.range(2)
CIRCUIT = lowered_on(CONFIG, cirq.Circuit(cirq.X(A) ** T, cirq.measure(B, A, key="m")))[0].circuit
SWEEP = cirq.Points("t", [1.0, 0.0, 0.3])


class Client:
    """A caller that notes its waits and hooks, in front of a faulty server."""

    def __init__(self, faults=(), lookup_faults=()):
        local = virtual_engine(CONFIG, sampler=cirq.Simulator(seed=1))
        self.server = FaultyEngine(local, faults, lookup_faults)
        self.waits, self.recorded = [], []

    def record(self, job_id):
        assert job_id not in self.server.submissions
        self.recorded.append(job_id)

    def run(self, sweep=SWEEP, repetitions=20, name="job", **hooks):
        runner = JobRunner(self.server, CONFIG, sleep=self.waits.append, retries=8)
        hooks = {"on_submit": self.record} | hooks
        return runner.run(name, CIRCUIT, sweep, repetitions, **hooks)


def test_results_follow_the_sweep_and_a_second_run_is_free():
    client = Client()
    results = client.run()
    assert [result.params for result in results] == list(SWEEP)
    np.testing.assert_array_equal(results[0].measurements["m"], [[0, 1]] * 20)
    assert not results[1].measurements["m"].any()
    assert client.run() == results
    assert (client.server.submissions, client.server.shots) == ({"job-0": 1}, 60)


def test_quota_errors_back_off_and_are_paid_once():
    client = Client(["quota", 503, "quota"])
    client.run()
    assert (client.waits, client.server.shots) == ([1, 2, 4], 60)
    assert client.server.submissions == {"job-0": 1}


def test_back_off_is_bounded():
    client = Client(["quota"] * 9)
    with pytest.raises(EngineError, match="9 tries"):
        client.run()
    assert client.waits == [1, 2, 4, 8, 16, 32, 60, 60]


@pytest.mark.parametrize(
    ("fault", "error"), [(403, EngineException), ("invalid", EngineError), ("cancel", EngineError)]
)
def test_permanent_errors_raise_at_once(fault, error):
    client = Client([fault])
    with pytest.raises(error):
        client.run()
    assert (client.waits, client.recorded) == ([], ["job-0"])


def test_a_resumed_run_finds_the_attempt_that_succeeded():
    client = Client(["fail", "quota", "fail", "crash"])
    with pytest.raises(Crash):
        client.run()
    assert len(client.run()) == 3
    assert client.server.submissions == {"job-0": 1, "job-1": 1, "job-2": 1}
    assert client.server.shots == 180


def test_a_run_that_gave_up_can_be_resumed():
    client = Client(["fail"] * 4)
    with pytest.raises(EngineError, match=r"job-2.*SYSTEM_ERROR"):
        client.run()
    client.run()
    assert client.recorded == [f"job-{i}" for i in range(5)]


def test_a_submission_whose_reply_is_lost_is_not_repeated():
    client = Client(["lost_reply"])
    client.run()
    assert client.server.submissions == {"job-0": 1}


def test_a_failed_look_up_never_leads_to_a_submission():
    client = Client()
    first = client.run()
    client.server.lookup_faults.extend([503, 429])
    assert client.run() == first
    for faults, error in [([403], EngineException), ([500] * 9, EngineError)]:
        client.server.lookup_faults.extend(faults)
        with pytest.raises(error):
            client.run()
    assert client.recorded == ["job-0"]


def test_a_hook_can_stop_the_submission():
    def refuse(_):
        raise TimeoutError

    client = Client()
    with pytest.raises(TimeoutError):
        client.run(on_submit=refuse)
    assert not client.server.submissions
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
    server = FaultyEngine(virtual_engine(CONFIG, seed=1), ["quota", "fail", None, "lost_reply"])
    runner = JobRunner(server, CONFIG, sleep=lambda _: None)
    names = [f"job{i // 3}" for i in range(12)]
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda name: runner.run(name, CIRCUIT, SWEEP, 20), names))
    assert results[0::3] == results[1::3] == results[2::3]
    assert list(server.submissions.values()) == [1] * 5
