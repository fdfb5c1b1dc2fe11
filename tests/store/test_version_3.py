"""Stores of format 3, as they were first written, open whole and need nothing more."""

import json
import shutil

import numpy as np
import pytest

import lcu_cirq as lcu
from tests.store.fixtures import version_3


@pytest.mark.parametrize("name", ["filter", "response", "levels", "kick", "wide", "product"])
@pytest.mark.usefixtures("unshifted")
def test_version_3_files_still_read_and_resume(store, name):
    shutil.copy(version_3.path_of(name), store)
    problem, rule, backend = version_3.jobs()[name]
    result = lcu.integrate(lcu.load(store))
    recorded = json.loads(version_3.RECORDED.read_text())[name]
    # A level is placed to an eighth of its error, and which way that falls depends on rounding.
    allowed = 0.3 * np.max(np.abs(result.stderr))
    assert version_3.figures(result) == pytest.approx(recorded, abs=allowed)
    right = np.cos(0.08 * np.arange(1, 14)) if name == "wide" else problem.exact()
    assert np.max(abs(result.value - right)) < min(2 * result.half_width(), 0.05)

    assert np.all(lcu.estimate(problem, rule, backend, store=store).value == result.value)
    assert store.read_bytes() == version_3.path_of(name).read_bytes()
