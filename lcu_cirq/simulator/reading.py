"""Reads moments into a tree of gates and the terminal measurements that follow it."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import cirq
import numpy as np

from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.decomposition import lower
from lcu_cirq.simulator.gates import Placed
from lcu_cirq.simulator.stamps import stamp
from lcu_cirq.simulator.tree import Loop, Node, Run, repeats, run_of

Layer = Iterable[cirq.Operation]  # A moment, or a moment with its noise.
_Item = Placed | Loop | cirq.Operation  # The operations are measurements.

MAX_MEASURED_BITS = 62  # An outcome is one integer.
_MAX_INLINED_GATES = 48  # Small subcircuits fuse with their neighbours.
_LAYERS = Cache(1 << 17, lambda content: len(content.items) + 4)
_STRETCHES = Cache(1 << 18, lambda nodes: 16 + sum(n.depth for n in nodes if isinstance(n, Run)))
_SUBCIRCUITS = Cache(256)


@attrs.frozen
class Measurements:
    """The measured bits, which read from left to right make up an outcome."""

    qubits: tuple[cirq.Qid, ...]
    inverted: int  # As a mask on outcomes.
    keys: tuple[tuple[str, tuple[int, ...]], ...]  # For each gate, its bits' positions.


class Reading(NamedTuple):
    nodes: tuple[Node, ...]
    qubits: tuple[cirq.Qid, ...]
    measurements: Measurements

    @property
    def measured_bits(self) -> list[int]:
        """Where each measured qubit lies in a basis state."""
        return [self.qubits[::-1].index(qubit) for qubit in self.measurements.qubits]


class _Content(NamedTuple):
    items: list[_Item]
    measures: bool


def read(layers: Sequence[Layer]) -> Reading:
    contents = {key: _content(layer) for key, layer in _distinct(layers).items()}
    ids = list(map(id, layers))
    end = next((ids.index(key) for key, content in contents.items() if content.measures), None)
    if end is None:
        raise ValueError("The circuit has no measurements to sample. Add a cirq.measure.")
    last = [item for key in ids[end:] for item in contents[key].items]
    tail, measurements = split_tail(last, lower)
    nodes = _tree([contents[key] for key in ids[:end]]) + group(tail)
    qubits = set(measurements.qubits).union(*(node.qubits for node in nodes))
    return Reading(nodes, tuple(sorted(qubits)), measurements)


def _distinct(layers: Sequence[Layer]) -> dict[int, Layer]:
    return dict(zip(map(id, layers), layers, strict=True))


def _tree(layers: Sequence[_Content]) -> tuple[Node, ...]:
    nodes: list[Node] = []
    for start, stop, times in repeats(list(map(id, layers))):
        body = _stretch(layers[start:stop])
        nodes += body if times == 1 else [Loop(body, times)]
    return tuple(nodes)


def _stretch(layers: Sequence[_Content]) -> tuple[Node, ...]:
    return _STRETCHES.get(
        tuple(map(id, layers)),
        lambda: group(item for layer in layers for item in layer.items),
        keep=tuple(layers),
    )


def group(items: Iterable) -> tuple[Node, ...]:
    """Single gates and loops, as runs and loops."""
    nodes: list[Node] = []
    for is_loop, same in itertools.groupby(items, lambda item: isinstance(item, Loop)):
        members = list(same)
        nodes += members if is_loop else [run_of(members)]
    return tuple(nodes)


def ungroup(nodes: Iterable[Node]) -> list[Any]:
    """The inverse of `group`."""
    return [item for node in nodes for item in (node.gates if isinstance(node, Run) else [node])]


def _content(layer: Layer) -> _Content:
    def make() -> _Content:
        items = [item for op in layer for item in _items(op.untagged)]
        return _Content(items, any(not isinstance(item, tuple) for item in items))

    return _LAYERS.get((id(layer), stamp(layer)), make, keep=layer)


def _items(op: cirq.Operation) -> Sequence[_Item]:
    if isinstance(op, cirq.CircuitOperation):
        return _subcircuit(op)
    check_operation(op)
    return [op] if isinstance(op.gate, cirq.MeasurementGate) else lower(op)


def check_operation(op: cirq.Operation) -> None:
    """Refuses what has no place in a circuit with one final distribution over bits."""
    if any(qubit.dimension != 2 for qubit in op.qubits):
        raise NotCompilableError("qudits")
    if not isinstance(op.gate, cirq.EigenGate | cirq.PhasedXZGate | cirq.MeasurementGate) and (
        cirq.measurement_keys_touched(op)
    ):
        raise NotCompilableError(f"the operation {op}, which uses a measurement key")


def _subcircuit(op: cirq.CircuitOperation) -> Sequence[_Item]:
    times = op.repetitions
    if op.repeat_until is not None or not isinstance(times, int | np.integer):
        raise NotCompilableError("a subcircuit whose number of repetitions varies")
    circuit = op.circuit
    body = _SUBCIRCUITS.get(
        (id(circuit), stamp(circuit)), lambda: _body(circuit.moments), keep=circuit
    )
    if body is not None and (op.qubit_map or op.param_resolver or times < 0):
        once = op.replace(repetitions=-1 if times < 0 else 1, repetition_ids=None)
        body = _body(once.mapped_circuit().moments)
    if body is None:
        return [item for moment in op.mapped_circuit() for item in _content(moment).items]
    loop = Loop(body, abs(int(times)))
    if loop.depth <= _MAX_INLINED_GATES and all(isinstance(node, Run) for node in body):
        return [gate for node in body if isinstance(node, Run) for gate in node.gates] * loop.times
    return [loop] if loop.times else []


def _body(moments: Sequence[cirq.Moment]) -> tuple[Node, ...] | None:
    """The tree of a subcircuit, or None if it measures."""
    contents = {key: _content(moment) for key, moment in _distinct(moments).items()}
    if any(content.measures for content in contents.values()):
        return None
    return _tree([contents[id(moment)] for moment in moments])


def split_tail(
    items: list[Any], place: Callable[[cirq.Operation], list[Any]]
) -> tuple[list[Any], Measurements]:
    """Parts the measurements from the gates that can still affect one.

    Confusion matrices become channels, which `place` turns into items.
    """
    kept: list[_Item] = []
    found: list[cirq.Operation] = []
    relevant: set[cirq.Qid] = set()
    changed_later: set[cirq.Qid] = set()
    for item in reversed(items):
        if isinstance(item, tuple):
            qubits = item.qubits if isinstance(item, Loop) else item[1]
            if not relevant.isdisjoint(qubits):
                kept.append(item)
                relevant.update(qubits)
                changed_later.update(qubits)
            continue
        confusions = [placed for op in _confusions(item) for placed in place(op)]
        if not (relevant if confusions else changed_later).isdisjoint(item.qubits):
            raise NotCompilableError(f"the measurement {item}, which is not terminal")
        kept += confusions
        changed_later.update(q for _, qubits in confusions for q in qubits)
        relevant.update(item.qubits)
        found.append(item)
    return kept[::-1], _measurements(found[::-1])


def _confusions(op: cirq.Operation) -> list[cirq.Operation]:
    """A measurement's confusion matrices as channels before it, the last one first."""
    assert isinstance(op.gate, cirq.MeasurementGate)
    channels = []
    for positions, matrix in op.gate.confusion_map.items():
        basis = np.eye(len(matrix))
        kraus = [np.outer(basis[j], basis[i]) * p**0.5 for (i, j), p in np.ndenumerate(matrix) if p]
        channels.append(cirq.KrausChannel(kraus).on(*(op.qubits[i] for i in positions)))
    return channels[::-1]


def _measurements(ops: list[cirq.Operation]) -> Measurements:
    qubits: list[cirq.Qid] = []
    keys = []
    widths: dict[str, int] = {}
    inverted = 0
    for op in ops:
        assert isinstance(op.gate, cirq.MeasurementGate)
        key, width = op.gate.key, len(op.qubits)
        if widths.setdefault(key, width) != width:
            raise ValueError(
                f"The key {key!r} measures {widths[key]} qubits and then {width}. Use two keys."
            )
        keys.append((key, tuple(range(len(qubits), len(qubits) + width))))
        qubits += op.qubits
        for flip in op.gate.full_invert_mask():
            inverted = 2 * inverted + bool(flip)
    return Measurements(tuple(qubits), inverted, tuple(keys))
