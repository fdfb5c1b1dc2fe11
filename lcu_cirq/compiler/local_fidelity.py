"""The fidelity that a local observable feels.

Noise keeps the trace of a state. So an error cannot change a measured string unless a chain of
later two-qubit gates leads from it to the string's qubits: it must lie in the string's light cone.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer, moment_ns
from lcu_cirq.engine.device import DeviceModel


def local_fidelities(
    lowered: LoweredCircuit, strings: Sequence[Iterable[int]], model: DeviceModel
) -> np.ndarray:
    """For each string, given by its measured bits, the chance of no error in its light cone."""
    body = lowered.circuit.moments[:-1]
    # A set of strings is a bit mask. Each qubit has those that it can still reach.
    reaches: dict[cirq.Qid, int] = defaultdict(int)
    for number, places in enumerate(strings):
        for place in places:
            reaches[lowered.measured[place]] |= 1 << number
    errors: dict[int, float] = defaultdict(float)
    for qubit, reached in reaches.items():
        errors[reached] += _expected(sum(model.readout_error[qubit]) / 2)

    # A qubit still in |0⟩ loses nothing by waiting.
    starts = {q: index for index, moment in reversed([*enumerate(body)]) for q in moment.qubits}
    for index, moment in reversed([*enumerate(body)]):
        for operation in moment:
            if is_two_qubit_layer(moment):
                a, b = operation.qubits
                reaches[a] = reaches[b] = reaches[a] | reaches[b]
                errors[reaches[a]] += _expected(model.two_qubit_error(a, b))
            else:
                (qubit,) = operation.qubits
                errors[reaches[qubit]] += _expected(model.one_qubit_error[qubit])
        for qubit, start in starts.items():
            if start < index and qubit not in moment.qubits:
                errors[reaches[qubit]] += _expected(
                    model.idle_error(qubit, moment_ns(moment, model))
                )

    totals = np.zeros(len(strings))
    for reached, error in errors.items():
        mask = np.frombuffer(reached.to_bytes(-(-len(strings) // 8), "little"), np.uint8)
        totals += error * np.unpackbits(mask, count=len(strings), bitorder="little")
    return np.exp(-totals)


def _expected(probability: float) -> float:
    """The mean number of errors that leaves this chance of at least one."""
    return -math.log1p(-probability)
