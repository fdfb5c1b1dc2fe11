"""Whole runs on the in-memory Engine: nothing is bought twice, and nothing paid for is stranded."""

import itertools
import json
import os
import socket
import threading
from pathlib import Path

import cirq_google
import google.auth
import pytest
from google.api_core import exceptions

import lcu_cirq as lcu
from lcu_cirq.cli.main import main
from lcu_cirq.engine.device import qubit_named
from lcu_cirq.engine.job_runner import EngineError
from lcu_cirq.store.store import read
from tests.engine import service as fake
from tests.engine.service import Late, Service

pytestmark = [
    pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning"),
    pytest.mark.usefixtures("offline"),
]

H = "0.7 X0 X1 + 0.7 Y0 Y1 - 0.4 Z0 + 0.9 Z0 Z1 + 0.25"
PAIR = lcu.amplitude(H, state="01", time=-0.4)
RING = lcu.amplitude(lcu.heisenberg(4), state="0101", time=0.3)
SHOTS = 6000
RULE = lcu.Auto(total_shots=SHOTS)
QUOTA = exceptions.ResourceExhausted("Too many jobs.")
# Five batches: the readout, the reference, two folded copies and the readings.
QUICK = {"trotter": lcu.Trotter(steps=2, check=False), "twirls": 2}


@pytest.fixture
def _one_job_at_a_time(monkeypatch):
    """Fixes which job meets which fault."""
    monkeypatch.setattr("lcu_cirq.backends.device_backend._JOBS_IN_FLIGHT", 1)


in_turn = pytest.mark.usefixtures("_one_job_at_a_time")


def run(service, store=None, rule=RULE, problem=PAIR, seed=1, **options):
    backend = service.backend(**QUICK | options)
    return lcu.estimate(problem, rule, backend, seed=seed, store=store, progress=False)


def plan(service, problem=PAIR, **options):
    return lcu.plan(problem, RULE, service.backend(**QUICK | options), seed=1)


def qubits(planned):
    return [qubit_named(name) for _, name in planned.rounds[0].requests[0].placement]


def assert_right(result, problem=PAIR):
    error = abs(result.value - problem.exact())
    assert error < min(4 * abs(result.stderr) + 0.03, 0.2)


def assert_paid_once(result, service, problem=PAIR):
    assert_right(result, problem)
    assert service.shots == result.cost.shots


def abandon(service, store=None, jobs=3, **options):
    """Ctrl-C while the jobs are in the queue. They then run, with nobody to collect them."""
    service.is_paused = True
    with service.interrupted(jobs):
        run(service, store, **options)
    assert len(service.bought) >= jobs
    assert not service.cancellations


def stop_at(service, store, job, **options):
    """A run whose jobs fail for good from this one on."""
    service.faults.extend([None] * job + ["CANCELLED"] * 20)
    with pytest.raises(EngineError):
        run(service, store, **options)
    service.faults.clear()


def test_nothing_outside_can_be_reached():
    for door in google.auth.default, socket.getaddrinfo, socket.socket.connect:
        assert "network" in str(door.side_effect)


def test_planning_submits_nothing(default_stores):
    service = Service()
    assert plan(service).cost.shots == SHOTS
    assert not service.jobs
    assert not default_stores.exists()


@pytest.mark.parametrize("streaming", [True, False])
def test_a_repeated_run_is_free_with_or_without_its_store(streaming, store):
    service = Service()
    results = [
        run(service, s, engine=service.engine(streaming)) for s in (store, store, None, None)
    ]
    assert len({result.value for result in results}) == 1
    assert_paid_once(results[0], service)


@pytest.mark.parametrize(
    "options", [{"twirls": 0, "test": "hadamard"}, {"trotter": None, "twirls": None}]
)
def test_formulas_and_gauges_survive_the_serialiser(options):
    service = Service()
    assert_paid_once(run(service, **options), service)


def test_results_need_not_repeat_their_parameters():
    service = Service()
    service.echoes_parameters = False
    assert_paid_once(run(service), service)


@pytest.mark.parametrize("key", ["run_name", "snapshot_id"])
def test_a_named_config_chooses_the_qubits_and_reaches_every_job(key):
    service = Service()
    best, target = set(qubits(plan(service))), {"device_config": "mine", key: "monday"}
    service.configs["mine"] = {
        name: {on: value for on, value in table.items() if best.isdisjoint(on)}
        for name, table in fake.metrics().items()
    }
    assert best.isdisjoint(qubits(plan(service, target=target)))
    assert_paid_once(run(service, target=target), service)
    for job in service.jobs.values():
        chosen = job.scheduling_config.processor_selector.device_config_selector
        assert (chosen.config_alias, getattr(chosen, key)) == ("mine", "monday")


def test_jobs_name_the_default_config_that_they_were_planned_from():
    service = Service()
    assert_paid_once(run(service), service)
    for job in service.jobs.values():
        chosen = job.scheduling_config.processor_selector.device_config_selector
        assert (chosen.config_alias, chosen.run_name) == ("usual", "daily")


def test_old_metric_names_serve_even_with_a_gap():
    service = Service()
    service.metrics = fake.metrics(old_names=True)
    service.metrics["single_qubit_rb_incoherent_error_per_gate"].popitem()
    assert_paid_once(run(service), service)


def test_an_uncalibrated_coupler_is_avoided():
    service = Service()
    best = qubits(plan(service))
    service.lose(*best)
    assert set(qubits(plan(service))) != set(best)


def test_jobs_keep_to_the_shots_allowed_outside_a_reservation():
    service, problem = Service(), lcu.amplitude("Z0", state="1", time=0.3)
    service.faults.extend(["CANCELLED"] * 4)  # The sizes show without millions of shots.
    backend = service.backend(10**7, mitigate=False)
    with pytest.raises(EngineError):
        lcu.estimate(problem, lcu.Auto(total_shots=4_000_000), backend)
    assert 10**6 <= service.submitted_shots / len(service.jobs) <= service.shots_per_job


def test_a_twirled_sweep_is_cut_to_the_size_of_a_message():
    service, limit = Service(), 40_000
    result = run(service, twirls=40, limits={"program_bytes": limit})
    assert_paid_once(result, service)
    assert len(service.jobs) > result.cost.batches
    assert limit / 4 < service.largest_message <= limit


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize(
    "faults",
    [
        [QUOTA] * 5,
        ["SYSTEM_ERROR"],
        ["stream error"],
        [Late(exceptions.ServiceUnavailable("")), Late(exceptions.DeadlineExceeded(""))],
        [exceptions.Unknown(""), Late(exceptions.Unknown(""))],
    ],
)
def test_transient_faults_cost_no_second_purchase(faults, streaming, store):
    service = Service(*faults)
    assert_paid_once(run(service, store, engine=service.engine(streaming)), service)
    assert not service.faults
    assert sum(read(store).submissions.values()) == service.submitted_shots


def test_an_unknown_status_while_polling_is_retried(store):
    service = Service()
    abandon(service, store)
    service.lookup_faults.extend([exceptions.Unknown("Stream removed")] * 2)
    assert_paid_once(run(service, store), service)
    assert not service.lookup_faults


@pytest.mark.parametrize("fate", ["INVALID_PROGRAM", "CANCELLED"])
def test_a_job_that_fails_for_good_stops_the_run_until_it_is_resumed(fate, store):
    service = Service(fate)
    with pytest.raises(EngineError, match=fate):
        run(service, store)
    assert_paid_once(run(service, store), service)


def test_threads_open_one_stream(monkeypatch):
    """The first submission is held between the manager's test for a stream and its start."""
    service, start = Service(), fake._Streams._manage_stream
    overlap = threading.Barrier(2)

    def held(self, queue):
        with pytest.raises(threading.BrokenBarrierError):
            overlap.wait(0.3)  # Another thread gets here only if submissions overlap.
        return start(self, queue)

    monkeypatch.setattr(fake._Streams, "_manage_stream", held)
    assert_paid_once(run(service), service)
    assert service.streams_started == 1


def test_the_stream_outwaits_the_clients_timeout(monkeypatch):
    service, turns = Service(), itertools.count()
    status = service._status

    def queued_for_a_while(job_id):
        service.is_paused = next(turns) < 60
        return status(job_id)

    monkeypatch.setattr(service, "_status", queued_for_a_while)
    assert_paid_once(run(service, engine=service.engine(timeout=1e-3)), service)


def test_polling_gives_up_on_a_long_queue_and_resumes(store):
    service = Service()
    service.is_paused = True
    with pytest.raises(EngineError, match="Gave up"):
        run(service, store, engine=service.engine(streaming=False, timeout=1e-3))
    service.drain()
    assert_paid_once(run(service, store), service)


@pytest.mark.parametrize("seed", [1, None])
@pytest.mark.parametrize("has_store", [True, False])
def test_an_interrupted_run_pays_once_across_a_recalibration(seed, has_store, store):
    service, store = Service(), store if has_store else None
    best = qubits(plan(service))
    abandon(service, store, seed=seed)
    service.worsen(best)
    assert qubits(plan(service)) != best
    assert_paid_once(run(service, store, seed=seed), service)


def test_a_default_store_answers_only_for_its_own_service_and_seed(capsys):
    first, second = Service(), Service()
    run(first)
    assert_paid_once(run(second), second)
    assert "does not have the jobs" in capsys.readouterr().err
    run(second, seed=2)
    assert second.shots == 2 * SHOTS


def test_a_run_goes_on_without_a_default_store_that_cannot_be_made(default_stores):
    default_stores.parent.mkdir(exist_ok=True)
    default_stores.touch()
    service = Service()
    with pytest.warns(UserWarning, match="may pay again"):
        assert_paid_once(run(service), service)


def test_a_top_up_after_a_recalibration_buys_the_difference(store):
    service = Service()
    run(service, store)
    service.worsen(qubits(plan(service)))
    assert_paid_once(run(service, store, lcu.Auto(total_shots=2 * SHOTS)), service)
    assert service.shots == 2 * SHOTS


def test_failed_jobs_never_take_a_run_past_its_budget(store):
    service = Service("SYSTEM_ERROR", "SYSTEM_ERROR")
    with pytest.raises(ValueError, match="Raise the budget"):
        run(service, store, budget=SHOTS)
    assert service.submitted_shots <= SHOTS
    assert_paid_once(run(service, store, budget=3 * SHOTS), service)


@pytest.mark.parametrize("has_store", [True, False])
def test_raising_the_budget_does_not_enlarge_the_default_rule(has_store, store):
    service, store = Service("SYSTEM_ERROR"), store if has_store else None
    with pytest.raises(ValueError, match="Raise the budget"):
        run(service, store, lcu.Auto(), budget=SHOTS)
    for _ in range(2):
        assert_paid_once(run(service, store, lcu.Auto(), budget=2 * SHOTS), service)
    assert service.shots == SHOTS


@in_turn
def test_a_tolerance_stops_short_of_what_failed_jobs_have_taken():
    service = Service("SYSTEM_ERROR")
    result = run(service, rule=lcu.Auto(tolerance=0.007), budget=30_000)
    assert_paid_once(result, service)
    assert 25_000 < service.shots < service.submitted_shots <= 30_000


@pytest.mark.parametrize("loss", [(0,), (0, 1), (1, 2), (2, 3), (3, 0), "calibration"])
def test_paid_jobs_are_collected_whatever_the_chip_has_lost(loss, store):
    service = Service()
    best = qubits(plan(service, RING, twirls=0))
    abandon(service, store, problem=RING, twirls=0)
    assert service.shots == SHOTS
    if loss == "calibration":
        service.metrics = {}
    else:
        service.lose(*(best[index] for index in loss))
    assert_paid_once(run(service, store, problem=RING, twirls=0), service, RING)


@pytest.mark.parametrize(("before", "after"), [(700, 5000), (1600, 700), (500, 400)])
@in_turn
def test_other_limits_cut_only_what_has_not_been_paid_for(before, after, store):
    service = Service()
    stop_at(service, store, 3, mitigate=False, limits={"shots_per_job": before})
    paid, service.shots_per_job = service.shots, after
    assert 0 < paid < SHOTS
    assert_paid_once(run(service, store, mitigate=False, limits={"shots_per_job": after}), service)


@in_turn
def test_jobs_that_were_cut_at_other_rates_are_kept_and_the_rest_keep_to_googles(store):
    options, brief = {"mitigate": False, "twirls": 60}, {"minutes_per_job": 0.05}
    released = {"shots_per_second": 20_000, "seconds_per_point": 0.02, "seconds_per_job": 1}
    service = Service()
    stop_at(service, store, 1, limits=brief | released, **options)
    assert 0 < service.shots < SHOTS
    assert service.longest_job > 3
    earlier = set(service.jobs)
    assert_paid_once(run(service, store, limits=brief, **options), service)
    service.jobs = {name: job for name, job in service.jobs.items() if name not in earlier}
    assert service.longest_job < 3


TIMES = lcu.amplitude(H, state="01", time=[-0.4, 0.9])
TWO_DEPTHS = {"problem": TIMES, "trotter": lcu.Trotter(step=0.45, check=False), "twirls": 0}


@pytest.mark.parametrize("loss", [(0,), (0, 1)])
@in_turn
def test_an_unfinished_run_keeps_what_it_can_and_moves_the_rest(loss, store):
    service = Service()
    best = qubits(plan(service, **TWO_DEPTHS))
    stop_at(service, store, 4, **TWO_DEPTHS)  # The readout, one whole circuit, and a reference.
    _, _, _, orphan = service.bought.values()
    kept = service.shots - orphan
    service.lose(*(best[index] for index in loss))

    result = run(service, store, **TWO_DEPTHS)
    assert abs(result.value - TIMES.exact()).max() < min(2 * result.half_width(), 0.2)
    assert result.cost.shots == service.shots - orphan
    assert f"{kept:,} shots of round 1 were kept" in str(result.notes)
    stored = lcu.load(store)
    assert len({r.placement for r in stored.rounds[0].requests if r.measurement is not None}) == 2
    assert (lcu.integrate(stored).value == result.value).all()
    assert run(service, store, **TWO_DEPTHS).cost == result.cost


@in_turn
def test_a_run_moves_when_its_qubit_dies_after_planning_and_keeps_to_its_budget():
    service = Service()
    planned = plan(service, budget=SHOTS)
    service.lose(qubits(planned)[0])
    result = lcu.integrate(lcu.collect(planned))
    assert_paid_once(result, service)
    assert service.submitted_shots <= SHOTS
    assert "The shot budget left" in str(result.notes)


@in_turn
def test_a_move_that_the_budget_cannot_pay_waits_for_a_larger_one(store):
    service = Service()
    best = qubits(plan(service))
    stop_at(service, store, 4, budget=SHOTS)
    service.lose(best[0])
    with pytest.raises(ValueError, match="0 are left of the shot budget"):
        run(service, store, budget=SHOTS)
    assert_right(run(service, store, budget=3 * SHOTS))


@in_turn
def test_repeated_moves_do_not_shrink_a_run_to_nothing(store):
    service = Service()
    for left in SHOTS, SHOTS // 5:
        stop_at(service, store, 0, budget=service.submitted_shots + left)
        service.lose(qubits(lcu.load(store))[0])
    with pytest.raises(ValueError, match="300 are left of the shot budget"):
        run(service, store, budget=service.submitted_shots + 300)


@in_turn
def test_named_qubits_are_never_left(store):
    service = Service()
    best = qubits(plan(service))
    stop_at(service, store, 1, qubits=best)
    service.lose(best[0])
    with pytest.raises(ValueError, match=r"cannot move.*is saved"):
        run(service, store, qubits=best)
    service.metrics = fake.metrics()
    assert_paid_once(run(service, store, qubits=best), service)


def test_job_ids_are_those_that_stores_of_format_1_hold():
    service = Service()
    planned = plan(service, mitigate=False, twirls=0, limits={"shots_per_job": 2000})
    lcu.collect(planned)
    found = {job_id.split("-", 2)[2]: shots for job_id, shots in service.bought.items()}
    assert {job_id[:28] for job_id in service.jobs} == {
        f"lcu-{b.key[:24]}" for b in planned.batches
    }
    assert found == {"a40a63a2-0": 1500, "342391f3-0": 1500, "8392b1cc-0": 1500, "417e1286-0": 1500}


def test_the_willow_example_runs_from_the_command_line(tmp_path, monkeypatch, capsys):
    """With today's metric names and no current calibration, and again once the chip is gone.

    The suite takes few shots and one depth; `LCU_CIRQ_WHOLE_EXAMPLE=1` takes the job as it is.
    """
    is_whole = "LCU_CIRQ_WHOLE_EXAMPLE" in os.environ
    shots = 2_000_000 if is_whole else 20_000
    service = Service()
    monkeypatch.setattr(cirq_google, "Engine", lambda project_id: service.engine())
    monkeypatch.chdir(tmp_path)
    job = (Path(__file__).parents[2] / "examples" / "willow.toml").read_text(encoding="utf-8")
    job = job.replace('"willow_pink"', '"chip.toml"').replace("2_000_000", str(shots))
    job += "" if is_whole else "twirls = 2\ntrotter = { steps = 6, check = false }\n"
    Path("job.toml").write_text(job, encoding="utf-8")
    Path("chip.toml").write_text(
        f'processor = "{fake.PROCESSOR}"\nshot_budget = {shots}\n[engine]\nproject = "lab"\n'
    )
    answers = []
    for _ in range(2):
        assert main(["run", "job.toml", "--json"]) == 0
        answers.append(json.loads(capsys.readouterr().out))
        service.metrics = {}
    print(answers[0]["value"], answers[0]["stderr"], len(service.jobs))
    assert answers[0]["value"] == answers[1]["value"]
    assert abs(answers[0]["value"] + 0.6228) < min(4 * answers[0]["stderr"] + 0.02, 0.3)
    assert 0.9 * shots < service.shots <= shots
