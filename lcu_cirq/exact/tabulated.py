"""The exact integrand from a table, for the millions of times that a study's trials ask for."""

import functools
import math

import numpy as np

from lcu_cirq.exact.integrand import integrand
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems.system import System

# No phase turns by more than this across a cell, where a polynomial is then good to 1e-12.
_CELL_PHASE = 0.1
_TERMS = 6
_MAX_CELLS = 2**17
_BLOCK = 2**13


def tabulated(system: System, word: Word, times: np.ndarray) -> np.ndarray:
    """`integrand`, interpolated where it has one time and is wanted at more points than cells."""
    if times.shape[1] != 1:
        return integrand(system, word, times)
    step = _CELL_PHASE / max(-system.spectrum.low, system.spectrum.high, 1e-9)
    # A power of two, so that the next trial finds the same table.
    reach = 2 ** math.ceil(math.log2(abs(times).max() / step + 1))
    if 2 * reach > min(_MAX_CELLS, len(times) // 2):
        return integrand(system, word, times)

    table, values = _table(system, word, step, reach), np.empty(len(times), dtype=complex)
    for start in range(0, len(times), _BLOCK):
        position = times[start : start + _BLOCK, 0] / step
        cell = np.rint(position)
        coefficients = table.take(cell.astype(np.intp) + reach, axis=0)
        values[start : start + _BLOCK] = np.polyval(coefficients.T, position - cell)
    return values


@functools.lru_cache(maxsize=4)
def _table(system: System, word: Word, step: float, reach: int) -> np.ndarray:
    """For each cell from −reach to reach, the polynomial through its Chebyshev points."""
    offsets = np.polynomial.chebyshev.chebpts1(_TERMS) / 2
    times = step * np.add.outer(np.arange(-reach, reach + 1), offsets)
    samples = integrand(system, word, times.reshape(-1, 1)).reshape(times.shape)
    return samples @ np.linalg.inv(np.vander(offsets)).T
