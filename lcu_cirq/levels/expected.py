"""The rounds that are likely to follow a survey, for a plan's cost.

They are planned as the run will plan them, but on the amplitudes of a typical spectrum instead of
measured ones. No result depends on them.
"""

import functools
import math

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.levels.lines import Amplitudes
from lcu_cirq.levels.round_planner import Planner
from lcu_cirq.levels.schedule import Schedule, with_role
from lcu_cirq.levels.series import FINEST_NOISE, ONE_FLIP, MeasuredSeries
from lcu_cirq.problems.fitted import FittedProblem
from lcu_cirq.rounds.designs import PILOT, SURVEY
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data, Summary

# A typical spectrum, as in spin rings: each level has half the overlap of the one below it. The gap
# is two couplings, which one spin's flip costs, and from eight sites on it closes as 1 / sites.
_LEVELS, _GAPPED_SITES = 6, 8
_MITIGATION_NOISE = 4  # Calibration, folding and gauges raise an amplitude's error this much.


def assumed_gap(summary: Summary) -> float:
    """The promised gap, or else a typical one."""
    system = summary.system
    typical = ONE_FLIP * system.coupling * min(_GAPPED_SITES / len(system.sites), 1)
    return summary.settings.gap or typical


def expected_rounds(problem: FittedProblem, backend: Backend, data: Data) -> tuple[Round, ...]:
    """The rounds of `data`, and those that would follow them."""
    while rules := (schedule := _ExpectedSchedule(data.rule, data)).next_rules(None):
        planned = Planner(problem, rules[0], backend, schedule).round()
        data = attrs.evolve(data, rounds=(*data.rounds, planned))
    return data.rounds


class _ExpectedSchedule(Schedule):
    _faint_level = None

    @functools.cached_property
    def series(self) -> MeasuredSeries:
        last, settings = with_role(self.cycle, SURVEY, PILOT)[-1], self.data.summary.settings
        counts = WeighedCounts(self.data, {last: 1.0}, {})
        return _ExpectedSeries(last.design, counts, settings.level + 1, settings.gap)


class _ExpectedSeries(MeasuredSeries):
    def _read(self, counts: WeighedCounts) -> Amplitudes:
        (planned,), design, system = counts.shares, self.design, counts.data.summary.system
        # 2ᴺ levels in a Gaussian reach about √N standard deviations from their mean.
        lowest = system.constant - system.spread * math.sqrt(len(system.sites))
        gap, numbers = assumed_gap(counts.data.summary), np.arange(self.count + _LEVELS - 1)
        energies = np.minimum(max(lowest, system.spectrum.low) + gap * numbers, design.high)
        overlaps = 0.5**numbers / (0.5**numbers).sum()
        noise = math.sqrt(2 * design.length / (planned.rule.round_budget or math.inf))
        noise *= _MITIGATION_NOISE if design.loss else 1
        errors = max(noise, FINEST_NOISE) * np.exp(design.loss * np.arange(1, design.length + 1))
        values = np.exp(-1j * np.outer(design.times, energies)) @ overlaps
        return Amplitudes(design.steps.spacing, values, (1 + 1j) * errors.clip(max=1))
