"""Operators on fermions, which OpenFermion maps by Jordan–Wigner with mode k on qubit k."""

import cmath
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from lcu_cirq.operators.jordan_wigner import jordan_wigner
from lcu_cirq.operators.origin import Origin, with_origin
from lcu_cirq.operators.pauli_text import PLAIN_CHARACTERS, UNSIGNED_NUMBER
from lcu_cirq.operators.terms import (
    check_qubit_index,
    check_term_count,
    excerpt,
    pauli_sum_from_terms,
)

# OpenFermion drops terms below 1e-8, whatever their unit. With the largest coefficient scaled to
# this, it drops those below 1e-14 of the largest, which is round-off.
_LARGEST = 2.0**20

# From so many products on, OpenFermion takes seconds, so tensors are used if they fit in memory.
# Operators that a backend can run have fewer (13⁴ at most), and keep the rounding of stored runs.
_MANY_PRODUCTS, _MOST_TENSOR_MODES = 30_000, 64

Ladders = tuple[tuple[int, int], ...]
"""(mode, 1) creates a particle and (mode, 0) removes one, as in OpenFermion."""

_NUMBER = rf"{UNSIGNED_NUMBER}j?|\([-+\d.ej ]++\)"
_TERM = re.compile(
    rf"(?i)\s*+(?P<signs>(?:[-+]\s*+)*+)(?P<value>{_NUMBER})?[ \t*]*+"
    r"\[\s*+(?P<ladders>(?:\d{1,18}+\^?+\s*+)*+)\]"
)
_TENSOR_ENTRY = re.compile(
    r"(?i)\s*+\((?P<ladders>(?:\(\d{1,18}+,\s*+[01]\),?\s*+)*+)\)[ \t]++"
    rf"(?P<signs>-?)(?P<value>{_NUMBER})(?=\s|\Z)"
)


def parse_fermion_sum(text: str) -> cirq.PauliSum | None:
    """Reads a printed `FermionOperator`, such as "0.5 [0^ 1]", or `InteractionOperator`.

    Returns:
        Its Pauli sum, or None if the text is something else.
    """
    text = text.translate(PLAIN_CHARACTERS).rstrip()
    header = re.match(r"(?i)\s*+FermionOperator:", text)
    if re.match(r"\s*+\((?:\) |\(\d++, *+[01]\))", text):
        pattern = _TENSOR_ENTRY
    elif header or (re.search(r"\[\s*+\d++[\s^\]]", text) and not re.search("(?i)[ixyz]", text)):
        pattern = _TERM
    else:
        return None
    check_term_count(text.count("[" if pattern is _TERM else "\n"))
    terms: dict[Ladders, complex] = {}
    position = header.end() if header else 0
    while position < len(text) or not terms:
        match = pattern.match(text, position)
        value = _coefficient(match) if match else cmath.nan
        is_joined = match and (match["signs"] or "\n" in match[0] or not terms)
        if not match or not is_joined or not cmath.isfinite(value):
            start = len(text) - len(text[position:].lstrip(" \t\n+"))
            line = text.count("\n", 0, start) + 1
            raise ValueError(
                f"Line {line} ({excerpt(text.splitlines()[line - 1].strip())!r}) is no sum of "
                "terms on fermions, such as '0.5 [0^ 1]', with finite numbers. Is it truncated?"
            )
        found = re.findall(r"(\d+)(\^|,\s*1|,\s*0|)", match["ladders"])
        ladders = tuple((int(mode), int(mark.endswith(("^", "1")))) for mode, mark in found)
        terms[ladders] = terms.get(ladders, 0) + value
        position = match.end()
    return from_ladders(terms)


def _coefficient(match: re.Match[str]) -> complex:
    try:
        return (-1) ** match["signs"].count("-") * complex((match["value"] or "1").replace(" ", ""))
    except ValueError:
        return cmath.nan


def from_ladders(terms: Mapping[Ladders, Any], modes: int = 0) -> cirq.PauliSum:
    """The Pauli sum for the `terms` of a `FermionOperator`, on at least so many `modes`."""
    for ladders in terms:
        own = {mode for mode, _ in ladders}
        check_qubit_index(last := max(own, default=0))
        check_term_count(2 ** len(own))
        modes = max(modes, last + 1)
    values = _finite(list(terms.values()))
    if len(terms) > _MANY_PRODUCTS and (tensors := _hermitian_tensors(terms, values, modes)):
        origin = Origin(range(modes), is_fermionic=True)
        return jordan_wigner(*tensors, origin, round_off(values))
    scale = _scale(values)
    operator = _openfermion().FermionOperator()
    operator.terms = dict(zip(terms, (scale * values).tolist(), strict=True))
    return _mapped(operator, scale, modes)


def _hermitian_tensors(
    products: Iterable[Ladders], values: np.ndarray, modes: int
) -> tuple[float, np.ndarray, np.ndarray] | None:
    """The constant and the one- and two-body tensors, if the operator is Hermitian and no more."""
    if modes > _MOST_TENSOR_MODES:
        return None
    values = values if values.imag.any() else values.real
    forms = (), (1, 0), (1, 1, 0, 0)
    tensors = {form: np.zeros((modes,) * len(form), values.dtype) for form in forms}
    for ladders, value in zip(products, values, strict=True):
        index, form = zip(*ladders, strict=True) if ladders else ((), ())
        if form not in tensors:
            return None
        tensors[form][index] = value
    constant, one_body, two_body = tensors.values()
    whole = two_body - two_body.swapaxes(0, 1)
    whole -= whole.swapaxes(2, 3)
    if any(abs(t - t.conj().T).max() > round_off(values) for t in (constant, one_body, whole)):
        return None
    return float(constant.real), one_body, two_body


def from_tensors(constant: Any, one_body: Any, two_body: Any) -> cirq.PauliSum:
    """The Pauli sum for the parts of an `InteractionOperator`."""
    parts = [_finite(part) for part in (constant, one_body, two_body)]
    scale, modes = _scale(*parts), len(one_body)
    if any(abs(part - part.real.T).max() * scale > 1e-14 * _LARGEST for part in parts):
        terms = {
            tuple(zip(index, actions, strict=True)): part[tuple(index)]
            for part, actions in zip(parts[1:], [(1, 0), (1, 1, 0, 0)], strict=True)
            for index in np.argwhere(part).tolist()
        }
        return from_ladders(terms | {(): constant}, modes)
    constant, one_body, two_body = (part.real for part in parts)
    origin = Origin(range(modes), is_fermionic=True)
    return jordan_wigner(float(constant), one_body, two_body, origin, round_off(*parts))


def round_off(*parts: np.ndarray) -> float:
    """The size below which a Pauli term that comes from these coefficients is dropped."""
    return 1e-8 / _scale(*parts)


def _finite(values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=complex)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(
            "Every coefficient of an operator on fermions must be a finite number; give any "
            "parameter its value first."
        )
    return array


def _scale(*parts: np.ndarray) -> float:
    """A power of two, so that scaling and unscaling round nothing."""
    largest = max(abs(part).max(initial=0) for part in parts)
    return math.ldexp(_LARGEST, -max(math.frexp(largest)[1], -900))


def _mapped(operator: Any, scale: float, modes: int) -> cirq.PauliSum:
    terms = _openfermion().jordan_wigner(operator).terms
    total = pauli_sum_from_terms((string, value / scale) for string, value in terms.items())
    return with_origin(total, Origin(range(modes), is_fermionic=True))


def _openfermion() -> Any:
    try:
        import openfermion
    except ImportError:
        raise ValueError(
            "Operators on fermions need OpenFermion. Run `pip install openfermion`, or add the "
            "extra lcu-cirq[fermions]."
        ) from None
    return openfermion
