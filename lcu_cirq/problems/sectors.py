"""Holds the mixed state to a number of particles, which are the qubits in |1⟩."""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.operators import pauli
from lcu_cirq.operators.operators import OperatorLike, as_pauli_sum
from lcu_cirq.operators.origin import origin_of
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.operators.spins import hamiltonian_order
from lcu_cirq.problems.states import Counts, Gate, Sector
from lcu_cirq.problems.system import System, qubits_of

Particles: TypeAlias = int | tuple[int, int] | None

# The share of H's largest term that may change the number: OpenFermion drops terms below 1e-8.
_LEAK = 1e-7
_GATE_LEAK = 1e-9  # An entry of a gate's matrix that is rounding.


def with_particles(h: OperatorLike, system: System, particles: Any) -> System:
    """The system that was read from `h`, in a sector of so many `particles` unless that is None.

    Raises:
        ValueError: If the number is impossible, or H does not conserve it.
    """
    if particles is None:
        return system
    size = max(system.size, max(qubits_of(h, system), default=0) + 1)
    state = Sector(mixed=True, groups=numbers_of(h, system, particles))
    return attrs.evolve(system, state=state, size=size)


def numbers_of(h: OperatorLike, system: System, particles: Any) -> Counts:
    """What `particles` asks for. Raises a ValueError if that is impossible or not conserved."""
    qubits = tuple(qubits_of(h, system))
    particles = particles.tolist() if isinstance(particles, np.ndarray) else particles
    if not isinstance(particles, list | tuple):
        if leak := leaking_term(system, qubits):
            raise ValueError(
                f"H does not conserve the number of particles: its term {pauli.label(leak)} "
                "changes it. Leave out particles."
            )
        groups = [(qubits, checks.whole_number("particles", particles, 0, len(qubits)))]
    elif len(particles) == 2:
        groups = [
            (modes, checks.whole_number("Each number in particles", count, 0, len(modes)))
            for modes, count in zip(_spins(h, system, qubits), particles, strict=True)
        ]
    else:
        raise ValueError(f"particles must be a number or (up, down), not {particles!r:.80}.")
    return tuple(groups)


def conserved_groups(h: OperatorLike, system: System) -> tuple[tuple[int, ...], ...]:
    """The up and the down modes if H is known to conserve each, or else all qubits, or nothing."""
    qubits = tuple(qubits_of(h, system))
    if not qubits or leaking_term(system, qubits):
        return ()
    if origin_of(as_pauli_sum("H", h)).is_fermionic:
        with contextlib.suppress(ValueError):
            return tuple(_spins(h, system, qubits))
    return (qubits,)


@functools.lru_cache(maxsize=32)
def has_fixed_number(system: System) -> bool:
    """Whether a pure state is known to have one number of ones, which H conserves."""
    state = system.state
    if state.mixed or leaking_term(system, range(system.size)):
        return False
    if state.vector is not None:
        return len(set(np.bitwise_count(np.flatnonzero(abs(state.vector) > _LEAK)))) == 1
    return keeps_number(state.gates, range(system.size))


def keeps_number(gates: Iterable[Gate], qubits: Iterable[int]) -> bool:
    """Whether each gate by itself keeps the number of ones on these qubits."""
    counted = set(qubits)
    moves = (ones_in(g.qubits, counted)[np.argwhere(abs(g.matrix) > _GATE_LEAK).T] for g in gates)
    return all((rows == columns).all() for rows, columns in moves)


def ones_in(block: Sequence[int], counted: Container[int]) -> np.ndarray:
    """For each basis state of a few qubits, how many of the counted ones are in |1⟩."""
    mask = sum(1 << place for place, qubit in enumerate(reversed(block)) if qubit in counted)
    return np.bitwise_count(np.arange(2 ** len(block)) & mask)


def _spins(h: OperatorLike, system: System, qubits: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The up and the down modes, in whichever of the two usual orders H conserves."""
    if len(qubits) % 2:
        raise ValueError(f"particles=(up, down) needs an even number of qubits, not {len(qubits)}.")
    origin = origin_of(as_pauli_sum("H", h))
    stated = origin.spins
    if origin.is_fermionic and not stated:
        stated = hamiltonian_order(dict(system.terms), len(qubits)) or "alternate"
    half = len(qubits) // 2
    orders = {"alternate": [qubits[::2], qubits[1::2]], "blocks": [qubits[:half], qubits[half:]]}
    leaks = {name for name, both in orders.items() if any(leaking_term(system, s) for s in both)}
    kept = {name: both for name, both in orders.items() if name not in leaks}
    if not kept:
        raise ValueError(
            "H does not conserve the numbers of up and down particles, whether their modes "
            "alternate or lie in two halves. Give particles as one number, or leave it out."
        )
    if stated in kept:
        return kept[stated]
    if len(kept) > 1 and half > 1:
        raise ValueError(
            "H does not show whether its up and down modes alternate or lie in two halves. Give "
            "particles as one number, or H as a FermionOperator or from hubbard."
        )
    return next(iter(kept.values()))


def leaking_term(system: System, qubits: Sequence[int], axis: str = "Z") -> Pauli | None:
    """A term of H that changes Σσ on these qubits, or None. ΣZ counts the ones."""
    counted = set(qubits)
    commutator: dict[Pauli, complex] = defaultdict(complex)
    source = {}
    for string, coefficient in system.terms:
        for qubit in counted.intersection(q for q, letter in string if letter != axis):
            phase, result = pauli.multiply(string, ((qubit, axis),))
            commutator[result] += phase * coefficient
            source[result] = string
    allowed = _LEAK * max((abs(coefficient) for _, coefficient in system.terms), default=0)
    return next((source[key] for key, value in commutator.items() if abs(value) > allowed), None)


def log_dimension(h: OperatorLike, system: System) -> float:
    """The logarithm of the number of basis states that the mixed state has on the qubits of H."""
    if not isinstance(system.state, Sector):
        return len(qubits_of(h, system)) * math.log(2)
    return sum(math.log(math.comb(len(qubits), count)) for qubits, count in system.state.groups)


def mean_energy(system: System, sector: Sector) -> float:
    """The mean of the sector's levels, to which only the terms made of Zs contribute."""
    groups = [(set(qubits), count) for qubits, count in sector.groups]
    return system.constant + sum(
        coefficient * math.prod(_mean_parity(string, qubits, count) for qubits, count in groups)
        for string, coefficient in system.terms
        if not pauli.flipped(string)
    )


def _mean_parity(string: Pauli, qubits: set[int], count: int) -> float:
    """⟨Z…Z⟩ on the string's share of `qubits`, over all ways to put `count` ones on them."""
    n, k = len(qubits), len(qubits.intersection(pauli.support(string)))
    ways = (math.comb(k, j) * math.comb(n - k, count - j) for j in range(min(k, count) + 1))
    return sum((-1) ** j * number for j, number in enumerate(ways)) / math.comb(n, count)
