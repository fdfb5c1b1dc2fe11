"""The times of a fitted round in format 2, which measured ⟨ψ|U⁻ʲ A Uᵏ|ψ⟩ for |j|, |k| ≤ depth.

Its first integral has those pairs, for A = 1, H and the observables. Its second has the amplitudes
⟨ψ|Uᵈ|ψ⟩ for d from 1 to 2 · depth + 1. The nodes' weights are placeholders.
"""

import functools
from typing import Any, NoReturn

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.integrator.nodes import Integral

MAX_DEPTH = 16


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

    def slopes(self, square: np.ndarray) -> np.ndarray:
        """J with Re Σ J · entries = Σⱼₖ square[j, k] ⟨ψ|U⁻ʲ A Uᵏ|ψ⟩, for Hermitian `square`."""
        pairs, index, conjugated = _folded(self.depth, self.reversible)
        members = index.ravel() == np.arange(len(pairs))[:, None]
        flat = np.where(conjugated, square.conj(), square).reshape(*square.shape[:-2], -1)
        return flat @ members.T

    def role_of(self, measurement: Any) -> str:
        return "amplitude" if measurement.integral else "matrix"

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
