"""The standard error that a plan will reach: right within a factor of two, or not given."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.integrator.nodes import Nodes
from lcu_cirq.integrator.sparse import add_by_replicate
from lcu_cirq.operators import pauli
from lcu_cirq.problems.kernels import Boltzmann
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.states import Sector
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.round import Round

# The geometric mean of a range this wide is within 1.6 of both ends, which leaves room for the
# variance of a shot, between ½ and 1.
_WIDEST_RANGE = 2.5
_RATIO = 0.6  # |ratio| over its largest value. From 0 to 1 the error then moves by under 20%.
_MOST_TERMS = 160  # For the third and fourth moments of H, which multiply every pair of terms.
_PROBES = 5


@attrs.frozen
class Forecast:
    """The largest standard error of any value or part, or else the `reason` why none is given.

    Attributes:
        least: What shot noise leaves at best, where that is known.
        warnings: That a thermal denominator is probably too small for these shots.
    """

    stderr: float | None = None
    reason: str = ""
    least: float | None = None
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.stderr is not None:
            return f"about {self.stderr:.2g}"
        floor = "" if self.least is None else f" (unlikely to be below {self.least:.1g})"
        return f"no forecast{floor}: {self.reason}"


def forecast(problem: Problem, rounds: Sequence[Round]) -> Forecast:
    """Brackets the error from the weights, the shots and the terms of H."""
    if not any(cost.shots for planned in rounds for cost in planned.costs):
        return Forecast(reason="there are no shots, so the error is that of the nodes alone")
    if (below := _denominator(problem)) is None:
        return Forecast(reason="it is divided by a denominator that only a run can measure")
    if any(trace.direct for trace in problem.traces):
        return Forecast(reason="a shot's variance, 1 − ⟨P⟩², depends on the value itself")
    if _may_saturate(problem, rounds[0]):
        return Forecast(reason="the times are so short that nearly every shot may agree")
    if _is_correlated(problem, rounds[0]):
        return Forecast(
            reason="strings that share their shots are correlated, as the state decides"
        )
    shots, scatter = _variances(problem, rounds)
    low = float((np.sqrt(shots) / below[1]).max())
    high = float((np.sqrt(shots + scatter) / below[0]).max())
    doubts: tuple[str, ...] = ()
    if problem.expected_denominator is not None:
        signal = np.clip(problem.expected_denominator, *below)
        size = _largest(problem).max() or 1.0
        if (relative := (np.sqrt(shots) / signal).max() / size) > 0.1:
            spent = sum(cost.shots for planned in rounds for cost in planned.costs)
            doubts = (
                f"The denominator is small, perhaps {signal.min():.1g}. If so, an error of "
                f"{0.01 * size:.2g} would take some {spent * (100 * relative) ** 2:.0e} shots. A "
                "smaller beta, or an energy nearer the lowest eigenvalue, is cheaper.",
            )
    if problem.products or _has_moments(rounds[0]):
        reason = "its traces share their shots, so it depends on their values"
        return Forecast(None, reason, None, doubts)
    if any(request.fold for planned in rounds for request in planned.requests):
        reason = "subtracting the device's bias may raise that up to five times"
        return Forecast(None, reason, low, doubts)
    if high <= _WIDEST_RANGE * low:
        if (
            problem.denominator
            and not (_nodes_below(rounds[0]).discretisation < below[0] / 2).all()
        ):
            return Forecast(None, "the grid is too coarse to fix the denominator", None, doubts)
        return Forecast(math.sqrt(low * high), "", low, doubts)
    reason = "the scatter of random nodes, states or references depends on the signal"
    if (below[1] / below[0]).max() ** 2 > high / low:
        reason = "the terms of H do not fix the denominator at this beta"
    return Forecast(None, reason, low, doubts)


def _largest(problem: Problem) -> np.ndarray:
    """The sum of the numerators' coefficients."""
    sizes = (abs(c) for above, _ in problem.fractions for c in above.words.values())
    return sum(sizes, np.zeros(()))


def _has_moments(planned: Round) -> bool:
    return any(c.polynomial is not None for m in planned.measurements for c in m.contributions)


def _nodes_below(planned: Round) -> Nodes:
    """Those of the one denominator."""
    own = (m for m in planned.measurements if any(c.trace == 1 for c in m.contributions))
    return planned.nodes[next(own).integral]


def _is_correlated(problem: Problem, planned: Round) -> bool:
    """Whether one value adds up several rows of the same shots. I/2^N leaves them independent."""
    if problem.system.state.mixed and not isinstance(problem.system.state, Sector):
        return False
    for measurement in planned.measurements:
        used: dict[int, np.ndarray] = {}
        for c in measurement.contributions:
            if c.trace not in problem.denominators:
                used[c.row] = used.get(c.row, False) | (c.coefficient != 0)
        if np.max(sum(used.values())) > 1:
            return True
    return False


def _may_saturate(problem: Problem, planned: Round) -> bool:
    """Whether one part alone is read, before the signal has had time to leave ±1."""
    system = problem.system
    if not problem.is_real or (system.state.mixed and all(map(any, problem.numerator.words))):
        return False
    nodes = planned.nodes[0]
    weights = nodes.largest(abs(nodes.weights))
    turned = np.minimum(system.spread * abs(nodes.times).sum(axis=1), 1)
    # Under a quarter of the usual variance is a factor of two in the error.
    return bool(weights @ turned**2 < 0.25 * weights.sum())


def _variances(problem: Problem, rounds: Sequence[Round]) -> tuple[np.ndarray, np.ndarray]:
    """Of shots with a variance of one each, and at most of references, nodes and states."""
    shots, scatter = np.zeros((2, *problem.shape)), np.zeros(problem.shape)
    largest, below = _largest(problem), problem.denominators
    effort = sum(planned.rule.effort for planned in rounds)
    for planned in rounds:
        share = planned.rule.effort / effort
        references = {r.recipe: r.shots / 2 for r in planned.requests if r.measurement is None}
        divided: dict[Recipe, np.ndarray] = defaultdict(lambda: np.zeros(()))
        costs = dict(zip(planned.keys, planned.costs, strict=True))
        for request, key, contributions, nodes in planned.served():
            if not request.repetitions:
                continue
            weights, columns = nodes.weigh_readings(request.nodes, request.phases)
            weights = share * weights * request.value_factors[columns]
            # Mitigation divides each reading by the signal that its circuit keeps.
            weights = weights / (max(costs[key].min_fidelity or 1, 1e-3) if references else 1)
            by_row: dict[tuple[int, bool], np.ndarray] = {}
            for added in contributions:
                place = added.row, added.trace in below
                by_row[place] = by_row.get(place, 0) + added.weigh(weights)
            for (_, divides), own in by_row.items():
                size = (_RATIO * largest) ** (2 * divides) / request.repetitions
                shots[0] += size * (own.real**2).sum(axis=-1)
                shots[1] += size * (own.imag**2).sum(axis=-1)
                if references.get(request.recipe):
                    # Two quadratures share a signal of size ≤ 1, so their mean size is ≤ 1/√2.
                    reach = (_RATIO * largest) ** divides * abs(own).sum(axis=-1) / 2**0.5
                    divided[request.recipe] = divided[request.recipe] + reach
        # A reference's noise multiplies the signal that it divides, which is between zero and one.
        scatter += sum(reach**2 / (references[recipe] or 1) for recipe, reach in divided.items())
        sampled = any(request.recipe.sampled for request in planned.requests)
        for integral, nodes in enumerate(planned.nodes):
            if nodes.replicate is not None and not _has_moments(planned):
                sizes = (
                    abs(c.coefficient) * (_RATIO * largest) ** (c.trace in below)
                    for m in planned.measurements
                    for c in m.contributions * (m.integral == integral)
                )
                scatter += (share * sum(sizes)) ** 2 * _scatter(problem, planned, integral, sampled)
    return shots.max(axis=0), scatter


def _scatter(problem: Problem, planned: Round, integral: int, sampled: bool) -> np.ndarray:
    """The variance over replicates if the state were one level, whose signal never decays."""
    nodes, system = planned.nodes[integral], problem.system
    weights, mirrored = nodes.pair()
    if sampled:
        return ((abs(weights) + abs(mirrored)) ** 2).sum(axis=-1)
    levels = system.constant + system.spread * np.linspace(-2, 2, _PROBES)
    variance, total = np.zeros(()), nodes.times.sum(axis=1)[nodes.columns]
    for level in np.clip(levels, problem.spectrum.low, problem.spectrum.high):
        signal = np.exp(-1j * level * total)
        terms = weights * signal + mirrored * signal.conj()
        sums = np.zeros((nodes.replicates, *terms.shape[:-1]), dtype=complex)
        add_by_replicate(sums, terms, nodes.replicate[nodes.columns])  # type: ignore[index]
        variance = variance + nodes.replicates * sums.var(axis=0) / _PROBES
    return variance


def _denominator(problem: Problem) -> tuple[np.ndarray, np.ndarray] | None:
    """Bounds on the denominator, where the terms of H give any: for a thermal average."""
    below, system = problem.denominator, problem.system
    if len({place for _, place in problem.quotients}) > 1:
        return None
    if below is None:
        return np.ones(()), np.ones(())
    if not system.state.mixed or len(below.kernels) != 1 or any(map(any, below.words)):
        return None
    if isinstance(system.state, Sector):
        return None  # The moments below are those of all the levels.
    if not isinstance(kernel := below.kernels[0], Boltzmann) or not system.spread:
        return None
    # Gauss–Radau quadrature on the first moments of the levels errs on a known side, for the odd
    # derivatives of e^{−βλ} are negative: low with a node at the top, high with one at the bottom.
    bounds = []
    for end in problem.spectrum.high, problem.spectrum.low:
        levels, weights = _radau(system, (end - system.constant) / system.spread)
        exponents = -kernel.beta[..., None] * (
            system.constant + system.spread * levels - kernel.energy
        )
        bounds.append(
            np.exp(np.clip(exponents, -300, 0)) @ weights * abs(sum(below.words.values()))
        )
    return np.maximum(bounds[0], 1e-130), np.maximum(bounds[1], 1e-130)


def _radau(system: System, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Levels, one at `end`, and weights with the moments of H, in standard deviations."""
    end = math.copysign(max(abs(end), 1e-6), end)
    two = np.array([end, -1 / end]), np.array([1, end**2]) / (1 + end**2)
    if len(system.terms) > _MOST_TERMS:
        return two
    third, fourth = _higher_moments(system)
    # The other two levels are the Gauss nodes of the density times (λ − end).
    mean, square, cube = -1 / end, 1 - third / end, third - fourth / end
    if (variance := square - mean**2) < 1e-9:
        return two
    skew = (cube - 3 * mean * variance - mean**3) / (2 * variance)
    offsets = skew + np.array([-1, 1]) * math.sqrt(skew**2 + variance)
    weights = variance / (variance + offsets**2) * end / (end - mean - offsets)
    return np.array([end, *(mean + offsets)]), np.maximum([1 - weights.sum(), *weights], 0)


@functools.lru_cache(maxsize=2)
def _higher_moments(system: System) -> tuple[float, float]:
    """The mean third and fourth powers of the levels, from the Pauli terms of H²."""
    spread = system.spread
    terms = {string: coefficient / spread for string, coefficient in system.terms}
    square: dict[pauli.Pauli, float] = defaultdict(float, {(): 1.0})
    for (left, a), (right, b) in itertools.combinations(terms.items(), 2):
        phase, string = pauli.multiply(left, right)
        square[string] += 2 * a * b * phase.real
    third = sum(c * square.get(string, 0.0) for string, c in terms.items())
    return third, sum(c**2 for c in square.values())
