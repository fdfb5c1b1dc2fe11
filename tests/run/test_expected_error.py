import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.estimator import expected_error
from tests import reference as ref
from tests.reference import E0, LOPSIDED, RING
from tests.runs import short_tau

EXACT = lcu.ExactBackend()
PROBLEMS = {
    "greens": ref.small_applications()["greens"],
    "linear": ref.small_applications()["linear"],
    "amplitude": lcu.amplitude(LOPSIDED, state="1001", time=[0, -0.9]),
    "density": lcu.density_of_states(LOPSIDED, energy=[-1, 0.5], tau=1),
    "partition": lcu.partition_function(LOPSIDED, beta=0.6, energy=-2.2),
    "thermal": lcu.thermal(RING, "3 Z0 Z1 + X0", beta=[0.2, 0.5], energy=E0),
}
RULES = lcu.Auto(), lcu.Trapezoid(128, 1000), lcu.MonteCarlo(4096, 1), lcu.Sobol(512, 100)


@pytest.mark.filterwarnings(
    "ignore:(The grid is below|Cutting the integral|The denominator is small)"
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_forecast_is_within_a_factor_of_two_or_says_why_not(name):
    for rule in RULES:
        planned = lcu.plan(PROBLEMS[name], rule, EXACT, seed=1)
        if planned.expected_stderr is None:
            assert not isinstance(rule, lcu.Auto)
            assert "no forecast" in str(planned)
        else:
            error = lcu.integrate(lcu.collect(planned)).stderr
            factor = 2 if isinstance(rule, lcu.Auto) else 4  # Sixteen replicates scatter.
            assert 0.5 < planned.expected_stderr / np.max([error.real, error.imag]) < factor


ISING = " ".join(f"- Z{j} Z{j + 1}" for j in range(9)) + " ".join(f"- X{j}" for j in range(10))


@short_tau
@pytest.mark.parametrize(
    ("problem", "rule", "reason"),
    [
        (lcu.thermal(ISING, "Z0 Z1", beta=2, energy=-12.4), None, "do not fix the denominator"),
        (ref.small_applications()["ground"], None, "only a run can measure"),
        (PROBLEMS["greens"], lcu.MonteCarlo(64, 10_000), "scatter of random nodes"),
        (PROBLEMS["greens"], lcu.Sobol(64, None), "there are no shots"),
        (lcu.amplitude(RING, state="010101", time=0.01).real, None, "every shot may agree"),
    ],
)
def test_what_cannot_be_forecast_is_explained(problem, rule, reason):
    planned = lcu.plan(problem, rule, EXACT, seed=1)
    assert planned.expected_stderr is None
    assert reason in str(planned)


@pytest.mark.parametrize("h", [RING, LOPSIDED, ref.CONSERVING, ref.Z[0], ref.Z[0] + ref.Z[1]])
def test_the_moments_bracket_the_thermal_denominator(h):
    size = max(qubit.x for qubit in h.qubits) + 1
    levels, beta = np.linalg.eigvalsh(ref.matrix(h, size)), np.array([0.05, 0.4, 3])
    low, high = expected_error._denominator(lcu.thermal(h, "Z0", beta=beta, energy=levels[0] - 0.1))
    true = np.exp(-beta[:, None] * (levels - levels[0] + 0.1)).mean(axis=1)
    assert np.all((low <= true * (1 + 1e-9)) & (true <= high * (1 + 1e-9)))
    assert high[0] < 1.001 * low[0]


def test_a_forecast_on_a_noisy_device_counts_its_references():
    problem = lcu.amplitude(lcu.heisenberg(2, periodic=False), state="01", time=0.4)
    rule, device = lcu.Auto(total_shots=20_000), lcu.DeviceBackend("willow_pink", twirls=0)
    planned = lcu.plan(problem, rule, device, seed=1)
    error = lcu.integrate(lcu.collect(planned)).stderr
    assert 0.5 < planned.expected_stderr / max(error.real, error.imag) < 2
    assert "device's bias" in str(lcu.plan(problem, rule, lcu.DeviceBackend("willow_pink")))
