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
from lcu_cirq.problems.dense import sparse_matrix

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
        cuts, steps = {True: [], False: []}, []
        for state in *states, tilted:
            vector = state.final_state_vector(qubit_order=Q, dtype=complex)
            for time in 0.2, 0.5:
                problem = lcu.dynamics(h, ["X5", "Z5"], state=state, time=time)
                system, strings = problem.system, problem.numerator.operators[1].paulis
                exact = _evolved(system.terms, strings, vector, time)
                for strict, found in cuts.items():
                    for string, right in zip(strings, exact, strict=True):
                        found.extend(_cuts(system, string, vector, time, right, strict))
                backend = lcu.SamplerBackend(trotter=lcu.Trotter(steps=6, optimised=True))
                found = lcu.estimate(problem, lcu.Trapezoid(2, None), backend).value
                steps.append(
                    max(abs(found - exact)) / trotter_bias(split(system, True), 2, time / 6, time)
                )
        for strict, kind in (True, "bound"), (False, "estimate"):
            label = f"{name}: largest error of a cut over its {kind}"
            yield harness.Row(label, max(cuts[strict]), at_most=1)
        yield harness.Row(
            f"{name}: median Trotter error over its forecast", float(np.median(steps))
        )
        yield harness.Row(f"{name}: largest Trotter error over its forecast", max(steps))


def _cuts(system, string, vector: np.ndarray, time: float, right: float, strict: bool):
    """For each region, the error of keeping it alone over its influence."""
    for region in influence.regions(system, string, time, strict=strict):
        if region.influence > 1e-10:
            near = [t for t in system.terms if all(q in region.qubits for q, _ in t[0])]
            yield abs(_evolved(near, [string], vector, time)[0] - right) / region.influence


def _evolved(terms, strings, vector: np.ndarray, time: float) -> np.ndarray:
    later = scipy.sparse.linalg.expm_multiply(-1j * time * sparse_matrix(terms, SITES), vector)
    return np.array([np.vdot(later, sparse_matrix([(s, 1)], SITES) @ later).real for s in strings])
