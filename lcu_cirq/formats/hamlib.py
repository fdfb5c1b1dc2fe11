"""HamLib's HDF5 files, in which each dataset is the text of one OpenFermion operator."""

import difflib
import io
from typing import Any

_KEYS_SHOWN = 10


def read_hamlib_text(file: io.BufferedReader, key: str | None, max_bytes: int) -> bytes:
    """The text stored under `key`, which may be None if the file has just one dataset."""
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "Reading HDF5 needs h5py. Run `pip install h5py`, or add the extra lcu-cirq[hamlib]."
        ) from None
    if not isinstance(key, str | None):
        raise ValueError(f"The key must be the name of a dataset, not {key!r}.")
    try:
        with h5py.File(file, "r") as root:
            dataset = root.get(key) if key else None
            if not isinstance(dataset, h5py.Dataset):
                names: list[str] = []
                root.visit(names.append)
                keys = [name for name in names if root.get(name, getclass=True) is h5py.Dataset]
                if key is not None or len(keys) != 1:
                    raise ValueError(_which_key(key, keys))
                dataset = root[keys[0]]
            return _text_of(dataset, max_bytes)
    except (OSError, KeyError, RuntimeError, OverflowError) as error:
        raise ValueError(f"The HDF5 file is truncated or damaged: {error}") from None


def _which_key(key: str | None, keys: list[str]) -> str:
    if not keys:
        return "The HDF5 file holds no datasets."
    problem = "A key is needed." if key is None else f"There is no dataset {key!r}."
    shown = difflib.get_close_matches(key, keys, _KEYS_SHOWN, 0) if key else keys[:_KEYS_SHOWN]
    more = f", and {len(keys) - len(shown):,} more" if len(keys) > len(shown) else ""
    return f"{problem} Set key to one of {', '.join(map(repr, shown))}{more}."


def _text_of(dataset: Any, max_bytes: int) -> bytes:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"The dataset {dataset.name!r} is kept in another file. Read that one.")
    if dataset.size != 1 or dataset.dtype.kind not in "OS":
        raise ValueError(
            f"The dataset {dataset.name!r} holds {dataset.dtype} values of shape {dataset.shape}, "
            "not the text of an operator. Choose another key."
        )
    # A string of variable length shows its size only once it is read.
    text = dataset[...].item() if dataset.dtype.itemsize <= max_bytes else None
    if not isinstance(text, bytes) or len(text) > max_bytes:
        raise ValueError(
            f"The dataset {dataset.name!r} is not text within the limit of {max_bytes:,} bytes."
        )
    return text
