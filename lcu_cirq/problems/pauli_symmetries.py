"""The Pauli strings P that commute with H, and the cat states (1 ± P)ψ of a product ψ.

An ordered magnet's two lowest levels are nearly degenerate, and differ in such a parity. A product
state overlaps both, but a cat state only one.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.cone_energy import Cluster, matrix_on
from lcu_cirq.problems.mean_field import from_zero
from lcu_cirq.problems.states import Counts, Gate, State

DEFINITE = 1 - 1e-6  # The size of ⟨P⟩ in an eigenstate, in single precision too.
_REVERSED_CNOT = cirq.unitary(cirq.CNOT)[[0, 2, 1, 3]][:, [0, 2, 1, 3]]


def commuting(strings: Iterable[Pauli], among: Iterable[Pauli]) -> list[Pauli]:
    """Generators of those products of `among` that commute with all the strings."""
    kept = list(map(_masks, among))
    for x, z in map(_masks, strings):
        odd = [n for n, (a, b) in enumerate(kept) if ((a & z) ^ (b & x)).bit_count() % 2]
        for number in odd[1:]:
            kept[number] = kept[number][0] ^ kept[odd[0]][0], kept[number][1] ^ kept[odd[0]][1]
        if odd:
            del kept[odd[0]]
    return [_string(*masks) for masks in kept]


def generators(strings: Sequence[Pauli]) -> list[Pauli]:
    """Generators of the Pauli symmetries of H's strings, with those made of Zs first."""
    qubits = sorted(pauli.qubits(strings))
    return commuting(strings, (((qubit, letter),) for letter in "ZX" for qubit in qubits))


def splitting(strings: Sequence[Pauli]) -> list[Pauli]:
    """Those that no other one reverses, whose two sectors therefore have different levels."""
    every = generators(strings)
    return commuting(every, every)


def most_broken(
    symmetries: Iterable[Pauli], clusters: Sequence[Cluster], numbers: Counts
) -> Pauli | None:
    """The least definite of the symmetries that keep these numbers, unless all are definite."""

    def keeps_numbers(string: Pauli) -> bool:
        flipped = set(pauli.flipped(string))
        return all(
            flipped.isdisjoint(qubits) or (flipped >= set(qubits) and 2 * count == len(qubits))
            for qubits, count in numbers
        )

    means = {own: abs(mean_parity(own, clusters)) for own in filter(keeps_numbers, symmetries)}
    return min(
        (own for own in means if means[own] <= DEFINITE), key=means.__getitem__, default=None
    )


def is_product_of(string: Pauli, others: Iterable[Pauli]) -> bool:
    """Whether some of the others multiply to the string, up to a phase."""
    basis: list[tuple[int, int]] = []
    for masks in map(_masks, [*others, string]):
        for x, z in basis:
            masks = min(masks, (masks[0] ^ x, masks[1] ^ z))
        basis.append(masks)
    return basis[-1] == (0, 0)


def _masks(string: Pauli) -> tuple[int, int]:
    x, z = (sum(1 << q for q, letter in string if letter != other) for other in "ZX")
    return x, z


def _string(x: int, z: int) -> Pauli:
    letters = ("IZXY"[2 * (x >> q & 1) + (z >> q & 1)] for q in range((x | z).bit_length()))
    return tuple((qubit, letter) for qubit, letter in enumerate(letters) if letter != "I")


def _image(string: Pauli, cluster: Cluster) -> np.ndarray:
    own = tuple(factor for factor in string if factor[0] in cluster.qubits)
    return matrix_on(cluster.qubits, [(own, 1.0)]) @ cluster.vector


def mean_parity(string: Pauli, clusters: Iterable[Cluster]) -> float:
    """⟨P⟩ in a product of clusters."""
    return float(math.prod(np.vdot(own.vector, _image(string, own)).real for own in clusters))


def cats(string: Pauli, sites: Sequence[Cluster]) -> Iterator[State]:
    """The parts of a product of sites in which P is +1 and −1, by gates between neighbours.

    Each site is a superposition of an even and an odd state. A carrier qubit holds the parity that
    the sites from itself on must have, picks its own, and hands the rest to the next.
    """
    fixed, moving, bases, weights, known = list[Gate](), list[int](), [], [], 0
    for site in sites:
        image = _image(string, site)
        parts = np.array([site.vector + image, site.vector - image]) / 2
        norms = np.linalg.norm(parts, axis=1)
        if norms.min() < 1e-6:
            fixed.append(Gate(site.qubits, from_zero(site.vector)))
            known ^= int(norms.argmax())
        else:
            moving += site.qubits
            bases.append(parts.T / norms)
            weights.append(norms**2)

    def joined(rest: np.ndarray, own: np.ndarray) -> np.ndarray:
        return own[0] * rest + own[1] * rest[::-1]

    # The probability of either parity, among the sites from each one on.
    ahead = list(itertools.accumulate(reversed(weights), joined))[::-1]
    gates = []
    for n, pair in enumerate(itertools.pairwise(moving)):
        even, odd = (
            np.sqrt(ahead[n + 1] * weights[n][::s] / ahead[n][r]) for r, s in enumerate((1, -1))
        )
        # A controlled reflection takes one CZ, where a controlled rotation takes two.
        choice = cirq.block_diag(
            from_zero(even), from_zero(odd) * [1, 1 if np.allclose(even, odd) else -1]
        )
        last = bases[-1] if pair[1] == moving[-1] else np.eye(2)
        gates.append(Gate(pair, np.kron(bases[n], last) @ _REVERSED_CNOT @ choice))
    if len(moving) == 1:
        gates.append(Gate(tuple(moving), bases[0]))
    for is_odd in 0, 1:
        yield State(ones=(moving[0],) * (is_odd ^ known), gates=(*fixed, *gates))
