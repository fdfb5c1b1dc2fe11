"""The lines of an FCIDUMP after its header: a value and four indices on each."""

import cmath
import contextlib
import io
import itertools
import re

import attrs
import numpy as np

from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.terms import excerpt

# Fortran writes an exponent with D, or with its sign alone once it has three digits.
_REAL = r"([-+]?(?:\d++\.?+\d*+|\.\d++))(?:(?:[ed]|(?=[-+]))([-+]?\d++))?"
_INDICES = r"[\s,;]++(\d{1,9}+)" * 4 + r"[\s,;]*+"
# A complex value is (real, imaginary) from Fortran and C++, and two columns from block2. Its
# imaginary part has a decimal point there, which tells it from an index too many.
_ENTRY = re.compile(rf"(?i)\s*+{_REAL}(?:[\s,;]++(?=[-+]?\d*+\.){_REAL})?{_INDICES}")
_BRACKETED = re.compile(rf"(?i)\s*+\(\s*+{_REAL}\s*+,\s*+{_REAL}\s*+\){_INDICES}")
_LARGEST = 1e100  # Sums of squares stay finite.


@attrs.frozen(eq=False)
class Listing:
    """Lines as arrays. Indices count from 0, so the file's 0 is −1.

    Attributes:
        text: The file with its header blanked, for messages.
        places: Each entry's place among the lines that are not blank.
    """

    text: str
    places: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    def where(self, mask: np.ndarray) -> "Listing":
        return Listing(self.text, self.places[mask], self.indices[mask], self.values[mask])

    def error(self, row: int, complaint: str) -> ValueError:
        number, line = next(itertools.islice(numbered_lines(self.text), self.places[row], None))
        return _error(number, line, complaint)

    def refuse(self, mask: np.ndarray, complaint: str) -> None:
        """Raises for the first entry under the mask, if there is one."""
        if mask.any():
            raise self.error(int(mask.argmax()), complaint)


def parse_lines(text: str) -> Listing:
    indices, values = _plain_columns(text) or _line_by_line(text)
    listing = Listing(text, np.arange(len(values)), indices - 1, values)
    listing.refuse(abs(values) > _LARGEST, f"holds a number above {_LARGEST:g}. Is it damaged?")
    used = indices > 0
    is_valid = (used[:, :-1] >= used[:, 1:]).all(axis=1) & (used.sum(axis=1) != 3)
    listing.refuse(~is_valid, "has zeros in the wrong places. Orbitals are numbered from 1.")
    return listing


def _plain_columns(text: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The usual file, of five plain columns, which NumPy reads ten times as fast."""
    if re.search(r"\S", text):
        with contextlib.suppress(ValueError):
            columns = np.dtype([("value", float), ("indices", np.int32, 4)])
            table = np.loadtxt(io.BytesIO(text.encode()), columns, comments=None, ndmin=1)
            if np.isfinite(table["value"]).all() and table["indices"].min() >= 0:
                return table["indices"], table["value"]
    return None


def _line_by_line(text: str) -> tuple[np.ndarray, np.ndarray]:
    indices: list[int] = []
    values = []
    for number, line in numbered_lines(text):
        value = complex(cmath.nan)
        if entry := _ENTRY.fullmatch(line) or _BRACKETED.fullmatch(line):
            real, power, imaginary, its_power, *own = entry.groups("0")
            value = complex(float(f"{real}e{power}"), float(f"{imaginary}e{its_power}"))
            indices += map(int, own)
        if not cmath.isfinite(value):
            hint = (
                "Write decimals with a point."
                if re.match(r"\s*-?\d+,\d", line)
                else "Is it truncated?"
            )
            raise _error(number, line, f"should hold a finite number and four indices. {hint}")
        values.append(value)
    array = np.array(values, complex)
    return np.array(indices, np.int32).reshape(-1, 4), array if array.imag.any() else array.real


def _error(number: int, line: str, complaint: str) -> ValueError:
    return ValueError(f"Line {number} ({excerpt(line.strip())!r}) {complaint}")
