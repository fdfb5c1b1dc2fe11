"""The form that lowering works on: CZ gates with runs of one-qubit gates between them."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import cirq
import numpy as np

from lcu_cirq.compiler.one_qubit import HADAMARD, Run, flips, matrix_of, run_of
from lcu_cirq.engine.device import cz_from_sycamores

_PAIR: tuple[cirq.Qid, ...] = tuple(cirq.LineQubit.range(2))
_Z = cirq.unitary(cirq.Z)


class Link(NamedTuple):
    """A two-qubit gate on wires a and b, with the one-qubit gates that lead up to it."""

    a: int
    b: int
    before_a: Run = ()
    before_b: Run = ()


@attrs.define
class Wires:
    """A circuit under construction. `tails[w]` holds the gates on wire w after its last link."""

    tails: list[Run]
    links: list[Link] = attrs.Factory(list)

    @classmethod
    def empty(cls, size: int) -> Wires:
        return cls([()] * size)

    def add_run(self, wire: int, run: Run) -> None:
        self.tails[wire] += run

    def add_link(self, a: int, b: int, before_a: Run = (), before_b: Run = ()) -> None:
        self.links.append(Link(a, b, self.tails[a] + before_a, self.tails[b] + before_b))
        self.tails[a] = self.tails[b] = ()

    def add_cnot(self, control: int, target: int) -> None:
        self.add_link(control, target, (), (HADAMARD,))
        self.add_run(target, (HADAMARD,))

    def add_pair(self, a: int, b: int, pair: Wires) -> None:
        """Appends a two-wire circuit, with its wire 0 on a."""
        for link in pair.links:
            self.add_link((a, b)[link.a], (a, b)[link.b], link.before_a, link.before_b)
        self.add_run(a, pair.tails[0])
        self.add_run(b, pair.tails[1])

    def with_tails(self, tails: Iterable[Run]) -> Wires:
        """This circuit with one more run on each wire."""
        return Wires([own + more for own, more in zip(self.tails, tails, strict=True)], self.links)


def cancel(circuit: Wires) -> Wires:
    """Removes pairs of CZ with only diagonal gates and bit flips between them, repeatedly."""
    kept: list[Link | None] = []
    stacks: list[list[int]] = [[] for _ in circuit.tails]
    tails: list[Run] = [()] * len(circuit.tails)
    for a, b, before_a, before_b in circuit.links:
        run_a, run_b = tails[a] + before_a, tails[b] + before_b
        tails[a] = tails[b] = ()
        if stacks[a] and stacks[a][-1:] == stacks[b][-1:]:
            flip_a, flip_b = flips(run_a), flips(run_b)
            if flip_a is not None and flip_b is not None:
                index = stacks[a].pop()
                stacks[b].pop()
                twin, kept[index] = kept[index], None
                assert twin is not None
                tails[twin.a], tails[twin.b] = twin.before_a, twin.before_b
                # CZ · (X ⊗ I) · CZ = X ⊗ Z
                tails[a] += run_a + ((_Z,) if flip_b else ())
                tails[b] += run_b + ((_Z,) if flip_a else ())
                continue
        stacks[a].append(len(kept))
        stacks[b].append(len(kept))
        kept.append(Link(a, b, run_a, run_b))
    return Wires(tails, [link for link in kept if link]).with_tails(circuit.tails)


def defer_diagonals(circuit: Wires) -> Wires:
    """Moves diagonal runs on through CZ, to where they merge with a gate that is needed."""
    out = Wires.empty(len(circuit.tails))
    for a, b, before_a, before_b in circuit.links:
        out.add_run(a, before_a)
        out.add_run(b, before_b)
        deferred = {w: out.tails[w] for w in (a, b) if flips(out.tails[w]) is False}
        for wire in deferred:
            out.tails[wire] = ()
        out.add_link(a, b)
        for wire, run in deferred.items():
            out.add_run(wire, _shorten_diagonal(run))
    return out.with_tails(circuit.tails)


def _shorten_diagonal(run: Run) -> Run:
    """At most two items, so that a long-deferred run does not grow."""
    fixed, angle = np.eye(2, dtype=complex), None
    for item in run:
        if isinstance(item, np.ndarray):
            fixed = item @ fixed
        else:
            signed = -item if flips((fixed,)) else item
            angle = signed if angle is None else angle + signed
    return (fixed,) if angle is None else (angle, fixed)


def to_native(circuit: Wires, gate: cirq.Gate) -> Wires:
    """Rewrites CZ links as links of `gate`, resynthesising fixed blocks where that is shorter."""
    out = Wires.empty(len(circuit.tails))
    plain = _cz_as(gate)
    for block in _fixed_blocks(circuit):
        a, b, before_a, before_b = block[0]
        if len(block) > 1:
            shortest = _synthesise(_block_matrix(block).tobytes(), gate)
            if len(shortest.links) < len(block) * len(plain.links):
                out.add_run(a, before_a)
                out.add_run(b, before_b)
                out.add_pair(a, b, shortest)
                continue
        for link in block:
            out.add_run(link.a, link.before_a)
            out.add_run(link.b, link.before_b)
            out.add_pair(link.a, link.b, plain)
    return out.with_tails(circuit.tails)


def _fixed_blocks(circuit: Wires) -> list[list[Link]]:
    """Groups consecutive links on one pair that have no symbol between them."""
    blocks: list[list[Link]] = []
    latest = [-1] * len(circuit.tails)
    for link in circuit.links:
        if not (
            latest[link.a] == latest[link.b] >= 0
            and all(isinstance(item, np.ndarray) for item in link.before_a + link.before_b)
        ):
            latest[link.a] = latest[link.b] = len(blocks)
            blocks.append([])
        blocks[latest[link.a]].append(link)
    return blocks


def _block_matrix(block: list[Link]) -> np.ndarray:
    cz = matrix = np.diag([1, 1, 1, -1 + 0j])
    for link in block[1:]:
        left, right = matrix_of(link.before_a), matrix_of(link.before_b)
        assert left is not None
        assert right is not None
        matrix = (
            cz @ (np.kron(left, right) if link.a == block[0].a else np.kron(right, left)) @ matrix
        )
    # Rounded so that equal blocks share one synthesis.
    return matrix.round(13) + 0.0


def _pair_circuit(operations: cirq.OP_TREE) -> Wires:
    """Operations on `_PAIR`, whose two-qubit gates are all the same symmetric gate."""
    pair = Wires.empty(2)
    for op in cirq.flatten_to_ops(operations):
        if len(op.qubits) == 2:
            pair.add_link(0, 1)
        elif op.qubits:
            pair.add_run(_PAIR.index(op.qubits[0]), run_of(op.gate))
    return pair


@functools.cache
def _cz_as(gate: cirq.Gate) -> Wires:
    a, b = _PAIR
    if gate == cirq.CZ:
        return _pair_circuit(gate(a, b))
    if gate == cirq.SQRT_ISWAP:
        # The X echo cancels YY and leaves exp(iπ XX/4). Its frame is Clifford, so symbolic
        # rotations on either side still merge into one gate.
        echo = [gate(a, b), cirq.X(a), gate(a, b), cirq.X(a)]
        return _pair_circuit(
            [cirq.H.on_each(a, b), echo, cirq.H.on_each(a, b), cirq.S(a), cirq.S(b)]
        )
    return _pair_circuit(cz_from_sycamores(a, b))


@functools.lru_cache(maxsize=1024)
def _synthesise(matrix_bytes: bytes, gate: cirq.Gate) -> Wires:
    matrix = np.frombuffer(matrix_bytes, dtype=complex).reshape(4, 4)
    a, b = _PAIR
    if gate == cirq.SQRT_ISWAP:
        return _pair_circuit(cirq.two_qubit_matrix_to_sqrt_iswap_operations(a, b, matrix))
    with_cz = _pair_circuit(
        cirq.two_qubit_matrix_to_cz_operations(a, b, matrix, allow_partial_czs=False)
    )
    out = Wires.empty(2)
    for link in with_cz.links:
        out.add_run(0, link.before_a)
        out.add_run(1, link.before_b)
        out.add_pair(0, 1, _cz_as(gate))
    return out.with_tails(with_cz.tails)
