"""Layers of H's own terms after a simple state, with the angles that minimise the energy.

A layer is Π e^{−iθh} over H's terms h on one or two sites: the Hamiltonian variational ansatz of
Wecker, Hastings and Troyer (arXiv:1507.08969). It keeps every number and parity that H conserves.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np
import scipy.optimize

from lcu_cirq.operators import pauli
from lcu_cirq.problems.cone_energy import ConeEnergy, Generator, Objective, Terms, matrix_on
from lcu_cirq.problems.states import Gate

_Kind: TypeAlias = tuple[str, ...]

# For H's largest term. Zero is no start, since there the gradient of a real H vanishes.
_TYPICAL_ANGLE, _SMALL_ANGLE = 0.2, 0.03
LEAST_EVALUATIONS = 12  # Fewer gain next to nothing.
_MOST_STARTS, _ROUGH_EVALUATIONS, _MOST_EVALUATIONS = 3, 25, 100
_SETTLED = 1e-6  # The share of the energy that a step must gain.
_DECIMALS = 4  # An angle's rounding then costs about 1e-8 of a coupling.


@attrs.frozen(eq=False)
class Layer:
    """The rotations of one layer, in order.

    Attributes:
        generators: Terms on the same sites and of the same size are one generator, so that a
            Heisenberg bond keeps the total spin and a hop the number of particles.
        families: A number that the generators of one kind share if they act side by side.
        unit: The largest coefficient, in units of which the generators are.
    """

    generators: tuple[Generator, ...]
    families: np.ndarray
    unit: float

    @classmethod
    def of(cls, terms: Terms, pairs: Sequence[tuple[int, ...]]) -> "Layer":
        """The layer for a state of these pairs, whose own bonds come after the others."""
        groups: dict[tuple[int, ...], dict[str, list]] = defaultdict(lambda: defaultdict(list))
        local = [(string, c) for string, c in terms if len(string) <= 2]
        largest = max((abs(c) for _, c in local), default=1.0)
        for string, c in local:
            groups[pauli.support(string)][f"{abs(c):.9g}"].append((string, c / largest))
        kinds = {q: _kind([*itertools.chain(*own.values())]) for q, own in groups.items()}
        turns = _turns(kinds, pairs)
        generators, families, known = [], [], dict[tuple, int]()
        for qubits in sorted(groups, key=lambda qubits: (turns[qubits], qubits)):
            for own in sorted(groups[qubits].values(), key=_kind):
                generators.append(Generator(qubits, matrix_on(qubits, own).toarray()))
                families.append(known.setdefault((turns[qubits], _kind(own)), len(known)))
        return cls(tuple(generators), np.array(families, dtype=int), largest)

    def gates(self, angles: np.ndarray) -> list[Gate]:
        """One gate for each bond and site of each row of angles."""
        gates: list[Gate] = []
        for generator, angle in zip(self.generators * len(angles), angles.flat, strict=True):
            if angle:
                matrix = generator.rotation(angle)
                if gates and gates[-1].qubits == generator.qubits:
                    matrix = matrix @ gates.pop().matrix
                gates.append(Gate(generator.qubits, matrix))
        return gates


def _kind(terms: Terms) -> _Kind:
    return tuple(sorted("".join(letter for _, letter in string) for string, _ in terms))


def _turns(
    kinds: dict[tuple[int, ...], _Kind], pairs: Sequence[tuple[int, ...]]
) -> dict[tuple[int, ...], tuple]:
    """When each bond and site is turned: bonds kind by kind, in sets that share no site."""
    paired, busy, turns = set(pairs), defaultdict[tuple, set[int]](set), {}
    for qubits in sorted(kinds, key=lambda own: (own not in paired, own[-1] - own[0], own)):
        kind = kinds[qubits]
        colour = next(c for c in itertools.count() if busy[kind, c].isdisjoint(qubits))
        busy[kind, colour].update(qubits)
        is_diagonal = set("".join(kind)) == {"Z"}
        turns[qubits] = (len(qubits) == 1, not is_diagonal, kind, -colour)
    return turns


@attrs.frozen(eq=False)
class Angles:
    """The best angles for some layers.

    Attributes:
        each: A row for each layer, with an angle for each generator.
        shared: The same with one angle for each family, from which a deeper search starts.
        energy: The mean of H's terms.
    """

    each: np.ndarray
    shared: np.ndarray
    energy: float

    @classmethod
    def none(cls, layer: Layer, energy: float) -> "Angles":
        families = len(set(layer.families))
        return cls(np.zeros((0, len(layer.families))), np.zeros((0, families)), energy)


def one_layer_more(energy: ConeEnergy, layer: Layer, before: Angles, work: float) -> Angles:
    """Minimises over one angle for each family, and then over every angle by itself.

    Args:
        energy: That of the deeper circuit.
        work: About how many amplitudes all evaluations together may move.
    """
    depth, families = len(before.each) + 1, before.shared.shape[1]
    index = (families * np.arange(depth)[:, None] + layer.families).ravel()
    minimum = functools.partial(_minimum, unit=layer.unit)
    tied, tied_work = energy.tied(index)
    starts = int(np.clip(work / 3 // (tied_work * _ROUGH_EVALUATIONS), 1, _MOST_STARTS))
    guesses = itertools.islice(_guesses(before.shared), starts)
    found = [minimum(tied, guess, _ROUGH_EVALUATIONS) for guess in guesses]
    # The first of the lowest, so that rounding does not choose among equals.
    lowest = min(value for _, value in found)
    shared = next(angles for angles, value in found if value <= lowest + _SETTLED * abs(lowest))

    evaluations = int(min(work // energy.work, _MOST_EVALUATIONS))
    each, value = minimum(energy, shared[index], evaluations)
    if value > before.energy:
        appended = np.append(before.each, np.full(len(layer.families), _SMALL_ANGLE))
        each, value = minimum(energy, appended, evaluations)
    if value > before.energy:
        each = np.append(before.each, np.zeros(len(layer.families)))
    each = each.round(_DECIMALS)
    return Angles(each.reshape(depth, -1), shared.reshape(depth, -1), energy(each)[0])


def _guesses(before: np.ndarray) -> Iterator[np.ndarray]:
    """Shared angles for one layer more than `before` has, the most promising first."""
    depth, families = before.shape
    if depth:
        # The best angles change smoothly from layer to layer (Zhou et al., arXiv:1812.01041).
        places = np.linspace(0, 1, depth + 1), np.linspace(0, 1, depth)
        yield np.array([np.interp(*places, own) for own in before.T]).T.ravel()
    yield np.full((depth + 1) * families, _TYPICAL_ANGLE)
    rng = np.random.default_rng(0)
    while True:
        yield rng.uniform(-1, 3, (depth + 1) * families) * _TYPICAL_ANGLE


def _minimum(
    function: Objective, start: np.ndarray, evaluations: int, unit: float
) -> tuple[np.ndarray, float]:
    if evaluations < LEAST_EVALUATIONS:
        return start, function(start)[0]
    step = _TYPICAL_ANGLE / 2  # The optimiser's first step has length one.

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(step * x)
        return value / unit, gradient * (step / unit)

    options = {"maxfun": evaluations, "maxcor": 30, "ftol": _SETTLED}
    found = scipy.optimize.minimize(
        scaled, start / step, jac=True, method="L-BFGS-B", options=options
    )
    return step * found.x, unit * float(found.fun)
