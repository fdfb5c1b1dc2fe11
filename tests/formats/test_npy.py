import io

import numpy as np
import pytest

from tests.formats.samples import QUBITS, assert_same, operator

MATRIX = operator().matrix(QUBITS)


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("matrix", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">c16")])
def test_reads_any_memory_layout(read, matrix):
    assert_same(read(saved(matrix)), operator(), atol=1e-14)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(MATRIX.astype(object)), "pickled"),
        (saved(MATRIX)[:-1], "truncated"),
        (saved(MATRIX)[:30], "header"),
        (saved(MATRIX) * 2, "one array"),
        (saved(np.tril(MATRIX)), "not Hermitian"),
        (saved(MATRIX).replace(b"(16, 16), }      ", b"(65536, 65536), }"), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refuses(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)
