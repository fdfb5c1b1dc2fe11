import attrs
import pytest

import lcu_cirq as lcu
from lcu_cirq import progress
from tests.runs import interrupt, run, short_tau, wait_until

pytestmark = short_tau


@pytest.mark.parametrize(
    ("show", "patience", "is_shown"),
    [(True, 1000, True), (False, 0, False), (None, 1000, False), (None, 0.1, True)],
)
def test_the_bar_is_for_long_work_unless_forced(
    watched, capsys, monkeypatch, show, patience, is_shown
):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", patience)
    is_slow = show is None and is_shown
    circuits = run(attrs.evolve(watched, pause=0.1 * is_slow), progress=show).cost.circuits
    out, err = capsys.readouterr()
    assert not out
    assert f"{circuits}/{circuits}" in err if is_shown else not err


def test_a_resumed_bar_starts_where_the_run_stopped(store, watched, capsys):
    interrupt(watched, 3, store=store, progress=False)
    done = lcu.load(store).cost.circuits
    total = run(store=store, progress=True).cost.circuits
    assert f" {done}/{total} " in capsys.readouterr().err.splitlines()[0]


def test_the_bar_appears_during_one_long_batch(watched, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0.3)

    def until_shown(_):
        if not watched.started:
            wait_until(lambda: " 0/" in capsys.readouterr().err)

    assert run(attrs.evolve(watched, before=until_shown)).cost.batches == len(watched.started)


def test_a_log_gets_a_few_whole_lines(capsys):
    with progress.tqdm(total=500, mininterval=0, miniters=0) as bar:
        for _ in range(500):
            bar.update()
    text = capsys.readouterr().err
    assert "\r" not in text
    first, last = text.splitlines()
    assert " 0/500 " in first
    assert " 500/500 " in last


def test_progress_is_a_flag():
    with pytest.raises(ValueError, match="progress"):
        run(progress="yes")
