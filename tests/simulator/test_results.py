import pickle

import cirq
import numpy as np
import pytest
import scipy.stats
import sympy

from lcu_cirq.simulator import results
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import SWEEP, T, cirq_probabilities, random_circuit

QUBITS = cirq.LineQubit.range(10)


@pytest.fixture(params=["as shots", "as counts"])
def storage(request, monkeypatch):
    if request.param == "as counts":
        monkeypatch.setattr(results, "_MAX_SHOT_BYTES", 0)


@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize("width", [3, 10])
def test_shots_follow_the_distribution(width):
    circuit = random_circuit(7, width, 50)[:-1] + cirq.Circuit(
        cirq.measure(QUBITS[:width], key="m")
    )
    found, shots = SweepSimulator(0).run_sweep(circuit, SWEEP, 20_000), 20_000
    for result, p in zip(found, cirq_probabilities(circuit, SWEEP), strict=True):
        counts = np.bincount(result.data["m"], minlength=len(p))
        assert scipy.stats.binom.cdf(counts, shots, p).min() > 1e-6
        assert scipy.stats.binom.sf(counts - 1, shots, p).min() > 1e-6


@pytest.mark.usefixtures("storage")
def test_shots_are_independent_and_the_same_at_every_reading():
    circuit = cirq.Circuit(cirq.X(QUBITS[0]) ** T, cirq.measure(QUBITS[0], key="m"))
    found = SweepSimulator(0).run_sweep(circuit, cirq.Points("t", [0.5] * 3000), 1000)
    signs = 1 - 2.0 * np.array([result.measurements["m"][:, 0] for result in found])
    for product in (signs, signs[1:] * signs[:-1], signs[:, 1:] * signs[:, :-1]):
        assert abs(product.mean()) < 4 / np.sqrt(product.size)
    assert len(np.unique(signs, axis=0)) == len(signs)
    np.testing.assert_array_equal(1 - 2 * found[0].measurements["m"][:, 0], signs[0])


def test_a_result_behaves_as_cirqs_own():
    circuit = cirq.Circuit(cirq.X(QUBITS[1]) ** T, cirq.measure(QUBITS[:2], key="m"))
    found, wanted = (s.run(circuit, {"t": 1}, 3) for s in (SweepSimulator(), cirq.Simulator()))
    assert found == wanted
    assert (str(found), repr(found)) == (str(wanted), repr(wanted))
    assert found.histogram(key="m") == {1: 3}
    assert (found + found).repetitions == 6
    assert cirq.read_json(json_text=cirq.to_json(found)) == wanted
    assert pickle.loads(pickle.dumps(found)) == wanted
    assert SweepSimulator().sample(circuit, params={"t": 1})["m"].tolist() == [1]
    assert SweepSimulator().run(circuit, {"t": 1}, 0).measurements["m"].shape == (0, 2)


def test_a_repeated_key_gives_instances():
    a, b = QUBITS[:2]
    circuit = cirq.Circuit(cirq.X(b), *(cirq.Moment(cirq.measure(q, key="m")) for q in (a, b, b)))
    result = SweepSimulator().run(circuit)
    assert result.records["m"].tolist() == [[[0], [1], [1]]]
    with pytest.raises(ValueError, match="repeated keys"):
        _ = result.measurements


@pytest.mark.parametrize("shots", [1, 50, 5000])
def test_impossible_outcomes_are_never_drawn(shots):
    # Zeros come first, last and between; the rare outcome shares a slice of the CDF with others.
    a, b, c, d = QUBITS[:4]
    ops = cirq.X(a) ** T, cirq.X(b), cirq.X(c) ** 0.02, cirq.X(d) ** T, cirq.X(d) ** -T
    circuit = cirq.Circuit(ops, cirq.measure(a, b, c, d, key="m"))
    found = SweepSimulator(0).run_sweep(circuit, cirq.Points("t", [0.0, 0.5, 1.0] * 100), shots)
    bits = np.array([result.measurements["m"] for result in found])
    assert bits[..., 1].all()
    assert bits[2::3, :, 0].all()
    assert not bits[..., 3].any()
    assert not bits[::3, :, 0].any()
    rare = scipy.stats.binomtest(int(bits[..., 2].sum()), 300 * shots, np.sin(0.01 * np.pi) ** 2)
    assert rare.pvalue > 1e-4


@pytest.mark.parametrize("values", [[0.0, 1.0] * 30, [0, 1] * 30, np.arange(60) % 2.0])
def test_results_read_in_any_order_keep_their_own_point(values):
    a, b = QUBITS[:2]
    circuit = cirq.Circuit(
        cirq.X(a) ** T, cirq.X(b) ** sympy.Symbol("s"), cirq.measure(a, key="a"), cirq.measure(b)
    )
    other = np.random.default_rng(0).integers(2, size=70).astype(float).tolist()
    for length in (60, 70):
        sweep = cirq.Zip(cirq.Points("s", other[:length]), cirq.Points("t", values))
        found, points = SweepSimulator().run_sweep(circuit, sweep, 1000), list(sweep)
        for index in np.random.default_rng(1).permutation(60):
            assert found[index].params == points[index]
            assert (found[index].measurements["a"] == values[index]).all()
            assert (found[index].records[str(b)] == other[index]).all()
