"""Runs each kind of problem, backend and extra once by the public API, against a known answer.

It is for trying an installation. The answers come from closed forms and from NumPy.
"""

import functools
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import cirq
import distributed
import h5py
import matplotlib.figure
import numpy as np
import openfermion

import lcu_cirq as lcu

RING = lcu.heisenberg(4)
ENERGIES, VECTORS = np.linalg.eigh(RING.matrix())
Z0 = np.repeat([1, -1], 8)
BOND = ENERGIES / 12  # ⟨Z₀Z₁⟩, averaged over a level.
NEEL = VECTORS[0b0101].conj()
OMEGA = np.array([2.0, 4.0, 8.0])
GREEN = abs(VECTORS.conj().T @ (Z0 * VECTORS[:, 0])) ** 2 @ (
    1 / (OMEGA + 1j - (ENERGIES[:, None] + 8))
)
ECHO = lcu.amplitude(RING, state="0101", time=0.3)
RIGHT_ECHO = abs(NEEL) ** 2 @ np.exp(-0.3j * ENERGIES)


def check(name, result, right, within):
    miss = np.max(abs(result.value - right))
    print(f"{name:24} off by {miss:.4f} of {within} (at {time.process_time():.0f} s)", flush=True)
    if not (miss < within and result.half_width() < 2 * within):
        raise SystemExit(f"{name} should be {right}, and is:\n{result}")


def problems():
    """Each with its answer, and how far off it may be."""
    ground = {"state": "singlet_pairs", "omega": OMEGA, "eta": 1}
    yield lcu.ground_state_property(RING, "Z0 Z1", state="singlet_pairs"), -2 / 3, 0.03
    yield lcu.ground_state_property(RING, "Z0 Z1", state="0101", energy=-8, tau=0.6), -2 / 3, 0.03
    yield lcu.ground_state_property(RING, "Z0 Z1"), -2 / 3, 0.03
    yield lcu.amplitude(RING, state=lcu.starting_state(RING), time=0.3), np.exp(2.4j), 0.02
    yield lcu.energy_levels(RING, state="0101"), np.array([-8, -4]), 0.02
    yield lcu.greens_function(RING, "Z0", "Z0", **ground), GREEN, 0.05
    yield lcu.spectral_function(RING, "Z0", **ground), -GREEN.imag / np.pi, 0.02
    # At q = π, all the weight 8/3 is in the lowest triplet, 4 above the ground state.
    peak = 8 / 3 / np.pi / ((OMEGA - 4) ** 2 + 1)
    yield lcu.structure_factor(RING, q=np.pi, **ground), peak, 0.05
    # A spin precesses at 2, so its response has a line there and another at −2.
    lines = 1 / (OMEGA + 1j - 2) - 1 / (OMEGA + 1j + 2)
    yield lcu.susceptibility("Z0", "X0", "X0", state="1", omega=OMEGA, eta=1), lines, 0.02
    # Two free sites have half of a mode at each of ω = ±1.
    free, sea = lcu.hubbard(2, u=0), lcu.fermi_sea(2, up=1, down=1)
    peaks = sum(0.5 / np.pi / ((OMEGA - pole) ** 2 + 1) for pole in (-1, 1))
    yield lcu.one_particle_spectrum(free, 0, state=sea, energy=-2, omega=OMEGA, eta=1), peaks, 0.01

    boltzmann, window = np.exp(-0.2 * ENERGIES), np.exp(-0.25 * (ENERGIES + 4) ** 2)
    yield lcu.thermal(RING, "Z0 Z1", beta=0.2, energy=-8), np.average(BOND, weights=boltzmann), 0.03
    yield lcu.partition_function(RING, beta=0.2, energy=-8), boltzmann.sum(), 0.7
    energy, square = (lcu.thermal(RING, o, beta=0.1) for o in (RING, RING * RING))
    yield square - energy * energy, np.cov(ENERGIES, aweights=boltzmann**0.5, bias=True), 1.0
    at_energy = {"energy": -4, "tau": 0.5}
    yield lcu.microcanonical(RING, "Z0 Z1", **at_energy), np.average(BOND, weights=window), 0.04
    yield lcu.density_of_states(RING, **at_energy), window.mean() / 2 / np.sqrt(np.pi), 0.003

    later = VECTORS @ (np.exp(-0.3j * ENERGIES) * NEEL)
    yield lcu.dynamics(RING, "Z0", state="0101", time=0.3), Z0 @ abs(later) ** 2, 0.01
    yield ECHO, RIGHT_ECHO, 0.01
    yield lcu.trace("Z0 + X0", [lcu.Evolution(1)], state="mixed"), np.cos(np.sqrt(2)), 0.01
    a = [[2, 1, 0], [0, 2, 1], [0, 0, 2]]
    yield lcu.linear_system(a, b=[0, -1, 6], gap=1), np.array([1, -2, 3]), 0.1


def backends():
    yield "exact", lcu.ExactBackend()
    yield "Cirq's simulator", cirq.Simulator()
    yield "matrix-product states", lcu.MPSSampler()
    yield "virtual Willow", lcu.DeviceBackend("willow_pink")
    try:
        import qsimcirq
    except ImportError:  # It is not required where it has no wheel.
        return
    yield "qsim", qsimcirq.QSimSimulator()


def main(folder):
    warnings.simplefilter("error", lcu.AccuracyWarning)
    estimate = functools.partial(lcu.estimate, seed=1, progress=False)
    for problem, right, within in problems():
        check(problem.name, estimate(problem), right, within)
    energy = lcu.ground_state_energy(RING, state="0101", precision=0.05, gap=3, seed=1)
    check("ground-state energy", energy, -8, 0.1)

    pair = lcu.amplitude(lcu.heisenberg(2), state="01", time=0.3)
    for name, backend in backends():
        result = estimate(pair, lcu.Auto(total_shots=200_000), backend)
        check(name, result, (np.exp(-0.3j) + np.exp(0.9j)) / 2, 0.05)
    level = lcu.density_of_states("Z0", energy=0.5, tau=1)
    right = (np.exp(-0.25) + np.exp(-2.25)) / 2 / np.sqrt(np.pi)
    for rule in lcu.MonteCarlo, lcu.Halton, lcu.Sobol, lcu.Trapezoid, lcu.Simpson:
        check(rule.__name__, estimate(level, rule(8192, 100)), right, 0.02)

    with h5py.File(folder / "library.h5", "w") as file:
        file["h"] = "0.6 [Z0] +\n0.8 [X0]"
    hopping = openfermion.FermionOperator("0^ 1") + openfermion.FermionOperator("1^ 0")
    for name, h in ("HDF5", lcu.read_hamiltonian(folder / "library.h5")), ("fermions", hopping):
        echo = lcu.amplitude(h, state="01", time=1).real  # Both have the levels ±1.
        check(name, estimate(echo), np.cos(1), 0.01)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        result = estimate(ECHO, store=folder / "run.db", executor=client.get_executor())
    check("Dask", result, RIGHT_ECHO, 0.01)
    data = lcu.load(folder / "run.db")
    check("a store", lcu.integrate(data), RIGHT_ECHO, 0.01)
    if lcu.to_dataframe(data)["shots"].sum() != result.cost.shots:
        raise SystemExit("The table lacks some shots.")
    figure = matplotlib.figure.Figure()
    lcu.plot_budget(result, figure.add_subplot())
    figure.savefig(folder / "budget.png")
    job = Path(__file__).parents[1] / "examples" / "thermal.toml"
    command = [sys.executable, "-m", "lcu_cirq", "run", job, "--plot", folder / "curve.png"]
    subprocess.run(command, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
