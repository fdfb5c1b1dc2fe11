"""An Ising ring's sweep against TensorCircuit-NG under `jax.jit` and `vmap`.

Both give every probability, and then both draw 1,000 shots. JAX's compile time is left out and ours
is not. The peer runs in single precision, with the steps in a `scan`, at its best batch size.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import circuits, harness
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

# Qubits, steps, points, and the batch sizes that the peer is timed on.
CASES = ((6, 20, 32768, (256, 4096)), (12, 20, 2048, (8, 128)), (18, 10, 64, (1, 4)))


def _peer(qubits: int, steps: int, shots: bool) -> Callable:
    import jax
    import tensorcircuit as tc

    tc.set_backend("jax")

    def point(time):
        def step(state, _):
            circuit = tc.Circuit(qubits, inputs=state)
            for site in (*range(0, qubits, 2), *range(1, qubits, 2)):
                circuit.rzz(site, (site + 1) % qubits, theta=2 * time / steps)
            for site in range(qubits):
                circuit.rx(site, theta=2 * time / steps)
            return circuit.state(), None

        weights = abs(jax.lax.scan(step, tc.Circuit(qubits).state(), length=steps)[0]) ** 2
        if not shots:
            return weights
        # One key serves every point, which spares the peer its random numbers.
        return jax.random.choice(jax.random.key(0), 2**qubits, (harness.SHOTS,), p=weights)

    return jax.jit(jax.vmap(point))


def _seconds_a_point(peer: Callable, batch: int) -> float:
    times = np.linspace(0.1, 2.0, batch, dtype=np.float32)
    peer(times).block_until_ready()  # Compiles it.
    trials = (harness.timed(lambda: np.asarray(peer(times))) for _ in range(harness.TRIALS))
    return min(seconds for seconds, _ in trials) / batch


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("tensorcircuit")
    for qubits, steps, points, batches in CASES[: 2 if quick else None]:
        points, batches = (points // 4, batches[:1]) if quick else (points, batches)
        circuit, sweep = circuits.ising_ring(qubits, steps), circuits.times(points)
        exact = functools.partial(SweepSimulator().probabilities, circuit, sweep)
        for shots in (False, True):
            peer = _peer(qubits, steps, shots)
            theirs = min(_seconds_a_point(peer, batch) for batch in batches)
            if shots:
                ours = harness.sweep_seconds(circuit, sweep)
            else:
                ours, found = harness.best_cold(exact)
                last = peer(np.full(batches[0], 2.0, np.float32))[0]
                np.testing.assert_allclose(found[-1], last, atol=1e-4)
            label = f"{qubits} qubits, {points} points, {'shots' if shots else 'probabilities'}"
            note = harness.per_point(ours / points, theirs)
            yield harness.Row(label, theirs * points / ours, at_least=5, note=note)
