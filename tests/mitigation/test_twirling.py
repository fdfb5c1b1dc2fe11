import attrs
import cirq
import numpy as np
import pytest

from lcu_cirq.engine.config import load_config
from lcu_cirq.mitigation.twirling import twirl
from tests.compiler.logical import T, lowered_on, probabilities, purified, ring

POINTS = cirq.Zip(cirq.Points("t", [0.4, -2.2]), cirq.Points("u", [1.1, 0.3]))


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_every_gauge_gives_the_logical_output(gate):
    circuit = purified(1)
    lowered, model = lowered_on(attrs.evolve(load_config("grid"), two_qubit_gate=gate), circuit)
    twirled = twirl(lowered, model)
    model.device.validate_circuit(twirled.lowered.circuit)
    sweep = twirled.sweep(POINTS, seed=3)
    assert sweep == twirled.sweep(POINTS, seed=3) != twirled.sweep(POINTS, seed=4)
    for gauge, point in zip(sweep, POINTS, strict=True):
        np.testing.assert_allclose(
            probabilities(twirled.lowered.circuit, gauge), probabilities(circuit, point), atol=1e-7
        )
    with pytest.raises(ValueError, match="no value for u"):
        twirled.sweep(cirq.Points("t", [1]), seed=1)
    with pytest.raises(ValueError, match="only once"):
        twirl(twirled.lowered, model)


def test_twirling_stops_coherent_errors_adding_up():
    a, b = cirq.LineQubit.range(2)
    gates = [cirq.CZ(a, b), cirq.X(b) ** T] * 8
    lowered, model = lowered_on("grid", cirq.Circuit(cirq.H(a), gates, cirq.H(a), cirq.measure(a)))
    (qubit,) = lowered.measured

    def chance_of_one(circuit, sweep):
        error = cirq.Z(qubit) ** 0.06
        faulty = cirq.Circuit(
            [op, error] if op.gate == cirq.CZ else op for op in circuit.all_operations()
        )
        return np.mean([probabilities(faulty, point)[1] for point in sweep])

    twirled, points = twirl(lowered, model), cirq.Points("t", [0.0] * 40)
    assert chance_of_one(lowered.circuit, points[:1]) == pytest.approx(np.sin(0.24 * np.pi) ** 2)
    # A random walk of eight steps; the mean of 40 has a standard error of 0.013.
    walk = (1 - np.cos(0.06 * np.pi) ** 8) / 2
    found = chance_of_one(twirled.lowered.circuit, twirled.sweep(points, seed=0))
    assert found == pytest.approx(walk, abs=0.06)


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_balanced_gauges_give_the_logical_output(gate):
    circuit = ring(4, layers=1)
    lowered, model = lowered_on(attrs.evolve(load_config("grid"), two_qubit_gate=gate), circuit)
    twirled = twirl(lowered, model)
    for gauge in twirled.sweep(cirq.Points("t", [0.4] * 4), seed=3, balanced=True):
        np.testing.assert_allclose(
            probabilities(twirled.lowered.circuit, gauge),
            probabilities(circuit, {"t": 0.4}),
            atol=1e-7,
        )


def test_a_balanced_set_cancels_coherent_errors_at_first_order():
    circuit = ring(4, layers=1)
    lowered, model = lowered_on("grid", circuit)
    twirled, points = twirl(lowered, model), cirq.Points("t", [0.4] * 4)
    error = cirq.PhasedFSimGate(theta=1e-4, zeta=2e-4, chi=0, gamma=-1e-4, phi=3e-4)
    faulty = cirq.Circuit(
        [op, error.on(*op.qubits)] if op.gate == cirq.CZ else op
        for op in twirled.lowered.circuit.all_operations()
    )

    def off(balanced, seed):
        gauges = twirled.sweep(points, seed=seed, balanced=balanced)
        mean = np.mean([probabilities(faulty, gauge) for gauge in gauges], axis=0)
        return abs(mean - probabilities(circuit, {"t": 0.4})).max()

    # Four random gauges can cancel by chance, so the comparison is with their usual error.
    assert off(True, 0) < 0.1 * np.mean([off(False, seed) for seed in range(5)])
