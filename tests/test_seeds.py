"""`LCU_CIRQ_SEED_SHIFT` reaches every source of randomness that the tests rely on."""

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from tests import runs, seeds

pytestmark = runs.short_tau

Q = cirq.LineQubit(0)
COIN = cirq.Circuit(cirq.H(Q), cirq.measure(Q, key="m"))


def tosses(sampler):
    return sampler.run(COIN, repetitions=64).measurements["m"].tobytes()


DRAWS = {
    "shots": lambda: runs.run().value,
    "circuits": lambda: runs.run(lcu.SamplerBackend()).value,
    "nodes": lambda: runs.run(rule=lcu.Sobol(64, None)).value,
    "simulator": lambda: tosses(lcu.SweepSimulator(seed=1)),
    "cirq": lambda: tosses(cirq.Simulator(seed=1)),
    "qsim": lambda: tosses(pytest.importorskip("qsimcirq").QSimSimulator(seed=1)),
    "inputs": lambda: cirq.testing.random_superposition(2, random_state=1)[0],
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_shift_changes_what_a_seed_draws_and_still_repeats(draw, monkeypatch):
    for name in "default_rng", "RandomState":  # To have them put back.
        monkeypatch.setattr(np.random, name, getattr(np.random, name))
    seeds.install()
    drawn = []
    for shift in 0, 1, 2, 1:
        monkeypatch.setattr(seeds, "SHIFT", shift)
        drawn.append(draw())
    assert len(set(drawn)) == 3
    assert drawn[1] == drawn[3]
