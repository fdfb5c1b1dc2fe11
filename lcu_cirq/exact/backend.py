"""The paper's set-up: exact evolution, with the shot noise of a Hadamard test."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend, Batch, draw_counts
from lcu_cirq.backends.request import Readings, Request
from lcu_cirq.backends.round import Round
from lcu_cirq.circuits.interference import Recipe, hadamard_scoring
from lcu_cirq.exact import dense
from lcu_cirq.exact.integrand import integrand
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.states import Sector
from lcu_cirq.problems.system import System

_BATCH_POINTS = 2**16


@attrs.frozen
class ExactBackend(Backend):
    """Diagonalises H and draws the shots that ideal circuits would give. Up to 13 qubits."""

    @property
    def identity(self) -> dict[str, Any]:
        return {"kind": "exact"}

    def recipe(self, system: System, word: Word) -> Recipe:
        dense.check_size(system)
        return Recipe(word)

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        requests = (
            Request.of(
                wanted, rows, wanted.recipe, shots, hadamard_scoring(len(own.contributions) > 1)
            )
            for wanted, own in zip(readings, planned.measurements, strict=True)
            for rows, shots in wanted.groups(np.zeros(len(wanted.nodes)), _BATCH_POINTS)
        )
        return attrs.evolve(planned, requests=tuple(requests), method="exact evolution")

    def run(self, batch: Batch) -> np.ndarray:
        system, request = batch.system, batch.request
        word, times, turn = request.recipe.word, request.times, np.exp(1j * request.phases)
        signal = (turn * integrand(system, word, times)).real
        if len(request.scores) == 1:
            return draw_counts((1 + signal[:, None] * request.scores[0]) / 2, batch)

        # The ancilla and the measured string are two signs, whose joint law has three means.
        ancilla = (turn * integrand(system, ((), ()), times.sum(axis=1, keepdims=True))).real
        string = np.zeros(len(times))
        if isinstance(system.state, Sector):
            string += integrand(system, word, np.zeros((1, 1))).real
        elif not system.state.mixed:
            for branch in np.outer(times[:, 0], [1, -1]), np.outer(times[:, 1], [-1, 1]):
                string += integrand(system, word, branch).real / 2
        signs = np.vstack([request.scores, request.scores.prod(axis=0)])
        return draw_counts((1 + np.column_stack([signal, ancilla, string]) @ signs) / 4, batch)
