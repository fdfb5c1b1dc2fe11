"""A window on the spectrum that a finite list of amplitudes gives exactly.

With overlaps pⱼ, the amplitude is g(t) = Σⱼ pⱼ e^{−iEⱼt}. Equally spaced times give the moments

    Mₖ(x) = Σⱼ pⱼ w(Eⱼ − x) s(Eⱼ − x)ᵏ,    k = 0, 1, 2,

about any energy x, where s(u) = sin(u · step) / step ≈ u. The window w(u) ≈ e^{−τ²u²} is the
squared transform of a cosine taper. Unlike a Gaussian that is cut off, it is nowhere negative, and
every bound of the energy search rests on that.
"""

import math

import attrs
import numpy as np
import scipy  # Its submodules load on first use, and `signal` takes a second.

from lcu_cirq.problems.fingerprint import signature
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.spectrum import Spectrum

_FEWEST_TIMES = 12


@attrs.frozen
class Taper:
    """cos^power over the whole evolution time. A higher power leaks less and is wider."""

    power: int

    @classmethod
    def for_shots(cls, shots: float) -> "Taper":
        """The narrowest whose leakage is below the shot noise."""
        power = 2
        while cls(power).leakage > shots**-0.5:
            power += 1
        return cls(power)

    @property
    def leakage(self) -> float:
        """The most that w is outside its main lobe: a line above its side lobes' logarithms."""
        return 10 ** -(1.65 + 0.72 * self.power)

    @property
    def lobe(self) -> float:
        """The half-width of the main lobe, times the longest time."""
        return math.pi * (self.power + 2)

    @property
    def sharpness(self) -> float:
        """τ over the longest time: the taper's standard deviation."""
        position = np.linspace(-0.5, 0.5, 201)
        return math.sqrt(np.average(position**2, weights=np.cos(np.pi * position) ** self.power))

    def times_needed(self, spectrum: Spectrum, time: float) -> float:
        """How many times keep the window's periodic copies off the spectrum."""
        return (time * spectrum.width + 2 * self.lobe) / (2 * math.pi)


@attrs.frozen(eq=False)
class Window:
    """Mₖ(x) = at_zero[k] + Re Σₙ weights[k, n] e^{i x times[n]} g(times[n]).

    Attributes:
        lobe: The energy beyond which w is at most `leakage`.
    """

    times: np.ndarray
    weights: np.ndarray
    at_zero: np.ndarray
    tau: float
    lobe: float
    leakage: float

    @classmethod
    def of(cls, taper: Taper, spectrum: Spectrum, time: float) -> "Window":
        """The window whose longest evolution is `time`."""
        count = max(math.ceil(taper.times_needed(spectrum, time)), _FEWEST_TIMES)
        step = time / count
        shape = np.sin(np.pi * np.arange(1, count) / count) ** taper.power
        shape /= shape.sum()
        lags = [np.pad(np.correlate(shape, shape, "full"), 2) + 0j]
        for _ in range(2):
            # Multiplying by s is a central difference in time.
            lags.append(1j * (np.roll(lags[-1], 1) - np.roll(lags[-1], -1)) / (2 * step))
        weights = np.array(lags)
        return cls(
            times=step * np.arange(1, count + 1),
            weights=2 * weights[:, count + 1 :],  # g(−t) = g(t)*, and g(0) = 1 needs no circuit.
            at_zero=weights[:, count].real,
            tau=taper.sharpness * time,
            lobe=taper.lobe / time,
            leakage=taper.leakage,
        )

    def shape(self, offsets: np.ndarray) -> np.ndarray:
        """w(u) at equally spaced u."""
        return self.at_zero[0] + self.scan(self.weights[0], -offsets)

    def kernel(self, energy: float) -> "Series":
        """The three sums about one energy, for `lcu.trace`."""
        coefficients = self.weights * np.exp(1j * energy * self.times)
        return Series(self.times, coefficients, ("moments", self.lobe, energy))

    def probe(self, energy: float) -> "Series":
        """The sums whose real parts a round is planned for, and so how its shots are spread.

        They favour the position and the width of a peak at `energy`, where an eigenstate has hardly
        any shot noise in the latter. Both parts of M₀ keep every other energy in sight.
        """
        scales = self.tau ** np.arange(3)[:, None]
        height, position, width = scales * self.kernel(energy).coefficients
        across = 1j * (height + 0.01 * width)  # Only the width has a weight at the last time.
        coefficients = np.array([height, across, *[position] * 2, *[width] * 3])
        return Series(self.times, coefficients, ("probe", self.lobe, energy))

    def scan(self, terms: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """Re Σₙ terms[..., n] e^{i x times[n]} at equally spaced x, by a chirp transform."""
        step, spacing = self.times[0], (energies[-1] - energies[0]) / (len(energies) - 1)
        turned = terms * np.exp(1j * energies[0] * self.times)
        sums = scipy.signal.czt(turned, len(energies), np.exp(1j * spacing * step))
        return (sums * np.exp(1j * spacing * step * np.arange(len(energies)))).real


@attrs.frozen(eq=False)
class Series(Evolution):
    """Σₙ coefficients[..., n] e^{−iH times[n]}, for increasing times.

    Attributes:
        origin: The settings that, with the times, fix the coefficients.
    """

    coefficients: np.ndarray
    origin: tuple[str, float, float]

    def weight(self, u: np.ndarray) -> np.ndarray:
        return self.coefficients[..., np.searchsorted(self.times, u[:, 0])]

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return self.coefficients @ np.exp(-1j * self.times[:, None] * energies)


@signature.register
def _series_signature(kernel: Series) -> tuple:
    # Not by value: the coefficients are differences, whose rounding depends on the processor.
    return kernel.times, kernel.origin
