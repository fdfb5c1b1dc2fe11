"""The problem: a trace, a ratio of two, or a sum of those."""

from __future__ import annotations  # So that help() shows the names of the types.

import functools
import itertools
import math
import numbers
import operator
import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.checks import Numbers
from lcu_cirq.digest import digest, rounded
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.problems import dense
from lcu_cirq.problems.kernel import Kernel, check_kernel
from lcu_cirq.problems.promises import OneLevel, Promise, of_kernels
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.states import State, StateLike
from lcu_cirq.problems.system import System, read_system
from lcu_cirq.problems.trace import Trace

MAX_VALUES = 2**16
_MOST_TERMS, _MOST_FACTORS = 256, 8
T = TypeVar("T")
Fraction = tuple[Trace, Trace | None]


@attrs.frozen(eq=False, repr=False, slots=False)
class Problem:
    """What is asked: offset + numerator / denominator. Build one with an application or `trace`.

    Problems on one Hamiltonian and state add, subtract and multiply, and a number or an array
    scales or shifts one. The result is one run, in which the parts share their circuits, and its
    error carries their covariance.

    Attributes:
        numerator: The trace above the line.
        denominator: The trace below it, if there is one.
        offset: A constant that is added, and needs no shots.
        is_real: Whether only the real part is asked for.
        name: What the value is, for display.
        axes: A name and the values along each axis of an array-valued problem, for display.
        energy_error: How far the energy that the kernels were given may be from the one meant.
        expected_denominator: A rough forecast of the denominator, so that a plan can say its cost.
        assumes: The promises that no kernel carries. They change no circuit and no value.
        others: The numerator and the denominator of each further fraction of a sum.
        products: How many neighbouring fractions each term of that sum multiplies, if not one.

    Examples:
        >>> import lcu_cirq as lcu
        >>> z, x = (lcu.thermal("Z0", o, beta=50, energy=-1) for o in ("Z0", "X0"))
        >>> round((1 - 2 * z + x).exact(), 6)
        3.0
        >>> round((z * z - z).exact(), 6)
        2.0
    """

    __array_ufunc__ = None  # NumPy then leaves `array * problem` to `__rmul__`.

    numerator: Trace
    denominator: Trace | None = None
    offset: Any = 0.0
    is_real: bool = False
    name: str = "trace"
    axes: tuple[tuple[str, np.ndarray], ...] = ()
    energy_error: float = 0.0
    expected_denominator: np.ndarray | None = None
    assumes: tuple[Promise, ...] = ()
    others: tuple[Fraction, ...] = ()
    products: tuple[int, ...] = ()

    def __attrs_post_init__(self) -> None:
        # Both raise where the kernels' arrays or promises contradict each other.
        shape, _ = self.shape, self.spectrum
        if math.prod(shape) > MAX_VALUES:
            raise ValueError(
                f"The arrays multiply out to {math.prod(shape):,} values, and the limit is "
                f"{MAX_VALUES:,}. Ask for fewer, and reweight the run for the rest."
            )

    @property
    def system(self) -> System:
        return self.numerator.system

    @property
    def fractions(self) -> tuple[Fraction, ...]:
        return (self.numerator, self.denominator), *self.others

    @property
    def _terms(self) -> list[Sequence[Fraction]]:
        return terms_of(self.fractions, self.products)

    @functools.cached_property
    def _numbered(self) -> tuple[tuple[Trace, ...], tuple[tuple[int, int | None], ...]]:
        traces, quotients, known = [], [], dict[str, int]()
        for above, below in self.fractions:
            traces.append(above)
            place, key = len(traces) - 1, below.key if below and self.others else ""
            if below is not None and key not in known:
                known[key] = len(traces)
                traces.append(below)
            quotients.append((place, None if below is None else known[key]))
        return tuple(traces), tuple(quotients)

    @property
    def traces(self) -> tuple[Trace, ...]:
        """Each numerator, followed by its denominator unless an earlier one has the same."""
        return self._numbered[0]

    @property
    def quotients(self) -> tuple[tuple[int, int | None], ...]:
        """For each fraction, the places of its numerator and its denominator among the traces."""
        return self._numbered[1]

    @property
    def kernels(self) -> list[Kernel]:
        return [kernel for trace in self.traces for kernel in trace.kernels]

    @property
    def denominators(self) -> set[int]:
        return {below for _, below in self.quotients if below is not None}

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{trace.shape for trace in self.traces})

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """Where eigenvalues can lie, given the coefficients of H and the user's promises.

        The kernels must also hold where an uncertain energy moves the eigenvalues, seen from them.
        """
        own, error = self.system.spectrum, self.energy_error
        widened = Spectrum(((own.low - error, own.high + error),))
        return widened.without(gap for k in self.kernels for gap in k.excluded)

    @property
    def promises(self) -> tuple[Promise, ...]:
        """All that the user vouches for."""
        return *of_kernels(self.kernels), *self.assumes

    @property
    def settings(self) -> Any:
        """What a method needs to know beyond the traces. Its type chooses the method."""
        return None

    @property
    def key(self) -> str:
        """A hash of what is asked, the same in every process."""
        parts = [trace.signature for trace in self.traces]
        parts += [self.quotients] * bool(self.others) + [self.products] * bool(self.products)
        return digest(parts, self.offset, self.is_real, rounded(self.energy_error))

    @property
    def real(self) -> Problem:
        """The real part alone, which skips the circuits that only the imaginary part needs."""
        fractions = [
            (a.real_part if len(term) == 1 and (b is None or b.is_real) else a, b)
            for term in self._terms
            for a, b in term
        ]
        return self._with_fractions(fractions, offset=self.offset.real, is_real=True)

    @property
    def is_normalised(self) -> bool:
        """Whether each denominator is its numerator without the operators."""
        return all(below is not None and below.normalises(above) for above, below in self.fractions)

    def with_state(self, state: State) -> Problem:
        """The same traces against another state on the same qubits."""
        system = attrs.evolve(self.system, state=state)
        moved = [
            (attrs.evolve(above, system=system), below and attrs.evolve(below, system=system))
            for above, below in self.fractions
        ]
        return self._with_fractions(moved)

    def _with_fractions(self, fractions: Sequence[Fraction], **changes: Any) -> Problem:
        (above, below), *others = fractions
        return attrs.evolve(self, numerator=above, denominator=below, others=(*others,), **changes)

    def _with_terms(self, terms: Sequence[Sequence[Fraction]], **changes: Any) -> Problem:
        products = tuple(map(len, terms)) if any(len(term) > 1 for term in terms) else ()
        return self._with_fractions([*itertools.chain(*terms)], products=products, **changes)

    def __add__(self, other: Any) -> Problem:
        if not isinstance(other, Problem):
            if (constant := self._number(other)) is None:
                return NotImplemented
            ones = np.ones(constant.shape)
            return attrs.evolve(
                self._scaled(ones, self._stays_real(constant.dtype == float)),
                offset=plain(self.offset + constant),
            )
        self._check_partner(other)
        name = self.name if self.name == other.name else "sum"
        return self._combined(other, self._terms + other._terms, self.offset + other.offset, name)

    def _combined(
        self, other: Problem, terms: Sequence[Sequence[Fraction]], offset: Any, name: str
    ) -> Problem:
        _check_one_estimate([p for p in (self, other) if not p._ignores_energy])
        return self._with_terms(
            terms,
            offset=plain(offset),
            is_real=self._stays_real(other.is_real) & other._stays_real(self.is_real),
            name=name,
            axes=self._axes_with(other),
            energy_error=max(self.energy_error, other.energy_error),
            assumes=_together(self.assumes, other.assumes),
        )

    __radd__ = __add__

    def __neg__(self) -> Problem:
        return self * -1

    def __pos__(self) -> Problem:
        return self

    def __sub__(self, other: Any) -> Problem:
        term = other if isinstance(other, Problem) else self._number(other)
        return NotImplemented if term is None else self + -term

    def __rsub__(self, other: Any) -> Problem:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Problem:
        if isinstance(other, Problem):
            return self._times(other)
        if (factor := self._number(other)) is None:
            return NotImplemented
        return self._scaled(factor, self._stays_real(factor.dtype == float))

    __rmul__ = __mul__

    def __pow__(self, exponent: Any) -> Problem:
        count = checks.whole_number("The power of a problem", exponent, 1, _MOST_FACTORS)
        return functools.reduce(operator.mul, [self] * count)

    def _times(self, other: Problem) -> Problem:
        if self.settings is not None or other.settings is not None:
            raise ValueError(
                "A problem with a fitted filter does not multiply. Give both sides an energy and a "
                "tau, or multiply the results of two runs, whose errors are independent."
            )
        self._check_partner(other)
        if not (self._is_whole or other._is_whole):
            self._stays_real(False)  # The product of two real parts is not that of the product.
            other._stays_real(False)
        if (count := len(self._terms) * len(other._terms)) > _MOST_TERMS:
            raise ValueError(
                f"This product multiplies out to {count:,} terms, and the limit is {_MOST_TERMS}. "
                "Put each sum into one observable."
            )
        terms: list[Sequence[Fraction]] = [(*a, *b) for a in self._terms for b in other._terms]
        for own, constant in (self, other.offset), (other, self.offset):
            terms += own._scaled_terms(np.asarray(constant)) if np.any(constant) else []
        return self._combined(other, terms, self.offset * other.offset, "product")

    def _scaled_terms(self, factor: np.ndarray) -> list[Sequence[Fraction]]:
        return [((above.times(factor), below), *rest) for (above, below), *rest in self._terms]

    def _scaled(self, factor: np.ndarray, is_real: bool) -> Problem:
        axes = self.axes if np.broadcast_shapes(self.shape, factor.shape) == self.shape else ()
        offset = plain(self.offset * factor)
        return self._with_terms(
            self._scaled_terms(factor), offset=offset, is_real=is_real, axes=axes
        )

    def _number(self, value: Any) -> np.ndarray | None:
        """A number or an array that fits this problem's shape; None for anything else."""
        if not isinstance(value, numbers.Number | np.ndarray):
            return None
        array = checks.number_array("A number that is combined with a problem", value, complex)
        self._check_shape(array.shape)
        return array if array.imag.any() else array.real

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if any(1 != a != b != 1 for a, b in zip(self.shape[::-1], shape[::-1], strict=False)):
            raise ValueError(
                f"The shapes {self.shape} and {shape} do not fit together. Give both sides the "
                "same arrays."
            )

    @property
    def _is_whole(self) -> bool:
        """False for a real part that can be taken only at the end, of a ratio or a product."""
        return not self.is_real or all(
            (below is None or below.is_real) and (len(term) == 1 or above.is_real)
            for term in self._terms
            for above, below in term
        )

    def _stays_real(self, other_is_real: bool) -> bool:
        if not (other_is_real or self._is_whole):
            raise ValueError(
                "The real part of a ratio with a complex denominator combines only with real "
                "values, as does that of a complex product. Take .real of the denominator or the "
                "factors, or of the whole result."
            )
        return self.is_real and other_is_real

    @property
    def _ignores_energy(self) -> bool:
        """Whether moving every kernel in energy, as an uncertain energy does, hardly matters."""
        is_direct = all(trace.direct for trace in self.traces)
        return not self.energy_error and (self.is_normalised or is_direct)

    def _axes_with(self, other: Problem) -> tuple[tuple[str, np.ndarray], ...]:
        """The axes of the side with more of them, where the other's are its last ones."""
        longer, shorter = sorted((self, other), key=lambda p: (-len(p.shape), -len(p.axes)))
        axes = list(longer.axes)
        for back in range(1, min(len(axes), len(shorter.axes)) + 1):
            (name, values), (own_name, own) = axes[-back], shorter.axes[-back]
            if name != own_name:
                raise ValueError(
                    f"One problem's axis {name!r} would be paired with the other's {own_name!r}. "
                    "Give both the same arrays."
                )
            if values.dtype.kind == "U" and not np.array_equal(values, own):
                axes[-back] = name, np.array([f"entry {n}" for n in range(len(values))])
        fits = np.broadcast_shapes(self.shape, other.shape) == longer.shape
        return tuple(axes) if fits else ()

    def __truediv__(self, other: Any) -> Problem:
        if not isinstance(other, Problem):
            if (divisor := self._number(other)) is None:
                return NotImplemented
            if not divisor.all():
                raise ValueError("A problem cannot be divided by zero.")
            return self * (1 / divisor)
        self._check_partner(other)
        _check_one_estimate([p for p in (self, other) if p.energy_error])
        if self.denominators or other.denominators:
            raise ValueError("Only two traces can be divided, but one side is a ratio already.")
        if other.others or np.any(other.offset) or np.any(self.offset):
            raise ValueError(
                "A denominator must be one trace, and neither side of a ratio may have a constant "
                "added. Put the sum inside an operator of lcu.trace."
            )
        self._stays_real(other.is_real)
        return self._with_terms(
            [((above, other.numerator), *rest) for (above, _), *rest in self._terms],
            is_real=self.is_real and other.is_real,
            energy_error=max(self.energy_error, other.energy_error),
            assumes=_together(self.assumes, other.assumes),
        )

    def _check_partner(self, other: Problem) -> None:
        if type(self) is not type(other):
            raise ValueError(
                "A problem with a fitted filter does not combine with one that has none. Run each "
                "by itself, or give both an energy and a tau."
            )
        if self.system != other.system:
            raise ValueError(
                "Problems that are combined must have the same Hamiltonian, state and qubits. Run "
                "each by itself: their errors are then independent."
            )
        self._check_shape(other.shape)

    def exact(self) -> Any:
        """The value by diagonalisation, to check an estimate against.

        Returns:
            A float, a complex or an array of the problem's shape.

        Raises:
            ValueError: If the system has more than 13 qubits.

        Warns:
            AccuracyWarning: If an eigenvalue breaks a promised gap or energy, or a denominator
                is zero.
        """
        energies = dense.diagonalise(self.system).energies
        trespass = self.spectrum.distance(energies)
        if trespass.max() > 1e-3 * self.system.spread + 1e-9:
            warnings.warn(
                f"H has the eigenvalue {energies[trespass.argmax()]:.6g}, which the stated gap or "
                "energy rules out. An estimate that relies on that promise can be wrong.",
                checks.AccuracyWarning,
                stacklevel=2,
            )
        totals = [trace.exact() for trace in self.traces]
        if not all(np.all(totals[below]) for below in self.denominators):
            warnings.warn(
                "The exact denominator is zero, so the ratio has no value there. Check the energy "
                "and the state's overlap, or widen the filter.",
                checks.AccuracyWarning,
                stacklevel=2,
            )
        with np.errstate(all="ignore"):
            ratios = [totals[a] if b is None else totals[a] / totals[b] for a, b in self.quotients]
            value = np.asarray(sum(map(math.prod, terms_of(ratios, self.products)), self.offset))
        return plain(value.real if self.is_real else value + 0j)

    def __repr__(self) -> str:
        shape = f", shape {self.shape}" if self.shape else ""
        return f"<Problem: {self.name}, {self.system.size} qubits{shape}>"


def terms_of(fractions: Sequence[T], products: Sequence[int]) -> list[Sequence[T]]:
    """The fractions of each term of a sum, for a problem's `products`."""
    ends = itertools.accumulate(products or [1] * len(fractions), initial=0)
    return [fractions[start:stop] for start, stop in itertools.pairwise(ends)]


def plain(value: Any) -> Any:
    """A number, or an array with at least one axis."""
    array = np.asarray(value) + 0.0  # Adding 0 unsigns −0, which would change the key.
    return array if array.ndim else array.item()


def _check_one_estimate(problems: Sequence[Problem]) -> None:
    """A run moves all its uncertain energies as one, so the errors of two could falsely cancel."""

    def estimate(problem: Problem) -> tuple[float, set[float]]:
        levels = (promise for promise in problem.assumes if isinstance(promise, OneLevel))
        error = problem.energy_error
        return error, {level.energy for level in levels if error and level.energy_error == error}

    if any(estimate(problem) != estimate(problems[0]) for problem in problems):
        raise ValueError(
            "These problems' energies are different estimates, whose errors one run cannot keep "
            "apart. Give both the same estimate, or its .value, or run each by itself."
        )


def _together(first: Sequence[Promise], second: Sequence[Promise]) -> tuple[Promise, ...]:
    """Each promise once. A filter for several averages is judged by the state that it leaves."""
    kept = {str(promise): promise for promise in second}
    for promise in first:
        other = getattr(kept.get(str(promise), promise), "observable", None)
        if isinstance(promise, OneLevel) and promise.observable is not other:
            promise = attrs.evolve(promise, observable=None)
        kept[str(promise)] = promise
    return tuple(kept.values())


def trace(
    h: OperatorLike,
    factors: Sequence[Kernel | OperatorLike],
    *,
    state: StateLike,
    scale: Numbers = 1.0,
) -> Problem:
    """scale · Tr[factors[0] · factors[1] ⋯ ρ]: the general problem, for one with no name here.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        factors: Kernels, which are functions of H, and operators, in any form that `h` may have.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N.
        scale: A number or an array that multiplies the trace.

    Returns:
        A complex problem. Divide one by another for a ratio, and take `.real` where the value is
        known to be real.

    Raises:
        ValueError: If a factor is zero or does not fit the state, or a kernel's methods disagree.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h, g = "Z0 + X0", lcu.GaussianFilter(energy=-1.4, tau=2)
        >>> ratio = lcu.trace(h, [g, "Z0", g], state="1") / lcu.trace(h, [g, g], state="1")
        >>> round(ratio.real.exact(), 4)
        -0.7071
    """
    if not isinstance(factors, list | tuple) or not factors:
        raise ValueError(f"factors must be a list of kernels and operators, not {factors!r:.80}.")
    system, operators = read_system(h, state, [f for f in factors if not isinstance(f, Kernel)])
    ordered = [f if isinstance(f, Kernel) else operators.pop(0) for f in factors]
    return product(system, ordered, scale)


def product(system: System, factors: Sequence[Kernel | Operator], scale: Numbers = 1.0) -> Problem:
    """`trace` for operators that are on the system's qubits already."""
    for factor in factors:
        if isinstance(factor, Kernel):
            check_kernel(factor)
    return Problem(Trace.of(system, factors, checks.number_array("scale", scale, complex)))
