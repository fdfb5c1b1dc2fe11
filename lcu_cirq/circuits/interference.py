"""Interference tests: circuits whose mean score is Re[e^{iφ} g(t)] for one word of a trace.

The *Hadamard test* entangles an ancilla with the bra and the ket of the trace. Both are built up
at once, from the outside of the word inwards, with the ancilla choosing each one's time. So a lone
evolution is split into a backward and a forward half, and a Pauli string that is left in the middle
is measured rather than controlled.

The *control-free test* needs no ancilla. Where every gate keeps |0…0⟩, that state is the bra's
stand-in: prepare (|0…0⟩ + |ψ⟩)/√2, apply the word, undo the preparation, and score only the shots
in which every other qubit reads 0. That discards most errors.

The *verified test* is a Hadamard test that is scored in the same way. It controls the middle
string too, and then undoes the bra and the preparation (arXiv:2010.02538).
"""

import functools
import math
from typing import Any

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.circuits import direct, preparation, switching, tapering, trotter
from lcu_cirq.circuits.layers import Block, Splitting, reversing_string, split
from lcu_cirq.circuits.program import Program
from lcu_cirq.circuits.rotations import Clock, apply_string, onto_one_qubit, undo
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli, Word
from lcu_cirq.problems.states import State
from lcu_cirq.problems.system import System

HADAMARD = "hadamard"
CONTROL_FREE = "control_free"
VERIFIED = "verified"
DIRECT = "direct"
KEY = "m"
OPERATORS_ON = "on"
"""The symbol that applies the control-free test's Z strings at 1, and leaves them out at 0."""

_PHASE = sympy.Symbol("phase")
_VACUUM = State()


@attrs.frozen
class Recipe:
    """Which symbolic circuit to run for a system.

    Attributes:
        steps: The Trotter steps in each evolution of the circuit. A tuple gives each evolution its
            own count, with the sign of its time; the first and the last then have one step length.
        sampled: Whether the mixed state is a sampled basis state rather than a purification.
        optimised: As for `Trotter`.
        compact: Whether gates are shared, and left out where they change no outcome. The runs of
            the first release had them all, and a device's calibration is of those circuits.
        symmetries: Those that remove a qubit each. The word is still on the system's own qubits.
        strings: Several that the Hadamard test measures at once. They agree qubit by qubit.
        choices: For each place of a control-free word, the strings that a sweep can switch on.
            Words with the same choices share one circuit, whose own recipe has a blank word.
        marked: Whether an ancilla marks the control-free test's branch that holds the state.
        cone: For the direct test of `strings`, the only qubits that evolve.
    """

    word: Word
    test: str = HADAMARD
    order: int = 2
    steps: Any = 1
    sampled: bool = False
    optimised: bool = attrs.field(default=False, metadata={"added": True})
    compact: bool = attrs.field(default=False, metadata={"added": True})
    symmetries: tuple[tapering.Symmetry, ...] = attrs.field(default=(), metadata={"added": True})
    strings: tuple[Pauli, ...] = attrs.field(default=(), metadata={"added": True})
    choices: tuple[tuple[Pauli, ...], ...] = attrs.field(default=(), metadata={"added": True})
    marked: bool = attrs.field(default=False, metadata={"added": True})
    cone: tuple[int, ...] = attrs.field(default=(), metadata={"added": True})

    def typical(self, steps: int) -> "Recipe":
        """One to place qubits by. A light cone grows with its steps, so it keeps its own."""
        return self if self.test == DIRECT else attrs.evolve(self, steps=steps)

    @property
    def kick(self) -> Pauli:
        """The string that a direct test turns the state about before it evolves, if any."""
        return self.word[-1] if self.test == DIRECT else ()

    @property
    def shared(self) -> "Recipe":
        """The recipe of the circuit that serves this word and any others with its choices."""
        return attrs.evolve(self, word=((),) * len(self.word)) if self.choices else self

    def strings_at(self, place: int) -> tuple[Pauli, ...]:
        """All that the circuit may apply at one place of the word."""
        return self.choices[place] if self.choices else (self.word[place],)


@functools.lru_cache(maxsize=512)
def tapered(system: System, recipe: Recipe) -> tuple[System, Recipe, tuple[int, ...]]:
    """The system and the recipe that the circuit is of, and the sign that each string takes."""
    if not recipe.symmetries:
        return system, recipe, (1,) * len(recipe.word)
    system, change = tapering.taper(system, recipe.symmetries)
    signs, word = zip(*map(change.string, recipe.word), strict=True)
    strings = tuple(change.string(string)[1] for string in recipe.strings)
    return system, attrs.evolve(recipe, word=word, symmetries=(), strings=strings), signs


def step_counts(recipe: Recipe) -> tuple[int, ...]:
    """How many steps each evolution has."""
    if isinstance(recipe.steps, tuple):
        return tuple(map(abs, recipe.steps))
    return (recipe.steps,) * (len(recipe.word) - 1)


def splitting_of(system: System, recipe: Recipe) -> Splitting:
    """The layers that the recipe's steps are made of."""
    whole = split(tapered(system, recipe)[0], recipe.optimised, recipe.compact)
    return direct.within(whole, recipe.cone) if recipe.test == DIRECT else whole


def control_free_obstacle(system: System) -> str | None:
    """Why the control-free test cannot run, or None if it can."""
    if not preparation.branches_from_vacuum(system.state):
        return "the state is not a bitstring, or X gates followed by gates that leave |0…0⟩ alone"
    if not split(system).keeps_vacuum:
        return "the Hamiltonian does not leave |0…0⟩ alone, as one that conserves the ones would"
    return None


def needs_no_switch(system: System, word: Word) -> bool:
    """Whether the control-free test can apply the word as it stands."""
    is_diagonal = not any(map(pauli.flipped, word))
    return is_diagonal and bool(system.state.ones) and not control_free_obstacle(system)


def middle_string(system: System, word: Word) -> Pauli | None:
    """The string that the Hadamard test measures on the system; None if there is no such place."""
    if system.state.mixed and len(word) == 2 and not word[0]:
        return word[1]  # Tr[U(t) P] = Tr[U(t/2) P U(t/2)]
    return word[len(word) // 2] if len(word) % 2 else None


def shares_shots(system: System, word: Word) -> bool:
    """Whether the Hadamard test's second row is the bare evolution, as a ratio needs it."""
    form = len(word) == (2 if system.state.mixed else 3)
    return form and bool(middle_string(system, word)) and sum(map(bool, word)) == 1


def active_qubits(system: System, word: Word) -> list[int]:
    strings = (*word, *(string for string, _ in system.terms))
    return sorted(pauli.qubits(strings))


def is_halved(recipe: Recipe) -> bool:
    """Whether the circuit is one evolution split in two, so that each of its steps counts twice."""
    return recipe.test != CONTROL_FREE and len(recipe.word) == 2


def reference_recipe(system: System, recipe: Recipe) -> Recipe:
    """The most similar circuit whose last row reads exactly one at t = 0, operators off."""
    word = recipe.word
    if recipe.test == VERIFIED and middle_string(system, word):
        word = (*word[: len(word) // 2], (), *word[len(word) // 2 + 1 :])
    if recipe.test == CONTROL_FREE or (len(word) == 2 and middle_string(system, word)):
        return recipe
    return attrs.evolve(recipe, word=word[: (len(word) + 1) // 2] + word[: len(word) // 2][::-1])


def longest_evolution(recipe: Recipe, times: np.ndarray) -> np.ndarray:
    """For each row of times, the longest one that `recipe.steps` steps have to cover."""
    lengths = abs(times)
    if recipe.test != CONTROL_FREE and times.shape[1] % 2:
        lengths[:, times.shape[1] // 2] /= 2
    return lengths.max(axis=1, initial=0.0)


@functools.lru_cache(maxsize=512)
def build(system: System, recipe: Recipe) -> Program:
    """The test, in the symbols `dt0`, `dt1`, … (each time over the steps) and `phase`."""
    if recipe.test == DIRECT:
        splitting = splitting_of(system, recipe)
        formula = recipe.order, recipe.steps
        return direct.build(system, splitting, recipe.strings, recipe.kick, *formula, KEY)
    if recipe.shared != recipe:
        return build(system, recipe.shared)
    system, recipe, _ = tapered(system, recipe)
    return (_control_free if recipe.test == CONTROL_FREE else _hadamard)(system, recipe)


def measured_qubits(system: System, recipe: Recipe) -> tuple[cirq.Qid, ...]:
    """The qubits under the key "m". The first carries the interference."""
    return build(system, recipe).runs[-1][0].moments[-1].operations[0].qubits


def scoring(system: System, recipe: Recipe) -> tuple[tuple[int, ...], np.ndarray]:
    """The outcomes to count, and the scores of those and of any other, in rows.

    A Hadamard test that measures a string has a second row: the same word without the string.
    """
    if recipe.test == DIRECT:
        return direct.scoring(recipe.strings)
    if recipe.test != HADAMARD:
        return (0, 1 << (len(measured_qubits(system, recipe)) - 1)), np.array([[1.0, -1, 0]])
    if recipe.strings:
        outcomes, scores = shared_scoring(tapered(system, recipe)[1].strings)
        if recipe.symmetries:
            change = tapering.taper(system, recipe.symmetries)[1]
            scores = scores * np.array([[change.string(s)[0]] for s in (*recipe.strings, ())], "i1")
        return outcomes, scores
    if not middle_string(system, recipe.word):
        return hadamard_scoring(False)
    system, recipe, signs = tapered(system, recipe)
    # A string that is a symmetry needs no measuring.
    outcomes, scores = hadamard_scoring(bool(middle_string(system, recipe.word)))
    return outcomes, scores[[0, -1]] * [[signs[len(signs) // 2]], [1]]


@functools.lru_cache(maxsize=64)
def shared_scoring(strings: tuple[Pauli, ...]) -> tuple[tuple[int, ...], np.ndarray]:
    """For the ancilla and then each qubit of the strings: a row for each, and one for none."""
    qubits = sorted(pauli.qubits(strings), reverse=True)
    masks = [sum(1 << qubits.index(qubit) for qubit, _ in string) for string in (*strings, ())]
    outcomes = np.arange(2 << len(qubits))
    odd = np.bitwise_count(outcomes & (np.array(masks)[:, None] | 1 << len(qubits))) % 2
    return tuple(range(len(outcomes) - 1)), 1 - 2 * odd.astype(np.int8)


def hadamard_scoring(measures_string: bool) -> tuple[tuple[int, ...], np.ndarray]:
    if measures_string:
        return (0, 1, 2), np.array([[1.0, -1, -1, 1], [1, 1, -1, -1]])
    return (0,), np.array([[1.0, -1]])


def parameters(
    system: System,
    recipe: Recipe,
    times: np.ndarray,
    phases: np.ndarray,
    bits: np.ndarray | None,
    chosen: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """The symbols' values. The phase also takes all that is known classically, so costs no gate.

    `chosen` has a row for each point, which picks from the recipe's `choices`.
    """
    if recipe.test == DIRECT:
        kicks = {direct.KICK.name: -np.sin(phases).round(12)} if recipe.kick else {}
        return {direct.STEP.name: times[:, 1] / recipe.steps} | kicks
    system, recipe, signs = tapered(system, recipe)
    word, energy = recipe.word, system.constant
    if recipe.test == CONTROL_FREE:
        energy += sum(c for string, c in system.terms if not pauli.flipped(string))
    else:
        for left in range(len(word) // 2):
            sign = signs[left] * signs[-1 - left]
            phases = phases + np.angle(sign * pauli.multiply(word[-1 - left], word[left])[0])
    if recipe.test == VERIFIED and len(word) % 2:
        phases = phases + np.angle(signs[len(word) // 2])
    values: dict[str, np.ndarray] = {}
    for place, picks in enumerate(() if chosen is None else chosen.T):
        switches, lacking = switching.settings(recipe.choices[place], place, recipe.marked, picks)
        values, phases = values | switches, phases + lacking
    lengths = times / np.maximum(step_counts(recipe), 1)
    phases = phases - lengths @ _idle_angles(system, recipe)
    half_turns = (phases - energy * times.sum(axis=1)) / np.pi
    # Values travel to a processor in single precision, so the phase is reduced first.
    values[_PHASE.name] = (half_turns + 1) % 2 - 1
    values |= {_step(slot).name: column for slot, column in enumerate(lengths.T)}
    if recipe.test == CONTROL_FREE and any(word):
        values[OPERATORS_ON] = np.ones(len(times))
    if bits is not None:
        for qubit in active_qubits(system, (*word, *recipe.strings)):
            values[preparation.bit_symbol(qubit).name] = bits[:, qubit].astype(float)
    return values


def _step(slot: int) -> sympy.Symbol:
    return sympy.Symbol(f"dt{slot}")


def _idle(system: System, recipe: Recipe, end: int) -> dict[Block, float]:
    """The blocks that are left out next to the bra (0) or the ket (−1), with their angles."""
    word = recipe.word
    strings = recipe.strings_at(end) if recipe.test == CONTROL_FREE else (word[0], word[-1])
    return trotter.idle(splitting_of(system, recipe), recipe.order, system.state, *strings)


def _idle_angles(system: System, recipe: Recipe) -> np.ndarray:
    """For each evolution, the phase that the blocks left out would take, over the step."""
    angles = np.zeros(len(recipe.word) - 1)
    if recipe.test != CONTROL_FREE and isinstance(recipe.steps, tuple):
        slot, stretches = _stretches(recipe.steps, 0)
        if stretches:
            bra, ket, _ = stretches[0]
            angles[slot] = (ket - bra) * sum(_idle(system, recipe, 0).values())
        return angles
    for end in (0, -1) if len(angles) else ():
        blocks = _idle(system, recipe, end)
        angles[end] += sum(blocks.values())
        if recipe.test == CONTROL_FREE:
            vacuum = trotter.idle(splitting_of(system, recipe), recipe.order, _VACUUM)
            angles[end] -= sum(vacuum[block] for block in blocks)
    return angles / 2 if is_halved(recipe) else angles


def _read_out(signal: cirq.Qid, others: list[cirq.Qid]) -> Program:
    measurement = cirq.Moment(cirq.measure(signal, *others, key=KEY))
    return Program.of(cirq.Z(signal) ** _PHASE, cirq.H(signal), measurement)


@functools.lru_cache(maxsize=32)
def _branching(system: System, marked: bool, near: int | None) -> tuple[cirq.Qid, Program, Program]:
    """The qubit that carries the interference, the preparation, and its inverse.

    A marker joins the system at `near`, a qubit that it has to reach anyway.
    """
    signal: cirq.Qid = cirq.LineQubit(system.size)
    operations: list[cirq.Operation] = []
    if system.state.ones:
        root, operations = preparation.branch(system, near)
        if marked:
            operations.insert(0, cirq.CNOT(signal, root))
        else:
            signal = root
    return signal, Program.of(cirq.H(signal), operations), Program.of(undo(operations))


def _control_free(system: System, recipe: Recipe) -> Program:
    word, order, splitting = recipe.word, recipe.order, splitting_of(system, recipe)
    flips = [q for strings in recipe.choices for string in strings for q in pauli.flipped(string)]
    near = min(flips, default=None) if recipe.marked else None
    signal, program, unprepare = _branching(system, recipe.marked, near)
    # Where two evolutions meet, the blocks that pass the string between them act once for both.
    skipped = [trotter.passing(splitting, order, *recipe.strings_at(p)) for p in range(len(word))]
    skipped[0], skipped[-1] = ([*_idle(system, recipe, end)] for end in (0, -1))
    counts = step_counts(recipe)
    for place in range(1, len(counts)):
        skipped[place] = skipped[place] if counts[place - 1] and counts[place] else []
    # One step forwards and the same step backwards leave nothing of those blocks.
    cancel = isinstance(recipe.steps, tuple) and len(counts) == 2 and math.prod(recipe.steps) < 0
    for place in reversed(range(len(word))):
        slot, strings, is_inner = place - 1, recipe.strings_at(place), 0 < place < len(word) - 1
        carriers = []
        if is_inner and counts[slot] and not recipe.marked:
            carriers = switching.carriers(strings, trotter.edge_blocks(splitting, order))
        if recipe.choices:
            marker = signal if recipe.marked else None
            program += Program.of(switching.gates(strings, place, marker, carriers))
        else:
            qubits = map(cirq.LineQubit, pauli.support(word[place]))
            program += Program.of((cirq.Z ** sympy.Symbol(OPERATORS_ON)).on_each(qubits))
        both = _step(slot) + _step(place)
        for block in carriers:
            time = trotter.edge_share(splitting, order) * (
                both if block in skipped[place] else _step(slot)
            )
            program += Program.of(switching.carry(block, place, time))
        if is_inner and not cancel:
            program += trotter.edge(splitting, order, Clock(both), {*skipped[place]} - {*carriers})
        if slot >= 0 and counts[slot]:
            ends = [*skipped[place], *carriers], skipped[slot]
            program += trotter.evolution(splitting, order, counts[slot], Clock(_step(slot)), *ends)
    return _verified(system, recipe, signal, program + unprepare)


def _verified(system: System, recipe: Recipe, signal: cirq.Qid, program: Program) -> Program:
    # The same qubits for any number of steps, though one step may leave some without a gate.
    sites = map(cirq.LineQubit, system.sites if len(recipe.word) > 1 else ())
    return program + _read_out(signal, sorted(program.qubits.union(sites) - {signal}))


@functools.lru_cache(maxsize=32)
def _preparation(system: System, active: tuple[int, ...], sampled: bool) -> Program:
    return Program.of(preparation.prepare(system, active, purify=not sampled))


def _hadamard(system: System, recipe: Recipe) -> Program:
    word, ancilla = recipe.word, cirq.LineQubit(system.size)
    middle = middle_string(system, word)
    if middle is not None and len(word) == 2:
        word = ((), ())
    measured = recipe.strings or (() if middle is None else (middle,))
    active = tuple(active_qubits(system, (*recipe.word, *measured)))
    prepare, is_verified = _preparation(system, active, recipe.sampled), recipe.test == VERIFIED
    program = prepare + Program.of(cirq.H(ancilla))
    for left in range(len(word) // 2):
        _, difference = pauli.multiply(word[-1 - left], word[left])
        program += Program.of(apply_string(word[left]), apply_string(difference, ancilla))
        clocks = _clocks(recipe, left, ancilla)
        for number, (clock, steps) in enumerate(clocks):
            idle = [] if left or number else [*_idle(system, recipe, 0)]
            is_last = left == len(word) // 2 - 1 and number == len(clocks) - 1 and not is_verified
            program += _two_way_evolution(system, recipe, clock, steps, idle, measured * is_last)
    if is_verified:
        program += Program.of(apply_string(middle or (), ancilla))
        for left in reversed(range(len(word) // 2)):
            program += _undo_bra(system, recipe, left) + Program.of(apply_string(word[left]))
        program += Program.of(undo(list(prepare.unrolled().all_operations())))
        return _verified(system, recipe, ancilla, program)
    if recipe.strings:
        letters = direct.basis_of(measured)
        bases = Program.of(onto_one_qubit((item,)) for item in letters)
        return program + bases + _read_out(ancilla, [cirq.LineQubit(qubit) for qubit, _ in letters])
    if not middle:
        return program + _read_out(ancilla, [])
    gather = Program.of(onto_one_qubit(middle))
    return program + gather + _read_out(ancilla, [cirq.LineQubit(middle[-1][0])])


def _undo_bra(system: System, recipe: Recipe, left: int) -> Program:
    """Takes both branches back through one of the bra's evolutions."""
    time, steps = _step(left), step_counts(recipe)[left]
    if 2 * left == len(recipe.word) - 2:  # The bra had half of the one in the middle.
        time, steps = (time, steps // 2) if isinstance(recipe.steps, tuple) else (time / 2, steps)
    if not steps:
        return Program()
    idle = [] if left else [*_idle(system, recipe, 0)]
    return trotter.evolution(
        splitting_of(system, recipe), recipe.order, steps, Clock(time), (), idle
    )


def _clocks(recipe: Recipe, left: int, ancilla: cirq.Qid) -> list[tuple[Clock, int]]:
    """Steps that evolve the bra (ancilla 0) for −t_left and the ket (ancilla 1) for t_right."""
    if isinstance(recipe.steps, tuple):
        slot, stretches = _stretches(recipe.steps, left)
        half = 0.5 * _step(slot)
        clocks = []
        for b, k, steps in stretches:
            common, opposed = (units * half if units else None for units in (b + k, b - k))
            clocks.append((Clock(common, opposed, ancilla), steps))
        return clocks
    bra, ket = _step(left), _step(len(recipe.word) - 2 - left)
    if bra == ket:
        return [(Clock(None, -0.5 * ket, ancilla), recipe.steps)]
    return [(Clock(0.5 * ket - 0.5 * bra, -0.5 * ket - 0.5 * bra, ancilla), recipe.steps)]


def _stretches(steps: tuple[int, ...], left: int) -> tuple[int, list[tuple[int, int, int]]]:
    """The cheapest way to exact powers of one step, for the bra and for the ket.

    Returns:
        The evolution whose step is the unit, and for each stretch of steps how many units one of
        them takes the bra and the ket, and their number. A common step needs no control at all.
    """
    right = len(steps) - 1 - left
    slot = right if steps[right] else left
    unit = 1 if steps[slot] > 0 else -1
    bra, ket = -unit * steps[left], unit * steps[right]
    if left == right:
        bra, ket = -(ket // 2), ket - ket // 2
    way, (opposed, odd) = 1 if ket > bra else -1, divmod(abs(ket - bra), 2)
    common = bra + way * opposed
    along = 1 if common > 0 else -1
    stretches = (-way, way, opposed), (0, way, odd), (along, along, abs(common))
    return slot, [stretch for stretch in stretches if stretch[2]]


def _two_way_evolution(
    system: System,
    recipe: Recipe,
    clock: Clock,
    steps: int,
    idle: list[Block],
    measured: tuple[Pauli, ...],
) -> Program:
    """Turns each rotation by the ancilla, or reverses all at once, whichever takes fewer gates.

    A last block that commutes with the `measured` strings needs only the time that is opposed.
    """
    splitting, order = splitting_of(system, recipe), recipe.order
    evolve = functools.partial(trotter.evolution, splitting, order, steps)
    passing = [trotter.passing(splitting, order, string) for string in measured] or [[]]
    last = [block for block in passing[0] if all(block in others for others in passing[1:])]
    if clock.opposed is None:
        return evolve(Clock(clock.common), idle, last)
    opposed = attrs.evolve(clock, common=None)
    options = [evolve(clock, idle, last) + trotter.edge(splitting, order, opposed, last)]
    # Two half steps are not the one step that a count for each evolution asks for.
    may_split = clock.common is None or not isinstance(recipe.steps, tuple)
    if may_split and (reverser := reversing_string(system)) is not None:
        reverse = Program.of(apply_string(reverser, clock.ancilla))
        options.append(reverse + evolve(Clock(clock.opposed), idle) + reverse)
        if clock.common is not None:
            options[-1] += evolve(Clock(clock.common), (), last)
    return min(options, key=lambda option: option.two_qubit_gates)
