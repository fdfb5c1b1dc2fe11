"""What a planner asks of a backend, and the sweeps that the backend turns it into."""

from collections.abc import Iterator

import attrs
import numpy as np

from lcu_cirq.circuits.interference import Recipe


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
        fixed: For a fitted filter, the step of which each time is a whole multiple, or else 0.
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
    fixed: tuple[float, ...] = ()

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
            have one more column, for all other outcomes together.
        scores: What each column counts for, in each row of scores.
        value_factors: What each reading counts for in the value.
        bias_factors: The same for the estimate of the Trotter bias.
        placement: On a device, the physical qubit on which each logical one starts.
        measured: On a device, the physical qubit of each measured bit.
        calibrates: What a calibration measures.
        copies: How many neighbouring points are one reading in different random gauges.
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

    def repeated(self, copies: int) -> "Request":
        """Each point `copies` times, with its shots and its weight shared out."""
        rows = np.repeat(np.arange(self.points), copies)
        return attrs.evolve(
            self,
            nodes=self.nodes[rows],
            times=self.times[rows],
            phases=self.phases[rows],
            bits=None if self.bits is None else self.bits[rows],
            repetitions=self.repetitions and -(-self.repetitions // copies),
            value_factors=self.value_factors[rows] / copies,
            bias_factors=self.bias_factors[rows] / copies,
            copies=copies,
        )

    @property
    def points(self) -> int:
        return len(self.phases)

    @property
    def shots(self) -> int:
        return self.points * (self.repetitions or 0)
