"""Arrays saved by `numpy.save`."""

import io
import math
import tokenize

import numpy as np

from lcu_cirq.operators.matrices import ShapeCheck, check_matrix_shape


def read_npy(file: io.BufferedReader, check_shape: ShapeCheck = check_matrix_shape) -> np.ndarray:
    """Reads an array of numbers, after checking its header. Nothing is ever unpickled."""
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise ValueError("The .npy header is truncated or damaged. Save the file again.") from None
    if dtype.kind not in "biufc":
        raise ValueError(
            f"The .npy file holds {dtype.name} values, not numbers, and pickled objects are unsafe "
            "to load. Save a plain array, or a sparse matrix with scipy.io.mmwrite."
        )
    check_shape(shape, sparse=False)
    size = math.prod(shape) * dtype.itemsize
    data = file.read(size)
    if len(data) < size:
        raise ValueError(f"The .npy file is truncated: it has {len(data):,} of {size:,} bytes.")
    if file.read(1):
        raise ValueError("More data follows the first array. Save one array to a file.")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
