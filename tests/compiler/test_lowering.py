import attrs
import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.compiler.lowering import lower
from lcu_cirq.compiler.one_qubit import merge, run_of
from lcu_cirq.compiler.placement import Placement
from lcu_cirq.engine.config import load_config
from lcu_cirq.engine.device import describe_device
from tests.compiler.logical import T, U, lowered_on, noisy_state, probabilities, purified, ring

POINT = {"t": 0.73, "u": -1.31}
SYCAMORE = attrs.evolve(load_config("rainbow"), two_qubit_gate="sycamore")
DEVICES = ["willow_pink", "weber", "rainbow", pytest.param(SYCAMORE, id="sycamore"), "grid"]
A, B, C = cirq.LineQubit.range(3)

ONE_QUBIT_GATES = st.sampled_from(
    [
        *(cirq.H, cirq.S, cirq.T, cirq.X, cirq.Y, cirq.X**0.5, cirq.Y**0.37, cirq.X**1e-7),
        *(cirq.Z**T, cirq.Z**-T, cirq.X ** (U - T + 0.25), cirq.Y ** (T * U), cirq.rx(2 * T)),
    ]
)


@st.composite
def circuits(draw):
    qubits = cirq.LineQubit.range(draw(st.integers(2, 5)))
    gates = st.sampled_from([cirq.CZ, cirq.CNOT, cirq.CZ, cirq.SWAP]) | ONE_QUBIT_GATES
    operations = [
        gate.on(*draw(st.permutations(qubits))[: cirq.num_qubits(gate)])
        for gate in draw(st.lists(gates, min_size=10, max_size=40))
    ]
    measured = draw(st.permutations(qubits))[: draw(st.integers(1, len(qubits)))]
    # Generic gates at both ends make every phase in between observable.
    frame = [cirq.X(q) ** (0.3 + 0.1 * q.x) for q in qubits]
    measurement = cirq.measure(*measured, key="m", invert_mask=(draw(st.booleans()),))
    return cirq.Circuit(frame, operations, frame, measurement)


@pytest.mark.parametrize("config", DEVICES)
@pytest.mark.parametrize(
    "circuit", [ring(layers=2), ring(4, 2, ancilla=True), purified(1)], ids=["ring", "hub", "pure"]
)
def test_serialised_circuits_are_valid_and_give_the_logical_output(config, circuit):
    lowered, model = lowered_on(config, circuit)
    serializer = cirq_google.CIRCUIT_SERIALIZER
    received = serializer.deserialize(serializer.serialize(lowered.circuit))
    model.device.validate_circuit(received)
    assert cirq.parameter_names(received) == cirq.parameter_names(circuit)
    assert list(received[-1]) == [cirq.measure(*lowered.measured, key="m")]
    for moment in received[:-1]:
        assert {type(op.gate) for op in moment} in ({cirq.PhasedXZGate}, {type(model.gate)})
    np.testing.assert_allclose(
        probabilities(received, POINT), probabilities(circuit, POINT), atol=1e-5
    )


@settings(max_examples=50)
@given(circuits(), st.sampled_from(["cz", "cz", "sqrt_iswap", "sycamore"]), st.integers(1, 2))
def test_any_circuit_keeps_its_output(circuit, gate, rows):
    config = attrs.evolve(load_config("grid"), two_qubit_gate=gate)
    model = describe_device(config)
    logical = tuple(sorted(circuit.all_qubits()))
    sites = tuple(cirq.q(i % rows, i // rows) for i in range(len(logical)))
    lowered = lower(circuit, Placement(logical, sites), model)
    model.device.validate_circuit(lowered.circuit)
    np.testing.assert_allclose(
        probabilities(lowered.circuit, POINT), probabilities(circuit, POINT), atol=1e-6
    )


@settings(max_examples=100)
@given(st.lists(ONE_QUBIT_GATES, max_size=8))
def test_merging_keeps_the_unitary(gates):
    merged = merge(sum(map(run_of, gates), ()))
    before, after = (
        cirq.resolve_parameters(cirq.Circuit(g.on(A) for g in run), POINT).unitary(qubit_order=[A])
        for run in (gates, [rotation.gate() for rotation in merged])
    )
    cirq.testing.assert_allclose_up_to_global_phase(before, after, atol=1e-8)


@pytest.mark.parametrize(
    ("gates", "count"),
    [
        ([cirq.H, cirq.T, cirq.H, cirq.Y**0.3], 1),
        ([cirq.H, cirq.Z**T, cirq.X, cirq.Z**U, cirq.H], 1),
        ([cirq.H, cirq.Y**T, cirq.H], 1),
        ([cirq.Z**T, cirq.Y**U, cirq.Z**T], 1),
        ([cirq.X**T, cirq.X**-T], 0),
        ([cirq.X**0.3, cirq.Z**T, cirq.X**0.2], 2),
    ],
)
def test_runs_merge_into_few_gates(gates, count):
    assert len(merge(sum(map(run_of, gates), ()))) == count


def test_the_ring_needs_no_swaps_and_its_layers_alternate():
    circuit = ring()
    lowered, _ = lowered_on("willow_pink", circuit)
    assert lowered.two_qubit_gates == sum(op.gate == cirq.CNOT for op in circuit.all_operations())
    assert lowered.moments == len(lowered.circuit) <= 72
    pairs = sum(len(moment.operations[0].qubits) == 2 for moment in lowered.circuit[:-1])
    assert lowered.duration_ns == 42 * pairs + 25 * (lowered.moments - 1 - pairs)


def test_routing_adds_fewer_gates_than_cirqs():
    circuit = ring(layers=3, ancilla=True)
    lowered, model = lowered_on("willow_pink", circuit)
    routed = cirq.RouteCQC(model.graph.subgraph(lowered.measured))(circuit[:-1])
    gates = [op.gate for op in routed.all_operations()]
    assert lowered.two_qubit_gates < gates.count(cirq.CNOT) + 3 * gates.count(cirq.SWAP)
    assert lowered.two_qubit_gates < 1.35 * gates.count(cirq.CNOT)


def test_nested_inverse_ladders_cancel():
    ladder = [cirq.CNOT(A, B), cirq.CNOT(B, C)]
    circuit = cirq.Circuit(ladder, cirq.Z(A) ** T, ladder[::-1], cirq.measure(A, B, C))
    assert lowered_on("grid", circuit)[0].two_qubit_gates == 0


@pytest.mark.parametrize("config", DEVICES)
def test_every_gate_gets_its_calibrated_noise(config):
    lowered, model = lowered_on(config, ring(4, 2))
    noise = model.noise_model(lowered.measured)
    for op in {op.qubits: op for op in lowered.circuit[:-1].all_operations()}.values():
        op = cirq.resolve_parameters(op, POINT)
        channel = cirq.Circuit(op).with_noise(noise)._superoperator_()
        ideal = cirq.Circuit(op)._superoperator_()
        error = 1 - np.vdot(ideal, channel).real / len(ideal)
        key = cirq.OpIdentifier(type(op.gate), *op.qubits)
        assert error >= 0.95 * model.noise_properties.gate_pauli_errors[key]
        assert error > 1e-4


def test_the_expected_fidelity_is_the_simulated_one():
    circuit = ring(4, 4)
    lowered, model = lowered_on("grid", circuit)
    gates = cirq.resolve_parameters(lowered.circuit[:-1], POINT).unfreeze()
    state = gates.final_state_vector()
    noisy = noisy_state(gates, model.noise_model(lowered.measured))
    # Some errors leave the state alone, so the chance of none is a little lower.
    no_error = lowered.fidelity / (1 - 0.007) ** 4
    assert 0 < np.vdot(state, noisy @ state).real - no_error < 0.3 * (1 - no_error)


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.ZZ(A, B) ** T, cirq.measure(A)], "Unroll"),
        ([cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(A))), cirq.measure(A)], "Unroll"),
        ([cirq.Z(A) ** sympy.sin(T), cirq.measure(A)], "sums and products"),
        ([cirq.reset(A), cirq.measure(A)], "Cannot lower"),
        ([cirq.H(A)], "measures nothing"),
        ([cirq.measure(A), cirq.H(A)], "follows the measurement"),
        ([cirq.measure(cirq.q(7))], "no place"),
        ([cirq.CZ(A, C), cirq.measure(A)], "keeps apart"),
    ],
)
def test_what_cannot_be_lowered_is_refused(operations, message):
    placement = Placement((A, B, C), (cirq.q(0, 0), cirq.q(0, 1), cirq.q(2, 2)))
    with pytest.raises(ValueError, match=message):
        lower(cirq.Circuit(operations), placement, describe_device(load_config("grid")))
