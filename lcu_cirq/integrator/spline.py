"""Filon's method for ∫₀^∞ e^{i(ω + iη)t} r(t) dt, from r at equally spaced times.

A spline through those values is integrated exactly, so the spacing has to resolve only the
frequencies of r, whatever ω is (Filon, Proc. R. Soc. Edinb. 49, 38 (1930)). No time is negative,
and all are multiples of one spacing, so each circuit can go on from the last.
"""

import math

import attrs
import numpy as np
import scipy.interpolate
import scipy.sparse.linalg
import scipy.special
from numpy.polynomial import legendre

from lcu_cirq.integrator.grids import size_and_error
from lcu_cirq.integrator.nodes import Integral, Nodes
from lcu_cirq.problems.kernels import LaplaceInverse

_DEGREE = 5
# The angle by which the highest frequency may turn from one time to the next. At this, the spline
# misses 2 (θ / (2π − θ))⁶ = 5% of such a wave, and soon beyond it the wave has an alias.
_WIDEST_ANGLE = 2.2
# With fewer times in 1/η, the first few weights grow large and of both signs, which adds noise.
_TIMES_PER_DECAY = 4
_SPACING_BITS = 6  # So that its multiples are exact, and the same on every processor.


@attrs.frozen
class SplinePoints:
    """The times 0, `spacing`, …, `intervals` · `spacing`."""

    spacing: float
    intervals: int

    @classmethod
    def within(cls, integral: Integral, tolerance: float) -> "SplinePoints":
        """The times whose cutoff and spacing each cost about `tolerance` of the one-norm."""
        eta = _kernel_of(integral).eta
        longest = math.log(1 / tolerance) / eta
        ratio = (tolerance / 2) ** (1 / (_DEGREE + 1))
        angle = min(2 * math.pi * ratio / (1 + ratio), _WIDEST_ANGLE)
        spacing = 1 / max(integral.spectrum.high / angle, _TIMES_PER_DECAY * eta)
        fraction, exponent = math.frexp(spacing)
        spacing = math.ldexp(math.floor(fraction * 2**_SPACING_BITS), exponent - _SPACING_BITS)
        return cls(spacing, max(round(longest / spacing), _DEGREE))

    def weigh(self, integral: Integral) -> Nodes:
        kernel, times = _kernel_of(integral), self.spacing * np.arange(self.intervals + 1)
        rates = 1j * kernel.pole - kernel.eta
        weights, cubic = (self._weights(times, rates, degree) for degree in (_DEGREE, _DEGREE - 2))
        _, error = size_and_error(kernel, times, weights, integral.spectrum)
        tail = np.minimum(error, math.exp(-kernel.eta * times[-1]) / kernel.eta)
        return Nodes(times[:, None], weights, self, tail, error - tail, check=cubic - weights)

    def _weights(self, times: np.ndarray, rates: np.ndarray, degree: int) -> np.ndarray:
        """i ∫ e^{rate · t} sₖ(t) dt, for the spline sₖ that is 1 at time k and 0 at the others."""
        # Within an interval the spline is a polynomial, and ∫₋₁¹ Pₗ(x) e^{zx} dx = 2 iₗ(z).
        x, gauss = legendre.leggauss(degree + 1)
        half, degrees = self.spacing / 2, np.arange(degree + 1)
        z = half * rates.reshape(-1, 1)
        moments = (2 * degrees + 1) * scipy.special.spherical_in(degrees, z)
        inside = half * gauss * (moments @ legendre.legvander(x, degree).T)
        middles = times[:-1] + half
        on_points = np.exp(rates.reshape(-1, 1, 1) * middles[:, None]) * inside[:, None]

        knots = scipy.interpolate.make_interp_spline(times, times, degree).t
        at_points, at_times = (
            scipy.interpolate.BSpline.design_matrix(t, knots, degree)
            for t in ((middles[:, None] + half * x).ravel(), times)
        )
        of_basis = at_points.T @ on_points.reshape(len(z), -1).T
        weights = scipy.sparse.linalg.splu(at_times.T.tocsc().astype(complex)).solve(of_basis)
        return 1j * weights.T.reshape(*rates.shape, -1)


def _kernel_of(integral: Integral) -> LaplaceInverse:
    if not integral.retarded:
        raise ValueError("Its times are those of a susceptibility.")
    (kernel,) = integral.kernels
    assert isinstance(kernel, LaplaceInverse)
    return kernel
