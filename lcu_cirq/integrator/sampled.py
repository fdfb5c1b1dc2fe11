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
from lcu_cirq.integrator.rule import FixedRule
from lcu_cirq.problems.kernel import finite_box, one_norm, tensor

_EDGE = 2.0**-53  # An inverse CDF sends 0 and 1 to infinity.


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
            (low, high), (start, end) = finite_box(kernel, 1e-9).T, self.domain[columns].T
            if (low < start).any() or (high > end).any():
                raise ValueError(
                    f"The new {type(kernel).__name__} reaches beyond the domain that was sampled."
                )
        # A wider density than the one drawn from has tails that no sample, or error bar, sees.
        if ratio.max() > 4 or ratio.sum() ** 2 < 0.1 * len(ratio) * (ratio**2).sum():
            raise ValueError("The new kernel's density is too unlike the one that was sampled.")
        return self.nodes(integral, self.share * ratio)

    def nodes(self, integral: Integral, share: np.ndarray) -> Nodes:
        weights = share.astype(complex)
        for _, kernel, columns in integral.columns():
            weights = weights * kernel.weight(self.coordinates[:, columns])
        truncation = product_error(
            [one_norm(kernel) for kernel in integral.kernels],
            [kernel.truncation_bound(integral.spectrum) for kernel in integral.kernels],
        )
        times = integral.times(self.coordinates)
        return Nodes(times, weights, self, truncation, replicate=self.replicate)


def _density(integral: Integral, coordinates: np.ndarray) -> np.ndarray:
    density = np.ones(len(coordinates))
    for _, kernel, columns in integral.columns():
        points, (low, high) = coordinates[:, columns], np.transpose(kernel.domain)
        density *= kernel.density(points) * ((low <= points) & (points <= high)).all(axis=1)
    return np.maximum(density, 1e-300)


@attrs.frozen
class SampledRule(FixedRule):
    """A rule that draws points at random, in independent replicates that give its error bar."""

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
        atoms = [kernel.atoms for kernel in integral.kernels if kernel.atoms is not None]
        listed = tensor(*atoms)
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
    # Independent points may be grouped at will, and a few hundred groups fix the variance well.
    return points if points < 4096 else 512


def _independent_groups(points: int) -> np.ndarray:
    return np.arange(points) % _group_count(points)


@attrs.frozen
class MonteCarlo(SampledRule):
    """`points` independent draws from the kernels' density, with `shots` for each circuit."""

    def uniform(self, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        cube = np.random.default_rng([seed, self.skip]).random((self.points, dimension))
        return cube, _independent_groups(self.points)

    def precision(self, integral: Integral) -> float:
        scatter = 0.1 / self.points if integral.dimension else 0.0
        return math.sqrt(super().precision(integral) ** 2 + scatter)


@attrs.frozen
class QuasiRandomRule(SampledRule):
    """A low-discrepancy sequence, scrambled `replicates` times independently."""

    replicates: int = checks.field(checks.whole_number, 1, 1024, default=16, kw_only=True)

    @property
    def weighs_equally(self) -> bool:
        if self.replicates == 1:
            return super().weighs_equally
        return self.points % min(self.replicates, self.points) == 0

    def uniform(self, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy.stats import qmc

        if self.skip and (self.skip % self.replicates or self.points % self.replicates):
            raise ValueError(
                f"To extend a sequence, the old and new numbers of points ({self.skip} and "
                f"{self.skip + self.points}) must be multiples of replicates={self.replicates}."
            )
        count = min(self.replicates, self.points)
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
        if count == 1:
            # One scramble cannot show its own error, so it reports Monte Carlo's, a larger one.
            return cube, np.random.default_rng(seed).permutation(_independent_groups(self.points))
        return cube, np.arange(self.points) % count

    @property
    @abc.abstractmethod
    def _engine(self) -> str:
        """The class in `scipy.stats.qmc`."""

    def _draw(self, engine: Any, count: int) -> np.ndarray:
        return engine.random(count)

    def precision(self, integral: Integral) -> float:
        scatter = 0.1 * self.replicates / self.points**2 if integral.dimension else 0.0
        return math.sqrt(super().precision(integral) ** 2 + scatter)


@attrs.frozen
class Halton(QuasiRandomRule):
    """`points` scrambled Halton points, the paper's choice, with `shots` for each circuit.

    The points are split over `replicates` scrambles, whose scatter is the error bar.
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
    """`points` scrambled Sobol points, best a power of two, with `shots` for each circuit.

    The points are split over `replicates` scrambles, whose scatter is the error bar.
    """

    _engine = "Sobol"
