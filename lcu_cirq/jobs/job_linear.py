"""The values of a linear system in a job file: matrices of any kind, b, and components."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from lcu_cirq import checks
from lcu_cirq.formats.reader import read_array
from lcu_cirq.jobs import job_values as values
from lcu_cirq.jobs.job_table import Reader, Table
from lcu_cirq.operators.operators import OperatorLike
from lcu_cirq.problems.embedding import check_square
from lcu_cirq.problems.linear import MAX_UNKNOWNS, is_hamiltonian
from lcu_cirq.problems.states import StateLike


def matrix(table: Table) -> OperatorLike:
    """A table like that of a Hamiltonian, but its `file`, `matrix` or `terms` may be any matrix."""
    found = None
    if "matrix" in table:
        with table.blamed("matrix"):
            rows: list[Any] = table["matrix"] if isinstance(table["matrix"], list) else [None]
            if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
                raise ValueError("matrix must be square, and written as in [[2, 1], [0, 2]].")
            found = np.array([_numbers(table, "matrix", row) for row in rows])
            check_square(found.shape, sparse=False)
    elif "file" in table:
        with table.blamed("file"):
            found = read_array(table.path("file"), check_square)
            found = None if found is None or is_hamiltonian(found) else found
    if found is None:
        return values.hamiltonian(table, hermitian=False)
    table.allow(["matrix" if "matrix" in table else "file", "offset"])
    if "offset" not in table:
        return found
    with table.blamed():
        offset = checks.real_number("offset", table["offset"])
    return found + offset * scipy.sparse.eye_array(found.shape[0])


def readers(state: Reader) -> dict[str, Reader]:
    """The readers of the keys that differ from other problems', given that of a `state`."""

    def right_side(table: Table, key: str) -> StateLike:
        if isinstance(table[key], list):
            return _numbers(table, key, table[key])
        if isinstance(table[key], str) and table.text(key).lower().endswith((".npy", ".mtx")):
            if (vector := read_array(table.path(key), _check_vector)) is None:
                raise ValueError("The file holds no array. Save b with numpy.save or mmwrite.")
            return vector
        return state(table, key)

    return {"state": right_side, "b": right_side, "observable": _observable, "components": _indices}


def _observable(table: Table, key: str) -> OperatorLike:
    return matrix(table.table(key)) if isinstance(table[key], dict) else values.operator(table, key)


def _numbers(table: Table, key: str, entries: list[Any]) -> np.ndarray:
    return np.array([values.complex_number(table, key, entry) for entry in entries])


def _check_vector(shape: tuple[int, ...], *, sparse: bool) -> None:
    if not 0 < math.prod(shape) == max(shape, default=0) <= MAX_UNKNOWNS:
        raise ValueError(
            f"b must be one vector of at most {MAX_UNKNOWNS:,} numbers, but has the shape {shape}."
        )


def _indices(table: Table, key: str) -> Any:
    """An index, a list of them, or { start, stop, step } as in a Python slice."""
    if not isinstance(table[key], dict):
        return table[key]
    own = table.table(key)
    own.allow(ends := ("start", "stop", "step"))
    return slice(*map(own.entries.get, ends))
