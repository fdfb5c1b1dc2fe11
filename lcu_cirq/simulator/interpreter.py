"""The compiled interpreter that runs a program on a few sweep points at a time.

Every lane goes through the same arithmetic, so a point's result does not depend on its neighbours.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lcu_cirq.simulator.instructions import (
    ANGLE,
    APPLY,
    FETCH,
    GATHER,
    LOOP,
    ONE_SLOT,
    POWER,
    REPEAT,
    RESET,
    RETURN,
    SET,
    SLOT_BYTES,
    WORKSPACE,
    ZERO_SLOT,
)
from lcu_cirq.simulator.vectors import conjugate, fma, load, mul, splat, store

Array = np.ndarray
_STRETCH = 256
_DOUBLE_LANES = SLOT_BYTES // 16


def compiled(function: Callable[..., Any]) -> Any:
    # Nothing here allocates, and counting references to arrays would cost more than a small gate.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options |= {"no_cfunc_wrapper": True, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(**options)(function)


@compiled
def _apply(
    memory: Array,
    table: Array,
    target: int,
    size: int,
    matrix: int,
    groups: int,
    group_count: int,
    offsets: int,
    offset_count: int,
) -> None:
    # An unsigned index spares Numba's test for a negative one.
    u = np.uint64
    for outer in range(offsets, offsets + offset_count):
        base = target + table[u(outer)]
        if size == 1:
            a = load(memory, matrix)
            for g in range(groups, groups + group_count):
                i = base + table[u(g)]
                store(memory, i, mul(a, load(memory, i)))
        elif size == 2:
            a, b = load(memory, matrix), load(memory, matrix + 1)
            c, d = load(memory, matrix + 2), load(memory, matrix + 3)
            for group in range(group_count):
                g = groups + 2 * group
                i, j = base + table[u(g)], base + table[u(g + 1)]
                x, y = load(memory, i), load(memory, j)
                store(memory, i, fma(b, y, mul(a, x)))
                store(memory, j, fma(d, y, mul(c, x)))
        elif size == 4:
            for group in range(group_count):
                g = groups + 4 * group
                w, x = load(memory, base + table[u(g)]), load(memory, base + table[u(g + 1)])
                y, z = load(memory, base + table[u(g + 2)]), load(memory, base + table[u(g + 3)])
                for row in range(4):
                    m = matrix + 4 * row
                    a = fma(load(memory, m + 1), x, mul(load(memory, m), w))
                    a = fma(load(memory, m + 3), z, fma(load(memory, m + 2), y, a))
                    store(memory, base + table[u(g + row)], a)
        else:
            for group in range(group_count):
                g = groups + size * group
                for k in range(size):
                    store(memory, WORKSPACE + k, load(memory, base + table[u(g + k)]))
                # Four rows at a time hide the latency of each sum.
                for quartet in range(size // 4):
                    row = 4 * quartet
                    m = matrix + size * row
                    a = b = c = d = load(memory, ZERO_SLOT)
                    for k in range(size):
                        x = load(memory, WORKSPACE + k)
                        a = fma(load(memory, m + k), x, a)
                        b = fma(load(memory, m + size + k), x, b)
                        c = fma(load(memory, m + 2 * size + k), x, c)
                        d = fma(load(memory, m + 3 * size + k), x, d)
                    store(memory, base + table[u(g + row)], a)
                    store(memory, base + table[u(g + row + 1)], b)
                    store(memory, base + table[u(g + row + 2)], c)
                    store(memory, base + table[u(g + row + 3)], d)
                for row in range(size - size % 4, size):
                    a = load(memory, ZERO_SLOT)
                    for k in range(size):
                        x = load(memory, WORKSPACE + k)
                        a = fma(load(memory, matrix + size * row + k), x, a)
                    store(memory, base + table[u(g + row)], a)


@numba.njit(error_model="numpy")
def _cos_sin(turns: float) -> tuple[float, float]:
    """Taylor series at a quarter of the angle, doubled twice; unlike libm's, it vectorises."""
    x = (turns - np.rint(turns)) * (np.pi / 2)
    square, cos, sin = x * x, 1.0, 1.0
    for k in range(8):
        n = 16 - 2 * k
        cos = 1 - cos * square * (1 / (n * (n - 1)))
        sin = 1 - sin * square * (1 / (n * (n + 1)))
    sin *= x
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return 1 - 2 * sin * sin, 2 * sin * cos


@compiled
def run(
    memory: Array,
    reals: Array,
    code: Array,
    table: Array,
    constants: Array,
    variables: Array,
    coefficients: Array,
    counts: Array,
    counters: Array,
    turns: Array,
    slots: Array,
    columns: Array,
    values: Array,
    first: int,
    out: Array,
) -> None:
    """Adds the probabilities in `slots` to `columns` of `out`, for points from `first` on.

    `reals` is `memory` seen as [slot, real number]. `values` is [variable, point], padded to whole
    slots. `counters` and `turns` are work space, one entry for each loop and each lane.
    """
    lanes = len(turns)
    is_complex = lanes < reals.shape[1]
    for batch in range((len(out) + lanes - 1) // lanes):
        point = batch * lanes
        position = piece = 0
        while position < len(code):
            kind, target, size = code[position, 0], code[position, 1], code[position, 2]
            p, q, r = code[position, 3], code[position, 4], code[position, 5]
            if kind == APPLY:
                _apply(memory, table, target, size, p, q, r, code[position, 6], code[position, 7])
            elif kind == SET:
                for k in range(size):
                    entry = splat(constants, p + k)
                    if q >= 0:
                        entry = fma(splat(constants, p + size + k), load(memory, q), entry)
                        entry = fma(splat(constants, p + 2 * size + k), load(memory, q + 1), entry)
                    store(memory, target + k, entry)
            elif kind == GATHER:
                phase = conjugate(load(memory, r))
                for k in range(size):
                    index = table[q + k]
                    source = p + index if index >= 0 else ZERO_SLOT
                    store(memory, target + k, mul(phase, load(memory, source)))
            elif kind == RESET:
                for k in range(size):
                    store(memory, target + k, load(memory, ZERO_SLOT))
                for k in range(q):
                    store(memory, target + table[p + k], load(memory, ONE_SLOT))
            elif kind == ANGLE:
                for lane in range(lanes):
                    turns[lane] = 0.0
                for term in range(size, size + p):
                    for lane in range(lanes):
                        value = values[variables[term], first + point + lane]
                        turns[lane] += coefficients[term] * value
                store(memory, target, load(memory, ZERO_SLOT))
                store(memory, target + 1, load(memory, ZERO_SLOT))
                for lane in range(lanes):
                    reals[target, lane], reals[target + 1, lane] = _cos_sin(turns[lane])
            elif kind == POWER:
                strides, spare = code[position, 6], code[position, 7]
                left = counts[code[position, 8]]
                # `strides` lists the slots of the matrix's first column, then of its first row.
                while left:
                    if left & 1 or left * r <= size:
                        _apply(memory, table, target, size, p, q, r, strides, np.int64(1))
                        left -= 1
                    else:
                        for k in range(size * size):
                            store(memory, spare + k, load(memory, p + k))
                        one = np.int64(1)
                        _apply(memory, table, p, size, spare, strides, one, strides + size, size)
                        left >>= 1
            elif kind == FETCH:
                base = target + table[r + piece]
                for k in range(size):
                    store(memory, p + k, load(memory, base + table[np.uint64(q + k)]))
            elif kind == RETURN:
                base = target + table[r + piece]
                for k in range(size):
                    store(memory, base + table[np.uint64(q + k)], load(memory, p + k))
                piece = (piece + 1) % code[position, 6]
                if piece:
                    position = code[position, 7] - 1
            elif kind == LOOP:
                counters[target] = counts[target]
            elif kind == REPEAT:
                counters[target] -= 1
                if counters[target]:
                    position = size
            position += 1
        # In stretches, so that a large state is read from memory once and not for each lane.
        for start in range(0, len(slots), _STRETCH):
            for lane in range(min(lanes, len(out) - point)):
                for k in range(start, min(start + _STRETCH, len(slots))):
                    slot = np.uint64(slots[np.uint64(k)])
                    value = np.float64(reals[slot, np.uint64(lane)])
                    if is_complex:
                        imaginary = np.float64(reals[slot, np.uint64(lanes + lane)])
                        value = value * value + imaginary * imaginary
                    out[np.uint64(point + lane), np.uint64(columns[np.uint64(k)])] += value


@compiled
def load_lane(reals: Array, lane: int, slots: Array, vector: Array) -> None:
    lanes = reals.shape[1] // 2
    for k in range(len(slots)):
        reals[slots[k], lane], reals[slots[k], lanes + lane] = vector[k].real, vector[k].imag


@compiled
def read_lane(reals: Array, lane: int, slots: Array, vector: Array) -> None:
    lanes = reals.shape[1] // 2
    for k in range(len(slots)):
        vector[k] = complex(reals[slots[k], lane], reals[slots[k], lanes + lane])


@compiled
def load_tile(tile: Array, slots: Array, lanes: Array, state: Array) -> None:
    for k in range(len(slots)):
        for lane in range(_DOUBLE_LANES):
            amplitude = state[np.uint64(slots[k] + lanes[lane])]
            tile[k, lane], tile[k, _DOUBLE_LANES + lane] = amplitude.real, amplitude.imag


@compiled
def store_tile(tile: Array, slots: Array, lanes: Array, state: Array) -> None:
    for k in range(len(slots)):
        for lane in range(_DOUBLE_LANES):
            amplitude = complex(tile[k, lane], tile[k, _DOUBLE_LANES + lane])
            state[np.uint64(slots[k] + lanes[lane])] = amplitude


@compiled
def tally_tile(tile: Array, slots: Array, lanes: Array, columns: Array, out: Array) -> None:
    for k in range(len(slots)):
        for lane in range(_DOUBLE_LANES):
            column = np.uint64(columns[np.uint64(slots[k] + lanes[lane])])
            out[column] += tile[k, lane] ** 2 + tile[k, _DOUBLE_LANES + lane] ** 2


@compiled
def overlap(
    states: Array,
    bra: Array,
    bits: Array,
    matrices: Array,
    places: Array,
    ket: Array,
    low: Array,
    high: Array,
) -> complex:
    """⟨bra|M|ket⟩, for M a product of one-qubit `matrices` on `bits`.

    The bra lies on `states`, and `places` has each state's position in the ket, or −1. M is summed
    as flips of bits with factors, which are tabulated in `low` and `high` by half of the state.
    """
    u, always, either, shift = np.uint64, 0, 0, 0
    while 1 << shift < len(low):
        shift += 1
    for k in range(len(bits)):
        if matrices[k, 0, 0] == 0:
            always |= 1 << bits[k]
        elif matrices[k, 0, 1] != 0:
            either |= 1 << bits[k]
    total, some = 0j, either
    while True:
        flips = always | some
        for table, start in ((low, 0), (high, shift)):
            for index in range(len(table)):
                table[index] = 1
            for k in range(len(bits)):
                if bits[k] >= start and 1 << bits[k] - start < len(table):
                    for index in range(len(table)):
                        row = index >> bits[k] - start & 1
                        table[index] *= matrices[k, row, row ^ flips >> bits[k] & 1]
        for k in range(len(states)):
            state = states[k]
            place = places[u(state ^ flips)]
            if place >= 0:
                factor = low[u(state & len(low) - 1)] * high[u(state >> shift)]
                total += bra[k].conjugate() * factor * ket[u(place)]
        if not some:
            return total
        some = some - 1 & either


@numba.njit(error_model="numpy")
def fill_uniform(state: Any, out: Array) -> Any:
    """Writes random integers below 2^53, from SplitMix64, and returns its next state."""
    u = np.uint64
    for k in range(len(out)):
        state += u(0x9E3779B97F4A7C15)
        z = (state ^ state >> u(30)) * u(0xBF58476D1CE4E5B9)
        z = (z ^ z >> u(27)) * u(0x94D049BB133111EB)
        out[k] = (z ^ z >> u(31)) >> u(11)
    return state


@compiled
def deal_shots(counts: Array, outcomes: Array, seeds: Array, drawn: Array, out: Array) -> None:
    """Fills `out` [point, shot, byte] with `counts` of each row of `outcomes`, shuffled."""
    u = np.uint64
    for point in range(len(out)):
        # Fisher and Yates's shuffle, inside out: each column overwrites a number already used.
        # The commonest outcome goes in first, and needs no shuffling.
        common = 0
        for column in range(len(outcomes)):
            common = column if counts[point, column] > counts[point, common] else common
        shot = counts[point, common]
        for k in range(shot):
            drawn[k] = common
        fill_uniform(seeds[point], drawn[shot:])
        for column in range(len(outcomes)):
            for _ in range(0 if column == common else counts[point, column]):
                other = u(min(np.int64(np.int64(drawn[u(shot)]) * 2.0**-53 * (shot + 1)), shot))
                drawn[u(shot)] = drawn[other]
                drawn[other] = column
                shot += 1
        for byte in range(out.shape[2]):
            for shot in range(len(drawn)):
                out[point, shot, byte] = outcomes[drawn[shot], byte]


@compiled
def draw_shots(
    probabilities: Array,
    outcomes: Array,
    seeds: Array,
    bounds: Array,
    guide: Array,
    drawn: Array,
    out: Array,
) -> None:
    """Fills `out` [point, shot, byte] with rows of `outcomes`, by inverting each point's CDF.

    `bounds`, `guide` and `drawn` are work space. The bounds are the CDF in units of 2^-53. The
    guide says where the search starts in each of 2^n equal slices, and has one entry to spare.
    """
    u = np.uint64
    shift = u(53)
    while u(1) << (u(53) - shift) < u(len(guide) - 1):
        shift -= u(1)
    slices, rounding = u(len(guide) - 1), (u(1) << shift) - u(1)
    for point in range(len(out)):
        last = len(outcomes) - 1
        while last and not probabilities[point, last] > 0:
            last -= 1
        for k in range(len(guide)):
            guide[k] = 0
        total = 0.0
        for k in range(last):
            total += probabilities[point, k]
            bounds[k] = bound = u(np.int64(np.ceil(total * 2.0**53)))
            guide[min((bound + rounding) >> shift, slices)] = k + 1
        bounds[last] = u(1) << u(54)  # Rounding in the sum must not let a search run past the end.
        highest = np.uint32(0)
        for k in range(len(guide)):
            guide[k] = highest = max(highest, guide[k])
        fill_uniform(seeds[point], drawn)
        for shot in range(len(drawn)):
            uniform = drawn[shot]
            column = u(guide[uniform >> shift])
            # The first step is taken without a branch, which could not be predicted.
            column += u(bounds[column] <= uniform)
            while bounds[column] <= uniform:
                column += u(1)
            drawn[shot] = column
        for byte in range(out.shape[2]):
            for shot in range(len(drawn)):
                out[point, shot, byte] = outcomes[drawn[shot], byte]
