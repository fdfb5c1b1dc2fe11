"""Weights for a long array of functions of one time, on nodes that have several times.

Thousands of nodes then share a hundred values of that time, and differ only by a factor that is
the same for every function. So the table of every function against every node is never held.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

_BLOCK = 2**19  # Entries that are multiplied out at a time.


@attrs.frozen(eq=False)
class Factored:
    """The array Σᵣ table[..., columns[r]] · factors[r], whose last axis runs over the nodes."""

    table: np.ndarray
    columns: np.ndarray
    factors: np.ndarray

    @classmethod
    def total(cls, parts: Sequence["Factored"]) -> "Factored":
        """The sum of parts that have one table."""
        columns, factors = zip(*((part.columns, part.factors) for part in parts), strict=True)
        return cls(parts[0].table, np.vstack(columns), np.vstack(factors))

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.table.shape[:-1], self.columns.shape[-1]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return on_nodes(self, slice(None)).astype(dtype or complex, copy=False)

    def __abs__(self) -> np.ndarray:
        return abs(np.asarray(self))


def on_nodes(weights: np.ndarray | Factored, nodes: np.ndarray | slice) -> np.ndarray:
    """Every function's weights on some nodes."""
    if not isinstance(weights, Factored):
        return weights[..., nodes]
    pairs = zip(weights.columns[:, nodes], weights.factors[:, nodes], strict=True)
    return sum((weights.table[..., columns] * factors for columns, factors in pairs), np.zeros(()))


def of_values(
    weights: np.ndarray | Factored, shape: tuple[int, ...], values: np.ndarray
) -> np.ndarray:
    """Some rows of the weights, once the functions are broadcast to `shape` and flattened."""
    table = weights.table if isinstance(weights, Factored) else weights
    where = np.unravel_index(values, (1, *shape))
    rows = np.broadcast_to(table, (1, *shape, table.shape[-1]))[where]
    return np.asarray(attrs.evolve(weights, table=rows)) if isinstance(weights, Factored) else rows


def one_norm(weights: np.ndarray | Factored) -> np.ndarray:
    """Σ|weights| over the nodes."""
    if not isinstance(weights, Factored):
        return abs(weights).sum(axis=-1)
    shape, values = weights.shape[:-1], np.arange(weights.table[..., 0].size)
    blocks = np.array_split(values, 1 + len(values) * weights.shape[-1] // _BLOCK)
    sums = [abs(of_values(weights, shape, block)).sum(axis=-1) for block in blocks]
    return np.concatenate(sums).reshape(shape)
