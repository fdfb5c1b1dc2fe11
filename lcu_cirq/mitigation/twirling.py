"""Gauge twirling: one circuit, with a fresh gauge at each sweep point, and the mean over them."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import cirq
import numpy as np
import sympy

from lcu_cirq.compiler.lowering import LoweredCircuit, is_two_qubit_layer, padded
from lcu_cirq.compiler.one_qubit import IDLE, Angle
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.integrator.sums import mean_scores, reading_covariance
from lcu_cirq.mitigation.step import Planning, Runnable, Step
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.simulator.cache import Cache

BALANCED_SET = 4

# At 100 CZ on Willow the mean of a balanced set scatters by 0.015, as 4,000 shots do.
_SHOTS_A_SET = 4000
_SETS_WITHOUT_SHOTS = 8
_MOST_POINTS = 1024  # A sweep has some six values a gate at each.
_SETS_FOR_SCATTER = 4  # The heaviest reading of a circuit has at least these.
_SHOTS_A_GAUGE = 100  # A lone gauge leaves a coherent error about as large as their noise.
# A reading's own scatter is mixed with that of its fellows, which counts as this many sets.
_POOLED_SETS = 4
_NO_GATE = (-1, -1)
# A round asks for each circuit when it is planned, priced and run. A gate takes about 0.5 kB.
_TWIRLED = Cache(1 << 17, lambda twirled: 32 + twirled.lowered.two_qubit_gates)


class Twirling(Step):
    switch = "is_twirled"

    def planned(self, planned: Round, planning: Planning) -> Round:
        """Each reading in independent gauges: at least two, for their scatter."""
        requests = planned.requests
        if any(request.readings is not None for request in requests):
            return planned  # An earlier step has put them in `GaugeSets`.
        shots = max(math.isqrt(sum(request.shots for request in requests)) // 2, _SHOTS_A_GAUGE)
        wanted = ((request.repetitions or 0) // shots for request in requests)
        spread = (
            request.repeated(planning.twirls or min(max(count, 2), _MOST_POINTS))
            for request, count in zip(requests, wanted, strict=True)
        )
        return attrs.evolve(planned, requests=tuple(spread))

    def varied(self, request: Request, runnable: Runnable, model: DeviceModel) -> Runnable:
        plain = runnable.lowered
        twirled = _TWIRLED.get((id(plain), model), lambda: twirl(plain, model), keep=plain)

        def sweep(points: cirq.Sweep, seed: int) -> cirq.Sweep:
            return twirled.sweep(runnable.sweep(points, seed), seed, request.balanced)

        return Runnable(twirled.lowered, sweep, twirled.symbols)


@attrs.define
class _Slot:
    """A one-qubit gate, and the (two-qubit gate, side) whose Paulis it absorbs on each side."""

    gate: Any = IDLE
    follows: tuple[int, int] = _NO_GATE
    precedes: tuple[int, int] = _NO_GATE


@attrs.frozen(eq=False)
class TwirledCircuit:
    """A circuit whose one-qubit gates next to two-qubit gates are set by the sweep.

    Attributes:
        lowered: The circuit and its cost. Run it with the sweep that `sweep` returns.
    """

    lowered: LoweredCircuit
    _exponents: tuple[cirq.TParamVal, ...] = attrs.field(repr=False)  # The distinct ones.
    # For each slot: the positions of its x, z and axis exponents, then `follows` and `precedes`.
    _slots: np.ndarray = attrs.field(repr=False)
    _gate: cirq.Gate
    _original_symbols: frozenset[str]

    @property
    def symbols(self) -> int:
        """How many values `sweep` gives for each point."""
        return len(self._original_symbols) + 3 * len(self._slots)

    def sweep(self, points: cirq.Sweep, seed: Any, balanced: bool = False) -> cirq.Sweep:
        """Values for this circuit's symbols: each of `points` in its own random gauge.

        To average a point over several gauges, repeat it in `points`. The seed is anything
        that `numpy.random.default_rng` takes. If `balanced`, every four neighbouring points are a
        set whose mean has no term of first order in the gates' coherent errors.
        """
        rows = [{str(name): value for name, value in row} for row in points.param_tuples()]
        if missing := sorted(self._original_symbols - set(map(str, points.keys))):
            raise ValueError(f"The sweep gives no value for {', '.join(missing)}.")
        columns = {s: np.array([row[s] for row in rows], float) for s in self._original_symbols}
        exponents = np.zeros((len(self._exponents), len(rows)))
        for row, exponent in zip(exponents, self._exponents, strict=True):
            row += _evaluate(exponent, columns)
        gauges = _gauges(self._gate)
        size = (self.lowered.two_qubit_gates, len(rows))
        drawn = (_balanced if balanced else _independent)(
            self._gate, size, np.random.default_rng(seed)
        )

        def absorb(neighbours: np.ndarray, when: int, turn: np.ndarray) -> None:
            (slots,) = np.nonzero(neighbours[:, 0] != _NO_GATE[0])
            gate, side = neighbours[slots].T
            flip, phase = (gauges[drawn[gate], when, side[:, None], part] for part in (0, 1))
            turn[slots] = (1 - 2 * flip) * turn[slots] + phase
            tilt[slots] += flip

        # The gate is Z**last · X**tilt · Z**first, and X negates the Z angle that it passes.
        tilt, z, axis = exponents[self._slots[:, :3].T]
        first, last = -axis, z + axis
        absorb(self._slots[:, 3:5], 1, first)
        absorb(self._slots[:, 5:], 0, last)
        angles = (np.stack([tilt, first + last, -first], axis=1) + 1) % 2 - 1
        values = {name: columns[name].tolist() for name in sorted(columns)}
        for index, triple in enumerate(angles.tolist()):
            values.update(zip(_names(index), triple, strict=True))
        return cirq.Zip(*itertools.starmap(cirq.Points, values.items())) if values else points


def twirl(lowered: LoweredCircuit, model: DeviceModel) -> TwirledCircuit:
    """Surrounds each two-qubit gate with random Paulis that leave it unchanged.

    Averaged over gauges, coherent gate errors act as stochastic ones. CZ has all 16 gauges;
    √iSWAP and Sycamore are not Clifford, so their twirl is partial. The Paulis merge into the
    neighbouring `PhasedXZGate`, and one is added where there is none. Decouple first.
    """
    distinct = {id(op.gate): op.gate for op in lowered.circuit.all_operations()}.values()
    original = frozenset().union(*map(cirq.parameter_names, distinct))
    if clash := sorted(name for name in original if name.startswith("gauge_")):
        raise ValueError(f"The symbol {clash[0]} is reserved for twirling. Twirl only once.")
    *body, measurement = lowered.circuit.moments
    moments = padded(body)

    links = [(i, op.qubits) for i, m in enumerate(moments) if is_two_qubit_layer(m) for op in m]
    number = {link: n for n, link in enumerate(links)}
    slots: dict[tuple[int, cirq.Qid], _Slot] = {}
    timelines: dict[cirq.Qid, list[tuple[int, cirq.Operation]]] = {}
    for i, moment in enumerate(moments):
        for operation in moment:
            for q in operation.qubits:
                timelines.setdefault(q, []).append((i, operation))
    for q, timeline in timelines.items():
        waiting: tuple[int, tuple[int, int]] | None = None  # The last two-qubit gate.
        run: list[tuple[int, cirq.Gate | None]] = []
        for i, op in [*timeline, (len(moments), None)]:
            if op is not None and len(op.qubits) == 1:
                run.append((i, op.gate))
                continue
            run = run or [(waiting[0] + 1 if waiting else i - 1, IDLE)]
            if waiting:
                slots.setdefault((run[0][0], q), _Slot(run[0][1])).follows = waiting[1]
            if op is not None:
                waiting = i, (number[i, op.qubits], op.qubits.index(q))
                slots.setdefault((run[-1][0], q), _Slot(run[-1][1])).precedes = waiting[1]
            run = []

    # Numbered in time, so that circuits which begin alike share their gates and compiled blocks.
    rank = {q: index for index, q in enumerate(sorted(timelines))}
    ordered = sorted(slots, key=lambda slot: (slot[0], rank[slot[1]]))
    swept: dict[int, dict[cirq.Qid, cirq.Operation]] = {}
    for index, (i, q) in enumerate(ordered):
        swept.setdefault(i, {})[q] = _swept_operation(index, q)
    for i, ops in swept.items():
        kept = [op for op in moments[i] if op.qubits[0] not in ops]
        moments[i] = cirq.Moment.from_ops(*kept, *ops.values())
    exponents: dict[cirq.TParamVal, int] = {}
    table = np.zeros((len(slots), 7), int)
    for row, slot in zip(table, map(slots.__getitem__, ordered), strict=True):
        own = (slot.gate.x_exponent, slot.gate.z_exponent, slot.gate.axis_phase_exponent)
        places = [exponents.setdefault(exponent, len(exponents)) for exponent in own]
        row[:] = *places, *slot.follows, *slot.precedes
    twirled = LoweredCircuit.from_moments([*moments, measurement], model)
    return TwirledCircuit(twirled, tuple(exponents), table, model.gate, original)


@functools.lru_cache(maxsize=1 << 14)
def _names(index: int) -> tuple[str, ...]:
    return tuple(f"gauge_{part}{index}" for part in "xza")


@functools.lru_cache(maxsize=1 << 14)
def _swept_gate(index: int) -> cirq.Gate:
    x, z, axis = map(sympy.Symbol, _names(index))
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


@functools.lru_cache(maxsize=1 << 15)
def _swept_operation(index: int, qubit: cirq.Qid) -> cirq.Operation:
    return _swept_gate(index).on(qubit)


_angle = functools.lru_cache(maxsize=4096)(Angle.of)


def _evaluate(exponent: cirq.TParamVal, columns: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(exponent, sympy.Expr):
        return exponent
    angle = _angle(exponent)
    return angle.constant + sum(
        factor * np.prod([columns[str(s)] ** int(n) for s, n in term.as_powers_dict().items()], 0)
        for term, factor in angle.terms
    )


@functools.cache
def _gauges(gate: cirq.Gate) -> np.ndarray:
    """Paulis X**x · Z**z that leave `gate` unchanged, as [gauge, before or after, side, x or z]."""
    x, z, unitary = cirq.unitary(cirq.X), cirq.unitary(cirq.Z), cirq.unitary(gate)
    power = np.linalg.matrix_power
    single = {(i, j): power(x, i) @ power(z, j) for i in (0, 1) for j in (0, 1)}
    pairs = {(a, b): np.kron(single[a], single[b]) for a in single for b in single}
    twirled = {(a, b): pairs[b] @ unitary @ pairs[a] for a in pairs for b in pairs}
    return np.array([g for g in twirled if cirq.allclose_up_to_global_phase(twirled[g], unitary)])


def _independent(gate: cirq.Gate, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    return rng.integers(len(_gauges(gate)), size=size)


def _balanced(gate: cirq.Gate, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """For each gate and set, a random coset of `_cosets` in a random order."""
    cosets = _cosets(gate)
    drawn = cosets[rng.integers(len(cosets), size=(size[0], size[1] // BALANCED_SET))]
    return rng.permuted(drawn, axis=2).reshape(size)


@functools.cache
def _cosets(gate: cirq.Gate) -> np.ndarray:
    """Rows of four gauges, half of which reverse each error that a fSim gate can have.

    Those are ZI, IZ, ZZ, XX and YY, and each anticommutes with two of II, YI, IX and YX. A gate
    that is not Clifford has at most four gauges in all.
    """
    after = _gauges(gate)[:, 1].reshape(-1, 4) @ [8, 4, 2, 1]
    if len(after) <= BALANCED_SET:
        return np.resize(np.arange(len(after)), (1, BALANCED_SET))
    return np.argsort(after)[np.bitwise_xor.outer(after, [0b0000, 0b1100, 0b0010, 0b1110])]


@attrs.frozen
class GaugeSets:
    """Spreads readings over sets of gauges, whose scatter `GaugeMeans` can then tell.

    Attributes:
        size: The gauges in a set: four balanced ones, or one if `twirls` does not allow that.
        twirls: The gauges for each reading. By default they follow its shots.
    """

    shots_a_set: int
    size: int
    twirls: int | None

    @classmethod
    def of(cls, requests: Sequence[Request], twirls: int | None) -> GaugeSets:
        # Sets and the shots of each grow alike, so that neither cost nor noise runs away.
        shots_a_set = max(8 * math.isqrt(sum(request.shots for request in requests)), _SHOTS_A_SET)
        size = 1 if twirls and (twirls % BALANCED_SET or twirls == BALANCED_SET) else BALANCED_SET
        return cls(shots_a_set, size, twirls)

    def count(self, shots: np.ndarray, more: int = 0) -> np.ndarray:
        """The sets for one circuit's readings. The heaviest has `more` than its scatter needs."""
        if self.twirls:
            return np.full(len(shots), self.twirls // self.size)
        sets = np.rint(shots / self.shots_a_set)
        sets = np.where(shots, sets, _SETS_WITHOUT_SHOTS).astype(int)
        sets[shots.argmax()] = max(sets.max(), _SETS_FOR_SCATTER + more)
        return sets.clip(1, _MOST_POINTS // self.size)

    def sweeps(self, request: Request, sets: np.ndarray, shots: np.ndarray) -> Iterator[Request]:
        """Each reading in its number of sets, with about its `shots` in all of them together."""
        gauges = self.size * sets
        batch = (np.cumsum(gauges) - gauges) // _MOST_POINTS
        for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
            repetitions = math.ceil(shots[rows].sum() / gauges[rows].sum()) or None
            spread = request.rows(rows).spread(gauges[rows])
            yield attrs.evolve(spread, repetitions=repetitions, balanced=self.size > 1)


def by_circuit(
    requests: Sequence[Request], paired: bool
) -> Iterator[tuple[list[Request], np.ndarray]]:
    """Each circuit's requests, joined and with their `readings` numbered, and each one's shots."""
    circuits: dict[tuple, dict[tuple, list[Request]]] = defaultdict(lambda: defaultdict(list))
    for request in requests:
        # A sweep's points share their shots out evenly, so a check does not join its reading.
        role = request.measurement, bool(request.value_factors.any())
        circuits[request.recipe, request.calibrates][role].append(request)
    first = 0
    for (_, calibrates), roles in circuits.items():
        joined, shots = [], []
        for members in roles.values():
            joined.append(_numbered(Request.joined(members), first, paired or bool(calibrates)))
            shots += [np.full(r.points, r.repetitions or 0) for r in members]
            first += 2 * joined[-1].points
        yield joined, np.concatenate(shots)


def _numbered(request: Request, first: int, paired: bool) -> Request:
    numbers = 2 * np.arange(request.points)
    if paired and not request.recipe.kick:  # A kick's two signs are no quadratures.
        picks = () if request.chosen is None else request.chosen.T
        _, pair = np.unique(np.stack([request.nodes, *picks]), axis=1, return_inverse=True)
        numbers = 2 * pair + (request.phases < np.bincount(pair, request.phases)[pair] / 2)
    return attrs.evolve(request, readings=first + numbers)


@attrs.frozen(eq=False)
class GaugeMeans:
    """One circuit's readings at one level of noise, each averaged over its gauges.

    Attributes:
        readings: Their numbers, in order.
        means: Of shape (rows of scores, readings).
        covariance: Of shape (rows, rows, readings), from the shots and the gauges.
    """

    readings: np.ndarray
    means: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, batches: Sequence[tuple[Request, np.ndarray]], scores: np.ndarray) -> GaugeMeans:
        """From the requests of one circuit with their counts."""
        numbers, means, shot_noise = [], [], []
        for request, counts in batches:
            assert request.readings is not None
            size = BALANCED_SET if request.balanced else 1
            frequencies = request.frequencies(
                counts.reshape(-1, size, counts.shape[1]).mean(axis=1)
            )
            shots = request.repetitions and size * request.repetitions
            numbers.append(request.readings[::size])
            means.append(mean_scores(frequencies, scores).T)
            shot_noise.append(reading_covariance(frequencies, scores, shots).T)
        readings, owner, sets = np.unique(
            np.concatenate(numbers), return_inverse=True, return_counts=True
        )

        def averaged(values: np.ndarray) -> np.ndarray:
            totals = np.zeros((len(readings), *values.shape[1:]))
            np.add.at(totals, owner, values)
            return totals.T / sets

        each = np.concatenate(means)
        mean, shots_alone = averaged(each), averaged(np.concatenate(shot_noise))
        deviations = each - mean.T[owner]
        squares = sets * averaged(deviations[:, None] * deviations[..., None])
        excess = (squares - (sets - 1) * shots_alone).sum(axis=2) / max((sets - 1).sum(), 1)
        sizes, directions = np.linalg.eigh(excess)
        pooled = shots_alone + (directions * sizes.clip(min=0) @ directions.T)[..., None]
        return cls(
            readings, mean, (squares + _POOLED_SETS * pooled) / (sets - 1 + _POOLED_SETS) / sets
        )

    def among(self, readings: np.ndarray) -> GaugeMeans:
        kept = np.isin(self.readings, readings)
        return GaugeMeans(self.readings[kept], self.means[:, kept], self.covariance[..., kept])

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("aak->ak", self.covariance)

    @property
    def is_paired(self) -> bool:
        """Whether each reading comes with its other quadrature."""
        return bool((self.readings % 2).any())

    @property
    def complex_means(self) -> np.ndarray:
        """Each mean plus i times the mean at a quarter turn less of phase, where that is known."""
        if not self.is_paired:
            return self.means
        others = self.means[:, np.arange(len(self.readings)) ^ 1]
        return self.means + 1j * others * (-1) ** self.readings
