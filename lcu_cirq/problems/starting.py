"""The starting state that the package finds by itself."""

from __future__ import annotations  # So that help() shows the names of the types.

import functools

import attrs
import cirq

from lcu_cirq import checks
from lcu_cirq.digest import digest
from lcu_cirq.operators import operators
from lcu_cirq.operators.operators import OperatorLike
from lcu_cirq.operators.origin import origin_of
from lcu_cirq.problems import variational
from lcu_cirq.problems.cone_energy import MAX_CONE, ConeEnergy
from lcu_cirq.problems.sectors import Particles, conserved_groups, leaking_term, numbers_of
from lcu_cirq.problems.simple_states import SimpleState, Space, simple_states
from lcu_cirq.problems.sizes import MAX_CIRCUIT_TERMS
from lcu_cirq.problems.states import Counts, Gate, OptimisedState, StartingState, StateLike
from lcu_cirq.problems.system import System, named_qubits, qubits_of, read_system

MAX_LAYERS = 12
MAX_CONE_ON_REQUEST = 20
_DEFAULT_LAYERS = 4
# What a two-qubit gate must gain, in couplings of H. See `benchmarks/starting.py layers`.
_GATE_PRICE = 2e-4
# In amplitudes moved for one layer, of which a core does about 1e8 a second: for the most promising
# state, and for each of its rivals.
_FAVOURITE_WORK, _RIVAL_WORK = 6e8, 5e7
_MOST_RIVALS = 5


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
    found = _best(space, layers)
    found = found if keep_layers else _Trial.of(found.simple)
    state = OptimisedState(
        ones=found.simple.state.ones,
        gates=(*found.simple.state.gates, *found.gates),
        hamiltonian=digest(system.terms, system.constant),
        request=digest(layers, space.chosen, keep_layers),
        kind=found.simple.kind,
        simple_gates=len(found.simple.state.gates),
        layers=len(found.angles.each),
        energy=system.constant + found.angles.energy,
        spread=found.spread,
        chosen=space.chosen,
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


def lowest_known(system: System, chosen: Counts) -> float | None:
    """The energy of H's starting state with these numbers, unless H has too many terms."""
    if len(system.terms) > MAX_CIRCUIT_TERMS:
        return None
    qubits = tuple(sorted(set(system.sites).union(*(own for own, _ in chosen))))
    conserved = tuple(own for own, _ in chosen) or (qubits,) * (not leaking_term(system, qubits))
    space = Space(system.terms, qubits, conserved, chosen, is_fermionic=len(chosen) == 2)
    return system.constant + _best(space, None).angles.energy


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


@attrs.frozen(eq=False, slots=False)
class _Trial:
    """A simple state with some layers."""

    simple: SimpleState
    layer: variational.Layer
    angles: variational.Angles
    spread: float | None

    @classmethod
    def of(cls, simple: SimpleState) -> _Trial:
        layer = variational.Layer.of(simple.space.terms, simple.pairs)
        return cls(simple, layer, variational.Angles.none(layer, simple.energy), simple.spread)

    @functools.cached_property
    def gates(self) -> list[Gate]:
        return self.layer.gates(self.angles.each)

    @property
    def energy(self) -> float:
        return self.angles.energy

    @property
    def hope(self) -> float:
        """The least that more layers may reach: to second order they gain variance / excitation."""
        return self.energy - (self.spread or 0) ** 2 / self.simple.space.coupling

    @functools.cached_property
    def gate_cost(self) -> float:
        """The energy that its gates must have gained to be worth their noise."""
        pairs = (g.matrix for g in (*self.simple.state.gates, *self.gates) if len(g.qubits) == 2)
        return _GATE_PRICE * self.simple.space.coupling * sum(map(cirq.num_cnots_required, pairs))

    def cones(self, layers: int, widest: int) -> ConeEnergy | None:
        """The energy with so many layers, unless a light cone is wider than this."""
        if (clusters := self.simple.clusters) is None:
            return None
        energy = ConeEnergy(self.simple.space.terms, clusters, self.layer.generators * layers)
        return energy if energy.width <= widest else None

    def deepened(self, energy: ConeEnergy, work: float) -> _Trial:
        angles = variational.one_layer_more(energy, self.layer, self.angles, work)
        return attrs.evolve(self, angles=angles, spread=energy.spread(angles.each.ravel()))


@functools.lru_cache(maxsize=8)
def _best(space: Space, layers: int | None) -> _Trial:
    """Adds a layer at a time to each simple state that might still come out lowest."""
    trials = [_Trial.of(simple) for simple in simple_states(space)]
    if layers == 0 or not trials[0].layer.generators:
        return trials[0]
    if layers is None:
        return _best_that_pays(trials)
    trials = [own for own in trials if own.cones(layers, MAX_CONE_ON_REQUEST)]
    if not trials:
        raise ValueError(
            f"With layers={layers}, a term of H has a light cone of over {MAX_CONE_ON_REQUEST} "
            "qubits, the limit for finding the angles. Ask for fewer layers, or leave layers out."
        )
    for _ in range(layers):
        lowest = min(own.energy for own in trials)
        rivals = [own for own in trials if own.hope <= lowest]
        trials = _deepened(rivals, MAX_CONE_ON_REQUEST, at_least=1)
    return min(trials, key=lambda own: own.energy)


def _best_that_pays(trials: list[_Trial]) -> _Trial:
    """The lowest of the simple states, each with as many layers as are worth their gates."""
    best = {own.simple: own for own in trials}
    for _ in range(_DEFAULT_LAYERS):
        lowest = min(own.energy for own in best.values())
        # A layer has at least one gate on each bond.
        price = _GATE_PRICE * trials[0].simple.space.coupling * trials[0].layer.bonds
        if not (trials := _deepened([t for t in trials if t.hope + price < lowest], MAX_CONE)):
            break
        for own in trials:
            best[own.simple] = min(best[own.simple], own, key=lambda t: t.energy + t.gate_cost)
    return min(best.values(), key=lambda own: own.energy)


def _deepened(trials: list[_Trial], widest: int, at_least: int = 0) -> list[_Trial]:
    """The most promising with one layer more, as many as the allowance of work covers."""
    deeper: list[_Trial] = []
    for own in sorted(trials, key=lambda own: 3 * own.energy + own.hope)[:_MOST_RIVALS]:
        if energy := own.cones(len(own.angles.each) + 1, widest):
            work = _RIVAL_WORK if deeper else _FAVOURITE_WORK
            if energy.work <= work / variational.LEAST_EVALUATIONS or len(deeper) < at_least:
                deeper.append(own.deepened(energy, work))
    return deeper
