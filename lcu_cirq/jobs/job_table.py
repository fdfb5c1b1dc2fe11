"""One table of a job file, whose keys are the arguments of a function."""

import contextlib
import difflib
import inspect
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs

from lcu_cirq.checks import suggestion

T = TypeVar("T")
Reader = Callable[["Table", str], Any]
"""Turns the value of one key of a table into what the API takes."""

_KEY_OF_PARAMETER = {"o": "observable"}
_MISPLACED = {
    "seed": "Move it to the top of the file, above the first table.",
    "trotter": "Its table is [backend.trotter], on a backend that runs circuits.",
}


class JobFileError(ValueError):
    """A fault in a job file, whose message already says where it is."""


@attrs.frozen
class Table:
    """The entries of a TOML table, with its file and its dotted name for messages."""

    entries: Mapping[str, Any]
    file: Path
    name: str = ""

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise self.error(f"Add the key {key!r}.")
        return self.entries[key]

    def error(self, message: str) -> JobFileError:
        return JobFileError(f"{self.file}: {f'[{self.name}] ' if self.name else ''}{message}")

    @contextlib.contextmanager
    def blamed(self, key: str | None = None) -> Iterator[None]:
        """Adds the file, the table and perhaps a key to the API's complaints."""
        try:
            yield
        except JobFileError:
            raise
        except ValueError as error:
            named = key is None or str(error).startswith(f"{key} ")
            message = str(error) if named else f"{key}: {error}"
            quoted = re.search(r"(?i)not '([-+]?\d[\d._e+-]*|inf|true|false)'\.$", message)
            raise self.error(message + " Leave out the quotes." * bool(quoted)) from None

    def table(self, key: str) -> "Table":
        name = f"{self.name}.{key}".lstrip(".")
        if key not in self:
            raise self.error(f"Add a [{name}] table.")
        if not isinstance(self[key], dict):
            raise self.error(f"{key} must be one table, headed [{name}], not {self[key]!r:.80}.")
        return Table(self[key], self.file, name)

    def text(self, key: str) -> str:
        if not isinstance(self[key], str):
            raise self.error(f"{key} must be text in quotes, not {self[key]!r:.80}.")
        return self[key].strip()

    def path(self, key: str) -> Path:
        """A path, taken from the folder of the job file."""
        return self.file.parent / os.path.expanduser(self.text(key).replace("\\", "/"))

    def choice(self, key: str, choices: Collection[str]) -> str:
        """One of `choices`, however its words are joined or capitalised."""
        if key not in self:
            for typo in difflib.get_close_matches(key, self.entries, n=1, cutoff=0.7):
                raise self.error(f"Unknown key {typo!r}. Did you mean {key!r}?")
            raise self.error(f"Add the key {key!r}: one of {', '.join(choices)}.")
        given = self.text(key)
        for choice in choices:
            if _letters(choice) == _letters(given):
                return choice
        raise self.error(f"Unknown {key} {given!r:.80}. {suggestion(given, choices)}")

    def allow(self, known: Collection[str]) -> None:
        """Refuses any other key."""
        for key in self.entries:
            if key not in known:
                unused = [name for name in known if name not in self.entries]
                advice = _MISPLACED.get(key) or suggestion(key, unused or known)
                raise self.error(f"Unknown key {key!r:.80}. {advice}")

    def arguments(
        self,
        function: Callable[..., Any],
        readers: Mapping[str, Reader] | None = None,
        *,
        withheld: Iterable[str] = (),
        others: Iterable[str] = (),
    ) -> dict[str, Any]:
        """The keyword arguments that this table gives `function`.

        Args:
            readers: For the keys whose TOML value is not yet what the function takes.
            withheld: Parameters that are no keys.
            others: Keys that are no parameters.
        """
        parameters = {
            _KEY_OF_PARAMETER.get(name, name): parameter
            for name, parameter in inspect.signature(function).parameters.items()
            if name not in withheld
        }
        self.allow([*others, *parameters])
        missing = [k for k, p in parameters.items() if p.default is p.empty and k not in self]
        if missing:
            listed = ", ".join(map(repr, missing))
            raise self.error(f"Add the key{'s' * (len(missing) > 1)} {listed}.")
        arguments = {}
        for key, parameter in parameters.items():
            if key in self:
                with self.blamed(key):
                    arguments[parameter.name] = (readers or {}).get(key, _plain)(self, key)
        return arguments

    def call(
        self, function: Callable[..., T], readers: Mapping[str, Reader] | None = None, **keys: Any
    ) -> T:
        """`function` of this table's `arguments`."""
        with self.blamed():
            return function(**self.arguments(function, readers, **keys))


def _plain(table: Table, key: str) -> Any:
    if isinstance(table[key], dict | list):
        raise ValueError(f"{key} must be a single value, not {table[key]!r:.80}.")
    return table[key]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())
