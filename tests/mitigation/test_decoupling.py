import cirq
import numpy as np

from lcu_cirq.compiler.lowering import moment_ns
from lcu_cirq.mitigation.decoupling import decouple
from tests.compiler.logical import T, lowered_on, probabilities, purified


def test_decoupling_keeps_the_output_and_the_length():
    circuit, point = purified(1), {"t": 0.4, "u": -0.9}
    lowered, model = lowered_on("willow_pink", circuit)
    decoupled = decouple(lowered, model)
    model.device.validate_circuit(decoupled.circuit)
    assert decoupled.circuit != lowered.circuit
    assert decoupled.duration_ns == lowered.duration_ns
    np.testing.assert_allclose(
        probabilities(decoupled.circuit, point), probabilities(circuit, point), atol=1e-9
    )


def test_decoupling_echoes_a_detuning():
    a, b, c = cirq.LineQubit.range(3)
    wait = [cirq.CZ(b, c), cirq.X(b) ** T] * 20
    circuit = cirq.Circuit(cirq.H(a), cirq.CZ(a, b), wait, cirq.CZ(a, b), cirq.H(a))
    lowered, model = lowered_on("grid", circuit + cirq.measure(a))

    def chance_of_one(candidate):
        (qubit,) = candidate.measured
        *body, measurement = candidate.circuit
        drift = [(m, cirq.Z(qubit) ** (moment_ns(m, model) / 3000)) for m in body]
        return probabilities(cirq.Circuit.from_moments(*sum(drift, ()), measurement), {"t": 0})[1]

    assert chance_of_one(lowered) > 0.3
    assert chance_of_one(decouple(lowered, model)) < 0.02
