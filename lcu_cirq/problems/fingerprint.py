"""What tells kernels apart: a `signature` that stored keys hold, and a finer `fingerprint`."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from lcu_cirq.digest import Streamed, digest, rounded
from lcu_cirq.problems import kernels
from lcu_cirq.problems.kernel import Kernel, typical_points
from lcu_cirq.problems.spectrum import Spectrum

_TAILS = np.geomspace(1e-9, 1e-3, 25)
_STORED_NAMES = {  # Keys hash these, whatever the classes are called.
    kernels.Boltzmann: "Boltzmann",
    kernels.BoltzmannMoments: "BoltzmannMoments",
    kernels.BoundedBoltzmann: "Boltzmann",
    kernels.Evolution: "Evolution",
    kernels.FourierInverse: "FourierInverse",
    kernels.GaussianFilter: "GaussianFilter",
    kernels.LaplaceInverse: "LaplaceInverse",
    kernels.MatrixInverse: "MatrixInverse",
}


def is_built_in(kernel: Kernel) -> bool:
    return type(kernel) in _STORED_NAMES


@functools.singledispatch
def signature(kernel: Kernel) -> tuple:
    """What the kernel computes at fixed points: it identifies a user's kernel by behaviour."""
    points = typical_points(kernel)
    points = points if kernel.atoms is not None else points[::61]
    with np.errstate(all="ignore"):
        exact = kernel.exact(np.array([-7.31, -0.173, 0.0419, 1.37]))
        values = kernel.domain, kernel.excluded, kernel.time(points), kernel.density(points)
        weights = _rounded_weights(kernel, points)
        name = _STORED_NAMES.get(type(kernel), type(kernel).__name__)
        return name, *map(rounded, values), weights, rounded(exact)


def _rounded_weights(kernel: Kernel, points: np.ndarray) -> np.ndarray | Streamed:
    if (times := kernel.listed_times) is None:
        return rounded(kernel.weight(points))

    # Stored keys hash the whole square table, so it is hashed without being held.
    def rows() -> Iterator[np.ndarray]:
        yield from ((time == points[:, 0]).astype(float) for time in times.ravel())
        yield from [np.zeros(len(points))] * math.prod(times.shape)

    return Streamed(np.dtype(float), (2, *times.shape, len(points)), rows)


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
