import re

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.run import collect
from lcu_cirq.run.footprint import footprint, in_words
from lcu_cirq.simulator.resources import Footprint


def planned(sites, points, backend=None):
    times = np.linspace(0.5, 1, points)
    problem = lcu.amplitude(lcu.heisenberg(sites), state=lcu.singlet_pairs(sites), time=times)
    backend = backend or lcu.SamplerBackend(lcu.SweepSimulator(threads=1), lcu.Trotter(steps=40))
    return lcu.plan(problem, lcu.MonteCarlo(1, 1000), backend, seed=0)


def test_a_forecast_grows_with_the_points_and_the_width():
    narrow, few, many = (planned(*size).simulation for size in ((4, 400), (14, 400), (14, 4000)))
    assert 5 * narrow.seconds < few.seconds
    assert 5 < many.seconds / few.seconds < 21  # More shots may need double precision.
    assert narrow.memory < few.memory
    assert dict(planned(14, 400).rows())["simulation"] == in_words(few)


def test_a_virtual_processor_has_a_forecast_and_other_samplers_none():
    device = lcu.DeviceBackend("willow_pink", lcu.Trotter(steps=12, check=False), mitigate=False)
    few, many = (footprint(planned(4, times, device).batches, 0) for times in (2, 200))
    assert 0 < few.seconds < many.seconds
    for backend in (lcu.SamplerBackend(cirq.Simulator()), lcu.ExactBackend()):
        assert planned(4, 2, backend).simulation is None


def test_only_a_long_run_says_so(monkeypatch, capsys):
    lcu.collect(planned(4, 2), progress=False)
    assert not capsys.readouterr().err
    monkeypatch.setattr(collect, "LONG_SECONDS", 0)
    lcu.collect(planned(4, 2), progress=False)
    assert re.search(r"will take about \d+ s and [\d.]+ GB", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("seconds", "words"), [(90, "90 s"), (600, "10 minutes"), (1e6, "12 days")]
)
def test_words(seconds, words):
    assert in_words(Footprint(seconds, 2_540_000_000)) == f"about {words} and 2.5 GB"


def test_a_survey_says_what_follows(monkeypatch, capsys):
    problem = lcu.ground_state_property(lcu.heisenberg(4), "Z0 Z1", state="singlet_pairs")
    first = lcu.plan(problem, seed=1)
    rows = dict(first.rows())
    assert rows["shots"] == "1,000,000"
    assert rows["planned so far"].endswith(" 40,000 shots")
    monkeypatch.setattr(collect, "LONG_SECONDS", 0.01)
    lcu.collect(first, progress=False)
    said = capsys.readouterr().err.splitlines()
    assert ["rounds follow" in line for line in said[:2]] == [True, False]


def test_the_expected_cost_of_a_fitted_filter_is_that_of_the_whole_run():
    # The next singlet of the ring of 6 lies 5.2 higher.
    def first(**gap):
        h = lcu.heisenberg(6)
        return lcu.plan(lcu.ground_state_property(h, "Z0 Z1", state="singlet_pairs", **gap), seed=1)

    expected, spent = first(gap=5).expected_cost, lcu.collect(first(), progress=False).cost
    assert expected.shots == spent.shots == 25 * first().cost.shots
    assert 1 / 3 < expected.circuits / spent.circuits < 3
    assert 1 / 3 < expected.max_two_qubit_gates / spent.max_two_qubit_gates < 3
    assert first(gap=1).expected_cost.circuits > 4 * expected.circuits


def test_a_users_qsim_has_a_forecast():
    qsim = pytest.importorskip("qsimcirq").QSimSimulator()
    backend = lcu.SamplerBackend(qsim, lcu.Trotter(steps=40))
    few, many = (planned(14, points, backend).simulation for points in (400, 4000))
    assert 5 < many.seconds / few.seconds < 11
