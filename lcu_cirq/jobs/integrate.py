"""From a run's counts to its estimate."""

import warnings
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.integrator.allocation import reading_weights
from lcu_cirq.integrator.estimate import AccuracyWarning, Estimate
from lcu_cirq.integrator.sums import Sums, Tally
from lcu_cirq.jobs.data import Data
from lcu_cirq.jobs.reweight import reweight
from lcu_cirq.jobs.round import Round
from lcu_cirq.problems.problem import Problem


def integrate(data: Data, problem: Problem | None = None) -> Estimate:
    """The estimate from what `collect` or `load` gave.

    Args:
        problem: The same problem at other values, such as other frequencies, to answer from the
            same counts. It is refused if the run's nodes cannot resolve it.
    """
    result = combine(data if problem is None else reweight(data, problem))
    doubts = []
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
    return attrs.evolve(result, notes=(*doubts, *result.notes))


def combine(data: Data) -> Estimate:
    """The estimate from the finished rounds, without a warning."""
    outline, rounds = data.outline, data.finished_rounds
    if not rounds:
        raise ValueError(
            f"No round is finished: {len(data.counts)} of "
            f"{sum(len(planned.keys) for planned in data.rounds)} batches have arrived. "
            "Run the job again to finish it."
        )
    shifts = (-outline.energy_error, outline.energy_error) if outline.energy_error else ()
    result = _sums(data, rounds).estimate(
        not outline.is_real, energy=[_sums(data, rounds, shift) for shift in shifts]
    )
    notes = (text for r in rounds for text in (*r.warnings, *r.schedule.remarks))
    return attrs.evolve(
        result,
        value=result.value + outline.offset,
        cost=data.cost,
        notes=tuple(dict.fromkeys(notes)),
        name=outline.name,
        axes=outline.axes,
    )


def _sums(data: Data, rounds: Sequence[Round], energy_shift: float = 0.0) -> Sums:
    sums = Sums(data.outline.shape, data.outline.is_ratio)
    effort = sum(planned.rule.effort for planned in rounds)
    for planned in rounds:
        share = planned.rule.effort / effort
        for term in planned.terms:
            for channel in term.channels:
                nodes, size = planned.nodes[term.part], share * abs(channel.coefficient)
                sums.add_bounds(channel.part, size * nodes.truncation, size * nodes.discretisation)
        for tally in _tallies(data, planned, share, energy_shift):
            sums.add(tally)
    return sums


def _tallies(data: Data, planned: Round, share: float, energy_shift: float) -> Iterator[Tally]:
    replicates = [0 if n.replicate is None else int(n.replicate.max()) + 1 for n in planned.nodes]
    for request, key in zip(planned.requests, planned.keys, strict=True):
        if request.term is None or not (term := planned.terms[request.term]).channels:
            continue
        nodes = planned.nodes[term.part]
        # Moving every kernel along the energy axis only turns the phase of each reading.
        phases = request.phases - energy_shift * request.times.sum(axis=1)
        weights = share * reading_weights(*nodes.pair(request.nodes), phases)
        scaled = (channel.coefficient[..., None] * weights for channel in term.channels)
        yield Tally(
            frequencies=data.counts[key] / (request.repetitions or 1),
            shots=request.repetitions,
            scores=request.scores[: len(term.channels)],
            parts=[channel.part for channel in term.channels],
            weights=[w.real if c.real else w for w, c in zip(scaled, term.channels, strict=True)],
            value_factors=request.value_factors,
            bias_factors=request.bias_factors,
            replicate=None if nodes.replicate is None else nodes.replicate[request.nodes],
            replicates=replicates[term.part],
        )
