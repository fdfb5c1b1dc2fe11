"""Tests the filter on the counts of the observable itself, by weighing them with other filters.

A level of weight w shows as w in the amplitudes, but as √w between two filters. So these counts
see what the amplitudes cannot, as the plateau of a three-point function does in lattice QCD.

If the filter changes by a function δ that is zero on the level, the value v moves by

    2 Re⟨ψ|δ (O − v) f|ψ⟩ + ⟨ψ|δ (O − v) δ|ψ⟩,

over the norm. A perfect filter is such a change, of the size of the leak. Shorter filters are
larger ones, and they show how both terms grow with the size.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from lcu_cirq.integrator.result import QUANTILE
from lcu_cirq.integrator.smooth import Smooth, Totals
from lcu_cirq.integrator.sums import CHECK_MARGIN
from lcu_cirq.levels.filtered import kernel_of
from lcu_cirq.levels.filtered_counts import FilteredCounts
from lcu_cirq.levels.series import FINEST_NOISE, MeasuredSeries
from lcu_cirq.levels.taps import Background
from lcu_cirq.problems.fitted import Combination
from lcu_cirq.rounds.designs import FilterDesign
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data

# Where a faint level is sought, as shares of the gap. A filter's main lobe is about 0.4 of the gap
# wide, and much nearer than that no probe tells a level from the filter's own.
_PLACES = np.array([0.3, 0.45, 0.6, 0.8])
_MARGIN = 0.75  # From one of those to the next below.
_TRIAL_ALARMS = 0.01  # How often noise alone makes a filter deeper.
_CUTS = 0.0, 0.3, 0.55, 0.8  # The lengths of the shorter filters, as shares of the whole.
_MOST_WEIGHTS = 2**24  # Filters × values × readings that are weighed at once.


@attrs.frozen(eq=False)
class Plateau:
    """How the value depends on the filter.

    Attributes:
        places: The energies at which a faint level was sought.
        faint: For each place, how far a level there moves each value.
        faint_stderr: The standard error of that.
        first_order: How far each value moves for a unit of leak; infinite if that did not show.
        second_order: The same for the square of the leak.
    """

    places: np.ndarray
    faint: np.ndarray
    faint_stderr: np.ndarray
    first_order: np.ndarray
    second_order: np.ndarray

    def moved_by(self, leak: float) -> np.ndarray:
        """How far a leak moves each value, at the rates that the shorter filters showed."""
        if not leak:
            return np.zeros(self.first_order.shape)
        return CHECK_MARGIN * (self.first_order * leak + self.second_order * leak**2)

    @property
    def allowance(self) -> np.ndarray:
        """For each value, the most that stands out from the noise at any place."""
        return np.sqrt((self.faint**2 - (QUANTILE * self.faint_stderr) ** 2).clip(0).max(axis=0))

    def faint_level(self, false_alarms: float) -> float | None:
        """The likeliest energy of a faint level, if noise would fake one only this often."""
        scores = (self.faint / self.faint_stderr.clip(1e-300)).reshape(len(self.places), -1)
        if scores.max() <= scipy.special.ndtri(1 - false_alarms / (2 * scores.size)):
            return None
        return float(self.places[scores.max(axis=1).argmax()])


def blind_within(background: Background) -> float:
    """How near the filter's own level a faint one escapes the test."""
    return float(_PLACES[0] * (background.edge - background.energy))


def below_faint(data: Data, series: MeasuredSeries, rounds: Sequence[Round]) -> float | None:
    """An energy just below the faint level that these rounds show, if they show one."""
    design = rounds[0].design
    background = Background(series.levels, len(series.levels.found) - 1, design.edge)
    tested = plateau(FilteredCounts.of(data, rounds, design.taps), design, background)
    found = tested.faint_level(_TRIAL_ALARMS)
    return None if found is None else design.energy + _MARGIN * (found - design.energy)


def plateau(measured: FilteredCounts, design: FilterDesign, background: Background) -> Plateau:
    """Weighs the counts again, with probes for a faint level and with shorter filters."""
    relative = np.nan_to_num(abs(measured.result.stderr), nan=1.0) / measured.size.clip(1e-300)
    noise = float(np.clip(relative.max(), FINEST_NOISE, 1))
    kernel, leak = kernel_of(design), background.leak(kernel_of(design))
    places = _PLACES * min(background.edge - background.energy, math.pi / design.steps.spacing)
    probes = [_probe(design, background, place, noise) for place in places]
    beyond = [(window - 1, _leak(design, background, window) - leak) for window in _windows(design)]
    # Only a change that is larger than the leak can show what the leak does.
    shorter = [(change, more) for change, more in beyond if more > leak]
    tables = [np.add.outer(probe, probe) for probe in probes]
    tables += [np.add.outer(change, change) for change, _ in shorter]
    tables += [np.outer(change, change) for change, _ in shorter]
    changes, stderr, device = _changes(measured, design, np.array(tables))

    def along(values: np.ndarray | list[float]) -> np.ndarray:
        return np.reshape(values, (-1,) + (1,) * measured.size.ndim)

    # A probe passes a little of the other levels too, and that much of its change proves nothing.
    leaks = [_leak(design, background, probe, absolute=True) for probe in probes]
    count, passed = len(probes), along(abs(kernel.exact(background.energy + places)))
    doubt = np.sqrt(stderr[:count] ** 2 + device[:count] ** 2 + (along(leaks) * measured.size) ** 2)
    # As in the Trotter check, a device's bias counts here by what it adds to the changes.
    linear, quadratic = np.split(np.hypot(changes[count:], stderr[count:]), 2)
    sizes, unknown = along([more for _, more in shorter]), np.full(measured.size.shape, np.inf)
    return Plateau(
        places=background.energy + places,
        faint=passed * changes[:count],
        faint_stderr=passed * doubt,
        first_order=(linear / sizes).max(axis=0) if shorter else unknown,
        second_order=(quadratic / sizes**2).max(axis=0) if shorter else unknown,
    )


def _probe(design: FilterDesign, background: Background, place: float, noise: float) -> np.ndarray:
    """Factors on the taps for a filter that is 0 on the level and 1 at `place` above it.

    They are real and even, so they need no reading that the filter itself did not. Of all such,
    they give the least noise and leak.
    """
    times = design.times
    taps = design.taps * np.exp(-1j * background.energy * times)
    even = abs(np.arange(-design.depth, design.depth + 1))[:, None] == np.arange(design.depth + 1)
    basis = taps[:, None] * even
    beyond = background.stopband(times[-1]) - background.energy
    stopband = np.exp(-1j * np.outer(beyond, times))
    faint = background.levels.unseen * stopband.conj().T @ stopband / max(len(beyond), 1)
    leaked = basis.conj().T @ (background.products(times) + faint) @ basis / background.overlap
    shares = abs(taps) @ even / abs(taps).sum()
    cost = leaked.real + 2 * noise**2 * (np.diag(shares + 1e-12) + np.outer(shares, shares))
    conditions = (np.exp(-1j * np.outer([0, place], times)) @ basis).real
    solved = np.linalg.solve(cost, conditions.T)
    return even @ solved @ np.linalg.pinv(conditions @ solved)[:, 1]


def _windows(design: FilterDesign) -> list[np.ndarray]:
    """Factors on the taps that make the filter shorter, and keep it 1 on the level."""
    powers = np.arange(-design.depth, design.depth + 1)
    taps = design.taps * np.exp(-1j * design.energy * design.times)
    lengths = sorted({round(cut * design.depth) + 1 for cut in _CUTS})
    windows = (np.cos(np.pi / 2 * (powers / length).clip(-1, 1)) for length in lengths)
    return [window / (window @ taps).real for window in windows]


def _leak(
    design: FilterDesign, background: Background, factors: np.ndarray, absolute: bool = False
) -> float:
    kernel = Combination(design.times, factors * design.taps)
    return background.leak(kernel, height=1.0 if absolute else None)


def _changes(
    measured: FilteredCounts, design: FilterDesign, tables: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far the value moves if each pair of taps is scaled by 1 + a table.

    With it come its standard error, and the bias that a device may have left in it.
    """
    points = max(request.points for r in measured.counts.shares for request in r.requests)
    pieces = math.ceil(len(tables) * measured.size.size * points / _MOST_WEIGHTS)
    found = []
    for piece in np.array_split(tables, min(pieces, len(tables))):

        def taper(times: np.ndarray, piece: np.ndarray = piece) -> np.ndarray:
            bra, ket = np.rint(times[:, [0, -1]].T / design.steps.spacing).astype(int)
            factors = piece[:, design.depth + bra, design.depth + ket]
            return factors.reshape(len(piece), *(1,) * measured.size.ndim, -1)

        counts = attrs.evolve(measured.counts, taper=taper)
        is_complex = not counts.data.summary.is_real
        own = counts.estimate(_Change(measured.function), is_complex)
        found.append(np.abs(np.broadcast_arrays(own.value, own.stderr, own.budget.device)))
    changes, stderr, device = np.concatenate(found, axis=1)
    return np.nan_to_num(changes), np.nan_to_num(stderr, nan=np.inf), np.nan_to_num(device)


@attrs.frozen(eq=False)
class _Change:
    """How a function moves, to first order, when these totals are added to its own."""

    function: Smooth
    denominators: tuple[int, ...] = ()

    def value(self, totals: Totals) -> np.ndarray:
        moves = (self.response(trace, total[..., None]) for trace, total in totals.items())
        return np.asarray(sum(moves))[..., 0]

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        return self.function.response(trace, changes)
