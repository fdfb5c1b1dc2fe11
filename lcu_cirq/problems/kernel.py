"""The kernel: one function of H, written as an integral of time evolutions."""

import abc

import numpy as np

from lcu_cirq.problems.spectrum import Spectrum


class Kernel(abc.ABC):
    """f(H) = ∫ density(u) · weight(u) · e^{−iH time(u)} du, over a box of d coordinates.

    Subclass this to estimate a function of your own. Every method takes many points at once: `u`
    and `x` have shape (K, d). A kernel may stand for an array of functions on one density and one
    time map; `weight` and `exact` then put that array's axes first.

    Examples:
        sin(H) / H is the mean of e^{−iHt} over −1 ≤ t ≤ 1.

        >>> import numpy as np
        >>> import lcu_cirq as lcu
        >>> class Sinc(lcu.Kernel):
        ...     domain = ((-1, 1),)
        ...
        ...     def density(self, u):
        ...         return np.full(len(u), 0.5)
        ...
        ...     def inverse_cdf(self, x):
        ...         return 2 * x - 1
        ...
        ...     def weight(self, u):
        ...         return np.ones(len(u))
        ...
        ...     def exact(self, energies):
        ...         return np.sinc(energies / np.pi)
        >>> problem = lcu.trace("Z0", [Sinc()], state="0").real
        >>> round(lcu.estimate(problem, lcu.Simpson(21, None), lcu.ExactBackend()).value, 4)
        0.8415
    """

    @property
    @abc.abstractmethod
    def domain(self) -> tuple[tuple[float, float], ...]:
        """(low, high) for each coordinate. An end may be infinite."""

    @abc.abstractmethod
    def density(self, u: np.ndarray) -> np.ndarray:
        """A probability density on the domain, of shape (K,)."""

    @abc.abstractmethod
    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        """Maps uniform points of the open unit cube to points with that density."""

    def time(self, u: np.ndarray) -> np.ndarray:
        """The evolution time, of shape (K,). By default it is the first coordinate."""
        return u[:, 0]

    @abc.abstractmethod
    def weight(self, u: np.ndarray) -> np.ndarray:
        """The complex factor that is applied classically, of shape (..., K)."""

    @abc.abstractmethod
    def exact(self, energies: np.ndarray) -> np.ndarray:
        """f(λ) at m energies, of shape (..., m)."""

    def truncation_bound(self, spectrum: Spectrum) -> float | np.ndarray:
        """How far the integral over the domain can be from `exact` anywhere on `spectrum`."""
        return 0.0

    @property
    def excluded(self) -> tuple[tuple[float, float], ...]:
        """Open intervals that the user promises to be free of eigenvalues, such as a gap."""
        return ()

    @property
    def atoms(self) -> np.ndarray | None:
        """The only points that count, for a kernel that is a finite sum over one coordinate."""
        return None

    @property
    def listed_times(self) -> np.ndarray | None:
        """For an array of plain evolutions, the time of each.

        Each needs only its own atom, so rules never ask for the square table of `weight`.
        """
        return None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of functions; () for a single one."""
        return np.shape(self.exact(np.empty(0)))[:-1]


def finite_box(kernel: Kernel, tail: float) -> np.ndarray:
    """The domain, shape (d, 2), with infinite ends cut where `tail` of the density lies beyond."""
    domain = np.array(kernel.domain, dtype=float)
    infinite = np.isinf(domain)
    if not infinite.any():
        return domain
    beyond = max(tail / infinite.sum(), 1e-15)
    ends = kernel.inverse_cdf(np.repeat([[beyond], [1 - beyond]], len(domain), axis=1))
    return np.where(infinite, ends.T, domain)


def longest_time(kernel: Kernel, tail: float) -> float:
    """The longest evolution that the kernel asks for outside its tails."""
    sides = (np.linspace(low, high, 5) for low, high in finite_box(kernel, tail))
    return float(abs(kernel.time(tensor(*sides))).max())


def typical_points(kernel: Kernel) -> np.ndarray:
    """About a thousand evenly spread quantiles of the density."""
    if kernel.atoms is not None:
        return kernel.atoms[:, None]
    dimension = len(kernel.domain)
    side = max(2, round(1024 ** (1 / dimension)))
    return kernel.inverse_cdf(tensor(*[(np.arange(side) + 0.5) / side] * dimension))


def one_norm(kernel: Kernel) -> np.ndarray:
    """∫ density · |weight|, which bounds |f| and multiplies the shot noise."""
    if kernel.listed_times is not None:
        return np.ones(kernel.shape)
    weights = abs(kernel.weight(typical_points(kernel)))
    return weights.mean(axis=-1) if kernel.atoms is None else weights.sum(axis=-1)


def tensor(*axes: np.ndarray) -> np.ndarray:
    """Every combination of the axes' points, shape (K, d), with the last axis running fastest."""
    if not axes:
        return np.empty((1, 0))
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")], axis=1)


def check_kernel(kernel: Kernel) -> None:
    """Refuses a kernel whose methods do not fit together."""
    name = type(kernel).__name__
    if not 1 <= len(kernel.domain) <= 8 or any(np.shape(ends) != (2,) for ends in kernel.domain):
        raise ValueError(
            f"{name}.domain must hold one (low, high) pair for each of 1 to 8 coordinates, "
            f"not {kernel.domain!r}."
        )
    if kernel.listed_times is not None:
        return
    points = typical_points(kernel)
    count = len(points)
    for method, result, shape in (
        ("inverse_cdf", points, (count, len(kernel.domain))),
        ("density", kernel.density(points), (count,)),
        ("time", kernel.time(points), (count,)),
        ("weight", kernel.weight(points), (*kernel.shape, count)),
    ):
        if np.shape(result) != shape or not np.isfinite(result).all():
            raise ValueError(
                f"{name}.{method} must give finite values of shape {shape} for {count} points, "
                f"but gave shape {np.shape(result)} with "
                f"{np.size(result) - np.isfinite(result).sum()} that are not finite."
            )
