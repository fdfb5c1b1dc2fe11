import contextlib
import os
import shutil
import signal
import sqlite3
import tempfile
import types
from pathlib import Path

import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.store import database
from lcu_cirq.store.database import Database, Record
from tests.runs import (
    PROBLEM,
    UNSHARED,
    assert_identical,
    in_child,
    interrupt,
    needs_fork,
    run,
    short_tau,
)

pytestmark = short_tau

SMALL = lcu.Sobol(16, 10)


def execute(store, statement):
    with contextlib.closing(sqlite3.connect(store)) as sql, sql:
        sql.execute(statement)


def assert_refused_unharmed(store, watched, cause):
    before = store.read_bytes()
    for action in lambda: lcu.load(store), lambda: run(watched, store=store):
        with pytest.raises(lcu.StoreError, match=cause):
            action()
    assert store.read_bytes() == before
    assert not watched.started
    assert os.listdir(store.parent) == [store.name]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 4", "newer version.*format 4.*Upgrade"),
        ("PRAGMA application_id = 7", "not a store"),
        ("DELETE FROM records WHERE number = 5", "corrupt"),
        ("DELETE FROM records WHERE number = (SELECT records FROM total)", "corrupt"),
        ("UPDATE arrays SET bytes = zeroblob(length(bytes)) WHERE record = 5", "checksum"),
        ("UPDATE records SET json = replace(json, '\"seed\":5', '\"seed\":6')", "checksum"),
        ("CREATE VIEW extra AS SELECT 1", "tables"),
    ],
)
def test_an_altered_store_is_refused_and_left_alone(store, watched, statement, cause):
    run(store=store)
    execute(store, statement)
    assert_refused_unharmed(store, watched, cause)


@pytest.mark.parametrize("content", [b"x", b"seed = 1\n", b"a,b\n" * 5000], ids=len)
def test_another_file_is_not_taken_over(store, watched, content):
    store.write_bytes(content)
    assert_refused_unharmed(store, watched, "not a store")


def test_another_database_is_not_taken_over(store, watched):
    execute(store, "CREATE TABLE guests (name)")
    assert_refused_unharmed(store, watched, "not a store")


def test_a_truncated_store_is_corrupt(store, watched):
    run(store=store)
    store.write_bytes(store.read_bytes()[:-5000])
    assert_refused_unharmed(store, watched, "corrupt")


def test_a_flipped_bit_is_an_error_or_harmless(store):
    run(rule=SMALL, store=store)
    expected = run(rule=lcu.Sobol(16, 30), store=store)
    whole, rng, errors = store.read_bytes(), np.random.default_rng(1), 0
    page_headers = [page + i for page in range(0, len(whole), 4096) for i in range(10)]
    used = np.flatnonzero(np.frombuffer(whole, "u1"))
    for place in [*range(112), *page_headers, *rng.choice(used, 400)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        copy = store.with_name(f"{place}.db")
        copy.write_bytes(damaged)
        try:
            data = lcu.load(copy)
        except lcu.StoreError:
            errors += 1
        else:
            assert_identical(lcu.integrate(data), expected)
        copy.unlink()
    assert errors > 400


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent/run.db", "folder .* does not exist"), (".", "not a file"), ("", "path of a file")],
)
def test_a_path_that_cannot_be_a_store(tmp_path, monkeypatch, watched, name, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(lcu.StoreError, match=cause):
        run(watched, store=name)
    assert not watched.started
    assert not os.listdir(tmp_path)


def test_loading_creates_nothing_and_an_empty_file_is_a_new_store(store):
    with pytest.raises(lcu.StoreError, match="does not exist"):
        lcu.load(store)
    assert not store.exists()
    store.touch()
    with pytest.raises(lcu.StoreError, match="is empty"):
        lcu.load(store)
    assert_identical(run(store=store), run())


def test_any_name_will_do(tmp_path):
    store = tmp_path / "run #1? 100% é.db"
    assert_identical(run(rule=SMALL, store=str(store)), lcu.integrate(lcu.load(store)))
    assert os.listdir(tmp_path) == [store.name]


def test_long_arrays_are_kept_in_parts(store, monkeypatch):
    monkeypatch.setattr(database, "_PART_BYTES", 100)
    assert_identical(run(rule=SMALL, store=store), lcu.integrate(lcu.load(store)))


def test_a_record_is_written_once_and_never_replaced(store):
    first, other = Record("round", "0", "1", b"ab"), Record("round", "0", "2", b"")
    with contextlib.closing(Database(store)) as records:
        records.append([first])
        records.append([first])
        with pytest.raises(lcu.StoreError, match="Another run has written"):
            records.append([Record("round", "1", "1", b""), other])
        assert records.read() == [first]


def test_a_disk_that_fills_up_midway_loses_one_batch(store, watched, monkeypatch):
    rule = lcu.Sobol(2048, 1000)
    interrupt(watched, 1, rule=rule, problem=UNSHARED, store=store)
    connect, pages = sqlite3.connect, store.stat().st_size // 4096 + 1

    def on_a_small_disk(*args, **options):
        connection = connect(*args, **options)
        connection.execute(f"PRAGMA max_page_count = {pages}")
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_small_disk)
        with pytest.raises(lcu.StoreError, match=r"disk is full.*Free some space"):
            run(watched, rule, UNSHARED, store=store)
    assert len(lcu.load(store).counts) == len(watched.started) - 1 > 0
    assert_identical(run(watched, rule, UNSHARED, store=store), run(None, rule, UNSHARED))
    assert len(watched.started) == len(set(watched.started)) + 1


@needs_fork
def test_writes_that_the_system_refuses_spend_nothing(store, watched):
    import resource

    expected, size = run(store=store), store.stat().st_size
    larger = lcu.Auto(total_shots=200_000)

    def top_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 1000, size + 1000))
        with pytest.raises(lcu.StoreError, match="disk is full"):
            run(watched, larger, store=store)

    assert in_child(top_up) == 0
    assert not watched.started
    assert_identical(lcu.integrate(lcu.load(store)), expected)


def test_counts_that_will_not_fit_are_not_paid_for(store, watched, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(total=9**9, free=99))
    with pytest.raises(lcu.StoreError, match=r"too full.* 99 are free"):
        run(watched, store=store)
    assert not watched.started


@needs_fork
def test_a_commit_that_was_cut_short_is_undone_by_a_reader(store):
    expected, size = run(store=store), store.stat().st_size

    def die_writing():
        sql = sqlite3.connect(store)
        sql.execute("PRAGMA cache_size = 1")
        sql.execute("UPDATE arrays SET bytes = zeroblob(100000)")
        os.kill(os.getpid(), signal.SIGKILL)

    assert in_child(die_writing) == -signal.SIGKILL
    assert store.stat().st_size > size
    assert_identical(lcu.integrate(lcu.load(store)), expected)


@needs_fork
def test_a_protected_store_can_be_read_but_not_topped_up():
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "run.db")
        expected = run(store=store)
        larger = lcu.plan(PROBLEM, lcu.Auto(), lcu.ExactBackend(), seed=5)
        store.chmod(0o444)
        store.parent.chmod(0o555)

        def use():
            if os.getuid() == 0:
                os.setuid(65534)  # Permissions do not bind root.
            assert_identical(lcu.integrate(lcu.load(store)), expected)
            with pytest.raises(lcu.StoreError, match="protected"):
                lcu.collect(larger, store=store)

        assert in_child(use) == 0
