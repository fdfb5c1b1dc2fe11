"""Checks a problem's promises: against its inputs before a run, and against the counts after."""

import functools
import itertools
import math
from collections.abc import Callable

import attrs
import numpy as np

from lcu_cirq.estimator import given_state
from lcu_cirq.exact.classical_check import ClassicalCheck
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.problems.kernels import GaussianFilter
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.promises import InSector, OneLevel, against_terms
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data, Promises, Summary

_SHIFT = 0.35  # τδ. A larger one is more sensitive, but reaches further past what the nodes fit.
_MISS = 0.2  # τ × the filtered state's distance from `energy` that passes: 8% of the denominator.
_SIGMAS = 4


@functools.lru_cache(maxsize=2)  # Problems are frozen, and equal only to themselves.
def examine(problem: Problem) -> Promises:
    """The problem's promises, with the first thing found against each."""
    system, promises = problem.system, problem.promises
    check, doubts, window = ClassicalCheck(system), list[str](), None
    for promise in promises:
        found = itertools.chain(against_terms(system, promise), check(promise))
        doubts += itertools.islice(found, 1)
        is_open = promise not in check.settled
        if is_open and isinstance(promise, OneLevel) and _divides_by_filter(problem, promise):
            window = promise.energy, promise.energy_error, promise.tau or 0.0
    stated = list(filter(None, map(str, promises)))
    if any(trace.retarded for trace in problem.traces):
        stated.append(given_state.described(system, check))
    sector = next((promise for promise in promises if isinstance(promise, InSector)), None)
    return Promises(tuple(stated), tuple(doubts), window, sector)


def summarise(problem: Problem) -> Summary:
    """The problem as a store keeps it, with its promises examined."""
    return Summary.of(problem, examine(problem))


def _divides_by_filter(problem: Problem, level: OneLevel) -> bool:
    """Whether the denominator is Tr[g²ρ] for this filter g."""
    below = problem.denominator
    if problem.denominators != {1}:
        return False
    if below is None or below.shape or below.scale != 1 or any(map(any, below.words)):
        return False
    own = [k for k in below.kernels if isinstance(k, GaussianFilter)]
    return (
        len(below.kernels) == 2 == sum(k.energy == level.energy and k.tau == level.tau for k in own)
    )


def against_counts(data: Data, combine: Callable[[Data], Estimate]) -> list[str]:
    """A warning if the denominator's own counts show that the filter left more than one level.

    With D(E) = Tr[e^{−2τ²(H − E)²} ρ], the mean of D(E ± δ) is D(E) e^{−2τ²δ²} ⟨cosh 4τ²δ(H − E)⟩
    in the filtered state. That mean only multiplies the weight of each time t by cos δt.
    """
    window, rounds = data.summary.promises.window, data.finished_rounds
    # Noise and unchecked Trotter steps broaden a level too, and a remark says that they are there.
    if window is None or any(planned.remarks for planned in rounds):
        return []
    energy, error, tau = window
    allowed = math.exp(-2 * _SHIFT**2) * math.cosh(4 * _SHIFT * min(_MISS + tau * error, 10))
    summary = attrs.evolve(
        data.summary, shape=(), quotients=((0, None),), is_real=True, offset=0.0, energy_error=0.0
    )
    summary = attrs.evolve(summary, products=())
    probes = tuple(_probe(planned, data, allowed) for planned in rounds)
    excess = combine(attrs.evolve(data, summary=summary, rounds=probes))
    if not excess.value > _SIGMAS * excess.stderr + excess.bias:
        return []
    return [
        f"The counts contradict energy={energy:.6g} or tau={tau:.3g}: the filtered state lies more "
        f"than {_MISS / tau + error:.2g} from that energy. Either the energy is off, or tau is too "
        "short to single out one level. The interval is that of the filtered value."
    ]


def _probe(planned: Round, data: Data, allowed: float) -> Round:
    """The round with weights that give the mean of D(E ± δ), less `allowed` × D(E)."""
    assert data.summary.promises.window is not None
    energy, _, tau = data.summary.promises.window
    below = [[c for c in own.contributions if c.trace == 1] for own in planned.measurements]
    nodes = planned.nodes[planned.measurements[[*map(bool, below)].index(True)].integral]
    times = nodes.times.sum(axis=1)
    factor = np.cos(_SHIFT / tau * times) - allowed
    weights, mirrored = (factor * part for part in nodes.pair())
    leak = 2 * (nodes.truncation + nodes.discretisation)
    if nodes.replicate is None:
        # A grid was fitted to the filter alone, so measure what it makes of the new function.
        spectrum = data.summary.system.spectrum
        distinct, index = np.unique(times.round(9), return_inverse=True)
        summed = np.zeros(len(distinct), dtype=complex)
        np.add.at(summed, index, weights + mirrored.conj())
        levels = spectrum.samples(max(0.25 / tau, spectrum.width / 2000))
        x = tau * (levels - energy)
        wanted = sum(np.exp(-2 * (x + s) ** 2) for s in (_SHIFT, -_SHIFT)) / 2
        made = np.array([(summed @ np.exp(-1j * level * distinct)).real for level in levels])
        leak = np.maximum(made - wanted + allowed * np.exp(-2 * x**2), 0).max()
    nodes = attrs.evolve(
        nodes,
        weights=weights,
        mirrored=None if nodes.mirrored is None else mirrored,
        truncation=np.asarray(leak),
        discretisation=np.zeros(()),
    )
    measurements = (
        attrs.evolve(own, contributions=tuple(attrs.evolve(c, trace=0) for c in added), integral=0)
        for own, added in zip(planned.measurements, below, strict=True)
    )
    return attrs.evolve(planned, nodes=(nodes,), measurements=tuple(measurements))
