"""What is counted when a circuit reads too many qubits for a count of every outcome.

A *parity* is the product of a few measured signs. For each pair of parities, the shots in which the
two agree are counted. The empty parity is among them, so those counts give every mean and every
covariance, and they grow only as the square of the qubits.
"""

import functools
import itertools
import math

import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli

Parities = tuple[tuple[int, ...], ...]
"""The places of the measured bits in each parity. The first is empty."""

LONGEST_STRING = 4  # Undoing readout errors takes the parity of every part of a string.
MOST_PARITIES = 2048  # Their pairs take 17 MB for each circuit.
_BLOCK = 2**22  # Signs that are multiplied at a time. Single precision counts that far exactly.


def parts_of(string: Pauli) -> set[tuple[int, ...]]:
    """Every set of the string's qubits."""
    qubits = pauli.support(string)
    return {part for n in range(len(qubits) + 1) for part in itertools.combinations(qubits, n)}


@functools.lru_cache(maxsize=64)
def for_strings(strings: tuple[Pauli, ...]) -> tuple[Parities, np.ndarray]:
    """The parities that the strings need, and for each string a row that picks its own."""
    place = {qubit: number for number, qubit in enumerate(sorted(pauli.qubits(strings)))}
    parts = sorted(set().union(*map(parts_of, strings)))
    column = {part: number for number, part in enumerate(parts)}
    scores = np.zeros((len(strings), len(parts)), dtype=np.int8)
    scores[range(len(strings)), [column[pauli.support(string)] for string in strings]] = 1
    return tuple(tuple(place[qubit] for qubit in part) for part in parts), scores


def agreements(
    parities: Parities, bits: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """For each pair of parities, the rows of `bits` in which they agree, or those rows' weights."""
    padded = np.array([part + (-1,) * (LONGEST_STRING - len(part)) for part in parities])
    products = np.zeros((len(parities),) * 2)
    step = max(_BLOCK // len(parities), 1)
    for start in range(0, len(bits), step):
        block = np.pad(bits[start : start + step].astype(np.int8), ((0, 0), (0, 1)))
        odd = functools.reduce(np.bitwise_xor, (block[:, places] for places in padded.T))
        signs = 1 - 2 * odd.astype(np.float32)
        products += signs.T @ (signs if weights is None else weights[start:][:step, None] * signs)
    agreeing = ((products[0, 0] + products) / 2)[np.triu_indices(len(parities))]
    is_whole = weights is None or weights.dtype.kind in "iu"
    return agreeing.round().astype(np.int64) if is_whole else agreeing.clip(0, 1)


def from_outcomes(parities: Parities, table: np.ndarray) -> np.ndarray:
    """`agreements` for each row of counts or probabilities of every outcome."""
    shifts = np.arange(table.shape[1].bit_length() - 1, dtype=np.int32)[::-1]
    rows = []
    for row in table:
        seen = np.flatnonzero(row).astype(np.int32)
        blocks = np.array_split(seen, 1 + len(seen) * len(shifts) // _BLOCK)
        rows.append(
            sum(agreements(parities, own[:, None] >> shifts & 1, row[own]) for own in blocks)
        )
    return np.array(rows)


def products(shares: np.ndarray) -> np.ndarray:
    """The mean product of any two parities, from rows of the share of shots in which they agree."""
    size = math.isqrt(2 * shares.shape[1])
    upper, means = np.triu_indices(size), np.empty((len(shares), size, size))
    means[:, *upper] = means[:, *upper[::-1]] = 2 * shares - 1
    return means
