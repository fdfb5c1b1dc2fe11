"""Holds circuits and sweeps to the Engine's limits, and estimates processor time."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import cirq

from lcu_cirq.engine.config import Limits

# The message around a serialised program.
_ENVELOPE_BYTES = 64
# Room for some forty symbols in a gate's exponents. A twirled gate has three.
_MOST_BYTES_PER_GATE = 2000
# A sweep carries a float32 for each symbol at each point. Each result repeats it with its name.
_BYTES_PER_VALUE = 24
# The share of its allowed time that a job is planned to take, since any forecast of it is rough.
_TIME_SHARE = 0.8


class TimedCircuit(Protocol):
    """A circuit of native gates, with its length up to the measurement."""

    @property
    def circuit(self) -> cirq.FrozenCircuit: ...
    @property
    def moments(self) -> int: ...
    @property
    def duration_ns(self) -> float: ...


class JobSlice(NamedTuple):
    """One job: the sweep points `start` to `stop − 1`, each with `repetitions` shots."""

    start: int
    stop: int
    repetitions: int


def check_limits(lowered: TimedCircuit, limits: Limits) -> None:
    """Raises ValueError, with the numbers, if the Engine would refuse the circuit."""
    _refuse_above("moments", lowered.moments, limits.moments, "moments")
    _refuse_above("µs", lowered.duration_ns / 1000, limits.circuit_us, "circuit_us")
    # Serialising costs more than lowering, and few circuits come near the limit.
    if _MOST_BYTES_PER_GATE * sum(map(len, lowered.circuit)) < limits.program_bytes:
        return
    import cirq_google

    size = cirq_google.CIRCUIT_SERIALIZER.serialize(lowered.circuit).ByteSize() + _ENVELOPE_BYTES
    _refuse_above("bytes", size, limits.program_bytes, "program_bytes")


def _refuse_above(unit: str, value: float, limit: float, key: str) -> None:
    if value > limit:
        raise ValueError(
            f"A circuit takes {value:,.10g} {unit}, {value / limit:.2f} times the device's limit "
            f"of {limit:,.10g}. Use fewer Trotter steps or shorter times (a smaller tau, a larger "
            f"eta), or raise limits.{key} in the config if the processor allows more."
        )


def split_job(
    lowered: TimedCircuit, points: int, repetitions: int, limits: Limits, *, symbols: int = 1
) -> list[JobSlice]:
    """Splits a sweep into even jobs that fit, and that give each point `repetitions` in all.

    A job is limited in shots, in time and in size. Where `repetitions` alone exceeds a limit, a
    point appears in several jobs. `symbols` is the number of values at each point.
    """
    if points < 0 or repetitions < 1:
        raise ValueError(
            f"Cannot run {points} points of {repetitions} shots. Ask for at least one."
        )
    seconds = functools.partial(job_seconds, lowered, limits=limits)
    allowed = _TIME_SHARE * 60 * (limits.minutes_per_job or math.inf)
    most_shots = _most(min(repetitions, limits.shots_per_job), lambda n: seconds(1, n) <= allowed)
    if not most_shots:
        raise ValueError(
            f"A single shot is forecast to take {seconds(1, 1):,.0f} s with its job's overhead, "
            f"and a job of minutes_per_job = {limits.minutes_per_job:g} is planned to take "
            f"{allowed:,.0f} s at most. Under [limits], raise minutes_per_job, or state lower "
            "seconds_per_job and seconds_per_point if the processor is faster."
        )
    if repetitions > most_shots:
        shares = _even_parts(repetitions, most_shots)
        return [JobSlice(i, i + 1, stop - start) for i in range(points) for start, stop in shares]
    by_size = limits.program_bytes // (_BYTES_PER_VALUE * max(1, symbols))
    most = max(1, min(points, by_size, limits.shots_per_job // repetitions))
    most = _most(most, lambda n: seconds(n, repetitions) <= allowed)
    return [JobSlice(start, stop, repetitions) for start, stop in _even_parts(points, most)]


def _most(limit: int, fits: Callable[[int], bool]) -> int:
    """The largest number from 1 to `limit` that fits, as all below it do; 0 if none does."""
    if fits(limit):
        return limit
    return bisect.bisect_left(range(1, limit), True, key=lambda n: not fits(n))


def _even_parts(total: int, most: int) -> list[tuple[int, int]]:
    parts = -(-total // most)
    return [(total * i // parts, total * (i + 1) // parts) for i in range(parts)]


def processor_seconds(
    lowered: TimedCircuit, points: int, repetitions: int, limits: Limits, *, symbols: int = 1
) -> float:
    """A rough time for all the jobs that `split_job` makes of a sweep, queueing aside."""
    jobs = split_job(lowered, points, repetitions, limits, symbols=symbols)
    return sum(job_seconds(lowered, stop - start, shots, limits) for start, stop, shots in jobs)


def job_seconds(lowered: TimedCircuit, points: int, repetitions: int, limits: Limits) -> float:
    """One job's time: at the rates that `limits` states, and for the rest by Google's estimator."""
    width = len(lowered.circuit.all_qubits())
    latency, setup, shot = _googles_estimate(width, lowered.moments, points)
    if limits.seconds_per_job is not None:
        latency = limits.seconds_per_job
    if limits.seconds_per_point is not None:
        setup = points * limits.seconds_per_point
    if limits.shots_per_second is not None:
        shot = 1 / limits.shots_per_second
    return latency + setup + points * repetitions * max(shot, 1e-9 * lowered.duration_ns)


@functools.lru_cache(maxsize=4096)
def _googles_estimate(width: int, moments: int, points: int) -> tuple[float, float, float]:
    """The seconds of a job's latency, of setting up all its points, and of each shot.

    The estimator looks only at the circuit's width and depth, and at the number of points.
    """
    from cirq_google.engine import estimate_run_sweep_time

    wide = cirq.Moment(cirq.I.on_each(cirq.LineQubit.range(width)))
    circuit = cirq.FrozenCircuit.from_moments(wide, *[cirq.Moment()] * (moments - 1))
    estimate = functools.partial(estimate_run_sweep_time, circuit, cirq.Points("p", range(points)))
    setup = estimate(0, latency=0)
    return estimate(0) - setup, setup, (estimate(1, latency=0) - setup) / points
