"""An estimate is a smooth function of the measured traces. A ratio is the common case."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np

from lcu_cirq.problems.problem import terms_of

Totals: TypeAlias = Mapping[int, np.ndarray]
"""The measured value of each trace, by its number."""

Quotient: TypeAlias = tuple[int, int | None]
"""The numbers of the traces above and below the line; None for no denominator."""


class Smooth(Protocol):
    """A function of the traces with its derivative, through which every error is propagated."""

    @property
    def denominators(self) -> tuple[int, ...]:
        """The traces that must stay away from zero for the derivative to mean anything."""

    def value(self, totals: Totals) -> np.ndarray:
        """The function at the measured totals, or near them."""

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        """How the value moves when a trace does, for each change along the last axis."""


@attrs.frozen(eq=False)
class Linear:
    """A vector-valued function near the `measured` totals, from its value and its slopes there.

    Attributes:
        slopes: For each trace that matters, an array of shape (values, *the trace's shape).
        real: Whether only the real part of a change counts.
    """

    centre: np.ndarray
    slopes: Mapping[int, np.ndarray]
    measured: Totals
    real: bool
    denominators: tuple[int, ...] = ()

    def value(self, totals: Totals) -> np.ndarray:
        changes = ((t, (totals[t] - self.measured[t])[..., None]) for t in self.slopes)
        return sum((self.response(*change)[:, 0] for change in changes), self.centre)

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        if trace not in self.slopes:
            return np.zeros((len(self.centre), changes.shape[-1]))
        flat = changes.reshape(-1, changes.shape[-1])
        rows = np.flatnonzero(flat.any(axis=1))  # A batch touches few of a trace's entries.
        moved = self.slopes[trace].reshape(len(self.centre), -1)[:, rows] @ flat[rows]
        return moved.real if self.real else moved


@attrs.frozen(eq=False)
class Quotients:
    """offset + Σ numerator / denominator, with its derivative at the `measured` totals.

    With `products`, each term of the sum multiplies that many neighbouring quotients.
    """

    quotients: tuple[Quotient, ...]
    measured: Totals
    offset: float | np.ndarray = 0.0
    products: tuple[int, ...] = ()

    @property
    def denominators(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(below for _, below in self.quotients if below is not None))

    def value(self, totals: Totals) -> np.ndarray:
        terms = (_product(term, totals) for term in terms_of(self.quotients, self.products))
        return sum(terms, np.asarray(self.offset))

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        slope = np.zeros(())
        for term in terms_of(self.quotients, self.products):
            for place, (above, below) in enumerate(term):
                if trace not in (above, below):
                    continue
                divisor = 1.0 if below is None else self.measured[below]
                others = _product([*term[:place], *term[place + 1 :]], self.measured) / divisor
                if trace == above:
                    slope = slope + others
                if trace == below:
                    slope = slope - self.measured[above] / divisor * others
        return slope[..., None] * changes


def _product(quotients: Sequence[Quotient], totals: Totals) -> Any:
    return math.prod(totals[a] if b is None else totals[a] / totals[b] for a, b in quotients)
