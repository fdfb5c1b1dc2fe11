import pathlib

import attrs
import hypothesis
import pytest
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.energy import search
from tests.energy.test_search import Watched, covers, exact_search, levels

pytestmark = pytest.mark.filterwarnings("error::lcu_cirq.AccuracyWarning")

H2 = lcu.read_hamiltonian(pathlib.Path(__file__).parents[2] / "examples" / "h2.txt")
PROMISES = {"precision": 0.004, "gap": 0.2, "min_overlap": 0.5}


@hypothesis.settings(max_examples=8)
@hypothesis.given(st.floats(0.52, 1), st.floats(0.2, 0.5), st.floats(0, 1), st.integers(0, 99))
def test_a_series_is_shorter_than_a_window_and_covers(overlap, distance, share, seed):
    rest = [(1 - overlap) * share, (1 - overlap) * (1 - share)]
    given = levels([-1, distance - 1, 0.3], [overlap, *rest])
    result = exact_search(**given, **PROMISES, seed=seed)
    assert abs(result.value + 1) <= result.half_width(0.999)
    assert result.half_width() <= 0.004
    assert result.overlap == pytest.approx(overlap, abs=0.03)
    assert max(time for time, _ in result.rounds) < 6 / 0.2


def test_a_level_that_breaks_min_overlap_is_followed_by_a_window():
    with pytest.warns(lcu.AccuracyWarning, match=r"overlap of only 0\.(09|1)"):
        result = exact_search(**levels([-1, -0.7], [0.1, 0.9]), **PROMISES)
    assert covers(result, -1)


def test_a_series_resumes_and_a_search_that_began_with_a_window_keeps_to_windows(
    tmp_path, monkeypatch
):
    given = levels([-1, -0.7], [0.9, 0.1]) | PROMISES
    fitted = exact_search(**given, store=tmp_path / "series", backend=Watched())
    with monkeypatch.context() as patch:
        goal = search.Goal
        patch.setattr(search, "Goal", lambda *args: attrs.evolve(goal(*args), may_fit=False))
        windowed = exact_search(**given, store=tmp_path / "window", backend=Watched())
    assert windowed.rounds[0][0] > 3 * fitted.rounds[0][0]
    for name, earlier in ("series", fitted), ("window", windowed):
        again = exact_search(**given, store=tmp_path / name, backend=Watched(lifetime=0))
        assert again.value == earlier.value


def test_the_interval_of_a_series_holds_the_trotter_shift():
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, step=0.03))
    given = {"state": lcu.singlet_pairs(4), "precision": 0.05, "gap": 4, "min_overlap": 0.5}
    result = lcu.ground_state_energy(lcu.heisenberg(4), **given, backend=backend, seed=1)
    assert result.rounds[-1][0] < 1
    assert result.budget.trotter > 0
    assert covers(result, -8)


def test_hydrogen_reaches_chemical_accuracy_under_willows_noise():
    backend = lcu.DeviceBackend("willow_pink")
    result = lcu.ground_state_energy(H2, state="1100", precision=1.6e-3, backend=backend, seed=1)
    assert covers(result, -1.137270174625328)
    assert result.half_width() <= 1.6e-3
