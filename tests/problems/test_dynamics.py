"""⟨O(t)⟩ through light cones, against `expm`."""

import functools

import cirq
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.cli.main import main

LINE = cirq.LineQubit.range(5)
X, Y, Z = ([gate(q) for q in LINE] for gate in (cirq.X, cirq.Y, cirq.Z))
# Qubit 3 has only a field, and qubit 4 is idle.
H = 0.9 * X[0] * X[1] + 0.4 * Y[1] * Z[2] - 0.7 * Z[0] + 0.5 * Y[0] + 0.3 * X[2] + 0.2
H += 0.6 * Y[0] * Y[1] - 0.3 * X[0] * Z[1] * Y[2] + 0.8 * X[3] - 0.5 * Y[3]
OBSERVABLES = [Y[0], Z[1] * X[2] - 0.5 * Y[3] + 2, X[4] * Z[0], cirq.PauliString(3), Y[0] * Z[1]]
STATE = cirq.Circuit(
    cirq.X(LINE[1]),
    cirq.ry(0.7).on_each(LINE[2:]),
    cirq.ISWAP(*LINE[1:3]) ** 0.3,
    cirq.CZ(*LINE[3:]),
)
TIMES = [-0.8, 0.0, 0.3, 0.8]
PROBABILITIES = lcu.Trapezoid(2, None)


def by_expm(h, o, vector, time, qubits=LINE):
    evolved = scipy.linalg.expm(-1j * time * h.matrix(qubits)) @ vector
    return np.vdot(evolved, cirq.PauliSum.wrap(o).matrix(qubits) @ evolved).real


@functools.cache
def expected():
    vector = STATE.final_state_vector(qubit_order=LINE, dtype=complex)
    return np.array([[by_expm(H, o, vector, t) for t in TIMES] for o in OBSERVABLES])


def covers(result, value, cap):
    assert np.all(abs(result.value - value) <= 4.5 * result.stderr + result.bias + 1e-9)
    assert result.half_width() < cap


@pytest.mark.parametrize("backend", [None, lcu.ExactBackend()], ids=["circuits", "exact"])
def test_lopsided_lists_and_times(backend):
    problem = lcu.dynamics(H, OBSERVABLES, state=STATE, time=TIMES)
    np.testing.assert_allclose(problem.exact(), expected(), atol=1e-10)
    result = lcu.estimate(problem, None, backend, seed=1)
    assert [name for name, _ in result.axes] == ["observable", "time"]
    covers(result, expected(), 0.03)


def test_any_sampler_and_any_state():
    vector = cirq.testing.random_superposition(32, random_state=1)
    problem = lcu.dynamics(H, OBSERVABLES[1], state=vector, time=-0.5)
    result = lcu.estimate(problem, lcu.Auto(total_shots=20_000), cirq.Simulator(), seed=1)
    covers(result, by_expm(H, OBSERVABLES[1], vector, -0.5), 0.05)
    covers(lcu.estimate(lcu.dynamics(H, Z[0] + 2, state="mixed", time=TIMES), seed=1), 2, 0.01)
    assert lcu.estimate(lcu.dynamics(H, "3", state="00000", time=1), seed=1).value == 3


term = st.tuples(st.dictionaries(st.integers(0, 4), st.sampled_from("XYZ"), min_size=1, max_size=3))


@settings(max_examples=8)
@given(st.lists(term, min_size=3, max_size=7), st.sampled_from([1, 2, 4]), st.integers(1, 3))
def test_the_cone_changes_no_outcome(terms, order, steps):
    """The Hadamard test has every gate of the same product formula."""
    o, *strings = (cirq.PauliString({LINE[q]: p for q, p in t.items()}) for (t,) in terms)
    h = sum((0.2 + 0.1 * n) * string for n, string in enumerate(strings))
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(order, steps=steps, check=False))
    state = STATE + cirq.I.on_each(LINE)
    cone = lcu.estimate(lcu.dynamics(h, o, state=state, time=0.3), PROBABILITIES, backend)
    if order == 1:  # Backwards, the Hadamard test keeps the order of the layers.
        vector = state.final_state_vector(qubit_order=LINE, dtype=complex)
        assert cone.value == pytest.approx(by_expm(h, o, vector, 0.3), abs=0.1 / steps)
        return
    whole = lcu.trace(h, [lcu.Evolution(-0.3), o, lcu.Evolution(0.3)], state=state).real
    assert cone.value == pytest.approx(lcu.estimate(whole, PROBABILITIES, backend).value, abs=1e-5)


def test_the_check_sees_a_coarse_step():
    problem = lcu.dynamics(H, Y[0], state=STATE, time=0.8)
    result = lcu.estimate(problem, PROBABILITIES, lcu.SamplerBackend(trotter=lcu.Trotter(steps=4)))
    error = abs(result.value - expected()[0, -1])
    assert 1e-4 < error < result.budget.trotter < 4 * error
    with pytest.warns(lcu.AccuracyWarning, match="coarse"):
        lcu.plan(
            lcu.dynamics(H, Y[0], state=STATE, time=9),
            backend=lcu.SamplerBackend(trotter=lcu.Trotter(steps=2)),
        )


def test_a_hundred_sites():
    """Neither a strong term far away nor a faint one that reaches there costs anything."""
    far = cirq.LineQubit.range(100)
    h = lcu.heisenberg(100, periodic=False) + 500 * cirq.X(far[3])
    h += 1e-9 * cirq.X(far[50]) * cirq.X(far[90])
    result = lcu.estimate(lcu.dynamics(h, "Z50", state="01" * 50, time=0.2), seed=1)
    short = lcu.dynamics(lcu.heisenberg(9, periodic=False), "Z4", state="010101010", time=0.2)
    covers(result, short.exact(), 0.006)
    assert result.cost.qubits < 16
    assert result.cost.max_two_qubit_gates < 400
    with pytest.raises(ValueError, match="light cone"):
        lcu.plan(lcu.dynamics(h, "Z50", state="01" * 50, time=5))


def test_only_the_cone_is_placed_on_a_device():
    chain = lcu.transverse_field_ising(60, periodic=False)
    problem = lcu.dynamics(chain, "X2", state="0" * 60, time=0.5)
    result = lcu.estimate(problem, None, lcu.DeviceBackend("willow_pink"), seed=1)
    covers(result, 0.5165, 0.04)
    assert abs(result.value - 0.5165) < 0.02 < abs(result.raw - 0.5165)
    assert result.cost.qubits <= 8
    assert result.cost.max_two_qubit_gates <= 60


def test_sums_stores_and_reweighting(tmp_path):
    first, second = (lcu.dynamics(H, o, state=STATE, time=TIMES) for o in OBSERVABLES[::4])
    result = lcu.estimate(first - 2 * second, seed=1, store=tmp_path / "run.db")
    covers(result, expected()[0] - 2 * expected()[4], 0.05)
    data = lcu.load(tmp_path / "run.db")
    one = lcu.integrate(data, lcu.dynamics(H, Y[0], state=STATE, time=0.3))
    covers(one, expected()[0, 2], 0.02)
    assert set(lcu.to_dataframe(data)["test"]) == {"direct"}
    both = first + lcu.amplitude(H, state=STATE, time=0.2)
    covers(lcu.estimate(both, seed=1), both.exact(), 0.03)


def test_a_job_file(tmp_path, capsys):
    (job := tmp_path / "job.toml").write_text(
        'seed = 1\n[hamiltonian]\nterms = "X0"\n[problem]\nkind = "dynamics"\nstate = "0"\n'
        'observables = ["Z0", "Y0"]\ntime = [0, 0.5]\n'
    )
    assert not main(["run", str(job)])
    name, time, value, *_ = capsys.readouterr().out.splitlines()[4].split()
    assert (name, time) == ("Y0", "0.5")
    assert float(value) == pytest.approx(-np.sin(1), abs=0.01)
