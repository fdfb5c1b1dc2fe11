"""Checks on counts that a backend returns, and on the plain data that a file holds."""

import math
from typing import Any

import numpy as np

from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.factored import Factored
from lcu_cirq.integrator.grids import GridPoints
from lcu_cirq.integrator.nodes import Nodes
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.mitigation.twirling import BALANCED_SET
from lcu_cirq.problems.problem import MAX_VALUES
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Summary

MAX_BATCH_WEIGHTS = 2**28


def checked_counts(request: Request, counts: Any) -> np.ndarray:
    """The counts in the one type and layout that a run keeps. A ValueError says what is off."""
    shape, shots = request.counts_shape, request.repetitions
    if not isinstance(counts, np.ndarray):
        raise ValueError(f"a {type(counts).__name__} in place of an array")
    if counts.shape != shape:
        raise ValueError(f"an array of shape {counts.shape} in place of {shape}")
    if counts.dtype.kind not in ("f" if shots is None else "iu"):
        wanted = "probabilities" if shots is None else "whole counts"
        raise ValueError(f"numbers of type {counts.dtype} in place of {wanted}")
    counts = np.array(counts, dtype=float if shots is None else np.int64, order="C")
    total, slack = (1, 1e-5) if shots is None else (shots, 0)
    if not ((counts >= 0) & (counts <= total + slack)).all():
        raise ValueError(f"numbers that are not between 0 and {total:,}")
    sums = request.shots_in(counts)
    if (wrong := np.flatnonzero(abs(sums - total) > slack)).size:
        raise ValueError(f"a total of {sums[wrong[0]]:,} in place of {total:,} at point {wrong[0]}")
    return counts


def check_round(summary: Summary, planned: Round) -> None:
    """Raises unless the sizes that integration allocates by are borne out by the round's arrays."""
    _require(isinstance(planned.rule, Rule), "a round has no rule")
    _require(all(isinstance(cost, Cost) for cost in planned.costs), "a batch has no cost")
    _require(
        len(planned.requests) == len(set(planned.keys)) == len(planned.keys) == len(planned.costs),
        "a round's batches, keys and costs differ in number",
    )
    for nodes in planned.nodes:
        _check_nodes(nodes)
    added = [(m.integral, c) for m in planned.measurements for c in m.contributions]
    shapes = [c.coefficient.shape for _, c in added]
    shapes += [c.polynomial.shape[1:] for _, c in added if c.polynomial is not None]
    with_moments = {integral for integral, c in added if c.polynomial is not None}
    for integral, nodes in enumerate(planned.nodes):
        own = nodes.weights.shape[:-1], nodes.truncation.shape, nodes.discretisation.shape
        shapes += [shape[integral in with_moments :] for shape in own]
    shape = np.broadcast_shapes(*shapes)
    # A round that its method designed may measure something else first.
    _require(shape == summary.shape or bool(planned.design), "the weights do not fit the problem")
    values = max(math.prod(shape), math.prod(summary.shape))
    _require(0 < values <= MAX_VALUES, f"{values:,} values are past the limit of {MAX_VALUES:,}")
    replicates = [int(n.replicate.max()) for n in planned.nodes if n.replicate is not None]
    widest = max([*replicates, *(_width(planned, request) for request in planned.requests)])
    _require(
        widest * values <= MAX_BATCH_WEIGHTS,
        f"{widest:,} points × {values:,} values are past the limit of {MAX_BATCH_WEIGHTS:,}",
    )
    for request in planned.requests:
        _check_request(planned, request)


def _width(planned: Round, request: Request) -> int:
    """How many weights each value has on a batch."""
    if request.measurement is None:
        return request.points
    support = planned.nodes[planned.measurements[request.measurement].integral].support
    if support is None:
        return request.points
    return support.shape[-1] * int(np.unique(request.nodes, return_counts=True)[1].max())


def _check_nodes(nodes: Nodes) -> None:
    count = len(nodes.times)
    width = count
    if (support := nodes.support) is not None:
        width, shape = support.shape[-1], nodes.weights.shape
        _require(np.broadcast_shapes(support.shape, shape) == shape, "weights and nodes do not fit")
        _require(_are_indices(support.ravel(), support.size, count), "a node is out of range")
    _require(nodes.weights.shape[-1] == width > 0, "nodes and weights differ in number")
    if nodes.mirrored is not None:
        _require(nodes.mirrored.shape == nodes.weights.shape, "mirrored weights do not fit")
    for held in nodes.held:
        if isinstance(held, Factored):
            columns, end = held.columns, held.table.shape[-1]
            _require(held.factors.shape == columns.shape == (len(columns), count), "bad factors")
            _require(_are_indices(columns.ravel(), columns.size, end), "a column is out of range")
            _require(len(columns) * math.prod(held.shape) <= MAX_BATCH_WEIGHTS, "too many weights")
    if nodes.replicate is not None:
        _require(_are_indices(nodes.replicate, count, count), "a replicate is out of range")
    if isinstance(grid := nodes.layout, GridPoints):
        size = math.prod(map(len, grid.points), start=int(grid.copies))
        _require(size == count, "a grid and its nodes differ in size")


def _check_request(planned: Round, request: Request) -> None:
    columns = request.phases, request.value_factors, request.bias_factors
    _require(
        all(column.shape == request.times.shape[:1] for column in columns),
        "a batch's columns differ in length",
    )
    if request.readings is not None:
        is_whole = not (request.balanced and request.points % BALANCED_SET)
        _require(is_whole and _are_indices(request.readings, request.points, 2**62), "bad gauges")
    _require(request.fold is None or 0 <= request.fold[0] < request.fold[1], "a bad fold")
    shots = request.repetitions
    _require(shots is None or (isinstance(shots, int | np.integer) and shots > 0), "bad shots")
    if request.measurement is not None:
        count = len(planned.nodes[planned.measurements[request.measurement].integral].times)
        _require(_are_indices(request.nodes, request.points, count), "a node is out of range")
        scored = len(request.parities) or len(request.outcomes) + 1
        _require(request.scores.shape[1:] == (scored,), "scores do not fit")


def _are_indices(array: np.ndarray, length: int, end: int) -> bool:
    is_column = array.shape == (length,) and array.dtype.kind in "iu"
    return is_column and bool(((array >= 0) & (array < end)).all())


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
