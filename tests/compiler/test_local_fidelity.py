"""A local observable is judged by the errors in its own light cone."""

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.compiler.local_fidelity import local_fidelities
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.device import assumed_device

A, B, C, D = LINE = cirq.LineQubit.range(4)
TURN = cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0)


def test_only_gates_that_lead_to_a_string_count():
    model = assumed_device(4)
    layers = TURN.on_each(LINE), [cirq.CZ(A, B)], [cirq.CZ(B, C)], cirq.measure(*LINE, key="m")
    lowered = LoweredCircuit.from_moments([cirq.Moment(layer) for layer in layers], model)
    first, third, last, every = local_fidelities(lowered, [[0], [2], [3], range(4)], model)
    read = (1 - sum(model.readout_error[A]) / 2, 1 - model.one_qubit_error[A])
    pair, wait = 1 - model.two_qubit_error(A, B), 1 - model.idle_error(A, model.two_qubit_ns)
    assert first == pytest.approx(read[0] * read[1] ** 2 * pair * wait)
    assert third == pytest.approx(read[0] * read[1] ** 3 * pair**2 * wait)
    assert last == pytest.approx(read[0] * read[1] * wait**2)
    assert every == pytest.approx(lowered.fidelity, rel=1e-5)


def test_a_longer_chain_is_judged_no_worse():
    """Reading every site of the longer one, a whole circuit would keep no signal."""

    def fidelity(sites):
        chain, each = lcu.heisenberg(sites, periodic=False), [f"Z{j}" for j in range(sites)]
        problem = lcu.dynamics(chain, each, state="singlet_pairs", time=1.5)
        backend = lcu.DeviceBackend("willow_pink", lcu.Trotter(steps=8, check=False), twirls=0)
        cost = lcu.plan(problem, backend=backend, seed=1).cost
        return cost.min_fidelity, cost.max_two_qubit_gates

    (short, _), (long, gates) = fidelity(36), fidelity(72)
    assert np.log(long) == pytest.approx(np.log(short), rel=0.3)
    assert long > 20 * 0.997**gates


def test_a_long_chain_is_warned_of_only_by_its_light_cones():
    def planned(sites, eta):
        chain, each = lcu.heisenberg(sites, periodic=False), [f"Z{j}" for j in range(sites)]
        problem = lcu.susceptibility(chain, each, "Z3", state="singlet_pairs", omega=0, eta=eta)
        return lcu.plan(problem, backend=lcu.DeviceBackend("willow_pink", mitigate=False), seed=1)

    assert "a typical circuit an observable's light cone" in str(planned(90, 1))
    with pytest.raises(ValueError, match=r"light cone is at most .* Ask for a larger eta"):
        planned(8, 0.02)
