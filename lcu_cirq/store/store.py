"""A run on disk: its job, its rounds, its counts and its engine jobs."""

import contextlib
import datetime
import functools
import importlib.metadata
import math
import os
import platform
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import lcu_cirq
from lcu_cirq.backends.backend import Batch
from lcu_cirq.digest import digest
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.progress import say
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.rounds.truncated import TruncatedCounts
from lcu_cirq.store import codec
from lcu_cirq.store.data import Data, Summary
from lcu_cirq.store.database import Database, Record, StoreError, corrupt, locate, too_new
from lcu_cirq.store.identity import Storable, differences, identity
from lcu_cirq.store.lock import sole_writer
from lcu_cirq.store.validation import check_round, checked_counts

_PACKAGES = "cirq-core", "cirq-google", "qsimcirq", "numpy", "scipy", "numba"
_RECORD_BYTES = 512  # What a batch takes beside its counts.


@attrs.frozen
class Start:
    """One call of `collect` that had work to do."""

    time: str
    rule: Rule
    versions: dict[str, str]


@attrs.frozen
class Contents:
    """All that a store holds. `submissions` gives the shots of each engine job, by its id."""

    data: Data
    identity: dict[str, str]
    description: dict[str, str]
    starts: tuple[Start, ...]
    submissions: dict[str, int]


def load(path: str | os.PathLike[str]) -> Data:
    """Reads the run in a store. It may be unfinished, or still running.

    Args:
        path: The file that was given as `store`.

    Returns:
        The counts so far, for `integrate`, `to_dataframe` or `export`.

    Raises:
        StoreError: If the file is missing or damaged, or comes from a later release.

    Examples:
        >>> import tempfile
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="0", time=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = lcu.estimate(problem, None, lcu.ExactBackend(), store=f"{folder}/run.db")
        ...     lcu.integrate(lcu.load(f"{folder}/run.db")).value == result.value
        True
    """
    return read(path).data


def read(path: str | os.PathLike[str]) -> Contents:
    with contextlib.closing(Database(locate(path))) as database:
        contents = _contents(database)
    if contents is None:
        state = "is empty" if os.path.exists(database.path) else "does not exist"
        raise StoreError(f"The store {database.path} {state}. Check the name, or run the job.")
    return contents


def _contents(database: Database) -> Contents | None:
    if not (records := database.read()):
        return None
    try:
        return _decoded(records)
    except codec.UnknownContent as error:
        raise too_new(database.path, error) from error
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise corrupt(database.path, f"its records do not make up a run ({error})") from error
    except RecursionError as error:
        raise corrupt(database.path, "its values are nested too deeply") from error


def _decoded(records: Sequence[Record]) -> Contents:
    found: dict[str, dict[str, Any]] = {
        kind: {} for kind in ("job", "start", "round", "move", "batch", "bond", "submission")
    }
    for record in records:
        if record.kind not in found:
            raise codec.UnknownContent(f"a record of kind {record.kind!r:.40}")
        found[record.kind][record.name] = codec.decode(record.json, bytes(record.arrays))
    job, rounds = found["job"][""], list(found["round"].values())
    starts = tuple(
        Start(s["time"], s["rule"], _texts(s["versions"])) for s in found["start"].values()
    )
    if not (rounds and isinstance(job["outline"], Summary) and isinstance(starts[-1].rule, Rule)):
        raise ValueError("the problem, the rule or the rounds are missing")
    requests: dict[str, Request] = {}
    for planned in (*rounds, *(move["round"] for move in found["move"].values())):
        check_round(job["outline"], planned)
        requests.update(zip(planned.keys, planned.requests, strict=True))
    counts = {key: checked_counts(requests[key], value) for key, value in found["batch"].items()}
    for move in found["move"].values():
        rounds[move["number"]] = move["round"]
    used = {key for planned in rounds for key in planned.keys}
    counts = {key: value for key, value in counts.items() if key in used}
    truncated = {
        key: TruncatedCounts(
            counts[key], checked_counts(requests[key], bond["half"]), bond["max"], bond["discarded"]
        )
        for key, bond in found["bond"].items()
    }
    return Contents(
        Data(job["outline"], starts[-1].rule, int(job["seed"]), tuple(rounds), counts, truncated),
        _texts(job["identity"]),
        _texts(job["description"]),
        starts,
        {name: int(shots) for name, shots in found["submission"].items()},
    )


def _texts(values: dict[str, Any]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items()}


class Store:
    """The writer's side of a store. `held` is what it had when it was opened, if anything."""

    def __init__(self, database: Database, plan: Storable) -> None:
        self._database, self.held = database, _contents(database)
        if self.held and (found := differences(self.held.data, self.held.identity, plan)):
            raise StoreError(
                f"The store {self.path} holds a different job: {'; '.join(found)}. Use a new "
                "store, or the stored settings."
            )
        self._rounds = len(self.held.data.rounds) if self.held else 0
        self._has_started = False

    @classmethod
    @contextlib.contextmanager
    def open(
        cls,
        path: str | os.PathLike[str],
        plan: Storable,
        accepts: Callable[[Contents], bool] | None = None,
    ) -> Iterator["Store"]:
        """Waits for any other writer, and refuses a file that `plan` cannot continue.

        A file that `accepts` turns down is renamed, and an empty store takes its place.
        """
        real = locate(path)
        with sole_writer(real):
            if accepts is not None:
                with contextlib.closing(Database(real)) as database:
                    held = _contents(database)
                if held is not None and not accepts(held):
                    aside = real.rename(real.with_stem(f"{real.stem}-{uuid.uuid4().hex[:8]}"))
                    if held.data.counts:
                        say(f"This engine does not have the jobs in {aside}. Starting afresh.")
            with contextlib.closing(Database(real)) as database:
                yield cls(database, plan)

    @property
    def path(self) -> Path:
        return self._database.path

    def add_plan(self, plan: Storable) -> None:
        """Commits the rounds that are new. It always writes, and so shows that it can."""
        records, summary = [], plan.summary
        if not self._rounds:
            job = {"description": _description(plan), "seed": plan.seed, "identity": identity(plan)}
            records.append(_record("job", "", job | {"outline": summary}))
        if not self._has_started:
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            start = {"time": now, "rule": plan.rule, "versions": _versions()}
            records.append(_record("start", len(self.held.starts) if self.held else 0, start))
        for number in range(self._rounds, len(plan.rounds)):
            try:
                check_round(summary, plan.rounds[number])
            except ValueError as error:
                raise StoreError(f"A store cannot hold this run: {error}. Divide it.") from None
            records.append(_record("round", number, plan.rounds[number]))
        self._database.append(records)
        self._rounds, self._has_started = len(plan.rounds), True

    def add_move(self, number: int, moved: Round) -> None:
        """Commits a round that takes the place of round `number`, on other qubits."""
        move = {"number": number, "round": moved}
        self._database.append([_record("move", digest(moved.keys), move)])

    def check_room(self, batches: Sequence[Batch]) -> None:
        """Refuses batches whose counts would not fit on the disk."""
        needed = sum(
            _RECORD_BYTES + math.prod(r.counts_shape) * _narrowest(r.repetitions).itemsize
            for r in (batch.request for batch in batches)
        )
        try:
            disk = shutil.disk_usage(self.path.parent)
        except OSError:
            return
        # Some network drives give no size at all.
        if disk.total and disk.free < needed:
            raise StoreError(
                f"The disk of the store {self.path} is too full: the next counts need "
                f"{needed:,} bytes, and {disk.free:,} are free. Free some space or move the "
                "store, and run again."
            )

    def add_counts(
        self, batch: Batch, counts: np.ndarray, cut: TruncatedCounts | None = None
    ) -> None:
        kind = _narrowest(batch.repetitions)
        records = [_record("batch", batch.key, counts.astype(kind))]
        if cut is not None:
            half = cut.at_half_bond.astype(kind)
            bond = {"half": half, "max": cut.max_bond, "discarded": cut.discarded}
            records.append(_record("bond", batch.key, bond))
        self._database.append(records)

    def add_submission(self, job_id: str, shots: int) -> None:
        self._database.append([_record("submission", job_id, int(shots))])


def _record(kind: str, name: str | int, value: Any) -> Record:
    return Record(kind, str(name), *codec.encode(value))


def _narrowest(repetitions: int | None) -> np.dtype:
    return np.dtype(float) if repetitions is None else np.min_scalar_type(repetitions)


def _description(plan: Storable) -> dict[str, str]:
    problem, system = plan.problem, plan.problem.system
    kernels = dict.fromkeys(type(k).__name__ for k in problem.kernels)
    return {
        "problem": f"{problem.name}, {system.size} qubits, {len(system.terms):,} Pauli terms",
        "kernels": ", ".join(kernels) or "none",
        "backend": f"{type(plan.backend).__name__}, {plan.rounds[0].method}",
    }


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"lcu-cirq": lcu_cirq.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
