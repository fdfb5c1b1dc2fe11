"""The built-in kernels. Equations and method: arXiv:2509.14451, with the prefactors corrected."""

import copy
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from lcu_cirq import checks
from lcu_cirq.checks import Reals
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.spectrum import Spectrum

TRUNCATION_ERROR = 1e-6
"""The default error of cutting a kernel's integral off, relative to the size of its function."""


def _time_array(value: Reals) -> np.ndarray:
    return checks.number_array("time", value)


def _energy_array(value: Reals) -> np.ndarray:
    return checks.number_array("energy", value)


def _pole_array(value: Reals) -> np.ndarray:
    return checks.number_array("pole", value)


def _beta_array(value: Reals) -> np.ndarray:
    return checks.number_array("beta", value)


@attrs.frozen(eq=False)
class Evolution(Kernel):
    """e^{−iHt} at each of `times`: no integral, only a list of points.

    Args:
        times: One time, of either sign, or an array of them.

    Raises:
        ValueError: If a time is not a finite number.

    Examples:
        >>> import lcu_cirq as lcu
        >>> there_and_back = [lcu.Evolution(-0.5), "Z0", lcu.Evolution(0.5)]
        >>> round(lcu.trace("X0", there_and_back, state="0").real.exact(), 4)
        0.5403
    """

    times: np.ndarray = attrs.field(converter=_time_array)

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        return ((float(self.times.min()), float(self.times.max())),)

    @property
    def atoms(self) -> np.ndarray:
        return np.unique(self.times)

    @property
    def listed_times(self) -> np.ndarray | None:
        # A subclass may have weights of its own.
        return self.times if self.times.ndim and type(self) is Evolution else None

    def density(self, u: np.ndarray) -> np.ndarray:
        return np.ones(len(u))

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        return self.atoms[(x * len(self.atoms)).astype(int)]

    def weight(self, u: np.ndarray) -> np.ndarray:
        return (self.times[..., None] == u[:, 0]).astype(complex)

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return np.exp(-1j * self.times[..., None] * energies)


@attrs.frozen(eq=False)
class GaussianFilter(Kernel):
    """e^{−τ²(H − energy)²} = ∫ e^{−t²/4τ²} / (2τ√π) · e^{−i(H − energy)t} dt.

    Args:
        energy: The centre of the window, or an array of centres.
        tau: Its sharpness. The circuits evolve for a few times τ.

    Raises:
        ValueError: If `energy` is not finite, or `tau` is not positive.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> window = lcu.GaussianFilter(energy=[0, 1], tau=1)
        >>> lcu.trace("Z0", [window], state="0").real.exact().round(4)
        array([0.3679, 1.    ])
    """

    energy: np.ndarray = attrs.field(converter=_energy_array)
    tau: float = checks.field(checks.positive)

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        return ((-math.inf, math.inf),)

    def density(self, u: np.ndarray) -> np.ndarray:
        return np.exp(-((u[:, 0] / (2 * self.tau)) ** 2)) / (2 * self.tau * math.sqrt(math.pi))

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        return math.sqrt(2) * self.tau * special.ndtri(x)

    def weight(self, u: np.ndarray) -> np.ndarray:
        return np.exp(1j * self.energy[..., None] * u[:, 0])

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return np.exp(-((self.tau * (energies - self.energy[..., None])) ** 2))


@attrs.frozen(eq=False, kw_only=True)
class Inverse(Kernel):
    """(H − pole − iη)⁻¹, whichever integral a subclass writes it as.

    `gap` promises that no eigenvalue of the inverted operator is nearer to zero.
    """

    pole: np.ndarray = attrs.field(default=0.0, converter=_pole_array)
    eta: float = checks.field(checks.real_number, default=0.0)
    gap: float | None = checks.field(checks.positive, default=None)

    @property
    def excluded(self) -> tuple[tuple[float, float], ...]:
        reach = real_gap(self.gap, self.eta)
        return tuple((pole - reach, pole + reach) for pole in self.pole.ravel().tolist() if reach)

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return 1 / (energies - self.pole[..., None] - 1j * self.eta)


def real_gap(gap: float | None, eta: float) -> float:
    """The distance along the real axis that a gap in the complex plane guarantees."""
    return math.sqrt(max((gap or 0.0) ** 2 - eta**2, 0.0))


@attrs.frozen(eq=False, kw_only=True)
class LaplaceInverse(Inverse):
    """(H − pole − iη)⁻¹ = i ∫₀^∞ e^{−ηt} e^{−i(H − pole)t} dt. It holds on resonance too.

    Args:
        pole: The real part of the pole, or an array of them.
        eta: Its imaginary part. The circuits evolve for a few times 1/η.
        gap: A promise that the inverted operator has no eigenvalue nearer to zero.

    Raises:
        ValueError: If `eta` or `gap` is not positive.

    Examples:
        >>> import lcu_cirq as lcu
        >>> lcu.trace("Z0", [lcu.LaplaceInverse(pole=1, eta=0.5)], state="0").exact().imag
        2.0
    """

    def __attrs_post_init__(self) -> None:
        checks.positive("eta", self.eta)

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        return ((0.0, math.inf),)

    def density(self, u: np.ndarray) -> np.ndarray:
        return self.eta * np.exp(-self.eta * u[:, 0])

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        return -np.log1p(-x) / self.eta

    def weight(self, u: np.ndarray) -> np.ndarray:
        return 1j / self.eta * np.exp(1j * self.pole[..., None] * u[:, 0])


@attrs.frozen(eq=False)
class FourierInverse(Inverse):
    """x⁻¹ ≈ i/√(2π) ∫₀^y_max dy ∫_{−z_max}^{z_max} dz z e^{−z²/2} e^{−iyzx}, x = H − pole − iη.

    The integral is (1 − e^{−x²y_max²/2}) / x, so it fails within a few 1/y_max of an eigenvalue.

    Args:
        y_max: The cutoff in y. `for_gap` chooses both cutoffs.
        z_max: The cutoff in z.
        pole: The real part of the pole, or an array of them.
        eta: Its imaginary part, which may be zero.
        gap: A promise that x has no eigenvalue nearer to zero.

    Raises:
        ValueError: If a cutoff or `gap` is not positive.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451, with the sign of the prefactor corrected.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.trace("2 Z0", [lcu.FourierInverse.for_gap(1)], state="0").real
        >>> round(lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1).value, 1)
        0.5
    """

    y_max: float = checks.field(checks.positive)
    z_max: float = checks.field(checks.positive)

    @classmethod
    def for_gap(
        cls, gap: float, *, eta: float = 0.0, truncation_error: float = TRUNCATION_ERROR
    ) -> "FourierInverse":
        """The kernel whose cutoffs keep the truncation error below `truncation_error` / gap.

        Args:
            gap: A promise that the inverted operator has no eigenvalue nearer to zero.
            eta: The imaginary part of the pole.
            truncation_error: The error of the cutoffs, relative to the largest value, 1 / gap.

        Returns:
            The kernel, with its pole at zero.

        Raises:
            ValueError: If `gap` is not above √2 · `eta`.
        """
        gap, eta = checks.positive("gap", gap), checks.real_number("eta", eta)
        if gap**2 <= 2 * eta**2:
            raise ValueError(
                f"The Fourier form needs gap > √2·eta, but gap={gap} and eta={eta}. "
                "Use the Laplace form."
            )
        error = checks.fraction("truncation_error", truncation_error)
        y_max = math.sqrt(2 * math.log(2 / error) / (gap**2 - 2 * eta**2))
        tilt = abs(eta) * y_max
        z_max = tilt + math.sqrt(tilt**2 + 2 * math.log(4 * y_max * gap / error))
        return cls(y_max, z_max, eta=eta, gap=gap)

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        return (0.0, self.y_max), (-self.z_max, self.z_max)

    @property
    def _z_mass(self) -> float:
        return -math.expm1(-(self.z_max**2) / 2)

    def density(self, u: np.ndarray) -> np.ndarray:
        z = u[:, 1]
        return abs(z) * np.exp(-(z**2) / 2) / (2 * self.y_max * self._z_mass)

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        signed = 2 * x[:, 1] - 1
        z = np.sign(signed) * np.sqrt(-2 * np.log1p(-abs(signed) * self._z_mass))
        return np.stack([self.y_max * x[:, 0], z], axis=1)

    def time(self, u: np.ndarray) -> np.ndarray:
        return u[:, 0] * u[:, 1]

    def weight(self, u: np.ndarray) -> np.ndarray:
        norm = 2j * self.y_max * self._z_mass / math.sqrt(2 * math.pi)
        exponent = (1j * self.pole[..., None] - self.eta) * self.time(u)
        return norm * np.sign(u[:, 1]) * np.exp(exponent)

    def truncation_bound(self, spectrum: Spectrum) -> np.ndarray:
        distance = spectrum.distance(self.pole)
        tilt = abs(self.eta) * self.y_max
        with np.errstate(divide="ignore", over="ignore"):
            y_tail = np.exp((tilt**2 - (distance * self.y_max) ** 2) / 2)
            y_tail = y_tail / np.hypot(distance, self.eta)
            # ∫ z e^{−z²/2 + tilt·z} beyond z_max, in closed form.
            beyond = self.z_max - tilt
            z_tail = np.exp(tilt**2 / 2) * (
                math.exp(-(beyond**2) / 2) / math.sqrt(2 * math.pi) + tilt * special.ndtr(-beyond)
            )
        return y_tail + 2 * self.y_max * z_tail


@attrs.frozen(eq=False)
class MatrixInverse(FourierInverse):
    """The inverse of a matrix whose singular values are known to be at most `norm`."""

    norm: float = checks.field(checks.positive)

    @property
    def excluded(self) -> tuple[tuple[float, float], ...]:
        return *super().excluded, (-math.inf, -self.norm), (self.norm, math.inf)


@attrs.frozen(eq=False)
class Boltzmann(Kernel):
    """e^{−β(H − energy)} for H ≥ energy, on a kernel with Gaussian tails.

    With x = β(H − energy), the function e^{−|x + 1|} has a Cauchy kernel, whose tail is too slow
    for circuits, and its kink at x = −1, outside the spectrum. Smoothing the kink with a Gaussian
    of width s damps that tail and multiplies the exponential by the known e^{s²/2}:

        e^{−x} ≈ e^{1 − s²/2} ∫ e^{−s²k²/2} e^{−ik(x + 1)} / (π(1 + k²)) dk,   t = βk.

    Kernels of this family are the subject of arXiv:2508.19238.

    Args:
        beta: The inverse temperature, or an array of them.
        energy: A promise that no eigenvalue is lower.
        truncation_error: The most that the smoothing and the cutoff may change the function.

    Raises:
        ValueError: If a `beta` is negative, or all are zero.

    Examples:
        >>> import lcu_cirq as lcu
        >>> round(lcu.trace("Z0", [lcu.Boltzmann(beta=0.5, energy=-1)], state="0").real.exact(), 4)
        0.3679
    """

    beta: np.ndarray = attrs.field(converter=_beta_array)
    energy: float = checks.field(checks.real_number)
    truncation_error: float = checks.field(checks.fraction, default=TRUNCATION_ERROR, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.beta.min() < 0 or not self.beta.any():
            raise ValueError(
                f"beta must be greater than zero (an array may hold zeros too), not {self.beta}."
            )

    @property
    def _smoothing(self) -> float:
        return 1 / math.sqrt(2 * math.log(2 / self.truncation_error))

    @property
    def _k_max(self) -> float:
        return 1 / self._smoothing**2

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        longest = self._k_max * float(self.beta.max())
        return ((-longest, longest),)

    @property
    def excluded(self) -> tuple[tuple[float, float], ...]:
        return ((-math.inf, self.energy),)

    @property
    def _widths(self) -> np.ndarray:
        """β, but with a zero, whose kernel is a delta function, as a negligible number."""
        return np.maximum(self.beta, 1e-9 * self.beta.max())

    def _spread(self) -> tuple[float, Any, Any, float]:
        """(w, F, F⁻¹, p) such that F(t / w) is uniform, with the derivative (1 + (t / w)²)^−p.

        That is a Cauchy density for similar βs, and else one that is even in log t.
        """
        low, high = float(self._widths.min()), float(self._widths.max())
        if high <= 16 * low:
            return math.sqrt(low * high), np.arctan, np.tan, 1.0
        return low, np.arcsinh, np.sinh, 0.5

    def density(self, u: np.ndarray) -> np.ndarray:
        width, flatten, _, power = self._spread()
        total = 2 * width * flatten(self.domain[0][1] / width)
        return (1 + (u[:, 0] / width) ** 2) ** -power / total

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        width, flatten, unflatten, _ = self._spread()
        return width * unflatten((2 * x - 1) * flatten(self.domain[0][1] / width))

    def weight(self, u: np.ndarray) -> np.ndarray:
        time, beta = u[:, 0], self._widths[..., None]
        k = time / beta
        exponent = 1 - self._smoothing**2 * (1 + k**2) / 2 + 1j * (self.energy * time - k)
        return np.exp(exponent) / (math.pi * beta * (1 + k**2) * self.density(u))

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return np.exp(-self.beta[..., None] * (energies - self.energy))

    def truncation_bound(self, spectrum: Spectrum) -> float:
        s, k = self._smoothing, self._k_max
        kink = special.ndtr(s - 1 / s)
        tail = math.e * math.sqrt(8 / math.pi) * special.ndtr(-s * k) / (s * (1 + k**2))
        return float(kink + tail + (self._widths - self.beta).max() * (spectrum.high - self.energy))


@attrs.frozen(eq=False)
class BoundedBoltzmann(Boltzmann):
    """One whose `energy` is a proven bound on the spectrum, and so no promise of the user's."""


@attrs.frozen(eq=False, kw_only=True)
class BoltzmannMoments(Boltzmann):
    """xᵏ e^{−βx} with x = H − energy, each over its `peak`, for k = `power` along a first axis.

    If f(x) = ∫ w(t) e^{−ixt} dt, then xᵏ f(x) has the weight (−i d/dt)ᵏ w.

    Attributes:
        width: The largest x on the spectrum.
    """

    power: np.ndarray
    width: float

    @classmethod
    def of(cls, kernel: Boltzmann, degree: int, highest: float) -> "BoltzmannMoments":
        """Up to the power `degree`, for a spectrum that ends at `highest`."""
        power = np.arange(degree + 1).reshape(-1, *[1] * kernel.beta.ndim)
        width, error = highest - kernel.energy, kernel.truncation_error
        return cls(kernel.beta, kernel.energy, truncation_error=error, power=power, width=width)

    @property
    def peak(self) -> np.ndarray:
        """The largest value of xᵏ e^{−βx} on the spectrum."""
        x = np.minimum(self.power / np.maximum(self.beta, 1e-300), self.width)
        return x**self.power * np.exp(-self.beta * x)

    def weight(self, u: np.ndarray) -> np.ndarray:
        time, beta, degree = u[:, 0], self._widths[..., None], int(self.power.max())
        # The derivatives of log w, and from them by Leibniz's rule those of w, over w.
        logs = [
            -math.factorial(n) * (-1) ** n * 2 * ((time + 1j * beta) ** (-n - 1)).real + 0j
            for n in range(degree + 1)
        ]
        logs[0] -= 1j / beta + (self._smoothing / beta) ** 2 * time
        logs[1] -= (self._smoothing / beta) ** 2
        ratios = [np.ones_like(logs[0])]
        for n in range(degree):
            ratios.append(sum(math.comb(n, j) * logs[j] * ratios[n - j] for j in range(n + 1)))
        factors = (-1j) ** self.power / self.peak
        return factors[..., None] * np.array(ratios) * super().weight(u)

    def exact(self, energies: np.ndarray) -> np.ndarray:
        powers = (energies - self.energy) ** self.power[..., None]
        return powers * super().exact(energies) / self.peak[..., None]

    def truncation_bound(self, spectrum: Spectrum) -> Any:
        # Where the integral is cut off, each derivative gives a factor of less than 3 / β.
        growth = (3 / self.beta.max()) ** self.power / self.peak
        return super().truncation_bound(spectrum) * np.maximum(growth, 1)


_ARRAY_FIELDS: dict[type, tuple[str, ...]] = {
    Evolution: ("times",),
    GaussianFilter: ("energy",),
    LaplaceInverse: ("pole",),
    FourierInverse: ("pole",),
    Boltzmann: ("beta",),
    BoundedBoltzmann: ("beta",),
    BoltzmannMoments: ("beta", "power"),
}


def is_divisible(kernel: Kernel) -> bool:
    """Whether some of the kernel's functions can be worked out without the others."""
    return not kernel.shape or type(kernel) in _ARRAY_FIELDS


def exact_rows(
    kernel: Kernel, shape: tuple[int, ...], energies: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Looks up rows of `kernel.exact(energies)`, broadcast to `shape` and flattened."""
    own = np.broadcast_to(np.arange(math.prod(kernel.shape)).reshape(kernel.shape), shape).ravel()
    if not kernel.shape or not is_divisible(kernel):
        table = kernel.exact(energies).reshape(-1, len(energies))
        return lambda rows: table[own[rows]]

    def part(rows: np.ndarray) -> np.ndarray:
        # Not `evolve`, for a part of an array need not pass the kernel's checks.
        fewer = copy.copy(kernel)
        for name in _ARRAY_FIELDS[type(kernel)]:
            values = np.broadcast_to(getattr(kernel, name), kernel.shape)
            object.__setattr__(fewer, name, values.flat[own[rows]])
        return fewer.exact(energies)

    return part
