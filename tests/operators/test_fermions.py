"""Operators on fermions, against matrices that are built here from the definition."""

import functools
import sys
import warnings

import cirq
import networkx as nx
import numpy as np
import openfermion
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import lcu_cirq as lcu
from lcu_cirq.circuits.preparation import branches_from_vacuum
from lcu_cirq.jobs.job_file import read_job
from lcu_cirq.operators import fermions
from lcu_cirq.operators.operators import as_pauli_sum
from lcu_cirq.operators.origin import is_deferred


def lowering(modes):
    z, lower = np.diag([1, -1]), np.array([[0, 1], [0, 0]])
    return np.array(
        [
            functools.reduce(np.kron, [z] * k + [lower] + [np.eye(2)] * (modes - k - 1))
            for k in range(modes)
        ]
    )


def matrix(operator, modes):
    return as_pauli_sum("It", operator).matrix(cirq.LineQubit.range(modes))


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([1, 1e-21]))
def test_random_operators_map_in_every_form(seed, is_complex, is_hermitian, unit):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(size=(*[3] * rank, 2)) @ [1, 1j * is_complex] for rank in (0, 2, 4)]
    constant, one, two = (part + is_hermitian * part.conj().T for part in parts)
    c = lowering(3)
    right = constant * np.eye(8) + np.einsum("pq,pba,qbc->ac", one, c, c)
    right += np.einsum("pqrs,pba,qcb,rcd,sde->ae", two, c, c, c, c, optimize=True)
    tensors = openfermion.InteractionOperator(constant, one, two)
    ladders = openfermion.get_fermion_operator(tensors)
    for form in tensors * unit, ladders * unit:
        np.testing.assert_allclose(matrix(form, 3) / unit, right, atol=1e-12)
    for form in str(tensors), str(ladders):
        np.testing.assert_allclose(matrix(form, 3), right, atol=1e-12)


@pytest.mark.parametrize("extra", ["", "1^ 0", "1^ 0^", "0 0^"])
def test_a_long_operator_maps_through_tensors_alike(monkeypatch, extra):
    tensors = openfermion.random_interaction_operator(5, real=False, seed=3)
    operator = openfermion.normal_ordered(openfermion.get_fermion_operator(tensors))
    operator += openfermion.FermionOperator(extra)
    monkeypatch.setattr(fermions, "_MANY_PRODUCTS", 0)
    assert is_deferred(as_pauli_sum("It", operator)) == (not extra)
    right = openfermion.get_sparse_operator(operator).toarray()
    np.testing.assert_allclose(matrix(operator, 5), right, atol=1e-12)


@pytest.mark.parametrize("form", [lambda text: f"[{text}]", openfermion.FermionOperator])
def test_ladder_operators_give_a_greens_function(form):
    h, c = lcu.hubbard(2, u=[3, 1]), lowering(4)
    resolvent = np.linalg.inv((0.4 + 0.3j) * np.eye(16) - matrix(h, 4))
    problem = lcu.greens_function(
        h, form("3"), form("2^"), state="1000", energy=0, omega=0.4, eta=0.3
    )
    assert problem.exact() == pytest.approx((c[3] @ resolvent @ c[2].T)[8, 8])


def test_idle_modes_count():
    h = openfermion.InteractionOperator(0, np.diag([0, 1.0, 0]), np.zeros([3] * 4))
    assert lcu.partition_function(h, beta=1, energy=0).exact() == pytest.approx(4 + 4 / np.e)


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (openfermion.BosonOperator("0^ 0"), "BosonOperator is not"),
        (openfermion.FermionOperator("0^ 1"), "not Hermitian"),
        (openfermion.FermionOperator("0^ 0", sympy.Symbol("t")), "finite number"),
        ("1 [0^ 0] +\n2 [1^", r"Line 2 \('2 \[1\^'\)"),
        ("1 [0^ 0] [1^ 1]", "Line 1"),
        ("[99999^ 0]", "limit of 9,999"),
        (f"[{' '.join(map(str, range(40)))}]", "limit of 2,000,000 terms"),
    ],
)
def test_refuses(operator, cause):
    with pytest.raises(ValueError, match=cause):
        lcu.amplitude(operator, state="mixed", time=1)


def test_names_the_extra_which_hubbard_does_not_need(monkeypatch):
    monkeypatch.setitem(sys.modules, "openfermion", None)
    with pytest.raises(ValueError, match=r"lcu-cirq\[fermions\]"):
        as_pauli_sum("H", "[0^ 0]")
    lcu.amplitude(lcu.hubbard(2, u=1), state=lcu.fermi_sea(2, up=1, down=1), time=1)


def test_hubbard_on_a_lopsided_graph():
    edges, hopping, u = [(2, 0), (0, 1), (1, 2)], [0.7 + 0.4j, -1.1, 0.2j], [4, 0, -1]
    c = lowering(6)
    right = sum(u[i] * c[i].T @ c[i] @ c[i + 3].T @ c[i + 3] for i in range(3))
    for (i, j), t in zip(edges, hopping, strict=True):
        hop = t * sum(c[i + s].T @ c[j + s] for s in (0, 3))
        right = right - hop - hop.conj().T
    h = lcu.hubbard(3, u=u, hopping=hopping, edges=edges)
    assert len(h) == len(list(h))
    np.testing.assert_allclose(matrix(h, 6), right, atol=1e-14)


def test_a_job_threads_a_flux_through_a_ring(tmp_path):
    (tmp_path / "job.toml").write_text(
        '[hamiltonian]\nmodel = "hubbard"\nn = 3\nu = 2\nhopping = { real = 0.8, imag = 0.6 }\n'
        '[problem]\nkind = "partition_function"\nbeta = 0.5\nenergy = -9\nparticles = [1, 0]'
    )
    levels = -2 * np.cos(2 * np.pi * np.arange(3) / 3 + np.angle(0.8 + 0.6j))
    assert read_job(tmp_path / "job.toml").problem.exact() == pytest.approx(
        sum(np.exp(-levels / 2))
    )


def test_the_open_chain_has_its_published_values():
    h, sea = lcu.hubbard(4, u=4, periodic=False), lcu.fermi_sea(4, up=2, down=2, periodic=False)
    assert max(len(term) for term in h) == 2
    doubles = " + ".join(f"0.25 [{i}^ {i} {i + 4}^ {i + 4}]" for i in range(4))
    for o, right in (h, -1.953), (doubles, 0.085):
        value = lcu.ground_state_property(h, o, state=sea, energy=-2, tau=4).exact()
        assert value == pytest.approx(right, abs=5e-4)


@settings(max_examples=12)
@given(st.integers(2, 5), st.integers(0, 999), st.data())
def test_a_fermi_sea_is_a_free_ground_state(n, seed, data):
    graph = nx.gnp_random_graph(n, 0.7, seed)
    up, down = (data.draw(st.integers(0, n)) for _ in range(2))
    with warnings.catch_warnings(action="ignore"):
        sea = lcu.fermi_sea(n, up=up, down=down, edges=graph)
    qubits = cirq.LineQubit.range(2 * n)
    psi = sea.final_state_vector(qubit_order=qubits)
    levels = np.linalg.eigvalsh(-nx.to_numpy_array(graph))
    h = lcu.hubbard(n, u=0, edges=graph)
    energy = h.expectation_from_state_vector(psi, {q: q.x for q in qubits})
    assert energy == pytest.approx(levels[:up].sum() + levels[:down].sum(), abs=1e-8)
    filled = np.flatnonzero(abs(psi) > 1e-8)
    assert {(int(i >> n).bit_count(), int(i % 2**n).bit_count()) for i in filled} == {(up, down)}


def test_a_long_sea_is_shallow_and_stays_accurate():
    n, count = 100, 47
    sea = lcu.fermi_sea(n, up=count, down=0, periodic=False)
    assert len(sea) <= n
    orbitals = np.eye(n)[:, :count]
    for gate in sea[1:].all_operations():
        a, b = (qubit.x for qubit in gate.qubits)
        assert b == a + 1
        orbitals[[b, a]] = cirq.unitary(gate)[1:3, 1:3].real @ orbitals[[b, a]]
    right = -2 * np.cos(np.pi * np.arange(1, count + 1) / (n + 1)).sum()
    assert -2 * (orbitals[1:] * orbitals[:-1]).sum() == pytest.approx(right, abs=1e-9)


def test_a_sea_runs_control_free_at_two_czs_a_rotation():
    h, sea = lcu.hubbard(3, u=2, periodic=False), lcu.fermi_sea(3, up=2, down=1, periodic=False)
    problem = lcu.amplitude(h, state=sea, time=-0.6)
    assert branches_from_vacuum(problem.system.state)
    for gate in problem.system.state.gates:
        assert cirq.num_cnots_required(gate.matrix) == 2
    psi = sea.final_state_vector()
    right = psi.conj() @ expm(0.6j * matrix(h, 6)) @ psi
    result = lcu.estimate(problem, backend=lcu.SamplerBackend(test="control_free"), seed=5)
    assert abs(result.value - right) < min(2 * result.half_width(0.95), 0.02)


def test_an_open_shell_warns_and_reaches_the_interacting_ground_state():
    with pytest.warns(lcu.AccuracyWarning, match="partly filled"):
        psi = lcu.fermi_sea(4, up=2, down=2).final_state_vector()
    half = np.bitwise_count(np.arange(256)) == 4
    ground = np.linalg.eigh(matrix(lcu.hubbard(4, u=4), 8)[half][:, half])[1][:, 0]
    assert abs(ground @ psi[half]) ** 2 > 0.4


@pytest.mark.parametrize("size", ["n", "sites"])
def test_a_job_takes_its_sea_from_the_model(tmp_path, size):
    (tmp_path / "job.toml").write_text(
        f'[hamiltonian]\nmodel = "hubbard"\n{size} = 3\nu = [4, 0, 1]\nperiodic = false\n'
        '[problem]\nkind = "trace"\nfactors = ["[1^]", "[0]"]\n'
        'state = { kind = "fermi_sea", up = 1, down = 2 }'
    )
    problem = read_job(tmp_path / "job.toml").problem
    # The chain's lowest orbital is (1, √2, 1) / 2.
    assert problem.exact() == pytest.approx(2**0.5 / 4)
