"""The control-free test for any string, and the verified test, against `expm` with the phase."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.circuits import interference
from lcu_cirq.circuits.interference import Recipe
from tests import reference as ref
from tests.circuits.test_interference import WORDS, measured_and_expected, strings, times
from tests.reference import CONSERVING, LOPSIDED, X, Y, Z

HOPS = {
    "on a bond": [0.3, X[0] * X[1], -0.5],
    "twisted": [0.3, Y[0] * Z[1] * X[2], 0.5],
    "at the end": [Y[1] * Y[2], 0.4, Z[1]],
}
MARKED = {
    "one flip each side": [X[0], 0.4, Y[1]],
    "two hops": [X[0] * X[1], 0.3, X[1] * Y[2] * Z[3]],
}


@pytest.mark.parametrize("state", ["0110", lcu.singlet_pairs(4)], ids=["bits", "pairs"])
@pytest.mark.parametrize("name", [*HOPS, *MARKED])
def test_strings_that_flip_and_only_the_marked_ones_need_an_ancilla(name, state):
    h, factors = lcu.xxz(4, delta=0.6) + 0.3 * Z[1] + 0.2, (HOPS | MARKED)[name]
    value, expected = measured_and_expected(h, factors, state, test="control_free")
    assert value == pytest.approx(expected, abs=1e-3)
    problem = lcu.trace(
        h, [lcu.Evolution(f) if isinstance(f, float) else f for f in factors], state=state
    )
    cost = lcu.plan(problem, backend=lcu.SamplerBackend(test="control_free")).cost
    assert cost.qubits == 4 + (name in MARKED)


@settings(max_examples=10)
@given(st.lists(strings | times, min_size=1, max_size=4), st.sampled_from(["0000", "0110"]))
def test_any_word_without_control(factors, state):
    value, expected = measured_and_expected(CONSERVING, factors, state, test="control_free")
    assert value == pytest.approx(expected, abs=5e-4)


@pytest.mark.filterwarnings("ignore:An operator acts on qubit 2")
@pytest.mark.parametrize("state", ["1011", "mixed"])
@pytest.mark.parametrize("factors", WORDS.values(), ids=WORDS)
def test_the_verified_test(factors, state):
    value, expected = measured_and_expected(LOPSIDED, factors, state, test="verified")
    assert value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("steps", [(2, -1), (0, 3), (1, 2)])
@pytest.mark.parametrize("test", ["verified", "control_free"])
def test_whole_powers_of_one_step_agree_with_the_plain_test(test, steps):
    system = lcu.amplitude(lcu.heisenberg(4), state=lcu.singlet_pairs(4), time=1).system
    word, values = ((), ((0, "X"), (1, "X")), ()), []
    for name in test, "hadamard":
        hop = name == "control_free"
        choices = ((), (word[1], ((1, "Z"),)), ()) if hop else ()
        recipe = Recipe(word, name, 2, steps, compact=True, choices=choices)
        rows = np.tile(0.2 * np.array(steps), (2, 1))
        chosen = np.array([[0, 1, 0], [0, -1, 0]]) if hop else None
        sweep = interference.parameters(system, recipe, rows, np.full(2, 0.7), None, chosen)
        outcomes, scores = interference.scoring(system, recipe)
        points = [{key: column[row] for key, column in sweep.items()} for row in (0, 1)]
        circuit = interference.build(system, recipe).unrolled()
        found = lcu.SweepSimulator().probabilities(circuit, points, outcomes=outcomes)
        values.append(np.mean(found @ scores[0]))
    assert values[0] == pytest.approx(values[1], abs=1e-6)


def test_under_noise_the_terms_of_h_share_one_circuit():
    h = lcu.heisenberg(4)
    half = lcu.Evolution(0.2)
    problem = lcu.trace(h, [half, h + 0.5 * X[1] * Y[2], half], state="0101")
    backend = lcu.SamplerBackend(None, lcu.Trotter(steps=6, check=False), mitigate=True, twirls=1)
    planned = lcu.plan(problem, lcu.Sobol(1, None), backend, seed=1)
    assert len({b.request.recipe for b in planned.batches if b.request.chosen is not None}) == 1
    assert len(planned.rounds[0].measurements) == 4 + 4 + 1  # YY is read as XX.
    u, middle = ref.evolution(h, 4, 0.2), ref.matrix(h + 0.5 * X[1] * Y[2], 4)
    value = lcu.integrate(lcu.collect(planned)).value
    assert value == pytest.approx((u @ middle @ u)[0b0101, 0b0101], abs=0.03)
