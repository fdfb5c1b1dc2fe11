"""Fits spectral lines to a series of amplitudes.

The amplitudes are g(t) = Σₙ wₙ e^{−iEₙt}, with overlaps wₙ ≥ 0 that add up to one. On a fine grid
of energies that is a non-negative least squares problem, which resolves lines far closer than 1/t
and supposes nothing about their number (arXiv:1504.00717). Every question about the levels is put
as: how much does χ² rise if lines may lie only here?
"""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np
import scipy

Cell: TypeAlias = tuple[float, float]
"""The energies between which one level may lie."""

OTHER = -1
"""The owner of a line that lies in no cell."""

_FORBIDDEN = -2
_DROWNED = 3  # An amplitude with this many times the best one's error has a tenth of its say.
_STIFFNESS = 100  # The weight of an exact condition, over that of the best amplitude.
_LEAST_VARIANCE = 0.05  # Of the mean: a reading near ±1 can show no scatter at all, by chance.
_LEAST_GAIN = 0.01  # A fit ends when further lines lower χ² by less than this.
_CELLS_AN_ERROR = 8  # How finely a level is placed, in the error of a lone one.
# In standard errors, the ends of an energy's interval: χ² has risen by its square there. It is 2.5
# rather than 1.96, since the cells and the floor were chosen on the same counts.
INTERVAL_ENDS = 2.5


@attrs.frozen(eq=False)
class Amplitudes:
    """g(t) at t = spacing, 2 · spacing, …, with the standard errors of either part."""

    spacing: float
    values: np.ndarray
    stderr: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return self.spacing * np.arange(1, len(self.values) + 1)

    @property
    def longest(self) -> float:
        """The longest time that tells much. On a device, the later amplitudes drown in noise."""
        errors = abs(self.stderr)
        return float(self.times[errors <= _DROWNED * errors.min()].max())


@attrs.frozen(eq=False)
class LineFit:
    """The spectrum that fits best, of those with lines only in some cells and above a floor.

    Attributes:
        owners: The number of each line's cell, or `OTHER`.
        residuals: The fitted less the measured amplitudes in standard errors, real parts first.
        misfit: χ².
    """

    cells: tuple[Cell, ...]
    energies: np.ndarray
    weights: np.ndarray
    owners: np.ndarray
    residuals: np.ndarray
    misfit: float

    def overlap(self, cell: int) -> float:
        return float(self.weights[self.owners == cell].sum())


@attrs.frozen(eq=False)
class Profile:
    """Where χ² allows one level to lie, with the fits at its best place and at both ends."""

    energy: float
    low: float
    high: float
    best: LineFit
    lowest: LineFit
    highest: LineFit


class LineFitter:
    """Fits lines from `low` to `high`.

    Its energies are counted from `middle` and reach to ± `reach`, so that a constant in H costs
    no digits.

    Attributes:
        noise: The standard error of a lone line's weight.
        spacing: That of the grid of energies.
    """

    def __init__(self, amplitudes: Amplitudes, low: float, high: float) -> None:
        self.times, self.middle = amplitudes.times, (low + high) / 2
        self.longest = amplitudes.longest
        self.variances = np.array([amplitudes.stderr.real, amplitudes.stderr.imag]).ravel() ** 2
        typical = min(self.variances.mean(), 2 * np.median(self.variances) or math.inf)
        self.errors = np.sqrt(self.variances + _LEAST_VARIANCE * typical + 1e-24)
        self.measured = self.rows(amplitudes.values)
        self.noise = float(1 / np.linalg.norm(1 / self.errors))
        self._turn = np.exp(-1j * self.middle * self.times)
        self._stiffness = _STIFFNESS / self.errors.min()
        # A line between two of the grid's has its amplitudes mimicked to within the noise.
        period = 2 * math.pi / amplitudes.spacing
        widest = math.sqrt(8 * min(self.noise, 0.1)) / self.times[-1]
        self._cycle = scipy.fft.next_fast_len(math.ceil(period / widest))
        self.spacing = period / self._cycle
        self.reach = (high - low) / 2 + self.spacing
        self._grid = np.arange(-self.reach, self.reach + self.spacing, self.spacing)
        self._useful = np.zeros(0, dtype=int)

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes in standard errors, real parts first."""
        return np.concatenate([amplitudes.real, amplitudes.imag], axis=-1) / self.errors

    def amplitudes(self, energies: np.ndarray) -> np.ndarray:
        """Those of a line of weight one at each energy."""
        return np.exp(-1j * np.outer(energies, self.times)) * self._turn

    def fit(
        self,
        cells: Sequence[Cell],
        floor: float,
        least: float = 0.0,
        shaken_by: np.ndarray | float = 0.0,
    ) -> LineFit:
        """The best spectrum with lines in the `cells`, the first of weight `least` or more.

        Other lines may lie from `floor` up. `shaken_by` is added to the measured `rows`. Few of the
        grid's lines get any weight, so they are taken in as they prove useful.
        """
        grid = self._grid
        owner_at = np.where(grid > floor, OTHER, _FORBIDDEN)
        ends = [(floor, 0.0, OTHER)] if floor <= self.reach else []
        for number, (low, high) in enumerate(cells):
            if high - low > self.spacing:  # A narrow cell's own ends are closer and stretch less.
                owner_at[(grid > low) & (grid < high)] = number
            ends += [(end, min(high - low, self.spacing), number) for end in (low, high)]
        end_energies, end_spacings, end_owners = map(np.array, zip(*ends, strict=True))
        at_ends, is_allowed = self._columns(end_energies, end_spacings[:, None]), owner_at >= OTHER

        target = np.append(self.measured + shaken_by, self._stiffness * np.array([1, least]))
        chosen, before = self._useful[is_allowed[self._useful]], math.inf
        while True:
            owners = np.append(end_owners, owner_at[chosen])
            # The weights add up to one, and the first cell's is `least` plus a last unknown.
            matrix = np.zeros((len(target), len(owners) + 1))
            matrix[:-2, :-1] = np.hstack([at_ends, self._columns(grid[chosen], self.spacing)])
            matrix[-2, :-1] = self._stiffness
            matrix[-1] = self._stiffness * np.append(owners == 0, -1)
            weights, norm = scipy.optimize.nnls(matrix, target, maxiter=30 * matrix.shape[1])
            left, weights = target - matrix @ weights, weights[:-1]
            slopes = self._along_grid(left[:-2])
            slopes += self._stiffness * (left[-2] + left[-1] * (owner_at == 0))
            slopes[~is_allowed], slopes[chosen] = 0, 0
            slopes = np.concatenate([[0], slopes, [0]])
            peaks = slopes[1:-1] >= np.maximum(slopes[:-2], slopes[2:]).clip(_LEAST_GAIN / 2)
            self._useful = chosen[weights[len(ends) :] > 0]
            if not peaks.any() or before - norm**2 < _LEAST_GAIN:
                break
            chosen, before = np.append(self._useful, np.flatnonzero(peaks)), norm**2
        energies, used = np.append(end_energies, grid[chosen]), weights > 0
        return LineFit((*cells,), energies[used], weights[used], owners[used], -left[:-2], norm**2)

    def profile(
        self, fit: Callable[[Cell], LineFit], within: Cell, limit: float = math.inf
    ) -> Profile | None:
        """The profile likelihood of a level, which `fit` confines to a cell.

        It is None if χ² is above `limit` everywhere.
        """
        if (found := self._place(fit, within, limit)) is None:
            return None
        cell, best = found
        ((low, _), lowest), ((_, high), highest) = (
            self._place(fit, within, best.misfit + INTERVAL_ENDS**2, side) or found
            for side in (-1, 1)
        )
        return Profile(sum(cell) / 2, low, high, best, lowest, highest)

    def _place(
        self, fit: Callable[[Cell], LineFit], within: Cell, limit: float, side: int = 0
    ) -> tuple[Cell, LineFit] | None:
        """Of the finest cells with χ² up to `limit`: the best (0), lowest (−1) or highest (1).

        No part of a cell fits better than the whole, so halving the cells misses none.
        """
        finest = self.noise / self.times[-1] / _CELLS_AN_ERROR
        heap: list[tuple[float, Cell, LineFit]] = []
        halves = [within]
        while True:
            for low, high in halves:
                if (found := fit((low, high))).misfit <= limit:
                    heapq.heappush(heap, ((found.misfit, -high, low)[side], (low, high), found))
            if not heap:
                return None
            _, (low, high), found = heapq.heappop(heap)
            if high - low <= finest:
                return (low, high), found
            halves = [(low, (low + high) / 2), ((low + high) / 2, high)]

    def _columns(self, energies: np.ndarray, spacing: float | np.ndarray) -> np.ndarray:
        """Lines at these energies, stretched so that their mixtures reach those between."""
        return self.rows(self.amplitudes(energies) / np.cos(spacing * self.times / 2)).T

    def _along_grid(self, rows: np.ndarray) -> np.ndarray:
        """The product of `rows` with the column of each energy of the grid, by an FFT."""
        real, imag = (rows / self.errors).reshape(2, -1)
        lowest = self.amplitudes(self._grid[:1])[0] / np.cos(self.spacing * self.times / 2)
        sums = scipy.fft.fft(np.append(0, (real - 1j * imag) * lowest), self._cycle).real
        return np.resize(sums, len(self._grid))
