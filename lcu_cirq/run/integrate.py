"""From a run's counts to its estimate."""

import itertools
import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.backends.request import Request
from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.integrator.estimate import Estimate, by_parts
from lcu_cirq.integrator.sums import Sums, Tally
from lcu_cirq.mitigation.calibration import Calibration
from lcu_cirq.problems.problem import Problem
from lcu_cirq.run.data import Data
from lcu_cirq.run.promises import against_counts
from lcu_cirq.run.reweight import reweight
from lcu_cirq.run.round import Round

_NO_GAIN = np.ones(1)


def integrate(data: Data, problem: Problem | None = None) -> Estimate:
    """The estimate from what `collect` or `load` gave.

    Args:
        problem: The same problem at other values, such as other frequencies, to answer from the
            same counts. It is refused if the run's nodes cannot resolve it.
    """
    if not isinstance(data, Data):
        raise ValueError(
            f"data must come from lcu.collect(plan) or lcu.load(path), not a {type(data).__name__}."
        )
    if not isinstance(problem, Problem | None):
        raise ValueError(f"problem must be a problem to reweight to, not {problem!r:.80}.")
    data = data if problem is None else reweight(data, problem)
    result, promises = combine(data), data.outline.promises
    # A plan has warned of its own problem's promises already.
    doubts = [*promises.doubts * (problem is not None), *against_counts(data, combine)]
    if (lost := np.asarray(result.denominator_noise) > 1 / 3).any():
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
    outline, rounds = data.outline, data.finished_rounds
    if not rounds:
        raise ValueError(
            f"No round is finished: {len(data.counts)} of "
            f"{sum(len(planned.keys) for planned in data.rounds)} batches have arrived. "
            "Run the job again to finish it."
        )
    calibrations = [
        Calibration.of(planned.requests, [data.counts[key] for key in planned.keys])
        for planned in rounds
    ]
    perturbed = (
        [*calibrations[:index], other, *calibrations[index + 1 :]]
        for index, calibration in enumerate(calibrations)
        for other in (calibration.perturbed() if calibration else ())
    )
    shifts = (-outline.energy_error, outline.energy_error) if outline.energy_error else ()
    result = _sums(data, calibrations).estimate(
        not outline.is_real,
        calibration=[_sums(data, others, noise=False) for others in perturbed],
        energy=[_sums(data, calibrations, shift, noise=False) for shift in shifts],
    )
    raw = None
    if any(calibrations):
        plain = _sums(data, [None] * len(rounds), noise=False).value + outline.offset
        raw = by_parts(plain.real, plain.imag, not outline.is_real)
    notes = (text for r in rounds for text in (*r.warnings, *r.schedule.remarks))
    return attrs.evolve(
        result,
        value=result.value + outline.offset,
        raw=raw,
        cost=data.cost,
        notes=(*outline.promises.doubts, *dict.fromkeys(notes)),
        rests_on=outline.promises.stated,
        name=outline.name,
        axes=outline.axes,
    )


def _sums(
    data: Data,
    calibrations: Sequence[Calibration | None],
    energy_shift: float = 0.0,
    noise: bool = True,
) -> Sums:
    sums, rounds = Sums(data.outline.shape, data.outline.is_ratio, noise), data.finished_rounds
    effort = sum(planned.rule.effort for planned in rounds)
    for planned, calibration in zip(rounds, calibrations, strict=True):
        share = planned.rule.effort / effort
        for term in planned.terms:
            for channel in term.channels:
                nodes, size = planned.nodes[term.part], share * abs(channel.coefficient)
                sums.add_bounds(channel.part, size * nodes.truncation, size * nodes.discretisation)
        for request, key in zip(planned.requests, planned.keys, strict=True):
            if request.term is None or not planned.terms[request.term].channels:
                continue
            gains = calibration.gains(request) if calibration else _NO_GAIN
            known = _NO_GAIN if gains is None else gains
            tally = _tally(planned, request, data.counts[key], share, known, energy_shift)
            if gains is None:
                sums.add_unmeasured(tally)
            else:
                scores = calibration.scores(request) if calibration else request.scores
                sums.add(attrs.evolve(tally, scores=scores[: len(tally.parts)]))
    return sums


def _tally(
    planned: Round,
    request: Request,
    counts: np.ndarray,
    share: float,
    gains: np.ndarray,
    energy_shift: float,
) -> Tally:
    term = planned.terms[request.term or 0]
    nodes = planned.nodes[term.part]
    weights = []
    for channel, gain in zip(term.channels, itertools.cycle(gains)):
        # A gain turns and shrinks each reading, and moving the kernels in energy only turns it.
        phases = request.phases + np.angle(gain) - energy_shift * request.times.sum(axis=1)
        own, columns = nodes.weigh_readings(request.nodes, phases)
        weights.append(channel.weigh(share / abs(gain) * own))
    return Tally(
        frequencies=counts / (request.repetitions or 1),
        shots=request.repetitions,
        scores=request.scores,
        parts=[channel.part for channel in term.channels],
        weights=weights,
        value_factors=request.value_factors,
        bias_factors=request.bias_factors,
        replicate=None if nodes.replicate is None else nodes.replicate[request.nodes],
        replicates=nodes.replicates,
        copies=request.copies,
        columns=columns,
    )
