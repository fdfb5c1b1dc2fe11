"""A lopsided operator, and writers that spell any operator in each text format."""

import io

import cirq
import numpy as np
import scipy.io
import scipy.sparse

QUBITS = cirq.LineQubit.range(4)
# Qubit 2 is idle.
TERMS = {"YZII": 0.625, "IIII": -1.5, "IXIY": -3e-07, "ZIII": 12.25, "XIIZ": -0.4}


def operator(terms=TERMS):
    return cirq.PauliSum.from_pauli_strings(
        [cirq.DensePauliString(label, coefficient=c).on(*QUBITS) for label, c in terms.items()]
    )


def assert_same(actual, expected, atol=0):
    assert len(actual) == len(expected)
    assert max((abs(term.coefficient) for term in actual - expected), default=0) <= atol


def sparse(label, form="{}{}", joint=" "):
    return joint.join(form.format(p, i) for i, p in enumerate(label) if p != "I")


def matrix_market(matrix, **options):
    file = io.BytesIO()
    scipy.io.mmwrite(file, matrix, **options)
    return file.getvalue().decode()


def openfermion(terms):
    return " +\n".join(f"{c} [{sparse(label)}]" for label, c in terms.items())


def pennylane(terms, joint=" + "):
    words = {label: sparse(label, "{}({})", " @ ") for label in terms}
    return joint.join(
        f"{c} * " + (f"({words[p]})" if "@" in words[p] else words[p] or "I([0, 1, 2])")
        for p, c in terms.items()
    )


def qiskit(terms):
    values = np.array(list(terms.values()), dtype=complex)
    coeffs = np.array2string(values, separator=", ", precision=17)
    return f"SparsePauliOp({[label[::-1] for label in terms]},\n              coeffs={coeffs})"


def rows(form):
    return lambda terms: "".join(
        form.format(dense=p, sparse=sparse(p) or "I", c=c) + "\n" for p, c in terms.items()
    )


WRITERS = {
    "openfermion": openfermion,
    "openfermion data": lambda terms: "QubitOperator:\n" + openfermion(terms),
    "hamlib": lambda terms: openfermion({p: complex(c) for p, c in terms.items()}),
    "pennylane": lambda terms: "(\n    " + pennylane(terms, "\n  + ") + "\n)",
    "pennylane line": pennylane,
    "qiskit": qiskit,
    "qiskit list": lambda terms: repr([(p[::-1], complex(c)) for p, c in terms.items()]),
    "cirq": lambda terms: cirq.to_json(operator(terms)),
    "csv": lambda terms: "pauli,coefficient\n" + rows("{dense},{c}")(terms),
    "tsv": rows("{c}\t{sparse}"),
    "spaced": lambda terms: "term weight\n" + rows("{sparse}  {c}")(terms),
    "typed": lambda terms: "H = " + rows("{c:+} {sparse}")(terms),
    "lines": rows("{c} * {dense}"),
    "mtx": lambda terms: matrix_market(scipy.sparse.coo_array(operator(terms).matrix(QUBITS))),
}
