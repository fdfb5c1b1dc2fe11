import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.integrator import lattice
from lcu_cirq.integrator.allocation import fit_to_budget
from lcu_cirq.integrator.lattice import fit_axis
from lcu_cirq.problems.spectrum import Spectrum
from tests import reference as ref
from tests.reference import E0, RING
from tests.runs import short_tau

EXACT = lcu.ExactBackend()


def rms_error(problem, rule, seeds):
    values = [lcu.estimate(problem, rule, EXACT, seed=seed).value for seed in range(seeds)]
    return np.sqrt(np.mean(abs(np.array(values) - problem.exact()) ** 2))


def test_case_1_reaches_the_shot_noise_floor_on_few_circuits():
    rule = lcu.Auto(total_shots=65_536_000)
    assert lcu.plan(ref.case_1(), rule, EXACT).cost.circuits <= 600
    assert rms_error(ref.case_1(), rule, 200) <= 1.25 / np.sqrt(65_536_000)


def test_case_2_beats_halton_thirtyfold():
    problem, rule = ref.ring_greens(E0, 0.01, gap=11.2).real, lcu.Auto(total_shots=1_638_400)
    paper = ref.ring_greens(E0, 0.01, kernel=lcu.FourierInverse(y_max=8, z_max=8)).real
    assert lcu.plan(problem, rule, EXACT).cost.circuits <= 200
    halton = rms_error(paper, lcu.Halton(16384, 100, replicates=1), 20)
    assert 30 * rms_error(problem, rule, 50) <= halton


@pytest.mark.parametrize("eta", [0.2, 0.5, 2.0])
def test_an_array_of_frequencies_stays_on_a_grid(eta):
    def nodes(omega):
        options = {"state": "0101", "energy": -8, "omega": omega, "eta": eta}
        problem = lcu.greens_function(lcu.heisenberg(4), "X0", "X0", **options)
        return lcu.plan(problem, backend=EXACT).cost.circuits

    assert nodes(np.linspace(-2, 12, 121)) <= 2 * nodes(4.0)


def test_a_seed_gives_one_value_whatever_the_threads():
    values = set()
    for threads in 1, 2:
        lattice._AXES.cache_clear()
        with threadpoolctl.threadpool_limits(threads):
            values.add(lcu.estimate(ref.case_1(), None, EXACT, seed=1).value)
    assert len(values) == 1


@short_tau
def test_a_ratio_shares_its_circuits_and_carries_their_covariance():
    options = {"state": lcu.singlet_pairs(6), "energy": E0, "tau": 0.3}
    ratio = lcu.ground_state_property(RING, "Z0 Z1", **options)
    above = lcu.ground_state_property(RING, "Z0 Z1", normalize=False, **options)
    results = [lcu.estimate(ratio, None, EXACT, seed=seed) for seed in range(300)]
    alone = lcu.estimate(above, None, EXACT, seed=0)
    assert results[0].cost.circuits == alone.cost.circuits
    assert np.std([r.value for r in results]) == pytest.approx(results[0].stderr, rel=0.18)
    # The two parts move together, so the ratio is quieter than its numerator alone would make it.
    assert results[0].stderr < alone.stderr * abs(ratio.exact() / above.exact())


kernels = st.one_of(
    st.builds(lcu.GaussianFilter, st.floats(-4, 4), st.floats(0.05, 3)),
    st.builds(lcu.LaplaceInverse, pole=st.floats(-8, 8), eta=st.floats(0.2, 3)),
    st.builds(lcu.Boltzmann, st.floats(0.05, 2), st.floats(-5, -2)),
    st.builds(lcu.FourierInverse.for_gap, st.floats(0.5, 2)),
)


@given(st.lists(kernels, min_size=1, max_size=2), st.sampled_from([1e-3, 1e-5]))
def test_a_lattices_stated_error_is_a_bound(slot, tolerance):
    spectrum = Spectrum(((-3.0, 5.0),)).without(gap for k in slot for gap in k.excluded)
    axis = fit_axis(slot, spectrum, tolerance)
    energies = spectrum.samples(0.003)
    exact = np.prod([kernel.exact(energies) for kernel in slot], axis=0)
    error = abs(axis.weights @ np.exp(-1j * np.outer(axis.times, energies)) - exact).max()
    assert error <= axis.error + 1e-13
    assert axis.error <= 5 * tolerance * max(axis.one_norm, axis.size)


@pytest.mark.parametrize("eta", [0.3, 0.002], ids=["on the lattice", "on the kernel"])
def test_a_large_grid_gives_way_to_sobol_points(eta):
    problem = ref.ring_greens(2.7389666, eta)
    result = lcu.estimate(problem, lcu.Auto(max_points=64 if eta > 0.1 else 4096), EXACT, seed=1)
    assert result.degrees_of_freedom == 15
    ref.assert_agrees(result, problem.exact(), cap=0.4)


@short_tau
@pytest.mark.parametrize("h", ["2 I", "0.5 + Z0", "1e6 + X0 + 0.3 Z0", "1e-5 X0"])
def test_degenerate_spectra(h):
    energy = lcu.amplitude(h, state="0", time=1).spectrum.low
    problem = lcu.ground_state_property(h, "Z0", state="0", energy=energy, tau=0.4)
    ref.assert_agrees(lcu.estimate(problem, seed=1), problem.exact())


def test_a_tolerance_is_met_in_rounds_that_keep_their_shots():
    problem = lcu.ground_state_property(RING, "Z0 Z1", state="010101", energy=E0, tau=0.75)
    data = lcu.collect(lcu.plan(problem, lcu.Auto(tolerance=0.002), EXACT, seed=1))
    result = lcu.integrate(data)
    assert len(data.rounds) > 1
    assert 0.001 < result.half_width() <= 0.002
    assert abs(result.value - problem.exact()) < 0.0045
    at_once = lcu.estimate(problem, lcu.Auto(total_shots=result.cost.shots), EXACT, seed=2)
    assert result.stderr == pytest.approx(at_once.stderr, rel=0.03)


def test_rounds_add_points_when_shots_no_longer_help():
    problem = ref.ring_greens(2.0, 0.3).real
    result = lcu.estimate(problem, lcu.Auto(tolerance=0.05, max_points=128), EXACT, seed=1)
    assert result.half_width() <= 0.05
    assert result.cost.shots < 1e6
    ref.assert_agrees(result, problem.exact())


def test_a_shot_cap_is_kept_and_reported():
    problem = lcu.microcanonical(RING, "Z0 Z1", energy=-4, tau=1)
    with pytest.warns(lcu.AccuracyWarning, match="cap of 3,000,000 shots"):
        result = lcu.estimate(problem, lcu.Auto(tolerance=1e-4, total_shots=3e6), EXACT, seed=1)
    assert 2.8e6 < result.cost.shots <= 3e6
    assert "short of the tolerance" in str(result)


@given(
    st.lists(st.tuples(st.integers(1, 50), st.integers(1, 10**6)), min_size=1),
    st.integers(0, 10**9),
)
def test_a_budget_is_never_passed(sweeps, spare):
    sizes, repetitions = np.array(sweeps).T
    fitted = fit_to_budget(sizes, repetitions, sizes.sum() + spare)
    assert fitted.min() >= 1
    assert spare <= sizes @ fitted <= sizes.sum() + spare


def test_a_round_of_a_tolerance_grows_to_give_each_circuit_a_shot():
    total = " + ".join(f"Z{qubit}" for qubit in range(4))
    factors = [total, lcu.Evolution(np.linspace(0, 3, 701)), total]
    problem = lcu.trace(lcu.heisenberg(4), factors, state="0100")
    result = lcu.estimate(problem, lcu.Auto(tolerance=1), lcu.ExactBackend(), seed=1)
    assert result.half_width() <= 1
    assert np.sqrt(np.mean(abs(result.value - problem.exact()) ** 2)) < 0.7
    with pytest.raises(ValueError, match="total_shots=21,000 cannot give each of 22,432 circuits"):
        lcu.plan(problem, lcu.Auto(tolerance=1, total_shots=21_000), lcu.ExactBackend())


@pytest.mark.parametrize("tolerance", [1e-200, 5e-324])
def test_a_tolerance_out_of_reach_stops_at_the_cap(tolerance):
    problem = lcu.amplitude("X0", state="0", time=0.4)
    with pytest.warns(lcu.AccuracyWarning, match="cap of 1,000,000,000 shots"):
        result = lcu.estimate(problem, lcu.Auto(tolerance=tolerance), lcu.ExactBackend(), seed=1)
    assert result.value == pytest.approx(np.cos(0.4), abs=2e-4)
