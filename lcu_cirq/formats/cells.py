"""The labels and numbers that fill tables and lists of terms."""

import cmath
import re

from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.pauli_text import UNSIGNED_NUMBER
from lcu_cirq.operators.terms import check_qubit_index, dense_factors, excerpt

_UNSIGNED = UNSIGNED_NUMBER.replace(r"\.", "[.,]")
_COMPLEX = rf"(?:[-+] *+)?{_UNSIGNED}(?:j| *+[-+] *+{_UNSIGNED}[ij])?"
_DENSE = r"[ixyz](?: *+[ixyz])*+"
_SPARSE = r"[ixyz]_?\d{1,18}+(?:[ *]*+[ixyz]_?\d{1,18}+)*+"

NUMBER = re.compile(rf"(?:{_COMPLEX}|\( *+{_COMPLEX} *+\))", re.IGNORECASE | re.ASCII)
LABEL = re.compile(rf"(?:{_SPARSE}|{_DENSE}|\[(?:{_SPARSE})?\])", re.IGNORECASE | re.ASCII)


def parse_number(cell: str) -> complex:
    """Reads a finite real or complex number. A comma counts as a decimal point."""
    if not NUMBER.fullmatch(cell):
        if cell[:1] == cell[-1:] == '"' and NUMBER.fullmatch(cell[1:-1]):
            raise ValueError(f"The number {excerpt(cell)} is in quotes. Leave them out.")
        raise ValueError(
            f"{excerpt(cell)!r} is not a number. Write it as -1234.5 or 1e-05, with no unit or "
            "thousands separator."
            if cell
            else "The coefficient is missing. Is the file truncated?"
        )
    value = complex(re.sub(r"[iI](?=\)?$)", "j", cell.replace(" ", "").replace(",", ".")))
    if cell[0] == "(" and not re.search(r"(?i)[ij] *\)|^\( *[-+]", cell):
        raise ValueError(
            f"The brackets of {excerpt(cell)!r} could mean a negative number. Use a minus sign, "
            "or no brackets."
        )
    if not cmath.isfinite(value):
        raise ValueError(f"The coefficient {excerpt(cell)} is not a finite number.")
    return value


class LabelReader:
    """Reads one file's labels, which must agree in style: a short one may have been cut off."""

    def __init__(self) -> None:
        self._style: str | None = None
        self.width = 0

    def read(self, cell: str) -> Pauli:
        """The factors of "X0 Y1" or "XYI"; a dense label has qubit 0 leftmost."""
        if cell.lower() in ("identity", "constant", "const"):
            return ()
        if not LABEL.fullmatch(cell):
            raise ValueError(
                f"{excerpt(cell)!r} is not a Pauli label. Write 'XYI' or 'X0 Y1', and 'I' for the "
                "constant."
            )
        label = cell.upper().replace(" ", "")
        if label == "[]" or (label == "I" and self._style in (None, "qubit indices")):
            return ()
        factors = tuple((int(i), p) for p, i in re.findall(r"([IXYZ])_?(\d+)", label))
        style = "qubit indices" if factors else f"length {len(label)}"
        if self._style not in (None, style):
            raise ValueError(
                f"The label {excerpt(cell)!r} has {style}, but earlier labels have {self._style}. "
                "Is the file truncated? Write all labels alike."
            )
        self._style = style
        if not factors:
            self.width = len(label)
            return dense_factors(label)
        check_qubit_index(max(factors)[0])
        if len(dict(factors)) < len(factors):
            raise ValueError(f"The label {excerpt(cell)!r} names a qubit twice. Correct the index.")
        return factors
