"""FCIDUMP: a molecule's integrals over real, restricted orbitals, as PySCF and Molpro list them."""

import math
import re

import cirq
import numpy as np

from lcu_cirq.formats.text import numbered_lines
from lcu_cirq.operators.fermions import check_orbital_count, from_integrals
from lcu_cirq.operators.terms import excerpt

# Fortran writes an exponent with D, or with its sign alone once it has three digits.
_ENTRY = re.compile(
    r"(?i)\s*+(?P<digits>[-+]?(?:\d++\.?+\d*+|\.\d++))(?:(?:[ed]|(?=[-+]))(?P<power>[-+]?\d++))?"
    r"(?P<indices>(?:[\s,]++\d{1,9}+){4})\s*+"
)
# Copies of one integral may differ by the rounding of a text with eight decimals.
_SAME_INTEGRAL = 1e-7


def parse_fcidump(text: str) -> cirq.PauliSum:
    """Reads the Hamiltonian, with orbital p (from 0) on qubits 2p for up and 2p + 1 for down."""
    end = re.search(r"(?i)[&$]END|/", text)
    header = text[: end.end()] if end else ""
    if not (stated := re.search(r"(?i)\bNORB\s*+=\s*+(\d{1,18})", header)):
        raise ValueError("The FCIDUMP header needs NORB and must end with '&END' or '/'.")
    if flag := re.search(r"(?i)\b(I?UHF|TREL|COMPLEX)\s*+=\s*+\.?[1-9T]", header):
        raise ValueError(
            f"The FCIDUMP header sets {flag[1]}, but only real, restricted orbitals are read. "
            "Write it from an RHF or ROHF calculation, or give an InteractionOperator."
        )
    check_orbital_count(orbitals := int(stated[1]))
    # Index 0 marks the one-body integrals and the core energy. NaN marks what is not yet listed.
    integrals = np.full((orbitals + 1,) * 4, np.nan)
    for number, line in numbered_lines("\n" * header.count("\n") + text[len(header) :]):
        try:
            _enter(integrals, line)
        except ValueError as error:
            raise ValueError(f"Line {number} ({excerpt(line.strip())!r}) {error}") from None
    if np.isnan(integrals[0, 0, 0, 0]) or np.isnan(integrals[1:, 1:, 0, 0]).all():
        raise ValueError(
            "The FCIDUMP lacks its one-body integrals or its last line, the core energy. Is the "
            "file truncated? If there is no core energy, add the line '0.0 0 0 0 0'."
        )
    integrals = np.nan_to_num(integrals)
    # OpenFermion keeps the chemists' (ps|qr) at [p, q, r, s].
    two_body = integrals[1:, 1:, 1:, 1:].transpose(0, 2, 3, 1)
    return from_integrals(integrals[0, 0, 0, 0], integrals[1:, 1:, 0, 0], two_body)


def _enter(integrals: np.ndarray, line: str) -> None:
    """Sets an integral and its symmetric copies, any of which the file may list too."""
    entry = _ENTRY.fullmatch(line)
    if not entry or not math.isfinite(value := float(f"{entry['digits']}e{entry['power'] or 0}")):
        raise ValueError("should hold a finite real number and four indices. Is it truncated?")
    p, q, r, s = indices = [int(index) for index in re.findall(r"\d+", entry["indices"])]
    if max(indices) >= len(integrals):
        raise ValueError(f"has an index above NORB = {len(integrals) - 1}.")
    if p and not (q or r or s):
        return  # An orbital's energy, which is no part of H.
    if not (all(indices) or (bool(p) == bool(q) and not (r or s))):
        raise ValueError("has zeros in the wrong places. Orbitals are numbered from 1.")
    if abs(integrals[p, q, r, s] - value) > _SAME_INTEGRAL:
        raise ValueError(
            f"gives an integral that an earlier line set to {integrals[p, q, r, s]:.8g}. Only "
            "real, restricted orbitals in the chemists' notation are read."
        )
    for left in (p, q), (q, p):
        for right in (r, s), (s, r):
            integrals[*left, *right] = integrals[*right, *left] = value
