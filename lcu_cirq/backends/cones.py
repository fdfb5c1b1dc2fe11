"""Plans the direct test: its qubits, its Trotter steps, and which strings share its shots."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.backends import stepping
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.cover import Cover
from lcu_cirq.circuits import direct, forecast, influence, interference
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.circuits.layers import Splitting, split
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

# Far qubits are left out while their influence is below this share of the shot noise. Where that
# keeps more than a simulator takes in seconds, it may grow to the size that follows.
_CUT_SHARE = 0.1
_ROOMY, _LOOSE_CUT = 22, 0.01
_SHARED_WIDTH = 16  # Strings share a circuit up to this width, or the width that one needs anyway.
# A step changes H's couplings by a share ε, and so ⟨P(t)⟩ by about this × ε × the angle by which H
# turns a term in that time. Measured by `python benchmarks/run.py dynamics`.
_SENSITIVITY = 0.3
# The bias that mitigation leaves, for each gate error that the cone is expected to suffer.
_BIAS_PER_ERROR = 0.15


@attrs.frozen
class Cones:
    """The circuits of a round of direct tests.

    Attributes:
        formula: Their product formula, with its step filled in.
        truncation: An estimate of what the qubits that were left out could change in a string.
    """

    cover: Cover
    formula: Trotter
    truncation: float
    doubts: tuple[str, ...]


def plan(
    system: System,
    strings: Sequence[Pauli],
    time: float,
    precision: float,
    backend: CircuitBackend,
) -> Cones:
    """The circuits for these strings up to the longest `time`, each at its largest step count."""
    precision = max(precision, stepping.FINEST_PRECISION)
    given, most_qubits = backend.trotter, backend.capacity.qubits
    whole = split(system, given is None or given.optimised)
    regions, cuts = zip(
        *(_region(system, s, time, precision, most_qubits) for s in strings), strict=True
    )
    recipes = [_recipe([s], region, whole) for s, region in zip(strings, regions, strict=True)]
    near = [direct.within(whole, region) for region in set(regions)]
    if all(len(splitting.layers) < 2 for splitting in near):
        options = [Trotter(1, steps=1, check=False)]  # Every term commutes: one step is exact.
    elif given and (given.step or given.steps):
        options = [given]
    else:
        bias = stepping.BIAS_SHARE * max(precision, *cuts)
        options = _formulas(system, recipes, near, time, bias, given, backend.error_per_gate)

    for formula in options:
        steps = formula.steps or _rung(time / (formula.step or 1), formula)
        # One step is checked against two.
        sized: dict[str, Any] = {"order": formula.order, "steps": max(steps, 1 + formula.check)}
        cones = [_qubits(system, attrs.evolve(recipe, **sized)) for recipe in recipes]
        width = max(len(direct.prepared(system, cone)[1]) for cone in cones)
        if width <= most_qubits:
            cover: Cover = {}
            shared_width = max(width, min(_SHARED_WIDTH, most_qubits))
            for group, qubits in _groups(system, strings, cones, shared_width):
                recipe = attrs.evolve(_recipe(group, qubits, whole), **sized)
                cover[recipe] = {((), string, ()): row for row, string in enumerate(group)}
            is_coarse = any(time / steps > 2 * forecast.safe_step(s, formula.order) for s in near)
            doubt = (
                f"A Trotter step of {time / steps:.2g} is coarse for the terms near the "
                "observable, so the Trotter bias may be larger than the budget says. Take shorter "
                "steps."
            )
            return Cones(cover, formula, max(cuts), (doubt,) * is_coarse)
    raise ValueError(
        f"By a time of {time:.3g} the observable's light cone holds {width} qubits, those that "
        f"prepare the state included, and this backend has {most_qubits}. Ask for a shorter time."
    )


def _rung(needed: float, formula: Trotter) -> int:
    return int(stepping.rungs(np.array(needed), formula.check))


def _recipe(strings: Sequence[Pauli], qubits: Iterable[int], whole: Splitting) -> Recipe:
    return Recipe(
        ((), direct.basis_of(strings), ()),
        DIRECT,
        optimised=whole.optimised,
        compact=True,
        strings=tuple(strings),
        cone=tuple(sorted(qubits)),
    )


def _qubits(system: System, recipe: Recipe) -> frozenset[int]:
    splitting = interference.splitting_of(system, recipe)
    return direct.light_cone(system, splitting, recipe.strings, recipe.order, recipe.steps)[1]


def _region(
    system: System, string: Pauli, time: float, precision: float, most_qubits: int
) -> tuple[tuple[int, ...], float]:
    """The qubits that the string's value depends on, and the influence of all the others."""
    weights = influence.weights(system, string, time)
    order = np.argsort(-weights, kind="stable")
    beyond = np.sqrt(np.append(np.cumsum(weights[order[::-1]])[::-1], 0))
    tight, loose = (int((beyond > cut).sum()) for cut in (_CUT_SHARE * precision, _LOOSE_CUT))
    count = min(tight, max(loose, min(_ROOMY, most_qubits)))
    return tuple(sorted(order[:count].tolist())), float(beyond[count])


def trotter_bias(splitting: Splitting, order: int, step: float, time: float) -> float:
    """A forecast for a string whose surroundings have this splitting."""
    angle = splitting.commutators.fastest * time
    return _SENSITIVITY * angle * forecast.observable_shift(splitting, order, step)


def _formulas(
    system: System,
    recipes: Sequence[Recipe],
    near: Sequence[Splitting],
    time: float,
    bias: float,
    given: Trotter | None,
    error_per_gate: float,
) -> list[Trotter]:
    """The formula with the least error for its gates, and then coarser ones with narrower cones."""

    def ladder(formula: Trotter) -> list[Trotter]:
        """From the longest safe step down to the one that meets `bias`."""
        safe = min(forecast.safe_step(splitting, formula.order) for splitting in near)
        steps, found = _rung(time / safe, formula), []
        while True:
            found.append(attrs.evolve(formula, step=time / steps or safe))
            if error(found[-1]) <= bias or len(found) > 80:
                return found
            steps = _rung(steps + 1, formula)

    def error(formula: Trotter) -> float:
        return max(trotter_bias(s, formula.order, formula.step or 0, time) for s in near)

    def stages(formula: Trotter) -> float:
        return forecast.stages(near[0], formula.order) / (formula.step or 1)

    def with_noise(formula: Trotter) -> float:
        widest = max(recipes, key=lambda recipe: len(recipe.cone))
        steps = max(round(time / (formula.step or 1)), 1)
        program = interference.build(system, attrs.evolve(widest, order=formula.order, steps=steps))
        return math.hypot(
            error(formula), _BIAS_PER_ERROR * error_per_gate * program.two_qubit_gates
        )

    options = ladder(given or Trotter(2))
    if error_per_gate:
        best = 0
        while options[best + 1 :] and with_noise(options[best + 1]) < with_noise(options[best]):
            best += 1
        return options[best::-1]
    higher = [] if given else ladder(Trotter(4))[-1:]
    return [f for f in higher if stages(f) < stages(options[-1])] + options[::-1]


def _groups(
    system: System, strings: Sequence[Pauli], cones: Sequence[frozenset[int]], width: int
) -> list[tuple[list[Pauli], set[int]]]:
    """Strings that agree wherever they meet, with their cones, as long as those stay narrow."""
    groups: list[tuple[list[Pauli], set[int], dict[int, str]]] = []
    for string, cone in sorted(zip(strings, cones, strict=True), key=lambda p: (-len(p[0]), p[0])):
        for members, qubits, letters in groups:
            if (
                all(letters.get(qubit, letter) == letter for qubit, letter in string)
                and len(letters | dict(string)) <= direct.MOST_MEASURED
                and len(qubits | cone) <= width
                and len(direct.prepared(system, qubits | cone)[1]) <= width
            ):
                members.append(string)
                qubits |= cone
                letters |= string
                break
        else:
            groups.append(([string], set(cone), dict(string)))
    return [(members, qubits) for members, qubits, _ in groups]
