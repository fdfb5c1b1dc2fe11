"""Band-limited grids: equally spaced times, with weights fitted to one function of energy.

A trace only ever sees f on the spectrum. So any weights with Σⱼ wⱼ e^{−iλtⱼ} ≈ f(λ) there will do,
whatever they give inside a gap or beyond the spectrum's ends. Among them we look for a small
Σ|wⱼ|, which multiplies the shot noise, and for short times. The fit's error is then read off over
every energy that H could have, which makes it a bound.
"""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import scipy.fft
import scipy.linalg
import threadpoolctl

from lcu_cirq.digest import digest
from lcu_cirq.integrator.allocation import comparable
from lcu_cirq.integrator.nodes import MAX_WEIGHTS
from lcu_cirq.problems.fingerprint import fingerprint
from lcu_cirq.problems.kernel import Kernel, longest_time, one_norm
from lcu_cirq.problems.kernels import exact_rows, is_divisible
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.simulator.cache import Cache

MIN_TOLERANCE = 1e-6  # The normal equations square it, and must still be solvable in doubles.
_MAX_TIMES = 2001  # The solver's time grows as the cube of this.

# The error is read off at energies whose distance is at most _PHASE_STEP / (the lattice's longest
# time) and _DETAIL_STEP / (f's longest time). A function with times up to t falls no faster than
# cos(t δ) at a distance δ from its peak (Bernstein), so half a step away the misfit has at least
# cos 0.25 = 0.97 of its peak. That holds for a peak over all energies. The rest of the margin is
# for the ends of the spectrum, beyond which the misfit is free to grow.
_PHASE_STEP = 0.2
_DETAIL_STEP = 0.5
_SCAN_MARGIN = 1.2

# The rest only steer the search. Whatever lattice it finds, its error is read off as above.
DEPTH_POWER = 0.3
"""How the cost of a run grows with its longest time, where gates are free of noise."""
_SHORTEST, _LONGEST, _GROWTH = 12, 3, 1.3  # Lengths run from a 12th to 3 times f's longest time.
_PATIENCE = 3  # How many longer lattices may fail to pay before the search ends.
_AMPLE, _SLACK = 1.5, 5  # Past this length more does not help, and this much more error may stay.
_NEGLIGIBLE = 0.1  # Below this share of the tolerance, f may overlap its next copy.
_NORM_LIMIT = 2  # Against the plain integral's one-norm: four times its shots.
_NORM_REACHED = 1.05  # Σ|w| cannot go below max |f|, so this near it at most 10% of shots is left.
# A ridge r² on (Σ|w|)² trades a root-mean-square misfit of about r · Σ|w| for smaller weights. This
# share of the tolerance leaves room for the misfit's peaks, and the floor keeps the solver stable.
_RIDGE_SHARE, _RIDGE_FLOOR = 0.15, 0.3 * MIN_TOLERANCE
_FIRST_DECAY, _REWEIGHTINGS = 4, 5  # The first prior favours short times; later ones follow |w|.

# A long array is worked through in blocks, and its lattice is chosen on one block's worth of it.
_BLOCK_SAMPLES = 2**21
_BLOCK_ROWS = 32, 512
_REDESIGNS = 3
_MAX_TABLE = 2**20  # Times × functions for a user's kernel, which gives all its functions at once.
_AXES = Cache(8)


@attrs.frozen(eq=False)
class Axis:
    """f(λ) = Σⱼ weights[..., j] e^{−iλ times[j]}, to within `error`, with |f| ≤ `size`.

    `step` divides every time of a fitted lattice; it is None for times that the user listed.
    For an array of those, `listed` holds each function's own time, whose one weight is one.
    """

    times: np.ndarray
    weights: np.ndarray
    error: np.ndarray
    size: np.ndarray
    step: float | None = None
    listed: np.ndarray | None = None

    @property
    def one_norm(self) -> np.ndarray:
        return abs(self.weights).sum(axis=-1)

    @property
    def importance(self) -> np.ndarray:
        """The share of the shots that each time deserves, over all the array's functions."""
        if self.listed is not None:
            typical = np.sqrt(np.unique(self.listed, return_counts=True)[1])
            return typical / typical.sum()
        scaled = abs(self.weights) / comparable(self.one_norm)[..., None]
        typical = np.sqrt((scaled**2).reshape(-1, len(self.times)).mean(axis=0))
        return typical / typical.sum()

    def weights_at(self, times: np.ndarray) -> np.ndarray:
        """The weights of any times: zero for those that are not on the axis."""
        index = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return self.weights[..., index] * (self.times[index] == times)


@attrs.frozen
class Penalty:
    """What a longer lattice costs, against the shots that its smaller one-norm saves.

    Attributes:
        slots: How many such lattices are multiplied.
        node: The cost of a node, as a share of the cost of all shots.
        depth: The power of the longest time with which the cost of everything grows.
    """

    slots: int = 1
    node: float = 0.0
    depth: float = DEPTH_POWER

    def cost(self, axis: Axis, longest: float) -> float:
        """The cost of reaching a fixed standard error, in arbitrary units, as a logarithm."""
        circuits = math.log1p(self.node * float(len(axis.times)) ** self.slots)
        shots = 2 * self.slots * math.log(axis.one_norm.sum())
        return shots + circuits + self.depth * math.log(longest)


def fit_axis(
    kernels: Sequence[Kernel], spectrum: Spectrum, tolerance: float, penalty: Penalty | None = None
) -> Axis | None:
    """A short lattice for the product of the kernels, or None if it would need too many times."""
    if len(kernels) == 1 and (atoms := kernels[0].atoms) is not None:
        listed = kernels[0].listed_times
        own, points = kernels[0], atoms[:, None]
        weights = own.weight(points) if listed is None else np.ones((*listed.shape, 1))
        return Axis(own.time(points), weights, np.zeros(()), np.ones(()), None, listed)
    target = _Target(tuple(kernels), spectrum, max(tolerance, MIN_TOLERANCE))
    key = digest([fingerprint(k, spectrum) for k in kernels], spectrum, tolerance, penalty)

    def design() -> Axis | None:
        # Threads change the solver's rounding, hence the batches' keys and what a seed draws.
        with threadpoolctl.threadpool_limits(1, user_api="blas"):
            return _design(target, penalty or Penalty())

    return _AXES.get(key, design)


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
    # A new fit would turn the weights a little, and so ask for quadratures that were not read.
    return _refit(target, axis, keep=axis.weights.shape[:-1] == target.shape)


@attrs.frozen(eq=False)
class _Target:
    """The product of the kernels: the whole array of functions, or some `rows` of it."""

    kernels: tuple[Kernel, ...]
    spectrum: Spectrum
    tolerance: float
    rows: np.ndarray | None = None

    @property
    def reach(self) -> float:
        """The longest time of the kernels' own integrals. Its inverse is f's finest detail."""
        return max(sum(longest_time(kernel, self.tolerance) for kernel in self.kernels), 1e-100)

    @property
    def is_tractable(self) -> bool:
        """Whether the shortest lattice, at the Nyquist rate, has few enough times."""
        times = self.reach * self.spectrum.width / math.pi
        whole = max((math.prod(k.shape) for k in self.kernels if not is_divisible(k)), default=0)
        return 2 * times / _SHORTEST <= _MAX_TIMES and times * whole <= _MAX_TABLE

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(kernel.shape for kernel in self.kernels))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole_shape if self.rows is None else self.rows.shape

    def block_rows(self, samples: float) -> int:
        return int(np.clip(_BLOCK_SAMPLES / max(samples, 1), *_BLOCK_ROWS))

    def blocks(self, energies: np.ndarray, size: int) -> Iterator[np.ndarray]:
        """The values of `size` functions at a time, one in each row."""
        shape = self.whole_shape
        rows = np.arange(math.prod(shape)) if self.rows is None else self.rows
        readers = [exact_rows(kernel, shape, energies) for kernel in self.kernels]
        for start in range(0, len(rows), size):
            values = (read(rows[start : start + size]) for read in readers)
            yield math.prod(values, start=np.ones(len(energies), dtype=complex))

    def allowed(self, axis: Axis) -> np.ndarray:
        """The error that each function may have."""
        return self.tolerance * np.maximum(axis.one_norm, comparable(axis.size))


def _refit(target: _Target, axis: Axis, keep: bool = False) -> Axis:
    """Weights on the axis's times: with `keep` its own, if they fit as well as they did."""
    assert axis.step is not None
    multiples = np.rint(axis.times / axis.step).astype(int)
    fit = _Fit(target, axis.step, abs(multiples).max())
    if keep:
        kept = fit.axis(axis.times, axis.weights.reshape(-1, len(axis.times)))
        if (kept.error <= np.maximum(_SCAN_MARGIN * axis.error, target.allowed(axis))).all():
            return kept
    return fit.solve(multiples, axis.importance)


def _design(target: _Target, penalty: Penalty) -> Axis | None:
    """Searches on a sample of a long array, and adds to it whichever functions then fit badly."""
    if not target.is_tractable:
        return None
    energies = target.spectrum.samples(_DETAIL_STEP / target.reach)
    size, count = target.block_rows(len(energies)), math.prod(target.shape)
    peaks = np.max([abs(block).max(axis=0) for block in target.blocks(energies, size)], axis=0)
    if not np.isfinite(peaks).all() or peaks.max() < 1e-100:
        return None
    support = energies[peaks >= _NEGLIGIBLE * target.tolerance * peaks.max()]
    norms = math.prod(map(one_norm, target.kernels), start=np.ones(()))
    if count <= size:
        return _search(target, penalty, support, norms)

    rows = np.linspace(0, count - 1, size // 2).astype(int)
    for _ in range(_REDESIGNS):
        found = _search(attrs.evolve(target, rows=rows), penalty, support, norms.flat[rows])
        if found is None:
            return None
        axis = _refit(target, found)
        excess = np.maximum(
            axis.error / (_SLACK * target.allowed(axis)), axis.one_norm / (_NORM_LIMIT * norms)
        ).ravel()
        worst = np.argsort(-excess)[: size // 4]
        if not (missed := np.setdiff1d(worst[excess[worst] > 1], rows)).size:
            break
        rows = np.union1d(rows, missed)
    return axis


def _search(
    target: _Target, penalty: Penalty, support: np.ndarray, norms: np.ndarray
) -> Axis | None:
    """Lengthens the lattice until it fits, and then for as long as that pays.

    `support` holds the energies where f matters, and `norms` the one-norms of the plain integrals.
    """
    spectrum, reach = target.spectrum, target.reach
    # A lattice repeats f with period 2π/step. No copy of f's support may touch the spectrum, and
    # where f is cut off by the spectrum's end, it needs room to join its next copy smoothly: with
    # times up to t, a step of width w can be followed to about e^{−wt/2}.
    span = max(spectrum.high - support[0], support[-1] - spectrum.low)
    is_cut_off = support[0] == spectrum.low or support[-1] == spectrum.high
    room = 2 * math.log(1 / target.tolerance) if is_cut_off else 2.0

    best, lowest_cost, longest, idle_rungs = None, math.inf, reach / _SHORTEST, 0
    while longest < _LONGEST * reach and idle_rungs < _PATIENCE:
        step = 2 * math.pi / (span + room / longest)
        count = math.ceil(longest / step)
        if 2 * count + 1 > min(_MAX_TIMES, MAX_WEIGHTS // math.prod(target.whole_shape)):
            break
        multiples = np.arange(-count, count + 1)
        fit = _Fit(target, step, count)
        axis = fit.solve(multiples, np.exp(-_FIRST_DECAY * abs(multiples) / count))
        allowed = target.allowed(axis)
        if best is None and longest > _AMPLE * reach:
            allowed *= _SLACK  # The error is reported, and Sobol points would cost more.
        idle_rungs += best is not None
        # A lattice that is too short can fit too, but only with huge weights.
        if (axis.error <= allowed).all() and (axis.one_norm <= _NORM_LIMIT * norms).all():
            axis = fit.pruned(axis, allowed)
            if (cost := penalty.cost(axis, longest)) < lowest_cost:
                best, lowest_cost, idle_rungs = axis, cost, 0
            if axis.one_norm.sum() <= _NORM_REACHED * axis.size.sum():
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
        spacing = min(_PHASE_STEP / (count * step), _DETAIL_STEP / target.reach, across)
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
        self.target, self.energies = target, self.origin + index * spacing
        self.block = target.block_rows(self.length)
        self.kept: list[np.ndarray] = []
        if math.prod(target.shape) <= self.block:
            self.kept = list(self._values())
        measure = np.concatenate(emphasis)
        measure /= measure.sum()
        self.gram = self._project(measure[None])[0]
        wanted = np.r_[: count + 1, -count:0]  # In the order in which negative indices find them.
        blocks = [
            (abs(values).max(axis=1), self._project(measure * values)[:, wanted])
            for values in self._values()
        ]
        self.size, self.overlaps = map(np.concatenate, zip(*blocks, strict=True))

    def _values(self) -> Iterator[np.ndarray]:
        return iter(self.kept) if self.kept else self.target.blocks(self.energies, self.block)

    def _project(self, rows: np.ndarray) -> np.ndarray:
        folded, start = np.zeros((len(rows), self.length), dtype=complex), 0
        for run in np.split(self.bins, np.flatnonzero(np.diff(self.bins) != 1) + 1):
            folded[:, run[0] : run[-1] + 1] += rows[:, start : start + len(run)]
            start += len(run)
        return scipy.fft.ifft(folded, norm="forward", overwrite_x=True)

    def solve(self, multiples: np.ndarray, prior: np.ndarray) -> Axis:
        """Minimises misfit² + ridge · Σ|wⱼ|²/pⱼ. Letting p follow |w| turns that into (Σ|w|)²."""
        gram = self.gram[np.subtract.outer(multiples, multiples)]
        overlaps, scale = self.overlaps[:, multiples], comparable(self.size)[:, None]
        ridge = max(_RIDGE_SHARE * self.tolerance, _RIDGE_FLOOR) ** 2 * np.eye(len(multiples))
        for _ in range(_REWEIGHTINGS):
            root = np.sqrt(prior / prior.sum())
            factor = scipy.linalg.lu_factor(root[:, None] * gram * root + ridge)
            weights = root * scipy.linalg.lu_solve(factor, (root * overlaps).T).T
            prior = np.sqrt((abs(weights / scale) ** 2).mean(axis=0)) + 1e-12
        times = multiples * self.step
        return self.axis(times, weights * np.exp(1j * self.origin * times))

    def pruned(self, axis: Axis, allowed: np.ndarray) -> Axis:
        """Drops the lightest times, as far as the allowed error pays for them."""
        weights = axis.weights.reshape(-1, len(axis.times))
        order = np.argsort(axis.importance, kind="stable")
        spare = (allowed - axis.error).reshape(-1, 1)
        keep = np.sort(order[(abs(weights[:, order]).cumsum(axis=1) > spare).any(axis=0)])
        return self.axis(axis.times[keep], weights[:, keep])

    def axis(self, times: np.ndarray, weights: np.ndarray) -> Axis:
        """These weights, with their misfit."""
        multiples, turn = np.rint(times / self.step).astype(int), np.exp(-1j * self.origin * times)
        misfits = []
        for number, values in enumerate(self._values()):
            padded = np.zeros((len(values), self.length), dtype=complex)
            padded[:, multiples] = weights[number * self.block :][: self.block] * turn
            applied = scipy.fft.fft(padded, overwrite_x=True)[:, self.bins]
            misfits.append(abs(applied - values).max(axis=1))
        shape = self.target.shape
        error = (_SCAN_MARGIN * np.concatenate(misfits)).reshape(shape)
        return Axis(times, weights.reshape(*shape, -1), error, self.size.reshape(shape), self.step)
