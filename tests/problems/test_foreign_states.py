"""Operators and states of Qiskit, PennyLane and OpenFermion give those packages' own answers."""

import cirq
import numpy as np
import openfermion
import pennylane as qml
import pytest
import qiskit
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from qiskit.circuit import library
from qiskit.circuit.random import random_circuit
from scipy.linalg import expm

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job
from lcu_cirq.operators.pauli_text import parse_pauli_sum

TIME = 0.7
SEEDS = st.integers(0, 2**32 - 1)
seeded = settings(max_examples=10)


def draw(seed):
    """Labels and coefficients of H and of O on three qubits, and a state vector."""
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IIXYZ"), 3)) for _ in range(rng.integers(2, 6))]
    h = [*zip(labels, rng.normal(size=len(labels)), strict=True), ("IYI", 0.3)]
    vector = rng.normal(size=8) + 1j * rng.normal(size=8)
    return h, [("ZII", 1.0), ("IXY", rng.normal())], vector / np.linalg.norm(vector)


def evolved(h, o, state):
    return lcu.trace(h, [lcu.Evolution(-TIME), o, lcu.Evolution(TIME)], state=state).real


def assert_same_partition(h, matrix):
    value = lcu.partition_function(h, beta=0.3, energy=-20).exact()
    assert value == pytest.approx(np.trace(expm(-0.3 * matrix)).real)


@seeded
@given(SEEDS)
def test_qiskit_agrees(seed):
    terms, observed, vector = draw(seed)
    h, o = qi.SparsePauliOp.from_list(terms), qi.SparsePauliOp.from_list(observed)
    circuit, clifford = random_circuit(3, 3, seed=seed), qi.random_clifford(3, seed)
    loaded = qiskit.QuantumCircuit(3)
    loaded.initialize(vector)
    loaded.barrier()
    basis, psi = qi.Statevector.from_int(seed % 8, 8), qi.Statevector(vector)
    for state, own in [
        *((same, psi) for same in (psi, qi.DensityMatrix(psi), loaded)),
        (basis, basis),
        (circuit, qi.Statevector(circuit)),
        (qi.StabilizerState(clifford), qi.Statevector(clifford.to_circuit())),
        (qi.DensityMatrix(np.eye(8) / 8), qi.DensityMatrix(np.eye(8) / 8)),
    ]:
        right = own.evolve(expm(-1j * TIME * h.to_matrix())).expectation_value(o).real
        assert evolved(h, o, state).exact() == pytest.approx(right, abs=1e-8)
        matrices = h.to_matrix(), o.to_matrix()
        assert evolved(*matrices, state).exact() == pytest.approx(right, abs=1e-8)
    assert_same_partition(h, h.to_matrix())


@seeded
@given(SEEDS, st.permutations(range(3)), st.permutations(range(3)))
def test_pennylane_agrees(seed, wires, state_wires):
    terms, observed, vector = draw(seed)
    h, o = (
        qml.sum(*(c * qml.prod(*map(lambda p, w: getattr(qml, p)(w), s, wires)) for s, c in part))
        for part in (terms, observed)
    )
    layers = qml.StronglyEntanglingLayers(abs(vector[:3]).reshape(1, 1, 3), state_wires[:1])
    loaded = qml.StatePrep(vector, state_wires)
    for operations in (
        [loaded],
        [qml.BasisState(np.array([1, 1, 0]), state_wires)],
        [loaded, layers, qml.Toffoli(wires), qml.CRY(0.4, state_wires[1:])],
    ):
        step = qml.QubitUnitary(expm(-1j * TIME * qml.matrix(h)), h.wires)
        tape = qml.tape.QuantumScript([*operations, step], [qml.expval(o)])
        (right,) = qml.execute([tape], qml.device("default.qubit"))
        state = qml.tape.QuantumScript(operations) if operations[1:] else operations[0]
        assert evolved(h, o, state).exact() == pytest.approx(right, abs=1e-8)
    assert_same_partition(h, qml.matrix(h))


@seeded
@given(SEEDS)
def test_openfermion_agrees(seed):
    terms, observed, vector = draw(seed)
    h, o = (
        sum(
            openfermion.QubitOperator([(q, p) for q, p in enumerate(label) if p != "I"], c)
            for label, c in part
        )
        for part in (terms, observed)
    )
    after = expm(-1j * TIME * openfermion.get_sparse_operator(h, 3).toarray()) @ vector
    right = openfermion.expectation(openfermion.get_sparse_operator(o, 3), after).real
    assert evolved(h, o, vector).exact() == pytest.approx(right, abs=1e-8)
    assert_same_partition(h, openfermion.get_sparse_operator(h).toarray())


H = qi.SparsePauliOp(["ZY", "IX", "XI"], [-0.8, 0.2, 0.6])
PSI = np.array([0.6, 0.8, 0, 0])


def test_circuits_agree_with_qiskit():
    o, psi = qi.Pauli("IZ"), qi.Statevector.from_label("01")
    right = psi.evolve(expm(-1j * TIME * H.to_matrix())).expectation_value(o).real
    result = lcu.estimate(evolved(H, o, psi), seed=3)
    assert abs(result.value - right) < min(2 * result.half_width(0.95), 0.03)


@pytest.mark.parametrize(
    ("h", "o", "state", "doubt"),
    [
        (H, "Z0", PSI, "state vector.*Qiskit"),
        (H, "Z0", "01", "'01'.*Qiskit"),
        (H, "IZ", qi.Statevector(PSI), "dense label.*Qiskit"),
        (H.to_matrix(), qi.Pauli("IZ"), "mixed", "matrix.*Qiskit"),
        (H, parse_pauli_sum("Z") + cirq.X(cirq.LineQubit(1)), "00", "dense label.*Qiskit"),
        (qml.X(1) + qml.Z(0), "Z0", PSI, r"state vector.*\[1, 0\]"),
        (qml.X(1) + qml.Z(0), H.to_matrix(), "00", r"matrix.*\[1, 0\]"),
    ],
)
def test_a_bare_input_beside_another_order_warns(h, o, state, doubt):
    with pytest.warns(lcu.AccuracyWarning, match=doubt):
        evolved(h, o, state)


def test_an_order_that_is_stated_or_immaterial_is_quiet():
    assert lcu.trace(H, ["Z0"], state=cirq.quantum_state(PSI)).exact() == pytest.approx(1)
    assert lcu.trace(H, ["ZZ"], state=[0, 0.5**0.5, -(0.5**0.5), 0]).exact() == pytest.approx(-1)
    assert lcu.trace(H, ["Z0"], state="11").exact() == pytest.approx(-1)


def measured():
    circuit = qiskit.QuantumCircuit(2)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (qi.DensityMatrix(np.diag([0.5, 0.5, 0, 0])), "neither pure nor"),
        (np.eye(4) / 4, "cirq.density_matrix"),
        (qi.Statevector([1, 0, 0]), "no state of qubits"),
        (qi.Operator(np.eye(4)), "no state of qubits"),
        (measured(), "'measure'"),
        (qiskit.circuit.library.real_amplitudes(2), "free parameter"),
        (qiskit.QuantumCircuit(1), "has 1 qubits"),
        (qml.StatePrep(PSI, ["a", "b"]), "'a'.*map_wires"),
        (qml.BitFlip(0.1, 0), "BitFlip"),
        (qml.QNode(qml.state, qml.device("default.qubit")), "construct_tape"),
    ],
)
def test_refuses(state, cause):
    with pytest.raises(ValueError, match=cause):
        lcu.amplitude(H, state=state, time=1)


@pytest.mark.parametrize("h", [qi.SparsePauliOp("IZ"), "ZI", "Z0 I1", qml.Z(0) @ qml.I(1)])
def test_a_stated_idle_qubit_counts(h):
    assert_same_partition(h, np.diag([1, 1, -1, -1]))
    options = {"state": "00", "energy": 0, "q": 0, "omega": 1, "eta": 1, "component": "X"}
    as_matrix = lcu.structure_factor(np.diag([1, 1, -1, -1]), **options).exact()
    assert lcu.structure_factor(h, **options).exact() == pytest.approx(as_matrix)
    assert as_matrix != pytest.approx(lcu.structure_factor("Z0", **options).exact())


@pytest.mark.parametrize("source", ['file = "h.csv"', 'terms = ["-0.8 ZY + 0.2 IX", "0.6 XI"]'])
@pytest.mark.parametrize(("value", "vector"), [("[0.6, 0.8, 0, 0]", PSI), ('"01"', [0, 1, 0, 0])])
def test_a_job_states_the_order(tmp_path, source, value, vector):
    (tmp_path / "h.csv").write_text("ZY,-0.8\nIX,0.2\nXI,0.6")
    (tmp_path / "job.toml").write_text(
        f'[hamiltonian]\n{source}\nqubit_order = "qiskit"\n[problem]\nkind = "trace"\n'
        f'state = {{ value = {value}, qubit_order = "qiskit" }}\n'
        'factors = ["Z0", { kind = "evolution", times = 0.7 }]'
    )
    right = vector @ qi.Pauli("IZ").to_matrix() @ expm(-0.7j * H.to_matrix()) @ vector
    job = read_job(tmp_path / "job.toml")
    assert job.problem.exact() == pytest.approx(right)


class Borrowing(cirq.Gate):
    """A doubly controlled Y, by way of a clean ancilla."""

    def __init__(self, tidy=True):
        self.tidy = tidy

    def _num_qubits_(self):
        return 3

    def _decompose_with_context_(self, qubits, context):
        (spare,) = context.qubit_manager.qalloc(1)
        both = cirq.TOFFOLI(qubits[0], qubits[1], spare)
        return [both, cirq.Y(qubits[2]).controlled_by(spare), *[both] * self.tidy]


def test_a_preparation_may_borrow_an_ancilla():
    a, b, c = cirq.LineQubit.range(3)

    def value(operation):
        state = cirq.Circuit(cirq.H.on_each(a, c), cirq.ry(1)(b), operation)
        return lcu.amplitude("X0 Y2 + 0.5 Z1 + Y0", state=state, time=-0.6).exact()

    right = value(cirq.Y(b).controlled_by(c, a))
    assert value(Borrowing()(c, a, b)) == pytest.approx(right)
    nested = cirq.CircuitOperation(cirq.FrozenCircuit(Borrowing()(c, a, b)))
    assert value(nested) == pytest.approx(right)
    with pytest.raises(ValueError, match="unitary"):
        value(Borrowing(tidy=False)(c, a, b))


def test_a_pauli_list_is_a_list_of_observables():
    h, paulis = qi.SparsePauliOp(["XY", "IZ"], [0.4, 1]), qi.PauliList(["IZ", "-YX"])
    state = qi.Statevector.from_label("0+")
    later = qi.Statevector(expm(-1j * TIME * h.to_matrix()) @ state.data)
    right = [later.expectation_value(pauli).real for pauli in paulis]
    assert lcu.dynamics(h, paulis, state=state, time=TIME).exact() == pytest.approx(right)


def holding(gate):
    circuit = qiskit.QuantumCircuit(4)
    for qubit in range(4):
        circuit.u(1 + qubit, 0.3 * qubit, 0.2, qubit)
    circuit.append(gate, range(gate.num_qubits))
    return circuit


def assert_prepares(state, circuit):
    h, psi = qi.SparsePauliOp(["XXIZ", "IZYI", "YIXX"], [1, 0.7, 0.4]), qi.Statevector(circuit)
    right = psi.data.conj() @ expm(-1j * TIME * h.to_matrix()) @ psi.data
    assert lcu.amplitude(h, state=state, time=TIME).exact() == pytest.approx(right, abs=1e-8)


QISKITS_OWN_WARNING = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
CLASHING = qi.SparsePauliOp(["XXI", "IZY", "ZIX"], [1, 0.7, 0.4])
EVOLUTION = library.PauliEvolutionGate(CLASHING, 0.9)


@QISKITS_OWN_WARNING
@pytest.mark.parametrize("gate", [EVOLUTION, EVOLUTION.control(1), EVOLUTION.inverse()])
def test_a_trotter_step_is_named_with_advice_that_works(gate):
    circuit = holding(gate)
    with pytest.warns(lcu.AccuracyWarning, match="LieTrotter with reps=1"):
        assert_prepares(circuit, circuit.decompose())
    assert_prepares(circuit.decompose(), circuit.decompose())
    assert_prepares(qi.Statevector(circuit), circuit)


@pytest.mark.parametrize(
    "gate",
    [
        library.PauliEvolutionGate(qi.SparsePauliOp(["XXI", "YYZ"], [1, 0.3]), 0.9),
        library.PermutationGate([2, 0, 3, 1]),
        library.RXGate(0.8).control(2, annotated=True),
    ],
    ids=["commuting", "permutation", "annotated"],
)
@QISKITS_OWN_WARNING
def test_other_wide_gates_are_exact(gate):
    assert_prepares(holding(gate), holding(gate))
