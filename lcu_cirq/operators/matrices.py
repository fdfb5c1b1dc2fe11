"""Matrices as Pauli sums, by a Walsh–Hadamard transform.

A Pauli string with flip mask x and sign mask z has the entries P[c ^ x, c] = i^|x&z| (−1)^|z&c|.
So the entries M[c ^ x, c] of one x, transformed over c, give the coefficients of every z at once,
and a sparse matrix pays only for the masks x that it uses.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np
import scipy.sparse

from lcu_cirq.operators import pauli
from lcu_cirq.operators.origin import Origin, deferred
from lcu_cirq.operators.terms import TermList, check_term_count

MAX_DENSE_QUBITS = 12
MAX_SPARSE_QUBITS = 20
_MAX_TRANSFORMED_ENTRIES = 2**26
_BLOCK_ENTRIES = 2**18
_QUBITS_AT_ONCE = 5  # Strings are joined from tables of the 1,024 on so many qubits.

LOAD_AN_ARRAY = "Load a matrix's file with scipy.io.mmread, numpy.load or numpy.loadtxt."

ShapeCheck: TypeAlias = Callable[..., None]
"""Refuses a shape, and is called as `check_matrix_shape` is."""


def pauli_sum_from_matrix(matrix: Any) -> cirq.PauliSum:
    """Expands a 2ⁿ × 2ⁿ matrix in Pauli strings, with qubit 0 as the most significant bit.

    Real and imaginary parts of coefficients are dropped where they are no larger than the
    round-off of the largest entry. The matrix need not be Hermitian.

    Args:
        matrix: An array, nested lists or a SciPy sparse matrix.

    Raises:
        ValueError: If the matrix has another shape, is not finite or is too large.
    """
    entries, precision = nonzero_entries(matrix)
    side = entries.shape[0]
    noise = precision * np.abs(entries.data).max(initial=0)
    flips, rows = np.unique(entries.row ^ entries.col, return_inverse=True)
    if len(flips) * side > _MAX_TRANSFORMED_ENTRIES:
        raise ValueError(
            f"The {side} × {side} matrix is too large to expand: it flips {len(flips):,} different "
            f"sets of qubits, and the limit at this size is {_MAX_TRANSFORMED_ENTRIES // side:,}. "
            "Give the operator as a Pauli sum."
        )
    by_flip = scipy.sparse.csr_array(
        (entries.data / side, (rows, entries.col)), shape=(len(flips), side)
    )
    blocks, count, step = [], 0, max(1, _BLOCK_ENTRIES // side)
    for start in range(0, len(flips), step):
        values = _walsh_hadamard(by_flip[start : start + step].toarray())
        values.real[np.abs(values.real) <= noise] = 0
        values.imag[np.abs(values.imag) <= noise] = 0
        kept_rows, signs = np.nonzero(values)
        count += len(signs)
        check_term_count(count)
        blocks.append((flips[start + kept_rows], signs, values[kept_rows, signs]))
    qubits = side.bit_length() - 1
    origin = Origin(range(qubits), "cirq" if qubits else None)
    return deferred(count, functools.partial(_terms, blocks, qubits), origin)


def check_matrix_shape(shape: tuple[int, ...], *, sparse: bool) -> None:
    """Refuses a shape that is no operator on qubits, or too large, before any entry is read."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"An operator's matrix must be square, but this one has shape {shape}.")
    side = shape[0]
    if side < 1 or side & (side - 1):
        raise ValueError(
            f"The matrix is {side} × {side}, but an operator on qubits has a side that is a power "
            "of two. Pad it with a diagonal block whose eigenvalues do not disturb your problem. "
            f"linear_system does so itself, if it is given the array. {LOAD_AN_ARRAY}"
        )
    if side > 2 ** (MAX_SPARSE_QUBITS if sparse else MAX_DENSE_QUBITS):
        raise ValueError(
            f"The {side} × {side} matrix is too large: the limit is {MAX_DENSE_QUBITS} qubits if "
            f"dense and {MAX_SPARSE_QUBITS} if sparse. Give the operator as a Pauli sum."
        )


def nonzero_entries(
    matrix: Any, check_shape: ShapeCheck = check_matrix_shape
) -> tuple[scipy.sparse.coo_array, float]:
    """The checked matrix, and the relative size of its round-off."""
    sparse = scipy.sparse.issparse(matrix)
    try:
        array = matrix if sparse else np.asarray(matrix)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"A matrix needs rows of numbers, all of one length: {error}") from error
    if array.dtype.kind not in "biufc":
        raise ValueError(f"A matrix needs numbers, but this one holds {array.dtype} values.")
    check_shape(array.shape, sparse=sparse)
    precision = 16 * float(np.finfo(float).eps)
    if array.dtype.kind in "fc":
        precision = max(precision, float(np.finfo(array.dtype).eps))
    entries = scipy.sparse.coo_array(array.astype(complex, copy=False))
    for bad in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise ValueError(
            f"The matrix holds {entries.data[bad]} at [{entries.row[bad]}, {entries.col[bad]}]. "
            "Every entry must be finite."
        )
    return entries, precision


def row_sum_bound(terms: Sequence[tuple[pauli.Pauli, float]], qubits: int) -> float:
    """The largest Σ|entry| of a row, which bounds every eigenvalue; infinite if that is dear."""
    flips = set()
    for string, _ in terms:
        flips.add(pauli.flipped(string))
        if len(flips) << qubits > 4 * _BLOCK_ENTRIES:
            return math.inf
    rows = {flipped: row for row, flipped in enumerate(sorted(flips))}
    table = np.zeros((len(rows), 2**qubits), dtype=complex)
    for string, coefficient in terms:
        signs = sum(1 << qubit for qubit, letter in string if letter != "X")
        table[rows[pauli.flipped(string)], signs] = coefficient * 1j ** pauli.y_count(string)
    return float(abs(_walsh_hadamard(table)).sum(axis=0).max())


def _walsh_hadamard(rows: np.ndarray) -> np.ndarray:
    """Transforms each row in place, without normalising."""
    for bit in range(rows.shape[1].bit_length() - 1):
        pairs = rows.reshape(-1, 2, 1 << bit)
        difference = pairs[:, 0] - pairs[:, 1]
        pairs[:, 0] += pairs[:, 1]
        pairs[:, 1] = difference
    return rows


def _terms(blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]], qubits: int) -> TermList:
    """The terms in nearly sorted order, which makes sorting them quick."""
    if not blocks:
        return TermList([], np.zeros(0, dtype=complex))
    flips, signs, values = map(np.concatenate, zip(*blocks, strict=True))
    values = values * np.array([1, -1j, -1, 1j])[np.bitwise_count(flips & signs) % 4]
    # One digit for each qubit: its letter's place in "XYZI".
    codes, digits = np.zeros(len(values), dtype=np.int64), np.array([3, 0, 2, 1])
    for bit in range(qubits):
        codes |= digits[(flips >> bit & 1) + 2 * (signs >> bit & 1)] << 2 * bit
    order = codes.argsort()
    paulis: list[pauli.Pauli] = [()] * len(values)
    for first in range(0, qubits, _QUBITS_AT_ONCE):
        own = range(first, min(first + _QUBITS_AT_ONCE, qubits))
        factors = ([((q, "X"),), ((q, "Y"),), ((q, "Z"),), ()] for q in own)
        table = [sum(parts, ()) for parts in itertools.product(*factors)]
        places = (codes[order] >> 2 * (qubits - own.stop)) % len(table)
        paulis = list(map(operator.add, paulis, map(table.__getitem__, places.tolist())))
    return TermList(paulis, values[order])
