"""A run's counts, mitigated and weighed by their nodes, ready for any function of the traces."""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.estimator.kicked_signal import Signal, signals
from lcu_cirq.integrator import sums
from lcu_cirq.integrator.result import Estimate, by_parts
from lcu_cirq.integrator.smooth import Smooth, Totals
from lcu_cirq.mitigation.pipeline import calibration_of
from lcu_cirq.mitigation.step import Calibration, Circuit, circuit_of
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

_NO_GAIN = np.ones(1)
_MOST_ENERGY_SHIFTS = 64  # On either side. Each sums all the counts again.


@attrs.frozen(eq=False, slots=False)
class WeighedCounts:
    """Some finished rounds of a run.

    Attributes:
        shares: What each round counts for.
        calibrations: What each round's calibration circuits showed, if it had any.
        energy_shift: How far the kernels are moved in energy.
        shifted: The evolutions whose kernels are moved.
        taper: Gives a factor on the weights of readings at some times, perhaps with leading axes.
        reads_check: Whether the Trotter check's coarser circuits stand in for the plain ones.
    """

    data: Data
    shares: Mapping[Round, float]
    calibrations: Mapping[Round, Calibration | None]
    energy_shift: float = 0.0
    shifted: slice = attrs.field(factory=lambda: slice(None))
    taper: Callable[[np.ndarray], np.ndarray] | None = None
    reads_check: bool = False

    @classmethod
    def of(cls, data: Data, shares: Mapping[Round, float]) -> "WeighedCounts":
        found = {r: calibration_of(r, data.counts) for r in shares}
        return cls(data, shares, found)

    @classmethod
    def by_effort(cls, data: Data, rounds: Sequence[Round]) -> "WeighedCounts":
        """Rounds that each estimate the same traces, averaged by their shots."""
        effort = sum(planned.rule.effort for planned in rounds)
        return cls.of(data, {planned: planned.rule.effort / effort for planned in rounds})

    @functools.cached_property
    def totals(self) -> Totals:
        return sums.totals(self.batches())

    @np.errstate(divide="ignore", invalid="ignore")
    def estimate(self, function: Smooth, is_complex: bool) -> Estimate:
        """The function's value, its errors, and its value before mitigation."""
        shifted = (attrs.evolve(self, energy_shift=s).totals for s in self._energy_shifts())
        result = sums.estimate(
            function, self.totals, self.batches(), self._bounds(), is_complex, self._nudged, shifted
        )
        if not any(self.calibrations.values()):
            return result
        raw = function.value(attrs.evolve(self, calibrations={}).totals)
        return attrs.evolve(result, raw=by_parts(raw.real, raw.imag, is_complex))

    def _energy_shifts(self) -> list[float]:
        """Across an estimated energy's interval, a radian apart, since a peak may lie within."""
        if not (error := self.data.summary.energy_error):
            return []
        times = (request.times[:, self.shifted] for r in self.shares for request in r.requests)
        longest = max(abs(own.sum(axis=1)).max() for own in times)
        count = int(np.clip(np.ceil(error * longest), 1, _MOST_ENERGY_SHIFTS))
        return [error * step / count for step in range(-count, count + 1) if step]

    @functools.cached_property
    def _nudged(self) -> list[Totals]:
        """The totals with each figure of a calibration moved. Only what it touches is summed."""
        found: list[Totals] = []
        for planned, calibration in self.calibrations.items():
            own = attrs.evolve(self, shares={planned: self.shares[planned]})
            before: dict[Circuit | None, Totals] = {}
            for circuit, other in calibration.perturbed() if calibration else ():
                if circuit not in before:
                    before[circuit] = sums.totals(own.batches(circuit))
                moved = attrs.evolve(own, calibrations={planned: other}).batches(circuit)
                after, totals = sums.totals(moved), copy.copy(self.totals)
                for trace in {*after, *before[circuit]}:
                    totals[trace] = totals[trace] + (after[trace] - before[circuit][trace])  # type: ignore[index]
                found.append(totals)
        return found

    def batches(self, only: Circuit | None = None) -> Iterator[sums.Scored]:
        for planned, share in self.shares.items():
            calibration = self.calibrations.get(planned)
            for request, key, contributions, nodes in planned.served():
                if only is not None and circuit_of(request) != only:
                    continue
                gains = calibration.gains(request) if calibration else _NO_GAIN
                weights, turned = [], self.energy_shift * request.times[:, self.shifted].sum(axis=1)
                scale = share if self.taper is None else share * self.taper(request.times)
                for added in contributions:
                    # A gain turns and shrinks each reading; a shift in energy only turns it.
                    gain = 1.0 if gains is None else gains[added.row % len(gains)]
                    phases = request.phases + np.angle(gain) - turned
                    own, columns = nodes.weigh_readings(request.nodes, phases)
                    weights.append((added.trace, added.row, added.weigh(scale / abs(gain) * own)))
                scores = calibration.scores(request) if calibration else request.scores
                yield sums.Scored(
                    request.frequencies(self.data.counts[key]),
                    request.repetitions,
                    scores[: 1 + max(added.row for added in contributions)],
                    weights,
                    *self._factors(request),
                    None if nodes.replicate is None else nodes.replicate[request.nodes],
                    nodes.replicates,
                    request.copies,
                    columns,
                    is_lost=gains is None,
                    extrapolated=calibration.extrapolated(request) if calibration else None,
                    reach={trace: signal.reach for trace, signal in self._signals.items()},
                )

    def _factors(self, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """What the readings count for in the value, and in its Trotter bias."""
        if not self.reads_check:
            return request.value_factors, request.bias_factors
        # With steps twice as long, a check counts for 1 / (2^order − 1) in the bias.
        is_check, whole = request.value_factors == 0, 2**request.recipe.order - 1
        return is_check * whole * request.bias_factors, np.zeros(request.points)

    @functools.cached_property
    def _signals(self) -> dict[int, Signal]:
        return signals(self.shares, self.data.counts)

    def _bounds(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The truncation and discretisation bounds of each trace that has any."""
        bounds: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for planned, share in self.shares.items():
            for measurement in planned.measurements:
                nodes = planned.nodes[measurement.integral]
                if nodes.truncation.any() or nodes.discretisation.any():
                    for added in measurement.contributions:
                        size = share * abs(added.coefficient)
                        old = bounds.get(added.trace, (0, 0))
                        bounds[added.trace] = (
                            old[0] + size * added.bound(nodes.truncation),
                            old[1] + size * added.bound(nodes.discretisation),
                        )
        for trace, signal in self._signals.items():
            if trace in bounds:
                bounds[trace] = signal.errors(*bounds[trace])
        return bounds
