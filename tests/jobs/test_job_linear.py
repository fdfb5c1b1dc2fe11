from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job

A = np.array([[3, 1, 0], [-0.5, 2, 1], [0, 0.25, -2]])
B = np.array([4, 0, -7.0])
X = np.linalg.solve(A, B)


@pytest.fixture
def read(tmp_path):
    np.save(tmp_path / "a.npy", A)
    np.save(tmp_path / "b.npy", B)
    np.save(tmp_path / "o.npy", A + A.T)
    np.savetxt(tmp_path / "a.csv", A, delimiter=",")
    for name, array in ("a", A), ("b", B[:, None]):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", array)
        scipy.io.mmwrite(tmp_path / f"sparse_{name}.mtx", scipy.sparse.coo_array(array))

    def read(matrix, problem):
        text = f'[hamiltonian]; {matrix}; [problem]; kind = "linear_system"; gap = 1; {problem}'
        (tmp_path / "job.toml").write_text(text.replace("; ", "\n"), encoding="utf-8")
        return read_job(tmp_path / "job.toml").problem

    return read


@pytest.mark.parametrize(
    ("matrix", "problem", "expected"),
    [
        ('file = "a.npy"', 'b = "b.npy"', X),
        ('file = "a.mtx"', 'state = "b.mtx"; components = [2, 0]', X[[2, 0]]),
        ('file = "sparse_a.mtx"', 'b = "sparse_b.mtx"; components = { start = 1 }', X[1:]),
        ('file = "a.csv"', 'b = [4, 0, -7]; observable = { file = "o.npy" }', 2 * X @ A @ X),
        ("matrix = [[0, { imag = 2 }], [0, 0]]; offset = 4", "b = [0, 8]", [-1j, 2]),
        ('terms = "2 + 1j Z0"', 'b = "1"; components = 1', 1 / (2 - 1j)),
    ],
)
def test_a_job_takes_any_matrix_and_any_b(read, matrix, problem, expected):
    np.testing.assert_allclose(read(matrix, problem).exact(), expected, atol=1e-12)


def test_a_hamiltonian_in_a_file_is_read_as_for_any_problem(read, tmp_path):
    np.save(path := tmp_path / "h.npy", np.diag([2, 3, 4, 5]))
    job = read('file = "h.npy"; qubit_order = "qiskit"', 'state = "01"; observable = "Z0"')
    h = lcu.read_hamiltonian(path, qubit_order="qiskit")
    assert job.key == lcu.linear_system(h, "Z0", state="01", gap=1).key


@pytest.mark.parametrize(
    ("matrix", "problem", "message"),
    [
        ('file = "b.mtx"', "b = [1]", r"\[hamiltonian\] file: .*must be square"),
        ("matrix = [[1, 2]]", "b = [1]", r"\[hamiltonian\] matrix must be square"),
        ('file = "a.npy"; qubit_order = "qiskit"', "b = [1]", "Unknown key 'qubit_order'"),
        ('file = "a.npy"', 'b = "a.mtx"', r"\[problem\] b.*one vector"),
        ('file = "a.npy"', 'b = "b.npy"; components = { step = 0 }', "from 0 to 2"),
    ],
)
def test_a_fault_is_named_with_its_table(read, matrix, problem, message):
    with pytest.raises(ValueError, match=message):
        read(matrix, problem)


def test_the_example_gives_every_component_through_circuits(no_diagonalisation):
    examples = Path(__file__).parents[2] / "examples"
    a = scipy.io.mmread(examples / "convection.mtx").toarray()
    x = np.linalg.solve(a, [3, 3, 2, 0, 0, 0, -2, -4, -2, 1])
    with no_diagonalisation():
        job = read_job(examples / "convection.toml")
        result = lcu.estimate(job.problem, job.rule, job.backend, seed=job.seed)
    low, high = result.interval(0.99999)
    assert ((low < x) & (x < high)).all()
    assert max(abs(result.value - x).max(), result.half_width()) < 0.03 * np.linalg.norm(x)
