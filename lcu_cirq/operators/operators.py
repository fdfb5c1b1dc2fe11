"""Operators as users give them, turned into sums of Pauli strings on numbered qubits."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import attrs
import cirq
import numpy as np
from scipy.sparse import issparse, sparray, spmatrix

from lcu_cirq.operators import pauli
from lcu_cirq.operators.fermions import parse_fermion_sum
from lcu_cirq.operators.foreign import ForeignOperator, pauli_sum_from_foreign
from lcu_cirq.operators.matrices import LOAD_AN_ARRAY, pauli_sum_from_matrix
from lcu_cirq.operators.origin import is_deferred, term_list
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.pauli_text import parse_pauli_sum
from lcu_cirq.operators.terms import MAX_QUBIT_INDEX

Matrix: TypeAlias = np.ndarray | Sequence[Sequence[complex]] | sparray | spmatrix
OperatorLike: TypeAlias = cirq.PauliSum | cirq.Operation | str | Matrix | ForeignOperator
"""A Cirq Pauli sum or string, text such as "Z0 Z1" or "[0^ 1]", a matrix, or an OpenFermion,
Qiskit or PennyLane operator."""

_FILE_NAME = re.compile(
    r"(?i)\A[^#\n]*(\.(txt|csv|tsv|dat|data|json|npy|mtx|h5|hdf5)|(fci|int)dump[\w.-]*)\Z"
)


@attrs.frozen(eq=False)
class Operator:
    """Σ coefficients[j] · paulis[j]. Coefficients with further axes make an array of operators."""

    paulis: tuple[Pauli, ...]
    coefficients: np.ndarray

    @classmethod
    def of(cls, terms: Mapping[Pauli, Any]) -> "Operator":
        kept = sorted(string for string, value in terms.items() if np.any(value))
        values = np.broadcast_arrays(*(terms[string] for string in kept))
        return cls(tuple(kept), np.array(values, dtype=complex))

    def items(self) -> Iterable[tuple[Pauli, np.ndarray]]:
        return zip(self.paulis, self.coefficients, strict=True)

    @property
    def qubits(self) -> set[int]:
        return pauli.qubits(self.paulis)

    def __matmul__(self, other: "Operator") -> "Operator":
        terms: dict[Pauli, Any] = {}
        for left, a in self.items():
            for right, b in other.items():
                phase, string = pauli.multiply(left, right)
                terms[string] = terms.get(string, 0) + phase * a * b
        return Operator.of(terms)


IDENTITY = Operator.of({(): 1})


def is_matrix(value: OperatorLike) -> bool:
    return isinstance(value, np.ndarray | list | tuple) or issparse(value)


def as_pauli_sum(name: str, value: OperatorLike) -> cirq.PauliSum:
    if isinstance(value, PathLike) or (isinstance(value, str) and _FILE_NAME.search(value)):
        raise ValueError(
            f"{name} looks like a file's name: {str(value)!r:.80}. Give lcu.read_hamiltonian(path) "
            "for a Hermitian operator on qubits. Any other matrix, as of a linear system, is given "
            f"as an array. {LOAD_AN_ARRAY}"
        )
    if isinstance(value, str):
        fermionic = parse_fermion_sum(value)
        return parse_pauli_sum(value) if fermionic is None else fermionic
    first = value[0] if isinstance(value, list | tuple) and value else None
    is_pair = isinstance(first, list | tuple) and any(isinstance(item, str) for item in first)
    if is_pair or isinstance(first, str | cirq.PauliString | cirq.PauliSum):
        raise ValueError(f'{name} must be one operator, not a list. Add terms as in "Z0 Z1 + X2".')
    if is_matrix(value):
        return pauli_sum_from_matrix(value)
    if isinstance(value, cirq.PauliString) and cirq.is_parameterized(value):
        raise ValueError(f"{name} has a symbolic coefficient ({value}). Resolve it first.")
    if isinstance(value, cirq.Operation) and isinstance(value.gate, cirq.IdentityGate):
        value = cirq.PauliString()
    if isinstance(value, cirq.PauliSum | cirq.PauliString):
        return cirq.PauliSum.wrap(value)
    foreign = pauli_sum_from_foreign(value)
    if foreign is None:
        raise ValueError(
            f'{name} must be a cirq.PauliSum, a Pauli string, text such as "Z0 Z1" or a matrix, '
            f"not {value!r:.80}."
        )
    return foreign


def as_hermitian(name: str, value: OperatorLike) -> cirq.PauliSum:
    total = as_pauli_sum(name, value)
    if is_deferred(total) and not term_list(total).coefficients.imag.any():
        return total
    terms = _finite_terms(name, total)
    largest = max((abs(coefficient) for _, coefficient in terms), default=0.0)
    for string, coefficient in terms:
        if abs(coefficient.imag) > 1e-10 * largest:
            raise ValueError(
                f"{name} is not Hermitian: its term {string.with_coefficient(1)} has the "
                f"coefficient {coefficient:.6g}. Every coefficient of a Pauli string must be real."
            )
    return total


def number_qubits(qubits: Iterable[cirq.Qid]) -> dict[cirq.Qid, int]:
    """A `LineQubit` keeps its index; qubits of any other kind are numbered in sorted order."""
    ordered = sorted(set(qubits))
    lines = {qubit: qubit.x for qubit in ordered if isinstance(qubit, cirq.LineQubit)}
    if len(lines) < len(ordered):
        return {qubit: index for index, qubit in enumerate(ordered)}
    for qubit, index in lines.items():
        if not 0 <= index <= MAX_QUBIT_INDEX:
            raise ValueError(f"Number qubits from 0 to {MAX_QUBIT_INDEX:,}; {qubit!r} is outside.")
    return dict(lines.items())


def operator_from(name: str, total: cirq.PauliSum, numbers: Mapping[cirq.Qid, int]) -> Operator:
    """Renumbers a Pauli sum. `LineQubit`s outside `numbers`, as text gives, keep their index."""
    if is_deferred(total):
        paulis, coefficients = term_list(total)
        order = sorted(range(len(paulis)), key=paulis.__getitem__)
        return Operator(tuple(map(paulis.__getitem__, order)), coefficients[order])
    numbering = number_qubits(set(total.qubits) - numbers.keys()) | dict(numbers)
    terms = {}
    for string, coefficient in _finite_terms(name, total):
        letters = ((numbering[qubit], str(gate)) for qubit, gate in string.items())
        terms[tuple(sorted(letters))] = coefficient
    return Operator.of(terms)


def _finite_terms(name: str, total: cirq.PauliSum) -> list[tuple[Any, complex]]:
    terms = []
    for string in total:
        if cirq.is_parameterized(string) or not np.isfinite(complex(string.coefficient)):
            raise ValueError(
                f"{name} has the coefficient {string.coefficient} on "
                f"{string.with_coefficient(1)}. Every coefficient must be a finite number."
            )
        terms.append((string, complex(string.coefficient)))
    return terms
