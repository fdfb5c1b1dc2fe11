"""Chooses the evolution U, and says how many of its powers a backend can run."""

import functools
import math

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.stepping import CORRECTION_OVER_REST
from lcu_cirq.circuits import forecast, interference
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.circuits.layers import Splitting
from lcu_cirq.integrator.result import QUANTILE
from lcu_cirq.mitigation.extrapolation import CURVATURE
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.designs import FixedSteps
from lcu_cirq.rounds.round import Round

BY_NOISE, BY_GATES = "the device's noise", "the backend's limit on gates"
_SLACK = 0.25  # A step is as long as keeps the forecast error within this share of the least.
_LEAST_SIGNAL = 0.25  # Below it, a reading takes over 16 times the shots.
_TYPICAL_ANGLE = 4  # The gap times the time of a typical shot, both sides of a filter together.
_WIDE = 15  # Sites from which simulating a circuit takes far longer than building it.
_NEGLIGIBLE = 0.1  # Of the noise. A forecast bias below it is not worth a check on a wide state.
_STEPS_TRIED = 2 ** -np.arange(0, 12, 0.125)  # As shares of the longest safe one.


@attrs.frozen
class Needs:
    """What a round asks of its U.

    Attributes:
        widest: The longest spacing at which no level of H passes for another.
        bearable: The same for the levels that have shown. It is None for a survey.
        noise: The half-width that the shots give the result, without a device's loss.
        gap: From the level to its neighbour.
        is_energy: Whether the result is an energy, or else a relative average.
    """

    widest: float
    bearable: float | None
    noise: float
    gap: float
    is_energy: bool = False


@attrs.frozen(eq=False, slots=False)
class Powers:
    """What it takes to run powers of one evolution on a backend.

    Attributes:
        recipe: The costliest test that the problem needs, with an evolution on either side.
        survey: A round that has been compiled already, if there is one.
    """

    system: System
    backend: Backend
    recipe: Recipe
    survey: Round | None = None

    def steps(self, needs: Needs) -> FixedSteps:
        """The U with the fewest gates for its error."""
        if not isinstance(self.backend, CircuitBackend):
            return FixedSteps(needs.widest)
        given = self.backend.trotter
        if given and given.order == 1:
            raise ValueError(
                "A fitted filter is made of one step and its inverse, so it takes order 2 or 4, "
                f"not {given}."
            )
        orders = [given.order] if given else [2, 4] if self.is_simulated else [2]
        if len(self._splitting.layers) < 2:  # Every term commutes, so one step is exact.
            return FixedSteps(needs.widest, order=orders[0])
        if given and given.steps:
            return self._made(given.order, given.steps, needs.widest)
        if given and given.step:
            return self._of_length(given.order, given.step, needs)
        options = (self._longest_good(order, needs) for order in orders)
        return min(options, key=self._gates_for_equal_error)

    @property
    def are_worth_circuits(self) -> bool:
        """Whether a filter is to run whole powers of U, at a circuit for each pair of times.

        A few symbolic circuits serve all pairs if the step may vary with the time. But that blurs
        the filter unless the step is short, and a simulator cannot take one state on to the next.
        """
        if not isinstance(self.backend, CircuitBackend):
            return False
        given = self.backend.trotter
        is_coarse = self.backend.error_per_gate or (given and (given.step or given.steps))
        return bool(is_coarse) or self.is_wide

    @property
    def is_simulated(self) -> bool:
        """Whether there are circuits, and no device's noise: only a simulator runs those."""
        return isinstance(self.backend, CircuitBackend) and not self.backend.error_per_gate

    @property
    def is_wide(self) -> bool:
        return self.is_simulated and len(self.system.sites) >= _WIDE

    def doubts(self, steps: FixedSteps) -> tuple[str, ...]:
        """A warning if the user's step is too long for a second one to show its error."""
        if not isinstance(self.backend, CircuitBackend) or not steps.check:
            return ()
        if steps.length <= (safe := forecast.safe_step(self._splitting, steps.order)) * 1.001:
            return ()
        return (
            f"A Trotter step of {steps.length:.2g} is coarse for this H, so the Trotter bias may "
            f"be larger than the budget says. Take steps of at most {safe:.2g}.",
        )

    def energy_shift(self, steps: FixedSteps) -> float:
        """A forecast of how far the steps move a level."""
        if not isinstance(self.backend, CircuitBackend):
            return 0.0
        return float(forecast.energy_shift(self._splitting, steps.order, steps.length))

    def observable_shift(self, steps: FixedSteps, gap: float) -> float:
        """A forecast of how far they move a local string in a level with this gap."""
        if not isinstance(self.backend, CircuitBackend):
            return 0.0
        crowding = forecast.crowding(self.system.coupling, gap)
        return crowding * forecast.observable_shift(self._splitting, steps.order, steps.length)

    def loss(self, steps: FixedSteps) -> float:
        """The logarithm of the signal that each power of U loses."""
        if not isinstance(self.backend, CircuitBackend) or not self.backend.error_per_gate:
            return 0.0
        each = self._compiled_error_per_gate or self.backend.error_per_gate
        return each * steps.count * self._gates(steps.order)[1]

    def bias(self, steps: FixedSteps) -> float:
        """What mitigation may leave in a reading with n powers of U, over n²."""
        return CURVATURE[self.recipe.test] * self.loss(steps) ** 2

    def most(self, steps: FixedSteps) -> dict[str, float]:
        """The powers of U that one circuit may hold, by what limits them."""
        if not isinstance(self.backend, CircuitBackend):
            return {}
        fixed, each = self._gates(steps.order)
        return {
            BY_GATES: (self.backend.capacity.two_qubit_gates - fixed) / (each * steps.count or 1),
            BY_NOISE: -math.log(_LEAST_SIGNAL) / (self.loss(steps) or 1e-9),
        }

    def _longest_good(self, order: int, needs: Needs) -> FixedSteps:
        """The longest steps whose forecast error is near the least."""
        safe = forecast.safe_step(self._splitting, order)
        if not self.is_simulated and needs.bearable is None:
            return self._of_length(order, safe, needs)  # A survey needs time more than exact steps.
        if self.is_wide and needs.widest <= safe:
            single = self._made(order, 1, needs.widest)
            if self._error(single, needs) < (1 + _NEGLIGIBLE) * needs.noise:
                return single  # Two steps and their check would take three times as long.
        lengths = [*(safe * _STEPS_TRIED).tolist(), min(needs.widest / 2, safe)]
        options = [self._of_length(order, length, needs) for length in lengths]
        errors = [self._error(steps, needs) for steps in options]
        enough = (1 + _SLACK) * min(errors)
        good = [steps for steps, error in zip(options, errors, strict=True) if error <= enough]
        # Past `widest`, a level too faint to show could pass the filter. So only noise that would
        # otherwise be far worse is a reason to go there.
        return max(good, key=lambda steps: (steps.spacing <= needs.widest, steps.length))

    def _error(self, steps: FixedSteps, needs: Needs) -> float:
        """A forecast of the Trotter bias, plus the noise with the signal that a device loses."""
        bias = self.observable_shift(steps, needs.gap)
        bias = self.energy_shift(steps) if needs.is_energy else bias
        lost = self.loss(steps) * _TYPICAL_ANGLE / needs.gap / steps.spacing
        left = bias / CORRECTION_OVER_REST if steps.extrapolate else bias
        return left + needs.noise * math.exp(min(lost, 50))

    def _of_length(self, order: int, length: float, needs: Needs) -> FixedSteps:
        """Steps of at most this length, and an even number of them unless a survey needs one."""
        widest, bearable = needs.widest, needs.bearable
        if bearable and not self.is_simulated:  # Gates are dear, so the spacing follows the step.
            count = 2 * max(math.floor(widest / length / 2 + 1e-9), 1)
            return self._made(order, count, min(count * length, max(bearable, widest)))
        unit = 2 if bearable or length < widest else 1
        return self._made(order, unit * math.ceil(widest / length / unit - 1e-9), widest)

    def _made(self, order: int, count: int, spacing: float) -> FixedSteps:
        given = getattr(self.backend, "trotter", None)
        check = count % 2 == 0 and (given is None or given.check)
        # On a device, subtracting what the check shows is cheaper than shorter steps.
        extrapolate = given.extrapolate if given else not self.is_simulated
        return FixedSteps(spacing, count, order, check, check and extrapolate)

    def _gates_for_equal_error(self, steps: FixedSteps) -> float:
        """A check of a lower order takes more of the shots, and its own noise is larger."""
        ratio = 2**steps.order
        shots = (1 + 1 / ratio) * (1 + math.sqrt(1 + ratio) / (ratio - 1) / QUANTILE) ** 2
        return shots * forecast.stages(self._splitting, steps.order) / steps.length

    @functools.cached_property
    def _splitting(self) -> Splitting:
        return interference.splitting_of(self.system, self.recipe)

    @functools.cached_property
    def _compiled_error_per_gate(self) -> float:
        """What a two-qubit gate loses in the survey, with routing and waits; zero if unknown."""
        if self.survey is None:
            return 0.0
        errors = {
            interference.build(self.system, request.recipe).two_qubit_gates: -math.log(fidelity)
            for request, cost in zip(self.survey.requests, self.survey.costs, strict=True)
            if (fidelity := cost.min_fidelity) and not request.calibrates
        }
        if len(errors) < 2:
            return 0.0
        return max(float(np.polyfit(list(errors), list(errors.values()), 1)[0]), 0.0)

    def _gates(self, order: int) -> tuple[float, float]:
        """The two-qubit gates that every circuit has, and those that each step adds."""
        two, four = (
            interference.build(
                self.system, attrs.evolve(self.recipe, order=order, steps=(each, each))
            ).two_qubit_gates
            for each in (2, 4)
        )
        return 2 * two - four, (four - two) / 4
