"""The lowest level from a series of amplitudes that is too short for a window to isolate it.

With a gap promised, the lowest level can lie at x only if some spectrum fits the amplitudes that
has at least `min_overlap` at x, and the rest anywhere from x + gap up. That is a non-negative least
squares problem. The interval holds every x whose best χ² is near the least of all (a profile
likelihood), so it supposes nothing about the number or the places of the other levels.
"""

import numpy as np
import scipy

from lcu_cirq.energy.lowest_level import Level, Spectrogram
from lcu_cirq.energy.window import Series
from lcu_cirq.integrator.result import QUANTILE
from lcu_cirq.levels.lines import INTERVAL_ENDS, OTHER, Amplitudes, Cell, LineFit, LineFitter

_FALSE_ALARMS = 1e-3  # How often true promises fail the χ² test, and cost a longer round.


def fitted_level(spectrogram: Spectrogram, min_overlap: float, gap: float) -> Level | None:
    """The lowest level of a round, or None if no spectrum that keeps the promises fits it."""
    spectrum, times = spectrogram.data.summary.system.spectrum, spectrogram.window.times
    amplitudes = Amplitudes(times[0], spectrogram.amplitudes, spectrogram.stderr)
    fitter = LineFitter(amplitudes, spectrum.low, spectrum.high)
    anywhere = -fitter.reach, fitter.reach

    def fit(cell: Cell) -> LineFit:
        return fitter.fit([cell], cell[0] + gap, min_overlap)

    limit = scipy.stats.chi2.isf(_FALSE_ALARMS, len(fitter.measured))
    if (profile := fitter.profile(fit, anywhere, limit)) is None:
        return None
    energy, low, high, best = profile.energy, profile.low, profile.high, profile.best
    extents = np.array([energy - low, high - energy])

    # Each end moves with the readings as a linear sum of them does. Those sums go through the
    # integrator, which knows their Trotter bias and the noise that a calibration shares among them.
    ends = np.array([profile.lowest.residuals, profile.highest.residuals]) - best.residuals
    ends *= extents[:, None] / INTERVAL_ENDS**2
    sums = np.vstack([_responses(fitter, best), ends]) / fitter.errors
    real, imag = np.split(sums, 2, axis=1)
    found = spectrogram.estimate(Series(times, real - 1j * imag, ("fit", gap, energy)))
    errors, trotter, device = found.stderr.real, found.budget.trotter.real, found.budget.device.real
    apart = np.sqrt(sums[2:] ** 2 @ fitter.variances)
    extents *= np.maximum(errors[2:] / np.maximum(apart, 1e-300), 1)
    shifts = [0, 2, 3]
    return Level(
        energy=float(fitter.middle + energy),
        stderr=float(errors[0]),
        overlap=best.overlap(0),
        overlap_stderr=float(errors[1]),
        nearby=float(max(extents.max() - QUANTILE * errors[0], 0.0)),
        trotter=float(trotter[shifts].max()),
        lost=float((found.bias.real - trotter - device)[shifts].max()),
        spread=0.0,
        unseen=spectrogram.unseen(fitter.middle + low),
        breaks_gap=False,
        fitted=True,
        device=float(device[shifts].max()),
    )


def _responses(fitter: LineFitter, fit: LineFit) -> np.ndarray:
    """How the lowest level's energy and overlap follow the readings, with the others held."""
    energies = np.append(fit.cells[0][0], fit.energies[fit.owners == OTHER])
    own, others = np.split(fitter.amplitudes(energies), [1])
    slopes = fitter.rows(np.vstack([-1j * fit.overlap(0) * fitter.times * own, others - own]))
    inverse = np.linalg.pinv(slopes.T)
    return np.array([inverse[0], -inverse[1:].sum(axis=0)])
