"""A circuit as runs of repeated pieces, so that depth costs no memory until it is unrolled."""

import functools

import attrs
import cirq


@attrs.frozen(eq=False, slots=False)
class Piece:
    circuit: cirq.FrozenCircuit

    @classmethod
    def of(cls, *operations: cirq.OP_TREE) -> "Piece":
        return cls(cirq.FrozenCircuit(operations))

    @functools.cached_property
    def two_qubit_gates(self) -> int:
        return sum(
            len(op.qubits) == 2 and not cirq.is_measurement(op)
            for op in self.circuit.all_operations()
        )


@attrs.frozen(eq=False, slots=False)
class Program:
    """Pieces in order, each with the number of times that it repeats."""

    runs: tuple[tuple[Piece, int], ...] = ()

    @classmethod
    def of(cls, *operations: cirq.OP_TREE) -> "Program":
        return cls(((Piece.of(*operations), 1),))

    def __add__(self, other: "Program") -> "Program":
        runs = self.runs + other.runs
        return Program(tuple((piece, count) for piece, count in runs if count and piece.circuit))

    @property
    def two_qubit_gates(self) -> int:
        return sum(piece.two_qubit_gates * count for piece, count in self.runs)

    @functools.cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        return frozenset().union(*(piece.circuit.all_qubits() for piece, _ in self.runs))

    def unrolled(self) -> cirq.Circuit:
        """Plain moments. Noise models do not look inside a `CircuitOperation`."""
        return cirq.Circuit.from_moments(
            *(moment for piece, count in self.runs for moment in [*piece.circuit] * count)
        )

    @functools.cached_property
    def folded(self) -> cirq.FrozenCircuit:
        """The same circuit with each repetition as one operation, for a noiseless simulator."""
        moments: list[cirq.Moment] = []
        for piece, count in self.runs:
            if count == 1:
                moments += piece.circuit.moments
            else:
                moments.append(cirq.Moment(cirq.CircuitOperation(piece.circuit, repetitions=count)))
        return cirq.FrozenCircuit.from_moments(*moments)
