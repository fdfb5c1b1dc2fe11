import numpy as np
import pytest

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import E0, RING

RULES = [lcu.Auto(total_shots=1e7), lcu.Sobol(8192, 10_000), lcu.Simpson(2049, 100_000)]


def run(problem, rule=RULES[0]):
    return lcu.collect(lcu.plan(problem, rule, lcu.ExactBackend(), seed=1))


def window(energy, tau=1.0, o="Z0 Z1"):
    return lcu.microcanonical(RING, o, energy=energy, tau=tau)


def amplitude(time):
    return lcu.amplitude(RING, state="010101", time=time)


def spectral(energy):
    return lcu.spectral_function(RING, "Z0", state="010101", energy=energy, omega=3.5, eta=0.5)


def warm(beta):
    return lcu.thermal(RING, "Z0 Z1", beta=beta, energy=E0)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: type(rule).__name__)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (ref.ring_greens(2.0, 0.3), ref.ring_greens(np.linspace(-1, 9, 21), 0.4)),
        (window([-10, -4, 4]), window(-2.5, tau=0.9, o="3 Z0 Z1")),
        (warm([0.1, 0.4]), warm([0.2, 0.3])),
    ],
    ids=["omega", "energy", "beta"],
)
def test_new_values_from_old_counts(old, new, rule):
    data = run(old, rule)
    result = lcu.integrate(data, new)
    assert result.cost == data.cost
    ref.assert_agrees(result, new.exact())
    same, plain = lcu.integrate(data, old), lcu.integrate(data)
    assert np.all(abs(same.value - plain.value) < abs(plain.stderr))


@pytest.mark.filterwarnings("ignore:The state is not an eigenstate")
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: type(rule).__name__)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (ref.ring_greens(2.0, 0.5), ref.ring_greens(2.0, 0.05)),
        (window([-4, -3]), window(-4, tau=4)),
        (window(-4), window(-3)),
        (window([-4, -3]), window(-4, o="X0 X1")),
        (warm([0.05, 0.1]), warm(1.5)),
        (warm([0.1, 0.2]), lcu.thermal(RING + 0.1, "Z0 Z1", beta=0.1, energy=E0)),
        (amplitude(1), amplitude(2)),
        (amplitude([0.2, 0.4]), amplitude([0.2, 0.3])),
        (spectral(-11.2), spectral(lcu.Estimate(-11.2, 0.1))),
    ],
    ids=["eta", "tau", "quadrature", "operator", "beta", "hamiltonian", "time", "between", "doubt"],
)
def test_what_the_nodes_cannot_resolve_is_refused(old, new, rule):
    with pytest.raises(ValueError, match="cannot resolve"):
        lcu.integrate(run(old, rule), new)


@pytest.mark.filterwarnings("ignore:The state is not an eigenstate")
def test_other_momenta_from_the_same_pairs_of_sites():
    def factor(q):
        return lcu.structure_factor(
            lcu.heisenberg(3, periodic=False), state="010", energy=-4, q=q, omega=[1, 4], eta=1
        )

    ref.assert_agrees(lcu.integrate(run(factor(1.0)), factor([0.3, 2])), factor([0.3, 2]).exact())


@pytest.mark.parametrize("rule", RULES[1:], ids=lambda rule: type(rule).__name__)
def test_another_number_of_kernels_is_refused(rule):
    one, two = (lcu.trace(RING, [lcu.GaussianFilter(-4, 1)] * n, state="mixed") for n in (1, 2))
    with pytest.raises(ValueError, match="number of coordinates"):
        lcu.integrate(run(one, rule), two)


@pytest.mark.parametrize("particles", [None, 3])
def test_a_run_answers_its_own_problem(particles):
    problem = lcu.microcanonical(RING, "Z0 Z1", energy=-2, tau=1, particles=particles)
    data = run(problem)
    assert lcu.integrate(data, problem).value == pytest.approx(lcu.integrate(data).value, abs=1e-12)
