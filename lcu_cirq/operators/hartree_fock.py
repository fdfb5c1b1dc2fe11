"""The Hartree–Fock state of a molecule, found from its integrals whatever the orbitals' order."""

import itertools
from collections.abc import Iterator

import numpy as np

# Integrals, and the energies of determinants, are equal within the rounding of a text file.
_SAME = 1e-6
# A calculation that converges its energy to 1e-8 leaves the square root of that in the Fock matrix.
_CONVERGED = 1e-4


def occupied_modes(
    one_body: np.ndarray, fields: np.ndarray, counts: tuple[int, int], *, keep_spin: bool
) -> np.ndarray:
    """The determinant whose canonical orbitals these are, or else the lowest one that is found.

    Orbital p has the modes 2p and 2p + 1. If the two are alike, the orbitals are restricted, and
    electrons stay paired. In a stretched bond another determinant can lie lower than Hartree–Fock,
    and yet miss the ground state by its symmetry.

    Args:
        one_body: The integrals (p|q).
        fields: What an electron in mode i adds to the Fock matrix, (pq|ii) − (pi|iq), at [p, q, i].
        counts: The numbers of electrons on even modes and on odd ones.
        keep_spin: Whether each of these is fixed, or only their sum.
    """
    levels, repulsion = one_body.diagonal().real, np.einsum("ppi->pi", fields).real
    above = np.triu_indices(len(levels), 1)
    couplings, shifts = one_body[above], fields[above]
    is_restricted = _is_restricted(levels, repulsion)
    moves = _moves(len(levels), is_restricted, keep_spin)

    def energy(occupations: np.ndarray) -> np.ndarray:
        return occupations @ levels + ((occupations @ repulsion) * occupations).sum(axis=-1) / 2

    def filled(rank: np.ndarray) -> np.ndarray:
        occupations = np.zeros(len(levels))
        for spin, count in enumerate(counts):
            own = rank[::2] if is_restricted else rank[spin::2]
            occupations[spin::2][own.argsort(kind="stable")[:count]] = 1
        return occupations

    def descent(occupations: np.ndarray) -> Iterator[np.ndarray]:
        lowest = energy(occupations)
        while True:
            yield occupations
            others = occupations[moves]
            others = others[(others != occupations).any(axis=1)]
            if not len(others) or not (energies := energy(others)).min() < lowest - _SAME:
                return
            occupations, lowest = others[energies.argmin()], energies.min()

    # The Fock matrix is linear in the occupations, so those that make it diagonal can be solved
    # for, as far as symmetry leaves equations.
    guess = filled(levels)
    solved = guess - np.linalg.lstsq(shifts, couplings + shifts @ guess, _CONVERGED)[0].real
    starts = filled(np.arange(len(levels))), guess, filled(-solved)
    found = np.array([each for start in starts for each in descent(start)])
    is_canonical = (abs(couplings + found @ shifts.T) < _CONVERGED).all(axis=1)
    found = found[is_canonical] if is_canonical.any() else found
    # Most programs list the occupied orbitals first, so that start decides a tie.
    return found[np.argmax(energy(found) <= energy(found).min() + _SAME)].astype(bool)


def _is_restricted(levels: np.ndarray, repulsion: np.ndarray) -> bool:
    if len(levels) % 2:
        return False
    flip = np.arange(len(levels)) ^ 1
    changes = np.r_[levels[flip] - levels, (repulsion[flip][:, flip] - repulsion).flat]
    return bool(abs(changes).max() < _SAME)


def _moves(modes: int, is_restricted: bool, keep_spin: bool) -> np.ndarray:
    """Permutations of the modes that exchange two orbitals or, unless restricted, two modes."""
    pairs = itertools.combinations(range(0, modes - 1, 2), 2)
    exchanges = [([p, p + 1], [q, q + 1]) for p, q in pairs]
    if not is_restricted:
        singles = itertools.combinations(range(modes), 2)
        exchanges += [([p], [q]) for p, q in singles if not (keep_spin and (p - q) % 2)]
    moves = np.tile(np.arange(modes), (len(exchanges), 1))
    for move, (these, those) in zip(moves, exchanges, strict=True):
        move[these + those] = those + these
    return moves
