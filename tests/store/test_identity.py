import pytest

import lcu_cirq as lcu
from lcu_cirq.problems.fingerprint import signature
from lcu_cirq.store.codec import rule_name
from tests.runs import H, run, short_tau

pytestmark = short_tau

RULE = lcu.Sobol(16, 10)


def problem(h=H, observable="Z0 + 0.5 Y1", state="010", tau=0.3):
    return lcu.ground_state_property(h, observable, state=state, energy=0.9, tau=tau)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 6}, "the seed is 5 there and 6 here"),
        ({"problem": problem(h=H + " + 0.001 Z1")}, "Hamiltonian is different"),
        ({"problem": problem(state="011")}, "state is different"),
        ({"problem": problem(tau=0.31)}, "operators or parameters"),
        ({"problem": problem(observable="Z0")}, "operators or parameters"),
        ({"problem": lcu.amplitude(H, state="010", time=1)}, "'amplitude' here"),
        ({"rule": lcu.MonteCarlo(16, 10)}, r"job: the rule kind is 'Sobol' there and '\w+' here\."),
        ({"rule": lcu.Sobol(16, 10, replicates=8)}, "replicates is None there and 8 here"),
        ({"backend": lcu.SamplerBackend()}, "backend kind is 'exact' there and 'simulator' here"),
        ({"seed": 6, "rule": lcu.Halton(16, 10)}, "rule kind.*; the seed"),
    ],
)
def test_a_different_job_is_refused_by_name(store, change, cause):
    run(rule=RULE, problem=problem(), store=store)
    before = store.read_bytes()
    with pytest.raises(lcu.StoreError, match=cause):
        run(**{"rule": RULE, "problem": problem()} | change, store=store)
    assert store.read_bytes() == before


def test_a_backends_setting_is_named(store):
    run(lcu.SamplerBackend(trotter=lcu.Trotter(steps=6)), RULE, store=store)
    with pytest.raises(lcu.StoreError, match="backend trotter steps is 6 there and 7 here"):
        run(lcu.SamplerBackend(trotter=lcu.Trotter(steps=7)), RULE, store=store)


@pytest.mark.parametrize(
    ("thing", "stored"),
    [(RULE, rule_name), (lcu.Evolution(1.0), lambda kernel: signature(kernel)[0])],
)
def test_stored_names_outlive_the_names_of_classes(thing, stored):
    name, type(thing).__name__ = type(thing).__name__, "Renamed"
    try:
        assert stored(thing) == name
    finally:
        type(thing).__name__ = name
