import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.mps import evolution, shots
from lcu_cirq.mps.line import line_of

T, S = sympy.symbols("t s")
SHOTS = 20_000


def assert_distribution(bits, circuit, measured):
    """Every outcome is within five standard errors of Cirq's probability."""
    order = [*measured, *sorted(circuit.all_qubits() - set(measured))]
    state = cirq.final_state_vector(circuit, qubit_order=order, dtype=np.complex128)
    right = (abs(state) ** 2).reshape(2 ** len(measured), -1).sum(axis=1)
    found = np.bincount(bits @ 2 ** np.arange(len(measured))[::-1], minlength=len(right))
    assert (abs(found - len(bits) * right) < 5 * np.sqrt(len(bits) * right) + 4).all()


def brickwork(qubits, steps):
    bonds = [cirq.FSimGate(T, 0.7)(*qubits[j : j + 2]) for j in range(len(qubits) - 1)]
    step = cirq.FrozenCircuit(bonds[::2], bonds[1::2])
    start = [cirq.ry(0.3 + j)(qubit) for j, qubit in enumerate(qubits)]
    return cirq.Circuit(start, cirq.CircuitOperation(step, repetitions=steps))


@pytest.mark.parametrize("from_table", [False, True])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), size=st.integers(3, 7))
def test_random_circuits_agree_with_cirq(from_table, seed, size):
    rng = np.random.default_rng(seed)
    qubits = [cirq.GridQubit(j % 2, -j) for j in range(size)]
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for _ in range(12):
        width = rng.integers(1, 4)
        matrix = cirq.testing.random_unitary(2**width, random_state=int(rng.integers(2**31)))
        symbolic = [cirq.rx(T), cirq.CNOT ** (T * S), cirq.ISWAP.controlled() ** S][width - 1]
        for gate in cirq.MatrixGate(matrix), symbolic:
            circuit.append(gate(*(qubits[j] for j in rng.permutation(size)[:width])))
    measured = [qubits[j] for j in rng.permutation(size)[: rng.integers(1, size + 1)]]
    sweep = cirq.Zip(cirq.Points("t", [0.4, -1.3]), cirq.Points("s", [0.9, 0.2]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shots, "has_table", lambda *_: from_table)
        results = lcu.MPSSampler(seed=seed).run_sweep(
            circuit + cirq.measure(measured, key="m"), sweep, SHOTS
        )
    for result, point in zip(results, sweep, strict=True):
        assert result.params == point
        resolved = cirq.resolve_parameters(circuit, point)
        assert_distribution(result.measurements["m"], resolved, measured)


def test_an_ancilla_walks_along_the_chain():
    *qubits, ancilla = cirq.LineQubit.range(9)
    kicks = [cirq.CNOT(ancilla, qubit) ** (0.2 * qubit.x + 0.3) for qubit in qubits]
    circuit = brickwork(qubits, 3) + cirq.Circuit(cirq.H(ancilla), kicks[::-1], cirq.H(ancilla))
    measured = [ancilla, qubits[5], qubits[0]]
    whole = circuit + cirq.measure(measured, key="m")
    result = lcu.MPSSampler(seed=1).run(whole, {"t": 0.6}, SHOTS)
    resolved = cirq.resolve_parameters(circuit, {"t": 0.6})
    assert_distribution(result.measurements["m"], resolved, measured)
    assert sum(len(on) == 2 for layer in line_of(whole).layers for _, on in layer) <= 3 * 7 + 2 * 8


def test_keys_masks_and_measurements_midway():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(
        cirq.ry(1.0)(a),
        cirq.measure(a, key="coin"),
        cirq.X(b).with_classical_controls("coin"),
        cirq.H(a),
        cirq.measure(b, c, key="pair", invert_mask=(False, True)),
        cirq.measure(c, b, key="pair"),
    )
    records = lcu.MPSSampler(seed=1).run(circuit, None, SHOTS).records
    coin = records["coin"][:, 0, 0]
    assert coin.mean() == pytest.approx(np.sin(0.5) ** 2, abs=0.015)
    right = np.stack([coin, 1 + 0 * coin, 0 * coin, coin], axis=1).reshape(-1, 2, 2)
    assert np.array_equal(records["pair"], right)


def test_one_qubit_and_no_shots():
    qubit = cirq.NamedQubit("q")
    circuit = cirq.Circuit(cirq.X(qubit), cirq.measure(qubit))
    assert lcu.MPSSampler().run(circuit, None, 3).measurements["q"].tolist() == [[1]] * 3
    assert lcu.MPSSampler().run(circuit, None, 0).measurements["q"].shape == (0, 1)


@pytest.mark.filterwarnings("ignore:max_bond=4 cut off")
def test_a_longer_circuit_goes_on_from_a_shorter_one_with_the_same_shots(monkeypatch):
    qubits, applied, after = cirq.LineQubit.range(12), [], evolution._after

    def counted(state, stage, max_bond):
        applied.extend(stage.blocks)
        return after(state, stage, max_bond)

    def run(steps):
        applied.clear()
        circuit = brickwork(qubits, steps) + cirq.measure(qubits, key="m")
        # As a time series has it, whose step differs in its last bits.
        return lcu.MPSSampler(4, seed=3).run(circuit, {"t": 0.1 * steps / steps}, 500)

    monkeypatch.setattr(evolution, "_after", counted)
    evolution._STATES.cache_clear()
    fresh = run(7)
    assert len(applied) == 7 * 11
    evolution._STATES.cache_clear()
    run(6)
    assert run(7) == fresh
    assert len(applied) == 11


def test_a_state_that_was_cut_is_reported():
    qubits = cirq.LineQubit.range(10)
    circuit = brickwork(qubits, 5) + cirq.measure(qubits)
    with pytest.warns(lcu.AccuracyWarning, match="max_bond=4 cut off"):
        lcu.MPSSampler(4).run(circuit, {"t": 0.6}, 100)
    lcu.MPSSampler(32).run(circuit, {"t": 0.6}, 100)


@pytest.mark.parametrize(
    ("gate", "values", "message"),
    [
        (cirq.depolarize(0.1), {}, "noise or a reset"),
        (cirq.ResetChannel(), {}, "noise or a reset"),
        (cirq.X**T, {}, "'t' is not bound"),
        (cirq.X**T, {"t": np.nan}, "finite"),
        (cirq.XPowGate(dimension=3), {}, "qudits"),
    ],
)
def test_what_it_cannot_run_is_refused(gate, values, message):
    qubit = cirq.LineQid(0, cirq.qid_shape(gate)[0])
    with pytest.raises(ValueError, match=message):
        lcu.MPSSampler().run(cirq.Circuit(gate(qubit), cirq.measure(qubit)), values)


@pytest.mark.parametrize("arguments", [{"max_bond": 1}, {"max_bond": "64"}, {"seed": -1}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        lcu.MPSSampler(**arguments)
