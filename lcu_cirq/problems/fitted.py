"""Problems in the lowest level that a state overlaps, whose filter is fitted to the counts."""

import math
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.digest import digest, rounded
from lcu_cirq.exact import dense
from lcu_cirq.operators.operators import IDENTITY, Operator
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.kernel import Kernel, longest_time, one_norm
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.problem import Problem, plain
from lcu_cirq.problems.promises import Promise, of_kernels
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.trace import Trace

# Of the other traces' shots. The clock's noise then moves a peak less than their own does.
_CLOCK_SHARE = 0.3


@attrs.frozen(eq=False)
class Combination(Evolution):
    """Σⱼ weights[j] · e^{−iH times[j]}, for rising times."""

    weights: np.ndarray

    def weight(self, u: np.ndarray) -> np.ndarray:
        return self.weights @ super().weight(u)

    def exact(self, energies: np.ndarray) -> np.ndarray:
        return self.weights @ super().exact(energies)


@attrs.frozen
class Fitting:
    """What a store keeps of a `FittedProblem`: its promised gap, and whether it is a spectrum."""

    gap: float | None = checks.field(checks.positive, default=None)
    is_response: bool = False


@attrs.frozen(eq=False, repr=False)
class FittedProblem(Problem):
    """offset + the sum of some traces, with ρ that level and their poles counted from its energy.

    Either there is one trace, of observables alone, or each has one inverse between two operators.

    Attributes:
        gap: A promise that the state overlaps no other level this close to the lowest.
    """

    gap: float | None = checks.field(checks.positive, default=None)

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
        return Fitting(self.gap, self.is_response)

    @property
    def observables(self) -> dict[Pauli, np.ndarray]:
        """Each string that the fit measures beside H, with its coefficient in every value."""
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
        return digest("fitted", parts, rounded(self.offset), self.is_real, self.gap)

    def filtered(self, times: np.ndarray, weights: np.ndarray, energy: float) -> Problem:
        """The ordinary problem in the state Σ weights · e^{−iH times}|ψ⟩, of about that energy.

        Its last trace is a *clock*, ⟨e^{−i(H − energy)t}⟩ at one time. Its phase gives the energy
        far more sharply than H's terms do, and as the same Trotter steps see it.
        """
        parts = [_counted_from(part, energy) for part in self.traces]
        time = max(longest_time(part.kernels[0], 1 / math.e) for part in parts)
        # Its phase must not wrap, even if the energy is off by a tenth of the levels' spread.
        time = min(time, 10 / (self.system.spread or 1))
        size = max((sum(map(abs, p.words.values())) * one_norm(p.kernels[0])).max() for p in parts)
        tick = Combination([time], np.exp([1j * energy * time]))
        parts.append(Trace(self.system, (IDENTITY,) * 2, ((tick,),), np.array(_CLOCK_SHARE * size)))
        bra, ket = Combination(-times[::-1], weights[::-1].conj()), Combination(times, weights)
        first, *others = (
            attrs.evolve(
                part,
                operators=(IDENTITY, *part.operators, IDENTITY),
                slots=((bra,), *part.slots, (ket,)),
            )
            for part in parts
        )
        return Problem(first, others=tuple((part, None) for part in others))

    def exact(self) -> Any:
        """The value in the level itself, by diagonalisation, for up to 13 qubits."""
        energy, level = dense.lowest_level(self.system)
        parts = (_counted_from(attrs.evolve(part, system=level), energy) for part in self.traces)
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
        changes: dict[str, Any] = {"gap": max(self.gap or 0, other.gap or 0) or None}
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


def _counted_from(part: Trace, energy: float) -> Trace:
    def moved(kernel: Any) -> Kernel:
        return attrs.evolve(kernel, pole=kernel.pole + energy)

    return attrs.evolve(part, slots=tuple(tuple(map(moved, slot)) for slot in part.slots))
