"""Turns one Cirq operation into constant matrices and symbolic phases."""

import functools
from collections.abc import Hashable, Iterator
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator import gates
from lcu_cirq.simulator.angles import NotCompilableError, Turns, linear_form
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.gates import Factor, Placed

_PREFERRED_WIDTH = 3  # Wider gates are decomposed if they can be.
_MAX_UNITARY_WIDTH = 10
MAX_CHANNEL_WIDTH = 4
_ONE = np.diag([0.0, 1.0])
_MINUS = np.array([[0.5, -0.5], [-0.5, 0.5]])
# Gates that their type and exponent determine, up to a global phase.
_POWERS = {
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.Rx, cirq.Ry, cirq.Rz, cirq.HPowGate),
    *(cirq.CZPowGate, cirq.CXPowGate, cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate),
}
# Cirq's gates of these kinds hold nothing that can be edited.
_FIXED = (
    *(cirq.EigenGate, cirq.PhasedXZGate, cirq.PhasedXPowGate, cirq.FSimGate, cirq.PhasedFSimGate),
    *(cirq.IdentityGate, cirq.WaitGate, cirq.GlobalPhaseGate, cirq.CSwapGate, cirq.ResetChannel),
    *(cirq.DensePauliString, cirq.PauliStringPhasorGate, cirq.QubitPermutationGate),
    *(cirq.DepolarizingChannel, cirq.BitFlipChannel, cirq.PhaseFlipChannel),
    *(cirq.AmplitudeDampingChannel, cirq.GeneralizedAmplitudeDampingChannel),
    cirq.PhaseDampingChannel,
)
_BY_GATE = Cache(1 << 25, lambda placed: 1024 + sum(gate.terms.nbytes for gate, _ in placed))


def lower(op: cirq.Operation) -> list[Placed]:
    """Factors on `op`'s qubits whose product is `op`, up to a global phase."""
    qubits = op.qubits
    if any(qubit.dimension != 2 for qubit in qubits):
        raise NotCompilableError("qudits")
    if (key := gate_key(op)) is None:
        return list(_lower(op))

    def by_position() -> list[Placed]:
        return [(f, tuple(map(qubits.index, on))) for f, on in _lower(op)]

    local = _BY_GATE.get(key, by_position, keep=op)
    return [(f, tuple([qubits[i] for i in positions])) for f, positions in local]


def gate_key(op: cirq.Operation) -> Hashable | None:
    """A key that determines the gate of `op` while `op` lives, or None if there is none."""
    gate: Any = op.gate
    kind: Any = type(gate)
    if not (isinstance(op, cirq.GateOperation) and _is_cirqs(type(op))):
        return None
    if kind in _POWERS:
        return kind, vars(gate)["_exponent"]
    if kind is cirq.PhasedXZGate:
        return kind, gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    if kind in (cirq.MatrixGate, cirq.KrausChannel, cirq.MixedUnitaryChannel):
        return len(op.qubits), kind, np.array(cirq.kraus(gate), complex).tobytes()
    if kind is cirq.MeasurementGate:
        return tuple((on, np.array(m, float).tobytes()) for on, m in gate.confusion_map.items())
    return id(gate) if _is_fixed(gate) else None


def is_fixed(op: cirq.Operation) -> bool:
    """Whether nothing in `op` can be edited."""
    return _is_cirqs(type(op)) and _is_fixed(op.gate)


def _is_fixed(gate: Any) -> bool:
    if not _is_cirqs(gate.__class__):
        return False
    if isinstance(gate, cirq.ControlledGate | cirq.ParallelGate):
        return _is_fixed(gate.sub_gate)
    if isinstance(gate, cirq.MeasurementGate):
        return not gate.confusion_map
    return isinstance(gate, _FIXED)


@functools.lru_cache(maxsize=256)
def _is_cirqs(kind: Any) -> bool:
    return kind.__module__.partition(".")[0] in ("cirq", "cirq_google")


def _lower(op: cirq.Operation) -> Iterator[Placed]:
    gate, qubits = op.gate, op.qubits
    if not qubits or isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        return
    if isinstance(op, cirq.ControlledOperation):
        yield from _controlled(op.sub_operation, op.controls, op.control_values)
    elif isinstance(gate, cirq.ControlledGate):
        count = gate.num_controls()
        yield from _controlled(gate.sub_gate(*qubits[count:]), qubits[:count], gate.control_values)
    elif isinstance(gate, cirq.PhasedXZGate):
        yield from ((f, qubits) for f in _phased_xz(gate))
    elif not cirq.is_parameterized(op):
        yield from _constant(op)
    elif (spectrum := _spectrum(gate)) is not None:
        # The first eigenspace sets the global phase.
        exponent, ((first, _), *others) = spectrum
        for value, projector in others:
            if value != first:
                yield gates.phase(projector, exponent.times((value - first) / 2)), qubits
    else:
        yield from (placed for part in _decompose(op) for placed in lower(part.untagged))


def _constant(op: cirq.Operation) -> Iterator[Placed]:
    width = len(op.qubits)
    if width > _PREFERRED_WIDTH and not isinstance(op.gate, cirq.MatrixGate):
        try:
            yield from [placed for part in _decompose(op) for placed in lower(part.untagged)]
            return
        except NotCompilableError:
            pass
    if width <= _MAX_UNITARY_WIDTH and (matrix := cirq.unitary(op, None)) is not None:
        yield gates.unitary(matrix), op.qubits
    elif width <= MAX_CHANNEL_WIDTH and (kraus := cirq.kraus(op, None)) is not None:
        yield gates.channel(kraus), op.qubits
    else:
        yield from (placed for part in _decompose(op) for placed in lower(part.untagged))


def _phased_xz(gate: cirq.PhasedXZGate) -> list[Factor]:
    exponents = (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
    x, z, axis = (linear_form(exponent).times(0.5) for exponent in exponents)
    turns = ((_ONE, axis.times(-1)), (_MINUS, x), (_ONE, axis.plus(z)))
    return [gates.phase(projector, angle) for projector, angle in turns if angle != Turns(0.0)]


def _spectrum(gate: cirq.Gate | None) -> tuple[Turns, list[tuple[float, np.ndarray]]] | None:
    """The exponent and eigenspaces of a gate whose only symbolic part is its exponent."""
    if not isinstance(gate, cirq.EigenGate) or cirq.is_parameterized(gate._with_exponent(1.0)):
        return None
    spaces = [(value + gate.global_shift, space) for value, space in gate._eigen_components()]
    return linear_form(gate.exponent), spaces


def _decompose(op: cirq.Operation) -> list[cirq.Operation]:
    parts = cirq.decompose_once(op, None)
    if parts is None or any(not set(part.qubits) <= set(op.qubits) for part in parts):
        raise NotCompilableError(f"the operation {op}")
    return parts


def _controlled(
    target: cirq.Operation, controls: tuple[cirq.Qid, ...], values: Any
) -> Iterator[Placed]:
    """Lowers a controlled operation with the target's phase kept, which Cirq's may drop."""
    target = target.untagged
    qubits = (*controls, *target.qubits)
    # The matrices of these are defined by their decompositions, phase included.
    if isinstance(target, cirq.CircuitOperation | cirq.PauliStringPhasor):
        for part in _decompose(target):
            yield from _controlled(part, controls, values)
        return
    if len(qubits) > _MAX_UNITARY_WIDTH:
        raise NotCompilableError(f"a controlled operation on {len(qubits)} qubits")
    switch = np.zeros((2,) * len(controls))
    for bits in values.expand():
        switch[tuple(bits)] = 1
    when_on = functools.partial(np.kron, np.diag(switch.ravel()))
    if (matrix := cirq.unitary(target, None)) is not None:
        change = when_on(matrix - np.eye(len(matrix)))
        yield gates.unitary(np.eye(len(change)) + change), qubits
    elif (spectrum := _spectrum(target.gate)) is not None:
        exponent, spaces = spectrum
        for value, projector in spaces:
            if value:
                yield gates.phase(when_on(projector), exponent.times(value / 2)), qubits
    elif cirq.is_parameterized(target):  # Cirq claims that some of these are mixtures.
        raise NotCompilableError(f"the controlled operation {target}")
    elif len(qubits) <= MAX_CHANNEL_WIDTH and cirq.has_mixture(target):
        whole = cirq.ControlledOperation(controls, target, values)
        yield gates.channel(cirq.kraus(whole)), qubits
    else:
        raise NotCompilableError(f"the controlled operation {target}")
