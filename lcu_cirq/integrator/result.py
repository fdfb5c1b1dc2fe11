"""The result of a run: a value with an honest error bar."""

import itertools
import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from lcu_cirq import checks
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.display import Tabular, rounded

QUANTILE = 1.96  # The standard errors to either end of a 95% interval.
LOST_DENOMINATOR = 1 / 3  # The relative noise at which it is three standard errors from zero.
_MOST_SHOWN = 16  # Entries of an array that are printed one by one.


@attrs.frozen(eq=False)
class Budget:
    """Where the error comes from. Each entry has the type and shape of the value.

    Attributes:
        shot_noise: The standard error from finite shots, those of calibration included.
        integration: For random nodes the standard error from their choice; for a grid a bound on
            its discretisation error.
        truncation: A bound on the error from cutting the integrals off. For `dynamics` it is an
            estimate of what the qubits outside the light cone would change. On an `MPSSampler` it
            also holds the change at half of the bond dimension.
        trotter: The Trotter bias, estimated from circuits with a second step size.
        energy: The effect of the uncertainty in an estimated `energy`.
        filter: For a fitted filter, an estimate of what the levels that it leaves contribute.
        device: The bias that error mitigation may have left, estimated from a second noise level.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="mixed", time=1).real
        >>> budget = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1).budget
        >>> round(budget.shot_noise, 4), budget.trotter
        (0.0008, 0.0)
    """

    shot_noise: Any = 0.0
    integration: Any = 0.0
    truncation: Any = 0.0
    trotter: Any = 0.0
    energy: Any = 0.0
    filter: Any = 0.0
    device: Any = 0.0


@attrs.frozen(eq=False, repr=False)
class Estimate(Tabular):
    """A float, a complex or an array of them. Errors of a complex value are given part by part.

    Attributes:
        value: The estimate itself.
        stderr: The statistical error: one standard deviation.
        bias: The sum of the budget's systematic errors, which `interval` adds on either side.
        budget: The error, source by source.
        cost: What the run spent.
        raw: The value before error mitigation, if there was any.
        notes: What else a reader of this number should know.
        name: What the value is, for display.
        axes: A name and the values along each axis of an array.
        degrees_of_freedom: Those of `stderr`, where it comes from a few replicates.
        denominator_noise: For a ratio, the relative standard error of its denominator.
        rests_on: The promises that the value depends on, such as a `gap`, in words.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="0", time=1).real
        >>> result = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1)
        >>> low, high = result.interval(0.9999)
        >>> f"{result:.2f}", low < problem.exact() < high
        ('0.54', True)
    """

    value: Any
    stderr: Any
    bias: Any = 0.0
    budget: Budget = attrs.field(factory=Budget)
    cost: Cost = attrs.field(factory=Cost)
    raw: Any = None
    notes: tuple[str, ...] = ()
    name: str = "value"
    axes: tuple[tuple[str, np.ndarray], ...] = ()
    degrees_of_freedom: float = math.inf
    denominator_noise: Any = 0.0
    rests_on: tuple[str, ...] = ()

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The statistical interval, widened by the known biases.

        Args:
            confidence: The probability that it is to hold the true value with.

        Returns:
            (low, high), each of the value's type and shape. They are infinite for a ratio whose
            denominator cannot be told from zero.

        Raises:
            ValueError: If `confidence` is not between 0 and 1.
        """
        real, imag = self._reach(confidence)
        value = np.asarray(self.value)
        low, high = (
            by_parts(value.real + sign * real, value.imag + sign * imag, np.iscomplexobj(value))
            for sign in (-1, 1)
        )
        return low, high

    def half_width(self, confidence: float = 0.95) -> float:
        """How far the interval reaches from the value.

        Args:
            confidence: As for `interval`.

        Returns:
            The largest reach, over all entries and their real and imaginary parts.
        """
        return float(np.max(self._reach(confidence)))

    def _reach(self, confidence: float) -> np.ndarray:
        level = (1 + checks.fraction("confidence", confidence)) / 2
        quantile = special.stdtrit(min(self.degrees_of_freedom, 1e12), level)
        # Fieller's widening, which matters as a denominator nears its own noise.
        room = 1 - np.minimum(quantile * np.asarray(self.denominator_noise), 1) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = [
                quantile * part(self.stderr) / np.sqrt(room) + part(self.bias)
                for part in (np.real, np.imag)
            ]
        return np.where((room > 0) & ~np.isnan(reach), reach, np.inf)

    def __float__(self) -> float:
        if np.iscomplexobj(self.value) or np.ndim(self.value):
            raise TypeError("Only an estimate of one real number converts to a float.")
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def rows(self) -> list[tuple[str, str]]:
        error = largest(self.stderr) or largest(self.bias)
        if np.ndim(self.value):
            over = " over " * bool(self.axes) + " and ".join(name for name, _ in self.axes)
            count = " × ".join(map(str, np.shape(self.value)))
            rows = [
                (
                    self.name,
                    f"{count} values{over}, the largest of size {largest(self.value):.4g}",
                ),
                *self._entries(),
                ("standard error", f"at most {largest(self.stderr):.2g}"),
                ("95% interval", f"at most ± {self.half_width():.2g}"),
            ]
        else:
            low, high = (rounded(end, error) for end in self.interval())
            headline = f"{rounded(self.value, error)} ± {rounded(self.stderr, error)}"
            if largest(self.bias) > 3 * largest(self.stderr):
                headline += f" (statistical), and up to {largest(self.bias):.2g} systematic"
            rows = [
                (self.name, headline),
                ("95% interval", f"{low} to {high}"),
            ]
            if self.raw is not None:
                rows.append(("unmitigated", rounded(self.raw, error)))
        entries = attrs.asdict(self.budget, recurse=False).items()
        sizes = {name.replace("_", " "): largest(entry) for name, entry in entries}
        sources = [f"{name} {size:.2g}" for name, size in sizes.items() if not size <= 1e-9 * error]
        rows.append(("error budget", ", ".join(sources) or "none"))
        rows += [("rests on", promise) for promise in self.rests_on]
        return [*rows, *self.cost.rows(), *(("note", note) for note in self.notes)]

    def _entries(self) -> list[tuple[str, str]]:
        """An indented row for each entry of a small array."""
        if np.size(self.value) > _MOST_SHOWN:
            return []
        along = [
            [v if isinstance(v, str) else f"{name} {v:.6g}" for v in np.ravel(values)]
            for name, values in self.axes
        ]
        places = [", ".join(place) for place in itertools.product(*along)]
        if not along or len(places) != np.size(self.value):
            places = [str(list(index)) for index in np.ndindex(np.shape(self.value))]
        figures = np.broadcast(self.value, self.stderr, self.bias, *self.interval())
        rows = []
        for place, (value, stderr, bias, *ends) in zip(places, figures, strict=True):
            error = largest(stderr) or largest(bias)
            shown = (rounded(figure, error) for figure in (value, stderr, *ends))
            rows.append((f"  {place}", "{} ± {}, 95% interval {} to {}".format(*shown)))
        return rows


def by_parts(real: Any, imag: Any, is_complex: bool) -> Any:
    """A float, a complex or an array from two parts. Infinite parts stay apart."""
    result = np.array(real, dtype=complex if is_complex else float)
    if is_complex:
        result.imag = imag
    return result if result.ndim else result.item()


def largest(values: Any) -> float:
    """The size of the largest real or imaginary part."""
    return float(max(np.max(abs(np.real(values))), np.max(abs(np.imag(values)))))
