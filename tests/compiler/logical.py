"""Logical circuits of the kinds that reach a device, and a reference for their outputs."""

import itertools

import cirq
import numpy as np
import sympy

from lcu_cirq.compiler.lowering import lower
from lcu_cirq.compiler.placement import interaction_graph, place
from lcu_cirq.engine.config import load_config
from lcu_cirq.engine.device import describe_device

T, U = sympy.symbols("t u")


def bond(a, b, angle):
    """A Heisenberg bond in three CNOT."""
    yield cirq.S(b) ** -1, cirq.CNOT(b, a), cirq.Z(a) ** (angle - 0.5), cirq.Y(b) ** (0.5 - angle)
    yield cirq.CNOT(a, b), cirq.Y(b) ** (angle - 0.5), cirq.CNOT(b, a), cirq.S(a)


def ring(sites=6, layers=9, ancilla=False):
    q = cirq.LineQubit.range(sites + ancilla)
    if ancilla:
        prepare = [cirq.H(q[-1]), *cirq.X.on_each(q[1:sites:2])]
    else:
        spread = [(0, 1), (0, sites - 1), *((i, i + 1) for i in range(1, sites - 2))]
        prepare = [cirq.H(q[0]), *(cirq.CNOT(q[i], q[j]) for i, j in spread), cirq.Y(q[1]) ** 0.3]
    circuit = cirq.Circuit(prepare)
    for layer in range(layers):
        for i in range(layer % 2, sites, 2):
            a, b = q[i], q[(i + 1) % sites]
            circuit.append(bond(a, b, (0.3 + 0.01 * i) * T))
            if ancilla:
                parity = [cirq.CNOT(a, q[-1]), cirq.CNOT(b, q[-1])]
                circuit.append([parity, cirq.Z(q[-1]) ** (0.2 * U), parity[::-1]])
    circuit.append(cirq.inverse(prepare))
    return circuit + cirq.Circuit(cirq.measure(*q[::-1], key="m"))


def purified(steps=3):
    """An ancilla, three qubits and their three purifying partners."""
    ancilla, *q = cirq.LineQubit.range(7)
    circuit = cirq.Circuit(
        cirq.H(ancilla), [(cirq.H(q[i + 3]), cirq.CNOT(q[i + 3], q[i])) for i in range(3)]
    )
    for _ in range(steps):
        for a, b in ((q[0], q[1]), (q[1], q[2]), (q[0], q[2])):
            control = [cirq.CNOT(a, b), cirq.CNOT(ancilla, b)]
            circuit.append([control, cirq.Z(b) ** (T / 3), control[::-1], cirq.X(a) ** (U - T)])
    return circuit + cirq.Circuit(cirq.H(ancilla), cirq.measure(ancilla, q[1], key="m"))


def lowered_on(config, circuit):
    model = describe_device(load_config(config))
    return lower(circuit, place(interaction_graph([circuit]), model), model), model


def probabilities(circuit, point):
    """The distribution of the measured bits, from Cirq's own state vector."""
    operations = list(cirq.resolve_parameters(circuit, point).all_operations())
    (measurement,) = (op for op in operations if cirq.is_measurement(op))
    measured = measurement.qubits
    order = [*measured, *sorted(circuit.all_qubits() - set(measured))]
    gates = [op for op in operations if op is not measurement]
    gates += cirq.X.on_each(itertools.compress(measured, measurement.gate.invert_mask))
    state = cirq.Circuit(gates).final_state_vector(qubit_order=order, dtype=np.complex128)
    return (abs(state) ** 2).reshape(2 ** len(measured), -1).sum(axis=1)


def noisy_state(circuit, noise, order=cirq.QubitOrder.DEFAULT):
    """The density matrix just before any measurement, readout errors included."""
    noisy = circuit.unfreeze().with_noise(noise).all_operations()
    channels = cirq.Circuit(op for op in noisy if not cirq.is_measurement(op))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(channels, qubit_order=order).final_density_matrix
