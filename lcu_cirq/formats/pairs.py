"""Labels paired with coefficients in a dict, in a list, or on alternate lines."""

import itertools
import re
from collections.abc import Iterable, Iterator

import cirq

from lcu_cirq.formats.cells import LABEL, NUMBER, LabelReader, parse_number
from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.origin import by_position
from lcu_cirq.operators.terms import RawTerm, check_term_count, excerpt, pauli_sum_from_terms

_LABEL = r"""["'](?P<label>[^"'\n]*+)["']"""
_VALUE = r"(?P<value>[^\s,\]}][^,\]}\n]*+)"
_DICT_ENTRY = re.compile(rf"\s*+{_LABEL}\s*+:\s*+{_VALUE}\s*+(?P<more>,(?!\s*+\}}))?")
_LIST_ENTRY = re.compile(rf"\s*+\[\s*+{_LABEL}\s*+,\s*+{_VALUE}\s*+\]\s*+(?P<more>,(?!\s*+\]))?")
_Pair = tuple[int, str, str]


def parse_pairs(text: str) -> cirq.PauliSum | None:
    """Reads such pairs with qubit 0 leftmost, or returns None if the text is something else."""
    if opening := re.match(r"\s*+[\[{]", text):
        entry = _DICT_ENTRY if opening[0][-1] == "{" else _LIST_ENTRY
        first = entry.match(text, opening.end())
        if not first or not LABEL.fullmatch(first["label"] or "I"):
            return None
        check_term_count((text.count('"') + text.count("'")) // 2)
        return _total(_entries(text, entry, opening.end()))
    top = [line.strip() for _, line in itertools.islice(numbered_lines(text), 4)]
    for labels in (0, 1):
        matches = [*map(LABEL.fullmatch, top[labels::2])]
        if len(top) == 4 and all([*matches, *map(NUMBER.fullmatch, top[1 - labels :: 2])]):
            return _total(_alternate_lines(text, labels))
    return None


def _entries(text: str, entry: re.Pattern[str], position: int) -> Iterator[_Pair]:
    line = text.count("\n", 0, position) + 1
    while match := entry.match(text, position):
        label_line = line + text.count("\n", position, match.start("label"))
        yield label_line, match["label"] or "I", match["value"].strip()
        line, position = line + match[0].count("\n"), match.end()
        if not match["more"]:
            break
    rest = text[position:].strip()
    if not re.fullmatch(r",?\s*+" + (r"\}" if entry is _DICT_ENTRY else r"\]"), rest):
        raise ValueError(
            f"After line {line} comes {excerpt(rest, 20)!r}, where a label with its coefficient or "
            "the closing bracket should be. Is the file truncated?"
        )


def _alternate_lines(text: str, labels: int) -> Iterator[_Pair]:
    lines = numbered_lines(text)
    for number, line in lines:
        pair = line.strip(), next(lines, (0, ""))[1].strip()
        yield number, pair[labels], pair[1 - labels]


def _total(pairs: Iterable[_Pair]) -> cirq.PauliSum:
    labels = LabelReader()

    def term(line: int, label: str, value: str) -> RawTerm:
        try:
            return labels.read(label), parse_number(value)
        except ValueError as error:
            raise ValueError(f"Line {line}: {error}") from None

    total = pauli_sum_from_terms(itertools.starmap(term, pairs))
    return by_position(total, labels.width)
