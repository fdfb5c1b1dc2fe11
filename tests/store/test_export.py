import csv
import json
import os

import attrs
import cirq
import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import lcu_cirq as lcu
from tests.runs import H, interrupt, run, short_tau
from tests.store.fixtures import version_1

pytestmark = short_tau


def test_rows_hold_each_circuits_times_phase_and_score():
    paulis = cirq.DensePauliString
    h = 0.7 * cirq.unitary(paulis("XY")) + 0.4 * cirq.unitary(paulis("ZI")) + 0.2 * np.eye(4)
    problem = lcu.amplitude(h, state="01", time=[-0.7, 1.1])
    frame = lcu.to_dataframe(lcu.collect(lcu.plan(problem, lcu.Sobol(2, None), lcu.ExactBackend())))
    assert sorted(frame.t0) == [-0.7, -0.7, 1.1, 1.1]
    for row in frame.itertuples():
        signal = np.exp(1j * row.phase) * scipy.linalg.expm(-1j * h * row.t0)[1, 1]
        assert row.score == pytest.approx(signal.real, abs=1e-12)
        assert row.probability_0 == pytest.approx((1 + signal.real) / 2)


@pytest.mark.parametrize("name", ["sampled", "auto", "device"])
def test_the_files_hold_every_shot_and_every_digit(tmp_path, name):
    store = version_1.path_of(name)
    frame, cost = lcu.to_dataframe(store), lcu.load(store).cost
    assert (len(frame), frame.shots.sum()) == (cost.circuits, cost.shots)
    assert (frame.filter(like="count_").sum(axis=1) == frame.shots).all()
    assert frame.role.str.startswith("calibration").any() == (name == "device")

    lcu.export(store, tmp_path / "run.CSV")
    lcu.export(lcu.load(store), tmp_path / "run.json")
    document = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert document["seed"] == 1
    table = pd.read_csv(tmp_path / "run.CSV", float_precision="round_trip")
    for back in table, pd.DataFrame(document["circuits"]):
        pd.testing.assert_frame_equal(back, frame.astype(back.dtypes), check_exact=True)
    assert sorted(os.listdir(tmp_path)) == ["run.CSV", "run.json"]


def test_an_unfinished_run_exports_what_has_arrived(store, watched, tmp_path):
    for batches in 0, 2:
        interrupt(watched, batches, store=store)
        assert len(lcu.to_dataframe(store)) == lcu.load(store).cost.circuits
        lcu.export(store, tmp_path / "run.csv")
        assert pd.read_csv(tmp_path / "run.csv").key.nunique() == batches


def test_a_spreadsheet_neither_runs_nor_mangles_text(tmp_path):
    problem = lcu.microcanonical(H, "Z0", energy=0, tau=0.5)
    data = lcu.collect(lcu.plan(problem, lcu.Sobol(16, 5), lcu.SamplerBackend(purify=False), 1))
    (planned,) = data.rounds
    requests = [attrs.evolve(request, measured=("=1+1",)) for request in planned.requests]
    planned = attrs.evolve(planned, requests=requests)
    lcu.export(attrs.evolve(data, rounds=(planned,)), tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert {row["measured"] for row in rows} == {"'=1+1"}
    assert rows[0]["bits"] == "|{}{}{}>".format(*requests[0].bits[0])
    assert min(float(row["t0"]) for row in rows) < 0


def test_an_export_never_replaces_a_store(tmp_path):
    store, link = tmp_path / "run.json", tmp_path / "link.csv"
    run(rule=lcu.Sobol(16, 10), store=store)
    link.symlink_to(store)
    content = store.read_bytes()
    for data, target in (store, store), (lcu.load(store), store), (store, link):
        with pytest.raises(ValueError, match="is a store"):
            lcu.export(data, target)
    assert store.read_bytes() == content


def test_a_failed_export_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "run.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        lcu.export(version_1.path_of("grid"), tmp_path / "run.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"), [("run.xlsx", r"\.csv or \.json"), ("absent/run.csv", "Check its folder")]
)
def test_a_bad_name_is_explained(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause):
        lcu.export(version_1.path_of("grid"), tmp_path / name)


def test_an_estimate_is_not_data():
    with pytest.raises(ValueError, match=r"lcu\.collect or lcu\.load.*Estimate"):
        lcu.to_dataframe(run())


def test_a_calibrations_scores_are_named_after_the_strings_that_it_reads():
    backend = lcu.SamplerBackend(mitigate=True)
    h, rule = lcu.transverse_field_ising(2), lcu.Auto(total_shots=4000)

    def scores(problem, role):
        frame = lcu.to_dataframe(lcu.collect(lcu.plan(problem, rule, backend, seed=1)))
        return set(frame[frame.role == role].dropna(axis=1).filter(like="score"))

    evolved = lcu.dynamics(h, ["Z0", "Z1"], state="01", time=0.3)
    assert scores(evolved, "calibration: folded") == {"score Z0", "score Z1"}
    factors = [lcu.Evolution(0.1), "Z0 + Z1", lcu.Evolution(0.2)]
    assert scores(lcu.trace(h, factors, state="01"), "calibration: reference") == {"score"}
