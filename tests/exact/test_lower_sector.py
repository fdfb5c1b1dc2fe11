"""A ground-state result names its sector, and warns if another lies lower."""

import functools

import cirq
import pytest

import lcu_cirq as lcu
from lcu_cirq.estimator.promise_checks import examine
from lcu_cirq.exact.lower_sector import sector_doubts

RING = lcu.heisenberg(4)
run = functools.partial(lcu.estimate, backend=lcu.ExactBackend(), seed=1)
not_ground = functools.partial(pytest.warns, lcu.AccuracyWarning, match="not the ground state")
pytestmark = pytest.mark.filterwarnings("ignore:The counts show a faint level")


def doubts(problem, energy):
    """What a run would warn of, had it found this energy."""
    return list(sector_doubts(problem.system, problem.promises[-1], energy))


@pytest.mark.parametrize(
    ("h", "state", "named", "unnamed"),
    [
        (lcu.heisenberg(6), "singlet_pairs", ["total spin 0", "-1 under reflection"], "X0"),
        (RING, "0101", ["total Z = 0 (particles=2)", "translation by 2"], "spin"),
        (RING, "+++-", ["total X = 2"], "total Z"),
        (lcu.transverse_field_ising(6), "+-++++", ["X0 X1 … X5 = -1"], "total"),
        (lcu.hubbard(3, u=2), "110100", ["2 up and 1 down particles"], "Z0"),
        (lcu.heisenberg(100), "01" * 49 + "00", ["total Z = 2 (particles=49)"], "under"),
        (lcu.hubbard(21, u=2), lcu.fermi_sea(21, up=3, down=5), ["3 up and 5 down"], "Z0"),
    ],
)
def test_the_conserved_quantities_of_the_state_are_named(h, state, named, unnamed):
    (text,) = map(str, lcu.ground_state_property(h, "Z0", state=state).promises)
    assert all(name in text for name in named)
    assert unnamed not in text


def test_a_state_that_fixes_nothing_names_no_sector():
    result = run(lcu.ground_state_property("Z0 Z1 + 0.7 X0 - 0.3 X1 + 0.2 Z1", "Z0", state="01"))
    assert not any("sector" in text for text in result.rests_on)


def test_the_top_of_the_spectrum_is_not_passed_off_as_the_ground_state(store):
    with not_ground(match=r"at or below -8, .*total Z = 4"):
        result = run(lcu.ground_state_property(RING, "Z0 Z1", state="0000"), store=store)
    assert "total Z = 4" in str(result.rests_on)
    with not_ground():
        lcu.integrate(lcu.load(store))
    with not_ground():
        run(lcu.energy_levels(RING, state="0001"))
    with not_ground():
        found = lcu.ground_state_energy(RING, state="0001", precision=0.2, seed=1)
    assert "total Z = 2" in str(found.rests_on)


def test_it_warns_past_the_classical_check():
    h = lcu.transverse_field_ising(20, field=0.1)
    problem = lcu.ground_state_property(h, "Z0 Z1", state="-" + "+" * 19)
    assert "a simple state has the energy -20.05" in doubts(problem, -16)[0]
    assert not doubts(problem, -20.06)


def test_a_chosen_number_is_no_cause_for_a_warning():
    spins = run(lcu.ground_state_property(RING, "Z0 Z1", state="0001", particles=1))
    electrons = run(lcu.ground_state_property(lcu.hubbard(2, u=6), "Z0", state="1110"))
    assert [spins.energy.value, electrons.energy.value] == pytest.approx([-4, 5], abs=0.03)


def test_a_lower_level_with_the_chosen_number_still_counts():
    a, b = cirq.LineQubit.range(2)
    triplet = cirq.Circuit(cirq.H(a), cirq.X(b), cirq.CNOT(a, b))
    with not_ground(match="with the same particles"):
        run(lcu.ground_state_property(lcu.heisenberg(2), "Z0 Z1", state=triplet, particles=1))


@pytest.mark.parametrize("state", ["0011", "+001", "mixed"])
def test_a_state_must_have_the_particles_that_are_given(state):
    with pytest.raises(ValueError, match="particles"):
        lcu.ground_state_energy_cost(RING, state=state, particles=1, precision=0.1)


def test_a_wide_magnet_says_that_its_state_breaks_a_symmetry():
    h = lcu.transverse_field_ising(18, field=0.2, periodic=False)
    with pytest.warns(lcu.AccuracyWarning, match="breaks the symmetry X0 X1 … X17"):
        lcu.plan(lcu.ground_state_property(h, "Z3"))
    assert not examine(lcu.ground_state_property(h, "Z3 Z4")).doubts


def test_a_wide_chain_in_a_field_says_that_its_number_was_a_close_choice():
    h = lcu.xxz(18, delta=0, field=0.05, periodic=False)
    start = lcu.starting_state(h, layers=1)
    problem = lcu.ground_state_property(h, "Z0", state=start)
    assert "another number of particles" in doubts(problem, -22.21)[0]
