"""Error mitigation as arithmetic on counts: readout, zero-time reference and extrapolation.

At t = 0, and without its operators, a test should read exactly one. What it reads instead is the
complex gain κ by which noise shrinks and turns that circuit's signal, so we divide by it. A
circuit with no such reference has a gain of one, and leaves all of that to `extrapolation`.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.integrator.sums import Extrapolated, reading_covariance
from lcu_cirq.mitigation.extrapolation import Correction, NoiseLevel, share_to_subtract
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round

REFERENCE = "reference"
READOUT = "readout"
FOLDED = "folded"

_RESOLVED = 4  # A gain counts as measured from this many standard errors.


Circuit = tuple[Recipe, tuple[tuple[int, str], ...]]
Batches = list[tuple[Request, np.ndarray]]


def circuit_of(request: Request) -> Circuit:
    """What shares a reference: one recipe on the same qubits. A round that moved has two places."""
    return request.recipe, request.placement


@functools.lru_cache(maxsize=32)
def _bits(outcomes: tuple[int, ...], width: int) -> np.ndarray:
    return np.array([[o >> shift & 1 for shift in reversed(range(width))] for o in outcomes])


@attrs.frozen(eq=False, slots=False)
class Calibration:
    """What one round's calibration circuits showed.

    Attributes:
        flips: P(read 1 | 0) and P(read 0 | 1) on each physical qubit.
        flip_errors: Their standard errors.
        references: For each circuit, its zero-time requests (real part, then imaginary) and counts.
        levels: For each circuit in numbered gauges, its requests and counts by their `fold`.
        subtracted: The share of the extrapolation's correction that is applied.
        expected: For each circuit without a reference, the errors that the calibration forecasts.
        nudges: Added to some circuits' gains, to see how the result depends on them.
    """

    flips: Mapping[str, np.ndarray]
    flip_errors: Mapping[str, np.ndarray]
    references: Mapping[Circuit, Batches]
    levels: Mapping[Circuit, Mapping[tuple[int, ...] | None, Batches]]
    subtracted: float = 1.0
    expected: Mapping[Circuit, float] = attrs.field(factory=dict)
    nudges: Mapping[Circuit, np.ndarray] = attrs.field(factory=dict)

    @classmethod
    def of(cls, planned: Round, counts: Mapping[str, np.ndarray]) -> "Calibration | None":
        flips, errors = {}, {}
        references: dict[Circuit, Batches] = defaultdict(list)
        levels: dict[Circuit, dict] = defaultdict(lambda: defaultdict(list))
        for request, key in zip(planned.requests, planned.keys, strict=True):
            counted = counts[key]
            if request.calibrates == REFERENCE:
                references[circuit_of(request)].append((request, counted))
            elif request.readings is not None:
                levels[circuit_of(request)][request.fold].append((request, counted))
            elif request.calibrates == READOUT:
                bits = _bits(request.outcomes, len(request.measured))
                ones = counted[:, :-1] @ bits / (request.repetitions or 1)
                for qubit, (from_zero, from_one) in zip(request.measured, ones.T, strict=True):
                    flips[qubit] = rates = np.array([from_zero, 1 - from_one])
                    errors[qubit] = np.sqrt(
                        abs(rates * (1 - rates)) / (request.repetitions or np.inf)
                    )
        if not flips:
            return None
        expected = {
            circuit_of(request): -math.log(cost.min_fidelity)
            for request, cost in zip(planned.requests, planned.costs, strict=True)
            if cost.min_fidelity
            and not request.calibrates
            and circuit_of(request) not in references
        }
        found = cls(flips, errors, dict(references), dict(levels), expected=expected)
        if corrections := list(found._corrections.values()):
            return attrs.evolve(found, subtracted=share_to_subtract(corrections))
        return found

    def scores(self, request: Request) -> np.ndarray:
        """Scores whose mean over the outcomes as read is the plain scores' over the true ones."""
        width, inverses = len(request.measured), []
        for up, down in map(self.flips.__getitem__, request.measured):
            inverses.append(np.array([[1 - down, -down], [-up, 1 - up]]) / max(1 - up - down, 0.05))
        scores = request.scores[:, :-1]
        if len(request.outcomes) == 2**width:
            scores = scores.reshape(len(scores), *[2] * width)
            for inverse in inverses:
                scores = np.tensordot(scores, inverse, axes=(1, 0))
            return np.pad(scores.reshape(len(scores), -1), ((0, 0), (0, 1)))
        bits, scored = _bits(request.outcomes, width), np.flatnonzero(scores.any(axis=0))
        undo = np.ones((len(scored), len(bits)))
        for column, inverse in enumerate(inverses):
            undo *= inverse[np.ix_(bits[scored, column], bits[:, column])]
        return np.pad(scores[:, scored] @ undo, ((0, 0), (0, 1)))

    @functools.cached_property
    def _gains(self) -> dict[Circuit, tuple[np.ndarray, np.ndarray]]:
        """Each circuit's gains, and independent one-sigma deviations of them as rows."""
        gains = {}
        for circuit, batches in self.references.items():
            (request, counts), *_ = batches
            scores = self.scores(request)
            if request.readings is None:
                frequencies, copies = counts / (request.repetitions or 1), request.copies
                real, imag = (frequencies @ scores.T).reshape(2, -1, len(scores)).mean(axis=1)
                noise = reading_covariance(frequencies, scores, request.repetitions, copies)
                by_part = noise.T.reshape(2, -1, len(scores), len(scores)).mean(axis=1) / copies
            else:
                level = NoiseLevel.of(batches, scores)
                (real, imag), by_part = level.means.T, level.covariance.T
            directions, variances, _ = np.linalg.svd(by_part)
            deviations = directions.swapaxes(1, 2) * np.sqrt(variances)[..., None]
            gains[circuit] = real + 1j * imag, np.vstack([deviations[0], 1j * deviations[1]])
        return gains

    def _gain(self, circuit: Circuit) -> np.ndarray | None:
        if circuit not in self._gains:
            return np.ones(1)
        gains, deviations = self._gains[circuit]
        is_resolved = abs(gains) > _RESOLVED * np.linalg.norm(deviations.real, axis=0)
        return gains + self.nudges.get(circuit, 0) if is_resolved.all() else None

    @functools.cached_property
    def _corrections(self) -> dict[Circuit, Correction]:
        corrections = {}
        for circuit, by_fold in self.levels.items():
            if (gains := self._gain(circuit)) is not None and None in by_fold:
                scores = self.scores(by_fold[None][0][0])
                plain = NoiseLevel.of(by_fold[None], scores)
                copies = {
                    f: NoiseLevel.of(own, scores) for f, own in by_fold.items() if f is not None
                }
                expected = self.expected.get(circuit, 0.0)
                corrections[circuit] = Correction.of(plain, copies, gains, expected)
        return corrections

    def gains(self, request: Request) -> np.ndarray | None:
        """What is still to divide by, for each row or for all. None if the signal is lost."""
        gains = self._gain(circuit := circuit_of(request))
        if gains is None or circuit not in self._corrections:
            return gains
        # Turning a reading takes its other quadrature.
        return gains / abs(gains) if self._corrections[circuit].plain.is_paired else np.ones(1)

    def extrapolated(self, request: Request) -> Extrapolated | None:
        """The request's readings at zero noise, if they are in numbered gauges."""
        correction = self._corrections.get(circuit_of(request))
        return correction.applied(request, self.subtracted) if correction else None

    def perturbed(self) -> Iterator[tuple[Circuit | None, "Calibration"]]:
        """This calibration with each independent figure moved by its standard error in turn.

        A gain matters to one circuit only, which comes with a calibration of nothing else.
        """
        for circuit, (_, deviations) in self._gains.items():
            alone = attrs.evolve(
                self,
                references={circuit: self.references[circuit]},
                levels={circuit: self.levels.get(circuit, {})},
            )
            for nudge in deviations[deviations.any(axis=1)]:
                yield circuit, attrs.evolve(alone, nudges={circuit: nudge})
        for qubit, errors in self.flip_errors.items():
            for nudge in np.diag(errors)[errors > 0]:
                flips = {**self.flips, qubit: self.flips[qubit] + nudge}
                yield None, attrs.evolve(self, flips=flips)
