"""A `cirq.Sampler` for sweeps of symbolic circuits."""

import cirq
import numpy as np


class SweepSimulator(cirq.Sampler):
    """Samples a symbolic circuit at every point of a sweep."""

    def __init__(self, seed=None, *, noise=None, threads=None, qsim_options=None):
        self.seed, self.noise = seed, noise
        self._rng = np.random.default_rng(seed)

    def run_sweep(self, program, params, repetitions=1):
        if self.noise is not None:
            program = program.unfreeze().with_noise(self.noise)
        kind = cirq.Simulator if self.noise is None else cirq.DensityMatrixSimulator
        return kind(seed=int(self._rng.integers(2**31))).run_sweep(program, params, repetitions)

    def probabilities(self, program, params, *, outcomes=None):
        qubits = sorted(program.all_qubits())
        if self.noise is not None:
            program = program.unfreeze().with_noise(self.noise)
        measured, ops = [], []
        for op in cirq.unroll_circuit_op(program, deep=True, tags_to_check=None).all_operations():
            if cirq.is_measurement(op):
                measured += op.qubits
            elif not set(op.qubits) & set(measured):
                ops.append(op)
        order = measured + [q for q in qubits if q not in measured]
        kind = cirq.Simulator if self.noise is None else cirq.DensityMatrixSimulator
        rows = []
        for r in kind(dtype=np.complex128).simulate_sweep(cirq.Circuit(ops), params, order):
            pure = self.noise is None
            p = abs(r.final_state_vector) ** 2 if pure else abs(r.final_density_matrix.diagonal())
            p = p.reshape(2 ** len(measured), -1).sum(1) / p.sum()
            if outcomes is not None:
                p = np.append(p[list(outcomes)], max(0, 1 - p[list(outcomes)].sum()))
            rows.append(p)
        return np.array(rows)

    def run_counts(self, program, params, repetitions, *, outcomes=None, seed=None):
        rng = self._rng if seed is None else np.random.default_rng(seed)
        p = self.probabilities(program, params, outcomes=outcomes)
        return rng.multinomial(repetitions, p / p.sum(1, keepdims=True))
