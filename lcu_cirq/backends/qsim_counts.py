"""A batch on the core of a user's `QSimSimulator`, with its circuit translated only once."""

import itertools
from typing import Any

import cirq
import numpy as np

from lcu_cirq.backends.backend import Batch
from lcu_cirq.circuits import tallies
from lcu_cirq.simulator import qsim
from lcu_cirq.simulator.compiled import CompiledCircuit, columns_for
from lcu_cirq.simulator.sweeps import SweepTable

_TABLE_ENTRIES = 2**20  # Probabilities that are held at a time.
# A shot that qsim draws comes back as a Python integer, which costs about as much as this many
# amplitudes. Where the shots are the cheaper, the state stays where it is, as on a GPU.
_AMPLITUDES_A_SHOT = 8


def counts_on_qsim(simulator: Any, circuit: cirq.AbstractCircuit, batch: Batch) -> np.ndarray:
    """The batch's counts, or its probabilities if it has no repetitions."""
    request, shots, rng = batch.request, batch.repetitions, np.random.default_rng(batch.seed)
    compiled, sweep = CompiledCircuit(circuit.moments), SweepTable(batch.sweep)
    width, listed = len(compiled.measurements.qubits), np.array(request.outcomes, np.int64)
    rows = []
    if shots is not None and _AMPLITUDES_A_SHOT * shots < 2 ** len(compiled.qubits):
        for outcomes in qsim.samples(compiled, sweep, simulator, shots, rng):
            if request.parities:
                bits = outcomes[:, None] >> np.arange(width)[::-1] & 1
                rows.append(tallies.agreements(request.parities, bits))
            else:
                rows.append(np.bincount(columns_for(outcomes, listed)[1], None, len(listed) + 1))
        return np.array(rows)
    points = qsim.marginals(compiled, sweep, simulator)
    while some := list(itertools.islice(points, max(_TABLE_ENTRIES >> width, 1))):
        table = np.array(some)
        table /= table.sum(axis=1, keepdims=True)
        if not request.parities:
            table = np.column_stack([table[:, listed], np.delete(table, listed, 1).sum(axis=1)])
        table = table if shots is None else rng.multinomial(shots, table.clip(max=1))
        rows.append(tallies.from_outcomes(request.parities, table) if request.parities else table)
    return np.vstack(rows)
