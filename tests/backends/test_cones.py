"""Light cones that leave qubits out, and what it takes to plan many of them."""

import pathlib
import sys

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from benchmarks import long_range

PROBABILITIES = lcu.Trapezoid(2, None)
too_many = pytest.mark.filterwarnings("ignore:.* too many qubits pull")


def precession(couplings, **options):
    """⟨Y⟩ of a spin that starts along X, among spins that all point up."""
    h = " + ".join(f"{coupling:.17g} Z0 Z{j + 1}" for j, coupling in enumerate(couplings))
    problem = lcu.dynamics(h, "Y0", state=cirq.Circuit(cirq.H(cirq.LineQubit(0))), time=1)
    result = lcu.estimate(problem, PROBABILITIES, lcu.SamplerBackend(**options))
    return result, abs(result.value - np.sin(2 * np.sum(couplings)))


def test_polarised_spins_that_are_left_out_pull_together():
    result, error = precession(0.05 / np.arange(1, 41) ** 2, max_qubits=12)
    assert 0.006 < error <= result.budget.truncation < 0.0063  # 0.1 / j², summed from j = 12.
    assert not result.notes


def test_a_star_too_wide_for_the_backend_is_cut_with_a_warning():
    with pytest.warns(lcu.AccuracyWarning, match="too many qubits pull.* by 0.098"):
        result, error = precession([0.001] * 60, max_qubits=12)
    assert 0.097 < error <= result.half_width() < 0.099
    assert len(result.notes) == 1
    with pytest.raises(ValueError, match="light cone holds 61 qubits"):
        precession([0.02] * 60)


@too_many
def test_a_cone_grows_past_what_is_quick_only_where_that_pays():
    def width(h):
        return lcu.plan(lcu.dynamics(h, "Y0", state="0" * 60, time=1)).cost.qubits

    assert width(" + ".join(f"{0.22 / j**2} Z0 Z{j}" for j in range(1, 60))) == 22
    assert 22 < width(1.2 * lcu.heisenberg(60)) < 30


def test_a_result_says_when_its_truncation_is_no_bound():
    def run(time):
        problem = lcu.dynamics(lcu.heisenberg(40), "Z7", state="0" * 7 + "1" + "0" * 32, time=time)
        result = lcu.estimate(problem, None, lcu.SamplerBackend(max_qubits=13), seed=1)
        stays = np.exp(-4j * time * np.cos(np.arange(40) * np.pi / 20)).mean()  # One magnon.
        assert abs(result.value - (1 - 2 * abs(stays) ** 2)) < result.half_width(0.9999) < 0.02
        return result.notes

    assert not run(0.1)
    assert "an estimate" in run(0.4)[0]


def test_the_bound_gives_way_where_preparing_its_qubits_would_take_too_many():
    problem = lcu.dynamics(lcu.heisenberg(40), "Z8", state="singlet_pairs", time=0.2)
    free, narrow = (lcu.plan(problem, backend=lcu.SamplerBackend(max_qubits=n)) for n in (30, 13))
    assert free.cost.qubits > 13 >= narrow.cost.qubits
    assert free.batches[0].request.recipe.steps == narrow.batches[0].request.recipe.steps


@too_many
@pytest.mark.parametrize(
    "family", [long_range.power_law, long_range.ising_star, long_range.xxz_star]
)
def test_the_benchmarks_closed_forms_are_right_and_a_cut_cone_holds_them(family):
    for seed in range(4):
        centre, h, state, right = family(8, 0.1, np.random.default_rng(seed))
        problem = lcu.dynamics(h, f"Y{centre}", state=state, time=1)
        assert problem.exact() == pytest.approx(right, abs=1e-9)
        result = lcu.estimate(problem, PROBABILITIES, lcu.SamplerBackend(max_qubits=5))
        assert result.cost.qubits <= 5
        assert abs(result.value - right) <= result.bias + 1e-6 < 0.3


def lines_run(work):
    """How many lines of the package it takes, which unlike a time is the same on any machine."""
    folder, count = str(pathlib.Path(lcu.__file__).parent), 0

    def trace(frame, event, _):
        nonlocal count
        count += event == "line"
        return trace if frame.f_code.co_filename.startswith(folder) else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


def every_site(sites, time, backend=None, tilt=None):
    state = "01" * (sites // 2)
    if tilt:
        state = cirq.Circuit(cirq.ry(tilt).on_each(cirq.LineQubit.range(sites)))
    h, each = lcu.transverse_field_ising(sites), [f"Z{site}" for site in range(sites)]
    return lcu.plan(lcu.dynamics(h, each, state=state, time=time), backend=backend, seed=1)


KICKS = lcu.SamplerBackend(trotter=lcu.Trotter(steps=2, check=False), max_qubits=8)


@pytest.mark.filterwarnings("ignore:A Trotter step")
@pytest.mark.parametrize(
    "options",
    [{"time": 0.2}, {"time": 0.2, "tilt": 0.3}, {"time": 30, "backend": KICKS}],
    ids=["bits", "circuit", "long steps"],
)
def test_planning_every_site_grows_in_proportion_to_the_sites(options):
    every_site(18, **options)  # Whatever is loaded on first use.
    few, many = (lines_run(lambda n=n: every_site(n, **options)) / n for n in (36, 144))
    assert many < 1.1 * few


def test_a_hopeless_job_is_refused_at_its_first_site():
    def refuse(problem):
        with pytest.raises(ValueError, match="light cone"):
            lcu.plan(problem)

    h, each = lcu.heisenberg(80), [f"Z{site}" for site in range(80)]
    one, every = (lcu.dynamics(h, o, state="01" * 40, time=5) for o in (each[:1], each))
    assert 2 * lines_run(lambda: refuse(one)) > lines_run(lambda: refuse(every))
