"""The starting state that the package finds by itself."""

from __future__ import annotations  # So that help() shows the names of the types.

import functools
import math

import attrs
import cirq
import numpy as np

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
_DEFAULT_LAYERS = 3
# What a two-qubit gate must gain, in couplings of H. See `benchmarks/starting.py layers`.
_GATE_PRICE = 5e-4
# In amplitudes moved, of which a core does about 1e8 a second: for one evaluation of the energy in
# all the states that go on to a further layer, and for one minimisation.
_EVALUATION_WORK, _MINIMISATION_WORK = 3e7, 5e8
_LEAST_EVALUATIONS, _MOST_EVALUATIONS = 20, 80
_MOST_RIVALS = 8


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
        layers: How many layers. By default up to three, as long as each lowers the energy enough
            to be worth its gates.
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
    """A simple state with its layers so far. It `is_final` if another would not pay."""

    simple: SimpleState
    layer: variational.Layer
    angles: variational.Angles
    spread: float | None
    is_final: bool = False

    @classmethod
    def of(cls, simple: SimpleState) -> _Trial:
        layer = variational.Layer.of(simple.space.terms, simple.pairs)
        angles = variational.Angles.none(layer, simple.energy)
        return cls(simple, layer, angles, simple.spread, not layer.generators)

    @functools.cached_property
    def gates(self) -> list[Gate]:
        return self.layer.gates(self.angles.each)

    def score(self, price: float) -> float:
        pairs = (g.matrix for g in (*self.simple.state.gates, *self.gates) if len(g.qubits) == 2)
        return self.angles.energy + price * sum(map(cirq.num_cnots_required, pairs))

    def cones(self, layers: int, widest: int) -> ConeEnergy | None:
        """The energy with so many layers, unless a light cone is wider than this."""
        if (clusters := self.simple.clusters) is None:
            return None
        energy = ConeEnergy(self.simple.space.terms, clusters, self.layer.generators * layers)
        return energy if energy.width <= widest else None

    def deepened(self, energy: ConeEnergy) -> _Trial:
        evaluations = np.clip(
            _MINIMISATION_WORK // energy.work, _LEAST_EVALUATIONS, _MOST_EVALUATIONS
        )
        angles = variational.one_layer_more(energy, self.layer, self.angles, int(evaluations))
        return attrs.evolve(self, angles=angles, spread=energy.spread(angles.each.ravel()))


@functools.lru_cache(maxsize=8)
def _best(space: Space, layers: int | None) -> _Trial:
    """Adds a layer at a time to each simple state that might still come out lowest."""
    coupling = math.hypot(*(c for _, c in space.terms)) / math.sqrt(len(space.qubits))
    price, widest = _GATE_PRICE * coupling, MAX_CONE if layers is None else MAX_CONE_ON_REQUEST
    trials = [_Trial.of(simple) for simple in simple_states(space)]
    if layers and space.terms:
        trials = [own for own in trials if own.cones(layers, widest)]
        if not trials:
            raise ValueError(
                f"With layers={layers}, a term of H has a light cone of over {widest} qubits, the "
                "limit for finding the angles. Ask for fewer layers, or leave layers out."
            )
    for depth in range(1, 1 + (_DEFAULT_LAYERS if layers is None else layers)):
        # To second order, what is left to gain is the variance over an excitation's energy.
        lowest, rivals, work = min(own.angles.energy for own in trials), [], 0.0
        for own in trials:
            if own.is_final:
                rivals.append(own)
            elif own.angles.energy - (own.spread or 0) ** 2 / coupling <= lowest:
                energy = own.cones(depth, widest)
                work += math.inf if energy is None else energy.work
                if energy is None or (work > _EVALUATION_WORK and (layers is None or rivals)):
                    rivals += [attrs.evolve(own, is_final=True)] * (layers is None)
                    continue
                deeper = own.deepened(energy)
                pays = layers is not None or deeper.score(price) < own.score(price)
                rivals.append(deeper if pays else attrs.evolve(own, is_final=True))
        trials = sorted(rivals, key=lambda own: own.angles.energy)[:_MOST_RIVALS]
    return min(trials, key=lambda own: own.angles.energy)
