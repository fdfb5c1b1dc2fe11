"""Runs that meet faults at random. `LCU_CIRQ_FAULT_RUNS=200 pytest -s` on this file runs more."""

import collections
import os
import re

import numpy as np
import pytest
from google.api_core import exceptions

import lcu_cirq as lcu
from lcu_cirq.engine.device import qubit_named
from lcu_cirq.engine.job_runner import EngineError
from tests.engine import service as fake

pytestmark = pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")

H = "0.7 X0 X1 + 0.7 Y0 Y1 - 0.4 Z0 + 0.9 Z0 Z1 + 0.25"
PROBLEM = lcu.amplitude(H, state="01", time=[-0.3, 0.6])
SHOTS = 12_000
FAULTS = [
    *("SYSTEM_ERROR", "SCHEDULING_EXPIRED", "INVALID_PROGRAM", "CANCELLED", "stream error"),
    exceptions.ResourceExhausted("Too many jobs."),
    exceptions.Unknown("Stream removed"),
    fake.Late(exceptions.ServiceUnavailable("The stream broke.")),
    fake.Late(exceptions.DeadlineExceeded("The stream broke.")),
]
LOOKUP_FAULTS = [None, None, exceptions.Unknown(""), exceptions.TooManyRequests("")]


def recalibrate(service, qubits, rng):
    """Returns whether something was lost."""
    service.metrics = fake.metrics()
    service.worsen(rng.permutation(sorted(fake.QUBITS))[:4])
    lost = [[], [], qubits[:1], qubits][rng.integers(4)]
    if lost:
        service.lose(*lost)
    return bool(lost)


@pytest.mark.parametrize("seed", range(int(os.environ.get("LCU_CIRQ_FAULT_RUNS", 4))))
def test_a_run_with_random_faults_finishes_pays_once_and_keeps_its_budget(seed, store):
    rng, service, events = np.random.default_rng(seed), fake.Service(), collections.Counter()
    store, run_seed = (value if rng.random() < 0.5 else None for value in (store, seed))
    rule = lcu.Auto(total_shots=SHOTS if rng.random() < 0.5 else None)
    budget, result = SHOTS, None
    with fake.offline():
        for start in range(30):
            is_rough = start < 4
            backend = service.backend(
                budget,
                engine=service.engine(streaming=rng.random() < 0.7),
                limits={"shots_per_job": int(rng.choice([1500, 4000, 10**6]))},
                trotter=lcu.Trotter(step=0.3, check=False),
                twirls=2,
            )
            best = lcu.plan(PROBLEM, rule, backend).rounds[0].requests[0].placement
            qubits = [qubit_named(name) for _, name in best]
            if is_rough and rng.random() < 0.3:  # After the backend has read the calibration.
                events["losses"] += recalibrate(service, qubits, rng)
            service.faults.clear()
            service.lookup_faults.clear()
            if is_rough:
                service.faults.extend(rng.permutation([*rng.choice(FAULTS, 3), *[None] * 5]))
                service.lookup_faults.extend(rng.choice(LOOKUP_FAULTS, 4))
            with service.interrupted(rng.integers(1, 7) if is_rough else np.inf):
                try:
                    result = lcu.estimate(PROBLEM, rule, backend, seed=run_seed, store=store)
                except EngineError:
                    events["failures"] += 1
                except ValueError as error:
                    if "Raise the budget" not in str(error):
                        raise
                    events["budgets"] += 1
                except KeyboardInterrupt:
                    events["interrupts"] += 1
                    raise
            assert service.submitted_shots <= backend.shot_budget
            budget = SHOTS + SHOTS // 2 * events["budgets"]
            if result is not None:
                break
            if is_rough:
                events["losses"] += recalibrate(service, qubits, rng)

    assert result is not None
    assert abs(result.value - PROBLEM.exact()).max() < min(2.5 * result.half_width() + 0.02, 0.5)
    assert len({job_id.rpartition("-")[0] for job_id in service.bought}) == len(service.bought)
    # Only the loss of a qubit or a coupler may waste a job, and the result has to own up to it.
    stated = re.findall(r"([\d,]+) that had been submitted cannot be used", " ".join(result.notes))
    wasted = service.shots - result.cost.shots
    assert 0 <= wasted <= sum(int(figure.replace(",", "")) for figure in stated)
    assert events["losses"] or not stated
    assert stated or service.shots == SHOTS
    print(f"\nrun {seed}: {dict(events, moves=len(stated), wasted=wasted)}")
