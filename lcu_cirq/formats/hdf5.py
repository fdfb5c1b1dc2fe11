"""HDF5: HamLib, where each dataset is an operator's text, and OpenFermion's `MolecularData`."""

import difflib
import io
from typing import Any

import cirq

from lcu_cirq.operators.fermions import check_orbital_count, from_integrals

_KEYS_SHOWN = 10
_INTEGRALS = {"nuclear_repulsion": 0, "one_body_integrals": 2, "two_body_integrals": 4}


def read_hdf5(file: io.BufferedReader, key: str | None, max_bytes: int) -> bytes | cirq.PauliSum:
    """A molecule's Hamiltonian, or the text under `key`, which a lone dataset does not need."""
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
            if all(isinstance(root.get(name, getlink=True), h5py.HardLink) for name in _INTEGRALS):
                return _molecule([root[name] for name in _INTEGRALS], key)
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


def _molecule(datasets: list[Any], key: str | None) -> cirq.PauliSum:
    """Reads three arrays of numbers, each checked before it is loaded, and nothing else."""
    if key is not None:
        raise ValueError(f"This MolecularData file holds one molecule. Omit the key {key!r}.")
    shape = getattr(datasets[1], "shape", None) or (0,)
    for dataset, rank in zip(datasets, _INTEGRALS.values(), strict=True):
        if getattr(dataset, "shape", None) != shape[:1] * rank or dataset.dtype.kind not in "fiu":
            raise ValueError(
                f"This MolecularData file has no real {dataset.name[1:]}. Run a calculation, for "
                "example with openfermionpyscf.run_pyscf, and save the molecule again."
            )
        _check_inside(dataset)
    check_orbital_count(shape[0])
    return from_integrals(*(dataset[()] for dataset in datasets))


def _check_inside(dataset: Any) -> None:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"The dataset {dataset.name!r} is kept in another file. Read that one.")


def _which_key(key: str | None, keys: list[str]) -> str:
    if not keys:
        return "The HDF5 file holds no datasets."
    problem = "A key is needed." if key is None else f"There is no dataset {key!r}."
    shown = difflib.get_close_matches(key, keys, _KEYS_SHOWN, 0) if key else keys[:_KEYS_SHOWN]
    more = f", and {len(keys) - len(shown):,} more" if len(keys) > len(shown) else ""
    return f"{problem} Set key to one of {', '.join(map(repr, shown))}{more}."


def _text_of(dataset: Any, max_bytes: int) -> bytes:
    _check_inside(dataset)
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
