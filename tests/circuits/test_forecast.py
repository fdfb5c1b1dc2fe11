"""Commutators and forecasts against dense matrices."""

import cirq
import numpy as np
import pytest
import scipy.linalg

import lcu_cirq as lcu
from lcu_cirq.circuits import commutators, forecast
from lcu_cirq.circuits.layers import split
from tests import reference as ref
from tests.reference import Q


def splitting_of(h, size):
    return split(lcu.amplitude(h, state="0" * size, time=1).system)


def layer_matrices(splitting, size):
    def string(letters):
        return cirq.PauliString({Q[qubit]: letter for qubit, letter in letters})

    return [
        ref.matrix(sum(c * string(s) for block in layer for s, c in block.terms), size)
        for layer in splitting.layers
    ]


def step_hamiltonian(layers, step):
    halves = [scipy.linalg.expm(-0.5j * step * layer) for layer in (*layers, *layers[::-1])]
    return 1j * scipy.linalg.logm(np.linalg.multi_dot(halves)) / step


@pytest.mark.parametrize("h", [ref.LOPSIDED, ref.CONSERVING], ids=["lopsided", "conserving"])
def test_the_error_operator_is_that_of_the_steps_logarithm(h):
    splitting = splitting_of(h, 4)
    layers, sizes = layer_matrices(splitting, 4), splitting.commutators
    total = sum(layers)
    error = (step_hamiltonian(layers, 0.01) - total) / 0.01**2
    assert len(layers) > 2
    assert sizes.double == pytest.approx(np.linalg.norm(error) / 4, rel=1e-3)
    assert sizes.along == pytest.approx(
        abs(np.vdot(total, error)) / np.linalg.norm(total) / 4, rel=1e-3
    )


@pytest.mark.parametrize(
    "h",
    [
        lcu.heisenberg(6),
        lcu.transverse_field_ising(6, field=2),
        lcu.hubbard(3, u=4, periodic=False),
        1e-40 * lcu.heisenberg(6),
    ],
    ids=["ring", "Ising", "Hubbard", "small units"],
)
def test_the_forecast_is_near_the_lowest_levels_shift(h):
    splitting = splitting_of(h, 6)
    layers, step = layer_matrices(splitting, 6), forecast.safe_step(splitting) / 4
    true = (
        np.linalg.eigvalsh(step_hamiltonian(layers, step))[0] - np.linalg.eigvalsh(sum(layers))[0]
    )
    assert 0.5 < forecast.energy_shift(splitting, 2, step) / abs(true) < 3


def test_energies_shift_with_the_size_and_observables_do_not():
    small, large = (splitting_of(lcu.heisenberg(n), n) for n in (10, 160))
    assert 8 < forecast.energy_shift(large, 2, 0.1) / forecast.energy_shift(small, 2, 0.1) < 16
    assert forecast.observable_shift(large, 2, 0.1) == pytest.approx(
        forecast.observable_shift(small, 2, 0.1)
    )


def test_the_strongest_terms_stand_for_a_sum_that_is_too_long(monkeypatch):
    matrix = np.random.default_rng(1).normal(size=(16, 16))
    splitting = splitting_of(matrix + matrix.T, 4)
    layers = [[term for block in layer for term in block.terms] for layer in splitting.layers]
    whole = commutators.measure(layers)
    monkeypatch.setattr(commutators, "_MOST_PRODUCTS", 10_000)
    part = commutators.measure(layers)
    assert part != whole
    assert (part.single, part.double) == pytest.approx((whole.single, whole.double), rel=0.45)
