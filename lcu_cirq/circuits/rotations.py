"""Exact exponentials of blocks, from fixed CNOTs and CZs and symbolic one-qubit rotations.

Cirq's compiler cannot lower a symbolic two-qubit rotation, so none is emitted. Nor is any gate
controlled after the fact, which keeps every phase that an interference test would see.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import attrs
import cirq
import sympy

from lcu_cirq.circuits.layers import Block, Term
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


def evolve_layer(
    blocks: Sequence[Block], fraction: float, clock: Clock, compact: bool = True
) -> Iterator[cirq.OP_TREE]:
    """e^{−i · fraction · clock · Σ blocks}, with its phase, for blocks that commute.

    Unless `compact`, no two strings share a gate, as in the runs of the first release.
    """
    diagonal: dict[int, list[Term]] = defaultdict(list)
    for block in blocks:
        terms = [(string, coefficient * fraction) for string, coefficient in block.terms]
        if block.is_field:
            yield from _field(terms, clock)
        elif block.is_bond:
            yield from _any_bond(terms, clock, compact)
        elif not compact:
            yield from (string_rotation(string, rate, clock) for string, rate in terms)
        elif pauli.flipped(terms[0][0]):
            yield from _same_flips(terms, clock)
        else:
            diagonal[max(block.qubits)] += terms
    # Every other qubit first, so that a chain's bonds do not wait for each other.
    for last in sorted(diagonal, key=lambda qubit: (qubit % 2, qubit)):
        masks = {frozenset(pauli.support(string[:-1])): rate for string, rate in diagonal[last]}
        yield from _parities(last, masks, clock)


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


def string_rotation(string: Pauli, rate: float, clock: Clock) -> Iterator[cirq.OP_TREE]:
    """e^{−i · rate · clock · string}."""
    gather, last = onto_one_qubit(string), cirq.LineQubit(string[-1][0])
    yield gather, rotation(cirq.ZPowGate, last, rate, clock.common)
    if clock.ancilla is not None and clock.opposed is not None:
        flip = cirq.CNOT(clock.ancilla, last)
        yield flip, rotation(cirq.ZPowGate, last, rate, clock.opposed), flip
    yield undo(gather)


def _field(terms: Sequence[Term], clock: Clock) -> Iterator[cirq.OP_TREE]:
    """x·X + y·Y + z·Z on one qubit is a rotation about a fixed axis."""
    index, parts = terms[0][0][0][0], {string[0][1]: rate for string, rate in terms}
    x, y, z = (parts.get(letter, 0.0) for letter in "XYZ")
    size = math.hypot(x, y, z)
    tilt = cirq.PhasedXPowGate(
        phase_exponent=math.atan2(y, x) / math.pi - 0.5,
        exponent=math.atan2(math.hypot(x, y), z) / math.pi,
    ).on(cirq.LineQubit(index))
    yield tilt, _parities(index, {frozenset(): size}, clock), undo([tilt])


def _same_flips(terms: Sequence[Term], clock: Clock) -> Iterator[cirq.OP_TREE]:
    """Strings that flip the same qubits, all real or all imaginary, diagonalised together.

    A string is iʸ XᶠZᵐ. One chain of CNOTs leaves each with X, or each with Y, on the first qubit.
    """
    if len(terms) == 1:
        yield from string_rotation(*terms[0], clock)
        return
    first, *_ = flips = pauli.flipped(terms[0][0])
    chain = list(itertools.pairwise(flips))[::-1]
    masks = {}
    for string, rate in terms:
        mask = {qubit for qubit, letter in string if letter != "X"}
        for control, target in chain:
            mask ^= {control} if target in mask else set()
        masks[frozenset(mask - {first})] = rate * (-1) ** (pauli.y_count(string) // 2)
    basis = _TO_Z["XY"[pauli.y_count(terms[0][0]) % 2]](cirq.LineQubit(first))
    gather = [*map(_cnot, chain), basis]
    yield gather, _parities(first, masks, clock), undo(gather)


def _parities(
    target: int, masks: dict[frozenset[int], float], clock: Clock
) -> Iterator[cirq.OP_TREE]:
    """Rotations about Z_target · Z_mask, with the target walking to the nearest parity left."""
    shared = sorted(frozenset.intersection(*masks))
    ladder = list(map(_cnot, itertools.pairwise(shared)))
    stops = []
    for mask, rate in masks.items():
        qubits: frozenset[cirq.Qid] = frozenset(map(cirq.LineQubit, mask - {*shared[:-1]}))
        if clock.common is not None:
            stops.append((qubits, rate, clock.common))
        if clock.ancilla is not None and clock.opposed is not None:
            stops.append((qubits | {clock.ancilla}, rate, clock.opposed))
    qubit, here = cirq.LineQubit(target), frozenset[cirq.Qid]()
    yield ladder
    while stops:
        distances = [len(here ^ qubits) for qubits, _, _ in stops]
        qubits, rate, time = stops.pop(distances.index(min(distances)))
        yield [cirq.CNOT(source, qubit) for source in sorted(here ^ qubits)]
        yield rotation(cirq.ZPowGate, qubit, rate, time)
        here = qubits
    yield [cirq.CNOT(source, qubit) for source in sorted(here, reverse=True)], undo(ladder)


def _cnot(pair: tuple[int, int]) -> cirq.Operation:
    return cirq.CNOT(*map(cirq.LineQubit, pair))


def bond_rates(terms: Sequence[Term]) -> list[float]:
    """The coefficients of XX, YY and ZZ."""
    rates = [0.0] * 3
    for string, rate in terms:
        rates[pauli.bond_axis(string) or 0] = rate
    return rates


def _any_bond(terms: Sequence[Term], clock: Clock, compact: bool) -> Iterator[cirq.OP_TREE]:
    rates = bond_rates(terms)
    a, b = map(cirq.LineQubit, pauli.support(terms[0][0]))
    if clock.opposed is None:
        yield from bond(a, b, rates, clock.common)
    elif compact and 0 in rates:
        # The missing axis anticommutes with the other two, so on one qubit it reverses the bond.
        reverse = list(apply_string(((a.x, "XYZ"[rates.index(0)]),), clock.ancilla))
        yield reverse, bond(a, b, rates, clock.opposed), reverse
        if clock.common is not None:
            yield from bond(a, b, rates, clock.common)
    else:
        yield from _two_way_bond(a, b, rates, clock)


def bond(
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
