"""Content hashes: equal content is the same job, batch or cache entry in any process."""

import hashlib
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np


def digest(*values: Any) -> str:
    """Hashes numbers, text, arrays, and any sequences, dicts and attrs values of them."""
    hasher = hashlib.sha256()
    for chunk in _chunks(values):
        hasher.update(chunk)
    return hasher.hexdigest()[:32]


def rounded(values: Any) -> np.ndarray:
    """Computed numbers to 24 bits, so that they hash alike whichever processor computed them."""
    numbers = np.asarray(values, dtype=complex)
    fractions, exponents = np.frexp([numbers.real, numbers.imag])
    return np.ldexp(np.round(fractions * 2**24), exponents - 24) + 0.0  # Adding 0 unsigns −0.


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif attrs.has(type(value)):
        yield from _chunks(attrs.asdict(value, recurse=False))
    elif isinstance(value, dict):
        yield from _chunks(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield b"("
        for item in value:
            yield from _chunks(item)
        yield b")"
    elif isinstance(value, np.generic):
        yield from _chunks(value.item())
    elif value is None or isinstance(value, str | int | float | complex):
        yield f"{value!r},".encode()
    else:
        raise TypeError(f"A {type(value).__name__} has no content hash.")
