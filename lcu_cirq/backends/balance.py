"""The test and the Trotter steps with the least error in all, from a forecast of each part.

More steps lower the Trotter bias, and raise both the device's bias and the noise. Errors are
counted as shares of the weights' one-norm. `errors` is the number that a circuit should suffer.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.backends import stepping
from lcu_cirq.backends.layout import Layout, grow
from lcu_cirq.circuits import forecast, interference
from lcu_cirq.circuits.interference import CONTROL_FREE, HADAMARD, VERIFIED, Recipe
from lcu_cirq.circuits.layers import Splitting
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.mitigation.extrapolation import LEAST_STRETCH
from lcu_cirq.rounds.request import Readings

# These four are from spin models on three and four qubits under Willow's twirled noise.
_SIGNAL = 0.5  # The size of a typical reading, of which the Trotter bias is a share.
_BIAS_PER_ERROR = 0.15  # What is left without extrapolation.
_BIAS_PER_SQUARE = {CONTROL_FREE: 0.004, VERIFIED: 0.012, HADAMARD: 0.015}  # And with it.
_SCATTER_PER_ERROR = 0.025  # Of the mean of a balanced set of gauges.
# A reading keeps under half of its shots. The rest are for its checks and the calibration.
_NOISE_FACTOR = 1.5
# The least error is a shallow minimum, and only forecast. Within this factor of it, gates decide.
_AS_GOOD = 1.25
# Past this many safe steps the Trotter check shows nothing, so only a tail may go there.
_LONGEST_STEP = 1.5
_TAIL = 0.1
_MARGIN = 1.1  # Routing makes a step's length vary a little.
_SAMPLE = 1000  # Readings enough for a forecast.
_STEPS_TRIED = 24


def most_steps_of_response(readings: Sequence[Readings], formula: Trotter) -> int:
    """The last times weigh little and lose the most signal, so they may take longer steps."""
    times = np.concatenate([abs(wanted.times[:, -1]) for wanted in readings])
    weights = np.concatenate([wanted.importance for wanted in readings]) + 1e-300
    bulk = np.quantile(times, 1 - _TAIL, weights=weights, method="inverted_cdf")
    needed = max(bulk, times.max() / _LONGEST_STEP) / (formula.step or math.inf)
    return int(stepping.rungs(np.array(needed), formula.check))


@attrs.frozen(eq=False)
class Choice:
    """A test and its steps, with the forecast of their error and of the most `errors`."""

    readings: Sequence[Readings]
    formula: Trotter
    most_steps: int | None = None
    error: float = math.inf
    depth: float = 0.0


@attrs.frozen(eq=False)
class Balance:
    """What the choice depends on, besides the readings.

    Attributes:
        precision: The relative noise of all the shots, on a perfect device.
        stretch: How much folding deepens the deepest circuit; 1 if there is none.
        fits: Whether a circuit is short enough to run.
    """

    layout: Layout
    precision: float
    stretch: float
    fits: Callable[[LoweredCircuit], bool]

    def best(self, options: Sequence[Sequence[Readings]], given: Trotter | None) -> Choice:
        """Fills in what the user left open. If nothing fits, the step is the longest of any use.

        `options` are the same readings with each test that may be used.
        """
        splitting = interference.splitting_of(self.layout.system, options[0][0].recipe)
        # The step that shot noise alone calls for is the shortest of any use.
        fine = stepping.resolve(given, splitting, options[0], self.precision)
        if (given and (given.step or given.steps)) or not fine.step or options[0][0].is_fixed:
            return Choice(options[0], fine)
        formulas = [fine]
        fixed = options[0][0].fixed
        if given is None and (fixed is None or fixed.order == 2):
            second = stepping.resolve(Trotter(2), splitting, options[0], self.precision)
            # The check's circuits are there anyway, so subtracting what they show costs no gate.
            extrapolated = [attrs.evolve(second, extrapolate=True)] * (self.stretch > 1)
            formulas = list(dict.fromkeys([second, *extrapolated, fine]))
        longest = _LONGEST_STEP * forecast.safe_step(splitting, formulas[0].order)
        choices = [Choice(options[0], attrs.evolve(formulas[0], step=longest))]
        for readings in options:
            sample = _Sample.of(self.layout, readings)
            for formula in formulas:
                choices += self._choices(readings, sample, splitting, formula)
        least = min(choice.error for choice in choices)
        if least == math.inf and self.stretch > LEAST_STRETCH:
            return attrs.evolve(self, stretch=LEAST_STRETCH).best(options, given)
        good = (choice for choice in choices if choice.error <= _AS_GOOD * least)
        return min(good, key=lambda choice: (choice.depth, choice.error))

    def _choices(
        self, readings: Sequence[Readings], sample: "_Sample", splitting: Splitting, fine: Trotter
    ) -> Iterator[Choice]:
        """Each step from the longest of any use to `fine`'s, with each depth that fits."""
        order, safe = fine.order, forecast.safe_step(splitting, fine.order)
        stages, longest = forecast.stages(splitting, order), _LONGEST_STEP * safe
        filtered = stepping.FILTERED_SHARE if readings[0].normalised else 1.0
        at_unit_step = forecast.energy_shift(splitting, order, 1) * filtered * sample.times
        at_unit_step += forecast.observable_shift(splitting, order, 1)
        finest = max(sample.lengths.max() / (fine.step or longest), 1)
        depths = [
            most
            for most in np.unique(stepping.rungs(np.geomspace(1, finest, 100), fine.check)).tolist()
            if all(
                self.fits(grow(two, four, stages * most, _MARGIN * self.stretch))
                for _, two, four in sample.circuits
            )
        ]
        for step in np.geomspace(longest, fine.step or longest, _STEPS_TRIED).tolist():
            wanted = stepping.rungs(sample.lengths / step, fine.check)
            for most in depths:
                steps = wanted.clip(max=most)
                lengths = sample.lengths / steps
                if most > wanted.max() or sample.weights @ (lengths > 1.001 * longest) > _TAIL:
                    continue
                trotter = at_unit_step * lengths**order
                if fine.extrapolate:
                    # The next order is half of it at the safe step, and a phase θ leaves 2θ².
                    trotter *= (lengths / safe) ** 2 / 2 + 2 * trotter
                errors = sample.errors(stages * steps)
                bias, noise = self._noise(sample, errors)
                error = math.hypot(
                    sample.weights @ (_SIGNAL * np.minimum(trotter, 2) + bias),
                    math.sqrt(sample.weights @ noise**2) * (4 / 3 if fine.extrapolate else 1),
                )
                yield Choice(readings, attrs.evolve(fine, step=step), most, error, errors.max())

    def _noise(self, sample: "_Sample", errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The device's bias and the noise of each reading, after mitigation."""
        tests = np.array([recipe.test for recipe, _, _ in sample.circuits])
        # The signal falls as e^−errors, and where they are discarded, so does the variance.
        growth = np.exp(np.where(tests[sample.kinds] == HADAMARD, errors, errors / 2))
        precision, stretch = _NOISE_FACTOR * self.precision * sample.spread, self.stretch
        if stretch == 1:
            return _BIAS_PER_ERROR * errors, precision * growth
        shots = precision * (stretch * growth + growth**stretch) / (stretch - 1)
        # There are √shots / 8 sets.
        scatter = _SCATTER_PER_ERROR * errors * (stretch + 1) / (stretch - 1)
        gauges = scatter * _NOISE_FACTOR * sample.spread * math.sqrt(8 * self.precision)
        curvature = np.array([_BIAS_PER_SQUARE[test] for test in tests])[sample.kinds]
        return curvature * errors**2, np.hypot(shots, gauges)


@attrs.frozen(eq=False)
class _Sample:
    """Some of a round's readings, and how their circuits grow with second-order steps.

    Attributes:
        circuits: For each kind of test, its largest circuit at two and at four steps.
        kinds: Which of those each reading runs on.
        lengths: The time that its steps have to cover.
        times: Its whole evolution time.
        weights: Its share of the result.
        spread: All readings' importance together, which grows where values share the shots out.
    """

    circuits: list[tuple[Recipe, LoweredCircuit, LoweredCircuit]]
    kinds: np.ndarray
    lengths: np.ndarray
    times: np.ndarray
    weights: np.ndarray
    spread: float

    @classmethod
    def of(cls, layout: Layout, readings: Sequence[Readings]) -> "_Sample":
        def gates(recipe: Recipe) -> int:
            return interference.build(layout.system, recipe).two_qubit_gates

        recipes = sorted((wanted.recipe.shared for wanted in readings), key=gates)
        largest = {(recipe.test, len(recipe.word)): recipe for recipe in recipes}
        fixed = readings[0].fixed

        def described(wanted: Readings) -> tuple[np.ndarray, ...]:
            kind = list(largest).index((wanted.recipe.test, len(wanted.recipe.word)))
            lengths = interference.longest_evolution(wanted.recipe, wanted.times)
            times = abs(wanted.times).sum(axis=1)
            if fixed:
                lengths = times = abs(wanted.times[:, 1])
            return np.full(len(times), kind), lengths, times, wanted.importance + 1e-300

        def lowered(recipe: Recipe, steps: int) -> LoweredCircuit:
            if fixed is None:
                return layout.lowered(attrs.evolve(recipe, steps=steps))
            # Between two filters, whose own steps are given.
            outer = round(abs(readings[0].times[:, 0]).max() / fixed.length)
            return layout.lowered(attrs.evolve(recipe, steps=(outer, steps, outer)))

        columns = np.hstack([described(wanted) for wanted in readings])
        chosen = np.argsort(-columns[1])[:: -(-columns.shape[1] // _SAMPLE)]
        kinds, lengths, times, weights = columns[:, chosen]
        circuits = [(r, lowered(r, 2), lowered(r, 4)) for r in largest.values()]
        spread = max(columns[3].sum(), 1)
        return cls(circuits, kinds.astype(int), lengths, times, weights / weights.sum(), spread)

    def errors(self, steps: np.ndarray) -> np.ndarray:
        fidelities = [[c.fidelity + 1e-300 for c in both] for _, *both in self.circuits]
        two, four = -np.log(fidelities)[self.kinds].T
        return (two + (four - two) * (steps - 2) / 2).clip(0, 20)
