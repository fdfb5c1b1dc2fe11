"""Loops, powers, sparsity, tiles and precision, against Cirq and matrix powers."""

import itertools

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import compiled, instructions, support, tiling
from lcu_cirq.simulator.structure import form_of
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from lcu_cirq.simulator.tree import gates_in, repeats
from tests.simulator.reference import (
    SWEEP,
    S,
    T,
    assert_counts_fit,
    bond,
    cirq_probabilities,
    controlled_bond,
    random_circuit,
    ring_step,
)

Q = cirq.LineQubit.range(16)


def program_of(circuit):
    return compiled.CompiledCircuit(circuit.moments)._program(None, batches=1000)[0]


def assert_agrees(circuit, params=SWEEP, atol=1e-11):
    found = SweepSimulator().probabilities(circuit, params)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, params), atol=atol)


def probabilities_by_power(before, step, times, after, resolver):
    """`step` acts on the first qubits; all are measured."""
    qubits, width = sorted(before.all_qubits()), len(step.all_qubits())
    state = before.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    power = np.linalg.matrix_power(cirq.resolve_parameters(step, resolver).unitary(), times)
    state = (power @ state.reshape(2**width, -1)).ravel()
    final = after.final_state_vector(initial_state=state, qubit_order=qubits, dtype=np.complex128)
    return np.abs(final) ** 2


@given(st.lists(st.tuples(st.text("abc", min_size=1, max_size=9), st.integers(1, 9)), max_size=4))
def test_repeats_cover_the_sequence(pieces):
    text = "".join(piece * times for piece, times in pieces)
    assert "".join(text[start:stop] * times for start, stop, times in repeats(text)) == text


def test_repeats_finds_the_whole_step():
    assert list(repeats("xy" + "abacab" * 500 + "z")) == [(0, 2, 1), (2, 8, 500), (3002, 3003, 1)]


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), times=st.integers(0, 25), noisy=st.booleans())
def test_repeated_random_steps(seed, times, noisy):
    step = random_circuit(seed, 2 + seed % 2, 5, noisy)[:-1].freeze()
    whole = random_circuit(seed + 1, 3, 5)
    loop = cirq.Moment(cirq.CircuitOperation(step, repetitions=times))
    unrolled = cirq.Circuit.from_moments(*whole[:-1], *step.moments * times, *whole)
    wanted = cirq_probabilities(unrolled, SWEEP[0])
    for circuit in (unrolled, cirq.Circuit.from_moments(*whole[:-1], loop, *whole)):
        np.testing.assert_allclose(
            SweepSimulator().probabilities(circuit, SWEEP[0]), wanted, atol=1e-11
        )


def test_nested_mapped_and_inverted_subcircuits():
    inner = cirq.CircuitOperation(ring_step(Q[:4], T / 5), repetitions=3)
    outer = cirq.CircuitOperation(cirq.FrozenCircuit(inner, cirq.Y(Q[1]) ** S), repetitions=4)
    mapped = inner.with_qubits(*Q[4:0:-1]).with_params({T: S / 2}).repeat(-1)
    end = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(Q[0]), cirq.measure(Q[:5], key="m")))
    assert_agrees(cirq.Circuit(cirq.X(Q[0]), cirq.H(Q[2]), outer, mapped, end), SWEEP[0])


@pytest.mark.parametrize("times", [2, 37, 4097])
def test_a_purified_hadamard_test_at_any_depth(times):
    control, sites, copies = Q[0], Q[1:5], Q[5:9]
    pairs = zip(sites, [*sites[1:], sites[0]], strict=True)
    step = cirq.FrozenCircuit(
        controlled_bond(control, *p, T * (1 + k)) for k, p in enumerate(pairs)
    )
    before = cirq.Circuit(cirq.H.on_each(control, *sites), map(cirq.CNOT, sites, copies))
    after = cirq.Circuit(cirq.X(control) ** 0.3)
    loop = cirq.CircuitOperation(step, repetitions=times)
    circuit = cirq.Circuit(before, loop, after, cirq.measure(Q[:9]))
    found = SweepSimulator().probabilities(circuit, cirq.Points("t", [0.013, -0.4]))
    for row, time in zip(found, [0.013, -0.4], strict=True):
        wanted = probabilities_by_power(before, step, times, after, {"t": time})
        np.testing.assert_allclose(row, wanted, atol=1e-10)
    if times > 1000:
        assert instructions.POWER in program_of(circuit).code[:, 0]


@pytest.mark.parametrize("controlled", [False, True])
def test_bonds_fuse_whole_and_only_their_sector_is_stored(controlled):
    control, *sites = Q[:13]
    pairs = list(zip(sites, [*sites[1:], sites[0]], strict=True))
    bonds = [
        controlled_bond(control, a, b, T) if controlled else bond(a, b, T)
        for a, b in (pairs[::2] + pairs[1::2]) * 8
    ]
    circuit = cirq.Circuit(
        cirq.H(control), cirq.X.on_each(sites[::2]), bonds, cirq.measure(control)
    )
    fused = list(gates_in(compiled.CompiledCircuit(circuit.moments).fused, unroll=True))
    assert len(fused) <= len(bonds) + 7
    assert all(len(rows) <= 2 for gate, _ in fused[20:] for rows in form_of(gate).structure.blocks)
    assert len(program_of(circuit).result_slots) <= 2 * 924


def test_an_unrolled_step_compiles_to_the_same_size_at_any_depth():
    step = ring_step(Q[:4], T).moments
    few, many = (
        program_of(cirq.Circuit.from_moments(cirq.X(Q[0]), *step * times, cirq.measure(Q[0])))
        for times in (200, 3000)
    )
    assert len(few.code) == len(many.code)


def test_what_is_small_at_some_values_is_not_taken_for_zero():
    tiny = [cirq.X(Q[0]) ** (1e-20 * T), cirq.CNOT(Q[0], Q[1]), cirq.Y(Q[0]) ** (3e-21 * T)]
    assert_agrees(cirq.Circuit(tiny, cirq.measure(Q[:2])), {"t": 4e19})
    mixed = [cirq.Z(Q[0]) ** T, cirq.X(Q[0]) ** (T * 2.0**-50), cirq.CNOT(Q[0], Q[1])]
    assert_agrees(cirq.Circuit(mixed, cirq.measure(Q[:2])), {"t": 2.0**48})
    late = [cirq.X(Q[0]) ** sympy.Max(0, T - 100), cirq.CNOT(Q[0], Q[1])]
    assert_agrees(cirq.Circuit(late, cirq.measure(Q[:2])), {"t": 100.3})


def test_a_preparation_that_cancels_leaves_few_states():
    there = [cirq.H.on_each(Q[:4]), cirq.CZ(Q[0], Q[1]), cirq.CZ(Q[2], Q[3]), cirq.CZ(Q[1], Q[2])]
    evolution = cirq.CircuitOperation(ring_step(Q[:8], T), repetitions=2)
    circuit = cirq.Circuit(there, there[::-1], cirq.X(Q[5]), evolution, cirq.measure(Q[:8]))
    assert_agrees(circuit)
    assert len(program_of(circuit).result_slots) == 8


def test_a_large_state_is_run_in_tiles():
    width = tiling.MIN_WIDTH
    # Whatever gates are drawn, the ladders fill the state and give tiles enough work.
    ladder = [cirq.ISWAP(a, b) ** T for a, b in itertools.pairwise(Q[:width])]
    body = ladder * 3, random_circuit(2, width, 60)[:-1]
    circuit = cirq.Circuit((cirq.X**0.3).on_each(Q[:width]), body, cirq.measure(Q[:width:3]))
    assert instructions.FETCH in program_of(circuit).code[:, 0]
    assert_agrees(circuit, SWEEP[:2], atol=1e-6)


@pytest.mark.parametrize("gates", [compiled.MAX_SINGLE_DEPTH - 12, 40_000])
def test_precision_on_a_wide_register_at_any_depth(gates):
    # The rounding of a repeated small step adds up coherently, which is the worst case.
    step, times = cirq.FrozenCircuit(cirq.X(Q[0]) ** T, cirq.CZ(*Q[:2]) ** 0.01), gates // 2
    before, sweep = cirq.Circuit(cirq.H.on_each(Q[:2])), cirq.Points("t", np.geomspace(1e-4, 1, 24))
    loop = cirq.CircuitOperation(step, repetitions=times)
    circuit = cirq.Circuit(before, cirq.X.on_each(Q[2:12]), loop, cirq.measure(Q[:2]))
    wanted = [probabilities_by_power(before, step, times, cirq.Circuit(), r) for r in sweep]
    found = SweepSimulator().probabilities(circuit, sweep)
    np.testing.assert_allclose(found, wanted, atol=1e-5 if gates < 1000 else 1e-10)


@pytest.mark.parametrize(
    "target",
    [
        cirq.XPowGate(exponent=T, global_shift=0.3)(Q[1]),
        cirq.global_phase_operation(1j),
        cirq.PhasedXZGate(x_exponent=T, z_exponent=S, axis_phase_exponent=0.2)(Q[1]),
        cirq.PauliStringPhasor(cirq.Y(Q[1]) * cirq.X(Q[2]), exponent_neg=T, exponent_pos=S),
        cirq.CircuitOperation(cirq.FrozenCircuit(bond(Q[1], Q[2], T)), repetitions=2),
        cirq.ry(T)(Q[1]).controlled_by(*Q[2:5], control_values=[0, 0, 0]),
    ],
)
def test_a_control_sees_the_phase_of_its_target(target):
    controlled = cirq.ControlledOperation([Q[0]], target)
    ops = [cirq.H(Q[0]), cirq.Y(Q[1]) ** 0.4, controlled, cirq.X(Q[0]) ** 0.4]
    assert_agrees(cirq.Circuit(ops, cirq.measure(Q[:2])))


def test_a_large_sector_is_run_in_pieces(monkeypatch):
    monkeypatch.setattr(tiling, "MIN_SPARSE", 20)
    monkeypatch.setattr(tiling, "TILE_BITS", 5)
    monkeypatch.setattr(support, "_PIECE", 8)
    loop = cirq.CircuitOperation(ring_step(Q[:8], T / 7 + S), repetitions=3)
    circuit = cirq.Circuit(cirq.X.on_each(Q[1:8:2]), loop, cirq.measure(Q[:8]))
    support._pieces.cache_clear()
    assert_agrees(circuit, SWEEP[:2])
    assert support._pieces.cache_info().misses


def test_a_long_sampled_sweep_of_few_qubits_takes_single_precision_only_if_shots_hide_it():
    qubits = cirq.LineQubit.range(8)
    step = cirq.CircuitOperation(ring_step(qubits, T), repetitions=4)
    circuit = cirq.Circuit.from_moments(cirq.H.on_each(qubits[::3]), step, cirq.measure(qubits))
    own, sweep = compiled.CompiledCircuit(circuit.moments), cirq.Linspace("t", -1, 0.7, 8192)
    double = own.lanes(None, len(sweep))
    assert own.lanes(10**7, len(sweep)) == 2 * double
    assert own.lanes(10**12, len(sweep)) == own.lanes(10**7, 100) == double
    counts = SweepSimulator(1).run_counts(circuit, sweep, 10_000)
    assert_counts_fit(counts[[0, -1]], cirq_probabilities(circuit, [sweep[0], sweep[-1]]))
