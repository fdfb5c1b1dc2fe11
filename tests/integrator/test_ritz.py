"""The fit, on a spectrum that is written down, with noise that is added by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.integrator.basis import Basis
from lcu_cirq.levels.levels import Amplitudes, find_levels
from lcu_cirq.levels.ritz import fit_filter

SPACING = 0.3


def series(energies, weights, length=10, noise=0.002, seed=0):
    energies, weights, rng = np.array(energies), np.array(weights), np.random.default_rng(seed)
    mean = weights @ energies
    lines = np.exp(-1j * SPACING * np.outer(np.arange(length), energies)) * weights
    errors = np.outer([noise, 10 * noise], np.ones(length))
    values = np.array([lines.sum(axis=1), lines @ (energies - mean)])
    drawn = rng.normal(size=(2, *values.shape)) * errors
    return Amplitudes(SPACING, values + drawn[0] + 1j * drawn[1], errors, mean)


@settings(max_examples=8)
@given(st.floats(-9, 9), st.floats(1.5, 6), st.floats(0.05, 0.7))
def test_the_lowest_level_and_its_gap_are_found(lowest, gap, overlap):
    rest = 1 - overlap
    found = find_levels(
        series([lowest, lowest + gap, lowest + 9], [overlap, rest * 0.7, rest * 0.3]), -30
    )
    assert abs(found.energy - lowest) < min(found.resolution, 0.25)
    assert found.overlap == pytest.approx(overlap, abs=0.03)
    assert found.gap == pytest.approx(gap, abs=0.5)


def test_a_high_level_is_not_taken_for_its_alias_below():
    alias = -5 + 2 * np.pi / SPACING
    found = find_levels(series([-2, 3, alias], [0.5, 0.3, 0.2]), -20)
    assert found.energy == pytest.approx(-2, abs=0.05)


@pytest.mark.parametrize(("promised", "is_false"), [(2.0, False), (1.0, False), (4.0, True)])
def test_a_promised_gap_is_held_against_the_counts(promised, is_false):
    found = find_levels(series([-2, 0, 5], [0.5, 0.3, 0.2]), -20, promised)
    assert found.breaks_promise == is_false


def test_a_shifted_level_is_read_off_other_amplitudes_with_its_slopes():
    levels = find_levels(series([-4, -1.5, 3], [0.4, 0.4, 0.2]), -20)
    amplitudes = np.exp(-0.45j * np.outer(np.arange(1, 10), [-3.6, -1.2, 3.1])) @ [0.4, 0.4, 0.2]
    energy, slopes = levels.frequency(amplitudes, 0.45)
    assert energy == pytest.approx(-3.6, abs=0.01)
    change = 1e-6 * np.exp(2j * np.arange(9))
    moved = levels.frequency(amplitudes + change, 0.45)[0] - energy
    assert (slopes @ change).real == pytest.approx(moved, rel=0.1)


@pytest.mark.parametrize("reversible", [False, True])
def test_the_slopes_are_the_derivative_of_the_whole_fit(reversible):
    rng = np.random.default_rng(3)
    energies, weights = np.array([-4, -1.5, 2, 6]), np.array([0.4, 0.3, 0.2, 0.1])
    basis = Basis(SPACING, 1, reversible, 0.1, 0, 0, 4, 2)
    states = np.sqrt(weights)[:, None] * np.exp(-1j * np.outer(energies, basis.times))
    observable = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)) * (not reversible)
    operators = np.array([observable + observable.conj().T, np.eye(4), np.diag(energies)])
    whole = states.conj().T @ operators @ states
    entries = whole[:, *(basis.pairs + 2).T]
    assert basis.matrices(entries) == pytest.approx(whole)
    levels = find_levels(series(energies, weights), -20)

    def fitted(entries):
        o, s, h = basis.matrices(entries)
        found = fit_filter(s, h, np.full((5, 5), 1e-6), basis.times, levels, 0.1)
        return found.average(o), [basis.slopes(w).ravel() for w in found.slopes(o[None], s)]

    value, slopes = fitted(entries)
    assert value == pytest.approx(operators[0, 0, 0].real, abs=0.05)
    change = 1e-6 * (rng.normal(size=entries.shape) + 1j * rng.normal(size=entries.shape))
    moved = (fitted(entries + change)[0] - fitted(entries - change)[0]) / 2
    assert (slopes * change).sum().real == pytest.approx(moved, rel=1e-3)
