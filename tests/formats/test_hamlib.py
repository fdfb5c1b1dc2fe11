import io
import sys

import numpy as np
import pytest

from tests.formats.samples import TERMS, WRITERS, operator

h5py = pytest.importorskip("h5py")
TEXT = WRITERS["hamlib"](TERMS)


def hdf5(datasets):
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        root.update(datasets)
    return file.getvalue()


LIBRARY = hdf5({"ham_BK": "1 [Z0]", "chain/ham_JW": TEXT, "edges": np.eye(2), "cut": TEXT[:20]})


@pytest.mark.parametrize("key", ["chain/ham_JW", "/chain/ham_JW"])
def test_reads_by_key(read, key):
    assert read(LIBRARY, key=key) == operator()


@pytest.mark.parametrize("value", [TEXT, np.bytes_(TEXT), [TEXT]])
def test_a_lone_dataset_needs_no_key(read, value):
    assert read(hdf5({"group/h": value})) == operator()


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (None, "key is needed.*'chain/ham_JW'"),
        ("ham_bk", "no dataset 'ham_bk'. Set key to one of 'ham_BK'"),
        ("chain", "no dataset 'chain'"),
        ("edges", "not the text of an operator"),
        ("cut", "truncated"),
        (3, "name of a dataset"),
    ],
)
def test_refuses_a_bad_key(read, key, cause):
    with pytest.raises(ValueError, match=cause):
        read(LIBRARY, key=key)


def test_refuses_a_truncated_download(read):
    with pytest.raises(ValueError, match="HDF5 file is truncated"):
        read(LIBRARY[:-100], key="ham_BK")


def test_other_formats_take_no_key(read):
    with pytest.raises(ValueError, match="only HDF5"):
        read(TEXT, key="ham_JW")


def test_names_the_extra_when_h5py_is_missing(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"lcu-cirq\[hamlib\]"):
        read(LIBRARY)
