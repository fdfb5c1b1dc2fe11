import math

import attrs
import cirq
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.linalg import expm

import lcu_cirq as lcu
from tests.runs import short_tau

Q = cirq.LineQubit.range(2)
H = 0.7 * cirq.X(Q[0]) * cirq.Y(Q[1]) + 0.4 * cirq.Z(Q[0]) - 0.3 * cirq.X(Q[1]) + 0.2
EXACT = lcu.ExactBackend()


@pytest.fixture
def ax():
    return Figure().subplots()


def noiseless(problem, points):
    return lcu.collect(lcu.plan(problem, lcu.Trapezoid(points, None), EXACT, seed=1))


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def table():
    rows = [
        {"rule": rule, "points": points, "shots": shots, "relative_error": size * trial / points}
        for rule, size in (("Halton", 1), ("Simpson", 10))
        for shots in (None, 1000)
        for points in (64, 16)
        for trial in (1, 2, 6)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize("dtype", ["float", "Int64"])
def test_convergence_averages_trials_for_each_rule_and_shot_count(ax, dtype):
    assert lcu.plot_convergence(table().astype({"shots": dtype}), ax) is ax
    assert len(ax.lines) == 4
    np.testing.assert_allclose(lines(ax)["Halton, M = ∞"], [[16, 64], [3 / 16, 3 / 64]])
    np.testing.assert_allclose(lines(ax)["Simpson, M = 1,000"][1], [30 / 16, 30 / 64])
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_a_new_figure_is_made_only_without_axes(ax):
    before = pyplot.get_fignums()
    lcu.plot_convergence(table(), ax)
    assert pyplot.get_fignums() == before
    figure = lcu.plot_convergence(table()).figure
    assert figure.number not in before
    pyplot.close(figure)


def test_integrand_of_an_array_is_the_measured_amplitude(ax):
    times = np.array([-0.8, 0.3, 1.1])
    assert lcu.plot_integrand(noiseless(lcu.amplitude(H, state="01", time=times), 4), ax) is ax
    (t, real), (_, imag) = lines(ax)["real part"], lines(ax)["imaginary part"]
    np.testing.assert_allclose(t, times)
    expected = [expm(-1j * H.matrix() * time)[1, 1] for time in times]
    np.testing.assert_allclose(real + 1j * imag, expected, atol=1e-9)


def test_integrand_of_one_value_carries_the_phase_of_its_weights(ax):
    observable = 3 * cirq.Z(Q[0]) - cirq.X(Q[1])
    problem = lcu.microcanonical(H, observable, energy=0.5, tau=0.6, normalize=False)
    lcu.plot_integrand(noiseless(problem, 41), ax)
    t, readings = lines(ax)["reading × phase of weight"]
    shifted = H.matrix() - 0.5 * np.eye(4)
    traces = [np.trace(observable.matrix() @ expm(-1j * shifted * time)).real / 4 for time in t]
    np.testing.assert_allclose(readings, np.divide(traces, 3 + 1), atol=1e-9)
    heights = [segment[1, 1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(heights, np.exp(-((t / 1.2) ** 2)), atol=1e-4)


def test_many_random_nodes_are_pooled_without_changing_their_sum(ax):
    problem = lcu.microcanonical(H, "Z0", energy=0.5, tau=0.6, normalize=False)
    data = lcu.collect(lcu.plan(problem, lcu.Sobol(1024, 1), EXACT, seed=1))
    _, readings = lines(lcu.plot_integrand(data, ax))["reading × phase of weight"]
    heights = [segment[1, 1] for segment in ax.collections[0].get_segments()]
    assert len(readings) <= 150
    assert np.average(readings, weights=heights) == pytest.approx(lcu.integrate(data).value)


@short_tau
def test_integrand_of_two_times_is_coloured_by_reading(ax):
    problem = lcu.ground_state_property(H, "Z0", state="01", energy=-1, tau=0.4, normalize=False)
    lcu.plot_integrand(noiseless(problem, 15**2), ax)
    (dots,) = ax.collections
    shifted, z = H.matrix() + np.eye(4), np.diag([1, 1, -1, -1])
    expected = [
        (expm(-1j * shifted * a) @ z @ expm(-1j * shifted * b))[1, 1].real
        for a, b in dots.get_offsets()
    ]
    np.testing.assert_allclose(dots.get_array(), expected, atol=1e-9)
    assert not dots.get_offsets()[dots.get_sizes().argmax()].round(9).any()


def test_budget_shows_the_largest_entry_of_each_source(ax):
    budget = lcu.Budget(shot_noise=np.array([0.1 + 0.3j, 0.2]), trotter=0.05, energy=math.inf)
    assert lcu.plot_budget(lcu.Estimate(np.ones(2), 0.0, budget=budget), ax) is ax
    assert [bar.get_width() for bar in ax.patches][:4] == [0.3, 0, 0, 0.05]
    labels = [text.get_text() for text in ax.texts]
    assert labels == ["0.3", "0", "0", "0.05", "unbounded", "0", "0"]


def spectrum(**changes):
    axes = (("omega", np.array([2.0, 0.0, 1.0])),)
    return attrs.evolve(lcu.Estimate(np.array([5.0, 3, 4]), np.full(3, 0.1), axes=axes), **changes)


def test_spectrum_is_sorted_and_banded_by_its_interval(ax):
    assert lcu.plot_spectrum(spectrum(bias=0.5), ax, exact=[5.1, 3.1, 4.1]) is ax
    np.testing.assert_allclose(lines(ax)["estimate"], [[0, 1, 2], [3, 4, 5]])
    np.testing.assert_allclose(lines(ax)["exact"][1], [3.1, 4.1, 5.1])
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (outline.min(), outline.max()) == pytest.approx((3 - 0.696, 5 + 0.696), abs=1e-4)


def test_spectrum_draws_both_parts_and_omits_meaningless_entries(ax):
    lost = spectrum(value=np.array([5 + 1j, 3 + 2j, 4]), denominator_noise=np.array([1.0, 0, 0]))
    lcu.plot_spectrum(lost, ax)
    np.testing.assert_allclose(lines(ax)["real part"][1], [3, 4, np.nan])
    np.testing.assert_allclose(lines(ax)["imaginary part"][1], [2, 0, np.nan])


def test_two_axes_make_a_heat_map(ax):
    values = np.arange(6.0).reshape(2, 3)
    axes = (("q", np.array([0.0, 1.0])), ("omega", np.arange(3.0)))
    lcu.plot_spectrum(spectrum(value=values, stderr=0 * values, axes=axes), ax, exact=values + 0.25)
    np.testing.assert_array_equal(ax.collections[0].get_array(), values.T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("momentum q", "frequency ω")
    assert "0.25 from exact" in ax.get_title()


@pytest.mark.parametrize("config", ["willow_pink", "noiseless"])
def test_placement_marks_the_qubits_that_the_circuits_use(ax, config):
    backend = lcu.DeviceBackend(config)
    plan = lcu.plan(lcu.amplitude(lcu.heisenberg(2), state="01", time=0.2), None, backend, seed=1)
    assert lcu.plot_placement(plan, ax) is ax
    couplers, used, *_ = ax.collections
    marked = {cirq.GridQubit(int(row), int(column)) for column, row in used.get_offsets()}
    assert marked == plan.batches[0].circuit.all_qubits()
    for ends, percent in zip(couplers.get_segments(), couplers.get_array(), strict=True):
        a, b = (cirq.GridQubit(int(row), int(column)) for column, row in ends)
        assert percent == pytest.approx(100 * backend.model.two_qubit_error(a, b))


def test_what_cannot_be_drawn_is_refused(ax):
    with pytest.raises(ValueError, match="relative_error"):
        lcu.plot_convergence(table().drop(columns="relative_error"), ax)
    with pytest.raises(ValueError, match="plot_budget"):
        lcu.plot_spectrum(lcu.Estimate(1.0, 0.1), ax)
    with pytest.raises(ValueError, match="shape"):
        lcu.plot_spectrum(spectrum(), ax, exact=[1, 2])
    with pytest.raises(ValueError, match="finished run"):
        lcu.plot_integrand(spectrum(), ax)
    with pytest.raises(ValueError, match="DeviceBackend"):
        lcu.plot_placement(lcu.plan(lcu.amplitude(H, state="01", time=1), None, EXACT), ax)
    step = lcu.Evolution(0.3)
    three = lcu.trace(H, [step, "X0", step, "Z1", step], state="01")
    with pytest.raises(ValueError, match="3 times"):
        lcu.plot_integrand(noiseless(three, 4), ax)


def test_only_a_fitted_estimate_has_a_convergence():
    result = lcu.estimate(lcu.amplitude("Z0", state="0", time=1), backend=lcu.ExactBackend())
    with pytest.raises(ValueError, match="Use plot_budget"):
        lcu.plot_convergence(result)


def test_a_constant_has_no_integrand():
    problem = lcu.dynamics(H, "2", state="01", time=[1, 2])
    with pytest.raises(ValueError, match="is a constant"):
        lcu.plot_integrand(lcu.collect(lcu.plan(problem, backend=lcu.ExactBackend())))
