"""The default test, step and depth on a device."""

import attrs
import pytest

import lcu_cirq as lcu
from lcu_cirq.engine.config import Limits, load_config

pytestmark = pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")

GRID, RULE = load_config("grid"), lcu.Auto(total_shots=1e6)
SPECTRUM = lcu.spectral_function(
    lcu.heisenberg(4), "Z0", state=lcu.singlet_pairs(4), energy=-8, omega=[3, 4], eta=2
)


def quieter(times):
    grid = GRID.grid
    errors = {name: getattr(grid, name) / times for name in ("one_qubit_error", "two_qubit_error")}
    lives = {name: getattr(grid, name) * times for name in ("t1_us", "tphi_us")}
    return attrs.evolve(GRID, grid=attrs.evolve(grid, **errors, **lives))


def test_less_noise_gets_a_finer_grid_and_more_steps():
    noisy, quiet = (lcu.plan(SPECTRUM, RULE, lcu.DeviceBackend(quieter(n)), 1) for n in (1, 30))
    assert quiet.cost.max_two_qubit_gates > noisy.cost.max_two_qubit_gates
    coarse, fine = (planned.rounds[0].nodes[0].discretisation.max() for planned in (noisy, quiet))
    assert fine < coarse / 10


@pytest.mark.parametrize("microseconds", [6, 12])
def test_the_default_depth_fits_the_device_with_its_folded_circuits(microseconds):
    config = attrs.evolve(quieter(30), limits=Limits(circuit_us=microseconds))
    planned = lcu.plan(SPECTRUM, RULE, lcu.DeviceBackend(config), 1)
    assert 0.5e-6 * microseconds < planned.cost.max_duration <= 1e-6 * microseconds
    assert "outside the interval" not in str(planned)


def test_steps_that_leave_no_room_to_fold_still_run_and_say_so():
    problem, formula = lcu.amplitude(lcu.heisenberg(4), state="0101", time=1), lcu.Trotter(steps=4)
    plain = lcu.plan(problem, RULE, lcu.DeviceBackend(GRID, formula, mitigate=False)).cost
    config = attrs.evolve(GRID, limits=Limits(circuit_us=1.05e6 * plain.max_duration))
    assert "no room for a second" in str(
        lcu.plan(problem, RULE, lcu.DeviceBackend(config, formula))
    )


def test_the_test_follows_the_forecast():
    def method(h, o, **options):
        half = lcu.Evolution(0.3)
        problem = lcu.trace(h, [half, o, half], state="0101")
        return lcu.plan(problem, RULE, lcu.DeviceBackend(GRID, **options)).rounds[0].method

    assert method(lcu.heisenberg(4), "X0 X1").startswith("control-free")
    assert method(lcu.transverse_field_ising(4), "X0").startswith("Hadamard")
    # Qubits that were named for the ancilla test keep it.
    sites = [(0, 0), (0, 1), (1, 1), (1, 0), (2, 0)]
    assert "Hadamard" in method(lcu.heisenberg(4), "X0 X1", qubits=sites)
