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
from lcu_cirq.circuits import direct, forecast, influence, interference, tallies
from lcu_cirq.circuits.influence import Region
from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.circuits.layers import Splitting, split
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli, Word
from lcu_cirq.problems.system import System

# Far qubits are left out while their influence is below this share of the shot noise. Where that
# keeps more than a simulator takes in seconds, it may grow to the size that follows.
_CUT_SHARE = 0.1
_ROOMY, _LOOSE_CUT = 22, 0.01
# A further qubit doubles a simulator's time, which spent on shots would gain √2. Where the
# influence falls more slowly, as with a power law, it may stay as large as this, with a warning.
_GAIN_PER_QUBIT, _SLOW_CUT = math.sqrt(2), 0.1
_USELESS_CUT = 1.0  # A string's value lies within ±1 anyway.
# On a state vector, strings share a circuit up to this width, or the width that one needs anyway.
_SHARED_WIDTH = 16
_OPEN_GROUPS = 32  # A string tries the circuits near it and this many of the newest, and not all.
# A step changes H's couplings by a share ε, and so ⟨P(t)⟩ by about this × ε × the angle by which H
# turns a term in that time. Measured by `python benchmarks/run.py dynamics`.
_SENSITIVITY = 0.3
# The bias that mitigation leaves, for each gate error that the cone is expected to suffer.
_BIAS_PER_ERROR = 0.15
# The same for a response, with the signal that its late times lose and the shot noise that
# extrapolation adds. From `python benchmarks/kick.py willow 12`.
_KICKED_BIAS_PER_ERROR = 0.25
_MOST_SPACINGS = 256  # With whole steps, each time has a circuit of its own.


@attrs.frozen(eq=False)
class Wanted:
    """What the strings are read for.

    Attributes:
        times: The distinct lengths of the evolutions, in rising order.
        typical: The time by which errors are judged: the longest, or the mean under an integral.
        precision: The shot noise of a value, in units of one string.
    """

    times: np.ndarray
    typical: float
    precision: float

    @property
    def longest(self) -> float:
        return float(self.times[-1])

    @property
    def spacing(self) -> float | None:
        """The shortest time, if there are several and all are small multiples of it."""
        times = self.times[self.times > 0]
        if len(times) < 2 or (multiples := times / times[0])[-1] > _MOST_SPACINGS:
            return None
        is_dense = multiples[-1] < 2 * len(times)
        return (
            float(times[0])
            if is_dense and np.allclose(multiples, multiples.round(), 1e-9)
            else None
        )


@attrs.frozen
class Cones:
    """The circuits of a round of direct tests.

    Attributes:
        formula: Their product formula, with its step filled in.
        spacing: As for `Readings`.
        truncation: What the qubits that were left out could change in a string.
        doubts, remarks: As for a `Round`.
    """

    cover: Cover
    formula: Trotter
    spacing: float | None
    truncation: float
    doubts: tuple[str, ...]
    remarks: tuple[str, ...]


def plan(system: System, words: Sequence[Word], wanted: Wanted, backend: CircuitBackend) -> Cones:
    """The circuits for words of a measured string and any kick, each with its most steps."""
    whole = split(system, backend.trotter is None or backend.trotter.optimised)
    fit = functools.partial(_circuits, system, whole, wanted, backend)
    capacity, read = backend.capacity, pauli.qubits(word[1] for word in words)
    # Where every site is read and one circuit can hold them all, there is nothing to cut.
    may_be_whole = read.issuperset(system.sites) and system.size <= capacity.qubits
    if may_be_whole and not capacity.state_vector_qubits:
        return fit(dict.fromkeys(words, _everywhere(system)))

    regions = functools.cache(
        functools.partial(_regions, system, whole, wanted.longest, wanted.precision, backend)
    )
    ample, narrow, is_uncut = {}, {}, False
    for word in words:
        ample[word], narrow[word] = regions(word[1])
        if narrow[word].influence >= _USELESS_CUT and not is_uncut:
            fit({word: ample[word]})  # A hopeless job is refused at its first such string.
            is_uncut = True
        if may_be_whole and len(ample[word].qubits) > capacity.state_vector_qubits:
            return fit(dict.fromkeys(words, _everywhere(system)))
    try:
        return fit(ample)
    except _TooWide:
        if is_uncut or narrow == ample:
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
        return len(direct.light_cone(system, whole, (string,), (), given.order, steps)[1]) <= width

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
    wanted: Wanted,
    backend: CircuitBackend,
    region_of: Mapping[Word, Region],
) -> Cones:
    """The best formula whose gates, within each string's region, fit the backend."""
    given, most_qubits = backend.trotter, backend.capacity.qubits
    time, precision, regions = wanted.longest, wanted.precision, set(region_of.values())
    shorter = "a larger eta" if all(word[2] for word in region_of) else "a shorter time"
    # To carry one state on from circuit to circuit, a sampler needs one step throughout.
    spacing = wanted.spacing if backend.capacity.carries_state else None
    recipes = [_recipe([word], region.qubits, whole) for word, region in region_of.items()]
    near = [direct.within(whole, qubits) for qubits in {region.qubits for region in regions}]
    if all(len(splitting.layers) < 2 for splitting in near):
        options = [Trotter(1, steps=1, check=False)]  # Every term commutes: one step is exact.
    elif given and (given.step or given.steps):
        options = [given]
    else:
        bias = stepping.BIAS_SHARE * max(precision, *(region.influence for region in regions))
        options = _formulas(system, recipes, near, wanted, spacing, bias, backend)

    for formula in options:
        steps = _steps(formula, time, spacing)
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
            f"prepare the state included, and this backend has {most_qubits}. Ask for {shorter}. "
            "Without noise, backend=lcu.MPSSampler() simulates a chain of any length."
        )

    cover: Cover = {}
    truncation, shared_width = 0.0, max(width, min(_SHARED_WIDTH, most_qubits))
    if width > backend.capacity.state_vector_qubits:
        shared_width = most_qubits
    by_kick: dict[Pauli, dict[Word, frozenset[int]]] = defaultdict(dict)
    for word, cone in zip(region_of, cones, strict=True):
        by_kick[word[2]][word] = cone
    for cone_of in by_kick.values():
        for group, qubits in _groups(system, cone_of, shared_width):
            recipe = attrs.evolve(_recipe(group, qubits, whole), **sized)
            cover[recipe] = {word: row for row, word in enumerate(group)}
            if not qubits.issuperset(system.sites):
                truncation = max(truncation, *(_influence(region_of[w], qubits) for w in group))
    doubts, remarks = [], []
    if any(time / steps > 2 * forecast.safe_step(s, formula.order) for s in near):
        doubts.append(
            f"A Trotter step of {time / steps:.2g} is coarse for the terms near the observable, so "
            "the Trotter bias may be larger than the budget says. Take shorter steps."
        )
    if truncation and max(region.influence for region in regions) > _loose_cut(precision):
        doubts.append(
            f"By a time of {time:.3g} too many qubits pull on the observable to keep them all. "
            f"Those left out could change a Pauli string by {truncation:.2g}, which widens the "
            f"interval. Ask for {shorter}."
        )
    if truncation and not all(region.is_bound for region in regions):
        remarks.append("The light cone's truncation is an estimate: a bound needs more qubits.")
    return Cones(
        cover,
        formula,
        None if formula.steps else spacing,
        truncation,
        tuple(doubts),
        tuple(remarks),
    )


def _influence(region: Region, evolved: set[int]) -> float:
    """A shared circuit may evolve some qubits beyond, which can pull as far the other way."""
    return region.influence and region.influence * (1 if evolved <= set(region.qubits) else 2)


def _steps(formula: Trotter, time: float, spacing: float | None = None) -> int:
    if spacing and not formula.steps:
        return round(time / spacing) * _steps(formula, spacing)
    return formula.steps or _rung(time / (formula.step or 1), formula)


def _rung(needed: float, formula: Trotter) -> int:
    return int(stepping.rungs(np.array(needed), formula.check))


def _recipe(words: Sequence[Word], qubits: Iterable[int], whole: Splitting) -> Recipe:
    """The circuit for words with the same kick."""
    strings = [word[1] for word in words]
    return Recipe(
        ((), direct.basis_of(strings), words[0][2]),
        DIRECT,
        optimised=whole.optimised,
        compact=True,
        strings=tuple(strings),
        cone=tuple(sorted(qubits)),
    )


def _qubits(system: System, recipe: Recipe) -> frozenset[int]:
    splitting = interference.splitting_of(system, recipe)
    formula = recipe.order, recipe.steps
    return direct.light_cone(system, splitting, recipe.strings, recipe.kick, *formula)[1]


def trotter_bias(splitting: Splitting, order: int, step: float, time: float) -> float:
    """A forecast for a string whose surroundings have this splitting."""
    angle = splitting.commutators.fastest * time
    return _SENSITIVITY * angle * forecast.observable_shift(splitting, order, step)


def _formulas(
    system: System,
    recipes: Sequence[Recipe],
    near: Sequence[Splitting],
    wanted: Wanted,
    spacing: float | None,
    bias: float,
    backend: CircuitBackend,
) -> list[Trotter]:
    """The formula with the least error for its gates, and then coarser ones with narrower cones."""
    given, error_per_gate = backend.trotter, backend.error_per_gate
    time = spacing or wanted.longest  # What the steps divide.
    # Whole steps go from two to four, which quarters the error. The nearer one is taken.
    allowed = 2 * bias if spacing else bias

    def ladder(formula: Trotter) -> list[Trotter]:
        """From the longest safe step down to the one that meets `bias`."""
        safe = min(forecast.safe_step(splitting, formula.order) for splitting in near)
        steps, found = _rung(time / safe, formula), []
        while True:
            found.append(attrs.evolve(formula, step=time / steps or safe))
            if error(found[-1]) <= allowed or len(found) > 80:
                return found
            steps = _rung(steps + 1, formula)

    def error(formula: Trotter) -> float:
        return max(trotter_bias(s, formula.order, formula.step or 0, wanted.typical) for s in near)

    def stages(formula: Trotter) -> float:
        return forecast.stages(near[0], formula.order) / (formula.step or 1)

    def with_noise(formula: Trotter) -> float:
        most = max(len(recipe.cone) for recipe in recipes)
        alike = [recipe for recipe in recipes if len(recipe.cone) == most]
        widest = alike[len(alike) // 2]  # At the end of a chain, half of a cone is missing.
        steps = max(round(wanted.typical / (formula.step or 1)), 1)
        program = interference.build(system, attrs.evolve(widest, order=formula.order, steps=steps))
        per_error = _KICKED_BIAS_PER_ERROR if widest.kick else _BIAS_PER_ERROR
        return math.hypot(error(formula), per_error * error_per_gate * program.two_qubit_gates)

    options = ladder(given or Trotter(2))
    if error_per_gate:
        if all(recipe.kick for recipe in recipes):
            # Most of the weight is at short times, so the step need not divide the longest.
            safe = min(forecast.safe_step(splitting, options[0].order) for splitting in near)
            if min(safe, time) > (options[0].step or 0):
                options.insert(0, attrs.evolve(options[0], step=min(safe, time)))
        best = 0
        while options[best + 1 :] and with_noise(options[best + 1]) < with_noise(options[best]):
            best += 1
        return options[best::-1]
    higher = [] if given else ladder(Trotter(4))[-1:]
    return [f for f in higher if stages(f) < stages(options[-1])] + options[::-1]


@attrs.define
class _Circuit:
    """Words that share their shots, with their cones' qubits and what is counted for them."""

    words: list[Word] = attrs.field(factory=list)
    qubits: set[int] = attrs.field(factory=set)
    letters: dict[int, str] = attrs.field(factory=dict)
    parts: set[tuple[int, ...]] = attrs.field(factory=set)

    def can_read(self, string: Pauli) -> bool:
        """For a string that is no longer than the first."""
        if any(self.letters.get(qubit, letter) != letter for qubit, letter in string):
            return False
        if len(self.letters) + len(dict(string).keys() - self.letters) <= direct.MOST_MEASURED:
            return True
        are_short = len(self.words[0][1]) <= tallies.LONGEST_STRING
        return are_short and len(self.parts) + 2 ** len(string) <= tallies.MOST_PARITIES

    def add(self, word: Word, cone: frozenset[int]) -> None:
        self.words.append(word)
        self.qubits |= cone
        self.letters |= word[1]
        if len(word[1]) <= tallies.LONGEST_STRING:
            self.parts |= tallies.parts_of(word[1])


def _groups(
    system: System, cone_of: Mapping[Word, frozenset[int]], width: int
) -> list[tuple[list[Word], set[int]]]:
    """Words whose strings agree wherever they meet, with their cones, while those stay narrow."""

    def fits(qubits: set[int]) -> bool:
        if system.size <= width:
            return True
        return len(qubits) <= width and len(direct.prepared(system, qubits)[1]) <= width

    groups: list[_Circuit] = []
    groups_on: dict[int, set[int]] = defaultdict(set)
    for word in sorted(cone_of, key=lambda word: (-len(word[1]), word)):
        cone = cone_of[word]
        tried = set(range(len(groups))[-_OPEN_GROUPS:]).union(*(groups_on[q] for q in cone))
        for number in sorted(tried):
            if groups[number].can_read(word[1]) and fits(groups[number].qubits | cone):
                break
        else:
            number = len(groups)
            groups.append(_Circuit())
        groups[number].add(word, cone)
        for qubit in cone:
            groups_on[qubit].add(number)
    return [(group.words, group.qubits) for group in groups]
