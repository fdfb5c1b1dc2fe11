"""Dynamical decoupling of lowered circuits."""

import itertools

import cirq

from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer, moment_ns
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.mitigation.step import Step

_PULSE = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


class Decoupling(Step):
    switch = "decouple"

    def compiled(self, lowered: LoweredCircuit, model: DeviceModel) -> LoweredCircuit:
        return decouple(lowered, model)


def decouple(lowered: LoweredCircuit, model: DeviceModel) -> LoweredCircuit:
    """Puts two X pulses into each wait that has room, near its first and third quarters.

    The pair echoes away a slowly drifting phase. It uses existing one-qubit moments, so the
    circuit gets no longer. A virtual processor's dephasing has no memory, so there is nothing
    for it to echo there.
    """
    *body, measurement = lowered.circuit.moments
    clock = [0.0, *itertools.accumulate(moment_ns(moment, model) for moment in body)]
    pulses: list[list[cirq.Operation]] = [[] for _ in body]
    for qubit in sorted(lowered.circuit.all_qubits()):
        busy = [i for i, moment in enumerate(lowered.circuit) if qubit in moment.qubits]
        for start, stop in itertools.pairwise(busy):
            free = [i for i in range(start + 1, stop) if not is_two_qubit_layer(body[i])]
            if len(free) < 2:
                continue
            wait = clock[stop] - clock[start + 1]
            middle = {i: (clock[i] + clock[i + 1]) / 2 - clock[start + 1] for i in free}
            _, first = min((abs(middle[i] - wait / 4), i) for i in free[:-1])
            # The echo needs the qubit flipped for half of the wait.
            _, second = min(
                (abs(middle[i] - middle[first] - wait / 2), i) for i in free if i > first
            )
            pulses[first].append(_PULSE.on(qubit))
            pulses[second].append(_PULSE.on(qubit))
    moments = [moment.with_operations(added) for moment, added in zip(body, pulses, strict=True)]
    return LoweredCircuit.from_moments([*moments, measurement], model)
