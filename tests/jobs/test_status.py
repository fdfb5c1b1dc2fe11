import attrs
import cirq
import pytest

import lcu_cirq as lcu
from lcu_cirq.jobs.status import status
from tests.runs import AUTO, PROBLEM, TOLERANCE, assert_identical, interrupt, run

# The problem's filter is short, and says so. No other warning may come.
pytestmark = pytest.mark.filterwarnings(
    "error::lcu_cirq.AccuracyWarning", "ignore:tau=0.3 is too short"
)


def test_part_of_a_first_round_gives_no_estimate(store, watched):
    planned = lcu.plan(PROBLEM, AUTO, watched, seed=5)
    interrupt(watched, 3, store=store)
    found = status(store)
    assert (found.estimate, found.is_finished, found.seed) == (None, False, 5)
    assert found.planned == planned.cost
    assert found.done.shots == sum(batch.request.shots for batch in planned.batches[:3])
    rows = dict(found.rows())
    assert rows["batches"] == f"3 of {planned.cost.batches}"
    assert rows["estimate"].startswith("none yet")
    assert f"cirq-core {cirq.__version__}" in rows["versions"]
    assert "3 qubits" in rows["problem"]


def test_the_estimate_so_far_is_that_of_the_finished_rounds(store, watched):
    first = lcu.plan(PROBLEM, TOLERANCE, watched, seed=5)
    interrupt(watched, first.cost.batches + 1, rule=TOLERANCE, store=store)
    found = status(store)
    assert (found.finished_rounds, found.rounds, found.is_finished) == (1, 2, False)
    assert found.estimate.value == run(rule=first.rounds[0].rule).value

    result = run(rule=TOLERANCE, store=store)
    assert status(store).is_finished
    assert_identical(status(store).estimate, result)
    assert dict(status(store).rows())[result.name] == dict(result.rows())[result.name]


def test_a_run_that_stopped_between_rounds_is_unfinished(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lcu.Auto, "next_round", lambda *_: None)
        lcu.collect(lcu.plan(PROBLEM, TOLERANCE, lcu.ExactBackend(), seed=5), store=store)
    found = status(store)
    assert found.done == found.planned
    assert not found.is_finished


def test_stored_text_is_shown_harmlessly(store):
    run(problem=attrs.evolve(PROBLEM, name="<b>\x1b[2J"), store=store)
    assert "\x1b" not in str(status(store))
    assert "<b>" not in status(store)._repr_html_()
