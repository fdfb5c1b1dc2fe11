"""The times of a fitted filter: the states Uʲ|ψ⟩, for |j| up to a depth."""

import functools
from typing import NoReturn

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import Integral, Nodes

MAX_DEPTH = 16  # Circuits grow as the square of the depth: 289 pairs for a real H.


@attrs.frozen
class Basis:
    """What the rounds of one fit have in common, and the depth of one of them.

    Attributes:
        spacing: The time for which U evolves.
        steps: The Trotter steps in U.
        reversible: Whether reversing time conjugates every entry of the matrices.
        trotter_bias: A forecast of how far the steps move a local observable.
        energy_bias: The same for the energy.
        loss: On a device, the logarithm of the signal that each unit of depth loses.
        coarser: If not zero, the amplitudes are also measured with steps this many times as long.
        deepest: The most depth that the rule and the backend allow.
    """

    spacing: float
    steps: int
    reversible: bool
    trotter_bias: float
    energy_bias: float
    loss: float
    deepest: int = checks.field(checks.whole_number, 1, MAX_DEPTH)
    depth: int = checks.field(checks.whole_number, 1, MAX_DEPTH, default=1)
    coarser: float = 0.0

    @property
    def times(self) -> np.ndarray:
        return self.spacing * np.arange(-self.depth, self.depth + 1)

    @property
    def pairs(self) -> np.ndarray:
        """The (j, k) whose ⟨ψ|U⁻ʲ · Uᵏ|ψ⟩ is measured. A shallower basis has the first few."""
        return _folded(self.depth, self.reversible)[0]

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        """Hermitian matrices, along the last two axes, from an entry for each pair."""
        _, index, conjugated = _folded(self.depth, self.reversible)
        square = np.where(conjugated, entries[..., index].conj(), entries[..., index])
        return (square + square.conj().swapaxes(-1, -2)) / 2

    def slopes(self, square: np.ndarray) -> np.ndarray:
        """J with Re Σ J · entries = Σ square · matrices(entries), for Hermitian `square`."""
        pairs, index, conjugated = _folded(self.depth, self.reversible)
        members = index.ravel() == np.arange(len(pairs))[:, None]
        flat = np.where(conjugated, square.conj(), square).reshape(*square.shape[:-2], -1)
        return flat @ members.T

    def nodes(self) -> tuple[Nodes, ...]:
        """Those of the matrices, and of each series ⟨ψ|Uᵈ|ψ⟩ for d from 1 to 2 · depth + 1.

        Their weights are placeholders, for the counts decide them.
        """
        series = np.arange(1, 2 * self.depth + 2)[:, None]
        powers = [self.pairs * [-1, 1], series] + [self.coarser * series] * bool(self.coarser)
        return tuple(Nodes(self.spacing * p, np.ones(len(p)), self, np.zeros(())) for p in powers)

    def weigh(self, integral: Integral) -> NoReturn:
        raise ValueError("Its filter was fitted to its own counts.")


@functools.cache
def _folded(depth: int, reversible: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs; and for each entry of a matrix, its pair and whether that is conjugated."""
    powers, chosen = range(-depth, depth + 1), {}
    for j in powers:
        for k in powers:
            images = [((j, k), False), ((k, j), True)]
            images += [((-a, -b), not flag) for (a, b), flag in images] * reversible
            chosen[j, k] = min(images)
    pairs = sorted({pair for pair, _ in chosen.values()}, key=lambda p: (max(map(abs, p)), p))
    number = {pair: n for n, pair in enumerate(pairs)}
    table = np.array([[(number[chosen[j, k][0]], chosen[j, k][1]) for k in powers] for j in powers])
    return np.array(pairs), table[..., 0], table[..., 1].astype(bool)
