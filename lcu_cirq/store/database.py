"""A store's SQLite file: a list of checksummed records that only ever grows."""

import contextlib
import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"LCUq")
BUSY_SECONDS = 120.0
_PART_BYTES = 2**26  # SQLite takes no value above a gigabyte.
_NEWEST = "SELECT number, sha256 FROM records ORDER BY number DESC LIMIT 1"
_MOVED = "it was moved or deleted during the run, or replaced. Put it back"
_TABLES = (
    "CREATE TABLE records (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, "
    "json TEXT NOT NULL, sha256 TEXT NOT NULL, UNIQUE (kind, name))",
    "CREATE TABLE arrays (record INTEGER NOT NULL, part INTEGER NOT NULL, bytes BLOB NOT NULL, "
    "PRIMARY KEY (record, part))",
    "CREATE TABLE total (records INTEGER NOT NULL)",
)


class StoreError(ValueError):
    """A store cannot be read or written, or holds another job. What it held is unchanged.

    Examples:
        >>> import lcu_cirq as lcu
        >>> try:
        ...     lcu.load("no-such-run.db")
        ... except lcu.StoreError as error:
        ...     print(error)
        The store ...no-such-run.db does not exist. Check the name, or run the job.
    """


def corrupt(path: Path, cause: object) -> StoreError:
    return StoreError(
        f"The store {path} is corrupt: {cause!s:.200}. Restore it from a copy, or use a new store."
    )


def too_new(path: Path, cause: object) -> StoreError:
    return StoreError(
        f"The store {path} comes from a newer version of lcu-cirq: it has {cause}. Upgrade "
        "lcu-cirq, or use a new store."
    )


def _unusable(path: Path, cause: str) -> StoreError:
    return StoreError(f"The store {path} cannot be used: {cause}, and run again.")


def _foreign(path: Path) -> StoreError:
    return StoreError(
        f"{path} is not a store of lcu-cirq, or its header is corrupt. Check the name, or give "
        "one that is not taken."
    )


def locate(name: str | os.PathLike[str]) -> Path:
    """The real path of a store, which need not exist yet."""
    if not isinstance(name, str | os.PathLike) or os.fspath(name) in ("", ":memory:"):
        raise StoreError(f'A store is the path of a file, such as "run.db", not {name!r:.80}.')
    path = Path(os.path.realpath(os.path.expanduser(name)))
    if not os.path.isdir(path.parent):
        raise StoreError(
            f"The store's folder {path.parent} does not exist. Create it, or check the path."
        )
    if os.path.exists(path) and not os.path.isfile(path):
        raise StoreError(f'The store {path} is not a file. Name one, such as "run.db".')
    return path


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns SQLite's errors into ones with a cause and a fix."""
    try:
        yield
    except UnicodeDecodeError as error:
        raise corrupt(path, "it holds text that cannot be decoded") from error
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        kept = "The batches that it holds are safe."
        match code & 0xFF:
            case sqlite3.SQLITE_NOTADB:
                raise _foreign(path) from error
            case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                cause = f"its disk is full or failing ({error}). {kept} Free some space or move it"
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                cause = f"another program keeps it locked. {kept} Close that program"
            case sqlite3.SQLITE_READONLY if code == sqlite3.SQLITE_READONLY_DBMOVED:
                cause = _MOVED
            case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                cause = (
                    f"it or its folder is protected, or the disk is full ({error}). Copy it, "
                    "with any -journal file beside it, to a folder that you can write to"
                )
            case _:
                raise corrupt(path, error) from error
        raise _unusable(path, cause) from error


@attrs.frozen
class Record:
    kind: str
    name: str
    json: str
    arrays: bytes | bytearray

    def checksum(self, number: int) -> str:
        hasher = hashlib.sha256(f"{number}\n{self.kind}\n{self.name}\n{self.json}\n".encode())
        hasher.update(self.arrays)
        return hasher.hexdigest()


class Database:
    """Reads and appends records, from any thread. The file appears with the first of them.

    It keeps SQLite's rollback journal: unlike a write-ahead log, that leaves everything in one
    file, which can be read where it cannot be written. It is open only during a transaction,
    because a mounted cloud drive may upload no file that is open.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._last: tuple[int, str] | None = None  # The newest record that was seen.
        self._is_closed = False
        self._guard = threading.Lock()

    def close(self) -> None:
        """Waits for a transaction that is under way, and refuses any later one."""
        with self._guard:
            self._is_closed = True

    def read(self) -> list[Record]:
        """Every record, verified, as of one moment."""
        if not os.path.exists(self.path):
            return []
        with self._transaction("BEGIN") as sql:
            if self._is_blank(sql):
                return []
            self._check_format(sql)
            rows = sql.execute("SELECT * FROM records ORDER BY number").fetchall()
            parts = sql.execute("SELECT record, bytes FROM arrays ORDER BY record, part").fetchall()
            total = sql.execute("SELECT records FROM total").fetchall()
        # Hashing waits until here, since a writer cannot commit while a reader is in the file.
        if total != [(len(rows),)] or not all(isinstance(part, bytes) for _, part in parts):
            raise corrupt(self.path, "records are missing")
        arrays: dict[int, list[bytes]] = {}
        for number, part in parts:
            arrays.setdefault(number, []).append(part)
        records = []
        for number, (_, kind, name, text, checksum) in enumerate(rows, start=1):
            records.append(Record(kind, name, text, b"".join(arrays.get(number, ()))))
            if records[-1].checksum(number) != checksum:
                raise corrupt(self.path, f"record {number} does not match its checksum")
        self._last = (len(rows), rows[-1][-1]) if rows else None
        return records

    def append(self, records: Sequence[Record]) -> None:
        """Commits all of the records or none. One that is there already is passed over."""
        with self._transaction("BEGIN IMMEDIATE") as sql:
            if not sql.execute("SELECT 1 FROM sqlite_master").fetchall():
                sql.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                for table in _TABLES:
                    sql.execute(table)
                sql.execute("INSERT INTO total VALUES (0)")
            # An older store that is continued gets records of today's format.
            sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            for record in records:
                self._insert(sql, record)
            last = sql.execute(_NEWEST).fetchone()
        self._last = last

    def _insert(self, sql: sqlite3.Connection, record: Record) -> None:
        key = record.kind, record.name
        query = "SELECT number, sha256 FROM records WHERE kind = ? AND name = ?"
        for number, checksum in sql.execute(query, key).fetchall():
            if checksum == record.checksum(number):
                return
            raise StoreError(
                f"Another run has written to the store {self.path} during this one, so its folder "
                "does not honour locks. Let one run finish, and then run again."
            )
        number = sql.execute("SELECT records + 1 FROM total").fetchone()[0]
        row = number, *key, record.json, record.checksum(number)
        sql.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?)", row)
        for part, start in enumerate(range(0, len(record.arrays), _PART_BYTES)):
            piece = record.arrays[start : start + _PART_BYTES]
            sql.execute("INSERT INTO arrays VALUES (?, ?, ?)", (number, part, piece))
        sql.execute("UPDATE total SET records = ?", (number,))

    @contextlib.contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        with self._guard, explained(self.path):
            if self._is_closed:
                raise StoreError(f"The run on the store {self.path} has ended.")
            if self._last and not self.path.exists():
                raise _unusable(self.path, _MOVED)
            # A reader asks for write access too, so that SQLite can undo a commit that a kill
            # cut short. It falls back to reading where the file is protected.
            sql = sqlite3.connect(self.path, BUSY_SECONDS, isolation_level=None)
            with contextlib.closing(sql), sql:
                sql.execute("PRAGMA trusted_schema = OFF")
                sql.execute("PRAGMA cell_size_check = ON")
                sql.execute(begin)
                query = "SELECT 1 FROM records WHERE number = ? AND sha256 = ?"
                if self._last and not sql.execute(query, self._last).fetchone():
                    raise _unusable(self.path, _MOVED)
                yield sql

    def _is_blank(self, sql: sqlite3.Connection) -> bool:
        # The query takes the read lock. The size is asked too, as SQLite calls one byte empty.
        return sql.execute("PRAGMA page_count").fetchone() == (0,) and not self.path.stat().st_size

    def _check_format(self, sql: sqlite3.Connection) -> None:
        if sql.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise _foreign(self.path)
        (version,) = sql.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise too_new(self.path, f"format {version}, and this one reads {FORMAT_VERSION}")
        # A view, a trigger or a computed column could run any amount of the file's own SQL.
        tables = sql.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
        if version < 1 or set(tables) != {(table,) for table in _TABLES}:
            raise corrupt(self.path, "its tables are not those of a store")
        if (verdict := sql.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise corrupt(self.path, " ".join(verdict.split()))
