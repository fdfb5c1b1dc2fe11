"""The trace: a product of kernels and Pauli sums against a state."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.digest import digest, rounded
from lcu_cirq.operators import pauli
from lcu_cirq.operators.operators import IDENTITY, Operator
from lcu_cirq.operators.pauli import Pauli, Word
from lcu_cirq.problems import dense
from lcu_cirq.problems.fingerprint import fingerprint, signature
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.system import System

MAX_WORDS = 10_000


@attrs.frozen(eq=False, slots=False)
class Trace:
    """scale · Tr[O₀ F₁ O₁ … Fₖ Oₖ ρ], or if `real`, its real part times `phase`.

    Each Fⱼ is a *slot*: neighbouring kernels, whose times add up to one evolution. A `direct`
    trace is ⟨O(t)⟩: its two slots are one evolution and its inverse, so it needs no interference.

    A `retarded` trace is Tr[ρ [F(O₁), O₂]], where the kernel F is a function of the frequencies at
    which O₁ oscillates. Its first slot is empty: that evolution only undoes the second.
    """

    system: System
    operators: tuple[Operator, ...]
    slots: tuple[tuple[Kernel, ...], ...]
    scale: np.ndarray
    real: bool = False
    phase: np.ndarray | None = None
    direct: bool = False
    retarded: bool = False

    @classmethod
    def commutator(
        cls, system: System, measured: Operator, kernel: Kernel, kick: Operator, scale: np.ndarray
    ) -> "Trace":
        """A `retarded` trace."""
        _check_word_count([measured, kick])
        operators = IDENTITY, measured, kick
        return cls(system, operators, ((), (kernel,)), scale, direct=True, retarded=True)

    @classmethod
    def of(cls, system: System, factors: Sequence[Kernel | Operator], scale: np.ndarray) -> "Trace":
        """Multiplies neighbouring operators out and merges every kernel that it can."""
        if system.state.mixed:
            # The trace is cyclic: ending on an operator brings the outer kernels together.
            ends = [i for i, factor in enumerate(factors) if isinstance(factor, Operator)]
            cut = ends[-1] + 1 if ends else 0
            factors = [*factors[cut:], *factors[:cut]]
        operators: list[Operator] = [IDENTITY]
        slots: list[tuple[Kernel, ...]] = []
        for factor in factors:
            if isinstance(factor, Operator):
                _check_word_count([*operators, factor])
                operators[-1] = operators[-1] @ factor
            elif slots and operators[-1] is IDENTITY:
                slots[-1] += (factor,)
            else:
                slots.append((factor,))
                operators.append(IDENTITY)
        if system.state.mixed and slots:
            operators[0], operators[-1] = IDENTITY, operators[-1] @ operators[0]
        if not all(operator.paulis for operator in operators):
            raise ValueError("An operator is zero, so there is nothing to estimate.")
        return cls(system, tuple(operators), tuple(slots), scale)

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return tuple(itertools.chain.from_iterable(self.slots))

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(
            self.scale.shape,
            *(kernel.shape for kernel in self.kernels),
            *(operator.coefficients.shape[1:] for operator in self.operators),
        )

    @functools.cached_property
    def words(self) -> dict[Word, np.ndarray]:
        """The trace split by linearity: each word with its coefficient."""
        words = {}
        for choice in itertools.product(*(operator.items() for operator in self.operators)):
            word, factors = zip(*choice, strict=True)
            # In a list, the strings of two different entries never meet.
            if np.any(math.prod(factor != 0 for factor in factors)):
                words[word] = math.prod(factors, start=self.scale)
        return words

    @property
    def mirror_symmetric(self) -> bool:
        """Whether every word has g(t₁, …, tₖ)* = g(−tₖ, …, −t₁)."""
        if self.system.state.mixed and len(self.slots) == 1:
            return True
        return all(word == word[::-1] for word in self.words)

    @property
    def time_reversible(self) -> bool:
        """Whether every word has g(t)* = g(−t)."""
        real_words = not any(sum(map(pauli.y_count, word)) % 2 for word in self.words)
        return real_words and self.system.is_real

    @property
    def fastest_frequency(self) -> float:
        """For a retarded trace, about the highest frequency at which O₁ oscillates.

        A local string changes the energy by no more than the terms at one place can, but for a tail
        that falls exponentially (Abanin, De Roeck and Huveneers, arXiv:1507.01474).
        """
        system = self.system
        terms_on: dict[int, set[tuple[Pauli, float]]] = defaultdict(set)
        for term in system.terms:
            for qubit, _ in term[0]:
                terms_on[qubit].add(term)
        places = list(terms_on.values())
        for string in self.operators[1].paulis:
            near = set().union(*(terms_on.get(qubit, ()) for qubit, _ in string))
            places.append({term for term in near if pauli.multiply(term[0], string)[0].imag})
        local = max(2 * math.fsum(abs(c) for _, c in terms) for terms in places)
        return min(local, system.spectrum.width)

    @property
    def signature(self) -> tuple:
        kernels = [[signature(kernel) for kernel in slot] for slot in self.slots]
        return self.system.key, self.operators, kernels, *self._factors

    @property
    def _factors(self) -> tuple:
        phases = () if self.phase is None else (rounded(self.phase),)
        return rounded(self.scale), self.real, *phases, *["direct"] * self.direct

    @functools.cached_property
    def kernels_key(self) -> tuple:
        """Equal for traces that can share their nodes."""
        spectrum = self.system.spectrum
        return tuple(tuple(fingerprint(kernel, spectrum) for kernel in slot) for slot in self.slots)

    @functools.cached_property
    def key(self) -> str:
        """Equal for equal traces of one system."""
        return digest(self.kernels_key, self.operators, self.scale, self.real, self.phase)

    def normalises(self, other: "Trace") -> bool:
        """Whether this is the other trace without its operators, up to a factor."""
        if any(map(any, self.words)):
            return False
        return sum(self.kernels_key, ()) == sum(other.kernels_key, ())

    @property
    def is_real(self) -> bool:
        return self.real and self.phase is None

    @property
    def real_part(self) -> "Trace":
        scale = self.scale if self.phase is None else np.asarray(self.scale * self.phase.real)
        return attrs.evolve(self, scale=scale, real=True, phase=None)

    def times(self, factor: np.ndarray) -> "Trace":
        """A factor's phase stays outside a real part."""
        phase = None
        if self.real and np.iscomplexobj(factor := factor * (1 if self.is_real else self.phase)):
            factor, phase = abs(factor), np.asarray(np.exp(1j * np.angle(factor)))
        return attrs.evolve(self, scale=np.asarray(self.scale * factor), phase=phase)

    def exact(self) -> np.ndarray:
        value = self._exact_commutator() if self.retarded else self._exact_product()
        value = np.broadcast_to(self.scale * value, self.shape)
        value = value.real if self.real else value
        return value if self.phase is None else self.phase * value

    def _exact_commutator(self) -> np.ndarray:
        (_, measured, kick), (kernel,) = self.operators, self.kernels
        shape = measured.coefficients.shape[1:]
        rows = measured.coefficients.reshape(len(measured.paulis), -1).T
        sums = [[*filter(lambda term: term[1], zip(measured.paulis, r, strict=True))] for r in rows]
        values = dense.commutators(
            self.system, sums, kernel, [(p, complex(c)) for p, c in kick.items()]
        )
        # The list's axis is followed by one of length one for each of the kernel's.
        return values.reshape(shape[:1] + kernel.shape)

    def _exact_product(self) -> np.ndarray:
        eigen = dense.diagonalise(self.system)
        size = len(eigen.energies)
        # The first slot meets a spectral weight, so an array of functions there costs no more.
        functions = [
            math.prod((kernel.exact(eigen.energies) for kernel in slot), start=np.ones(size))
            for slot in self.slots
        ] or [np.ones(size)]
        coefficients = [np.moveaxis(operator.coefficients, 0, -1) for operator in self.operators]
        looped = np.broadcast_shapes(*(array.shape[:-1] for array in functions[1:] + coefficients))

        def pick(array: np.ndarray, index: tuple[int, ...]) -> np.ndarray:
            return np.broadcast_to(array, (*looped, array.shape[-1]))[index]

        weights = np.empty((*looped, size), dtype=complex)
        for index in np.ndindex(looped):
            terms = [
                list(zip(operator.paulis, pick(values, index), strict=True))
                for operator, values in zip(self.operators, coefficients, strict=True)
            ]
            ket = eigen.columns
            for position in range(len(self.slots), 0, -1):
                ket = eigen.apply(terms[position], ket)
                if position > 1:
                    ket = pick(functions[position - 1], index)[:, None] * ket
            bra = eigen.apply([(string, c.conjugate()) for string, c in terms[0]], eigen.columns)
            weights[index] = (bra.conj() * ket).sum(axis=1)
        return (functions[0] * weights).sum(axis=-1)


def _check_word_count(operators: Sequence[Operator]) -> None:
    count = math.prod(len(operator.paulis) for operator in operators)
    if count > MAX_WORDS:
        raise ValueError(
            f"The operators multiply out to {count:,} Pauli terms, each with circuits of its own, "
            f"and the limit is {MAX_WORDS:,}. Use operators with fewer terms."
        )
