"""The estimate of a problem whose filter is fitted to the counts."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.basis import Basis
from lcu_cirq.integrator.display import rounded
from lcu_cirq.integrator.result import Budget, Estimate, by_parts
from lcu_cirq.integrator.smooth import Totals
from lcu_cirq.levels.fit import AMPLITUDES, COARSE, ENERGIES, OBSERVABLES, OVERLAPS, Fit
from lcu_cirq.store.data import Data

# An amplitude ε of other levels moves ⟨O⟩ by at most 2ε times O's standard deviation, if it is the
# very state that O makes of the lowest level. The budget takes half of that, for ε is spread over
# many levels with random phases; `benchmarks/fitted.py` measures the coverage.
_LEAST_VARIANCE = 0.02  # Of O, over its norm squared, where the value is near that norm.
_MOST_LEAKAGE = 0.2  # Past this amplitude, the levels were seen too dimly to trust their weights.
# What extrapolation leaves of the Trotter shift. On Heisenberg rings the next order is a tenth.
_NEXT_ORDER = 0.2
_RESOLVED = 2.5  # Radians between the two lowest levels across the filter. Its first zero is at 2π.


@attrs.frozen(eq=False, repr=False)
class FittedEnergy(Estimate):
    """The energy of the lowest level that a pure state overlaps. Another sector may lie lower."""

    from_pure_state: ClassVar[bool] = True


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FittedEstimate(Estimate):
    """An estimate in the lowest level that the state overlaps, found from the counts.

    Attributes:
        energy: That level's energy, itself an estimate.
        resolution: How close to it a second level could hide. The interval assumes that none does.
        overlap: The level's probability in the state.
        depth: The filter has the states Uʲ|ψ⟩ for |j| up to this.
        converged: Whether the filter has singled out one level. If not, there is a warning.
        may_deepen: Whether the levels call for the deepest filter that one more round can have.
        doubts: What the fit itself warns of.
        by_depth: Rows of a depth, the energy of the filter cut off there, and that filter's error.
    """

    energy: Estimate
    resolution: float
    overlap: float
    depth: int
    converged: bool
    may_deepen: bool
    by_depth: np.ndarray
    doubts: tuple[str, ...]

    def rows(self) -> list[tuple[str, str]]:
        rows, reach = super().rows(), self.energy.half_width()
        place = next(n for n, (name, _) in enumerate(rows) if name == "error budget")
        rows[place:place] = [
            ("energy", f"{rounded(self.energy.value, reach)} ± {reach:.2g} (95%)"),
            ("filter", f"fitted, depth {self.depth}, on an overlap of {self.overlap:.2g}"),
        ]
        return rows


def fitted_estimate(data: Data) -> FittedEstimate:
    """The estimate from the finished rounds."""
    fit = Fit.of(data)
    basis, levels, fitting = fit.basis, fit.levels, data.summary.settings
    by_depth, leakage = [], 0.0
    for depth in range(1, basis.depth + 1):
        leakage, excess = fit.leakage(depth)
        by_depth.append((depth, fit.energy(depth), excess))

    both = _averages(fit)
    energy = _mapped(both, lambda array: array[0])
    energy = _blended(energy, _from_phases(fit)) if basis.coarser else energy
    energy = _widened(energy, by_depth[-1][2], basis.energy_bias)
    if fitting.is_response:
        result = _response(data, fit)
    else:
        result = _observables(
            data, _mapped(both, lambda array: array[1:]), leakage, fit.trotter_bias
        )

    offset, is_complex = data.summary.offset, not data.summary.is_real
    value, raw = (
        None if v is None else by_parts(np.real(v + offset), np.imag(v), is_complex)
        for v in (result.value, result.raw)
    )
    result = attrs.evolve(result, value=value, raw=raw)

    doubts = []
    turned = levels.gap * basis.spacing * len(basis.times)
    if not (converged := bool(leakage <= _MOST_LEAKAGE and turned >= _RESOLVED)):
        cure = "Take more shots, or start" if basis.depth < basis.deepest else "Start"
        doubts.append(
            f"The fitted filter has not converged: at depth {basis.depth} it leaves "
            f"{leakage**2:.1%} of the state in other levels, the nearest about {levels.gap:.2g} "
            f"higher, so the interval may miss. {cure} from a state nearer the ground state."
        )
    if levels.breaks_promise:
        doubts.append(
            f"The promise gap={fitting.gap:.6g} is false: the counts show a level "
            f"about {levels.gap:.2g} above the lowest. The interval does not rest on it."
        )
    reach = levels.resolution
    if not levels.breaks_promise and (fitting.gap or 0) > reach:
        stated = f"gap={fitting.gap:.6g}: the state overlaps no level nearer the lowest"
    else:
        stated = f"resolution {reach:.2g}: the state overlaps no second level that near the lowest"
    energy = attrs.evolve(energy, name="energy", cost=data.cost)
    return FittedEstimate(
        **attrs.asdict(attrs.evolve(result, rests_on=(stated,)), recurse=False),
        energy=FittedEnergy(**attrs.asdict(energy, recurse=False)),
        resolution=levels.resolution,
        overlap=levels.overlap,
        depth=basis.depth,
        converged=converged,
        may_deepen=fit.next_depth >= 2 * basis.depth,
        by_depth=np.array(by_depth),
        doubts=tuple(doubts),
    )


def _averages(fit: Fit) -> Estimate:
    """The energy and then each observable, with the noise of the fit in their errors."""
    depth, constant = fit.basis.depth, fit.counts.data.summary.system.constant
    matrices = fit.matrices(ENERGIES, depth)
    if OBSERVABLES in fit.counts.totals:
        matrices = np.concatenate([matrices, fit.matrices(OBSERVABLES, depth)])
    found = fit.filter(depth)
    own, by_overlap, by_energy = map(
        fit.basis.slopes, found.slopes(matrices, fit.matrices(OVERLAPS, depth)[0])
    )
    by_energy[0] += own
    slopes = {
        OVERLAPS: (by_overlap + constant * by_energy)[..., None],
        ENERGIES: by_energy[..., None],
        OBSERVABLES: own[:, None] * np.eye(len(matrices))[:, None, 1:],
    }
    known = {trace: slope for trace, slope in slopes.items() if slope.size}
    values = np.append(fit.energy(depth), found.average(matrices[1:]))
    return fit.measure(values, known, real=True)


def _from_phases(fit: Fit) -> Estimate:
    """The energy as a frequency at two Trotter steps, extrapolated to none.

    Under a device's noise this is several times sharper than the sum of H's terms.
    """
    basis, share = fit.basis, 1 / (fit.basis.coarser**2 - 1)
    fine, by_fine = fit.levels.frequency(fit.entries(AMPLITUDES)[0], basis.spacing)
    coarse, by_coarse = fit.levels.frequency(fit.entries(COARSE)[0], basis.coarser * basis.spacing)
    shift = share * (coarse - fine)
    slopes = {AMPLITUDES: (1 + share) * by_fine, COARSE: -share * by_coarse}
    found = fit.measure(
        np.array([fine - shift]), {t: s[None, :, None] for t, s in slopes.items()}, True
    )
    found, left = _mapped(found, lambda array: array[0]), _NEXT_ORDER * abs(shift)
    return attrs.evolve(
        found, bias=found.bias + left, budget=attrs.evolve(found.budget, trotter=left)
    )


def _blended(first: Estimate, second: Estimate) -> Estimate:
    """The mean of two estimates from different shots, by their inverse square errors."""
    a, b = (1 / (own.stderr**2 + own.bias**2 / 3) for own in (first, second))  # An even bias.
    a, b = a / (a + b), b / (a + b)
    stderr, lines = math.hypot(a * first.stderr, b * second.stderr), attrs.asdict(second.budget)
    budget = {name: a * getattr(first.budget, name) + b * line for name, line in lines.items()}
    return Estimate(
        a * first.value + b * second.value,
        stderr,
        a * first.bias + b * second.bias,
        Budget(**budget | {"shot_noise": stderr}),
        raw=None if first.raw is None else a * first.raw + b * second.raw,
    )


def _observables(data: Data, result: Estimate, leakage: float, shift: float) -> Estimate:
    summary, sizes = data.summary, np.zeros(data.summary.shape)
    for measurement in data.rounds[0].measurements:
        sizes = sizes + sum(
            abs(c.coefficient) for c in measurement.contributions if c.trace == OBSERVABLES
        )
    result = _mapped(result, lambda array: array.reshape(summary.shape))
    spread = np.sqrt(np.maximum(sizes**2 - result.value**2, _LEAST_VARIANCE * sizes**2))
    return _widened(result, leakage * spread + 2 * leakage**2 * sizes, shift * sizes)


@attrs.frozen(eq=False)
class _Clocked:
    """The sum of the traces before the `clock`, at the energy and the norm that the clock shows.

    Attributes:
        unit: What the clock reads at the right energy, in a normalised state.
        time: For how long it evolves.
        slope: The derivative of the sum by the energy.
    """

    clock: int
    unit: float
    time: float
    slope: np.ndarray
    measured: Totals

    @property
    def denominators(self) -> tuple[int, ...]:
        return (self.clock,)

    def value(self, totals: Totals) -> np.ndarray:
        total = sum(totals[trace] for trace in range(self.clock))
        moved = total - self.slope * np.angle(totals[self.clock]) / self.time
        return moved * self.unit / abs(totals[self.clock])

    def response(self, trace: int, changes: np.ndarray) -> np.ndarray:
        scale = self.unit / abs(self.measured[self.clock])
        if trace != self.clock:
            return scale * changes
        relative, value = changes / self.measured[self.clock], self.value(self.measured)
        return (
            -value[..., None] * relative.real
            - scale / self.time * self.slope[..., None] * relative.imag
        )


def _response(data: Data, fit: Fit) -> Estimate:
    """From the rounds that ran with the filter's weights fixed."""
    summary, is_complex = data.summary, not data.summary.is_real
    rounds = [r for r in data.finished_rounds if not isinstance(r.nodes[0].layout, Basis)]
    if not rounds:
        unknown = by_parts(np.full(summary.shape, np.inf), np.inf, is_complex)
        return Estimate(by_parts(np.zeros(summary.shape), 0, is_complex), unknown)
    effort, first = sum(planned.rule.effort for planned in rounds), rounds[0]
    counts = WeighedCounts.of(data, {r: r.rule.effort / effort for r in rounds})
    counts, clock = attrs.evolve(counts, shifted=slice(1, 2)), max(counts.totals)
    added = [
        (c, first.nodes[own.integral]) for own in first.measurements for c in own.contributions
    ]
    unit = sum(float(abs(c.coefficient)) for c, _ in added if c.trace == clock)
    time = next(float(abs(nodes.times[:, 1]).max()) for c, nodes in added if c.trace == clock)
    shift, nudge = -float(np.angle(counts.totals[clock])) / time, 1e-4 / time
    counts, nudged = (attrs.evolve(counts, energy_shift=s) for s in (shift, shift + nudge))
    slope = sum(nudged.totals[trace] - counts.totals[trace] for trace in range(clock)) / nudge
    result = counts.estimate(
        _Clocked(clock, unit, time, np.asarray(slope), counts.totals), is_complex
    )

    depth = round(abs(first.nodes[0].times[:, 0]).max() / fit.basis.spacing)
    leakage, _ = fit.leakage(depth)
    # The operator's standard deviation is about the geometric mean of the value and its bound.
    bound = sum(abs(c.coefficient) * nodes.one_norm for c, nodes in added if c.trace != clock)
    bound = bound / abs(fit.filter(depth).weights).sum() ** 2
    spread = np.sqrt((abs(result.value) + abs(result.stderr)) * bound)
    return _widened(result, leakage * spread + leakage**2 * bound, fit.trotter_bias * spread)


def _mapped(result: Estimate, change: Callable[[np.ndarray], Any]) -> Estimate:
    """A real estimate with every array of figures cut or reshaped alike."""

    def each(figure: Any) -> Any:
        return by_parts(change(np.broadcast_to(figure, np.shape(result.value))), 0, False)

    budget = {name: each(line) for name, line in attrs.asdict(result.budget, recurse=False).items()}
    return Estimate(
        each(result.value),
        each(result.stderr),
        each(result.bias),
        Budget(**budget),
        raw=None if result.raw is None else each(result.raw),
    )


def _widened(result: Estimate, by_filter: Any, by_trotter: Any) -> Estimate:
    """With the filter's own error and that of its Trotter step, on either part of the value."""
    is_complex, budget = np.iscomplexobj(result.value), result.budget
    # Where the fit corrects the step, both figures describe the same levels, so they do not add up.
    by_trotter = np.hypot(by_filter, by_trotter) - by_filter
    leak, step = (by_parts(line, line, is_complex) for line in (by_filter, by_trotter))
    budget = attrs.evolve(budget, filter=leak, trotter=budget.trotter + step)
    return attrs.evolve(result, bias=result.bias + leak + step, budget=budget)
