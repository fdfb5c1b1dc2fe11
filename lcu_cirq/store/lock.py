"""One writer at a time for a store, among threads and processes."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from lcu_cirq.progress import say
from lcu_cirq.store.database import StoreError, explained

_POLL_SECONDS = 0.1


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """Waits until nobody else writes to the store, and keeps them out.

    The lock is SQLite's own, on an empty file beside the store, so readers are not held up. It
    ends with its process, whereas `flock` would live on in a killed run's forked workers.
    """
    path = store.with_name(f"{store.name}-lock")
    told = False
    with explained(store):
        while (holder := _acquire(path)) is None:
            if not told:
                say(f"Another run is writing to {store}. Waiting for it to end.")
                told = True
            time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        holder.close()


def _acquire(path: Path) -> sqlite3.Connection | None:
    """The connection that holds the lock, or None if another does."""
    while True:
        before = _identity(path)
        with contextlib.ExitStack() as cleanup:
            holder = sqlite3.connect(path, timeout=0, isolation_level=None)
            cleanup.callback(holder.close)
            try:
                holder.execute("PRAGMA journal_mode = MEMORY")
                holder.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                    return None
                if before == _identity(path):
                    raise
                continue
            # Its last holder deletes the file, and a lock on a deleted file keeps nobody out.
            if before is not None and before == _identity(path):
                cleanup.pop_all()
                return holder


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    if found.st_size:
        raise StoreError(
            f"The store needs the name {path} for its lock, and something else has it. Rename "
            "that, or use another store."
        )
    return found.st_ino, found.st_mtime_ns
