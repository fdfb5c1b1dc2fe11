"""A run resumes with its stored starting state, where the optimiser would give other digits."""

import pytest

import lcu_cirq as lcu
from lcu_cirq.problems import trials, variational
from lcu_cirq.run.default_store import _lasting_identity
from lcu_cirq.run.plan import draft
from tests.runs import assert_identical, interrupt, run

H = lcu.xxz(4, delta=0.6, field=[0.3, -0.2, 0.1, 0.4], periodic=False)
pytestmark = pytest.mark.filterwarnings("ignore:The counts show a faint level")


@pytest.fixture
def move(monkeypatch):
    """Call it to go on as another machine, whose angles differ."""

    def move():
        here = lcu.starting_state(H)
        trials.best_trial.cache_clear()
        monkeypatch.setattr(variational, "_DECIMALS", 3)
        assert lcu.starting_state(H) != here

    yield move
    trials.best_trial.cache_clear()


def test_a_run_resumes_and_is_reweighted(store, watched, move):
    problem = lcu.ground_state_property(H, "Z0 Z1")
    whole = run(watched, problem=problem)
    batches = len(watched.started)
    interrupt(watched, 2, problem=problem, store=store)
    move()
    moved = lcu.ground_state_property(H, "Z0 Z1")
    assert_identical(run(watched, problem=moved, store=store), whole)
    assert len(watched.started) == 2 * batches
    assert lcu.integrate(lcu.load(store), 2 * moved).value == pytest.approx(2 * whole.value)
    names = (_lasting_identity(draft(own, None, None, 1)) for own in (problem, moved))
    assert next(names) == next(names)


def test_an_energy_search_resumes(tmp_path, watched, move):
    options = {"precision": 0.05, "seed": 2}
    whole = lcu.ground_state_energy(H, backend=watched, **options)
    with pytest.raises(KeyboardInterrupt):
        lcu.ground_state_energy(H, backend=watched.failing_after(1), store=tmp_path, **options)
    move()
    assert_identical(lcu.ground_state_energy(H, backend=watched, store=tmp_path, **options), whole)


@pytest.mark.parametrize("options", [{"layers": 1}, {"particles": 1}])
def test_another_request_is_another_job(store, options):
    run(problem=lcu.amplitude(H, state=lcu.starting_state(H), time=1), store=store)
    with pytest.raises(lcu.StoreError, match="state is different"):
        run(problem=lcu.amplitude(H, state=lcu.starting_state(H, **options), time=1), store=store)
