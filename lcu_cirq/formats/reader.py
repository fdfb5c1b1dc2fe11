"""`read_hamiltonian`: tells a file's format from its content, and checks the operator it holds."""

import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import cirq

from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.formats.cirq_json import parse_cirq_json
from lcu_cirq.formats.fcidump import parse_fcidump
from lcu_cirq.formats.hdf5 import read_hdf5
from lcu_cirq.formats.matrix_market import parse_matrix_market
from lcu_cirq.formats.npy import read_npy
from lcu_cirq.formats.numbers_only import parse_numbers
from lcu_cirq.formats.pairs import parse_pairs
from lcu_cirq.formats.qiskit_text import parse_qiskit
from lcu_cirq.formats.table import parse_table
from lcu_cirq.formats.text import (
    CELL_BREAK,
    CODE_FENCE,
    FilePath,
    blank,
    decode,
    open_file,
    read_bytes,
)
from lcu_cirq.formats.written_sum import parse_written_sum
from lcu_cirq.operators.matrices import LOAD_AN_ARRAY, ShapeCheck, pauli_sum_from_matrix
from lcu_cirq.operators.molecules import ActiveSpace
from lcu_cirq.operators.origin import (
    check_qubit_order,
    depends_on_order,
    in_stated_order,
    is_deferred,
    origin_of,
    term_list,
    with_origin,
)
from lcu_cirq.operators.pauli_text import PLAIN_CHARACTERS
from lcu_cirq.operators.terms import factors_of, pauli_sum_from_terms, term_name

MAX_TEXT_BYTES = 2**28

# Imaginary parts up to this fraction of the largest coefficient count as round-off.
_ROUND_OFF = 1e-12

# A spreadsheet's "#N/A", "#DIV/0!" or "####" stands for a lost coefficient and starts no comment.
_COMMENT = re.compile(r"#(?<![^ \t\n]#)(?!N/A\b|NV\b|[A-Z][A-Z/0]++[!?]|#*+[,;]|#++\t).*")
_CELL_OR_COMMENT = re.compile(
    rf'(?P<cell>(?<![^,;|\t\n]) *+"(?:[^"]++|"")*+"(?= *+(?:[,;|\t\n]|\Z)))|{_COMMENT.pattern}'
)

# Qiskit's opflow printed "0.5 * IZ", then "+ 0.25 * XX" on each further line. Aqua's prints and
# the rows of `to_list()` have Python's complex numbers beside their labels.
_TIMES_LABEL = r"(?:[\d.e+-]++j?|\([\d.ej+-]++\)) \* [IXYZ]++[ \t]*+"
_OPFLOW = re.compile(rf"(?i)\s*+{_TIMES_LABEL}(?:\n\s*+[-+] {_TIMES_LABEL})*+\s*+")
_COMPLEX_ROWS = re.compile(
    r"""(?ix) \s*+ (?:[^(\n]*+\n\s*+)??
    (?: (?:\d++[,;\t])? "?[IXYZ]++"? [\t ,;]++ "?(?:\([\d.ej+-]++\)|[\d.e+-]++j)"? \s*+ )++"""
)
_MATRIX_MARKET = re.compile(r"(?i)\s*+%+MatrixMarket")
_FCIDUMP = re.compile(r"(?i)(?:\s++|[#!].*+)*+[&$]FCI")
_STATE_THE_ORDER = 'State qubit_order="qiskit" for rightmost, or qubit_order="cirq" for leftmost.'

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
    rb"(?i)\s*+<(!doctype|html|\?xml)": "This is a web page or XML. Download the raw file instead.",
    rb"version https://git-lfs": "This is a Git LFS pointer. Fetch the file with `git lfs pull`.",
    rb"\s*+OPENQASM|QISKIT[\x00-\x1f]": "This is a circuit, not an operator.",
    rb"%PDF|PAR1|MATLAB \d|\xd0\xcf\x11\xe0": (
        "This is a PDF, Parquet, MATLAB or old Office file. Save the terms as CSV, or a matrix as "
        "rows of numbers."
    ),
}


def read_hamiltonian(
    path: FilePath,
    *,
    key: str | None = None,
    qubit_order: str | None = None,
    frozen: Iterable[int] | None = None,
    active: Iterable[int] | None = None,
) -> cirq.PauliSum:
    """Reads a Hermitian operator from a file, whatever the file is called.

    The file may hold a typed sum, a table of terms, OpenFermion, Qiskit or PennyLane text, JSON,
    a matrix, an FCIDUMP, or HDF5 from HamLib or `MolecularData`. Fermions are mapped by
    Jordan–Wigner, with spins alternating from up. A molecule keeps its number of electrons, so
    its problems take `state="hartree_fock"`. An `AccuracyWarning` says where a file could be meant
    otherwise, such as in the other qubit order.

    Args:
        path: The file.
        key: The dataset to read from an HDF5 file that holds more than one.
        qubit_order: "cirq" if qubit 0 is the leftmost letter of a label and the most significant
            bit of a matrix's index, or "qiskit" if it is the rightmost and the least. The default
            is "qiskit" for Qiskit's own `repr`, and otherwise "cirq".
        frozen: The orbitals of a molecule that stay full, numbered from 0 in the file's order. By
            default, those outside `active` that the Hartree–Fock state fills.
        active: The orbitals that get qubits, two each in the order given. By default, all that are
            not frozen. An orbital in neither list stays empty.

    Returns:
        A sum with real coefficients on `cirq.LineQubit`s.

    Raises:
        ValueError: If the file is unreadable, truncated, ambiguous or past a limit, or the operator
            is not finite and Hermitian. The message gives the cause, and the line or term.

    Examples:
        >>> import lcu_cirq as lcu
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "h.csv")
        ...     _ = path.write_text("pauli,coefficient\\nIZ,0.5")
        ...     print(lcu.read_hamiltonian(path, qubit_order="qiskit"))
        0.500*Z(q(0))
    """
    is_stated = qubit_order is not None and bool(check_qubit_order(qubit_order))
    doubts: list[str] = []
    space = ActiveSpace(frozen, active)
    with open_file(path) as file:
        total = _read(file, key, is_stated, space, doubts)
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", AccuracyWarning, stacklevel=2)
    return total if qubit_order is None else in_stated_order(total, qubit_order)


def read_array(path: FilePath, check_shape: ShapeCheck) -> Any:
    """The dense or sparse array that a file holds, as it stands, or None if it holds no array."""
    with open_file(path) as file:
        start = file.peek(64)[:64]
        if start.startswith(b"\x93NUMPY"):
            return read_npy(file, check_shape)
        if start.startswith(b"\x89HDF") or any(re.match(s, start) for s in _REFUSED_SIGNATURES):
            return None
        text = decode(read_bytes(file, max_bytes=MAX_TEXT_BYTES))
        text = CODE_FENCE.sub("", text.translate(PLAIN_CHARACTERS))
        if _MATRIX_MARKET.match(text):
            return parse_matrix_market(text, check_shape)
        return parse_numbers(_without_notes(text), check_shape)


def _read(
    file: io.BufferedReader,
    key: str | None,
    order_is_stated: bool,
    space: ActiveSpace,
    doubts: list[str],
) -> cirq.PauliSum:
    start = file.peek(64)[:64]
    if start.startswith(b"\x89HDF"):
        data = read_hdf5(file, key, MAX_TEXT_BYTES, space, doubts)
        if not isinstance(data, bytes):
            return data
    elif key is not None:
        raise ValueError(f"The key {key!r} was given, but only HDF5 files have keys. Omit it.")
    elif start.startswith(b"\x93NUMPY"):
        _check_no_orbitals(space)
        return _hermitian(pauli_sum_from_matrix(read_npy(file)))
    else:
        for signature, reason in _REFUSED_SIGNATURES.items():
            if re.match(signature, start):
                raise ValueError(reason)
        data = read_bytes(file, max_bytes=MAX_TEXT_BYTES)
    file_text = decode(data)
    text = CODE_FENCE.sub("", file_text.translate(PLAIN_CHARACTERS))
    if _FCIDUMP.match(text):
        return parse_fcidump(re.sub("[#!].*", "", text), space, doubts)
    _check_no_orbitals(space)
    return _hermitian(_parse(text, file_text, order_is_stated, doubts))


def _check_no_orbitals(space: ActiveSpace) -> None:
    if space != ActiveSpace():
        raise ValueError(
            "frozen and active need a molecule's integrals, from an FCIDUMP or a MolecularData "
            "file, and this is neither. Leave them out."
        )


def _parse(text: str, file_text: str, order_is_stated: bool, doubts: list[str]) -> cirq.PauliSum:
    if re.match(r"\s*+\{", text) and '"cirq_type"' in text:
        return parse_cirq_json(text)
    if _MATRIX_MARKET.match(text):
        total = pauli_sum_from_matrix(parse_matrix_market(text))
    else:
        text = _without_notes(text)
        total = _parse_terms(text, file_text, order_is_stated, doubts)
    if not order_is_stated and (hint := _qiskit_hint(text, file_text)) and depends_on_order(total):
        doubts.append(
            f"{hint}, whose qubit 0 is rightmost, but it is read with qubit 0 leftmost. "
            + _STATE_THE_ORDER
        )
    return total


def _without_notes(text: str) -> str:
    """Comments and a leading "H =" give way to blanks, so that lines keep their numbers."""
    if '"' in text:
        text = _CELL_OR_COMMENT.sub(lambda m: (m["cell"] or "").replace("\n", CELL_BREAK), text)
    else:
        text = _COMMENT.sub("", text)
    return re.sub(r"(?i)\A\s*+(?!sep=)[^\W\d]\w*+ *+=", blank, text)


def _parse_terms(
    text: str, file_text: str, order_is_stated: bool, doubts: list[str]
) -> cirq.PauliSum:
    if not text.strip():
        raise ValueError("The file is empty, or holds only comments.")
    if header := re.search(r"(?im)^[ \t]*+[&$]FCI", text):
        line = text.count("\n", 0, header.end()) + 1
        raise ValueError(
            f"An FCIDUMP starts on line {line}, after other text. Put '#' before a title or a note."
        )
    if re.match(r"""(?i)\s*+(SparsePauliOp[(.]|\[\s*+\(\s*+['"])""", text):
        return parse_qiskit(text)
    if note := re.match(r"\s*+(//|/\*)", text):
        line = text.count("\n", 0, note.end()) + 1
        raise ValueError(f"Line {line} is a comment in the style of C. Delete it.")
    if (total := parse_pairs(text)) is not None:
        if not order_is_stated and depends_on_order(total):
            raise ValueError(
                "The file pairs labels with coefficients, as is common with Qiskit, but does not "
                f"say which end holds qubit 0. {_STATE_THE_ORDER}"
            )
        return total
    if re.match(r"\s*+\{", text):
        return parse_cirq_json(text)
    if re.match(r"""\s*+\[\s*+[\['"{]""", text):
        raise ValueError(
            'This list is not of the form [["XY", 0.5], ["ZI", -1]]. Save terms as a table, '
            "Qiskit's operator as repr(op.to_list()), or a matrix with numpy.save."
        )
    if (matrix := parse_numbers(text)) is not None:
        return pauli_sum_from_matrix(matrix)
    if (total := parse_table(text, doubts)) is None:
        return parse_written_sum(text, file_text, doubts)
    return total


def _qiskit_hint(text: str, file_text: str) -> str | None:
    """What suggests that a file without a stated order comes from Qiskit."""
    if _OPFLOW.fullmatch(text) or _COMPLEX_ROWS.fullmatch(text):
        return "The file is laid out like a print from Qiskit"
    if name := re.search(r"(?i)qiskit|little.endian|PauliSumOp", file_text[:10_000]):
        line = file_text.count("\n", 0, name.start()) + 1
        return f"Line {line} ({name[0]!r}) suggests that the file comes from Qiskit"
    return None


def _hermitian(operator: cirq.PauliSum) -> cirq.PauliSum:
    """The operator with real coefficients, if only round-off kept them from being real."""
    if is_deferred(operator) and not term_list(operator).coefficients.imag.any():
        return operator
    values = [complex(term.coefficient) for term in operator]
    if not any(value.imag for value in values):
        return operator
    tolerance = _ROUND_OFF * max(max(abs(value.real), abs(value.imag)) for value in values)
    for term, value in zip(operator, values, strict=True):
        if abs(value.imag) > tolerance:
            raise ValueError(
                f"The operator is not Hermitian: the term {term_name(factors_of(term))} has the "
                f"coefficient {value}. A Hamiltonian's Pauli coefficients are real; is a "
                "conjugate term or half of the matrix missing? linear_system takes any matrix as "
                f"an array. {LOAD_AN_ARRAY}"
            )
    real = pauli_sum_from_terms((factors_of(term), term.coefficient.real) for term in operator)
    return with_origin(real, origin_of(operator))
