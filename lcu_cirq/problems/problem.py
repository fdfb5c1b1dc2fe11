"""The problem: a trace, or a ratio of two."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.digest import digest, rounded
from lcu_cirq.exact import dense
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.problems.fingerprint import fingerprint
from lcu_cirq.problems.kernel import Kernel, check_kernel
from lcu_cirq.problems.promises import Promise, of_kernels
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import System, read_system
from lcu_cirq.problems.trace import Trace

MAX_VALUES = 2**16


@attrs.frozen(eq=False, repr=False)
class Problem:
    """What is asked: offset + numerator / denominator. Build one with an application or `trace`.

    Attributes:
        name: What the value is, for display.
        axes: A name and the values along each axis of an array-valued problem, for display.
        energy_error: How far the energy that the kernels were given may be from the one meant.
        expected_denominator: A rough forecast of the denominator, so that a plan can say its cost.
        assumes: The promises that no kernel carries. They change no circuit and no value.
    """

    numerator: Trace
    denominator: Trace | None = None
    offset: float = 0.0
    is_real: bool = False
    name: str = "trace"
    axes: tuple[tuple[str, np.ndarray], ...] = ()
    energy_error: float = 0.0
    expected_denominator: np.ndarray | None = None
    assumes: tuple[Promise, ...] = ()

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
    def traces(self) -> tuple[Trace, ...]:
        return (self.numerator,) if self.denominator is None else (self.numerator, self.denominator)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(part.shape for part in self.traces))

    @property
    def spectrum(self) -> Spectrum:
        """Where eigenvalues can lie, given the coefficients of H and the user's promises."""
        kernels = (kernel for part in self.traces for kernel in part.kernels)
        return self.system.spectrum.without(gap for kernel in kernels for gap in kernel.excluded)

    @property
    def promises(self) -> tuple[Promise, ...]:
        """All that the user vouches for."""
        return *of_kernels(kernel for part in self.traces for kernel in part.kernels), *self.assumes

    @property
    def key(self) -> str:
        """A hash of what is asked, the same in every process."""
        parts = [part.signature for part in self.traces]
        return digest(parts, self.offset, self.is_real, rounded(self.energy_error))

    @property
    def real(self) -> "Problem":
        """The real part alone, which skips the circuits that only the imaginary part needs."""
        numerator = self.numerator
        if self.denominator is None or self.denominator.real:
            numerator = attrs.evolve(numerator, real=True)
        return attrs.evolve(self, numerator=numerator, is_real=True)

    @property
    def is_normalised(self) -> bool:
        """Whether the denominator is the numerator without its operators."""
        if self.denominator is None or any(any(word) for word in self.denominator.words):
            return False
        above, below = (
            [fingerprint(kernel, self.system.spectrum) for kernel in part.kernels]
            for part in self.traces
        )
        return above == below

    def __truediv__(self, other: "Problem") -> "Problem":
        if not isinstance(other, Problem):
            return NotImplemented
        if self.denominator is not None or other.denominator is not None:
            raise ValueError("Only two traces can be divided, but one side is a ratio already.")
        if self.system != other.system:
            raise ValueError(
                "Both sides of a ratio must have the same Hamiltonian, state and qubits."
            )
        return attrs.evolve(
            self,
            denominator=other.numerator,
            is_real=self.is_real and other.is_real,
            energy_error=max(self.energy_error, other.energy_error),
            assumes=tuple({str(p): p for p in (*other.assumes, *self.assumes)}.values()),
        )

    def exact(self) -> Any:
        """The value by diagonalisation, for up to 13 qubits: a float, a complex or an array."""
        energies = dense.diagonalise(self.system).energies
        trespass = self.spectrum.distance(energies)
        if trespass.max() > 1e-3 * self.system.spread + 1e-9:
            warnings.warn(
                f"H has the eigenvalue {energies[trespass.argmax()]:.6g}, which the stated gap or "
                "energy rules out. An estimate that relies on that promise can be wrong.",
                checks.AccuracyWarning,
                stacklevel=2,
            )
        value = self.numerator.exact()
        if self.denominator is not None:
            value = self.offset + value / self.denominator.exact()
        value = np.array(value.real if self.is_real else value + 0j)
        return value if value.ndim else value.item()

    def __repr__(self) -> str:
        shape = f", shape {self.shape}" if self.shape else ""
        return f"<Problem: {self.name}, {self.system.size} qubits{shape}>"


def trace(
    h: OperatorLike,
    factors: Sequence[Kernel | OperatorLike],
    *,
    state: StateLike,
    scale: Any = 1.0,
) -> Problem:
    """scale · Tr[factors[0] · factors[1] ⋯ ρ], where a factor is a kernel of H or an operator.

    Divide one trace by another for a ratio, and take `.real` where the value is known to be real.
    """
    if not isinstance(factors, list | tuple) or not factors:
        raise ValueError(f"factors must be a list of kernels and operators, not {factors!r:.80}.")
    system, operators = read_system(h, state, [f for f in factors if not isinstance(f, Kernel)])
    ordered = [f if isinstance(f, Kernel) else operators.pop(0) for f in factors]
    return product(system, ordered, scale)


def product(system: System, factors: Sequence[Kernel | Operator], scale: Any = 1.0) -> Problem:
    """`trace` for operators that are on the system's qubits already."""
    for factor in factors:
        if isinstance(factor, Kernel):
            check_kernel(factor)
    return Problem(Trace.of(system, factors, checks.number_array("scale", scale, complex)))
