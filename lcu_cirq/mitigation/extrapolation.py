"""Readings at zero noise, from a circuit and its folded copies (arXiv:2005.10921).

Each of k copies has three times the noise in one k-th of the layers. If copy j reads qⱼ times what
the circuit does, the noise of all layers has shrunk the signal by Π √qⱼ. One such factor is fitted
to all the readings of a circuit. What it does not explain is extrapolated linearly, so the result
is right to first order whatever the factor, and the factor's own noise drops out.
"""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.integrator.sums import Extrapolated, reading_covariance
from lcu_cirq.rounds.request import Request

BALANCED_SET = 4

# A reading's own scatter is mixed with that of its fellows, which counts as this many sets.
_POOLED_SETS = 4
# How far the logarithm of a signal's decay may be from that of its reference: 0.45 at the most in
# the Hadamard tests of spin rings at Willow's noise. It matters only where the signal is faint.
_DECAY_SPREAD = 0.3
# What is left over what was subtracted, for each expected error of the folded circuit: the RMS over
# spin models on three and four qubits, at 1 and 1.5 times Willow's twirled noise. It would be 0.14
# if the effects of errors decayed at rates spread evenly up to that of all errors together.
_NEXT_ORDER = 0.09
# Folding repeats the noise of one-qubit gates on idle ones, which is not quite the same.
_LEAST_LEFT = 0.02
# Half of the correction is subtracted when it stands out from its noise by this many sigmas.
_SIGNIFICANT = 3
_MOST_DECAY = 10  # A fitted ratio is a divisor: it stays above its prior divided by this.


@attrs.frozen(eq=False)
class NoiseLevel:
    """One circuit's readings at one level of noise, each averaged over its gauges.

    Attributes:
        readings: Their numbers, in order.
        means: Of shape (rows of scores, readings).
        covariance: Of shape (rows, rows, readings), from the shots and the gauges.
    """

    readings: np.ndarray
    means: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, batches: Sequence[tuple[Request, np.ndarray]], scores: np.ndarray) -> "NoiseLevel":
        """From the requests of one circuit with their counts."""
        numbers, means, shot_noise = [], [], []
        for request, counts in batches:
            assert request.readings is not None
            size = BALANCED_SET if request.balanced else 1
            frequencies = counts.reshape(-1, size, counts.shape[1]).mean(axis=1)
            frequencies = frequencies / (request.repetitions or 1)
            shots = request.repetitions and size * request.repetitions
            numbers.append(request.readings[::size])
            means.append(frequencies @ scores.T)
            shot_noise.append(reading_covariance(frequencies, scores, shots).T)
        readings, owner, sets = np.unique(
            np.concatenate(numbers), return_inverse=True, return_counts=True
        )

        def averaged(values: np.ndarray) -> np.ndarray:
            totals = np.zeros((len(readings), *values.shape[1:]))
            np.add.at(totals, owner, values)
            return totals.T / sets

        each = np.concatenate(means)
        mean, shots_alone = averaged(each), averaged(np.concatenate(shot_noise))
        deviations = each - mean.T[owner]
        squares = sets * averaged(deviations[:, None] * deviations[..., None])
        excess = (squares - (sets - 1) * shots_alone).sum(axis=2) / max((sets - 1).sum(), 1)
        sizes, directions = np.linalg.eigh(excess)
        pooled = shots_alone + (directions * sizes.clip(min=0) @ directions.T)[..., None]
        return cls(
            readings, mean, (squares + _POOLED_SETS * pooled) / (sets - 1 + _POOLED_SETS) / sets
        )

    def among(self, readings: np.ndarray) -> "NoiseLevel":
        kept = np.isin(self.readings, readings)
        return NoiseLevel(self.readings[kept], self.means[:, kept], self.covariance[..., kept])

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("aak->ak", self.covariance)

    @property
    def is_paired(self) -> bool:
        """Whether each reading comes with its other quadrature."""
        return bool((self.readings % 2).any())

    @property
    def complex_means(self) -> np.ndarray:
        """Each mean plus i times the mean at a quarter turn less of phase, where that is known."""
        if not self.is_paired:
            return self.means
        others = self.means[:, np.arange(len(self.readings)) ^ 1]
        return self.means + 1j * others * (-1) ** self.readings


@attrs.frozen(eq=False)
class Correction:
    """What extrapolation would add to a circuit's readings, once divided by their reference.

    Attributes:
        plain: The circuit's own readings.
        scale: One over the size of the reference, for each row of scores.
        factors: What the plain readings count for in the correction.
        folded: The sum of what the folded readings add to it, and its covariance.
        left: The share of the correction that the next order in the noise may come to.
        hidden: What the next order may come to where the first cancels.
    """

    plain: NoiseLevel
    scale: np.ndarray
    factors: np.ndarray
    folded: tuple[np.ndarray, np.ndarray]
    left: np.ndarray
    hidden: float

    @classmethod
    def of(
        cls,
        plain: NoiseLevel,
        copies: Mapping[tuple[int, ...], NoiseLevel],
        gains: np.ndarray,
        expected: float = 0.0,
    ) -> "Correction":
        """`copies` has a level for each `Request.fold`, and `gains` the reference of each row.

        For a circuit without a reference, `expected` is its errors according to the calibration.
        """
        gains = np.resize(gains, (len(plain.means), 1))
        parts = max((fold[1] for fold in copies), default=1)
        # After a move to other qubits, a copy may hold readings that stayed behind.
        copies = {fold: level.among(plain.readings) for fold, level in copies.items()}
        places = [np.searchsorted(plain.readings, level.readings) for level in copies.values()]
        ratios = [
            _ratio(plain, level, place, abs(gains), parts)
            for level, place in zip(copies.values(), places, strict=True)
        ]
        decay = (
            np.prod(np.abs(ratios), axis=0) ** (parts / 2 / len(ratios)) if ratios else abs(gains)
        )
        # A light reading is in only some of the copies, which then stand for all.
        found = np.bincount(
            np.concatenate([[], *places]).astype(int), minlength=len(plain.readings)
        )
        share = parts / 2 / np.maximum(found, 1) / decay
        means, covariance = np.zeros_like(plain.means), np.zeros_like(plain.covariance)
        for level, place, ratio in zip(copies.values(), places, ratios, strict=True):
            means[:, place] -= (share[:, place] / ratio * level.complex_means).real
            covariance[..., place] += _scaled(level.covariance, share[:, place] / abs(ratio))
        turned = 0 if plain.is_paired else np.angle(gains)
        errors = np.hypot(np.log(np.minimum(decay, abs(gains))), turned)
        left = np.minimum(_LEAST_LEFT + _NEXT_ORDER * (1 + 2 / parts) * errors, 1)
        factors = 1 / decay + found * share - 1 / abs(gains)
        # Some errors raise a plain expectation and others lower it, so it may not decay at all.
        # With rates spread evenly up to `expected`, this is the second order of a signal of ½.
        hidden = (1 + 2 / parts) / 2 * expected**2 / 12 / 2
        return cls(plain, 1 / abs(gains), factors, (means, covariance), left, hidden)

    @property
    def means(self) -> np.ndarray:
        return self.factors * self.plain.means + self.folded[0]

    @property
    def covariance(self) -> np.ndarray:
        return _scaled(self.plain.covariance, self.factors) + self.folded[1]

    def applied(self, request: Request, share: float) -> Extrapolated:
        """For each point of a request, its reading with this `share` of the correction."""
        assert request.readings is not None
        place = np.searchsorted(self.plain.readings, request.readings)
        gauges = np.bincount(place)[place]  # Each counts as an independent look at its reading.
        covariance = _scaled(self.plain.covariance, self.scale + share * self.factors)
        left = 1 - share + share * self.left
        hidden = self.hidden**2 * np.eye(len(left))[..., None]
        return Extrapolated(
            (self.scale * self.plain.means + share * self.means)[:, place],
            (covariance + share**2 * self.folded[1])[..., place] * gauges,
            (left * self.means)[:, place],
            (_scaled(self.covariance, left) + hidden)[..., place] * gauges,
        )


def share_to_subtract(corrections: Sequence[Correction]) -> float:
    """Near one where the noise levels differ clearly, and near zero where it would add only noise.

    The evidence is the excess of χ² over all readings, so no single value's noise sways it.
    """
    squares = np.concatenate([c.means.ravel() ** 2 for c in corrections])
    variances = np.concatenate([np.einsum("aak->ak", c.covariance).ravel() for c in corrections])
    weights = 1 / (variances + 1e-12)
    sigmas = max(weights @ (squares * weights - 1), 0) / np.sqrt(2 * weights @ weights)
    return float(sigmas**2 / (sigmas**2 + _SIGNIFICANT**2))


def _ratio(
    plain: NoiseLevel, folded: NoiseLevel, place: np.ndarray, gains: np.ndarray, parts: int
) -> np.ndarray:
    """What a copy reads over what the circuit does, in each row. The reference gives the prior."""
    prior = gains ** (2 / parts)
    own, noise = plain.means[:, place], plain.variances[:, place]
    weights = 1 / (folded.variances + prior**2 * noise + 1e-12)
    overlap = (weights * folded.complex_means * own).sum(axis=1, keepdims=True)
    power = (weights * (own**2 - noise)).sum(axis=1, keepdims=True).clip(min=0)
    trust = (prior * _DECAY_SPREAD * 2 / parts) ** -2
    ratio = (overlap + trust * prior) / (power + trust)
    least = prior / _MOST_DECAY
    if folded.is_paired:
        return np.where(abs(ratio) > least, ratio, least)
    return np.maximum(ratio, least)


def _scaled(covariance: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return covariance * factors[:, None] * factors
