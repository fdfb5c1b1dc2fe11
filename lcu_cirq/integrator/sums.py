"""From counts to a value and its errors: weighted sums, and a smooth function of them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.integrator.result import Budget, Estimate, by_parts
from lcu_cirq.integrator.smooth import Quotients, Smooth, Totals
from lcu_cirq.integrator.sparse import Columns, add_by_replicate

# A run of equal shots may just have missed a rare outcome. Two such shots, each 2 from the mean,
# would add 2 · 2² / shots² to the variance. The power halves that once 1% of the shots differ.
_MISSED_VARIANCE = 8
_PURITY_POWER = 20
# Sixteen replicates show less than this share of their true variance once in 230 runs (χ²₁₅ < 4.5),
# so a scatter that far below the shot noise is chance.
_LEAST_SCATTER = 0.3
# Two step sizes see only the leading order of the Trotter error. The next may be half as large at
# the longest safe step, and is taken to equal it once the bias is an eighth of the weights' sum.
# `benchmarks/accuracy.py` measures the coverage that these give.
CHECK_MARGIN = 1.5  # A fitted filter's check against shorter ones has the same.
_NEXT_ORDER = 8
_MANY_ROWS = 16  # Of scores. Beyond it, sums over pairs of rows are done as matrix products.


@attrs.frozen(eq=False)
class Extrapolated:
    """Mean scores at zero noise, of shape (rows, k), with covariances of shape (rows, rows, k).

    Attributes:
        residual: An estimate of the device's bias that is left in each, with its sign.
        second_order: For each row, the size of a further bias, whose sign is unknown.
    """

    means: np.ndarray
    covariance: np.ndarray
    residual: np.ndarray
    residual_covariance: np.ndarray
    second_order: np.ndarray


@attrs.frozen(eq=False)
class Scored:
    """The counts of one batch of k circuits, with what they add to each of some traces.

    Attributes:
        frequencies: The share of the shots with each outcome, of shape (k, outcomes). For a wide
            register, the mean product of each pair of parities, of shape (k, parities, parities).
        scores: What each outcome or parity counts for, in each row.
        weights: A trace, a row of scores, and the weights of its k means, of shape (..., k).
        value_factors: What the readings count for in the value, of shape (k,).
        bias_factors: The same for the estimate of its Trotter bias.
        replicate: For random nodes, the replicate of each reading, out of `replicates`.
        copies: How many neighbouring readings are the same one in different random gauges.
        columns: Where each value has weights on only some readings, the reading of each weight.
        is_lost: Whether the signal was lost, so that each reading could be anything within ±1.
        extrapolated: Stands in for the frequencies, where the noise was measured at two levels.
        reach: For some traces, how large their signal is, as a share of their strings' sizes added
            up. A bias that is a share of the signal is so much smaller.
    """

    frequencies: np.ndarray
    shots: int | None
    scores: np.ndarray
    weights: Sequence[tuple[int, int, np.ndarray]]
    value_factors: np.ndarray
    bias_factors: np.ndarray
    replicate: np.ndarray | None = None
    replicates: int = 0
    copies: int = 1
    columns: Columns = attrs.field(factory=lambda: slice(None))
    is_lost: bool = False
    extrapolated: Extrapolated | None = None
    reach: Mapping[int, np.ndarray] = attrs.field(factory=dict)

    @property
    def means(self) -> np.ndarray:
        if self.extrapolated:
            return self.extrapolated.means[:, self.columns]
        return mean_scores(self.frequencies, self.scores)[:, self.columns]

    @property
    def covariance(self) -> np.ndarray:
        if self.extrapolated:
            return self.extrapolated.covariance
        return reading_covariance(self.frequencies, self.scores, self.shots, self.copies)


def mean_scores(frequencies: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of shape (rows, k), for `frequencies` as in `Scored`."""
    return scores @ (frequencies if frequencies.ndim == 2 else frequencies[:, 0]).T


def reading_covariance(
    frequencies: np.ndarray, scores: np.ndarray, shots: int | None, copies: int = 1
) -> np.ndarray:
    """The covariance of each reading's mean scores, of shape (rows, rows, k).

    Where each reading has `copies` in random gauges, their scatter shows the gauges' noise as well.
    """
    means = mean_scores(frequencies, scores)
    covariance = np.zeros((len(means), *means.shape))
    if shots is not None:
        # Subtracting a little less than the mean's square lets a single shot still report noise.
        if frequencies.ndim == 3:
            squares = (scores @ frequencies @ scores.T).T
        elif len(scores) > _MANY_ROWS:
            squares = np.stack([(scores * shares) @ scores.T for shares in frequencies], axis=-1)
        else:
            squares = (scores[:, None] * scores) @ frequencies.T
        covariance = (squares - (1 - 1 / shots) * means[:, None] * means) / shots
        for row, mean in enumerate(means):
            purity = (1 - 1 / shots) * mean**2 / np.maximum(squares[row, row], 1e-300)
            covariance[row, row] += _MISSED_VARIANCE * purity**_PURITY_POWER * (mean / shots) ** 2
    if copies == 1:
        return covariance
    grouped = means.reshape(len(means), -1, copies)
    deviations = (grouped - grouped.mean(axis=2, keepdims=True)).reshape(means.shape)
    scatter = deviations[:, None] * deviations * (copies / (copies - 1))
    # A few copies can agree by chance, but the shot noise is there all the same.
    return max(scatter, covariance, key=lambda matrix: np.trace(matrix).sum())


def totals(batches: Iterable[Scored]) -> Totals:
    """The weighted sum of every trace."""
    sums: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((), dtype=complex))
    for batch in batches:
        if not batch.is_lost:
            means = batch.means * batch.value_factors[batch.columns]
            for trace, row, weights in batch.weights:
                sums[trace] = sums[trace] + (weights * means[row]).sum(axis=-1)
    return sums


class _Errors:
    """The noise and biases of one function of the traces, gathered one batch at a time.

    Variances are of shape (2, ...), for the real and the imaginary part.
    """

    def __init__(self, function: Smooth, shape: tuple[int, ...]) -> None:
        self.function, self.shape = function, shape
        self.grid_noise, self.sample_noise, self.trotter_noise = np.zeros((3, 2, *shape))
        self.device = np.zeros(shape, dtype=complex)
        self.device_noise, self.device_second_order = np.zeros((2, 2, *shape))
        self.truncation, self.discretisation, self.size = (np.zeros(shape) for _ in range(3))
        self.trotter: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(shape, dtype=complex))
        self.replicates: dict[int, np.ndarray] = {}

    def add_bounds(self, trace: int, truncation: np.ndarray, discretisation: np.ndarray) -> None:
        slope = abs(self.function.response(trace, np.ones(1))[..., 0])
        self.truncation += np.where(slope != 0, slope * truncation, 0)
        self.discretisation += np.where(slope != 0, slope * discretisation, 0)

    def add(self, batch: Scored, covariance: np.ndarray) -> None:
        value, bias = batch.value_factors[batch.columns], batch.bias_factors[batch.columns]
        means, by_row, reaching = batch.means, dict[int, np.ndarray](), dict[int, np.ndarray]()
        for trace, row, weights in batch.weights:
            weights = self.function.response(trace, weights)
            if batch.is_lost:
                self.truncation += (abs(weights) * (abs(value) + abs(bias))).sum(axis=-1)
                continue
            by_row[row] = by_row.get(row, 0) + weights
            reached = weights * batch.reach[trace][..., None] if trace in batch.reach else weights
            if batch.extrapolated:
                reaching[row] = reaching.get(row, 0) + reached
            self.size += abs(reached * value).sum(axis=-1)
            self.trotter[trace] += (weights * (bias * means[row])).sum(axis=-1)
        if batch.is_lost:
            return
        noise = self.grid_noise if batch.replicate is None else self.sample_noise
        stacked, rows = np.array(np.broadcast_arrays(*by_row.values())), list(by_row)

        def variances(matrices: np.ndarray) -> np.ndarray:
            own = matrices[np.ix_(rows, rows)][:, :, batch.columns]
            forms = [_quadratic_form(own, part) for part in _parts(stacked)]
            size = (*self.shape, forms[0].shape[-1])
            return np.array([np.broadcast_to(form, size) for form in forms]).clip(min=0)

        variance = variances(covariance)
        noise += (variance * value**2).sum(axis=-1)
        self.trotter_noise += (variance * bias**2).sum(axis=-1)
        if batch.extrapolated:
            residual = batch.extrapolated.residual[:, batch.columns] * value
            self.device += sum((own * residual[row]).sum(axis=-1) for row, own in by_row.items())
            # These may all pull the same way, over the strings of a sum as over the times.
            for row, own in reaching.items():
                sizes = abs(_parts(np.broadcast_to(own, (*self.shape, own.shape[-1])) * value))
                self.device_second_order += batch.extrapolated.second_order[row] * sizes.sum(-1)
            variance = variances(batch.extrapolated.residual_covariance)
            self.device_noise += (variance * value**2).sum(axis=-1)
        if batch.replicate is not None:
            if batch.replicates not in self.replicates:
                self.replicates[batch.replicates] = np.zeros(
                    (batch.replicates, *self.shape), complex
                )
            terms = np.asarray(sum(w * (value * means[row]) for row, w in by_row.items()))
            add_by_replicate(
                self.replicates[batch.replicates], terms, batch.replicate[batch.columns]
            )

    @property
    def scatter(self) -> np.ndarray:
        """The variance that independent replicates show, their shot noise included."""
        variances = (n * _parts(sums).var(axis=1, ddof=1) for n, sums in self.replicates.items())
        return sum(variances, np.zeros((2, *self.shape)))

    @property
    def trotter_shift(self) -> np.ndarray:
        """Trotter error turns a complex value, so either part may have the whole of this."""
        return abs(sum(self.trotter.values(), np.zeros(self.shape)))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def estimate(
    function: Smooth,
    measured: Totals,
    batches: Iterable[Scored],
    bounds: Mapping[int, tuple[np.ndarray, np.ndarray]],
    is_complex: bool,
    calibration: Iterable[Totals] = (),
    energy: Iterable[Totals] = (),
) -> Estimate:
    """The function's value, with errors that carry the covariance of all its traces.

    Args:
        function: What is wanted of the traces.
        measured: The `totals` of the batches.
        batches: Read once, so that memory does not grow with their number.
        bounds: For some traces, bounds on the nodes' truncation and discretisation errors.
        is_complex: Whether the imaginary part is wanted.
        calibration: The totals with each independent calibration moved by its own noise.
        energy: The totals at points across an estimated energy's interval.
    """
    value = function.value(measured)
    own, none = _Errors(function, value.shape), np.zeros((2, *value.shape))
    below = {
        trace: _Errors(Quotients(((trace, None),), measured), value.shape)
        for trace in function.denominators
    }
    for batch in batches:
        covariance = batch.covariance
        for errors in own, *below.values():
            errors.add(batch, covariance)
    for trace, pair in bounds.items():
        for errors in own, *below.values():
            errors.add_bounds(trace, *pair)

    # The next order of the Trotter error is left where the leading one passes through zero along
    # an array, or cancels between a numerator and a denominator that are both far off.
    worst = np.nan_to_num(own.trotter_shift / own.size).max()
    unseen = min(_NEXT_ORDER * worst, 1.0) * worst * own.size
    denominator_noise = np.zeros(value.shape)
    for trace, errors in below.items():
        unseen += errors.trotter_shift / abs(measured[trace]) * sum(map(abs, own.trotter.values()))
        margin = abs(measured[trace]) - errors.truncation - errors.discretisation
        margin = margin - CHECK_MARGIN * errors.trotter_shift - abs(errors.device)
        margin = margin - np.hypot(*errors.device_second_order)
        noise = np.sqrt((errors.grid_noise + errors.scatter).sum(axis=0)) / margin
        denominator_noise = np.maximum(denominator_noise, np.where(margin > 0, noise, np.inf))
    trotter = np.hypot(CHECK_MARGIN * own.trotter_shift + unseen, np.sqrt(own.trotter_noise))
    # The next order may turn the first, so no part gets less than their RMS.
    device = np.maximum(abs(_parts(own.device)), abs(own.device) / math.sqrt(1 + is_complex))
    # Noise could hide its own size.
    device = np.maximum(device + own.device_second_order, np.sqrt(own.device_noise))

    fixed = sum(
        (_parts(function.value(other) - value) ** 2 for other in calibration), own.grid_noise
    )
    shift = np.max(
        [none, *(abs(_parts(function.value(other) - value)) for other in energy)], axis=0
    )
    scatter = np.maximum(own.scatter, _LEAST_SCATTER * own.sample_noise)
    sampled_shots = np.minimum(own.sample_noise, scatter)

    def shown(parts: np.ndarray) -> Any:
        real, imag = none + parts
        return by_parts(real, imag, is_complex)

    return Estimate(
        value=shown(_parts(value)),
        stderr=shown(np.sqrt(fixed + scatter)),
        bias=shown(own.truncation + own.discretisation + trotter + shift + device),
        budget=Budget(
            shot_noise=shown(np.sqrt(fixed + sampled_shots)),
            integration=shown(np.sqrt(scatter - sampled_shots) + own.discretisation),
            truncation=shown(own.truncation),
            trotter=shown(trotter),
            energy=shown(shift),
            device=shown(device),
        ),
        degrees_of_freedom=min(own.replicates, default=math.inf) - 1,
        denominator_noise=by_parts(denominator_noise, 0, False),
    )


def _quadratic_form(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Σ vectors[a] · matrices[a, b] · vectors[b], over the leading axes."""
    if vectors.ndim == 3 == matrices.ndim:
        moved = vectors.any(axis=(0, 2))  # A batch may touch few of a long list of values.
        if 2 * moved.sum() < moved.size:
            forms = np.zeros(vectors.shape[1:])
            if moved.any():
                forms[moved] = _quadratic_form(matrices, vectors[:, moved])
            return forms
    if len(vectors) <= _MANY_ROWS or matrices.ndim != 3:
        return np.einsum("a...,ab...,b...->...", vectors, matrices, vectors)
    by_reading = np.ascontiguousarray(vectors.reshape(len(vectors), -1, vectors.shape[-1]).T)
    applied = by_reading @ np.ascontiguousarray(matrices.T)
    return (applied * by_reading).sum(axis=-1).T.reshape(vectors.shape[1:])


def _parts(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])
