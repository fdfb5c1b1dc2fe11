"""Shots kept compactly, and turned into `cirq.Result`s when they are read."""

from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.reading import Measurements
from lcu_cirq.simulator.sweeps import SweepTable

_MAX_SHOT_BYTES = 1 << 27  # A sweep with more keeps counts, where they take less room.
_UNPACKED_BYTES = 1 << 13  # Results are mostly read in order, so neighbours are unpacked together.


class ResultDict(cirq.Result):
    """One point's result, which builds its parameters and bits when they are read.

    It bears the name of Cirq's class because Cirq's JSON goes by name, and it is saved, pickled
    and printed as that class.
    """

    __slots__ = ("_chunk", "_row")

    def __init__(self, chunk: "Chunk", row: int) -> None:
        self._chunk = chunk
        self._row = row

    @property
    def params(self) -> cirq.ParamResolver:
        return self._chunk.source.sweep.resolver(self._chunk.start + self._row)

    @property
    def records(self) -> dict[str, np.ndarray]:
        bits, position = self._chunk.bits(self._row)
        return {key: values[position] for key, values in bits.items()}

    @property
    def measurements(self) -> dict[str, np.ndarray]:
        if self._chunk.source.repeats_a_key:
            raise ValueError("Cannot extract 2D measurements for repeated keys. Use `records`.")
        bits, position = self._chunk.bits(self._row)
        return {key: values[position, :, 0] for key, values in bits.items()}

    @property
    def data(self) -> Any:
        return self.dataframe_from_measurements(self.measurements)

    def _plain(self) -> cirq.ResultDict:
        return cirq.ResultDict(params=self.params, records=self.records)

    def __repr__(self) -> str:
        return repr(self._plain())

    def __str__(self) -> str:
        return str(self._plain())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @classmethod
    def _json_namespace_(cls) -> str:
        return ""

    def _json_dict_(self) -> dict[str, Any]:
        return self._plain()._json_dict_()

    def __reduce__(self) -> Any:
        return cirq.ResultDict, (), vars(self._plain())


class Source:
    """What the results of one call share."""

    def __init__(self, sweep: SweepTable, measurements: Measurements, repetitions: int) -> None:
        self.sweep = sweep
        self.repetitions = repetitions
        self.repeats_a_key = len(dict(measurements.keys)) < len(measurements.keys)
        self.word = np.min_scalar_type(2 ** len(measurements.qubits) - 1).newbyteorder(">")
        self.is_long = len(sweep) * repetitions * self.word.itemsize > _MAX_SHOT_BYTES
        self.points_at_once = max(_UNPACKED_BYTES // max(repetitions * self.word.itemsize, 1), 1)
        self.latest_bits: tuple[int, dict[str, np.ndarray]] = -1, {}
        self.recent_shots = Cache(4)
        padding = 8 * self.word.itemsize - len(measurements.qubits)
        self._spans: dict[str, list[slice]] = {}
        for key, positions in measurements.keys:
            span = slice(padding + positions[0], padding + positions[-1] + 1)
            self._spans.setdefault(key, []).append(span)

    def pack(self, outcomes: np.ndarray) -> np.ndarray:
        """Outcomes as bytes [outcome, byte]."""
        return outcomes.astype(self.word).view(np.uint8).reshape(len(outcomes), -1)

    def unpack(self, shots: np.ndarray) -> dict[str, np.ndarray]:
        """From bytes [point, shot, byte], each key's bits [point, shot, instance, qubit]."""
        bits = np.unpackbits(shots).view(np.int8).reshape(*shots.shape[:2], 1, 8 * shots.shape[2])
        return {
            key: np.dstack([bits[..., s] for s in spans]) if spans[1:] else bits[..., spans[0]]
            for key, spans in self._spans.items()
        }


class Chunk:
    """The shots of neighbouring points, packed in bytes or reduced to counts.

    `data` is bytes [point, shot, byte], or with packed `outcomes` counts [point, outcome].
    """

    def __init__(
        self,
        source: Source,
        start: int,
        data: np.ndarray,
        outcomes: np.ndarray | None = None,
        order_seed: int = 0,
    ) -> None:
        self.source, self.start = source, start
        self._data, self._outcomes, self._order_seed = data, outcomes, order_seed

    @classmethod
    def drawn(
        cls,
        source: Source,
        start: int,
        outcomes: np.ndarray,
        probabilities: np.ndarray,
        rng: np.random.Generator,
    ) -> "Chunk":
        from lcu_cirq.simulator import interpreter

        repetitions, packed = source.repetitions, source.pack(outcomes)
        if source.is_long and 2 * len(outcomes) <= repetitions:
            counts = rng.multinomial(repetitions, probabilities)
            counts = counts.astype(np.min_scalar_type(repetitions))
            return cls(source, start, counts, packed, int(rng.integers(2**63)))
        shots = np.empty((len(probabilities), repetitions, packed.shape[1]), np.uint8)
        seeds = rng.integers(2**64, size=len(probabilities), dtype=np.uint64)
        guide = np.empty(1 + (1 << min(2 * len(outcomes), repetitions).bit_length()), np.uint32)
        bounds, drawn = np.empty(len(outcomes), np.uint64), np.empty(repetitions, np.uint64)
        interpreter.draw_shots(probabilities, packed, seeds, bounds, guide, drawn, shots)
        return cls(source, start, shots)

    def results(self) -> list[ResultDict]:
        return [ResultDict(self, row) for row in range(len(self._data))]

    def bits(self, row: int) -> tuple[dict[str, np.ndarray], int]:
        """Each key's bits for a few neighbouring points, and the position of `row` among them."""
        source = self.source
        position = row % source.points_at_once
        first, (latest, bits) = row - position, source.latest_bits
        if latest != self.start + first:
            bits = source.unpack(self._shots()[first : first + source.points_at_once])
            source.latest_bits = self.start + first, bits
        return bits, position

    def _shots(self) -> np.ndarray:
        if self._outcomes is None:
            return self._data
        return self.source.recent_shots.get(self.start, self._deal)

    def _deal(self) -> np.ndarray:
        """The counts as shots in a random order, which is the same at every call."""
        from lcu_cirq.simulator import interpreter

        assert self._outcomes is not None
        points, repetitions = len(self._data), self.source.repetitions
        seeds = np.random.default_rng(self._order_seed).integers(2**64, size=points, dtype="u8")
        shots = np.empty((points, repetitions, self._outcomes.shape[1]), np.uint8)
        drawn = np.empty(repetitions, np.uint64)
        interpreter.deal_shots(self._data.astype(np.int64), self._outcomes, seeds, drawn, shots)
        return shots
