import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.integrator import lattice_points
from lcu_cirq.integrator.factored import Factored

H = lcu.xxz(2, delta=0.5, field=[0.3, -0.1])
WINDOWS = lcu.GaussianFilter([[-2, 0, 1], [0.5, 2, 3]], 0.4)
PROBLEM = lcu.trace(H, [lcu.GaussianFilter(-1, 0.3), "X0 X1", WINDOWS], state="01")


@pytest.mark.parametrize("max_points", [32, 4096], ids=["sampled", "grid"])
def test_factored_weights_give_what_dense_ones_do(max_points, monkeypatch, store):
    job = PROBLEM, lcu.Auto(max_points=max_points), lcu.ExactBackend()
    dense = lcu.plan(*job, seed=1)
    monkeypatch.setattr(lattice_points, "_MOST_DENSE", 0)
    planned = lcu.plan(*job, seed=1)
    (nodes,), (expected,) = planned.rounds[0].nodes, dense.rounds[0].nodes
    assert isinstance(nodes.weights, Factored)
    assert (nodes.replicate is None) == (max_points > 32)
    for name in "weights", "one_norm", "truncation":
        np.testing.assert_allclose(getattr(nodes, name), getattr(expected, name), atol=1e-14)
    assert planned.expected_stderr == pytest.approx(dense.expected_stderr)
    lcu.collect(planned, store=store)
    result, plain = lcu.integrate(lcu.load(store)), lcu.integrate(lcu.collect(dense))
    # The two runs may draw different shots, but have the same nodes.
    assert abs(result.value - plain.value).max() < 6 * abs(plain.budget.shot_noise).max() < 0.02
