"""Qiskit's `repr(op)` and `repr(op.to_list())`, whose labels have qubit 0 rightmost."""

import re
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

import cirq

from lcu_cirq.formats.cells import parse_number
from lcu_cirq.operators.origin import Origin, with_origin
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.terms import (
    RawTerm,
    check_term_count,
    dense_factors,
    excerpt,
    pauli_sum_from_terms,
)

_Item = TypeVar("_Item")


def parse_qiskit(text: str) -> cirq.PauliSum:
    """Reads a printed `SparsePauliOp`, or its list of (label, coefficient) pairs."""
    check_term_count((text.count("'") + text.count('"')) // 2)
    scanner = _Scanner(text)
    total = pauli_sum_from_terms(scanner.terms())
    return with_origin(total, Origin(range(scanner.width), "qiskit"))


class _Scanner:
    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self.width = 0

    def terms(self) -> Iterator[RawTerm]:
        if cut := re.search(r"\.\.\.|…", self._text):
            self._position = cut.start()
            self._fail("Terms were left out at '...'. Save repr(op.to_list()), which is complete.")
        if self._accept(r"SparsePauliOp\("):
            labels = list(self._list(self._label))
            self._expect(r",\s*+(?:coeffs\s*+=)?", "', coeffs='")
            values = list(self._list(self._number))
            if len(labels) != len(values):
                self._fail(f"There are {len(labels)} labels but {len(values)} coefficients.")
            yield from zip(labels, values, strict=True)
            self._expect(r"\)", "')'")
        else:
            call = self._accept(r"SparsePauliOp\.from_list\(")
            yield from self._list(self._pair)
            if call:
                self._expect(r"\)", "')'")
        self._expect(r"\Z", "the end of the file")

    def _list(self, item: Callable[[], _Item]) -> Iterator[_Item]:
        self._expect(r"\[", "'['")
        yield item()
        while not self._accept(r",?\s*+\]"):
            self._expect(",", "',' or ']'")
            yield item()

    def _pair(self) -> RawTerm:
        self._expect(r"\(", "'('")
        factors = self._label()
        self._expect(",", "','")
        value = self._number()
        self._expect(r"\)", "')'")
        return factors, value

    def _label(self) -> Pauli:
        label = self._expect(r"""(['"])([IXYZ]++)\1""", "a label such as 'IXY'")[2]
        if self.width not in (0, len(label)):
            self._fail(f"This label has length {len(label)}, but the first has {self.width}.")
        self.width = len(label)
        return dense_factors(label[::-1])

    def _number(self) -> complex:
        pattern = r"(?:np\.complex\d++)?(\([^(),]*+\)|[^()\[\],]++)"
        cell = self._expect(pattern, "a coefficient")[1]
        try:
            return parse_number(" ".join(cell.split()))
        except ValueError as error:
            self._fail(str(error))

    def _accept(self, pattern: str) -> re.Match[str] | None:
        match = re.compile(rf"(?i)\s*+{pattern}").match(self._text, self._position)
        if match:
            self._position = match.end()
        return match

    def _expect(self, pattern: str, name: str) -> re.Match[str]:
        if match := self._accept(pattern):
            return match
        rest = self._text[self._position :].lstrip()
        if rest:
            self._position = len(self._text) - len(rest)
        found = repr(excerpt(rest, 20)) if rest else "the end"
        self._fail(f"Expected {name} but found {found}. Is Qiskit's text truncated or edited?")

    def _fail(self, cause: str) -> NoReturn:
        line = self._text.count("\n", 0, self._position) + 1
        raise ValueError(f"Line {line}: {cause}")
