"""Finds the amplitudes that cancel in a circuit's first gates, which their zeros do not show.

A state preparation often passes through more basis states than it ends on. Each one kept by
mistake would bring a whole symmetry sector into the rest of the circuit.
"""

import numpy as np

from lcu_cirq.simulator import support
from lcu_cirq.simulator.gates import PROBES, Gate, probe_values
from lcu_cirq.simulator.structure import form_of
from lcu_cirq.simulator.support import StateSupport

MAX_GATES = 96
_MAX_STATES = 1 << 12
_CANCELLED = 1e-12


def opening_supports(
    placed: list[tuple[Gate, tuple[int, ...]]], width: int, start: int
) -> list[StateSupport]:
    """The support after each of the first gates (given with their bits), from a basis state."""
    values = probe_values(gate for gate, _ in placed)
    matrices = {gate: gate.at(values) * form_of(gate).structure.pattern for gate in dict(placed)}
    states, amplitudes = np.array([start]), np.ones((PROBES, 1), complex)
    supports: list[StateSupport] = []
    for gate, bits in placed:
        rows = support.combinations(bits)
        others, group = np.unique(states & ~rows[-1], return_inverse=True)
        before = np.zeros((PROBES, len(rows), len(others)), complex)
        before[:, support.extract(states, bits), group] = amplitudes
        after = matrices[gate] @ before
        # The test is relative, so an amplitude that is merely small at the probes is kept.
        alive = (abs(after) > _CANCELLED * (abs(matrices[gate]) @ abs(before))).any(axis=0)
        states, amplitudes = (rows[:, None] | others)[alive], after[:, alive]
        supports.append(support.support_of(width, states))
        if supports[-1].dense or len(states) > _MAX_STATES:
            break
    return supports
