"""Matrix Market text, as `scipy.io.mmwrite` writes it.

It is parsed here so that every line is checked in full, and the size before any entry is read.
"""

import array
import math
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.matrices import MAX_DENSE_QUBITS, ShapeCheck, check_matrix_shape
from lcu_cirq.operators.terms import excerpt

MAX_ENTRIES = 4**MAX_DENSE_QUBITS

_BANNER = re.compile(
    r"%+matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)\s+"
    r"(general|symmetric|hermitian|skew-symmetric)"
)
_Lines = Iterator[tuple[int, str]]


def parse_matrix_market(
    text: str, check_shape: ShapeCheck = check_matrix_shape
) -> scipy.sparse.sparray:
    """Reads a matrix in coordinate or array form."""
    lines = numbered_lines(text)
    number, line = next(lines)
    if not (banner := _BANNER.fullmatch(line.strip().lower())):
        raise ValueError(
            f"Line {number} is no complete Matrix Market header, such as "
            "'%%MatrixMarket matrix coordinate complex hermitian'."
        )
    form, field, symmetry = banner.groups()
    lines = (item for item in lines if not item[1].lstrip().startswith("%"))
    number, line = next(lines, (number + 1, ""))
    sparse = form == "coordinate"
    if not re.fullmatch(r"\d{1,18}" + r"\s+\d{1,18}" * (1 + sparse), line.strip()):
        raise ValueError(f"Line {number} should give the matrix's size. Is the file truncated?")
    side, columns, *stated = map(int, line.split())
    check_shape((side, columns), sparse=sparse)
    if side != columns and symmetry != "general":
        raise ValueError(f"A {side} × {columns} matrix cannot be {symmetry}. Write 'general'.")
    parts = {"complex": 2, "pattern": 0}.get(field, 1)
    if sparse:
        table = _read_numbers(lines, stated[0], 2, parts, max(side, columns), number)
        row, column = table[:, :2].T.astype(int) - 1
    else:
        offset = {"general": -columns, "skew-symmetric": 1}.get(symmetry, 0)
        column, row = np.triu_indices(columns, offset, side)
        table = _read_numbers(lines, len(row), 0, parts, side, number)
    values = table[:, -parts:] @ np.array([1, 1j])[:parts] if parts else np.ones(len(row))
    matrix = scipy.sparse.coo_array((values, (row, column)), shape=(side, columns))
    return matrix if symmetry == "general" else _mirrored(matrix, symmetry)


def _read_numbers(
    lines: _Lines, count: int, indices: int, values: int, side: int, number: int
) -> np.ndarray:
    """`count` rows, each of so many indices and values, from the lines after line `number`."""
    if count > MAX_ENTRIES:
        raise ValueError(f"Line {number} states {count:,} entries; the limit is {MAX_ENTRIES:,}.")
    numbers, found = array.array("d"), 0
    for found, (number, line) in enumerate(lines, start=1):
        if found > count:
            raise ValueError(f"Line {number} is past the {count} entries that the header states.")
        cells = line.split()
        try:
            entry = [*map(int, cells[:indices]), *map(float, cells[indices:])]
        except ValueError:
            entry = []
        if len(entry) != indices + values or not all(1 <= i <= side for i in entry[:indices]):
            place = f"a row and a column from 1 to {side}, then " if indices else ""
            raise ValueError(
                f"Line {number} ({excerpt(line.strip())!r}) should hold {place}{values} number(s), "
                "with decimal points. Is the file truncated?"
            )
        if not all(map(math.isfinite, entry)):
            raise ValueError(f"Line {number} ({excerpt(line.strip())!r}) is not finite.")
        numbers.extend(entry)
    if found < count:
        raise ValueError(
            f"The file is truncated: it ends at line {number}, after {found} of {count} entries."
        )
    return np.array(numbers).reshape(count, indices + values)


def _mirrored(triangle: scipy.sparse.coo_array, symmetry: str) -> scipy.sparse.sparray:
    below, above = scipy.sparse.tril(triangle, -1), scipy.sparse.triu(triangle, 1)
    if below.nnz and above.nnz:
        raise ValueError(
            f"The header says {symmetry!r}, which lists one triangle, but there are entries in "
            "both. If the file lists the whole matrix, change that word to 'general'."
        )
    mirror = (below + above).T
    if symmetry == "hermitian":
        mirror = mirror.conj()
    return triangle - mirror if symmetry == "skew-symmetric" else triangle + mirror
