"""Shots kept compactly, and turned into `cirq.Result`s when they are read."""

import bisect
from collections.abc import Iterator, Sequence
from typing import overload

import cirq
import numpy as np

from lcu_cirq.simulator.reading import Measurements
from lcu_cirq.simulator.sweeps import SweepTable


class Shots:
    """The shots of a chunk of points: as counts, or one by one where outcomes outnumber shots."""

    def __init__(
        self, outcomes: np.ndarray, probabilities: np.ndarray, repetitions: int, seed: Sequence[int]
    ) -> None:
        rng = np.random.default_rng(seed)
        self._outcomes = outcomes
        self._shape = (len(probabilities), repetitions)
        self._order_seed: int | None = None
        if len(outcomes) <= repetitions:
            counts = rng.multinomial(repetitions, probabilities)
            self._data = counts.astype(np.min_scalar_type(repetitions))
            self._order_seed = int(rng.integers(2**63))
        else:
            self._data = np.empty(self._shape, np.min_scalar_type(len(outcomes)))
            for row, cumulative in zip(self._data, probabilities.cumsum(axis=1), strict=True):
                draws = rng.random(repetitions) * cumulative[-1]
                row[:] = cumulative[:-1].searchsorted(draws, side="right")

    def outcomes(self) -> np.ndarray:
        """[point, shot], in random order and the same at every call."""
        if self._order_seed is None:
            return self._outcomes[self._data]
        shots = np.repeat(np.tile(self._outcomes, len(self._data)), self._data.ravel())
        shots = shots.reshape(self._shape)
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
    return {key: np.stack(parts, axis=2) for key, parts in instances.items()}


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
