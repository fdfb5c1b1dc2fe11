import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy

import lcu_cirq as lcu
from lcu_cirq.circuits import preparation, trotter
from lcu_cirq.circuits.layers import reversing_string, split
from lcu_cirq.circuits.rotations import Clock
from tests import reference as ref
from tests.reference import Q, X, Y, Z


def system_of(h, state="0000"):
    return lcu.amplitude(h, state=state, time=1).system


def unitary(h, order, steps, clock, size):
    circuit = trotter.evolution(split(system_of(h)), order, steps, clock).unrolled()
    assert all(
        len(op.qubits) == 1 or op.gate in (cirq.CZ, cirq.CNOT) for op in circuit.all_operations()
    )
    return cirq.resolve_parameters(circuit, {"t": 1.0}).unitary(qubit_order=Q[:size])


def error(h, order, steps, time=-0.8):
    exact = ref.evolution(h - system_of(h).constant, 4, time)
    clock = Clock(time / steps * sympy.Symbol("t"))
    return np.linalg.norm(unitary(h, order, steps, clock, 4) - exact, 2)


BLOCKS = {
    "xyz": 0.7 * X[0] * X[2] - 0.4 * Y[0] * Y[2] + 1.1 * Z[0] * Z[2],
    "xy": 0.7 * X[0] * X[2] - 0.4 * Y[0] * Y[2],
    "xz": 0.7 * X[0] * X[2] + 1.1 * Z[0] * Z[2],
    "yz": -0.4 * Y[0] * Y[2] + 1.1 * Z[0] * Z[2],
    "strings": 0.3 * Y[0] * Z[1] * X[3] + 0.5 * X[0] * Y[3] - 0.9 * Y[2],
}


@pytest.mark.parametrize("h", BLOCKS.values(), ids=BLOCKS)
def test_commuting_terms_are_exact_with_their_phase(h):
    assert error(h, 1, 1) < 1e-12
    t = sympy.Symbol("t")
    for common in 0.0, 0.3:
        clock = Clock(common * t if common else None, -0.9 * t, Q[4])
        generator = np.kron(ref.matrix(h, 4), np.diag([common - 0.9, common + 0.9]))
        np.testing.assert_allclose(
            unitary(h, 2, 1, clock, 5), scipy.linalg.expm(-1j * generator), atol=1e-12
        )


@pytest.mark.parametrize("h", [ref.LOPSIDED, ref.CONSERVING], ids=["lopsided", "conserving"])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_fitted_order(h, order):
    steps = np.array([4, 8, 16])
    slope = np.polyfit(np.log(steps), np.log([error(h, order, n) for n in steps]), 1)[0]
    assert -slope == pytest.approx(order, abs=0.1)


def test_a_ring_is_two_layers_of_three_gate_bonds():
    splitting = split(system_of(ref.RING, "010101"))
    assert [len(layer) for layer in splitting.layers] == [3, 3]
    assert trotter.evolution(splitting, 2, 4, Clock(sympy.Symbol("t"))).two_qubit_gates == 9 * 3 * 3


def test_a_reversing_string_anticommutes_with_all_of_h():
    h = lcu.transverse_field_ising(4)
    string = cirq.PauliString({Q[q]: letter for q, letter in reversing_string(system_of(h))})
    np.testing.assert_allclose(ref.matrix(string * h * string, 4), -ref.matrix(h, 4))
    assert reversing_string(system_of(lcu.heisenberg(4))) is None


@pytest.mark.parametrize("kind", ["complex", "real", "sparse"])
def test_a_state_vector_is_synthesised(kind):
    vector = cirq.testing.random_superposition(16, random_state=2)
    vector = {"complex": vector, "real": vector.real, "sparse": vector * (np.arange(16) % 5 == 1)}[
        kind
    ]
    vector /= np.linalg.norm(vector)
    circuit = cirq.Circuit(preparation.prepare(system_of("Z0", vector), [0], purify=False))
    prepared = circuit.final_state_vector(qubit_order=Q[:4], dtype=np.complex128)
    assert abs(np.vdot(prepared, vector)) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"step": 0}, {"step": 1, "steps": 1}, {"steps": 1.5}]
)
def test_bad_formulas_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lcu.Trotter(**options)
