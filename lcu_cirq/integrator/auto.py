"""The default rule, which chooses nodes and shots itself."""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.allocation import proportional_shots
from lcu_cirq.integrator.lattice import DEPTH_POWER, Penalty, fit_axis
from lcu_cirq.integrator.lattice_points import LatticePoints
from lcu_cirq.integrator.nodes import MAX_POINTS, MAX_WEIGHTS, Integral, Nodes
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import MAX_SHOTS, Rule
from lcu_cirq.integrator.sampled import BLOCKS, Sobol
from lcu_cirq.integrator.spline import SplinePoints

DEFAULT_SHOTS = 1_000_000
DEFAULT_SHOT_CAP = 1_000_000_000

# The nodes' own error, as a share of the shot noise. It widens a 95% interval by 0.02 / 1.96 = 1%.
_BIAS_SHARE = 0.02
_SHOTS_A_NODE = 100  # A circuit costs a few hundred shots, and symmetry saves most nodes.
FEWEST_SHOTS = 4  # For a typical circuit, so that some are left to share out by weight.
_FOLDING = 16  # Symmetry saves up to 4 times a grid's nodes, and its light corners about as much.
# The same for a susceptibility, whose circuits each factor of e makes deeper by 1/η.
_RESPONSE_SHARE = 0.2
_LOOSEST_RESPONSE = 0.05  # A response is followed for at least 3/η.

# With a tolerance, the first round has 1 / tolerance² shots within these limits. It only has to
# show how far there is to go.
_FIRST_SHOTS = 20_000, 1_000_000
# The error falls as shots^−½. Aiming 15% beyond that covers a standard error that was read 7% low.
_OVERSHOOT = 1.15
# A round adds between these multiples of the shots so far. The lower one keeps rounds few, and so
# the chances to stop on a lucky error bar; the upper one limits the trust in a noisy first round.
_GROWTH = 0.25, 50
# The device's line is a difference of noise levels, whose own noise is up to this many times the
# value's. Beyond that it is a bias, which shots do not shrink.
_DEVICE_NOISE = 6
# Gauges grow only as the root of a round's shots. Past this many, a new round's gauges help more.
_DEVICE_ROUND = 16_000_000
_SMALLEST_ROUND = 0.02  # As a share of the shots so far. It would narrow the interval by 1%.
_SPENT_NOISE = 0.05  # A standard error of this share of the tolerance fills only a tenth of it.
_MAX_ROUNDS = 40


@attrs.frozen(kw_only=True, repr=False)
class Auto(Rule):
    """Merges kernels, fits a band-limited grid to each, and gives nodes shots by their weight.

    Where that grid would be large, it is sampled with scrambled Sobol points instead.

    Args:
        total_shots: All the shots of the run, checks and calibration included; one million by
            default. Together with `tolerance` it is the cap, a billion by default.
        tolerance: Run in rounds until the 95% interval is within ± this much of the value.
        max_points: The most nodes for each integral. Listed times are all run, however many.

    Raises:
        ValueError: If a setting is out of range, or, when planning, if `total_shots` cannot give
            each circuit a shot.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> result = lcu.estimate(problem, lcu.Auto(tolerance=0.001), lcu.ExactBackend(), seed=1)
        >>> result.half_width() <= 0.001
        True
    """

    total_shots: int | None = checks.field(checks.whole_number, 1, MAX_SHOTS, default=None)
    tolerance: float | None = checks.field(checks.positive, default=None)
    max_points: int = checks.field(checks.whole_number, 16, MAX_POINTS, default=2**15)

    def __repr__(self) -> str:
        given = attrs.asdict(self, filter=lambda field, value: value != field.default)
        return f"Auto({', '.join(f'{name}={value}' for name, value in given.items())})"

    @property
    def round_budget(self) -> int:
        return self.total_shots or (DEFAULT_SHOT_CAP if self.tolerance else DEFAULT_SHOTS)

    @property
    def effort(self) -> float:
        return self.round_budget

    @property
    def adapts(self) -> bool:
        return self.tolerance is not None

    def precision(self, integral: Integral) -> float:
        return self.round_budget**-0.5

    def nodes(self, integral: Integral, seed: int) -> Nodes:
        tolerance = _BIAS_SHARE * max(self.precision(integral), integral.precision_floor)
        affordable = self.round_budget // (FEWEST_SHOTS * integral.circuits_per_node)
        listed = integral.listed
        most = min(self.max_points, affordable, MAX_WEIGHTS * listed // integral.values)
        penalty = Penalty(
            len(integral.slots),
            node=_SHOTS_A_NODE * integral.circuits_per_node / self.round_budget,
            # On a noisy device the error, too, grows with the depth.
            depth=1.0 if integral.precision_floor else DEPTH_POWER,
        )
        if integral.retarded:
            spline = SplinePoints.within(integral, self._response_tolerance(integral))
            if spline.intervals < most:
                return spline.weigh(integral)
        fitted = [
            None if integral.retarded else fit_axis(slot, integral.spectrum, tolerance, penalty)
            for slot in integral.slots
        ]
        axes = [axis for axis in fitted if axis is not None]
        # Independent scrambles, for a tolerance is met sooner on an unbiased error bar.
        points = max(most // listed, 2 if listed == 1 else BLOCKS)
        if integral.precision_floor:
            # On a device, nodes beyond these would take longer to set up than the shots to run.
            points = min(points, max(int(1 / penalty.node) // listed, 4 * BLOCKS))
        sobol = Sobol(2 ** int(math.log2(points)), None, replicates=BLOCKS)
        if len(axes) < len(fitted):
            return sobol.nodes(integral, seed)

        size = listed * math.prod(len(axis.times) for axis in axes if axis.listed is None)
        if not integral.needs_replicates and (size <= _FOLDING * most or not integral.dimension):
            grid = LatticePoints.grid(axes, integral, tolerance)
            if len(grid.times) <= most or not integral.dimension:
                integral.check_size(len(grid.times))
                return grid.nodes(integral)
        integral.check_size(sobol.points * listed)
        cube, replicate = sobol.uniform(max(len(axes), 1), seed)
        return LatticePoints.sample(axes, cube, replicate, tolerance).nodes(integral)

    def _response_tolerance(self, integral: Integral) -> float:
        noise = _RESPONSE_SHARE * self.precision(integral) * integral.noise_gain
        return min(max(noise, integral.precision_floor), _LOOSEST_RESPONSE)

    def allocate(self, importance: np.ndarray, integral: Integral) -> np.ndarray:
        return proportional_shots(importance, self.round_budget)

    def top_up(self, done: Sequence[Self]) -> list[Self]:
        missing = self.round_budget - sum(rule.round_budget for rule in done)
        if self.tolerance:
            first = _FIRST_SHOTS[1]
            if self.tolerance > first**-0.5:
                first = max(int(self.tolerance**-2), _FIRST_SHOTS[0])
            missing = 0 if done else min(missing, first)
        return [self._round(missing)] if missing > 0 else []

    def with_room_for(self, circuits: int, most_shots: int) -> Self:
        return self._round(min(FEWEST_SHOTS * circuits, most_shots))

    def next_round(self, done: Sequence[Self], so_far: Estimate) -> Self | None:
        if self.tolerance is None or len(done) >= _MAX_ROUNDS:
            return None
        excess = so_far.half_width() / self.tolerance
        # More shots cannot mend a bias that they do not shrink, such as a fixed Trotter step's.
        if excess <= 1 or np.max(abs(so_far.stderr)) < _SPENT_NOISE * self.tolerance:
            return None
        device = np.max(abs(so_far.budget.device))
        if device > max(self.tolerance, _DEVICE_NOISE * np.max(abs(so_far.stderr))):
            return None
        spent = sum(rule.round_budget for rule in done)
        left = self.round_budget - spent
        shots = min(int(spent * np.clip(_OVERSHOOT * excess * excess - 1, *_GROWTH)), left)
        if self._lacks_points(so_far) and done[-1].round_budget >= 16 * self.max_points:
            # Only new points help now, and rounds count by their shots, so keep them equal.
            shots = min(shots, done[-1].round_budget)
        if device:
            shots = min(shots, _DEVICE_ROUND)
        # Listed times need their circuits again in every round, however few its shots are.
        fits = shots >= _SMALLEST_ROUND * spent and left >= 2 * so_far.cost.circuits / len(done)
        return self._round(shots) if fits else None

    @staticmethod
    def _lacks_points(result: Estimate) -> bool:
        return np.max(abs(result.budget.integration)) > np.max(abs(result.budget.shot_noise))

    def shortfall(self, result: Estimate) -> str | None:
        if self.tolerance is None or result.half_width() <= self.tolerance:
            return None
        cause = f"{result.cost.shots:,} shots, as more would not help. See the error budget"
        if result.cost.shots + 2 * result.cost.circuits > 0.9 * self.round_budget:
            cause = f"the cap of {self.round_budget:,} shots. Raise total_shots"
        elif self._lacks_points(result):
            cause = f"{result.cost.circuits:,} circuits. Raise max_points"
        return (
            f"The 95% interval is ±{result.half_width():.2g}, short of the tolerance "
            f"{self.tolerance:g}: the run stopped at {cause}."
        )

    def _round(self, shots: int) -> Self:
        return attrs.evolve(self, total_shots=shots, tolerance=None)
