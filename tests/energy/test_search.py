import functools
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import cirq
import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.energy.window import Taper, Window
from lcu_cirq.problems.spectrum import Spectrum

pytestmark = pytest.mark.filterwarnings("error::lcu_cirq.AccuracyWarning")

RING, RING_ENERGY = lcu.heisenberg(6), -11.21110255092798
SQUARE = lcu.heisenberg(4)  # Its lowest energy is −8.
EXACT = lcu.ExactBackend()
exact_search = functools.partial(lcu.ground_state_energy, backend=EXACT, seed=1)


def levels(energies, overlaps):
    """The arguments for a state with these overlaps."""
    padding = 4 - len(energies)
    return {
        "h": np.diag([*energies, *[max(1.0, *energies)] * padding]),
        "state": np.sqrt([*overlaps, *[0.0] * padding]),
    }


def covers(result, energy, cap=0.1):
    return abs(result.value - energy) <= result.half_width(0.9999) and result.half_width() <= cap


@attrs.frozen
class Watched(lcu.ExactBackend):
    """Notes the shots of each batch, and may have a budget or fail after some batches."""

    spent: list = attrs.field(factory=list, eq=False)
    budget: int | None = None
    lifetime: float = math.inf

    @property
    def shot_budget(self):
        return self.budget

    def run(self, batch):
        if len(self.spent) >= self.lifetime:
            raise KeyboardInterrupt
        self.spent.append(batch.request.shots)
        return super().run(batch)


@pytest.fixture(scope="module")
def ring_energy():
    return lcu.ground_state_energy(RING, state="010101", precision=0.01, seed=1)


def test_hydrogen_reaches_chemical_accuracy_without_diagonalising(no_diagonalisation):
    h = lcu.read_hamiltonian(Path(__file__).parents[2] / "examples" / "h2.txt")
    with no_diagonalisation():
        result = lcu.ground_state_energy(h, state="1100", precision=1.6e-3, seed=1)
    assert covers(result, -1.137270174625328)
    assert result.half_width() <= 1.6e-3
    assert result.overlap == pytest.approx(0.987, abs=min(4 * result.overlap_stderr + 5e-4, 0.02))
    assert result.cost.max_two_qubit_gates > 0


def test_ten_site_ring():
    result = lcu.ground_state_energy(
        lcu.heisenberg(10), state=lcu.singlet_pairs(10), precision=0.01, gap=1.5, seed=1
    )
    assert covers(result, -18.06178542)
    assert result.half_width() <= 0.01


def test_finds_the_lowest_level_and_not_the_strongest(ring_energy):
    energies, vectors = np.linalg.eigh(RING.matrix())
    overlaps = abs(vectors[0b010101]) ** 2
    assert overlaps[abs(energies - energies[1]) < 1e-9].sum() > overlaps[0]
    assert isinstance(ring_energy, lcu.Estimate)
    assert covers(ring_energy, RING_ENERGY)
    assert ring_energy.converged
    assert ring_energy.half_width() <= 0.01
    assert abs(ring_energy.overlap - overlaps[0]) < 4 * ring_energy.overlap_stderr < 0.05
    assert ring_energy.cost.shots == sum(shots for _, shots in ring_energy.rounds)
    assert 0 < ring_energy.unseen_overlap < 0.02
    assert "unseen if its overlap is below 0.05" in str(ring_energy)
    assert "nearby levels" in ring_energy._repr_html_()


def test_energy_then_correlator(ring_energy):
    problem = lcu.ground_state_property(RING, "Z0 Z1", state="010101", energy=ring_energy, tau=0.75)
    result = lcu.estimate(problem, lcu.Auto(total_shots=10**7), seed=1)
    assert result.value == pytest.approx(RING_ENERGY / 18, abs=0.01)


def test_energy_then_thermal_average(ring_energy):
    with pytest.warns(lcu.AccuracyWarning, match="pure state"):
        problem = lcu.thermal(RING, "Z0 Z1", beta=0.1, energy=ring_energy)
    result = lcu.estimate(problem, seed=1)
    energies = np.linalg.eigvalsh(RING.matrix())
    expected = np.average(energies, weights=np.exp(-0.1 * energies)) / 18
    assert result.value == pytest.approx(expected, abs=result.half_width(0.999))
    assert result.half_width() < 0.02


def test_energy_then_greens_and_spectral_function():
    energy = lcu.ground_state_energy(SQUARE, state="0101", precision=0.01, gap=4, seed=1)
    energies, vectors = np.linalg.eigh(SQUARE.matrix())
    weights = abs(vectors.conj().T @ np.kron(np.diag([1, -1]), np.eye(8)) @ vectors[:, 0]) ** 2
    expected = (weights / (4.5 + 1j - (energies + 8))).sum()
    given = {"state": "0101", "energy": energy, "omega": 4.5, "eta": 1.0, "tau": 0.6}
    rule = lcu.Auto(total_shots=10**7)

    green = lcu.estimate(lcu.greens_function(SQUARE, "Z0", "Z0", **given), rule, seed=1)
    assert abs(green.value - expected) < 1.5 * green.half_width() < 0.06
    assert abs(green.budget.energy) > 0
    spectral = lcu.estimate(lcu.spectral_function(SQUARE, "Z0", **given), rule, seed=1)
    assert abs(spectral.value + expected.imag / np.pi) < 1.5 * spectral.half_width() < 0.02


def test_lopsided_hamiltonian_through_circuits():
    a, b, _ = cirq.LineQubit.range(3)
    h = 0.7 * cirq.X(a) * cirq.Y(b) - 0.4 * cirq.Y(a) + 0.9 * cirq.Z(b) + 0.3 * cirq.X(b) + 2.5
    result = lcu.ground_state_energy(h, state="011", precision=0.02, seed=1)
    assert covers(result, np.linalg.eigvalsh(h.matrix())[0])
    assert result.converged


HARD_CASES = {
    "weak level under a strong one": (levels([-1, -0.94, 0.3], [0.06, 0.84, 0.1]), -1),
    "weak level at the precision": (levels([-1, -0.97, 0.3], [0.06, 0.84, 0.1]), -1),
    "weak level at the gap": (levels([-1, -0.5, 0.3], [0.06, 0.84, 0.1]) | {"gap": 0.5}, -1),
    "pair within the precision": (levels([-1, -0.99, 0.3], [0.4, 0.4, 0.2]), -1),
    "eigenstate at the top": ({"h": SQUARE / 4, "state": "1111", "particles": 4}, 1),
    "mixed": ({"h": SQUARE / 4, "state": "mixed"}, -2),
    "large constant": ({"h": SQUARE / 4 + 1e6, "state": "0101"}, 1e6 - 2),
}


@pytest.mark.parametrize(("given", "energy"), HARD_CASES.values(), ids=HARD_CASES)
def test_hard_cases_are_covered(given, energy):
    for seed in range(2):
        result = exact_search(**given, precision=0.03, seed=seed)
        assert abs(result.value - energy) <= result.half_width(0.999)
        assert result.half_width() <= 0.03


def test_standard_errors_match_the_scatter():
    given = levels([-1, 0], [0.7, 0.3]) | {"precision": 0.01, "gap": 1}
    results = [exact_search(**given, seed=seed) for seed in range(40)]
    for scores in (
        [(r.value + 1) / r.stderr for r in results],
        [(r.overlap - 0.7) / r.overlap_stderr for r in results],
    ):
        assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


@hypothesis.settings(max_examples=12)
@hypothesis.given(st.floats(-3, 3), st.floats(0.001, 2), st.floats(0.06, 0.94), st.integers(0, 99))
def test_any_two_levels(lowest, distance, overlap, seed):
    given = levels([lowest, lowest + distance], [overlap, 1 - overlap])
    result = exact_search(**given, precision=0.1, seed=seed)
    assert covers(result, lowest)
    assert result.converged


@hypothesis.given(st.floats(0.5, 30), st.sampled_from([10**4, 10**7, 10**10]), st.floats(-2, 5))
def test_window_gives_moments_and_leaks_no_more_than_it_says(time, shots, centre):
    window = Window.of(Taper.for_shots(shots), Spectrum(((-2, 5),)), time)
    energies = np.linspace(-2, 5, 400)
    moments = window.at_zero[:, None] + window.kernel(centre).exact(energies).real
    shape, step = window.shape(energies - centre), window.times[0]
    sine = np.sin((energies - centre) * step) / step
    assert moments == pytest.approx(shape * sine ** np.arange(3)[:, None], abs=1e-8)
    assert shape.min() > -1e-9
    assert shape[abs(energies - centre) > window.lobe].max(initial=0) <= window.leakage


def test_a_constant_costs_nothing():
    result = lcu.ground_state_energy(2.5 * np.eye(2), state="0", precision=1e-9)
    assert (result.interval(), result.overlap, result.cost.shots) == ((2.5, 2.5), 1, 0)


def test_commuting_terms_have_no_trotter_shift():
    plus = cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(2)))
    result = lcu.ground_state_energy("Z0 Z1 + 0.3 Z0 - 0.55 Z1", state=plus, precision=0.05, seed=1)
    assert covers(result, -1.85)
    assert result.budget.trotter == 0


def test_interval_includes_the_trotter_shift():
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=0.08))
    result = lcu.ground_state_energy(
        SQUARE, state=lcu.singlet_pairs(4), precision=0.1, gap=4, backend=backend, seed=1
    )
    assert 3 * result.stderr < result.value + 8
    assert result.budget.trotter > (result.value + 8) / 2
    assert covers(result, -8)


@pytest.mark.parametrize(("step", "precision", "cap"), [(0.05, 0.022, 0.3), (0.3, 0.05, 8)])
def test_coarse_steps_stop_the_search_and_make_no_false_level(step, precision, cap):
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=step))
    with pytest.warns(lcu.AccuracyWarning) as caught:
        result = lcu.ground_state_energy(
            SQUARE, state=lcu.singlet_pairs(4), precision=precision, backend=backend, seed=1
        )
    assert "shorter steps" in str(caught[0].message)
    assert not result.converged
    assert covers(result, -8, cap)
    assert result.value > -8


def test_a_visible_level_below_min_overlap_is_followed():
    with pytest.warns(lcu.AccuracyWarning, match="overlap of only 0.0"):
        result = exact_search(**levels([-1, -0.5], [0.025, 0.975]), precision=0.02, gap=0.5)
    assert covers(result, -1)


def test_an_invisible_level_is_within_the_stated_bound_and_min_overlap_finds_it():
    given = levels([-1, 0], [0.002, 0.998]) | {"precision": 0.05}
    missed = exact_search(**given)
    assert covers(missed, 0)
    assert missed.unseen_overlap > 0.002
    assert covers(exact_search(**given, min_overlap=0.002, max_shots=10**9), -1)


def test_says_when_every_overlap_is_too_small():
    # 256 levels, evenly spread from −1 to 1.
    h = sum(2**k / 255 * cirq.Z(q) for k, q in enumerate(cirq.LineQubit.range(8)))
    with pytest.warns(lcu.AccuracyWarning, match="too small to see"):
        result = exact_search(h, state="mixed", precision=0.003, min_overlap=0.1, max_shots=10**6)
    assert not result.converged


@pytest.mark.parametrize("seed", range(8))  # In some, the blind first round is the narrower one.
def test_says_when_levels_cannot_be_separated(seed):
    given = {**levels([-1, -0.99, 0.3], [0.4, 0.4, 0.2]), "seed": seed}
    with pytest.warns(lcu.AccuracyWarning, match="too close to separate.*max_time"):
        result = exact_search(**given, precision=0.003, max_time=150, max_shots=10**7)
    assert covers(result, -1)
    assert not result.converged
    assert max(time for time, _ in result.rounds) <= 150
    assert result.overlap == pytest.approx(0.8, abs=0.05)


def test_an_interval_that_relied_on_a_gap_goes_when_a_later_round_disproves_it():
    given = levels([-1, -0.98, 0.3], [0.4, 0.4, 0.2])
    with pytest.warns(lcu.AccuracyWarning, match="gap=1 rules out|short of the precision"):
        result = exact_search(**given, precision=0.0002, gap=1, max_time=100, max_shots=10**7)
    assert any("gap=1 rules out" in note for note in result.notes)
    assert covers(result, -1, cap=0.2)


def test_a_false_gap_that_shows_is_dropped():
    with pytest.warns(lcu.AccuracyWarning, match="gap=1 rules out"):
        result = exact_search(**levels([-1, -0.9, 0.3], [0.2, 0.6, 0.2]), precision=0.01, gap=1)
    assert covers(result, -1)


def test_forecast_runs_nothing_and_a_gap_shortens_circuits(ring_energy):
    given = {"h": RING, "state": "010101", "precision": 0.01}
    backend = Watched()
    assert lcu.ground_state_energy_cost(**given, backend=backend).shots > 0
    assert not backend.spent
    forecast = lcu.ground_state_energy_cost(**given)
    for name in "shots", "circuits", "max_two_qubit_gates":
        assert 0.5 <= getattr(forecast, name) / getattr(ring_energy.cost, name) <= 2
    promised = lcu.ground_state_energy_cost(**given, gap=2)
    assert promised.max_two_qubit_gates < forecast.max_two_qubit_gates / 5


@pytest.mark.parametrize(("budget", "cap"), [(400_000, 10**8), (None, 400_000)])
def test_all_rounds_together_keep_to_the_cap(budget, cap):
    backend = Watched(budget=budget)
    given = levels([-1, -0.99, 0.3], [0.06, 0.84, 0.1])
    with pytest.warns(lcu.AccuracyWarning, match="400,000 shots in all"):
        result = exact_search(**given, precision=0.01, backend=backend, max_shots=cap)
    assert len(result.rounds) > 1
    assert sum(backend.spent) == result.cost.shots <= 400_000
    assert covers(result, -1)


def test_a_search_that_has_spent_its_last_shot_reports_what_it_has():
    given = {**levels([-1, -0.99, 0.3], [0.06, 0.84, 0.1]), "precision": 0.01, "max_shots": 400_000}
    with pytest.warns(lcu.AccuracyWarning, match="400,000 shots in all"):
        spent = [exact_search(**given, seed=seed).cost.shots for seed in range(60)]
    assert max(spent) == 400_000


@pytest.mark.parametrize("seed", [1, None])
def test_an_interrupted_search_resumes_from_its_folder(tmp_path, seed):
    search = functools.partial(
        exact_search, SQUARE, state="0101", precision=0.05, seed=seed, store=tmp_path / "search"
    )
    first, second, third = Watched(lifetime=12), Watched(), Watched()
    with pytest.raises(KeyboardInterrupt):
        search(backend=first)
    result = search(backend=second)
    assert sum(first.spent) + sum(second.spent) == result.cost.shots
    assert len(list((tmp_path / "search").glob("*.sqlite"))) == len(result.rounds) > 1
    assert search(backend=third).value == result.value
    assert not third.spent


def test_the_seed_fixes_the_result_with_or_without_an_executor():
    search = functools.partial(exact_search, SQUARE, state="0101", precision=0.1)
    with ThreadPoolExecutor(2) as executor:
        assert search(executor=executor).value == search().value != search(seed=2).value


def test_on_a_noisy_device():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lcu.AccuracyWarning)
        result = lcu.ground_state_energy(
            lcu.heisenberg(2),
            state="01",
            precision=0.1,
            gap=4,
            backend=lcu.DeviceBackend("willow_pink", twirls=2),
            seed=1,
        )
    assert result.value == pytest.approx(-3, abs=0.1)
    assert result.cost.processor_seconds > 0
    assert result.budget.device > 0
    assert covers(result, -3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"precision": 0}, "precision must be greater than zero"),
        ({"precision": math.nan}, "precision must be one finite"),
        ({"precision": 1e-9}, "out of reach.*promise a gap"),
        ({"max_time": 0.01}, "out of reach.*max_time"),
        ({"max_time": -1}, "max_time must be"),
        ({"min_overlap": 1.5}, "min_overlap must lie between"),
        ({"min_overlap": 1e-300}, "too small to see"),
        ({"max_shots": 1000}, "too small to see with the 1,000 shots"),
        ({"max_shots": 0.5}, "max_shots must be a whole number"),
        ({"gap": 0}, "gap must be greater than zero"),
        ({"seed": -1}, "seed must be"),
        ({"state": "01"}, "The state has 2 qubits"),
        ({"h": SQUARE + 1e17}, "lost in rounding"),
        ({"h": 1j * SQUARE}, "Hermitian"),
        ({"store": __file__}, "must be a folder"),
        ({"store": 3}, "path of a folder"),
        ({"executor": 4}, "executor"),
        ({"backend": "exact"}, "cirq.Sampler"),
        ({"backend": lcu.SamplerBackend(trotter=lcu.Trotter(steps=4))}, "no fixed energies"),
        ({"backend": cirq.Simulator(), "precision": 0.001}, "backend refuses.*promise a gap"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(change, message):
    backend = Watched()
    given = {"h": SQUARE, "state": "0101", "precision": 0.1, "backend": backend}
    with pytest.raises(ValueError, match=message):
        lcu.ground_state_energy(**given | change)
    assert not backend.spent
