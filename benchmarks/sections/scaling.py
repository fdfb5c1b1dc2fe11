"""Time and memory of `run_sweep` as the sweep grows: 7 qubits, 1,000 shots, every result read."""

from collections.abc import Iterator

import cirq

from benchmarks import circuits, harness


def _peak_gigabytes(points: int) -> float:
    ring = circuits.controlled_ring(7, 20)
    circuit = ring[:-1] + cirq.Circuit(cirq.measure(*sorted(ring.all_qubits()), key="m"))
    harness.sweep_seconds(circuit, circuits.times(points), trials=1)
    return harness.peak_bytes() / 1e9


def run(quick: bool) -> Iterator[harness.Row]:
    circuit = circuits.controlled_ring(7, 20)
    for points in [1000] if quick else [1000, 20_000]:
        few, many = (harness.sweep_seconds(circuit, circuits.times(n * points)) for n in (1, 10))
        label = f"time for {10 * points:,} points over {points:,}"
        yield harness.Row(label, many / few, at_most=11, note=f"{many:.3g} s over {few:.3g} s")
    points = 50_000 if quick else 1_000_000
    peak = harness.in_new_process(_peak_gigabytes, points)
    yield harness.Row(f"peak memory, {points:,} points, all measured", peak, " GB", at_most=1)
