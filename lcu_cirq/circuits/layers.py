"""A Hamiltonian as layers of commuting blocks, each of which is exponentiated exactly."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import attrs
import networkx as nx
import numpy as np
import scipy.sparse

from lcu_cirq.circuits import commutators
from lcu_cirq.circuits.eigenvalues import eigenvalue
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.sizes import check_circuit_terms
from lcu_cirq.problems.states import State
from lcu_cirq.problems.system import System

Term: TypeAlias = tuple[Pauli, float]


@attrs.frozen
class Block:
    """Terms that share gates: a bond's XX, YY and ZZ, strings that flip alike, or a field."""

    terms: tuple[Term, ...]

    @property
    def is_bond(self) -> bool:
        strings = [string for string, _ in self.terms]
        return len(strings) > 1 and all(pauli.bond_axis(string) is not None for string in strings)

    @property
    def is_field(self) -> bool:
        """Whether the terms are several of one qubit's X, Y and Z, which do not commute."""
        return len(self.terms) > 1 and len(self.qubits) == 1

    @property
    def qubits(self) -> set[int]:
        return pauli.qubits(string for string, _ in self.terms)

    def commutes_with(self, string: Pauli) -> bool:
        return not any(pauli.multiply(string, own)[0].imag for own, _ in self.terms)

    @property
    def keeps_vacuum(self) -> bool:
        """Whether |0…0⟩ is an eigenstate: the amplitudes for flipping out of it cancel."""
        flips = [c * 1j ** pauli.y_count(p) for p, c in self.terms if pauli.flipped(p)]
        return abs(sum(flips)) <= 1e-12 * sum(map(abs, flips))


Layer: TypeAlias = tuple[Block, ...]


@attrs.frozen(eq=False, slots=False)
class Splitting:
    """H without its constant, as layers in the order that a Trotter step applies them.

    Attributes:
        optimised: Whether it serves `Trotter(optimised=True)`.
        compact: Whether the strings of a block share their gates. The unitary is the same.
    """

    layers: tuple[Layer, ...]
    optimised: bool = False
    compact: bool = True

    @property
    def keeps_vacuum(self) -> bool:
        return all(block.keeps_vacuum for layer in self.layers for block in layer)

    def touching(self, layer: Layer, qubits: Iterable[int]) -> Layer:
        """The blocks of one of the layers that act on these qubits, without a look at the rest."""
        places = self._places[layer[0]]
        return tuple(layer[n] for n in sorted({n for q in qubits for n in places.get(q, ())}))

    @functools.cached_property
    def _places(self) -> dict[Block, dict[int, list[int]]]:
        """For each layer, known by its first block, the places of the blocks on each qubit."""
        places: dict[Block, dict[int, list[int]]] = {layer[0]: {} for layer in self.layers}
        for layer in self.layers:
            for place, block in enumerate(layer):
                for qubit in block.qubits:
                    places[layer[0]].setdefault(qubit, []).append(place)
        return places

    @functools.cached_property
    def commutators(self) -> commutators.Commutators:
        # A field is a block only on a qubit that nothing else touches, so it makes no error.
        layers = ([block for block in layer if not block.is_field] for layer in self.layers)
        return commutators.measure([[t for b in layer for t in b.terms] for layer in layers])


def split(system: System, optimised: bool = False, compact: bool = True) -> Splitting:
    """The same object for the same arguments, since it is the key of other caches."""
    check_circuit_terms(len(system.terms), system.size)  # Before the cache hashes them all.
    return _split(system, optimised, compact)


@functools.lru_cache(maxsize=64)
def _split(system: System, optimised: bool, compact: bool) -> Splitting:
    if not optimised:
        return Splitting(_layers(system.terms), False, compact)
    coupled = {qubit for string, _ in system.terms if len(string) > 1 for qubit, _ in string}
    fields: dict[int, list[Term]] = defaultdict(list)
    for term in system.terms:
        if (qubit := term[0][0][0]) not in coupled:
            fields[qubit].append(term)
    rest = _layers(tuple(term for term in system.terms if term[0][0][0] in coupled))
    *layers, inner = _cheapest_order(rest, system.state) or [()]
    inner += tuple(Block(tuple(terms)) for terms in fields.values())
    return Splitting(tuple(filter(None, [*layers, inner])), True, compact)


@functools.lru_cache(maxsize=32)
def _layers(terms: tuple[Term, ...]) -> tuple[Layer, ...]:
    blocks = _blocks(terms)
    strings = [string for block in blocks for string, _ in block.terms]
    owner = np.repeat(
        np.arange(len(blocks)), np.array([len(block.terms) for block in blocks], dtype=int)
    )
    members = scipy.sparse.csr_array(
        (np.ones(len(terms)), (np.arange(len(terms)), owner)), shape=(len(terms), len(blocks))
    )
    clashes = scipy.sparse.triu(members.T @ commutators.anticommutation(strings) @ members)
    graph = nx.empty_graph(len(blocks))
    graph.add_edges_from(sorted(np.transpose(clashes.nonzero()).tolist()))

    # Saturation order finds the two layers of any chain or even ring, but is slow on big graphs.
    strategy = "DSATUR" if len(blocks) <= 200 else "connected_sequential_bfs"
    colours: dict[int, list[Block]] = defaultdict(list)
    for index, colour in sorted(nx.greedy_color(graph, strategy).items()):
        colours[colour].append(blocks[index])
    layers = sorted(map(tuple, colours.values()), key=_weight, reverse=True)
    # A symmetric step applies its first and last layers once and the others twice.
    return tuple(layers[:1] + layers[2:] + layers[1:2])


def _cheapest_order(layers: tuple[Layer, ...], state: State) -> list[Layer]:
    """The two layers that a step applies once, with the one outside that saves the more.

    The outer layer comes once more in all, but not at either end where the state is its eigenstate.
    """
    if len(layers) < 2:
        return list(layers)

    def extra(layer: Layer) -> int:
        idle = tuple(block for block in layer if eigenvalue(block.terms, state) is not None)
        return _weight(layer) - 2 * _weight(idle)

    outer, inner = sorted((layers[0], layers[-1]), key=extra)
    return [outer, *layers[1:-1], inner]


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
