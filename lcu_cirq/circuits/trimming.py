"""The gates at the ends of an evolution that the state or the measurement makes needless."""

import functools

from lcu_cirq.circuits import trotter
from lcu_cirq.circuits.eigenvalues import eigenvalue
from lcu_cirq.circuits.layers import Block, Splitting
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.states import State


def passing(splitting: Splitting, order: int, *strings: Pauli) -> list[Block]:
    """The blocks at an evolution's end that commute with these strings."""
    blocks = trotter.edge_blocks(splitting, order) if splitting.compact else ()
    return [block for block in blocks if all(map(block.commutes_with, strings))]


@functools.lru_cache(maxsize=256)
def idle(splitting: Splitting, order: int, state: State, *strings: Pauli) -> dict[Block, float]:
    """The blocks that only turn the state's phase, after any of these strings has acted on it.

    Each comes with the angle that it takes from that phase, over the length of a step.
    """
    share = trotter.edge_share(splitting, order)
    values = {b: eigenvalue(b.terms, state) for b in passing(splitting, order, *strings)}
    return {block: share * value for block, value in values.items() if value is not None}
