"""The one place where files are opened and decoded."""

import codecs
import contextlib
import io
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path

FilePath = str | os.PathLike[str]

# Text copied from a README or a chat often keeps its Markdown fence.
CODE_FENCE = re.compile(r"(?m)^```\w*+ *+$")

# Stands for a line break inside a quoted cell, which does not end its row.
CELL_BREAK = "\u2028"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath, *, max_bytes: int) -> str:
    """Reads UTF-8, UTF-16 or UTF-32 text, without its byte-order mark and with "\\n" line ends.

    Raises:
        ValueError: If the file is missing, unreadable, longer than `max_bytes` or not such text.
    """
    with open_file(path) as file:
        return decode(read_bytes(file, max_bytes=max_bytes))


@contextlib.contextmanager
def open_file(path: FilePath) -> Iterator[io.BufferedReader]:
    """Opens a file, and reports any trouble with it as a ValueError that starts with its path."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, but got a {type(path).__name__}.")
    try:
        location = Path(os.path.expanduser(path))
        if location.is_dir():
            raise ValueError("This is a folder. Name a file in it.")
        with location.open("rb") as file:
            yield file
    except FileNotFoundError:
        where = "" if location.is_absolute() else f", which is relative to {Path.cwd()}"
        raise ValueError(f"{path}: No such file. Check the path{where}.") from None
    except OSError as error:
        raise ValueError(f"{path}: Cannot read the file: {error.strerror or error}.") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_bytes(file: io.BufferedReader, *, max_bytes: int) -> bytes:
    """The rest of an open file, unless that is more than `max_bytes`."""
    status = os.fstat(file.fileno())
    # A pipe states no size, so it is read up to the limit.
    size = status.st_size if stat.S_ISREG(status.st_mode) else max_bytes
    if size > max_bytes or len(data := file.read(size + 1)) > max_bytes:
        raise ValueError(
            f"The file is larger than the limit of {max_bytes:,} bytes. Is it the right file?"
        )
    return data


def decode(data: bytes) -> str:
    """Decodes a file's content. Legacy code pages cannot be told apart, so none is guessed."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise ValueError(
            f"The byte 0x{data[error.start]:02x} on line {line} is not {encoding.upper()} text. "
            "The file is truncated, binary or in a legacy code page; save it as UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError("The file holds NUL bytes, so it is binary or damaged. Save it as UTF-8.")
    # Ctrl-Z ends files written by some Windows commands.
    return _unix_lines(text.lstrip("\ufeff").removesuffix("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero halves of ASCII characters.
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _unix_lines(text: str) -> str:
    # "\r\r\n" is what Python's csv module writes on Windows to a file opened in text mode.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def blank(match: re.Match[str]) -> str:
    """Spaces in place of a match, so that what follows keeps its line and column."""
    return re.sub(r"\S", " ", match[0])


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, one at a time, with their numbers in the file."""
    number, position = 1, 0
    for line in re.finditer(r"(?m)^[^\S\n]*+\S.*", text):
        number += text.count("\n", position, line.start())
        position = line.end()
        yield number, line[0]
        number += line[0].count(CELL_BREAK)
