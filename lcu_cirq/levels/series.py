"""What the counts of a series of amplitudes say: the levels, and their energies with errors."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.backends.stepping import CORRECTION_OVER_REST
from lcu_cirq.digest import digest
from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.result import QUANTILE, Budget, Estimate
from lcu_cirq.integrator.smooth import Linear, Quotients
from lcu_cirq.levels.finder import Levels, Position, find_levels
from lcu_cirq.levels.lines import Amplitudes
from lcu_cirq.rounds.designs import SeriesDesign
from lcu_cirq.rounds.round import Round
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.store.data import Data

FINEST_NOISE = 1e-5  # Of an amplitude without shots: a simulator may work in single precision.
# A step moves each of two levels by about its forecast, and that is good to a factor of two.
_SPLITTING_OVER_SHIFT = 4
_NEWTON_STEPS = 6
_CLEARLY = 2  # Times the weight that could be unseen.
ONE_FLIP = 2  # Couplings. One spin's flip costs that, so levels are seldom further apart.
_FOUND = Cache(16)  # Planning, the loop and the estimate all ask for the same levels.


@attrs.frozen(eq=False, slots=False)
class MeasuredSeries:
    """Finished rounds of one design.

    Attributes:
        count: How many of the lowest levels are wanted.
        promised_gap: The user's word that the lowest has no neighbour this close.
    """

    design: SeriesDesign
    counts: WeighedCounts
    count: int = 1
    promised_gap: float | None = None

    @classmethod
    def of(cls, data: Data, rounds: Sequence[Round]) -> "MeasuredSeries":
        settings, counts = data.summary.settings, WeighedCounts.by_effort(data, rounds)
        return cls(rounds[0].design, counts, settings.level + 1, settings.gap)

    @property
    def longest(self) -> float:
        return float(self.design.times[-1])

    @functools.cached_property
    def amplitudes(self) -> Amplitudes:
        return self._read(self.counts)

    @functools.cached_property
    def splitting(self) -> float:
        """How far the Trotter step has split one of the levels; zero if it has split none.

        Such a splitting grows fourfold or more when the step is doubled, and a true gap does not.
        """
        gaps = self._find(self.amplitudes).gaps
        number = int(gaps.argmin())
        suspect = gaps[number] < _SPLITTING_OVER_SHIFT * self.design.energy_shift
        if not (suspect and self.design.steps.check):
            return 0.0
        coarse = self._find(self._coarse).gaps
        # Levels that the check's fewer shots cannot tell apart show the gap beyond them instead.
        widest = 2 * 2**self.design.steps.order * gaps[number]
        is_split = number < len(coarse) and 2 * gaps[number] < coarse[number] < widest
        return float(gaps[number]) if is_split else 0.0

    @functools.cached_property
    def levels(self) -> Levels:
        return self._find(self.amplitudes, 2 * self.splitting)

    @property
    def edge(self) -> float:
        """The energy from which a filter for the highest level found removes everything.

        If the next level barely shows, nothing says that a fainter one is not far nearer, as in a
        very good starting state. The gap is then taken to be no more than a local coupling. On a
        device, where depth costs signal, it is two if a next level shows at all.
        """
        levels, system = self.levels, self.counts.data.summary.system
        if levels.next_overlap > _CLEARLY * levels.unseen:
            return levels.edge
        couplings = ONE_FLIP if self.design.loss and levels.next_overlap else 1
        return min(levels.edge, levels.found[-1].energy + couplings * system.coupling)

    def check_shift(self, number: int) -> float:
        """How much higher a level lies with steps of twice the length; zero if none were run.

        It is the rate at which the check's amplitudes must be turned to put the level back.
        """
        if not self.design.steps.check:
            return 0.0
        position, times = self.levels.position(number), self.design.times
        # Newton's method has to start on the right peak, so the level is first sought in a window.
        reach = min(self.levels.gap_around(number), math.pi / times[0]) / 2
        trials = np.linspace(-reach, reach, 2 * math.ceil(2 * reach * self.longest) + 1)
        windowed = self._coarse.values * np.cos(np.pi / 2 * times / (times[-1] + times[0]))
        heights = np.exp(1j * np.outer(position.energy + trials, times)) @ windowed
        shift, slopes = trials[heights.real.argmax()], position.slopes
        for _ in range(_NEWTON_STEPS):
            turned = self._coarse.values * np.exp(1j * shift * times)
            shift += (slopes @ (turned - self.amplitudes.values)).real
        return float(shift)

    def energies(self, mix: np.ndarray) -> Estimate:
        """The sums `mix @ energies` of the levels found, extrapolated to no Trotter step."""
        design, numbers = self.design, range(mix.shape[1])
        positions = [self.levels.position(number) for number in numbers]
        value = mix @ [position.energy for position in positions]
        slopes = np.array([position.slopes for position in positions])
        fine = self._linear(self.counts, value, mix @ slopes)
        stderr, device = fine.stderr, fine.budget.device
        trotter = abs(mix).sum(axis=1) * design.energy_shift
        if design.steps.check:
            shifts = np.array([self.check_shift(number) for number in numbers])
            turned = slopes * np.exp(1j * np.outer(shifts, design.times))
            coarse = self._linear(self._check_counts, value, mix @ turned)
            share = 1 / (2**design.steps.order - 1)
            value = value - share * mix @ shifts
            stderr = np.hypot((1 + share) * stderr, share * coarse.stderr)
            device = np.hypot((1 + share) * device, share * coarse.budget.device)
            # Halfway to the next level, the check may have slipped onto that one.
            gaps = np.array([self.levels.gap_around(number) for number in numbers])
            is_lost = abs(mix) @ (abs(shifts) > gaps / 2) > 0
            trotter = is_lost * trotter + share * abs(mix @ shifts) / CORRECTION_OVER_REST
            trotter += share * abs(mix) @ [self._crosstalk(n, shifts[n]) for n in numbers]
        crowding = abs(mix) @ [self._beyond_noise(position) for position in positions]
        budget = Budget(shot_noise=stderr, trotter=trotter, filter=crowding, device=device)
        return Estimate(value, stderr, trotter + crowding + device, budget, raw=fine.raw)

    def _crosstalk(self, number: int, shift: float) -> float:
        """How far a level's `check_shift` can be off, if the others move as far the other way."""
        fit, times = self.levels.best, self.design.times
        lines = fit.weights * (fit.owners != number) * np.exp(-1j * np.outer(times, fit.energies))
        moved = np.exp(1j * np.outer(np.linspace(0, 2 * shift, 5), times)) - 1
        errors = (moved * self.levels.position(number).slopes) @ lines
        return float(abs(errors.real).sum(axis=1).max())

    def _beyond_noise(self, position: Position) -> float:
        """How much further than its slopes say the other levels let this one move."""
        slopes = np.append(position.slopes.real, position.slopes.imag)
        noise = float(np.linalg.norm(slopes * self.levels.fitter.errors))
        return max(position.reach - QUANTILE * noise, 0.0)

    @functools.cached_property
    def _check_counts(self) -> WeighedCounts:
        return attrs.evolve(self.counts, reads_check=True)

    @functools.cached_property
    def _coarse(self) -> Amplitudes:
        return self._read(self._check_counts)

    def _read(self, counts: WeighedCounts) -> Amplitudes:
        """The amplitudes of U itself, so with a device's bias in their errors but no step's."""
        found = counts.estimate(Quotients(((0, None),), counts.totals), is_complex=True)
        bias = found.budget.device + found.budget.truncation
        errors = [np.hypot(part(found.stderr), part(bias)) for part in (np.real, np.imag)]
        # An amplitude whose signal was lost could be anything, and must not count.
        real, imag = np.nan_to_num(errors, nan=1.0).clip(FINEST_NOISE, 1.0)
        return Amplitudes(self.design.steps.spacing, np.nan_to_num(found.value), real + 1j * imag)

    def _find(self, amplitudes: Amplitudes, merge_within: float = 0.0) -> Levels:
        design = self.design
        wanted = self.count, self.promised_gap, merge_within, bool(design.loss)
        given = amplitudes, design.low, design.high, *wanted
        return _FOUND.get(digest(given), lambda: find_levels(*given))

    @staticmethod
    def _linear(counts: WeighedCounts, value: np.ndarray, slopes: np.ndarray) -> Estimate:
        return counts.estimate(Linear(value, {0: slopes}, counts.totals, real=True), False)
