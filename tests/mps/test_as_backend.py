import numpy as np
import pytest
from scipy import linalg

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job
from lcu_cirq.mps import evolution

LOPSIDED = "0.9 X0 X1 + 0.4 Y1 Y2 - 0.7 Z2 Z3 + 0.5 X0 Z3 + 0.3 Y0 + 0.6 X2 + 0.2"
CHAIN, NEEL = lcu.heisenberg(10, periodic=False), "01" * 5


def echo(time):
    return lcu.amplitude(CHAIN, state=NEEL, time=time)


def right_echo(time):
    return linalg.expm(-1j * time * CHAIN.matrix())[int(NEEL, 2), int(NEEL, 2)]


@pytest.mark.parametrize(
    "problem",
    [
        lcu.amplitude(LOPSIDED, state="0110", time=0.6),
        lcu.amplitude(LOPSIDED, state="mixed", time=0.6),
        lcu.dynamics(LOPSIDED, ["Z0", "X1 Y3"], state="0110", time=[0.3, 0.6]),
    ],
    ids=["pure", "purified", "dynamics"],
)
def test_uncut_states_give_the_exact_answer(problem):
    result = lcu.estimate(problem, lcu.Auto(total_shots=200_000), lcu.MPSSampler(), seed=1)
    assert np.max(abs(result.value - problem.exact())) < 0.025
    assert not any("max_bond" in note for note in result.notes)


def test_what_is_cut_is_in_the_interval_also_of_a_reopened_store(store):
    backend = lcu.SamplerBackend(lcu.MPSSampler(8), lcu.Trotter(4, steps=4))
    result = lcu.estimate(echo(0.55), lcu.Auto(total_shots=400_000), backend, seed=1, store=store)
    miss = abs(result.value - right_echo(0.55))
    assert miss < abs(result.budget.truncation) + 4 * abs(result.stderr) < 0.3
    assert result.budget.truncation.real > 2 * result.stderr.real
    resumed = lcu.estimate(echo(0.55), lcu.Auto(total_shots=400_000), backend, store=store)
    for again in lcu.integrate(lcu.load(store)), resumed:
        assert (again.value, again.bias, again.notes) == (result.value, result.bias, result.notes)
    other = lcu.SamplerBackend(lcu.MPSSampler(12), lcu.Trotter(4, steps=4))
    with pytest.raises(lcu.StoreError, match="max_bond is 8 there and 12 here"):
        lcu.estimate(echo(0.55), lcu.Auto(total_shots=400_000), other, store=store)


def test_a_bond_that_is_far_too_small_warns(store):
    with pytest.warns(lcu.AccuracyWarning, match="max_bond=2 is too small"):
        lcu.estimate(echo(1), lcu.Auto(total_shots=2000), lcu.MPSSampler(2), store=store)
    with pytest.warns(lcu.AccuracyWarning, match="max_bond=2 is too small"):
        lcu.integrate(lcu.load(store))


def test_a_seeded_sampler_reproduces_a_run():
    problem, rule = lcu.amplitude(LOPSIDED, state="0110", time=0.3), lcu.Auto(total_shots=5000)
    first, again, other = (lcu.estimate(problem, rule, lcu.MPSSampler(seed=s)) for s in (1, 1, 2))
    assert first.value == again.value != other.value


def test_a_job_file(tmp_path):
    path = tmp_path / "job.toml"
    job = '[hamiltonian]\nterms = "Z0"\n[problem]\nkind = "amplitude"\nstate = "0"\ntime = 1\n'
    path.write_text(job + '[backend]\nkind = "mps"\nmax_bond = 24\n')
    assert read_job(path).backend.sampler.max_bond == 24
    path.write_text(job + '[backend]\nkind = "mps"\nmax_bond = 0\n')
    with pytest.raises(ValueError, match=r"backend.*max_bond"):
        read_job(path)


def test_the_forecast_knows_the_bond_and_what_circuits_share():
    def seconds(times, max_bond):
        problem = lcu.amplitude(lcu.heisenberg(20, periodic=False), state="01" * 10, time=times)
        backend = lcu.SamplerBackend(lcu.MPSSampler(max_bond), lcu.Trotter(2, step=0.05))
        return lcu.plan(problem, lcu.Auto(total_shots=1000), backend).simulation.seconds

    assert seconds(0.6, 128) > 10 * seconds(0.6, 16) > 0
    assert seconds([0.4, 0.6], 16) < 0.8 * (seconds(0.4, 16) + seconds(0.6, 16))


def test_a_backend_that_is_too_narrow_names_it():
    with pytest.raises(ValueError, match="MPSSampler"):
        lcu.plan(lcu.amplitude(lcu.heisenberg(40), state="01" * 20, time=0.1))


@pytest.mark.filterwarnings("ignore:max_bond=4 is too small")
def test_the_work_of_a_response_is_linear_in_its_steps_however_large_the_states(monkeypatch):
    applied, after = [], evolution._after

    def counted(state, stage, max_bond):
        applied.extend(sites for _, sites in stage.blocks if len(sites) > 1)
        return after(state, stage, max_bond)

    monkeypatch.setattr(evolution, "_after", counted)
    monkeypatch.setattr(evolution.Evolved, "size", 1 << 40)
    evolution._STATES.cache_clear()
    chain, sites = lcu.heisenberg(6, periodic=False), [f"Z{j}" for j in range(6)]
    problem = lcu.susceptibility(chain, sites, "Z3", state="010101", omega=[1, 4], eta=2)
    planned = lcu.plan(problem, lcu.Auto(total_shots=100_000), lcu.MPSSampler(4), seed=1)
    lcu.collect(planned)
    evolution._STATES.cache_clear()
    steps = [batch.request.recipe.steps for batch in planned.batches]
    # Two kicks on five bonds, at two bonds and a step twice as long; each batch then closes.
    linear = 2 * 5 * (2.5 * max(steps) + 2 * len(steps))
    assert len(applied) < linear < 2 * 5 * sum(steps) / 2


def test_an_energy_search_says_that_the_bond_stopped_it():
    chain = lcu.heisenberg(6, periodic=False)
    options = {"state": "singlet_pairs", "precision": 0.3, "gap": 2, "min_overlap": 0.5}
    with pytest.warns(lcu.AccuracyWarning, match="max_bond"):
        result = lcu.ground_state_energy(chain, backend=lcu.MPSSampler(6), seed=1, **options)
    assert not result.converged
    assert abs(result.value - np.linalg.eigvalsh(chain.matrix())[0]) < min(result.half_width(), 2)
