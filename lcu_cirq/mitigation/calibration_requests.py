"""The circuits that mitigation adds to a round."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.circuits.interference import (
    DIRECT,
    HADAMARD,
    KEY,
    VERIFIED,
    Recipe,
    reference_recipe,
    scoring,
)
from lcu_cirq.mitigation.calibration import READOUT, REFERENCE
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Request

_FULL_WIDTH = 8
_REFERENCE_SHARE = 0.25
_READOUT_SHARE = 0.04
_LEAST_SHOTS = 200


def with_misread_outcomes(request: Request) -> Request:
    """Also counts the outcomes that a scored one may be misread as: all, or those two flips off."""
    width = len(request.measured)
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


def references(
    system: System, requests: Sequence[Request], fidelity: Mapping[Recipe, float]
) -> Iterator[Request]:
    """For each circuit, both quadratures at t = 0, with enough shots to resolve a faint signal."""
    shots: Counter[Recipe] = Counter()
    for request in requests:
        shots[request.recipe] += request.shots
    total, most = shots.total(), max(request.repetitions or 0 for request in requests)
    for recipe, like in {request.recipe: request for request in requests}.items():
        if recipe.test == DIRECT:
            continue  # A string's value at t = 0 may be zero, and noise acts otherwise on it there.
        share = max(_REFERENCE_SHARE * shots[recipe] / 2, min(most, shots[recipe] / 4))
        enough = min(_LEAST_SHOTS / max(fidelity[recipe], 1e-3) ** 2, 0.01 * total)
        outcomes = like.outcomes
        if recipe.test == VERIFIED:  # Without its operators it may measure fewer qubits.
            outcomes, _ = scoring(system, reference_recipe(system, recipe))
        yield attrs.evolve(
            _calibration(like, REFERENCE, max(share, enough)),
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


def readouts(requests: Sequence[Request]) -> Iterator[Request]:
    """All zeros and all ones on every qubit that is ever measured, a few qubits at a time."""
    qubits = sorted({qubit for request in requests for qubit in request.measured})
    groups = [qubits[i : i + _FULL_WIDTH] for i in range(0, len(qubits), _FULL_WIDTH)]
    shots = _READOUT_SHARE * sum(request.shots for request in requests) / (2 * len(groups))
    for group in groups:
        yield attrs.evolve(
            _calibration(requests[0], READOUT, shots),
            recipe=Recipe(((),)),
            times=np.zeros((2, 0)),
            phases=np.array([0, np.pi]),
            bits=None,
            measured=tuple(group),
            outcomes=tuple(range(2 ** len(group))),
            scores=np.zeros((1, 2 ** len(group) + 1)),
        )


def readout_moments(qubits: Sequence[cirq.Qid]) -> list[cirq.Moment]:
    """Turns every qubit by the request's phase, 0 or π, and measures it."""
    turn = cirq.PhasedXZGate(x_exponent=sympy.Symbol("phase"), z_exponent=0, axis_phase_exponent=0)
    return [cirq.Moment(turn.on_each(qubits)), cirq.Moment(cirq.measure(*qubits, key=KEY))]


def _calibration(like: Request, kind: str, shots: float) -> Request:
    return attrs.evolve(
        like,
        measurement=None,
        calibrates=kind,
        nodes=np.zeros(2, dtype=int),
        repetitions=like.repetitions and max(round(shots), _LEAST_SHOTS),
        value_factors=np.zeros(2),
        bias_factors=np.zeros(2),
        chosen=None,
        readings=None,
        balanced=False,
        fold=None,
    )
