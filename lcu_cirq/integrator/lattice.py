"""Band-limited grids: equally spaced times, with weights fitted to one function of energy.

A trace only ever sees f on the spectrum. So any weights with Σⱼ wⱼ e^{−iλtⱼ} ≈ f(λ) there will do,
whatever they give inside a gap or beyond the spectrum's ends. Among them we look for a small
Σ|wⱼ|, which multiplies the shot noise, and for short times. The fit's error is then read off over
every energy that H could have, which makes it a bound.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.fft
import scipy.linalg
import threadpoolctl

from lcu_cirq.digest import digest
from lcu_cirq.integrator.allocation import comparable
from lcu_cirq.problems.kernel import Kernel, longest_time, one_norm, signature
from lcu_cirq.problems.spectrum import Spectrum

MIN_TOLERANCE = 1e-6  # The normal equations square it, and must still be solvable in doubles.
_MAX_TIMES = 2001
_MAX_SAMPLES = 2**23
_GROWTH = 1.3
_CACHE_SIZE = 16
_cache: dict[str, "Axis | None"] = {}


@attrs.frozen(eq=False)
class Axis:
    """f(λ) = Σⱼ weights[..., j] e^{−iλ times[j]}, to within `error`, with |f| ≤ `size`.

    `step` divides every time of a fitted lattice; it is None for times that the user listed.
    """

    times: np.ndarray
    weights: np.ndarray
    error: np.ndarray
    size: np.ndarray
    step: float | None = None

    @property
    def one_norm(self) -> np.ndarray:
        return abs(self.weights).sum(axis=-1)

    @property
    def importance(self) -> np.ndarray:
        """The share of the shots that each time deserves, over all the array's functions."""
        scaled = abs(self.weights) / comparable(self.one_norm)[..., None]
        typical = np.sqrt((scaled**2).reshape(-1, len(self.times)).mean(axis=0))
        return typical / typical.sum()

    def weights_at(self, times: np.ndarray) -> np.ndarray:
        """The weights of any times: zero for those that are not on the axis."""
        index = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return self.weights[..., index] * (self.times[index] == times)


@attrs.frozen
class Prices:
    """What a longer lattice costs, against the shots that its smaller one-norm saves.

    Attributes:
        slots: How many such lattices are multiplied.
        node: The cost of a node, as a share of the cost of all shots.
        depth: The power of the longest time with which the cost of everything grows.
    """

    slots: int = 1
    node: float = 0.0
    depth: float = 0.3

    def cost(self, axis: Axis, longest: float) -> float:
        """The cost of reaching a fixed standard error, in arbitrary units, as a logarithm."""
        circuits = math.log1p(self.node * float(len(axis.times)) ** self.slots)
        shots = 2 * self.slots * math.log(axis.one_norm.sum())
        return shots + circuits + self.depth * math.log(longest)


def fit_axis(
    kernels: Sequence[Kernel], spectrum: Spectrum, tolerance: float, prices: Prices | None = None
) -> Axis | None:
    """A short lattice for the product of the kernels, or None if it would need too many times."""
    if len(kernels) == 1 and (atoms := kernels[0].atoms) is not None:
        weights = kernels[0].weight(atoms[:, None])
        return Axis(kernels[0].time(atoms[:, None]), weights, np.zeros(()), np.ones(()))
    key = digest([signature(kernel) for kernel in kernels], spectrum, tolerance, prices)
    if key not in _cache:
        if len(_cache) >= _CACHE_SIZE:
            _cache.clear()
        target = _Target(tuple(kernels), spectrum, max(tolerance, MIN_TOLERANCE))
        # Threads change the solver's rounding, hence the batches' keys and what a seed draws.
        with threadpoolctl.threadpool_limits(1, user_api="blas"):
            _cache[key] = _search(target, prices or Prices())
    return _cache[key]


def refit_axis(axis: Axis, kernels: Sequence[Kernel], spectrum: Spectrum, tolerance: float) -> Axis:
    """New weights on the same times. Its `error` tells whether those times can do the job."""
    target = _Target(tuple(kernels), spectrum, max(tolerance, MIN_TOLERANCE))
    if axis.step is None:
        listed = fit_axis(kernels, spectrum, tolerance)
        if listed is None or listed.step is not None:
            raise ValueError("Listed times cannot stand in for an integral.")
        return listed
    if not target.is_tractable:
        raise ValueError("The new kernel needs far longer times than those that were run.")
    multiples = np.rint(axis.times / axis.step).astype(int)
    return _Fit(target, axis.step, abs(multiples).max()).solve(multiples, axis.importance)


@attrs.frozen(eq=False)
class _Target:
    kernels: tuple[Kernel, ...]
    spectrum: Spectrum
    tolerance: float

    @property
    def reach(self) -> float:
        """The longest time of the kernels' own integrals. Its inverse is f's finest detail."""
        return max(sum(longest_time(kernel, self.tolerance) for kernel in self.kernels), 1e-100)

    @property
    def is_tractable(self) -> bool:
        times = self.reach * self.spectrum.width / math.pi
        values = math.prod(np.broadcast_shapes(*(kernel.shape for kernel in self.kernels)))
        return times <= 6 * _MAX_TIMES and 8 * times * values <= _MAX_SAMPLES

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        values = (kernel.exact(energies) for kernel in self.kernels)
        return math.prod(values, start=np.ones(len(energies), dtype=complex))


def _search(target: _Target, prices: Prices) -> Axis | None:
    """Lengthens the lattice until it fits, and then for as long as that pays."""
    if not target.is_tractable:
        return None
    spectrum, tolerance, reach = target.spectrum, target.tolerance, target.reach
    plain_norm = math.prod(map(one_norm, target.kernels), start=np.ones(()))

    # A lattice repeats f with period 2π/step. No copy of f's support may touch the spectrum, and
    # where f is cut off by the spectrum's end, it needs room to join its next copy smoothly.
    energies = spectrum.samples(0.5 / reach)
    values = abs(target(energies)).reshape(-1, len(energies)).max(axis=0)
    if not np.isfinite(values).all() or values.max() < 1e-100:
        return None
    support = energies[values >= 0.1 * tolerance * values.max()]
    span = max(spectrum.high - support[0], support[-1] - spectrum.low)
    is_cut_off = support[0] == spectrum.low or support[-1] == spectrum.high
    room = 2 * math.log(1 / tolerance) if is_cut_off else 2.0

    best, lowest_cost, longest, idle_rungs = None, math.inf, reach / 12, 0
    while longest < 3 * reach and idle_rungs < 3:
        step = 2 * math.pi / (span + room / longest)
        count = math.ceil(longest / step)
        if 2 * count + 1 > _MAX_TIMES:
            break
        multiples = np.arange(-count, count + 1)
        fit = _Fit(target, step, count)
        axis = fit.solve(multiples, np.exp(-4 * abs(multiples) / count))
        allowed = tolerance * np.maximum(axis.one_norm, comparable(axis.size))
        if best is None and longest > 1.5 * reach:
            allowed *= 5  # Length does not help. The error is reported, and Sobol points cost more.
        idle_rungs += best is not None
        # A lattice that is too short can fit too, but only with huge weights.
        if (axis.error <= allowed).all() and (axis.one_norm <= 2 * plain_norm).all():
            axis = fit.pruned(axis, allowed)
            if (cost := prices.cost(axis, longest)) < lowest_cost:
                best, lowest_cost, idle_rungs = axis, cost, 0
            if axis.one_norm.sum() <= 1.05 * axis.size.sum():  # Σ|w| cannot go below max |f|.
                break
        longest *= _GROWTH
    return best


class _Fit:
    """Least squares on equally spaced energies, where every sum over them is an FFT."""

    def __init__(self, target: _Target, step: float, count: int) -> None:
        spectrum, period = target.spectrum, 2 * math.pi / step
        self.step, self.origin, self.tolerance = step, spectrum.low, target.tolerance
        # The misfit changes sign about once for each time, however narrow the spectrum is.
        across = max(spectrum.width / (32 * min(count, 16)), period / 2**14)
        spacing = min(0.2 / (count * step), 0.5 / target.reach, across)
        self.length = scipy.fft.next_fast_len(math.ceil(period / spacing))
        spacing = period / self.length

        indices, emphasis = [], []
        for low, high in spectrum.intervals:
            first, last = (low - self.origin) / spacing, (high - self.origin) / spacing
            index = np.arange(math.floor(first), math.ceil(last) + 1)
            inward = np.minimum(index - index[0], index[-1] - index) + 0.25
            indices.append(index)
            # Least squares errs most at an interval's ends; Chebyshev's weight evens that out.
            emphasis.append(inward**-0.5)
        index = np.concatenate(indices)
        self.bins = index % self.length
        values = target(self.origin + index * spacing)
        self.shape = values.shape[:-1]
        self.values = values.reshape(-1, len(index))
        self.size = abs(self.values).max(axis=1)
        measure = np.concatenate(emphasis)
        measure /= measure.sum()
        self.gram = self._project(measure[None])[0]
        self.overlaps = self._project(measure * self.values)

    def _project(self, rows: np.ndarray) -> np.ndarray:
        folded = np.zeros((self.length, len(rows)), dtype=complex)
        np.add.at(folded, self.bins, rows.T)
        return scipy.fft.ifft(folded.T, norm="forward")

    def solve(self, multiples: np.ndarray, prior: np.ndarray) -> Axis:
        """Minimises misfit² + ridge · Σ|wⱼ|²/pⱼ. Letting p follow |w| turns that into (Σ|w|)²."""
        gram = self.gram[np.subtract.outer(multiples, multiples)]
        overlaps, scale = self.overlaps[:, multiples], comparable(self.size)[:, None]
        ridge = max(0.15 * self.tolerance, 0.3 * MIN_TOLERANCE) ** 2 * np.eye(len(multiples))
        for _ in range(5):
            root = np.sqrt(prior / prior.sum())
            factor = scipy.linalg.lu_factor(root[:, None] * gram * root + ridge)
            weights = root * scipy.linalg.lu_solve(factor, (root * overlaps).T).T
            prior = np.sqrt((abs(weights / scale) ** 2).mean(axis=0)) + 1e-12
        times = multiples * self.step
        return self._axis(times, weights * np.exp(1j * self.origin * times))

    def pruned(self, axis: Axis, allowed: np.ndarray) -> Axis:
        """Drops the lightest times, as far as the allowed error pays for them."""
        weights = axis.weights.reshape(-1, len(axis.times))
        order = np.argsort(axis.importance, kind="stable")
        spare = (allowed - axis.error).reshape(-1, 1)
        keep = np.sort(order[(abs(weights[:, order]).cumsum(axis=1) > spare).any(axis=0)])
        return self._axis(axis.times[keep], weights[:, keep])

    def _axis(self, times: np.ndarray, weights: np.ndarray) -> Axis:
        padded = np.zeros((len(weights), self.length), dtype=complex)
        padded[:, np.rint(times / self.step).astype(int)] = weights * np.exp(
            -1j * self.origin * times
        )
        misfit = abs(scipy.fft.fft(padded)[:, self.bins] - self.values).max(axis=1)
        # The margin covers the energies between the samples.
        error, size = (1.2 * misfit).reshape(self.shape), self.size.reshape(self.shape)
        return Axis(times, weights.reshape(*self.shape, -1), error, size, self.step)
