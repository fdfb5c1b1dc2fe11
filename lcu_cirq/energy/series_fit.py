"""The lowest level from a series of amplitudes that is too short for a window to isolate it.

With a gap promised, the lowest level can lie at x only if some spectrum fits the amplitudes that
has at least `min_overlap` at x, and the rest anywhere from x + gap up. That is a non-negative least
squares problem. The interval holds every x whose best χ² is near the least of all (a profile
likelihood), so it supposes nothing about the number or the places of the other levels.
"""

import heapq
import math

import attrs
import numpy as np
import scipy

from lcu_cirq.energy.lowest_level import BOUND, QUANTILE, Level, Spectrogram
from lcu_cirq.energy.window import Series

_FALSE_ALARMS = 1e-3  # How often true promises fail the χ² test, and cost a longer round.
_STIFFNESS = 100  # The weight of an exact condition, over that of the best amplitude.
_LEAST_VARIANCE = 0.05  # Of the mean: a reading near ±1 can show no scatter at all, by chance.
_LEAST_GAIN = 0.01  # A fit ends when further levels lower χ² by less than this.
_CELLS_AN_ERROR = 8  # How finely the interval's ends are found, in the error of a lone level.


@attrs.frozen(eq=False)
class _Fit:
    """The best spectrum whose lowest level is between `low` and `high`.

    Attributes:
        overlap: That of the lowest level.
        others: The energies of the other levels.
        residuals: The fitted less the measured amplitudes in standard errors, real parts first.
    """

    low: float
    high: float
    overlap: float
    others: np.ndarray
    residuals: np.ndarray
    misfit: float


class _Fitter:
    """Energies are counted from the middle of the spectrum, so that a constant costs no digits."""

    def __init__(self, spectrogram: Spectrogram, min_overlap: float, gap: float) -> None:
        self.min_overlap, self.gap = min_overlap, gap
        spectrum, self.times = spectrogram.data.summary.system.spectrum, spectrogram.window.times
        self.middle, self.reach = (spectrum.low + spectrum.high) / 2, spectrum.width / 2
        self.turn = np.exp(1j * self.middle * self.times)
        self.variances = np.array([spectrogram.stderr.real, spectrogram.stderr.imag]).ravel() ** 2
        self.errors = np.sqrt(self.variances + _LEAST_VARIANCE * self.variances.mean() + 1e-24)
        self.measured = self.rows(spectrogram.amplitudes)
        self.stiffness = _STIFFNESS / self.errors.min()
        noise = 1 / np.linalg.norm(1 / self.errors)
        self.finest = noise / self.times[-1] / _CELLS_AN_ERROR
        # A level between two of the grid's has its amplitudes mimicked to within the noise.
        self.spacing = math.sqrt(8 * noise) / self.times[-1]
        self.reach += self.spacing
        self.grid = np.arange(-self.reach, self.reach + self.spacing, self.spacing)
        self.columns = self.levels(self.grid, self.spacing)
        self.useful = np.zeros(len(self.grid), dtype=bool)

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.concatenate([amplitudes.real, amplitudes.imag], axis=-1) / self.errors

    def amplitudes(self, energies: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.outer(energies, self.times)) / self.turn

    def levels(self, energies: np.ndarray, spacing: float | np.ndarray) -> np.ndarray:
        """Columns for levels at these energies, stretched so that mixtures reach those between."""
        return self.rows(self.amplitudes(energies) / np.cos(spacing * self.times / 2)).T

    def fit(self, low: float, high: float) -> _Fit:
        """Few of the grid's levels get any overlap, so they are taken in as they prove useful."""
        lowest, allowed = (self.grid > low) & (self.grid < high), self.grid > low + self.gap
        lowest &= high - low > self.spacing  # A narrow cell's own ends are closer and stretch less.
        ends = np.array([low, high, low + self.gap])
        at_ends = self.levels(ends, np.array([[min(high - low, self.spacing)]] * 2 + [[0]]))
        target = np.append(self.measured, self.stiffness * np.array([1, self.min_overlap]))
        chosen, before = self.useful & (lowest | allowed), math.inf
        while True:
            energies = np.append(ends, self.grid[chosen])
            is_lowest = np.append([True, True, False], lowest[chosen])
            # The overlaps add up to one, and the lowest level's is min_overlap plus a last unknown.
            matrix = np.pad(np.hstack([at_ends, self.columns[:, chosen]]), ((0, 2), (0, 1)))
            matrix[-2:] = self.stiffness * np.array([[1] * len(energies) + [0], [*is_lowest, -1]])
            overlaps, norm = scipy.optimize.nnls(matrix, target, maxiter=30 * matrix.shape[1])
            left = target - matrix @ overlaps
            slopes = left[:-2] @ self.columns + self.stiffness * (left[-2] + left[-1] * lowest)
            slopes = np.pad(np.where((lowest | allowed) & ~chosen, slopes, 0), 1)
            peaks = slopes[1:-1] >= np.maximum(slopes[:-2], slopes[2:]).clip(_LEAST_GAIN / 2)
            if not peaks.any() or before - norm**2 < _LEAST_GAIN:
                break
            chosen[chosen] = overlaps[len(ends) : -1] > 0
            chosen, before = chosen | peaks, norm**2
        used = np.flatnonzero(overlaps[:-1])
        self.useful = np.zeros_like(chosen)
        self.useful[chosen] = overlaps[len(ends) : -1] > 0
        others = energies[used[~is_lowest[used]]]
        return _Fit(low, high, overlaps[:-1] @ is_lowest, others, -left[:-2], norm**2)

    def search(self, limit: float, side: int = 0) -> _Fit | None:
        """Of the finest cells that fit within `limit`: the best (0), lowest (−1) or highest (1).

        No part of a cell fits better than the whole, so halving the cells misses none.
        """
        heap: list[tuple[float, float, _Fit]] = []
        halves = [(-self.reach, self.reach)]
        while True:
            for low, high in halves:
                if (fit := self.fit(low, high)).misfit <= limit:
                    heapq.heappush(heap, ((fit.misfit, -high, low)[side], low, fit))
            if not heap:
                return None
            *_, fit = heapq.heappop(heap)
            if fit.high - fit.low <= self.finest:
                return fit
            middle = (fit.low + fit.high) / 2
            halves = [(fit.low, middle), (middle, fit.high)]

    def responses(self, fit: _Fit) -> np.ndarray:
        """How the lowest level's energy and overlap follow the readings, with the others held."""
        own, others = np.split(self.amplitudes(np.append(fit.low, fit.others)), [1])
        slopes = self.rows(np.vstack([-1j * fit.overlap * self.times * own, others - own]))
        inverse = np.linalg.pinv(slopes.T)
        return np.array([inverse[0], -inverse[1:].sum(axis=0)])


def fitted_level(spectrogram: Spectrogram, min_overlap: float, gap: float) -> Level | None:
    """The lowest level of a round, or None if no spectrum that keeps the promises fits it."""
    fitter = _Fitter(spectrogram, min_overlap, gap)
    best = fitter.search(scipy.stats.chi2.isf(_FALSE_ALARMS, len(fitter.measured)))
    if best is None:
        return None
    lowest, highest = (fitter.search(best.misfit + BOUND**2, side) or best for side in (-1, 1))
    energy = (best.low + best.high) / 2
    extents = np.array([energy - lowest.low, highest.high - energy])

    # Each end moves with the readings as a linear sum of them does. Those sums go through the
    # integrator, which knows their Trotter bias and the noise that a calibration shares among them.
    ends = np.array([lowest.residuals, highest.residuals]) - best.residuals
    sums = np.vstack([fitter.responses(best), ends * extents[:, None] / BOUND**2]) / fitter.errors
    real, imag = np.split(sums, 2, axis=1)
    found = spectrogram.estimate(Series(fitter.times, real - 1j * imag, ("fit", gap, energy)))
    errors, trotter, device = found.stderr.real, found.budget.trotter.real, found.budget.device.real
    apart = np.sqrt(sums[2:] ** 2 @ fitter.variances)
    extents *= np.maximum(errors[2:] / np.maximum(apart, 1e-300), 1)
    shifts = [0, 2, 3]
    return Level(
        energy=float(fitter.middle + energy),
        stderr=float(errors[0]),
        overlap=float(best.overlap),
        overlap_stderr=float(errors[1]),
        nearby=float(max(extents.max() - QUANTILE * errors[0], 0.0)),
        trotter=float(trotter[shifts].max()),
        lost=float((found.bias.real - trotter - device)[shifts].max()),
        spread=0.0,
        unseen=spectrogram.unseen(fitter.middle + lowest.low),
        breaks_gap=False,
        fitted=True,
        device=float(device[shifts].max()),
    )
