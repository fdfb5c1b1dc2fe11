"""Adds a layer at a time to each simple state that might still come out lowest."""

from __future__ import annotations

import functools
from typing import TypeAlias

import attrs
import cirq
import numpy as np

from lcu_cirq.problems import variational
from lcu_cirq.problems.cone_energy import MAX_CONE, ConeEnergy, vector_on
from lcu_cirq.problems.simple_states import SimpleState, Space, simple_states
from lcu_cirq.problems.states import Gate

MAX_CONE_ON_REQUEST = 20
_DEFAULT_LAYERS = 4
# What a two-qubit gate must gain, in couplings of H. See `benchmarks/starting.py layers`.
_GATE_PRICE = 2e-4
# In amplitudes moved for one layer, of which a core does about 1e8 a second: for the most promising
# state, and for each of its rivals.
_FAVOURITE_WORK, _RIVAL_WORK = 6e8, 5e7
_MOST_RIVALS = 5
_FAIR_OVERLAP = 0.01


@attrs.frozen(eq=False, slots=False)
class Trial:
    """A simple state with some layers."""

    simple: SimpleState
    layer: variational.Layer
    angles: variational.Angles
    spread: float | None

    @classmethod
    def of(cls, simple: SimpleState) -> Trial:
        layer = variational.Layer.of(simple.space.terms, simple.pairs)
        return cls(simple, layer, variational.Angles.none(layer, simple.energy), simple.spread)

    @functools.cached_property
    def gates(self) -> list[Gate]:
        return self.layer.gates(self.angles.each)

    @property
    def energy(self) -> float:
        return self.angles.energy

    @property
    def hope(self) -> float:
        """The least that more layers may reach: to second order they gain variance / excitation."""
        return self.energy - (self.spread or 0) ** 2 / self.simple.space.coupling

    @property
    def forecast(self) -> float:
        """The same for a typical excitation, of four couplings."""
        return (3 * self.energy + self.hope) / 4

    @functools.cached_property
    def gate_cost(self) -> float:
        """The energy that its gates must have gained to be worth their noise."""
        pairs = (g.matrix for g in (*self.simple.state.gates, *self.gates) if len(g.qubits) == 2)
        return _GATE_PRICE * self.simple.space.coupling * sum(map(cirq.num_cnots_required, pairs))

    @property
    def layer_cost(self) -> float:
        """The same for a layer, with one gate on each bond."""
        bonds = {own.qubits for own in self.layer.generators if len(own.qubits) == 2}
        return _GATE_PRICE * self.simple.space.coupling * len(bonds)

    @property
    def can_move(self) -> bool:
        """False where layers give only a phase, as a molecule's Zs do to a bitstring."""
        matrices = [own.matrix for own in self.layer.generators]
        flips = any(np.triu(matrix, 1).any() for matrix in matrices)
        return flips or bool(matrices and self.simple.state.gates)

    def overlaps(self, other: Trial) -> bool:
        """Whether the two have a fair overlap, and so a sector in common. For few qubits only."""
        return abs(np.vdot(self._vector, other._vector)) ** 2 > _FAIR_OVERLAP

    @functools.cached_property
    def _vector(self) -> np.ndarray:
        state = self.simple.state
        return vector_on(self.simple.space.qubits, state.ones, [*state.gates, *self.gates])

    def cones(self, layers: int, widest: int) -> ConeEnergy | None:
        """The energy with so many layers, unless a light cone is wider than this."""
        if (clusters := self.simple.clusters) is None:
            return None
        energy = ConeEnergy(self.simple.space.terms, clusters, self.layer.generators * layers)
        return energy if energy.width <= widest else None

    def deepened(self, energy: ConeEnergy, work: float) -> Trial:
        angles = variational.one_layer_more(energy, self.layer, self.angles, work)
        return attrs.evolve(self, angles=angles, spread=energy.spread(angles.each.ravel()))


Histories: TypeAlias = dict[SimpleState, list[Trial]]
"""For each simple state, in rising order of energy, its trials with 0, 1, … layers."""


@functools.lru_cache(maxsize=8)
def best_trial(space: Space, layers: int | None) -> tuple[Trial, float | None]:
    """The lowest state with these layers, and the least `hope` of any with other numbers."""
    trials = [Trial.of(simple) for simple in simple_states(space)]
    if layers is not None and layers < _DEFAULT_LAYERS and space.is_narrow and trials[1:]:
        # Few layers often rank the sectors wrongly, so the default state chooses among them.
        best = best_trial(space, None)[0]
        trials = [own for own in trials if own.overlaps(best)] or trials
    histories = {own.simple: [own] for own in trials}
    if layers and any(own.can_move for own in trials):
        _add_layers(histories, layers)
        finished = [own[-1:] for own in histories.values() if len(own) > layers]
    else:
        if layers is None:
            _add_layers_that_may_pay(histories)
        finished = list(histories.values())
    # The optimiser cannot tell nearly equal sectors apart, so there the simple states decide.
    enough = min(own[-1].energy for own in finished) + trials[0].layer_cost * (layers != 0)
    history = next(own for own in finished if own[-1].energy <= enough)
    best = min(history, key=lambda own: own.energy + own.gate_cost)
    # Only a sector's lowest state is near enough for its spread to mean much.
    known = (own[-1] for own in histories.values() if own[-1].spread is not None)
    lowest = {own.simple.numbers: own for own in sorted(known, key=lambda own: -own.energy)}
    hopes = (own.hope for key, own in lowest.items() if key not in ((), best.simple.numbers))
    return best, min(hopes, default=None)


def _add_layers(histories: Histories, layers: int) -> None:
    trials = [own[0] for own in histories.values() if own[0].cones(layers, MAX_CONE_ON_REQUEST)]
    if not trials:
        raise ValueError(
            f"With layers={layers}, a term of H has a light cone of over {MAX_CONE_ON_REQUEST} "
            "qubits, the limit for finding the angles. Ask for fewer layers, or leave layers out."
        )
    for _ in range(layers):
        lowest = min(own.energy for own in trials)
        trials = _deepened([own for own in trials if own.hope <= lowest], lowest, is_required=True)
        for own in trials:
            histories[own.simple].append(own)


def _add_layers_that_may_pay(histories: Histories) -> None:
    trials = [own[0] for own in histories.values() if own[0].can_move]
    for _ in range(_DEFAULT_LAYERS):
        lowest = min(own[-1].energy for own in histories.values())
        hopeful = [own for own in trials if own.hope + own.layer_cost < lowest]
        trials = _deepened(hopeful, lowest, is_required=False)
        for own in trials:
            histories[own.simple].append(own)


def _deepened(trials: list[Trial], lowest: float, is_required: bool) -> list[Trial]:
    """The most promising with one layer more, as far as the work allows.

    Args:
        lowest: The energy to beat.
        is_required: Whether the first gets its layer whatever that takes.
    """
    deeper: list[Trial] = []
    widest = MAX_CONE_ON_REQUEST if is_required else MAX_CONE
    for own in sorted(trials, key=lambda own: own.forecast)[:_MOST_RIVALS]:
        if energy := own.cones(len(own.angles.each) + 1, widest):
            work = _FAVOURITE_WORK if own.forecast <= lowest and not deeper else _RIVAL_WORK
            if energy.work <= work / variational.LEAST_EVALUATIONS or (is_required and not deeper):
                deeper.append(own.deepened(energy, work))
    return deeper
