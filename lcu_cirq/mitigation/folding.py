"""More noise on the same gates: a block B of layers becomes B B⁻¹ B (arXiv:2005.10921).

B⁻¹ has a real pulse wherever B has one, so the chip repeats the noise of the one-qubit gates too.
Idle gates could not stand in for those, since the chip skips them.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence

import cirq
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer, padded
from lcu_cirq.compiler.one_qubit import IDLE, Euler
from lcu_cirq.engine.device import DeviceModel

# An exponential decay is measured best from a second point this much further down, in logarithm.
_BEST_SPACING = 1.3
_MOST_PARTS = 8
LEAST_STRETCH = 1 + 2 / _MOST_PARTS
# Two give each part some of the early and some of the late layers. More would add turning points.
BLOCKS_PER_PART = 2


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
                fits(fold(lowered, model, part, parts, BLOCKS_PER_PART)) for part in range(parts)
            ):
                return parts
        return 0

    return {recipe: choose(lowered) for recipe, lowered in circuits.items()}


def fold(
    lowered: LoweredCircuit, model: DeviceModel, part: int, parts: int, blocks: int = 0
) -> LoweredCircuit:
    """The same unitary, with three times the noise in one of `parts` equal sets of its layers.

    The sets do not overlap and leave no layer out, so their effects add up to that of the whole
    noise, whatever the calibration says. Each is made of so many `blocks` of neighbouring layers,
    or in the stores of format 2, which name none, of single layers.

    Only the one-qubit gates between two blocks are not repeated. Where a block turns back, a wait
    stands in for them, which twirling then fills with Paulis.
    """
    *body, measurement = lowered.circuit.moments
    layers = [index for index, moment in enumerate(body) if is_two_qubit_layer(moment)]
    owners = _owners([len(body[index]) for index in layers], parts, blocks)
    spans = []
    for owner, members in itertools.groupby(range(len(layers)), owners.__getitem__):
        own = list(members)
        start = layers[own[0]] if own[0] else 0
        stop = layers[own[-1]] + 1 if own[-1] < len(layers) - 1 else len(body)
        spans.append((owner, start, stop))
    gaps = [body[stop:start] for (_, _, stop), (_, start, _) in itertools.pairwise(spans)]

    moments: list[cirq.Moment] = []
    for (owner, start, stop), before, after in zip(spans, [[], *gaps], [*gaps, []], strict=False):
        block = body[start:stop]
        if owner == part:
            moments += block + _inverse([*_idled(before), *block, *_idled(after)], model.gate)
        moments += block + after
    return LoweredCircuit.from_moments([*(moments or body), measurement], model)


def _owners(sizes: Sequence[int], parts: int, blocks: int) -> list[int]:
    """The part of each layer, given their numbers of gates."""
    if blocks:
        middles = (np.cumsum(sizes) - np.divide(sizes, 2)) / sum(sizes)
        # A shallow circuit has too few layers to go round twice.
        count = parts * min(blocks, max(len(sizes) // (parts * blocks), 1))
        return ((count * middles).astype(int) % parts).tolist()
    totals, owners = [0] * parts, [0] * len(sizes)
    for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
        owners[index] = totals.index(min(totals))
        totals[owners[index]] += sizes[index]
    return owners


def _idled(gap: Sequence[cirq.Moment]) -> list[cirq.Moment]:
    return [cirq.Moment(IDLE.on_each(sorted(moment.qubits))) for moment in gap]


def _inverse(moments: Sequence[cirq.Moment], gate: cirq.Gate) -> list[cirq.Moment]:
    """Lowered moments in reverse, each inverted, with `gate` still the only two-qubit gate."""
    inverse = [m if is_two_qubit_layer(m) else _inverse_moment(m) for m in reversed(moments)]
    if gate == cirq.CZ:
        return inverse
    inverse = padded(inverse)
    before, after = _inverting_flips(gate)
    for index, layer in enumerate(inverse):
        if is_two_qubit_layer(layer):
            for op in layer:
                for qubit, first, last in zip(op.qubits, before, after, strict=True):
                    early, late = (_rotation(inverse[index + side], qubit) for side in (-1, 1))
                    inverse[index - 1] = _with(inverse[index - 1], qubit, early.then_flip(first))
                    late = late.inverse().then_flip(last.inverse()).inverse()
                    inverse[index + 1] = _with(inverse[index + 1], qubit, late)
    return inverse


def _inverse_moment(moment: cirq.Moment) -> cirq.Moment:
    return cirq.Moment.from_ops(*(Euler.of(op.gate).inverse().gate()(*op.qubits) for op in moment))


def _rotation(moment: cirq.Moment, qubit: cirq.Qid) -> Euler:
    return Euler.of(moment[qubit].gate if qubit in moment.qubits else IDLE)


def _with(moment: cirq.Moment, qubit: cirq.Qid, rotation: Euler) -> cirq.Moment:
    return moment.without_operations_touching([qubit]).with_operation(rotation.gate().on(qubit))


@functools.cache
def _inverting_flips(gate: cirq.Gate) -> tuple[list[Euler], list[Euler]]:
    """One-qubit gates before and after `gate` that make it its own inverse.

    A Z on one qubit reverses the swap angle of √iSWAP, and an X the phase angle of Sycamore.
    """
    inverse = cirq.unitary(gate).conj().T
    pauli = cirq.unitary(cirq.Z if gate == cirq.SQRT_ISWAP else cirq.X)
    _, *after = cirq.kron_factor_4x4_to_2x2s(inverse @ np.kron(pauli, np.eye(2)) @ inverse)
    first, last = ([Euler.fixed(m) for m in pair] for pair in ((pauli, np.eye(2)), after))
    return first, last
