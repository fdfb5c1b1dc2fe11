import attrs
import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.api import v2

import lcu_cirq as lcu
from lcu_cirq.engine.config import Grid, load_config
from tests import reference as ref
from tests.engine.service import Service
from tests.reference import RING

pytestmark = pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")

APPLICATIONS = ref.small_applications()
NEEL = lcu.amplitude(RING, state="010101", time=np.linspace(0.1, 0.6, 6))
PAIR = lcu.amplitude(lcu.heisenberg(3, periodic=False) + 0.4, state="010", time=0.3)
FOUR_STEPS = lcu.Trotter(steps=4)


def rms(values):
    return np.sqrt(np.mean(abs(values - NEEL.exact()) ** 2))


@pytest.mark.parametrize("name", APPLICATIONS)
@pytest.mark.parametrize("processor", ["willow_pink", "weber", "rainbow"])
def test_every_batch_is_valid_and_gives_the_simulators_value(processor, name):
    problem, formula = APPLICATIONS[name], lcu.Trotter(steps=2)
    device = cirq_google.engine.create_device_from_processor_id(processor)
    for batch in lcu.plan(problem, lcu.Sobol(8, 50), lcu.DeviceBackend(processor, formula)).batches:
        device.validate_circuit(batch.circuit)
        cirq_google.CIRCUIT_SERIALIZER.serialize(batch.circuit)
        v2.sweep_to_proto(batch.sweep)
        assert cirq.parameter_names(batch.circuit) <= set(batch.sweep.keys)

    quiet = attrs.evolve(load_config(processor), noise=False)
    values = [
        lcu.estimate(problem, lcu.Sobol(16, None), backend, seed=1).value
        for backend in (
            lcu.DeviceBackend(quiet, formula, twirls=2),
            lcu.SamplerBackend(None, formula),
        )
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-3, abs=1e-4)


def test_defaults_without_noise_give_the_exact_value_through_the_engine():
    problem = APPLICATIONS["ground"]
    result = lcu.estimate(
        problem, lcu.Auto(total_shots=2e5), lcu.DeviceBackend("noiseless"), seed=1
    )
    ref.assert_agrees(result, problem.exact())


def test_the_ring_is_shallow_and_mitigation_recovers_its_amplitude():
    backend = lcu.DeviceBackend("willow_pink", FOUR_STEPS)
    result = lcu.estimate(NEEL, lcu.Sobol(2, 3000), backend, seed=1)
    assert rms(result.value) <= 0.09 < 0.1 < rms(result.raw)
    assert "outside the interval" not in str(result)
    ref.assert_agrees(result, NEEL.exact(), cap=0.3)
    bare = lcu.DeviceBackend("willow_pink", FOUR_STEPS, mitigate=False)
    unmitigated = lcu.estimate(NEEL, lcu.Sobol(2, 3000), bare, seed=1)
    assert result.cost.max_two_qubit_gates <= 2.1 * unmitigated.cost.max_two_qubit_gates <= 200
    assert "outside the interval" in str(unmitigated)
    assert rms(unmitigated.value) > 0.15
    assert unmitigated.cost.shots < result.cost.shots


def test_the_ground_state_correlator_under_willows_noise():
    problem = lcu.ground_state_property(
        lcu.heisenberg(4), "X0 X1", state=lcu.singlet_pairs(4), energy=-8, tau=0.4
    )
    result = lcu.estimate(
        problem, lcu.Auto(total_shots=2e6), lcu.DeviceBackend("willow_pink"), seed=1
    )
    assert result.value == pytest.approx(-2 / 3, abs=min(result.half_width(0.9999), 0.05))
    assert result.cost.shots <= 2e6


def bad_readout():
    grid = Grid(
        rows=2,
        columns=2,
        one_qubit_error=1e-6,
        two_qubit_error=1e-6,
        readout_error=(0.03, 0.2),
        t1_us=1e6,
        tphi_us=1e6,
    )
    return attrs.evolve(
        load_config("grid"), grid=grid, qubits=(), avoid_qubits=(), avoid_couplers=()
    )


@pytest.mark.parametrize("test", ["hadamard", "control_free"])
def test_lopsided_readout_errors_are_undone(test):
    backend = lcu.DeviceBackend(bad_readout(), FOUR_STEPS, test=test, twirls=0)
    result = lcu.estimate(PAIR, lcu.Sobol(2, None), backend)
    ideal = lcu.estimate(PAIR, lcu.Sobol(2, None), lcu.SamplerBackend(None, FOUR_STEPS, test=test))
    assert result.value == pytest.approx(ideal.value, abs=2e-3)
    assert abs(result.raw - ideal.value) > 0.02


def test_a_measured_string_has_a_reference_of_its_own():
    h = "-Z0 Z1 - 0.7 X0 - 1.1 X1"
    problem = lcu.ground_state_property(h, "Z0 Z1", state="00", energy=-2.06, tau=0.4)
    grid = attrs.evolve(bad_readout().grid, two_qubit_error=0.01)
    formula = lcu.Trotter(steps=4, check=False)
    noisy = lcu.DeviceBackend(attrs.evolve(bad_readout(), grid=grid), formula, twirls=0)
    result, ideal = (
        lcu.estimate(problem, lcu.Trapezoid(169, None), backend)
        for backend in (noisy, lcu.SamplerBackend(None, formula))
    )
    assert abs(result.value - ideal.value) < 0.3 * abs(result.raw - ideal.value)


def test_the_error_bar_includes_the_calibrations_noise():
    backend = lcu.DeviceBackend(bad_readout(), lcu.Trotter(steps=2, check=False), twirls=0)
    results = [lcu.estimate(PAIR, lcu.Sobol(2, 2000), backend, seed=seed) for seed in range(100)]
    for part in np.real, np.imag:
        stated = np.mean([part(result.stderr) for result in results])
        assert np.std([part(result.value) for result in results]) == pytest.approx(stated, rel=0.28)


def test_each_seed_has_gauges_of_its_own():
    backend = lcu.DeviceBackend("willow_pink", FOUR_STEPS)
    first, again, other = (
        lcu.plan(PAIR, lcu.Sobol(1, 200), backend, seed=seed).batches[0].sweep for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_lost_reference_widens_the_interval_instead_of_dividing_by_zero():
    backend = lcu.DeviceBackend("noiseless", FOUR_STEPS)
    planned = lcu.plan(PAIR, lcu.Sobol(2, 1000), backend, seed=1)
    data = lcu.collect(planned)
    counts = dict(data.counts)
    for batch in planned.batches:
        if batch.request.calibrates == "reference":
            counts[batch.key] = np.zeros_like(counts[batch.key])
            counts[batch.key][:, 1] = batch.repetitions
    low, high = lcu.integrate(attrs.evolve(data, counts=counts)).interval()
    assert low.real <= -1 < 1 <= high.real < 10


def test_the_plan_reports_the_device_and_honours_named_qubits():
    sites = [(4, 6), (4, 7), (4, 8)]
    planned = lcu.plan(PAIR, backend=lcu.DeviceBackend("willow_pink", qubits=sites, decouple=True))
    assert planned.batches[0].circuit.all_qubits() == {cirq.GridQubit(*site) for site in sites}
    assert 0 < planned.cost.min_fidelity < 1
    for figure in "circuits", "shots", "two-qubit gates", "duration", "fidelity", "processor time":
        assert figure in str(planned)


def test_hopeless_jobs_are_refused_with_numbers():
    with pytest.raises(ValueError, match=r"takes \d.*times the device's limit.*smaller tau"):
        lcu.plan(ref.case_1(normalize=True), backend=lcu.DeviceBackend("willow_pink"))
    with pytest.raises(ValueError, match=r"fidelity is at most \d.*would vanish"):
        lcu.plan(NEEL, backend=lcu.DeviceBackend("weber", lcu.Trotter(steps=12)))


@pytest.mark.usefixtures("offline")
def test_sweeps_are_split_and_the_shot_budget_holds():
    engine = Service()
    backend = engine.backend(40_000, limits={"shots_per_job": 3000}, trotter=FOUR_STEPS, twirls=0)
    with pytest.raises(ValueError, match="shot budget is 40,000"):
        lcu.estimate(PAIR, lcu.Sobol(2, 30_000), backend)
    assert engine.shots == 0
    result = lcu.estimate(PAIR, lcu.Auto(tolerance=1e-4), backend, seed=1)
    assert 35_000 < engine.shots == result.cost.shots <= 40_000
    assert len(engine.jobs) > result.cost.batches
    ref.assert_agrees(result, PAIR.exact())
