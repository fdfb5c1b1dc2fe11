"""Monte Carlo and scrambled quasi-Monte Carlo, through each kernel's inverse CDF."""

import abc
import math
import warnings
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import Integral, Nodes, product_error
from lcu_cirq.integrator.rule import FixedRule, Rule
from lcu_cirq.problems.kernel import finite_box, one_norm

_EDGE = 2.0**-53  # An inverse CDF sends 0 and 1 to infinity.

BLOCKS = 16
"""The parts whose scatter gives a sequence's error bar.

With 16, Student's t widens a 95% interval by 9%; with 8 by 21%, and with 4 by 62%. Fewer, longer
parts would show more of the sequence's advantage, but only where shot noise does not hide it.
"""
_FORMAT_1_REPLICATES = 16  # What `replicates` was by default, in stores of that format.

# Independent points may be grouped at will. 512 groups fix the standard error to 1/√(2·511) = 3%,
# and from eight points each on, groups whose sizes differ by one add under 0.5% to the variance.
_GROUPS = 512
_GROUPED_FROM = 8 * _GROUPS

# Reweighting multiplies each point by new density / old density. A ratio of at most 4 keeps the
# variance within 4 times that of fresh points, and Kish's effective sample size, (Σr)² / Σr², must
# be a tenth of the points. Beyond the sampled domain, a share of the density that 10¹⁸ shots
# would be needed to see is let pass.
_MAX_DENSITY_RATIO = 4
_MIN_EFFECTIVE_SHARE = 0.1
_UNSAMPLED_TAIL = 1e-9

# A guess at the variance of g over the points, where |g| ≤ 1 allows up to 1. It only chooses the
# default Trotter step, whose bias is then measured, and a low guess errs towards finer steps.
_INTEGRAND_VARIANCE = 0.1


@attrs.frozen(eq=False)
class Samples:
    """Random points, each with its share of the integral and the density that it was drawn from."""

    coordinates: np.ndarray
    share: np.ndarray
    density: np.ndarray
    replicate: np.ndarray | None
    domain: np.ndarray

    def weigh(self, integral: Integral) -> Nodes:
        integral.check_coordinates(list(self.coordinates.T))
        ratio = _density(integral, self.coordinates) / self.density
        for _, kernel, columns in integral.columns():
            low, high = finite_box(kernel, _UNSAMPLED_TAIL).T
            start, end = self.domain[columns].T
            if (low < start).any() or (high > end).any():
                raise ValueError(
                    f"The new {type(kernel).__name__} reaches beyond the domain that was sampled."
                )
        # A wider density than the one drawn from has tails that no sample, or error bar, sees.
        effective = ratio.sum() ** 2 / (ratio**2).sum()
        if ratio.max() > _MAX_DENSITY_RATIO or not effective >= _MIN_EFFECTIVE_SHARE * len(ratio):
            raise ValueError("The new kernel's density is too unlike the one that was sampled.")
        return self.nodes(integral, self.share * ratio)

    def nodes(self, integral: Integral, share: np.ndarray) -> Nodes:
        weights = share.astype(complex)
        for _, kernel, columns in integral.columns():
            if kernel.listed_times is None:
                weights = weights * kernel.weight(self.coordinates[:, columns])
        support = integral.support(self.coordinates)
        truncation = product_error(
            [one_norm(kernel) for kernel in integral.kernels],
            [kernel.truncation_bound(integral.spectrum) for kernel in integral.kernels],
        )
        times, weights = integral.times(self.coordinates), support.take(weights)
        return Nodes(
            times, weights, self, truncation, replicate=self.replicate, support=support.index
        )


def _density(integral: Integral, coordinates: np.ndarray) -> np.ndarray:
    density = np.ones(len(coordinates))
    for _, kernel, columns in integral.columns():
        points, (low, high) = coordinates[:, columns], np.transpose(kernel.domain)
        density *= kernel.density(points) * ((low <= points) & (points <= high)).all(axis=1)
    return np.maximum(density, 1e-300)


@attrs.frozen
class SampledRule(FixedRule):
    """A rule that draws points at random, in replicates whose scatter gives its error bar."""

    skip: int = checks.field(checks.whole_number, 0, default=0, kw_only=True, repr=False)
    """The points of the sequence that earlier rounds took."""

    @abc.abstractmethod
    def uniform(self, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Points in the unit cube, shape (points, dimension), and the replicate of each."""

    @property
    def weighs_equally(self) -> bool:
        """Whether the replicates are of one size, so that every point has the same share."""
        return self.points % _group_count(self.points) == 0

    def nodes(self, integral: Integral, seed: int) -> Nodes:
        listed = integral.atoms
        if integral.dimension or integral.needs_replicates:
            if self.points < 2:
                raise ValueError("One random point has no error bar. Use at least two points.")
            integral.check_size(self.points * len(listed))
            cube, groups = self.uniform(max(integral.dimension, 1), seed)
            cube = np.repeat(np.clip(cube, _EDGE, 1 - _EDGE), len(listed), axis=0)
            share = np.repeat(replicate_shares(groups), len(listed))
            replicate = np.repeat(groups, len(listed))
            listed = np.tile(listed, (self.points, 1))
        else:
            integral.check_size(len(listed))
            cube, share, replicate = np.empty((len(listed), 0)), np.ones(len(listed)), None

        columns = [np.empty((len(share), 0))]
        for kernel in integral.kernels:
            if kernel.atoms is None:
                own, cube = np.hsplit(cube, [len(kernel.domain)])
                columns.append(kernel.inverse_cdf(own))
            else:
                own, listed = np.hsplit(listed, [1])
                columns.append(own)
        coordinates = np.hstack(columns)
        domain = np.array([ends for kernel in integral.kernels for ends in kernel.domain])
        samples = Samples(coordinates, share, _density(integral, coordinates), replicate, domain)
        return samples.nodes(integral, share)

    def top_up(self, done: Sequence[Self]) -> list[Self]:
        rounds = []
        spans = sorted({(rule.skip, rule.points) for rule in done})
        for skip, points in spans:
            if shots := self._missing_shots([rule for rule in done if rule.skip == skip]):
                rounds.append(attrs.evolve(self, points=points, shots=shots, skip=skip))
        taken = sum(points for _, points in spans)
        if self.points > taken:
            rounds.append(attrs.evolve(self, points=self.points - taken, skip=self.skip + taken))
        return rounds


def replicate_shares(replicate: np.ndarray) -> np.ndarray:
    """Weights under which every replicate is an equal, unbiased part of the whole."""
    sizes = np.bincount(replicate)
    return 1 / (len(sizes) * sizes[replicate])


def _group_count(points: int) -> int:
    return points if points < _GROUPED_FROM else _GROUPS


def _independent_groups(points: int) -> np.ndarray:
    return np.arange(points) % _group_count(points)


@attrs.frozen
class MonteCarlo(SampledRule):
    """Independent draws from the kernels' density. Their scatter is the error bar.

    Args:
        points: K, the number of points for each integral.
        shots: M, the shots for each circuit. None is M = ∞, for a simulator.
        skip: How many points earlier rounds took; set when a stored run is topped up.

    Raises:
        ValueError: If a count is not a whole number within its limits.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> lcu.plan(problem, lcu.MonteCarlo(500, 100), lcu.ExactBackend()).cost.shots
        50000
    """

    def uniform(self, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        cube = np.random.default_rng([seed, self.skip]).random((self.points, dimension))
        return cube, _independent_groups(self.points)

    def precision(self, integral: Integral) -> float:
        scatter = _INTEGRAND_VARIANCE / self.points if integral.dimension else 0.0
        return math.sqrt(super().precision(integral) ** 2 + scatter)


@attrs.frozen
class QuasiRandomRule(SampledRule):
    """A scrambled low-discrepancy sequence, or `replicates` shorter, independent ones.

    One sequence is cut into B consecutive blocks, each an unbiased, evenly spread set of its own.
    They are not independent: each fills the gaps that the others leave. If n points have the
    variance V(n), the squared standard error from the blocks' scatter has the expectation

        V(K) + B / (B − 1) · [V(K/B) / B − V(K)].

    That is V(K) for shot noise and for points that do only as well as random ones, and more than
    V(K) once the sequence does better. Nothing that one sequence shows says by how much.
    """

    replicates: int | None = checks.field(checks.whole_number, 1, 1024, default=None, kw_only=True)

    @property
    def parts(self) -> int:
        """The blocks or scrambles that the points are divided into."""
        return self.replicates or BLOCKS

    @property
    def weighs_equally(self) -> bool:
        if self.replicates == 1:
            return super().weighs_equally
        return self.points % min(self.parts, self.points) == 0

    def resuming(self, stored: Rule) -> Self:
        if self.replicates is None and getattr(stored, "replicates", 0) == _FORMAT_1_REPLICATES:
            return attrs.evolve(self, replicates=_FORMAT_1_REPLICATES)
        return self

    def top_up(self, done: Sequence[Self]) -> list[Self]:
        return SampledRule.top_up(self.resuming(done[0]) if done else self, done)

    def uniform(self, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy.stats import qmc

        scrambles = self.replicates or 1
        if self.skip and (self.skip % scrambles or self.points % scrambles):
            raise ValueError(
                f"To extend a sequence, the old and new numbers of points ({self.skip} and "
                f"{self.skip + self.points}) must be multiples of replicates={self.replicates}."
            )
        count = min(scrambles, self.points)
        cube = np.empty((self.points, dimension))
        for index in range(count):
            rng = np.random.default_rng([seed, index])
            engine = getattr(qmc, self._engine)(dimension, rng=rng)
            if self.skip:
                engine.fast_forward(self.skip // count)
            with warnings.catch_warnings():
                # Any number of points is unbiased; a power of two is only better balanced.
                warnings.filterwarnings("ignore", "The balance properties")
                cube[index::count] = self._draw(engine, len(cube[index::count]))
        if self.replicates is None:
            return cube, np.arange(self.points) * min(BLOCKS, self.points) // self.points
        if count == 1:
            # Random groups forget the sequence's order, and so show Monte Carlo's error.
            return cube, np.random.default_rng(seed).permutation(_independent_groups(self.points))
        return cube, np.arange(self.points) % count

    @property
    @abc.abstractmethod
    def _engine(self) -> str:
        """The class in `scipy.stats.qmc`."""

    def _draw(self, engine: Any, count: int) -> np.ndarray:
        return engine.random(count)

    def precision(self, integral: Integral) -> float:
        # At best, each of the parts has a variance that falls as the square of its points.
        scatter = _INTEGRAND_VARIANCE * self.parts / self.points**2 if integral.dimension else 0.0
        return math.sqrt(super().precision(integral) ** 2 + scatter)


@attrs.frozen
class Halton(QuasiRandomRule):
    """A scrambled Halton sequence: the paper's quasi-Monte Carlo rule.

    Args:
        points: K, the number of points for each integral.
        shots: M, the shots for each circuit. None is M = ∞, for a simulator.
        replicates: By default the points are one sequence, and the error bar is the scatter of 16
            consecutive blocks of it, which errs on the wide side. A number divides the points
            among that many independent scrambles: a larger error, with an unbiased error bar.
            1 is one sequence with Monte Carlo's error bar.
        skip: How many points earlier rounds took; set when a stored run is topped up.

    Raises:
        ValueError: If a count is not a whole number within its limits.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451. The scramble is `scipy.stats.qmc.Halton`'s.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> result = lcu.estimate(problem, lcu.Halton(4096, None), lcu.ExactBackend(), seed=1)
        >>> abs(result.value - problem.exact()) < result.half_width(0.999) < 0.003
        True
    """

    _engine = "Halton"

    def _draw(self, engine: Any, count: int) -> np.ndarray:
        if self.skip or count < 2**16:
            return engine.random(count)

        def point(index: int) -> np.ndarray:
            engine.num_generated = index
            return engine.random(1)[0]

        # SciPy works through every digit of every index. Each digit adds its own amount to a
        # coordinate, so a few of its points give all the others, several times faster.
        origin, cube = point(0), np.empty((count, engine.d))
        for axis, base in enumerate(engine.base):
            values = origin[[axis]]
            while (known := len(values)) < count:
                starts = range(0, min(base * known, count), known)
                values = np.add.outer([(point(i) - origin)[axis] for i in starts], values).ravel()
            cube[:, axis] = values[:count]
        return cube


@attrs.frozen
class Sobol(QuasiRandomRule):
    """A scrambled Sobol sequence.

    Args:
        points: K, the number of points for each integral; best a power of two.
        shots: M, the shots for each circuit. None is M = ∞, for a simulator.
        replicates: As for `Halton`: by default one sequence, and else this many scrambles.
        skip: How many points earlier rounds took; set when a stored run is topped up.

    Raises:
        ValueError: If a count is not a whole number within its limits.

    References:
        The sequence and its scramble are those of `scipy.stats.qmc.Sobol`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> result = lcu.estimate(problem, lcu.Sobol(1024, 1000), lcu.ExactBackend(), seed=1)
        >>> low, high = result.interval(0.9999)
        >>> low < problem.exact() < high
        True
    """

    _engine = "Sobol"
