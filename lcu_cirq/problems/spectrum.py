"""Where the eigenvalues of H can lie, as far as is known without diagonalising it."""

from collections.abc import Iterable

import attrs
import numpy as np


@attrs.frozen
class Spectrum:
    """Disjoint closed intervals, in order, that hold every eigenvalue."""

    intervals: tuple[tuple[float, float], ...]

    @property
    def low(self) -> float:
        return self.intervals[0][0]

    @property
    def high(self) -> float:
        return self.intervals[-1][1]

    @property
    def width(self) -> float:
        return self.high - self.low

    def without(self, excluded: Iterable[tuple[float, float]]) -> "Spectrum":
        """Removes open intervals that the user promised to be free of eigenvalues."""
        intervals, gaps = [], sorted((start, end) for start, end in excluded if start < end)
        for low, high in self.intervals:
            for start, end in gaps:
                if low <= min(start, high):
                    intervals.append((low, min(start, high)))
                low = max(low, end)
            if low <= high:
                intervals.append((low, high))
        if not intervals:
            raise ValueError(
                f"The eigenvalues lie within [{self.low:.6g}, {self.high:.6g}], and the stated "
                "gap or energy excludes all of that range. Lower the gap or the energy."
            )
        return Spectrum(tuple(intervals))

    def distance(self, energies: np.ndarray) -> np.ndarray:
        """How far each energy is from the nearest possible eigenvalue."""
        lows, highs = np.transpose(self.intervals)
        above = np.searchsorted(highs, energies).clip(max=len(highs) - 1)
        sides = above, np.maximum(above - 1, 0)
        return np.min([abs(energies - np.clip(energies, lows[i], highs[i])) for i in sides], axis=0)

    def samples(self, spacing: float) -> np.ndarray:
        """Energies at most `spacing` apart that cover the intervals, ends included."""
        return np.concatenate(
            [np.linspace(a, b, int((b - a) / spacing) + 9) for a, b in self.intervals]
        )
