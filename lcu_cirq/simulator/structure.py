"""The zeros of a gate's matrix, which split it into independent blocks."""

import functools
from typing import NamedTuple

import numpy as np

from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.gates import Factor, Gate, GateProduct, probe_values

# Well above the rounding of a product of gates, and far below what any sample can show.
ZERO = 1e-13


class Structure:
    """Which entries can be non-zero, and the sets of rows that mix only among themselves.

    Rows that the gate leaves as they are belong to no block.
    """

    def __init__(self, pattern: np.ndarray, unchanged: np.ndarray) -> None:
        self.pattern = pattern
        linked = pattern | pattern.T | np.eye(len(pattern), dtype=bool)
        labels = np.arange(len(pattern))
        while not np.array_equal(labels, lower := np.where(linked, labels, len(labels)).min(1)):
            labels = lower
        self.blocks = [np.flatnonzero(labels == label) for label in np.unique(labels[~unchanged])]
        # The flat indices of the blocks' entries, block after block.
        entries = [(rows[:, None] * len(pattern) + rows).ravel() for rows in self.blocks]
        self.entries = np.concatenate([np.zeros(0, int), *entries])
        self.starts = np.cumsum([0, *map(len, entries)]).tolist()


class Form(NamedTuple):
    structure: Structure
    phase_row: int | None  # The diagonal entry by which the matrix is divided.


_FORMS = Cache(1 << 22, lambda form: 256 + form.structure.pattern.size)


def form_of(gate: Gate) -> Form:
    return _FORMS.get(gate.family if isinstance(gate, Factor) else gate, lambda: _form(gate))


def _form(gate: Gate) -> Form:
    matrices = gate.at(probe_values([gate]))
    pattern = (np.abs(matrices) > ZERO).any(axis=0)
    alone = (pattern.sum(axis=0) + pattern.sum(axis=1) == 2) & pattern.diagonal()
    diagonal = matrices.diagonal(axis1=1, axis2=2)
    phase_row, reference = None, np.ones((1, 1))
    if isinstance(gate, GateProduct) and not gate.mixed and alone.any():
        # A global phase is free: spend it on turning the most rows into the identity's.
        equal = (np.abs(diagonal[:, :, None] - diagonal[:, None, :]) < ZERO).all(axis=0)
        phase_row = int(((equal & alone).sum(axis=1) * alone).argmax())
        reference = diagonal[:, phase_row, None]
    unchanged = alone & (np.abs(diagonal - reference) < ZERO).all(axis=0)
    return Form(_structure(pattern.tobytes(), unchanged.tobytes()), phase_row)


@functools.lru_cache(maxsize=1 << 10)
def _structure(pattern: bytes, unchanged: bytes) -> Structure:
    shape = (len(unchanged),) * 2
    return Structure(np.frombuffer(pattern, bool).reshape(shape), np.frombuffer(unchanged, bool))


@functools.cache
def dense_structure(size: int) -> Structure:
    return Structure(np.ones((size, size), bool), np.zeros(size, bool))


def cost(matrices: np.ndarray) -> np.ndarray:
    """Roughly, the multiplications for each amplitude; `matrices` is [..., probe, row, column]."""
    size = matrices.shape[-1]
    pattern = (np.abs(matrices) > ZERO).any(axis=-3)
    linked = (pattern | pattern.swapaxes(-1, -2) | np.eye(size, dtype=bool)).astype(np.float32)
    for _ in range(size.bit_length() - 1):
        linked = np.minimum(linked @ linked, 1)
    block_sizes = linked.sum(axis=-1)
    alone = block_sizes == 1
    # One probe is enough to compare phases, since a mistake here only costs time.
    diagonal = matrices[..., 0, :, :].diagonal(axis1=-2, axis2=-1)
    equal = np.abs(diagonal[..., :, None] - diagonal[..., None, :]) < ZERO
    unchanged = ((equal & alone[..., None, :]).sum(axis=-1) * alone).max(axis=-1)
    # Loading and storing a row costs about as much as one more entry.
    return (block_sizes.sum(axis=-1) + size - 2 * unchanged) / size
