"""Long arrays: right values, in memory that grows with their length."""

import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.digest import digest
from lcu_cirq.integrator import lattice
from lcu_cirq.problems.fingerprint import signature
from lcu_cirq.problems.spectrum import Spectrum
from tests import reference as ref

EXACT = lcu.ExactBackend()
RING = lcu.heisenberg(4)
TIMES = np.array([0.7, -0.7, 0.0, 0.3, 0.7, -1.1])


class DenseEvolution(lcu.Evolution):
    """Subclasses get the full table of weights, as every list of times had in format 1."""


def amplitude(count):
    return lcu.amplitude(RING, state="0101", time=np.linspace(0, 3, count))


def dynamics(count):
    times = np.linspace(0, 3, count)
    return lcu.trace(RING, [lcu.Evolution(-times), "Z0", lcu.Evolution(times)], state="0101")


def peak_megabytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("build", "rule"),
    [
        (amplitude, lcu.Auto()),
        (dynamics, lcu.Auto()),
        (dynamics, lcu.Sobol(1, 100)),
        (amplitude, lcu.Trapezoid(1, 100)),
    ],
)
def test_4000_times_are_planned_stored_and_integrated_without_a_square_table(store, build, rule):
    def work():
        plan = lcu.plan(build(4000), rule, EXACT, seed=1)
        assert plan.cost.circuits <= 8000
        assert plan.expected_stderr > 0
        lcu.collect(plan, store=store)
        assert lcu.integrate(lcu.load(store), build(4000)).value.shape == (4000,)

    assert peak_megabytes(work) < 60  # One complex table of 4,000 × 4,000 takes 256.
    assert store.stat().st_size < 3e6


def test_4000_frequencies_take_little_memory_and_linear_work(monkeypatch):
    samples, exact = [], lcu.LaplaceInverse.exact

    def counted(kernel, energies):
        samples.append(kernel.pole.size * len(energies))
        return exact(kernel, energies)

    lattice._AXES.cache_clear()
    monkeypatch.setattr(lcu.LaplaceInverse, "exact", counted)

    def plan(count):
        options = {"state": "0101", "energy": -8, "omega": np.linspace(0, 10, count), "eta": 1}
        lcu.plan(lcu.greens_function(RING, "X0", "X0", **options), None, EXACT)

    plan(400)
    few = sum(samples)
    assert peak_megabytes(lambda: plan(4000)) < 400
    assert 0 < sum(samples) - few < 12 * few


@given(st.lists(st.tuples(st.integers(-7, 7), st.integers(1, 3)), max_size=4))
def test_many_gaps_leave_the_right_spectrum(gaps):
    gaps = [(start, start + width) for start, width in gaps]
    spectrum, energies = Spectrum(((-6, -2), (0, 9))).without(gaps), np.arange(-9, 11, 0.5)
    allowed = [
        e
        for e in energies
        if (-6 <= e <= -2 or 0 <= e <= 9) and not any(low < e < high for low, high in gaps)
    ]
    assert np.array_equal(spectrum.distance(energies), abs(energies[:, None] - allowed).min(axis=1))
    assert (np.diff(np.ravel(spectrum.intervals))[1::2] > 0).all()


def test_a_function_unlike_the_rest_of_a_long_array_is_fitted_too():
    beta = np.full(600, 0.05)
    beta[1] = 1.0  # The first sample of the array leaves this one out.
    kernel, spectrum = lcu.Boltzmann(beta, -8), Spectrum(((-8.0, 4.0),))
    axis = lattice.fit_axis([kernel], spectrum, 1e-3)
    energies = np.linspace(-8, 4, 2001)
    applied = axis.weights @ np.exp(-1j * np.outer(axis.times, energies))
    assert (abs(applied - kernel.exact(energies)).max(axis=1) <= axis.error).all()
    assert axis.error.max() < 0.01


@given(st.lists(st.sampled_from([-1.1, -0.4, 0.0, 0.4, 0.9]), min_size=1, max_size=6))
def test_listed_times_keep_the_key_that_stores_hold(times):
    sparse, dense = (signature(kind([times]))[1:] for kind in (lcu.Evolution, DenseEvolution))
    assert digest(sparse) == digest(dense)


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
@pytest.mark.parametrize(("h", "state"), [(ref.LOPSIDED, "0110"), (RING, "0101"), (RING, "mixed")])
@pytest.mark.parametrize(
    "rule", [lcu.Auto(total_shots=1e9), lcu.Halton(256, 10**6), lcu.Trapezoid(40, 10**7)], ids=repr
)
def test_listed_times_beside_other_kernels_agree_with_expm(h, state, rule):
    z, rho, window = ref.matrix(ref.Z[0], 4), ref.density(state, 4), lcu.GaussianFilter(0.3, 0.2)
    steps, filtered = [ref.evolution(h, 4, t) for t in TIMES], ref.gaussian(h, 4, 0.3, 0.2)
    forward, back = lcu.Evolution(TIMES), lcu.Evolution(-TIMES)
    for factors, products in (
        ([back, "Z0", forward, "Z0"], [u.conj().T @ z @ u @ z for u in steps]),
        (["Z0", window, "Z0", forward], [z @ filtered @ z @ u for u in steps]),
        (
            [lcu.Evolution(TIMES[:, None]), "Z0", forward, "Z0"],
            [[u @ z @ v @ z for v in steps] for u in steps],
        ),
    ):
        result = lcu.estimate(lcu.trace(h, factors, state=state), rule, EXACT, seed=1)
        ref.assert_agrees(result, np.einsum("...ij,ji", products, rho))


@pytest.mark.parametrize("rule", [lcu.Auto(max_points=256), lcu.Sobol(64, 50)], ids=repr)
def test_sparse_weights_give_the_errors_of_dense_ones_on_circuits(rule):
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(step=0.1), purify=False)
    data = lcu.collect(lcu.plan(lcu.amplitude(RING, state="mixed", time=TIMES), rule, backend, 1))
    (planned,) = data.rounds
    (nodes,) = planned.nodes
    table = np.zeros((len(TIMES), len(nodes.times)), dtype=complex)
    np.add.at(table, (np.arange(len(TIMES))[:, None], nodes.support), nodes.weights)
    full = attrs.evolve(planned, nodes=(attrs.evolve(nodes, weights=table, support=None),))
    sparse, dense = lcu.integrate(data), lcu.integrate(attrs.evolve(data, rounds=(full,)))
    for name in "value", "stderr", "bias":
        np.testing.assert_allclose(getattr(sparse, name), getattr(dense, name), atol=1e-12)
    expected = np.array([np.trace(ref.evolution(RING, 4, t)) / 16 for t in TIMES])
    ref.assert_agrees(sparse, expected, cap=0.35)


def test_no_listed_time_is_left_out_when_the_other_axis_is_sampled():
    factors = [lcu.GaussianFilter(-4, 0.1), "Z0", lcu.Evolution(np.linspace(0, 0.2, 50)), "Z0"]
    problem = lcu.trace(RING, factors, state="0101")
    result = lcu.estimate(problem, lcu.Auto(max_points=16), EXACT, seed=1)
    ref.assert_agrees(result, problem.exact())


@pytest.mark.parametrize("rule", [lcu.Auto(), lcu.Sobol(1, 10**4), lcu.Simpson(1, 10**4)], ids=repr)
def test_listed_times_are_reweighted_only_to_those_that_ran(rule):
    def problem(times):
        return lcu.amplitude(ref.LOPSIDED, state="0110", time=times)

    data = lcu.collect(lcu.plan(problem(TIMES), rule, EXACT, seed=1))
    np.testing.assert_allclose(
        lcu.integrate(data, problem([-1.1, 0.3])).value, lcu.integrate(data).value[[5, 3]]
    )
    with pytest.raises(ValueError, match="cannot resolve"):
        lcu.integrate(data, problem([0.3, 0.31]))
