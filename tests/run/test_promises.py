import functools
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.estimator.promise_checks import examine
from lcu_cirq.exact import classical_check
from lcu_cirq.operators.operators import as_pauli_sum
from tests import reference as ref
from tests.reference import E0, LOPSIDED, RING

EXACT = lcu.ExactBackend()
NEEL, GAP = "010101", 2.7389
LEVELS = np.linalg.eigvalsh(ref.matrix(LOPSIDED, 4))
POISSON = 2 * np.eye(16) - np.eye(16, k=1) - np.eye(16, k=-1)
SMALLEST = 2 - 2 * np.cos(np.pi / 17)


def doubts(problem):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lcu.plan(problem, lcu.Sobol(32, 10), EXACT if problem.system.size < 14 else None, seed=1)
    texts = [str(w.message) for w in caught if w.category is lcu.AccuracyWarning]
    return " ".join(t for t in texts if any(n in t for n in ("promise ", "tau=", "energy=")))


def ground(state=NEEL, energy=E0, tau=0.75):
    return lcu.ground_state_property(RING, "Z0 Z1", state=state, energy=energy, tau=tau)


def solve(gap, shift=0.0):
    return lcu.linear_system(POISSON - shift * np.eye(16), "Z0", state="0110", gap=gap)


def structure(h=RING, state=NEEL, energy=E0, **options):
    return lcu.structure_factor(
        h,
        state=state,
        energy=energy,
        q=np.pi,
        omega=2,
        eta=4,
        translation_invariant=True,
        **options,
    )


def spectrum(state=None, energy=E0, **options):
    state = ref.ring_ground_state() if state is None else state
    return lcu.spectral_function(
        RING, "Z0", state=state, energy=energy, omega=2, eta=0.4, **options
    )


FALSE = [
    ("gap=0.04", lambda: solve(0.04)),
    ("gap=0.3", lambda: solve(0.3, shift=2)),
    ("gap=1.6", lambda: ref.ring_greens(GAP / 2, 0, gap=1.6)),
    ("energy=-9 ", lambda: lcu.thermal(RING, "Z0 Z1", beta=0.2, energy=-9)),
    ("energy=", lambda: lcu.partition_function(LOPSIDED, beta=0.3, energy=LEVELS[0] + 0.05)),
    ("energy=-10 ", lambda: lcu.trace(RING, [lcu.Boltzmann(0.2, -10)], state=NEEL)),
    ("energy=-12 ", lambda: lcu.thermal(lcu.heisenberg(18), "Z0", beta=0.01, energy=-12)),
    ("tau=0.25 is too short", lambda: ground(tau=0.25)),
    ("tau=0.25 is too short", lambda: ground("mixed", tau=0.25)),
    ("tau=0.25 is too short", lambda: spectrum(NEEL, tau=0.25)),
    ("not the lowest level", lambda: ground(energy=E0 + GAP, tau=1)),
    ("level is at -11.2111", lambda: spectrum(energy=-10.5)),
    ("level is at -11.2111", lambda: spectrum(NEEL, energy=-11.6, tau=1)),
    ("not an eigenstate", lambda: spectrum(NEEL)),
    ("invariant=True.*H changes", lambda: structure(lcu.heisenberg(6, periodic=False), tau=1)),
    ("invariant=True.*H changes", lambda: structure(lcu.heisenberg(18, periodic=False), "0" * 18)),
    ("invariant=True.*state changes", lambda: structure(lcu.heisenberg(18), "01" * 9)),
    ("invariant=True.*state changes", lambda: structure(state="singlet_pairs")),
    ("invariant=True.*filtered state", lambda: structure(tau=0.2)),
]
TRUE = [
    lambda: solve(SMALLEST),
    lambda: solve(round(SMALLEST, 4)),
    lambda: solve(0.18, shift=2),
    lambda: ref.ring_greens(GAP / 2, 0, gap=GAP / 2),
    lambda: ref.ring_greens([-3, -1], 0.1, gap=1),
    lambda: lcu.thermal(RING, "Z0 Z1", beta=0.2, energy=-11.21),
    lambda: lcu.partition_function("Z0 Z1 + Z1 Z2 + 0.5", beta=0.3, energy=-1.5),
    ground,
    lambda: ground(energy=-11),
    lambda: ground("singlet_pairs", tau=lcu.choose_filter(gap=GAP, overlap=0.5, error=0.05).tau),
    lambda: ground("mixed", tau=1),
    lambda: ref.case_1(normalize=True),
    spectrum,
    lambda: lcu.greens_function(RING, "Z0", "Z0", state=NEEL, energy=E0, omega=1, eta=1),
    lambda: spectrum(NEEL, energy=0),
    lambda: spectrum(NEEL, tau=0.75),
    lambda: structure(tau=0.75),
    lambda: structure(state=ref.ring_ground_state()),
    lambda: structure(lcu.heisenberg(18), "1" * 18, energy=18),
]


@pytest.mark.parametrize(("named", "build"), FALSE)
def test_a_false_promise_is_named(named, build, no_diagonalisation):
    problem = build()
    with no_diagonalisation():
        assert re.search(named, doubts(problem))


@pytest.mark.parametrize("build", TRUE)
def test_a_true_promise_is_left_in_peace(build):
    assert not doubts(build())


@given(st.integers(0, 2**32))
def test_a_gap_is_doubted_only_when_it_is_false(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    matrix = matrix + matrix.conj().T + rng.normal(scale=6) * np.eye(8)
    gap = abs(np.linalg.eigvalsh(matrix)).min()
    system = functools.partial(lcu.linear_system, matrix, "Z0", state="010")
    assert not examine(system(gap=gap)).doubts
    assert examine(system(gap=1.05 * gap)).doubts


@pytest.mark.parametrize("rule", [lcu.Auto(), lcu.Sobol(2048, 1000)], ids=["auto", "sobol"])
@pytest.mark.parametrize("backend", [EXACT, None], ids=["shared", "apart"])
def test_the_counts_alone_show_a_short_or_misplaced_filter(rule, backend, monkeypatch):
    monkeypatch.setattr(classical_check, "_MOST_ENTRIES", 0)
    h = lcu.heisenberg(4)

    def run(energy, tau):
        problem = lcu.ground_state_property(h, "Z0 Z1", state="0101", energy=energy, tau=tau)
        return lcu.estimate(problem, rule, backend, seed=1)

    assert not run(-7.9, 0.55).notes
    for energy, tau in (-8, 0.2), (-9, 0.55):
        with pytest.warns(lcu.AccuracyWarning, match=f"contradict energy={energy} or tau={tau}"):
            run(energy, tau)


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
def test_the_classical_check_changes_no_number(monkeypatch):
    seen = lcu.estimate(ground(tau=0.25), seed=1)
    monkeypatch.setattr(classical_check, "_MOST_ENTRIES", 0)
    blind = lcu.estimate(ground(tau=0.25), seed=1)
    assert (seen.value, seen.interval()) == (blind.value, blind.interval())


def test_a_stored_result_says_what_it_rests_on(store):
    def thermal(energy):
        return lcu.thermal(RING, "Z0 Z1", beta=[0.1, 0.2], energy=energy)

    with pytest.warns(lcu.AccuracyWarning, match="energy=-9 is false"):
        fresh = lcu.estimate(thermal(-9), lcu.Sobol(4096, 100), EXACT, seed=1, store=store)
    loaded = lcu.integrate(lcu.load(store))
    assert str(loaded) == str(fresh)
    assert re.search("rests on +energy=-9: no eigenvalue is lower", str(loaded))
    assert "energy=-9 is false" in loaded.notes[0]
    mended = lcu.integrate(lcu.load(store), thermal(-11.5))
    assert mended.rests_on == ("energy=-11.5: no eigenvalue is lower",)
    assert not mended.notes
    with pytest.warns(lcu.AccuracyWarning, match="energy=-10 is false"):
        lcu.integrate(lcu.load(store), thermal(-10))


def fitted_notes(h, state, **options):
    problem = lcu.ground_state_property(h, "Z0", state=state, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lcu.estimate(problem, backend=EXACT, seed=1)
    assert [str(w.message) for w in caught] == list(result.notes)
    low, high = result.interval()
    return low <= problem.exact() <= high, " ".join(result.notes)


def test_two_levels_that_a_fitted_filter_merges_are_reported():
    h = "7 - Z0 Z1 - Z1 Z2 - 0.2 Y0 - 0.2 Y1 - 0.2 Y2"
    holds, notes = fitted_notes(h, "000")
    splitting = np.diff(np.linalg.eigvalsh(as_pauli_sum("H", h).matrix()))[0]
    assert not holds
    assert f"a second level about {splitting:.2g} above" in notes
    # The advice works: this state has the ground state's parity.
    assert fitted_notes(h, np.kron([1, 1j], np.kron([1, 1j], [1, 1j])) / 8**0.5) == (True, "")


def test_a_faint_lower_level_that_a_fitted_filter_misses_is_reported():
    holds, notes = fitted_notes("3 + Z0 + 0.002 X0", "0")
    assert not holds
    assert "overlap of about 1e-06 with one at or below 2." in notes


def test_an_energy_search_warns_of_a_false_gap_that_its_counts_cannot_show(no_diagonalisation):
    h = lcu.transverse_field_ising(5, field=0.5, periodic=False)
    splitting = np.diff(np.linalg.eigvalsh(h.matrix()))[0]
    with no_diagonalisation(), pytest.warns(lcu.AccuracyWarning, match="gap=1 is false"):
        result = lcu.ground_state_energy(h, state="00000", precision=0.05, gap=1, seed=1)
    assert f"about {splitting:.3g} above" in result.notes[0]


@given(st.integers(0, 99), st.sampled_from([1e-23, 1, 1e9]))
def test_the_classical_check_finds_the_two_lowest_levels(seed, unit):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    h = unit * (h + h.conj().T)
    energies, vectors = np.linalg.eigh(h)
    state = vectors @ np.sqrt([0, 0.01, 0, 0.29, 0.1, 0.2, 0.1, 0.3])
    system = lcu.amplitude(h, state=state, time=1 / unit).system
    levels = classical_check.ClassicalCheck(system)._levels()
    assert levels.lowest + system.constant == pytest.approx(energies[1], abs=1e-8 * unit)
    assert levels.overlap == pytest.approx(0.01)
    distance = energies[3] - energies[1]
    assert levels.neighbour(1.01 * distance) == pytest.approx(distance, rel=1e-6, abs=0)
    assert levels.neighbour(0.99 * distance) is None


def test_a_degenerate_level_is_one_level():
    assert fitted_notes(lcu.heisenberg(3), "010") == (True, "")


@pytest.mark.parametrize(("gap", "is_false"), [(2.0, False), (2.1, True)])
def test_the_gap_of_a_fitted_filter_is_looked_at(gap, is_false):
    system = lcu.amplitude("0.6 Z0 + 0.8 Y0 + 5", state="1", time=1).system
    found = list(classical_check.ClassicalCheck(system).against_fit(3.9, 0.8, 0.3, gap))
    assert ["gap=2.1 is false" in text for text in found] == [True] * is_false
