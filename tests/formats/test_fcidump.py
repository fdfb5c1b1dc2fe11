"""Each program's FCIDUMP, against matrices that are built here from the definition."""

import itertools
import pickle

import cirq
import numpy as np
import openfermion
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job
from tests.formats.test_molecules import H2, MOLECULE
from tests.operators.test_fermions import lowering

CORE = 0.375
SPINS = np.eye(2)
# H₂ in four orbitals, in the chemists' notation.
ONE, TWO = MOLECULE.one_body_integrals, MOLECULE.two_body_integrals.transpose(0, 3, 1, 2)


def defined(one, two):
    """The matrix of H, from integrals over modes."""
    c = lowering(len(one))
    hop = np.einsum("pba,qbc->pqac", c, c)
    matrix = np.einsum("pq,pqac->ac", one - np.einsum("prrq->pq", two) / 2, hop)
    fields = np.tensordot(two, hop, 2)
    return CORE * np.eye(len(matrix)) + matrix + (hop @ fields).sum(axis=(0, 1)) / 2


def over_modes(one, two):
    return np.kron(one, SPINS), np.kron(two, np.einsum("pq,rs->pqrs", SPINS, SPINS))


def rotated(one, two, u):
    two = np.einsum("abcd,ap,bq,cr,ds->pqrs", two, u.conj(), u, u.conj(), u, optimize=True)
    return u.conj().T @ one @ u, two


def unrestricted(n=3):
    """Integrals over modes whose up and down orbitals differ."""
    up, down = (cirq.testing.random_orthogonal(n, random_state=seed) for seed in (1, 2))
    u = np.kron(up, np.diag([1, 0])) + np.kron(down, np.diag([0, 1]))
    return rotated(*over_modes(ONE[:n, :n], TWO[:n, :n, :n, :n]), u)


def once(*index):
    return index[:2] >= index[2:] and index[0] >= index[1] and index[2:3] >= index[3:]


def fourfold(p, q, *rest):
    orders = [(q, p)] if not rest else [(*rest, p, q), (q, p, *rest[::-1]), (*rest[::-1], q, p)]
    return (p, q, *rest) >= max(orders)


def every(*index):
    return True


def rows(array, keep=once, number="{:.16e}".format):
    return "".join(
        f"{number(array[index])} {' '.join(str(i + 1) for i in (*index, -1, -1)[:4])}\n"
        for index in np.ndindex(array.shape)
        if keep(*index) and abs(array[index]) > 1e-14
    )


def dump(one, two, fields="", keep=once, number="{:.16e}".format, electrons=2, norb=None):
    return (
        f" &FCI NORB={norb or len(one)},NELEC={electrons},\n {fields}\n &END\n"
        f"{rows(two, keep, number)}{rows(one, keep, number)}{number(CORE)} 0 0 0 0\n"
    )


def in_sections(one, two, fields, keep):
    up, down = slice(0, None, 2), slice(1, None, 2)
    mixed = keep if keep is every else lambda p, q, r, s: p >= q and r >= s
    parts = [rows(two[s, s, s, s], keep) for s in (up, down)] + [
        rows(two[up, up, down, down], mixed)
    ]
    parts += [rows(one[s, s], keep) for s in (up, down)]
    body = "".join(f"{part}0.0 0 0 0 0\n" for part in parts)
    return f"&FCI NORB={len(one) // 2},NELEC=3,MS2=1,{fields} /\n{body}{CORE} 0 0 0 0\n"


def permuted(one, two, order):
    return one[np.ix_(order, order)], two[np.ix_(*[order] * 4)]


def assert_is(h, one, two):
    assert h.origin.qubits == set(range(len(one)))
    assert len(h) == len(list(h))
    np.testing.assert_allclose(
        h.matrix(cirq.LineQubit.range(len(one))), defined(one, two), atol=1e-7
    )


UNRESTRICTED = unrestricted()
IN_HALVES = permuted(*UNRESTRICTED, [0, 2, 4, 1, 3, 5])
GENERAL = "IGENERAL=1, ITGENERAL=1"
BRACKETS, COLUMNS = "({0.real:.16E},{0.imag:.16E})".format, "{0.real:.16f} {0.imag:.16f}".format


@pytest.mark.parametrize(
    "text",
    [
        in_sections(*UNRESTRICTED, "IUHF=1", once),
        in_sections(*UNRESTRICTED, f"IUHF=1, {GENERAL}", every),
        dump(*UNRESTRICTED, "MS2=1, UHF=.TRUE.", electrons=3),
        dump(*IN_HALVES, "MS2=1", electrons=3, norb=3),
    ],
    ids=["molpro", "block2", "psi4", "qiskit nature"],
)
def test_unrestricted_orbitals(read, text):
    assert_is(h := read(text), *UNRESTRICTED)
    assert h.origin.particles == (2, 1)


@pytest.mark.parametrize(
    ("fields", "keep", "number"), [("", fourfold, BRACKETS), (GENERAL, every, COLUMNS)]
)
def test_complex_orbitals(read, fields, keep, number):
    one, two = rotated(ONE, TWO, cirq.testing.random_unitary(4, random_state=3)[:, :3])
    assert_is(read(dump(one, two, fields, keep, number)), *over_modes(one, two))


def test_real_orbitals_in_a_complex_file(read):
    assert_is(read(dump(ONE, TWO, "", once, BRACKETS)), *over_modes(ONE, TWO))


@pytest.mark.parametrize("order", [range(6), [0, 2, 4, 1, 3, 5]])
@pytest.mark.parametrize(("fields", "keep"), [(f"MS2=0, {GENERAL}", every), ("MS2=2", once)])
def test_spin_orbitals_without_a_flag(read, order, fields, keep):
    integrals = over_modes(ONE[:3, :3], TWO[:3, :3, :3, :3])
    assert_is(h := read(dump(*permuted(*integrals, order), fields, keep)), *integrals)
    assert h.origin.hartree_fock == "110000"


@pytest.mark.parametrize("fields", ["TREL=.TRUE.", GENERAL])
def test_spinors(read, fields):
    u = np.kron(np.eye(4, 3), cirq.testing.random_unitary(2, random_state=4))
    integrals = rotated(*over_modes(ONE, TWO), u @ np.diag(np.exp(1j * np.arange(6))))
    assert_is(read(dump(*integrals, fields, every, COLUMNS)), *integrals)


def test_spinors_that_do_not_pair_up_warn_with_advice_that_works(read):
    u = cirq.testing.random_unitary(4, random_state=5)
    integrals = rotated(*over_modes(ONE[:2, :2], TWO[:2, :2, :2, :2]), u)
    with pytest.warns(lcu.AccuracyWarning, match=r"spin orbitals.*TREL=\.TRUE\..*UHF=\.FALSE\."):
        read(dump(*integrals, GENERAL, every, COLUMNS))
    assert_is(h := read(dump(*integrals, f"{GENERAL}, TREL=.TRUE.", every, COLUMNS)), *integrals)
    assert h.origin.particles == 2
    assert len(read(dump(*integrals, f"{GENERAL}, UHF=.FALSE.", every, COLUMNS)).qubits) == 8


def plane_waves(momenta, modulus=99):
    """Real integrals of complex orbitals, which conserve momentum."""
    k = np.array(momenta)
    moved = np.subtract.outer(k, k)
    two = (np.add.outer(moved, moved) % modulus == 0) / (2.0 + np.add.outer(moved**2, moved**2))
    return np.diag(0.3 * k - 1.0), two


@pytest.mark.parametrize(
    ("momenta", "modulus", "fields", "keep"),
    [
        ([-1, 0, 1], 99, "SYML=1,1,1, SYMLZ=-1,0,1", fourfold),
        ([0, 0, 1], 99, "SYMLZ=2*0,1", lambda *i: fourfold(*i) and i != (1, 0, 0, 1)),
        ([0, 1, 2], 3, "KSYM=0,1,2, KMOD=3", fourfold),
        ([0, 1, 2], 3, "NPROP=3 1 1, PROPBITLEN=15", fourfold),
        ([0, 1, 2], 3, "IGENERAL=1, ITGENERAL=1", every),
    ],
)
def test_real_integrals_with_fourfold_symmetry(read, momenta, modulus, fields, keep):
    integrals = plane_waves(momenta, modulus)
    assert_is(read(dump(*integrals, fields, keep)), *over_modes(*integrals))


def test_fourfold_symmetry_shows_in_the_lines(read):
    one, two = plane_waves([-1, 0, 1])
    with pytest.warns(lcu.AccuracyWarning, match="taken to be zero.*IGENERAL=0"):
        assert_is(read(dump(one, two, "", every)), *over_modes(one, two))
    real = np.maximum(two, two.transpose(1, 0, 2, 3))
    assert_is(read(dump(one, two, "IGENERAL=0", every)), *over_modes(one, real))
    two = (two + real) / 2
    assert_is(read(dump(one, two, "", fourfold)), *over_modes(one, two))


def test_a_general_file_implies_no_copies(read):
    one, two = np.diag([0.2, -0.1]), np.zeros([2] * 4)
    two[0, 0, 1, 1], two[0, 0, 0, 0] = 0.7, 3
    assert_is(read(dump(one, two, GENERAL, every)), *over_modes(one, two))


def test_no_one_body_integrals(read):
    assert_is(read(dump(0 * ONE, TWO)), *over_modes(0 * ONE, TWO))


@settings(max_examples=12)
@given(st.permutations(range(4)), st.booleans())
def test_hartree_fock_in_any_order_of_the_orbitals(read, order, both_sides):
    # PySCF lists (pq|rs) and (rs|pq). Numbering the orbitals again keeps each pair in one order.
    text = dump(ONE, TWO, keep=(lambda p, q, *r: p >= q and r[:1] >= r[1:]) if both_sides else once)
    head, body = text.split("&END\n")
    names = [0, *np.argsort(order) + 1]
    lines = (
        " ".join([v, *(str(names[int(i)]) for i in rest)])
        for v, *rest in map(str.split, body.splitlines())
    )
    h = read(f"{head}/\n" + "\n".join(lines))
    assert h.origin.hartree_fock == "".join("00" if p else "11" for p in order)
    shift = CORE - MOLECULE.nuclear_repulsion
    assert lcu.trace(h, [h], state="hartree_fock").real.exact() == pytest.approx(
        MOLECULE.hf_energy + shift
    )
    assert lcu.ground_state_property(h, h, state="hartree_fock").exact() == pytest.approx(
        MOLECULE.fci_energy + shift
    )


def test_hartree_fock_is_not_the_lowest_levels_nor_a_broken_pair(read):
    two = np.zeros([2] * 4)
    two[0, 0, 0, 0], two[1, 1, 1, 1], two[1, 1, 0, 0], two[1, 0, 1, 0] = 0.9, 0.5, 0.45, 0.2
    assert read(dump(np.diag([-1, -0.9]), two)).origin.hartree_fock == "0011"


def test_hartree_fock_in_a_unit_so_small_that_ties_drown_in_rounding(read):
    two = 1e15 * np.einsum("pq,rs->pqrs", np.eye(3), np.diag([0.7, 0.7, 0.7]))
    assert read(dump(-1e15 * np.eye(3), two, "UHF=F")).origin.particles == (1, 1)


def test_hartree_fock_is_the_state_that_the_orbitals_were_made_for(read):
    one, two = np.diag([-1, -1.02, 0]), np.zeros([3] * 4)
    for p, q in itertools.product(range(3), repeat=2):
        two[p, p, q, q] = 0.5 if p == q else 0.3
    one[2, 1], two[2, 1, 0, 0] = -0.2, 0.1  # These cancel in the Fock matrix if orbital 0 is full.
    assert read(dump(one, two)).origin.hartree_fock == "110000"


@pytest.mark.parametrize(
    ("integrals", "fields", "electrons"),
    [(over_modes(ONE, TWO), "MS2=0", 4), (unrestricted(4), "MS2=1", 3)],
)
@pytest.mark.filterwarnings("ignore:.*(left empty|frozen full)")  # The integrals are random.
def test_an_active_space_is_a_block_of_the_whole(read, integrals, fields, electrons):
    text = dump(*integrals, f"{fields}, UHF=T", electrons=electrons)
    h = read(text, frozen=[2], active=[3, 0])
    whole = defined(*permuted(*integrals, [4, 5, 2, 3, 6, 7, 0, 1]))
    np.testing.assert_allclose(h.matrix(), whole[0b11000000:, 0b11000000:][:16, :16], atol=1e-7)
    assert sum(h.origin.particles) == electrons - 2


def test_an_active_space_agrees_with_openfermion(read, tmp_path):
    path = H2.with_name("H1-Li1_sto-3g_singlet_1.45.hdf5")
    lih = openfermion.MolecularData(filename=str(path))
    right = openfermion.get_sparse_operator(lih.get_molecular_hamiltonian([0], [1, 2, 5])).toarray()
    for options in {"frozen": [0], "active": [1, 2, 5]}, {"active": np.array([1, 2, 5])}:
        np.testing.assert_allclose(lcu.read_hamiltonian(path, **options).matrix(), right, atol=1e-7)
    assert len(lcu.read_hamiltonian(path, frozen=range(1)).qubits) == 10
    (tmp_path / "job.toml").write_text(
        f"[hamiltonian]\nfile = '{path}'\nfrozen = [0]\nactive = [1, 2, 5]\noffset = 1\n"
        '[problem]\nkind = "amplitude"\ntime = 1e-6\nstate = "hartree_fock"'
    )
    energy = -np.angle(read_job(tmp_path / "job.toml").problem.exact()) / 1e-6
    assert energy == pytest.approx(lih.hf_energy + 1)


def test_a_large_molecule_needs_an_active_space(read):
    text = dump(ONE, TWO, norb=40)
    with pytest.raises(ValueError, match=r"40 orbitals are active.*active="):
        read(text)
    assert_is(read(text, active=range(4)), *over_modes(ONE, TWO))


def test_a_molecule_pickles_before_it_is_built(read):
    assert_is(pickle.loads(pickle.dumps(read(dump(ONE, TWO)))), *over_modes(ONE, TWO))


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        (dump(ONE, TWO), {"frozen": [1]}, r"orbital 1 is frozen full.*orbitals \[0\]"),
        (dump(ONE, TWO), {"frozen": [], "active": [1, 2]}, "orbital 0 is left empty"),
        (dump(ONE, TWO, electrons=9), {}, "9 electrons"),
        (dump(ONE, TWO, "ORBSYM=1,5,1,5, ISYM=5"), {}, "ISYM=5"),
    ],
    ids=["frozen", "empty", "electrons", "symmetry"],
)
def test_warns(read, text, options, doubt):
    with pytest.warns(lcu.AccuracyWarning, match=doubt):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (dump(ONE, TWO, "ST=1"), {}, "ST.*similarity-transformed"),
        (dump(ONE, TWO, "SCALE=2"), {}, "SCALE.*delete it"),
        (dump(ONE, TWO, "NORB=3"), {}, "NORB two different"),
        (dump(ONE, TWO, "MS2=half"), {}, "MS2 must be one whole number"),
        (dump(ONE, TWO, "SYMLZ=1,-1"), {}, "SYMLZ has 2 entries"),
        (dump(ONE, TWO, "UHF=.TRUE."), {}, "unrestricted.*neither"),
        (in_sections(*UNRESTRICTED, "IUHF=1", once).rsplit("\n", 2)[0], {}, "truncated"),
        (dump(ONE, TWO, GENERAL), {}, "not Hermitian"),
        (dump(ONE, TWO.transpose(0, 2, 1, 3), "", every), {}, "physicists'"),
        (dump(ONE, TWO) + "2.5 0 0 0 0", {}, "two files joined"),
        ("A title\n" + dump(ONE, TWO), {}, "line 2.*'#'"),
        (dump(ONE, TWO), {"frozen": 1}, "frozen must list orbitals"),
        (dump(ONE, TWO), {"active": [1, 4]}, "no orbital 4.*0 to 3"),
        (dump(ONE, TWO), {"active": [1, 1]}, "twice"),
        (dump(ONE, TWO), {"frozen": [0], "active": [0, 1]}, "both frozen and active"),
        (dump(ONE, TWO), {"frozen": [0, 1]}, "leaves -2 of the 2 electrons"),
        (dump(ONE, TWO).replace("NELEC=2", ""), {"active": [1]}, "no number of electrons"),
        ("Z0 Z1", {"frozen": [0]}, "need a molecule's integrals"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_refuses(read, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


def test_only_a_molecule_has_a_hartree_fock_state():
    with pytest.raises(ValueError, match="needs a molecule"):
        lcu.amplitude(lcu.hubbard(2, u=1), state="hartree_fock", time=1)
