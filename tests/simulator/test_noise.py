from unittest import mock

import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import compiled
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import SWEEP, S, T, cirq_probabilities, random_circuit

A, B, C = cirq.LineQubit.range(3)


def assert_agrees(circuit, noise, params=SWEEP, atol=1e-11):
    """Both with the gates fused, as for a long sweep, and without."""
    wanted = cirq_probabilities(circuit, params, noise)
    for batches in 0, 32:
        with mock.patch.object(compiled, "_FUSING_BATCHES", batches):
            found = SweepSimulator(noise=noise).probabilities(circuit, params)
        np.testing.assert_allclose(found, wanted, atol=atol)


def test_a_short_noisy_sweep_is_not_fused():
    gates = [cirq.ry(T)(C), cirq.CNOT(C, A), cirq.rx(S)(A), cirq.CNOT(A, C), cirq.CNOT(B, A)]
    circuit = cirq.Circuit(cirq.H(B), gates, cirq.ry(0.4)(B), cirq.measure(C, B, key="m"))
    noise = cirq.amplitude_damp(0.1)
    with mock.patch.object(compiled, "fuse", side_effect=AssertionError):
        found = SweepSimulator(noise=noise).probabilities(circuit, SWEEP)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, SWEEP, noise), atol=1e-11)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    width=st.integers(1, 4),
    noise=st.sampled_from([None, cirq.amplitude_damp(0.03), cirq.X**0.02]),
)
def test_random_noisy_circuits_agree_with_cirq(seed, width, noise):
    assert_agrees(random_circuit(seed, width, 20, noisy=True), noise, SWEEP[:2])


@pytest.mark.parametrize(
    ("processor", "gate"), [("willow_pink", cirq.CZ), ("weber", cirq_google.SYC)]
)
def test_a_virtual_machine_with_idle_qubits_and_virtual_gates(processor, gate):
    properties = cirq_google.engine.load_device_noise_properties(processor)
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    a, b, c = cirq.GridQubit.rect(1, 3, top=5, left=3)

    def turn(x, z):
        return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=S / 3)

    circuit = cirq.Circuit.from_moments(
        [turn(T, 0.1)(a), turn(0.5, S)(b), turn(1, 0)(c)],
        gate(a, b),
        [turn(S, T)(a), cirq.Z(b) ** T],
        gate(c, b),
        [turn(0.4, -T)(a), cirq.Z(b) ** S],
        cirq.wait(a, nanos=500),
        [turn(0.3, 0)(b), (cirq.Z(c) ** T).with_tags(cirq_google.PhysicalZTag())],
        cirq.measure(c, a, b, key="m"),
    )
    assert_agrees(circuit, noise, SWEEP[:2], atol=1e-9)

    # The model returns a moment's measurements in the order of a set.
    keyed = circuit[:-1] + cirq.Circuit(cirq.Moment(cirq.measure(q) for q in (c, a, b)))
    found, wanted = (SweepSimulator(noise=noise).probabilities(x, SWEEP) for x in (keyed, circuit))
    np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_six_noisy_qubits_in_single_precision():
    assert_agrees(random_circuit(4, 6, 25), cirq.depolarize(0.01), SWEEP[0], atol=1e-6)


def test_noise_after_a_measurement_is_not_seen():
    circuit = cirq.Circuit.from_moments(cirq.X(A), cirq.measure(A, B))
    found = SweepSimulator(noise=cirq.amplitude_damp(0.25)).probabilities(circuit, None)
    np.testing.assert_allclose(found, [[0.25, 0, 0.75, 0]], atol=1e-12)


def test_a_confusion_matrix_comes_before_the_inversion():
    confusion = {(1,): np.array([[0.9, 0.1], [0.3, 0.7]])}
    measure = cirq.measure(A, B, invert_mask=(False, True), confusion_map=confusion)
    found = SweepSimulator().probabilities(cirq.Circuit(cirq.X(B) ** T, measure), {"t": 1})
    np.testing.assert_allclose(found, [[0.7, 0.3, 0, 0]], atol=1e-12)


class AfterGates(cirq.NoiseModel):
    def __init__(self, strength):
        self.strength = strength

    def noisy_operation(self, op):
        if not isinstance(op.gate, cirq.XPowGate):
            return op
        return [op, cirq.bit_flip(self.strength(op.gate)).on_each(op.qubits)]


@pytest.mark.parametrize(
    "strength",
    [
        lambda gate: 0.1,
        lambda gate: abs(float(gate.exponent)) / 10,
        lambda gate: 0.2 * (gate == cirq.X),
    ],
)
def test_a_model_of_ones_own_may_read_the_angles(strength):
    circuit = cirq.Circuit(cirq.X(A) ** T, cirq.CNOT(A, B), cirq.measure(A, B))
    assert_agrees(circuit, AfterGates(strength))


def test_a_very_long_noisy_loop_is_not_unrolled():
    line, times = cirq.LineQubit.range(7), 10**9
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.bit_flip(1e-9)(A)), repetitions=times)
    counts = SweepSimulator(0).run_counts(cirq.Circuit(loop, cirq.measure(line)), None, 10_000)
    assert counts[0, 64] / 10_000 == pytest.approx((1 - np.exp(-2)) / 2, abs=0.02)


class MaybeShift(cirq.Gate):
    def _qid_shape_(self):
        return (3,)

    def _mixture_(self):
        return [(0.7, np.eye(3)), (0.3, np.roll(np.eye(3), 2, axis=0))]


@pytest.mark.parametrize("form", [cirq.Circuit, cirq.FrozenCircuit])
def test_a_channel_on_a_qutrit_goes_to_cirq(form):
    qutrit = cirq.LineQid(0, 3)
    circuit = form(MaybeShift()(qutrit), cirq.measure(qutrit, key="m"))
    shots = SweepSimulator(seed=1).run(circuit, repetitions=400).measurements["m"]
    assert set(shots.ravel()) == {0, 2}
    assert (shots == 2).mean() == pytest.approx(0.3, abs=0.1)
