"""Plans one round: problem → measurements → nodes → readings → sweeps → shots."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.cover import Cover
from lcu_cirq.circuits.interference import Recipe, build
from lcu_cirq.digest import digest
from lcu_cirq.estimator.measurements import choose, light_cones
from lcu_cirq.integrator import allocation
from lcu_cirq.integrator.auto import FEWEST_SHOTS, Auto
from lcu_cirq.integrator.nodes import Integral, Nodes
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.problem import Problem, terms_of
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.designs import FixedSteps
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Measurement, Round

MAX_CIRCUITS = 2**25
WIDEST = 13  # Measured qubits whose every outcome is counted.
_MOST_COUNTS = 2**24  # A round's table of counts, where strings share shots: 128 MB.

# The best share of shots for a denominator is |ratio|, which is not known beforehand. This one
# is within 13% of the best error for any |ratio| from 0.2 to 1.
_DENOMINATOR_IMPORTANCE = 0.6
# A sampled basis state has at least this many shots under `Auto`, and its scatter can be as large
# as that of one shot. So sampling would need about so many times its circuits to be as precise.
_PURITY_WORTH = 2 * FEWEST_SHOTS


def plan_round(
    problem: Problem,
    rule: Rule,
    backend: Backend,
    seed: int,
    index: int,
    most_shots: int = 0,
    fixed: FixedSteps | None = None,
    both_parts: bool = False,
) -> Round:
    """Chooses the nodes, the circuits and the shots of a run's round number `index`.

    A round whose shots are too few for its circuits may grow up to `most_shots`. `fixed` is as in
    `Readings`. With `both_parts`, every node is read at two phases, whatever the problem needs.
    """
    system, round_seed = problem.system, int(digest(seed, index)[:15], 16)
    nodes_seed = seed if rule.continues_sequence else round_seed
    cones = light_cones(problem, rule, backend, nodes_seed)
    chosen = _with_nodes(problem, rule, backend, nodes_seed, cones.cover if cones else None)
    if chosen.recipes[0].sampled and (purifying := backend.purifying(system, chosen.recipes)):
        purified = _with_nodes(problem, rule, purifying, nodes_seed, None)
        if purified.work(system) <= _PURITY_WORTH * chosen.work(system):
            chosen = purified
    integrals, nodes, measurements, recipes = chosen
    if (circuits := sum(len(nodes[m.integral].times) for m in measurements)) > MAX_CIRCUITS:
        raise ValueError(
            f"{len(measurements):,} Pauli terms on these nodes need {circuits:,} circuits or more, "
            f"and the limit is {MAX_CIRCUITS:,}. Use fewer points or terms."
        )

    if cones:
        nodes = tuple(attrs.evolve(n, truncation=n.truncation + cones.truncation) for n in nodes)
    elif not fixed:
        longest = abs(nodes[measurements[0].integral].times).max(initial=0)
        backend.check_time(system, recipes[0], float(longest))
    planned = Round(rule, nodes, tuple(measurements))
    both = not cones and (both_parts or bool(problem.energy_error) or backend.mixes_quadratures)
    readings = _readings(problem, planned, recipes, both, round_seed)
    formula, spacing = (cones.formula, cones.spacing) if cones else (None, None)
    readings = [attrs.evolve(r, fixed=fixed, formula=formula, spacing=spacing) for r in readings]
    readings = with_shots(readings, rule, integrals[0])
    precision = rule.precision(integrals[0])
    planned = backend.schedule(system, planned, readings, precision)
    if cones:
        doubts, remarks = planned.doubts + cones.doubts, planned.remarks + cones.remarks
        planned = attrs.evolve(planned, doubts=doubts, remarks=remarks)

    circuits = sum(request.points for request in planned.requests)
    if (rule.round_budget or math.inf) < min(circuits, most_shots):
        larger = rule.with_room_for(circuits, most_shots)
        return plan_round(problem, larger, backend, seed, index, most_shots, fixed, both)
    return priced(problem, planned, backend, seed, index)


class _Chosen(NamedTuple):
    integrals: list[Integral]
    nodes: tuple[Nodes, ...]
    measurements: list[Measurement]
    recipes: list[Recipe]

    def work(self, system: System) -> int:
        """Circuits × amplitudes, which a simulator's time follows at equal depth."""
        return sum(
            len(self.nodes[measurement.integral].times) << len(build(system, recipe).qubits)
            for measurement, recipe in zip(self.measurements, self.recipes, strict=True)
        )


def _with_nodes(
    problem: Problem, rule: Rule, backend: Backend, seed: int, given: Cover | None
) -> _Chosen:
    """The problem's measurements, and the rule's nodes for them."""
    widest = WIDEST
    # Only a fitted grid gives a kernel's moments without the noise of its derivatives.
    joins = isinstance(rule, Auto)
    while True:
        groups, measurements, recipes = choose(problem, backend, widest, given, joins)
        integrals = [
            attrs.evolve(
                group.integral(problem),
                needs_replicates=any(recipe.sampled for recipe in recipes),
                circuits_per_node=2 * len(measurements) * backend.circuits_per_reading,
                precision_floor=backend.precision_floor,
            )
            for group in groups
        ]
        nodes = tuple(own.on_words(rule.nodes(own, seed)) for own in integrals)
        if given or not (narrower := _narrower(measurements, recipes, nodes, widest)):
            return _Chosen(integrals, nodes, measurements, recipes)
        widest = narrower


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


def _narrower(
    measurements: Sequence[Measurement],
    recipes: Sequence[Recipe],
    nodes: Sequence[Nodes],
    widest: int,
) -> int | None:
    """A smaller limit on the measured qubits, if the counts would take too much memory."""
    shared = [
        (2 * len(nodes[m.integral].times), min(1 + len(set().union(*recipe.strings)), widest))
        for m, recipe in zip(measurements, recipes, strict=True)
        if recipe.strings
    ]
    if widest == 2 or sum(points << width for points, width in shared) <= _MOST_COUNTS:
        return None
    affordable = (_MOST_COUNTS // sum(points for points, _ in shared)).bit_length() - 1
    return max(min(affordable, widest - 1), 2)


def _scales(problem: Problem, planned: Round) -> dict[int, np.ndarray]:
    """For each trace, the factor under which its weights compare with all others."""
    sizes: dict[int, np.ndarray] = {}
    for measurement in planned.measurements:
        norm = allocation.comparable(np.asarray(planned.nodes[measurement.integral].one_norm))
        for c in measurement.contributions:
            sizes[c.trace] = sizes.get(c.trace, 0) + abs(c.coefficient) * c.bound(norm)
    # A factor of a product counts with the largest values of the others.
    partners = dict.fromkeys(sizes, 1.0)
    for term in terms_of(problem.quotients, problem.products):
        largest = {a: sizes[a].max() / (1 if b is None else sizes[b].max()) for a, b in term}
        partners |= {a: math.prod(largest[n] for n in largest if n != a) for a in largest}
    # Numerators over one denominator add up, and those sums compete by their largest values.
    sums: dict[int | None, np.ndarray] = {}
    for above, below in problem.quotients:
        sums[below] = sums.get(below, 0) + partners[above] * sizes[above]
    reach = {b: size.max() / (1 if b is None else sizes[b].max()) for b, size in sums.items()}

    def scale(size: np.ndarray, below: int | None, importance: float = 1.0) -> np.ndarray:
        # Each value of an array counts alike, whatever its coefficients.
        share = (reach[below] + 1e-300) / (max(reach.values()) + 1e-300)
        return share * importance / np.maximum(size, 1e-300) / np.sqrt(size.size)

    return {
        above: scale(sums[below], below, partners[above]) for above, below in problem.quotients
    } | {
        below: scale(sizes[below], below, _DENOMINATOR_IMPORTANCE) for below in problem.denominators
    }


def _readings(
    problem: Problem, planned: Round, recipes: Sequence[Recipe], both: bool, seed: int
) -> list[Readings]:
    """Each measurement's phases, with importances that compare across the whole round."""
    scales = _scales(problem, planned)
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
        own = Readings(number, recipe, normalised, rows, nodes.times[rows], phases, importance)
        replicate, drawn = (None if a is None else a[rows] for a in (nodes.replicate, bits))
        readings.append(attrs.evolve(own, replicate=replicate, bits=drawn))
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
