"""Files of nothing but numbers: a matrix as `numpy.savetxt` or a spreadsheet writes it."""

import re

import numpy as np

from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.matrices import ShapeCheck, check_matrix_shape
from lcu_cirq.operators.terms import excerpt

_CELL = re.compile(r'[^\s,;"]++')


def parse_numbers(text: str, check_shape: ShapeCheck = check_matrix_shape) -> np.ndarray | None:
    """Reads rows of numbers as a matrix, or returns None if the text is something else."""
    # A printed InteractionOperator has only numbers too, but starts with "()" or "((".
    if not re.fullmatch(r'(?!\s*+\([()])[-+\d.eEjJ()\s,;"]*+', text):
        return None
    rows = [row for row in numbered_lines(text) if _CELL.search(row[1])]
    if len(rows) < 2:
        return None
    first = _cells(rows[0][1])
    if len(first) == 3 and all(map(str.isdigit, first)) and int(first[2][:18]) == len(rows) - 1:
        raise ValueError(
            "This looks like Matrix Market without its first line, which says whether one triangle "
            "or both are listed. Add it: '%%MatrixMarket matrix coordinate real general', or "
            "'symmetric' in place of 'general'."
        )
    if len(first) != len(rows):
        raise ValueError(
            f"The file holds only numbers: {len(rows):,} rows, with {len(first):,} on line "
            f"{rows[0][0]}. That is no square matrix, and terms need Pauli labels. Is it truncated?"
        )
    check_shape((len(rows), len(rows)), sparse=False)
    matrix = np.empty((len(rows), len(rows)), dtype=complex)
    for index, (number, line) in enumerate(rows):
        try:
            matrix[index] = np.reshape([complex(cell) for cell in _cells(line)], len(rows))
        except ValueError:
            raise ValueError(
                f"Line {number} ({excerpt(line.strip())!r}) should hold {len(rows):,} numbers, as "
                "a row of the matrix. Is the file truncated?"
            ) from None
    return matrix


def _cells(line: str) -> list[str]:
    # Between semicolons or tabs, a comma is a decimal mark.
    return _CELL.findall(line.replace(",", ".") if re.search("[;\t]", line.strip()) else line)
