"""FCIDUMP: a molecule's integrals (Knowles and Handy, Comput. Phys. Commun. 54, 75)."""

import cirq
import numpy as np

from lcu_cirq.formats import fcidump_spins
from lcu_cirq.formats.fcidump_header import FcidumpHeader, parse_header
from lcu_cirq.formats.fcidump_lines import Listing, parse_lines
from lcu_cirq.formats.fcidump_symmetry import all_one_body, all_two_body
from lcu_cirq.operators.molecules import (
    SAME_INTEGRAL,
    ActiveSpace,
    Integrals,
    Molecule,
    electron_count,
)


def parse_fcidump(text: str, space: ActiveSpace, doubts: list[str]) -> cirq.PauliSum:
    """Reads the Hamiltonian, with orbital p (from 0) on qubits 2p for up and 2p + 1 for down."""
    header, end = parse_header(text)
    _check_size(header, space)
    lines = parse_lines("\n" * text.count("\n", 0, end) + text[end:])
    molecule = _molecule(lines, header, space, doubts)
    _check_irrep(molecule, header, doubts)
    return molecule.within(space, doubts).hamiltonian()


def _check_size(header: FcidumpHeader, space: ActiveSpace) -> None:
    """Refuses too many orbitals before any line is read, even if they prove to be spin orbitals."""
    try:
        space.orbitals(header.norb)
    except ValueError:
        if not (header.uhf or header.trel or header.igeneral):
            raise
        space.orbitals((header.norb + 1) // 2)


def _molecule(
    lines: Listing, header: FcidumpHeader, space: ActiveSpace, doubts: list[str]
) -> Molecule:
    # A line with one index is an orbital's energy, which is no part of H.
    lines = lines.where((lines.indices >= 0).sum(axis=1) != 1)
    is_core = lines.indices[:, 0] < 0
    has_sections = is_core.sum() == fcidump_spins.SECTIONS
    core = _core(lines, is_core, has_sections or bool(header.iuhf))
    if has_sections:
        lines = fcidump_spins.from_sections(lines, header).where(~is_core)
        numbering = fcidump_spins.Numbering(fcidump_spins.in_halves(2 * header.norb))
    else:
        lines = lines.where(~is_core)
        numbering = fcidump_spins.numbering(lines, header, doubts)

    places = numbering.modes
    modes = 2 * header.norb if places is None else len(places)
    orbitals = np.arange(header.norb) if places is None else places // 2

    def needs(indices: np.ndarray) -> np.ndarray:
        return space.needs(orbitals[indices], (modes + 1) // 2)

    def over_modes(integrals: Integrals) -> Integrals:
        if places is None:
            return integrals.for_both_spins()
        return Integrals(places[integrals.indices], integrals.values)

    is_two_body = lines.indices[:, 2] >= 0
    momenta = np.resize(header.symlz if any(header.symlz) else header.ksym or 0, len(orbitals))
    one_body = all_one_body(lines.where(~is_two_body), header)
    two_body = all_two_body(lines.where(is_two_body), header, momenta, needs, doubts)
    electrons = excess = None
    if header.nelec is not None:
        excess = header.ms2 if numbering.is_stated else None
        electrons, excess = electron_count(header.nelec, excess, modes, doubts)
    one_body, two_body = over_modes(one_body), over_modes(two_body)
    return Molecule(core, one_body.dense(modes), two_body, electrons, excess, numbering.has_spin)


def _core(lines: Listing, is_core: np.ndarray, is_unrestricted: bool) -> float:
    """The core energy. Programs write it last, so it also shows that the file is whole."""
    has_one_body = (~is_core & (lines.indices[:, 2] < 0)).any()
    if not is_core.any() or not (has_one_body or is_core[-1]):
        raise ValueError(
            "The FCIDUMP lacks its last line, the core energy. Is the file truncated? If there is "
            "no core energy, add the line '0.0 0 0 0 0'."
        )
    core = lines.values[is_core][-1]
    if not is_unrestricted:
        lines.refuse(
            is_core & (abs(lines.values - core) > SAME_INTEGRAL),
            "gives a core energy, and a later line gives another. Are two files joined?",
        )
    lines.refuse(is_core & (abs(lines.values.imag) > SAME_INTEGRAL), "gives a complex core energy.")
    return float(core.real)


def _check_irrep(molecule: Molecule, header: FcidumpHeader, doubts: list[str]) -> None:
    """ISYM picks a state, not a Hamiltonian. PySCF writes 1 whatever the state's symmetry."""
    irreps = np.array(header.orbsym, int) - 1
    is_abelian = not header.nprop and np.isin(irreps, range(8)).all()
    if (header.isym or 1) == 1 or len(irreps) * 2 != molecule.modes or not is_abelian:
        return
    if (occupied := molecule.hartree_fock()) is None:
        return
    # In Molpro's numbering, less one, irreducible representations multiply by exclusive or.
    if (found := np.bitwise_xor.reduce(irreps.repeat(2)[occupied]) + 1) != header.isym:
        doubts.append(
            f"The header asks for a state of the symmetry ISYM={header.isym}, but H holds every "
            f"symmetry, and its Hartree–Fock state has {found}. Start from a bitstring of the "
            "symmetry that you want."
        )
