"""Whole jobs against the first release, which is taken from git.

One is the 16-site ring's correlator with the paper's filter (singlet pairs, τ = 1, four million
shots). The other is 2,000 shots of a 12-qubit circuit under `willow_pink`'s noise. Each runs in a
new process, once small jobs have loaded Numba's kernels.
"""

import io
import pathlib
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator

from benchmarks import harness

RELEASE = "289c70b"
ROOT = pathlib.Path(__file__).resolve().parents[2]
ENERGIES = {8: -14.60437363, 16: -28.56918544}

_CORRELATOR = """
import time, lcu_cirq as lcu
def job(sites, energy, shots):
    h, state = lcu.heisenberg(sites), lcu.singlet_pairs(sites)
    problem = lcu.ground_state_property(h, "Z0 Z1", state=state, energy=energy, tau=1)
    return lcu.estimate(problem, lcu.Auto(total_shots=shots), seed=1, progress=False)
job(4, -8, 10_000)
warm = lcu.amplitude(lcu.heisenberg(12), state=lcu.singlet_pairs(12), time=[0.01, 1, 20])
lcu.estimate(warm, progress=False)
start = time.perf_counter()
result = job({sites}, {energy}, 4_000_000)
print(time.perf_counter() - start, result.value, result.stderr)
"""
_REHEARSAL = """
import time, cirq, cirq_google, lcu_cirq as lcu
properties = cirq_google.engine.load_device_noise_properties("willow_pink")
noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
line = [cirq.q(5, k) for k in range(2, 8)] + [cirq.q(6, k) for k in range(7, 1, -1)]
def job(layers, shots):
    turn = cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.3, axis_phase_exponent=0)
    pairs = [map(cirq.CZ, line[k % 2 :: 2], line[k % 2 + 1 :: 2]) for k in range(layers)]
    moments = [moment for links in pairs for moment in (turn.on_each(line), links)]
    circuit = cirq.Circuit.from_moments(*moments, cirq.measure(line, key="m"))
    result = lcu.SweepSimulator(1, noise=noise).run(circuit, repetitions=shots)
    return result.measurements["m"].sum(axis=1)
job(1, 8)
start = time.perf_counter()
ones = job(22, {shots})
print(time.perf_counter() - start, ones.mean(), ones.std() / len(ones) ** 0.5)
"""


def _compare(label: str, script: str, release: str, target: float) -> Iterator[harness.Row]:
    outputs = (
        subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
        for folder in (ROOT, release)
    )
    (ours, value, error), (theirs, old, old_error) = (map(float, out.split()) for out in outputs)
    note = f"{ours:.3g} against {theirs:.3g} s"
    yield harness.Row(label, theirs / ours, at_least=target, note=note)
    distance = abs(value - old) / (error**2 + old_error**2) ** 0.5
    note = f"{value:.4f} against {old:.4f}"
    yield harness.Row("  difference, in standard errors", distance, "", at_most=4, note=note)


def run(quick: bool) -> Iterator[harness.Row]:
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        raise harness.MissingPeerError(f"git has no commit {RELEASE} here") from None
    sites, shots = (8, 100) if quick else (16, 2000)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(release, filter="data")
        script = _CORRELATOR.format(sites=sites, energy=ENERGIES[sites])
        yield from _compare(f"correlator, {sites} sites", script, release, 5)
        script = _REHEARSAL.format(shots=shots)
        yield from _compare(f"12 noisy qubits, 121 CZ, {shots} shots", script, release, 100)
