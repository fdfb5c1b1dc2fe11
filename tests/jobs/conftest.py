import pytest

from tests.jobs.runs import Watched


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def watched(tmp_path_factory):
    return Watched(tmp_path_factory.mktemp("log") / "batches")
