"""The value that the counts of the filtered traces give, before the filter's own error."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.smooth import Quotients, Smooth, Totals
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

AVERAGE = ((0, 1),)
"""The quotients of a filtered average."""


@attrs.frozen(eq=False, slots=False)
class FilteredCounts:
    """Rounds that ran with one filter.

    Attributes:
        function: Gives the value, less the problem's offset, from the traces.
        size: A bound on the operator that is averaged, for each value.
    """

    counts: WeighedCounts
    function: Smooth
    size: np.ndarray

    @functools.cached_property
    def result(self) -> Estimate:
        return self.counts.estimate(self.function, not self.counts.data.summary.is_real)

    @classmethod
    def of(cls, data: Data, rounds: Sequence[Round], taps: np.ndarray) -> "FilteredCounts":
        counts, first = WeighedCounts.by_effort(data, rounds), rounds[0]
        added = [
            (c, first.nodes[own.integral]) for own in first.measurements for c in own.contributions
        ]
        last = max(c.trace for c, _ in added)  # The norm, or the reference amplitude.
        size = sum(abs(c.coefficient) * nodes.one_norm for c, nodes in added if c.trace != last)
        size = np.broadcast_to(size / abs(taps).sum() ** 2, data.summary.shape)
        if not data.summary.settings.is_response:
            return cls(counts, Quotients(AVERAGE, counts.totals), size)

        unit = sum(float(abs(c.coefficient)) for c, _ in added if c.trace == last)
        time = next(float(abs(nodes.times[:, 1]).max()) for c, nodes in added if c.trace == last)
        shift, nudge = -float(np.angle(counts.totals[last])) / time, 1e-4 / time
        counts, nudged = (
            attrs.evolve(counts, energy_shift=by, shifted=slice(1, 2))
            for by in (shift, shift + nudge)
        )
        slope = sum(nudged.totals[trace] - counts.totals[trace] for trace in range(last)) / nudge
        return cls(counts, _Referenced(last, unit, time, np.asarray(slope), counts.totals), size)


@attrs.frozen(eq=False)
class _Referenced:
    """The sum of the traces before the `reference`, at the energy and the norm that it shows.

    Attributes:
        unit: What the reference reads at the right energy, in a normalised state.
        time: For how long it evolves.
        slope: The derivative of the sum by the energy.
    """

    reference: int
    unit: float
    time: float
    slope: np.ndarray
    measured: Totals

    @property
    def denominators(self) -> tuple[int, ...]:
        return (self.reference,)

    def value(self, totals: Totals) -> np.ndarray:
        total = sum(totals[trace] for trace in range(self.reference))
        moved = total - self.slope * np.angle(totals[self.reference]) / self.time
        return moved * self.unit / abs(totals[self.reference])

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        scale = self.unit / abs(self.measured[self.reference])
        if trace != self.reference:
            return scale * changes
        relative, value = changes / self.measured[self.reference], self.value(self.measured)
        return (
            -value[..., None] * relative.real
            - scale / self.time * self.slope[..., None] * relative.imag
        )
