"""Two spin orders never meet unnoticed, and one order never raises a warning."""

import cirq
import numpy as np
import openfermion as of
import pytest
import qiskit
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.operators import spins
from lcu_cirq.operators.operators import as_pauli_sum
from lcu_cirq.operators.terms import factors_of

PATH = f"{of.config.DATA_DIRECTORY}/H2_sto-3g_singlet_0.7414.hdf5"
MOLECULE = lcu.read_hamiltonian(PATH)
TENSORS = of.MolecularData(filename=PATH).get_molecular_hamiltonian()
DIMER, CHAIN = lcu.hubbard(2, u=4), lcu.hubbard(3, u=4, periodic=False)
SEA = lcu.fermi_sea(2, up=1, down=1)


def in_blocks(operator, modes):
    return of.reorder(operator, of.up_then_down, modes)


def offered(n):
    """Operators as OpenFermion makes them."""
    return [
        *(make(n) for make in (of.s_squared_operator, of.sz_operator, of.sx_operator)),
        *(make(n) for make in (of.sy_operator, of.s_plus_operator)),
        of.fermi_hubbard(n, 1, 1, 4, periodic=False),
        of.FermionOperator("2^ 2 3^ 3"),
        of.FermionOperator("0^ 0") - of.FermionOperator("1^ 1"),
    ]


@pytest.mark.parametrize("n", [3, 4])
@pytest.mark.parametrize("index", range(8))
def test_an_operator_of_openfermion_beside_hubbard(n, index):
    h, operator = lcu.hubbard(n, u=4), offered(n)[index]
    with pytest.warns(lcu.AccuracyWarning, match=rf"spin orders differ.*up_then_down, {2 * n}\)"):
        lcu.trace(h, [operator], state="mixed")
    lcu.trace(h, [in_blocks(operator, 2 * n)], state="mixed")
    lcu.trace(of.fermi_hubbard(n, 1, 1, 4), [operator], state="mixed")


@pytest.mark.parametrize("form", [lambda operator: operator, str, of.jordan_wigner])
def test_the_advice_finds_the_singlet(form):
    square = of.s_squared_operator(2)
    with pytest.warns(lcu.AccuracyWarning, match="spin orders differ"):
        lcu.ground_state_property(DIMER, form(square), state=SEA)
    problem = lcu.ground_state_property(DIMER, form(in_blocks(square, 4)), state=SEA)
    assert problem.exact() == pytest.approx(0, abs=1e-9)


def blocked_hartree_fock():
    circuit = qiskit.QuantumCircuit(4)
    circuit.x([0, 2])
    return circuit


ALTERNATE = of.fermi_hubbard(3, 1, 1, 4, periodic=False)
GROUND = of.jw_get_ground_state_at_particle_number(of.get_sparse_operator(ALTERNATE), 2)[1]


@pytest.mark.parametrize(
    ("h", "operator", "state", "doubt"),
    [
        (MOLECULE, "Z0", SEA, 'fermi_sea.*state="hartree_fock"'),
        (TENSORS, "Z0", SEA, "fermi_sea.*reorder"),
        (of.jordan_wigner(TENSORS), "Z0", SEA.freeze(), "fermi_sea"),
        (MOLECULE, "Z0", cirq.Circuit(SEA.all_operations()), "fermi_sea"),
        (MOLECULE, "Z0", cirq.Circuit(cirq.CircuitOperation(SEA.freeze())), "fermi_sea"),
        (DIMER, "[0^ 0 1^ 1]", SEA, "Pauli terms"),
        (DIMER, of.sz_operator(2), SEA, "spin orders differ"),
        (DIMER, of.fermi_hubbard(2, 1, 1, 3), SEA, "spin orders differ"),
        (CHAIN, "Z0", SEA, "2 sites and H has 3"),
        (MOLECULE, DIMER, "mixed", "operator has all its up modes first"),
        (DIMER, MOLECULE, "mixed", "operator has its spins alternating"),
        (MOLECULE, in_blocks(of.s_squared_operator(2), 4), "mixed", "reverse=True"),
        ("Z0 + Z1 + Z2 + Z3", of.s_squared_operator(2), SEA, "but the state has"),
        (MOLECULE, "Z0", "1010", "2 up and 0 down.*hartree_fock"),
        (MOLECULE, "Z0", blocked_hartree_fock(), "2 up and 0 down"),
        (CHAIN, "Z0", "111100", "3 up and 1 down"),
        (CHAIN, "Z0", of.jw_hartree_fock_state(2, 6), "2 up and 0 down"),
        (CHAIN, "Z0", GROUND, "definite S_z"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_two_orders_meet(h, operator, state, doubt):
    with pytest.warns(lcu.AccuracyWarning, match=doubt):
        lcu.trace(h, [operator], state=state)


@pytest.mark.parametrize(
    ("h", "operator", "state"),
    [
        (MOLECULE, MOLECULE, "1100"),
        (MOLECULE, "[0^ 0 2^ 2]", "1001"),
        (MOLECULE, "Z0 Z2", cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(0, 4, 2)))),
        (in_blocks(of.get_fermion_operator(TENSORS), 4), DIMER, SEA),
        (DIMER, "[0^ 1] + [1^ 0] + [2^ 3] + [3^ 2]", SEA),
        (DIMER, "[0^ 0] + [1^ 1]", "1001"),
        (CHAIN, of.number_operator(6), "100100"),
        (CHAIN, "Z0 Z1", cirq.quantum_state(GROUND)),
        (CHAIN, "[0^ 3]", "110010"),
        (ALTERNATE, "Z0", GROUND),
        (MOLECULE, of.s_squared_operator(2), "1100"),
        (of.fermi_hubbard(4, 1, 1, 4), of.sx_operator(4) ** 2, "mixed"),
        (DIMER, in_blocks(of.fermi_hubbard(2, 1, 1, 3), 4), SEA),
        (DIMER, of.FermionOperator("0^ 0 2^ 2"), SEA),
        (DIMER, in_blocks(of.sz_operator(2), 4), SEA),
        (DIMER, of.number_operator(4) ** 2, SEA),
        (lcu.heisenberg(4), "X0 X1 + Y0 Y1", "1100"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_one_order_is_quiet(h, operator, state):
    assert lcu.trace(h, [operator], state=state).shape == ()


def test_a_sum_of_two_orders():
    with pytest.warns(lcu.AccuracyWarning, match="spin orders differ"):
        DIMER + MOLECULE
    with pytest.warns(lcu.AccuracyWarning, match="spin orders differ"):
        CHAIN * as_pauli_sum("It", ALTERNATE)
    assert (CHAIN - as_pauli_sum("It", in_blocks(ALTERNATE, 6))).origin.spins == "blocks"


def test_the_first_orbitals_need_not_be_the_occupied_ones():
    h = lcu.read_hamiltonian(PATH, active=[1, 0])
    with pytest.warns(lcu.AccuracyWarning, match="Hartree–Fock state is '0011'"):
        lcu.amplitude(h, state="1100", time=1)


def test_particles_follow_a_reordered_hamiltonian():
    h = in_blocks(of.fermi_hubbard(3, 1, 0, 4), 6)
    value = lcu.partition_function(h, beta=1, energy=-1, particles=(1, 1)).exact()
    assert value == pytest.approx(6 + 3 * np.exp(-4))


@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 2, st.integers(1, 9)), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from(spins.ORDERS),
)
def test_spin_symmetry_agrees_with_openfermion(hops, is_spin_free, order):
    operator = of.FermionOperator()
    for i, j, t in hops:
        for spin in 0, 1:
            operator += of.FermionOperator(
                f"{2 * i + spin}^ {2 * j + spin}", t + spin * (not is_spin_free)
            )
    assert (not of.normal_ordered(of.commutator(operator, of.sx_operator(3))).terms) == is_spin_free
    total = as_pauli_sum("It", in_blocks(operator, 6) if order == "blocks" else operator)
    terms = {factors_of(term): term.coefficient for term in total}
    assert spins.is_spin_free(terms, order, 6) == is_spin_free
