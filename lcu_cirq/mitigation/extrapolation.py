"""Zero-noise extrapolation, from a circuit and its folded copies (arXiv:2005.10921).

Folding turns a block B of layers into B B⁻¹ B. B⁻¹ has a real pulse wherever B has one, so the chip
repeats the noise of the one-qubit gates too. Idle gates would not do, since the chip skips them.

Each of k copies has three times the noise in one k-th of the layers. If copy j reads qⱼ times what
the circuit does, the noise of all layers has shrunk the signal by Π √qⱼ. One such factor is fitted
to all the readings of a circuit. What it does not explain is extrapolated linearly, so the result
is right to first order whatever the factor, and the factor's own noise drops out.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np

from lcu_cirq.circuits.interference import CONTROL_FREE, DIRECT, HADAMARD, VERIFIED, Recipe
from lcu_cirq.compiler.inversion import inverse
from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer
from lcu_cirq.compiler.one_qubit import IDLE
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.integrator.sums import Extrapolated
from lcu_cirq.mitigation.reference import REFERENCE
from lcu_cirq.mitigation.step import (
    Batches,
    Calibration,
    Circuit,
    Counts,
    Planning,
    Runnable,
    Step,
    batches_of,
    circuit_of,
)
from lcu_cirq.mitigation.twirling import GaugeMeans, GaugeSets, by_circuit
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.simulator.cache import Cache

FOLDED = "folded"

# An exponential decay is measured best from a second point this much further down, in logarithm.
_BEST_SPACING = 1.3
_MOST_PARTS = 8
LEAST_STRETCH = 1 + 2 / _MOST_PARTS
# Two give each part some of the early and some of the late layers. More would add turning points.
BLOCKS_PER_PART = 2
# The folded readings count 1/λ as much as the plain ones, and their signal is fainter.
_SHOT_SHARE = 0.75
# How far the logarithm of a signal's decay may be from that of its reference: 0.45 at the most in
# the Hadamard tests of spin rings at Willow's noise. It matters only where the signal is faint.
_DECAY_SPREAD = 0.3
# What is left over what was subtracted, for each expected error of the folded circuit: the RMS over
# spin models on three and four qubits, at 1 and 1.5 times Willow's twirled noise. It would be 0.14
# if the effects of errors decayed at rates spread evenly up to that of all errors together.
_RESIDUAL_PER_ERROR = 0.09
# Folding leaves out the one-qubit gates between its blocks: under 1% of the noise on Willow, and
# up to 3% in a circuit of a few layers.
_LEAST_RESIDUAL = 0.02
# Some errors raise a reading and others lower it, so its first order in the noise may cancel where
# the second does not. This is its second derivative in the number of errors. A signal of ½ whose
# parts decay at rates spread evenly from 0 to 1 has 1/6. The others count errors by their
# reference, and are about the RMS of the deeper half of 70 random chains each, on Willow.
CURVATURE = {DIRECT: 1 / 6, HADAMARD: 0.08, VERIFIED: 0.04, CONTROL_FREE: 0.01}
# As a share of a response's measured size. The fitted factor takes out the mean of those rates,
# which leaves their variance.
_KICKED_CURVATURE = 1 / 12
# Half of the correction is subtracted when it stands out from its noise by this many sigmas.
_HALF_SUBTRACTED_SIGMAS = 3
_MOST_DECAY = 10  # A fitted ratio is a divisor: it stays above its prior divided by this.
# Past this much more noise a circuit has lost most of its signal, and shots on it are wasted.
_MOST_EXTRA_SHOTS = 3
_FOLDED = Cache(1 << 17, lambda folded: 32 + folded.two_qubit_gates)


class Extrapolation(Step):
    calibrates = FOLDED

    def planned(self, planned: Round, planning: Planning) -> Round:
        if planning.scale_factor is None:
            return planned
        circuits = {
            r.recipe: planning.lower(r.recipe) for r in planned.requests if not r.calibrates
        }
        parts = _choose_parts(circuits, planning.model, planning.scale_factor, planning.fits)
        requests: Sequence[Request] = planned.requests
        if planned.rule.round_budget and all(recipe.kick for recipe in circuits):
            requests = _by_their_noise(requests, circuits)
        requests = with_folded_copies(requests, parts, planning.twirls, planning.paired)
        remarks = [
            "The longest circuits leave no room for a second noise level, so their hardware "
            "bias is outside the interval."
        ] * any(not parts[r] and lowered.two_qubit_gates for r, lowered in circuits.items())
        return attrs.evolve(planned, requests=tuple(requests), remarks=(*planned.remarks, *remarks))

    def varied(self, request: Request, runnable: Runnable, model: DeviceModel) -> Runnable:
        plain, which = runnable.lowered, request.fold
        if which is None:
            return runnable
        folded = _FOLDED.get((id(plain), model, which), lambda: fold(plain, model, *which), plain)
        return attrs.evolve(runnable, lowered=folded)


def _by_their_noise(
    requests: Sequence[Request], circuits: Mapping[Recipe, LoweredCircuit]
) -> list[Request]:
    """The same shots, with more for deep circuits, whose noise the extrapolation raises more.

    In a sum over times, shots are best shared out by weight × noise.
    """
    fidelities = np.array([circuits[request.recipe].fidelity for request in requests]) + 1e-300
    factors = np.minimum(fidelities.max() / fidelities, _MOST_EXTRA_SHOTS)
    factors /= np.average(factors, weights=[request.shots for request in requests])
    return [
        attrs.evolve(request, repetitions=math.ceil(factor * (request.repetitions or 0)))
        for request, factor in zip(requests, factors.tolist(), strict=True)
    ]


def with_folded_copies(
    requests: Sequence[Request], parts: Mapping[Recipe, int], twirls: int | None, paired: bool
) -> list[Request]:
    """The requests with each reading in several gauges, and the folded copies that they need.

    Args:
        requests: Those that measure, with a point for each reading, and their references.
        parts: Into how many parts each circuit's layers are folded, or 0.
        twirls: The gauges for each reading. By default they follow its shots.
        paired: Whether every reading comes with its other quadrature.
    """
    gauges, spread = GaugeSets.of(requests, twirls), list[Request]()
    for joined, shots in by_circuit(requests, paired):
        ends = np.cumsum([request.points for request in joined])[:-1]
        sets = np.split(gauges.count(shots), ends)
        for own in zip(joined, sets, np.split(shots, ends), strict=True):
            spread += gauges.sweeps(*own)
        if not joined[0].calibrates and (count := parts[joined[0].recipe]):
            spread += _copies(Request.joined(joined), _SHOT_SHARE * shots, count, gauges)
    return spread


def _copies(plain: Request, shots: np.ndarray, parts: int, gauges: GaugeSets) -> Iterator[Request]:
    """One circuit's folded copies, which together have these `shots` for each reading."""
    assert plain.readings is not None
    nothing = np.zeros(plain.points)
    every = attrs.evolve(
        plain, measurement=None, calibrates=FOLDED, value_factors=nothing, bias_factors=nothing
    )
    sets = gauges.count(shots, more=parts)
    _, pair = np.unique(plain.readings // 2, return_inverse=True)
    most = np.zeros(len(sets), dtype=int)
    np.maximum.at(most, pair, sets)
    sets = np.full(len(sets), max(sets[0], 2 * parts)) if gauges.twirls else most[pair]
    own_shots = shots / np.minimum(sets, parts)
    for part in range(parts):
        # A reading with fewer sets than there are parts takes its turn at them.
        own_sets = np.where(sets < parts, (part - pair) % parts < sets, -(-sets // parts))
        rows = np.flatnonzero(own_sets)
        copy = attrs.evolve(every.rows(rows), fold=(part, parts, BLOCKS_PER_PART))
        yield from gauges.sweeps(copy, own_sets[rows], own_shots[rows])


def _choose_parts(
    circuits: Mapping[Recipe, LoweredCircuit],
    model: DeviceModel,
    scale_factor: float,
    fits: Callable[[LoweredCircuit], bool],
) -> dict[Recipe, int]:
    """In how many parts to fold each circuit of a job, or 0 if it cannot be.

    Fewer parts raise the noise more, which makes the extrapolation steadier. But no folded circuit
    is to be much more than `scale_factor` times as deep as the job's deepest.
    """
    deepest = max(lowered.two_qubit_gates for lowered in circuits.values())

    def choose(recipe: Recipe, lowered: LoweredCircuit) -> int:
        # A response's parts decay at rates spread evenly up to that of its light cone.
        signal = math.sqrt(lowered.fidelity) if recipe.kick else lowered.fidelity
        layers = sum(map(is_two_qubit_layer, lowered.circuit.moments[:-1]))
        for parts in range(1, min(layers, _MOST_PARTS) + 1):
            is_short = (1 + 2 / parts) * lowered.two_qubit_gates <= scale_factor * deepest
            is_clear = signal ** (2 / parts) > np.exp(-_BEST_SPACING)
            is_last = parts == layers or 1 + 2 / parts <= scale_factor
            if (is_last or (is_short and is_clear)) and all(
                fits(fold(lowered, model, part, parts, BLOCKS_PER_PART)) for part in range(parts)
            ):
                return parts
        return 0

    return {recipe: choose(recipe, lowered) for recipe, lowered in circuits.items()}


def fold(
    lowered: LoweredCircuit, model: DeviceModel, part: int, parts: int, blocks: int = 0
) -> LoweredCircuit:
    """The same unitary, with three times the noise in one of `parts` equal sets of its layers.

    The sets do not overlap and leave no layer out, so their effects add up to that of the whole
    noise, whatever the calibration says. Each is made of so many `blocks` of neighbouring layers,
    or in the stores of format 2, which name none, of single layers.

    Only the one-qubit gates between two blocks are not repeated. Where a block turns back, a wait
    stands in for them, which twirling then fills with Paulis.
    """
    *body, measurement = lowered.circuit.moments
    layers = [index for index, moment in enumerate(body) if is_two_qubit_layer(moment)]
    owners = _owners([len(body[index]) for index in layers], parts, blocks)
    spans = []
    for owner, members in itertools.groupby(range(len(layers)), owners.__getitem__):
        own = list(members)
        start = layers[own[0]] if own[0] else 0
        stop = layers[own[-1]] + 1 if own[-1] < len(layers) - 1 else len(body)
        spans.append((owner, start, stop))
    gaps = [body[stop:start] for (_, _, stop), (_, start, _) in itertools.pairwise(spans)]

    moments: list[cirq.Moment] = []
    for (owner, start, stop), before, after in zip(spans, [[], *gaps], [*gaps, []], strict=False):
        block = body[start:stop]
        if owner == part:
            moments += block + inverse([*_idled(before), *block, *_idled(after)], model.gate)
        moments += block + after
    return LoweredCircuit.from_moments([*(moments or body), measurement], model)


def _owners(sizes: Sequence[int], parts: int, blocks: int) -> list[int]:
    """The part of each layer, given their numbers of gates."""
    if blocks:
        middles = (np.cumsum(sizes) - np.divide(sizes, 2)) / sum(sizes)
        # A shallow circuit has too few layers to go round twice.
        count = parts * min(blocks, max(len(sizes) // (parts * blocks), 1))
        return ((count * middles).astype(int) % parts).tolist()
    totals, owners = [0] * parts, [0] * len(sizes)
    for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
        owners[index] = totals.index(min(totals))
        totals[owners[index]] += sizes[index]
    return owners


def _idled(gap: Sequence[cirq.Moment]) -> list[cirq.Moment]:
    return [cirq.Moment(IDLE.on_each(sorted(moment.qubits))) for moment in gap]


@attrs.frozen(eq=False)
class ZeroNoise(Calibration):
    """What the folded copies showed.

    Attributes:
        copies: For each circuit in sets of gauges, its requests and counts by their `fold`.
        expected: For each circuit without a reference, the errors that the calibration forecasts.
        subtracted: The share of each `Correction` that is applied.
    """

    copies: Mapping[Circuit, Mapping[tuple[int, ...] | None, Batches]]
    expected: Mapping[Circuit, float]
    subtracted: float = 1.0
    _known: dict[Circuit, "Correction | None"] = attrs.field(init=False, factory=dict)

    @classmethod
    def of(cls, planned: Round, counts: Counts, earlier: Calibration) -> Calibration:
        copies: dict[Circuit, dict] = defaultdict(lambda: defaultdict(list))
        for request, counted in batches_of(planned, counts):
            if request.readings is not None and request.calibrates in (None, FOLDED):
                copies[circuit_of(request)][request.fold].append((request, counted))
        referenced = {circuit_of(r) for r in planned.requests if r.calibrates == REFERENCE}
        expected = {
            circuit_of(request): -math.log(cost.min_fidelity)
            for request, cost in zip(planned.requests, planned.costs, strict=True)
            if cost.min_fidelity
            and not request.calibrates
            and circuit_of(request) not in referenced
        }
        found = cls(earlier, dict(copies), expected)
        if corrections := list(filter(None, map(found._correction, found.copies))):
            return attrs.evolve(found, subtracted=_share_to_subtract(corrections))
        return earlier

    def gains(self, request: Request) -> np.ndarray | None:
        """Extrapolated means are already divided by the size of their gain."""
        gains, correction = super().gains(request), self._correction(circuit_of(request))
        if gains is None or correction is None:
            return gains
        # Turning a reading takes its other quadrature.
        return gains / abs(gains) if correction.plain.is_paired else np.ones(1)

    def extrapolated(self, request: Request) -> Extrapolated | None:
        correction = self._correction(circuit_of(request))
        return correction.applied(request, self.subtracted) if correction else None

    def _correction(self, circuit: Circuit) -> "Correction | None":
        if circuit not in self._known:
            self._known[circuit] = self._fitted(circuit)
        return self._known[circuit]

    def _fitted(self, circuit: Circuit) -> "Correction | None":
        by_fold = self.copies.get(circuit, {})
        if None not in by_fold or (gains := super().gains(by_fold[None][0][0])) is None:
            return None
        scores = self.scores(by_fold[None][0][0])
        folded = {f: GaugeMeans.of(own, scores) for f, own in by_fold.items() if f is not None}
        plain = GaugeMeans.of(by_fold[None], scores)
        recipe, expected = circuit[0], self.expected.get(circuit, 0.0)
        # Most sites respond faintly to a kick, and a factor fitted to one of those is mostly noise.
        is_pooled = bool(recipe.kick)
        curvature = _KICKED_CURVATURE if is_pooled else CURVATURE[recipe.test]
        return Correction.of(plain, folded, gains, expected, curvature, is_pooled)


@attrs.frozen(eq=False)
class Correction:
    """What extrapolation would add to a circuit's readings, once divided by their reference.

    Attributes:
        plain: The circuit's own readings.
        scale: One over the size of the reference, for each row of scores.
        factors: What the plain readings count for in the correction.
        folded: The sum of what the folded readings add to it, and its covariance.
        residual: The share of the correction that the next order in the noise may come to.
        second_order: What the next order may come to where the first cancels, in each row.
    """

    plain: GaugeMeans
    scale: np.ndarray
    factors: np.ndarray
    folded: tuple[np.ndarray, np.ndarray]
    residual: np.ndarray
    second_order: np.ndarray

    @classmethod
    def of(
        cls,
        plain: GaugeMeans,
        copies: Mapping[tuple[int, ...], GaugeMeans],
        gains: np.ndarray,
        expected: float,
        curvature: float,
        is_pooled: bool = False,
    ) -> "Correction":
        """`copies` has a level for each `Request.fold`, and `gains` the reference of each row.

        For a circuit without a reference, `expected` is its errors according to the calibration.
        `curvature` is the second derivative that a reading may have in the number of errors.
        If `is_pooled`, all rows share one factor of decay.
        """
        gains = np.resize(gains, (len(plain.means), 1))
        suffered = np.maximum(-np.log(abs(gains)), expected)
        parts = max((fold[1] for fold in copies), default=1)
        # After a move to other qubits, a copy may hold readings that stayed behind.
        copies = {fold: level.among(plain.readings) for fold, level in copies.items()}
        places = [np.searchsorted(plain.readings, level.readings) for level in copies.values()]
        ratios = [
            _ratio(plain, level, place, abs(gains), suffered, parts, is_pooled)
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
        residual = np.minimum(_LEAST_RESIDUAL + _RESIDUAL_PER_ERROR * (1 + 2 / parts) * errors, 1)
        factors = 1 / decay + found * share - 1 / abs(gains)
        # At worst the whole signal is lost.
        second_order = np.minimum((1 + 2 / parts) / 2 * curvature * suffered**2, 1)
        return cls(plain, 1 / abs(gains), factors, (means, covariance), residual, second_order)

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
        residual = 1 - share + share * self.residual
        return Extrapolated(
            (self.scale * self.plain.means + share * self.means)[:, place],
            (covariance + share**2 * self.folded[1])[..., place] * gauges,
            (residual * self.means)[:, place],
            _scaled(self.covariance, residual)[..., place] * gauges,
            self.second_order[:, 0],
        )


def _share_to_subtract(corrections: Sequence[Correction]) -> float:
    """Near one where the noise levels differ clearly, and near zero where it would add only noise.

    The evidence is the excess of χ² over all readings, so no single value's noise sways it.
    """
    squares = np.concatenate([c.means.ravel() ** 2 for c in corrections])
    variances = np.concatenate([np.einsum("aak->ak", c.covariance).ravel() for c in corrections])
    weights = 1 / (variances + 1e-12)
    sigmas = max(weights @ (squares * weights - 1), 0) / np.sqrt(2 * weights @ weights)
    return float(sigmas**2 / (sigmas**2 + _HALF_SUBTRACTED_SIGMAS**2))


def _ratio(
    plain: GaugeMeans,
    folded: GaugeMeans,
    place: np.ndarray,
    gains: np.ndarray,
    errors: np.ndarray,
    parts: int,
    is_pooled: bool,
) -> np.ndarray:
    """What a copy reads over what the circuit does, in each row. The reference gives the prior."""
    prior = gains ** (2 / parts)
    own, noise = plain.means[:, place], plain.variances[:, place]
    weights = 1 / (folded.variances + prior**2 * noise + 1e-12)
    axis = None if is_pooled else 1
    overlap = (weights * folded.complex_means * own).sum(axis=axis, keepdims=True)
    power = (weights * (own**2 - noise)).sum(axis=axis, keepdims=True).clip(min=0)
    trust = (prior * _DECAY_SPREAD * 2 / parts) ** -2
    ratio = (overlap + trust * prior) / (power + trust)
    least = prior / _MOST_DECAY
    ratio = np.where((abs(ratio) if folded.is_paired else ratio) > least, ratio, least)
    # An error at worst flips a signal's sign, so that it decays by twice the `errors`. Anything
    # more is what errors add to a faint signal, which must not be extrapolated as a factor.
    most = np.where(errors > 0, 2 * errors * 2 / parts, np.inf)
    excess = np.log(ratio / prior)
    return prior * np.exp(excess * np.minimum(most / (abs(excess) + 1e-12), 1))


def _scaled(covariance: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return covariance * factors[:, None] * factors
