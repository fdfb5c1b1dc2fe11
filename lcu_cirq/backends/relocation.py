"""What stays of a round, and what moves, when the chip has lost qubits or couplers under it."""

from collections.abc import Callable, Collection, Sequence

import attrs

from lcu_cirq.mitigation.readout import READOUT, readouts
from lcu_cirq.mitigation.step import Circuit, circuit_of
from lcu_cirq.rounds.request import Request


def relocate(
    requests: Sequence[Request],
    paid: Collection[Request],
    runnable: Collection[Request],
    offered: Collection[str],
    move: Callable[[Request], Request],
) -> tuple[list[Request], list[Request]]:
    """The requests that stay as they are, and the new ones that stand in for the others.

    Counts are of use only with the reference and the folded copies of their own circuit on their
    own qubits, and with those qubits' readout errors. Each has to be paid for, or still possible.

    Args:
        requests: Those of one round.
        paid: The ones whose counts have arrived.
        runnable: The ones that the chip can run today as they were planned.
        offered: The names of today's usable qubits.
        move: Gives a request on today's best qubits.
    """
    within_reach = [r for r in requests if r in paid or r in runnable]
    calibrations: dict[Circuit, list[Request]] = {}
    for request in requests:
        if request.calibrates not in (None, READOUT):
            calibrations.setdefault(circuit_of(request), []).append(request)
    old_readouts = [r for r in within_reach if r.calibrates == READOUT]
    read = {qubit for r in old_readouts for qubit in r.measured}
    readable = read | set(offered)

    def is_usable(request: Request) -> bool:
        needs = [request, *calibrations.get(circuit_of(request), ())]
        return all(
            r in within_reach and (not calibrations or readable.issuperset(r.measured))
            for r in needs
        )

    readings = [r for r in requests if r.measurement is not None]
    moved = {r: move(r) for r in readings if not is_usable(r)}
    if calibrations:
        # A circuit that is routed anew on its old qubits cannot be told from the old one.
        taken = {circuit_of(r) for r in moved.values()}
        moved |= {r: move(r) for r in readings if circuit_of(r) in taken and r not in runnable}
    kept, new = [r for r in readings if r not in moved], list(moved.values())
    if not calibrations:
        return kept, new

    circuits = {circuit_of(r) for r in kept}
    kept += [r for circuit, own in calibrations.items() if circuit in circuits for r in own]
    origins = {circuit_of(after): circuit_of(before) for before, after in moved.items()}
    fresh = (old for circuit, old in origins.items() if circuit not in circuits)
    new += [move(r) for old in fresh for r in calibrations.get(old, ())]
    unread = [
        attrs.evolve(r, measured=qubits)
        for r in (*kept, *new)
        if (qubits := tuple(q for q in r.measured if q not in read))
    ]
    needed = {qubit for r in (*kept, *new) for qubit in r.measured}
    kept += [r for r in old_readouts if needed.intersection(r.measured)]
    return kept, [*new, *(readouts(unread) if unread else ())]
