"""Content hashes: equal content is the same job, batch or cache entry in any process."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

_PLAIN = frozenset({str, int, float, complex, bool, type(None)})


@attrs.frozen
class Streamed:
    """Hashes as the array whose entries `blocks()` gives in order, for one too large to hold."""

    dtype: np.dtype
    shape: tuple[int, ...]
    blocks: Callable[[], Iterator[np.ndarray]]


def digest(*values: Any) -> str:
    """Hashes numbers, text, arrays, and any sequences, dicts and attrs values of them."""
    hasher = hashlib.sha256()
    for chunk in _chunks(values):
        hasher.update(chunk)
    return hasher.hexdigest()[:32]


def stored_fields(value: Any) -> dict[str, Any]:
    """An attrs value's fields as they are hashed and stored, whatever the code calls them today.

    A field's metadata may give the name that it is "stored_as". One that was "added" after a
    release is left out while it has its default, so that older jobs keep their keys and seeds.
    """
    items = ((field, getattr(value, field.name)) for field in attrs.fields(type(value)))
    return {
        field.metadata.get("stored_as", field.name): item
        for field, item in items
        if not (field.metadata.get("added") and _is_default(item, field.default))
    }


def _is_default(item: Any, default: Any) -> bool:
    return type(item) is type(default) and item == default


def rounded(values: Any) -> np.ndarray:
    """Computed numbers to 24 bits, so that they hash alike whichever processor computed them."""
    numbers = np.asarray(values, dtype=complex)
    fractions, exponents = np.frexp([numbers.real, numbers.imag])
    return np.ldexp(np.round(fractions * 2**24), exponents - 24) + 0.0  # Adding 0 unsigns −0.


def _chunks(value: Any) -> Iterator[bytes]:
    if type(value) in _PLAIN:  # Most values are, and the checks below are slow.
        yield f"{value!r},".encode()
    elif isinstance(value, np.ndarray | Streamed):
        yield f"{value.dtype.str}{value.shape}".encode()
        for block in value.blocks() if isinstance(value, Streamed) else [value]:
            yield block.tobytes()
    elif attrs.has(type(value)):
        yield from _chunks(stored_fields(value))
    elif isinstance(value, dict):
        yield from _chunks(sorted(value.items()))
    elif isinstance(value, list | tuple) and set(map(type, value)) == {int}:
        yield f"({','.join(map(str, value))},)".encode()  # The same bytes as below, far sooner.
    elif isinstance(value, list | tuple):
        yield b"("
        for item in value:
            yield from _chunks(item)
        yield b")"
    elif isinstance(value, np.generic):
        yield from _chunks(value.item())
    elif isinstance(value, str | int | float | complex):
        yield f"{value!r},".encode()
    else:
        raise TypeError(f"A {type(value).__name__} has no content hash.")
