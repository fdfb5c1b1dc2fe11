"""A cloud notebook comes back on whatever processor is free, and its stores have to resume."""

import os
import pathlib
import subprocess
import sys

import numpy as np
import pytest

import lcu_cirq as lcu

SQUARE, EXACT = lcu.heisenberg(4), lcu.ExactBackend()


def run_stored_jobs(folder):
    energy = lcu.ground_state_energy(
        SQUARE, state="0101", precision=0.01, backend=EXACT, seed=1, store=folder / "search"
    )
    vector = np.arange(1, 17) + 1j * np.arange(16, 0, -1) ** 2
    problems = [
        lcu.ground_state_property(SQUARE, "Z0 Z1", state="0101", energy=energy, tau=0.5),
        lcu.amplitude(SQUARE, state=vector / 495.3221, time=-0.3),
        lcu.partition_function(SQUARE, beta=np.linspace(0.1, 0.7, 40), energy=-8.3),
    ]
    for index, problem in enumerate(problems):
        lcu.estimate(problem, lcu.Sobol(256, 1000), EXACT, seed=1, store=folder / f"{index}.db")


def test_stores_resume_with_other_vector_instructions_and_spend_nothing(tmp_path):
    extensions = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not extensions:
        pytest.skip("NumPy has one set of instructions on this processor.")
    run_stored_jobs(tmp_path)
    stores = [*tmp_path.glob("*.db"), *tmp_path.glob("search/*.sqlite")]
    before = [path.read_bytes() for path in stores]
    older = {"NPY_DISABLE_CPU_FEATURES": " ".join(extensions), "OPENBLAS_CORETYPE": "Nehalem"}
    subprocess.run([sys.executable, __file__, tmp_path], env=os.environ | older, check=True)
    assert len(stores) > len(list(tmp_path.glob("*.db"))) == 3
    assert [path.read_bytes() for path in stores] == before


if __name__ == "__main__":
    run_stored_jobs(pathlib.Path(sys.argv[1]))
