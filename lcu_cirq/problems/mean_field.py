"""Products of one- and two-site states that minimise ⟨H⟩.

Each block in turn takes the ground state of its mean field, Tr_others[H ρ_others], which never
raises the energy. Several starts relax side by side, since the minimum is only a local one.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import attrs
import cirq
import networkx as nx
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.problems.cone_energy import Cluster, Terms
from lcu_cirq.problems.sectors import ones_in
from lcu_cirq.problems.states import Counts, Gate, State, without_global_phase

Blocks: TypeAlias = tuple[tuple[int, ...], ...]

_LETTERS = "IXYZ"
_SITE = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)])
_PAULIS = {1: _SITE, 2: np.array([np.kron(a, b) for a in _SITE for b in _SITE])}
_LEAST_SWEEPS, _MOST_SWEEPS = 4, 100
_WORK = 30_000_000  # Factors multiplied in all sweeps together: about 0.3 s.
_RANDOM_STARTS = 4
_SEED_FIELD = 0.1  # Weak, so that a block follows the neighbours which were set before it.
_ROUNDING = 1e-9  # Smaller means are zeroed, or an instability would break a symmetry from them.
_SETTLED = 1e-7
_MOST_SEARCHED = 200  # Qubits. The best matching, and each move of a one, take cubic time.


@attrs.frozen(eq=False)
class ProductOfBlocks:
    """A product of the states of sites and pairs, and its mean of H's terms."""

    clusters: tuple[Cluster, ...]
    energy: float

    def ones_among(self, qubits: Sequence[int]) -> float:
        """The mean number of these qubits that are in |1⟩."""
        counted = set(qubits)
        return sum(abs(own.vector) ** 2 @ ones_in(own.qubits, counted) for own in self.clusters)

    @property
    def state(self) -> State:
        """Gates that keep the number of ones wherever the state does, and so keep |0…0⟩."""
        ones, gates = list[int](), list[Gate]()
        for own in self.clusters:
            vector = without_global_phase(own.vector)
            present = np.flatnonzero(vector).tolist()
            if len(present) == 1:
                bits = np.binary_repr(present[0], len(own.qubits))
                ones += [qubit for qubit, bit in zip(own.qubits, bits, strict=True) if bit == "1"]
            elif len(vector) == 2:
                gates.append(Gate(own.qubits, from_zero(vector)))
            elif present == [1, 2]:
                matrix = np.eye(4, dtype=complex)
                matrix[1:3, 1:3] = from_zero(vector[1:3])
                ones.append(own.qubits[1])
                gates.append(Gate(own.qubits, matrix))
            else:  # By its Schmidt form, which takes one CNOT.
                left, weights, right = np.linalg.svd(np.real_if_close(vector).reshape(2, 2))
                entangler = cirq.unitary(cirq.CNOT) @ np.kron(from_zero(weights), np.eye(2))
                gates.append(Gate(own.qubits, np.kron(left, right.T) @ entangler))
        return State(ones=tuple(sorted(ones)), gates=tuple(gates))


def from_zero(vector: np.ndarray) -> np.ndarray:
    """A unitary that turns |0⟩ into this state of one qubit."""
    a, b = vector
    return np.array([[a, -np.conj(b)], [b, np.conj(a)]], dtype=complex)


def partitions(terms: Terms, qubits: Sequence[int], only_hops: bool) -> list[Blocks]:
    """Single sites; pairs in the qubits' order; the strongest pairs; and the strongest others.

    Args:
        only_hops: Whether a pair must be joined by a term that flips both of its qubits.
    """
    squares: dict[tuple[int, ...], float] = defaultdict(float)
    for string, coefficient in terms:
        if len(string) == 2 and (not only_hops or len(pauli.flipped(string)) == 2):
            squares[pauli.support(string)] += coefficient**2
    in_order, used = [], set[int]()
    for pair in sorted(squares):
        if used.isdisjoint(pair):
            in_order.append(pair)
            used.update(pair)
    matchings = [[], in_order]
    if squares and len(qubits) <= _MOST_SEARCHED:
        graph, largest = nx.Graph(), max(squares.values())
        for pair, square in squares.items():
            # Whole weights keep the matching exact, and the pairs in order win a tie.
            graph.add_edge(
                *pair, weight=round(1e6 * (square / largest) ** 0.5) + (pair in in_order)
            )
        for _ in range(2):
            matchings.append([tuple(sorted(pair)) for pair in nx.max_weight_matching(graph)])
            graph.remove_edges_from(matchings[-1])
    singles = ([(q,) for q in set(qubits).difference(*pairs)] for pairs in matchings)
    found = (tuple(sorted(a + b)) for a, b in zip(matchings, singles, strict=True))
    return list(dict.fromkeys(found))


def free_products(terms: Terms, blocks: Blocks) -> list[ProductOfBlocks]:
    """The product that grows from no field, and so keeps what symmetry it can; and the lowest."""
    field, rng = _MeanField(terms, blocks), np.random.default_rng(0)
    sites = sum(map(len, blocks))
    along_axes = np.repeat(_SEED_FIELD * np.eye(3)[::-1, None], sites, axis=1)
    at_random = rng.normal(size=(_RANDOM_STARTS, sites, 3))
    at_random /= np.linalg.norm(at_random, axis=2, keepdims=True)
    found = field.relaxed(np.concatenate([0 * along_axes[:1], along_axes, at_random]))
    return [found[0], _lowest(found, field.scale)]


def products_with(
    terms: Terms, blocks: Blocks, sectors: Sequence[Counts], patterns: Sequence[list[set[int]]]
) -> Iterator[tuple[Counts, ProductOfBlocks]]:
    """For each sector, the same two products among those whose blocks have definite numbers.

    Args:
        patterns: For each sector, the ones of some bitstrings, which give each block its numbers.
    """
    field, order = _MeanField(terms, blocks), [qubit for block in blocks for qubit in block]
    starts = [[_spread_out(own, order), *rest] for own, rest in zip(sectors, patterns, strict=True)]
    groups = [set(qubits) for qubits, _ in sectors[0]]
    flat = [ones for own in starts for ones in own]
    spins = np.zeros((len(flat), len(order), 3))
    spins[:, :, 2] = [[1 - 2 * (qubit in ones) for qubit in order] for ones in flat]
    firsts = np.cumsum([0, *map(len, starts)])
    spins[firsts[:-1]] = 0
    allowed = []
    for block in blocks:
        counts = np.array([ones_in(block, group) for group in groups]).T
        held = [sum((q in ones) << place for place, q in enumerate(block[::-1])) for ones in flat]
        allowed.append((counts[held][:, None] == counts).all(axis=2))
    found = field.relaxed(spins, allowed)
    for numbers, (first, end) in zip(sectors, itertools.pairwise(firsts), strict=True):
        yield numbers, found[first]
        yield numbers, _lowest(found[first:end], field.scale)


def low_bitstrings(terms: Terms, numbers: Counts) -> list[set[int]]:
    """The ones of bitstrings with these numbers, which no move of a single one lowers."""
    qubits = [qubit for own, _ in numbers for qubit in own]
    if len(qubits) > _MOST_SEARCHED:
        return [_spread_out(numbers, qubits)]
    place = {qubit: number for number, qubit in enumerate(qubits)}
    diagonal = [(string, c) for string, c in terms if not pauli.flipped(string)]
    holds = np.zeros((len(diagonal), len(qubits)))
    for row, (string, _) in zip(holds, diagonal, strict=True):
        row[[place[qubit] for qubit, _ in string]] = 1
    coefficients = np.array([c for _, c in diagonal])
    group = np.array([number for number, (own, _) in enumerate(numbers) for _ in own])

    def descended(ones: set[int]) -> set[int]:
        bits = np.array([qubit in ones for qubit in qubits])
        for _ in range(_MOST_SWEEPS):
            values = coefficients * (-1) ** (holds @ bits)
            # A term changes its sign if it holds just one of the two qubits.
            each, both = values @ holds, holds.T @ (values[:, None] * holds)
            change = -2 * (each[:, None] + each - 2 * both)
            change *= np.outer(bits, ~bits) & (group[:, None] == group)
            if not change.min() < -_ROUNDING * abs(coefficients).max(initial=0):
                break
            bits[[*np.unravel_index(change.argmin(), change.shape)]] ^= True
        return set(itertools.compress(qubits, bits))

    packed = {qubit for own, count in numbers for qubit in own[:count]}
    return [descended(_spread_out(numbers, qubits)), descended(packed)]


def _spread_out(numbers: Counts, order: Sequence[int]) -> set[int]:
    """Ones at even distances along `order`, with those of a second group between the first's."""
    ones = set()
    for number, (qubits, count) in enumerate(numbers):
        members = set(qubits)
        own = [qubit for qubit in order if qubit in members][:: -1 if number else 1]
        ones |= {own[(2 * k + 1) * len(own) // (2 * count)] for k in range(count)}
    return ones


def _lowest(found: Sequence[ProductOfBlocks], scale: float) -> ProductOfBlocks:
    """The first of the lowest, so that rounding does not choose among equals."""
    lowest = min(own.energy for own in found)
    return next(own for own in found if own.energy <= lowest + _SETTLED * scale)


class _MeanField:
    """H's terms, each as a product of the blocks' own Pauli strings."""

    def __init__(self, terms: Terms, blocks: Blocks) -> None:
        self._blocks, self._coefficients = blocks, np.array([c for _, c in terms])
        self.scale = float(abs(self._coefficients).sum())
        owner = {q: (n, 4**p) for n, block in enumerate(blocks) for p, q in enumerate(block[::-1])}
        factors, touching = [], defaultdict(list)
        for row, (string, _) in enumerate(terms):
            local: dict[int, int] = defaultdict(int)
            for qubit, letter in string:
                local[owner[qubit][0]] += owner[qubit][1] * _LETTERS.index(letter)
            factors.append([16 * number + index for number, index in local.items()])
            for number, index in local.items():
                touching[number].append((row, index))
        # Places in a start's table of means, whose entry 0 is that of an identity.
        self._factors = np.array(list(itertools.zip_longest(*factors, fillvalue=0))).T
        self._fields = []
        for number, block in enumerate(blocks):
            rows, indices = np.array(touching[number], dtype=int).reshape(-1, 2).T
            others = np.where(self._factors[rows] // 16 == number, 0, self._factors[rows])
            strings = _PAULIS[len(block)].reshape(4 ** len(block), -1)[indices]
            self._fields.append((others, self._coefficients[rows, None] * strings))

    def relaxed(
        self, spins: np.ndarray, allowed: Sequence[np.ndarray] | None = None
    ) -> list[ProductOfBlocks]:
        """Where each start settles.

        Args:
            spins: Each start's Bloch vector on every site, in the order of the blocks.
            allowed: For each block, the basis states that each start may use.
        """
        starts = len(spins)
        sites = iter(np.concatenate([np.ones((*spins.shape[:2], 1)), spins], axis=2).swapaxes(0, 1))
        means = np.zeros((starts, len(self._blocks), 16))
        for number, block in enumerate(self._blocks):
            own = next(sites)
            own = own if len(block) == 1 else own[:, :, None] * next(sites)[:, None]
            means[:, number, : 4 ** len(block)] = own.reshape(starts, -1)
        table, energies = means.reshape(starts, -1), np.full(starts, np.inf)
        work = starts * sum(others.size for others, _ in self._fields)
        for _ in range(np.clip(_WORK // work, _LEAST_SWEEPS, _MOST_SWEEPS)):
            vectors = []
            for number, (others, strings) in enumerate(self._fields):
                paulis = _PAULIS[len(self._blocks[number])]
                field = (table[:, others].prod(axis=2) @ strings).reshape(-1, *paulis.shape[1:])
                vector = _ground_states(field, None if allowed is None else allowed[number])
                new = np.einsum("sa,pab,sb->sp", vector.conj(), paulis, vector).real
                means[:, number, : len(paulis)] = new * (abs(new) > _ROUNDING)
                vectors.append(vector)
            before, energies = energies, table[:, self._factors].prod(axis=2) @ self._coefficients
            if (before - energies < _SETTLED**1.5 * self.scale).all():
                break
        return [
            ProductOfBlocks(tuple(map(Cluster, self._blocks, own)), float(energy))
            for *own, energy in zip(*vectors, energies, strict=True)
        ]


def _ground_states(fields: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    if allowed is not None:
        barrier = 8 * abs(fields).max() or 1.0
        fields = fields * (allowed[:, None] & allowed[:, :, None])
        fields = fields + barrier * ~allowed[:, None] * np.eye(allowed.shape[1])
    vectors = np.linalg.eigh(fields)[1][:, :, 0]
    return vectors * (abs(vectors) > _ROUNDING)
