"""New weights on old nodes: another frequency, energy, temperature or momentum at no cost."""

import attrs
import numpy as np

from lcu_cirq.backends.round import Measurement, Round
from lcu_cirq.integrator.allocation import misses
from lcu_cirq.integrator.nodes import Integral, Nodes
from lcu_cirq.problems.problem import Problem
from lcu_cirq.run.promises import summarise
from lcu_cirq.run.stages import measurements_of
from lcu_cirq.store.data import Data


def reweight(data: Data, problem: Problem) -> Data:
    """The same counts as data for `problem`. Raises a ValueError if they cannot answer it."""
    try:
        if problem.system != data.summary.system:
            raise ValueError("Its Hamiltonian, state or number of qubits is different.")
        rounds = tuple(_reweighted(planned, problem) for planned in data.rounds)
    except ValueError as error:
        raise ValueError(
            f"This run cannot resolve the new problem. {error} Run the new problem, with every "
            "value that you need in one array."
        ) from None
    return attrs.evolve(data, summary=summarise(problem), rounds=rounds)


def _reweighted(old: Round, problem: Problem) -> Round:
    shared = len(old.measurements[0].contributions) == 2 and problem.is_normalised
    wanted = {(m.integral, m.word): m for m in measurements_of(problem, shared)}
    if not wanted.keys() <= {(m.integral, m.word) for m in old.measurements}:
        raise ValueError("It has operators, or a denominator, that were not measured.")
    nodes = list(old.nodes)
    for n in {integral for integral, _ in wanted}:
        nodes[n] = _weighed(old.nodes[n], Integral(problem.traces[n].slots, problem.spectrum))

    # Requests know measurements by number, so one that the new problem lacks stays, at no weight.
    new = [
        wanted.get((m.integral, m.word), attrs.evolve(m, contributions=()))
        for m in old.measurements
    ]
    for index, own in enumerate(new):
        if own.contributions:
            _check_quadratures(old, index, own, nodes[own.integral], bool(problem.energy_error))
    return attrs.evolve(old, nodes=tuple(nodes), measurements=tuple(new))


def _weighed(old: Nodes, integral: Integral) -> Nodes:
    new = old.layout.weigh(integral)
    if new.times.shape != old.times.shape or not np.allclose(new.times, old.times):
        raise ValueError("Its kernels need other times.")
    plain = integral.one_norm
    before = ((old.truncation + old.discretisation) / np.maximum(old.one_norm, 1e-300)).max()
    error = new.truncation + new.discretisation
    if (error > max(10 * before, 1e-3) * plain).any() or (new.one_norm > 5 * plain).any():
        raise ValueError(
            f"The nodes, which reach a time of {abs(old.times).max():.3g}, are too few, too short "
            "or too far apart for it."
        )
    return new


def _check_quadratures(old: Round, index: int, own: Measurement, nodes: Nodes, both: bool) -> None:
    # Σ e^{2iφ} vanishes for a node that was read at right angles, and else holds its one phase.
    lone = np.zeros(len(nodes.times), dtype=complex)
    for request in old.requests:
        if request.measurement == index:
            np.add.at(lone, request.nodes, request.value_factors * np.exp(2j * request.phases))
    lone[abs(lone) < 1e-9] = 0
    if (both and lone.any()) or misses(own.demands(nodes), lone):
        raise ValueError("It needs both parts of the complex integrand, and one was measured.")
