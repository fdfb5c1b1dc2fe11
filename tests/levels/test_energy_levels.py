"""The lowest levels and their gaps, against diagonalisation."""

import json

import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.cli.main import main
from tests.levels.test_level_filter import EXACT, assert_holds, matrix

# Y terms, a constant and an idle qubit.
LOPSIDED = "0.7 - 1.1 Z0 - 0.4 Z2 + 0.9 X0 Y2 + 0.5 Y0 + 0.6 X2"


@pytest.mark.parametrize("backend", [EXACT, None], ids=["exact", "circuits"])
def test_lopsided_levels_with_their_overlaps(backend, no_diagonalisation):
    energies, vectors = np.linalg.eigh(matrix(LOPSIDED.replace("2", "1"), 2))
    problem = lcu.energy_levels(LOPSIDED, state="011", count=3)
    assert problem.exact() == pytest.approx(energies[:3])
    with no_diagonalisation() if backend is None else np.errstate():
        result = lcu.estimate(problem, lcu.Auto(total_shots=10**8), backend, seed=1)
    assert_holds(result, energies[:3], 0.003)
    assert_holds(result.gaps, energies[:3] - energies[0], 0.003)
    assert result.overlap == pytest.approx(abs(vectors[1, :3]) ** 2, abs=0.005)
    assert result.converged
    assert "gaps" in str(result)


def test_the_singlet_triplet_gap_of_a_ring_from_the_neel_state():
    result = lcu.estimate(lcu.energy_levels(lcu.heisenberg(10), state="01" * 5), seed=1)
    assert_holds(result.gaps, np.array([0, 1.69295]), 0.017)
    assert result.gaps.half_width() < 0.017


def test_a_coarse_step_is_extrapolated_away():
    problem = lcu.energy_levels(lcu.heisenberg(6), state="010101")
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=0.1))
    result = lcu.estimate(problem, lcu.Auto(total_shots=10**8), backend, seed=1)
    assert_holds(result, problem.exact(), 0.01)
    assert np.all(result.budget.trotter > result.stderr)


def test_levels_that_a_step_moves_opposite_ways_are_each_followed():
    problem = lcu.energy_levels("0.7 + 0.6 X0 + 0.5 Y0 - 0.3 Z0", state="0")
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=0.6))
    assert_holds(lcu.estimate(problem, None, backend, seed=1), problem.exact(), 0.01)


def test_a_level_that_does_not_show_is_nan_with_a_warning():
    problem = lcu.energy_levels("X0 + 3", state="0", count=3)
    with pytest.warns(lcu.AccuracyWarning, match="only 2 of the 3 levels"):
        result = lcu.estimate(problem, backend=EXACT, seed=1)
    assert result.value[:2] == pytest.approx([2, 4], abs=0.002)
    assert np.isnan(result.value[2])
    assert result.half_width() == np.inf
    assert not result.converged
    with pytest.raises(ValueError, match="overlaps only 2"):
        problem.exact()


def test_a_faint_level_that_is_passed_over_is_reported():
    state = np.array([0.8, 0.6, 0.003, 0]) / np.hypot(1, 0.003)
    problem = lcu.energy_levels("-Z0 - 2.5 Z1", state=state)
    with pytest.warns(lcu.AccuracyWarning, match="overlap of about 9e-06 with a level between"):
        result = lcu.estimate(problem, backend=EXACT, seed=1)
    assert result.value == pytest.approx([-3.5, 1.5], abs=0.01)


def test_a_tolerance_is_met_and_a_store_gives_the_same(store):
    problem = lcu.energy_levels(lcu.heisenberg(4), state="0101")
    result = lcu.estimate(problem, lcu.Auto(tolerance=0.001), EXACT, seed=1, store=store)
    assert result.half_width() <= 0.001
    assert_holds(result, np.array([-8, -4]), 0.002)
    assert np.all(lcu.integrate(lcu.load(store)).gaps.value == result.gaps.value)
    assert set(lcu.to_dataframe(store)["role"]) == {"amplitude"}


def test_job_files_take_the_levels_and_the_filters_options(tmp_path, capsys):
    def printed(problem):
        (job := tmp_path / "job.toml").write_text(
            'seed = 1\n[hamiltonian]\nmodel = "heisenberg"\nsites = 4\n[backend]\nkind = "exact"\n'
            f'[problem]\nstate = "0101"\n{problem}\n'
        )
        assert main(["run", str(job), "--json", "--plot", str(tmp_path / "plot.png")]) == 0
        return json.loads(capsys.readouterr().out)

    levels = printed('kind = "energy_levels"\ncount = 3')
    assert levels["value"] == pytest.approx([-8, -4, 4], abs=0.02)
    assert levels["gaps"]["value"] == pytest.approx([0, 4, 12], abs=0.02)
    triplet = printed(
        'kind = "ground_state_property"\nobservable = "Z0 Z1"\nlevel = 1\nmax_time = 9\n'
        "symmetrize = true"
    )
    assert triplet["value"] == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lcu.energy_levels("X0", state="0", count=0), "count"),
        (lambda: lcu.energy_levels("X0", state="mixed"), "pure state"),
        (lambda: 2 * lcu.energy_levels("X0", state="0"), "combines with nothing"),
        (
            lambda: (
                lcu.ground_state_property("X0", "Z0", state="0")
                + lcu.energy_levels("X0", state="0")
            ),
            "combine",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
