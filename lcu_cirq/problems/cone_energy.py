"""⟨H⟩ in a product of small clusters after a shallow circuit, exactly, on each term's light cone.

With ψ = Π e^{−iθₖGₖ} ψ₀, a term h of H sees only the rotations and the clusters that feed into its
qubits. So the cost is linear in the number of terms. The gradient is ∂⟨h⟩/∂θₖ = 2 Im⟨λₖ|Gₖ|ψₖ⟩,
where λ is hψ taken back through the later rotations (Jones and Gacon, arXiv:2009.02823).
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import attrs
import networkx as nx
import numpy as np
import scipy.sparse

from lcu_cirq.digest import digest
from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.dense import sparse_matrix, state_vector
from lcu_cirq.problems.states import Gate, State
from lcu_cirq.problems.system import System

Terms: TypeAlias = Sequence[tuple[Pauli, float]]
Objective: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From angles to an energy and its gradient."""

MAX_CONE = 16  # Qubits: a cone then takes about 10 ms. Three layers on a chain need just that.
_ONE_CONE = 12  # Up to here the whole register is quicker than its cones one by one.
_STEP_OVERHEAD = 2_000  # What Python adds to one step, in amplitudes.


@attrs.frozen(eq=False)
class Cluster:
    """A state vector on a few qubits, which nothing entangles with the others."""

    qubits: tuple[int, ...]
    vector: np.ndarray


@attrs.frozen(eq=False, slots=False)
class Generator:
    """The Hermitian matrix G of a rotation e^{−iθG} on one or two qubits."""

    qubits: tuple[int, ...]
    matrix: np.ndarray

    @functools.cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.matrix)

    def rotation(self, angle: float) -> np.ndarray:
        values, vectors = self._eigen
        return (vectors * np.exp(-1j * angle * values)) @ vectors.conj().T


def matrix_on(qubits: Sequence[int], terms: Terms) -> scipy.sparse.csr_array:
    """The matrix of terms that lie on these qubits."""
    place = {qubit: number for number, qubit in enumerate(qubits)}
    moved = ((tuple((place[q], letter) for q, letter in string), c) for string, c in terms)
    return _matrix(tuple(moved), len(qubits))


@functools.lru_cache(maxsize=16)
def _matrix(terms: Terms, size: int) -> scipy.sparse.csr_array:
    matrix = sparse_matrix(terms, size)
    matrix.eliminate_zeros()
    return matrix


def clusters_of(state: State, qubits: Iterable[int]) -> list[Cluster] | None:
    """The factors of a pure state on these qubits, or None if its gates join too many."""
    if state.vector is not None:
        size = len(state.vector).bit_length() - 1
        return [Cluster(tuple(range(size)), state.vector)] if size <= MAX_CONE else None
    graph = nx.empty_graph(sorted(qubits))
    graph.add_edges_from((gate.qubits[0], gate.qubits[-1]) for gate in state.gates)
    parts = [tuple(sorted(part)) for part in nx.connected_components(graph)]
    if any(len(part) > MAX_CONE for part in parts):
        return None
    owner = {qubit: part for part in parts for qubit in part}
    gates, ones = defaultdict(list), set(state.ones)
    for gate in state.gates:
        gates[owner[gate.qubits[0]]].append(gate)
    return [Cluster(part, vector_on(part, ones.intersection(part), gates[part])) for part in parts]


def vector_on(qubits: Sequence[int], ones: Iterable[int], gates: Iterable[Gate]) -> np.ndarray:
    """The state vector of these qubits alone."""
    moved = (Gate(tuple(map(qubits.index, gate.qubits)), gate.matrix) for gate in gates)
    state = State(ones=tuple(map(qubits.index, ones)), gates=tuple(moved))
    return state_vector(System((), 0.0, state, len(qubits)))


Source: TypeAlias = Cluster | int
"""What a cone is made of: a cluster, or the number of a rotation."""


class ConeEnergy:
    """The mean of some terms as a function of the rotations' angles.

    Attributes:
        width: The qubits of the widest cone. Check it before asking for anything else.
    """

    def __init__(
        self, terms: Terms, clusters: Sequence[Cluster], generators: Sequence[Generator] = ()
    ) -> None:
        self._generators = generators
        self._last: dict[int, Source] = {q: own for own in clusters for q in own.qubits}
        self._before: list[list[Source]] = []
        reach = {q: frozenset(own.qubits) for own in clusters for q in own.qubits}
        for number, generator in enumerate(generators):
            self._before.append([self._last[qubit] for qubit in generator.qubits])
            self._last |= dict.fromkeys(generator.qubits, number)
            joined = frozenset().union(*(reach[qubit] for qubit in generator.qubits))
            reach |= dict.fromkeys(generator.qubits, joined)
        whole = frozenset(reach) if len(reach) <= _ONE_CONE else frozenset()
        by_cone = defaultdict(list)
        for term in terms:
            by_cone[whole.union(*(reach[qubit] for qubit, _ in term[0]))].append(term)
        self.width = max(map(len, by_cone), default=0)
        # A cone that lies inside another is evaluated with it.
        self._terms: dict[frozenset[int], list[tuple[Pauli, float]]] = defaultdict(list)
        around: dict[int, list[frozenset[int]]] = defaultdict(list)
        for cone in sorted(by_cone, key=len, reverse=True):
            host = next((other for other in around[min(cone)] if cone <= other), cone)
            for qubit in () if host in self._terms else cone:
                around[qubit].append(cone)
            self._terms[host] += by_cone[cone]

    @functools.cached_property
    def _cones(self) -> list["_Cone"]:
        return [
            _Cone(terms, list(self._sources(terms)), self._generators)
            for terms in self._terms.values()
        ]

    def _sources(self, terms: Terms) -> Iterator[Source]:
        """Depth first, so that most rotations act while the vector is still short."""
        seen: set[Source] = set()
        for qubit in sorted(pauli.qubits(string for string, _ in terms)):
            path = [self._last[qubit]]
            while path:
                before = [] if isinstance(path[-1], Cluster) else self._before[path[-1]]
                if waiting := [source for source in before if source not in seen]:
                    path.append(waiting[0])
                elif (source := path.pop()) not in seen:
                    seen.add(source)
                    yield source

    @property
    def work(self) -> int:
        """About how many amplitudes one evaluation moves."""
        return sum(cone.work for cone in self._cones)

    def tied(self, index: np.ndarray) -> tuple[Objective, int]:
        """The same function where rotation k has the angle `index[k]`, and its `work`.

        Cones that are then alike, as in the bulk of a uniform chain, are evaluated once.
        """
        alike = defaultdict(list)
        for cone in self._cones:
            alike[cone.signature(index)].append(cone)

        def function(angles: np.ndarray) -> tuple[float, np.ndarray]:
            rotations, gradient = self._rotations(angles[index]), np.zeros(len(index))
            means = [own[0].mean(rotations, gradient, len(own)) for own in alike.values()]
            return sum(means), np.bincount(index, gradient)

        return function, sum(own[0].work for own in alike.values())

    def __call__(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean, and its gradient."""
        rotations, gradient = self._rotations(angles), np.zeros(len(angles))
        return sum(cone.mean(rotations, gradient) for cone in self._cones), gradient

    def spread(self, angles: np.ndarray) -> float:
        """The standard deviation, ‖Σ U†(h − ⟨h⟩)U ψ₀‖. Each summand is ψ₀ outside its cone."""
        rotations, variance = self._rotations(angles), 0.0
        earlier: dict[Cluster, list[_Residual]] = defaultdict(list)
        for cone in self._cones:
            own = cone.residual(rotations)
            others = dict.fromkeys(other for part in own.clusters for other in earlier[part])
            variance += own.overlap(own) + 2 * sum(map(own.overlap, others))
            for part in own.clusters:
                earlier[part].append(own)
        return math.sqrt(max(variance, 0.0))

    def _rotations(self, angles: np.ndarray) -> list[np.ndarray]:
        return [own.rotation(a) for own, a in zip(self._generators, angles, strict=True)]


@attrs.frozen
class _Step:
    """Puts the tensor's axes in the order `axes`, and applies `source` to the first of them."""

    source: Source
    axes: tuple[int, ...]
    back: tuple[int, ...]


@attrs.frozen(eq=False)
class _Residual:
    """A tensor with an axis for each of some clusters, times the state of every other cluster."""

    clusters: list[Cluster]
    tensor: np.ndarray

    def overlap(self, other: "_Residual") -> float:
        shared = [part for part in self.clusters if part in other.clusters]
        return np.vdot(self._on(shared), other._on(shared)).real

    def _on(self, shared: list[Cluster]) -> np.ndarray:
        others = [part for part in self.clusters if part not in shared]
        tensor = self.tensor.transpose([self.clusters.index(part) for part in others + shared])
        for part in others:
            tensor = part.vector.conj() @ tensor.reshape(len(part.vector), -1)
        return tensor


class _Cone:
    """Some terms, and the steps that build the state which they see."""

    def __init__(self, terms: Terms, sources: list[Source], generators: Sequence[Generator]):
        self._generators, self._qubits = generators, list[int]()
        self.steps = []
        for source in sources:
            if isinstance(source, Cluster):
                self.steps.append(self._to_front(source, ()))
                self._qubits[:0] = source.qubits
            else:
                self.steps.append(self._to_front(source, generators[source].qubits))
        measured = sorted(pauli.qubits(string for string, _ in terms), reverse=True)
        self._h, self._final = matrix_on(measured, terms), self._to_front(0, measured)

    @property
    def work(self) -> int:
        return sum(2 ** len(step.axes) + _STEP_OVERHEAD for step in self.steps)

    def signature(self, index: np.ndarray) -> str:
        """What the mean depends on, with the clusters to four digits."""
        parts = [
            (step.axes, (step.source.vector.round(4) + 0))
            if isinstance(step.source, Cluster)
            else (step.axes, self._generators[step.source].matrix, index[step.source])
            for step in self.steps
        ]
        return digest(parts, self._final.axes, self._h.data, self._h.indices, self._h.indptr)

    def _to_front(self, source: Source, first: Sequence[int]) -> _Step:
        order = [*first, *(qubit for qubit in self._qubits if qubit not in first)]
        axes, back = map(self._qubits.index, order), map(order.index, self._qubits)
        step = _Step(source, tuple(axes), tuple(back))
        self._qubits = order
        return step

    def _states(self, rotations: list[np.ndarray]) -> Iterator[np.ndarray]:
        """The state after each step, and at last in the order that the terms' matrix has."""
        state = np.ones(1, dtype=complex)
        for step in self.steps:
            if isinstance(step.source, Cluster):
                state = step.source.vector[:, None] * state.ravel()
            else:
                matrix = rotations[step.source]
                state = matrix @ _moved(state, step.axes).reshape(len(matrix), -1)
            yield state
        yield _moved(state, self._final.axes).reshape(self._h.shape[0], -1)

    def mean(self, rotations: list[np.ndarray], gradient: np.ndarray, copies: int = 1) -> float:
        """The terms' mean, so many times. Its gradient is added to `gradient`."""
        *states, final = self._states(rotations)
        image = self._h @ final
        mean = np.vdot(final, image).real
        image = _moved(image, self._final.back)
        for step, state in zip(reversed(self.steps), reversed(states), strict=True):
            image = image.reshape(state.shape)
            if isinstance(step.source, Cluster):
                image = step.source.vector.conj() @ image
            else:
                turned = self._generators[step.source].matrix @ state
                gradient[step.source] += 2 * copies * np.vdot(image, turned).imag
                image = _moved(rotations[step.source].conj().T @ image, step.back)
        return copies * float(mean)

    def residual(self, rotations: list[np.ndarray]) -> _Residual:
        """U†(h − ⟨h⟩)U ψ₀."""
        *_, final = self._states(rotations)
        image = self._h @ final
        image = _moved(image - np.vdot(final, image) * final, self._final.back)
        clusters: list[Cluster] = []
        for step in reversed(self.steps):
            # The clusters that are done with stay as a leading axis.
            rows = math.prod(len(part.vector) for part in clusters)
            if isinstance(step.source, Cluster):
                clusters.append(step.source)
            else:
                matrix = rotations[step.source].conj().T
                image = matrix @ image.reshape(rows, len(matrix), -1)
                image = image.reshape(rows, *(2,) * len(step.back))
                image = image.transpose(0, *(axis + 1 for axis in step.back))
        return _Residual(clusters, image.reshape([len(part.vector) for part in clusters]))


def _moved(state: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return state.reshape((2,) * len(axes)).transpose(axes)
