import gc
import os
import uuid

import hypothesis
import pytest

# The suite runs one worker on each core, so more threads only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Circuits are many small objects, and looking for cycles among them took a seventh of the time.
gc.set_threshold(20_000)


@pytest.hookimpl(tryfirst=True)  # Before Hypothesis reads its seed.
def pytest_configure(config):
    from tests import seeds  # NumPy must load after its thread count is set.

    if seeds.SHIFT:
        seeds.install()
        config.option.hypothesis_seed = str(seeds.SHIFT)
    hypothesis.settings.register_profile(
        "seeded", derandomize=not seeds.SHIFT, deadline=None, max_examples=30, database=None
    )
    hypothesis.settings.load_profile("seeded")


@pytest.fixture
def unshifted(monkeypatch):
    """For a test whose seeds must mean what they did in a stored file, or do in a new process."""
    monkeypatch.setattr("tests.seeds.SHIFT", 0)


@pytest.fixture(autouse=True)
def default_stores(tmp_path_factory, monkeypatch):
    """Keeps a real processor's default store out of the user's home, and apart for each test."""
    folder = tmp_path_factory.getbasetemp() / "stores" / uuid.uuid4().hex
    monkeypatch.setenv("LCU_CIRQ_STORES", str(folder))
    return folder


@pytest.fixture
def offline():
    from tests.engine import service

    with service.offline():
        yield


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def watched(tmp_path_factory):
    from tests.runs import Watched

    return Watched(tmp_path_factory.mktemp("log") / "batches")


@pytest.fixture
def no_diagonalisation():
    """A context manager, so that a test can work out its expected value first."""
    from tests import reference

    return reference.no_diagonalisation
