import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import lcu_cirq as lcu
from lcu_cirq.backends.backend import Batch
from lcu_cirq.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
HEAD = 'seed = 3\n[hamiltonian]\nterms = "0.7 X0 Y1 + 0.4 Z0 - 0.3 X1 + 0.2"\n'
TAIL = '\n[backend]\nkind = "exact"\n'
MATRIX = (
    0.7 * np.kron([[0, 1], [1, 0]], [[0, -1j], [1j, 0]])
    + np.diag([0.6, 0.6, -0.2, -0.2])
    - 0.3 * np.kron(np.eye(2), [[0, 1], [1, 0]])
)
WINDOW = 'kind = "microcanonical"\nobservable = "Z0"\nenergy = 0.5\ntau = 1'
AMPLITUDES = 'kind = "amplitude"\nstate = "01"\ntime = [-0.5, 1]'
SEARCH = 'kind = "ground_state_energy"\nstate = "10"\nprecision = 0.05'
FOUND = """kind = "ground_state_property"
observable = "Z0"
state = "10"
tau = 8
energy = { precision = 0.05 }"""
LOST = WINDOW.replace("0.5", "30")


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def job(problem=WINDOW):
        Path("job.toml").write_text(f"{HEAD}[problem]\n{problem}{TAIL}")
        return "job.toml"

    return job


@pytest.fixture
def cli(capsys):
    def cli(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        if status:
            assert not printed.out
            assert printed.err.count("lcu-cirq: ") == 1
            return printed.err
        if "--json" in arguments:
            return json.loads(printed.out, parse_constant=pytest.fail, object_hook=_complex)
        return printed

    return cli


def _complex(fields):
    return complex(**fields) if fields.keys() == {"real", "imag"} else fields


@pytest.fixture
def fail_batches(monkeypatch):
    """Makes every batch raise, after some have run."""

    def fail_batches(error, after=0):
        run, done = Batch.run, []

        def failing(batch):
            if len(done) >= after:
                raise error
            done.append(batch)
            return run(batch)

        monkeypatch.setattr(Batch, "run", failing)
        return lambda: monkeypatch.setattr(Batch, "run", run)

    return fail_batches


def ring_average(weights):
    """⟨Z0 Z1⟩ of the four-site ring, whose levels are weighted by this function."""
    levels = np.linalg.eigvalsh(lcu.heisenberg(4).matrix())
    return weights(levels) @ levels / weights(levels).sum() / 12


def magnons(omega):
    lines = 4 * (1 - np.cos(np.arange(6) * np.pi / 3))
    return np.mean(0.3 / np.pi / ((omega[:, None] - lines) ** 2 + 0.3**2), axis=1)


@pytest.mark.parametrize(
    ("name", "expected", "error"),
    [
        ("ground_state", -11.21110255 / 18, 0.01),
        ("gaussian_filter", -11.21110255 / 18, 0.01),
        ("microcanonical", -0.23418169, 0.02),
        ("greens_function", 2 / 3 / (-0.5 + 0.5j) + 1 / 3 / (-4.5 + 0.5j), 0.005),
        ("linear_system", -0.07293445, 0.001),
        ("thermal", [ring_average(lambda e, b=b: np.exp(-b * e / 10)) for b in range(1, 6)], 0.02),
        ("spectrum", magnons(np.linspace(-2, 10, 121)), 0.01),
        ("h2_energy", -1.13727017, 0.0016),
    ],
)
def test_examples_meet_their_known_values(cli, name, expected, error):
    result = cli("run", EXAMPLES / f"{name}.toml", "--json")
    value, stderr, bias = (np.array(result[key]) for key in ("value", "stderr", "bias"))
    np.testing.assert_allclose(result["exact"], expected, atol=error / 10)
    assert (abs(value - result["exact"]) <= 5 * abs(stderr) + abs(bias)).all()
    assert abs(stderr).max() < error
    assert abs(bias).max() < 4 * error
    # Symmetries remove qubits from the molecule's four.
    assert result["qubits"] == 2 if name == "h2_energy" else result["qubits"] >= 4


def test_the_willow_example_plans_within_its_budget(cli, fail_batches):
    fail_batches(AssertionError("A plan ran a batch."))
    planned = cli("plan", EXAMPLES / "willow.toml", "--json")
    assert 1_900_000 < planned["shots"] <= 2_000_000
    assert "willow_pink" in planned["method"]
    assert 0 < planned["min_fidelity"] < 1


def test_json_holds_what_the_api_gives(cli, job):
    result = cli("run", job(AMPLITUDES), "--json", "--seed", 8)
    problem = lcu.amplitude("0.7 X0 Y1 + 0.4 Z0 - 0.3 X1 + 0.2", state="01", time=[-0.5, 1])
    expected = lcu.estimate(problem, None, lcu.ExactBackend(), seed=8)
    assert result["value"] == expected.value.tolist()
    assert result["stderr"] == expected.stderr.tolist()
    assert result["interval"] == np.array(expected.interval()).tolist()
    assert (result["circuits"], result["shots"]) == (expected.cost.circuits, expected.cost.shots)
    assert result["exact"] == pytest.approx([expm(-1j * MATRIX * t)[1, 1] for t in (-0.5, 1)])
    assert (result["seed"], result["axes"]) == (8, {"time": [-0.5, 1]})


def test_text_shows_error_cost_and_exact_value(cli, job):
    labels = [line.split("  ")[0] for line in cli("run", job()).out.splitlines()]
    assert labels[:4] == ["microcanonical average", "95% interval", "exact", "error budget"]
    assert {"circuits", "shots", "seed"} < set(labels)
    head, first, second, *_ = cli("run", job(AMPLITUDES)).out.splitlines()
    assert head.split()[:3] == ["time", "value", "stderr"]
    assert (first.split()[0], second.split()[0]) == ("-0.5", "1")
    assert "1,000,000" in cli("plan", job()).out


def test_a_large_system_is_not_diagonalised(cli, job):
    Path("wide.toml").write_text(f"{HEAD}[problem]\n{AMPLITUDES.replace('01', '0' * 11)}")
    assert cli("run", "wide.toml", "--json")["exact"] is None


def test_a_warning_is_said_once_and_json_stays_strict(cli, job):
    printed = cli("run", job(LOST))
    assert (printed.out + printed.err).count("cannot be told from zero") == 1
    assert "warning: The denominator cannot be told from zero" in printed.err
    assert "warning: The exact denominator is zero" in printed.err
    result = cli("run", job(LOST), "--json")
    assert result["interval"] == [None, None]
    assert any("cannot be told from zero" in note for note in result["notes"])


def test_a_search_comes_first_is_counted_and_resumes(cli, job, fail_batches):
    result = cli("run", job(FOUND), "--json", "--store", "run.db")
    levels, vectors = np.linalg.eigh(MATRIX)
    assert result["energy"]["value"] == pytest.approx(levels[0], abs=0.05)
    expected = abs(vectors[:, 0]) ** 2 @ [1, 1, -1, -1]
    assert result["value"] == pytest.approx(expected, abs=min(4 * result["stderr"] + 0.01, 0.05))
    assert result["shots"] == result["energy"]["shots"] + lcu.load("run.db").cost.shots
    fail_batches(AssertionError("Something was paid for twice."))
    assert cli("run", "job.toml", "--json", "--store", "run.db") == result
    assert "energy found" in cli("run", "job.toml", "--store", "run.db").out
    assert cli("plan", "job.toml", "--json")["shots"] > 1_000_000
    assert cli("plan", job(SEARCH), "--json")["shots"] > 0
    assert "round-" in cli("status", "run.db.energy", status=1)


def test_ctrl_c_says_how_to_resume_and_resuming_works(cli, job, fail_batches):
    unbroken = cli("run", job(), "--json")
    mend = fail_batches(KeyboardInterrupt(), after=1)
    assert "run.db. Run the same command" in cli("run", job(), "--store", "run.db", status=130)
    assert "--store FILE" in cli("run", job(), status=130)
    state = cli("status", "run.db", "--json")
    assert (state["done"]["batches"], state["is_finished"], state["estimate"]) == (1, False, None)
    mend()
    assert cli("run", job(), "--json", "--store", "run.db") == unbroken
    assert cli("status", "run.db", "--json")["estimate"]["value"] == unbroken["value"]
    assert "finished" in cli("status", "run.db").out.split()
    cli("export", "run.db", "run.csv")
    assert pd.read_csv("run.csv")["shots"].sum() == unbroken["shots"]


@pytest.mark.parametrize(
    ("problem", "arguments", "message"),
    [
        (WINDOW.replace("tau", "tua"), [], "job.toml: [problem] Unknown key 'tua'"),
        (WINDOW, ["--plot", "picture.docx"], "no format"),
        (WINDOW, ["--plot", "picture"], "no format"),
        (WINDOW, ["--plot", "lost/picture.png"], "cannot be written"),
        (WINDOW, ["--plot", "a.png", "--store", "a.png"], "a file each"),
        (WINDOW, ["--seed", -1], "--seed must be"),
        (WINDOW, ["--workers", 0], "--workers must be"),
        (FOUND, ["--store", "job.toml/run.db"], "cannot be written"),
        (FOUND, ["--store", "job.toml"], "name a new store"),
        (f'{FOUND}\n[rule]\nkind = "simpson"\npoints = 4\nshots = 1', [], "at least 9 points"),
        (f"{SEARCH}\n[rule]\ntotal_shots = 9", [], "Remove [rule]"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(
    cli, job, fail_batches, problem, arguments, message
):
    fail_batches(AssertionError("A batch ran."))
    assert message in cli("run", job(problem), "--json", *arguments, status=1)
    assert os.listdir() == ["job.toml"]


@pytest.mark.parametrize("error", [RuntimeError("Job failed"), BrokenPipeError("Link lost")])
def test_a_failing_backend_gives_one_message(cli, job, fail_batches, error):
    fail_batches(error)
    assert str(error) in cli("run", job(), status=1)


def test_missing_files_and_extras_are_named(cli, job, monkeypatch):
    for command in ("run", "plan", "status"):
        assert "lost.file" in cli(command, "lost.file", status=1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in cli("run", job(), "--scheduler", "unused", status=1)
    monkeypatch.setitem(sys.modules, "qsimcirq", None)
    Path("job.toml").write_text(Path("job.toml").read_text().replace("exact", "qsim"))
    assert "pip install qsimcirq" in cli("run", "job.toml", status=1)


@pytest.mark.parametrize(
    ("problem", "words"),
    [(WINDOW, "nodes"), (AMPLITUDES, "95% interval"), (SEARCH, "error budget")],
)
def test_plot_saves_the_fitting_picture(cli, job, problem, words):
    cli("run", job(problem), "--plot", "picture.SVG")
    assert words in Path("picture.SVG").read_text(encoding="utf-8")


@pytest.mark.usefixtures("unshifted")
def test_local_workers_give_the_same_value(cli, job):
    assert cli("run", job(), "--json", "--workers", 1) == cli("run", job(), "--json")


def test_a_dask_scheduler_gives_the_same_value(cli, job):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        spread = cli("run", job(), "--json", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == spread["batches"]
    assert spread == cli("run", job(), "--json")


@pytest.mark.parametrize(("flag", "words"), [("--help", "export"), ("--version", lcu.__version__)])
def test_help_does_not_import_cirq(flag, words):
    command = [sys.executable, "-X", "importtime", "-m", "lcu_cirq", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert words in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "lcu_cirq.cli.main" in imported
    assert imported.isdisjoint({"cirq", "numpy"})


def test_an_ascii_terminal_gets_spelled_signs(job, monkeypatch):
    with open("out.txt", "w", encoding="ascii") as terminal:
        monkeypatch.setattr(sys, "stdout", terminal)
        assert main(["run", job()]) == 0
    assert " +/- " in Path("out.txt").read_text()


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise.")
def test_a_closed_pipe_ends_quietly_and_keeps_the_picture(job):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lcu_cirq", "run", job(), "--plot", "picture.png"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert done.returncode == 141
    assert "Error" not in done.stderr
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_on_a_real_processor_advises_no_second_store(cli, job, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lcu_cirq.cli.commands._spend", interrupted)
    path = Path(job())
    path.write_text(path.read_text().replace('"exact"', '"device"\nconfig = "engine_template"'))
    advice = cli("run", path, status=130)
    assert "default store. Run the same command" in advice
    assert "--store" not in advice
