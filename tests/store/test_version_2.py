"""Stores of format 2, as they were first written, open whole and need nothing more."""

import json
import shutil

import numpy as np
import pytest

import lcu_cirq as lcu
from tests.store.fixtures import version_2


@pytest.mark.usefixtures("unshifted")
@pytest.mark.parametrize("name", ["fitted", "response", "sum", "device"])
def test_version_2_files_still_read_and_resume(store, name):
    shutil.copy(version_2.path_of(name), store)
    problem, rule, backend = version_2.jobs()[name]
    result = lcu.integrate(lcu.load(store))
    recorded = json.loads(version_2.RECORDED.read_text())[name]
    # A fit iterates, so its last digits depend on the processor.
    assert version_2.figures(result) == pytest.approx(recorded, rel=1e-5, abs=1e-9)
    assert np.max(abs(result.value - problem.exact())) < min(2 * result.half_width(), 0.1)

    assert np.all(lcu.estimate(problem, rule, backend, store=store).value == result.value)
    assert store.read_bytes() == version_2.path_of(name).read_bytes()
