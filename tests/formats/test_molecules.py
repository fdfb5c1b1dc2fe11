"""Molecules as FCIDUMP, `MolecularData` and printed operators, against full CI."""

import io
import itertools
from pathlib import Path

import cirq
import h5py
import numpy as np
import openfermion
import pytest

from tests.formats.samples import assert_same

H2 = Path(openfermion.config.DATA_DIRECTORY, "H2_6-31g_singlet_0.75.hdf5")
MOLECULE = openfermion.MolecularData(filename=str(H2))
PYSCF = " &FCI NORB=   4,NELEC= 2,MS2=0,\n  ORBSYM=1,1,1,1,\n  ISYM=1,\n &END\n"
MOLPRO = " &FCI NORB=  4,NELEC=  2,MS2= 0,\n  ORBSYM=1,5,1,5,\n  ISYM=1, UHF=.FALSE.\n /\n"


def fcidump(header=PYSCF, number="{:.16g}".format, every_copy=False):
    rows = [
        (MOLECULE.two_body_integrals[p, r, s, q], p + 1, q + 1, r + 1, s + 1)
        for p, q, r, s in itertools.product(range(4), repeat=4)
        if every_copy or (p >= q and r >= s and (p, q) >= (r, s))
    ]
    pairs = itertools.combinations_with_replacement(range(4), 2)
    rows += [(MOLECULE.one_body_integrals[p, q], q + 1, p + 1, 0, 0) for p, q in pairs]
    rows += [(9.5, 1, 0, 0, 0)] * every_copy + [(MOLECULE.nuclear_repulsion, 0, 0, 0, 0)]
    return header + "".join("{} {:3} {:3} {:3} {:3}\n".format(number(v), *i) for v, *i in rows)


def test_molecular_data_gives_full_ci_and_hartree_fock(read):
    matrix = read(H2.read_bytes()).matrix(cirq.LineQubit.range(8))
    two = np.bitwise_count(np.arange(256)) == 2
    assert np.linalg.eigvalsh(matrix[two][:, two])[0] == pytest.approx(MOLECULE.fci_energy)
    assert matrix[0b11000000, 0b11000000] == pytest.approx(MOLECULE.hf_energy)


@pytest.mark.parametrize(
    "text",
    [
        fcidump(),
        fcidump(MOLPRO, lambda value: f"{value:.15E}".replace("E", "D"), every_copy=True),
        fcidump("$fci norb=4 $end\n", lambda value: f"{value:.15E}".replace("E", "")),
        str(MOLECULE.get_molecular_hamiltonian()),
        f"FermionOperator:\n{openfermion.get_fermion_operator(MOLECULE.get_molecular_hamiltonian())}",
    ],
    ids=["pyscf", "molpro", "bare exponents", "tensors", "ladders"],
)
def test_every_text_is_the_same_molecule(read, text):
    assert_same(read(text), read(H2.read_bytes()), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fcidump()[:-40], "truncated"),
        (fcidump().rsplit("\n", 2)[0], "core energy"),
        (fcidump(PYSCF.replace("ISYM", "IUHF")), "IUHF"),
        (fcidump(PYSCF.replace("4", "3")), r"Line \d+.*above NORB = 3"),
        (fcidump(PYSCF.replace("4", "4000")), "4,000 orbitals"),
        (fcidump(PYSCF.replace("&END", "")), "must end"),
        (PYSCF + "0.5 2 1 1 1\n0.6 1 1 1 2\n0 0 0 0 0", "Line 6.*earlier line set to 0.5"),
        (PYSCF + "0.5 0 0 1 1", "Line 5.*numbered from 1"),
        (PYSCF + "(0.5,0.1 1 1 1 1", "Line 5.*finite number"),
    ],
    ids=lambda value: value[-12:],
)
def test_refuses_an_fcidump(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("orbitals", "kind", "cause"),
    [(2, bool, "no real one_body_integrals"), (200, float, "200 orbitals")],
)
def test_refuses_molecular_data_before_loading_it(read, orbitals, kind, cause):
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        root["nuclear_repulsion"] = 0.7
        root.create_dataset("one_body_integrals", (orbitals,) * 2, kind, chunks=True)
        root.create_dataset("two_body_integrals", (orbitals,) * 4, kind, chunks=True)
    with pytest.raises(ValueError, match=cause):
        read(file.getvalue())
