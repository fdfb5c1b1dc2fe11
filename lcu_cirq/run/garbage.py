"""Keeps Python's cycle collector from taking a third of a run's time.

A twirled sweep is thousands of small objects that live until its job ends. At the default
threshold of 700 allocations they outlast two collections, and so count as old. Enough of those
start a full collection, which walks all that Cirq, SymPy and Numba hold.
"""

import contextlib
import gc
from collections.abc import Iterator

_THRESHOLD = 100_000  # Allocations: more than the objects of one job.


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Raises the collector's threshold meanwhile, unless it is off or already that high."""
    before = gc.get_threshold()
    if not 0 < before[0] < _THRESHOLD:
        yield
        return
    gc.set_threshold(_THRESHOLD, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
