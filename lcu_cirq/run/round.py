"""A round: one complete estimate's nodes and sweeps, as plain data."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.request import Readings, Request, Schedule
from lcu_cirq.digest import digest
from lcu_cirq.integrator import allocation
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.nodes import Integral, Nodes
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.sparse import Columns
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.problem import Problem

MAX_CIRCUITS = 2**25
_BLOCK = 2**19  # Weights that are worked on at a time, since each step copies them.

# The best share of shots for a denominator is |ratio|, which is not known beforehand.
_DENOMINATOR_IMPORTANCE = 0.6


@attrs.frozen(eq=False)
class Channel:
    """Adds coefficient × the integral of a score, or its real part, to one side of a ratio."""

    part: int
    coefficient: np.ndarray
    real: bool

    def weigh(self, reading_weights: np.ndarray) -> np.ndarray:
        scaled = self.coefficient[..., None] * reading_weights
        return scaled.real if self.real else scaled


@attrs.frozen(eq=False)
class Term:
    """One word, measured on the nodes of its first channel's part.

    A second channel reads the denominator off the numerator's shots.
    """

    word: Word
    channels: tuple[Channel, ...]

    @property
    def part(self) -> int:
        return self.channels[0].part

    def demands(self, nodes: Nodes) -> Iterator[tuple[np.ndarray, Columns]]:
        """`allocation.demands` of every channel, for some values at a time, with their nodes."""
        width = nodes.weights.shape[-1]
        support = np.zeros(1, dtype=int) if nodes.support is None else nodes.support
        tables = [
            np.broadcast_arrays(c.coefficient[..., None], *nodes.pair(), support)
            for c in self.channels
        ]
        counts, step = [table[0].size // width for table in tables], max(_BLOCK // width, 1)
        for start in range(0, max(counts), step):
            rows, columns = [], []
            for channel, table, count in zip(self.channels, tables, counts, strict=True):
                values = np.arange(start, min(start + step, count))
                where = np.unravel_index(values, (1, *table[0].shape[:-1]))
                scale, weights, mirrored, own = (array[None][where] for array in table)
                rows.append(allocation.demands(scale * weights, scale * mirrored, channel.real))
                columns += [own] * (1 if channel.real else 2)
            yield np.vstack(rows), slice(None) if nodes.support is None else np.vstack(columns)


@attrs.frozen(eq=False)
class Round:
    """Attributes:
    nodes: Those of the numerator and, unless it shares them, those of the denominator.
    keys: For each request, the name of its batch.
    costs: For each request, its cost.
    """

    rule: Rule
    nodes: tuple[Nodes, ...]
    terms: tuple[Term, ...]
    schedule: Schedule
    keys: tuple[str, ...]
    costs: tuple[Cost, ...]

    @property
    def requests(self) -> tuple[Request, ...]:
        return self.schedule.requests

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*(text for nodes in self.nodes for text in nodes.warnings), *self.schedule.warnings)


def terms_of(problem: Problem, shared: bool) -> list[Term]:
    terms = [
        Term(word, (Channel(part, coefficient, trace.real),))
        for part, trace in enumerate(problem.traces)
        for word, coefficient in trace.words.items()
    ]
    if not shared:
        return terms
    # Every word's shots give the whole denominator, so average them as the shots are spread.
    *terms, last = terms
    (below,) = last.channels
    sizes = np.array([abs(term.channels[0].coefficient).max() for term in terms])
    return [
        Term(
            term.word, (*term.channels, attrs.evolve(below, coefficient=share * below.coefficient))
        )
        for term, share in zip(terms, sizes / sizes.sum(), strict=True)
    ]


def plan_round(
    problem: Problem, rule: Rule, backend: Backend, seed: int, index: int, most_shots: int = 0
) -> Round:
    """Chooses the nodes, the circuits and the shots of a run's round number `index`.

    A round whose shots are too few for its circuits may grow up to `most_shots`.
    """
    system = problem.system
    styles = [[backend.style(system, word) for word in trace.words] for trace in problem.traces]
    normalised = problem.is_normalised
    shared = normalised and all(style.shares for style in styles[0])
    terms = terms_of(problem, shared)
    sampled = any(style.samples_states for part in styles for style in part)
    both = bool(problem.energy_error) or any(s.both_quadratures for part in styles for s in part)

    spectrum = problem.spectrum
    integrals = [
        Integral(
            trace.slots,
            spectrum,
            mirror_symmetric=trace.mirror_symmetric,
            time_reversible=trace.time_reversible,
            needs_replicates=sampled,
            values=math.prod(trace.shape),
            circuits_per_node=2 * len(terms),
            precision_floor=backend.precision_floor,
        )
        for trace in problem.traces[: 1 if shared else 2]
    ]
    round_seed = int(digest(seed, index)[:15], 16)
    nodes = [rule.nodes(i, seed if rule.continues_sequence else round_seed) for i in integrals]
    if (circuits := sum(len(nodes[term.part].times) for term in terms)) > MAX_CIRCUITS:
        raise ValueError(
            f"{len(terms):,} Pauli terms on these nodes need {circuits:,} circuits or more, and "
            f"the limit is {MAX_CIRCUITS:,}. Use fewer points or terms."
        )

    quadratures = _quadratures(terms, nodes, both)
    shots = rule.allocate(np.concatenate([q.importance for q in quadratures]), integrals[0])
    ends = np.cumsum([len(q.nodes) for q in quadratures])
    # One basis state for each node, whatever the term, so that its scatter cancels in a ratio.
    size = (max(len(part.times) for part in nodes), system.size)
    bits = system.state.draw_bits(np.random.default_rng(round_seed), size) if sampled else None
    readings = []
    for number, (term, chosen, end) in enumerate(zip(terms, quadratures, ends, strict=True)):
        own = nodes[term.part]
        readings.append(
            Readings(
                term=number,
                word=term.word,
                normalised=normalised,
                shared=shared,
                nodes=chosen.nodes,
                times=own.times[chosen.nodes],
                phases=chosen.phases,
                importance=chosen.importance,
                shots=None if shots is None else shots[end - len(chosen.nodes) : end],
                replicate=None if own.replicate is None else own.replicate[chosen.nodes],
                bits=None if bits is None else bits[chosen.nodes],
            )
        )

    schedule = backend.schedule(system, readings, rule.precision(integrals[0]))
    if rule.round_budget is not None:
        circuits = sum(request.points for request in schedule.requests)
        if rule.round_budget < min(circuits, most_shots):
            larger = rule.with_room_for(circuits, most_shots)
            return plan_round(problem, larger, backend, seed, index, most_shots)
        schedule = attrs.evolve(schedule, requests=_within(schedule.requests, rule.round_budget))
    job = digest(system.key, backend.identity, seed, index)
    return Round(
        rule,
        tuple(nodes),
        tuple(terms),
        schedule,
        keys=tuple(digest(job, n, request) for n, request in enumerate(schedule.requests)),
        costs=tuple(backend.cost(system, request) for request in schedule.requests),
    )


def _quadratures(
    terms: Sequence[Term], nodes: Sequence[Nodes], both: bool
) -> list[allocation.Quadratures]:
    """The readings of each term, with importances that compare across the whole round."""
    # Each value of an array counts alike, whatever its coefficients.
    sizes: dict[int, np.ndarray] = {}
    for term in terms:
        norm = allocation.comparable(np.asarray(nodes[term.part].one_norm))
        for channel in term.channels:
            sizes[channel.part] = sizes.get(channel.part, 0) + abs(channel.coefficient) * norm
    scales = {
        part: _DENOMINATOR_IMPORTANCE**part / np.maximum(size, 1e-300) / np.sqrt(size.size)
        for part, size in sizes.items()
    }
    chosen = []
    for term in terms:
        scaled = (
            attrs.evolve(c, coefficient=c.coefficient * scales[c.part]) for c in term.channels
        )
        own = nodes[term.part]
        wanted = functools.partial(Term(term.word, tuple(scaled)).demands, own)
        chosen.append(allocation.choose_quadratures(wanted, len(own.times), both))
    return chosen


def _within(requests: Sequence[Request], total_shots: int) -> tuple[Request, ...]:
    sizes = np.array([request.points for request in requests])
    asked = np.array([request.repetitions for request in requests])
    fitted = allocation.fit_to_budget(sizes, asked, total_shots).tolist()
    return tuple(attrs.evolve(r, repetitions=n) for r, n in zip(requests, fitted, strict=True))
