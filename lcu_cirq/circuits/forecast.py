"""Forecasts of a product formula's error, from the commutators of H's own layers.

These are estimates, not bounds. `python benchmarks/run.py trotter` sets them against the true
errors of spin, Hubbard, random and molecular models, and is where each measured constant is from.
"""

import math

from lcu_cirq.circuits import trotter
from lcu_cirq.circuits.layers import Splitting

# The error operator V moves a level by its diagonal element. Beyond V's part along H, that is
# about this share of its size; the rest mixes the levels.
_DIAGONAL_SHARE = 1 / 3

# Order 4 has two more commutators than order 2. Its error is that of order 2 at the length s of one
# of its stages, times this × (frequency · s)²: for Suzuki's formula, and for Blanes and Moan's.
_FOURTH_ORDER = {False: 3.0, True: 1.3}

# The angle by which a step may turn the fastest part of H. Twice the step then stays clear of π,
# past which the error no longer follows the order. Blanes and Moan's formula holds twice as far.
_SAFE_ANGLE = 1.3

# The most that was seen, on frustrated rings, where V joins the two lowest singlets directly.
_MIXING = 1.4


def stages(splitting: Splitting, order: int) -> float:
    """The gates of a step, in units of a second-order one."""
    return max(len(trotter.sweeps(order, splitting.optimised)) / 2, 1)


def energy_shift(splitting: Splitting, order: int, step: float) -> float:
    """How far a step moves a low level of H. It grows with the size of the system."""
    sizes = splitting.commutators
    # 2ᴺ levels in a Gaussian reach √(2N ln 2) standard deviations from their mean.
    qubits = set().union(*(block.qubits for layer in splitting.layers for block in layer))
    reach = math.sqrt(2 * math.log(2) * len(qubits))
    shift = reach * sizes.along + _DIAGONAL_SHARE * sizes.double
    return shift * _power(splitting, order, step)


def observable_shift(splitting: Splitting, order: int, step: float) -> float:
    """How far a step moves a local Pauli string's value in an eigenstate, whatever the size.

    An eigenstate of the step is one of H + V, and V changes H's couplings by their sizes' ratio.
    A level with a close neighbour moves further: see `crowding`.
    """
    sizes = splitting.commutators
    return sizes.double and sizes.double / sizes.spread * _power(splitting, order, step)


def crowding(coupling: float, gap: float) -> float:
    """How many times further than `observable_shift` a neighbour at `gap` can move a level's value.

    V mixes the two in proportion to 1 / gap, and its matrix element is that of a local coupling.
    """
    return max(_MIXING * coupling / gap, 1.0)


def safe_step(splitting: Splitting, order: int = 2) -> float:
    """The longest step whose double still has an error that follows the formula's order."""
    rate = max(splitting.commutators.frequency, splitting.commutators.fastest)
    angle = _SAFE_ANGLE * (2 if order == 4 and splitting.optimised else 1)
    return angle / rate if rate else math.inf


def step_for(splitting: Splitting, order: int, shift: float) -> float:
    """The longest safe step whose forecast energy shift is at most `shift`."""
    safe = safe_step(splitting, order)
    most = energy_shift(splitting, order, safe) if safe < math.inf else 0.0
    return safe * (shift / most) ** (1 / order) if most > shift else safe


def _power(splitting: Splitting, order: int, step: float) -> float:
    """The size of the step's error operator over that of V."""
    frequency = splitting.commutators.frequency
    if order == 1:
        return frequency and 6 * step / frequency  # `single` · step / 2, over `double`.
    if order == 2:
        return step**2
    stage = step / stages(splitting, order)
    return _FOURTH_ORDER[splitting.optimised] * (frequency * stage * stage) ** 2
