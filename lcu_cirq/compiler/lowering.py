"""Turns a logical circuit into a device's own gates, with its symbols kept."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Hashable, Sequence

import attrs
import cirq
import numpy as np

from lcu_cirq.compiler.cz_circuit import Wires, cancel, defer_diagonals, to_native
from lcu_cirq.compiler.one_qubit import Angle, Euler, Run, merge, run_of
from lcu_cirq.compiler.placement import Placement
from lcu_cirq.compiler.routing import route
from lcu_cirq.engine.device import DeviceModel


@attrs.frozen
class LoweredCircuit:
    """A circuit that the device accepts, and what it costs there.

    Attributes:
        circuit: Moments of `PhasedXZGate` only or of the native two-qubit gate only, then
            the measurement alone.
        measured: The physical qubit behind each measured bit, in the logical order.
        two_qubit_gates: The number of native two-qubit gates.
        moments: The number of moments, the measurement's included.
        duration_ns: The time up to the measurement.
        fidelity: The chance of no error in any gate, wait or readout, from the calibration. For
            a direct test on its `Layout`, only errors in the worst string's light cone count.
    """

    circuit: cirq.FrozenCircuit = attrs.field(repr=False, hash=False)  # Slow to hash.
    measured: tuple[cirq.Qid, ...]
    two_qubit_gates: int
    moments: int
    duration_ns: float
    fidelity: float

    @classmethod
    def from_moments(cls, moments: list[cirq.Moment], model: DeviceModel) -> LoweredCircuit:
        """Works out the cost of moments that already have the lowered form."""
        measured = moments[-1].operations[0].qubits
        counts: collections.Counter[tuple[cirq.Qid, ...]] = collections.Counter()
        started: dict[cirq.Qid, float] = {}
        clock = 0.0
        for moment in moments[:-1]:
            counts.update(op.qubits for op in moment)
            # A qubit still in |0⟩ loses nothing by waiting.
            started |= dict.fromkeys(moment.qubits - started.keys(), clock)
            clock += moment_ns(moment, model)
        idle = {q: clock - start for q, start in sorted(started.items())}
        fidelity = math.prod(1 - sum(model.readout_error[q]) / 2 for q in measured)
        for qubits, count in counts.items():
            if len(qubits) == 2:
                error, time = model.two_qubit_error(*qubits), model.two_qubit_ns
            else:
                error, time = model.one_qubit_error[qubits[0]], model.one_qubit_ns
            fidelity *= (1 - error) ** count
            for q in qubits:
                idle[q] -= count * time
        # Compounded in short waits, as the gates' errors are.
        step = model.one_qubit_ns
        fidelity *= math.prod(
            (1 - model.idle_error(q, step)) ** (t / step) for q, t in idle.items()
        )
        return cls(
            circuit=cirq.FrozenCircuit.from_moments(*moments),
            measured=measured,
            two_qubit_gates=sum(n for qubits, n in counts.items() if len(qubits) == 2),
            moments=len(moments),
            duration_ns=clock,
            fidelity=float(fidelity),
        )


def is_two_qubit_layer(moment: cirq.Moment) -> bool:
    """Whether a lowered moment, other than the measurement, holds two-qubit gates."""
    return len(moment.qubits) > len(moment)


def padded(moments: Sequence[cirq.Moment]) -> list[cirq.Moment]:
    """The moments with a one-qubit one, if need be empty, on each side of every two-qubit layer."""
    spaced: list[cirq.Moment] = []
    for moment in moments:
        if is_two_qubit_layer(moment) and (not spaced or is_two_qubit_layer(spaced[-1])):
            spaced.append(cirq.Moment())
        spaced.append(moment)
    if spaced and is_two_qubit_layer(spaced[-1]):
        spaced.append(cirq.Moment())
    return spaced


def moment_ns(moment: cirq.Moment, model: DeviceModel) -> float:
    """The duration of a lowered moment other than the measurement."""
    return model.two_qubit_ns if is_two_qubit_layer(moment) else model.one_qubit_ns


def lower(
    circuit: cirq.AbstractCircuit, placement: Placement, model: DeviceModel
) -> LoweredCircuit:
    """Routes, merges and schedules a logical circuit on a device.

    The result has the same output probabilities from |0…0⟩ at every value of the symbols.
    Its unitary may differ: phases that cannot be observed are dropped, and routing may leave
    qubits permuted.

    Args:
        circuit: Unrolled CZ, CNOT and SWAP, fixed one-qubit gates, and X, Y or Z rotations
            whose exponents are sums and products of symbols, with one terminal measurement.
        placement: Where its qubits start.
        model: The device.
    """
    sites = placement.physical
    if unusable := [q for q in sites if q not in model.graph]:
        raise ValueError(f"{unusable} are not usable on {model.config.processor}. Place again.")
    wire = {q: i for i, q in enumerate(placement.logical)}
    wires, measurement = _read(circuit, wire)
    couplers = frozenset(
        (i, j) for i, a in enumerate(sites) for j in range(i) if model.graph.has_edge(a, sites[j])
    )
    wires, layout = route(cancel(wires), couplers)
    wires = to_native(defer_diagonals(cancel(wires)), model.gate)
    read_out = [layout[wire[q]] for q in measurement.qubits]
    moments = _schedule(wires, set(read_out), sites, model.gate)
    key = cirq.measurement_key_name(measurement)
    moments.append(cirq.Moment(cirq.measure(*(sites[i] for i in read_out), key=key)))
    return LoweredCircuit.from_moments(moments, model)


def _read(circuit: cirq.AbstractCircuit, wire: dict[cirq.Qid, int]) -> tuple[Wires, cirq.Operation]:
    if unplaced := sorted(circuit.all_qubits() - wire.keys()):
        raise ValueError(f"{unplaced} have no place on the device. Place all the job's circuits.")
    wires = Wires.empty(len(wire))
    measurement = None
    for op in circuit.all_operations():
        gate, on = op.gate, [wire[q] for q in op.qubits]
        is_measurement = isinstance(gate, cirq.MeasurementGate)
        if measurement and (is_measurement or not set(op.qubits).isdisjoint(measurement.qubits)):
            raise ValueError(f"{op} follows the measurement. Measure once, at the end.")
        if isinstance(gate, cirq.MeasurementGate):
            if gate.confusion_map:
                raise ValueError("A device cannot apply a measurement's confusion map. Remove it.")
            measurement = op
            for index, is_inverted in zip(on, gate.full_invert_mask(), strict=True):
                wires.add_run(index, run_of(cirq.X) if is_inverted else ())
        elif len(on) == 1 and gate is not None and isinstance(gate, Hashable):
            wires.add_run(on[0], run_of(gate))
        elif gate == cirq.CNOT:
            wires.add_cnot(*on)
        elif gate == cirq.CZ:
            wires.add_link(on[0], on[1])
        elif gate == cirq.SWAP:
            for control, target in (on, on[::-1], on):
                wires.add_cnot(control, target)
        elif not isinstance(gate, cirq.GlobalPhaseGate | cirq.IdentityGate):
            raise ValueError(f"Cannot lower {op}. Unroll it into CZ, CNOT and one-qubit gates.")
    if measurement is None:
        raise ValueError("The circuit measures nothing. End it with one measurement.")
    return wires, measurement


def _layers(wires: Wires) -> tuple[list[int], int]:
    """Each link's layer, and the fewest layers that hold them all.

    The first half is pushed late and the second early, which keeps qubits in |0⟩ longest.
    """
    free = [0] * len(wires.tails)
    layers = []
    for a, b, _, _ in wires.links:
        layers.append(max(free[a], free[b]))
        free[a] = free[b] = layers[-1] + 1
    depth = max(free)
    taken = [depth] * len(free)
    for index in reversed(range(len(layers))):
        a, b, _, _ = wires.links[index]
        if 2 * layers[index] < depth:
            layers[index] = max(layers[index], min(taken[a] - 1, taken[b] - 1, depth // 2))
        taken[a] = taken[b] = layers[index]
    return layers, depth


def _trimmed(rotations: list[Euler], *, from_zero: bool, measured: bool) -> list[Euler]:
    """Drops the Z rotations that act on |0⟩ or come just before the measurement."""
    if rotations and from_zero:
        rotations[0] = rotations[0]._replace(first=Angle())
    if rotations and measured:
        rotations[-1] = rotations[-1]._replace(last=Angle())
    if len(rotations) == 1 and rotations[0].tilt.equals(0) and (from_zero or measured):
        return []
    return rotations


def _operations(
    run: Run, site: cirq.Qid, from_zero: bool, measured: bool
) -> Sequence[cirq.Operation]:
    """A run's gates, worked out once: Trotter steps and a job's circuits repeat their runs."""
    key = tuple(item if isinstance(item, Angle) else _as_bytes(item) for item in run)
    return _operations_of(key, site, from_zero, measured)


def _as_bytes(matrix: np.ndarray) -> bytes:
    return matrix.astype(complex, copy=False).tobytes()


@functools.lru_cache(maxsize=1 << 14)
def _operations_of(
    key: tuple[Angle | bytes, ...], site: cirq.Qid, from_zero: bool, measured: bool
) -> Sequence[cirq.Operation]:
    run = tuple(np.frombuffer(i, complex).reshape(2, 2) if isinstance(i, bytes) else i for i in key)
    rotations = _trimmed(merge(run), from_zero=from_zero, measured=measured)
    return tuple(rotation.gate().on(site) for rotation in rotations)


def _schedule(
    wires: Wires, read_out: set[int], sites: tuple[cirq.Qid, ...], gate: cirq.Gate
) -> list[cirq.Moment]:
    """Lays links out in layers. Gap g, before layer g, gets as few moments as its runs need."""
    layers, depth = _layers(wires)
    linked: list[list[cirq.Operation]] = [[] for _ in range(depth)]
    opens = [0] * len(sites)
    runs = []  # (last gap, first gap, rotations)
    link = functools.cache(lambda a, b: gate.on(sites[a], sites[b]))
    for layer, (a, b, before_a, before_b) in zip(layers, wires.links, strict=True):
        linked[layer].append(link(a, b))
        for w, run in ((a, before_a), (b, before_b)):
            rotations = _operations(run, sites[w], from_zero=not opens[w], measured=False)
            runs.append((layer, opens[w], rotations))
            opens[w] = layer + 1
    for w in sorted(read_out):
        rotations = _operations(wires.tails[w], sites[w], from_zero=not opens[w], measured=True)
        runs.append((depth, opens[w], rotations))

    gaps: list[list[list[cirq.Operation]]] = [[] for _ in range(depth + 1)]
    for last, first, rotations in sorted(runs, key=lambda run: (run[0], -run[1])):
        slots = [slot for gap in gaps[first : last + 1] for slot in gap]
        while len(slots) < len(rotations):
            slots.append([])
            gaps[last].append(slots[-1])
        if first == 0:
            slots = slots[len(slots) - len(rotations) :]
        for slot, rotation in zip(slots, rotations, strict=False):
            slot.append(rotation)
    groups = (ops for gap, layer in zip(gaps, [*linked, []], strict=True) for ops in (*gap, layer))
    return [cirq.Moment.from_ops(*ops) for ops in groups if ops]
