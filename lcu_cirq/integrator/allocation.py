"""Which circuits a set of weights needs, and how many shots each deserves."""

from collections.abc import Callable, Iterable

import numpy as np

from lcu_cirq.integrator.sparse import Columns, node_sums

Demands = Iterable[tuple[np.ndarray, Columns]]
"""Blocks of `demands`, each with the node of every entry."""

_LEAST_SCALE = 0.05  # Of the largest function's size.
_LEAST_IMPORTANCE = 0.03  # Of the mean, so that every circuit gets some shots.


class TooFewShots(ValueError):
    """The shots that are allowed cannot pay for the circuits."""


def comparable(sizes: np.ndarray) -> np.ndarray:
    """Scales under which an array's functions count alike, but for the negligible ones."""
    return np.maximum(sizes, max(_LEAST_SCALE * sizes.max(), 1e-150))


def demands(weights: np.ndarray, mirrored: np.ndarray, real: bool) -> np.ndarray:
    """Rows c such that each wanted part of weights · g + mirrored · g* is Re[c · g]."""
    parts = [weights + mirrored.conj()]
    if not real:
        parts.append(-1j * (weights - mirrored.conj()))
    return np.stack(parts).reshape(-1, weights.shape[-1])


def choose_quadratures(
    wanted: Callable[[], Demands], count: int, both: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The node, the phase and the importance of each reading Re[e^{i phase} g(node)].

    A node has one reading if its demands have one phase, and else two at right angles.
    The first lies along the demands' principal axis, so the second gets few shots if it matters
    little. `wanted()` goes through the demands on all `count` nodes.
    """
    power, square = np.zeros(count), np.zeros(count, dtype=complex)
    for rows, columns in wanted():
        power += node_sums(abs(rows) ** 2, columns, count)
        square += node_sums(rows**2, columns, count)
    lean = abs(square)
    phases = np.where(lean > 1e-9 * power, np.angle(square) / 2, 0.0)
    along, across = np.sqrt((power + lean) / 2), np.sqrt(np.maximum(power - lean, 0) / 2)
    if both:
        along = across = np.sqrt(power / 2)
    second = np.arange(len(power) if both or misses(wanted(), np.exp(2j * phases)) else 0)
    return (
        np.concatenate([np.arange(len(power)), second]),
        np.concatenate([phases, phases[second] - np.pi / 2]),
        np.concatenate([along, across[second]]),
    )


def misses(wanted: Demands, measured: np.ndarray) -> bool:
    """Whether any row of demands, however small beside the others, needs a part that is not read.

    `measured` is e^{2iφ} for a node that is read at the phase φ alone, and 0 if at right angles.
    """
    for block, columns in wanted:
        rows = block / np.maximum(abs(block).sum(axis=1, keepdims=True), 1e-300)
        read = measured[columns]
        unseen = np.sqrt(abs(abs(rows) ** 2 * abs(read) - (rows**2 * read.conj()).real) / 2)
        if unseen.sum(axis=1).max() > 1e-6:
            return True
    return False


def reading_weights(weights: np.ndarray, mirrored: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """What each reading Re[e^{i phases} g] counts for in weights · g + mirrored · g*."""
    turn = np.exp(1j * phases)
    return weights * turn.conj() + mirrored * turn


def proportional_shots(importance: np.ndarray, total: int) -> np.ndarray:
    """Shots in proportion to importance, which minimises the variance, adding up to about `total`.

    A sweep has one number of repetitions, so shots come in a few levels, a factor of two apart.
    That costs 2% in the standard error.
    """
    floored = np.maximum(importance, max(_LEAST_IMPORTANCE * importance.mean(), 1e-300))
    levels = 2 ** np.rint(np.log2(floored / floored.max()))
    return np.maximum(levels * (total / levels.sum()), 1).astype(np.int64)


def fit_to_budget(sizes: np.ndarray, repetitions: np.ndarray, total: int) -> np.ndarray:
    """Scales the repetitions of sweeps with these sizes to spend `total` shots, and no more."""
    if sizes.sum() > total:
        raise TooFewShots(
            f"total_shots={total:,} cannot give each of {sizes.sum():,} circuits a shot. "
            "Allow more shots."
        )
    # Every circuit keeps one shot, and the rest go by the repetitions asked for.
    scaled = 1 + (repetitions * ((total - sizes.sum()) / (sizes @ repetitions))).astype(np.int64)
    for index in np.argsort(-repetitions, kind="stable"):
        scaled[index] += min((total - sizes @ scaled) // sizes[index], scaled[index])
    return scaled
