"""Work shared between points and between sweeps changes no probability."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import machine, sharing, stretch
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import S, T, cirq_probabilities, random_circuit, ring_step

Q = cirq.LineQubit.range(12)
U, V, W, PHASE = sympy.symbols("u v w phase")


@pytest.fixture(scope="module", autouse=True)
def small_circuits_share_too():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "_MIN_WORK", 0)
        patch.setattr(sharing, "_CALLS", 0)
        yield


def found_by(kind, circuit, sweep, outcomes):
    find, found = sharing.find, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "find", lambda *a: found.append(find(*a)) or found[-1])
        probabilities = SweepSimulator().probabilities(circuit, sweep, outcomes=outcomes)
    assert isinstance(found[0], kind)
    return probabilities


@settings(max_examples=6, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), width=st.integers(3, 5))
def test_random_halves_agree_with_cirq(seed, width):
    rng, qubits = np.random.default_rng(seed), Q[:width]
    front, back = (random_circuit(seed + k, width, 12)[:-1] for k in (0, 1))
    back = cirq.resolve_parameters(back, {T: U, S: 0.3})
    link = cirq.CZ(*qubits[:2])
    order = [qubits[i] for i in rng.permutation(width)]
    circuit = cirq.Circuit.from_moments(
        cirq.CircuitOperation(cirq.FrozenCircuit(front, cirq.X(Q[0]) ** T, link), repetitions=30),
        [cirq.X(qubits[0]) ** V, cirq.Y(qubits[-1]) ** W, cirq.Z(qubits[1]) ** W],
        cirq.CircuitOperation(cirq.FrozenCircuit(link, cirq.Y(Q[0]) ** U, back), repetitions=20),
        cirq.Z(order[1]) ** PHASE,
        cirq.H(order[1]),
        cirq.measure(*order, key="m"),
    )
    columns = {
        "s": [0.4],
        "t": [0.1, -0.7],
        "u": [0.2, 1.3, -0.5],
        "v": [0, 1, 0.3],
        "w": [0, 1, -0.6],
        "phase": rng.uniform(-1, 1, 200),
    }
    sweep = cirq.Zip(*(cirq.Points(k, rng.choice(v, 200).tolist()) for k, v in columns.items()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "find", lambda *_: None)
        wanted = SweepSimulator().probabilities(circuit, sweep)
    np.testing.assert_allclose(wanted[:1], cirq_probabilities(circuit, sweep[0]), atol=1e-10)
    np.testing.assert_allclose(found_by(sharing.Prefix, circuit, sweep, None), wanted, atol=1e-10)
    circuit[-1] = cirq.Moment(cirq.measure(*order, key="m", invert_mask=(True,)))
    outcomes = rng.permutation(2**width)[:2]
    listed = wanted[:, outcomes ^ 2 ** (width - 1)]
    found = found_by(sharing.Meeting, circuit, sweep, outcomes.tolist())
    np.testing.assert_allclose(found, np.column_stack([listed, 1 - listed.sum(1)]), atol=1e-10)


def test_steps_of_one_length_extend_each_other_to_the_bit(monkeypatch):
    forward, backward = ring_step(Q, T), ring_step(Q, S)

    def circuit(j, k):
        return cirq.Circuit.from_moments(
            cirq.X.on_each(Q[::2]),
            cirq.CircuitOperation(forward, repetitions=j),
            [cirq.X(Q[2]) ** V, cirq.Y(Q[3]) ** V],
            cirq.CircuitOperation(backward, repetitions=k),
            cirq.measure(Q, key="m"),
        )

    def run(j, k, times):
        sweep = cirq.Points("t", times) * cirq.Points("s", [-0.02]) * cirq.Linspace("v", 0, 1, 20)
        return found_by(sharing.Meeting, circuit(j, k), sweep, [0b101010101010])

    rounds, real = [], machine.Machine.run
    monkeypatch.setattr(
        machine.Machine, "run", lambda m, counts, *a: rounds.extend(counts) or real(m, counts, *a)
    )
    stretch.STATES.cache_clear()
    cold = run(5, 4, [0.03, 0.05])
    assert sum(rounds) == 5 + 4
    wanted = cirq_probabilities(circuit(5, 4), {"t": 0.05, "s": -0.02, "v": 1})
    assert cold[-1, 0] == pytest.approx(wanted[0, 0b101010101010], rel=1e-9)
    stretch.STATES.cache_clear()
    run(2, 3, [0.05])
    run(4, 4, [0.03, 0.04])
    rounds.clear()
    assert run(5, 4, [0.03, 0.05]).tobytes() == cold.tobytes()
    assert sum(rounds) == 5 - 2


def test_halves_meet_across_a_layer_that_takes_both_times(monkeypatch):
    monkeypatch.setattr(sharing, "_KET_BYTES", 0)
    sites = Q[:6]
    circuit = cirq.Circuit.from_moments(
        cirq.X.on_each(sites[::2]),
        cirq.CircuitOperation(ring_step(sites, T), repetitions=12),
        cirq.Z(Q[1]) ** V,
        *ring_step(sites, S + T),
        cirq.CircuitOperation(ring_step(sites, S), repetitions=12),
        cirq.measure(sites, key="m"),
    )
    sweep = cirq.Linspace("t", -1, 1, 7) * cirq.Linspace("s", 0, 1, 8) * cirq.Points("v", [1.0])
    found = found_by(sharing.Meeting, circuit, sweep, [0b011010])
    wanted = cirq_probabilities(circuit, [sweep[k] for k in (1, 30, 54)])
    np.testing.assert_allclose(found[[1, 30, 54], 0], wanted[:, 0b011010], atol=1e-10)
