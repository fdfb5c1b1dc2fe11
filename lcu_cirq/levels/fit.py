"""From the counts of a fitted filter's rounds to its matrices, its levels and its weights."""

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from lcu_cirq.circuits.forecast import crowding
from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.basis import Basis
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.smooth import Linear
from lcu_cirq.levels.levels import Amplitudes, Levels, find_levels
from lcu_cirq.levels.ritz import Filter, fit_filter
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

OBSERVABLES, OVERLAPS, ENERGIES, AMPLITUDES, COARSE = range(5)
"""A fit's traces: ⟨ψ|U⁻ʲ · Uᵏ|ψ⟩ with O, nothing and H − constant inside; ⟨ψ|Uᵈ|ψ⟩ for two Us."""

# Radians between the two lowest levels across a filter. An even one has its first zero at 2π, and
# a fit moves that zero in by a tenth at no cost in noise, or to half as far at about four times it.
_AMPLE_TURN, _LEAST_TURN = 1.8 * math.pi, math.pi
AMPLE_SIGNAL = 0.75
"""On a device, depth or steps that are not needed are taken only while this much signal is left."""
# On a device the variances hold its bias as well, which makes H look about twice as noisy as it
# is, so the fit leans that much more on H. From spin and Hubbard models of 4 to 12 qubits.
_DEVICE_LEAN = 2
_UNCLEAN = 0.15  # A filter that leaves this amplitude of other levels has not shown their gap.
GROWTH = 2  # The levels that one depth shows say little about more than twice that depth.
_LEAST_NOISE = 1e-7  # Relative, for entries on which every shot agreed.
_SLIP_MARGIN = 1.5  # On the forecast of how far U's levels lie from H's, by judgement.


@attrs.frozen(eq=False, slots=False)
class Fit:
    """All the rounds that measured matrices, pooled entry by entry as their shots fell.

    Attributes:
        basis: That of the deepest round.
        counts: Each trace's total is an array with a row for each of its nodes.
    """

    basis: Basis
    counts: WeighedCounts

    @classmethod
    def of(cls, data: Data) -> "Fit":
        rounds = [r for r in data.finished_rounds if isinstance(r.nodes[0].layout, Basis)]
        basis = max((basis_of(planned) for planned in rounds), key=lambda own: own.depth)
        shots = [_shots(planned, basis) for planned in rounds]
        everything = [sum(own) for own in zip(*shots, strict=True)]
        shares = [list(map(np.divide, own, everything)) for own in shots]
        pooled = map(_entry_by_entry, rounds, shares)
        return cls(basis, WeighedCounts.of(data, dict.fromkeys(pooled, 1.0)))

    def measure(self, value: np.ndarray, slopes: Mapping[int, np.ndarray], real: bool) -> Estimate:
        """The errors of a function of the traces, from its value and its derivative."""
        return self.counts.estimate(Linear(value, slopes, self.counts.totals, real), not real)

    def entries(self, trace: int) -> np.ndarray:
        """Of shape (observables, nodes), or (1, nodes)."""
        return self.counts.totals[trace].T

    @functools.cached_property
    def _mean(self) -> float:
        """The state's energy, without H's constant."""
        return float((self.entries(ENERGIES)[0, 0] / self.entries(OVERLAPS)[0, 0]).real)

    @functools.cached_property
    def _table(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The entries of S, those of H − mean · S, and the amplitudes, each with its variances."""
        count, system = len(self.basis.pairs), self.counts.data.summary.system
        unit = np.eye(2 * count + len(self.entries(AMPLITUDES)[0]))[..., None]
        first, second, last = np.split(unit, [count, 2 * count], axis=1)
        slopes = {OVERLAPS: first - self._mean * second, ENERGIES: second, AMPLITUDES: last}
        value = sum(slope[..., 0] @ self.entries(trace)[0] for trace, slope in slopes.items())
        found = self.measure(np.asarray(value), slopes, real=False)
        variances = np.nan_to_num(abs(found.stderr) ** 2 + abs(found.bias) ** 2, nan=np.inf)
        floors = (_LEAST_NOISE * size for size in (1, system.spread or 1, 1))
        values, errors = (np.split(array, [count, 2 * count]) for array in (value, variances))
        return [(v, e.clip(f**2, 1e100)) for v, e, f in zip(values, errors, floors, strict=True)]

    @functools.cached_property
    def levels(self) -> Levels:
        basis, summary = self.basis, self.counts.data.summary
        system, length = summary.system, 2 * basis.depth + 2
        distances = basis.pairs[:, 1] - basis.pairs[:, 0]  # Never negative.
        sums, weights = np.zeros((2, length), dtype=complex), np.full((2, length), 1e-200)
        places = (0, distances), (1, distances), (0, np.arange(1, length))
        for (row, where), (values, variances) in zip(places, self._table, strict=True):
            np.add.at(sums[row], where, values / variances)
            np.add.at(weights[row], where, 1 / variances)
        values, errors = sums / weights, (2 * weights) ** -0.5
        values[0, 0], errors[0, 0] = 1, errors[0, 1:].min() / 3  # The state is normalised.
        # U and H commute only as far as the Trotter step is exact.
        slip = _SLIP_MARGIN * basis.trotter_bias * system.spread
        errors[1] = np.hypot(errors[1], slip)
        series = Amplitudes(basis.spacing, values, errors, self._mean + system.constant)
        return find_levels(series, system.spectrum.low - 2 * slip, summary.settings.gap)

    @functools.cached_property
    def trotter_bias(self) -> float:
        """A forecast of how far the steps move a local observable, given the gap that was seen."""
        system, levels = self.counts.data.summary.system, self.levels
        gap = max(levels.gap, levels.resolution)
        return self.basis.trotter_bias * crowding(system.spread, len(system.sites), gap)

    def matrices(self, trace: int, depth: int) -> np.ndarray:
        matrices = attrs.evolve(self.basis, depth=depth).matrices(self.entries(trace))
        if trace == ENERGIES:
            return matrices + self.counts.data.summary.system.constant * self.matrices(
                OVERLAPS, depth
            )
        return matrices

    def variances(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of the entries of S, and of H − ES at the lowest level."""
        (_, overlaps), (_, energies), _ = self._table
        drop = self._mean + self.counts.data.summary.system.constant - self.levels.energy
        square = attrs.evolve(self.basis, depth=depth).matrices
        return square(overlaps), square(energies + drop**2 * overlaps)

    def filter(self, depth: int) -> Filter:
        """The weights of the basis states up to `depth`."""
        return fit_filter(
            self.matrices(OVERLAPS, depth)[0],
            self.matrices(ENERGIES, depth)[0],
            self.variances(depth)[1],
            attrs.evolve(self.basis, depth=depth).times,
            self.levels,
            self.basis.trotter_bias * (_DEVICE_LEAN if self.basis.loss else 1),
        )

    def energy(self, depth: int) -> float:
        found = self.filter(depth)
        return float(found.average(self.matrices(ENERGIES, depth))[0] + found.optimism)

    def leakage(self, depth: int) -> tuple[float, float]:
        """The amplitude of other levels that the filter leaves, and what they add to its energy."""
        times = attrs.evolve(self.basis, depth=depth).times
        return self.levels.leakage(times, self.filter(depth).weights)

    @functools.cached_property
    def next_depth(self) -> int:
        """The depth that the levels seen so far call for."""
        basis = self.basis
        least, ample = (
            math.ceil((turn / (self.levels.gap * basis.spacing) - 1) / 2)
            for turn in (_LEAST_TURN, _AMPLE_TURN)
        )
        most = max(GROWTH * basis.depth, 3)
        if self.leakage(basis.depth)[0] > _UNCLEAN:
            least, ample = max(least, basis.depth + 1), most
        affordable = -math.log(AMPLE_SIGNAL) / max(basis.loss, 1e-9)
        return int(min(max(least, min(ample, affordable), basis.depth), most, basis.deepest))


def basis_of(planned: Round) -> Basis:
    basis = planned.nodes[0].layout
    assert isinstance(basis, Basis)
    return basis


def _shots(planned: Round, deepest: Basis) -> list[np.ndarray]:
    """For the matrices and for the amplitudes, the round's shots on each node of the deepest."""
    shots = [np.full(len(nodes.times), 1e-100) for nodes in deepest.nodes()]
    for request, _, _, nodes in planned.served():
        np.add.at(shots[planned.nodes.index(nodes)], request.nodes, request.repetitions or 1)
    return shots


def _entry_by_entry(planned: Round, shares: list[np.ndarray]) -> Round:
    """The round with weights that keep its nodes apart, at its share of each."""
    nodes = tuple(
        attrs.evolve(own, weights=np.diag(share)[:, None, : len(own.times)])
        for own, share in zip(planned.nodes, shares, strict=True)
    )
    measurements = []
    for own in planned.measurements:
        flat = (attrs.evolve(c, coefficient=c.coefficient.reshape(-1)) for c in own.contributions)
        measurements.append(attrs.evolve(own, contributions=tuple(flat)))
    return attrs.evolve(planned, nodes=nodes, measurements=tuple(measurements))
