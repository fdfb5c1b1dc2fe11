"""Pauli sums as people type them, and as OpenFermion and PennyLane print them.

    sum     = product {("+" | "-") product}
    product = factor {["*" | "@" | "/"] factor}
    factor  = {"+" | "-"} (number | pauli | "(" sum ")" | "[" [product] "]")

Text that has two readings is refused, since the wrong one would give a plausible operator.
"""

import itertools
import re
from typing import NoReturn

import cirq

from lcu_cirq.operators.origin import Origin, with_origin
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.terms import (
    MAX_TERMS,
    check_qubit_index,
    check_term_count,
    dense_factors,
    excerpt,
    pauli_sum_from_terms,
)

MAX_NESTING = 32

# Every replacement is one character long, so positions still point into the user's text.
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b\u2060\ufeff", " ")
    | dict.fromkeys("·⋅×∗⊗", "*")
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("“”„", '"')
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)

UNSIGNED_NUMBER = r"(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?+|nan|inf(?:inity)?+)"

_TOKEN = re.compile(
    rf"""\s*+(?:
      (?P<number>{UNSIGNED_NUMBER}j?)
    | (?P<identity>(?:identity|i)\((?:wires=)?[\d\s,\[\]]*+\))
    | (?P<sparse>(?:pauli)?(?P<letter>[ixyz])(?:
        _?(?P<a>\d++) | _\{{(?P<b>\d++)\}} | \[(?P<c>\d++)\]
        | \(\ *+(?:wires=)?\[?(?P<d>\d++)\]?\ *+\)))
    | (?P<cirq>[xyz]\(q\()
    | (?P<dense>[ixyz]++(?![\w(]))
    | (?P<symbol>[-+*@/()\[\]])
    | (?P<end>\Z)
    | (?P<unknown>\w++|.))""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_TERM_END = re.compile(r"[ixyz]\(?\d*+[\s)\]]*+[+-]", re.IGNORECASE)
_STRAY_I = "could be the identity or √-1. Write an imaginary number as 0.5j"

_Terms = list[tuple[Pauli, complex]]


def parse_pauli_sum(text: str, *, file_text: str | None = None) -> cirq.PauliSum:
    """Reads an operator such as "Z0 Z1", "0.5 X0 - 0.5j Y0" or "2 (XXI + IYY) + 1".

    Letters may be in either case. The leftmost letter of a dense label acts on qubit 0.

    Args:
        text: The sum.
        file_text: What messages quote, if `text` was rewritten from a file with every line and
            column in its place.

    Raises:
        ValueError: If the text is malformed or ambiguous; the message gives the place and cause.
    """
    parser = _Parser(text, file_text)
    total = pauli_sum_from_terms(parser.parse())
    return with_origin(total, parser.origin)


class _Parser:
    """Recursive descent with one token of look-ahead."""

    def __init__(self, text: str, file_text: str | None) -> None:
        self._text = text.translate(PLAIN_CHARACTERS)
        self._is_file, self._quoted = file_text is not None, file_text or text
        self._named: set[int] = set()
        self._tokens = _TOKEN.finditer(self._text)
        self._dense_width = 0
        self._has_sparse = False
        self._labels = 0
        self._bare_identities = 0
        # Brackets can multiply out to exponentially many factors; this bounds that work.
        self._spare_factors = MAX_TERMS + 4 * len(text)
        self._advance()

    @property
    def origin(self) -> Origin:
        if self._dense_width:
            return Origin(range(self._dense_width), "cirq")
        return Origin(self._named)

    def parse(self) -> _Terms:
        if self._kind == "end":
            raise ValueError("The operator is empty. Write a sum of Paulis such as '0.5 X0 + Z1'.")
        if len(self._text) > 2 * MAX_TERMS:
            ends = itertools.islice(_TERM_END.finditer(self._text), MAX_TERMS + 1)
            check_term_count(sum(1 for _ in ends))
        terms = self._sum(depth=0)
        if self._kind != "end":
            self._unexpected()
        return terms

    def _advance(self) -> None:
        self._token = next(self._tokens)
        self._group = self._token.lastgroup or "end"
        self._value = self._token[self._group]
        self._kind = self._value if self._group == "symbol" else self._group

    def _sum(self, depth: int) -> _Terms:
        terms = self._product(depth)
        while self._kind in ("+", "-"):
            terms += self._product(depth)
            check_term_count(len(terms))
        return terms

    def _product(self, depth: int) -> _Terms:
        first, labels, identities = self._token, self._labels, self._bare_identities
        terms = self._factor(depth)
        while self._kind not in ("+", "-", ")", "]", "end"):
            joint = self._kind
            if joint in ("*", "@", "/"):
                self._advance()
            else:
                self._check_juxtaposition()
            start, labels_so_far = self._token, self._labels
            factor = self._factor(depth)
            if joint == "/":
                divisor = sum(coefficient for _, coefficient in factor)
                if self._labels > labels_so_far or divisor == 0:
                    self._fail("only a number other than zero can divide", start)
                factor = [((), 1 / divisor)]
            elif labels < labels_so_far < self._labels:
                if self._bare_identities > identities:
                    self._fail(f"'I' without an index {_STRAY_I}", first)
                if self._dense_width and not self._has_sparse:
                    self._fail(
                        "a term has two labels without indices. Write 'XY' or 'X0 Y1', and put "
                        "'+' between terms",
                        first,
                    )
            terms = self._multiply(terms, factor)
        return terms

    def _check_juxtaposition(self) -> None:
        if self._kind == "unknown":
            self._unexpected()
        if self._kind == "number" or "\n" in self._token[0]:
            self._fail(f"'+', '-' or '*' is missing before {excerpt(self._value)!r}")
        if self._token[0] == "i" and self._text[self._token.start() - 1] in "0123456789.":
            self._fail(f"'i' {_STRAY_I}")

    def _multiply(self, left: _Terms, right: _Terms) -> _Terms:
        if len(left) == 1 == len(right):
            if len(left[0][0]) > 1000:
                check_qubit_index(len(left[0][0]) - 1)
        else:
            self._spare_factors -= len(right) * sum(len(factors) + 1 for factors, _ in left)
            self._spare_factors -= len(left) * sum(len(factors) for factors, _ in right)
            if self._spare_factors < 0:
                self._fail("the brackets multiply out to too many terms. List the terms instead")
        # Skipping a factor of one keeps an infinite coefficient from turning into NaN.
        return [(p + q, a if b == 1 else a * b) for p, a in left for q, b in right]

    def _factor(self, depth: int) -> _Terms:
        negative = False
        while self._kind in ("+", "-"):
            negative ^= self._kind == "-"
            self._advance()
        terms: _Terms
        if self._kind == "number":
            terms = [((), complex(self._value))]
        elif self._kind in ("(", "["):
            terms = self._bracket(depth + 1)
        else:
            terms = [(self._label(), 1)]
            self._labels += 1
        self._advance()
        return [(factors, -value) for factors, value in terms] if negative else terms

    def _bracket(self, depth: int) -> _Terms:
        if depth > MAX_NESTING:
            self._fail(f"brackets nest deeper than the limit of {MAX_NESTING}")
        opening, closing = self._token, ")" if self._kind == "(" else "]"
        self._advance()
        terms: _Terms = [((), 1)] if self._kind == closing == "]" else self._sum(depth)
        if self._kind != closing:
            self._fail(f"{closing!r} is missing. Is the text truncated?", opening)
        return terms

    def _label(self) -> Pauli:
        if self._kind == "identity":
            self._named.update(map(self._index, re.findall(r"\d+", self._value)))
            return ()
        if self._kind not in ("sparse", "dense"):
            self._unexpected()
        factors = self._sparse() if self._kind == "sparse" else self._dense()
        if self._dense_width and self._has_sparse:
            self._fail("some Paulis have a qubit index and some have none. Use one style")
        return factors

    def _sparse(self) -> Pauli:
        token = self._token
        digits = token["a"] or token["b"] or token["c"] or token["d"]
        self._has_sparse = True
        self._named.add(index := self._index(digits))
        return ((index, token["letter"].upper()),)

    def _index(self, digits: str) -> int:
        try:
            check_qubit_index(index := int(digits) if len(digits) < 20 else 10**20)
        except ValueError as error:
            self._fail(str(error))
        return index

    def _dense(self) -> Pauli:
        label = self._value
        if label in ("I", "i"):
            self._bare_identities += 1
            return ()
        if label[0] == "i" and label[1:].isupper():
            self._fail(f"the 'i' of {excerpt(label)!r} {_STRAY_I}")
        if self._dense_width not in (0, len(label)):
            self._fail(
                f"{excerpt(label)!r} has length {len(label)}, but earlier labels have length "
                f"{self._dense_width}. Is it truncated? Pad short labels with I"
            )
        self._dense_width = len(label)
        return dense_factors(label)

    def _unexpected(self) -> NoReturn:
        if self._kind == "end":
            self._fail("the text ends in the middle of a term. Is it truncated?")
        if self._kind == "cirq":
            self._fail(
                "this is str(cirq.PauliSum), which rounds coefficients to three decimals. Save the "
                "operator with cirq.to_json, or write terms as '0.5 X0 Y1'"
            )
        if self._value == ",":
            self._fail("unexpected ','. Write decimals with a point, and put '+' between terms")
        if self._value in (".", "…") and self._text.startswith(("..", "…"), self._token.end() - 1):
            self._fail("terms were left out at '...'. Write the whole operator")
        before = self._text[: self._token.start(self._group)].rpartition("\n")[2]
        if self._is_file and self._value[0].isalpha() and not before.strip():
            self._fail(
                f"{excerpt(self._value)!r} starts no term. If the line is a title or a note, put "
                "'#' before it. If it holds a constant, write that as '0.5 I'"
            )
        self._fail(
            f"unexpected {excerpt(self._value)!r}. Write terms as '0.5 X0 Y1' or '0.5 XYI', with "
            "numbers for coefficients and qubits"
        )

    def _fail(self, cause: str, token: re.Match[str] | None = None) -> NoReturn:
        token = token or self._token
        position = token.start(token.lastgroup or 0) if token["end"] is None else token.start()
        column = position - self._text.rfind("\n", 0, position) - 1
        line = self._text.count("\n", 0, position) + 1
        quoted = self._quoted.split("\n", line)[line - 1]
        nearby = quoted[max(0, column - 30) : column + 30].strip()
        ending = "" if cause.endswith((".", "?")) else "."
        raise ValueError(
            f"Cannot read the operator at line {line}, column {column + 1} "
            f"({nearby!r}): {cause}{ending}"
        )
