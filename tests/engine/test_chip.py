"""The virtual chip against Google's noise model, on the gates that a real one would carry out."""

import cirq
import numpy as np
import pytest
import sympy

import lcu_cirq as lcu
from lcu_cirq.engine.chip import noisy_circuit
from lcu_cirq.engine.config import load_config
from lcu_cirq.engine.device import describe_device
from lcu_cirq.mitigation.twirling import twirl
from tests.compiler.logical import lowered_on, noisy_state, ring

A, B = cirq.q(4, 4), cirq.q(4, 5)


def turn(x, z=0.0):
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=0.2)


def on_the_chip(circuit, sweep, model):
    return lcu.SweepSimulator().probabilities(noisy_circuit(circuit, sweep, model), sweep)


def by_googles_model(circuit, point, model):
    """With each virtual gate as a bare matrix, to which that model gives no time and no error."""

    def as_run(op, _):
        is_virtual = isinstance(op.gate, cirq.PhasedXZGate) and cirq.is_diagonal(cirq.unitary(op))
        return cirq.MatrixGate(cirq.unitary(op)).on(*op.qubits) if is_virtual else op

    measured = circuit[-1].operations[0].qubits
    resolved = cirq.map_operations(cirq.resolve_parameters(circuit, point), as_run)
    return noisy_state(resolved, model.noise_model(measured), measured).diagonal().real


@pytest.mark.parametrize("nothing", [0, 2, -2.0, sympy.Symbol("t") / 2 - 1])
def test_z_gates_add_no_noise_and_their_moments_vanish(nothing):
    model, sweep = describe_device(load_config("weber")), cirq.Points("t", [2.0])
    start = [turn(0.6)(A), turn(0.9)(B)], cirq.SQRT_ISWAP(A, B)
    end = turn(0.5)(A), cirq.measure(A, B)
    waits = [[turn(nothing, 0.01)(A), turn(nothing)(B)]] * 40
    padded, short = (
        cirq.Circuit.from_moments(*start, *middle, *end) for middle in (waits, [turn(0, 0.4)(A)])
    )
    expected = by_googles_model(short, {}, model)
    np.testing.assert_allclose(on_the_chip(padded, sweep, model)[0], expected, atol=1e-5)

    beside_pulses = cirq.Circuit.from_moments(*start, *[[turn(nothing)(A), turn(1)(B)]] * 40, *end)
    expected = by_googles_model(beside_pulses, sweep[0], model)
    np.testing.assert_allclose(on_the_chip(beside_pulses, sweep, model)[0], expected, atol=1e-5)


def test_the_mean_over_gauges_is_that_of_each_with_its_own_pulses():
    lowered, model = lowered_on("weber", ring(3, layers=1))
    twirled = twirl(lowered, model)
    circuit, sweep = twirled.lowered.circuit, twirled.sweep(cirq.Points("t", [0.4] * 8), seed=1)
    each = [by_googles_model(circuit, point, model) for point in sweep]
    np.testing.assert_allclose(on_the_chip(circuit, sweep[0], model)[0], each[0], atol=1e-5)
    expected = np.mean(each, axis=0)
    noise = model.noise_model(circuit.all_qubits())
    charging_all = lcu.SweepSimulator(noise=noise).probabilities(circuit, sweep).mean(axis=0)
    error = abs(on_the_chip(circuit, sweep, model).mean(axis=0) - expected).max()
    assert error < 0.3 * abs(charging_all - expected).max()
