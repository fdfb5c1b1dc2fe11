"""Plans one round: problem → measurements → nodes → readings → sweeps → shots."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.request import Readings, Request
from lcu_cirq.backends.round import Contribution, Measurement, Round
from lcu_cirq.circuits.interference import HADAMARD, Recipe, shares_shots
from lcu_cirq.digest import digest
from lcu_cirq.integrator import allocation
from lcu_cirq.integrator.nodes import Integral
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.problem import Problem

MAX_CIRCUITS = 2**25

# The best share of shots for a denominator is |ratio|, which is not known beforehand. This one
# is within 13% of the best error for any |ratio| from 0.2 to 1.
_DENOMINATOR_IMPORTANCE = 0.6


def plan_round(
    problem: Problem, rule: Rule, backend: Backend, seed: int, index: int, most_shots: int = 0
) -> Round:
    """Chooses the nodes, the circuits and the shots of a run's round number `index`.

    A round whose shots are too few for its circuits may grow up to `most_shots`.
    """
    system, round_seed = problem.system, int(digest(seed, index)[:15], 16)
    words = [word for trace in problem.traces for word in trace.words]
    recipes = dict(zip(words, backend.recipes(system, words), strict=True))
    shared = problem.is_normalised and all(
        recipes[word].test == HADAMARD and shares_shots(system, word)
        for word in problem.numerator.words
    )
    measurements = measurements_of(problem, shared)

    integrals = [
        Integral(
            trace.slots,
            problem.spectrum,
            mirror_symmetric=trace.mirror_symmetric,
            time_reversible=trace.time_reversible,
            needs_replicates=any(recipe.sampled for recipe in recipes.values()),
            values=math.prod(trace.shape),
            circuits_per_node=2 * len(measurements),
            precision_floor=backend.precision_floor,
        )
        for trace in problem.traces[: 1 if shared else 2]
    ]
    nodes = tuple(rule.nodes(i, seed if rule.continues_sequence else round_seed) for i in integrals)
    if (circuits := sum(len(nodes[m.integral].times) for m in measurements)) > MAX_CIRCUITS:
        raise ValueError(
            f"{len(measurements):,} Pauli terms on these nodes need {circuits:,} circuits or more, "
            f"and the limit is {MAX_CIRCUITS:,}. Use fewer points or terms."
        )

    planned = Round(rule, nodes, measurements)
    both = bool(problem.energy_error) or backend.mixes_quadratures
    readings = _readings(
        problem, planned, [recipes[m.word] for m in measurements], both, round_seed
    )
    readings = with_shots(readings, rule, integrals[0])
    planned = backend.schedule(system, planned, readings, rule.precision(integrals[0]))

    circuits = sum(request.points for request in planned.requests)
    if (rule.round_budget or math.inf) < min(circuits, most_shots):
        larger = rule.with_room_for(circuits, most_shots)
        return plan_round(problem, larger, backend, seed, index, most_shots)
    return priced(problem, planned, backend, seed, index)


def priced(problem: Problem, planned: Round, backend: Backend, seed: int, index: int) -> Round:
    """The round with its shots scaled to the rule's total, and each batch named and costed."""
    requests = _within(planned.requests, planned.rule.round_budget)
    job = digest(problem.system.key, backend.identity, seed, index)
    return attrs.evolve(
        planned,
        requests=requests,
        keys=tuple(digest(job, n, request) for n, request in enumerate(requests)),
        costs=tuple(backend.cost(problem.system, request) for request in requests),
    )


def measurements_of(problem: Problem, shared: bool) -> tuple[Measurement, ...]:
    """One for each word. If `shared`, the numerator's shots give the denominator as well."""
    every = [
        Measurement(word, (Contribution(number, coefficient, trace.real),), number)
        for number, trace in enumerate(problem.traces)
        for word, coefficient in trace.words.items()
    ]
    if not shared:
        return tuple(every)
    # Every word's shots give the whole denominator, so average them as the shots are spread.
    (below,) = every.pop().contributions
    sizes = np.array([abs(m.contributions[0].coefficient).max() for m in every])
    shares = (
        attrs.evolve(below, coefficient=s * below.coefficient, row=1) for s in sizes / sizes.sum()
    )
    return tuple(
        attrs.evolve(m, contributions=(*m.contributions, share))
        for m, share in zip(every, shares, strict=True)
    )


def _readings(
    problem: Problem, planned: Round, recipes: Sequence[Recipe], both: bool, seed: int
) -> list[Readings]:
    """Each measurement's phases, with importances that compare across the whole round."""
    # Each value of an array counts alike, whatever its coefficients.
    sizes: dict[int, np.ndarray] = {}
    for measurement in planned.measurements:
        norm = allocation.comparable(np.asarray(planned.nodes[measurement.integral].one_norm))
        for c in measurement.contributions:
            sizes[c.trace] = sizes.get(c.trace, 0) + abs(c.coefficient) * norm
    scales = {
        trace: _DENOMINATOR_IMPORTANCE**trace / np.maximum(size, 1e-300) / np.sqrt(size.size)
        for trace, size in sizes.items()
    }
    # One basis state for each node, whatever the word, so that its scatter cancels in a ratio.
    bits = None
    if any(recipe.sampled for recipe in recipes):
        count = max(len(nodes.times) for nodes in planned.nodes)
        bits = problem.system.state.draw_bits(
            np.random.default_rng(seed), (count, problem.system.size)
        )

    readings, normalised = [], problem.is_normalised
    for number, (measurement, recipe) in enumerate(zip(planned.measurements, recipes, strict=True)):
        nodes = planned.nodes[measurement.integral]
        scaled = tuple(
            attrs.evolve(c, coefficient=c.coefficient * scales[c.trace])
            for c in measurement.contributions
        )
        wanted = functools.partial(attrs.evolve(measurement, contributions=scaled).demands, nodes)
        rows, phases, importance = allocation.choose_quadratures(wanted, len(nodes.times), both)
        readings.append(
            Readings(
                number,
                recipe,
                normalised,
                rows,
                nodes.times[rows],
                phases,
                importance,
                replicate=None if nodes.replicate is None else nodes.replicate[rows],
                bits=None if bits is None else bits[rows],
            )
        )
    return readings


def with_shots(readings: Sequence[Readings], rule: Rule, integral: Integral) -> list[Readings]:
    """The readings with the shots that the rule gives their importance."""
    shots = rule.allocate(np.concatenate([wanted.importance for wanted in readings]), integral)
    if shots is None:
        return list(readings)
    parts = np.split(shots, np.cumsum([len(wanted.nodes) for wanted in readings])[:-1])
    return [attrs.evolve(wanted, shots=own) for wanted, own in zip(readings, parts, strict=True)]


def _within(requests: Sequence[Request], total_shots: int | None) -> tuple[Request, ...]:
    if total_shots is None:
        return tuple(requests)
    sizes, asked = np.array([(request.points, request.repetitions) for request in requests]).T
    fitted = allocation.fit_to_budget(sizes, asked, total_shots).tolist()
    return tuple(attrs.evolve(r, repetitions=n) for r, n in zip(requests, fitted, strict=True))
