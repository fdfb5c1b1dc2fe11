"""A Hamiltonian with a state: all that a backend needs to know of a problem."""

import functools
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence

import attrs
import cirq
import networkx as nx
import numpy as np

from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.digest import digest
from lcu_cirq.operators import operators, pauli
from lcu_cirq.operators.foreign import package_of
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.operators.origin import Origin, is_deferred, origin_of
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.spins import hamiltonian_order, up_and_down
from lcu_cirq.problems.conventions import order_doubts
from lcu_cirq.problems.foreign_states import from_foreign
from lcu_cirq.problems.sizes import check_some_backend
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.spin_orders import spin_doubts
from lcu_cirq.problems.states import (
    OptimisedState,
    StartingState,
    State,
    StateLike,
    as_circuit,
    read_state,
)


@attrs.frozen(eq=False, slots=False)
class System:
    """H = constant + Σ coefficient · Pauli string, and ρ, on qubits 0 … size − 1.

    Systems are equal when their content is, so they serve as cache keys across processes.
    """

    terms: tuple[tuple[Pauli, float], ...]
    constant: float
    state: State
    size: int

    @functools.cached_property
    def key(self) -> str:
        return digest(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def is_real(self) -> bool:
        """Whether H and ρ are real matrices, so that reversing time conjugates a trace."""
        return self.state.is_real and not any(pauli.y_count(p) % 2 for p, _ in self.terms)

    @functools.cached_property
    def optimised(self) -> OptimisedState | None:
        """The state if `starting_state` found it for this very H, whose energy it then knows."""
        if not isinstance(state := self.state, OptimisedState):
            return None
        return state if state.hamiltonian == digest(self.terms, self.constant) else None

    @property
    def sites(self) -> list[int]:
        """The qubits that H acts on."""
        return sorted(pauli.qubits(string for string, _ in self.terms))

    @functools.cached_property
    def spread(self) -> float:
        """The standard deviation of the eigenvalues about their mean, which is `constant`."""
        return math.hypot(*(coefficient for _, coefficient in self.terms))

    @property
    def coupling(self) -> float:
        """The typical size of H's terms at one site."""
        return self.spread / math.sqrt(len(self.sites) or 1)

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """Bounds from the coefficients alone: each bond's extremes, and |c| for other terms."""
        bonds: dict[tuple[int, ...], list[float]] = defaultdict(lambda: [0.0] * 3)
        others = 0.0
        for string, coefficient in self.terms:
            if len(string) != 2 or (axis := pauli.bond_axis(string)) is None:
                others += abs(coefficient)
            else:
                bonds[pauli.support(string)][axis] = coefficient
        levels = [(c + a - b, c - a + b, a + b - c, -a - b - c) for a, b, c in bonds.values()]
        # No eigenvalue exceeds the Frobenius norm, which is the tighter bound for a dense matrix.
        frobenius = self.spread * 2 ** (min(self.size, 100) / 2)
        below = min(others - sum(map(min, levels)), frobenius)
        above = min(others + sum(map(max, levels)), frobenius)
        return Spectrum(((self.constant - below, self.constant + above),))


def read_system(
    h: OperatorLike, state: StateLike, others: Sequence[OperatorLike] = ()
) -> tuple[System, list[Operator]]:
    """Checks H, the state and further operators, and puts them on one numbering of the qubits."""
    given = [h, *others]
    names = ["The Hamiltonian", *["An operator"] * len(others)]
    check_some_backend(total := operators.as_pauli_sum(names[0], h))
    sums: list[cirq.PauliSum | Operator] = [operators.as_hermitian(names[0], total)]
    sums += [o if isinstance(o, Operator) else operators.as_pauli_sum(names[1], o) for o in others]
    # Matrices have no indices, so beside nothing else a state from Qiskit keeps its own order.
    mirrored = package_of(state) == "qiskit" and all(map(operators.is_matrix, given))
    given_state = state
    if isinstance(state, str) and state == "hartree_fock":
        state = _hartree_fock(origin_of(sums[0]))
    state, width = from_foreign(as_circuit(state), mirrored=mirrored)

    # Text and matrices only count qubits; Cirq's own objects name them.
    own = (value for value in given if isinstance(value, cirq.PauliSum | cirq.PauliString))
    named = [qubit for value in own for qubit in named_qubits(value)]
    prepared = state.all_qubits() if isinstance(state, cirq.AbstractCircuit) else frozenset()
    kinds = {type(qubit).__name__ for qubit in (*named, *prepared)}
    if "LineQubit" in kinds and len(kinds) > 1:
        raise ValueError(
            f"The operators and the state mix {' and '.join(sorted(kinds))}. Use one kind of qubit."
        )
    numbers = operators.number_qubits([*named, *prepared])
    hamiltonian, *converted = (
        total if isinstance(total, Operator) else operators.operator_from(name, total, numbers)
        for name, total in zip(names, sums, strict=True)
    )

    stated = origin_of(sums[0]).qubits
    reached = set().union(*(operator.qubits for operator in converted))
    acted_on = hamiltonian.qubits
    sites = max(acted_on, default=0) + 1
    # Idle qubits at the end of H join the state only where they matter, which keeps stored keys.
    if sites % 2 or max(reached, default=0) >= sites:
        sites = max(sites, max(stated, default=0) + 1)
    if isinstance(state, str) and state in ("neel", "néel"):
        state = _neel(hamiltonian, origin_of(sums[0]), sites)
    if isinstance(given_state, StartingState):
        rho: State = given_state.numbered(numbers)
        size = None
    else:
        rho, size = read_state(state, numbers, sites)
    size = size or width
    known = acted_on | {numbers[qubit] for qubit in prepared}
    strangers = reached - known - stated
    needed = max(known | reached, default=0) + 1
    for matrix in filter(operators.is_matrix, given):
        side = np.shape(matrix)[0]  # type: ignore[arg-type]
        size = size or max(needed, side.bit_length() - 1)
        if side != 2**size:
            raise ValueError(
                f"A {side}×{side} matrix acts on {side.bit_length() - 1} qubits, but the state or "
                f"another operator has {size}. Give them the same size."
            )
    if size is not None and size < needed:
        raise ValueError(
            f"The state has {size} qubits, but the operators reach qubit {needed - 1}. "
            f"Give a state of at least {needed} qubits."
        )
    if kinds - {"LineQubit"} and len(numbers) < (size or needed):
        warnings.warn(
            f"Only {len(numbers)} of the {size or needed} qubits are named, so those count as the "
            f"first, in sorted order: {', '.join(map(str, numbers)):.80}. If others belong between "
            "them, give the state as a circuit on all the qubits, with cirq.I on idle ones.",
            AccuracyWarning,
            stacklevel=4,
        )
    if size is None and strangers:
        warnings.warn(
            f"An operator acts on qubit {min(strangers)}, which neither H nor the state touches, "
            "so it is taken to be idle. Sites are numbered from 0.",
            AccuracyWarning,
            stacklevel=4,
        )
    doubts = () if mirrored else order_doubts(given, sums, given_state, rho.vector)
    origins, read = list(map(origin_of, sums)), [hamiltonian, *converted]
    for doubt in (*doubts, *spin_doubts(given, origins, read, as_circuit(given_state), rho)):
        warnings.warn(doubt, AccuracyWarning, stacklevel=4)
    values = hamiltonian.coefficients.real.tolist()
    terms = list(itertools.compress(zip(hamiltonian.paulis, values, strict=True), values))
    constant = terms.pop(0)[1] if terms and not terms[0][0] else 0.0
    return System(tuple(terms), constant, rho, size or needed), converted


def named_qubits(value: cirq.PauliSum | cirq.PauliString) -> Sequence[cirq.Qid]:
    if is_deferred(value):
        return [cirq.LineQubit(index) for index in origin_of(value).qubits]
    return value.qubits


def _hartree_fock(origin: Origin) -> str:
    if origin.hartree_fock is None:
        raise ValueError(
            'state="hartree_fock" needs a molecule with its number of electrons, as '
            "read_hamiltonian gives from an FCIDUMP with NELEC or a MolecularData file. For this "
            "H, give a bitstring with 1 on each occupied mode."
        )
    return origin.hartree_fock


def _neel(hamiltonian: Operator, origin: Origin, sites: int) -> str:
    """Opposite spins on the two sublattices of H's bonds, or else on even and odd sites."""
    qubits = max(sites, max(origin.qubits, default=0) + 1)
    modes = [range(sites)]
    if origin.is_fermionic:
        qubits += qubits % 2
        terms = dict(zip(hamiltonian.paulis, hamiltonian.coefficients.tolist(), strict=True))
        if order := origin.spins or hamiltonian_order(terms, qubits):
            modes = list(up_and_down(order, qubits))
    site = {qubit: number for own in modes for number, qubit in enumerate(own)}
    ends = map(pauli.flipped if origin.is_fermionic else pauli.support, hamiltonian.paulis)
    graph = nx.empty_graph(len(modes[0]))
    graph.add_edges_from((site[own[0]], site[own[1]]) for own in ends if len(own) == 2)
    odd = {number for number in graph if number % 2}
    if nx.is_bipartite(graph):
        for part in nx.connected_components(graph):
            distances = nx.single_source_shortest_path_length(graph, min(part))
            odd = odd - part | {n for n, far in distances.items() if (min(part) + far) % 2}
    # An up electron is on each even site, and a down electron or a qubit's 1 on each odd one.
    ones = {q for q in modes[-1] if site[q] in odd}
    ones |= {q for own in modes[:-1] for q in own if site[q] not in odd}
    return "".join("01"[qubit in ones] for qubit in range(len(site)))


def qubits_of(h: OperatorLike, system: System) -> list[int]:
    """The qubits that H acts on, with the idle ones that its matrix, labels or package state."""
    if operators.is_matrix(h):
        return list(range(system.size))
    return sorted({*system.sites, *origin_of(operators.as_pauli_sum("H", h)).qubits})
