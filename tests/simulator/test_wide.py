"""A wide state that runs in tiles, for a point or two, against Cirq."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import stretch, wide
from lcu_cirq.simulator.compiled import CompiledCircuit
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from lcu_cirq.simulator.sweeps import SweepTable
from tests.simulator.reference import S, T, cirq_probabilities, random_circuit, ring_step

Q = cirq.LineQubit.range(16)
PHASE = sympy.Symbol("phase")
TWO_PHASES = cirq.Points("t", [-0.3]) * cirq.Points("s", [0.2]) * cirq.Points("phase", [0, 0.4])


def is_wide(circuit, sweep):
    return CompiledCircuit(circuit.moments).wide(SweepTable(sweep)) is not None


def forget():
    for cache in stretch.STATES, wide._LAST, wide._PASSES:
        cache.cache_clear()


@settings(max_examples=12, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), width=st.integers(6, 8), rounds=st.integers(1, 4))
def test_random_circuits_agree_with_cirq(seed, width, rounds):
    start, step = (random_circuit(seed + k, width, 40) for k in (0, 1))
    circuit = cirq.Circuit.from_moments(
        cirq.H.on_each(Q[:width]),
        *start[:-1],
        cirq.CircuitOperation(step[:-1].freeze(), repetitions=rounds),
        (cirq.Y**PHASE).on_each(Q[:width]),
        start[-1],
    )
    sweep = cirq.Points("t", [-0.45, 2.2]) * cirq.Points("s", [0.3]) * TWO_PHASES.factors[-1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wide, "_TILE_BITS", 4)
        patch.setattr(wide, "MIN_WIDTH", 6)
        patch.setattr(wide, "_SPARSE", 0)
        assert is_wide(circuit, sweep)
        found = SweepSimulator().probabilities(circuit, sweep)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, sweep), atol=1e-10)


def evolved(j, k, basis=cirq.H, measured=Q[:15], start=Q[::2], **options):
    return cirq.Circuit.from_moments(
        cirq.X.on_each(start),
        cirq.CircuitOperation(ring_step(Q, T), repetitions=j),
        cirq.CircuitOperation(ring_step(Q, S), repetitions=k),
        basis.on_each(measured),
        cirq.X(measured[0]) ** PHASE,
        cirq.measure(*measured, key="m", **options),
    )


def test_outcomes_flips_and_repeats_of_a_measurement():
    measured = [Q[9], Q[2], Q[15]]
    wanted = cirq_probabilities(evolved(2, 1, cirq.X**0.3, measured), TWO_PHASES)
    circuit = evolved(2, 1, cirq.X**0.3, measured, invert_mask=(True,))
    circuit.append(cirq.measure(Q[2], key="again"))
    assert is_wide(circuit, TWO_PHASES)
    found = SweepSimulator().probabilities(circuit, TWO_PHASES, outcomes=[0b1111, 0b0010, 0b0001])
    listed = np.column_stack([wanted[:, 0b011], wanted[:, 0b101], [0, 0]])
    np.testing.assert_allclose(found, np.column_stack([listed, 1 - listed.sum(1)]), atol=1e-10)


def test_remembered_states_and_threads_save_work_and_change_no_bit(monkeypatch):
    passes, apply = [], wide.Wide._apply
    monkeypatch.setattr(wide.Wide, "_apply", lambda *a: passes.append(1) or apply(*a))

    def run(threads, *shape):
        passes.clear()
        table = SweepSimulator(threads=threads).probabilities(evolved(*shape), TWO_PHASES)
        return table.tobytes(), len(passes)

    forget()
    cold, all_passes = run(1, 6, 5)
    forget()
    for shape in (2, 2), (6, 4):
        run(2, *shape)
    extended, some = run(2, 6, 5)
    run(2, 6, 5, cirq.X**0.5)
    again, few = run(3, 6, 5)
    assert cold == extended == again
    assert few < some < all_passes / 3
    run(2, 7, 7)
    assert run(2, 6, 5)[0] == cold


def test_a_forecast_counts_only_the_steps_that_are_new():
    simulator, circuit = SweepSimulator(), evolved(30, 31)
    cold = simulator.forecast(circuit, TWO_PHASES, outcomes=[0])
    after = simulator.forecast(
        circuit, TWO_PHASES, outcomes=[0], after=(evolved(30, 30), TWO_PHASES)
    )
    assert 10 < cold.seconds / after.seconds < 61


def test_many_points_or_few_particles_keep_to_the_lanes():
    assert is_wide(evolved(3, 3), TWO_PHASES)
    assert not is_wide(evolved(3, 3, start=Q[:2]), TWO_PHASES)
    times = cirq.Linspace("t", 0, 1, 4) * cirq.Points("s", [0.2]) * cirq.Points("phase", [0])
    assert not is_wide(evolved(3, 3), times)


def test_a_long_loop_on_few_qubits_stays_a_power():
    circuit = cirq.Circuit.from_moments(
        cirq.H.on_each(Q),
        cirq.CircuitOperation(ring_step(Q[:4], T), repetitions=10**6),
        cirq.measure(Q, key="m"),
    )
    assert not is_wide(circuit, TWO_PHASES)


def test_a_measurement_straight_after_the_last_two_qubit_gates():
    links = [cirq.ISWAP(a, b) ** T for a, b in zip(Q[::2], Q[1::2], strict=True)]
    turns = [cirq.ry(0.2 + 0.1 * k)(qubit) for k, qubit in enumerate(Q)]
    circuit = cirq.Circuit.from_moments(turns, links, cirq.measure(Q[15], Q[0], Q[1], key="m"))
    assert is_wide(circuit, {"t": 0.3})
    found = SweepSimulator().probabilities(circuit, {"t": 0.3})
    np.testing.assert_allclose(found, cirq_probabilities(circuit, {"t": 0.3}), atol=1e-10)
