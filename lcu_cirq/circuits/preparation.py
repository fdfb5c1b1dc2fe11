"""Circuits that prepare each kind of state."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import cirq
import networkx as nx
import numpy as np
import scipy.linalg
import sympy

from lcu_cirq.operators import pauli
from lcu_cirq.problems.sizes import MAX_VECTOR_QUBITS
from lcu_cirq.problems.states import Gate, Sector, State
from lcu_cirq.problems.system import System


def bit_symbol(qubit: int) -> sympy.Symbol:
    """The bit of a sampled basis state."""
    return sympy.Symbol(f"bit{qubit}")


def prepare(system: System, active: Sequence[int], purify: bool) -> Iterator[cirq.OP_TREE]:
    """Prepares ρ, as far as the `active` qubits can tell. Purification starts at qubit size + 1."""
    state, line = system.state, cirq.LineQubit
    if state.mixed:
        groups = state.groups if purify and isinstance(state, Sector) else ()
        yield (_dicke([line(qubit) for qubit in qubits], count) for qubits, count in groups)
        held = {qubit for qubits, _ in groups for qubit in qubits}
        for qubit in active:
            if purify:
                yield () if qubit in held else cirq.H(line(qubit))
                yield cirq.CNOT(line(qubit), line(system.size + 1 + qubit))
            else:
                yield cirq.X(line(qubit)) ** bit_symbol(qubit)
    elif state.vector is not None:
        yield from _synthesise(state.vector, line.range(system.size))
    else:
        needed = {*active, *(qubit for gate in state.gates for qubit in gate.qubits)}
        yield (cirq.X(line(qubit)) for qubit in state.ones if qubit in needed)
        yield map(_lower, state.gates)


def branches_from_vacuum(state: State) -> bool:
    """Whether the state is a bitstring followed by gates that keep |0…0⟩, as `branch` needs."""
    keeping = (abs(gate.matrix[0, 0]) > 1 - 1e-12 for gate in state.gates)
    return not state.mixed and state.vector is None and all(keeping)


def branch(system: System, root: int | None = None) -> tuple[cirq.Qid, list[cirq.Operation]]:
    """A qubit, and gates that keep |0…0⟩ but turn a single one on that qubit into the state.

    The one is copied along the bonds of H, so that a device that fits H needs no swaps.
    """
    ones = set(system.state.ones)
    ends = ones if root is None else ones | {root}
    graph = nx.empty_graph(sorted(ends))
    supports = [pauli.support(string) for string, _ in system.terms]
    for qubits in supports + [gate.qubits for gate in system.state.gates]:
        graph.add_edges_from(itertools.pairwise(qubits))
    islands = [sorted(island & ends) for island in nx.connected_components(graph) if island & ends]
    graph.add_edges_from((left[-1], right[0]) for left, right in itertools.pairwise(islands))
    graph = graph.subgraph(nx.node_connected_component(graph, min(ones)))
    tree = nx.empty_graph(ones)
    if len(ends) > 1:
        tree = nx.approximation.steiner_tree(graph, sorted(ends))
    root = min(nx.center(tree)) if root is None else root
    edges = list(nx.bfs_edges(tree, root, sort_neighbors=sorted))
    # Ones spread over the whole tree, and each qubit that only passed one on is cleared by a child.
    clearing = {parent: child for parent, child in edges if parent not in ones}
    pairs = edges + [(child, parent) for parent, child in clearing.items()]
    operations = [cirq.CNOT(*map(cirq.LineQubit, pair)) for pair in pairs]
    return cirq.LineQubit(root), operations + [op for g in system.state.gates for op in _lower(g)]


def _dicke(qubits: Sequence[cirq.Qid], count: int) -> Iterator[cirq.OP_TREE]:
    """The even superposition of `count` ones (Bärtschi and Eidenbenz, arXiv:1904.07358)."""
    if 2 * count > len(qubits):
        yield _dicke(qubits, len(qubits) - count), cirq.X.on_each(qubits)
        return
    yield cirq.X.on_each(qubits[len(qubits) - count :])
    for last in range(len(qubits) - 1, 0, -1):
        # Of j ones that end here, the last stays with probability j / (last + 1).
        for j in range(1, min(count, last) + 1):
            target, controls = qubits[last - j], sorted({qubits[last], qubits[last - j + 1]})
            angles = np.zeros(2 ** len(controls))
            angles[-1] = 2 * np.arccos(np.sqrt(j / (last + 1)))
            turn = _uniformly_controlled(cirq.YPowGate, angles, controls, target)
            yield cirq.CNOT(target, qubits[last]), turn, cirq.CNOT(target, qubits[last])


@functools.lru_cache(maxsize=4096)
def _lower(gate: Gate) -> Sequence[cirq.Operation]:
    qubits = [cirq.LineQubit(qubit) for qubit in gate.qubits]
    if len(qubits) == 1:
        return [cirq.PhasedXZGate.from_matrix(gate.matrix).on(*qubits)]
    return cirq.two_qubit_matrix_to_cz_operations(qubits[0], qubits[1], gate.matrix, False)


def _synthesise(vector: np.ndarray, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.OP_TREE]:
    """Uniformly controlled rotations: 2^N CNOTs for a real vector, and twice that otherwise."""
    if len(qubits) > MAX_VECTOR_QUBITS:
        raise ValueError(
            f"Preparing a state vector of {len(qubits)} qubits takes {2 ** len(qubits):,} CNOTs or "
            f"more, and the limit is {MAX_VECTOR_QUBITS} qubits. Use a smaller system, or give "
            "the state as a preparation circuit, which a linear system takes with an observable."
        )
    is_real = abs(vector.imag).max() < 1e-12
    sizes = vector.real if is_real else abs(vector)
    phases = np.zeros(len(vector)) if is_real else np.angle(vector)
    stages = []
    for target in reversed(range(len(qubits))):
        tilts, turns = 2 * np.arctan2(sizes[1::2], sizes[::2]), phases[1::2] - phases[::2]
        for gate, angles in (cirq.ZPowGate, turns), (cirq.YPowGate, tilts):
            stages.append(_uniformly_controlled(gate, angles, qubits[:target], qubits[target]))
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    yield reversed(stages)


def _uniformly_controlled(
    gate: type[cirq.EigenGate], angles: np.ndarray, controls: Sequence[cirq.Qid], target: cirq.Qid
) -> Iterator[cirq.Operation]:
    """Rotates by angles[b] where the controls read b, walking their parities in Gray-code order."""
    walsh = angles.reshape((2,) * len(controls))
    for _ in controls:
        walsh = np.tensordot(walsh, scipy.linalg.hadamard(2) / 2, axes=(0, 0))
    codes = [index ^ (index >> 1) for index in range(len(angles))]
    visits = [(code, angle) for code in codes if abs(angle := walsh.flat[code]) > 1e-13]
    parity = 0
    for code, angle in [*visits, (0, 0.0)]:
        changed = (c for bit, c in enumerate(reversed(controls)) if (code ^ parity) >> bit & 1)
        yield from (cirq.CNOT(control, target) for control in changed)
        parity = code
        if angle:
            yield gate(exponent=angle / np.pi).on(target)
