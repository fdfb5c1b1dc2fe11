"""The ground state of free electrons on a graph, as a circuit of Givens rotations."""

import math
import warnings

import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.operators.models import Edges, bonds
from lcu_cirq.problems.spin_orders import in_blocks

MAX_SITES = 256

# Amplitudes and splittings below this are round-off of the one-particle eigenproblem.
_ZERO = 1e-9


def fermi_sea(
    n: int, *, up: int, down: int, periodic: bool = True, edges: Edges | None = None
) -> cirq.Circuit:
    """Prepares the ground state of `hubbard` at u = 0, for a uniform, positive hopping.

    X gates place the electrons, and at most n − 1 layers of Givens rotations between neighbouring
    qubits spread them out: m(n − m) rotations for m electrons of one spin, each of two CZs. They
    leave |0…0⟩ alone, as the control-free test needs. See Kivlichan et al., arXiv:1711.04789.

    If the last shell is partly filled, as on a half-filled ring of four, there are several ground
    states, and an `AccuracyWarning` says so. The shell is then split into standing waves, each as
    peaked on one site as it can be. Up electrons fill them from the first and down electrons from
    the last, which keeps the two apart as a repulsion would.

    Args:
        n: The number of sites.
        up: The number of up electrons, on qubits 0 … n − 1.
        down: The number of down electrons, on qubits n … 2n − 1.
        periodic: A ring, or else an open chain.
        edges: The bonds of any other graph, as in `hubbard`.

    Returns:
        A circuit on `cirq.LineQubit`s, to give as a `state`.

    Raises:
        ValueError: If a number or an edge is out of range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.hubbard(4, u=0, periodic=False)
        >>> sea = lcu.fermi_sea(4, up=2, down=2, periodic=False)
        >>> round(lcu.trace(h, [h], state=sea).real.exact(), 4)
        -4.4721
    """
    n = checks.whole_number("n", n, 1, MAX_SITES)
    counts = checks.whole_number("up", up, 0, n), checks.whole_number("down", down, 0, n)
    hopping = np.zeros((n, n))
    for a, b in bonds(n, periodic, edges):
        hopping[a, b] = hopping[b, a] = hopping[a, b] - 1
    ones, rotations, is_open = [], [], False
    for spin, count in enumerate(counts):
        filled, is_own_open = lowest_orbitals(hopping, count, from_last=bool(spin))
        is_open |= is_own_open
        qubits = cirq.LineQubit.range(spin * n, (spin + 1) * n)
        ones += qubits[:count]
        rotations += [cirq.givens(a)(*qubits[j : j + 2]) for j, a in givens_angles(filled)]
    if is_open:
        warnings.warn(
            f"With up={up} and down={down} the last shell is partly filled, so this Fermi sea is "
            "one of several, and it may miss the symmetry of the interacting ground state. Another "
            "filling, or an open chain, has just one.",
            checks.AccuracyWarning,
            stacklevel=2,
        )
    flips = cirq.X.on_each(ones)
    # A circuit's tag is lost when its gates are put into another, so the first gate has one too.
    flips[:1] = [flip.with_tags(in_blocks(n)) for flip in flips[:1]]
    return (cirq.Circuit(cirq.Moment(flips)) + cirq.Circuit(rotations)).with_tags(in_blocks(n))


def lowest_orbitals(one_body: np.ndarray, count: int, from_last: bool) -> tuple[np.ndarray, bool]:
    """Rows that span the lowest `count` orbitals, and whether their last shell is partly filled."""
    if not count:
        return np.zeros((0, len(one_body))), False
    levels, orbitals = np.linalg.eigh(one_body)
    inner = _standing_waves(orbitals[:, levels < levels[count - 1] - _ZERO])
    shell = _standing_waves(orbitals[:, abs(levels - levels[count - 1]) <= _ZERO])
    filled = np.vstack([inner, shell[::-1] if from_last else shell])
    return filled[:count], len(filled) > count


def _standing_waves(columns: np.ndarray) -> np.ndarray:
    """Orthonormal rows that depend only on the span of `columns`, not on the solver's basis."""
    projector, rows = columns @ columns.T, []
    for _ in range(columns.shape[1]):
        weights = projector.diagonal()
        site = np.argmax(weights > weights.max() - _ZERO)
        rows.append(projector[site] / math.sqrt(weights[site]))
        projector = projector - np.outer(rows[-1], rows[-1])
    return np.reshape(rows, (len(rows), len(projector)))


def givens_angles(orbitals: np.ndarray) -> list[tuple[int, float]]:
    """Rotations (j, angle) of modes j and j + 1 that turn the first modes into these orbitals."""
    orbitals, (count, n) = orbitals.copy(order="K"), orbitals.shape
    # Mixing the orbitals leaves the state as it is, and clears a corner at no cost in gates.
    for column in range(n - 1, n - count, -1):
        for row in range(column - (n - count)):
            _clear(orbitals[row : row + 2][::-1], column)
    angles = [
        (j, _clear(orbitals.T[j : j + 2], row))
        for row in range(count)
        for j in reversed(range(row, n - count + row))
    ]
    # The gates are hashed, and another processor rounds the eigenvectors differently.
    return [(j, -round(angle, 10)) for j, angle in reversed(angles) if angle]


def _clear(pair: np.ndarray, index: int) -> float:
    """Rotates two rows in place so that the second is zero at `index`, and returns the angle."""
    kept, cleared = pair[:, index]
    if abs(cleared) < _ZERO:
        return 0.0
    angle = math.atan(cleared / kept) if abs(kept) > 1e-5 * _ZERO else math.pi / 2
    cos, sin = math.cos(angle), math.sin(angle)
    pair[:] = np.array([[cos, sin], [-sin, cos]]) @ pair
    return angle
