"""What a run has measured: all that integrating needs, with no backend and no kernel."""

from collections.abc import Mapping

import attrs
import numpy as np

from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.system import System
from lcu_cirq.run.promises import Promises, examine
from lcu_cirq.run.round import Round


@attrs.frozen(eq=False)
class Outline:
    """A problem without its kernels and operators, whose weights the rounds hold."""

    system: System
    shape: tuple[int, ...]
    is_ratio: bool
    is_real: bool
    offset: float
    energy_error: float
    name: str
    axes: tuple[tuple[str, np.ndarray], ...]
    promises: Promises = attrs.field(factory=Promises)

    @classmethod
    def of(cls, problem: Problem) -> "Outline":
        return cls(
            problem.system,
            problem.shape,
            problem.denominator is not None,
            problem.is_real,
            problem.offset,
            problem.energy_error,
            problem.name,
            problem.axes,
            examine(problem),
        )


@attrs.frozen(eq=False, repr=False)
class Data:
    """The rounds of a run, and by batch key the counts that have arrived."""

    outline: Outline
    rule: Rule
    seed: int
    rounds: tuple[Round, ...]
    counts: Mapping[str, np.ndarray]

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
        return f"<Data: {self.outline.name}, {self.cost.shots:,} shots>"
