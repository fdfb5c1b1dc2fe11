"""What leaves the batched engine: circuits for qsim, and those that cannot be compiled."""

import sys

import cirq
import numpy as np
import pytest

from lcu_cirq.simulator import qsim, resources, simulation
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import (
    SWEEP,
    T,
    assert_counts_fit,
    cirq_probabilities,
    random_circuit,
    ring_step,
)

Q = cirq.LineQubit.range(7)
A, B, C = Q[:3]
needs_qsim = pytest.mark.skipif(not qsim.has_qsim(), reason="qsimcirq is not installed")


@pytest.fixture
def everything_is_wide(monkeypatch):
    monkeypatch.setattr(simulation, "MAX_BATCHED_QUBITS", 0)
    monkeypatch.setattr(simulation, "MAX_DENSITY_QUBITS", 0)
    monkeypatch.setattr(simulation, "MIN_TRAJECTORY_QUBITS", 0)


class Tilt(cirq.Gate):
    """A symbolic gate that offers nothing but its matrix."""

    def __init__(self, angle):
        self.angle = angle

    def _num_qubits_(self):
        return 1

    def _parameter_names_(self):
        return cirq.parameter_names(self.angle)

    def _resolve_parameters_(self, resolver, recursive):
        return Tilt(resolver.value_of(self.angle, recursive))

    def _unitary_(self):
        return cirq.unitary(cirq.ry(self.angle), None)


@needs_qsim
def test_agrees_with_qsims_own_sweep():
    circuit = cirq.Circuit(
        cirq.H(Q[6]), cirq.CNOT(Q[6], A), cirq.X(Q[3]), [ring_step(Q[:6], T).moments] * 2
    )
    theirs = qsim.require_qsim().QSimSimulator(seed=1)
    states = [
        abs(result.final_state_vector) ** 2 for result in theirs.simulate_sweep(circuit, SWEEP)
    ]
    circuit.append(cirq.measure(Q, key="m"))
    np.testing.assert_allclose(SweepSimulator().probabilities(circuit, SWEEP), states, atol=1e-5)
    for sampler in (theirs, SweepSimulator(1)):
        results = sampler.run_sweep(circuit, SWEEP, 2000)
        counts = np.array([np.bincount(result.data["m"], minlength=128) for result in results])
        assert_counts_fit(counts, np.array(states))


@needs_qsim
@pytest.mark.usefixtures("everything_is_wide")
@pytest.mark.parametrize("seed", range(3))
def test_wide_circuits_run_on_qsim(seed, monkeypatch):
    monkeypatch.setattr(qsim, "_SLICE", 16)
    circuit = random_circuit(seed, 6, 40)
    circuit[-1] = cirq.Moment(cirq.measure(Q[4], A, C, key="m", invert_mask=(False, True)))
    simulator = SweepSimulator(qsim_options={"f": 3})
    wanted = cirq_probabilities(circuit, SWEEP)[:, np.arange(8) ^ 0b010]
    found = simulator.probabilities(circuit, SWEEP)
    assert 1e-10 < abs(found - wanted).max() < 1e-5  # Single precision shows that qsim ran it.
    chosen = simulator.probabilities(circuit, SWEEP, outcomes=[6])
    np.testing.assert_allclose(chosen[:, 0], wanted[:, 6], atol=1e-5)


@needs_qsim
@pytest.mark.usefixtures("everything_is_wide")
def test_options_reach_qsim():
    with pytest.raises(ValueError, match="reserved"):
        SweepSimulator(qsim_options={"c": None}).run(cirq.Circuit(cirq.H(A), cirq.measure(A)))


@pytest.mark.usefixtures("everything_is_wide")
@pytest.mark.parametrize("has_qsim", [pytest.param(True, marks=needs_qsim), False])
def test_wide_noisy_circuits_run_as_trajectories(has_qsim, monkeypatch):
    monkeypatch.setattr(simulation, "_MAX_BITS", 0)
    if not has_qsim:
        monkeypatch.setitem(sys.modules, "qsimcirq", None)
    lopsided = [np.kron(k, cirq.unitary(cirq.Y**0.3)) for k in cirq.kraus(cirq.amplitude_damp(0.5))]
    circuit = cirq.Circuit(
        *(cirq.X(A), cirq.X(C) ** T, cirq.KrausChannel(lopsided)(A, C), cirq.CNOT(C, B)),
        cirq.Moment(cirq.measure(C, A, key="z"), cirq.measure(B, key="a")),
    )
    noise, shots = cirq.amplitude_damp(0.1), 2000
    counts = SweepSimulator(2, noise=noise).run_counts(circuit, SWEEP[0], shots)
    assert_counts_fit(counts, cirq_probabilities(circuit, SWEEP[0], noise))
    with pytest.raises(ValueError, match="density matrix of 3 qubits"):
        SweepSimulator(noise=noise).probabilities(circuit, SWEEP)


@pytest.mark.usefixtures("everything_is_wide")
def test_without_qsim(monkeypatch):
    monkeypatch.setitem(sys.modules, "qsimcirq", None)
    with pytest.raises(ValueError, match="no wheel for Linux on ARM"):
        qsim.require_qsim()
    circuit = random_circuit(0, 4, 20)
    found = SweepSimulator().probabilities(circuit, SWEEP)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, SWEEP), atol=1e-12)


def test_a_table_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(resources, "memory_budget", lambda: 10**6)
    circuit, sweep = cirq.Circuit(cirq.X(A) ** T, cirq.measure(Q)), cirq.Linspace("t", 0, 1, 2000)
    with pytest.raises(ValueError, match="outcomes="):
        SweepSimulator().probabilities(circuit, sweep)
    assert SweepSimulator().probabilities(circuit, sweep, outcomes=[0]).shape == (2000, 2)


def test_an_unknown_symbolic_gate_is_compiled_point_by_point():
    circuit = cirq.Circuit(Tilt(T)(A), cirq.CNOT(A, B), cirq.measure(A, B))
    found = SweepSimulator().probabilities(circuit, SWEEP)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, SWEEP), atol=1e-12)
    assert_counts_fit(SweepSimulator(0).run_counts(circuit, SWEEP, 1000), found)


def test_symbolic_repetitions():
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A) ** 0.5), repetitions=T)
    found = SweepSimulator().probabilities(
        cirq.Circuit(loop, cirq.measure(A)), cirq.Points("t", [1, 2])
    )
    np.testing.assert_allclose(found, [[0.5, 0.5], [0, 1]], atol=1e-12)


def test_feed_forward_runs_shot_by_shot():
    circuit = cirq.Circuit(
        *(cirq.X(A) ** T, cirq.measure(A, key="a")),
        *(cirq.X(B).with_classical_controls("a"), cirq.measure(B, key="b")),
    )
    result = SweepSimulator(0).run(circuit, {"t": 0.5}, 40)
    assert set(result.multi_measurement_histogram(keys="ab")) == {(0, 0), (1, 1)}
    with pytest.raises(ValueError, match="Use run_sweep"):
        SweepSimulator().probabilities(circuit, {"t": 0.5})
    with pytest.raises(ValueError, match="nan"):
        SweepSimulator().run(circuit, {"t": np.nan})


def test_a_measurement_midway_collapses_the_state():
    circuit = cirq.Circuit(cirq.H(A), cirq.measure(A, key="a"), cirq.H(A), cirq.measure(A, key="b"))
    assert len(SweepSimulator(0).run(circuit, None, 60).multi_measurement_histogram(keys="ab")) == 4


def test_qudits():
    qutrit = cirq.LineQid(0, dimension=3)
    circuit = cirq.Circuit(cirq.XPowGate(dimension=3)(qutrit) ** 2, cirq.measure(qutrit, key="m"))
    assert SweepSimulator().run(circuit).measurements["m"].tolist() == [[2]]
