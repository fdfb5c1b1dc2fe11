"""Files that hold a sum written out: typed by hand, or printed by OpenFermion or PennyLane."""

import re
from collections.abc import Callable

import cirq

from lcu_cirq.formats.text import blank
from lcu_cirq.operators.fermions import parse_fermion_sum
from lcu_cirq.operators.foreign import as_openfermion_counts
from lcu_cirq.operators.origin import origin_of
from lcu_cirq.operators.pauli_text import UNSIGNED_NUMBER, parse_pauli_sum
from lcu_cirq.operators.terms import excerpt

_COEFFICIENT = rf"(?:{UNSIGNED_NUMBER}|\([-+\d.ej ]++\))"
_OPENFERMION_TERM = re.compile(rf"(?i)\s*+-?{_COEFFICIENT}j? *+\[")
# Older CUDA-Q prints "[2+0j] ZZ".
_SQUARE_COEFFICIENT = re.compile(rf"(?i)\[(-?{UNSIGNED_NUMBER}[-+]{UNSIGNED_NUMBER}j)\]")
_PENNYLANE_TERM = re.compile(r" \* \(?[IXYZ]\(\d")
_OTHER_OPERATOR = re.compile(r"(?i)\A\s*+(Boson|Quad)Operator")
# A coefficient cannot continue the product on the line before it, so it starts a term.
_BEFORE_COEFFICIENT = re.compile(rf"(?i)(?<=[\w.)\]])(?=[ \t]*+\n\s*+{_COEFFICIENT})")
_ONLY_LABELS = re.compile(r"(?i)(?:\s++|[ixyz]\d*+)*+")
_LONE_INTEGER = re.compile(r"(?:\A|[\w.)\]][ \t]*+\n)\s*+(\d++)[ \t]*+(?=\Z|\n\s*+(?![+*]|- ))")
# Other packages' spellings, each with a rewriting of the same length: CUDA-Q's "(0.5+0i)",
# Qulacs's "0.5 X 0 Y 1", and "0.5 X Y".
_AFTER_COEFFICIENT = rf"(?im)(?P<start>(?:^|\+)[ \t]*+[-+]? *+{_COEFFICIENT}[ \t*]++)"
_SPELLINGS: dict[str, Callable[[re.Match[str]], str]] = {
    r"\(-?[\d.]++(?:e[-+]?\d++)?[-+][\d.]++(?:e[-+]?\d++)?i\)": lambda m: m[0][:-2] + "j)",
    _AFTER_COEFFICIENT + r"((?:[ixyz] \d++[ \t]*+)++)(?=$|\+)": (
        lambda m: m["start"] + re.sub(r" (?=\d)", "_", m[2])
    ),
    _AFTER_COEFFICIENT + r"(?-i:([IXYZ](?:[ \t]++[IXYZ])++))(?=[ \t]*+(?:$|\+))": (
        lambda m: m["start"] + "".join(m[2].split()).ljust(len(m[2]))
    ),
}


def parse_written_sum(text: str, file_text: str, doubts: list[str]) -> cirq.PauliSum:
    """Reads a sum. Terms that stand one to a line need no "+" between them.

    Args:
        text: The file in plain characters and without its comments.
        file_text: The file as it is, for messages.
        doubts: Gains a sentence if a number could be a count.
    """
    if other := _OTHER_OPERATOR.search(text):
        raise ValueError(
            f"Line {_line_at(text, other.end())} starts an operator on bosons. Map it to qubits."
        )
    text = _SQUARE_COEFFICIENT.sub(r"(\1)", text)
    if (fermionic := parse_fermion_sum(text)) is not None:
        return fermionic
    text = re.sub(r"(?i)\A\s*+(?:Qubit|Ising)Operator:", blank, text).rstrip()
    if _ends_in_a_coefficient(text):
        raise ValueError(
            f"Line {_line_at(text, len(text))} ends before its term's Paulis. Is the file "
            "truncated? Give a constant its identity, as '0.5 []' or '0.5 * I'."
        )
    if _ONLY_LABELS.fullmatch(text):
        return parse_pauli_sum(re.sub(r"(?<=\w)(?=[ \t]*+\n)", " +", text), file_text=file_text)
    if count := _LONE_INTEGER.search(text):
        number = excerpt(count[1])
        doubts.append(
            f"Line {_line_at(text, count.start(1))} holds only {number}, which is added as a "
            f"constant. If it is a count, put '#' before it. Otherwise write '{number} I'."
        )
    if re.search(r"i\)|[IXYZixyz][ \t]++[\dIXYZ]", text):
        for spelling, rewrite in _SPELLINGS.items():
            text = re.sub(spelling, rewrite, text)
    total = parse_pauli_sum(_BEFORE_COEFFICIENT.sub(" +", text), file_text=file_text)
    is_openfermion = _OPENFERMION_TERM.match(text) and not origin_of(total).order
    return as_openfermion_counts(total) if is_openfermion else total


def _ends_in_a_coefficient(text: str) -> bool:
    """Whether the text was cut before a term's Paulis, so that the rest passes for a constant."""
    if _OPENFERMION_TERM.match(text):
        return not text.endswith("]")
    if _PENNYLANE_TERM.search(text):
        return re.search(rf"\+ -?{_COEFFICIENT}\Z", text[-100:]) is not None
    return re.fullmatch(r"[-+\d.eEj()\s]*+", text) is not None


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
