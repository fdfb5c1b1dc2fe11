"""Shots kept compactly, and turned into `cirq.Result`s when they are read."""

import bisect
from collections.abc import Iterator, Sequence
from typing import overload

import cirq
import numpy as np

from lcu_cirq.simulator.reading import Measurements
from lcu_cirq.simulator.sweeps import SweepTable


def draw_shots(
    outcomes: np.ndarray, probabilities: np.ndarray, repetitions: int, rng: np.random.Generator
) -> np.ndarray:
    """Outcomes [point, shot]."""
    from lcu_cirq.simulator import kernel

    cumulative = probabilities.cumsum(axis=1)
    cumulative /= cumulative[:, -1:].copy()
    uniforms = rng.random((len(cumulative), repetitions))
    guide = np.empty(1 << min(8 * len(outcomes), repetitions // 2).bit_length(), np.uint32)
    columns = np.empty(uniforms.shape, np.uint32)
    kernel.invert_cdf(cumulative, uniforms, guide, columns)
    return outcomes.astype(np.min_scalar_type(outcomes.max())).take(columns)


class Shots:
    """The shots of a chunk of points: as counts, or one by one if that takes less room."""

    def __init__(
        self,
        outcomes: np.ndarray,
        probabilities: np.ndarray,
        repetitions: int,
        rng: np.random.Generator,
    ) -> None:
        self._outcomes: np.ndarray | None = None
        if 2 * len(outcomes) <= repetitions:
            counts = rng.multinomial(repetitions, probabilities)
            self._data = counts.astype(np.min_scalar_type(repetitions))
            self._outcomes, self._order_seed = outcomes, int(rng.integers(2**63))
        else:
            self._data = draw_shots(outcomes, probabilities, repetitions, rng)

    def outcomes(self) -> np.ndarray:
        """[point, shot], in random order and the same at every call."""
        if self._outcomes is None:
            return self._data
        shots = np.repeat(np.tile(self._outcomes, len(self._data)), self._data.ravel())
        shots = shots.reshape(len(self._data), -1)
        return np.random.default_rng(self._order_seed).permuted(shots, axis=1, out=shots)


def records(outcomes: np.ndarray, measurements: Measurements) -> dict[str, np.ndarray]:
    """For each key, bits [point, shot, instance of the key, qubit]."""
    width = len(measurements.qubits)
    word = np.min_scalar_type(2**width - 1).newbyteorder(">")
    bits = np.unpackbits(outcomes.astype(word).reshape(-1).view(np.uint8))
    bits = bits.view(np.int8).reshape(*outcomes.shape, 8 * word.itemsize)[..., -width:]
    instances: dict[str, list[np.ndarray]] = {}
    for key, positions in measurements.keys:
        instances.setdefault(key, []).append(bits[..., positions[0] : positions[-1] + 1])
    return {
        key: np.stack(parts, axis=2) if len(parts) > 1 else parts[0][:, :, None]
        for key, parts in instances.items()
    }


def listed_results(
    sweep: SweepTable, chunks: dict[int, dict[str, np.ndarray]]
) -> list[cirq.Result]:
    """One result for each point, from the records of each chunk."""
    rows = (
        dict(zip(chunk, bits, strict=True))
        for _, chunk in sorted(chunks.items())
        for bits in zip(*chunk.values(), strict=True)
    )
    pairs = zip(sweep.resolvers(), rows, strict=True)
    return [cirq.ResultDict(params=resolver, records=row) for resolver, row in pairs]


class SweepResults(Sequence[cirq.Result]):
    """One result for each point, built on access so that a long sweep holds no bits."""

    def __init__(
        self, sweep: SweepTable, measurements: Measurements, chunks: dict[int, Shots]
    ) -> None:
        self._sweep = sweep
        self._measurements = measurements
        self._chunks = chunks
        self._starts = sorted(chunks)
        self._latest: tuple[int, dict[str, np.ndarray]] = (-1, {})

    def __len__(self) -> int:
        return len(self._sweep)

    @overload
    def __getitem__(self, index: int) -> cirq.Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[cirq.Result]: ...
    def __getitem__(self, index: int | slice) -> cirq.Result | list[cirq.Result]:
        point = range(len(self))[index]
        if isinstance(point, range):
            return [self[i] for i in point]
        start = self._starts[bisect.bisect_right(self._starts, point) - 1]
        latest = self._latest
        if latest[0] != start:
            latest = start, records(self._chunks[start].outcomes(), self._measurements)
            self._latest = latest
        bits = {key: chunk[point - start].copy() for key, chunk in latest[1].items()}
        return cirq.ResultDict(params=self._sweep.resolver(point), records=bits)

    def __iter__(self) -> Iterator[cirq.Result]:
        return (self[point] for point in range(len(self)))
