"""The function of energy that a set of weighted times really applies."""

import numpy as np

from lcu_cirq.problems.spectrum import Spectrum

_TAYLOR_TERMS = 11  # With phases of at most ¼, the remainder is below 1e-14.
_BLOCK = 2**21


def response(times: np.ndarray, weights: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Σₖ weights[..., k] · e^{−i energies[m] times[k]}, of shape (..., m)."""
    centre = (energies.min() + energies.max()) / 2
    offsets = energies - centre
    weights = weights * np.exp(-1j * centre * times)
    bin_width = 0.5 / max(abs(offsets).max(), 1e-100)
    bins = np.rint(times / bin_width).astype(np.int64)
    first, count = bins.min(), np.ptp(bins) + 1
    if 2 * count > len(times):
        return _direct(times, weights, offsets)

    # Many close times, as a two-dimensional grid has: expand each about the centre of its bin.
    rows, rest = weights.reshape(-1, len(times)), times - bins * bin_width
    moments = np.empty((_TAYLOR_TERMS, len(rows), count), dtype=complex)
    for order in range(_TAYLOR_TERMS):
        for index, row in enumerate(rows):
            real, imag = (np.bincount(bins - first, part, count) for part in (row.real, row.imag))
            moments[order, index] = real + 1j * imag
        rows = rows * (rest / (order + 1))
    series = _direct((first + np.arange(count)) * bin_width, moments, offsets)
    powers = (-1j * offsets) ** np.arange(_TAYLOR_TERMS)[:, None, None]
    return (series * powers).sum(axis=0).reshape(*weights.shape[:-1], -1)


def _direct(times: np.ndarray, weights: np.ndarray, energies: np.ndarray) -> np.ndarray:
    blocks = np.array_split(energies, len(times) * len(energies) // _BLOCK + 1)
    return np.concatenate([weights @ np.exp(-1j * np.outer(times, e)) for e in blocks], axis=-1)


def resolving_energies(spectrum: Spectrum, longest_time: float) -> np.ndarray:
    """Energies so close that a response with these times is within 10% of its peak at one."""
    return spectrum.samples(0.8 / max(longest_time, 1e-100))
