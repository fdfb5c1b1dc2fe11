"""A fitted problem as an ordinary one: its traces with the filter on either side."""

import math

import attrs
import numpy as np

from lcu_cirq.operators.operators import IDENTITY
from lcu_cirq.problems.fitted import Combination, FittedProblem, counted_from
from lcu_cirq.problems.kernel import Kernel, longest_time
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.trace import Trace
from lcu_cirq.rounds.designs import FilterDesign

# Of the other traces' shots. The reference's noise then moves a peak less than their own does.
_REFERENCE_SHARE = 0.3


@attrs.frozen(eq=False)
class Drawn(Kernel):
    """A sum of evolutions as an integral, so that a rule of points can sample it.

    Term j has the coordinates from j to j + 1, and a density in proportion to its weight.
    """

    terms: Combination

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:
        return ((0.0, float(len(self.terms.times))),)

    def density(self, u: np.ndarray) -> np.ndarray:
        return self._shares[self._term(u)]

    def inverse_cdf(self, x: np.ndarray) -> np.ndarray:
        ends = np.append(0, np.cumsum(self._shares))
        return np.interp(x, ends, np.arange(len(ends)))

    def time(self, u: np.ndarray) -> np.ndarray:
        return self.terms.times[self._term(u)]

    def weight(self, u: np.ndarray) -> np.ndarray:
        weights = self.terms.weights
        return abs(weights).sum() * np.exp(1j * np.angle(weights[self._term(u)]))

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return self.terms.exact(energies)

    @property
    def _shares(self) -> np.ndarray:
        return abs(self.terms.weights) / abs(self.terms.weights).sum()

    def _term(self, u: np.ndarray) -> np.ndarray:
        return u[:, 0].astype(int).clip(0, len(self.terms.times) - 1)


def kernel_of(design: FilterDesign) -> Combination:
    return Combination(design.times, design.taps)


def side_of(design: FilterDesign, is_drawn: bool) -> Kernel:
    """The filter as a kernel. It is Hermitian, so the bra and the ket have the same."""
    return Drawn(kernel_of(design)) if is_drawn else kernel_of(design)


def reference_time(problem: FittedProblem, resolution: float) -> float:
    """How long a spectrum's reference amplitude evolves: as long as its own typical circuit.

    Its phase must not wrap, even if the level's energy is off by the `resolution`.
    """
    kernels = [trace.kernels[0] for trace in problem.traces if trace.kernels]
    typical = max((longest_time(kernel, 1 / math.e) for kernel in kernels), default=0.0)
    return min(typical, 1 / resolution, 10 / problem.system.spread)


def filtered(problem: FittedProblem, design: FilterDesign, is_drawn: bool) -> Problem:
    """The problem in the filtered state. With `is_drawn` the filter is sampled, and else summed.

    An average is divided by the filtered state's norm. A spectrum gets a last trace instead: the
    reference amplitude ⟨e^{−i(H − energy)t}⟩ at one time. Its size is the norm, and its phase
    measures the level's energy as the same Trotter steps see it, which cancels most of their bias.
    """
    side = (side_of(design, is_drawn),)

    def between(part: Trace) -> Trace:
        operators = (IDENTITY, *part.operators, IDENTITY)
        return attrs.evolve(part, operators=operators, slots=(side, *part.slots, side))

    system = problem.system
    if not problem.is_response:
        norm = between(Trace(system, (IDENTITY,), (), np.ones(()), real=True))
        return Problem(between(problem.numerator), norm, is_real=True)
    parts = [counted_from(part, design.energy) for part in problem.traces]
    tick = Combination(
        [design.reference_time], np.exp([1j * design.energy * design.reference_time])
    )
    scale = np.array(_REFERENCE_SHARE * problem.size / len(parts))
    first, *others = map(between, [*parts, Trace(system, (IDENTITY,) * 2, ((tick,),), scale)])
    return Problem(first, others=tuple((part, None) for part in others))
