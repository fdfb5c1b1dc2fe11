"""The inverse of a lowered circuit, in the same native gates and as many moments."""

import functools
from collections.abc import Sequence

import cirq
import numpy as np

from lcu_cirq.compiler.lowering import is_two_qubit_layer, padded
from lcu_cirq.compiler.one_qubit import IDLE, Euler


def inverse(moments: Sequence[cirq.Moment], gate: cirq.Gate) -> list[cirq.Moment]:
    """Lowered moments in reverse, each inverted, with `gate` still the only two-qubit gate."""
    undone = [m if is_two_qubit_layer(m) else _inverse_moment(m) for m in reversed(moments)]
    if gate == cirq.CZ:
        return undone
    undone = padded(undone)
    before, after = _inverting_flips(gate)
    for index, layer in enumerate(undone):
        if is_two_qubit_layer(layer):
            for op in layer:
                for qubit, first, last in zip(op.qubits, before, after, strict=True):
                    early, late = (_rotation(undone[index + side], qubit) for side in (-1, 1))
                    undone[index - 1] = _with(undone[index - 1], qubit, early.then_flip(first))
                    late = late.inverse().then_flip(last.inverse()).inverse()
                    undone[index + 1] = _with(undone[index + 1], qubit, late)
    return undone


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
