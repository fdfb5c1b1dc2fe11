"""The rule: where to sample, and with how many shots."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import MAX_POINTS, Integral, Nodes
from lcu_cirq.integrator.result import Estimate

MAX_SHOTS = 10**13


def _shots(name: str, value: Any) -> int | None:
    return None if value is None else checks.whole_number(name, value, 1, MAX_SHOTS)


class Rule(abc.ABC):
    """Where to sample, and with how many shots: the base of `Auto`, `Sobol` and the other rules.

    A run is one or more rounds. Each has a rule, and gives a complete estimate of its own. This
    type is for annotations and `isinstance`: its methods may change between releases.

    Examples:
        >>> import lcu_cirq as lcu
        >>> isinstance(lcu.Sobol(1024, 100), lcu.Rule)
        True
    """

    continues_sequence: ClassVar[bool] = False
    """Whether all rounds draw on one random sequence, rather than each on a new one."""

    @abc.abstractmethod
    def nodes(self, integral: Integral, seed: int) -> Nodes:
        """The nodes of one round. The same seed gives the same nodes."""

    @abc.abstractmethod
    def allocate(self, importance: np.ndarray, integral: Integral) -> np.ndarray | None:
        """The shots for circuits with these weights; None stands for infinitely many."""

    @abc.abstractmethod
    def precision(self, integral: Integral) -> float:
        """The statistical error to expect, relative to the integral's one-norm."""

    @property
    @abc.abstractmethod
    def effort(self) -> float:
        """The weight of this rule's round among the rounds of one run."""

    @abc.abstractmethod
    def top_up(self, done: Sequence[Self]) -> list[Self]:
        """The rounds that take a run from the rounds in `done`, if any, to this rule."""

    @property
    def round_budget(self) -> int | None:
        """The shots that all batches of a round are scaled to, where the rule fixes that total."""
        return None

    def with_room_for(self, circuits: int, most_shots: int) -> Self:
        """For a round of a rule that adapts: one with more shots, for this many circuits."""
        raise NotImplementedError

    def resuming(self, stored: "Rule") -> Self:
        """This rule as it continues a stored run, whose defaults may be an earlier release's."""
        return self

    @property
    def adapts(self) -> bool:
        """Whether results decide how many rounds there are."""
        return False

    def next_round(self, done: Sequence[Self], so_far: Estimate) -> Self | None:
        """For a rule that adapts to its results: the next round, or None to stop."""
        return None

    def shortfall(self, result: Estimate) -> str | None:
        """What to tell the user if a finished run falls short of what the rule asked for."""
        return None


@attrs.frozen
class FixedRule(Rule):
    """A rule with the paper's K = `points` for each integral and M = `shots` for each circuit."""

    continues_sequence: ClassVar[bool] = True

    points: int = checks.field(checks.whole_number, 1, MAX_POINTS)
    shots: int | None = checks.field(_shots)

    def allocate(self, importance: np.ndarray, integral: Integral) -> np.ndarray | None:
        return None if self.shots is None else np.full(len(importance), self.shots)

    def precision(self, integral: Integral) -> float:
        points = self.points if integral.dimension else 1
        return 0.0 if self.shots is None else (points * self.shots) ** -0.5

    @property
    def effort(self) -> float:
        return self.points * (self.shots or 1)

    def _missing_shots(self, done: Sequence[Self]) -> int:
        """How many shots each of the points that `done` share still lacks."""
        taken = [rule.shots for rule in done]
        if self.shots is None or None in taken:
            if any(taken) or self.shots is not None:
                raise ValueError("A run with shots and one with shots=None cannot be combined.")
            return 0
        return max(self.shots - sum(filter(None, taken)), 0)
