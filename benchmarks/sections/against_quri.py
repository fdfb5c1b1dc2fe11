"""Whole `lcu.estimate` runs against QURI Algo's Trotter Hadamard test, time for each circuit.

Both measure ⟨Néel|e^{−iHt}|Néel⟩ on the Heisenberg ring with a Hadamard test, 20 second-order steps
and 1,000 shots a circuit. Our time runs from the Hamiltonian to an integral over time with its
error bar, compilation included. QURI's leaves out building its estimator, and is that of its
fastest Qulacs sampler and thread count on a few times.
"""

import functools
import time
from collections.abc import Iterator

import numpy as np

import lcu_cirq as lcu
from benchmarks import circuits, harness
from lcu_cirq.simulator.resources import core_count

STEPS = 20
# Sites, our points, and the times that QURI is timed on.
CASES = ((6, 4096, 16), (12, 256, 4))
PROBE_TIMES = (0.3, 1.7)


def _estimator(sites: int, sampler):
    from quri_algo.core.estimator.time_evolution.trotter import TrotterTimeEvolutionHadamardTest
    from quri_algo.problem import QubitHamiltonian
    from quri_parts.core.operator import Operator, pauli_label
    from quri_parts.core.state import quantum_state

    # Even bonds and then odd ones, so that both packages apply the same product formula.
    starts = [*range(0, sites, 2), *range(1, sites, 2)]
    terms = {pauli_label(f"{p}{i} {p}{(i + 1) % sites}"): 1.0 for i in starts for p in "XYZ"}
    test = TrotterTimeEvolutionHadamardTest(
        QubitHamiltonian(sites, Operator(terms)), sampler, n_trotter=STEPS, trotter_order=2
    )
    neel = quantum_state(sites, bits=sum(1 << site for site in range(1, sites, 2)))
    return functools.partial(test, neel, shots=harness.SHOTS)


def _quri(counts: dict[int, int]) -> dict[int, tuple[float, list[complex]]]:
    """For each number of sites: seconds a circuit, and the amplitudes without shot noise."""
    from quri_parts.qulacs import sampler

    found = {}
    for sites, count in counts.items():
        ideal = _estimator(sites, sampler.create_qulacs_vector_ideal_sampler())
        amplitudes = [ideal(t).value for t in PROBE_TIMES]
        trials = []
        sampled = _estimator(sites, sampler.create_qulacs_vector_sampler())
        for test in (sampled, ideal) * harness.TRIALS:
            start = time.perf_counter()
            for t in np.linspace(0.1, 2.0, count):
                test(t)
            trials.append((time.perf_counter() - start) / (2 * count))  # Two quadratures.
        found[sites] = min(trials), amplitudes
    return found


def _estimate(problem: lcu.Problem, rule) -> lcu.Estimate:
    trotter = lcu.Trotter(order=2, steps=STEPS, check=False)
    backend = lcu.SamplerBackend(trotter=trotter, test="hadamard")
    return lcu.estimate(problem, rule, backend, seed=1, progress=False)


def _filtered_weight(sites: int, points: int) -> lcu.Estimate:
    """⟨Néel|g(H)|Néel⟩ for a Gaussian g, which is an integral of the amplitude over time."""
    gaussian = lcu.GaussianFilter(energy=-sites, tau=0.5)
    problem = lcu.trace(lcu.heisenberg(sites), [gaussian], state=circuits.neel(sites))
    return _estimate(problem, lcu.Sobol(points, harness.SHOTS))


def run(quick: bool) -> Iterator[harness.Row]:
    harness.require("quri_algo")
    harness.require("qulacs")
    shrink = 4 if quick else 1
    counts = {sites: count // shrink for sites, _, count in CASES}
    trials = [
        harness.in_new_process(_quri, counts, QULACS_NUM_THREADS=str(threads))
        for threads in ({1} if quick else {1, core_count()})
    ]
    _filtered_weight(2, 64)  # Imports what loads on first use, as QURI's time leaves that out too.
    for sites, points, _ in CASES:
        theirs, wanted = min((trial[sites] for trial in trials), key=lambda found: found[0])
        whole = functools.partial(_filtered_weight, sites, points // shrink)
        seconds, result = harness.best_cold(whole)
        assert result.cost.shots == harness.SHOTS * result.cost.circuits
        ours = seconds / result.cost.circuits
        label = f"{result.cost.qubits} qubits, {result.cost.circuits:,} circuits"
        note = harness.per_point(ours, theirs, "circuit")
        yield harness.Row(label, theirs / ours, at_least=100, note=note)
        probe = lcu.amplitude(lcu.heisenberg(sites), state=circuits.neel(sites), time=PROBE_TIMES)
        difference = abs(_estimate(probe, lcu.MonteCarlo(1, None)).value - wanted).max()
        yield harness.Row("  largest difference in an amplitude", difference, "", at_most=1e-5)
