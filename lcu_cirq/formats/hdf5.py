"""HDF5: HamLib, where each dataset is an operator's text, and OpenFermion's `MolecularData`."""

import difflib
import io
from typing import Any

import cirq
import numpy as np

from lcu_cirq.operators.molecules import ActiveSpace, Integrals, Molecule, electron_count

_KEYS_SHOWN = 10
_INTEGRALS = {"nuclear_repulsion": 0, "one_body_integrals": 2, "two_body_integrals": 4}


def read_hdf5(
    file: io.BufferedReader, key: str | None, max_bytes: int, space: ActiveSpace, doubts: list[str]
) -> bytes | cirq.PauliSum:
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
                if key is not None:
                    raise ValueError(
                        f"This MolecularData file holds one molecule. Omit the key {key!r}."
                    )
                return _molecule(root, space, doubts).within(space, doubts).hamiltonian()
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


def _molecule(root: Any, space: ActiveSpace, doubts: list[str]) -> Molecule:
    """Reads the integrals and the electrons, each checked before it is loaded, and nothing else."""
    datasets = [root[name] for name in _INTEGRALS]
    shape = getattr(datasets[1], "shape", None) or (0,)
    for dataset, rank in zip(datasets, _INTEGRALS.values(), strict=True):
        if getattr(dataset, "shape", None) != shape[:1] * rank or dataset.dtype.kind not in "fiu":
            raise ValueError(
                f"This MolecularData file has no real {dataset.name[1:]}. Run a calculation, for "
                "example with openfermionpyscf.run_pyscf, and save the molecule again."
            )
        _check_inside(dataset)
    space.orbitals(orbitals := shape[0])
    core, one_body, two_body = (np.asarray(dataset[()], float) for dataset in datasets)
    if not all(np.isfinite(part).all() for part in (core, one_body, two_body)):
        raise ValueError("This MolecularData file has integrals that are not finite.")
    # OpenFermion keeps the chemists' (ps|qr) at [p, q, r, s]. Slices bound the memory.
    parts = []
    for p, block in enumerate(two_body.transpose(0, 3, 1, 2)):
        indices = np.insert(np.argwhere(block), 0, p, axis=1)
        parts.append(Integrals(indices, block[block != 0]).where(space.needs(indices, orbitals)))
    listed = Integrals(*map(np.concatenate, zip(*parts, strict=True))).for_both_spins()
    electrons, multiplicity = (_count(root, name) for name in ("n_electrons", "multiplicity"))
    excess = multiplicity - 1 if multiplicity else None
    counts = electron_count(electrons, excess, 2 * orbitals, doubts) if electrons else ()
    return Molecule(float(core), np.kron(one_body, np.eye(2)), listed, *counts)


def _count(root: Any, name: str) -> int | None:
    import h5py

    dataset: Any = root[name] if isinstance(root.get(name, getlink=True), h5py.HardLink) else None
    is_number = isinstance(dataset, h5py.Dataset) and dataset.shape == ()
    return int(dataset[()]) if is_number and dataset.dtype.kind in "iu" else None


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
