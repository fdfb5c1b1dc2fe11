"""What stays of a round, and what moves, when the chip has lost qubits or couplers under it."""

from collections.abc import Callable, Collection, Sequence

import attrs

from lcu_cirq.backends.request import Request
from lcu_cirq.mitigation import calibration_requests
from lcu_cirq.mitigation.calibration import READOUT, REFERENCE, circuit_of


def relocate(
    requests: Sequence[Request],
    paid: Collection[Request],
    runnable: Collection[Request],
    offered: Collection[str],
    move: Callable[[Request], Request],
) -> tuple[list[Request], list[Request]]:
    """The requests that stay as they are, and the new ones that stand in for the others.

    Counts are of use only with the reference of their own circuit on their own qubits, and with
    those qubits' readout errors. Each of these has to be paid for already, or still be possible.

    Args:
        requests: Those of one round.
        paid: The ones whose counts have arrived.
        runnable: The ones that the chip can run today as they were planned.
        offered: The names of today's usable qubits.
        move: Gives a request on today's best qubits.
    """
    within_reach = [r for r in requests if r in paid or r in runnable]
    references = {circuit_of(r): r for r in requests if r.calibrates == REFERENCE}
    readouts = [r for r in within_reach if r.calibrates == READOUT]
    read = {qubit for r in readouts for qubit in r.measured}
    readable = read | set(offered)

    def is_usable(request: Request) -> bool:
        needs = [request, *([references[circuit_of(request)]] if references else [])]
        return all(
            r in within_reach and (not references or readable.issuperset(r.measured)) for r in needs
        )

    readings = [r for r in requests if r.measurement is not None]
    moved = {r: move(r) for r in readings if not is_usable(r)}
    if references:
        # A circuit that is routed anew on its old qubits cannot be told from the old one.
        taken = {circuit_of(r) for r in moved.values()}
        moved |= {r: move(r) for r in readings if circuit_of(r) in taken and r not in runnable}
    kept, new = [r for r in readings if r not in moved], list(moved.values())
    if not references:
        return kept, new

    circuits = {circuit_of(r) for r in kept}
    kept += [reference for circuit, reference in references.items() if circuit in circuits]
    origins = {circuit_of(after): circuit_of(before) for before, after in moved.items()}
    new += [move(references[old]) for circuit, old in origins.items() if circuit not in circuits]
    unread = [
        attrs.evolve(r, measured=qubits)
        for r in (*kept, *new)
        if (qubits := tuple(q for q in r.measured if q not in read))
    ]
    needed = {qubit for r in (*kept, *new) for qubit in r.measured}
    kept += [r for r in readouts if needed.intersection(r.measured)]
    return kept, [*new, *(calibration_requests.readouts(unread) if unread else ())]
