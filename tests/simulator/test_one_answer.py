"""Whatever route a circuit takes, and whatever ran before, the answer is Cirq's documented one."""

import dataclasses

import cirq
import numpy as np
import pytest
import sympy
from cirq.devices import InsertionNoiseModel, ThermalNoiseModel
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import qsim, simulation
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import (
    SWEEP,
    T,
    assert_counts_fit,
    cirq_probabilities,
    random_circuit,
)

Q = cirq.LineQubit.range(12)
A, B, C = Q[:3]
needs_qsim = pytest.mark.skipif(not qsim.has_qsim(), reason="qsimcirq is not installed")


def refuse(*_):
    raise NotCompilableError("a test's refusal")


EXACT_ROUTES = {
    "batched": {},
    "point by point": {"Simulation._compile_symbolic": refuse},
    "plain": {"CompiledCircuit": refuse},
    "qsim's state": {"MAX_BATCHED_QUBITS": 0},
}
SAMPLED_ROUTES = {
    "trajectories": {"MIN_TRAJECTORY_QUBITS": 0, "_MAX_BITS": 4},
    "qsim's trajectories": {
        "MIN_TRAJECTORY_QUBITS": 0,
        "MAX_DENSITY_QUBITS": 0,
        "MAX_BATCHED_QUBITS": 0,
    },
    "Cirq's shots": {"CompiledCircuit": refuse, "PlainCircuit": refuse},
}


def with_readout(circuit, rng):
    """A random confusion map and mask on the measurement, and the matrix that they make."""
    measured = circuit[-1].operations[0].qubits
    width = len(measured)
    mask = rng.integers(2, size=width)
    confusion = {}
    for _ in range(rng.integers(3)):
        positions = tuple(rng.permutation(width)[: rng.integers(1, 3)].tolist())
        confusion[positions] = rng.dirichlet(np.ones(2 ** len(positions)), 2 ** len(positions))
    bits = np.indices((2,) * width).reshape(width, -1).T
    readout = np.eye(2**width)
    for positions, matrix in confusion.items():
        local = bits[:, positions] @ 2 ** np.arange(len(positions))[::-1]
        rest = np.delete(bits, positions, axis=1)
        readout = readout @ (matrix[local][:, local] * (rest[:, None] == rest).all(axis=2))
    readout = readout[:, np.arange(2**width) ^ cirq.big_endian_bits_to_int(mask)]
    gate = cirq.measure(
        *measured, key="m", invert_mask=tuple(map(bool, mask)), confusion_map=confusion
    )
    return circuit[:-1] + cirq.Circuit(gate), readout


@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), width=st.integers(2, 4), noisy=st.booleans())
def test_every_route_gives_one_distribution(seed, width, noisy):
    bare, sweep = random_circuit(seed, width, 10, noisy), SWEEP[seed % 2]
    circuit, readout = with_readout(bare, np.random.default_rng(seed))
    wanted = cirq_probabilities(bare, sweep) @ readout
    for route, patches in (EXACT_ROUTES | SAMPLED_ROUTES).items():
        with pytest.MonkeyPatch.context() as patch:
            for name, value in patches.items():
                patch.setattr(f"{simulation.__name__}.{name}", value)
            simulator, shots = (
                SweepSimulator(seed, threads=1),
                1000 if route == "trajectories" else 100,
            )
            if route in EXACT_ROUTES:
                found, shots = simulator.probabilities(circuit, sweep), 20_000
                np.testing.assert_allclose(found, wanted, atol=1e-5, err_msg=route)
            result = simulator.run(circuit, sweep, shots)
            counts = np.bincount(result.data["m"], minlength=wanted.size)
            assert_counts_fit(counts[None], wanted)


class Turn(cirq.Gate):
    angle = 0.0

    def _num_qubits_(self):
        return 1

    def _unitary_(self):
        return cirq.unitary(cirq.ry(self.angle))


@pytest.mark.parametrize("noise", [None, cirq.phase_damp(0.1)])
@pytest.mark.parametrize(
    "place",
    [
        lambda gate: gate(A),
        lambda gate: gate(A).with_tags("tag"),
        lambda gate: [cirq.X(B), cirq.ControlledGate(gate)(B, A)],
        lambda gate: cirq.CircuitOperation(cirq.FrozenCircuit(gate(A))),
        lambda gate: [
            cirq.X(B),
            cirq.CircuitOperation(cirq.FrozenCircuit(gate(A))).controlled_by(B),
        ],
    ],
)
def test_an_edited_gate_is_read_again(place, noise):
    turn, matrix = Turn(), np.eye(2)
    circuits = [
        cirq.FrozenCircuit(place(gate), cirq.measure(A)) for gate in (turn, cirq.MatrixGate(matrix))
    ]
    for turn.angle in (0.0, 1.0, 2.0):
        matrix[:] = cirq.unitary(turn).real
        for circuit in circuits:
            found = SweepSimulator(noise=noise).probabilities(circuit, None)
            assert found[0, 1] == pytest.approx(np.sin(turn.angle / 2) ** 2)


def test_edited_noise_is_read_again():
    confusion, turn = np.eye(2), Turn()
    circuit = cirq.FrozenCircuit(cirq.X(A), cirq.measure(A, confusion_map={(0,): confusion}))
    simulator = SweepSimulator()

    def ones():
        return simulator.probabilities(circuit, None)[0, 1]

    assert ones() == pytest.approx(1)
    confusion[1] = 0.5
    assert ones() == pytest.approx(0.5)
    simulator.noise = turn
    for turn.angle in (1.0, 2.0):
        assert ones() == pytest.approx(0.5 * np.cos(turn.angle / 2) ** 2)
    simulator.noise = model = InsertionNoiseModel(require_physical_tag=False)
    for p in (0.1, 0.3):
        model.ops_added[cirq.OpIdentifier(cirq.XPowGate, A)] = cirq.bit_flip(p)(A)
        assert ones() == pytest.approx(0.5 * (1 - p))
    simulator.noise = model = ThermalNoiseModel(
        {A}, {}, cool_rate_GHz=0.01, require_physical_tag=False
    )
    for nanoseconds in (10, 50):
        model.gate_durations_ns[cirq.XPowGate] = nanoseconds
        assert ones() == pytest.approx(0.5 * np.exp(-0.01 * nanoseconds))


@needs_qsim
@pytest.mark.parametrize("options", [{"max_fused_gate_size": 3}, {"f": np.int64(3)}])
def test_qsim_options_act_under_either_name(options, monkeypatch):
    kind, seen = qsim.require_qsim().QSimSimulator, []
    run = kind.run
    monkeypatch.setattr(kind, "run", lambda s, *a: seen.append(s.qsim_options["f"]) or run(s, *a))
    circuit = cirq.Circuit(cirq.bit_flip(0.1).on_each(Q), cirq.measure(Q))
    SweepSimulator(qsim_options=options).run(circuit)
    assert seen == [3]


@needs_qsim
def test_qsim_options_are_those_of_the_installed_version(monkeypatch):
    installed = qsim.require_qsim().QSimOptions

    @dataclasses.dataclass
    class Later(installed):
        gpu_cusvex_network_type: int = 0

        def as_dict(self):
            return super().as_dict() | {"gnwt": self.gpu_cusvex_network_type}

    monkeypatch.setattr("qsimcirq.QSimOptions", Later)
    for name in "gpu_cusvex_network_type", "gnwt":
        assert qsim.option_dict({name: 1, "cpu_threads": 2}) == {"gnwt": 1, "t": 2}
    with pytest.raises(ValueError, match=r"unknown to qsim.*gpu_cusvex_network_type"):
        qsim.option_dict({"gpu_cusvex_network": 1})


@pytest.mark.parametrize("options", [{"fuse": 2}, {"f": 2, "max_fused_gate_size": 3}, 4])
def test_qsim_options_that_cannot_act_are_refused(options):
    with pytest.raises(ValueError, match="qsim_options"):
        SweepSimulator(qsim_options=options)


@pytest.mark.parametrize("midway", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_confusion_comes_before_inversion_on_cirqs_simulator(dimension, midway):
    qid, qutrit = cirq.LineQid(0, dimension), cirq.LineQid(1, 3)
    stuck = np.eye(dimension)[[0] * dimension]
    read = cirq.measure(qid, key="m", invert_mask=(True,), confusion_map={(0,): stuck})
    step = cirq.XPowGate(dimension=dimension)(qid)
    circuit = cirq.Circuit(step, read, [step] * midway, cirq.measure(qutrit))
    assert SweepSimulator().run(circuit, repetitions=5).records["m"].ravel().tolist() == [1] * 5


@pytest.mark.parametrize("midway", [False, True])
def test_a_high_level_of_a_qudit(midway):
    qid = cirq.LineQid(0, 150)
    up = cirq.MatrixGate(np.roll(np.eye(150), 140, 0), qid_shape=(150,))(qid)
    circuit = cirq.Circuit(up, cirq.measure(qid, key="m", invert_mask=(True,)), [up] * midway)
    assert SweepSimulator().run(circuit).records["m"].item() == 140
    with pytest.raises(ValueError, match="300 levels"):
        SweepSimulator().run(cirq.Circuit(cirq.measure(cirq.LineQid(0, 300))))


@pytest.mark.parametrize("options", [None, {"f": 2}])
@pytest.mark.parametrize(
    ("before", "between"), [([], []), ([], cirq.H(A)), (cirq.bit_flip(0.1).on_each(Q), [])]
)
def test_no_shots_keep_the_records_shape(before, between, options):
    read = cirq.measure(A, B, C, key="k")
    circuit = cirq.Circuit(before, read, between, read)
    result = SweepSimulator(qsim_options=options).run(circuit, repetitions=0)
    assert result.records["k"].shape == (0, 2, 3)


@pytest.mark.parametrize(
    "ops",
    [
        [cirq.MatrixGate(np.roll(np.eye(32), 16, 0))(*Q[:5]), cirq.bit_flip(0.2)(A)],
        [cirq.MixedUnitaryChannel([(0.2, np.eye(32)), (0.8, np.eye(32)[::-1])])(*Q[:5])],
        [
            cirq.X.on_each(Q[1:]),
            cirq.ry(2 * np.arcsin(0.8**0.5) * T)(A).controlled_by(*Q[1:]),
        ],
    ],
)
def test_a_wide_gate_has_probabilities_and_counts(ops):
    circuit, wanted = cirq.Circuit(ops, cirq.measure(A)), np.array([[0.2, 0.8]])
    np.testing.assert_allclose(SweepSimulator().probabilities(circuit, {"t": 1}), wanted, atol=1e-6)
    assert_counts_fit(SweepSimulator(0).run_counts(circuit, {"t": 1}, 10**6), wanted)


def test_a_controlled_pauli_string_with_a_symbolic_phase():
    word = cirq.DensePauliString("XZ", coefficient=sympy.exp(sympy.I * T)).on(A, B)
    circuit = cirq.Circuit(cirq.H.on_each(A, C), word.controlled_by(C), cirq.H(C), cirq.measure(C))
    found = SweepSimulator().probabilities(circuit, cirq.Points("t", [0.4, -2.0]))
    np.testing.assert_allclose(found[:, 0] - found[:, 1], np.cos([0.4, -2.0]), atol=1e-12)
