"""The simple states that may be near H's ground state, in each sector that may hold it."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems import mean_field, pauli_symmetries
from lcu_cirq.problems.cone_energy import MAX_CONE, Cluster, ConeEnergy, clusters_of
from lcu_cirq.problems.determinant import sea_of
from lcu_cirq.problems.fermi_sea import MAX_SITES
from lcu_cirq.problems.states import Counts, State

_MOST_SPINS_IN_SEA = 30  # As many as a state vector can be simulated for.
# In couplings. Layers would rank two cat states that are closer than this by chance.
_OPTIMISER_SCATTER = 1e-3
_SAME = 1e-8  # The share of Σ|coefficient| within which two states count as one.


@attrs.frozen(slots=False)
class Space:
    """H's terms, and the states among which its lowest is sought.

    Attributes:
        terms: Those other than the constant.
        qubits: All of H's, idle ones included.
        conserved: Groups of qubits in each of which H conserves the number of ones.
        chosen: The numbers that the state must have.
        is_fermionic: Whether the qubits are known to be modes of fermions.
        hartree_fock: The ones of a molecule's Hartree–Fock state, if that has the chosen numbers.
    """

    terms: tuple[tuple[Pauli, float], ...]
    qubits: tuple[int, ...]
    conserved: tuple[tuple[int, ...], ...] = ()
    chosen: Counts = ()
    is_fermionic: bool = False
    hartree_fock: tuple[int, ...] | None = None

    @functools.cached_property
    def coupling(self) -> float:
        """The typical size of H's terms at one site."""
        return math.hypot(*(c for _, c in self.terms)) / math.sqrt(len(self.qubits))

    @functools.cached_property
    def tolerance(self) -> float:
        """Energies this close count as equal."""
        return _SAME * sum(abs(coefficient) for _, coefficient in self.terms)

    @property
    def is_narrow(self) -> bool:
        """Whether one light cone may hold every qubit."""
        return len(self.qubits) <= MAX_CONE


@attrs.frozen(eq=False, slots=False)
class SimpleState:
    """A product of sites or pairs, a cat state of such a product, or a determinant.

    Attributes:
        energy: Its mean of H's terms.
        numbers: Those that it has for certain.
        pairs: The pairs that it entangles.
    """

    space: Space
    kind: str
    state: State
    energy: float
    numbers: Counts = ()
    pairs: tuple[tuple[int, ...], ...] = ()

    @functools.cached_property
    def clusters(self) -> list[Cluster] | None:
        return clusters_of(self.state, self.space.qubits)

    @functools.cached_property
    def spread(self) -> float | None:
        """H's standard deviation, unless a light cone is too wide for that."""
        if self.clusters is None:
            return None
        energy = ConeEnergy(self.space.terms, self.clusters)
        return energy.spread(np.zeros(0)) if energy.width <= MAX_CONE else None


@functools.lru_cache(maxsize=8)
def simple_states(space: Space) -> tuple[SimpleState, ...]:
    """In rising order of energy, with no two that a symmetry of H makes alike."""
    if space.hartree_fock is not None or not space.terms:
        packed = (qubit for qubits, count in space.chosen for qubit in qubits[:count])
        ones = tuple(packed) if space.hartree_fock is None else space.hartree_fock
        energy = sum(
            coefficient * (-1) ** len(set(ones).intersection(pauli.support(string)))
            for string, coefficient in space.terms
            if not pauli.flipped(string)
        )
        kind = "the Hartree–Fock state" if space.terms else "a bitstring"
        return (SimpleState(space, kind, State(ones=ones), energy, space.chosen),)
    free = [
        product
        for blocks in mean_field.partitions(space.terms, space.qubits, only_hops=False)
        for product in mean_field.free_products(space.terms, blocks)
    ]
    found = list(_with_numbers(space, _sectors(space, free))) if space.conserved else []
    if not space.chosen and not (space.conserved and space.is_fermionic):
        found += [_simple(space, product) for product in free]
    found = _distinct(found)
    if space.is_narrow:
        splitting = pauli_symmetries.splitting([string for string, _ in space.terms])
        found = _distinct(own for simple in found for own in _symmetric(simple, splitting, found))
    return tuple(sorted(found, key=lambda simple: simple.energy))


def _simple(space: Space, product: mean_field.ProductOfBlocks, numbers: Counts = ()) -> SimpleState:
    state = product.state
    pairs = tuple(gate.qubits for gate in state.gates if len(gate.qubits) == 2)
    kind = "a product of pairs" if pairs else "a product of sites"
    return SimpleState(space, kind, state, product.energy, numbers, pairs)


def _sectors(space: Space, free: Sequence[mean_field.ProductOfBlocks]) -> list[Counts]:
    """The chosen numbers, or else those that the mean field points to and their neighbours."""
    if len(space.chosen) == len(space.conserved):
        return [space.chosen]
    by_energy = sorted(free, key=lambda product: product.energy)
    options = []
    for qubits in space.conserved:
        means = [round(product.ones_among(qubits), 3) for product in by_energy]
        means = means if space.is_narrow else means[:1]
        low, high = max(math.floor(min(means)) - 1, 0), min(math.ceil(max(means)) + 1, len(qubits))
        options.append(sorted({*range(low, high + 1), len(qubits) // 2}))
    every = list(itertools.product(*options))
    if space.chosen:  # Their sum is given, but not how it divides between two spins.
        total, modes = space.chosen[0][1], len(space.conserved[0])
        ups = sorted(range(total + 1), key=lambda up: (abs(2 * up - total), -up))
        every = [(up, total - up) for up in ups if max(up, total - up) <= modes]
        every = every[: None if space.is_narrow else 3]
    return [tuple(zip(space.conserved, counts, strict=True)) for counts in every]


def _with_numbers(space: Space, sectors: list[Counts]) -> Iterator[SimpleState]:
    terms = space.terms
    patterns = [mean_field.low_bitstrings(terms, numbers) for numbers in sectors]
    for blocks in mean_field.partitions(terms, space.qubits, only_hops=True):
        for numbers, product in mean_field.products_with(terms, blocks, sectors, patterns):
            yield _simple(space, product, numbers)
    for numbers in sectors:
        # A sea's gates grow as the square of its size, so spins get one only where pairs cannot
        # hold their ones evenly.
        is_uneven = any(2 * count != len(qubits) for qubits, count in numbers)
        is_wanted = space.is_fermionic or (is_uneven and len(space.qubits) <= _MOST_SPINS_IN_SEA)
        if is_wanted and len(space.qubits) <= 2 * MAX_SITES and (sea := sea_of(terms, numbers)):
            yield SimpleState(space, "a Fermi sea", *sea, numbers)


def _symmetric(
    simple: SimpleState, strings: Sequence[Pauli], others: Sequence[SimpleState]
) -> list[SimpleState]:
    """The state if it has these parities, or else its cat states, the lower one first."""
    assert simple.clusters is not None
    if (broken := pauli_symmetries.most_broken(strings, simple.clusters, simple.numbers)) is None:
        return [simple]
    if any(len(own.qubits) > 1 for own in simple.clusters):
        # Its cat state would need gates between distant qubits, and that of the sites has none.
        return [] if simple.pairs else [simple]
    found = []
    for state in pauli_symmetries.cats(broken, simple.clusters):
        clusters = clusters_of(state, simple.space.qubits) or []
        energy, _ = ConeEnergy(simple.space.terms, clusters)(np.zeros(0))
        found.append(attrs.evolve(simple, kind="a cat state", state=state, energy=energy))
    splitting = abs(found[0].energy - found[1].energy)
    if splitting > simple.space.tolerance:
        found.sort(key=lambda own: own.energy)
        return found if splitting > _OPTIMISER_SCATTER * simple.space.coupling else found[:1]
    # The two branches are too unlike to tell. Order sets in without a change of parity, so the
    # ground state has that of the best disordered state.
    alike = sorted((o for o in others if o.numbers == simple.numbers), key=lambda o: o.energy)
    means = (pauli_symmetries.mean_parity(broken, own.clusters or []) for own in alike)
    sign = next((mean for mean in means if abs(mean) > pauli_symmetries.DEFINITE), 1)
    return [found[sign < 0]]


def _distinct(states: Iterable[SimpleState]) -> list[SimpleState]:
    kept: list[SimpleState] = []
    for own in states:
        tolerance = own.space.tolerance
        level = (other for other in kept if abs(other.energy - own.energy) <= tolerance)
        differences = (abs((other.spread or 0) - (own.spread or 0)) for other in level)
        # The spread is not stationary at a minimum, so it has only half the energy's digits.
        if all(difference > tolerance / _SAME**0.5 for difference in differences):
            kept.append(own)
    return kept
