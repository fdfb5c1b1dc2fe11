"""From a run's counts to its estimate."""

import warnings

import attrs
import numpy as np

from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.estimator.bond_error import bond_doubts, with_bond_error
from lcu_cirq.integrator.result import LOST_DENOMINATOR, Estimate
from lcu_cirq.problems.problem import Problem
from lcu_cirq.run.methods import method_for
from lcu_cirq.run.stored_state import with_state_of
from lcu_cirq.store.data import Data


def integrate(data: Data, problem: Problem | None = None) -> Estimate:
    """Turns a run's counts into an estimate. It spends no shots.

    Args:
        data: From `collect` or `load`.
        problem: The same problem at other values, such as other frequencies, to answer from the
            same counts. It is refused if the run's nodes cannot resolve it.

    Returns:
        The estimate from the rounds that are finished.

    Raises:
        ValueError: If no round is finished, or the counts cannot answer `problem`.

    Warns:
        AccuracyWarning: If the counts contradict a promise, a fitted filter has not singled out
            the lowest level, or the result falls short of its tolerance.

    Examples:
        The counts of a curve answer for an energy that was not on it.

        >>> import lcu_cirq as lcu
        >>> curve = lcu.density_of_states("Z0", energy=[-1, 0, 1], tau=1)
        >>> data = lcu.collect(lcu.plan(curve, lcu.Trapezoid(64, None), lcu.ExactBackend()))
        >>> lcu.integrate(data).value.round(3)
        array([0.287, 0.208, 0.287])
        >>> round(lcu.integrate(data, lcu.density_of_states("Z0", energy=0.5, tau=1)).value, 3)
        0.249
    """
    if not isinstance(data, Data):
        raise ValueError(
            f"data must come from lcu.collect(plan) or lcu.load(path), not a {type(data).__name__}."
        )
    if not isinstance(problem, Problem | None):
        raise ValueError(f"problem must be a problem to reweight to, not {problem!r:.80}.")
    method = method_for(data.summary.settings)
    data = data if problem is None else method.reweight(data, with_state_of(problem, data.summary))
    result, promises = combine(data), data.summary.promises
    # A plan has warned of its own problem's promises already.
    doubts = [*promises.doubts * (problem is not None), *method.doubts(data, result)]
    doubts += bond_doubts(data)
    if (lost := np.asarray(result.denominator_noise) > LOST_DENOMINATOR).any():
        where = f" for {lost.sum()} of {lost.size} values" if lost.ndim else ""
        doubts.append(
            f"The denominator cannot be told from zero{where}, so the ratio means nothing there. "
            "Check the energy and the state's overlap, widen the filter, or take more shots."
        )
    if problem is None and (shortfall := data.rule.shortfall(result)):
        doubts.append(shortfall)
    for text in doubts:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return attrs.evolve(result, notes=tuple(dict.fromkeys((*doubts, *result.notes))))


def combine(data: Data) -> Estimate:
    """The estimate from the finished rounds, without a warning."""
    summary, rounds = data.summary, data.finished_rounds
    if not rounds:
        raise ValueError(
            f"No round is finished: {len(data.counts)} of "
            f"{sum(len(planned.keys) for planned in data.rounds)} batches have arrived. "
            "Run the job again to finish it."
        )
    doubts, stated = summary.promises.doubts, summary.promises.stated
    result = with_bond_error(data, method_for(summary.settings).estimate)
    notes = (text for r in rounds for text in (*r.warnings, *r.remarks))
    return attrs.evolve(
        result,
        cost=data.cost,
        notes=(*doubts, *result.notes, *dict.fromkeys(notes)),
        rests_on=(*stated, *result.rests_on),
        name=summary.name,
        axes=summary.axes,
    )
