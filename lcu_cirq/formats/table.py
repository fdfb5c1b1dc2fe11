"""Tables with a Pauli label and a coefficient on each row, as spreadsheets save them."""

import csv
import itertools
import re
from collections.abc import Iterator

import attrs
import cirq

from lcu_cirq.formats.cells import LABEL, NUMBER, LabelReader, parse_number
from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.origin import by_position
from lcu_cirq.operators.terms import (
    MAX_TERMS,
    RawTerm,
    check_term_count,
    excerpt,
    pauli_sum_from_terms,
)

_MAX_TITLE_LINES = 50
_MAX_COLUMNS = 100
# The comma comes after the delimiters that allow a decimal comma.
_DELIMITERS = "\t;|, "

# The first pattern that matches a heading gives its column's role.
_ROLES = {
    "imaginary": r"(\w+ )?(im|imag|imaginary)( \w+)?",
    "coefficient": r"(\w+ )?(coef+(icient)?s?|weights?|values?|amplitudes?|real|re)( \w+)?",
    "label": r"(\w+ )?(paulis?|labels?|terms?|op(erator)?s?|(pauli)?(string|word)s?)( \w+)?",
    "ignored": r"|index|id|no|row|unnamed 0|names?|notes?|comments?|remarks?|descriptions?",
}
_LABEL_THEN_NUMBER = re.compile(
    rf"^ *+({LABEL.pattern}) ++(?![-+] )({NUMBER.pattern}) *+$", re.IGNORECASE | re.MULTILINE
)
_NUMBER_THEN_LABEL = re.compile(rf"({NUMBER.pattern}) ++(.+)", re.IGNORECASE)
_PART_OF_A_SUM = re.compile(
    r"(?i)^\s*+[-+(]?[\d.]|[+*(]\s*+$|(?<![a-z])(?:[xyz][_(\[]?\d|[ixyz]++(?![a-z]))"
    r"|\wOperator:"
)

# A number in a title could be a constant if it has decimals and is no length or date, follows a
# word for a constant, or stands alone or beside one word as it would in a row.
_NUMBER_IN_TITLE = re.compile(
    r"""(?ix) (?<![\w.,/:]) (?<!version\ ) \d*+ (?:[.,]\d++|(?<=\d)e[-+]?\d++)
        (?! [.,/]\d | \ *+(?:å|a\b|angstr|bohr|[np]m\b) )
    | (?:const|offset|shift|energy|repulsion|core|identity|nuc) [a-z_]*+ \W++ \d++ (?![-/:.]\d)
    | ^\W*+ (?:(?!table|sheet|page|run|version)[a-z]\w*+\W++)? \d++ \W*+$"""
)


@attrs.frozen
class _Layout:
    delimiter: str
    first_line: int
    roles: tuple[str, ...]
    has_header: bool = False


def parse_table(text: str, doubts: list[str]) -> cirq.PauliSum | None:
    """Reads a table of terms and adds to `doubts`, or returns None if the text is no table."""
    layout = _find_layout(text)
    if layout is None:
        return None
    if text.count("\n") > MAX_TERMS:
        rows = itertools.islice(re.finditer(r"\d.*", text), MAX_TERMS + _MAX_TITLE_LINES + 1)
        check_term_count(sum(1 for _ in rows) - _MAX_TITLE_LINES)
    for number, line in numbered_lines(text):
        if number >= layout.first_line - layout.has_header:
            break
        if _NUMBER_IN_TITLE.search(line):
            doubts.append(
                f"Line {number} ({excerpt(line.strip())!r}) is skipped as a title, with its "
                "number. If that is a constant of the operator, give it a row with the label I. "
                "Otherwise put '#' before the line."
            )
    labels = LabelReader()
    total = pauli_sum_from_terms(_terms(text, layout, labels))
    return by_position(total, labels.width)


def _find_layout(text: str) -> _Layout | None:
    top = list(itertools.islice(numbered_lines(text), _MAX_TITLE_LINES))
    for (position, (number, line)), delimiter in itertools.product(enumerate(top), _DELIMITERS):
        cells = _split(line, delimiter)
        if roles := _header_roles(cells):
            # A title such as "Pauli coefficients" looks like a header too.
            below = itertools.product(top[position + 1 : position + 4], _DELIMITERS)
            if any(_is_prose(row) and _header_roles(_split(row, d)) for (_, row), d in below):
                continue
            _check_header(cells, roles, number)
            return _Layout(delimiter, number + 1, roles, has_header=True)
        roles = tuple(_cell_role(cell) for cell in cells)
        if not {"label", "coefficient"} <= set(roles):
            continue
        # "0.5 X0" starts a table only under a header; otherwise it starts a sum.
        titled = position > 0 and _is_prose(top[position - 1][1])
        if delimiter == " " and roles[0] == "coefficient" and not titled:
            break
        if sum(map(bool, cells)) != 2:
            raise ValueError(
                f"Line {number} has more than a label and a coefficient: {excerpt(line)!r}. Name "
                "the columns in a header, such as 'pauli,coefficient', and use decimal points."
            )
        if len(top) == 1 and delimiter == " " and cells[1][0] in "+-":
            raise ValueError(
                f"Line {number}, {excerpt(line)!r}, could be one term or a sum of two. Put the "
                "coefficient first, or spaces on both sides of the sign."
            )
        # With no header to mark the start, a damaged row must not pass for a title.
        rows = (n for n, above in top[:position] if not _is_prose(above))
        return _Layout(delimiter, next(rows, number), roles)
    if row := _LABEL_THEN_NUMBER.search(text):
        line_number = text.count("\n", 0, row.start()) + 1
        raise ValueError(
            f"Line {line_number}, {excerpt(row[0].strip())!r}, could be one term or a sum of two. "
            "Put the coefficient first on every line, or last on every line."
        )
    return None


def _is_prose(line: str) -> bool:
    """Whether a line can be skipped as a title: no part of it looks like a term."""
    cells = re.findall(r"""[^\s,;|"']+""", line)
    ends = {_cell_role(cell) for cell in cells[:1] + cells[-1:]}
    return ends <= {"ignored"} and not _PART_OF_A_SUM.search(line)


def _cell_role(cell: str) -> str:
    if LABEL.fullmatch(cell):
        return "label"
    return "coefficient" if NUMBER.fullmatch(cell) else "ignored"


def _header_roles(cells: list[str]) -> tuple[str, ...]:
    """The role of each column ("" if unknown), or nothing if the cells are no header."""
    if not 2 <= len(cells) <= _MAX_COLUMNS:
        return ()
    # A unit in brackets, as in "Coefficient (Ha)", is no part of the name.
    names = [re.split(r"[(\[]", cell.lower())[0] for cell in cells]
    names = [" ".join(re.findall(r"[^\W_]+", name)) for name in names]
    roles = [next((r for r, p in _ROLES.items() if re.fullmatch(p, name)), "") for name in names]
    if "label" not in roles or "coefficient" not in roles:
        return ()
    while not cells[len(roles) - 1]:
        roles.pop()
    return tuple(roles)


def _check_header(cells: list[str], roles: tuple[str, ...], line: int) -> None:
    for column, role in enumerate(roles):
        if not role or (role != "ignored" and role in roles[:column]):
            raise ValueError(
                f"Line {line}: The column {excerpt(cells[column])!r} might change what the terms "
                "mean. Keep one column of labels and one of coefficients; head any other 'note'."
            )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
        row = _LABEL_THEN_NUMBER.fullmatch(line) or _NUMBER_THEN_LABEL.fullmatch(line)
        if row:
            return list(row.groups())
        return words if len(words := line.split(maxsplit=2)) == 2 else [line]
    cells = line.split(delimiter)
    if '"' in line and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _terms(text: str, layout: _Layout, labels: LabelReader) -> Iterator[RawTerm]:
    marks, empty = _DecimalMarks(), True
    for number, line in numbered_lines(text):
        if number < layout.first_line or not line.strip(' \t,;|:"-'):
            continue
        cells = _split(line, layout.delimiter)
        row = dict.fromkeys(layout.roles, "") | dict(zip(layout.roles, cells, strict=False))
        try:
            if any(cells[len(layout.roles) :]):
                raise ValueError(
                    "The row has too many cells. With decimal commas, separate cells by ';'."
                )
            factors, value = labels.read(row["label"]), 0j
            for role, unit in (("coefficient", 1), ("imaginary", 1j)):
                if role in row:
                    value += unit * parse_number(row[role])
                    marks.add(row[role], number)
        except ValueError as error:
            raise ValueError(f"Line {number} ({excerpt(line.strip())!r}): {error}") from None
        empty = False
        yield factors, value
    if empty:
        raise ValueError(f"No terms follow the header on line {layout.first_line - 1}.")
    if marks.doubtful and not marks.comma_is_decimal and layout.delimiter != ";":
        raise ValueError(
            f"{marks.doubtful} could hold a decimal comma or a thousands separator. Write it with "
            "a decimal point, or with neither."
        )


@attrs.define
class _DecimalMarks:
    """What a table's numbers show about the meaning of its commas."""

    mark: str | None = None
    comma_is_decimal: bool = False
    doubtful: str | None = None

    def add(self, cell: str, line: int) -> None:
        for mark in ".,":
            if mark in cell:
                if self.mark not in (None, mark):
                    raise ValueError(
                        "The table has both '.' and ',' in its numbers, so one may separate "
                        "thousands. Use one decimal mark and no separator."
                    )
                self.mark = mark
        if "," in cell:
            if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
                self.doubtful = self.doubtful or f"Line {line}: {cell!r}"
            else:
                self.comma_is_decimal = True
