"""Circuits that read more qubits than there could be counts for."""

import itertools

import cirq
import numpy as np
import pytest
import scipy.linalg

import lcu_cirq as lcu
from lcu_cirq.circuits import tallies

SITES = 14
LINE = cirq.LineQubit.range(SITES)
FIELDS = 0.3 + 0.1 * np.arange(SITES)
H = sum(float(field) * cirq.X(qubit) for field, qubit in zip(FIELDS, LINE, strict=True))
CAT = cirq.Circuit(cirq.ry(1)(LINE[0]), map(cirq.CNOT, LINE, LINE[1:]))
EACH = [f"Z{site}" for site in range(SITES)]
ENTRIES = [*EACH, "Z0 Z13", "Z1 Z2 Z5", " + ".join(EACH)]
TIME = 0.1


def expected():
    """Each spin of the cat turns by itself. Also the variance of the sum, in one shot."""
    kept = np.cos(2 * FIELDS * TIME)
    pairs = np.outer(kept, kept)
    np.fill_diagonal(pairs, 1)
    means = np.cos(1) * kept
    values = [*means, kept[0] * kept[13], means[1] * kept[2] * kept[5], means.sum()]
    return np.array(values), pairs.sum() - means.sum() ** 2


def wide():
    return lcu.dynamics(H, ENTRIES, state=CAT, time=TIME)


def test_agreements_hold_every_mean_and_product():
    bits = np.random.default_rng(1).random((300, 5)) < [0.1, 0.3, 0.5, 0.8, 1]
    parities = (), (0,), (1, 3), (0, 2, 3, 4)
    signs = np.array([(1 - 2 * bits[:, list(part)]).prod(axis=1) for part in parities])
    counts = tallies.agreements(parities, bits)
    np.testing.assert_allclose(tallies.products(counts[None] / 300)[0], signs @ signs.T / 300)
    table = np.bincount(bits @ 2 ** np.arange(5)[::-1], minlength=32)
    np.testing.assert_array_equal(tallies.from_outcomes(parities, table[None])[0], counts)


@pytest.mark.parametrize(
    ("backend", "shots"),
    [
        (None, 10_000),
        (None, 10**8),
        (cirq.Simulator(), 10_000),
        (lcu.MPSSampler(), 10_000),
        (lcu.DeviceBackend("noiseless", mitigate=False), 10_000),
    ],
    ids=["shots", "table", "cirq", "mps", "engine"],
)
def test_one_circuit_reads_every_site_and_a_sum_carries_their_covariance(backend, shots):
    result = lcu.estimate(wide(), lcu.Auto(total_shots=shots), backend, seed=1)
    values, variance = expected()
    assert result.cost.circuits == 1
    assert result.stderr[-1] == pytest.approx(np.sqrt(variance / shots), rel=0.05)
    assert np.all(abs(result.value - values) < 4.5 * result.stderr + 1e-5)
    assert result.stderr[:-1].max() < shots**-0.5


@pytest.mark.parametrize("backend", [None, cirq.Simulator()], ids=["own", "cirq"])
def test_without_shots(backend):
    result = lcu.estimate(wide(), lcu.Trapezoid(2, None), backend)
    np.testing.assert_allclose(result.value, expected()[0], atol=1e-4)


class Misreading(cirq.Sampler):
    """Perfect gates, and a readout that errs otherwise on each qubit and each bit."""

    def __init__(self):
        self.rng, self.inner = np.random.default_rng(1), lcu.SweepSimulator(seed=2)

    def run_sweep(self, program, params, repetitions=1):
        sites = np.array([qubit.x for qubit in program[-1].operations[0].qubits])
        results = []
        for result in self.inner.run_sweep(program, params, repetitions):
            bits = result.measurements["m"]
            flips = self.rng.random(bits.shape) < np.where(
                bits, 0.15 - 0.005 * sites, 0.004 * sites
            )
            results.append(cirq.ResultDict(params=result.params, measurements={"m": bits ^ flips}))
        return results


@pytest.mark.parametrize("twirls", [0, 8])
def test_readout_errors_are_undone(twirls):
    backend = lcu.SamplerBackend(Misreading(), mitigate=True, twirls=twirls)
    result = lcu.estimate(wide(), lcu.Auto(total_shots=400_000), backend, seed=1)
    values = expected()[0]
    assert np.all(abs(result.value - values) < 4.5 * result.stderr)
    assert abs(result.value - values)[:-1].max() < 0.04 < abs(result.raw - values)[:-1].max()


def test_a_store_keeps_the_counts(tmp_path):
    result = lcu.estimate(wide(), lcu.Auto(total_shots=1000), seed=1, store=tmp_path / "run.db")
    data = lcu.load(tmp_path / "run.db")
    np.testing.assert_array_equal(lcu.integrate(data).stderr, result.stderr)
    assert lcu.to_dataframe(data)["score Z3"].item() == pytest.approx(result.value[3])


def test_long_strings_keep_circuits_of_their_own():
    long = [" ".join(EACH), " ".join(EACH[:6])]
    result = lcu.estimate(
        lcu.dynamics(H, long + EACH, state=CAT, time=TIME), lcu.Trapezoid(2, None)
    )
    kept = np.cos(2 * FIELDS * TIME)
    # Pairs of turned spins have no mean in the cat, but all of them together have.
    coherent = -np.sin(1) * np.prod(np.sin(2 * FIELDS * TIME))
    right = [kept.prod() + coherent, kept[:6].prod(), *expected()[0][:SITES]]
    np.testing.assert_allclose(result.value, right, atol=1e-4)


def test_a_chain_of_free_fermions_in_whole_steps():
    sites, eta, omega = 24, 8, np.array([0, 5, 9])
    hops = 1 + 0.3 * np.cos(np.arange(sites - 1))
    h = " + ".join(
        f"{t} {p}{j} {p}{j + 1}" for (j, t), p in itertools.product(enumerate(hops), "XY")
    )
    rows = np.exp(1j * np.outer([0.7, 3], np.arange(sites)))
    waves = [sum(c * cirq.Z(cirq.LineQubit(j)) for j, c in enumerate(row)) for row in rows]
    problem = lcu.susceptibility(h, waves, "Z11", state="singlet_pairs", omega=omega, eta=eta)
    planned = lcu.plan(problem, lcu.Auto(total_shots=300_000), lcu.MPSSampler(), seed=1)
    assert {len(batch.request.recipe.strings) for batch in planned.batches} == {sites}
    steps = {round(point["dt"], 12) for batch in planned.batches for point in batch.sweep} - {0}
    assert max(steps) == pytest.approx(2 * min(steps))
    assert len(steps) == 2

    # Z = 1 − 2n, and the commutator of two densities is that of their one-body matrices.
    levels, modes = scipy.linalg.eigh_tridiagonal(np.zeros(sites), 2 * hops)
    density, kick = np.kron(np.eye(sites // 2), [[0.5, -0.5], [-0.5, 0.5]]), np.eye(sites)[11]
    moved = modes.T @ (kick[:, None] * density - density * kick) @ modes
    lines = moved / (omega[:, None, None] + 1j * eta - np.subtract.outer(levels, levels))
    right = 4 * rows @ np.einsum("ja,wab,jb->jw", modes, lines, modes)
    result = lcu.integrate(lcu.collect(planned, progress=False))
    low, high = result.interval(0.9999)
    for part in np.real, np.imag:
        assert np.all((part(low) < part(right)) & (part(right) < part(high)))
    assert result.half_width() < 0.2 * abs(right).max()
