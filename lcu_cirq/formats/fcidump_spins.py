"""Whether an FCIDUMP's indices count orbitals or spin orbitals, and which spin each one has."""

import attrs
import numpy as np

from lcu_cirq.formats.fcidump_header import FcidumpHeader
from lcu_cirq.formats.fcidump_lines import Listing
from lcu_cirq.operators.molecules import SAME_INTEGRAL, Integrals

SECTIONS = 6
# The spins of p, q, r and s in each section of Molpro's unrestricted file. The core energy is last.
_SECTION_SPINS = np.array([[0] * 4, [1] * 4, [0, 0, 1, 1], [0] * 4, [1] * 4])

# Two spin orbitals are twins if they have nearly one density, and yet next to no exchange, both in
# units of their Coulomb self-energy. Spatial orbitals cannot be: hydrogen's 2p₊ and 2p₋ have one
# density and an exchange of 0.11. Spinors have a little, from the Breit interaction.
_TWIN_DISTANCE, _TWIN_EXCHANGE = 0.05, 0.005


@attrs.frozen(eq=False)
class Numbering:
    """What the indices of a file stand for.

    Attributes:
        modes: The mode of each index, or None if the indices count orbitals.
        has_spin: Whether the even modes are up and the odd ones down.
        is_stated: If not, the writer did not know of spins, and its MS2 means nothing.
    """

    modes: np.ndarray | None = None
    has_spin: bool = True
    is_stated: bool = True


def from_sections(lines: Listing, header: FcidumpHeader) -> Listing:
    """Molpro's sections as one list, in which the down orbitals follow all the up ones."""
    ends = lines.indices[:, 0] < 0
    section, is_two_body = np.cumsum(ends), lines.indices[:, 2] >= 0
    lines.refuse(
        ~ends & ((is_two_body != (section < 3)) | (section > 4)),
        "is in the wrong section. An unrestricted file has the two-body integrals of up, down and "
        "mixed spins, then the one-body integrals of up and down, each ended by '0.0 0 0 0 0'.",
    )
    lines.refuse(
        ends & (section < SECTIONS) & (lines.values != 0), "should end a section with 0.0."
    )
    lines.refuse(
        lines.indices.max(axis=1) >= header.norb, f"has an index above NORB = {header.norb}."
    )
    shift = header.norb * _SECTION_SPINS[section.clip(max=4)] * (lines.indices >= 0)
    values = lines.values
    if header.igeneral:
        values = values * np.where(section == 2, 2, 1)  # For (↓↓|↑↑), which is never listed.
    return attrs.evolve(lines, indices=lines.indices + shift, values=values)


def in_halves(count: int) -> np.ndarray:
    """The modes of spin orbitals of which the first half are up."""
    return np.r_[0:count:2, 1:count:2]


def numbering(lines: Listing, header: FcidumpHeader, doubts: list[str]) -> Numbering:
    """That of a file in one section, whose `lines` are its one- and two-body integrals."""
    count, indices = header.norb, lines.indices
    if (above := indices.max(axis=1, initial=0) >= count).any():
        # Qiskit Nature numbers the down orbitals after the up ones, and sets no flag.
        first, _, third, _ = indices.T
        has_down = ((first >= count) & (third < 0)).any()
        has_mixed = (third < 0).all() or ((third >= 0) & ((first < count) != (third < count))).any()
        halves = in_halves(2 * count)
        if indices.max() < 2 * count and has_down and has_mixed and _keeps_spin(lines, halves):
            return Numbering(halves)
        lines.refuse(
            above,
            f"has an index above NORB = {count}. Nor is the file unrestricted, with all the "
            f"integrals of down orbitals numbered from {count + 1} to {2 * count}.",
        )
    if header.trel:
        return Numbering(np.arange(count), has_spin=False, is_stated=False)
    orders = [] if count % 2 else [np.arange(count), in_halves(count)]
    is_flagged = header.uhf or header.iuhf
    if not is_flagged and not _has_twins(lines, header, doubts):
        return Numbering()
    modes = next((order for order in orders if _keeps_spin(lines, order)), None)
    if is_flagged and (modes is None or not header.uhf):
        raise ValueError(
            "The header says that the orbitals are unrestricted, but the file has neither the six "
            "sections of IUHF=1, each ended by a line with four zeros, nor the spin orbitals of "
            "UHF=.TRUE., numbered up, down, up, …. Is it truncated?"
        )
    return Numbering(
        np.arange(count) if modes is None else modes, modes is not None, bool(is_flagged)
    )


def _keeps_spin(lines: Listing, modes: np.ndarray) -> bool:
    indices = lines.indices[abs(lines.values) > SAME_INTEGRAL]
    spins = np.where(indices >= 0, modes[indices] % 2, 0)
    return bool((spins[:, ::2] == spins[:, 1::2]).all())


def _has_twins(lines: Listing, header: FcidumpHeader, doubts: list[str]) -> bool:
    """Whether the integrals are over spin orbitals, which block2 writes with no flag."""
    if header.norb % 2 or any(flag is False for flag in (header.uhf, header.iuhf, header.trel)):
        return False
    two_body = lines.where(lines.indices[:, 2] >= 0)
    coulomb, exchange = np.zeros((2, header.norb, header.norb))
    p, q, r, s = two_body.indices.T
    for matrix, columns, mask in (
        (coulomb, r, (p == q) & (r == s)),
        (exchange, q, ((p == s) & (q == r)) | ((p == r) & (q == s))),
    ):
        np.maximum.at(matrix, (p[mask], columns[mask]), abs(two_body.values[mask]))
        np.maximum(matrix, matrix.T, out=matrix)
    own = np.add.outer(coulomb.diagonal(), coulomb.diagonal()) / 2
    has_exchange = exchange > _TWIN_EXCHANGE * own
    twins = ((abs(own - coulomb) < _TWIN_DISTANCE * own) & ~has_exchange).any(axis=1)
    # A model without any exchange may give two orbitals the repulsion that each has with itself.
    if twins.mean() > 0.5 and np.triu(has_exchange, 1).any():
        return True
    if twins.any() or (header.igeneral and not any(header.ksym) and _is_doubled(lines, header)):
        doubts.append(
            f"The indices are read as {header.norb} orbitals, on {2 * header.norb} qubits, but the "
            "integrals could also be over spin orbitals. If they are, add TREL=.TRUE. to the "
            "header. If not, add UHF=.FALSE."
        )
    return False


def _is_doubled(lines: Listing, header: FcidumpHeader) -> bool:
    """Whether every one-body level comes twice, as it does by Kramers' theorem for spinors."""
    listed = lines.where(lines.indices[:, 2] < 0)
    matrix = Integrals(listed.indices[:, :2], listed.values).dense(header.norb)
    levels = np.linalg.eigvalsh(matrix, "U" if not np.tril(matrix, -1).any() else "L")
    return bool(matrix.any() and abs(levels[::2] - levels[1::2]).max() < 10 * SAME_INTEGRAL)
