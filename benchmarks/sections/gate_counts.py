"""CZ gates on `willow_pink` for the six-site ring's amplitude, in four second-order steps.

Stock Cirq gets the same product formula, half-steps merged, as controlled `PauliStringPhasor`s at
one time, since its compiler takes no symbols. It is compiled, routed and compiled again.
"""

import itertools
from collections.abc import Iterator

import cirq
import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness

SITES, STEPS, TIME = 6, 4, 0.5


def _count(circuit: cirq.AbstractCircuit) -> int:
    return sum(op.gate == cirq.CZ for op in circuit.all_operations())


def _textbook_test() -> cirq.Circuit:
    control, *sites = cirq.LineQubit.range(SITES + 1)
    ops = [cirq.H(control), *cirq.X.on_each(sites[1::2])]
    for bonds, time in circuits.second_order(sites, STEPS):
        angle = float(time.subs(circuits.T, TIME)) / np.pi
        for (a, b), pauli in itertools.product(bonds, (cirq.X, cirq.Y, cirq.Z)):
            turn = cirq.PauliStringPhasor(
                pauli(a) * pauli(b), exponent_neg=angle, exponent_pos=-angle
            )
            ops.append(turn.controlled_by(control))
    return cirq.Circuit(ops, cirq.H(control), cirq.measure(control, key="m"))


def _stock(device: cirq.Device) -> tuple[cirq.Circuit, cirq.Circuit]:
    """The textbook test in CZs, before and after routing."""
    gateset = cirq.CZTargetGateset()
    compiled = cirq.optimize_for_target_gateset(_textbook_test(), gateset=gateset)
    routed = cirq.RouteCQC(device.metadata.nx_graph)(compiled)
    native = cirq.optimize_for_target_gateset(routed, gateset=gateset)
    device.validate_circuit(native)
    return compiled, native


def run(quick: bool) -> Iterator[harness.Row]:
    device = lcu.DeviceBackend("willow_pink").model.device
    free, controlled = (
        circuits.planned_on_willow(STEPS, [TIME], test=test).circuit
        for test in ("control_free", "hadamard")
    )
    for circuit in free, controlled:
        device.validate_circuit(circuit)
    unrouted, stock = _stock(device)
    for label, circuit, most in (
        ("control-free test", free, 100),
        ("Hadamard test", controlled, None),
        ("stock Cirq", stock, None),
        ("stock Cirq, before routing", unrouted, None),
    ):
        note = f"{len(circuit):,} moments"
        yield harness.Row(label, _count(circuit), " CZ", at_most=most, note=note)
    yield harness.Row(
        "stock Cirq over our Hadamard test", _count(stock) / _count(controlled), at_least=2
    )
