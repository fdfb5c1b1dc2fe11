"""`MPSSampler`: how often half of the bond shows the error, and the forecast of its time.

The error is that of every ⟨Z⟩ and neighbouring ⟨ZZ⟩ on 14 sites, without shots, against the uncut
state. Five chains go through up to 20 steps, from a Néel state and from kicked singlets.
"""

import itertools
import time
from collections.abc import Iterator

import cirq
import numpy as np
from scipy import linalg

import lcu_cirq as lcu
from benchmarks import harness
from lcu_cirq.estimator.bond_error import MOST_DISCARDED, bond_change
from lcu_cirq.mps import evolution
from lcu_cirq.mps.line import line_of, matrices_at

SITES, STEP, BONDS = 14, 0.15, (4, 8, 16, 32)
NOTABLE = 1e-3  # The shot noise of a million shots.


def _bonds() -> Iterator[np.ndarray]:
    a, b = qubits = cirq.LineQubit.range(2)
    xx, yy, zz = (pauli(a) * pauli(b) for pauli in (cirq.X, cirq.Y, cirq.Z))
    fields = 0.5 * (cirq.X(a) + cirq.X(b)) + 0.2 * (cirq.Z(a) + cirq.Z(b))
    yield from (h.matrix(qubits) for h in (xx + yy + zz, xx + yy, zz + fields))
    for real, imag in np.random.default_rng(0).normal(size=(2, 2, 4, 4)):
        yield (real + real.T + 1j * (imag - imag.T)) / 2


def _circuits(quick: bool) -> Iterator[cirq.Circuit]:
    q = cirq.LineQubit.range(SITES)
    pairs = [(cirq.X(a), cirq.X(b), cirq.H(a), cirq.CX(a, b)) for a, b in np.reshape(q, (-1, 2))]
    starts = cirq.Circuit(cirq.X.on_each(q[1::2])), cirq.Circuit(pairs, cirq.S(q[SITES // 2]))
    for h, start in itertools.product(_bonds(), starts):
        gate = cirq.MatrixGate(linalg.expm(-1j * STEP * h))
        step = [cirq.Moment(map(gate, q[first::2], q[first + 1 :: 2])) for first in (1, 0)]
        for steps in (6,) if quick else range(2, 21, 2):
            yield start + cirq.Circuit(step * steps) + cirq.Moment(cirq.measure(q))


def _errors(quick: bool) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """The weight that the worst bond lost, the errors, and their estimates."""
    z = 1.0 - 2 * (np.arange(2**SITES)[:, None] >> np.arange(SITES) & 1)
    scores = np.hstack([z, z[:, 1:] * z[:, :-1]])
    for line in map(line_of, _circuits(quick)):
        stages = list(evolution.stages_of(line, matrices_at(line, {})))
        states = {b: evolution.evolve(SITES, stages, b) for b in (2, *BONDS, 2 ** (SITES // 2))}
        means = {b: abs(state.mps.to_dense().ravel()) ** 2 @ scores for b, state in states.items()}
        for bond in BONDS:
            change = bond_change(means[bond], means[bond // 2], NOTABLE)
            yield states[bond].discarded.max(), abs(means[bond] - means[max(means)]), change


def _jobs() -> Iterator[tuple[str, lcu.Problem]]:
    chain = lcu.heisenberg(30, periodic=False)
    yield "echo of 30 sites", lcu.amplitude(chain, state="01" * 15, time=[0.2, 0.4])
    yield "quench of 30 sites", lcu.dynamics(chain, "Z15", state="01" * 15, time=[0.3, 0.6])
    ising = lcu.transverse_field_ising(12, periodic=False)
    yield "mixed state of 12 sites", lcu.amplitude(ising, state="mixed", time=0.5)


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("quimb")
    cases = list(_errors(quick))
    for name, warns, target in ("no warning", False, 95), ("a warning", True, None):
        own = [case[1:] for case in cases if (case[0] > MOST_DISCARDED) == warns]
        errors, changes = np.hstack(own)
        errors, changes = errors[errors > NOTABLE], changes[errors > NOTABLE]
        note = f"of {len(errors)}; the median is {np.median(errors / changes):.2f} of its estimate"
        covered = 100 * np.mean(errors <= changes)
        yield harness.Row(f"errors covered, with {name}", covered, "%", target, note=note)
    for name, problem in itertools.islice(_jobs(), 1 if quick else None):
        planned = lcu.plan(problem, lcu.Auto(total_shots=100_000), lcu.MPSSampler(32), seed=1)
        start = time.process_time()
        lcu.collect(planned, progress=False)
        took = time.process_time() - start
        ratio = planned.simulation.seconds / took
        yield harness.Row(f"forecast over time, {name}", ratio, "×", 1 / 3, 3, f"{took:.1f} s")
