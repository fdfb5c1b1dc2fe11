"""What a run has measured: all that integrating needs, with no backend and no kernel."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.smooth import Quotient
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.round import Round
from lcu_cirq.rounds.truncated import TruncatedCounts


def _texts(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(str, values))


def _window(values: Iterable[float] | None) -> tuple[float, float, float] | None:
    if values is None:
        return None
    energy, error, tau = map(float, values)
    return energy, error, checks.positive("tau", tau)


@attrs.frozen
class Promises:
    """What a result rests on, in a form that a store keeps.

    Attributes:
        stated: Each promise in words.
        doubts: A warning for each one that the inputs contradict.
        window: The energy, its error and the τ of a filter that is left for the counts to check.
        sector: That of a ground state's problem.
    """

    stated: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    doubts: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    window: tuple[float, float, float] | None = attrs.field(default=None, converter=_window)
    sector: InSector | None = attrs.field(default=None, metadata={"added": True})


@attrs.frozen(eq=False)
class Summary:
    """A problem without its kernels and operators, whose weights the rounds hold."""

    system: System
    shape: tuple[int, ...]
    quotients: tuple[Quotient, ...]
    is_real: bool
    offset: Any
    energy_error: float
    name: str
    axes: tuple[tuple[str, np.ndarray], ...]
    promises: Promises = attrs.field(factory=Promises)
    settings: Any = attrs.field(default=None, metadata={"stored_as": "fitting"})
    products: tuple[int, ...] = attrs.field(default=(), metadata={"added": True})

    @classmethod
    def of(cls, problem: Problem, promises: Promises) -> "Summary":
        return cls(
            problem.system,
            problem.shape,
            problem.quotients,
            problem.is_real,
            problem.offset,
            problem.energy_error,
            problem.name,
            problem.axes,
            promises,
            problem.settings,
            problem.products,
        )


@attrs.frozen(eq=False, repr=False)
class Data:
    """What a run has measured, from `collect` or `load`. `integrate` needs nothing else.

    Attributes:
        summary: The problem, without its kernels and operators.
        rule: The rule that the job was last run with.
        seed: The seed that reproduces the run.
        rounds: The nodes, sweeps and shots of each round.
        counts: The counts that have arrived, by the key of their batch.
        truncated: For each batch whose states an `MPSSampler` had to cut, its check.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="0", time=1)
        >>> data = lcu.collect(lcu.plan(problem, backend=lcu.ExactBackend(), seed=7))
        >>> data.seed, data.cost.shots
        (7, 1000000)
    """

    summary: Summary
    rule: Rule
    seed: int
    rounds: tuple[Round, ...]
    counts: Mapping[str, np.ndarray]
    truncated: Mapping[str, TruncatedCounts] = attrs.field(factory=dict)

    @property
    def finished_rounds(self) -> tuple[Round, ...]:
        return tuple(r for r in self.rounds if all(key in self.counts for key in r.keys))

    @property
    def cost(self) -> Cost:
        """What has been spent."""
        return Cost.total(
            cost
            for planned in self.rounds
            for key, cost in zip(planned.keys, planned.costs, strict=True)
            if key in self.counts
        )

    def __repr__(self) -> str:
        return f"<Data: {self.summary.name}, {self.cost.shots:,} shots>"
