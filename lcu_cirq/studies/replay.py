"""Many runs of a fixed rule on `ExactBackend` for little more than the price of one.

Only the shots differ between runs on the same nodes, so the nodes and the exact probabilities are
worked out once. A random rule's smaller sizes are the first nodes of its largest.
"""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.backends.backend import Batch
from lcu_cirq.estimator.stages import plan_round
from lcu_cirq.exact.exact_backend import ExactBackend
from lcu_cirq.exact.integrand import integrand
from lcu_cirq.exact.tabulated import tabulated
from lcu_cirq.integrator.nodes import Integral
from lcu_cirq.integrator.rule import FixedRule
from lcu_cirq.integrator.smooth import Quotients
from lcu_cirq.integrator.sparse import Columns
from lcu_cirq.problems.problem import Problem
from lcu_cirq.store.codec import rule_name

# Nodes, and draws, that are worked on at a time, to stay in cache.
_CHUNK = 2**13
_BLOCK = 2**16


@attrs.frozen(eq=False)
class _Chunk:
    """k readings that first count at the size numbered `stage`."""

    stage: int
    probabilities: np.ndarray
    scores: np.ndarray
    traces: Sequence[int]
    weights: Sequence[np.ndarray]
    columns: Columns = attrs.field(factory=lambda: slice(None))


def replay(
    problem: Problem,
    rule: FixedRule,
    points: Sequence[int],
    shots: Sequence[int | None],
    repeats: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """What `estimate` gives with this seed's nodes, each repeat with shots of its own.

    Args:
        points: Rising sizes that end at `rule.points`. All but the last must be rules whose nodes
            start those of `rule`, with equal weights.

    Returns:
        Values of shape (points, shots, repeats, *problem.shape), and the circuits of each size.
    """
    rng = np.random.default_rng([seed, rule.points, *rule_name(rule).encode()])
    shape = len(problem.traces), len(points), len(shots), repeats, *problem.shape
    totals = np.zeros(shape, dtype=complex)
    circuits = np.zeros(len(points), dtype=int)
    first = problem.numerator
    plain = len(problem.traces) == 1 == len(first.words) and first.is_real and not problem.shape
    chunks = _plain_chunks if plain and not first.retarded else _planned_chunks
    for chunk in chunks(problem, attrs.evolve(rule, shots=None), np.array(points), seed):
        circuits[chunk.stage] += len(chunk.probabilities)
        for column, count in enumerate(shots):
            for trials, means in _mean_scores(chunk, count, repeats, rng):
                for trace, weights, mean in zip(chunk.traces, chunk.weights, means, strict=True):
                    if isinstance(chunk.columns, slice):
                        own = weights @ mean
                    else:
                        own = (weights[..., None] * mean[chunk.columns]).sum(axis=-2)
                    totals[trace, chunk.stage, column, trials] += np.moveaxis(own, -1, 0)

    stretch = rule.points / np.reshape(points, (-1,) + (1,) * (totals.ndim - 2))
    sums = dict(enumerate(totals.cumsum(axis=1) * stretch))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = Quotients(problem.quotients, sums, problem.offset, problem.products).value(sums)
    return (values.real if problem.is_real else values), circuits.cumsum()


def _plain_chunks(
    problem: Problem, rule: FixedRule, points: np.ndarray, seed: int
) -> Iterator[_Chunk]:
    """One real trace needs no plan: each node is one Hadamard test, at its weight's phase."""
    nodes = rule.nodes(Integral(problem.numerator.slots, problem.spectrum), seed)
    ends = points * len(nodes.times) // rule.points
    # A grid is evaluated only once, and its error can fall below that of the table.
    evaluate = integrand if nodes.replicate is None else tabulated
    for word, coefficient in problem.numerator.words.items():
        values = evaluate(problem.system, word, nodes.times)
        for stage, (first, end) in enumerate(itertools.pairwise([0, *ends])):
            for start in range(first, end, _CHUNK):
                rows = slice(start, min(start + _CHUNK, end))
                weights = coefficient * nodes.pair()[0][rows]
                sizes = abs(weights)
                signal = ((weights * values[rows]).real / np.maximum(sizes, 1e-300)).clip(-1, 1)
                probabilities = np.array([1 + signal, 1 - signal]).T / 2
                yield _Chunk(stage, probabilities, np.array([[1.0, -1.0]]), [0], [sizes])


def _planned_chunks(
    problem: Problem, rule: FixedRule, points: np.ndarray, seed: int
) -> Iterator[_Chunk]:
    backend = ExactBackend()
    planned = plan_round(problem, rule, backend, seed, 0)
    for request, key, contributions, nodes in planned.served():
        probabilities = np.asarray(Batch(backend, problem.system, request, key).run())
        # A kernel that lists its times gives each point several nodes.
        point = request.nodes * rule.points // len(nodes.times)
        stages = np.searchsorted(points, point, side="right")
        for stage in range(stages.min(), stages.max() + 1):
            rows = np.flatnonzero(stages == stage)
            if rows.size:
                weights, columns = nodes.weigh_readings(request.nodes[rows], request.phases[rows])
                shape = *problem.shape, weights.shape[-1]
                yield _Chunk(
                    stage,
                    probabilities.take(rows, axis=0),
                    request.scores[[c.row for c in contributions]],
                    [c.trace for c in contributions],
                    [np.broadcast_to(c.weigh(weights), shape) for c in contributions],
                    columns,
                )


def _mean_scores(
    chunk: _Chunk, shots: int | None, repeats: int, rng: np.random.Generator
) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the repeats at a time, with mean scores of shape (rows, k, those repeats)."""
    probabilities, scores = chunk.probabilities, chunk.scores
    if shots is None:
        yield slice(None), (scores @ probabilities.T)[..., None]
        return
    step = max(_BLOCK // len(probabilities), 1)
    for start in range(0, repeats, step):
        size = len(probabilities), min(step, repeats - start)
        if probabilities.shape[1] == 2:
            first = probabilities[:, :1]
            hits = rng.random(size) < first if shots == 1 else rng.binomial(shots, first, size)
            upper, lower = scores.T[..., None, None]
            means = lower + (upper - lower) / shots * hits
        else:
            counts = rng.multinomial(shots, probabilities[:, None], size)
            means = np.moveaxis(counts @ scores.T / shots, -1, 0)
        yield slice(start, start + step), means
