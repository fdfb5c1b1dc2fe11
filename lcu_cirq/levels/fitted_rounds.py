"""Plans the rounds of a fitted filter: a shallow look, then the depth that the look calls for."""

import math
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.cover import Cover
from lcu_cirq.circuits import forecast, interference
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.estimator.stages import WIDEST, plan_round, priced, with_shots
from lcu_cirq.integrator.auto import DEFAULT_SHOTS, Auto
from lcu_cirq.integrator.basis import MAX_DEPTH, Basis
from lcu_cirq.integrator.nodes import Integral
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.levels.fit import (
    AMPLE_SIGNAL,
    AMPLITUDES,
    COARSE,
    ENERGIES,
    GROWTH,
    OBSERVABLES,
    OVERLAPS,
    Fit,
    basis_of,
)
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.fitted import FittedProblem
from lcu_cirq.rounds.request import Readings
from lcu_cirq.rounds.round import Contribution, Measurement, Round
from lcu_cirq.store.data import Data

# The shares of the first look, and of a second where the depth still grows or a spectrum follows.
_LOOKS = 0.15, 0.2
# U's phases wrap round over this many standard deviations of H's levels. That holds the part of the
# spectrum on which a useful state lies, and H's own matrix tells the rest from its alias.
_PERIOD = 5.5
_FIRST_DEPTH = 4  # Where depth costs little signal.
# On a device a look must be deep enough to see two close levels, or it takes them for one. It
# starts from the gap of a critical chain of N sites, about this × the coupling / N for Heisenberg
# and Ising rings, where the coupling is the levels' spread over √N.
_CHAIN_GAP = 16
_FEWEST_SHOTS = 20  # For a circuit, so that its variance means something.
# On a device, the Trotter bias that is worth bearing for each unit of depth's loss of signal, and
# the least share of the spacing that is kept. From spin and Hubbard models of 4 to 12 qubits.
_BIAS_PER_LOSS, _SHORTEST = 0.3, 0.55
_COARSER = 1.5  # Far enough from 1 to extrapolate from, and still a step that follows its order.
_LEAST_SIGNAL = 0.25  # On a device, no filter is deeper than keeps this much of its signal.
# The shots' shares beside H's, which sets the weights as well as the energy. Where S has circuits
# of its own, its noise counts times the energy, which is about 0.6 of H's one-norm.
_OBSERVABLE_SHARE, _OVERLAP_SHARE, _AMPLITUDE_SHARE = 0.5, 0.6, 0.2
# A spectrum's circuits grow with the square of its filter's depth, so it takes the shallowest that
# leaves no more than this amplitude of the levels that a deeper one removes.
_LEAKAGE = 0.05

_BARE: Word = ((), (), ())
_AMPLITUDE: Word = ((), ())


@attrs.frozen(kw_only=True, repr=False)
class Staged(Auto):
    """`Auto` as it paces a fit. Its rounds are plain `Auto`s, and it is never stored itself."""

    is_response: bool = False

    @property
    def adapts(self) -> bool:
        return True

    @property
    def fitting_shots(self) -> int:
        """The shots that the looks are shares of. A tolerance adds its rounds after them."""
        return min(self.round_budget, DEFAULT_SHOTS) if self.tolerance else self.round_budget

    def top_up(self, done: Sequence[Auto]) -> list[Auto]:  # type: ignore[override]
        return [] if done else [self._round(math.ceil(_LOOKS[0] * self.fitting_shots))]

    def next_round(self, done: Sequence[Auto], so_far: Estimate | None) -> Auto | None:  # type: ignore[override]
        left = self.fitting_shots - sum(rule.round_budget for rule in done)
        if len(done) == 1 and (self.is_response or getattr(so_far, "may_deepen", False)):
            return self._round(max(min(left, int(_LOOKS[1] * self.fitting_shots)), 1))
        if left > _LOOKS[0] * self.fitting_shots:
            return self._round(left)
        return super().next_round(done, so_far)  # type: ignore[arg-type]

    def _round(self, shots: int) -> Auto:  # type: ignore[override]
        return Auto(total_shots=shots, max_points=self.max_points)


def paced(rule: Rule, is_response: bool) -> Staged:
    """The rule as it divides a run into rounds. Raises a ValueError if it cannot serve a fit."""
    if not isinstance(rule, Auto):
        raise ValueError(
            f"{type(rule).__name__} cannot serve a fitted filter, whose times are whole Trotter "
            "steps that the counts choose. Use lcu.Auto(), or give the problem energy and tau."
        )
    return Staged(**attrs.asdict(rule), is_response=is_response)


def _depths(first: Round) -> list[int]:
    """The most depth that each round may have."""
    basis = basis_of(first)
    second = min(max(GROWTH * basis.depth, 3), basis.deepest)
    return [basis.depth, second, min(GROWTH * second, basis.deepest)]


def most_circuits(first: Round) -> float:
    """How many times a first look's circuits the whole fit may take."""
    pairs = [len(attrs.evolve(basis_of(first), depth=depth).pairs) for depth in _depths(first)]
    return sum(pairs) / pairs[0]


def later_rounds(first: Round, shots: int, is_response: bool) -> str:
    """What follows a first round, in words."""
    basis, most = basis_of(first), _depths(first)[-1]
    gates = max(cost.max_two_qubit_gates for cost in first.costs) * most // basis.depth
    return (
        f"These figures are of a first look, at depth {basis.depth}. Rounds follow, to {shots:,} "
        f"shots in all. If the levels lie close, the filter may grow to depth {most}"
        + f", or about {gates:,} two-qubit gates" * bool(gates)
        + f", and the fit to {most_circuits(first):.0f} times these circuits."
        + " The spectrum then takes far more, each with an evolution between two such filters."
        * is_response
    )


def plan_fitted_round(problem: FittedProblem, rule: Rule, backend: Backend, past: Data) -> Round:
    """The round that follows those of `past`, with the shots of `rule`."""
    run, index = paced(past.rule, problem.is_response), len(past.rounds)
    assert isinstance(run, Staged)
    assert isinstance(rule, Auto)
    if problem.is_response and index >= len(_LOOKS):
        return _response_round(problem, rule, backend, past)
    words = _words(problem)
    cover = backend.cover(problem.system, list(dict.fromkeys(w for w, _, _ in words)), WIDEST)
    if index:
        basis = attrs.evolve(basis_of(past.rounds[-1]), depth=Fit.of(past).next_depth)
    else:
        basis = _first_basis(problem, run, backend, cover)
    # Each round has its own circuits, which its own shots have to fill.
    while basis.depth > 1 and _FEWEST_SHOTS * _circuits(basis, cover) > rule.round_budget:
        basis = attrs.evolve(basis, depth=basis.depth - 1)
    if 4 * _circuits(basis, cover) > rule.round_budget:
        raise ValueError(
            f"A fitted filter for these terms needs {_circuits(basis, cover):,} circuits in each "
            f"of its rounds, and total_shots={run.round_budget:,} is too few for them. Allow more."
        )

    readers = Counter(word for read in cover.values() for word in read)
    measurements = []
    for recipe, read in cover.items():
        own = (
            (t, np.asarray(c / readers[word]), read[word]) for word, t, c in words if word in read
        )
        added = tuple(
            Contribution(trace, coefficient, False, row) for trace, coefficient, row in own
        )
        measurements.append(Measurement(recipe.word, added, int(_AMPLITUDE in read)))
    recipes = list(cover)
    if basis.coarser:
        recipes += [recipe for recipe, read in cover.items() if _AMPLITUDE in read]
        measurements.append(Measurement(_AMPLITUDE, (Contribution(COARSE, np.ones(()), False),), 2))
    planned = Round(rule, basis.nodes(), tuple(measurements))
    readings = _readings(planned, recipes, backend.mixes_quadratures)
    readings = with_shots(readings, rule, Integral((), problem.system.spectrum))
    planned = backend.schedule(problem.system, planned, readings, rule.round_budget**-0.5)
    method = (
        f"filter fitted on {2 * basis.depth + 1} times {basis.spacing:.3g} apart, {planned.method}"
    )
    return priced(problem, attrs.evolve(planned, method=method), backend, past.seed, index)


def _words(problem: FittedProblem) -> list[tuple[Word, int, np.ndarray]]:
    """Each word that is measured, with its trace and its coefficient there."""
    one = np.ones(())
    return [
        *((((), string, ()), ENERGIES, c * one) for string, c in problem.system.terms),
        *((((), string, ()), OBSERVABLES, c) for string, c in problem.observables.items()),
        (_BARE, OVERLAPS, one),
        (_AMPLITUDE, AMPLITUDES, one),
    ]


def _circuits(basis: Basis, cover: Cover) -> int:
    return 2 * len(basis.pairs) * (len(cover) - 1) + 4 * (2 * basis.depth + 1)


def _first_basis(problem: FittedProblem, run: Staged, backend: Backend, cover: Cover) -> Basis:
    system = problem.system
    # A period beyond the whole spectrum would only waste depth.
    spacing = 2 * math.pi / (min(_PERIOD * system.spread, 1.1 * system.spectrum.width) or 1)
    reversible = system.is_real and not any(pauli.y_count(p) % 2 for p in problem.observables)
    basis = Basis(spacing, 1, reversible, 0.0, 0.0, 0.0, MAX_DEPTH)
    if isinstance(backend, CircuitBackend):
        # The filter's own error falls about as shots^−¼, and a finer step than that buys nothing.
        wanted = min(run.fitting_shots**-0.25, (run.tolerance or math.inf) / 3)
        basis = _stepped(basis, problem, backend, max(cover, key=lambda r: len(r.word)), wanted)
    bases = (attrs.evolve(basis, depth=depth) for depth in range(1, basis.deepest + 1))
    deepest = max((own.depth for own in bases if len(own.pairs) <= run.max_points), default=1)
    depth = _FIRST_DEPTH
    if math.exp(-basis.loss * depth) < AMPLE_SIGNAL:
        gap = _CHAIN_GAP * system.spread / len(system.sites) ** 1.5
        depth = min(max(math.ceil((math.pi / (gap * basis.spacing) - 1) / 2), 1), _FIRST_DEPTH)
    return attrs.evolve(basis, deepest=deepest, depth=min(depth, deepest))


def _stepped(
    basis: Basis, problem: FittedProblem, backend: CircuitBackend, recipe: Recipe, bias: float
) -> Basis:
    """The basis with Trotter steps whose forecast bias is below `bias`, where noise allows."""
    system, given = problem.system, backend.trotter
    order, splitting = given.order if given else 2, interference.splitting_of(system, recipe)
    if given and (order == 1 or given.extrapolate):
        raise ValueError(
            "A fitted filter is made of one step and its inverse, so it takes order 2 or 4 and no "
            f"extrapolation, not {given}."
        )
    shallow, deeper = (
        interference.build(system, attrs.evolve(recipe, order=order, steps=(n, n))).two_qubit_gates
        for n in (2, 4)
    )
    gates = (deeper - shallow) / 2  # For each step of U and each unit of depth.
    loss = backend.error_per_gate * gates
    coarse = forecast.observable_shift(splitting, order, basis.spacing)
    steps = max(math.ceil((coarse / bias) ** (1 / order)), 1)
    if loss:
        steps = max(min(steps, round(-math.log(AMPLE_SIGNAL) / (2 * loss))), 1)
    if loss and coarse / steps**order > (bearable := max(_BIAS_PER_LOSS * loss, bias)):
        # Where more steps would cost too much signal, shorter ones cost only resolution.
        shorter = max((bearable / coarse) ** (1 / order) * steps, _SHORTEST)
        basis = attrs.evolve(basis, spacing=shorter * basis.spacing)
    if given and (given.steps or given.step):
        steps = given.steps or math.ceil(basis.spacing / (given.step or 1) - 1e-9)
    deepest = backend.capacity.two_qubit_gates / max(2 * gates * steps, 1)
    if loss:
        deepest = min(deepest, -math.log(_LEAST_SIGNAL) / (loss * steps))
    shift = forecast.observable_shift(splitting, order, basis.spacing / steps)
    return attrs.evolve(
        basis,
        steps=steps,
        trotter_bias=shift,
        # The true H is measured, so the energy is off only at second order in the state's error.
        energy_bias=shift and (shift * system.spread) ** 2 / splitting.commutators.frequency,
        loss=loss * steps,
        coarser=_COARSER if loss and shift and order == 2 else 0.0,
        deepest=int(np.clip(deepest, 1, MAX_DEPTH)),
    )


def _readings(planned: Round, recipes: Sequence[Recipe], both: bool) -> list[Readings]:
    """Both parts of every entry, with most shots where a smooth filter has most weight."""
    basis = basis_of(planned)
    taper = np.sqrt(
        np.cos(np.pi * np.arange(-basis.depth, basis.depth + 1) / (2 * basis.depth + 3))
    )
    by_pair = basis.slopes(np.outer(taper, taper)) / taper.sum() ** 2

    sizes = np.zeros((len(recipes), COARSE + 1))
    for number, own in enumerate(planned.measurements):
        for c in own.contributions:
            sizes[number, c.trace] = math.hypot(sizes[number, c.trace], abs(c.coefficient).max())
    sizes /= sizes.sum(axis=0).clip(1e-300)
    shares = np.hypot(sizes[:, ENERGIES], _OBSERVABLE_SHARE * sizes[:, OBSERVABLES])
    shares = np.where(shares > 0, shares, _OVERLAP_SHARE * sizes[:, OVERLAPS])
    shares *= (1 - _AMPLITUDE_SHARE) / shares.sum()

    readings = []
    for number, (own, recipe) in enumerate(zip(planned.measurements, recipes, strict=True)):
        times, importance = planned.nodes[own.integral].times, shares[number] * by_pair
        step = basis.spacing / basis.steps
        if own.integral:
            importance = np.full(len(times), _AMPLITUDE_SHARE / own.integral / len(times))
            step = times[0, 0] / basis.steps
        # An entry on the diagonal is real.
        complex_rows = np.flatnonzero(both | (abs(times.sum(axis=1)) > basis.spacing / 2))
        rows = np.concatenate([np.arange(len(times)), complex_rows])
        phases = np.where(np.arange(len(rows)) < len(times), 0.0, -np.pi / 2)
        fixed = (step,) * times.shape[1]
        readings.append(
            Readings(number, recipe, True, rows, times[rows], phases, importance[rows], fixed=fixed)
        )
    return readings


def _response_round(problem: FittedProblem, rule: Auto, backend: Backend, past: Data) -> Round:
    """An ordinary round, of the response in the state of the shallowest filter that is clean."""
    fit = Fit.of(past)
    leaks = np.array([fit.leakage(depth)[0] for depth in range(1, fit.basis.depth + 1)])
    is_clean = leaks**2 <= leaks.min() ** 2 + _LEAKAGE**2
    basis = attrs.evolve(fit.basis, depth=1 + int(is_clean.argmax()))
    weights = fit.filter(basis.depth).weights
    ordinary = problem.filtered(basis.times, weights, fit.energy(fit.basis.depth))
    step = basis.spacing / basis.steps
    # The energy is known only roughly, so both parts of every reading are needed to move it.
    ordinary = attrs.evolve(ordinary, energy_error=fit.levels.resolution)
    floor = 2 * (leaks[basis.depth - 1] + basis.trotter_bias)
    index, fixed = len(past.rounds), (step, 0, step)
    return plan_round(ordinary, rule, backend, past.seed, index, fixed=fixed, floor=floor)
