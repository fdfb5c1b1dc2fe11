"""Jobs and stores of the first release, which ran no second noise level on a device."""

import pathlib
import shutil

import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.energy import search
from lcu_cirq.store import identity

# That release's run of `correlator(-2.5)` with 6,000 shots and seed 3, cut off after three of its
# seven batches. It is never written again.
INTERRUPTED = pathlib.Path(__file__).parent / "fixtures" / "interrupted_1_device.db"
ITS_VALUE, ITS_STDERR = -1.0101363377877581, 0.024355764186996053

CHAIN = lcu.xxz(3, delta=0.6, periodic=False, coupling=0.5, field=0.2)
ECHO = lcu.amplitude(CHAIN, state="010", time=0.7)
UNFOLDED = "no room to extrapolate"


def correlator(energy):
    h, state = lcu.heisenberg(2), lcu.singlet_pairs(2)
    return lcu.ground_state_property(
        h, "X0 X1", state=state, energy=energy, tau=0.2, normalize=False
    )


def willow_with_budget(tmp_path, shots):
    config = tmp_path / "willow.toml"
    config.write_text(
        f'processor = "willow_pink"\nnoise = true\ntwo_qubit_gate = "cz"\nshot_budget = {shots}\n'
    )
    return lcu.DeviceBackend(config)


@pytest.mark.usefixtures("unshifted")
def test_an_interrupted_run_ends_as_it_would_have_and_reweights_after_a_top_up(tmp_path):
    store, backend = shutil.copy(INTERRUPTED, tmp_path), lcu.DeviceBackend("willow_pink")
    assert len(lcu.load(store).counts) == 3
    result = lcu.estimate(correlator(-2.5), lcu.Auto(total_shots=6000), backend, store=store)
    # Rounding on another processor may move a few shots.
    assert result.value == pytest.approx(ITS_VALUE, abs=ITS_STDERR / 10)
    assert result.stderr == pytest.approx(ITS_STDERR, rel=0.05)

    lcu.estimate(correlator(-2.5), lcu.Auto(total_shots=30_000), backend, store=store)
    data, other = lcu.load(store), correlator(-2.4)
    assert [any(r.fold for r in planned.requests) for planned in data.rounds] == [False, True]
    moved = lcu.integrate(data, other)
    assert abs(moved.value - other.exact()) < min(2 * moved.half_width(), 0.1)


@pytest.mark.parametrize(
    ("problem", "shots", "twirls"),
    [(ECHO, 18, None), (ECHO, 514, 64), (correlator(-2.5), 64, None)],
)
def test_shots_that_sufficed_still_do(problem, shots, twirls):
    backend = lcu.DeviceBackend("willow_pink", twirls=twirls)
    with pytest.warns(lcu.AccuracyWarning, match=UNFOLDED):
        planned = lcu.plan(problem, lcu.Auto(total_shots=shots), backend, seed=1)
    assert planned.cost.circuits <= planned.cost.shots <= shots


def test_a_shot_budget_that_sufficed_still_does(tmp_path):
    rule, backend = lcu.Sobol(1, 5000), willow_with_budget(tmp_path, 20_000)
    assert lcu.plan(ECHO, rule, lcu.DeviceBackend("willow_pink")).cost.shots > 20_000
    with pytest.warns(lcu.AccuracyWarning, match=UNFOLDED):
        result = lcu.estimate(ECHO, rule, backend, seed=1)
    assert result.cost.shots <= 20_000
    assert abs(result.value - ECHO.exact()) < min(4 * abs(result.stderr), 0.12)
    assert any("bias is outside the interval" in note for note in result.notes)
    with pytest.raises(ValueError, match="shot budget is 10,000"):
        lcu.plan(ECHO, rule, willow_with_budget(tmp_path, 10_000))


def test_a_search_allows_for_more_bias_in_counts_without_a_second_noise_level(monkeypatch):
    backend, floors = lcu.DeviceBackend("grid"), []

    def stop(data, window, floor):
        floors.append(floor)
        raise InterruptedError

    monkeypatch.setattr(search, "Spectrogram", stop)
    for planner in backend, backend.unfolded():
        planned = lcu.plan(ECHO, lcu.Auto(total_shots=1000), planner, seed=1)
        monkeypatch.setattr(search, "collect", lambda *_, p=planned, **__: p)
        with pytest.raises(InterruptedError):
            lcu.ground_state_energy(
                "Z0 Z1 + X0", state="01", precision=0.5, min_overlap=0.3, backend=backend
            )
    assert np.divide(*floors) < 0.5


def test_a_search_resumes_without_a_doubt_about_its_own_kernel(tmp_path, monkeypatch):
    def find():
        return lcu.ground_state_energy(
            "Z0 + X0", state="1", precision=0.2, backend=lcu.ExactBackend(), store=tmp_path
        )

    with monkeypatch.context() as first_release:
        first_release.setattr("lcu_cirq.store.store.identity", identity._released)
        before = find()
    assert find().value == before.value
