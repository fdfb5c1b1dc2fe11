import collections

import attrs
import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import engine_validator, estimate_run_sweep_time
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.config import Limits
from lcu_cirq.engine.limits import check_limits, processor_seconds, split_job
from tests.compiler.logical import lowered_on, ring


def blank(width, moments):
    layer = cirq.Moment(cirq.X.on_each(cirq.LineQubit.range(width)))
    circuit = cirq.FrozenCircuit.from_moments(*[layer] * moments)
    return LoweredCircuit(circuit, (), 0, moments, 25.0 * moments, 1.0)


SMALL = blank(3, 20)
MEASURED = Limits(shots_per_second=20_000, seconds_per_point=0.02, seconds_per_job=1)


def test_the_defaults_are_the_engines():
    assert Limits().program_bytes == engine_validator.MAX_MESSAGE_SIZE
    assert Limits().moments == engine_validator.MAX_MOMENTS
    assert (Limits().shots_per_job, Limits().minutes_per_job) == (1_500_000, 5)
    assert Limits(reservation=True).shots_per_job == engine_validator.MAX_TOTAL_REPETITIONS


def test_a_circuit_past_a_limit_is_refused_with_the_numbers():
    lowered, _ = lowered_on("willow_pink", ring(4, 2))
    check_limits(lowered, Limits(moments=lowered.moments))
    with pytest.raises(ValueError, match=f"{lowered.moments} moments.* of 10.*Trotter steps"):
        check_limits(lowered, Limits(moments=10))
    with pytest.raises(ValueError, match=f"{lowered.duration_ns / 1000} µs"):
        check_limits(lowered, Limits(circuit_us=0.1))
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(lowered.circuit).ByteSize()
    with pytest.raises(ValueError, match="program_bytes"):
        check_limits(lowered, Limits(program_bytes=size))
    check_limits(lowered, Limits(program_bytes=size + 64))
    engine_validator.validate_program(
        [lowered.circuit], [], 1, cirq_google.CIRCUIT_SERIALIZER, size + 64
    )


@given(st.integers(0, 60), st.integers(1, 300), st.integers(1, 500))
def test_jobs_fit_and_cover_every_shot_once(points, repetitions, limit):
    shots = np.zeros(points, int)
    for start, stop, share in split_job(SMALL, points, repetitions, Limits(shots_per_job=limit)):
        assert 0 < (stop - start) * share <= limit
        shots[start:stop] += share
    assert (shots == repetitions).all()


@given(st.integers(1, 40_000), st.integers(1, 2000), st.sampled_from([1, 300, 20_000]))
def test_a_job_ends_within_five_minutes_at_measured_rates(points, repetitions, rate):
    points = min(points, 50 * rate)
    jobs = split_job(SMALL, points, repetitions, attrs.evolve(MEASURED, shots_per_second=rate))
    assert max(1 + (stop - start) * (0.02 + shots / rate) for start, stop, shots in jobs) < 300
    assert sum((stop - start) * shots for start, stop, shots in jobs) == points * repetitions


@settings(max_examples=40)
@given(st.integers(1, 105), st.integers(1, 1200), st.integers(1, 400), st.integers(0, 22))
def test_jobs_are_cut_and_priced_by_googles_estimator(width, moments, points, doublings):
    lowered, repetitions = blank(width, moments), 2**doublings
    jobs = split_job(lowered, points, repetitions, Limits())
    sizes = collections.Counter((stop - start, shots) for start, stop, shots in jobs)

    def google(size, shots):
        return estimate_run_sweep_time(lowered.circuit, cirq.Linspace("t", 0, 1, size), shots)

    assert max(google(*size) for size in sizes) < 300
    assert sum(n * size * shots for (size, shots), n in sizes.items()) == points * repetitions
    total = sum(n * google(*size) for size, n in sizes.items())
    assert processor_seconds(lowered, points, repetitions, Limits()) == pytest.approx(total)
    if points * repetitions <= Limits().shots_per_job and google(points, repetitions) < 200:
        assert len(jobs) == 1


def test_splitting():
    assert split_job(SMALL, 5000, 1000, MEASURED) == [
        (i, i + 1250, 1000) for i in range(0, 5000, 1250)
    ]
    reserved = Limits(reservation=True)
    assert split_job(SMALL, 5000, 1000, reserved) == [(0, 5000, 1000)]
    assert split_job(SMALL, 1, 12_000_000, reserved) == [(0, 1, 4_000_000)] * 3
    assert len(split_job(SMALL, 5000, 1, reserved, symbols=1000)) > 1
    with pytest.raises(ValueError, match=r"400 s.*minutes_per_job = 5"):
        split_job(SMALL, 1, 1, Limits(seconds_per_job=400))
    with pytest.raises(ValueError, match="0 shots"):
        split_job(SMALL, 1, 0, Limits())


def test_each_measured_rate_replaces_its_own_part_of_the_estimate():
    assert processor_seconds(SMALL, 100, 100_000, MEASURED) == pytest.approx(7 + 2 + 500)
    google = estimate_run_sweep_time(SMALL.circuit, cirq.Linspace("t", 0, 1, 50), 0)
    seconds = processor_seconds(SMALL, 50, 1000, Limits(shots_per_second=5000))
    assert seconds == pytest.approx(google + 10)


@pytest.mark.parametrize("twirls", [0, 64])
def test_a_plans_time_is_googles_and_a_little_for_the_cuts(twirls):
    problem = lcu.amplitude(lcu.heisenberg(4), state="0101", time=np.linspace(0.1, 0.5, 12))
    backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(steps=4, check=False), twirls=twirls)
    planned = lcu.plan(problem, lcu.Auto(total_shots=100_000), backend, seed=1)
    google = sum(
        estimate_run_sweep_time(b.circuit, b.sweep, b.repetitions) for b in planned.batches
    )
    assert 0.999 * google <= planned.cost.processor_seconds <= 1.1 * google
