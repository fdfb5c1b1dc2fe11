"""An Ising ring's sweep against Qiskit Aer with `parameter_binds`, 1,000 shots.

Aer runs in single precision on all cores, with and without binding at run time, and the faster
counts. It is timed on fewer points, and its circuit needs no transpiling.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks import circuits, harness
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

# Qubits, steps, points, and the points that Aer is timed on.
CASES = ((6, 20, 32768, 512), (12, 20, 2048, 128), (18, 10, 64, 8))


def _aer(qubits: int, steps: int, points: int, at_run_time: bool) -> tuple[float, float]:
    """Seconds a point, and the last point's mean number of ones."""
    import qiskit
    import qiskit_aer

    angle, circuit = qiskit.circuit.Parameter("angle"), qiskit.QuantumCircuit(qubits)
    for _ in range(steps):
        for site in (*range(0, qubits, 2), *range(1, qubits, 2)):
            circuit.rzz(angle, site, (site + 1) % qubits)
        circuit.rx(angle, range(qubits))
    circuit.measure_all()
    simulator = qiskit_aer.AerSimulator(
        method="statevector",
        precision="single",
        max_parallel_experiments=0,
        runtime_parameter_bind_enable=at_run_time,
        seed_simulator=0,
    )
    binds = [{angle: (2 * np.linspace(0.1, 2.0, points) / steps).tolist()}]
    seconds, result = harness.timed(
        lambda: simulator.run(circuit, parameter_binds=binds, shots=harness.SHOTS).result()
    )
    ones = sum(bits.count("1") * count for bits, count in result.get_counts(points - 1).items())
    return seconds / points, ones / harness.SHOTS


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("qiskit_aer")
    shrink = 4 if quick else 1
    for qubits, steps, points, timed in CASES[: 2 if quick else None]:
        points //= shrink
        settings = (False, True) * harness.TRIALS
        theirs, ones = min(_aer(qubits, steps, timed // shrink, late) for late in settings)
        circuit = circuits.ising_ring(qubits, steps)
        ours = harness.sweep_seconds(circuit, circuits.times(points)) / points
        shots = SweepSimulator(0).run(circuit, {"t": 2.0}, harness.SHOTS).measurements["m"].sum(1)
        assert abs(shots.mean() - ones) < 5 * shots.std() * (2 / harness.SHOTS) ** 0.5
        label, note = f"{qubits} qubits, {points} points", harness.per_point(ours, theirs)
        yield harness.Row(label, theirs / ours, at_least=10, note=note)
