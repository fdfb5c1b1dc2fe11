"""Gauge twirling of lowered circuits: one circuit, with a fresh gauge at each sweep point."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer, padded
from lcu_cirq.compiler.one_qubit import IDLE, Angle
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.mitigation.extrapolation import BALANCED_SET

_NO_GATE = (-1, -1)


@attrs.define
class _Slot:
    """A one-qubit gate, and the (two-qubit gate, side) whose Paulis it absorbs on each side."""

    gate: Any = IDLE
    follows: tuple[int, int] = _NO_GATE
    precedes: tuple[int, int] = _NO_GATE


@attrs.frozen(eq=False)
class TwirledCircuit:
    """A circuit whose one-qubit gates next to two-qubit gates are set by the sweep.

    Attributes:
        lowered: The circuit and its cost. Run it with the sweep that `sweep` returns.
    """

    lowered: LoweredCircuit
    _exponents: tuple[cirq.TParamVal, ...] = attrs.field(repr=False)  # The distinct ones.
    # For each slot: the positions of its x, z and axis exponents, then `follows` and `precedes`.
    _slots: np.ndarray = attrs.field(repr=False)
    _gate: cirq.Gate
    _original_symbols: frozenset[str]

    @property
    def symbols(self) -> int:
        """How many values `sweep` gives for each point."""
        return len(self._original_symbols) + 3 * len(self._slots)

    def sweep(self, points: cirq.Sweep, seed: Any, balanced: bool = False) -> cirq.Sweep:
        """Values for this circuit's symbols: each of `points` in its own random gauge.

        To average a point over several gauges, repeat it in `points`. The seed is anything
        that `numpy.random.default_rng` takes. If `balanced`, every four neighbouring points are a
        set whose mean has no term of first order in the gates' coherent errors.
        """
        rows = [{str(name): value for name, value in row} for row in points.param_tuples()]
        if missing := sorted(self._original_symbols - set(map(str, points.keys))):
            raise ValueError(f"The sweep gives no value for {', '.join(missing)}.")
        columns = {s: np.array([row[s] for row in rows], float) for s in self._original_symbols}
        exponents = np.zeros((len(self._exponents), len(rows)))
        for row, exponent in zip(exponents, self._exponents, strict=True):
            row += _evaluate(exponent, columns)
        gauges = _gauges(self._gate)
        size = (self.lowered.two_qubit_gates, len(rows))
        drawn = (_balanced if balanced else _independent)(
            self._gate, size, np.random.default_rng(seed)
        )

        def absorb(neighbours: np.ndarray, when: int, turn: np.ndarray) -> None:
            (slots,) = np.nonzero(neighbours[:, 0] != _NO_GATE[0])
            gate, side = neighbours[slots].T
            flip, phase = (gauges[drawn[gate], when, side[:, None], part] for part in (0, 1))
            turn[slots] = (1 - 2 * flip) * turn[slots] + phase
            tilt[slots] += flip

        # The gate is Z**last · X**tilt · Z**first, and X negates the Z angle that it passes.
        tilt, z, axis = exponents[self._slots[:, :3].T]
        first, last = -axis, z + axis
        absorb(self._slots[:, 3:5], 1, first)
        absorb(self._slots[:, 5:], 0, last)
        angles = (np.stack([tilt, first + last, -first], axis=1) + 1) % 2 - 1
        values = {name: columns[name].tolist() for name in sorted(columns)}
        for index, triple in enumerate(angles.tolist()):
            values.update(zip(_names(index), triple, strict=True))
        return cirq.Zip(*itertools.starmap(cirq.Points, values.items())) if values else points


def twirl(lowered: LoweredCircuit, model: DeviceModel) -> TwirledCircuit:
    """Surrounds each two-qubit gate with random Paulis that leave it unchanged.

    Averaged over gauges, coherent gate errors act as stochastic ones. CZ has all 16 gauges;
    √iSWAP and Sycamore are not Clifford, so their twirl is partial. The Paulis merge into the
    neighbouring `PhasedXZGate`, and one is added where there is none. Decouple first.
    """
    distinct = {id(op.gate): op.gate for op in lowered.circuit.all_operations()}.values()
    original = frozenset().union(*map(cirq.parameter_names, distinct))
    if clash := sorted(name for name in original if name.startswith("gauge_")):
        raise ValueError(f"The symbol {clash[0]} is reserved for twirling. Twirl only once.")
    *body, measurement = lowered.circuit.moments
    moments = padded(body)

    links = [(i, op.qubits) for i, m in enumerate(moments) if is_two_qubit_layer(m) for op in m]
    number = {link: n for n, link in enumerate(links)}
    slots: dict[tuple[int, cirq.Qid], _Slot] = {}
    timelines: dict[cirq.Qid, list[tuple[int, cirq.Operation]]] = {}
    for i, moment in enumerate(moments):
        for operation in moment:
            for q in operation.qubits:
                timelines.setdefault(q, []).append((i, operation))
    for q, timeline in timelines.items():
        waiting: tuple[int, tuple[int, int]] | None = None  # The last two-qubit gate.
        run: list[tuple[int, cirq.Gate | None]] = []
        for i, op in [*timeline, (len(moments), None)]:
            if op is not None and len(op.qubits) == 1:
                run.append((i, op.gate))
                continue
            run = run or [(waiting[0] + 1 if waiting else i - 1, IDLE)]
            if waiting:
                slots.setdefault((run[0][0], q), _Slot(run[0][1])).follows = waiting[1]
            if op is not None:
                waiting = i, (number[i, op.qubits], op.qubits.index(q))
                slots.setdefault((run[-1][0], q), _Slot(run[-1][1])).precedes = waiting[1]
            run = []

    # Numbered in time, so that circuits which begin alike share their gates and compiled blocks.
    rank = {q: index for index, q in enumerate(sorted(timelines))}
    ordered = sorted(slots, key=lambda slot: (slot[0], rank[slot[1]]))
    swept: dict[int, dict[cirq.Qid, cirq.Operation]] = {}
    for index, (i, q) in enumerate(ordered):
        swept.setdefault(i, {})[q] = _swept_operation(index, q)
    for i, ops in swept.items():
        kept = [op for op in moments[i] if op.qubits[0] not in ops]
        moments[i] = cirq.Moment.from_ops(*kept, *ops.values())
    exponents: dict[cirq.TParamVal, int] = {}
    table = np.zeros((len(slots), 7), int)
    for row, slot in zip(table, map(slots.__getitem__, ordered), strict=True):
        own = (slot.gate.x_exponent, slot.gate.z_exponent, slot.gate.axis_phase_exponent)
        places = [exponents.setdefault(exponent, len(exponents)) for exponent in own]
        row[:] = *places, *slot.follows, *slot.precedes
    twirled = LoweredCircuit.from_moments([*moments, measurement], model)
    return TwirledCircuit(twirled, tuple(exponents), table, model.gate, original)


@functools.lru_cache(maxsize=1 << 14)
def _names(index: int) -> tuple[str, ...]:
    return tuple(f"gauge_{part}{index}" for part in "xza")


@functools.lru_cache(maxsize=1 << 14)
def _swept_gate(index: int) -> cirq.Gate:
    x, z, axis = map(sympy.Symbol, _names(index))
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


@functools.lru_cache(maxsize=1 << 15)
def _swept_operation(index: int, qubit: cirq.Qid) -> cirq.Operation:
    return _swept_gate(index).on(qubit)


_angle = functools.lru_cache(maxsize=4096)(Angle.of)


def _evaluate(exponent: cirq.TParamVal, columns: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(exponent, sympy.Expr):
        return exponent
    angle = _angle(exponent)
    return angle.constant + sum(
        factor * np.prod([columns[str(s)] ** int(n) for s, n in term.as_powers_dict().items()], 0)
        for term, factor in angle.terms
    )


@functools.cache
def _gauges(gate: cirq.Gate) -> np.ndarray:
    """Paulis X**x · Z**z that leave `gate` unchanged, as [gauge, before or after, side, x or z]."""
    x, z, unitary = cirq.unitary(cirq.X), cirq.unitary(cirq.Z), cirq.unitary(gate)
    power = np.linalg.matrix_power
    single = {(i, j): power(x, i) @ power(z, j) for i in (0, 1) for j in (0, 1)}
    pairs = {(a, b): np.kron(single[a], single[b]) for a in single for b in single}
    twirled = {(a, b): pairs[b] @ unitary @ pairs[a] for a in pairs for b in pairs}
    return np.array([g for g in twirled if cirq.allclose_up_to_global_phase(twirled[g], unitary)])


def _independent(gate: cirq.Gate, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    return rng.integers(len(_gauges(gate)), size=size)


def _balanced(gate: cirq.Gate, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """For each gate and set, a random coset of `_cosets` in a random order."""
    cosets = _cosets(gate)
    drawn = cosets[rng.integers(len(cosets), size=(size[0], size[1] // BALANCED_SET))]
    return rng.permuted(drawn, axis=2).reshape(size)


@functools.cache
def _cosets(gate: cirq.Gate) -> np.ndarray:
    """Rows of four gauges, half of which reverse each error that a fSim gate can have.

    Those are ZI, IZ, ZZ, XX and YY, and each anticommutes with two of II, YI, IX and YX. A gate
    that is not Clifford has at most four gauges in all.
    """
    after = _gauges(gate)[:, 1].reshape(-1, 4) @ [8, 4, 2, 1]
    if len(after) <= BALANCED_SET:
        return np.resize(np.arange(len(after)), (1, BALANCED_SET))
    return np.argsort(after)[np.bitwise_xor.outer(after, [0b0000, 0b1100, 0b0010, 0b1110])]
