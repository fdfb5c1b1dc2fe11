"""The starting state that the package finds by itself."""

from __future__ import annotations  # So that help() shows the names of the types.

import cirq

from lcu_cirq import checks
from lcu_cirq.digest import digest
from lcu_cirq.operators import operators
from lcu_cirq.operators.operators import OperatorLike
from lcu_cirq.operators.origin import origin_of
from lcu_cirq.problems.sectors import Particles, conserved_groups, leaking_term, numbers_of
from lcu_cirq.problems.simple_states import Space, simple_states
from lcu_cirq.problems.sizes import MAX_CIRCUIT_TERMS
from lcu_cirq.problems.states import Counts, OptimisedState, StartingState, StateLike
from lcu_cirq.problems.system import System, named_qubits, qubits_of, read_system
from lcu_cirq.problems.trials import Trial, best_trial

MAX_LAYERS = 12


def starting_state(
    h: OperatorLike, *, layers: int | None = None, particles: Particles = None
) -> StartingState:
    """A state near the ground state, found at polynomial cost and without diagonalising H.

    The candidates are products of sites or of pairs, their cat states, a Fermi sea and a molecule's
    Hartree–Fock state, in each symmetry sector that may be the lowest. Layers e^{−iθh} of H's one-
    and two-site terms follow, with the angles that minimise the energy on exact light cones.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        layers: How many layers. By default as many as lower the energy enough to be worth their
            gates: up to four, or three on a chain of over 16 sites.
        particles: The number of qubits in |1⟩, or (up, down) for electrons. By default it is a
            molecule's own, and for any other H the number with the lowest energy.

    Returns:
        A value to give as any `state`, with its `.circuit`, `.energy`, `.spread` and `.layers`.

    Raises:
        ValueError: If H does not conserve `particles`, or the light cones of so many `layers` have
            over 20 qubits.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.heisenberg(6)
        >>> round(lcu.starting_state(h, layers=0).energy, 6)
        -9.0
        >>> round(lcu.starting_state(h).energy, 1)
        -11.2
    """
    layers = None if layers is None else checks.whole_number("layers", layers, 0, MAX_LAYERS)
    return _starting_state(h, layers, particles, keep_layers=True)


def _starting_state(
    h: OperatorLike, layers: int | None, particles: Particles, keep_layers: bool
) -> StartingState:
    system, _ = read_system(h, "mixed")
    space = _space(h, system, particles)
    found, rival = best_trial(space, layers)
    found = found if keep_layers else Trial.of(found.simple)
    state = OptimisedState(
        ones=found.simple.state.ones,
        gates=(*found.simple.state.gates, *found.gates),
        hamiltonian=digest(system.terms, system.constant),
        request=digest(layers, space.chosen, keep_layers),
        kind=found.simple.kind,
        simple_gates=len(found.simple.state.gates),
        layers=len(found.angles.each),
        energy=system.constant + found.energy,
        spread=found.spread,
        chosen=space.chosen,
        rival=None if rival is None else system.constant + rival,
    )
    is_named = isinstance(h, cirq.PauliSum | cirq.PauliString)
    numbers = operators.number_qubits(named_qubits(h) if is_named else ())  # type: ignore[arg-type]
    names = {number: qubit for qubit, number in numbers.items()}
    return StartingState(state, tuple((n, names.get(n, cirq.LineQubit(n))) for n in space.qubits))


def state_or_default(
    h: OperatorLike, state: StateLike | None, particles: Particles, *, excited: bool = False
) -> StateLike:
    """For `excited` levels the default has no layers, whose very purpose is to remove those."""
    return _starting_state(h, None, particles, not excited) if state is None else state


def lowest_known(system: System, chosen: Counts, enough: float) -> float | None:
    """The energy of H's starting state with these numbers, unless H has too many terms.

    Its layers are left out if it lies below `enough` without them.
    """
    if len(system.terms) > MAX_CIRCUIT_TERMS:
        return None
    qubits = tuple(sorted(set(system.sites).union(*(own for own, _ in chosen))))
    conserved = tuple(own for own, _ in chosen) or (qubits,) * (not leaking_term(system, qubits))
    space = Space(system.terms, qubits, conserved, chosen, is_fermionic=len(chosen) == 2)
    energy = system.constant + simple_states(space)[0].energy
    return energy if energy < enough else system.constant + best_trial(space, None)[0].energy


def _space(h: OperatorLike, system: System, particles: Particles) -> Space:
    """What the search needs to know of the H that `system` was read from."""
    origin = origin_of(operators.as_pauli_sum("H", h))
    conserved = conserved_groups(h, system)
    chosen: Counts = ()
    if particles is None and conserved:
        particles = origin.particles
    if particles is not None:
        chosen = numbers_of(h, system, particles)
        conserved = conserved if len(conserved) > len(chosen) else tuple(q for q, _ in chosen)
    ones = tuple(qubit for qubit, bit in enumerate(origin.hartree_fock or "") if bit == "1")
    is_own = origin.hartree_fock and all(len(set(q) & set(ones)) == n for q, n in chosen)
    qubits = tuple(qubits_of(h, system)) or (0,)
    is_fermionic = origin.is_fermionic or len(chosen) == 2
    return Space(system.terms, qubits, conserved, chosen, is_fermionic, ones if is_own else None)
