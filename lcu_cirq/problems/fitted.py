"""Problems in the lowest levels that a state overlaps, which are found from the counts."""

from typing import Any, NoReturn

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.digest import digest, rounded
from lcu_cirq.operators.operators import Operator
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems import dense
from lcu_cirq.problems.kernel import Kernel, one_norm
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.problem import Problem, plain
from lcu_cirq.problems.promises import Promise, of_kernels
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.trace import Trace

MAX_LEVELS = 16
_NO_ARITHMETIC = (
    "energy_levels combines with nothing. Its result has .gaps, and to change the unit, scale H."
)
_ADDED = {"added": True}


@attrs.frozen(eq=False)
class Combination(Evolution):
    """Σⱼ weights[..., j] · e^{−iH times[j]}, for rising times."""

    weights: np.ndarray

    def weight(self, u: np.ndarray) -> np.ndarray:
        return self.weights[..., np.searchsorted(self.times, u[:, 0])] + 0j

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return self.weights @ super().exact(energies)


@attrs.frozen
class Fitting:
    """What a store keeps of a `FittedProblem`.

    Attributes:
        gap: The promised gap.
        is_response: Whether it is a spectrum.
        level: The highest level that is asked for, counted from 0.
        wants_energies: Whether the values are the energies of the levels up to that one.
        size: A bound on the operator that is averaged.
    """

    gap: float | None = checks.field(checks.positive, default=None)
    is_response: bool = False
    level: int = attrs.field(default=0, metadata=_ADDED)
    wants_energies: bool = attrs.field(default=False, metadata=_ADDED)
    size: float = attrs.field(default=1.0, metadata=_ADDED)

    def shares_filter_with(self, other: "Fitting") -> bool:
        """Whether both are averages, or both spectra, in the same level."""
        is_filtered = not (self.wants_energies or other.wants_energies)
        return is_filtered and (self.is_response, self.level) == (other.is_response, other.level)


@attrs.frozen(eq=False, repr=False)
class FittedProblem(Problem):
    """offset + the sum of some traces, with ρ one level and their poles counted from its energy.

    Either there is one trace, of observables alone, or each has one inverse between two operators.

    Attributes:
        gap: A promise that the state overlaps no other level this close to the lowest.
        level: Which of the levels that the state overlaps, counted from 0.
        max_time: The longest that a circuit may evolve for its filters.
    """

    gap: float | None = checks.field(checks.positive, default=None)
    level: int = checks.field(checks.whole_number, 0, MAX_LEVELS - 1, default=0)
    max_time: float | None = checks.field(checks.positive, default=None)

    def __attrs_post_init__(self) -> None:
        if self.system.state.mixed:
            raise ValueError(
                'A fitted filter needs a pure state, not "mixed". Give a bitstring or a circuit '
                "near the ground state, or give energy and tau."
            )
        if not self.system.terms:
            raise ValueError(
                f"H is the constant {self.system.constant:g}, so there is no level to single out. "
                "For the state's own average, use lcu.trace(h, [o], state=state)."
            )
        super().__attrs_post_init__()

    @property
    def is_response(self) -> bool:
        return bool(self.numerator.slots)

    @property
    def settings(self) -> Fitting:
        return Fitting(self.gap, self.is_response, self.level, size=self.size)

    @property
    def size(self) -> float:
        """A bound on the norm of the operator that is averaged, at its largest."""
        norms = (
            sum(map(abs, trace.words.values())) * (one_norm(trace.kernels[0]) if trace.slots else 1)
            for trace in self.traces
        )
        return float(np.max(sum(norms)))

    @property
    def deviation(self) -> float:
        """A forecast of the operator's standard deviation over its norm, at its largest.

        It is that of uncorrelated strings, so 1/√n for the mean of n.
        """
        if self.is_response:
            return 1.0
        sizes = abs(np.array([*self.observables.values()]))
        return float(np.max(np.linalg.norm(sizes, axis=0) / sizes.sum(axis=0).clip(1e-300)))

    @property
    def observables(self) -> dict[Pauli, np.ndarray]:
        """Each string that is averaged, with its coefficient in every value."""
        words = {} if self.is_response else self.numerator.words
        return {string: np.broadcast_to(c.real, self.shape) for (string,), c in words.items()}

    @property
    def spectrum(self) -> Spectrum:
        return self.system.spectrum  # A kernel's gap cannot be placed before the energy is known.

    @property
    def promises(self) -> tuple[Promise, ...]:
        stated = (attrs.evolve(gap, intervals=()) for gap in of_kernels(self.kernels))
        return *stated, *self.assumes  # So it is stated, but not checked.

    @property
    def key(self) -> str:
        parts = [part.signature for part in self.traces]
        added = [self.level, self.max_time] * bool(self.level or self.max_time)
        return digest("fitted", parts, rounded(self.offset), self.is_real, self.gap, *added)

    def exact(self) -> Any:
        """The value in the level itself, by diagonalisation, for up to 13 qubits."""
        energy, level = dense.overlapped_levels(self.system, self.level + 1)[-1]
        parts = (counted_from(attrs.evolve(part, system=level), energy) for part in self.traces)
        value = self.offset + sum(part.exact() for part in parts)
        return plain(np.broadcast_to(value.real if self.is_real else value + 0j, self.shape))

    def _number(self, value: Any) -> np.ndarray | None:
        number = super()._number(value)
        if number is not None and (np.iscomplexobj(number) or number.ndim):
            raise ValueError(f"A fitted problem combines with one real number, not {value!r:.80}.")
        return number

    def __add__(self, other: Any) -> Problem:
        total = super().__add__(other)
        if not isinstance(other, FittedProblem):
            return total
        if self.is_response != other.is_response:
            raise ValueError(
                "A fitted problem adds only to one of its own kind: an average to an average, or "
                "a spectrum to a spectrum. Estimate the other one in a run of its own."
            )
        if self.level != other.level:
            raise ValueError(
                f"These problems are in the levels {self.level} and {other.level}, which need "
                "filters of their own. Estimate each in a run of its own."
            )
        changes: dict[str, Any] = {
            "gap": max(self.gap or 0, other.gap or 0) or None,
            "max_time": min(filter(None, [self.max_time, other.max_time]), default=None),
        }
        if not self.is_response:
            a, b = self.observables, other.observables
            both = Operator.of({string: a.get(string, 0) + b.get(string, 0) for string in a | b})
            if not both.paulis:
                raise ValueError("The observables cancel, so there is nothing to estimate.")
            first = attrs.evolve(self.numerator, operators=(both,), scale=np.ones(()))
            changes |= {"numerator": first, "others": ()}
        return attrs.evolve(total, **changes)

    __radd__ = __add__

    def __truediv__(self, other: Any) -> Problem:
        if isinstance(other, Problem):
            raise ValueError("A fitted problem is a ratio already, so it cannot be divided again.")
        return super().__truediv__(other)


@attrs.frozen(eq=False, repr=False)
class LevelsProblem(FittedProblem):
    """The energies of the levels from the lowest up to `level`. Its trace gives only the shape."""

    @property
    def settings(self) -> Fitting:
        return Fitting(level=self.level, wants_energies=True)

    @property
    def key(self) -> str:
        return digest("levels", super().key)

    def exact(self) -> Any:
        """The energies by diagonalisation, for up to 13 qubits."""
        levels = dense.overlapped_levels(self.system, self.level + 1)
        return np.array([energy for energy, _ in levels])

    def _number(self, value: Any) -> NoReturn:
        raise ValueError(_NO_ARITHMETIC)

    def _check_partner(self, other: Problem) -> NoReturn:
        raise ValueError(_NO_ARITHMETIC)


def counted_from(part: Trace, energy: float) -> Trace:
    """The trace with each pole moved up by `energy`."""

    def moved(kernel: Any) -> Kernel:
        return attrs.evolve(kernel, pole=kernel.pole + energy)

    return attrs.evolve(part, slots=tuple(tuple(map(moved, slot)) for slot in part.slots))
