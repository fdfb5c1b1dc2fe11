"""More noise on the same gates: a layer G becomes G G⁻¹ G (arXiv:2005.10921)."""

import functools
from collections.abc import Callable, Mapping

import cirq
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer
from lcu_cirq.compiler.one_qubit import IDLE
from lcu_cirq.engine.device import DeviceModel

# An exponential decay is measured best from a second point this much further down, in logarithm.
_BEST_SPACING = 1.3
_MOST_PARTS = 8
LEAST_STRETCH = 1 + 2 / _MOST_PARTS


def choose_parts(
    circuits: Mapping[Recipe, LoweredCircuit],
    model: DeviceModel,
    stretch: float,
    fits: Callable[[LoweredCircuit], bool],
) -> dict[Recipe, int]:
    """In how many parts to fold each circuit of a job, or 0 if it cannot be.

    Fewer parts raise the noise more, which makes the extrapolation steadier. But no folded circuit
    is to be much more than `stretch` times as deep as the job's deepest.
    """
    deepest = max(lowered.two_qubit_gates for lowered in circuits.values())

    def choose(lowered: LoweredCircuit) -> int:
        layers = sum(map(is_two_qubit_layer, lowered.circuit.moments[:-1]))
        for parts in range(1, min(layers, _MOST_PARTS) + 1):
            is_short = (1 + 2 / parts) * lowered.two_qubit_gates <= stretch * deepest
            is_clear = lowered.fidelity ** (2 / parts) > np.exp(-_BEST_SPACING)
            is_last = parts == layers or 1 + 2 / parts <= stretch
            if (is_last or (is_short and is_clear)) and all(
                fits(fold(lowered, model, part, parts)) for part in range(parts)
            ):
                return parts
        return 0

    return {recipe: choose(lowered) for recipe, lowered in circuits.items()}


def fold(lowered: LoweredCircuit, model: DeviceModel, part: int, parts: int) -> LoweredCircuit:
    """The same unitary, with three times the noise in one of `parts` equal sets of its layers.

    A layer comes with the one-qubit moments that follow it. The sets do not overlap and leave no
    layer out, so their effects add up to that of the whole noise, whatever the calibration says.
    """
    *body, measurement = lowered.circuit.moments
    layers = [index for index, moment in enumerate(body) if is_two_qubit_layer(moment)]
    sizes, chosen = [0] * parts, set()
    for index in sorted(layers, key=lambda index: -len(body[index])):
        smallest = sizes.index(min(sizes))
        sizes[smallest] += len(body[index])
        if smallest == part:
            chosen.add(index)

    moments = body[: layers[0]] if layers else body
    for start, stop in zip(layers, [*layers[1:], len(body)], strict=False):
        layer, *gap = body[start:stop]
        # What comes before the first layer is repeated just after it.
        like = gap + body[:start] * (start == layers[0])
        for locals_ in _inverting(model.gate) if start in chosen else ():
            turns = {q: gate for op in layer for q, gate in zip(op.qubits, locals_, strict=True)}
            waits = [dict.fromkeys(sorted(moment.qubits), IDLE) for moment in like] or [{}]
            waits[0] |= turns
            moments += [layer, *(cirq.Moment(g.on(q) for q, g in wait.items()) for wait in waits)]
        moments += [layer, *gap]
    return LoweredCircuit.from_moments([*moments, measurement], model)


@functools.cache
def _inverting(gate: cirq.Gate) -> list[list[cirq.Gate]]:
    """One-qubit gates before and after `gate` that make it its own inverse."""
    matrix = cirq.unitary(gate)
    if np.allclose(matrix @ matrix, np.eye(4)):
        return [[IDLE, IDLE]] * 2
    # Each native gate has the interaction coefficients of its inverse.
    own, inverse = cirq.kak_decomposition(matrix), cirq.kak_decomposition(matrix.conj().T)
    before = zip(
        own.single_qubit_operations_before, inverse.single_qubit_operations_before, strict=True
    )
    after = zip(
        own.single_qubit_operations_after, inverse.single_qubit_operations_after, strict=True
    )
    return [
        [cirq.PhasedXZGate.from_matrix(mine.conj().T @ wanted) for mine, wanted in before],
        [cirq.PhasedXZGate.from_matrix(wanted @ mine.conj().T) for mine, wanted in after],
    ]
