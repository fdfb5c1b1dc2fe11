"""More circuits, or more shots for each: the split of a budget with the least error."""

import math
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import MAX_POINTS
from lcu_cirq.integrator.rule import MAX_SHOTS


@attrs.frozen
class ErrorModel:
    """mean squared error = shot / (K M) + integration / K^order, at K points with M shots each.

    Attributes:
        shot: The variance of one shot at one point.
        integration: The squared error of the integral at one point, with infinitely many shots.
        order: 1 for Monte Carlo, up to about 2 for quasi-Monte Carlo, and 4/d for the trapezoid
            rule's squared bias.
        circuits_per_point: The circuits that each point takes, all terms and parts counted.

    Raises:
        ValueError: If a constant is negative, or `order` or `circuits_per_point` is not positive.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451, whose C_ht and C_ni the two constants are.

    Examples:
        >>> import lcu_cirq as lcu
        >>> model = lcu.ErrorModel(shot=0.9, integration=0.07)
        >>> print(model.error(points=100, shots=10).round(6))
        0.04
    """

    shot: float = checks.field(checks.not_negative)
    integration: float = checks.field(checks.not_negative)
    order: float = checks.field(checks.positive, default=1.0)
    circuits_per_point: float = checks.field(checks.positive, default=1.0)

    def error(self, points: Any, shots: Any) -> Any:
        """The error of a run of this size.

        Args:
            points: K, the number of points, or an array of such numbers.
            shots: M, the shots at each point, or an array of such numbers.

        Returns:
            The root-mean-square error, with the shape that the arguments broadcast to.
        """
        points = np.asarray(points, dtype=float)
        return np.sqrt(self.shot / (points * shots) + self.integration * points**-self.order)


@attrs.frozen
class Prices:
    """What a circuit and a shot cost, and what may be spent, all in one unit."""

    circuit_cost: float = checks.field(checks.not_negative)
    shot_cost: float = checks.field(checks.positive)
    budget: float = checks.field(checks.positive)

    def cost(self, circuits: Any, shots: Any) -> Any:
        return circuits * (self.circuit_cost + shots * self.shot_cost)

    def check_affordable(self, circuits: float) -> None:
        if (least := self.cost(circuits, 1)) > self.budget:
            raise ValueError(
                f"budget={self.budget:g} is below the {least:g} that the smallest run, of "
                f"{circuits:g} circuits with one shot each, would cost. Raise it."
            )


def best_split(model: ErrorModel, prices: Prices, sizes: np.ndarray) -> tuple[int, int]:
    """The K among `sizes`, and the M, with the least error that the budget pays for."""
    prices.check_affordable(sizes.min() * model.circuits_per_point)
    for_each = prices.budget / (sizes * model.circuits_per_point) * (1 + 1e-12)
    shots = np.minimum(np.floor((for_each - prices.circuit_cost) / prices.shot_cost), MAX_SHOTS)
    sizes, shots = sizes[shots >= 1], shots[shots >= 1]
    best = np.argmin(model.error(sizes, shots))
    return int(sizes[best]), int(shots[best])


def candidate_sizes(unit: int = 1, powers_of_two: bool = False) -> np.ndarray:
    """Multiples of `unit` that a rule accepts as points: a factor of two, or 0.1%, apart."""
    most = MAX_POINTS // unit
    if powers_of_two:
        sizes = unit * 2 ** np.arange(int(math.log2(most)) + 1)
    else:
        sizes = unit * np.unique(np.geomspace(1, most, 2**14).round().astype(int))
    return sizes[sizes >= 2]
