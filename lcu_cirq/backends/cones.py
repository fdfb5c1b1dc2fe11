"""Plans the direct test: its qubits, its Trotter steps, and which strings share its shots."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.backends import stepping
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.cover import Cover
from lcu_cirq.circuits import direct, forecast, influence, interference
from lcu_cirq.circuits.influence import Region
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.circuits.layers import Splitting, split
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System

# Far qubits are left out while their influence is below this share of the shot noise. Where that
# keeps more than a simulator takes in seconds, it may grow to the size that follows.
_CUT_SHARE = 0.1
_ROOMY, _LOOSE_CUT = 22, 0.01
# A further qubit doubles a simulator's time, which spent on shots would gain √2. Where the
# influence falls more slowly, as with a power law, it may stay as large as this, with a warning.
_GAIN_PER_QUBIT, _SLOW_CUT = math.sqrt(2), 0.1
_USELESS_CUT = 1.0  # A string's value lies within ±1 anyway.
_SHARED_WIDTH = 16  # Strings share a circuit up to this width, or the width that one needs anyway.
_OPEN_GROUPS = 32  # A string tries the circuits near it and this many of the newest, and not all.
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
        truncation: What the qubits that were left out could change in a string.
        doubts, remarks: As for a `Round`.
    """

    cover: Cover
    formula: Trotter
    truncation: float
    doubts: tuple[str, ...]
    remarks: tuple[str, ...]


def plan(
    system: System,
    strings: Sequence[Pauli],
    time: float,
    precision: float,
    backend: CircuitBackend,
) -> Cones:
    """The circuits for these strings up to the longest `time`, each at its largest step count."""
    precision = max(precision, stepping.FINEST_PRECISION)
    whole = split(system, backend.trotter is None or backend.trotter.optimised)
    fit = functools.partial(_circuits, system, whole, time, precision, backend)
    wanted, narrow, is_uncut = {}, {}, False
    for string in strings:
        wanted[string], narrow[string] = _regions(system, whole, time, precision, backend, string)
        if narrow[string].influence >= _USELESS_CUT and not is_uncut:
            fit({string: wanted[string]})  # A hopeless job is refused at its first such string.
            is_uncut = True
    try:
        return fit(wanted)
    except _TooWide:
        if is_uncut or narrow == wanted:
            raise
    return fit(narrow)


class _TooWide(ValueError):
    pass


def _regions(
    system: System,
    whole: Splitting,
    time: float,
    precision: float,
    backend: CircuitBackend,
    string: Pauli,
) -> tuple[Region, Region]:
    """The qubits that the string's value depends on, and fewer for if those turn out too many."""
    given, most_qubits = backend.trotter, backend.capacity.qubits
    roomy, tight = min(_ROOMY, most_qubits), _CUT_SHARE * precision

    def saves_nothing(region: Region) -> bool:
        """Whether the user's steps are so few that their gates reach no more qubits, uncut."""
        if not (given and (given.step or given.steps)):
            return False
        steps, width = _steps(given, time), len(region.qubits)
        if steps > width:  # Their cone is then wider, and dear to work out.
            return False
        return len(direct.light_cone(system, whole, (string,), given.order, steps)[1]) <= width

    for region in influence.regions(system, string, time, strict=True):
        if len(direct.prepared(system, region.qubits)[1]) > roomy:
            break
        if region.influence <= tight:
            return region, region
        if saves_nothing(region):
            return _everywhere(system), region

    wider, loose = influence.regions(system, string, time, strict=False), _loose_cut(precision)
    narrow = next(wider)
    for region in wider:
        if narrow.influence <= tight or len(region.qubits) > most_qubits or saves_nothing(region):
            break
        if len(region.qubits) <= roomy:
            narrow = min(narrow, region, key=lambda other: other.influence)
        elif narrow.influence <= loose:
            break
        elif region.influence <= loose:
            gain = _GAIN_PER_QUBIT ** min(len(region.qubits) - roomy, 100)
            pays = narrow.influence > min(gain * region.influence, _SLOW_CUT)
            return region if pays else narrow, narrow
    # With nothing left out, a few long steps may still reach few enough qubits.
    return narrow if narrow.influence <= loose else _everywhere(system), narrow


def _loose_cut(precision: float) -> float:
    return max(_LOOSE_CUT, _CUT_SHARE * precision)


@functools.lru_cache(maxsize=8)
def _everywhere(system: System) -> Region:
    return Region(tuple(range(system.size)), 0.0)


def _circuits(
    system: System,
    whole: Splitting,
    time: float,
    precision: float,
    backend: CircuitBackend,
    region_of: Mapping[Pauli, Region],
) -> Cones:
    """The best formula whose gates, within each string's region, fit the backend."""
    given, most_qubits = backend.trotter, backend.capacity.qubits
    regions = set(region_of.values())
    recipes = [_recipe([string], region.qubits, whole) for string, region in region_of.items()]
    near = [direct.within(whole, qubits) for qubits in {region.qubits for region in regions}]
    if all(len(splitting.layers) < 2 for splitting in near):
        options = [Trotter(1, steps=1, check=False)]  # Every term commutes: one step is exact.
    elif given and (given.step or given.steps):
        options = [given]
    else:
        bias = stepping.BIAS_SHARE * max(precision, *(region.influence for region in regions))
        options = _formulas(system, recipes, near, time, bias, given, backend.error_per_gate)

    for formula in options:
        steps = _steps(formula, time)
        # One step is checked against two.
        sized: dict[str, Any] = {"order": formula.order, "steps": max(steps, 1 + formula.check)}
        cones, width = [], 0
        for recipe in recipes:
            cones.append(_qubits(system, attrs.evolve(recipe, **sized)))
            width = max(width, len(direct.prepared(system, cones[-1])[1]))
            if width > most_qubits:
                break
        else:
            break
    else:
        raise _TooWide(
            f"By a time of {time:.3g} the observable's light cone holds {width} qubits, those that "
            f"prepare the state included, and this backend has {most_qubits}. Ask for a shorter "
            "time."
        )

    cover: Cover = {}
    truncation, shared_width = 0.0, max(width, min(_SHARED_WIDTH, most_qubits))
    for group, qubits in _groups(system, list(region_of), cones, shared_width):
        recipe = attrs.evolve(_recipe(group, qubits, whole), **sized)
        cover[recipe] = {((), string, ()): row for row, string in enumerate(group)}
        truncation = max(truncation, *(_influence(region_of[s], qubits) for s in group))
    doubts, remarks = [], []
    if any(time / steps > 2 * forecast.safe_step(s, formula.order) for s in near):
        doubts.append(
            f"A Trotter step of {time / steps:.2g} is coarse for the terms near the observable, so "
            "the Trotter bias may be larger than the budget says. Take shorter steps."
        )
    if max(region.influence for region in regions) > _loose_cut(precision):
        doubts.append(
            f"By a time of {time:.3g} too many qubits pull on the observable to keep them all. "
            f"Those left out could change a Pauli string by {truncation:.2g}, which widens the "
            "interval. Ask for a shorter time."
        )
    if not all(region.is_bound for region in regions):
        remarks.append("The light cone's truncation is an estimate: a bound needs more qubits.")
    return Cones(cover, formula, truncation, tuple(doubts), tuple(remarks))


def _influence(region: Region, evolved: set[int]) -> float:
    """A shared circuit may evolve some qubits beyond, which can pull as far the other way."""
    return region.influence and region.influence * (1 if evolved <= set(region.qubits) else 2)


def _steps(formula: Trotter, time: float) -> int:
    return formula.steps or _rung(time / (formula.step or 1), formula)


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
    groups_on: dict[int, set[int]] = defaultdict(set)
    for string, cone in sorted(zip(strings, cones, strict=True), key=lambda p: (-len(p[0]), p[0])):
        tried = set(range(len(groups))[-_OPEN_GROUPS:]).union(*(groups_on[q] for q in cone))
        for number in sorted(tried):
            members, qubits, letters = groups[number]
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
            number = len(groups)
            groups.append(([string], set(cone), dict(string)))
        for qubit in cone:
            groups_on[qubit].add(number)
    return [(members, qubits) for members, qubits, _ in groups]
