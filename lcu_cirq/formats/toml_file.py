"""TOML files, such as jobs and device configs, as people save them."""

import re
import tomllib
import unicodedata
from typing import Any

from lcu_cirq.formats.text import CODE_FENCE, FilePath, read_text
from lcu_cirq.operators.terms import excerpt

MAX_TOML_BYTES = 2**20
MAX_TOML_NESTING = 16

# Strings and comments keep their characters. An unclosed string runs to the end of its line or
# of the file, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|[“„‘][^“”‘’\n]*+[“”’]?|#.*)"""
)
_PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b", " ")
)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_TOML_NESTING}}}")


def read_toml(path: FilePath) -> dict[str, Any]:
    """Reads a TOML file. Outside strings, a Unicode minus or no-break space reads as a plain one.

    Raises:
        ValueError: If the file is unreadable, invalid or past a limit, with its path and line.
    """
    parts = _STRING_OR_COMMENT.split(CODE_FENCE.sub("", read_text(path, max_bytes=MAX_TOML_BYTES)))
    parts[::2] = [part.translate(_PASTED) for part in parts[::2]]
    text = "".join(parts)
    parts[1::2] = ["\n" * part.count("\n") for part in parts[1::2]]
    _check_nesting("".join(parts), path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"{path}: Invalid TOML: {error}.{_advice(text, str(error))}") from None


def _check_nesting(bare_text: str, path: FilePath) -> None:
    depth = 0
    for number, line in enumerate(bare_text.split("\n"), start=1):
        for bracket in re.findall(r"[\[\]{}]", line):
            depth += 1 if bracket in "[{" else -1
            if depth > MAX_TOML_NESTING:
                break
        if depth > MAX_TOML_NESTING or _LONG_KEY.search(line):
            raise ValueError(
                f"{path}: Tables or arrays nest deeper than the limit of {MAX_TOML_NESTING} at "
                f"line {number}. Is a closing bracket missing?"
            )


def _advice(text: str, message: str) -> str:
    """Quotes the line that tomllib complains of, and names the usual causes."""
    place = re.search(r"at line (\d+)", message)
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1]
    quoted = f" Line {number} is {excerpt(line.strip())!r}."
    if smart := re.search("[“”„‘’]", line.partition("#")[0]):
        return f"{quoted} Replace smart quotes such as {smart[0]} with straight ones."
    bare = _STRING_OR_COMMENT.sub("", line)
    if odd := re.search(r"[^\t -~]", bare):
        return f"{quoted} Retype the character {unicodedata.name(odd[0], ascii(odd[0]))}."
    if "\\" in line:
        return f"{quoted} Write a Windows path in single quotes or with forward slashes."
    if re.search(r"=\s*[-+]?(\d+,\d|\.\d|\d+\.\s*$)", bare):
        return f"{quoted} Write numbers as 1000 or 0.5: no comma, and digits around the point."
    if re.search(r"=\s*[A-Za-z]", bare):
        return f"{quoted} Put text in quotes, and write true and false in lower case."
    return quoted if place else f"{quoted} Is the file truncated?"
