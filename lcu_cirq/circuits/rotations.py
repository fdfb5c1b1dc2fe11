"""Exact exponentials of blocks, from fixed CNOTs and CZs and symbolic one-qubit rotations.

Cirq's compiler cannot lower a symbolic two-qubit rotation, so none is emitted. Nor is any gate
controlled after the fact, which keeps every phase that an interference test would see.
"""

import itertools
import math
from collections.abc import Iterator

import attrs
import cirq
import sympy

from lcu_cirq.circuits.layers import Block
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli

_TO_Z = {"X": cirq.H, "Y": cirq.X**0.5}


@attrs.frozen
class Clock:
    """An evolution time, common + opposed · Z_ancilla: the ancilla's two states see two times."""

    common: sympy.Expr | None = None
    opposed: sympy.Expr | None = None
    ancilla: cirq.Qid | None = None


def rotation(
    gate: type[cirq.EigenGate], qubit: cirq.Qid, rate: float, time: sympy.Expr | None
) -> list[cirq.Operation]:
    """e^{−i · rate · time · P}, where P is the Pauli matrix of `gate`."""
    if time is None or not rate:
        return []
    return [gate(exponent=2 * rate / math.pi * time, global_shift=-0.5).on(qubit)]


def evolve_block(block: Block, fraction: float, clock: Clock) -> Iterator[cirq.OP_TREE]:
    """e^{−i · fraction · clock · block}, with its phase."""
    if not block.is_bond:
        for string, coefficient in block.terms:
            yield from _string(string, coefficient * fraction, clock)
        return
    rates = [0.0] * 3
    for string, coefficient in block.terms:
        rates[pauli.bond_axis(string) or 0] = coefficient * fraction
    a, b = map(cirq.LineQubit, pauli.support(block.terms[0][0]))
    if clock.opposed is None:
        yield from _bond(a, b, rates, clock.common)
    else:
        yield from _two_way_bond(a, b, rates, clock)


def onto_one_qubit(string: Pauli) -> list[cirq.Operation]:
    """Cliffords that turn a Pauli string into Z on its last qubit."""
    qubits = [cirq.LineQubit(qubit) for qubit in pauli.support(string)]
    bases = [_TO_Z[letter](cirq.LineQubit(qubit)) for qubit, letter in string if letter != "Z"]
    return bases + [cirq.CNOT(*pair) for pair in itertools.pairwise(qubits)]


def undo(operations: list[cirq.Operation]) -> list[cirq.Operation]:
    """The inverse, in which gates that are their own inverse stay as they are."""
    plain = (cirq.CNOT, cirq.CZ, cirq.H)
    return [op if op.gate in plain else cirq.inverse(op) for op in reversed(operations)]


def apply_string(string: Pauli, control: cirq.Qid | None = None) -> Iterator[cirq.OP_TREE]:
    """A Pauli string, applied always or only where `control` is 1."""
    for index, letter in string:
        qubit = cirq.LineQubit(index)
        if control is None:
            yield getattr(cirq, letter)(qubit)
        else:
            basis = onto_one_qubit(((index, letter),))
            yield basis, cirq.CZ(control, qubit), undo(basis)


def _string(string: Pauli, rate: float, clock: Clock) -> Iterator[cirq.OP_TREE]:
    gather, last = onto_one_qubit(string), cirq.LineQubit(string[-1][0])
    yield gather, rotation(cirq.ZPowGate, last, rate, clock.common)
    if clock.ancilla is not None and clock.opposed is not None:
        flip = cirq.CNOT(clock.ancilla, last)
        yield flip, rotation(cirq.ZPowGate, last, rate, clock.opposed), flip
    yield undo(gather)


def _bond(
    a: cirq.Qid, b: cirq.Qid, rates: list[float], time: sympy.Expr | None
) -> Iterator[cirq.OP_TREE]:
    """Three two-qubit gates for xx·XX + yy·YY + zz·ZZ, or two if a term is missing."""
    xx, yy, zz = rates
    basis = []
    if not zz:
        basis, yy, zz = (cirq.X**0.5).on_each(a, b), 0.0, yy
    elif not xx:
        basis, xx, yy = cirq.S.on_each(a, b), yy, 0.0
    # The CNOT turns XX into X_a, ZZ into Z_b and YY into −X_a Z_b.
    yield basis, cirq.CNOT(a, b)
    yield rotation(cirq.XPowGate, a, xx, time), rotation(cirq.ZPowGate, b, zz, time)
    if yy:
        # The CZ that would close this rotation merges with the last CNOT, leaving S gates.
        yield cirq.CZ(a, b), rotation(cirq.XPowGate, a, -yy, time), cirq.S(b) ** -1
        yield cirq.CNOT(a, b), cirq.S(b), cirq.S(a) ** -1
    else:
        yield cirq.CNOT(a, b), undo(basis)


def _two_way_bond(
    a: cirq.Qid, b: cirq.Qid, rates: list[float], clock: Clock
) -> Iterator[cirq.OP_TREE]:
    """Six two-qubit gates, or eight if the two times are not opposite."""
    (xx, yy, zz), ancilla, z = rates, clock.ancilla, cirq.ZPowGate
    assert ancilla is not None
    # In the Bell basis XX is Z_a, ZZ is Z_b and YY is −Z_a Z_b.
    yield cirq.CNOT(a, b), cirq.H(a)
    for source, rate in (a, xx), (b, -yy), (a, zz), (b, 0.0):
        yield cirq.CNOT(source, ancilla), rotation(z, ancilla, rate, clock.opposed)
    yield rotation(z, a, xx, clock.common), rotation(z, b, zz, clock.common)
    if both := rotation(z, b, -yy, clock.common):
        yield cirq.CNOT(a, b), both, cirq.CNOT(a, b)
    yield cirq.H(a), cirq.CNOT(a, b)
