"""New weights on old nodes: another frequency, energy, temperature or momentum at no cost."""

from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.interference import DIRECT
from lcu_cirq.estimator.measurements import Group, bare_word, groups_of, hosts, served
from lcu_cirq.estimator.promise_checks import summarise
from lcu_cirq.integrator.allocation import misses
from lcu_cirq.integrator.nodes import Integral, Nodes
from lcu_cirq.problems import polynomials
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Measurement, Round
from lcu_cirq.store.data import Data

# Old nodes serve a new kernel if they leave it at most ten times their own relative error, or a
# thousandth, with weights of at most five times the plain integral's: 25 times its shots.
_ERROR_GROWTH, _HARMLESS_ERROR, _NORM_GROWTH = 10, 1e-3, 5


def reweight(data: Data, problem: Problem) -> Data:
    """The same counts as data for `problem`. Raises a ValueError if they cannot answer it."""
    try:
        if problem.settings is not None:
            raise ValueError("Its filter is fitted to amplitudes, which were not measured.")
        if problem.system != data.summary.system:
            raise ValueError("Its Hamiltonian, state or number of qubits is different.")
        rounds = tuple(_either_way(planned, problem) for planned in data.rounds)
    except ValueError as error:
        raise ValueError(
            f"This run cannot resolve the new problem. {error} Run the new problem, with every "
            "value that you need in one array."
        ) from None
    return attrs.evolve(data, summary=summarise(problem), rounds=rounds)


def _either_way(old: Round, problem: Problem) -> Round:
    """From the Pauli strings if they were measured, or else with polynomials in the kernel."""
    try:
        return _reweighted(old, problem, joins=False)
    except ValueError:
        if all(polynomials.in_kernel(trace) is None for trace in problem.traces):
            raise
    return _reweighted(old, problem, joins=True)


def _reweighted(old: Round, problem: Problem, joins: bool) -> Round:
    read = [
        {word for m in old.measurements if m.integral == n for word in m.rows}
        for n in range(len(old.nodes))
    ]
    hosted = {
        below: above
        for below, above in hosts(problem).items()
        if joins
        or any({bare_word(host := problem.traces[above]), *host.words} <= words for words in read)
    }
    # Requests know measurements by number, so one that the new problem lacks stays, at no weight.
    new = [attrs.evolve(m, contributions=(), reads=(*m.rows.items(),)) for m in old.measurements]
    nodes, free = list(old.nodes), list(range(len(old.nodes)))
    for group in groups_of(problem, hosted, joins):
        fitting = [n for n in free if group.words.keys() <= read[n]]
        n, weighed = _first_that_resolves(old, fitting, group, problem)
        if any(request.recipe.test == DIRECT for request in old.requests):
            # What the light cone left out is no part of the weights.
            weighed = attrs.evolve(
                weighed, truncation=weighed.truncation + nodes[n].truncation.max()
            )
        nodes[n] = weighed
        free.remove(n)
        places = [place for place, m in enumerate(new) if m.integral == n]
        for place, own in zip(places, served(group, [new[p] for p in places]), strict=True):
            new[place] = own
    for index, own in enumerate(new):
        if own.contributions:
            _check_quadratures(old, index, own, nodes[own.integral], bool(problem.energy_error))
    return attrs.evolve(old, nodes=tuple(nodes), measurements=tuple(new))


def _first_that_resolves(
    old: Round, integrals: Sequence[int], group: Group, problem: Problem
) -> tuple[int, Nodes]:
    errors = []
    for n in integrals:
        try:
            return n, _weighed(old.nodes[n], group.integral(problem))
        except ValueError as error:
            errors.append(str(error))
    errors.append("It has operators, a denominator or further kernels that were not measured.")
    raise ValueError(errors[0])


def _weighed(old: Nodes, integral: Integral) -> Nodes:
    if old.retarded != integral.retarded:
        raise ValueError("Only one of the two is a susceptibility.")
    new = integral.on_words(old.layout.weigh(integral))
    if new.times.shape != old.times.shape or not np.allclose(new.times, old.times):
        raise ValueError("Its kernels need other times.")
    plain = integral.one_norm * (1 + integral.retarded)  # A commutator has two terms.
    before = ((old.truncation + old.discretisation) / np.maximum(old.one_norm, 1e-300)).max()
    error = new.truncation + new.discretisation
    allowed = max(_ERROR_GROWTH * before, _HARMLESS_ERROR) * plain
    if (error > allowed).any() or (new.one_norm > _NORM_GROWTH * plain).any():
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
