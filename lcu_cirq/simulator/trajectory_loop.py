"""The compiled loop that draws one trajectory for each shot, eight shots in a slot's lanes.

See `trajectories` for the method and the arrays.
"""

from typing import Any

import numba
import numpy as np

from lcu_cirq.simulator.interpreter import compiled, fill_uniform
from lcu_cirq.simulator.vectors import add, conjugate, fma, load, load_half, mul, splat, store

Array = np.ndarray
LANES = 8
# The slots: a matrix (see `_apply`), zero, sums, and then the states.
_ZERO, _SUMS, STATES = 24, 25, 35
_ON_TRUNK = -1  # In place of the step of a lane's next event.
ROWS = 17  # Slots of four numbers for a lane's small matrices: M, Mρ, a trial of each, and a sum.
_STRETCH = 256  # Terms of a sum in single precision, before it is added to one in double.


@compiled
def _uniform(rng: Array) -> float:
    """The next number in [0, 1). `rng` holds the generator's state and a spare entry."""
    rng[0] = fill_uniform(rng[0], rng[1:])
    return np.int64(rng[1]) * 2.0**-53


@compiled
def _multiply(left: Array, i: int, rows: Array, source: int, target: int) -> None:
    """Multiplies a matrix with a slot for each of its `rows` by matrix `i` of the flat `left`."""
    w, x = load(rows, source), load(rows, source + 1)
    y, z = load(rows, source + 2), load(rows, source + 3)
    for row in range(4):
        k = 16 * i + 4 * row
        total = fma(splat(left, k + 1), x, mul(splat(left, k), w))
        store(rows, target + row, fma(splat(left, k + 3), z, fma(splat(left, k + 2), y, total)))


@compiled
def _set_identity(parts: Array) -> None:
    """`parts` is the same memory as `rows`, seen as [row, real and imaginary parts]."""
    for row in range(4):
        for part in range(8):
            parts[row, part] = row == part


@compiled
def _copy_out(parts: Array, scale: float, flat: Array, i: int) -> None:
    for row in range(4):
        for column in range(4):
            entry = complex(scale * parts[row, column], scale * parts[row, 4 + column])
            flat[16 * i + 4 * row + column] = entry


@compiled
def _spread(index: int, a: int, b: int) -> int:
    """`index` with zeros put in at the bits `a` and `b`, which are given as masks."""
    index += index & -min(a, b)
    return index + (index & -max(a, b))


@compiled
def _put(halves: Array, lanes: range, matrices: Array, i: int) -> None:
    """Makes matrix `i` of the flat `matrices` the one that `_apply` uses in some lanes."""
    for column in range(4):
        for row in range(4):
            k, entry = 12 * column + row, matrices[16 * i + 4 * row + column]
            for lane in lanes:
                halves[k, lane] = entry.real
                halves[k + 4, lane] = -entry.real - entry.imag
                halves[k + 8, lane] = entry.imag - entry.real


@numba.njit(inline="always")
def _column(halves: Array, k: int, x: Any, sums: Any) -> Any:
    p, q = fma(load_half(halves, k), x, sums[0]), fma(load_half(halves, k + 1), x, sums[1])
    r, s = fma(load_half(halves, k + 2), x, sums[2]), fma(load_half(halves, k + 3), x, sums[3])
    return p, q, r, s


@compiled
def _apply(halves: Array, source: int, target: int, width: int, a: int, b: int) -> None:
    """Applies the matrix M to two bits, with Gauss's three products for a complex one.

    With s = Re M (Re x + Im x), Re Mx = s − (Re M + Im M) Im x and Im Mx = s + (Im M − Re M) Re x.
    """
    for group in range(1 << width - 2):
        i = _spread(group, a, b)
        places = (2 * i, 2 * (i + b), 2 * (i + a), 2 * (i + a + b))
        zero = load_half(halves, 2 * _ZERO)
        shared = (zero, zero, zero, zero)
        for k in range(4):
            at = 2 * source + places[k]
            both = add(load_half(halves, at), load_half(halves, at + 1))
            shared = _column(halves, 12 * k, both, shared)
        real = imaginary = shared
        for k in range(4):
            at = 2 * source + places[k]
            real = _column(halves, 12 * k + 4, load_half(halves, at + 1), real)
            imaginary = _column(halves, 12 * k + 8, load_half(halves, at), imaginary)
        for k in range(4):
            store(halves, 2 * target + places[k], real[k])
            store(halves, 2 * target + places[k] + 1, imaginary[k])


@compiled
def _reduce(
    memory: Array, reals: Array, state: int, width: int, a: int, b: int, out: Array
) -> None:
    """Each lane's density matrix on two bits, not normalised."""
    for lane in range(LANES):
        for k in range(16):
            out[lane, k >> 2, k & 3] = 0
    for start in range(0, 1 << width - 2, _STRETCH):
        ww = xw = xx = yw = yx = yy = zw = zx = zy = zz = load(memory, _ZERO)
        for group in range(start, min(start + _STRETCH, 1 << width - 2)):
            i = state + _spread(group, a, b)
            w, x = load(memory, i), load(memory, i + b)
            y, z = load(memory, i + a), load(memory, i + a + b)
            c = conjugate(w)
            ww, xw, yw, zw = fma(w, c, ww), fma(x, c, xw), fma(y, c, yw), fma(z, c, zw)
            c = conjugate(x)
            xx, yx, zx = fma(x, c, xx), fma(y, c, yx), fma(z, c, zx)
            c = conjugate(y)
            yy, zy, zz = fma(y, c, yy), fma(z, c, zy), fma(z, conjugate(z), zz)
        for k, total in enumerate((ww, xw, xx, yw, yx, yy, zw, zx, zy, zz)):
            store(memory, _SUMS + k, total)
        for row in range(4):
            for column in range(row + 1):
                k = _SUMS + row * (row + 1) // 2 + column
                for lane in range(LANES):
                    out[lane, row, column] += complex(reals[k, lane], reals[k, LANES + lane])
                    out[lane, column, row] = out[lane, row, column].conjugate()


@compiled
def _weight(matrices: Array, i: int, densities: Array, lane: int) -> float:
    """Tr[M ρ M†]."""
    total = 0.0
    for row in range(4):
        for column in range(4):
            entry = 0j
            for k in range(4):
                entry += matrices[16 * i + 4 * row + k] * densities[lane, k, column]
            total += (entry * matrices[16 * i + 4 * row + column].conjugate()).real
    return total


@compiled
def _measure(
    memory: Array, reals: Array, state: int, bit: int, found: Array, sums: Array, rng: Array
) -> None:
    """Measures the top bit in each lane, and moves the half that is left to the bottom."""
    half = 1 << bit
    for k in range(2 * LANES):
        sums[k] = 0
    for start in range(state, state + half, _STRETCH):
        low = high = load(memory, _ZERO)
        for i in range(start, min(start + _STRETCH, state + half)):
            x, y = load(memory, i), load(memory, i + half)
            low, high = fma(x, conjugate(x), low), fma(y, conjugate(y), high)
        store(memory, _SUMS, low)
        store(memory, _SUMS + 1, high)
        for lane in range(LANES):
            sums[lane] += reals[_SUMS, lane]
            sums[LANES + lane] += reals[_SUMS + 1, lane]
    store(memory, _SUMS, load(memory, _ZERO))
    store(memory, _SUMS + 1, load(memory, _ZERO))
    for lane in range(LANES):
        one = int(_uniform(rng) * (sums[lane] + sums[LANES + lane]) >= sums[lane])
        found[lane] |= one << bit
        reals[_SUMS + one, lane] = 1 / np.sqrt(sums[one * LANES + lane])
    low, high = load(memory, _SUMS), load(memory, _SUMS + 1)
    for i in range(state, state + half):
        store(memory, i, fma(high, load(memory, i + half), mul(low, load(memory, i))))


@compiled
def _search(ascending: Array, value: float) -> int:
    """The first position whose entry is above `value`, or the length if there is none."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@compiled
def prepare(
    blocks: Array,
    steps: Array,
    phases: Array,
    terms: Array,
    kraus: Array,
    turns: Array,
    unitaries: Array,
    usual: Array,
    work: Any,
) -> None:
    """Fills in one point's `unitaries` of the steps, and `usual` matrices of the blocks."""
    rows, parts, spare = work
    zero = np.int64(0)
    for step in range(len(steps)):
        _set_identity(parts)
        for k in range(steps[step, 0], steps[step, 1]):
            family, theta = phases[k, 0], 2 * np.pi * turns[phases[k, 1]]
            cos, sin = np.cos(theta), np.sin(theta)
            for j in range(16):
                spare[j] = (
                    terms[family, 0, j] + terms[family, 1, j] * cos + terms[family, 2, j] * sin
                )
            _multiply(spare, zero, rows, zero, zero)
        _copy_out(parts, 1.0, unitaries, step)
    for block in range(len(blocks)):
        _set_identity(parts)
        for step in range(blocks[block, 2], blocks[block, 3]):
            _multiply(unitaries, step, rows, zero, zero)
            _multiply(kraus, steps[step, 2], rows, zero, zero)
        _copy_out(parts, 1.0, usual, block)


@compiled
def _advance(left: Array, i: int, rows: Array, parts: Array, target: int) -> float:
    """Multiplies M and Mρ, the first eight `rows`, into `target`, and returns Tr[MρM†] there."""
    _multiply(left, i, rows, np.int64(0), target)
    _multiply(left, i, rows, np.int64(4), target + 4)
    total = mul(conjugate(load(rows, target)), load(rows, target + 4))
    for row in range(target + 1, target + 4):
        total = fma(conjugate(load(rows, row)), load(rows, row + 4), total)
    store(rows, ROWS - 1, total)
    return parts[ROWS - 1, 0] + parts[ROWS - 1, 1] + parts[ROWS - 1, 2] + parts[ROWS - 1, 3]


@compiled
def _walk(
    here: Any, steps: Array, hazards: Array, unitaries: Array, kraus: Array, work: Any, rng: Array
) -> int:
    """Leaves one lane's matrix for a block in the spare one of `work`. Returns its next event."""
    block, event, threshold, density = here
    rows, parts, spare = work
    kept, trial, weight = np.int64(0), np.int64(8), 1.0
    _set_identity(parts)
    for row in range(4):
        for column in range(4):
            parts[4 + row, column] = density[row, column].real
            parts[4 + row, 4 + column] = density[row, column].imag
    for step in range(block[2], block[3]):
        weight = _advance(unitaries, step, rows, parts, kept)
        first = chosen = steps[step, 2]
        left, start = -1.0, first
        if event == _ON_TRUNK:
            after = _advance(kraus, first, rows, parts, trial)
            if after < threshold:
                left, start = (weight - after) * _uniform(rng), first + 1
        elif event == step:
            # Below `certain`, the draw would have given the first operator whatever the state.
            certain = np.exp(hazards[step] - hazards[step + 1])
            left = (certain + (1 - certain) * _uniform(rng)) * weight
        for k in range(start, steps[step, 3]):
            if left < 0:
                break
            share = _advance(kraus, k, rows, parts, trial)
            chosen = k if share > 0 else chosen
            left -= share
        if event == step or chosen != first:
            event = _search(hazards, hazards[step + 1] - np.log1p(-_uniform(rng))) - 1
        weight = _advance(kraus, chosen, rows, parts, kept)
    _copy_out(parts, 1.0 if event == _ON_TRUNK else 1 / np.sqrt(weight), spare, kept)
    return event


@compiled
def run(
    memory: Array,
    reals: Array,
    halves: Array,
    width: int,
    blocks: Array,
    steps: Array,
    hazards: Array,
    unitaries: Array,
    usual: Array,
    kraus: Array,
    thresholds: Array,
    densities: Array,
    work: Any,
    sums: Array,
    events: Array,
    rng: Array,
    out: Array,
) -> int:
    """Draws basis states into `out` for the shots that jump, and returns how many it drew.

    A shot jumps when the trunk's squared norm falls below its threshold. The thresholds descend,
    and fill whole slots. `memory`, `reals` and `halves` are views of the slots, and the trunk is
    left in them at the circuit's end. `densities` has an entry for each lane, then the trunk's.
    """
    trunk: Any = np.int64(STATES)  # Not a literal, for which Numba would compile callees again.
    branch, every = STATES + (1 << width), range(LANES)
    for k in range(branch):
        for part in range(2 * LANES):
            reals[k, part] = k == trunk and part < LANES
    shot = 0
    for fork in range(len(blocks)):
        if shot < len(thresholds):
            _reduce(
                memory, reals, trunk, width, blocks[fork, 0], blocks[fork, 1], densities[LANES:]
            )
        norm = _weight(usual, fork, densities, np.int64(LANES))
        while shot < len(thresholds) and norm < thresholds[shot]:
            for lane in every:
                events[lane] = _ON_TRUNK
            source, live = trunk, width
            for block in range(fork, len(blocks)):
                a, b = blocks[block, 0], blocks[block, 1]
                _put(halves, every, usual, block)
                reduced, jumped = block == fork, True
                for lane in every:
                    if events[lane] >= blocks[block, 3]:
                        continue
                    if not reduced:
                        _reduce(memory, reals, source, live, a, b, densities)
                        reduced = True
                    own, threshold = lane + LANES * (block == fork), thresholds[shot + lane]
                    if (
                        events[lane] != _ON_TRUNK
                        or _weight(usual, block, densities, own) < threshold
                    ):
                        here = (blocks[block], events[lane], threshold, densities[own])
                        events[lane] = _walk(here, steps, hazards, unitaries, kraus, work, rng)
                        _put(halves, range(lane, lane + 1), work[2], np.int64(0))
                    jumped &= events[lane] != _ON_TRUNK
                _apply(halves, source, branch, live, a, b)
                source = branch
                # The trunk's norm must stay whole until each lane has used its threshold.
                while live > blocks[block, 4] and (jumped or block == len(blocks) - 1):
                    live -= 1
                    _measure(memory, reals, branch, live, out[shot : shot + LANES], sums, rng)
            shot += LANES
        _put(halves, every, usual, fork)
        _apply(halves, trunk, trunk, width, blocks[fork, 0], blocks[fork, 1])
    return shot
