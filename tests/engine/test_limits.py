import cirq_google
import numpy as np
import pytest
from cirq_google.engine import engine_validator
from hypothesis import given
from hypothesis import strategies as st

from lcu_cirq.engine.config import Limits
from lcu_cirq.engine.limits import check_limits, processor_seconds, split_job
from tests.compiler.logical import lowered_on, ring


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
    for start, stop, share in split_job(points, repetitions, Limits(shots_per_job=limit)):
        assert 0 < (stop - start) * share <= limit
        shots[start:stop] += share
    assert (shots == repetitions).all()


@given(st.integers(1, 40_000), st.integers(1, 2000), st.sampled_from([1, 300, 20_000]))
def test_a_job_outside_a_reservation_ends_within_five_minutes(points, repetitions, rate):
    points = min(points, 50 * rate)
    jobs = split_job(points, repetitions, Limits(shots_per_second=rate))
    assert max(1 + (stop - start) * (0.02 + shots / rate) for start, stop, shots in jobs) < 300
    assert sum((stop - start) * shots for start, stop, shots in jobs) == points * repetitions


def test_splitting():
    assert split_job(5000, 1000, Limits()) == [(i, i + 1250, 1000) for i in range(0, 5000, 1250)]
    assert split_job(5000, 1000, Limits(reservation=True)) == [(0, 5000, 1000)]
    assert split_job(1, 12_000_000, Limits(reservation=True)) == [(0, 1, 4_000_000)] * 3
    with pytest.raises(ValueError, match="minutes_per_job"):
        split_job(1, 1, Limits(seconds_per_job=400))
    assert len(split_job(5000, 1, Limits(), symbols=1000)) > 1
    with pytest.raises(ValueError, match="0 shots"):
        split_job(1, 0, Limits())


def test_processor_time_counts_jobs_points_and_shots():
    lowered, model = lowered_on("willow_pink", ring(4, 1))
    assert processor_seconds(lowered, 100, 100_000, model) == pytest.approx(7 + 2 + 500)
