"""The light cone's two forecasts against the true errors, on chains of 12 sites.

One is of the qubits that are left out, and enters the interval. The other chooses the step.
"""

from collections.abc import Iterator

import cirq
import numpy as np
import scipy.sparse.linalg

import lcu_cirq as lcu
from benchmarks import harness
from lcu_cirq.backends.cones import trotter_bias
from lcu_cirq.circuits import influence
from lcu_cirq.circuits.layers import split
from lcu_cirq.exact.dense import sparse_matrix

SITES = 12
Q = cirq.LineQubit.range(SITES)


def run(quick: bool) -> Iterator[harness.Row]:
    rng = np.random.default_rng(0)
    letters = rng.choice(list("XYZ"), (3 * SITES - 3, 2))
    bonds = (cirq.PauliString({Q[n // 3]: a, Q[n // 3 + 1]: b}) for n, (a, b) in enumerate(letters))
    models = {
        "Ising": lcu.transverse_field_ising(SITES, periodic=False),
        "Heisenberg": lcu.heisenberg(SITES, periodic=False),
        "disordered XX": lcu.xxz(SITES, delta=0, field=rng.uniform(-3, 3, SITES), periodic=False),
        "random bonds": sum(float(rng.normal()) * bond for bond in bonds),
    }
    tilted = cirq.Circuit(
        cirq.PhasedXZGate.from_matrix(cirq.testing.random_unitary(2, random_state=n))(q)
        for n, q in enumerate(Q)
    )
    states = [cirq.Circuit(cirq.I.on_each(Q), cirq.X.on_each(ones)) for ones in ([], Q[::2])]
    for name, h in list(models.items())[: 1 if quick else None]:
        cuts, steps = [], []
        for state in *states, tilted:
            vector = state.final_state_vector(qubit_order=Q, dtype=complex)
            for time in 0.2, 0.5:
                problem = lcu.dynamics(h, ["X5", "Z5"], state=state, time=time)
                system, strings = problem.system, problem.numerator.operators[1].paulis
                exact = _evolved(system.terms, strings, vector, time)
                estimates = [influence.weights(system, string, time) for string in strings]
                for kept in range(3, 8), range(2, 9), range(1, 10):
                    near = [term for term in system.terms if all(q in kept for q, _ in term[0])]
                    estimate = np.sqrt(np.delete(estimates, kept, axis=1).sum(axis=1))
                    error = abs(_evolved(near, strings, vector, time) - exact)
                    cuts.append(max(error / np.maximum(estimate, 1e-12)))
                backend = lcu.SamplerBackend(trotter=lcu.Trotter(steps=6, optimised=True))
                found = lcu.estimate(problem, lcu.Trapezoid(2, None), backend).value
                steps.append(
                    max(abs(found - exact)) / trotter_bias(split(system, True), 2, time / 6, time)
                )
        yield harness.Row(f"{name}: largest error of a cut over its estimate", max(cuts), at_most=1)
        yield harness.Row(
            f"{name}: median Trotter error over its forecast", float(np.median(steps))
        )
        yield harness.Row(f"{name}: largest Trotter error over its forecast", max(steps))


def _evolved(terms, strings, vector: np.ndarray, time: float) -> np.ndarray:
    later = scipy.sparse.linalg.expm_multiply(-1j * time * sparse_matrix(terms, SITES), vector)
    return np.array([np.vdot(later, sparse_matrix([(s, 1)], SITES) @ later).real for s in strings])
