"""How long each round of the energy search evolves, and with how many shots."""

import decimal
import math
from collections.abc import Sequence

import attrs

from lcu_cirq import checks
from lcu_cirq.energy.lowest_level import BOUND, Level, guarded_overlap
from lcu_cirq.energy.window import Taper, Window
from lcu_cirq.integrator.auto import DEFAULT_SHOTS
from lcu_cirq.integrator.result import QUANTILE
from lcu_cirq.problems.spectrum import Spectrum

MAX_TIMES = checks.MAX_ARRAY_SIZE

_FIRST_SHOTS = 200_000
_FIRST_SHARE = 0.15  # The first round's time, as a share of that which is forecast for the last.
_AIM = 0.85  # The share of the precision to aim for, so that one more round is seldom needed.
_SHOTS_A_TIME = 40

# The error of Mₖ times τᵏ √shots, with shots spread by `Window.probe` and of variance one.
_SCAN_NOISE, _POSITION_NOISE, _WIDTH_NOISE = 1.6, 0.88, 0.62

# With shots spread evenly, a lone level's fitted energy has this error × overlap × time × √shots.
_SERIES_NOISE = math.sqrt(6)
_SERIES_CROWDING = 2.0  # How much the freedom of the other levels typically widens the interval.
# A level of min_overlap that breaks the gap lowers |g| by a multiple of min_overlap (gap · time)².
# No series is shorter than makes that this much, so that a false promise can still show.
_LEAST_DEPHASING = 4.0
_MOST_SERIES_TIMES = 128  # A dense spectrum then takes seconds to fit, and that grows as the cube.
# Rules of thumb that only steer the effort: the interval always comes from the counts.
_STANDS_OUT, _WELL_SEEN = 8, 12  # Standard errors of an overlap, to find a level and to follow it.
_TYPICAL_OVERLAP = 6  # Times min_overlap.
_CROWDED, _CROWDED_GROWTH = 3, 2.5  # An interval so many times a lone level's gets this much time.
_USEFUL_GAP = 10  # Times the precision.
_LEAST_ROOM = 0.2  # The share of the aim that is kept, however large a fixed step's shift is.
_LEAST_SHORTFALL = 1.3  # Another series is planned as if the interval were this much too wide.
_MOST_OF_REST = 0.7  # Of the shots that are left, a usual round takes at most this share.
_HOPELESS = 1.5  # Times the aim. If all the shots cannot reach that, they are not all spent.


@attrs.frozen
class Effort:
    """The longest evolution of a round, its shots, and whether it is a series to be fitted."""

    time: float
    shots: int
    fitted: bool = False

    def window(self, spectrum: Spectrum) -> Window:
        return Window.of(Taper.for_shots(self.shots), spectrum, self.time)


@attrs.frozen
class LoneLevel:
    """A lone level with this overlap, under `noise` times the shot noise of ideal circuits."""

    overlap: float
    noise: float = 1.0

    @classmethod
    def of(cls, overlap: float, scan_stderr: float, shots: int) -> "LoneLevel":
        overlap = min(overlap, 1.0)
        ideal = _SCAN_NOISE * math.sqrt((1 - overlap**2 / 2) / shots)
        return cls(overlap, scan_stderr / ideal)


@attrs.frozen
class Goal:
    """What the search is asked for, and its limits."""

    spectrum: Spectrum
    precision: float = checks.field(checks.positive)
    min_overlap: float = checks.field(checks.fraction)
    max_shots: int = checks.field(checks.whole_number)
    gap: float | None = checks.field(checks.positive, default=None)
    max_time: float | None = checks.field(checks.positive, default=None)
    may_fit: bool = True

    def scan_shots(self, noise: float = 1.0) -> int:
        """The shots with which a level of `min_overlap` stands out."""
        return math.ceil((_STANDS_OUT * _SCAN_NOISE * noise / max(self.min_overlap, 1e-100)) ** 2)

    def forecast(self) -> list[Effort]:
        """The first round, and the second if the level turns out lone and of typical overlap."""
        lone = LoneLevel(max(min(_TYPICAL_OVERLAP * self.min_overlap, 0.9), self.min_overlap))
        aim = _AIM * self.precision
        shots = max(self.scan_shots(), min(_FIRST_SHOTS, self.max_shots // 5))
        reach = _SERIES_CROWDING * BOUND * _SERIES_NOISE / lone.overlap / aim
        if series := self._series(reach, Effort(0, shots), self.max_shots):
            return [series]
        time = _FIRST_SHARE * self._effort(lone, Effort(0, 0), self.max_shots, aim).time
        first = Effort(_rounded(min(max(time, self._shortest(shots)), self.longest(shots))), shots)
        left = self.max_shots - shots
        if left < self.scan_shots() or self._half_width(lone, first) <= aim:
            return [first]
        return [first, self._effort(lone, first, left, aim)]

    def after(
        self, done: Sequence[Effort], level: Level | None, lone: LoneLevel, left: int
    ) -> Effort | None:
        """The next round, or None if the limits leave room for no better one."""
        if left <= 0:
            return None
        last, aim = done[-1], _AIM * self.precision
        time, shots = last.time, last.shots
        if level is None or level.overlap < _WELL_SEEN * level.overlap_stderr:
            shots = min(4 * shots, 4 * self._usual_shots(lone))
        if level is not None:
            # No round shrinks a fixed step's shift, so the rest of the interval has to make room.
            aim *= max(1 - level.sure_shift / self.precision, _LEAST_ROOM)
            # An interval that other levels widen shrinks about as the square of the time.
            shortfall = max((level.half_width - level.sure_shift) / aim, _LEAST_SHORTFALL)
            shortfall = min(shortfall, _SERIES_CROWDING * math.sqrt(shortfall))
            reach = shortfall * time * math.sqrt(last.shots)
            if level.fitted and (series := self._series(reach, last, left)):
                return series
            excess = (level.half_width - level.sure_shift) / self._half_width(lone, last)
            if last.fitted:
                pass  # A series says little of what a window will reach.
            elif excess > _CROWDED or level.spread:
                time *= _CROWDED_GROWTH  # Neighbours in the window: only a narrower one helps.
            elif done[1:]:  # The first round had to guess the frame, so it is no fair test.
                aim /= max(excess, 1)
        effort = self._effort(lone, Effort(time, shots), left, aim)
        gain = (effort.time / last.time) ** 2 * effort.shots / last.shots
        is_better = gain > (1.1 if done[1:] else 0.99) or last.fitted
        return effort if is_better and effort.shots >= self.scan_shots(lone.noise) / 2 else None

    def is_within_reach(self) -> bool:
        """Whether the limits allow the precision even for an eigenstate with little noise."""
        best = LoneLevel(1.0)
        effort = Effort(self.longest(self.max_shots), self.max_shots)
        return self._half_width(best, effort) <= self.precision

    def longest(self, shots: float) -> float:
        """The longest time that `max_time`, the limit on circuits and the shots allow."""
        times = min(MAX_TIMES - 1, shots / _SHOTS_A_TIME)
        room = 2 * math.pi * (times - Taper.for_shots(shots).times_needed(self.spectrum, 0))
        return min(self.max_time or math.inf, max(room, 1) / self.spectrum.width)

    @property
    def _useful_gap(self) -> float | None:
        """The gap, unless resolving it would take longer than doing without the promise."""
        return self.gap if self.gap and self.gap > _USEFUL_GAP * self.precision else None

    def _shortest(self, shots: float) -> float:
        """The time whose window leaves out what lies beyond the gap, or most of the spectrum."""
        return Taper.for_shots(shots).lobe / min(self._useful_gap or math.inf, self.spectrum.width)

    def _series(self, reach: float, least: Effort, left: int) -> Effort | None:
        """A series with time × √shots = `reach`, unless a window would be as short.

        It leaves half of the shots, for a window in case no spectrum fits.
        """
        if not self.may_fit or (gap := self._useful_gap) is None:
            return None
        time = max(least.time, math.sqrt(_LEAST_DEPHASING / self.min_overlap) / gap)
        shots = max(least.shots, min((reach / time) ** 2, DEFAULT_SHOTS))
        longer = min(reach / math.sqrt(shots), self.longest(shots))
        time = max(time, longer)
        shots = math.ceil(max(shots, (reach / time) ** 2) - 0.5)
        if shots > left / 2 or time > min(self._shortest(shots), self.longest(shots)):
            return None
        if Taper.for_shots(shots).times_needed(self.spectrum, time) > _MOST_SERIES_TIMES:
            return None
        return Effort(_rounded(time), int(_rounded(shots)), fitted=True)

    def _usual_shots(self, lone: LoneLevel) -> int:
        return max(DEFAULT_SHOTS, self.scan_shots(lone.noise))

    def _effort(self, lone: LoneLevel, least: Effort, left: int, aim: float) -> Effort:
        """The least effort whose interval should be ± `aim`, or else the most that is worth it.

        Shots rise to the usual number first. From there time is the cheaper way to precision, and
        shots rise further only once it is at its limit.
        """
        time, shots = least.time, min(max(least.shots, self.scan_shots(lone.noise)), left)
        usual = min(self._usual_shots(lone), max(_MOST_OF_REST * left, self.scan_shots()), left)
        is_hopeless = self._half_width(lone, Effort(self.longest(left), left)) > _HOPELESS * aim
        most = usual if is_hopeless else left
        while True:
            longest = self.longest(shots)
            time = min(max(time, self._shortest(shots)), longest)
            if self._half_width(lone, Effort(time, shots)) <= aim:
                break
            if shots >= int(usual) and time < longest:
                time *= 1.04
            elif shots < int(most):
                shots = int(min(1.1 * shots + 1, usual if shots < int(usual) else most))
            else:
                break
        return Effort(_rounded(time), shots)

    def _half_width(self, lone: LoneLevel, effort: Effort) -> float:
        tau = Taper.for_shots(effort.shots).sharpness * effort.time
        overlap, noise = lone.overlap, lone.noise / math.sqrt(effort.shots)
        stderr = _POSITION_NOISE * noise / tau / overlap
        # In the frame of its own energy, an eigenstate gives the same outcome in every shot.
        second = (BOUND + 1.5) * _WIDTH_NOISE * noise * math.sqrt(1.02 - overlap**2) / tau**2
        nearby = math.sqrt(second * (1 / guarded_overlap(overlap, self.min_overlap) - 1 / overlap))
        if (gap := self._useful_gap) is not None and nearby < gap / 2:
            nearby = min(nearby, QUANTILE * stderr + second / overlap / (gap - nearby))
        # The Trotter check's own noise adds up to one standard error.
        return max(nearby, QUANTILE * stderr) + stderr


def _rounded(time: float) -> float:
    """Three digits, downwards, so that a resumed search plans the same round on any machine."""
    return float(decimal.Context(3, decimal.ROUND_DOWN).create_decimal(repr(time)))
