"""Readout correction: each qubit's errors, measured on all zeros and all ones, are inverted."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.circuits.interference import DIRECT, HADAMARD, KEY, Recipe
from lcu_cirq.circuits.tallies import Parities
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.device import DeviceModel, qubit_named
from lcu_cirq.mitigation.step import (
    Calibration,
    Circuit,
    Counts,
    Lower,
    Planning,
    Step,
    batches_of,
    calibration_request,
)
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round

READOUT = "readout"

_FULL_WIDTH = 8  # Up to this many measured bits, every outcome is counted.
_SHOT_SHARE = 0.04
_LEAST_CONTRAST = 0.05  # Keeps the inverse finite on a qubit whose readout has failed.


class Readout(Step):
    calibrates = READOUT

    def planned(self, planned: Round, planning: Planning) -> Round:
        requests = tuple(map(_with_misread_outcomes, planned.requests))
        return attrs.evolve(planned, requests=(*requests, *readouts(requests)))

    def circuit(
        self, system: System, request: Request, lower: Lower, model: DeviceModel
    ) -> LoweredCircuit:
        """Turns every qubit by the request's phase, 0 or π, and measures it."""
        qubits, phase = list(map(qubit_named, request.measured)), sympy.Symbol("phase")
        turn = cirq.PhasedXZGate(x_exponent=phase, z_exponent=0, axis_phase_exponent=0)
        moments = [cirq.Moment(turn.on_each(qubits)), cirq.Moment(cirq.measure(*qubits, key=KEY))]
        return LoweredCircuit.from_moments(moments, model)

    def values(self, system: System, request: Request) -> dict[str, np.ndarray]:
        return {"phase": request.phases / np.pi}


def readouts(requests: Sequence[Request]) -> Iterator[Request]:
    """All zeros and all ones on every qubit that is ever measured, a few qubits at a time."""
    qubits = sorted({qubit for request in requests for qubit in request.measured})
    groups = [qubits[i : i + _FULL_WIDTH] for i in range(0, len(qubits), _FULL_WIDTH)]
    shots = _SHOT_SHARE * sum(request.shots for request in requests) / (2 * len(groups))
    for group in groups:
        yield attrs.evolve(
            calibration_request(requests[0], READOUT, shots),
            recipe=Recipe(((),)),
            times=np.zeros((2, 0)),
            phases=np.array([0, np.pi]),
            bits=None,
            measured=tuple(group),
            outcomes=tuple(range(2 ** len(group))),
            scores=np.zeros((1, 2 ** len(group) + 1)),
        )


def _with_misread_outcomes(request: Request) -> Request:
    """Also counts the outcomes that a scored one may be misread as: all, or those two flips off."""
    width = len(request.measured)
    if request.parities:
        return request
    if width <= _FULL_WIDTH or request.recipe.test in (HADAMARD, DIRECT):
        outcomes = list(range(2**width))
    else:
        single = [0, *(1 << bit for bit in range(width - 1))]
        others = {a | b for a, b in itertools.combinations_with_replacement(single, 2)}
        outcomes = sorted(others | {rest | 1 << (width - 1) for rest in others})
    listed = {outcome: column for column, outcome in enumerate(request.outcomes)}
    columns = [listed.get(outcome, -1) for outcome in outcomes]
    scores = np.pad(request.scores[:, columns], ((0, 0), (0, 1)))
    return attrs.evolve(request, outcomes=tuple(outcomes), scores=scores)


@attrs.frozen(eq=False)
class ReadoutErrors(Calibration):
    """What the readout circuits showed.

    Attributes:
        rates: P(read 1 | 0) and P(read 0 | 1) on each physical qubit.
        stderrs: Their standard errors.
    """

    rates: Mapping[str, np.ndarray]
    stderrs: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, planned: Round, counts: Counts, earlier: Calibration) -> Calibration:
        rates, stderrs = {}, {}
        for request, counted in batches_of(planned, counts):
            if request.calibrates == READOUT:
                bits = _bits(request.outcomes, len(request.measured))
                ones = counted[:, :-1] @ bits / (request.repetitions or 1)
                for qubit, (from_zero, from_one) in zip(request.measured, ones.T, strict=True):
                    rates[qubit] = own = np.array([from_zero, 1 - from_one])
                    stderrs[qubit] = np.sqrt(abs(own * (1 - own)) / (request.repetitions or np.inf))
        return cls(earlier, rates, stderrs) if rates else earlier

    def scores(self, request: Request) -> np.ndarray:
        """Scores whose mean over the outcomes as read is the plain scores' over the true ones."""
        width, inverses = len(request.measured), []
        for up, down in map(self.rates.__getitem__, request.measured):
            contrast = max(1 - up - down, _LEAST_CONTRAST)
            inverses.append(np.array([[1 - down, -down], [-up, 1 - up]]) / contrast)
        if request.parities:
            return super().scores(request) @ _true_parities(request.parities, inverses)
        scores = super().scores(request)[:, :-1]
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

    def perturbed(self) -> Iterator[tuple[Circuit | None, Calibration]]:
        for qubit, stderrs in self.stderrs.items():
            for shift in np.diag(stderrs)[stderrs > 0]:
                rates = {**self.rates, qubit: self.rates[qubit] + shift}
                yield None, attrs.evolve(self, rates=rates)
        yield from super().perturbed()


def _true_parities(parities: Parities, inverses: Sequence[np.ndarray]) -> np.ndarray:
    """Each true parity as a sum of those that were read, one in each row."""
    # A true sign is offset + slope × the sign that was read.
    signs = [np.array([[1, 1], [1, -1]]) @ ([1, -1] @ inverse) / 2 for inverse in inverses]
    column, undo = {part: n for n, part in enumerate(parities)}, np.zeros((len(parities),) * 2)
    for row, part in zip(undo, parities, strict=True):
        for kept in itertools.product((0, 1), repeat=len(part)):
            factors = (signs[place][power] for place, power in zip(part, kept, strict=True))
            row[column[tuple(itertools.compress(part, kept))]] = math.prod(factors)
    return undo


@functools.lru_cache(maxsize=32)
def _bits(outcomes: tuple[int, ...], width: int) -> np.ndarray:
    return np.array([[o >> shift & 1 for shift in reversed(range(width))] for o in outcomes])
