"""Groups the gates on a large state so that each group runs on pieces that fit in the cache."""

from collections.abc import Iterator

from lcu_cirq.simulator.gates import Placed

MIN_WIDTH = 15  # The bits of a state that is large enough to gain.
MIN_SPARSE = 1 << 15  # The same, in states, where not all are occupied.
TILE_BITS = 12  # 256 KB.
_LOOKAHEAD = 512
_CONTIGUOUS = frozenset({0, 1})  # Memory is quicker to read in stretches.


def tiles(
    gates: list[Placed], width: int, size: int = TILE_BITS, always: frozenset[int] = _CONTIGUOUS
) -> Iterator[tuple[list[int], list[Placed]]]:
    """Groups of gates in a valid order, each with the bits of its tile. Gates come with bits."""
    pending = gates[::-1]
    while pending:
        bits, blocked = set(always), set[int]()
        group, skipped = [], list[Placed]()
        while pending and len(blocked) < width and len(skipped) < _LOOKAHEAD:
            gate = pending.pop()
            if blocked.isdisjoint(gate[1]) and len(bits.union(gate[1])) <= size:
                bits.update(gate[1])
                group.append(gate)
            else:
                blocked.update(gate[1])
                skipped.append(gate)
        pending += skipped[::-1]
        spare = [bit for bit in range(width) if bit not in bits]
        yield sorted([*bits, *spare[: size - len(bits)]], reverse=True), group
