"""`starting_state`, against Cirq's simulator and diagonalisation."""

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.operators.operators import as_pauli_sum

LOPSIDED = "0.7 - 0.5 X0 Y1 + 1.2 Z0 + 0.8 Y1 Z2 - 0.3 X2 + 0.9 Z2 X3 + 0.4 Y0 Z3 X4 - 0.6 Y3 Y4"


def matrix_of(h, size):
    qubits = cirq.LineQubit.range(size)
    total = as_pauli_sum("H", h)
    return sum(string.sparse_matrix(qubits) for string in total)


def vector_of(start):
    return start.circuit.final_state_vector(dtype=complex)


@pytest.mark.parametrize(
    ("h", "options"),
    [
        (LOPSIDED, {"layers": 2}),
        (lcu.heisenberg(6, field=2.5), {}),
        (lcu.transverse_field_ising(7, field=0.4, periodic=False), {"layers": 1}),
        (lcu.hubbard(3, u=[1, 4, 2], hopping=[1, 0.6, 1.3]), {"particles": (2, 1)}),
        # Its light cones are narrower than the ring, and some cross its seam.
        (lcu.xxz(14, delta=0.6, field=np.linspace(-0.4, 0.7, 14)), {"layers": 1}),
    ],
)
def test_the_energy_and_the_spread_are_those_of_the_circuit(h, options):
    start = lcu.starting_state(h, **options)
    vector = vector_of(start)
    image = matrix_of(h, len(start.circuit.all_qubits())) @ vector
    assert start.energy == pytest.approx(np.vdot(vector, image).real, abs=1e-8)
    assert start.spread == pytest.approx(np.linalg.norm(image - start.energy * vector), abs=1e-6)
    assert max(len(op.qubits) for op in start.circuit.all_operations()) == 2


def test_any_state_takes_it():
    start = lcu.starting_state(LOPSIDED, layers=1)
    given, as_circuit = (
        lcu.amplitude(LOPSIDED, state=state, time=0.7) for state in (start, start.circuit)
    )
    assert given.exact() == pytest.approx(as_circuit.exact())
    assert lcu.estimate(given, seed=1).value == pytest.approx(given.exact(), abs=0.015)
