"""The backend: what runs a plan."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq.backends.cover import Cover, shared
from lcu_cirq.circuits import tallies
from lcu_cirq.circuits.interference import KEY, Recipe
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.rounds.truncated import TruncatedCounts
from lcu_cirq.simulator.compiled import columns_for
from lcu_cirq.simulator.sweep_simulator import SweepSimulator


class Backend(abc.ABC):
    """What runs a plan: the base of `SamplerBackend`, `DeviceBackend` and `ExactBackend`.

    It turns readings into sweeps, and sweeps into counts, and holds no state of a run. This type
    is for annotations and `isinstance`: its methods may change between releases. To run on
    something of your own, give `SamplerBackend` a `cirq.Sampler`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> isinstance(lcu.ExactBackend(), lcu.Backend)
        True
    """

    @property
    def precision_floor(self) -> float:
        """The relative error that hardware leaves anyway, so that no gate is spent to beat it."""
        return 0.0

    @property
    def shot_budget(self) -> int | None:
        """The most shots that one run may take, if there is a limit."""
        return None

    @property
    def jobs_in_flight(self) -> int:
        """For a backend that submits jobs to an engine, how many may be open at once; else 0.

        Its batches run on threads of the calling process, which keeps their ledger.
        """
        return 0

    @property
    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """Plain values that name everything which the distribution of the counts depends on."""

    def fresh_seed(self) -> int:
        """The seed of a run that was given none."""
        return int(np.random.default_rng().integers(2**53))

    @property
    def circuits_per_reading(self) -> int:
        """About how many circuits one quadrature of one node takes at the least."""
        return 1

    @property
    def mixes_quadratures(self) -> bool:
        """Whether every node needs its real and its imaginary part, as under a complex gain."""
        return False

    def unfolded(self) -> "Backend":
        """This backend, planning no second noise level. Either one runs the other's batches."""
        return self

    def purifying(self, system: System, sampled: Sequence[Recipe]) -> "Backend | None":
        """This backend with the mixed state purified, if the planner may weigh that by its cost."""
        return None

    @abc.abstractmethod
    def recipe(self, system: System, word: Word) -> Recipe:
        """The test that measures a word, at one step. Raises a ValueError if there is none."""

    def recipes(self, system: System, words: Sequence[Word]) -> tuple[Recipe, ...]:
        """The tests for all the words of a round, which may save gates together."""
        return tuple(self.recipe(system, word) for word in words)

    def cover(self, system: System, words: Sequence[Word], widest: int) -> Cover:
        """Circuits that read all these words, sharing shots on up to `widest` measured qubits."""
        recipes = dict(zip(words, self.recipes(system, words), strict=True))
        return shared(system, recipes, widest)

    def check_time(self, system: System, recipe: Recipe, time: float) -> None:
        """Refuses an evolution that is plainly too long, before its readings are worked out."""
        return

    @abc.abstractmethod
    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        """The round with sweeps for these readings, whose relative noise is about `precision`."""

    def cost(self, system: System, request: Request) -> Cost:
        return Cost(circuits=request.points, shots=request.shots, batches=1)

    def circuit(self, system: System, request: Request) -> cirq.Circuit | None:
        return None

    def sweep(self, batch: "Batch") -> cirq.Sweep:
        request = batch.request
        times = {f"t{slot}": values for slot, values in enumerate(request.times.T)}
        return zipped(times | {"phase": request.phases / np.pi})

    @abc.abstractmethod
    def run(self, batch: "Batch") -> np.ndarray | TruncatedCounts:
        """Counts of the request's `counts_shape`; probabilities if there are no repetitions."""


@attrs.frozen(eq=False, repr=False)
class Batch:
    """One symbolic circuit with its sweep: `sampler.run_sweep(circuit, sweep, repetitions)`.

    `key` hashes the job, the round and the request, so it names the batch in a store and on a
    processor, and seeds its shots. `ledger` is told the id and the shots of each engine job
    before it is submitted, perhaps more than once, and may raise to prevent that. `submitted`
    is what it was told before: the shots of each job, by its id.
    """

    backend: Backend
    system: System
    request: Request
    key: str
    ledger: Callable[[str, int], None] | None = None
    submitted: Mapping[str, int] = attrs.field(factory=dict)

    @property
    def circuit(self) -> cirq.Circuit | None:
        """The unrolled circuit, built on each use; None on a backend without circuits."""
        return self.backend.circuit(self.system, self.request)

    @property
    def sweep(self) -> cirq.Sweep:
        return self.backend.sweep(self)

    @property
    def repetitions(self) -> int | None:
        return self.request.repetitions

    @property
    def seed(self) -> int:
        return int(self.key[:15], 16)

    def run(self) -> np.ndarray | TruncatedCounts:
        return self.backend.run(self)

    def __repr__(self) -> str:
        return f"<Batch {self.key[:8]}: {self.request.points} points × {self.repetitions} shots>"


def zipped(values: dict[str, np.ndarray]) -> cirq.Zip:
    """One point for each row. A dict of lists would be their product instead."""
    return cirq.Zip(*(cirq.Points(name, column.tolist()) for name, column in values.items()))


def sweep_rows(sweep: cirq.Sweep, start: int, stop: int) -> cirq.Zip:
    """Part of a zipped sweep, still zipped. Cirq's own slice is a list of resolvers."""
    columns = sweep.sweeps  # type: ignore[attr-defined]
    return cirq.Zip(*(cirq.Points(column.key, column.points[start:stop]) for column in columns))


def count_outcomes(
    results: Sequence[cirq.Result], points: int, shots: int, width: int, request: Request
) -> np.ndarray:
    """The counts of some of a request's points, after checking that every result is whole."""
    if len(results) != points:
        raise RuntimeError(f"The sampler gave {len(results)} results for {points} sweep points.")
    # Python's integers take over where a shot does not fit in 63 bits.
    kind = np.int64 if width < 64 else object
    place_values = np.array([1 << bit for bit in reversed(range(width))], kind)
    wanted = np.array(request.outcomes, kind)
    counts, counted = np.zeros((points, request.counts_shape[1]), np.int64), request.parities
    for point, result in enumerate(results):
        bits = result.measurements.get(KEY)
        if bits is None or bits.shape != (shots, width) or ((bits != 0) & (bits != 1)).any():
            found = "no measurement" if bits is None else f"an array of shape {bits.shape}"
            raise RuntimeError(
                f"The sampler gave {found} where {shots} shots of {width} bits, each 0 or 1, "
                f"were due (sweep point {point})."
            )
        if counted:
            counts[point] = tallies.agreements(counted, bits)
            continue
        found_outcomes = bits.astype(kind) @ place_values
        counts[point] = np.bincount(
            columns_for(found_outcomes, wanted)[1], minlength=len(wanted) + 1
        )
    return counts


def exact_counts(
    simulator: SweepSimulator, circuit: cirq.AbstractCircuit, sweep: cirq.Sweep, batch: Batch
) -> np.ndarray:
    """The probabilities that stand in for the counts of a batch without shots."""
    request = batch.request
    if not request.parities:
        return draw_counts(
            simulator.probabilities(circuit, sweep, outcomes=request.outcomes), batch
        )
    points = (sweep_rows(sweep, point, point + 1) for point in range(request.points))
    tables = (draw_counts(simulator.probabilities(circuit, point), batch) for point in points)
    return np.vstack([tallies.from_outcomes(request.parities, table) for table in tables])


def draw_counts(probabilities: np.ndarray, batch: Batch) -> np.ndarray:
    """The batch's shots from its exact probabilities, or those themselves if it has none."""
    probabilities = np.clip(probabilities, 0, None)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    if batch.repetitions is None:
        return probabilities
    return np.random.default_rng(batch.seed).multinomial(batch.repetitions, probabilities)
