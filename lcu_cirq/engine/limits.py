"""Holds circuits and sweeps to the Engine's limits, and estimates processor time."""

import math
from typing import NamedTuple, Protocol

import cirq

from lcu_cirq.engine.config import Limits
from lcu_cirq.engine.device import DeviceModel

# The message around a serialised program.
_ENVELOPE_BYTES = 64
# Room for some forty symbols in a gate's exponents. A twirled gate has three.
_MOST_BYTES_PER_GATE = 2000
# A sweep carries a float32 for each symbol at each point. Each result repeats it with its name.
_BYTES_PER_VALUE = 24
# The share of its allowed time that a job is planned to take, since the rates are assumptions.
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


def split_job(points: int, repetitions: int, limits: Limits, *, symbols: int = 1) -> list[JobSlice]:
    """Splits a sweep into even jobs that fit, and that give each point `repetitions` in all.

    A job is limited in shots, in time and in size. Where `repetitions` alone exceeds a limit, a
    point appears in several jobs. `symbols` is the number of values at each point.
    """
    if points < 0 or repetitions < 1:
        raise ValueError(
            f"Cannot run {points} points of {repetitions} shots. Ask for at least one."
        )
    seconds = _TIME_SHARE * 60 * (limits.minutes_per_job or math.inf) - limits.seconds_per_job
    # At the longest circuit allowed, so that the slices do not depend on a day's calibration.
    shot = max(1 / limits.shots_per_second, 1e-6 * limits.circuit_us)
    most_shots = int(min(limits.shots_per_job, (seconds - limits.seconds_per_point) / shot))
    if most_shots < 1:
        raise ValueError(
            f"No shot fits a job of {limits.minutes_per_job} minutes at the rates in [limits]. "
            "Raise minutes_per_job, or lower seconds_per_job and seconds_per_point."
        )
    if repetitions > most_shots:
        shares = _even_parts(repetitions, most_shots)
        return [JobSlice(i, i + 1, stop - start) for i in range(points) for start, stop in shares]
    by_size = max(1, limits.program_bytes // (_BYTES_PER_VALUE * max(1, symbols)))
    by_time = max(1, seconds / (limits.seconds_per_point + repetitions * shot))
    most = int(min(limits.shots_per_job // repetitions, by_size, by_time))
    return [JobSlice(start, stop, repetitions) for start, stop in _even_parts(points, most)]


def _even_parts(total: int, most: int) -> list[tuple[int, int]]:
    parts = -(-total // most)
    return [(total * i // parts, total * (i + 1) // parts) for i in range(parts)]


def processor_seconds(
    lowered: TimedCircuit, points: int, repetitions: int, model: DeviceModel
) -> float:
    """A rough processor time for a sweep, queueing aside, at the rates in the config's limits."""
    limits = model.config.limits
    shot = max(1 / limits.shots_per_second, 1e-9 * (lowered.duration_ns + model.measurement_ns))
    return sum(
        limits.seconds_per_job + (stop - start) * (limits.seconds_per_point + shots * shot)
        for start, stop, shots in split_job(points, repetitions, limits)
    )
