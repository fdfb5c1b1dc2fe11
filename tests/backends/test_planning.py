"""Planning is limited by the device, and what the device cannot do is refused early."""

from unittest import mock

import attrs
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.backends import layout
from lcu_cirq.engine.config import load_config

RULE = lcu.Auto(total_shots=2000)


def random_terms(count):
    letters = np.random.default_rng(count).choice(list("IIXYZ"), (count, 12))
    return " + ".join(f"{1 / count:.6f} {''.join(row)}" for row in letters)


@pytest.mark.parametrize(
    ("config", "terms", "cause"),
    [("willow_pink", 3000, "vanish"), ("noiseless", 3000, "µs"), ("willow_pink", 200, "vanish")],
)
def test_a_hopeless_job_is_refused_before_it_is_placed(monkeypatch, config, terms, cause):
    monkeypatch.setattr(layout, "place", None)
    problem = lcu.amplitude(random_terms(terms), state="01" * 6, time=0.1)
    with pytest.raises(ValueError, match=f"single Trotter step.*two-qubit gates.*{cause}"):
        lcu.plan(problem, RULE, lcu.DeviceBackend(config))


def test_numpy_integers_name_qubits():
    plain = [(0, 0), (0, 1)]
    for sites in np.array(plain), [(0, k) for k in np.arange(2)]:
        backend = lcu.DeviceBackend("grid", qubits=sites)
        assert backend.identity == lcu.DeviceBackend("grid", qubits=plain).identity
        assert attrs.evolve(load_config("grid"), qubits=sites).qubits == tuple(plain)
    with pytest.raises(ValueError, match="pairs"):
        lcu.DeviceBackend("grid", qubits=[(0, 0.5)])


def test_a_chain_too_wide_to_simulate_plans_but_does_not_run(tmp_path):
    problem = lcu.amplitude(lcu.heisenberg(70, periodic=False), state="1" + "0" * 69, time=0.05)
    backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(1, steps=1))
    planned = lcu.plan(problem, RULE, backend, seed=1)
    assert planned.cost.qubits == 70
    # Three gates a bond and no swap, in the two steps that check the one, and about half folded.
    assert planned.cost.max_two_qubit_gates == pytest.approx(2 * 2 * 3 * 69, rel=0.03)
    with pytest.raises(ValueError, match=r"70 qubits.*simulate 28"):
        lcu.collect(planned, store=tmp_path / "run.db")
    assert not list(tmp_path.glob("run.db*"))


def test_a_wide_job_without_a_signal_plans_but_buys_nothing():
    problem = lcu.amplitude(lcu.heisenberg(30, periodic=False), state="1" + "0" * 29, time=0.05)
    formula, engine = lcu.Trotter(1, steps=24, check=False), mock.Mock()
    backend = lcu.DeviceBackend("willow_pink", formula, mitigate=False, engine=engine)
    with pytest.warns(lcu.AccuracyWarning, match="would vanish"):
        planned = lcu.plan(problem, RULE, backend, seed=1)
    reworded = tuple(attrs.evolve(own, doubts=()) for own in planned.rounds)
    with pytest.raises(ValueError, match=r"fidelity is at most.*would vanish"):
        lcu.collect(attrs.evolve(planned, rounds=reworded))
    assert not engine.mock_calls


@pytest.mark.parametrize("sites", [4, 10])
def test_a_hubbard_chain_lies_side_by_side_at_two_gates_a_bond(sites):
    hops = [q for q in range(2 * sites - 1) if q != sites - 1]
    terms = [f"0.5 {p}{q} {p}{q + 1}" for q in hops for p in "XY"]
    terms += [f"Z{q} Z{q + sites} - Z{q} - Z{q + sites}" for q in range(sites)]
    problem = lcu.amplitude(" + ".join(terms), state="1" + "0" * (2 * sites - 1), time=0.05)
    costs = []
    for steps in 2, 3:
        backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(1, steps=steps), mitigate=False)
        planned = lcu.plan(problem, RULE, backend, seed=1)
        costs.append(planned.cost.max_two_qubit_gates)
    assert costs == [steps * 2 * (len(hops) + sites) for steps in (2, 3)]
    where = backend.placement(problem.system, planned.rounds[0].requests)
    physical = [where[q] for q in sorted(where)]
    assert all(physical[q].is_adjacent(physical[q + sites]) for q in range(sites))
