"""The state ρ that a trace is taken against."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.digest import digest
from lcu_cirq.operators.foreign import ForeignState
from lcu_cirq.operators.pauli import Pauli, support

Counts: TypeAlias = tuple[tuple[tuple[int, ...], int], ...]
"""Groups of qubits, each with its number of ones."""

NORM_TOLERANCE = 1e-5
_MAX_CONE_QUBITS = 12
# The Shannon decomposition of a matrix on n qubits has about 4^n / 2 CNOTs.
MAX_MATRIX_QUBITS = 8
_X = np.array([[0, 1], [1, 0]])
_TO_PLUS = np.array([[1, -1], [1, 1]], dtype=complex) * math.sqrt(0.5)
_TO_SIGN = {"+": _TO_PLUS, "-": _TO_PLUS.T, "−": _TO_PLUS.T}
_TO_KET: dict[object, cirq.Gate] = {
    cirq.KET_ZERO: cirq.I,
    cirq.KET_ONE: cirq.X,
    cirq.KET_PLUS: cirq.Y**0.5,
    cirq.KET_MINUS: cirq.Y**-0.5,
    cirq.KET_IMAG: cirq.X**-0.5,
    cirq.KET_MINUS_IMAG: cirq.X**0.5,
}


@attrs.frozen(eq=False)
class Gate:
    """A fixed unitary on one or two numbered qubits."""

    qubits: tuple[int, ...]
    matrix: np.ndarray


@attrs.frozen(eq=False)
class State:
    """I/2^N if `mixed`; else `vector`; else `gates` applied to the bitstring with these `ones`."""

    mixed: bool = False
    vector: np.ndarray | None = None
    ones: tuple[int, ...] = ()
    gates: tuple[Gate, ...] = ()

    @property
    def is_real(self) -> bool:
        """Whether ρ is known to be a real matrix."""
        arrays = [gate.matrix for gate in self.gates] if self.vector is None else [self.vector]
        return all(abs(without_global_phase(array).imag).max() < 1e-12 for array in arrays)

    def light_cone(self, qubits: Iterable[int]) -> tuple[tuple[Gate, ...], set[int]]:
        """The gates that feed into these qubits, in order, and all the qubits under them."""
        cone, found = set(qubits), set()
        last, before = _wiring(self)
        waiting = [last[qubit] for qubit in cone if qubit in last]
        while waiting:
            if (number := waiting.pop()) not in found:
                found.add(number)
                waiting += before[number]
        gates = tuple(self.gates[number] for number in sorted(found))
        return gates, cone.union(*(gate.qubits for gate in gates))

    def local_expectation(self, string: Pauli) -> float | None:
        """⟨P⟩ from the few qubits that feed into P; None if they are many, or not known."""
        if self.mixed or self.vector is not None:
            return None
        gates, cone = self.light_cone(support(string))
        if len(cone) > _MAX_CONE_QUBITS:
            return None
        qubits = [cirq.LineQubit(index) for index in sorted(cone)]
        operations = [cirq.MatrixGate(g.matrix).on(*map(cirq.LineQubit, g.qubits)) for g in gates]
        circuit = cirq.Circuit((cirq.X(q) for q in qubits if q.x in self.ones), operations)
        observable: cirq.PauliString = cirq.PauliString({cirq.LineQubit(q): p for q, p in string})
        return observable.expectation_from_state_vector(
            circuit.final_state_vector(qubit_order=qubits), {q: i for i, q in enumerate(qubits)}
        ).real

    def draw_bits(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """Rows of basis states whose mean is the mixed state."""
        return rng.integers(2, size=shape, dtype="u1")


@functools.lru_cache(maxsize=32)
def _wiring(state: State) -> tuple[dict[int, int], list[list[int]]]:
    """By their numbers, the last gate on each qubit, and the gates just before each gate."""
    last: dict[int, int] = {}
    before = []
    for number, gate in enumerate(state.gates):
        before.append([last[qubit] for qubit in gate.qubits if qubit in last])
        last |= dict.fromkeys(gate.qubits, number)
    return last, before


@attrs.frozen(eq=False)
class Sector(State):
    """The mixed state held to a number of ones: for each of the `groups`, its qubits and number.

    H conserves those numbers, so ρ commutes with H as I/2^N does, but not with other operators.
    It serves only in traces with at most one operator, which are cyclic all the same.
    """

    groups: Counts = ()

    def draw_bits(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        bits = super().draw_bits(rng, shape)
        for qubits, count in self.groups:
            filled = np.tile(np.arange(len(qubits)) < count, (len(bits), 1))
            bits[:, list(qubits)] = rng.permuted(filled, axis=1)
        return bits

    def indices(self, size: int) -> np.ndarray:
        """The sector's places in a state vector of `size` qubits."""
        index = np.arange(2**size)
        for qubits, count in self.groups:
            mask = sum(1 << (size - 1 - qubit) for qubit in qubits)
            index = index[np.bitwise_count(index & mask) == count]
        return index


@attrs.frozen(eq=False, kw_only=True)
class OptimisedState(State):
    """What `starting_state` found. Another machine may find other last digits.

    Attributes:
        hamiltonian: The hash of the terms and the constant of the H that it was found for.
        request: The hash of the other arguments.
        kind: The simple state, in words.
        simple_gates: How many of the gates prepare that. The rest are the `layers`.
        energy: The mean of that H.
        spread: Its standard deviation, if that is known.
        chosen: The numbers of particles that were asked for.
        rival: How low the energy may be with other numbers, by a rough estimate.
    """

    hamiltonian: str
    request: str
    kind: str
    simple_gates: int
    layers: int
    energy: float
    spread: float | None
    chosen: Counts
    rival: float | None = None

    @property
    def origin(self) -> tuple[str, str]:
        """What names the state on every machine."""
        return self.hamiltonian, self.request

    @property
    def simple(self) -> State:
        """The state before its layers."""
        return State(ones=self.ones, gates=self.gates[: self.simple_gates])


@attrs.frozen(repr=False)
class StartingState:
    """The result of `starting_state`, which any `state` takes.

    Args:
        state: What the search found, on numbered qubits. Only `starting_state` can supply it.
        qubits: Each of those numbers with its qubit in H.

    Examples:
        >>> import lcu_cirq as lcu
        >>> lcu.starting_state(lcu.heisenberg(4), layers=0)
        <StartingState: a product of pairs and 0 layers, energy -6, spread 3.5>
    """

    state: OptimisedState = attrs.field(eq=digest)
    qubits: tuple[tuple[int, cirq.Qid], ...]

    @property
    def circuit(self) -> cirq.Circuit:
        """Prepares the state from |0…0⟩ on the qubits of H, by gates on one or two of them."""
        state, names = self.state, dict(self.qubits)
        idle = names.keys() - set(state.ones).union(*(gate.qubits for gate in state.gates))
        return cirq.Circuit(
            (cirq.X(names[qubit]) for qubit in state.ones),
            (cirq.I(names[qubit]) for qubit in sorted(idle)),
            (
                cirq.MatrixGate(g.matrix, name="U").on(*map(names.__getitem__, g.qubits))
                for g in state.gates
            ),
        )

    @property
    def energy(self) -> float:
        """⟨H⟩, computed classically. The ground energy is at or below it."""
        return self.state.energy

    @property
    def spread(self) -> float | None:
        """The standard deviation of H, or None if its light cones are too wide to compute it."""
        return self.state.spread

    @property
    def layers(self) -> int:
        """How many layers of H's terms follow the simple state."""
        return self.state.layers

    def numbered(self, numbers: Mapping[cirq.Qid, int]) -> OptimisedState:
        """The state on the numbers that a problem gives its qubits."""
        state, new = self.state, {own: numbers[qubit] for own, qubit in self.qubits}

        def moved(qubits: Iterable[int]) -> tuple[int, ...]:
            return tuple(new[qubit] for qubit in qubits)

        return attrs.evolve(
            state,
            ones=moved(state.ones),
            gates=tuple(Gate(moved(gate.qubits), gate.matrix.copy()) for gate in state.gates),
            chosen=tuple((moved(qubits), count) for qubits, count in state.chosen),
        )

    def __repr__(self) -> str:
        layers = f"{self.layers} layer{'s' * (self.layers != 1)}"
        spread = "" if self.spread is None else f", spread {self.spread:.2g}"
        return f"<StartingState: {self.state.kind} and {layers}, energy {self.energy:.6g}{spread}>"


Vector: TypeAlias = np.ndarray | Sequence[complex] | cirq.QuantumState
Preparation: TypeAlias = (
    cirq.AbstractCircuit | Sequence[cirq.Operation] | cirq.ProductState | StartingState
)
StateLike: TypeAlias = str | Preparation | Vector | ForeignState
"""A string of 0, 1, + and - (qubit 0 leftmost), a preparation circuit, a `starting_state`, a state
vector, "mixed", "neel" or "singlet_pairs" on the qubits of H, or a molecule's "hartree_fock"; or a
state or circuit of Qiskit or PennyLane."""


def singlet_pairs(n: int) -> cirq.Circuit:
    """Prepares (|01⟩ − |10⟩)/√2 on qubits (0, 1), (2, 3), …: a good start for antiferromagnets.

    Args:
        n: The number of qubits.

    Returns:
        A circuit on `cirq.LineQubit`s, to give as a `state`.

    Raises:
        ValueError: If `n` is not an even number from 2 to 10,000.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.heisenberg(4)
        >>> round(lcu.trace(h, [h], state=lcu.singlet_pairs(4)).real.exact(), 6)
        -6.0
    """
    n = checks.whole_number("n", n, 2, 10_000)
    if n % 2:
        raise ValueError(f"Singlet pairs need an even number of qubits, not {n}.")
    qubits = cirq.LineQubit.range(n)
    # Givens rotations leave |00⟩ alone, which the control-free test needs.
    rotations = map(cirq.givens(-math.pi / 4), qubits[::2], qubits[1::2])
    return cirq.Circuit(cirq.X.on_each(qubits[1::2]), rotations)


def as_circuit(state: StateLike) -> StateLike:
    """A circuit for any other kind of `Preparation`. Other states are left alone."""
    if isinstance(state, StartingState):
        return state.circuit
    if isinstance(state, cirq.ProductState):
        return cirq.Circuit(_TO_KET[ket](qubit) for qubit, ket in state)
    entries = state if isinstance(state, list | tuple) else ()
    if entries and all(isinstance(entry, cirq.Operation) for entry in entries):
        return cirq.Circuit(entries)
    return state


def read_state(
    state: StateLike, numbers: Mapping[cirq.Qid, int], sites: int = 0
) -> tuple[State, int | None]:
    """Returns the state, and its number of qubits where its form fixes that. H has `sites`."""
    if isinstance(state, cirq.AbstractCircuit):
        return _from_circuit(state, numbers), None
    if isinstance(state, cirq.QuantumState):
        return _from_quantum_state(state), math.prod(state.qid_shape).bit_length() - 1
    if not isinstance(state, str):
        vector = _checked_vector(state)
        return State(vector=vector), len(vector).bit_length() - 1
    if state == "mixed":
        return State(mixed=True), None
    if state == "singlet_pairs":
        lines = cirq.LineQubit.range(sites)
        return _from_circuit(singlet_pairs(sites), {q: q.x for q in lines}), sites
    if not is_product_string(state):
        raise ValueError(
            'state must be a bitstring such as "0101" or "0+-1", "mixed", "neel", "singlet_pairs", '
            f'"hartree_fock", a circuit or a state vector, not {state!r:.80}.'
        )
    ones = tuple(qubit for qubit, sign in enumerate(state) if sign == "1")
    gates = tuple(Gate((q,), _TO_SIGN[sign]) for q, sign in enumerate(state) if sign in _TO_SIGN)
    return State(ones=ones, gates=gates), len(state)


def is_product_string(text: str) -> bool:
    """Whether the text gives each qubit one of the states 0, 1, + and -."""
    return bool(text) and set(text) <= {"0", "1", *_TO_SIGN}


def _from_quantum_state(state: cirq.QuantumState) -> State:
    if any(side & (side - 1) for side in state.qid_shape):
        raise ValueError(f"The state must be on qubits, not of dimensions {state.qid_shape}.")
    vector = state.state_vector()
    if vector is None:
        matrix = state.data
        if abs(matrix * len(matrix) - np.eye(len(matrix))).max() < 1e-6:
            return State(mixed=True)
        # Every column of |ψ⟩⟨ψ| is a multiple of ψ.
        column = matrix.diagonal().real.argmax()
        vector = matrix[:, column] / math.sqrt(abs(matrix[column, column]) or 1)
        if not abs(np.outer(vector, vector.conj()) - matrix).max() < 1e-6 * abs(matrix).max():
            raise ValueError(
                "The density matrix is neither pure nor I/2^N. Give a state vector or a circuit "
                "that purifies it on further qubits, which H leaves idle."
            )
    vector = _checked_vector(vector)
    if np.count_nonzero(vector) > 1:
        return State(vector=vector)
    bits = np.binary_repr(int(abs(vector).argmax()), len(vector).bit_length() - 1)
    return read_state(bits, {})[0]


def _checked_vector(state: StateLike) -> np.ndarray:
    try:
        vector = np.array(state, dtype=complex)
    except (TypeError, ValueError):
        vector = np.array(0j)
    if vector.ndim == 2 and 1 in vector.shape:
        vector = vector.ravel()
    if vector.ndim == 2 and vector.shape[0] == vector.shape[1]:
        raise ValueError(
            f"state is a {len(vector)}×{len(vector)} array, not a one-dimensional state vector. "
            'Give a density matrix as cirq.density_matrix(state), or I/2^N as "mixed".'
        )
    if vector.ndim != 1:
        raise ValueError(
            'state must be a bitstring such as "0101", "mixed", a circuit or a one-dimensional '
            f"state vector, not {state!r:.80}."
        )
    if len(vector) < 2 or len(vector) & (len(vector) - 1):
        raise ValueError(
            f"A state vector needs 2^N amplitudes, not {len(vector)}. "
            'Give a bitstring as text, such as "010".'
        )
    # The vector is hashed, and BLAS rounds a norm differently from one processor to the next.
    norm = math.sqrt(_squares(vector).sum())
    if not abs(norm - 1) < NORM_TOLERANCE:
        hint = ', or give a bitstring as text, such as "0101"' * set(vector).issubset({0, 1})
        raise ValueError(
            f"The state vector has norm {norm:.6g}, not 1. Divide it by its norm{hint}."
        )
    return without_global_phase(vector / norm)


def _squares(array: np.ndarray) -> np.ndarray:
    return array.real**2 + array.imag**2


def without_global_phase(array: np.ndarray) -> np.ndarray:
    """In real arithmetic, which unlike complex products rounds alike on every processor."""
    largest = array.flat[_squares(array).argmax()]
    cos, sin = np.array([largest.real, largest.imag]) / np.sqrt(_squares(largest))
    return (array.real * cos + array.imag * sin) + 1j * (array.imag * cos - array.real * sin)


def _from_circuit(circuit: cirq.AbstractCircuit, numbers: Mapping[cirq.Qid, int]) -> State:
    ones: list[int] = []
    gates: list[Gate] = []
    touched: set[int] = set()
    for operation in circuit.all_operations():
        if any(qubit.dimension != 2 for qubit in operation.qubits):
            raise ValueError(f"A preparation must act on qubits, but it holds {operation!r:.80}.")
        if not cirq.has_unitary(operation):
            raise ValueError(
                f"A preparation circuit must be unitary, but it holds {operation!r:.80}. "
                "Remove measurements and noise, and resolve symbols."
            )
        for part in _small_gates(operation):
            qubits = tuple(numbers[qubit] for qubit in part.qubits)
            matrix = _unitary(part)
            if len(qubits) == 1 and touched.isdisjoint(qubits) and np.array_equal(matrix, _X):
                ones += qubits
            elif qubits:
                gates.append(Gate(qubits, matrix))
            touched.update(qubits)
    return State(ones=tuple(sorted(ones)), gates=tuple(gates))


def _small_gates(operation: cirq.Operation) -> list[cirq.Operation]:
    """Decomposes into gates on one or two qubits, which hardware can run."""

    def small(part: cirq.Operation) -> bool:
        return len(part.qubits) <= 2 and part.gate is not None

    parts = cirq.decompose(operation, keep=small, on_stuck_raise=None)
    if _borrows(operation, parts):
        # Only the gate that asks for the ancilla is synthesised, on its own qubits.
        parts = cirq.decompose_once(operation)
        if _borrows(operation, parts):
            return _synthesised(operation)
        return [gate for part in parts for gate in _small_gates(part)]
    return [gate for part in parts for gate in ([part] if small(part) else _synthesised(part))]


def _borrows(operation: cirq.Operation, parts: list[cirq.Operation]) -> bool:
    return not {qubit for part in parts for qubit in part.qubits} <= set(operation.qubits)


def _synthesised(operation: cirq.Operation) -> list[cirq.Operation]:
    if len(operation.qubits) > MAX_MATRIX_QUBITS:
        raise ValueError(
            f"{operation!r:.80} has no decomposition on its own qubits, and the limit for a matrix "
            f"is {MAX_MATRIX_QUBITS} qubits. Write it out in smaller gates, with any ancilla on a "
            "qubit that H leaves idle."
        )
    return list(cirq.quantum_shannon_decomposition(list(operation.qubits), _unitary(operation)))


def _unitary(operation: cirq.Operation) -> np.ndarray:
    matrix = cirq.unitary(operation).astype(complex)
    if not cirq.is_unitary(matrix, atol=1e-5):
        raise ValueError(f"{operation!r:.80} is not unitary. Does it leave an ancilla in use?")
    return matrix
