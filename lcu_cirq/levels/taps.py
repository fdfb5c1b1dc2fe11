"""Designs the filter f(H) = Σⱼ cⱼ e^{−i(H − E)tⱼ} that keeps the level at E and removes the rest.

With f(E) = 1, the filtered state holds other levels with the amplitude

    leak = √(Σₙ wₙ |f(Eₙ)|² / w),

where w is the level's overlap. That moves an average by about 2 · leak times the operator's
standard deviation. The circuit for the pair of times j and k adds its noise, and a device's bias,
in proportion to |cⱼ cₖ|. The taps minimise the sum of these errors.

The sum runs over the spectra that the counts allow, plus a level too faint to show, at the worst
place beyond the gap. That last term alone would give the Dolph–Chebyshev filter (Proc. IRE 34,
335), whose length grows as log(1 / leak) / gap. So the leak can follow the shot noise down,
though the weights wₙ are known only to that noise.
"""

import bisect
import functools
import math

import attrs
import numpy as np
import scipy

from lcu_cirq.levels.finder import Levels
from lcu_cirq.problems.fitted import Combination

SLACK = 0.15  # A filter is as shallow as keeps the interval within this share of the narrowest.
_REWEIGHTINGS = 25
_SAMPLES_A_LOBE = 8  # A lobe's peak is then read to within 2%.


@attrs.frozen(eq=False)
class Background:
    """All that a filter for one of the levels has to remove.

    Attributes:
        edge: A level too faint to show may lie anywhere from this energy up.
    """

    levels: Levels
    number: int
    edge: float

    @property
    def energy(self) -> float:
        return self.levels.found[self.number].energy

    @property
    def overlap(self) -> float:
        return self.levels.found[self.number].overlap

    @property
    def spectra(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The energies and the weights of the other levels, in each spectrum that is allowed."""
        fits = self.levels.refits
        return [(fit.energies, fit.weights * (fit.owners != self.number)) for fit in fits]

    def stopband(self, longest: float) -> np.ndarray:
        """Energies from the edge up, close enough to show each lobe of a filter this long."""
        width = max(self.levels.high - self.edge, 0.0)
        count = math.ceil(_SAMPLES_A_LOBE * width * longest / math.pi)
        return np.linspace(self.edge, self.edge + width, count + 2 if width else 0)

    def leak(self, kernel: Combination, height: float | None = None) -> float:
        """A bound on the amplitude of other levels in the filtered state, over that of its own.

        `height` stands in for the filter's value on its own level.
        """
        seen = max(weights @ abs(kernel.exact(at)) ** 2 for at, weights in self.spectra)
        worst = abs(kernel.exact(self.stopband(kernel.times.max()))).max(initial=0.0)
        kept = (height or abs(kernel.exact(np.array([self.energy]))[0])) ** 2 * self.overlap
        return math.sqrt((seen + self.levels.unseen * worst**2) / max(kept, 1e-300))

    def products(self, times: np.ndarray) -> np.ndarray:
        """M with Σₙ wₙ |f(Eₙ)|² = c†Mc, in the mean of the allowed spectra, for equal spacings."""
        energies, weights = map(np.concatenate, zip(*self.spectra, strict=True))
        lags = np.exp(1j * np.outer(times - times[0], energies - self.energy))
        return scipy.linalg.toeplitz(lags @ weights / len(self.spectra))


@attrs.frozen(eq=False)
class Tradeoff:
    """The errors that a filter balances, all relative to the operator's norm.

    Attributes:
        noise: The half-width that the shots and the backend give a filter with Σ|cⱼ| = 1.
        loss: On a device, the logarithm of the signal that each power of U loses.
        bias: What mitigation may leave in a circuit with n powers of U, over n².
        deviation: A forecast of the operator's standard deviation.
        check_shift: The Trotter check sees every level moved by up to about this.
        check_share: The share of the check's error that goes into the interval.
        is_flat: Whether f must have no slope, for the Trotter step has split its level.
    """

    background: Background
    spacing: float
    noise: float
    loss: float = 0.0
    bias: float = 0.0
    deviation: float = 1.0
    check_shift: float = 0.0
    check_share: float = 0.0
    is_flat: bool = False

    def shallowest(self, deepest: int) -> Combination:
        """The shortest filter that does nearly as well as the deepest that is allowed."""
        best = functools.cache(self.best)
        enough = (1 + SLACK) * self.half_width(best(deepest))
        depths = range(1, deepest)
        found = bisect.bisect_left(depths, True, key=lambda d: self.half_width(best(d)) <= enough)
        return best(found + 1)

    def half_width(self, kernel: Combination) -> float:
        sizes = abs(kernel.weights)
        by_circuits = sizes @ self._pair_errors(len(sizes) // 2) @ sizes
        return by_circuits + 2 * self.deviation * self.background.leak(kernel)

    def best(self, depth: int) -> Combination:
        """The best filter on the powers of U from −depth to depth.

        Each pass replaces both errors by the parabolas that touch them at the last taps, and so
        is a linear solve. The faint level's place follows the highest lobes (Lawson's algorithm).
        """
        background, errors = self.background, self._pair_errors(depth)
        powers = np.arange(-depth, depth + 1)
        times = self.spacing * powers
        in_check = self.check_share**2 * np.cos(self.check_shift * np.subtract.outer(times, times))
        seen = background.products(times) * (1 + in_check)
        beyond = background.stopband(times[-1]) - background.energy
        stopband, places = np.exp(-1j * np.outer(beyond, times)), np.ones(len(beyond))
        conditions = np.array([np.ones(len(times)), powers][: 1 + self.is_flat]).T

        taps = np.cos(np.pi * powers / (2 * depth + 2)) ** 2 / (depth + 1) + 0j
        for _ in range(_REWEIGHTINGS):
            faint = background.levels.unseen * places / (places.sum() or 1)
            lags = (faint * stopband[:, 0]) @ stopband.conj()
            leaked = (seen + scipy.linalg.toeplitz(lags)) / background.overlap
            # A leak far below the noise gains nothing, and would make the solve singular.
            leak = max(math.sqrt(abs(np.vdot(taps, leaked @ taps))), 1e-3 * self.noise)
            noisy = np.diag(errors @ abs(taps) / (abs(taps) + 1e-12))
            solved = np.linalg.solve(self.deviation * leaked / leak + noisy, conditions)
            taps = solved @ np.linalg.solve(conditions.T @ solved, np.eye(len(solved.T))[0])
            taps = (taps + taps[::-1].conj()) / 2  # f is real, but for rounding.
            heights = abs(stopband @ taps)
            places = places * heights / (heights.max(initial=0.0) or 1)
            places += 1e-3 * places.max(initial=0.0)  # So that a lobe that grows again is noticed.
        return Combination(times, taps * np.exp(1j * background.energy * times))

    def _pair_errors(self, depth: int) -> np.ndarray:
        """What the circuit for each pair of taps adds to the half-width, for a weight of one."""
        each = abs(np.arange(-depth, depth + 1))
        powers = np.add.outer(each, each)
        return self.noise * np.exp(self.loss * powers) + self.bias * powers**2
