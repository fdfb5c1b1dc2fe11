"""`run_sweep` against a hand-written Qulacs loop on the controlled ring, 1,000 shots.

The loop applies each bond as one controlled matrix, and builds each distinct layer once for a
point. It is timed on the first points, with the faster of one thread and all.
"""

import time
from collections.abc import Iterator

import cirq
import numpy as np

from benchmarks import circuits, harness
from lcu_cirq.simulator.resources import core_count
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

STEPS = 20
# Qubits, points, and the points that Qulacs is timed on.
CASES = ((7, 8192, 1024), (13, 512, 64))
_SWAP = np.eye(4)[[0, 2, 1, 3]]


def _qulacs_loop(qubits: int, times: np.ndarray) -> tuple[float, float]:
    """Seconds a point, and the last point's probability of reading 0."""
    import qulacs

    def layer(parity: int, duration: float) -> qulacs.QuantumCircuit:
        turn = np.cos(2 * duration) * np.eye(4) - 1j * np.sin(2 * duration) * _SWAP
        matrix, gates = np.exp(1j * duration) * turn, qulacs.QuantumCircuit(qubits)
        for site in range(1 + parity, qubits, 2):
            bond = qulacs.gate.DenseMatrix([site, site % (qubits - 1) + 1], matrix)
            bond.add_control_qubit(0, 1)
            gates.add_gate(bond)
        return gates

    state, hadamard = qulacs.QuantumState(qubits), qulacs.gate.H(0)
    start = time.perf_counter()
    for dt in times / STEPS:
        half, odd, even = layer(0, dt / 2), layer(1, dt), layer(0, dt)
        state.set_computational_basis(sum(1 << site for site in range(2, qubits, 2)))
        for part in (hadamard, half, *[odd, even] * (STEPS - 1), odd, half, hadamard):
            part.update_quantum_state(state)
        state.sampling(harness.SHOTS)
    return (time.perf_counter() - start) / len(times), state.get_zero_probability(0)


def _both_widths(samples: dict[int, np.ndarray]) -> dict[int, tuple[float, float]]:
    return {
        qubits: min(_qulacs_loop(qubits, times) for _ in range(harness.TRIALS))
        for qubits, times in samples.items()
    }


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("qulacs")
    shrink = 4 if quick else 1
    samples = {qubits: np.linspace(0.1, 0.7, count // shrink) for qubits, _, count in CASES}
    trials = [
        harness.in_new_process(_both_widths, samples, QULACS_NUM_THREADS=str(threads))
        for threads in ({1} if quick else {1, core_count()})
    ]
    for qubits, points, _ in CASES:
        points //= shrink
        theirs, zero = min(trial[qubits] for trial in trials)
        times, last = circuits.times(points), cirq.Points("t", samples[qubits][-1:])
        _, planned_last = circuits.planned_ring(qubits, STEPS, last)
        for name, circuit, sweep, point in (
            ("our", *circuits.planned_ring(qubits, STEPS, times), planned_last),
            ("foreign", circuits.controlled_ring(qubits, STEPS), times, last),
        ):
            ours = harness.sweep_seconds(circuit, sweep) / points
            exact = SweepSimulator().probabilities(circuit, point)
            np.testing.assert_allclose(exact[0, 0], zero, atol=1e-5)
            label, note = (
                f"{name} ring, {qubits} qubits, {points} points",
                harness.per_point(ours, theirs),
            )
            yield harness.Row(label, theirs / ours, at_least=5, note=note)
