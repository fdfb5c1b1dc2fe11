"""The paper's set-up: exact evolution, with the shot noise of a Hadamard test."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend, Batch, draw_counts
from lcu_cirq.backends.cover import Cover
from lcu_cirq.circuits.interference import Recipe, hadamard_scoring, shared_scoring, shares_shots
from lcu_cirq.exact.integrand import integrand, joint_law
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems import dense
from lcu_cirq.problems.states import Sector
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round

_BATCH_POINTS = 2**16


@attrs.frozen
class ExactBackend(Backend):
    """Diagonalises H and draws the shots that ideal circuits would give. Up to 13 qubits.

    It has no circuits and no Trotter error, so it shows what a rule and its shots can do alone.

    References:
        This is the set-up of Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.thermal(lcu.heisenberg(4), "Z0 Z1", beta=0.5, energy=-8)
        >>> result = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1)
        >>> abs(result.value - problem.exact()) < 0.05
        True
    """

    @property
    def identity(self) -> dict[str, Any]:
        return {"kind": "exact"}

    def recipe(self, system: System, word: Word) -> Recipe:
        dense.check_size(system)
        return Recipe(word)

    def cover(self, system: System, words: Sequence[Word], widest: int) -> Cover:
        # Every outcome of a mixed state would take a sum over all its basis states.
        return super().cover(system, words, 2 if system.state.mixed else widest)

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        requests = []
        for wanted, own in zip(readings, planned.measurements, strict=True):
            recipe, scores = wanted.recipe, hadamard_scoring(any(c.row for c in own.contributions))
            if not recipe.strings and len(scores[1]) > 1 and not shares_shots(system, recipe.word):
                recipe = attrs.evolve(recipe, strings=(recipe.word[len(recipe.word) // 2],))
            scores = shared_scoring(recipe.strings) if recipe.strings else scores
            most = max(_BATCH_POINTS * 4 // max(len(scores[0]), 4), 1)
            for rows, shots in wanted.groups(np.zeros(len(wanted.nodes)), most):
                requests.append(Request.of(wanted, rows, recipe, shots, scores))
        return attrs.evolve(planned, requests=tuple(requests), method="exact evolution")

    def run(self, batch: Batch) -> np.ndarray:
        system, request = batch.system, batch.request
        word, times, turn = request.recipe.word, request.times, np.exp(1j * request.phases)
        if request.recipe.strings and not system.state.mixed:
            return draw_counts(joint_law(system, word, times, turn), batch)
        signal = (turn * integrand(system, word, times)).real
        if len(request.scores) == 1:
            return draw_counts((1 + signal[:, None] * request.scores[0]) / 2, batch)

        # The ancilla and the measured string are two signs, whose joint law has three means.
        if system.state.mixed:
            middle = len(word) // 2
            bare = integrand(system, (*word[:middle], (), *word[middle + 1 :]), times)
        else:
            bare = integrand(system, ((), ()), times.sum(axis=1, keepdims=True))
        string = np.zeros(len(times))
        if isinstance(system.state, Sector):
            string += integrand(system, word, np.zeros((1, 1))).real
        elif not system.state.mixed:
            for branch in np.outer(times[:, 0], [1, -1]), np.outer(times[:, 1], [-1, 1]):
                string += integrand(system, word, branch).real / 2
        signs = np.vstack([request.scores, request.scores.prod(axis=0)])
        means = np.column_stack([signal, (turn * bare).real, string])
        return draw_counts((1 + means @ signs) / signs.shape[1], batch)
