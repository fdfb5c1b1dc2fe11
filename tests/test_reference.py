"""The checks that other tests rely on can fail."""

import attrs
import numpy as np
import pytest
import scipy.linalg

import lcu_cirq as lcu
from lcu_cirq.engine.config import load_config
from lcu_cirq.integrator.result import Estimate
from tests import reference as ref
from tests.runs import short_tau

CHAIN = lcu.xxz(3, delta=0.6, field=[0.3, 0, -0.2], periodic=False)
LOWEST = -4.2
PROBLEMS = {
    "amplitude": lambda: lcu.amplitude(CHAIN, state="010", time=-0.3),
    "filter": lambda: lcu.ground_state_property(CHAIN, "Z1", state="010", energy=LOWEST, tau=0.15),
    "thermal": lambda: lcu.thermal(CHAIN, "Z0 Z1", beta=0.15, energy=-4.7),
}


@pytest.mark.parametrize(
    ("value", "stderr", "bias"),
    [
        (2.9, 0.49, 0),
        (1.0, 0.49, 0),
        (1.3, 0.09, 0),
        (1.05, 0.01, 0),
        (1.0, 0, 0.3),
        (np.nan, 0, 0),
    ],
)
def test_a_wrong_or_vague_result_does_not_agree(value, stderr, bias):
    ref.assert_agrees(Estimate(1.03, 0.01), 1.0)
    with pytest.raises(AssertionError):
        ref.assert_agrees(Estimate(value, stderr, bias), 1.0)


@short_tau
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_guard_stops_the_exact_backend_with_warm_caches(name, no_diagonalisation):
    problem = PROBLEMS[name]()
    lcu.estimate(problem, None, lcu.ExactBackend(), seed=1)
    with no_diagonalisation(), pytest.raises(ref.Diagonalised):
        lcu.estimate(problem, None, lcu.ExactBackend(), seed=1)


def test_the_guard_stops_a_calculation_on_the_side(no_diagonalisation):
    with no_diagonalisation():
        for routine in np.linalg.eigvalsh, scipy.linalg.eigh, scipy.linalg.expm:
            with pytest.raises(ref.Diagonalised):
                routine(ref.matrix(CHAIN, 3))


@short_tau
@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, "sampler") for name in PROBLEMS), ("amplitude", "device"), ("filter", "device")],
)
def test_circuit_backends_pass_the_guard(name, kind, no_diagonalisation):
    expected = PROBLEMS[name]().exact()
    with no_diagonalisation():
        backend = lcu.SamplerBackend()
        if kind == "device":
            config = attrs.evolve(load_config("willow_pink"), noise=False)
            backend = lcu.DeviceBackend(config)
        result = lcu.estimate(PROBLEMS[name](), lcu.Auto(total_shots=1_000_000), backend, seed=1)
    ref.assert_agrees(result, expected)
