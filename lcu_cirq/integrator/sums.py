"""From counts to a value and its errors: weighted sums for a numerator and a denominator."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.integrator.estimate import Budget, Estimate, by_parts
from lcu_cirq.integrator.sparse import Columns, add_by_replicate

# The two-step difference sees only the leading order of the Trotter error.
_TROTTER_MARGIN = 1.5


@attrs.frozen(eq=False)
class Tally:
    """The readings of one batch of k circuits. Each channel scores the same shots its own way.

    Attributes:
        frequencies: The share of the shots with each outcome, of shape (k, outcomes).
        scores: What each outcome counts for, of shape (channels, outcomes).
        parts: For each channel, 0 if it adds to the numerator and 1 for the denominator.
        weights: For each channel, the weights of the readings, of shape (..., k).
        value_factors: What the readings count for in the value, of shape (k,).
        bias_factors: The same for the estimate of its Trotter bias.
        replicate: For random nodes, the replicate of each reading, out of `replicates`.
        copies: How many neighbouring readings are the same one in different random gauges.
        columns: Where each value has weights on only some readings, the reading of each weight.
    """

    frequencies: np.ndarray
    shots: int | None
    scores: np.ndarray
    parts: Sequence[int]
    weights: Sequence[np.ndarray]
    value_factors: np.ndarray
    bias_factors: np.ndarray
    replicate: np.ndarray | None = None
    replicates: int = 0
    copies: int = 1
    columns: Columns = attrs.field(factory=lambda: slice(None))


def reading_covariance(
    frequencies: np.ndarray, scores: np.ndarray, shots: int | None, copies: int = 1
) -> np.ndarray:
    """The covariance of each reading's mean scores, of shape (channels, channels, k).

    Where each reading has `copies` in random gauges, their scatter shows the gauges' noise as well.
    """
    means = scores @ frequencies.T
    covariance = np.zeros((len(means), *means.shape))
    if shots is not None:
        # Subtracting a little less than the mean's square lets a single shot still report noise.
        squares = (scores[:, None] * scores) @ frequencies.T
        covariance = (squares - (1 - 1 / shots) * means[:, None] * means) / shots
        # A long run of equal shots may just have missed a rare outcome, so allow for two of those.
        for channel, mean in enumerate(means):
            purity = (1 - 1 / shots) * mean**2 / np.maximum(squares[channel, channel], 1e-300)
            covariance[channel, channel] += 8 * purity**20 * (mean / shots) ** 2
    if copies == 1:
        return covariance
    grouped = means.reshape(len(means), -1, copies)
    deviations = (grouped - grouped.mean(axis=2, keepdims=True)).reshape(means.shape)
    scatter = deviations[:, None] * deviations * (copies / (copies - 1))
    # A few copies can agree by chance, but the shot noise is there all the same.
    return max(scatter, covariance, key=lambda matrix: np.trace(matrix).sum())


class _Noise:
    """E[z z̄] and E[z z] for the complex noise z of numerator and denominator."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.hermitian = np.zeros((2, 2, *shape), dtype=complex)
        self.symmetric = np.zeros((2, 2, *shape), dtype=complex)

    def add(self, parts: Sequence[int], weights: Sequence[np.ndarray], covariance: Any) -> None:
        for (i, a), (j, b) in itertools.product(enumerate(parts), repeat=2):
            scaled = weights[i] * covariance[i][j]
            self.hermitian[a, b] += (scaled * weights[j].conj()).sum(axis=-1)
            self.symmetric[a, b] += (scaled * weights[j]).sum(axis=-1)

    def variance(self, slopes: np.ndarray) -> np.ndarray:
        """The variances of the real and the imaginary part of Σ slopes · z."""
        total = (slopes[:, None] * slopes.conj() * self.hermitian).sum(axis=(0, 1)).real
        excess = (slopes[:, None] * slopes * self.symmetric).sum(axis=(0, 1)).real
        return np.maximum([total + excess, total - excess], 0) / 2


class Sums:
    """Accumulates tallies one at a time, so that memory does not grow with their number."""

    def __init__(self, shape: tuple[int, ...], is_ratio: bool, with_noise: bool = True) -> None:
        self.shape, self.is_ratio, self.with_noise = shape, is_ratio, with_noise
        self.totals, self.trotter = np.zeros((2, 2, *shape), dtype=complex)
        self.truncation, self.discretisation, self.sizes = np.zeros((3, 2, *shape))
        self.grid_noise, self.sample_noise, self.trotter_noise = (_Noise(shape) for _ in range(3))
        self.replicates: dict[int, np.ndarray] = {}

    def add_bounds(self, part: int, truncation: np.ndarray, discretisation: np.ndarray) -> None:
        self.truncation[part] += truncation
        self.discretisation[part] += discretisation

    def add_unmeasured(self, tally: Tally) -> None:
        """Leaves out readings whose signal was lost. Each could have been as large as one."""
        factors = abs(tally.value_factors) + abs(tally.bias_factors)
        for part, weights in zip(tally.parts, tally.weights, strict=True):
            self.truncation[part] += (abs(weights) * factors[tally.columns]).sum(axis=-1)

    def add(self, tally: Tally) -> None:
        columns = tally.columns
        means = (tally.scores @ tally.frequencies.T)[:, columns]
        values = [weights * tally.value_factors[columns] for weights in tally.weights]
        checked = tally.bias_factors.any()
        biases = [weights * tally.bias_factors[columns] for weights in tally.weights if checked]
        for channel, part in enumerate(tally.parts):
            terms = values[channel] * means[channel]
            self.totals[part] += terms.sum(axis=-1)
            self.sizes[part] += abs(values[channel]).sum(axis=-1)
            if checked:
                self.trotter[part] += (biases[channel] * means[channel]).sum(axis=-1)
            if tally.replicate is not None:
                if tally.replicates not in self.replicates:
                    size = (2, tally.replicates, *self.shape)
                    self.replicates[tally.replicates] = np.zeros(size, dtype=complex)
                sums = self.replicates[tally.replicates][part]
                add_by_replicate(sums, terms, tally.replicate[columns])
        if not self.with_noise:
            return
        covariance = reading_covariance(tally.frequencies, tally.scores, tally.shots, tally.copies)
        covariance = covariance[:, :, columns]
        noise = self.grid_noise if tally.replicate is None else self.sample_noise
        noise.add(tally.parts, values, covariance)
        if checked:
            self.trotter_noise.add(tally.parts, biases, covariance)

    @property
    def value(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.totals[0] / self.totals[1] if self.is_ratio else self.totals[0]

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate(
        self, is_complex: bool, calibration: Sequence["Sums"] = (), energy: Sequence["Sums"] = ()
    ) -> Estimate:
        """Linearises the ratio, so that its errors carry the covariance of its two parts.

        Args:
            calibration: The same sums with each independent calibration moved by its own noise.
            energy: The same sums at the ends of an estimated energy's interval.
        """
        one, zero = np.ones(self.shape, dtype=complex), np.zeros(self.shape)
        slopes, noise = np.array([one, zero]), zero
        if self.is_ratio:
            slopes = np.array([one, -self.value]) / self.totals[1]
            below = np.array([zero, one])
            scatter = (self.grid_noise.variance(below) + self._scatter(below)).sum(axis=0)
            margin = abs(self.totals[1]) - self.truncation[1] - self.discretisation[1]
            margin = margin - _TROTTER_MARGIN * abs(self.trotter[1])
            noise = np.where(margin > 0, np.sqrt(scatter) / margin, np.inf)

        none = np.zeros((2, *self.shape))
        fixed = self.grid_noise.variance(slopes)
        fixed = fixed + sum((_parts(other.value - self.value) ** 2 for other in calibration), none)
        # A few replicates can agree by chance, but not to far within the shot noise.
        sampled_shots = self.sample_noise.variance(slopes)
        scatter = np.maximum(self._scatter(slopes), 0.3 * sampled_shots)
        sampled_shots = np.minimum(sampled_shots, scatter)
        truncation, discretisation = (
            none + (abs(slopes) * bound).sum(axis=0, where=slopes != 0)
            for bound in (self.truncation, self.discretisation)
        )
        trotter = self._trotter_bias(slopes)
        shift = np.max([none, *(abs(_parts(other.value - self.value)) for other in energy)], axis=0)

        def shown(parts: np.ndarray) -> Any:
            return by_parts(parts[0], parts[1], is_complex)

        return Estimate(
            value=shown(_parts(self.value)),
            stderr=shown(np.sqrt(fixed + scatter)),
            bias=shown(truncation + discretisation + trotter + shift),
            budget=Budget(
                shot_noise=shown(np.sqrt(fixed + sampled_shots)),
                integration=shown(np.sqrt(scatter - sampled_shots) + discretisation),
                truncation=shown(truncation),
                trotter=shown(trotter),
                energy=shown(shift),
            ),
            degrees_of_freedom=min(self.replicates, default=math.inf) - 1,
            denominator_noise=by_parts(noise, 0, False),
        )

    def _trotter_bias(self, slopes: np.ndarray) -> np.ndarray:
        """The measured bias, with allowances for what a difference of two step sizes cannot see."""
        # Trotter error turns a complex value, so either part may have the whole of it.
        measured = abs((slopes * self.trotter).sum(axis=0))
        # The next order is left where the leading one passes through zero along an array…
        size = (abs(slopes) * self.sizes).sum(axis=0)
        worst = np.nan_to_num(measured / size).max()
        unseen = min(8 * worst, 1.0) * worst * size
        if self.is_ratio:
            # …or cancels between a numerator and a denominator that are both far off.
            unseen += abs(self.trotter[1] / self.totals[1]) * abs(slopes * self.trotter).sum(axis=0)
        noise = np.sqrt(self.trotter_noise.variance(slopes))
        return np.hypot(_TROTTER_MARGIN * measured + unseen, noise)

    def _scatter(self, slopes: np.ndarray) -> np.ndarray:
        """The variance that independent replicates show, their shot noise included."""
        variance = np.zeros((2, *self.shape))
        for count, sums in self.replicates.items():
            variance += count * _parts((slopes[:, None] * sums).sum(axis=0)).var(axis=1, ddof=1)
        return variance


def _parts(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])
