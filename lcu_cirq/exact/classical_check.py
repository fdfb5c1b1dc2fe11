"""A classical check of a small input. It gives warnings, and never a number of a result.

It only multiplies vectors by H, and gives up where that would take over about a tenth of a second.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.fft
import scipy.special

from lcu_cirq.problems.dense import DEGENERATE, sparse_matrix, state_vector
from lcu_cirq.problems.promises import (
    Empty,
    InSector,
    OneLevel,
    Promise,
    Ring,
    against_moments,
    slack,
)
from lcu_cirq.problems.states import Counts, Sector
from lcu_cirq.problems.system import System

_MOST_ENTRIES = 2**21  # Terms × amplitudes: 15 spins of a Heisenberg ring.
_WORK = 6e7  # Multiplications for one promise.
_OVERHEAD = 12_000  # What Python adds to one product with H, in multiplications.
_LANCZOS_STEPS = 200
# choose_filter(error=ε) leaves other levels an amplitude of up to ε/2. These pass its ε = 0.05 for
# an average, whose own change is seen too, and its ε = 0.1 for a spectrum.
_LEFT_IN_AVERAGE, _LEFT_IN_SPECTRUM = 0.025, 0.05
_CHANGE = 0.02  # Twice the default error of choose_filter.
_LOWER_OVERLAP = 1e-4
_LEAST_OVERLAP = 1e-10  # Above what a state in single precision leaves in a forbidden level.
_PASSED_OVER = 1e-6  # Far above what rounding adds to the weight in an interval.
_ROUNDED = 0.98  # A true gap that was rounded up to two digits mostly passes.


class ClassicalCheck:
    """Call it with a promise. `settled` holds the filters that it could afford to examine."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.settled: list[OneLevel] = []

    def __call__(self, promise: Promise) -> Iterator[str]:
        if isinstance(promise, InSector) or not self._build():
            return
        if isinstance(promise, Empty):
            yield from self._empty(promise)
        elif isinstance(promise, Ring):
            yield from self._ring(promise)
        elif promise.tau is not None:
            yield from self._filter(promise, promise.tau)
        elif (state := self._state()) is not None:
            yield from against_moments(promise, *self._moments(state))

    def against_fit(
        self, low: float, overlap: float, resolution: float, gap: float | None
    ) -> Iterator[str]:
        """Finds a level that a fitted filter has missed, or has merged with the lowest.

        Args:
            low: The lower end of the interval of the fitted energy.
            overlap: That of the fitted level.
            resolution: Within this of the lowest level, the fit assumes that there is no other.
            gap: The same, as the user promised it.
        """
        if (levels := self._levels()) is None:
            return
        if distance := levels.neighbour(resolution):
            yield (
                f"The state overlaps a second level about {distance:.2g} above the lowest, too "
                "near or too faint for these counts to show. The value is that of their "
                "superposition, which can be far from the ground state's. If the two differ in a "
                "symmetry, as in an ordered magnet, start from a state that has the ground "
                "state's. Otherwise take a hundred times the shots."
            )
        # An interval may miss by chance, but the level that it was fitted to then has this overlap.
        lowest = levels.lowest + self._system.constant
        if lowest < low and levels.overlap < overlap / 2:
            yield (
                "The fitted filter has missed the lowest level: the state has an overlap of about "
                f"{levels.overlap:.2g} with one at or below {lowest:.6g}. Start from a state "
                "nearer that level, or take more shots."
            )
        yield from self.against_gap(gap)

    def against_order(self, empty: Sequence[tuple[float, float]]) -> Iterator[str]:
        """Finds a level in an interval between two that the counts took for neighbours."""
        levels, constant = self._levels() if empty else None, self._system.constant
        for low, high in empty:
            if (
                levels
                and (weight := levels.between(low - constant, high - constant)) > _PASSED_OVER
            ):
                yield (
                    f"The state has an overlap of about {weight:.2g} with a level between "
                    f"{low:.4g} and {high:.4g}, too faint for these counts to show. The levels "
                    "above it are numbered without it. Take more shots, or start from a state "
                    "nearer that level."
                )

    def against_gap(self, gap: float | None) -> Iterator[str]:
        """Checks a promised distance between the two lowest levels that a pure state overlaps."""
        if gap and (levels := self._levels()) and (distance := levels.neighbour(_ROUNDED * gap)):
            yield (
                f"The promise gap={gap:.6g} is false, so the value can be wrong: the state "
                f"overlaps a level about {distance:.3g} above the lowest."
            )

    def moments(self) -> tuple[float, float] | None:
        """The mean and the standard deviation of H in the state."""
        return (
            self._moments(state) if self._build() and (state := self._state()) is not None else None
        )

    def lowest_level(self) -> tuple[float, float] | None:
        """The lowest energy that a pure state overlaps, and its weight there."""
        levels = self._levels()
        return (levels.lowest + self._system.constant, levels.overlap) if levels else None

    def level_below(self, limit: float, numbers: Counts) -> float | None:
        """A bound under `limit` on the lowest level with these numbers of ones, if one is found."""
        system = self._system
        if not self._build():
            return None
        size = max([system.size, *(qubits[-1] + 1 for qubits, _ in numbers)])
        h = self._h if size == system.size else sparse_matrix(system.terms, size)
        kept, steps = Sector(groups=numbers).indices(size), min(self._affordable(), _LANCZOS_STEPS)
        found = _lowest_below(h[kept][:, kept].dot, len(kept), limit - system.constant, steps)
        return None if found is None else found + system.constant

    def _levels(self) -> "_Levels | None":
        if self._system.state.mixed or not self._build() or (state := self._state()) is None:
            return None
        rows = _lanczos(self._h.dot, state[:, 0], min(self._affordable(), _LANCZOS_STEPS))
        return _Levels(rows, self._system.spread)

    def _build(self) -> bool:
        """Builds H's matrix, if it is small enough."""
        system = self._system
        if not system.terms or len(system.terms) << system.size > _MOST_ENTRIES:
            return False
        self._h = sparse_matrix(system.terms, system.size)
        self._h.eliminate_zeros()
        return True

    def _affordable(self, columns: int = 1) -> int:
        """How many products with H fit in the allowance."""
        return int(_WORK / (columns * (self._h.nnz + 8 * self._h.shape[0]) + _OVERHEAD))

    def _empty(self, promise: Empty) -> Iterator[str]:
        system, h = self._system, self._h
        if isinstance(system.state, Sector):
            kept = system.state.indices(system.size)
            h = h[kept][:, kept]
        low, high = system.spectrum.low, system.spectrum.high
        inside = [(a, b) for a, b in promise.intervals if a < high and b > low][:8]
        steps = min(self._affordable() // (2 * len(inside) or 1), _LANCZOS_STEPS)
        for start, end in inside:
            margin = slack(system, start, end)
            start, end = start + margin - system.constant, end - margin - system.constant
            if start + system.constant < low:
                found = _lowest_below(h.dot, h.shape[0], end, steps)
                where = found is not None and f"at or below {found + system.constant:.6g}"
            elif end + system.constant > high:
                found = _lowest_below(lambda v: -(h @ v), h.shape[0], -start, steps)
                where = found is not None and f"at or above {system.constant - found:.6g}"
            else:
                centre = (start + end) / 2

                def folded(v: np.ndarray, centre: float = centre) -> np.ndarray:
                    v = h @ v - centre * v
                    return h @ v - centre * v

                found = _lowest_below(folded, h.shape[0], (end - centre) ** 2, steps)
                where = found is not None and (
                    f"within {math.sqrt(max(found, 0)):.4g} of {centre + system.constant:.6g}"
                )
            if where:
                yield promise.broken_by(f"H has an eigenvalue {where}")

    def _ring(self, promise: Ring) -> Iterator[str]:
        if promise.energy is None:
            return
        system, state = self._system, self._state()
        if promise.tau is not None:
            filtered = self._apply([_gaussian(promise.energy, promise.tau)], promise.tau)
            state = None if filtered is None else filtered[0]
        if state is None or system.state.mixed or (norm := _norm(state)) < 1e-6:
            return
        tensor, sites = state.reshape((2,) * system.size) / norm, system.sites
        kept = abs(np.vdot(tensor, np.moveaxis(tensor, sites, sites[1:] + sites[:1])))
        if kept < 1 - 2 * _LEFT_IN_SPECTRUM**2:
            which = "state" if promise.tau is None else "filtered state"
            yield promise.broken_by(f"the {which} overlaps its own translate by only {kept:.3g}")

    def _filter(self, promise: OneLevel, tau: float) -> Iterator[str]:
        """Compares the filtered state with what a much sharper filter leaves."""
        system, energy = self._system, promise.energy
        longest = max(4 * tau, 50 / system.spectrum.width)
        for sharpest in longest, 2 * tau:
            taus = np.geomspace(tau, sharpest, 4)
            # A step that is 2e-5 on any level that the filter passes, and 1 not far below.
            edge = energy - promise.energy_error - 1.5 / tau
            functions = [_gaussian(energy, t) for t in taus]
            functions.append(lambda x, edge=edge: scipy.special.erfc(2 * tau * (x - edge)) / 2)
            if (states := self._apply(functions, sharpest)) is not None:
                break
        else:
            return
        self.settled.append(promise)
        *filtered, below = states
        if (lower := _norm(below) ** 2) > _LOWER_OVERLAP:
            yield (
                f"The promise energy={energy:.6g} is false: it is not the lowest level, for the "
                f"state has a weight of {lower:.2g} or more on levels near "
                f"{self._moments(below)[0]:.4g}."
            )
        if not (filtered := [v / _norm(v) for v in filtered if _norm(v) > 1e-7]):
            return
        given, sharp = filtered[0], filtered[-1]
        left = math.sqrt(max(1 - float(abs(np.vdot(given, sharp))) ** 2, 0.0))
        is_short, effect = left > _LEFT_IN_SPECTRUM, ""
        if (operator := promise.observable) is not None:
            is_short, change = False, 0.0
            columns = operator.coefficients.reshape(len(operator.paulis), -1).T
            for column in columns if left > _LEFT_IN_AVERAGE else ():
                terms = [(p, c) for p, c in zip(operator.paulis, column, strict=True) if p and c]
                matrix = sparse_matrix(terms, system.size)
                change = abs(np.vdot(given, matrix @ given) - np.vdot(sharp, matrix @ sharp))
                if is_short := change > _CHANGE * sum(abs(c) for _, c in terms):
                    break
            effect = f", which moves the average by about {change:.2g}"
        if is_short:
            yield (
                f"tau={tau:.3g} is too short to single out one level: others keep {left**2:.1%} of "
                f"the filtered state or more{effect}. The interval is that of the filtered value. "
                "choose_filter gives a tau from the gap and the overlap."
            )
        elif promise.eta is not None:
            yield from against_moments(promise, *self._moments(sharp))

    def _state(self) -> np.ndarray | None:
        """C with ρ = C C†, unless that is too large."""
        system = self._system
        if system.state.mixed:
            return np.eye(2**system.size) / 2 ** (system.size / 2) if system.size <= 8 else None
        if len(system.state.gates) * (2**system.size + _OVERHEAD) > _WORK / 8:
            return None
        return state_vector(system)[:, None]

    def _moments(self, state: np.ndarray) -> tuple[float, float]:
        state = state / _norm(state)
        image = self._h @ state
        mean = np.vdot(state, image).real
        return mean + self._system.constant, _norm(image - mean * state)

    def _apply(self, functions: list[Callable], tau: float) -> np.ndarray | None:
        """Each f(H) on the state, by Chebyshev series for functions as smooth as e^{−τ²x²}."""
        spectrum, state = self._system.spectrum, self._state()
        radius = spectrum.width / 2
        # The coefficients fall as e^{−(n / 2τ·radius)²}, so this leaves 1e-11.
        degree = int(10 * tau * radius) + 24
        if state is None or degree > self._affordable(state.shape[1]):
            return None
        centre = spectrum.low + radius
        points = centre + radius * np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        series = scipy.fft.dct(np.array([f(points) for f in functions])) / degree

        def scaled(v: np.ndarray) -> np.ndarray:
            return (self._h @ v + (self._system.constant - centre) * v) / radius

        previous, current = state.astype(complex), scaled(state)
        total = np.multiply.outer(series[:, 0] / 2, previous)
        for coefficients in series.T[1:]:
            total += np.multiply.outer(coefficients, current)
            previous, current = current, 2 * scaled(current) - previous
        return total


class _Levels:
    """The lowest levels of H less its constant that a state overlaps, from its Lanczos rows.

    They are the nodes of a Gauss quadrature, so the true levels are at or below them.
    """

    # The trapezoid rule in ln y, which is good to e^{−π²/step}. y is in units of H's spread.
    _STEP = 0.3
    _HEIGHTS = np.exp(np.arange(-50, 35, _STEP))

    def __init__(self, rows: list[tuple[float, float]], spread: float) -> None:
        self._rows, self._spread = rows, spread
        reach = max(abs(a) for a, _ in rows) + 2 * max(b for _, b in rows) + spread
        # Within 1e-6 of a level, rounding alone passes for the least overlap. So the level is
        # placed a second time, by a share of the weight that lies just past the first guess.
        past = self._where(_LEAST_OVERLAP, -reach, reach) + 1e-4 * spread
        self.lowest = self._where(1e-3 * self._below(past), -reach, past)
        self.overlap = self._below(self.lowest + DEGENERATE * spread)

    def neighbour(self, within: float) -> float | None:
        """The distance to the next level that matters to an average, if it is that near."""
        weight, end = self.overlap * (1 + _LEFT_IN_AVERAGE**2), self.lowest + within
        if self._below(end) <= weight:
            return None
        return self._where(weight, self.lowest, end) - self.lowest

    def between(self, low: float, high: float) -> float:
        """The state's weight between two energies."""
        return self._below(high) - self._below(low)

    def _below(self, x: float) -> float:
        """The state's weight below x: ½ + ∫₀^∞ Re G(x + iy) dy / π, with G a continued fraction."""
        y, tail = self._spread * self._HEIGHTS, np.zeros(())
        z = x + 1j * y
        for a, b in reversed(self._rows):
            green = 1 / (z - a - tail)
            tail = b * b * green
        return 0.5 + self._STEP / np.pi * float(y @ green.real)

    def _where(self, weight: float, low: float, high: float) -> float:
        for _ in range(42):
            middle = (low + high) / 2
            low, high = (low, middle) if self._below(middle) > weight else (middle, high)
        return high


def _gaussian(energy: float, tau: float) -> Callable:
    return lambda x: np.exp(-((tau * (x - energy)) ** 2))


def _norm(vector: np.ndarray) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def _lanczos(multiply: Callable, vector: np.ndarray, steps: int) -> list[tuple[float, float]]:
    """The rows of the tridiagonal matrix: each diagonal entry, and the one to its left."""
    vector, previous, beta = vector / _norm(vector), 0 * vector, 0.0
    rows: list[tuple[float, float]] = []
    for _ in range(min(steps, 2 * len(vector))):
        image = multiply(vector)
        alpha, scale = np.vdot(vector, image).real, _norm(image)
        rows.append((float(alpha), beta))
        image = image - alpha * vector - beta * previous
        if (beta := _norm(image)) <= 1e-9 * scale:
            break
        previous, vector = vector, image / beta
    return rows


def _lowest_below(multiply: Callable, size: int, limit: float, steps: int) -> float | None:
    """A value under `limit` that the lowest eigenvalue does not exceed, if Lanczos finds one."""
    rows = _lanczos(multiply, np.random.default_rng(0).normal(size=size).astype(complex), steps)

    def has_one_below(value: float) -> bool:
        """By Sylvester's law of inertia, on the pivots of the tridiagonal matrix."""
        pivot = 1.0
        return any((pivot := a - value - b * b / pivot) <= 0 for a, b in rows)

    if not has_one_below(limit):
        return None
    floor = min(a for a, _ in rows) - 2 * max(b for _, b in rows)
    for _ in range(50):
        middle = (floor + limit) / 2
        floor, limit = (floor, middle) if has_one_below(middle) else (middle, limit)
    return limit
