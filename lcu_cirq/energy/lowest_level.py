"""What one round of amplitudes shows of the lowest level that the state overlaps.

From above, the mean energy under a window is never below the lowest level. From below, the function
w(u) (1 − a s(u))² is nowhere negative and is 1 at u = 0, so for any a, a level at x has an overlap
of at most M₀ − 2a M₁ + a² M₂. That is its *ceiling*.
"""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from lcu_cirq.energy.window import Window
from lcu_cirq.estimator.reweight import reweight
from lcu_cirq.integrator.result import QUANTILE, Estimate
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.problem import product
from lcu_cirq.run.integrate import combine
from lcu_cirq.store.data import Data

# In standard errors. A discovery is tried at thousands of energies, but a bound has to hold only at
# the level's own.
DISCOVERY = 5.5
BOUND = 2.5
_CEILING = 3.5  # Stricter, for to miss a separate level is to be wrong by far.

_DEPTHS = 3000
_TIMES_AT_ONCE = 256  # Reading amplitudes takes memory for this many times each node.
# Margins that were set by judgement.
_SURE = 3  # Standard errors, past which a dip, a descent or a shift is taken to be real.
_RIPPLE_MARGIN = 2.5  # A false peak may be this many times as high as the deepest dip.
_CONFIRMED = DISCOVERY - 2  # For a peak that was found already, once its Trotter bias is taken off.
_BROAD = 4  # Standard errors, past which a peak's variance shows several levels.
_LEAK_MARGIN = 1.4  # On leakage × lobe², which is what far levels add to that variance.


@attrs.frozen
class Level:
    """The lowest peak of a round. It may hold several levels.

    Attributes:
        nearby: How much lower than the statistical interval the lowest level could be.
        trotter: The shift of the peak, from the circuits with a second step size.
        lost: Its shift from amplitudes that a device's noise left no signal for.
        spread: The standard deviation of the energies in the peak; 0 unless it is significant.
        unseen: The most overlap that a level below the window's main lobe could have.
        breaks_gap: Whether the spread contradicts the promised gap, which was then not used.
        fitted: Whether it comes from a fit, whose `nearby` can be upwards too.
        device: Its shift from the bias that error mitigation may have left.
    """

    energy: float
    stderr: float
    overlap: float
    overlap_stderr: float
    nearby: float
    trotter: float
    lost: float
    spread: float
    unseen: float
    breaks_gap: bool
    fitted: bool = False
    device: float = 0.0

    @property
    def half_width(self) -> float:
        return QUANTILE * self.stderr + self.nearby + self.shifts

    @property
    def shifts(self) -> float:
        return self.trotter + self.lost + self.device

    @property
    def sure_shift(self) -> float:
        """The part of `trotter` that is beyond the noise of its own check."""
        return max(self.trotter - _SURE * self.stderr, 0.0)

    @property
    def highest(self) -> float:
        """An energy that the lowest level is all but certain not to exceed."""
        fit = self.fitted * 2 * self.nearby
        return self.energy + DISCOVERY * self.stderr + fit + self.shifts


def guarded_overlap(overlap: float, min_overlap: float) -> float:
    """The overlap that the bounds allow for, inside a peak that has `overlap` in all."""
    return min(min_overlap, overlap / 2)


class Spectrogram:
    """The moments of one round about any energy, with their errors.

    A peak has to rise above its noise by `floor` to count.
    """

    def __init__(self, data: Data, window: Window, floor: float = 0.0) -> None:
        self.data, self.window = data, window
        pieces = np.array_split(window.times, -(-len(window.times) // _TIMES_AT_ONCE))
        parts = [self.estimate(Evolution(times)) for times in pieces]
        self.amplitudes = np.concatenate([part.value for part in parts])
        self.stderr = np.concatenate([part.stderr for part in parts])
        lost = np.concatenate([p.bias - p.budget.trotter - p.budget.device for p in parts])
        self.lost = abs(window.weights) @ np.minimum(abs(lost), 1)
        spectrum = data.summary.system.spectrum
        low, high = spectrum.low - 0.5 / window.tau, spectrum.high + 0.5 / window.tau
        self.energies = np.linspace(low, high, math.ceil(10 * window.tau * (high - low)))
        values, covariance = self._moments(self.energies)
        self.heights, self.errors = values[0], np.sqrt(abs(covariance[0, 0]))
        floor = window.leakage + self.lost[0] + max(floor, _RIPPLE_MARGIN * self.ripple(_SURE))
        self.threshold = DISCOVERY * self.errors + floor

    def ripple(self, errors: float = DISCOVERY) -> float:
        """The size of false features, beyond this many standard errors.

        M₀ cannot be negative, so its deepest dip shows what Trotter steps that differ from time to
        time, or a device's residual bias, have added.
        """
        return float(max(-(self.heights + errors * self.errors + self.lost[0]).min(), 0))

    @property
    def noise(self) -> float:
        """The standard error of M₀, averaged over energies."""
        return math.sqrt(abs(self.window.weights[0]) ** 2 @ abs(self.stderr) ** 2 / 2)

    def lowest(self, min_overlap: float, gap: float | None) -> Level | None:
        """The lowest peak that stands out from the noise, if there is one."""
        window = self.window
        for centre in self._peaks():
            # Through the integrator again, which knows the sign of the Trotter error at each time
            # and the noise that a device's calibration shares among them.
            found = self.estimate(window.kernel(centre))
            # Steps that differ from time to time put false side peaks next to a strong level.
            height = window.at_zero[0] + found.value[0].real - found.budget.trotter[0].real
            if height > _CONFIRMED * found.stderr[0].real:
                return self._level(centre, found, min_overlap, gap)
        return None

    def unseen(self, energy: float) -> float:
        """The most overlap that a level could have which is a main lobe or more below `energy`."""
        far = self.energies < energy - self.window.lobe
        return float(self._all_ceilings[far].max(initial=0.0))

    @functools.cached_property
    def _all_ceilings(self) -> np.ndarray:
        return self._ceilings(self.energies) + self.ripple()

    def _level(
        self, centre: float, found: Estimate, min_overlap: float, gap: float | None
    ) -> Level:
        window = self.window
        overlap, first, second = window.at_zero + found.value.real
        errors, shifts = found.stderr.real, found.budget.trotter.real
        device = found.budget.device.real
        energy, stderr = centre + first / overlap, errors[1] / overlap

        variance = second / overlap - (first / overlap) ** 2
        leaked = _LEAK_MARGIN * window.leakage * window.lobe**2 * max(1 - overlap, 0)
        doubt = (_BROAD * errors[2] + shifts[2] + device[2] + self.lost[2] + leaked) / overlap
        spread = math.sqrt(variance) if variance > doubt else 0.0
        breaks_gap = bool(spread and gap and gap > 0.95 * window.lobe)

        widest = max(variance + (BOUND * errors[2] + device[2] + self.lost[2]) / overlap, 0.0)
        depth = self._depth(centre, energy, stderr, overlap, widest, min_overlap)
        nearby = max(depth - QUANTILE * stderr, 0.0)
        if gap is not None and not breaks_gap:
            nearby = min(nearby, _temple_bound(widest, gap, depth))
        return Level(
            energy=float(energy),
            stderr=float(stderr),
            overlap=float(overlap),
            overlap_stderr=float(errors[0]),
            nearby=float(nearby),
            # A shift too large to turn the check's phase in proportion still lowers its peak.
            trotter=float(math.hypot(shifts[1], shifts[0] / (2 * window.tau)) / overlap),
            lost=float(self.lost[1] / overlap),
            spread=spread,
            unseen=self.unseen(energy - depth),
            breaks_gap=breaks_gap,
            device=float(device[1] / overlap),
        )

    def estimate(self, kernel: Kernel) -> Estimate:
        """Any sum of the round's amplitudes, with its errors."""
        return combine(reweight(self.data, product(self.data.summary.system, [kernel])))

    def _moments(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments, of shape (3, m), and their covariance, of shape (3, 3, m)."""
        window, weights = self.window, self.window.weights
        values = window.at_zero[:, None] + window.scan(weights * self.amplitudes, energies)
        real, imag = self.stderr.real**2, self.stderr.imag**2
        even = ((weights[:, None] * weights.conj()) @ (real + imag)).real
        uneven = window.scan(weights[:, None] * weights * (real - imag), 2 * energies)
        return values, (even[..., None] + uneven) / 2

    def _peaks(self) -> Iterator[float]:
        """The centres of the significant peaks, from the lowest up."""
        heights, noise = self.heights, self.errors
        rising = np.append(True, np.diff(heights) > 0)
        end = 0
        for start in np.flatnonzero((heights > self.threshold) & rising):
            if start >= end:
                # Climb until the descent is more than noise.
                slope = heights[start:]
                fallen = slope < np.maximum.accumulate(slope) - _SURE * noise[start:]
                end = int(start + np.append(fallen, True).argmax())
                yield self._centred(self.energies[start + heights[start:end].argmax()])

    def _centred(self, start: float) -> float:
        """The energy near `start` about which M₁ vanishes."""
        window, centre = self.window, start
        leeway = 0.1 / window.tau
        for _ in range(3):
            sums = window.weights @ (np.exp(1j * centre * window.times) * self.amplitudes)
            overlap, first, _ = window.at_zero + sums.real
            centre = np.clip(centre + first / overlap, start - leeway, start + leeway)
        return float(centre)

    def _ceilings(self, energies: np.ndarray) -> np.ndarray:
        """The most overlap that a level at each energy could have."""
        values, covariance = self._moments(energies)
        margin = BOUND * np.sqrt(abs(covariance[2, 2])) + self.lost[2]
        second = np.maximum(values[2], 0) + 1e-12 / self.window.tau**2
        # M₁/M₂ would be the best a, were it not for the noise that a steep one multiplies.
        tilts = values[1] / (second + np.array([[0.1], [0.3], [0.6], [1], [3], [1e9]]) * margin)
        # A steeper one still could hide a level that lies between two of the energies.
        tilts = tilts.clip(-2 * self.window.tau, 2 * self.window.tau)
        mix = np.array([np.ones_like(tilts), -2 * tilts, tilts**2])
        noise = np.sqrt(abs(np.einsum("iam,ijm,jam->am", mix, covariance, mix)))
        bounds = (mix * values[:, None] + abs(mix) * self.lost[:, None, None]).sum(axis=0)
        return (bounds + _CEILING * noise).min(axis=0)

    def _depth(
        self,
        centre: float,
        energy: float,
        stderr: float,
        overlap: float,
        widest: float,
        min_overlap: float,
    ) -> float:
        """How far below a peak, whose variance is at most `widest`, there is room for a level."""
        window = self.window
        depths = np.linspace(0, 3 / window.tau, _DEPTHS)
        # Cantelli's inequality is the same bound with the window left on the peak, where the shots
        # have the least noise.
        distance = np.maximum(depths - BOUND * stderr, 0)
        share = (widest + 1e-300) / (widest + 1e-300 + distance**2)
        heights = np.maximum(window.shape(energy - centre - depths), 1e-12)
        near = np.minimum(self._ceilings(energy - depths), overlap * share / heights)

        inside = np.append(near < guarded_overlap(overlap, min_overlap), True).argmax()
        depth = depths[1] * max(inside, np.flatnonzero(near >= min_overlap).max(initial=-1) + 1)
        below = energy - self.energies
        # A level that is weaker than min_overlap may still show as a shoulder of the peak.
        shoulder = self.heights - overlap * window.shape(-below) > self.threshold
        shoulder &= (below > 1 / window.tau) & (below < 1.5 * window.lobe)
        room = below[shoulder | (self._all_ceilings >= min_overlap) & (below > depths[-1])]
        if len(room):
            depth = max(depth, room[0] + below[0] - below[1])
        return float(depth)


def _temple_bound(variance: float, gap: float, depth: float) -> float:
    """Temple's inequality: the lowest level's distance d below the mean has d (gap − d) ≤ variance.

    Of its two ranges of solutions, the one beyond gap / 2 has to be ruled out by `depth`.
    """
    if 2 * math.sqrt(variance) >= gap:
        return math.inf
    near = variance / (gap / 2 + math.sqrt(max(gap * gap / 4 - variance, 0)))
    return near if depth < gap / 2 else math.inf
