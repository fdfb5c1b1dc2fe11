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
from lcu_cirq.levels.series import QUANTILE
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.designs import FixedSteps

BY_NOISE, BY_GATES = "the device's noise", "the backend's limit on gates"
_SLACK = 0.25  # A step is as long as keeps the forecast error within this share of the least.
_LEAST_SIGNAL = 0.25  # Below it, a reading takes over 16 times the shots.
_TYPICAL_ANGLE = 4  # The gap times the time of a typical shot, both sides of a filter together.
_WIDE = 15  # Sites from which simulating a circuit takes far longer than building it.
_NEGLIGIBLE = 0.1  # Of the noise. A forecast bias below it is not worth a check on a wide state.
_STEPS_TRIED = 2 ** -np.arange(0, 12, 0.125)  # As shares of the longest safe one.


@attrs.frozen(eq=False, slots=False)
class Powers:
    """What it takes to run powers of one evolution on a backend.

    Attributes:
        recipe: The costliest test that the problem needs, with an evolution on either side.
    """

    system: System
    backend: Backend
    recipe: Recipe

    def steps(
        self, widest: float, noise: float, gap: float, of_energy: bool, bearable: float | None
    ) -> FixedSteps:
        """The U with the fewest gates for its error.

        Args:
            widest: The longest spacing at which no level of H passes for another.
            noise: The half-width that the shots give the result, without a device's loss.
            gap: From the level to its neighbour.
            of_energy: Whether the result is an energy, or else a relative average.
            bearable: The longest spacing at which no level that has shown passes for another. If
                it is given, the steps are even in number, so that they can be checked.
        """
        if not isinstance(self.backend, CircuitBackend):
            return FixedSteps(widest)
        given, is_noisy = self.backend.trotter, bool(self.backend.error_per_gate)
        if given and given.order == 1:
            raise ValueError(
                "A fitted filter is made of one step and its inverse, so it takes order 2 or 4, "
                f"not {given}."
            )
        orders = [given.order] if given else [2] if is_noisy else [2, 4]
        if len(self._splitting.layers) < 2:
            return FixedSteps(widest, order=orders[0])
        # On a device, subtracting what the check shows is cheaper than shorter steps.
        extrapolate = given.extrapolate if given else is_noisy

        def made(order: int, count: int, spacing: float = widest) -> FixedSteps:
            check = count % 2 == 0 and (given is None or given.check)
            return FixedSteps(spacing, count, order, check, check and extrapolate)

        def of_length(order: int, length: float) -> FixedSteps:
            unit = 2 if bearable or length < widest else 1
            if is_noisy and bearable:  # Gates are dear, so the spacing gives way to the step.
                count = 2 * max(math.floor(widest / length / 2 + 1e-9), 1)
                return made(order, count, min(count * length, max(bearable, widest)))
            return made(order, unit * math.ceil(widest / length / unit - 1e-9))

        if given and (given.steps or given.step):
            order = given.order
            return made(order, given.steps) if given.steps else of_length(order, given.step or 1)

        def error(steps: FixedSteps) -> float:
            bias = self.energy_shift(steps) if of_energy else self.observable_shift(steps, gap)
            lost = self.loss(steps) * _TYPICAL_ANGLE / gap / steps.spacing
            left = CORRECTION_OVER_REST if steps.extrapolate else 1
            return bias / left + noise * math.exp(min(lost, 50))

        def is_negligible(steps: FixedSteps) -> bool:
            return error(steps) - noise < _NEGLIGIBLE * noise

        def longest_good(order: int) -> FixedSteps:
            safe = forecast.safe_step(self._splitting, order)
            if is_noisy and not bearable:  # A survey needs a long time more than exact steps.
                return of_length(order, safe)
            if self.is_wide and widest <= safe and is_negligible(made(order, 1)):
                return made(order, 1)  # Two steps and their check would take thrice the time.
            lengths = [*(safe * _STEPS_TRIED).tolist(), min(widest / 2, safe)]
            options = [of_length(order, length) for length in lengths]
            enough = (1 + _SLACK) * min(map(error, options))
            good = [steps for steps in options if error(steps) <= enough]
            # Past `widest`, a level too faint to show could pass the filter. So only noise that
            # would otherwise be far worse is a reason to go there.
            return max(good, key=lambda steps: (steps.spacing <= widest, steps.length))

        return min(map(longest_good, orders), key=self._gates_for_equal_error)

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
        crowding = forecast.crowding(self.system.spread, len(self.system.sites), gap)
        return crowding * forecast.observable_shift(self._splitting, steps.order, steps.length)

    def loss(self, steps: FixedSteps) -> float:
        """The logarithm of the signal that each power of U loses."""
        if not isinstance(self.backend, CircuitBackend) or not self.backend.error_per_gate:
            return 0.0
        return self.backend.error_per_gate * steps.count * self._gates(steps.order)[1]

    def most(self, steps: FixedSteps) -> dict[str, float]:
        """The powers of U that one circuit may hold, by what limits them."""
        if not isinstance(self.backend, CircuitBackend):
            return {}
        fixed, each = self._gates(steps.order)
        return {
            BY_GATES: (self.backend.capacity.two_qubit_gates - fixed) / (each * steps.count or 1),
            BY_NOISE: -math.log(_LEAST_SIGNAL) / (self.loss(steps) or 1e-9),
        }

    def _gates_for_equal_error(self, steps: FixedSteps) -> float:
        """A check of a lower order takes more of the shots, and its own noise is larger."""
        ratio = 2**steps.order
        shots = (1 + 1 / ratio) * (1 + math.sqrt(1 + ratio) / (ratio - 1) / QUANTILE) ** 2
        return shots * forecast.stages(self._splitting, steps.order) / steps.length

    @functools.cached_property
    def _splitting(self) -> Splitting:
        return interference.splitting_of(self.system, self.recipe)

    def _gates(self, order: int) -> tuple[float, float]:
        """The two-qubit gates that every circuit has, and those that each step adds."""
        two, four = (
            interference.build(
                self.system, attrs.evolve(self.recipe, order=order, steps=(each, each))
            ).two_qubit_gates
            for each in (2, 4)
        )
        return 2 * two - four, (four - two) / 4
