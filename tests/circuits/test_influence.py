"""What the qubits beyond a region can do, against `expm`."""

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.circuits import influence
from tests import reference as ref

SIZE = 6
LINE = cirq.LineQubit.range(SIZE)
letters = st.dictionaries(st.sampled_from(LINE), st.sampled_from("XYZ"), min_size=1, max_size=3)
strings = letters.map(cirq.PauliString)
sizes = st.sampled_from([0.01, -0.1, 0.3, -1.0, 20.0])


def regions(h, o, time, strict):
    problem = lcu.dynamics(h, o, state=cirq.Circuit(cirq.I.on_each(LINE)), time=time)
    (string,) = problem.numerator.operators[1].paulis
    return list(influence.regions(problem.system, string, time, strict=strict))


def change(h, o, time, qubits):
    """The most that keeping only these qubits changes ⟨O(t)⟩ in any state."""
    kept = sum((term for term in h if all(q.x in qubits for q in term.qubits)), cirq.PauliSum())
    whole, cut = (ref.evolution(part, SIZE, time) for part in (h, kept))
    matrix = ref.matrix(o, SIZE)
    return np.linalg.norm(whole.conj().T @ matrix @ whole - cut.conj().T @ matrix @ cut, 2)


@given(
    st.lists(st.tuples(sizes, strings), min_size=3, max_size=14),
    strings,
    st.sampled_from([0.02, 0.3, 1.0, 40.0]),
    st.booleans(),
)
def test_what_is_called_a_bound_holds_in_any_state(terms, o, time, strict):
    h = sum((size * string for size, string in terms), 0.37 * cirq.X(LINE[0]) * cirq.Y(LINE[1]))
    found = regions(h, o, time, strict)
    assert found[-1].influence == 0
    for region in found:
        assert region.is_bound or not strict
        assert not region.is_bound or change(h, o, time, region.qubits) <= region.influence + 1e-9


@pytest.mark.parametrize(
    "h",
    [
        lcu.transverse_field_ising(SIZE, field=0.6, periodic=False),
        sum(0.1 * j * cirq.Z(LINE[0]) * cirq.Z(LINE[j]) for j in range(1, SIZE)),
    ],
    ids=["chain", "star"],
)
def test_the_bound_is_reached_at_short_times(h):
    o = cirq.Y(LINE[0])
    *cut, _ = regions(h, o, 0.1, strict=False)
    assert [len(region.qubits) for region in cut] == [1, 2, 3, 4, 5]
    for region in cut[:4]:
        assert region.is_bound
        assert 0.95 * region.influence < change(h, o, 0.1, region.qubits) <= region.influence


def test_only_the_terms_of_one_bond_add_in_squares():
    h = " + ".join(f"0.01 {p}0 {p}{j}" for p in "XYZ" for j in range(1, SIZE))
    bound, estimate = (regions(h, "Y0", 0.01, strict)[0] for strict in (True, False))
    assert (bound.influence, bound.is_bound) == (pytest.approx(5 * 2 * 2e-4), True)
    assert (estimate.influence, estimate.is_bound) == (pytest.approx(5 * 2**0.5 * 2e-4), False)
