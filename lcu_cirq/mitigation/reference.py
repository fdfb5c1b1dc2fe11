"""The zero-time reference: each reading is divided by what its circuit reads at t = 0.

At t = 0, and without its operators, a test should read exactly one. What it reads instead is the
complex gain κ by which noise shrinks and turns that circuit's signal. A circuit with no such
reference has a gain of one, and leaves all of that to the extrapolation.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.interference import (
    DIRECT,
    OPERATORS_ON,
    VERIFIED,
    Recipe,
    reference_recipe,
    scoring,
)
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.integrator.sums import reading_covariance
from lcu_cirq.mitigation.step import (
    LEAST_CALIBRATION_SHOTS,
    Batches,
    Calibration,
    Circuit,
    Counts,
    Lower,
    Planning,
    Step,
    batches_of,
    calibration_request,
    circuit_of,
)
from lcu_cirq.mitigation.twirling import GaugeMeans
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round

REFERENCE = "reference"

_SHOT_SHARE = 0.25
_RESOLVED_SIGMAS = 4  # A gain counts as measured from this many standard errors.


class Reference(Step):
    calibrates = REFERENCE

    def planned(self, planned: Round, planning: Planning) -> Round:
        added = map(planning.locate, _references(planning.system, planned.requests, planning.lower))
        return attrs.evolve(planned, requests=(*planned.requests, *added))

    def circuit(
        self, system: System, request: Request, lower: Lower, model: DeviceModel
    ) -> LoweredCircuit:
        return lower(reference_recipe(system, request.recipe))

    def values(self, system: System, request: Request) -> dict[str, np.ndarray]:
        bare = attrs.evolve(request, recipe=reference_recipe(system, request.recipe))
        values = super().values(system, bare)
        if OPERATORS_ON in values:
            values[OPERATORS_ON] = np.zeros(request.points)
        return values


def _references(system: System, requests: Sequence[Request], lower: Lower) -> Iterator[Request]:
    """For each circuit, both quadratures at t = 0, with enough shots to resolve a faint signal."""
    shots: Counter[Recipe] = Counter()
    for request in requests:
        shots[request.recipe] += request.shots
    total, most = shots.total(), max(request.repetitions or 0 for request in requests)
    for recipe, like in {request.recipe: request for request in requests}.items():
        if recipe.test == DIRECT:
            continue  # A string's value at t = 0 may be zero, and noise acts otherwise on it there.
        share = max(_SHOT_SHARE * shots[recipe] / 2, min(most, shots[recipe] / 4))
        fidelity = max(lower(recipe).fidelity, 1e-3)
        enough = min(LEAST_CALIBRATION_SHOTS / fidelity**2, 0.01 * total)
        outcomes = like.outcomes
        if recipe.test == VERIFIED:  # Without its operators it may measure fewer qubits.
            outcomes, _ = scoring(system, reference_recipe(system, recipe))
        yield attrs.evolve(
            calibration_request(like, REFERENCE, max(share, enough)),
            outcomes=outcomes,
            scores=_reference_scores(system, like),
            times=np.zeros((2, like.times.shape[1])),
            phases=np.array([0, -np.pi / 2]),
            bits=None if like.bits is None else like.bits[[0, -1]],
            chosen=None if like.chosen is None else 0 * like.chosen[[0, -1]],
        )


def _reference_scores(system: System, like: Request) -> np.ndarray:
    """Scores whose ideal mean at t = 0 is one: a row for each of its own, or one for all.

    A measured string decays by errors that the ancilla never feels. It has a reference of its own
    where its value in the state is large and easily known.
    """
    word = like.recipe.word
    if len(like.scores) == 2 and sum(map(bool, word)) == 1:
        ideal = system.state.local_expectation(max(word))
        if ideal is not None and abs(ideal) >= 0.5:
            return like.scores / [[ideal], [1.0]]
    return like.scores[-1:]


@attrs.frozen(eq=False)
class Gains(Calibration):
    """What the references showed.

    Attributes:
        references: For each circuit, its zero-time requests (real part, then imaginary) and counts.
        shifts: Added to some circuits' gains, to see how the result depends on them.
    """

    references: Mapping[Circuit, Batches]
    shifts: Mapping[Circuit, np.ndarray] = attrs.field(factory=dict)
    _known: dict[Circuit, tuple[np.ndarray, np.ndarray]] = attrs.field(init=False, factory=dict)

    @classmethod
    def of(cls, planned: Round, counts: Counts, earlier: Calibration) -> Calibration:
        references: dict[Circuit, Batches] = {}
        for request, counted in batches_of(planned, counts):
            if request.calibrates == REFERENCE:
                references.setdefault(circuit_of(request), []).append((request, counted))
        return cls(earlier, references) if references else earlier

    def gains(self, request: Request) -> np.ndarray | None:
        if (circuit := circuit_of(request)) not in self.references:
            return super().gains(request)
        gains, deviations = self._measured(circuit)
        is_resolved = abs(gains) > _RESOLVED_SIGMAS * np.linalg.norm(deviations.real, axis=0)
        return gains + self.shifts.get(circuit, 0) if is_resolved.all() else None

    def perturbed(self) -> Iterator[tuple[Circuit | None, Calibration]]:
        for circuit in self.references:
            _, deviations = self._measured(circuit)
            for shift in deviations[deviations.any(axis=1)]:
                yield circuit, attrs.evolve(self, shifts={circuit: shift})
        yield from super().perturbed()

    def _measured(self, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
        if circuit not in self._known:
            batches = self.references[circuit]
            self._known[circuit] = _gains(batches, self.scores(batches[0][0]))
        return self._known[circuit]


def _gains(batches: Batches, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One circuit's gains, and independent one-sigma deviations of them as rows."""
    (request, counts), *_ = batches
    if request.readings is None:
        frequencies, copies = counts / (request.repetitions or 1), request.copies
        real, imag = (frequencies @ scores.T).reshape(2, -1, len(scores)).mean(axis=1)
        noise = reading_covariance(frequencies, scores, request.repetitions, copies)
        by_part = noise.T.reshape(2, -1, len(scores), len(scores)).mean(axis=1) / copies
    else:
        averaged = GaugeMeans.of(batches, scores)
        (real, imag), by_part = averaged.means.T, averaged.covariance.T
    directions, variances, _ = np.linalg.svd(by_part)
    deviations = directions.swapaxes(1, 2) * np.sqrt(variances)[..., None]
    return real + 1j * imag, np.vstack([deviations[0], 1j * deviations[1]])
