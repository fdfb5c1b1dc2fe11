"""A Hamiltonian as layers of commuting blocks, each of which is exponentiated exactly."""

import functools
from collections import defaultdict
from typing import TypeAlias

import attrs
import networkx as nx
import numpy as np
import scipy.sparse

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

MAX_CIRCUIT_TERMS = 5000

Term: TypeAlias = tuple[Pauli, float]


@attrs.frozen
class Block:
    """Commuting terms that share gates: a bond's XX, YY and ZZ, or strings that flip alike."""

    terms: tuple[Term, ...]

    @property
    def is_bond(self) -> bool:
        strings = [string for string, _ in self.terms]
        return len(strings) > 1 and all(pauli.bond_axis(string) is not None for string in strings)

    @property
    def keeps_vacuum(self) -> bool:
        """Whether |0…0⟩ is an eigenstate: the amplitudes for flipping out of it cancel."""
        flips = [c * 1j ** pauli.y_count(p) for p, c in self.terms if pauli.flipped(p)]
        return abs(sum(flips)) <= 1e-12 * sum(map(abs, flips))


Layer: TypeAlias = tuple[Block, ...]


@attrs.frozen(eq=False)
class Splitting:
    """H without its constant, as layers in the order that a Trotter step applies them.

    Attributes:
        strengths: |c| for each term.
        conflicts: For each term, Σ|c| over the terms that it anticommutes with.
    """

    layers: tuple[Layer, ...]
    strengths: np.ndarray
    conflicts: np.ndarray

    @property
    def keeps_vacuum(self) -> bool:
        return all(block.keeps_vacuum for layer in self.layers for block in layer)

    def commutator_scale(self, order: int) -> float:
        """The size of the nested commutators that make up a formula's leading error."""
        return float(self.strengths @ self.conflicts**order)


@functools.lru_cache(maxsize=32)
def split(system: System) -> Splitting:
    if len(system.terms) > MAX_CIRCUIT_TERMS:
        raise ValueError(
            f"The Hamiltonian has {len(system.terms):,} terms, and circuits are limited to "
            f"{MAX_CIRCUIT_TERMS:,}. Drop its smallest terms, or use ExactBackend."
        )
    blocks = _blocks(system.terms)
    terms = [term for block in blocks for term in block.terms]
    anticommutes = _anticommutation([string for string, _ in terms], system.size)
    owner = np.repeat(
        np.arange(len(blocks)), np.array([len(block.terms) for block in blocks], dtype=int)
    )
    members = scipy.sparse.csr_array(
        (np.ones(len(terms)), (np.arange(len(terms)), owner)), shape=(len(terms), len(blocks))
    )
    clashes = scipy.sparse.triu(members.T @ anticommutes @ members)
    graph = nx.empty_graph(len(blocks))
    graph.add_edges_from(sorted(np.transpose(clashes.nonzero()).tolist()))

    # Saturation order finds the two layers of any chain or even ring, but is slow on big graphs.
    strategy = "DSATUR" if len(blocks) <= 200 else "connected_sequential_bfs"
    colours: dict[int, list[Block]] = defaultdict(list)
    for index, colour in sorted(nx.greedy_color(graph, strategy).items()):
        colours[colour].append(blocks[index])
    layers = sorted(map(tuple, colours.values()), key=_weight, reverse=True)
    # A symmetric step applies its first and last layers once and the others twice.
    layers = layers[:1] + layers[2:] + layers[1:2]
    strengths = np.array([abs(coefficient) for _, coefficient in terms])
    return Splitting(tuple(layers), strengths, anticommutes @ strengths)


def _blocks(terms: tuple[Term, ...]) -> list[Block]:
    bonds = {pauli.support(p) for p, _ in terms if pauli.bond_axis(p) in (0, 1)}
    groups: dict[tuple, list[Term]] = defaultdict(list)
    for string, coefficient in terms:
        key: tuple = ("alone", string)
        if pauli.bond_axis(string) is not None and pauli.support(string) in bonds:
            key = ("bond", pauli.support(string))
        elif flips := pauli.flipped(string):
            # These commute, and only together do the strings of a hopping term keep the vacuum.
            key = ("flips", flips, pauli.y_count(string) % 2)
        groups[key].append((string, coefficient))
    return [Block(tuple(group)) for group in groups.values()]


def _weight(layer: Layer) -> int:
    return sum(len(string) - 1 for block in layer for string, _ in block.terms)


def _anticommutation(strings: list[Pauli], size: int) -> scipy.sparse.csr_array:
    x, z = (scipy.sparse.dok_array((len(strings), size), dtype=np.int64) for _ in range(2))
    for row, string in enumerate(strings):
        for qubit, letter in string:
            x[row, qubit], z[row, qubit] = letter != "Z", letter != "X"
    clashes = x.tocsr() @ z.tocsr().T
    clashes = clashes + clashes.T
    clashes.data %= 2
    clashes.eliminate_zeros()
    return clashes


@functools.lru_cache(maxsize=32)
def reversing_string(system: System) -> Pauli | None:
    """A Pauli string K that anticommutes with every term, so that K e^{−iHt} K runs backwards."""
    # One equation over GF(2) for each term; bit 0 is the right-hand side, and the bits 2q + 1 and
    # 2q + 2 say whether K has a Z and an X on qubit q.
    pivots: dict[int, int] = {}
    for string, _ in system.terms:
        row = 1 + sum({"X": 2, "Z": 4, "Y": 6}[letter] << 2 * qubit for qubit, letter in string)
        while row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        if row == 1:
            return None
        if row:
            pivots[row.bit_length()] = row
    solution = 1
    for length in sorted(pivots):
        solution |= (pivots[length] & solution).bit_count() % 2 << (length - 1)
    letters = ((q, "IZXY"[solution >> (2 * q + 1) & 3]) for q in range(system.size))
    return tuple((qubit, letter) for qubit, letter in letters if letter != "I")
