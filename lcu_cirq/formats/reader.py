"""`read_hamiltonian`: tells a file's format from its content, and checks the operator it holds."""

import re

import cirq

from lcu_cirq.formats.cirq_json import parse_cirq_json
from lcu_cirq.formats.hamlib import read_hamlib_text
from lcu_cirq.formats.matrix_market import parse_matrix_market
from lcu_cirq.formats.npy import read_npy
from lcu_cirq.formats.qiskit_text import parse_qiskit
from lcu_cirq.formats.table import parse_table
from lcu_cirq.formats.text import CODE_FENCE, FilePath, decode, open_file, read_bytes
from lcu_cirq.formats.written_sum import parse_written_sum
from lcu_cirq.operators.pauli_text import PLAIN_CHARACTERS
from lcu_cirq.operators.terms import Factors, pauli_sum_from_terms, term_name

MAX_TEXT_BYTES = 2**28

# Imaginary parts up to this fraction of the largest coefficient count as round-off.
_ROUND_OFF = 1e-12

# A spreadsheet's "#N/A", "#DIV/0!" or "####" stands for a lost coefficient and starts no comment.
_COMMENT = re.compile(r"#(?<![^ \t\n]#)(?!N/A\b|NV\b|[A-Z][A-Z/0]++[!?]|#*+[,;]|#++\t).*")

_REFUSED_SIGNATURES = {
    rb"(?s)[()\xa8\xa9]\x02.{1,8}?\w+Operator": (
        "This is OpenFermion's binary (marshal) form, which is unsafe to load. Save the operator "
        "again with openfermion.save_operator(..., plain_text=True)."
    ),
    rb"\x80[\x02-\x05]": "This is a pickle, which is unsafe to load. Save the operator as text.",
    rb"PK\x03\x04": (
        "This is a zip archive, a workbook or an .npz file. Unzip an archive, save a sheet as CSV, "
        "or save a matrix with numpy.save or scipy.io.mmwrite."
    ),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "The file is compressed. Unpack it first.",
}


def read_hamiltonian(path: FilePath, *, key: str | None = None) -> cirq.PauliSum:
    """Reads a Hermitian operator from a file, whatever the file is called.

    The file may hold a typed sum, a table of terms, OpenFermion, Qiskit or PennyLane text, Cirq
    JSON, a Matrix Market or NumPy matrix, or HamLib HDF5.

    Args:
        path: The file.
        key: The dataset to read from an HDF5 file that holds more than one.

    Returns:
        A sum with real coefficients on `cirq.LineQubit`s.

    Raises:
        ValueError: If the file is unreadable, truncated, ambiguous or past a limit, or the operator
            is not finite and Hermitian. The message gives the cause, and the line or term.
    """
    with open_file(path) as file:
        start = file.peek(64)[:64]
        if start.startswith(b"\x89HDF"):
            return _hermitian(_parse(decode(read_hamlib_text(file, key, MAX_TEXT_BYTES))))
        if key is not None:
            raise ValueError(f"The key {key!r} was given, but only HDF5 files have keys. Omit it.")
        if start.startswith(b"\x93NUMPY"):
            return _hermitian(read_npy(file))
        for signature, reason in _REFUSED_SIGNATURES.items():
            if re.match(signature, start):
                raise ValueError(reason)
        return _hermitian(_parse(decode(read_bytes(file, max_bytes=MAX_TEXT_BYTES))))


def _parse(text: str) -> cirq.PauliSum:
    text = CODE_FENCE.sub("", text.translate(PLAIN_CHARACTERS))
    if re.match(r"(?i)\s*+%+MatrixMarket", text):
        return parse_matrix_market(text)
    if re.match(r"\s*+\{", text):
        return parse_cirq_json(text)
    # Comments and a leading "H =" give way to blanks, so that lines keep their numbers.
    text = _COMMENT.sub("", text)
    if name := re.match(r"(?i)\s*+(?!sep=)[^\W\d]\w*+ *+=", text):
        text = re.sub(r"\S", " ", name[0]) + text[name.end() :]
    if not text.strip():
        raise ValueError("The file is empty, or holds only comments.")
    if re.match(r"""(?i)\s*+(SparsePauliOp[(.]|\[\s*+\(\s*+['"])""", text):
        return parse_qiskit(text)
    if re.match(r"""\s*+\[\s*+[\['"{]""", text):
        raise ValueError(
            "A bare list does not say which end holds qubit 0. Save terms as a table, Qiskit's "
            "operator as repr(op.to_list()), or a matrix with numpy.save."
        )
    table = parse_table(text)
    return parse_written_sum(text) if table is None else table


def _hermitian(operator: cirq.PauliSum) -> cirq.PauliSum:
    """The operator with real coefficients, if only round-off kept them from being real."""
    values = [complex(term.coefficient) for term in operator]
    if not any(value.imag for value in values):
        return operator
    tolerance = _ROUND_OFF * max(max(abs(value.real), abs(value.imag)) for value in values)
    for term, value in zip(operator, values, strict=True):
        if abs(value.imag) > tolerance:
            raise ValueError(
                f"The operator is not Hermitian: the term {term_name(_factors(term))} has the "
                f"coefficient {value}. A Hamiltonian's Pauli coefficients are real; is a "
                "conjugate term or half of the matrix missing?"
            )
    return pauli_sum_from_terms((_factors(term), term.coefficient.real) for term in operator)


def _factors(term: cirq.PauliString) -> Factors:
    return tuple(sorted((qubit.x, str(pauli)) for qubit, pauli in term.items()))
