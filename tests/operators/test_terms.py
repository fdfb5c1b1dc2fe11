import cirq
import numpy as np
import pytest
import sympy

from lcu_cirq.operators import terms
from lcu_cirq.operators.terms import MAX_QUBIT_INDEX, pauli_sum_from_terms

q = cirq.LineQubit.range(4)


def test_mappings_and_pairs_add_up_in_any_order():
    result = pauli_sum_from_terms(
        [({0: "X", 3: "Y"}, 0.5), ({}, -2), (iter([(np.int64(3), "Y"), (1, "I"), (0, "X")]), 1j)]
    )
    assert result == (0.5 + 1j) * cirq.X(q[0]) * cirq.Y(q[3]) - 2


def test_tiny_terms_stay_and_cancelled_ones_go():
    result = pauli_sum_from_terms([({0: "Z"}, 1e-300), ({1: "X"}, 2), ({1: "X"}, -2)])
    assert [term.coefficient for term in result] == [1e-300]


@pytest.mark.parametrize(
    ("factors", "coefficient", "cause"),
    [
        ({0: "Q"}, 1, "not a Pauli"),
        ({-1: "X"}, 1, "index -1"),
        ({1.0: "X"}, 1, "index 1.0"),
        ({MAX_QUBIT_INDEX + 1: "X"}, 1, "limit"),
        ([(2, "X"), (2, "Y")], 1, "X2 Y2 acts twice"),
        ({1: "Z"}, np.nan, "Z1 has the coefficient nan"),
        ({}, sympy.Symbol("g"), "I has the coefficient g"),
    ],
)
def test_bad_terms_are_refused(factors, coefficient, cause):
    with pytest.raises(ValueError, match=cause):
        pauli_sum_from_terms([({1: "X"}, 1), (factors, coefficient)])


def test_an_endless_stream_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(terms, "MAX_TERMS", 10)
    with pytest.raises(ValueError, match="limit of 10 terms"):
        pauli_sum_from_terms(iter(lambda: ({0: "X"}, 1), None))
