"""Answers from Cirq's own simulators, and circuits to ask them about."""

import cirq
import numpy as np
import sympy

S, T = sympy.symbols("s t")
SWEEP = cirq.Zip(cirq.Points("s", [0.3, -1.7, 0.0]), cirq.Points("t", [-0.45, 2.2, 1.0]))


def cirq_probabilities(circuit, params, noise=None):
    rows = []
    for resolver in cirq.to_resolvers(params):
        resolved = cirq.resolve_parameters(circuit.unfreeze(), resolver)
        if noise is not None:
            resolved = resolved.with_noise(noise)
        flat = cirq.unroll_circuit_op(resolved, deep=True, tags_to_check=None)
        measured, ops = [], []
        for op in flat.all_operations():
            if cirq.is_measurement(op):
                measured += op.qubits
            elif not set(op.qubits) & set(measured):
                ops.append(op)
        order = measured + sorted(flat.all_qubits() - set(measured))
        if all(map(cirq.has_unitary, ops)):
            state = cirq.Circuit(ops).final_state_vector(qubit_order=order, dtype=np.complex128)
            weights = np.abs(state) ** 2
        else:
            simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
            result = simulator.simulate(cirq.Circuit(ops), qubit_order=order)
            weights = result.final_density_matrix.diagonal().real
        rows.append(weights.reshape(2 ** len(measured), -1).sum(axis=1))
    return np.array(rows)


def assert_counts_fit(counts, probabilities):
    shots = counts.sum(axis=1, keepdims=True)
    spread = np.sqrt(shots * probabilities.clip(0) * (1 - probabilities).clip(0))
    assert (abs(counts - shots * probabilities) <= 4.5 * spread + 1).all()


def random_circuit(seed, width, length, noisy=False):
    """Many kinds of gate, symbolic and not; some of the qubits are measured, out of order."""
    rng = np.random.default_rng(seed)
    qubits = cirq.LineQubit.range(width)

    def angle():
        a, b = rng.uniform(-2, 2, 2)
        return [a, a * T, a * S + b, a * S - b * T, a * S * T, sympy.cos(T) + a][rng.integers(6)]

    makers = [
        *(lambda g=g: g for g in (cirq.H, cirq.S, cirq.X, cirq.CNOT, cirq.CZ, cirq.SWAP, cirq.CCX)),
        *(lambda g=g: g ** angle() for g in (cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CNOT)),
        *(lambda g=g: g ** angle() for g in (cirq.ISWAP, cirq.YY, cirq.CCZ)),
        lambda: cirq.ry(angle()),
        lambda: cirq.ControlledGate(cirq.rx(angle()), control_values=[0]),
        lambda: cirq.FSimGate(angle(), angle()),
        lambda: cirq.PhasedXPowGate(phase_exponent=angle(), exponent=angle()),
        lambda: cirq.PhasedISwapPowGate(phase_exponent=angle(), exponent=angle()),
        lambda: cirq.PhasedXZGate(
            x_exponent=angle(), z_exponent=angle(), axis_phase_exponent=angle()
        ),
        lambda: cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=seed)),
    ]
    if noisy:
        makers += 2 * [
            lambda: cirq.amplitude_damp(rng.uniform(0, 0.4)),
            lambda: cirq.asymmetric_depolarize(0.02, 0.1, 0.05),
            lambda: cirq.depolarize(rng.uniform(0, 0.2), n_qubits=2),
            cirq.ResetChannel,
        ]
    ops = [cirq.ry(rng.uniform(0, 3))(q) for q in qubits[::2]]
    while len(ops) < length:
        gate = makers[rng.integers(len(makers))]()
        if gate.num_qubits() <= width:
            ops.append(gate(*(qubits[i] for i in rng.permutation(width)[: gate.num_qubits()])))
    measured = [qubits[i] for i in rng.permutation(width)[: rng.integers(1, width + 1)]]
    return cirq.Circuit(ops, cirq.Moment(cirq.measure(*measured, key="m")))


def bond(a, b, time):
    """exp(−i time (XX + YY + ZZ)) up to a phase, in three CNOTs."""
    return [
        *(cirq.S(b) ** -1, cirq.CNOT(b, a), cirq.rz(2 * time - np.pi / 2)(a)),
        *(cirq.ry(np.pi / 2 - 2 * time)(b), cirq.CNOT(a, b), cirq.ry(2 * time - np.pi / 2)(b)),
        *(cirq.CNOT(b, a), cirq.S(a)),
    ]


def controlled_bond(control, a, b, time):
    """Controlled exp(−i time (XX + YY + ZZ)), in eight CNOTs."""
    turn, back = cirq.Z ** (time / np.pi), cirq.Z ** (-time / np.pi)
    bell = [cirq.CNOT(a, b), cirq.H(a)]
    parities = [
        *(turn(a), turn(b), cirq.CNOT(a, b), back(b), cirq.CNOT(control, b), turn(b)),
        *(cirq.CNOT(a, b), back(b), cirq.CNOT(control, b)),
        *(cirq.CNOT(control, a), back(a), cirq.CNOT(control, a)),
    ]
    return [*bell, *parities, *bell[::-1]]


def ring_step(sites, time):
    pairs = list(zip(sites, [*sites[1:], sites[0]], strict=True))
    return cirq.FrozenCircuit(bond(a, b, time) for a, b in pairs[::2] + pairs[1::2])
