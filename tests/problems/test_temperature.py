"""The default floor, polynomials in H, and the choice between purifying and sampling."""

from pathlib import Path

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job
from lcu_cirq.operators.pauli_text import parse_pauli_sum
from lcu_cirq.problems.kernels import BoltzmannMoments

H = parse_pauli_sum("0.9 X0 X1 + 0.4 Y1 Y2 - 0.7 Z2 Z3 + 0.5 X0 Z3 + 0.3 Y0 + 0.6 X2 + 1.2")
BETA = np.array([0.0, 0.2, 0.5])
MANY = lcu.Auto(total_shots=10**9)


def mean(h, function, beta):
    levels = np.linalg.eigvalsh(h.matrix())
    weights = np.exp(-np.multiply.outer(beta, levels))
    return weights @ function(levels) / weights.sum(axis=-1)


def variance(h, beta):
    return mean(h, np.square, beta) - mean(h, np.positive, beta) ** 2


def fluctuation(h, beta):
    return lcu.thermal(h, h * h, beta=beta) - lcu.thermal(h, h, beta=beta) ** 2


def assert_within(result, right, cap):
    low, high = result.interval(0.9999)
    assert np.all((low <= right) & (right <= high))
    assert result.half_width(0.9999) < cap


def floor(h, particles=None):
    return lcu.partition_function(h, beta=0.01, particles=particles).kernels[0].energy


@given(seed=st.integers(0, 10**6), size=st.integers(1, 7))
def test_no_level_is_below_the_floor(seed, size):
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(size)
    h = cirq.PauliSum() + rng.normal()
    for _ in range(3 * size):
        sites = rng.permutation(size)[: rng.integers(1, 5)]
        string = {qubits[site]: "XYZ"[rng.integers(3)] for site in sites}
        h += rng.normal() * cirq.PauliString(string)
    assert floor(h) <= np.linalg.eigvalsh(h.matrix())[0] + 1e-9


@pytest.mark.parametrize(("u", "up", "down"), [(4, 2, 2), (8, 3, 3), (8, 3, 1), (-3, 1, 0)])
def test_the_floor_of_a_sector_is_below_it_and_near_it(u, up, down):
    h = lcu.hubbard(4, u=u, periodic=False)
    bits = np.arange(256)[:, None] >> np.arange(8)[::-1] & 1
    inside = (bits[:, :4].sum(axis=1) == up) & (bits[:, 4:].sum(axis=1) == down)
    lowest = np.linalg.eigvalsh(h.matrix()[np.ix_(inside, inside)])[0]
    assert lowest - 2.5 < floor(h, (up, down)) <= lowest


def test_the_floor_of_a_long_chain_is_near_bethes_energy():
    assert 1 < floor(lcu.heisenberg(60)) / (60 * (1 - 4 * np.log(2))) < 1.1


def test_a_specific_heat_from_h_alone_takes_the_circuits_of_the_trace(no_diagonalisation):
    right = variance(H, BETA)
    with no_diagonalisation():
        result = lcu.estimate(fluctuation(H, BETA), MANY, seed=1)
    assert_within(result, right, 0.02)
    assert not result.rests_on
    plain = lcu.plan(lcu.partition_function(H, beta=BETA), MANY).cost
    assert result.cost.circuits <= 1.2 * plain.circuits


def test_a_list_of_polynomials_in_a_store_and_at_another_temperature(store):
    cubic = 0.3 * H * H * H - H + 2
    problem = lcu.thermal(H, [H, cubic], beta=BETA, energy=-2)
    planned = lcu.plan(problem, MANY, lcu.ExactBackend(), seed=1)
    assert {m.word for m in planned.rounds[0].measurements} == {((), ())}
    lcu.collect(planned, store=store)
    right = [mean(H, f, BETA) for f in (np.positive, lambda x: 0.3 * x**3 - x + 2)]
    assert_within(lcu.integrate(lcu.load(store)), np.array(right), 0.03)
    other = lcu.thermal(H, H * H, beta=0.35, energy=-2)
    assert_within(lcu.integrate(lcu.load(store), other), mean(H, np.square, 0.35), 0.02)


@pytest.mark.parametrize(
    ("rule", "backend", "cap"),
    [
        (MANY, None, 0.02),
        (lcu.Auto(max_points=4096), lcu.SamplerBackend(purify=False), 1.6),
        (lcu.Trapezoid(400, None), lcu.ExactBackend(), 0.1),
    ],
)
def test_a_polynomial_beside_another_observable(rule, backend, cap):
    near = H + 0.05 * cirq.Z(cirq.LineQubit(1))
    first, second = (lcu.thermal(H, o, beta=0.4) for o in (H, near * near))
    levels, vectors = np.linalg.eigh(H.matrix())
    rho = vectors * np.exp(-0.4 * levels) @ vectors.conj().T / np.exp(-0.4 * levels).sum()
    right = np.trace(rho @ (near * near - 2 * H).matrix()).real
    assert_within(lcu.estimate(second - 2 * first, rule, backend, seed=1), right, cap)


def test_the_energy_of_a_sector():
    h, beta = lcu.xxz(4, delta=0.6), 0.3
    inside = np.bitwise_count(np.arange(16)) == 1
    levels = np.linalg.eigvalsh(h.matrix()[np.ix_(inside, inside)])
    result = lcu.estimate(lcu.thermal(h, h, beta=beta, particles=1), MANY, seed=1)
    assert_within(result, np.average(levels, weights=np.exp(-beta * levels)), 0.01)


def test_the_moments_are_the_integrals_of_their_weights():
    kernel = BoltzmannMoments.of(lcu.Boltzmann([0.3, 0.7], -2.0), 4, 9.0)
    times, levels = np.linspace(*kernel.domain[0], 4001)[:, None], np.linspace(-2, 9, 23)
    weights = kernel.weight(times) * kernel.density(times) * (times[1] - times[0])
    x, k = levels + 2, np.arange(5)[:, None, None]
    right = x**k * np.exp(-np.outer([0.3, 0.7], x))
    found = weights @ np.exp(-1j * times * levels) * kernel.peak[..., None]
    assert abs(found - right).max() < 1e-5


def test_ten_spins_are_purified_where_that_costs_less():
    def width(sites, rule, backend=None):
        problem = lcu.partition_function(lcu.heisenberg(sites), beta=0.1)
        return lcu.plan(problem, rule, backend, seed=1).cost.qubits

    assert width(10, lcu.Auto()) == 21
    assert width(10, lcu.Sobol(64, 100)) == 11
    assert width(10, lcu.Auto(total_shots=2000)) == 11
    assert width(10, lcu.Auto(max_points=512), lcu.SamplerBackend(max_qubits=20)) == 11
    assert width(13, lcu.Auto(max_points=512)) == 14


def test_the_job_file_of_a_specific_heat():
    job = read_job(Path(__file__).parents[2] / "examples" / "specific_heat.toml")
    beta = np.array([0.05, 0.1, 0.2])
    assert job.problem.exact() == pytest.approx(beta**2 * variance(lcu.heisenberg(6), beta))
