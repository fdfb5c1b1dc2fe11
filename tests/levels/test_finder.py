"""The level finder and the filter's design, on spectra that are made up."""

from unittest import mock

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.levels.finder import find_levels
from lcu_cirq.levels.lines import Amplitudes
from lcu_cirq.levels.series import MeasuredSeries
from lcu_cirq.levels.taps import Background, Tradeoff

SPACING, LENGTH = 0.25, 32


def measured(energies, weights, noise, rng):
    times = SPACING * np.arange(1, LENGTH + 1)
    values = np.exp(-1j * np.outer(times, energies)) @ weights
    values += noise * ([1, 1j] @ rng.normal(size=(2, LENGTH)))
    return Amplitudes(SPACING, values, np.full(LENGTH, noise * (1 + 1j)))


def spectrum(rng, offset=0.0):
    """Two levels of good weight, and a crowd above them."""
    gap = rng.uniform(1.5, 3)
    energies = offset - 9 + np.array([0, gap, *rng.uniform(gap + 2, 18, 40)])
    return energies, np.array([0.4, 0.25, *0.35 * rng.dirichlet(np.ones(40))])


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([1e-2, 1e-3]), st.sampled_from([0, -1e6]))
def test_the_lowest_levels_are_placed_to_their_noise(seed, noise, offset):
    rng = np.random.default_rng(seed)
    energies, weights = spectrum(rng, offset)
    levels = find_levels(measured(energies, weights, noise, rng), offset - 11, offset + 11, 2)
    if levels.found[0].overlap < 0.1 or levels.found[1].overlap < 0.1:
        return  # Noise passes for a level once in a thousand.
    for number, level in enumerate(levels.found):
        position = levels.position(number)
        assert abs(position.energy - energies[number]) < 2 * position.reach < 4 * noise
        assert level.overlap == pytest.approx(weights[number], abs=3 * noise)


def test_noise_seldom_passes_for_a_level():
    rng = np.random.default_rng(1)
    found = (find_levels(measured([2.0], [1.0], 0.01, rng), -11, 11, 2) for _ in range(60))
    assert sum(len(levels.found) != 1 for levels in found) <= 2


@pytest.mark.parametrize(("noise", "is_told_apart"), [(0.03, False), (1e-4, True)])
def test_two_levels_are_told_apart_beyond_the_resolution(noise, is_told_apart):
    series = measured([-3, -2.94, 4], [0.3, 0.3, 0.4], noise, np.random.default_rng(2))
    levels = find_levels(series, -11, 11)
    assert (levels.gaps[0] < 0.1) == is_told_apart == (levels.found[0].resolution < 0.06)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0, 1]), st.sampled_from([1e-2, 1e-5]))
def test_the_leak_is_bounded_and_follows_the_noise(seed, number, noise):
    rng = np.random.default_rng(seed)
    energies, weights = spectrum(rng)
    levels = find_levels(measured(energies, weights, 0.01, rng), -11, 11, number + 1)
    if min(level.overlap for level in levels.found) < 0.1:
        return
    background = Background(levels, number, levels.edge)
    kernel = Tradeoff(background, SPACING, noise).shallowest(64)
    passed = weights * abs(kernel.exact(energies)) ** 2
    # A faint level inside the gap is outside the bound, and is left to the plateau test.
    counted = (energies >= levels.edge) | (np.arange(len(energies)) < number)
    leak = np.sqrt(passed[counted].sum() / passed[number])
    assert leak < 1.2 * background.leak(kernel) < noise / 5
    assert abs(kernel.weights).sum() < 1.1


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_the_filter_is_no_longer_than_dolph_and_chebyshevs():
    rng = np.random.default_rng(3)
    levels = find_levels(measured(*spectrum(rng), 0.01, rng), -11, 11)
    background = Background(levels, 0, levels.edge)
    kernel = Tradeoff(background, SPACING, 1e-4).shallowest(64)
    attenuation = -20 * np.log10(background.leak(kernel))
    window = scipy.signal.windows.chebwin(len(kernel.times), attenuation)
    at_edge = window @ np.cos((levels.edge - background.energy) * kernel.times) / window.sum()
    assert at_edge > background.leak(kernel)


@pytest.mark.parametrize("change", [{"bias": 1e-3}, {"deviation": 0.05}])
def test_a_devices_bias_or_a_steady_operator_makes_the_filter_shallower(change):
    rng = np.random.default_rng(3)
    levels = find_levels(measured(*spectrum(rng), 0.01, rng), -11, 11)
    background = Background(levels, 0, levels.edge)
    usual, other = (Tradeoff(background, SPACING, 0.01, **own) for own in ({}, change))
    deep, shallow = usual.shallowest(24), other.shallowest(24)
    assert len(shallow.times) < len(deep.times)
    assert usual.half_width(deep) < usual.half_width(shallow)


@pytest.mark.parametrize(("overlap", "edge"), [(0.0, -7.5), (0.05, -6.0), (0.3, 20.0)])
def test_on_a_device_only_a_clear_neighbour_vouches_for_the_gap(overlap, edge):
    # As in a pilot of an Ising ring, whose one other line was a dim alias at the top of the range.
    levels = mock.Mock(found=[mock.Mock(energy=-9.0)], edge=20.0, next_overlap=overlap, unseen=0.08)
    series = mock.Mock(levels=levels)
    series.design.loss, series.counts.data.summary.system.coupling = 0.06, 1.5
    assert MeasuredSeries.edge.fget(series) == edge
