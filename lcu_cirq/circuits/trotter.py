"""Product formulas of order 1, 2 and 4."""

import functools
import math

import attrs

from lcu_cirq import checks
from lcu_cirq.circuits.layers import Splitting
from lcu_cirq.circuits.program import Piece, Program
from lcu_cirq.circuits.rotations import Clock, evolve_block

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_STAGES = {2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}

# A step δ shifts energies by about this × commutator_scale × δ^order, as on Heisenberg rings.
_ERROR_CONSTANTS = {1: 0.05, 2: 0.02, 4: 0.001}


@attrs.frozen
class Trotter:
    """A product formula. With neither `step` nor `steps`, the step is chosen for the run's shots.

    Args:
        order: 1, 2 or 4.
        step: The longest time that one step may take.
        steps: The number of steps in each evolution, whatever its time.
        check: Whether to spend some circuits at a second step size, to estimate the Trotter bias.
        extrapolate: Whether to subtract that estimate from the value (Richardson extrapolation).
    """

    order: int = checks.field(checks.one_of, 1, 2, 4, default=2)
    step: float | None = checks.field(checks.positive, default=None, kw_only=True)
    steps: int | None = checks.field(checks.whole_number, 1, 10**7, default=None, kw_only=True)
    check: bool = checks.field(checks.flag, default=True, kw_only=True)
    extrapolate: bool = checks.field(checks.flag, default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.step is not None and self.steps is not None:
            raise ValueError(
                f"Give step or steps, not both (step={self.step}, steps={self.steps})."
            )
        if self.extrapolate and not self.check:
            raise ValueError("Extrapolation needs the second step size, so leave check=True.")


def energy_shift(splitting: Splitting, order: int, step: float) -> float:
    """A forecast, from the coefficients alone, of how far a step moves the energies of H."""
    return _ERROR_CONSTANTS[order] * splitting.commutator_scale(order) * step**order


def safe_step(splitting: Splitting) -> float:
    """The longest step whose double still has an error that follows the formula's order."""
    strongest = splitting.conflicts.max(initial=0.0)
    return 0.8 / strongest if strongest else math.inf


def step_for(splitting: Splitting, order: int, shift: float) -> float:
    """The longest safe step whose forecast energy shift is at most `shift`."""
    unit = energy_shift(splitting, order, 1.0)
    return min((shift / unit) ** (1 / order), safe_step(splitting)) if unit else math.inf


def evolution(splitting: Splitting, order: int, steps: int, clock: Clock) -> Program:
    """`steps` steps of e^{−i(H − constant) · clock}. Neighbouring steps share their outer layer."""
    head, body, tail = _pieces(splitting, order, clock)
    return Program() + Program(((head, 1), (body, steps - 1), (tail, 1)))


@functools.lru_cache(maxsize=128)
def _pieces(splitting: Splitting, order: int, clock: Clock) -> tuple[Piece, ...]:
    layers = range(len(splitting.layers))
    head: list[tuple[int, float]] = []
    body = tail = [(layer, 1.0) for layer in layers]
    if order > 1 and len(layers) > 1:
        step: list[tuple[int, float]] = []
        for stage in _STAGES[order]:
            for layer in (*layers, *reversed(layers)):
                merged = step.pop()[1] if step and step[-1][0] == layer else 0.0
                step.append((layer, merged + stage / 2))
        head, tail = step[:1], step[1:]
        body = [*step[1:-1], (0, step[0][1] + step[-1][1])]

    @functools.cache
    def gates(layer: int, fraction: float) -> Piece:
        return Piece.of(evolve_block(block, fraction, clock) for block in splitting.layers[layer])

    return tuple(
        Piece.of(gates(*item).circuit.moments for item in sequence)
        for sequence in (head, body, tail)
    )
