"""Stamps that change when a gate is edited, so that no cache outlives what it was made from.

Moments and frozen circuits cannot be edited, but a user's gate can, and so can the array that was
given to a `cirq.MatrixGate`. Whatever is remembered by identity is also keyed by its stamp.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import cirq

from lcu_cirq.simulator import decomposition
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.cache import Cache

_EDITABLE = Cache(1 << 16, lambda ops: 1 + len(ops))


def stamp(holder: cirq.FrozenCircuit | Iterable[cirq.Operation]) -> Hashable:
    """The present state of what can be edited in a frozen circuit, a moment or a tuple."""
    return tuple(map(stamp_of, _editable(holder)))


def stamp_of(op: cirq.Operation) -> Hashable:
    """The present state of one operation."""
    op = op.untagged
    if isinstance(op, cirq.CircuitOperation):
        return stamp(op.circuit)
    if (key := decomposition.gate_key(op)) is not None:
        return key
    try:
        return tuple(decomposition.lower(op))
    except NotCompilableError:
        return object()  # Equal to no earlier stamp.


def _editable(holder: Any) -> tuple[cirq.Operation, ...]:
    def find() -> Iterator[cirq.Operation]:
        if isinstance(holder, cirq.FrozenCircuit):
            for moment in {id(moment): moment for moment in holder.moments}.values():
                yield from _editable(moment)
            return
        for op in holder:
            op = op.untagged
            target = op.sub_operation.untagged if type(op) is cirq.ControlledOperation else op
            if isinstance(target, cirq.CircuitOperation):
                yield from _editable(target.circuit)
            elif not decomposition.is_fixed(op):
                yield op

    return _EDITABLE.get(id(holder), lambda: tuple(find()), keep=holder)
