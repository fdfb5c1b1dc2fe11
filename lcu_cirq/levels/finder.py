"""The lowest levels that a state overlaps, as far as a series of its amplitudes shows them.

Many spectra fit the amplitudes alike. The finder raises a floor, below which no line may lie,
until χ² rejects it. There lies a level. It leaves a cell for that level, and raises the floor
again to find the next. So it reports no level lower, and none nearer, than the counts demand.
"""

import bisect
import copy
import functools
import math

import attrs
import numpy as np
import scipy

from lcu_cirq.levels.lines import OTHER, Amplitudes, Cell, LineFit, LineFitter

_FALSE_ALARMS = 1e-3  # How often noise alone passes for a level.
_SURE = float(scipy.special.ndtri(1 - _FALSE_ALARMS))  # The same, in standard errors.
# The same for a neighbour on a device, where errors include allowances for bias. A false neighbour
# only widens the interval, and a missed one makes it wrong.
_DIM_ALARMS = 0.05
# Two halves of a weight w, Δ apart, fade by w(Δt)²/8. A lower w mimics all of that but for its
# scatter over the series, which is that of x² for x from 0 to 1.
_SCATTER_OF_SQUARE = math.sqrt(4 / 45)
# A line that turns this far against its neighbours by the longest time is told from them.
_RESOLVED_ANGLE = math.pi / 2
_ROUNDED_PROMISE = 0.8  # A Trotter step may narrow a true gap by a fifth.
_REFITS, _REFIT_NOISE = 24, 2.0  # Twice the noise takes each fit to the edge of a 95% region.


@attrs.frozen
class FoundLevel:
    """A level, which may be several within `resolution` of each other."""

    energy: float
    overlap: float
    resolution: float


@attrs.frozen(eq=False)
class Position:
    """Where a level lies.

    Attributes:
        reach: How far its 95% interval reaches on the longer side.
        slopes: The energy moves by Re Σ slopes · δg when the amplitudes move by δg.
    """

    energy: float
    reach: float
    slopes: np.ndarray


@attrs.frozen(eq=False, slots=False)
class Levels:
    """Some lowest levels, each in its cell, and other lines from a floor up.

    Attributes:
        next_energy: The counts demand another level at or below this. Infinite if they show none.
    """

    fitter: LineFitter
    cells: tuple[Cell, ...]
    found: tuple[FoundLevel, ...]
    next_energy: float
    _floor: float
    _positions: dict[int, Position] = attrs.field(factory=dict, init=False)

    @property
    def edge(self) -> float:
        """The energy from which the levels that were not found one by one may lie."""
        return self.fitter.middle + self._floor

    @property
    def high(self) -> float:
        return self.fitter.middle + self.fitter.reach

    @property
    def unseen(self) -> float:
        """The weight that a level could have and not show."""
        return _SURE * self.fitter.noise

    @property
    def gaps(self) -> np.ndarray:
        """From each level to the next."""
        return np.diff([*(level.energy for level in self.found), self.next_energy])

    def gap_around(self, number: int) -> float:
        """From a level to its nearer neighbour."""
        return float(self.gaps[max(number - 1, 0) : number + 1].min())

    @functools.cached_property
    def best(self) -> LineFit:
        """The spectrum that fits best, in the energies of H."""
        return self._absolute(self._fresh.fit(self.cells, self._floor))

    @functools.cached_property
    def refits(self) -> list[LineFit]:
        """Other spectra that the counts allow, from fits under new noise."""
        shape = _REFITS, len(self.fitter.measured)
        # The legacy generator's stream is frozen, so a store gives one result in any NumPy.
        noise = _REFIT_NOISE * np.random.RandomState(0).normal(size=shape)
        fits = (self._fresh.fit(self.cells, self._floor, shaken_by=own) for own in noise)
        return [self._absolute(fit) for fit in fits]

    @property
    def next_overlap(self) -> float:
        """The weight of the next level, with any that it is not resolved from."""
        fit, reach = self.best, _RESOLVED_ANGLE / self.fitter.longest
        is_next = (fit.owners == OTHER) & (fit.energies < self.next_energy + reach)
        return float(fit.weights[is_next].sum()) * (self.next_energy < math.inf)

    @property
    def highest_seen(self) -> float:
        """The energy above which the state has no more weight than could be unseen."""
        order = np.argsort(-self.best.energies)
        above = np.cumsum(self.best.weights[order])
        return float(self.best.energies[order][np.argmax(above > self.unseen)])

    def position(self, number: int) -> Position:
        """The profile likelihood of one level's energy, with all else free."""
        if number not in self._positions:
            self._positions[number] = self._profile(number)
        return self._positions[number]

    def _profile(self, number: int) -> Position:
        fitter, cells = self._fresh, self.cells

        def fit(cell: Cell) -> LineFit:
            return fitter.fit([*cells[:number], cell, *cells[number + 1 :]], self._floor)

        found = fitter.profile(fit, cells[number])
        assert found is not None
        energy, low, high = found.energy, found.low, found.high
        along = (found.highest.residuals - found.lowest.residuals) / (high - low)
        real, imag = (along / max(along @ along, 1e-300) / fitter.errors).reshape(2, -1)
        return Position(fitter.middle + energy, max(energy - low, high - energy), real - 1j * imag)

    @property
    def _fresh(self) -> LineFitter:
        """A fit starts from the last one's lines, and no answer may depend on what came first."""
        return copy.copy(self.fitter)

    def _absolute(self, fit: LineFit) -> LineFit:
        return attrs.evolve(fit, energies=self.fitter.middle + fit.energies)


def find_levels(
    amplitudes: Amplitudes,
    low: float,
    high: float,
    count: int = 1,
    promised_gap: float | None = None,
    merge_within: float = 0.0,
    is_noisy: bool = False,
) -> Levels:
    """The lowest `count` levels from `low` to `high`, or all that show if those are fewer.

    Args:
        amplitudes: The measured series.
        low: No level lies below this.
        high: Nor above this.
        count: How many levels to find.
        promised_gap: The user's word that the lowest level has no neighbour this close.
        merge_within: Lines this close are taken for one level.
        is_noisy: Whether the series is a device's, in which a neighbour shows only dimly.
    """
    fitter = LineFitter(amplitudes, low, high)
    # Errors that were understated, as by a device's bias, leave more misfit than chance would.
    excess = fitter.fit((), -fitter.reach).misfit / len(fitter.measured)
    if excess > 1:
        widened = attrs.evolve(amplitudes, stderr=math.sqrt(excess) * amplitudes.stderr)
        fitter = LineFitter(widened, low, high)
    longest = fitter.longest

    cells: list[Cell] = []
    resolutions, floor = [], -fitter.reach
    while True:
        is_neighbour = len(cells) == count
        alarms = _DIM_ALARMS if is_noisy and is_neighbour else _FALSE_ALARMS
        line = _highest_floor(fitter, cells, floor, alarms)
        if is_neighbour or line == math.inf:
            break
        fit = fitter.fit(cells, line)
        own = fit.weights[(fit.owners == OTHER) & (fit.energies < line + 1 / longest)].sum()
        fading = _SURE * fitter.noise / _SCATTER_OF_SQUARE / max(own, 1e-300)
        angle = min(math.sqrt(8 * fading), 2 * _RESOLVED_ANGLE)
        # A cell is kept narrow by the whole series, so that it does not swallow a dim neighbour.
        half = angle / 2 / fitter.times[-1]
        cells.append((max(line - half, floor), line + max(half, merge_within)))
        resolutions.append(max(_resolution(fitter, own), merge_within))
        floor = cells[-1][1]

    # The floor is only an upper bound on the next level, which may be a faint part of a cluster.
    floor = max(line - _RESOLVED_ANGLE / longest, (line + floor) / 2)
    if promised_gap and len(cells) == 1:
        floor = max(floor, min(cells[0][0] + _ROUNDED_PROMISE * promised_gap, line))
    fit, found = fitter.fit(cells, floor), []
    for number, (cell, resolution) in enumerate(zip(cells, resolutions, strict=True)):
        weights = fit.weights * (fit.owners == number)
        centre = weights @ fit.energies / weights.sum() if weights.any() else sum(cell) / 2
        overlap = max(weights.sum(), fitter.noise)
        found.append(FoundLevel(float(fitter.middle + centre), float(overlap), resolution))
    return Levels(fitter, tuple(cells), tuple(found), fitter.middle + line, floor)


def breaks_promise(levels: Levels, gap: float | None) -> bool:
    """Whether the counts demand a level well inside the gap that was promised."""
    return gap is not None and levels.gaps[0] < _ROUNDED_PROMISE * gap


def _resolution(fitter: LineFitter, weight: float) -> float:
    """How far apart two halves of this weight can lie unseen, given each amplitude's own error."""
    squares, say = np.tile(fitter.times / fitter.times[-1], 2) ** 2, fitter.errors**-2
    scatter = math.sqrt(say @ (squares - np.average(squares, weights=say)) ** 2)
    angle = math.sqrt(8 * _SURE / max(weight * scatter, 1e-300))
    return float(min(angle / fitter.times[-1], 2 * _RESOLVED_ANGLE / fitter.longest))


def _highest_floor(fitter: LineFitter, cells: list[Cell], start: float, alarms: float) -> float:
    """The highest floor that χ² accepts beside these cells; infinite if they explain it all."""
    free = fitter.fit(cells, start).misfit

    def rejects(floor: float) -> bool:
        # Lines are independent 2π / (2 · longest time) apart, and half of those that are taken
        # away had fitted some of the noise with a positive weight.
        lines = (min(floor, fitter.reach) - start) * fitter.longest / math.pi
        allowed = scipy.special.chdtri(1 + max(lines, 0) / 2, alarms)
        return fitter.fit(cells, floor).misfit > free + allowed

    if cells and not rejects(math.inf):
        return math.inf
    floors = np.arange(start, max(fitter.reach, start + fitter.spacing), fitter.spacing / 2)
    return float(floors[max(bisect.bisect_left(floors, True, key=rejects) - 1, 0)])
