"""What the notebooks promise a Colab user: the install cell, and a store on Drive."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

import lcu_cirq as lcu
from lcu_cirq.store.database import Database, Record

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))


def install_cell(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return "".join(next(cell for cell in cells if cell["id"] == "install")["source"])


def test_the_notebooks_share_one_install_cell():
    assert len(set(map(install_cell, NOTEBOOKS))) == 1


@pytest.mark.parametrize("is_loaded", [True, False])
def test_the_install_cell_asks_for_a_restart_until_it_gets_one(tmp_path, monkeypatch, is_loaded):
    def install(version):
        (tmp_path / "wire.dist-info").mkdir(exist_ok=True)
        (tmp_path / "wire.dist-info/METADATA").write_text(f"Name: wire\nVersion: {version}\n")
        (tmp_path / "wire.dist-info/RECORD").write_text("space/wire/__init__.py,,\n")
        return types.SimpleNamespace(returncode=0)

    (tmp_path / "space/wire").mkdir(parents=True)
    (tmp_path / "space/wire/__init__.py").touch()
    install(5)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("LCU_CIRQ_SOURCE", "lcu_cirq.whl")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: install(6))
    monkeypatch.setitem(sys.modules, "space.wire" if is_loaded else "space", types.ModuleType("m"))
    cell, session = install_cell(NOTEBOOKS[0]), {}
    for _ in range(2):
        refusal = pytest.raises(RuntimeError, match=r"version of wire\. Restart")
        with refusal if is_loaded else contextlib.nullcontext():
            exec(cell, session)
    exec(cell, {})


def record(name):
    return [Record("batch", name, "{}", b"")]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="Lists open files as Linux does.")
def test_a_store_is_closed_between_batches(tmp_path):
    database = Database(tmp_path / "run.db")
    database.append(record("a"))
    assert database.path not in {path.resolve() for path in Path("/proc/self/fd").iterdir()}
    assert list(tmp_path.iterdir()) == [database.path]


def test_a_store_that_changes_under_a_run_is_refused(tmp_path):
    database = Database(tmp_path / "run.db")
    database.append(record("a"))
    shutil.copy(database.path, tmp_path / "older.db")
    database.append(record("b"))
    database.path.unlink()
    with pytest.raises(lcu.StoreError, match="moved or deleted"):
        database.append(record("c"))
    shutil.copy(tmp_path / "older.db", database.path)
    with pytest.raises(lcu.StoreError, match="replaced"):
        database.append(record("c"))
