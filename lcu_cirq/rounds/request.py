"""What a planner asks of a backend, and the sweeps that the backend turns it into."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.circuits import direct, tallies
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.integrator.sums import mean_scores
from lcu_cirq.operators.pauli import flipped
from lcu_cirq.rounds.designs import FixedSteps

_COLUMNS = "nodes", "times", "phases", "bits", "value_factors", "bias_factors", "chosen", "readings"


@attrs.frozen(eq=False)
class Readings:
    """k wanted values of Re[e^{i phases} g(times)] for one measurement of a round.

    Attributes:
        recipe: Its test, at one Trotter step.
        normalised: Whether the result is a trace over the same trace without its operators.
        nodes: Which of the measurement's nodes each reading is for.
        importance: Its weight in the result.
        shots: None stands for infinitely many.
        replicate: For random nodes, the replicate of each reading.
        bits: A basis state for each reading, if the recipe samples them.
        fixed: If given, the first and the last evolution are whole powers of these steps.
        formula: For the direct test, the product formula that its light cone was planned for.
        spacing: If given, every time is a multiple of this, which is a whole number of steps.
    """

    measurement: int
    recipe: Recipe
    normalised: bool
    nodes: np.ndarray
    times: np.ndarray
    phases: np.ndarray
    importance: np.ndarray
    shots: np.ndarray | None = None
    replicate: np.ndarray | None = None
    bits: np.ndarray | None = None
    fixed: FixedSteps | None = None
    formula: Trotter | None = None
    spacing: float | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether every evolution is a power of a step that is given."""
        return self.fixed is not None and self.times.shape[1] <= 2

    def groups(self, labels: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, int | None]]:
        """Rows that can share a sweep, for they have one label and one number of shots."""
        shots = np.zeros(len(labels), dtype=int) if self.shots is None else self.shots
        order = np.lexsort((shots, labels))
        changes = np.flatnonzero((np.diff(labels[order]) != 0) | (np.diff(shots[order]) != 0))
        for rows in np.split(order, changes + 1):
            for part in np.array_split(rows, -(-len(rows) // most)):
                yield part, int(shots[part[0]]) or None


@attrs.frozen(eq=False)
class Request:
    """One sweep as plain data: enough to run it again, and to integrate it without a backend.

    Attributes:
        measurement: Which measurement of the round it belongs to; None for a calibration.
        outcomes: The measured bits, as big-endian integers, that are counted one by one. Counts
            have one more column, for all other outcomes together. There are none where `parities`
            are counted instead.
        scores: What each column, or each parity, counts for in each row of scores.
        value_factors: What each reading counts for in the value.
        bias_factors: The same for the estimate of the Trotter bias.
        placement: On a device, the physical qubit on which each logical one starts.
        measured: On a device, the physical qubit of each measured bit.
        calibrates: What a calibration measures.
        copies: How many neighbouring points are one reading in different random gauges.
        chosen: For each point, which of the recipe's `choices` is switched on at each place.
        readings: In place of `copies`, the reading that each point is a gauge of, numbered over
            the round. An odd number is the second quadrature of the number before it.
        balanced: Whether those gauges come in balanced sets of four.
        fold: Which part of the circuit's layers is folded, out of how many, and in how many blocks.
    """

    recipe: Recipe
    measurement: int | None = attrs.field(metadata={"stored_as": "term"})
    nodes: np.ndarray
    times: np.ndarray
    phases: np.ndarray
    bits: np.ndarray | None
    repetitions: int | None
    outcomes: tuple[int, ...]
    scores: np.ndarray
    value_factors: np.ndarray
    bias_factors: np.ndarray
    placement: tuple[tuple[int, str], ...] = ()
    measured: tuple[str, ...] = ()
    calibrates: str | None = None
    copies: int = 1
    chosen: np.ndarray | None = attrs.field(default=None, metadata={"added": True})
    readings: np.ndarray | None = attrs.field(default=None, metadata={"added": True})
    balanced: bool = attrs.field(default=False, metadata={"added": True})
    fold: tuple[int, ...] | None = attrs.field(default=None, metadata={"added": True})

    @classmethod
    def of(
        cls,
        readings: Readings,
        rows: np.ndarray,
        recipe: Recipe,
        repetitions: int | None,
        scoring: tuple[tuple[int, ...], np.ndarray],
    ) -> "Request":
        """Some rows of `readings`, counting in full towards the value."""
        return cls(
            recipe,
            readings.measurement,
            readings.nodes[rows],
            readings.times[rows],
            readings.phases[rows],
            None if readings.bits is None else readings.bits[rows],
            repetitions,
            *scoring,
            value_factors=np.ones(len(rows)),
            bias_factors=np.zeros(len(rows)),
        )

    @classmethod
    def joined(cls, requests: Sequence["Request"]) -> "Request":
        """The points of several sweeps of one circuit, with the other settings of the first."""
        names = requests[0]._columns
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(r, name) for r in requests]) for name in names
        }
        return attrs.evolve(requests[0], **columns)

    def rows(self, rows: np.ndarray) -> "Request":
        """Only these points."""
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in self._columns})

    def spread(self, copies: int | np.ndarray) -> "Request":
        """Each point so many times, with its weight shared out."""
        shared = attrs.evolve(
            self, value_factors=self.value_factors / copies, bias_factors=self.bias_factors / copies
        )
        return shared.rows(np.repeat(np.arange(self.points), copies))

    def repeated(self, copies: int) -> "Request":
        """Each point `copies` times, with its shots and its weight shared out."""
        repetitions = self.repetitions and -(-self.repetitions // copies)
        return attrs.evolve(self.spread(copies), repetitions=repetitions, copies=copies)

    def switched(self) -> "Request":
        """The sweep on the circuit that its word shares with others. A hop takes two points.

        So does a kick.
        """
        recipe = self.recipe
        if recipe.kick:
            # The two signs of the kick share a part that is no response, which then cancels.
            both = attrs.evolve(self.repeated(2), copies=1)
            return attrs.evolve(both, phases=both.phases + np.tile([0, np.pi], self.points))
        if not recipe.choices:
            return self
        pairs = zip(recipe.choices, recipe.word, strict=True)
        picks = [strings.index(string) + 1 if string else 0 for strings, string in pairs]
        signs = [1, -1] if any(map(flipped, recipe.word)) and not recipe.marked else [1]
        return attrs.evolve(
            self.repeated(len(signs)),
            recipe=recipe.shared,
            chosen=np.tile(np.outer(signs, picks), (self.points, 1)),
            copies=1,
        )

    @property
    def _columns(self) -> list[str]:
        return [name for name in _COLUMNS if getattr(self, name) is not None]

    @property
    def parities(self) -> tallies.Parities:
        """For a register too wide to count every outcome of, the parities that are counted."""
        strings = self.recipe.strings
        is_wide = self.recipe.test == DIRECT and not self.outcomes and direct.is_wide(strings)
        return tallies.for_strings(strings)[0] if is_wide else ()

    @property
    def counts_shape(self) -> tuple[int, int]:
        pairs = math.comb(len(self.parities) + 1, 2)
        return self.points, pairs or len(self.outcomes) + 1

    def shots_in(self, counts: np.ndarray) -> np.ndarray:
        """How many shots each point's counts hold."""
        return counts[:, 0] if self.parities else counts.sum(axis=1)

    def frequencies(self, counts: np.ndarray) -> np.ndarray:
        """Its counts as the `frequencies` of a `Scored`."""
        shares = counts / (self.repetitions or 1)
        return tallies.products(shares) if self.parities else shares

    def means(self, counts: np.ndarray) -> np.ndarray:
        """The mean scores before any mitigation, of shape (rows, points)."""
        return mean_scores(self.frequencies(counts), self.scores)

    @property
    def is_check(self) -> bool:
        """Whether it only sizes the Trotter bias, and counts for nothing in the value."""
        return self.calibrates is None and not self.value_factors.any()

    @property
    def points(self) -> int:
        return len(self.phases)

    @property
    def shots(self) -> int:
        return self.points * (self.repetitions or 0)
