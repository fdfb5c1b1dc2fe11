"""What far qubits can do to a Pauli string P(t), from H's coefficients alone.

Leaving out some terms cⱼ Pⱼ changes P(t) by at most Σⱼ 2|cⱼ| ∫ Cⱼ(s) ds in operator norm, and so in
any state. Here Cⱼ = ‖[Pⱼ, P(s)]‖ / 2 under the terms that are kept, which is never above 1. If Pⱼ
commutes with P, then Cⱼ(s) ≤ Σₖ 2|cₖ| ∫₀ˢ Cₖ, over the kept terms that anticommute with Pⱼ. This is
Lieb and Robinson's bound, on the graph of the terms.

Its amplitudes add, as they really do where polarised spins all pull one way. But it also lets a
bond's XX, YY and ZZ all pull in full, which costs a Heisenberg chain a third of its time. A spin's
Bloch vector is no longer than 1, so an *estimate* adds the squares of terms on the same qubits, and
amplitudes otherwise. `python benchmarks/run.py dynamics` sets both against the true errors.
"""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import scipy.sparse

from lcu_cirq.circuits import commutators
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

_LONGEST_SERIES = 400  # If it has not converged by then, every Cⱼ is taken to be 1.
_NEGLIGIBLE = 1e-16
_HUGE = 1e50  # The square of a product of two of these does not overflow.


@attrs.frozen
class Region:
    """Some qubits, and how far the terms that reach beyond them could change a string's value."""

    qubits: tuple[int, ...]
    influence: float
    is_bound: bool = True


def regions(system: System, string: Pauli, time: float, *, strict: bool) -> Iterator[Region]:
    """Ever wider regions, from the string's own qubits until nothing else has any influence.

    Each takes in the term with the most influence, and only the terms that touch it are looked at.
    The influence is the bound if `strict`, and otherwise the estimate.
    """
    graph, kept = _graph(system), set(pauli.support(string))
    near = {term for qubit in kept for term in graph.terms_on[qubit]}
    turning = [term for term in near if pauli.multiply(system.terms[term][0], string)[0].imag]
    while turning:
        touches = [term for qubit in kept for term in graph.terms_on[qubit]]
        terms, factors_kept = np.unique(touches, return_counts=True)
        # Terms with the same label add in squares.
        labels = np.unique(terms if strict else graph.supports[terms], return_inverse=True)[1]
        pulls = _pulls(
            graph.clashes[terms][:, terms],
            np.minimum(graph.rates[terms] * time, _HUGE),
            labels,
            is_kept=factors_kept == graph.lengths[terms],
            is_turning=np.isin(terms, turning),
        )
        if not pulls.any():
            break
        influence = min(float(np.sqrt(np.bincount(labels, pulls**2)).sum()), 2.0)
        yield Region(tuple(sorted(kept)), influence, is_bound=labels.max() + 1 == len(terms))
        kept.update(pauli.support(system.terms[terms[pulls.argmax()]][0]))
    yield Region(tuple(sorted(kept)), 0.0)


@attrs.frozen(eq=False)
class _Graph:
    """H's terms, by number.

    Attributes:
        rates: 2|c| of each.
        lengths: How many qubits each acts on.
        supports: A label for each, which those on the same qubits share.
        clashes: 1 where two anticommute.
        terms_on: Those that act on each qubit.
    """

    rates: np.ndarray
    lengths: np.ndarray
    supports: np.ndarray
    clashes: scipy.sparse.csr_array
    terms_on: list[list[int]]


@functools.lru_cache(maxsize=8)
def _graph(system: System) -> _Graph:
    strings = [string for string, _ in system.terms]
    labels = {pauli.support(string): term for term, string in enumerate(strings)}
    terms_on: list[list[int]] = [[] for _ in range(system.size)]
    for term, string in enumerate(strings):
        for qubit, _ in string:
            terms_on[qubit].append(term)
    return _Graph(
        np.array([2 * abs(coefficient) for _, coefficient in system.terms]),
        np.array([len(string) for string in strings]),
        np.array([labels[pauli.support(string)] for string in strings]),
        commutators.anticommutation(strings),
        terms_on,
    )


def _pulls(
    clashes: scipy.sparse.csr_array,
    angles: np.ndarray,
    labels: np.ndarray,
    *,
    is_kept: np.ndarray,
    is_turning: np.ndarray,
) -> np.ndarray:
    """2|cⱼ| ∫ Cⱼ for each term that is left out, and zero for those that are kept.

    `angles` are 2|c| t. `is_turning` marks the terms that anticommute with the string.
    """
    rows, columns = clashes.nonzero()
    matters = is_kept[columns] & ~is_turning[rows]
    inward = matters & is_kept[rows]
    among_kept = _summing(rows[inward], columns[inward], labels)
    outwards = _summing(rows[matters & ~inward], columns[matters & ~inward], labels)

    # Each Cⱼ as a power series in s / t. Its integral taken twice is at most 1/2.
    power, twice = 1.0 * (is_turning & is_kept), np.zeros(len(angles))
    for n in range(1, _LONGEST_SERIES):
        twice += power / (n * (n + 1))
        if power.max() < _NEGLIGIBLE or (twice[is_kept] >= 0.5).all():
            break
        power = np.minimum(among_kept(angles * power / n), _HUGE)
    else:
        twice[:] = 0.5
    mean = np.minimum(is_turning + outwards(angles * np.minimum(twice, 0.5)), 1)
    return np.where(is_kept, 0, angles * mean)


def _summing(
    rows: np.ndarray, columns: np.ndarray, labels: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """For each row, sums a vector over its columns: in squares within a label, then plainly."""
    size = len(labels)
    pairs, pair_of = np.unique(rows.astype(int) * size + labels[columns], return_inverse=True)

    def summed(vector: np.ndarray) -> np.ndarray:
        squares = np.bincount(pair_of, (vector**2)[columns], len(pairs))
        return np.bincount(pairs // size, np.sqrt(squares), size)

    return summed
