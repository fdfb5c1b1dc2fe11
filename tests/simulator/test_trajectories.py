import cirq
import cirq_google
import numpy as np
import pytest
import scipy.stats
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import simulation, trajectories
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import (
    SWEEP,
    T,
    assert_counts_fit,
    cirq_probabilities,
    random_circuit,
)


@pytest.fixture(scope="module", autouse=True)
def always_trajectories():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation.Simulation, "route", lambda *_: "trajectories")
        yield


def narrow_circuit(seed, width):
    *body, measurement = random_circuit(seed, width, 25, noisy=True)
    gates = [[op for op in moment if len(op.qubits) < 3] for moment in body]
    return cirq.Circuit.from_moments(*gates, measurement)


@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), width=st.integers(1, 5), damping=st.sampled_from([0.002, 0.1]))
def test_random_circuits_agree_with_cirq(seed, width, damping):
    circuit, noise = narrow_circuit(seed, width), cirq.amplitude_damp(damping)
    counts = SweepSimulator(seed, noise=noise).run_counts(circuit, SWEEP[1], 5000)
    assert_counts_fit(counts, cirq_probabilities(circuit, SWEEP[1], noise))


def test_eight_willow_qubits_agree_with_density_matrices_in_mean_and_scatter():
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    simulator = SweepSimulator(1, noise=cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    line = cirq.GridQubit.rect(1, 8, top=6, left=2)

    def turn(sign):
        gate = cirq.PhasedXZGate(x_exponent=sign * T, z_exponent=0, axis_phase_exponent=0.2)
        return cirq.Moment(gate.on_each(line))

    links = [cirq.Moment(map(cirq.CZ, line[k::2], line[k + 1 :: 2])) for k in (0, 1)]
    # There and back, so that a shot's errors decide whether it returns.
    circuit = cirq.FrozenCircuit.from_moments(
        *[turn(1), *links] * 12, *[*links, turn(-1)] * 12, cirq.measure(line, key="m")
    )
    exact = simulator.probabilities(circuit, {"t": 0.3})[0]
    points, shots = 400, 100
    counts = simulator.run_counts(circuit, cirq.Points("t", [0.3] * points), shots)
    assert_counts_fit(counts.sum(axis=0)[None], exact[None])
    ones = np.array([outcome.bit_count() for outcome in range(256)])
    for event in (ones == 0, ones % 2 == 1, ones > 2):
        p = exact[event].sum()
        assert 0.1 < p < 0.9
        squares = (counts[:, event].sum(axis=1) - shots * p) ** 2 / (shots * p * (1 - p))
        assert 1e-5 < scipy.stats.chi2.cdf(squares.sum(), points) < 1 - 1e-5


def test_damping_of_a_wide_cat_depends_on_the_state():
    line, gamma = cirq.LineQubit.range(13), 0.05
    cat = [cirq.H(line[0]), *map(cirq.CNOT, line, line[1:])]
    # The swaps keep the damping from being taken for a readout error.
    swaps = map(cirq.SWAP, line, line[1:])
    circuit = cirq.Circuit(
        cat, cirq.amplitude_damp(gamma).on_each(line), swaps, cirq.measure(line, key="m")
    )
    ones = SweepSimulator(3).run(circuit, repetitions=4000).measurements["m"].sum(axis=1)
    wanted = scipy.stats.binom.pmf(range(14), 13, 1 - gamma) / 2 + np.eye(14)[0] / 2
    assert_counts_fit(np.bincount(ones, minlength=14)[None], wanted[None])
    # Shots are computed in the order of their first jumps, and must not come back in it.
    assert abs(np.corrcoef(ones, range(4000))[0, 1]) < 0.06


def test_shots_do_not_depend_on_threads(monkeypatch):
    monkeypatch.setattr(trajectories, "_SHOTS_A_TASK", 50)
    circuit = narrow_circuit(2, 4)
    one, three = (SweepSimulator(5, threads=n).run_sweep(circuit, SWEEP, 123) for n in (1, 3))
    assert one == three
