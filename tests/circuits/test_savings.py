"""Shared gates, trimmed ends and tapered qubits: fewer gates for the same answers."""

import pathlib

import attrs
import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.circuits import interference, tapering, trotter
from lcu_cirq.circuits.interference import CONTROL_FREE, HADAMARD, Recipe
from lcu_cirq.circuits.layers import split
from lcu_cirq.circuits.rotations import Clock
from tests import reference as ref
from tests.reference import Q, X, Y, Z

H2 = lcu.read_hamiltonian(pathlib.Path(__file__).parents[2] / "examples" / "h2.txt")
# Conserves the parities of qubits 0, 1 and of 2, 3, and is complex.
PAIRED = (
    0.6 * X[0] * X[1] - 0.3 * X[0] * Y[1] * Z[3] + 0.5 * Y[2] * X[3] + 0.8 * Z[0] + 0.2 * Z[3]
    + 0.7 * Y[0] * X[1] * X[2] * X[3] - 0.4 * Z[1] * Z[2] + 0.3 * Z[0] * Z[3] + 0.9
)  # fmt: skip


def system_of(h, state):
    return lcu.amplitude(h, state=state, time=1).system


def measured(system, recipe, times):
    """The value of each channel, from Cirq's own state vector."""
    values = interference.parameters(
        system, recipe, np.array([times] * 2), np.array([0, -np.pi / 2]), None
    )
    circuit = interference.build(system, recipe).unrolled()[:-1]
    read = interference.measured_qubits(system, recipe)
    order = [*read, *sorted(circuit.all_qubits() - set(read))]
    outcomes, scores = interference.scoring(system, recipe)
    parts = []
    for row in range(2):
        resolved = cirq.resolve_parameters(circuit, {k: v[row] for k, v in values.items()})
        vector = resolved.final_state_vector(qubit_order=order, dtype=complex)
        listed = (abs(vector) ** 2).reshape(2 ** len(read), -1).sum(axis=1)[list(outcomes)]
        parts.append(scores @ [*listed, 1 - listed.sum()])
    return parts[0] + 1j * parts[1]


def gates(problem, **options):
    return lcu.plan(problem, backend=lcu.SamplerBackend(**options)).cost.max_two_qubit_gates


@settings(max_examples=20)
@given(
    st.lists(st.booleans(), min_size=4, max_size=4),
    st.lists(st.tuples(st.integers(0, 15), st.floats(0.1, 1)), min_size=1, max_size=6),
    st.sampled_from([(1, None), (None, -0.7), (0.4, 0.9)]),
)
def test_strings_that_flip_alike_share_gates_and_keep_their_unitary(flips, terms, times):
    h = 0.3 * Z[3] + sum(
        c * cirq.PauliString({Q[q]: "IZXY"[2 * flips[q] + (zs >> q & 1)] for q in range(4)})
        for zs, c in terms
    )
    clock = Clock(*(time and sympy.Float(time) for time in times), Q[4])
    apart, shared = (
        trotter.evolution(split(system_of(h, "0000"), compact=compact), 1, 1, clock)
        for compact in (False, True)
    )
    expected, found = (
        cirq.resolve_parameters(program.unrolled(), {"unused": 0}).unitary(qubit_order=Q[:5])
        for program in (apart, shared)
    )
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_double_excitation_takes_fourteen_gates_and_a_hop_two():
    def step(h, clock):
        return trotter.evolution(split(system_of(h, "0000")), 1, 1, clock).two_qubit_gates

    excitation = (X[0] + 1j * Y[0]) * (X[1] + 1j * Y[1]) * (X[2] - 1j * Y[2]) * (X[3] - 1j * Y[3])
    real = sum(string for string in excitation if not string.coefficient.imag)
    t, hop = sympy.Symbol("t"), X[1] * X[2] + Y[1] * Y[2]
    assert (len(real), step(real, Clock(t))) == (8, 14)
    assert (step(hop, Clock(t)), step(hop, Clock(None, t, Q[4]))) == (2, 4)


Z0, Z12, X1 = ((0, "Z"),), ((1, "Z"), (2, "Z")), ((1, "X"),)
RING = lcu.xxz(4, delta=0.6, coupling=[1.0, 0.5, -0.7, 0.8])
TRIMMED = {
    "both ends": (RING, lcu.singlet_pairs(4), CONTROL_FREE, ((), ())),
    "between two": (RING, lcu.singlet_pairs(4), CONTROL_FREE, (Z12, Z0, ())),
    "a bitstring": (RING, "1100", CONTROL_FREE, (Z0, ())),
    "halved": (RING, lcu.singlet_pairs(4), HADAMARD, ((), ())),
    "measured": (RING, lcu.singlet_pairs(4), HADAMARD, (Z0, X1, ())),
    "reversed": (lcu.transverse_field_ising(4, field=0.7), "0110", HADAMARD, ((), Z12, Z0)),
}


@pytest.mark.parametrize(("h", "state", "test", "word"), TRIMMED.values(), ids=TRIMMED)
def test_trimmed_ends_change_no_value_however_coarse_the_step(h, state, test, word):
    system, times = system_of(h, state), [0.9, -0.5][: len(word) - 1]
    whole = Recipe(word, test, steps=2, optimised=True)
    trimmed = attrs.evolve(whole, compact=True)
    assert measured(system, trimmed, times) == pytest.approx(measured(system, whole, times))
    before, after = (interference.build(system, r).two_qubit_gates for r in (whole, trimmed))
    assert after < before


@pytest.mark.filterwarnings("ignore:A Trotter step")
def test_the_outer_layer_is_the_one_that_the_state_makes_idle():
    shifted = lcu.singlet_pairs(6).transform_qubits(lambda q: Q[(q.x + 1) % 6])
    for state in lcu.singlet_pairs(6), shifted:
        problem = lcu.amplitude(ref.RING, state=state, time=0.3)
        one, two = (
            gates(problem, trotter=lcu.Trotter(steps=n, check=False, optimised=True))
            for n in (1, 2)
        )
        # One step is a single layer of three bonds, between the preparation and its inverse.
        branch = interference.build(problem.system, Recipe(((),), CONTROL_FREE)).two_qubit_gates
        assert (one - branch, two - branch) == (9, 27)


def test_blanes_and_moan_is_of_order_four_symmetric_and_better_than_suzuki():
    system = system_of(ref.LOPSIDED, "0000")

    def step(time, optimised):
        splitting = attrs.evolve(split(system), optimised=optimised)
        circuit = trotter.evolution(splitting, 4, 1, Clock(sympy.Symbol("t"))).unrolled()
        return cirq.resolve_parameters(circuit, {"t": time}).unitary(qubit_order=Q[:4])

    def error(time, optimised):
        return np.linalg.norm(step(time, optimised) - ref.evolution(ref.LOPSIDED - 0.4, 4, time))

    assert error(0.2, True) / error(0.1, True) == pytest.approx(2**5, rel=0.05)
    assert error(0.12, True) / 6 < error(0.1, False) / 5 / 2
    np.testing.assert_allclose(step(0.7, True) @ step(-0.7, True), np.eye(16), atol=1e-12)


STATES = {
    "bits": "1011",
    "vector": np.array([0, 0, 0, 0, 0.6, 0, 0, 0.48j, 0, 0, 0, -0.64, 0, 0, 0, 0]),
    "circuit": cirq.Circuit(cirq.X(Q[1]), cirq.givens(0.4)(Q[0], Q[1]), cirq.XX(Q[2], Q[3]) ** 0.3),
}
FACTORS = {
    "outer": [Y[0] * Y[1] * Z[3], 0.9, Z[1]],
    "middle": [0.2, Z[1] * X[2] * Y[3], -0.3],
    "a symmetry": [0.2, Z[0] * Z[1], 0.1],
    "one symmetry broken": [X[2], 0.3, X[3]],
}


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
@pytest.mark.parametrize("factors", FACTORS.values(), ids=FACTORS)
def test_tapered_circuits_agree_with_expm(factors, state):
    given = [lcu.Evolution(f) if isinstance(f, float) else f for f in factors]
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(4, step=0.2, check=False, optimised=True))
    planned = lcu.plan(lcu.trace(PAIRED, given, state=state), lcu.Sobol(1, None), backend)
    assert "removed by symmetry" in str(planned)
    matrices = [
        ref.evolution(PAIRED, 4, f) if isinstance(f, float) else ref.matrix(f, 4) for f in factors
    ]
    expected = np.trace(np.linalg.multi_dot([*matrices, ref.density(state, 4)]))
    assert lcu.integrate(lcu.collect(planned)).value == pytest.approx(expected, abs=1e-5)


def test_a_tapered_system_has_the_levels_of_its_sector():
    system = system_of(PAIRED, "1011")
    small, _ = tapering.taper(system, tapering.find(system, frozenset(), even=False))
    inside = [i for i in range(16) if (i >> 2).bit_count() == 1 and (i & 3).bit_count() != 1]
    terms = (c * cirq.PauliString({Q[q]: p for q, p in string}) for string, c in small.terms)
    assert np.linalg.eigvalsh(ref.matrix(sum(terms) + small.constant, 2)) == pytest.approx(
        np.linalg.eigvalsh(ref.matrix(PAIRED, 4)[np.ix_(inside, inside)])
    )


def test_hydrogen_is_one_qubit_and_exact_at_any_time():
    problem = lcu.amplitude(H2, state="1100", time=[-3.0, 500.0])
    result = lcu.estimate(problem, lcu.Sobol(1, None))
    assert result.value == pytest.approx([ref.evolution(H2, 4, t)[12, 12] for t in (-3, 500)])
    assert (result.cost.qubits, result.cost.max_two_qubit_gates) == (2, 2)


def test_a_ratio_keeps_its_shared_denominator_when_tapered(tmp_path):
    h = "Z0 + 0.5 Z0 Z1 - 0.7 Z2 Z3 + 0.3 X0 X1 Y2 Y3"
    problem = lcu.ground_state_property(H2, h, state="1100", energy=-1.1, tau=2)
    result = lcu.estimate(problem, lcu.Auto(total_shots=10**8), seed=1, store=tmp_path / "run.db")
    ref.assert_agrees(result, problem.exact())
    assert result.cost.qubits == 2
    assert lcu.integrate(lcu.load(tmp_path / "run.db")).value == result.value


def test_what_the_user_fixed_is_not_tapered():
    problem = lcu.amplitude(H2, state="1100", time=0.2)
    row = [(5, column) for column in range(4, 8)]
    for backend, qubits in (
        (lcu.SamplerBackend(trotter=lcu.Trotter(2)), 4),
        (lcu.DeviceBackend("willow_pink", qubits=row), 4),
        (lcu.SamplerBackend(test="control_free"), 2),
    ):
        planned = lcu.plan(problem, backend=backend)
        assert (planned.cost.qubits, "control-free" in str(planned)) == (qubits, True)


def test_a_ring_keeps_its_control_free_test():
    for n in 4, 6:
        text = str(lcu.plan(lcu.amplitude(lcu.heisenberg(n), state="01" * (n // 2), time=1)))
        assert "control-free" in text
        assert "symmetry" not in text
