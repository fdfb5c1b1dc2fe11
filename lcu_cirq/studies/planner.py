"""The planner: from prices and a budget to the number of points and of shots."""

import math
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.integrator.display import Tabular
from lcu_cirq.integrator.result import LOST_DENOMINATOR, Estimate
from lcu_cirq.integrator.sampled import QuasiRandomRule, SampledRule, Sobol
from lcu_cirq.integrator.tradeoff import ErrorModel, Prices, best_split, candidate_sizes
from lcu_cirq.problems.problem import Problem
from lcu_cirq.run.estimate import estimate

# Quasi-Monte Carlo starts at Monte Carlo's order 1 and nears 2, too slowly for a pilot to tell
# where between them it is. The optimum is flat enough for the middle to serve.
_QMC_ORDER = 1.5


@attrs.frozen(repr=False)
class Recommendation(Tabular):
    """The K and M with the least error for a budget.

    Attributes:
        expected_error: The model's root-mean-square error there. After a pilot it forecasts the
            run's `stderr`, which for one sequence errs on the large side.
        cost: What the run costs, in the budget's unit.
        model: Pass it to `recommend` for other prices, without another pilot.
        rule: The pilot's rule at this size, if there was a pilot.
    """

    points: int
    shots: int
    expected_error: float
    cost: float
    model: ErrorModel
    rule: SampledRule | None = None

    def rows(self) -> list[tuple[str, str]]:
        return [
            ("points", f"{self.points:,}"),
            ("shots", f"{self.shots:,} for each circuit"),
            ("expected error", f"{self.expected_error:.2g}"),
            ("cost", f"{self.cost:.4g}"),
        ]


def recommend(
    source: ErrorModel | Problem,
    pilot: SampledRule | None = None,
    *,
    circuit_cost: float,
    shot_cost: float,
    budget: float,
    backend: Backend | cirq.Sampler | None = None,
    seed: int | None = None,
) -> Recommendation:
    """Splits a budget between points and shots. A circuit costs circuit_cost + M · shot_cost.

    Args:
        source: An `ErrorModel` with known constants, or a problem to measure them on.
        pilot: For a problem, a small rule of the kind that is to be run, such as
            `Sobol(1024, 1000)`. It runs on `backend`, and the budget does not include it.
        circuit_cost: What it costs to set one circuit up, whatever its shots.
        shot_cost: What one shot costs.
        budget: In the unit of the two costs, such as seconds.
        backend: What runs the pilot, as for `estimate`.
        seed: Reproduces the pilot.

    Returns:
        The best `.points` and `.shots`, their `.expected_error`, and after a pilot the `.rule`.

    Raises:
        ValueError: If the budget pays for no run, or the pilot cannot measure the constants.

    Examples:
        >>> import lcu_cirq as lcu
        >>> model = lcu.ErrorModel(shot=1, integration=0.01)
        >>> best = lcu.recommend(model, circuit_cost=100, shot_cost=1, budget=200_000)
        >>> best.points, best.shots
        (1000, 100)
    """
    prices = Prices(circuit_cost, shot_cost, budget)
    sizes = candidate_sizes()
    if isinstance(source, ErrorModel) and pilot is None:
        model = source
    elif isinstance(source, Problem):
        pilot = _checked(pilot)
        if isinstance(pilot, QuasiRandomRule):
            sizes = candidate_sizes(pilot.parts, powers_of_two=isinstance(pilot, Sobol))
        prices.check_affordable(sizes.min())
        if all(kernel.atoms is not None for kernel in source.kernels):
            raise ValueError("This problem has no integral, so spend the whole budget on shots.")
        model = _fitted(pilot, estimate(source, pilot, backend, seed=seed))
    else:
        raise ValueError(
            "Give either a problem and a pilot rule, or an ErrorModel alone, not "
            f"{source!r:.80} with pilot={pilot!r:.80}."
        )
    points, shots = best_split(model, prices, sizes)
    return Recommendation(
        points,
        shots,
        expected_error=float(model.error(points, shots)),
        cost=prices.cost(points * model.circuits_per_point, shots),
        model=model,
        rule=None if pilot is None else attrs.evolve(pilot, points=points, shots=shots),
    )


def _checked(pilot: Any) -> SampledRule:
    if not isinstance(pilot, SampledRule) or pilot.shots is None or pilot.shots < 10:
        raise ValueError(
            "pilot must be a MonteCarlo, Halton or Sobol rule with at least 10 shots, to tell shot "
            f"noise from integration error, such as lcu.Sobol(1024, 1000), not {pilot!r:.80}."
        )
    if isinstance(pilot, QuasiRandomRule) and pilot.replicates == 1:
        raise ValueError(
            "replicates=1 reports Monte Carlo's error, not the sequence's. Leave replicates out, "
            "or give the pilot more replicates."
        )
    return pilot


def _fitted(pilot: SampledRule, result: Estimate) -> ErrorModel:
    """The model through the pilot's error budget, for an array its mean over the entries."""
    if np.max(result.denominator_noise) > LOST_DENOMINATOR:
        raise ValueError(
            f"The pilot {pilot!r} cannot tell the denominator from zero, so its errors predict "
            "nothing. Give it more points."
        )
    shot, integration = (
        float(np.mean(np.abs(error) ** 2))
        for error in (result.budget.shot_noise, result.budget.integration)
    )
    # The integration error is what is left of a noisy scatter, and can hide below that noise.
    integration = max(integration, shot * math.sqrt(2 / result.degrees_of_freedom))
    order = _QMC_ORDER if isinstance(pilot, QuasiRandomRule) else 1.0
    return ErrorModel(
        shot * pilot.effort,
        integration * pilot.points**order,
        order,
        circuits_per_point=result.cost.circuits / pilot.points,
    )
