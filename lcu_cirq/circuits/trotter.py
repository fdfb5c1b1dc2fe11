"""Product formulas of order 1, 2 and 4."""

import functools
import itertools
from collections.abc import Collection

import attrs

from lcu_cirq import checks
from lcu_cirq.circuits.eigenvalues import eigenvalue
from lcu_cirq.circuits.layers import Block, Layer, Splitting
from lcu_cirq.circuits.program import Program
from lcu_cirq.circuits.rotations import Clock, evolve_layer
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.states import State

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
# The times of two alternating layers in the first half of S₆, from Blanes and Moan, J. Comput.
# Appl. Math. 142, 313 (2002). The middle two follow from each layer's times adding up to one.
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)
_BLANES_MOAN = (_A[0], _B[0], _A[1], _B[1], _A[2], 0.5 - sum(_B))

Stretch = tuple[tuple[Layer, float], ...]
"""Layers in the order of time, each with its share of a step."""


@attrs.frozen
class Trotter:
    """A product formula. With neither `step` nor `steps`, the step is chosen for the run's shots.

    Args:
        order: 1, 2 or 4.
        step: The longest time that one step may take.
        steps: The number of steps in each evolution, whatever its time.
        check: Whether to spend some circuits at a second step size, to estimate the Trotter bias.
        extrapolate: Whether to subtract that estimate from the value (Richardson extrapolation).
        optimised: Whether the formula may be fitted to the job, as it is when a backend is given no
            `Trotter`. Order 4 is then Blanes and Moan's instead of Suzuki's (J. Comput. Appl. Math.
            142, 313), the layers are ordered for the state, and symmetries remove qubits.

    Raises:
        ValueError: If both `step` and `steps` are given, or `extrapolate` without `check`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude(lcu.heisenberg(6), state="010101", time=0.2)
        >>> backend = lcu.SamplerBackend(trotter=lcu.Trotter(2, steps=4))
        >>> lcu.plan(problem, backend=backend).cost.max_two_qubit_gates
        93
    """

    order: int = checks.field(checks.one_of, 1, 2, 4, default=2)
    step: float | None = checks.field(checks.positive, default=None, kw_only=True)
    steps: int | None = checks.field(checks.whole_number, 1, 10**7, default=None, kw_only=True)
    check: bool = checks.field(checks.flag, default=True, kw_only=True)
    extrapolate: bool = checks.field(checks.flag, default=False, kw_only=True)
    optimised: bool = checks.field(checks.flag, default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.step is not None and self.steps is not None:
            raise ValueError(
                f"Give step or steps, not both (step={self.step}, steps={self.steps})."
            )
        if self.extrapolate and not self.check:
            raise ValueError("Extrapolation needs the second step size, so leave check=True.")


def sweeps(order: int, optimised: bool) -> tuple[float, ...]:
    """The share of a step for each pass through the layers, inwards and outwards by turns.

    Any formula for two layers has this form, and keeps its order for more (arXiv:2211.02691).
    """
    if order < 4:
        return (1 / order,) * order
    if optimised:
        half = list(itertools.accumulate(_BLANES_MOAN, lambda before, time: time - before))
    else:
        half = [_SUZUKI / 2] * 4 + [(1 - 4 * _SUZUKI) / 2]
    return (*half, *reversed(half))


def evolution(
    splitting: Splitting,
    order: int,
    steps: int,
    clock: Clock,
    skip_first: Collection[Block] = (),
    skip_last: Collection[Block] = (),
) -> Program:
    """`steps` steps of e^{−i(H − constant) · clock}. Neighbouring steps share their outer layer.

    Args:
        skip_first: Those of `edge_blocks` to leave out at the start.
        skip_last: Those to leave out at the end.
    """
    body, last = _steps(splitting, order, clock)
    head, tail = (
        edge(splitting, order, clock, set(edge_blocks(splitting, order)).difference(skipped))
        for skipped in (skip_first, skip_last)
    )
    return head + body.repeated(steps - 1) + last + tail


def edge_blocks(splitting: Splitting, order: int) -> tuple[Block, ...]:
    """The blocks with which an evolution both starts and ends, for `edge_share` of a step."""
    return splitting.layers[0] if order > 1 and len(splitting.layers) > 1 else ()


@functools.lru_cache(maxsize=1024)
def passing(splitting: Splitting, order: int, *strings: Pauli) -> list[Block]:
    """The blocks at an evolution's end that commute with these strings."""
    blocks = edge_blocks(splitting, order) if splitting.compact else ()
    return [block for block in blocks if all(map(block.commutes_with, strings))]


@functools.lru_cache(maxsize=256)
def idle(splitting: Splitting, order: int, state: State, *strings: Pauli) -> dict[Block, float]:
    """The blocks that only turn the state's phase, after any of these strings has acted on it.

    Each comes with the angle that it takes from that phase, over the length of a step.
    """
    share = edge_share(splitting, order)
    values = {b: eigenvalue(b.terms, state) for b in passing(splitting, order, *strings)}
    return {block: share * value for block, value in values.items() if value is not None}


def edge_share(splitting: Splitting, order: int) -> float:
    return sweeps(order, splitting.optimised)[0]


def edge(splitting: Splitting, order: int, clock: Clock, blocks: Collection[Block]) -> Program:
    """These blocks' part of the start or the end of an evolution."""
    chosen = tuple(block for block in edge_blocks(splitting, order) if block in blocks)
    return _gates(chosen, edge_share(splitting, order), clock, splitting.compact)


@functools.lru_cache(maxsize=256)
def _gates(blocks: tuple[Block, ...], share: float, clock: Clock, compact: bool) -> Program:
    return Program.of(evolve_layer(blocks, share, clock, compact))


def stretches(splitting: Splitting, order: int) -> tuple[Stretch, Stretch, Stretch]:
    """The start, each step but the last, and the last. Steps share their outer layer."""
    if not edge_blocks(splitting, order):
        plain = tuple((layer, 1.0) for layer in splitting.layers)
        return (), plain, plain
    step: list[tuple[Layer, float]] = []
    for number, share in enumerate(sweeps(order, splitting.optimised)):
        for layer in splitting.layers[:: -1 if number % 2 else 1]:
            merged = step.pop()[1] if step and step[-1][0] is layer else 0.0
            step.append((layer, merged + share))
    first, *inner, final = step
    return (first,), (*inner, (final[0], final[1] + first[1])), (*inner, final)


@functools.lru_cache(maxsize=128)
def _steps(splitting: Splitting, order: int, clock: Clock) -> tuple[Program, Program]:
    """Each step but the last, and the last without its edge."""
    start, body, last = stretches(splitting, order)
    gates = {item: _gates(*item, clock, splitting.compact).unrolled() for item in set(body)}
    inner = last[:-1] if start else last
    return Program.of(gates[i].moments for i in body), Program.of(gates[i].moments for i in inner)
