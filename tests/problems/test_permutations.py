"""The average over H's symmetries, against trying every permutation."""

import itertools
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.problems.permutations import symmetrized
from lcu_cirq.problems.system import read_system


def averaged(h, observable, size):
    system, (operator,) = read_system(h, "0" * size, [observable])
    return system, operator, dict(symmetrized(system, operator).items())


def moved(string, order):
    return tuple(sorted((order[site], letter) for site, letter in string))


SITES = st.lists(st.integers(0, 4), min_size=1, max_size=3, unique=True)
TERMS = st.lists(st.tuples(SITES, st.sampled_from(["ZZZ", "XYZ"]), st.integers(1, 2)), max_size=6)


@given(TERMS)
def test_it_is_the_mean_over_all_permutations_that_keep_h(terms):
    h = " + ".join(f"X{site}" for site in range(5))
    for sites, letters, coefficient in terms:
        h += f" + {coefficient} " + " ".join(map("{}{}".format, letters, sites))
    system, operator, found = averaged(h, "Z0 Y1 + 2 X3", 5)
    group = [
        order
        for order in itertools.permutations(range(5))
        if {(moved(string, order), c) for string, c in system.terms} == set(system.terms)
    ]
    expected = Counter()
    for order, (string, coefficient) in itertools.product(group, list(operator.items())):
        expected[moved(string, order)] += coefficient / len(group)
    assert found == pytest.approx(dict(expected))


@pytest.mark.parametrize(
    ("h", "size", "images"),
    [
        (lcu.heisenberg(60), 60, 60),
        (lcu.heisenberg(9, periodic=False), 9, 2),
        (lcu.heisenberg(14, edges=list(itertools.combinations(range(14), 2))), 14, 91),
        ("Z0 Z1 + X0 + X1", 3, 1),
    ],
    ids=["ring", "chain", "all to all", "an idle qubit"],
)
def test_large_groups_are_not_listed(h, size, images):
    assert list(averaged(h, "Z0 Z1", size)[2].values()) == pytest.approx([1 / images] * images)


def test_an_observable_that_averages_to_zero_is_refused_with_its_value():
    with pytest.raises(ValueError, match="averages to zero"):
        lcu.ground_state_property(lcu.heisenberg(4), "Z0 - Z1", state="0101", symmetrize=True)


def test_the_gaussian_filter_takes_it_too():
    options = {"state": "singlet_pairs", "energy": -8, "tau": 0.05}
    plain, other = (
        lcu.ground_state_property(lcu.heisenberg(4), o, **options) for o in ("Z0 Z1", "Z1 Z2")
    )
    both = lcu.ground_state_property(lcu.heisenberg(4), "Z0 Z1", symmetrize=True, **options)
    assert both.exact() == pytest.approx((plain.exact() + other.exact()) / 2)
