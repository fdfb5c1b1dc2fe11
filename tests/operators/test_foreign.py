"""The stand-ins have the attributes of OpenFermion 1.8, Qiskit 2.6 and PennyLane 0.45."""

from types import SimpleNamespace

import cirq
import numpy as np
import pytest

from lcu_cirq.operators.foreign import pauli_sum_from_foreign

q = cirq.LineQubit.range(3)
EXPECTED = 0.5j * cirq.Y(q[0]) * cirq.Z(q[1]) - 2


class Word(dict):
    __hash__ = object.__hash__


@pytest.mark.parametrize(
    "operator",
    [
        SimpleNamespace(actions=("X", "Y", "Z"), terms={((0, "Y"), (1, "Z")): 0.5j, (): -2}),
        SimpleNamespace(paulis=None, coeffs=None, to_list=lambda: [("IZY", 0.5j), ("III", -2)]),
        SimpleNamespace(pauli_rep={Word({1: "Z", 0: "Y"}): np.array(0.5j), Word(): -2}),
    ],
    ids=["openfermion", "qiskit", "pennylane"],
)
def test_converts(operator):
    assert pauli_sum_from_foreign(operator) == EXPECTED


def test_a_qiskit_pauli_keeps_its_phase():
    pauli = SimpleNamespace(phase=1, to_label=lambda: "-iXI")
    assert pauli_sum_from_foreign(pauli) == cirq.PauliSum.wrap(-1j * cirq.X(q[1]))


@pytest.mark.parametrize("other", ["Z0", np.eye(2), EXPECTED, cirq.X(q[0]), None, {}])
def test_other_objects_give_none(other):
    assert pauli_sum_from_foreign(other) is None


@pytest.mark.parametrize(
    ("operator", "fix"),
    [
        (SimpleNamespace(actions=(1, 0), terms={((1, 1), (0, 0)): 1}), "jordan_wigner"),
        (SimpleNamespace(pauli_rep={Word({"a": "X"}): 1}), "'a'.*map_wires"),
        (SimpleNamespace(pauli_rep=None), "pauli_decompose"),
        (type("Operator", (), {"__module__": "qiskit.quantum_info"})(), "from_operator"),
    ],
)
def test_refusals_name_the_conversion(operator, fix):
    with pytest.raises(ValueError, match=fix):
        pauli_sum_from_foreign(operator)
