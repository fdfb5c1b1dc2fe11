"""Tells users' kernels apart where their `signature`, which released stores hold, cannot."""

import numpy as np

from lcu_cirq.digest import digest
from lcu_cirq.problems.kernel import Kernel, signature, typical_points
from lcu_cirq.problems.spectrum import Spectrum

_TAILS = np.geomspace(1e-9, 1e-3, 25)


def is_built_in(kernel: Kernel) -> bool:
    return type(kernel).__module__ == "lcu_cirq.problems.kernels"


def fingerprint(kernel: Kernel, spectrum: Spectrum) -> str:
    """A hash of what the kernel does at a thousand points, in its tails, and on the spectrum."""
    if kernel.listed_times is not None:
        return digest(kernel.listed_times)  # Their signature takes quadratic time to hash.
    if is_built_in(kernel):
        return digest(signature(kernel))
    points = typical_points(kernel)
    if kernel.atoms is None:
        far = np.repeat(np.concatenate([_TAILS, 1 - _TAILS])[:, None], points.shape[1], axis=1)
        points = np.concatenate([points, kernel.inverse_cdf(far)])
    with np.errstate(all="ignore"):
        exact = kernel.exact(np.linspace(spectrum.low, spectrum.high, 1021))
        values = kernel.time(points), kernel.density(points), kernel.weight(points), exact
        return digest(signature(kernel), *map(_coarse, values))


def _coarse(values: np.ndarray) -> np.ndarray:
    """To 20 bits of the largest, so that rounding near a zero hashes alike on every processor."""
    finite = np.nan_to_num(np.asarray(values, dtype=complex), posinf=0, neginf=0)
    return np.round(finite * (2**20 / (abs(finite).max() or 1))) + 0.0
