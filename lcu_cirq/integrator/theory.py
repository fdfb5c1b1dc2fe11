"""The error theory of arXiv:2509.14451, as functions of arrays.

Throughout, `signal` holds values of Re Tr[G ρ], and `scale` is |G|: one shot gives ±scale, with
variance scale² − signal². The paper's formulas are those for scale = 1. `points` is its K and
`shots` its M, with None for M = ∞; either may be an array.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcu_cirq import checks
from lcu_cirq.integrator.grids import nyquist_step

__all__ = [
    "Constants",
    "grid_variance",
    "monte_carlo_constants",
    "monte_carlo_variance",
    "nyquist_points",
    "nyquist_step",
    "qmc_variance",
    "shot_noise_floor",
    "star_discrepancy",
    "trapezoid_bias_bound",
    "trapezoid_variance",
]

_MAX_BOXES = 2**22
_MAX_DIMENSION = 8


class Constants(NamedTuple):
    """The two constants of Monte Carlo's variance, for a density f.

    Attributes:
        shot: C_ht = ∫ f (|G|² − signal²), from the Hadamard test.
        integration: C_ni = ∫ f signal² − (∫ f signal)², from the choice of points.

    Examples:
        >>> Constants(shot=0.75, integration=0.25).shot
        0.75
    """

    shot: float
    integration: float


def monte_carlo_constants(signal: ArrayLike, scale: ArrayLike = 1.0) -> Constants:
    """The two constants of Monte Carlo's variance, from a sample of the signal.

    Args:
        signal: Its values at points that are drawn from the density f.
        scale: |G|, the size of one shot: a number, or one for each entry of `signal`.

    Returns:
        C_ht and C_ni.

    Raises:
        ValueError: If `signal` is not finite, or exceeds `scale`.

    Examples:
        >>> monte_carlo_constants([0.5, -0.5])
        Constants(shot=0.75, integration=0.25)
    """
    return Constants(float(_shot_variance(signal, scale).mean()), float(np.asarray(signal).var()))


def monte_carlo_variance(constants: Constants, points: ArrayLike, shots: ArrayLike | None) -> Any:
    """C_ht / (M K) + C_ni / K. It is exact.

    Args:
        constants: From `monte_carlo_constants`.
        points: K, the number of points, or an array of such numbers.
        shots: M, the shots at each point, or an array of such numbers. None is M = ∞.

    Returns:
        The variance of the estimate, with the shape that the counts broadcast to.

    Raises:
        ValueError: If a count is below one.

    Examples:
        >>> monte_carlo_variance(Constants(0.75, 0.25), points=100, shots=[1, 3])
        array([0.01 , 0.005])
    """
    integration = constants.integration / _counts("points", points)
    return qmc_variance(constants, points, shots) + integration


def qmc_variance(constants: Constants, points: ArrayLike, shots: ArrayLike | None) -> Any:
    """C_ht / (M K): the shot noise on one low-discrepancy set, whose own error comes on top.

    Args:
        constants: From `monte_carlo_constants`.
        points: K, the number of points, or an array of such numbers.
        shots: M, the shots at each point, or an array of such numbers. None is M = ∞.

    Returns:
        The variance of the estimate, with the shape that the counts broadcast to.

    Raises:
        ValueError: If a count is below one.

    Examples:
        >>> qmc_variance(Constants(0.75, 0.25), points=100, shots=[1, 3])
        array([0.0075, 0.0025])
    """
    return constants.shot / (_counts("points", points) * _counts("shots", shots))


def grid_variance(
    weights: ArrayLike, signal: ArrayLike, shots: ArrayLike | None, scale: ArrayLike = 1.0
) -> float:
    """Σ weights² (scale² − signal²) / shots: the exact shot noise of any weighted sum of nodes.

    Args:
        weights: The real weight of each node.
        signal: Its value at each node.
        shots: The shots at every node, or at each. None is M = ∞.
        scale: |G|, the size of one shot: a number, or one for each entry of `signal`.

    Returns:
        The variance of the sum.

    Raises:
        ValueError: If a value is not finite, `signal` exceeds `scale`, or a count is below one.

    Examples:
        >>> grid_variance([0.5, 0.5], signal=[0, 1], shots=100)
        0.0025
    """
    squares = _finite("weights", weights) ** 2
    return float((squares * _shot_variance(signal, scale) / _counts("shots", shots)).sum())


def shot_noise_floor(
    weights: ArrayLike, signal: ArrayLike, total_shots: ArrayLike, scale: ArrayLike = 1.0
) -> Any:
    """(Σ |weights| √(scale² − signal²))² / total_shots: the least that `grid_variance` can be.

    Args:
        weights: The real weight of each node.
        signal: Its value at each node.
        total_shots: The shots of all nodes together, or an array of such totals.
        scale: |G|, the size of one shot: a number, or one for each entry of `signal`.

    Returns:
        The variance of the sum when the shots are shared out best.

    Raises:
        ValueError: If a value is not finite, `signal` exceeds `scale`, or a count is below one.

    Examples:
        >>> print(shot_noise_floor([0.5, 0.5], signal=[0, 1], total_shots=200))
        0.00125
    """
    spread = abs(_finite("weights", weights)) * np.sqrt(_shot_variance(signal, scale))
    return spread.sum() ** 2 / _counts("total_shots", total_shots)


def trapezoid_variance(
    density: ArrayLike,
    signal: ArrayLike,
    widths: ArrayLike,
    points: ArrayLike,
    shots: ArrayLike | None,
    scale: ArrayLike = 1.0,
) -> Any:
    """|V| ∫ f² (|G|² − signal²) / (M K): the trapezoid rule's shot noise, as K grows.

    The paper's bound is 2^d times this, to allow for the step of the coarsest grid.

    Args:
        density: f on a fine, even mesh over the box V, ends included, with an axis for each
            coordinate.
        signal: Its values on the same mesh.
        widths: The sides of V.
        points: K, the number of points, or an array of such numbers.
        shots: M, the shots at each point, or an array of such numbers. None is M = ∞.
        scale: |G|, the size of one shot: a number, or one for each entry of `signal`.

    Returns:
        The variance of the estimate, with the shape that the counts broadcast to.

    Raises:
        ValueError: If the mesh does not fit `widths`, `signal` exceeds `scale`, or a count is below
            one.

    Examples:
        >>> print(trapezoid_variance([0.5] * 3, signal=0, widths=[2], points=10, shots=10))
        0.01
    """
    mesh = _finite("density", density) ** 2 * _shot_variance(signal, scale)
    sides = _sides(widths, mesh)
    for side in sides:
        mesh = np.trapezoid(mesh, dx=side / (len(mesh) - 1), axis=0)
    return sides.prod() * mesh / (_counts("points", points) * _counts("shots", shots))


def trapezoid_bias_bound(integrand: ArrayLike, widths: ArrayLike, points: ArrayLike) -> Any:
    """C / K^(2/d), with C = Σᵢⱼ |V| widthᵢ widthⱼ max |∂ᵢ∂ⱼ integrand| / 3.

    Args:
        integrand: f · signal, on a mesh as for `trapezoid_variance`. The derivatives are its
            differences, so the mesh needs some ten points for each oscillation.
        widths: The sides of the box V.
        points: K, the number of points, or an array of such numbers.

    Returns:
        The paper's bound on the trapezoid rule's error, as far as the mesh resolves the
        derivatives.

    Raises:
        ValueError: If the mesh does not fit `widths`, or a count is below one.

    Examples:
        >>> parabola = np.linspace(0, 1, 11) ** 2
        >>> print(trapezoid_bias_bound(parabola, widths=[1], points=10).round(4))
        0.0067
    """
    mesh = _finite("integrand", integrand)
    sides = _sides(widths, mesh)
    constant = 0.0
    for i, j in itertools.product(range(mesh.ndim), repeat=2):
        # A width over its step is the number of intervals along it.
        intervals = (mesh.shape[i] - 1) * (mesh.shape[j] - 1)
        constant += intervals * abs(np.diff(np.diff(mesh, axis=i), axis=j)).max()
    return sides.prod() * constant / 3 / _counts("points", points) ** (2 / mesh.ndim)


def nyquist_points(durations: ArrayLike, spectral_width: float) -> int:
    """The fewest points of a product grid on which no step is longer than `nyquist_step`.

    Args:
        durations: For each coordinate, the most that the time changes from one end to the other.
        spectral_width: The largest distance between a kernel's energy and an eigenvalue.

    Returns:
        The number of points, over all coordinates.

    Raises:
        ValueError: If a duration is not finite, or the width is not positive.

    Examples:
        >>> nyquist_points([10], spectral_width=6)
        11
    """
    step = nyquist_step(checks.positive("spectral_width", spectral_width))
    return math.prod(math.ceil(abs(t) / step) + 1 for t in _finite("durations", durations).flat)


def star_discrepancy(points: ArrayLike) -> tuple[float, float]:
    """(low, high), between which lies D* = sup |share of the points in [0, x] − volume of [0, x]|.

    The two are equal, and exact, while K^d is below about four million. Beyond that the corners x
    come from a mesh. Map points of another density to the unit cube with its CDF first.

    Args:
        points: K points of the unit cube, of shape (K, d).

    Returns:
        The lower and the upper bound.

    Raises:
        ValueError: If a point is outside the cube, or d is above 8.

    Examples:
        >>> star_discrepancy([[0.25], [0.75]])
        (0.25, 0.25)
    """
    cube = _finite("points", points)
    if cube.ndim != 2 or cube.shape[1] > _MAX_DIMENSION or cube.min() < 0 or cube.max() > 1:
        raise ValueError(
            f"points must have shape (K, d), with d at most {_MAX_DIMENSION}, and lie in the unit "
            f"cube, but they have shape {cube.shape} and run from {cube.min():g} to {cube.max():g}."
        )
    side = int(_MAX_BOXES ** (1 / cube.shape[1]))
    axes = [np.union1d(column, 1.0) for column in cube.T]
    exact = math.prod(map(len, axes)) <= _MAX_BOXES
    if not exact:
        axes = [np.linspace(0, 1, side)] * len(axes)

    volume = math.prod(np.meshgrid(*axes, indexing="ij", sparse=True), start=np.ones(()))
    closed, opened = (_share_below(cube, axes, end) for end in ("left", "right"))
    low = float(max((closed - volume).max(), (volume - opened).max()))
    if exact:
        return low, low
    # Any other box lies between those of a cell's lowest and highest corner.
    inner, outer = (slice(None, -1),) * len(axes), (slice(1, None),) * len(axes)
    high = max((closed[outer] - volume[inner]).max(), (volume[outer] - opened[inner]).max())
    return low, float(high)


def _share_below(cube: np.ndarray, axes: list[np.ndarray], end: Any) -> np.ndarray:
    """The share of the points in the box up to each corner: closed for "left", else open."""
    counts = np.zeros([len(axis) for axis in axes])
    cells = np.array([np.searchsorted(a, x, end) for a, x in zip(axes, cube.T, strict=True)])
    np.add.at(counts, tuple(cells[:, (counts.shape > cells.T).all(axis=1)]), 1 / len(cube))
    for axis in range(counts.ndim):
        counts.cumsum(axis=axis, out=counts)
    return counts


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers, not {values!r:.80}.")
    return array.astype(float)


def _counts(name: str, values: ArrayLike | None) -> np.ndarray:
    array = np.asarray(math.inf if values is None else values)
    if array.dtype.kind not in "iuf" or not (array >= 1).all():
        raise ValueError(f"{name} must be one or more numbers of at least 1, not {values!r:.80}.")
    return array.astype(float)


def _shot_variance(signal: ArrayLike, scale: ArrayLike) -> np.ndarray:
    mean, size = abs(_finite("signal", signal)), abs(_finite("scale", scale))
    if (mean > size * (1 + 1e-9)).any():
        raise ValueError(
            f"The signal reaches {mean.max():.4g}, beyond what shots of ±scale can average to. "
            "Give scale, the factor |G| that multiplies the unitary."
        )
    return np.maximum(size**2 - mean**2, 0)


def _sides(widths: ArrayLike, mesh: np.ndarray) -> np.ndarray:
    sides = _finite("widths", widths).ravel()
    if len(sides) != mesh.ndim or sides.min() <= 0 or min(mesh.shape) < 3:
        raise ValueError(
            "The mesh needs an axis of three points or more for each positive width, but its "
            f"shape is {mesh.shape} and widths is {widths!r:.80}."
        )
    return sides
