"""Averages held to a particle number, against the block of H's matrix for that number."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import lcu_cirq as lcu
from lcu_cirq.circuits.preparation import prepare
from lcu_cirq.jobs.job_file import read_job
from lcu_cirq.operators.operators import as_pauli_sum
from lcu_cirq.problems.sectors import mean_energy

# Up modes 0 and 1 with a complex hop, down modes 2 and 3, and a potential that favours filling.
H = lcu.hubbard(2, u=[2, 0.5]) + as_pauli_sum("H", "0.2 X0 Y1 - 0.2 Y0 X1 + 0.9 Z0 + 0.8 Z3 + 1")
OBSERVABLE = "Z0 + 0.5 Y0 X1 + X2"


def block(operator, particles, groups=(0b1100, 0b0011)):
    counts = np.array([np.bitwise_count(np.arange(16) & mask) for mask in groups]).T
    kept = (counts == particles).all(axis=1) if np.ndim(particles) else counts.sum(1) == particles
    return as_pauli_sum("It", operator).matrix(cirq.LineQubit.range(4))[kept][:, kept]


def lowest(particles):
    return np.linalg.eigvalsh(block(H, particles))[0]


def average(weights, particles):
    return (np.trace(block(OBSERVABLE, particles) @ weights) / np.trace(weights)).real


@settings(max_examples=10)
@given(st.integers(0, 4) | st.tuples(st.integers(0, 2), st.integers(0, 2)))
def test_exact_values(particles):
    h, held = block(H, particles), {"particles": particles}
    shifted = h - 1.5 * np.eye(len(h))
    boltzmann, window = expm(-0.7 * h), expm(-0.25 * shifted @ shifted)
    thermal = lcu.thermal(H, OBSERVABLE, beta=0.7, energy=lowest(particles), **held)
    for problem, right in [
        (thermal, average(boltzmann, particles)),
        (
            lcu.microcanonical(H, OBSERVABLE, energy=1.5, tau=0.5, **held),
            average(window, particles),
        ),
        (lcu.partition_function(H, beta=0.7, energy=-3, **held), np.trace(boltzmann)),
        (
            lcu.density_of_states(H, energy=1.5, tau=0.5, **held),
            np.trace(window) / len(h) * 0.5 / np.pi**0.5,
        ),
    ]:
        assert problem.exact() == pytest.approx(right)
    assert mean_energy(thermal.system, thermal.system.state) == pytest.approx(np.trace(h) / len(h))


@pytest.mark.parametrize(
    ("backend", "rule"),
    [
        (lcu.ExactBackend, None),
        (lcu.SamplerBackend, None),
        (lambda: lcu.SamplerBackend(purify=False), lcu.Sobol(8192, 10)),
        (
            lambda: lcu.DeviceBackend("noiseless", trotter=lcu.Trotter(steps=2)),
            lcu.Trapezoid(9, 9999),
        ),
    ],
    ids=["exact", "purified", "sampled", "device"],
)
def test_every_backend_agrees(backend, rule):
    shifted = block(H, (1, 0)) - np.eye(2)
    right = average(expm(-0.09 * shifted @ shifted), (1, 0)) + 1
    problem = lcu.microcanonical(H, f"{OBSERVABLE} + Z3", energy=1, tau=0.3, particles=(1, 0))
    result = lcu.estimate(problem, rule, backend(), seed=2)
    assert abs(result.value - right) < min(2 * result.half_width(0.95), 0.1)


@pytest.mark.parametrize("count", range(6))
def test_the_purification_is_even_over_the_sector(count):
    system = lcu.density_of_states(lcu.heisenberg(5), energy=0, tau=1, particles=count).system
    psi = cirq.Circuit(prepare(system, range(5), purify=True)).final_state_vector().reshape(32, 32)
    inside = np.bitwise_count(np.arange(32)) == count
    np.testing.assert_allclose(psi @ psi.conj().T, np.diag(inside) / inside.sum(), atol=1e-12)


def test_a_stored_job_keeps_its_sector(tmp_path):
    (tmp_path / "job.toml").write_text(
        '[hamiltonian]\nmodel = "hubbard"\nsites = 2\nu = 3\n[problem]\nkind = "microcanonical"\n'
        'observable = "Z0 + Z1 - Z2 - Z3"\nenergy = 3\ntau = 0.3\nparticles = [2, 1]'
    )
    problem = read_job(tmp_path / "job.toml").problem
    result = lcu.estimate(problem, lcu.Auto(total_shots=50_000), seed=1, store=tmp_path / "run.db")
    assert abs(result.value + 2) < min(2 * result.half_width(0.95), 0.1)
    stored = lcu.load(tmp_path / "run.db")
    assert stored.summary.system == problem.system
    assert lcu.integrate(stored).value == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("h", "up"),
    [
        ("[0^ 2] + [2^ 0] + [0^ 0 1^ 1] + [3^ 3]", "Z0 + Z2"),
        ("[0^ 1] + [1^ 0] + [0^ 0 2^ 2] + [3^ 3]", "Z0 + Z1"),
        ("[0^ 0 3^ 3]", "Z0 + Z2"),
        (lcu.hubbard(2, u=1, hopping=0), "Z0 + Z1"),
    ],
)
def test_the_order_of_spins_comes_from_h(h, up):
    assert lcu.thermal(h, up, beta=1, energy=-3, particles=(2, 0)).exact() == pytest.approx(-2)


@pytest.mark.parametrize(
    ("h", "particles", "cause"),
    [
        (lcu.transverse_field_ising(3), 1, "does not conserve.*X0"),
        ("X0 X1 + 0.999 Y0 Y1", 1, "does not conserve"),
        (lcu.heisenberg(4), (1, 1), "does not conserve the numbers of up and down"),
        ("Z0 Z1 + Z2 Z3", (1, 1), "does not show"),
        (lcu.heisenberg(3), (1, 1), "even number"),
        (H, 5, "from 0 to 4"),
        (H, (3, 0), "from 0 to 2"),
        (H, (1, 1, 1), "a number or"),
        (H, 1.5, "whole number"),
    ],
)
def test_refuses(h, particles, cause):
    with pytest.raises(ValueError, match=cause):
        lcu.microcanonical(h, "Z0", energy=0, tau=1, particles=particles)


def test_energy_is_a_promise_about_the_sector_alone():
    def problem(above):
        return lcu.thermal(H, "Z0", beta=0.3, energy=lowest((1, 0)) + above, particles=(1, 0))

    assert lowest((1, 0)) > lowest((1, 1)) + 0.5
    result = lcu.estimate(problem(0), backend=lcu.ExactBackend(), seed=1)
    assert abs(result.value - problem(0).exact()) < min(2 * result.half_width(0.95), 0.02)
    with pytest.warns(lcu.AccuracyWarning, match="promise energy"):
        lcu.estimate(problem(0.5), backend=lcu.ExactBackend(), seed=1)
    with pytest.raises(ValueError, match="at or below"):
        problem(2)
