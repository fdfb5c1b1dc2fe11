"""The trapezoid and Simpson rules, on a product grid over the kernels' coordinates."""

import abc
import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import Integral, Nodes, product_error
from lcu_cirq.integrator.response import resolving_energies, response
from lcu_cirq.integrator.rule import FixedRule
from lcu_cirq.integrator.sampled import BLOCKS
from lcu_cirq.problems.kernel import Kernel, finite_box, one_norm, tensor
from lcu_cirq.problems.kernels import TRUNCATION_ERROR
from lcu_cirq.problems.spectrum import Spectrum

_MAX_ENERGIES = 2**15  # The limit on time × spectral width, which is the length of an error scan.

# A scan at `resolving_energies` is never more than 0.4 / t from a peak, and a function with times
# up to t falls no faster than the cosine (Bernstein): to cos 0.4 = 1 / 1.086 of that peak.
_SCAN_MARGIN = 1.1

# The mass outside a box is rounded down to one of these, which are a factor of 1.089 apart.
_TAILS = np.geomspace(1e-15, 0.5, 400)
_TAIL_MARGIN = 1.1

_HARMLESS_ERROR = 1e-3  # A grid within this share of its function needs no Nyquist warning.


@attrs.frozen(eq=False)
class GridPoints:
    """Points and quadrature weights along each coordinate, repeated `copies` times."""

    points: tuple[np.ndarray, ...]
    quadrature: tuple[np.ndarray, ...]
    copies: int = 1

    def weigh(self, integral: Integral) -> Nodes:
        integral.check_coordinates(self.points)
        weights = np.ones(1, dtype=complex)
        sizes, errors, tails, notes = [], [], [], []
        for _, kernel, columns in integral.columns():
            points = tensor(*self.points[columns])
            low, high = np.transpose(kernel.domain)
            inside = ((low <= points) & (points <= high)).all(axis=1)
            measure = tensor(*self.quadrature[columns]).prod(axis=1) * inside
            own = measure * kernel.density(points)
            if kernel.listed_times is not None:
                weights = np.repeat(weights, len(own), axis=-1)
                continue
            own = own * kernel.weight(points)
            times = kernel.time(points)
            size, error = size_and_error(kernel, times, own, integral.spectrum)
            sizes.append(size)
            errors.append(error)
            tails.append(np.minimum(error, _tail_bound(kernel, points, integral.spectrum)))
            if kernel.atoms is None and (error > _HARMLESS_ERROR * size).any():
                mesh = times.reshape([len(axis) for axis in self.points[columns]])
                notes += _nyquist_notes(mesh, integral.spectrum)
            weights = weights[..., None] * own[..., None, :]
            weights = weights.reshape(*weights.shape[:-2], -1)

        coordinates = np.tile(tensor(*self.points), (self.copies, 1))
        support = integral.support(coordinates)
        truncation = product_error(sizes, tails)
        return Nodes(
            times=integral.times(coordinates),
            weights=support.take(np.tile(weights, self.copies) / self.copies),
            layout=self,
            truncation=truncation,
            discretisation=np.fmax(product_error(sizes, errors) - truncation, 0),
            replicate=np.arange(self.copies).repeat(weights.shape[-1]) if self.copies > 1 else None,
            support=support.index,
            notes=tuple(dict.fromkeys(notes)),
        )


def size_and_error(
    kernel: Kernel, times: np.ndarray, weights: np.ndarray, spectrum: Spectrum
) -> tuple[np.ndarray, np.ndarray]:
    """The largest value of the grid's own function of energy, and its largest error."""
    longest, norm = abs(times).max(), abs(weights).sum(axis=-1)
    if kernel.atoms is not None:
        return norm, np.zeros_like(norm)
    if longest * spectrum.width > _MAX_ENERGIES:
        # Too fine to scan. Neither the grid nor the integral exceeds its one-norm.
        return norm, norm + one_norm(kernel) + kernel.truncation_bound(spectrum)
    energies = resolving_energies(spectrum, longest)
    applied = response(times, weights, energies)
    with np.errstate(all="ignore"):
        error = _SCAN_MARGIN * abs(applied - kernel.exact(energies)).max(axis=-1)
    # A pole narrower than the scan shows in the kernel's own bound.
    size = _SCAN_MARGIN * abs(applied).max(axis=-1)
    return size, np.fmax(error, kernel.truncation_bound(spectrum))


def _tail_bound(kernel: Kernel, points: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """The part of the error that lies outside the grid's box."""
    outside = 0.0
    if kernel.atoms is None:
        for quantiles in _TAILS, 1 - _TAILS:
            u = kernel.inverse_cdf(np.repeat(quantiles[:, None], points.shape[1], axis=1))
            beyond = (u < points.min(axis=0)) | (u > points.max(axis=0))
            outside += (_TAILS[:, None] * beyond).max(axis=0).sum()
    return _TAIL_MARGIN * outside * one_norm(kernel) + kernel.truncation_bound(spectrum)


def nyquist_step(spectral_width: float) -> float:
    """The longest time step at which no two energies of a spectrum look alike: 2π / width.

    Args:
        spectral_width: The distance between the furthest energies that must be told apart.

    Returns:
        The step, which is infinite for a width of zero.

    Examples:
        >>> from lcu_cirq.integrator import theory
        >>> round(theory.nyquist_step(10), 3)
        0.628
    """
    return 2 * math.pi / spectral_width if spectral_width else math.inf


def _nyquist_notes(times: np.ndarray, spectrum: Spectrum) -> list[str]:
    step = max(abs(np.diff(times, axis=axis)).max() for axis in range(times.ndim))
    limit = nyquist_step(spectrum.width)
    if step <= limit:
        return []
    return [
        f"The grid is below the Nyquist rate: its time step reaches {step:.3g}, and a spectrum of "
        f"width {spectrum.width:.3g} needs at most {limit:.3g}. Use {step / limit:.2g} times the "
        "points along each axis, a shorter cutoff, or the rule Auto."
    ]


@attrs.frozen
class GridRule(FixedRule):
    """A product grid of at most `points` points, the same number along each coordinate."""

    cutoff: float | None = checks.field(checks.positive, default=None)
    truncation_error: float = checks.field(checks.fraction, default=TRUNCATION_ERROR, kw_only=True)

    @staticmethod
    @abc.abstractmethod
    def _unit_weights(side: int) -> np.ndarray:
        """The weights of at most `side` points, one unit apart."""

    def nodes(self, integral: Integral, seed: int) -> Nodes:
        side = int(self.points ** (1 / max(integral.dimension, 1)) + 1e-9)
        if integral.dimension and side < 3:
            raise ValueError(
                f"A grid in {integral.dimension} dimension(s) needs at least "
                f"{3**integral.dimension} points, not {self.points}."
            )
        points, quadrature = [], []
        for kernel in integral.kernels:
            if kernel.atoms is not None:
                points.append(kernel.atoms)
                quadrature.append(np.ones(len(kernel.atoms)))
                continue
            unit = self._unit_weights(side)
            for low, high in self._box(kernel):
                points.append(np.linspace(low, high, len(unit)))
                quadrature.append(unit * (high - low) / (len(unit) - 1))
        copies = BLOCKS if integral.needs_replicates else 1
        integral.check_size(copies * math.prod(map(len, points)))
        return GridPoints(tuple(points), tuple(quadrature), copies).weigh(integral)

    def _box(self, kernel: Kernel) -> np.ndarray:
        if self.cutoff is None:
            return finite_box(kernel, self.truncation_error)
        return np.clip(kernel.domain, -self.cutoff, self.cutoff)

    def allocate(self, importance: np.ndarray, integral: Integral) -> np.ndarray | None:
        shots = super().allocate(importance, integral)
        return -(-shots // BLOCKS) if shots is not None and integral.needs_replicates else shots

    def top_up(self, done: Sequence[Self]) -> list[Self]:
        if not done:
            return [self]
        if done[0].points != self.points:
            raise ValueError(
                f"A grid of {self.points} points shares no nodes with the {done[0].points} that "
                "were run. Raise shots instead, or use a new store."
            )
        shots = self._missing_shots(done)
        return [attrs.evolve(self, shots=shots)] if shots else []


@attrs.frozen
class Trapezoid(GridRule):
    """The trapezoid rule on a product grid. Its error is bounded over every energy H could have.

    Args:
        points: K, the most points for each integral; the same number along each coordinate.
        shots: M, the shots for each circuit. None is M = ∞, for a simulator.
        cutoff: Each coordinate ends at ± this, if its own domain does not end sooner.
        truncation_error: Without a cutoff, the share of the density that is left outside.

    Raises:
        ValueError: If a setting is out of range, or, when planning, if `points` gives fewer than
            three along a coordinate.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> result = lcu.estimate(problem, lcu.Trapezoid(64, None), lcu.ExactBackend())
        >>> abs(result.value - problem.exact()) < 1e-6
        True
    """

    @staticmethod
    def _unit_weights(side: int) -> np.ndarray:
        return np.r_[0.5, np.ones(side - 2), 0.5]


@attrs.frozen
class Simpson(GridRule):
    """Simpson's rule on a product grid. Its error is bounded as the trapezoid rule's is.

    Args:
        points: K, the most points for each integral; the same odd number along each coordinate.
        shots: M, the shots for each circuit. None is M = ∞, for a simulator.
        cutoff: Each coordinate ends at ± this, if its own domain does not end sooner.
        truncation_error: Without a cutoff, the share of the density that is left outside.

    Raises:
        ValueError: If a setting is out of range, or, when planning, if `points` gives fewer than
            three along a coordinate.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> lcu.plan(problem, lcu.Simpson(100, 1000), lcu.ExactBackend()).cost.circuits
        99
    """

    @staticmethod
    def _unit_weights(side: int) -> np.ndarray:
        return np.r_[1, np.tile([4, 2], (side - 1) // 2)[:-1], 1] / 3
