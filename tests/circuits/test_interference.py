"""Whole tests on Cirq's own simulator, against `expm` with the phase included."""

import cirq
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import CONSERVING, LOPSIDED, Q, X, Y, Z

FINE = lcu.Trotter(4, step=0.15, check=False)
EXACT = lcu.Sobol(2, None)


def measured_and_expected(h, factors, state, sampler=None, **options):
    """A number among the factors stands for an evolution for that time."""
    times = [isinstance(factor, float) for factor in factors]
    pairs = list(zip(factors, times, strict=True))
    problem = lcu.trace(
        h, [lcu.Evolution(f) if is_time else f for f, is_time in pairs], state=state
    )
    backend = lcu.SamplerBackend(sampler, FINE, **options)
    matrices = [ref.evolution(h, 4, f) if is_time else ref.matrix(f, 4) for f, is_time in pairs]
    expected = np.trace(np.linalg.multi_dot([*matrices, ref.density(state, 4)]))
    assert problem.exact() == pytest.approx(expected)
    assert lcu.estimate(problem, EXACT, lcu.ExactBackend()).value == pytest.approx(expected)
    return lcu.estimate(problem, EXACT, backend).value, expected


WORDS = {
    "none": [Y[0] * Z[1] + Z[3]],
    "amplitude": [-0.3],
    "outer": [Y[0] * X[2], 0.3, X[0] * X[2] * Z[3]],
    "middle": [0.2, X[0] * Y[3], -0.3],
    "long": [Z[1], 0.2, Y[0], -0.3, X[1] * Z[0], 0.1, X[3]],
}
STATES = {
    "bits": "1011",
    "mixed": "mixed",
    "vector": cirq.testing.random_superposition(16, random_state=3),
    "circuit": cirq.Circuit(cirq.H(Q[2]), cirq.CSWAP(Q[2], Q[0], Q[1]), cirq.Y(Q[0]) ** 0.3),
}


@pytest.mark.filterwarnings("ignore:An operator acts on qubit 2")
@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
@pytest.mark.parametrize("factors", WORDS.values(), ids=WORDS)
def test_the_hadamard_test(factors, state):
    value, expected = measured_and_expected(LOPSIDED, factors, state, cirq.Simulator())
    assert value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("state", ["0100", "1001", "1111", lcu.singlet_pairs(4)], ids=repr)
@pytest.mark.parametrize("factors", [[-0.3], [Z[0], 0.2, Z[1] * Z[3], -0.3]])
def test_the_control_free_test(factors, state):
    options = {"sampler": cirq.Simulator(), "test": "control_free"}
    value, expected = measured_and_expected(CONSERVING, factors, state, **options)
    assert value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("factors", [[0.6], [0.5, X[1], -0.2]])
def test_control_reversal_is_right_and_shorter(factors):
    h = lcu.transverse_field_ising(4, field=0.7) + 0.2
    value, expected = measured_and_expected(h, factors, "0110")
    assert value == pytest.approx(expected, abs=1e-4)
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(1, steps=20, check=False))
    cost = lcu.plan(lcu.amplitude(h, state="0110", time=1), backend=backend).cost
    # Ten steps of four ZZ rotations with no control, between two controlled four-qubit strings.
    assert cost.max_two_qubit_gates == 10 * 4 * 2 + 2 * 4


strings = st.dictionaries(st.sampled_from(Q[:4]), st.sampled_from("XYZ")).map(cirq.PauliString)
times = st.floats(-0.6, 0.6)


@pytest.mark.filterwarnings("ignore:An operator acts on qubit")
@settings(max_examples=25)
@example([(1e-311, X[0])], [0.0], "0000")
@given(
    st.lists(st.tuples(st.floats(-1, 1), strings), min_size=1, max_size=5),
    st.lists(strings | times, min_size=1, max_size=5),
    st.sampled_from(["0000", "0110", "mixed"]),
)
def test_any_word_of_any_hamiltonian(terms, factors, state):
    h = sum((c * string for c, string in terms), 0.5 * Z[3] + 0.3)
    value, expected = measured_and_expected(h + 1e-3 * Z[3] * Z[2], factors, state)
    assert value == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("h", "factors", "state", "reason"),
    [
        (CONSERVING, [], "mixed", "bitstring"),
        (CONSERVING, [], STATES["vector"], "bitstring"),
        (LOPSIDED, [], "0100", "Hamiltonian"),
    ],
)
def test_forcing_the_control_free_test_gives_the_obstacle(h, factors, state, reason):
    problem = lcu.trace(h, [*factors, lcu.Evolution(1)], state=state)
    with pytest.raises(ValueError, match=reason):
        lcu.plan(problem, backend=lcu.SamplerBackend(test="control_free"))
    assert "Hadamard" in str(lcu.plan(problem))
