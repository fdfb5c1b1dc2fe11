"""Which of H's conserved quantities a state fixes, and so which sector its levels lie in."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lcu_cirq.operators import pauli
from lcu_cirq.operators.operators import OperatorLike, as_pauli_sum
from lcu_cirq.operators.origin import origin_of
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems import pauli_symmetries
from lcu_cirq.problems.cone_energy import Cluster, clusters_of, matrix_on
from lcu_cirq.problems.foreign_states import permuted
from lcu_cirq.problems.permutations import keeps
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.sectors import (
    Particles,
    conserved_groups,
    keeps_number,
    leaking_term,
    numbers_of,
)
from lcu_cirq.problems.states import Counts, State
from lcu_cirq.problems.system import System, qubits_of

_MOST_SEARCHED = 64  # Qubits. On more, only the parities of all Xs, all Ys and all Zs are tried.
_MOST_NAMED = 3
_SINGLET = "total spin 0"


def in_sector(problem: Problem, h: OperatorLike, particles: Particles) -> Problem:
    """The problem with a statement of its sector. Its system was read from `h`."""
    sector = sector_of(h, problem.system, particles)
    if sector is None:
        return problem
    sector = attrs.evolve(sector, doubt=_broken_parity(problem, sector.chosen))
    return attrs.evolve(problem, assumes=(*problem.assumes, sector))


def _broken_parity(problem: Problem, chosen: Counts) -> str:
    """A warning if the package's own state gives an average that H's symmetry forbids."""
    system = problem.system
    if not system.optimised or len(system.sites) > _MOST_SEARCHED:
        return ""
    words = ([string for string in word if string] for word in problem.numerator.words)
    averaged = [word[0] for word in words if len(word) == 1]
    symmetries = pauli_symmetries.splitting([string for string, _ in system.terms])
    reversing = [own for own in symmetries if not pauli_symmetries.commuting(averaged, [own])]
    clusters = clusters_of(system.optimised.simple, range(system.size))
    if not clusters or not (broken := pauli_symmetries.most_broken(reversing, clusters, chosen)):
        return ""
    return (
        f"The starting state breaks the symmetry {_label(broken)} of H, as an ordered magnet does, "
        "and that symmetry reverses a term of the observable. The term is zero in a ground state "
        "that is not degenerate, but here it may be the order parameter. For the symmetric "
        "ground state, give a state that has that symmetry."
    )


def sector_of(h: OperatorLike, system: System, particles: Particles) -> InSector | None:
    """The sector of a pure state. Numbers of fermions count as chosen, as `particles` do.

    Raises:
        ValueError: If the state is known not to have these `particles`.
    """
    state, asked = system.state, () if particles is None else numbers_of(h, system, particles)
    if state.mixed:
        if asked:
            raise ValueError('With state="mixed" there is no number of particles to choose.')
        return None
    found = system.optimised
    # Layers of H's terms keep whatever numbers and parities the simple state has.
    simple = found.simple if found else state
    qubits = range(max(system.size, max(qubits_of(h, system), default=0) + 1))
    clusters = clusters_of(simple, qubits)
    for group, count in asked:
        own = _ones(simple, clusters, group)
        if own != count and (own is not None or clusters is not None):
            raise ValueError(
                f"particles={particles!r:.40} asks for {count} ones on {len(group)} of the qubits, "
                f"but the state has {'no definite number' if own is None else own} there. Leave "
                "out state or particles."
            )

    groups = conserved_groups(h, system) if len(asked) < 2 else tuple(own for own, _ in asked)
    numbers = _numbers(simple, clusters, groups)
    if not numbers and len(groups) == 2:
        numbers = _numbers(simple, clusters, [groups[0] + groups[1]])
    is_fermionic = origin_of(as_pauli_sum("H", h)).is_fermionic or len(asked) == 2
    chosen = asked or (found.chosen if found else numbers if is_fermionic else ())
    numbers = numbers or chosen

    if is_fermionic:
        names = [_in_words(numbers)] if numbers else []
    else:
        names = _spin(system, clusters or [], numbers)
    if clusters and _SINGLET not in names:
        names += _parities(system, clusters, numbers)
    if not is_fermionic and (whole := clusters_of(state, qubits) if found else clusters):
        names += _lattice(system, whole)
    fixed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    # A deep circuit may have a number that cannot be seen from its gates.
    return InSector(fixed, chosen, has_number=bool(numbers or (groups and clusters is None)))


def _numbers(
    state: State, clusters: list[Cluster] | None, groups: Sequence[tuple[int, ...]]
) -> Counts:
    """The state's number of ones in each group, or nothing if any is not known to be definite."""
    counts = [
        (group, own) for group in groups if (own := _ones(state, clusters, group)) is not None
    ]
    return tuple(counts) if len(counts) == len(groups) else ()


def _ones(state: State, clusters: list[Cluster] | None, group: Sequence[int]) -> int | None:
    if clusters is not None:
        total = _total(clusters, group, "Z")
        return None if total is None else (len(group) - total) // 2
    if state.vector is None and keeps_number(state.gates, group):
        return len(set(group).intersection(state.ones))
    return None


def _total(clusters: Sequence[Cluster], qubits: Sequence[int], letter: str) -> int | None:
    """The eigenvalue of Σσ over these qubits, if the state has one."""
    counted, total = set(qubits), 0
    for own in clusters:
        terms = [(((qubit, letter),), 1.0) for qubit in own.qubits if qubit in counted]
        image = matrix_on(own.qubits, terms) @ own.vector
        value = round(np.vdot(own.vector, image).real)
        if np.linalg.norm(image - value * own.vector) ** 2 > 1 - pauli_symmetries.DEFINITE:
            return None
        total += value
    return total


def _in_words(numbers: Counts) -> str:
    if len(numbers) == 2:
        return f"{numbers[0][1]} up and {numbers[1][1]} down particles"
    return f"{numbers[0][1]} particle{'s' * (numbers[0][1] != 1)}"


def _spin(system: System, clusters: Sequence[Cluster], numbers: Counts) -> list[str]:
    totals = {"Z": len(numbers[0][0]) - 2 * numbers[0][1]} if numbers else {}
    for letter in "XY" if clusters else "":
        total = _total(clusters, system.sites, letter)
        if total is not None and system.terms and not leaking_term(system, system.sites, letter):
            totals[letter] = total
    if len(totals) == 3:
        return [_SINGLET]
    counted = {"Z": f" (particles={numbers[0][1]})" if numbers else ""}
    return [
        f"total {letter} = {total}{counted.get(letter, '')}" for letter, total in totals.items()
    ]


def _parities(system: System, clusters: Sequence[Cluster], numbers: Counts) -> list[str]:
    """Independent ones, other than those that the numbers imply."""
    strings, sites = [string for string, _ in system.terms], system.sites
    tried = [tuple((qubit, letter) for qubit in sites) for letter in "ZXY"]
    tried = [own for own in tried if own and pauli_symmetries.commuting(strings, [own])]
    tried += pauli_symmetries.generators(strings) if len(sites) <= _MOST_SEARCHED else []
    known = [tuple((q, "Z") for q in sorted(set(own) & set(sites))) for own, _ in numbers]
    names = []
    for string in tried:
        mean = pauli_symmetries.mean_parity(string, clusters)
        if abs(mean) > pauli_symmetries.DEFINITE and not pauli_symmetries.is_product_of(
            string, known
        ):
            known.append(string)
            names.append(f"{_label(string)} = {mean:+.0f}")
    if len(names) > _MOST_NAMED + 1:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} more parities"]
    return names


def _label(string: Pauli) -> str:
    qubits, letters = pauli.support(string), {letter for _, letter in string}
    if len(qubits) > 4 and len(letters) == 1 and len(set(np.diff(qubits))) == 1:
        return f"{pauli.label(string[:2])} … {pauli.label(string[-1:])}"
    return pauli.label(string)


def _lattice(system: System, clusters: Sequence[Cluster]) -> Iterator[str]:
    """The signs under the reflection and the shortest translation of a chain or a ring."""
    sites = system.sites
    if len(sites) > 2 and (sign := _sign(system, clusters, sites[::-1])):
        yield f"the sign {sign:+} under reflection"
    for step in (1, 2) if len(sites) > 2 else ():
        if sign := _sign(system, clusters, sites[step:] + sites[:step]):
            yield f"the sign {sign:+} under translation by {step}"
            return


def _sign(system: System, clusters: Sequence[Cluster], images: Sequence[int]) -> int:
    """The state's eigenvalue under a permutation of the sites that keeps H, or else 0."""
    moved, by_qubits = dict(zip(system.sites, images, strict=True)), {c.qubits: c for c in clusters}
    overlaps = []
    for own in clusters:
        qubits = [moved.get(qubit, qubit) for qubit in own.qubits]
        if (target := by_qubits.get(tuple(sorted(qubits)))) is None:
            return 0
        overlaps.append(np.vdot(target.vector, permuted(own.vector, qubits)))
    overlap = complex(math.prod(overlaps)).real
    return (
        round(overlap) if abs(overlap) > pauli_symmetries.DEFINITE and keeps(system, moved) else 0
    )
