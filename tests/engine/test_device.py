import attrs
import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import SimulatedLocalEngine, SimulatedLocalProcessor

from lcu_cirq.engine.config import DeviceConfig, load_config
from lcu_cirq.engine.device import describe_device
from tests.compiler.logical import lowered_on, noisy_state, ring

REAL = DeviceConfig(processor="lab", shot_budget=10, engine={"project": "p"})
CZ_ERROR = "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"


def local_engine(metrics):
    processor = SimulatedLocalProcessor(
        processor_id="lab",
        device=cirq_google.engine.create_device_from_processor_id("willow_pink"),
        calibrations={1: cirq_google.Calibration(metrics=metrics)} if metrics else None,
    )
    return SimulatedLocalEngine([processor])


def test_a_real_processor_is_described_without_its_dead_parts():
    calibration = cirq_google.engine.load_median_device_calibration("willow_pink")
    metrics = {name: dict(values) for name, values in calibration.items()}
    missing, broken, good = list(metrics[CZ_ERROR])[50:53]
    del metrics[CZ_ERROR][missing]
    metrics[CZ_ERROR][broken] = [1.0]
    metrics[CZ_ERROR][good] = [0.0321]
    unread, untimed = sorted(metrics["single_qubit_p11_error"])[:2]
    metrics["single_qubit_p11_error"][unread] = [0.9]
    del metrics["single_qubit_idle_t1_micros"][untimed]

    model = describe_device(REAL, local_engine(metrics))
    assert len(model.graph) == 103
    assert not {*unread, *untimed} & set(model.graph)
    assert not model.graph.has_edge(*missing)
    assert not model.graph.has_edge(*broken)
    assert model.two_qubit_error(*good) == 0.0321
    assert (model.one_qubit_ns, model.two_qubit_ns, model.measurement_ns) == (25, 42, 600)
    with pytest.raises(ValueError, match="no usable coupler"):
        describe_device(attrs.evolve(REAL, two_qubit_gate="sycamore"), local_engine(metrics))


def test_a_real_processor_needs_an_engine_and_a_calibration():
    with pytest.raises(ValueError, match="needs an engine"):
        describe_device(REAL)
    with pytest.raises(ValueError, match="no calibration"):
        describe_device(REAL, local_engine(None))


def test_the_config_narrows_the_graph():
    grid = load_config("grid")
    sites = [(0, 0), (0, 1), (1, 0), (1, 1)]
    model = describe_device(attrs.evolve(grid, qubits=sites, avoid_couplers=[[(0, 1), (0, 0)]]))
    assert (len(model.graph), len(model.graph.edges)) == (4, 3)
    assert cirq.q(2, 2) not in describe_device(attrs.evolve(grid, avoid_qubits=[(2, 2)])).graph
    with pytest.raises(ValueError, match=r"no qubit \[9, 9\]"):
        describe_device(attrs.evolve(grid, avoid_qubits=[(9, 9)]))
    with pytest.raises(ValueError, match="no coupler"):
        describe_device(attrs.evolve(grid, avoid_couplers=[[(0, 0), (1, 1)]]))


def test_a_noiseless_device_has_no_errors():
    lowered, model = lowered_on("noiseless", ring(4, 1))
    assert model.noise_model() is None
    assert set(model.readout_error.values()) == {(0, 0)}
    assert lowered.fidelity == 1


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_the_noise_on_a_patch_is_googles(name):
    lowered, model = lowered_on(name, ring(2, 1))
    circuit = cirq.resolve_parameters(lowered.circuit, {"t": 0.4}).unfreeze()
    properties = cirq_google.engine.load_device_noise_properties(name)
    ours, googles = (
        noisy_state(circuit, noise)
        for noise in (
            model.noise_model(lowered.measured),
            cirq_google.NoiseModelFromGoogleNoiseProperties(properties),
        )
    )
    np.testing.assert_allclose(ours, googles, atol=1e-12)


@pytest.mark.parametrize("readout", [(0.004, 0.01), (0.02, 0), (0, 0)])
def test_a_grid_has_its_stated_readout_errors(readout):
    config = load_config("grid")
    config = attrs.evolve(config, grid=attrs.evolve(config.grid, readout_error=readout))
    q = cirq.q(0, 0)
    noisy = cirq.Circuit(cirq.measure(q)).with_noise(describe_device(config).noise_model([q]))
    kraus = cirq.kraus(noisy[0].operations[0])
    flips = sum(abs(k) ** 2 for k in kraus)
    np.testing.assert_allclose([flips[1, 0], flips[0, 1]], readout, atol=1e-9)
