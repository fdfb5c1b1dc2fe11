"""A refusal names its cause, comes before the heavy work, and gives advice that works."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import lcu_cirq as lcu
from lcu_cirq.estimator import stages
from lcu_cirq.operators import origin
from lcu_cirq.problems import system

A = np.array([[2.0, -1, 0], [-0.5, 2, -1], [0, -1, 3]])


def forbidden(*_):
    pytest.fail("This work should have been spared.")


@pytest.mark.parametrize(
    ("name", "save", "load"),
    [
        ("a.mtx", scipy.io.mmwrite, "scipy.io.mmread"),
        ("a.npy", np.save, "numpy.load"),
        ("a.txt", np.savetxt, "numpy.loadtxt"),
    ],
)
@pytest.mark.parametrize("a", [A, A[:2, :2]], ids=["three rows", "not Hermitian"])
def test_a_matrix_file_leads_to_the_solution(tmp_path, name, save, load, a):
    save(path := tmp_path / name, a)
    b = np.arange(1.0, len(a) + 1)
    for call in lambda: lcu.linear_system(path, b=b, gap=0.5), lambda: lcu.read_hamiltonian(path):
        with pytest.raises(ValueError, match=load):
            call()
    loader = next(f for f in (scipy.io.mmread, np.load, np.loadtxt) if load.endswith(f.__name__))
    x = lcu.linear_system(loader(path), b=b, gap=0.5).exact()
    assert x == pytest.approx(np.linalg.solve(a, b))


def test_a_bare_fcidump_is_known_for_a_file():
    with pytest.raises(ValueError, match="read_hamiltonian"):
        lcu.amplitude("runs/FCIDUMP", state="00", time=1)


def test_exact_backend_is_advised_where_it_works():
    h = np.random.default_rng(0).normal(size=(128, 128))
    problem = lcu.amplitude(h + h.T, state="0" * 7, time=1e-9)
    with pytest.raises(ValueError, match=r"limited to 5,000.*ExactBackend"):
        lcu.plan(problem)
    result = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=0)
    assert result.value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("backend", [lcu.SamplerBackend(), lcu.ExactBackend()])
def test_no_backend_is_advised_where_none_works(backend):
    problem = lcu.dynamics(lcu.heisenberg(1700), "Z5", state="01" * 850, time=0.1)
    with pytest.raises(ValueError, match=r"5,100 terms.*smaller system") as caught:
        lcu.plan(problem, backend=backend)
    assert "Backend" not in str(caught.value)


def test_circuits_are_advised_where_they_work():
    problem = lcu.amplitude(lcu.heisenberg(15), state="0" * 15, time=0.1)
    with pytest.raises(ValueError, match="with SamplerBackend"):
        problem.exact()
    assert lcu.plan(problem, backend=lcu.SamplerBackend()).cost.qubits <= 16
    with pytest.raises(ValueError, match="Nor can circuits prepare"):
        lcu.amplitude(lcu.heisenberg(15), state=np.full(2**15, 2**-7.5), time=0.1).exact()


def test_purify_is_named_where_it_helps():
    def planned(state, **options):
        problem = lcu.amplitude(lcu.heisenberg(4, field=[1, 0, 0, 2]), state=state, time=0.1)
        return lcu.plan(problem, backend=lcu.SamplerBackend(test="hadamard", **options))

    with pytest.raises(ValueError, match="purify=False"):
        planned("mixed", purify=True, max_qubits=6)
    assert planned("mixed", purify=False, max_qubits=6).cost.qubits <= 6
    for state, most in ("mixed", 3), ("0101", 4):
        with pytest.raises(ValueError, match=r"Use a smaller system\. .*MPSSampler"):
            planned(state, purify=True, max_qubits=most)


def test_longer_steps_are_advised_where_they_help():
    def planned(time, step):
        problem = lcu.amplitude(lcu.heisenberg(4, field=[1, 0, 0, 2]), state="0101", time=time)
        return lcu.plan(problem, backend=lcu.SamplerBackend(trotter=lcu.Trotter(step=step)))

    with pytest.raises(ValueError, match="longer steps"):
        planned(1, 1e-9)
    assert planned(1, 0.01).cost.max_two_qubit_gates < 10**4
    with pytest.raises(ValueError, match=r"a larger eta or gap\)\.$"):
        planned(1e9, 0.01)


def molecule(folder, n=12):
    pairs = list(itertools.combinations_with_replacement(range(1, n + 1), 2))
    rows = [a + b for a, b in itertools.combinations_with_replacement(pairs, 2)] + [(0,) * 4]
    values = np.random.default_rng(1).uniform(1, 2, len(rows))
    lines = (f"{v} {' '.join(map(str, row))}\n" for v, row in zip(values, rows, strict=True))
    (folder / "FCIDUMP").write_text(f"&FCI NORB={n},NELEC=2 /\n{''.join(lines)}")
    h = lcu.read_hamiltonian(folder / "FCIDUMP")
    return lcu.ground_state_property(h, h, state="hartree_fock")


def banded(_, **options):
    a = scipy.sparse.diags_array([-1.4, 2.3, -0.6], offsets=[-1, 0, 1], shape=(2**14, 2**14))
    return lcu.linear_system(a, b=np.ones(2**14), gap=0.3, **options or {"components": 0})


def all_to_all(_):
    h = lcu.hubbard(110, u=4, edges=nx.complete_graph(110))
    return lcu.dynamics(h, "Z0", state="01" * 110, time=0.1)


@pytest.mark.parametrize("job", [molecule, banded, lambda _: banded(_, o="Z0"), all_to_all])
def test_a_hopeless_job_is_refused_before_its_terms_are_made(job, tmp_path, monkeypatch):
    monkeypatch.setattr(origin._Pending, "terms", property(forbidden))
    with pytest.raises(ValueError, match="too many to diagonalise"):
        job(tmp_path)


def test_a_dense_matrix_is_refused_without_cirq_or_a_hash(monkeypatch):
    monkeypatch.setattr(origin, "pauli_sum_from_terms", forbidden)
    monkeypatch.setattr(system, "digest", forbidden)
    a = 99 * np.eye(128) + np.random.default_rng(2).normal(size=(128, 128))
    with pytest.raises(ValueError, match="16,384 terms"):
        lcu.plan(lcu.linear_system(a, b=np.ones(128), gap=5, components=[0]))


def test_a_tiny_gap_is_refused_before_its_readings(monkeypatch):
    monkeypatch.setattr(stages, "_readings", forbidden)
    with pytest.raises(ValueError, match=r"takes at least.*larger eta or gap"):
        lcu.plan(lcu.linear_system(A, b=np.ones(3), gap=1e-10), lcu.Sobol(64, 10))
