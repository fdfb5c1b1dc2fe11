"""Error mitigation as arithmetic on counts: readout correction and the zero-time reference.

At t = 0, and without its operators, a test should read exactly one. What it reads instead is the
complex gain κ by which noise shrinks and turns that circuit's signal, so we divide by it.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.backends.request import Request
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.integrator.sums import reading_covariance

REFERENCE = "reference"
READOUT = "readout"

_RESOLVED = 4  # A gain counts as measured from this many standard errors.


Circuit = tuple[Recipe, tuple[tuple[int, str], ...]]


def circuit_of(request: Request) -> Circuit:
    """What shares a reference: one recipe on the same qubits. A round that moved has two places."""
    return request.recipe, request.placement


def outcome_bits(outcomes: Sequence[int], width: int) -> np.ndarray:
    return np.array([[o >> shift & 1 for shift in reversed(range(width))] for o in outcomes])


@attrs.frozen(eq=False, slots=False)
class Calibration:
    """What one round's calibration circuits showed.

    Attributes:
        flips: P(read 1 | 0) and P(read 0 | 1) on each physical qubit.
        flip_errors: Their standard errors.
        references: For each circuit, its zero-time request (real part, then imaginary) and counts.
        nudges: Added to some circuits' gains, to see how the result depends on them.
    """

    flips: Mapping[str, np.ndarray]
    flip_errors: Mapping[str, np.ndarray]
    references: Mapping[Circuit, tuple[Request, np.ndarray]]
    nudges: Mapping[Circuit, np.ndarray] = attrs.field(factory=dict)

    @classmethod
    def of(cls, requests: Sequence[Request], counts: Sequence[np.ndarray]) -> "Calibration | None":
        flips, errors, references = {}, {}, {}
        for request, counted in zip(requests, counts, strict=True):
            if request.calibrates == REFERENCE:
                references[circuit_of(request)] = request, counted
            elif request.calibrates == READOUT:
                bits = outcome_bits(request.outcomes, len(request.measured))
                ones = counted[:, :-1] @ bits / (request.repetitions or 1)
                for qubit, (from_zero, from_one) in zip(request.measured, ones.T, strict=True):
                    flips[qubit] = rates = np.array([from_zero, 1 - from_one])
                    errors[qubit] = np.sqrt(
                        abs(rates * (1 - rates)) / (request.repetitions or np.inf)
                    )
        return cls(flips, errors, references) if references else None

    def scores(self, request: Request) -> np.ndarray:
        """Scores whose mean over the outcomes as read is the plain scores' over the true ones."""
        bits = _bits(request.outcomes, len(request.measured))
        scored = np.flatnonzero(request.scores[:, :-1].any(axis=0))
        undo = np.ones((len(scored), len(bits)))
        for column, qubit in enumerate(request.measured):
            up, down = self.flips[qubit]
            inverse = np.array([[1 - down, -down], [-up, 1 - up]]) / max(1 - up - down, 0.05)
            undo *= inverse[np.ix_(bits[scored, column], bits[:, column])]
        return np.pad(request.scores[:, scored] @ undo, ((0, 0), (0, 1)))

    @functools.cached_property
    def _gains(self) -> dict[Circuit, tuple[np.ndarray, np.ndarray]]:
        """Each circuit's gains, and independent one-sigma deviations of them as rows."""
        gains = {}
        for circuit, (request, counts) in self.references.items():
            scores, frequencies = self.scores(request), counts / (request.repetitions or 1)
            real, imag = (frequencies @ scores.T).reshape(2, -1, len(scores)).mean(axis=1)
            noise = reading_covariance(frequencies, scores, request.repetitions, request.copies)
            by_part = noise.T.reshape(2, -1, len(scores), len(scores)).mean(axis=1) / request.copies
            directions, variances, _ = np.linalg.svd(by_part)
            deviations = directions.swapaxes(1, 2) * np.sqrt(variances)[..., None]
            gains[circuit] = real + 1j * imag, np.vstack([deviations[0], 1j * deviations[1]])
        return gains

    def gains(self, request: Request) -> np.ndarray | None:
        """One for each channel, or one for all. None if lost in the noise of the reference."""
        circuit = circuit_of(request)
        gains, deviations = self._gains[circuit]
        is_resolved = abs(gains) > _RESOLVED * np.linalg.norm(deviations.real, axis=0)
        return gains + self.nudges.get(circuit, 0) if is_resolved.all() else None

    def perturbed(self) -> Iterator["Calibration"]:
        """This calibration with each independent figure moved by its standard error in turn."""
        for circuit, (_, deviations) in self._gains.items():
            for nudge in deviations[deviations.any(axis=1)]:
                yield attrs.evolve(self, nudges={circuit: nudge})
        for qubit, errors in self.flip_errors.items():
            for nudge in np.diag(errors)[errors > 0]:
                yield attrs.evolve(self, flips={**self.flips, qubit: self.flips[qubit] + nudge})


_bits = functools.lru_cache(maxsize=32)(outcome_bits)
