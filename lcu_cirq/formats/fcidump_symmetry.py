"""Which integrals an FCIDUMP implies beyond those that it lists.

Fourfold symmetry always holds: (pq|rs) = (rs|pq) = (qp|sr)*. Real orbitals add (pq|rs) = (qp|rs),
which makes it eightfold. Orbitals of definite momentum lack that, though their integrals are real.
"""

from collections.abc import Callable

import numpy as np

from lcu_cirq.formats.fcidump_header import FcidumpHeader
from lcu_cirq.formats.fcidump_lines import Listing
from lcu_cirq.operators.molecules import SAME_INTEGRAL, Integrals

Symmetry = tuple[tuple[tuple[int, ...], bool], ...]
"""Orders of the indices that give the same integral, and whether they give its conjugate."""

_HERMITIAN: Symmetry = (((0, 1), False), ((1, 0), True))
_FOURFOLD: Symmetry = (
    *(((0, 1, 2, 3), False), ((2, 3, 0, 1), False)),
    *(((1, 0, 3, 2), True), ((3, 2, 1, 0), True)),
)
_FLIP = [1, 0, 2, 3]
_EIGHTFOLD: Symmetry = (
    *_FOURFOLD,
    *((tuple(_FLIP[k] for k in order), conjugate) for order, conjugate in _FOURFOLD),
)
_BASE = 1 << 15  # Above any index, and its fourth power fits 64 bits.


def all_one_body(lines: Listing, header: FcidumpHeader) -> Integrals:
    listed = Integrals(lines.indices[:, :2], lines.values)
    symmetry = _HERMITIAN[:1] if header.itgeneral else _HERMITIAN
    _check(lines, listed, symmetry)
    return _completed(listed, symmetry)


def all_two_body(
    lines: Listing,
    header: FcidumpHeader,
    momenta: np.ndarray,
    needs: Callable[[np.ndarray], np.ndarray],
    doubts: list[str],
) -> Integrals:
    """Every copy of the integrals that the caller `needs`, by their indices.

    `momenta` holds that of each index, or zeros.
    """
    listed = Integrals(lines.indices, lines.values)
    needed = listed.where(needs(listed.indices))
    if header.igeneral:
        _check(lines, listed, _FOURFOLD[:1])
        if _is_complete(needed):
            return _completed(needed, _EIGHTFOLD)
        indices, values = _completed(needed, _FOURFOLD[:1])
        # H feels only the mean of (pq|rs) and (rs|pq).
        return Integrals(np.r_[indices, indices[:, [2, 3, 0, 1]]], np.tile(values / 2, 2))
    if abs(listed.values.imag).max(initial=0) > SAME_INTEGRAL or max(header.nprop, default=0) > 2:
        _check(lines, listed, _FOURFOLD)
        return _completed(needed, _FOURFOLD)

    def conserves(indices: np.ndarray) -> np.ndarray:
        change = momenta[indices] @ [1, -1, 1, -1]
        return (change % header.kmod if header.kmod else change) == 0

    significant = listed.where(abs(listed.values) > SAME_INTEGRAL)
    # Real orbitals may be labelled by |Lz| too, but then the integrals do not conserve it.
    if momenta.any() and conserves(significant.indices).all():
        _check(lines, listed, _FOURFOLD)
        # Two orbitals of equal Lz have a real product, so a program may leave out the flipped copy.
        flipped = Integrals(needed.indices[:, _FLIP], needed.values)
        flipped = flipped.where(conserves(flipped.indices) & (not header.kmod))
        return _completed(
            Integrals(*map(np.concatenate, zip(flipped, needed, strict=True))), _FOURFOLD
        )
    symmetry = _EIGHTFOLD if header.igeneral is False else _shown(listed, significant, doubts)
    _check(lines, listed, symmetry)
    return _completed(needed, symmetry)


def _is_complete(listed: Integrals) -> bool:
    """Whether these are integrals of real orbitals with all their copies, which round alike."""
    if np.iscomplexobj(listed.values) or _conflict(listed, _EIGHTFOLD):
        return False
    significant = listed.where(abs(listed.values) > SAME_INTEGRAL)
    copies = _completed(significant, _EIGHTFOLD)
    return bool(np.isin(_keys(copies.indices), _keys(listed.indices)).all())


def _shown(listed: Integrals, significant: Integrals, doubts: list[str]) -> Symmetry:
    """The symmetry of real integrals where the header says nothing."""
    if _conflict(listed, _EIGHTFOLD):
        physicists = Integrals(listed.indices[:, [0, 2, 1, 3]], listed.values)
        if not _conflict(listed, _FOURFOLD) and not _conflict(physicists, _EIGHTFOLD):
            raise ValueError(
                "The two-body integrals have the symmetry of the physicists' ⟨pq|rs⟩, but an "
                "FCIDUMP holds the chemists' (pq|rs). Exchange the second and third index of each."
            )
        return _FOURFOLD
    indices = significant.indices
    # A file of real orbitals has each integral once, or each pair in one order, or every copy.
    pairs = indices.reshape(-1, 2)
    if _distinct(pairs, _HERMITIAN) == _distinct(pairs):
        return _EIGHTFOLD
    if _distinct(indices, _EIGHTFOLD) == _distinct(indices):
        return _EIGHTFOLD
    if np.isin(_keys(indices[:, _FLIP], _FOURFOLD), _keys(listed.indices, _FOURFOLD)).all():
        return _EIGHTFOLD
    doubts.append(
        "The file repeats integrals that symmetry implies, but it has some (pq|rs) without "
        "(qp|rs). Those are taken to be zero, as for plane waves. If the orbitals are real, add "
        "IGENERAL=0 to the header. If every integral is listed, add IGENERAL=1."
    )
    return _FOURFOLD


def _keys(indices: np.ndarray, symmetry: Symmetry | None = None) -> np.ndarray:
    """One number for each row, which is the same for rows that the symmetry ties together."""
    if symmetry is None:
        return np.ravel_multi_index(tuple(indices.T), (_BASE,) * indices.shape[1])
    keys = _keys(indices)
    for order, _ in symmetry[1:]:
        np.minimum(keys, _keys(indices[:, order]), out=keys)
    return keys


def _distinct(indices: np.ndarray, symmetry: Symmetry | None = None) -> int:
    return len(np.unique(_keys(indices, symmetry)))


def _conflict(listed: Integrals, symmetry: Symmetry) -> tuple[int, int] | None:
    """An earlier and a later row that give one integral different values."""
    keys = _keys(listed.indices, symmetry)
    values = listed.values
    if np.iscomplexobj(values):
        plain = _keys(listed.indices, tuple(each for each in symmetry if not each[1]))
        values = np.where(plain == keys, values, values.conj())
    rows = keys.argsort(kind="stable")
    differs = (np.diff(keys[rows]) == 0) & (abs(np.diff(values[rows])) > SAME_INTEGRAL)
    return min(zip(rows[:-1][differs], rows[1:][differs], strict=True), default=None)


def _check(lines: Listing, listed: Integrals, symmetry: Symmetry) -> None:
    if rows := _conflict(listed, symmetry):
        raise lines.error(
            rows[1],
            f"gives an integral that an earlier line set to {listed.values[rows[0]]:.8g}, itself "
            "or by symmetry. Are two files joined, or is the Hamiltonian not Hermitian?",
        )


def _completed(listed: Integrals, symmetry: Symmetry) -> Integrals:
    """Each copy once. Of two lines that differ by rounding, the later one counts."""
    _, from_end = np.unique(_keys(listed.indices, symmetry)[::-1], return_index=True)
    indices, values = listed.where(len(listed.values) - 1 - from_end)
    indices = np.concatenate([indices[:, order] for order, _ in symmetry])
    values = np.concatenate([values.conj() if conjugate else values for _, conjugate in symmetry])
    return Integrals(indices, values).where(np.unique(_keys(indices), return_index=True)[1])
