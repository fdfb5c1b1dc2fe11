"""Weights for a list of times, where each of n values needs one of n nodes.

A table of every value against every node would grow as n². So each value keeps a few weights, and
beside them the numbers of their nodes. Rows are padded to one length with weights of zero.
"""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.problems.kernel import tensor

Columns = np.ndarray | slice
"""Which entry of a list each weight belongs to. `slice(None)` stands for all of them, in order."""


def positions(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every place in `keys` of each wanted key, along a new axis, and which are not padding."""
    order = np.argsort(keys, kind="stable")
    first, end = keys[order].searchsorted(wanted), keys[order].searchsorted(wanted, "right")
    places = first[..., None] + np.arange(max((end - first).max(), 1))
    return order[places.clip(max=len(keys) - 1)], places < end[..., None]


def combinations(lists: Sequence[np.ndarray]) -> np.ndarray:
    """The distinct rows of times that broadcasting these arrays together gives."""
    if not lists:
        return np.empty((1, 0))
    return np.unique(np.stack(np.broadcast_arrays(*lists), axis=-1).reshape(-1, len(lists)), axis=0)


def needed(points: Sequence, lists: Sequence[np.ndarray | None]) -> np.ndarray:
    """`tensor(*points)`, but along the axes that have lists only the combinations asked for."""
    is_listed = np.array([times is not None for times in lists], dtype=bool)
    listed = combinations([times for times in lists if times is not None])
    rest = tensor(*(axis for axis, skip in zip(points, is_listed, strict=True) if not skip))
    rows = np.empty((len(rest), len(listed), len(points)))
    rows[..., is_listed], rows[..., ~is_listed] = listed, rest[:, None]
    return rows.reshape(len(rest) * len(listed), len(points))


@attrs.frozen(eq=False)
class NodeSupport:
    """The nodes that each value has a weight on: all of them if `index` is None."""

    index: np.ndarray | None
    found: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, lists: Mapping[int, np.ndarray | None]) -> "NodeSupport":
        """The rows of `points` that have a value's own time in each column that has a list."""
        listed = {column: times for column, times in lists.items() if times is not None}
        if not listed:
            return cls(None, np.ones(1, dtype=bool))
        wanted = np.stack(np.broadcast_arrays(*listed.values()), axis=-1)
        rows = np.concatenate([points[:, list(listed)], wanted.reshape(-1, len(listed))])
        keys = np.zeros(len(rows), dtype=int)
        for column in rows.T:
            keys = np.unique(keys * len(rows) + _ranks(column), return_inverse=True)[1]
        return cls(*positions(keys[: len(points)], keys[len(points) :].reshape(wanted.shape[:-1])))

    def take(self, weights: np.ndarray) -> np.ndarray:
        """Each value's own part of weights that are given on every node."""
        if self.index is None:
            return weights
        axes = max(weights.ndim, self.index.ndim)
        weights, index = (
            a.reshape((1,) * (axes - a.ndim) + a.shape) for a in (weights, self.index)
        )
        return np.take_along_axis(weights, index, axis=-1) * self.found


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def merged(weights: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The same sums, with all of a value's weight on one node gathered in one entry."""
    index = np.broadcast_to(index, weights.shape)
    values = np.arange(math.prod(index.shape[:-1])).reshape(*index.shape[:-1], 1)
    keys = (values * (index.max() + 1) + index).ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    gathered = np.zeros(weights.size, dtype=weights.dtype)
    np.add.at(gathered, first[group], weights.ravel())
    return gathered.reshape(weights.shape)


def node_sums(entries: np.ndarray, columns: Columns, count: int) -> np.ndarray:
    """For each of `count` nodes, the sum of its entries over all values."""
    if isinstance(columns, slice):
        return entries.reshape(-1, count).sum(axis=0)
    sums = np.zeros(count, dtype=entries.dtype)
    np.add.at(sums, *np.broadcast_arrays(columns, entries))
    return sums


def add_by_replicate(sums: np.ndarray, terms: np.ndarray, replicate: np.ndarray) -> None:
    """Adds each value's terms, along their last axis, to `sums` of shape (replicates, *values)."""
    places = np.ogrid[tuple(map(slice, (*sums.shape[1:], 1)))][:-1]
    *index, terms = np.broadcast_arrays(replicate, *places, terms)
    np.add.at(sums, tuple(index), terms)
