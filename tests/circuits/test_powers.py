"""Circuits with a step count for each evolution are exact powers of one step, and share shots."""

import attrs
import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.backends.backend import zipped
from lcu_cirq.circuits import interference, trotter
from lcu_cirq.circuits.rotations import Clock
from lcu_cirq.problems.system import read_system
from tests import reference as ref

STEP, PHASE = 0.37, 0.6
ZZ, XX, YY = (((0, letter), (1, letter)) for letter in "ZXY")
CASES = {
    "lopsided": (ref.LOPSIDED, "0110", [ZZ, ((1, "Z"), (3, "X")), ((2, "Z"),), ((0, "Y"),)]),
    "reversible": (
        lcu.transverse_field_ising(4),
        cirq.Circuit(cirq.H.on_each(ref.Q[:4])),
        [ZZ, XX],
    ),
    "control-free": (ref.CONSERVING, "0110", [ZZ]),
    "singlets": (lcu.heisenberg(4), lcu.singlet_pairs(4), [ZZ, XX, YY, ((1, "X"), (2, "X"))]),
}


def matrix(string):
    return ref.matrix(cirq.PauliString({ref.Q[qubit]: letter for qubit, letter in string}), 4)


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=10)
@given(st.integers(-3, 3), st.integers(-3, 3), st.sampled_from([1, 2, 3]))
def test_every_row_reads_its_own_matrix_element(case, j, k, slots):
    h, state, strings = CASES[case]
    system, _ = read_system(h, state)
    steps = {1: (k or 1,), 2: (j, k), 3: (j, 2, k)}[slots]
    times = np.array([[n * STEP for n in steps]])
    words = [
        ((), *(string,) * (slots - 1), ()) for string in (*strings, ())[: 9 if slots > 1 else 1]
    ]
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2))
    vector = np.linalg.eigh(ref.density(state, 4))[1][:, -1]
    for recipe, rows in backend.cover(system, words, 5).items():
        one = trotter.evolution(interference.splitting_of(system, recipe), 2, 1, Clock(STEP))
        unitary = one.unrolled().unitary(ref.Q[:4]) * np.exp(-1j * system.constant * STEP)
        recipe = attrs.evolve(recipe, steps=steps)
        values = interference.parameters(system, recipe, times, np.array([PHASE]), None)
        outcomes, scores = interference.scoring(system, recipe)
        circuit = interference.build(system, recipe).unrolled()
        means = (
            scores
            @ lcu.SweepSimulator().probabilities(circuit, zipped(values), outcomes=outcomes)[0]
        )
        for word, row in rows.items():
            ket = vector
            for string, count in zip(word[-2::-1], steps[::-1], strict=True):
                ket = matrix(string) @ np.linalg.matrix_power(unitary, count) @ ket
            assert means[row] == pytest.approx(
                (np.exp(1j * PHASE) * np.vdot(vector, ket)).real, abs=2e-5
            )
