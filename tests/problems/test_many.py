"""Lists of observables and sums of problems, against their parts taken one at a time."""

import itertools

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.cli.main import main
from lcu_cirq.estimator import stages

pytestmark = pytest.mark.filterwarnings("ignore:.*(tau=|energy=|eigenstate)")

H = "0.9 X0 X1 + 0.4 Y1 Z2 - 0.7 Z0 + 0.5 Y0 + 0.3 X2 + 0.2"
LIST = ["Z0 Z1", "I", "2 + X0 Y2 - 0.5 Z1", "Z0 Z1", np.kron(np.diag([1, 3]), np.eye(4))]
EXACT = lcu.ExactBackend()
APPLICATIONS = {
    "ground": lambda o: lcu.ground_state_property(H, o, state="010", energy=-1.5, tau=0.5),
    "thermal": lambda o: lcu.thermal(H, o, beta=[0.1, 0.3], energy=-2.6),
    "window": lambda o: lcu.microcanonical(H, o, energy=[0, 1], tau=0.5, normalize=False),
    "spectrum": lambda o: lcu.spectral_function(H, o, state="010", energy=0, omega=[0, 1], eta=2),
}
ground, thermal, window, spectrum = APPLICATIONS.values()


def amplitude(time):
    return lcu.amplitude(H, state="010", time=time)


def agrees(result, expected, cap=0.05):
    for part in np.real, np.imag:
        assert np.all(
            abs(part(result.value - expected)) <= part(4.5 * result.stderr + result.bias) + 1e-9
        )
    assert np.max(abs(result.stderr) + abs(result.bias)) < cap


@pytest.mark.parametrize("backend", [EXACT, None], ids=["exact", "circuits"])
@pytest.mark.parametrize("name", APPLICATIONS)
def test_a_list_gives_each_value(name, backend):
    problem, each = APPLICATIONS[name](LIST), [APPLICATIONS[name](o).exact() for o in LIST]
    np.testing.assert_allclose(problem.exact(), each, atol=1e-12)
    result = lcu.estimate(problem, None, backend, seed=1)
    agrees(result, np.array(each))
    assert result.axes[0][0] == "observable"
    assert result.axes[0][1].tolist() == [*LIST[:4], "2 I - 1 Z0"]


def test_nested_numbers_stay_a_matrix():
    z = [[1, 0], [0, -1]]
    assert lcu.thermal("Z0", z, beta=1, energy=-1).shape == ()
    assert lcu.thermal("Z0", [z, z, "X0"], beta=1, energy=-1).shape == (3,)
    with pytest.raises(ValueError, match=r"Entry 1 .* not Hermitian"):
        thermal(["Z0", 1j * cirq.X(cirq.LineQubit(0))])


def test_a_list_is_stored_exported_drawn_and_reweighted(tmp_path):
    strings = ["Z0 Z1", "Z1 + 1", "X0"]
    result = lcu.estimate(ground(strings), None, EXACT, seed=2, store=tmp_path / "run.db")
    data = lcu.load(tmp_path / "run.db")
    np.testing.assert_array_equal(lcu.integrate(data).value, result.value)
    assert lcu.integrate(data).axes[0][1].tolist() == strings
    assert {"score Z1", "score Z0 Z1", "denominator_score"} <= set(lcu.to_dataframe(data))
    assert [tick.get_text() for tick in lcu.plot_spectrum(result).get_xticklabels()] == strings
    assert lcu.plot_integrand(data).collections
    other = lcu.integrate(data, ground("Z1") - 2 * ground("X0"))
    assert other.value == pytest.approx(result.value[1] - 1 - 2 * result.value[2], abs=0.01)
    with pytest.raises(ValueError, match="not measured"):
        lcu.integrate(data, ground("Y2"))


def test_a_job_file_lists_observables(tmp_path, capsys):
    (job := tmp_path / "job.toml").write_text(
        f'[hamiltonian]\nterms = "{H}"\n[backend]\nkind = "exact"\n[problem]\nkind = "thermal"\n'
        'beta = [0.1, 0.2]\nenergy = -3\nobservables = ["Z0 Z1", ["X0", "Z1"]]\n'
    )
    assert not main(["run", str(job)])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:2] == ["observable", "beta"]
    assert lines[4].split()[:4] == ["X0", "+", "Z1", "0.2"]


FORMULAS = [
    lambda p, q: p + q,
    lambda p, q: 1 - p / 2 - np.float64(3) * q,
    lambda p, q: sum([p, -q, p]) + 0.5j,
    lambda p, q: (1 - 2j) * (1j * p + q),
]
PAIRS = {
    "ratios": (ground("Z0 + 1"), ground(["X1", "Z0 Z2"])),
    "other kernels": (thermal("Z0"), window("X2")),
    "real and complex": (ground("Y1"), amplitude([0.3, -1])),
}


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("pair", PAIRS)
def test_problems_combine(pair, formula):
    if pair == "other kernels":
        with pytest.raises(ValueError, match="axis"):
            formula(*PAIRS[pair])
        p, q = thermal("Z0"), lcu.microcanonical(H, "X2", energy=0, tau=0.5)
    else:
        p, q = PAIRS[pair]
    problem, expected = formula(p, q), formula(p.exact(), q.exact())
    np.testing.assert_allclose(problem.exact(), expected, atol=1e-12)
    np.testing.assert_allclose(problem.real.exact(), expected.real, atol=1e-12)
    agrees(lcu.estimate(problem, None, EXACT, seed=3), expected)


@settings(max_examples=20)
@given(*[st.complex_numbers(max_magnitude=5)] * 3)
def test_sums_are_linear(a, b, c):
    p, q = PAIRS["real and complex"]
    found = (c * (a * p + b * q + 1)).exact()
    np.testing.assert_allclose(found, c * (a * p.exact() + b * q.exact() + 1), atol=1e-9)


def test_terms_share_circuits_and_their_errors_cancel():
    p, q = ground("Z0"), ground("Z0 + 0.01 Z1")
    alone, difference = (lcu.estimate(x, None, EXACT, seed=4) for x in (q, q - p))
    assert difference.cost.circuits == alone.cost.circuits
    assert difference.stderr < 0.02 * alone.stderr
    agrees(difference, 0.01 * ground("Z1").exact())
    nothing = lcu.estimate(p - p, None, EXACT, seed=4)
    assert abs(nothing.value) + nothing.stderr < 1e-9


def test_errors_of_shared_shots_match_their_scatter():
    problem, rule = (
        ground("Z0") + ground("Z1 + Z2") - amplitude(0.4).real,
        lcu.Auto(total_shots=20_000),
    )
    runs = [lcu.estimate(problem, rule, EXACT, seed=seed) for seed in range(60)]
    pulls = [(run.value - problem.exact()) / run.stderr for run in runs]
    assert 0.62 < np.sqrt(np.mean(np.square(pulls))) < 1.4
    assert max(run.stderr for run in runs) < 0.02


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: amplitude(1) + lcu.amplitude(H, state="000", time=1), "same Hamiltonian, state"),
        (lambda: amplitude([1, 2]) + amplitude([1, 2, 3]), "do not fit"),
        (lambda: amplitude(1) / 0, "zero"),
        (lambda: amplitude(1) * np.nan, "finite"),
        (lambda: amplitude(1) / (amplitude(2) + 1), "one trace"),
        (lambda: 1j * (amplitude(1) / amplitude(2)).real, "complex denominator"),
        (lambda: ground("Z0") + lcu.ground_state_property(H, "Z0", state="010"), "fitted"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def correlators(o):
    return lcu.ground_state_property(
        lcu.heisenberg(6), o, state="singlet_pairs", energy=-11.2111, tau=0.8
    )


def test_commuting_strings_share_their_circuits(monkeypatch):
    pairs = [f"Z{i} Z{j}" for i, j in itertools.combinations(range(6), 2)]
    one, every = (lcu.plan(correlators(o), seed=1).cost.circuits for o in (pairs[0], pairs))
    assert every <= 2.5 * one
    monkeypatch.setattr(stages, "_MOST_COUNTS", 2**15)
    requests = lcu.plan(correlators(pairs), lcu.Sobol(256, 1), EXACT, seed=1).rounds[0].requests
    assert sum(r.points * (len(r.outcomes) + 1) for r in requests if r.recipe.strings) <= 2**15
