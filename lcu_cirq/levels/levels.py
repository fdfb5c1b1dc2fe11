"""The levels that a state overlaps, as far as a short series of its amplitudes can tell.

The amplitudes ⟨ψ|e^{−iHt}|ψ⟩ = Σ wₙ e^{−iEₙt} have weights wₙ ≥ 0, so non-negative least squares
finds lines far closer than 1/t. Many sets of lines fit alike. The one kept has no level lower, and
none nearer to the lowest, than the counts demand, and refits under new noise show how sure it is.
The constants were chosen on other models than those with which `benchmarks/fitted.py` checks them.
"""

import bisect
import math

import attrs
import numpy as np
from scipy import optimize

_DEMANDED = 12  # The rise in χ² by which the counts reject a gap: 3σ for a line's two parameters.
_REFITS = 8
_VISIBLE = 5  # In standard errors of a weight.
_LEAST_NEIGHBOUR = 0.01  # Of the lowest level's weight. A fainter level does not set the gap.
# Two equal lines Δ apart fade by w(Δt)²/8, which noise σ shows at 3σ from Δ = √(24σ/w)/t on. Other
# lines can take up part of that, so a line's place is uncertain by about 1.5 times as much.
_CROWDING = 1.5
_RESOLVED = 1.5  # Two levels are told apart from this many such blurs on, by judgement.
_LOOSE_GAP = 0.8  # A Trotter step may narrow a true gap by a fifth.
_FAINT = 0.01  # A level of this weight is as costly to leave in a filter as to take out.
_RETUNINGS = 3  # Each centres the filter on the last frequency, which squares the error.
_FINEST_TURN, _COARSEST_TURN = 0.03, 0.12  # Radians between grid lines, at the longest time.


@attrs.frozen(eq=False)
class Amplitudes:
    """Measured ⟨ψ|Uᵈ|ψ⟩ and ⟨ψ|(H − mean)Uᵈ|ψ⟩ for d = 0, 1, …, where U evolves for `spacing`.

    The second row tells a level from its alias, 2π/spacing higher.

    Attributes:
        values: Of shape (2, D).
        errors: The standard error of each real and imaginary part; infinite if not measured.
        mean: The state's energy.
    """

    spacing: float
    values: np.ndarray
    errors: np.ndarray
    mean: float


@attrs.frozen(eq=False)
class Levels:
    """Weights on a grid of energies, blurred by the noise of the counts.

    Attributes:
        is_lowest: Which of the grid's energies count as the lowest level.
        resolution: How close to the lowest level a second one could hide.
        gap: The distance to the next level of any weight.
        breaks_promise: Whether the counts demand a level inside the gap that was promised.
    """

    energies: np.ndarray
    weights: np.ndarray
    is_lowest: np.ndarray
    resolution: float
    gap: float
    breaks_promise: bool

    @property
    def overlap(self) -> float:
        return float(self.weights[self.is_lowest].sum())

    @property
    def energy(self) -> float:
        return float(self.weights @ (self.energies * self.is_lowest)) / self.overlap

    def phases(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.outer(self.energies, times))

    def excited(self, times: np.ndarray) -> np.ndarray:
        """The overlaps of the evolved states, without the lowest level's part."""
        phases = self.phases(times)
        return (phases.conj().T * (self.weights * ~self.is_lowest)) @ phases

    def frequency(self, amplitudes: np.ndarray, spacing: float) -> tuple[float, np.ndarray]:
        """The lowest level of a step U, from ⟨ψ|Uᵈ|ψ⟩ for d = 1, 2, …, and its derivative by them.

        It is the phase of ⟨U⟩ under a filter against these levels, which U may have shifted.
        """
        times, energy = spacing * np.arange(len(amplitudes)), self.energy
        both_ways = np.concatenate([amplitudes[::-1].conj(), [1], amplitudes])
        penalty = self.excited(times) / len(times) + _FAINT * np.eye(len(times))
        smooth = np.linalg.solve(penalty, np.exp(1j * energy * times))
        for _ in range(_RETUNINGS):
            weights = smooth * np.exp(1j * (energy - self.energy) * times)
            # c†Uc, with a weight for each power of U from −D to D.
            by_power = np.pad(np.correlate(weights, weights, "full"), (2, 0))
            turn = by_power @ both_ways
            energy -= np.angle(turn * np.exp(1j * energy * spacing)) / spacing
        slopes = 1j * by_power / turn / spacing
        return float(energy), slopes[len(times) + 1 :] + slopes[len(times) - 1 :: -1].conj()

    def leakage(self, times: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """The amplitude of other levels in Σ weights · e^{−iH times}|ψ⟩, and their energy."""
        shares = self.weights * abs(self.phases(times) @ weights) ** 2
        shares, above = shares / shares.sum(), abs(self.energies - self.energy)
        # Levels within the lowest line could lie as far below its centre as the line is wide.
        width = math.sqrt(shares @ (above**2 * self.is_lowest))
        others = shares * ~self.is_lowest
        return math.sqrt(others.sum()), float(others @ above) + width / 2


def find_levels(series: Amplitudes, low: float, promised_gap: float | None = None) -> Levels:
    """Fits lines at or above `low` to the series."""
    times = series.spacing * np.arange(series.values.shape[1])
    longest, period = times[-1], 2 * math.pi / series.spacing
    noise = float(np.median(series.errors[0, len(times) // 2 :]))
    # A line between two of the grid's is off by turn²/8, which is kept below the noise.
    turn = np.clip(math.sqrt(4 * noise), _FINEST_TURN, _COARSEST_TURN)
    errors = np.hypot(series.errors, turn**2 / 8 * (times / longest) ** 2)
    start = max(low, series.mean - period) - 2 * turn / longest
    energies = np.arange(start, series.mean + 0.8 * period, turn / longest)
    lines = np.exp(-1j * np.outer(times, energies))
    model = np.vstack(np.array([lines, lines * (energies - series.mean)]) / errors[..., None])
    model = np.vstack([model.real, model.imag])
    measured = (series.values / errors).ravel()
    measured = np.concatenate([measured.real, measured.imag])

    def solve(allowed: np.ndarray, target: np.ndarray = measured) -> tuple[np.ndarray, float]:
        weights = np.zeros(len(energies))
        weights[allowed], misfit = optimize.nnls(model[:, allowed], target, maxiter=50 * len(model))
        return weights, misfit**2

    anywhere = np.ones(len(energies), dtype=bool)
    best = solve(anywhere)[1]
    excess = max(1.0, best / len(measured))  # Errors that were understated, as by a device's bias.

    def rejects(allowed: np.ndarray, before: np.ndarray, misfit: float) -> bool:
        # Each independent line that is taken away had fitted a little of the noise.
        lines = (before & ~allowed).sum() * turn / math.pi
        return solve(allowed)[1] > misfit + (_DEMANDED + lines) * excess

    candidates = energies[energies < series.mean + 1 / longest]
    found = bisect.bisect_left(
        candidates, True, key=lambda edge: rejects(energies >= edge, anywhere, best)
    )
    edge = candidates[max(found - 1, 0)]
    overlap = solve(energies >= edge)[0][energies < edge + 1 / longest].sum()
    blur = _CROWDING * math.sqrt(24 * noise / max(overlap, noise)) / longest
    blur = max(blur, 3 * turn / longest)
    resolution = _RESOLVED * blur

    allowed, is_lowest = energies >= edge - blur / 2, energies < edge + blur / 2
    misfit, breaks_promise = solve(allowed)[1], False
    for empty in _LOOSE_GAP * (promised_gap or 0.0), resolution:
        apart = allowed & (is_lowest | (energies > edge + empty))
        if empty >= resolution and not rejects(apart, allowed, misfit):
            allowed = apart
            break
        breaks_promise |= empty > resolution

    weights, rng = solve(allowed)[0], np.random.default_rng(0)
    shaken = measured + math.sqrt(excess) * rng.normal(size=(_REFITS, len(measured)))
    blurred = np.mean([solve(allowed, target)[0] for target in shaken], axis=0)
    blurred[np.searchsorted(energies, edge)] += 1e-9  # Even pure noise has a lowest level.
    faintest = max(_VISIBLE / np.linalg.norm(1 / errors[0, 1:]), _LEAST_NEIGHBOUR * overlap)
    second = np.searchsorted(np.cumsum(weights * ~is_lowest), faintest).clip(max=len(energies) - 1)
    return Levels(energies, blurred, is_lowest, resolution, energies[second] - edge, breaks_promise)
