"""What a linear system's condition number costs, for its plan."""

import math

import numpy as np

from lcu_cirq.integrator.auto import Auto
from lcu_cirq.problems import linear
from lcu_cirq.problems.kernels import Inverse
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Round


def conditioning(problem: Problem, planned: Round) -> list[tuple[str, str]]:
    """The plan's row on it, from the promised gap, a bound on ‖A‖ and the chosen nodes."""
    inverses = [kernel for kernel in problem.numerator.kernels if isinstance(kernel, Inverse)]
    if problem.name != linear.NAME or not inverses or not (gap := inverses[0].gap):
        return []
    norm, nodes = linear.norm_bound(problem.system), planned.nodes[0]
    # The weights' one-norm multiplies the shot noise, and is 1/‖A‖ an inverse if κ is one.
    shots = (nodes.one_norm.max() * norm ** len(inverses)) ** 2
    text = (
        f"at most {max(norm / gap, 1):.3g}. It costs evolutions up to t = "
        f"{abs(nodes.times).max():.3g}, and {shots:,.0f} times the shots of a perfectly "
        f"conditioned A of the same norm. Half the gap would take {4 ** len(inverses)} times as "
        "many for the same error, at over twice the depth."
    )
    return [("condition number", text + _typical_error(problem, planned))]


def _typical_error(problem: Problem, planned: Round) -> str:
    """For components that share shots, whose largest error the state decides.

    A shot's variance, averaged over the components, is from 1 to 3 times ‖b‖² in any state.
    """
    count = len(np.unique(dict(problem.axes).get("component", [])))
    if count < 2 or not isinstance(planned.rule, Auto):
        return ""
    b = abs(problem.numerator.scale) / (2 * math.sqrt(count))
    shots = planned.rule.round_budget / (1 if problem.is_real else 2)
    error = b * planned.nodes[0].one_norm.max() * math.sqrt(2 / shots)
    return f" Without noise, these shots leave a typical component an error of about {error:.2g}."
