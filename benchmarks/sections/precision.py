"""The largest error in a probability, against NumPy's matrix powers in double precision.

A small step is repeated on 12 qubits. Its rounding errors add up coherently, which is the worst
case for single precision.
"""

from collections.abc import Iterator

import cirq
import numpy as np

from benchmarks import circuits, harness
from lcu_cirq.simulator.compiled import MAX_SINGLE_DEPTH
from lcu_cirq.simulator.sweep_simulator import SweepSimulator


def run(quick: bool) -> Iterator[harness.Row]:
    a, b, *others = cirq.LineQubit.range(12)
    start = [cirq.H(b), *cirq.X.on_each(others)]
    step = cirq.FrozenCircuit(cirq.X(a) ** circuits.T, cirq.CZ(a, b) ** 0.01)
    sweep = cirq.Points("t", np.geomspace(1e-4, 1, 16 if quick else 256))
    matrices = np.array([cirq.resolve_parameters(step, point).unitary() for point in sweep])
    for gates in (100, MAX_SINGLE_DEPTH, 10**4, 10**6):
        times = (gates - len(start)) // 2
        loop = cirq.CircuitOperation(step, repetitions=times)
        found = SweepSimulator().probabilities(cirq.Circuit(start, loop, cirq.measure(a, b)), sweep)
        wanted = abs(np.linalg.matrix_power(matrices, times) @ [1, 1, 0, 0]) ** 2 / 2
        yield harness.Row(f"{gates:,} gates", abs(found - wanted).max(), unit="", at_most=1e-5)
