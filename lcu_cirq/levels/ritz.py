"""The filter whose weights are fitted to the counts.

The state Σ cⱼ Uʲ|ψ⟩, for |j| ≤ depth, takes the weights that minimise its measured energy
(Rayleigh–Ritz in a Krylov space: Yoshioka et al., arXiv:2407.14431). Noise makes that ill-posed
(Epperly, Lin and Nakatsukasa, arXiv:2110.07492), so two penalties are added: one for large weights,
and one for the weight left in the excited levels, which the amplitudes show far more sharply than
H does. The second is relaxed where the Trotter step is coarse, for only the true H corrects that.
"""

import math

import attrs
import numpy as np

from lcu_cirq.levels.levels import Levels

# The noise of an n × n Hermitian matrix has a norm near 2σ√n. With half as much again as the
# penalty, no direction of pure noise can look like a low energy.
_RIDGE = 3.0
# Levels of less weight than this are not worth a zero of the filter.
_FAINTEST_LEVEL = 0.003
# The ridge leaves about this amplitude of a neighbour for each unit of ridge / gap: a window's side
# lobe of 0.3, over the geometric mean 0.2 of two typical weights.
_RIDGE_LEAK = 1.5
_SEARCHED, _HALVINGS = 30, 45


@attrs.frozen(eq=False)
class Filter:
    """Weights c with c†Sc = 1, and how averages in their state respond to the matrices.

    Attributes:
        green: The inverse of the fit's curvature, which turns a force on c into a change of c.
        level: The penalised energy.
        optimism: How far the measured energy is too low on average, as c follows its noise.
    """

    weights: np.ndarray
    green: np.ndarray
    level: float
    optimism: float

    def average(self, matrices: np.ndarray) -> np.ndarray:
        return (self.weights.conj() @ matrices @ self.weights).real

    def slopes(self, matrices: np.ndarray, overlaps: np.ndarray) -> tuple[np.ndarray, ...]:
        """W such that an average moves by Σ W·δM, for M the matrix itself, S and H in turn."""
        c, values = self.weights, self.average(matrices)[:, None, None]
        own = np.outer(c.conj(), c)
        moved = (matrices - values * overlaps) @ c @ self.green.T
        mixed = moved.conj()[:, :, None] * c
        by_energy = -mixed - mixed.conj().swapaxes(1, 2)
        return own, -values * own - self.level * by_energy, by_energy


def fit_filter(
    overlaps: np.ndarray,
    energies: np.ndarray,
    variances: np.ndarray,
    times: np.ndarray,
    levels: Levels,
    trotter_bias: float,
) -> Filter:
    """The filter for measured matrices S and H.

    Args:
        overlaps: Sⱼₖ = ⟨ψ|U⁻ʲUᵏ|ψ⟩.
        energies: The same with H in the middle.
        variances: Those of the entries of H − ES, for E near the lowest level.
        times: How long each Uʲ evolves.
        levels: What the amplitudes show of the spectrum.
        trotter_bias: The forecast distance of U's eigenstates from H's.
    """
    # In units in which every basis state is equally noisy.
    scale = (1 / variances).sum(axis=1) ** 0.25
    square = np.outer(scale, scale)
    ridge = _RIDGE * math.sqrt((variances * square**2).sum(axis=1).max()) / scale**2
    softness = 1 / (1 / ridge).sum()
    # The balance of what the ridge leaves of a neighbour against what the Trotter step mixes in.
    balanced = (_RIDGE_LEAK * softness / max(trotter_bias, 1e-9)) ** 2 / levels.gap
    trust = min(balanced, softness / _FAINTEST_LEVEL)
    penalty = np.diag(ridge) + trust * levels.excited(times)

    # The least penalised energy is the highest E for which H + penalty − E·S is positive definite.
    # If noise leaves no such E, it is larger than was thought, and the ridge has to grow.
    for doubling in range(_SEARCHED):
        stiffness = (energies + penalty + (2**doubling - 1) * np.diag(ridge)) * square
        metric = overlaps * square
        drops = levels.resolution * 1.5 ** np.arange(_SEARCHED)
        positive = (e for e in levels.energy - drops if _is_positive(stiffness - e * metric))
        if (low := next(positive, None)) is not None:
            break
    else:
        raise ValueError("The counts are too noisy to fit a filter to. Take more shots.")
    centre = len(times) // 2
    high = (stiffness[centre, centre] / abs(metric[centre, centre])).real
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _is_positive(stiffness - middle * metric) else (low, middle)

    # Just below that E, the inverse is all but a projector on the weights.
    curvature = stiffness - (low - 1e-7 * softness) * metric
    weights = np.exp(1j * levels.energy * times) / scale
    for _ in range(3):
        weights = np.linalg.solve(curvature, metric @ weights)
        weights /= math.sqrt(abs(weights.conj() @ metric @ weights))
    held = metric @ weights  # A change of the weights along themselves is no change of the state.
    green = np.linalg.inv(curvature + levels.gap * np.outer(held, held.conj()))
    weights, green = weights * scale, green * square
    return Filter(weights, green, low, 2 * green.diagonal().real @ variances @ abs(weights) ** 2)


def _is_positive(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
