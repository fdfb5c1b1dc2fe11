"""Files that hold a sum written out: typed by hand, or printed by OpenFermion or PennyLane."""

import re

import cirq

from lcu_cirq.operators.pauli_text import UNSIGNED_NUMBER, parse_pauli_sum

_COEFFICIENT = rf"(?:{UNSIGNED_NUMBER}|\([-+\d.ej ]++\))"
_OPENFERMION_TERM = re.compile(rf"(?i)\s*+-?{_COEFFICIENT}j? *+\[")
_PENNYLANE_TERM = re.compile(r" \* \(?[IXYZ]\(\d")
_OTHER_OPERATOR = re.compile(r"(?i)\A\s*+(Fermion|Boson|Quad)Operator|\[\d[ \d]*+\^")
# A coefficient cannot continue the product on the line before it, so it starts a term.
_BEFORE_COEFFICIENT = re.compile(rf"(?i)(?<=[\w.)\]])(?=[ \t]*+\n\s*+{_COEFFICIENT})")
_ONLY_LABELS = re.compile(r"(?i)(?:\s++|[ixyz]\d*+)*+")


def parse_written_sum(text: str) -> cirq.PauliSum:
    """Reads a sum. Terms that stand one to a line need no "+" between them."""
    if other := _OTHER_OPERATOR.search(text):
        raise ValueError(
            f"Line {_line_at(text, other.end())} belongs to an operator on fermions or bosons. Map "
            "it to qubits first, for example with openfermion.jordan_wigner."
        )
    text = re.sub(r"(?i)\A(\s*+)(?:Qubit|Ising)Operator:", r"\1", text).rstrip()
    if _ends_in_a_coefficient(text):
        raise ValueError(
            f"Line {_line_at(text, len(text))} ends before its term's Paulis. Is the file "
            "truncated? Give a constant its identity, as '0.5 []' or '0.5 * I'."
        )
    if _ONLY_LABELS.fullmatch(text):
        return parse_pauli_sum(re.sub(r"(?<=\w)(?=[ \t]*+\n)", " +", text))
    return parse_pauli_sum(_BEFORE_COEFFICIENT.sub(" +", text))


def _ends_in_a_coefficient(text: str) -> bool:
    """Whether the text was cut before a term's Paulis, so that the rest passes for a constant."""
    if _OPENFERMION_TERM.match(text):
        return not text.endswith("]")
    if _PENNYLANE_TERM.search(text):
        return re.search(rf"\+ -?{_COEFFICIENT}\Z", text[-100:]) is not None
    return re.fullmatch(r"[-+\d.eEj()\s]*+", text) is not None


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
