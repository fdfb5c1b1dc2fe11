"""A circuit as runs of repeated parts, so that depth costs no memory until it is unrolled."""

import functools

import attrs
import cirq


@attrs.frozen(eq=False, slots=False)
class Program:
    """Circuits in order, each with the number of times that it repeats."""

    runs: tuple[tuple[cirq.FrozenCircuit, int], ...] = ()
    two_qubit_gates: int = 0

    @classmethod
    def of(cls, *operations: cirq.OP_TREE) -> "Program":
        circuit = cirq.FrozenCircuit(operations)
        pairs = (op for op in circuit.all_operations() if len(op.qubits) == 2)
        return cls(((circuit, 1),) * bool(circuit), sum(not cirq.is_measurement(p) for p in pairs))

    def __add__(self, other: "Program") -> "Program":
        return Program(self.runs + other.runs, self.two_qubit_gates + other.two_qubit_gates)

    def repeated(self, count: int) -> "Program":
        """A program of one circuit, or of none, so many times."""
        runs = ((circuit, count * own) for circuit, own in self.runs if count)
        return Program(tuple(runs), count * self.two_qubit_gates)

    @functools.cached_property
    def qubits(self) -> frozenset[cirq.Qid]:
        return frozenset().union(*(circuit.all_qubits() for circuit, _ in self.runs))

    def unrolled(self) -> cirq.Circuit:
        """Plain moments. Noise models do not look inside a `CircuitOperation`."""
        return cirq.Circuit.from_moments(
            *(moment for circuit, count in self.runs for moment in [*circuit] * count)
        )

    @functools.cached_property
    def folded(self) -> cirq.FrozenCircuit:
        """The same circuit with each repetition as one operation, for a noiseless simulator."""
        moments: list[cirq.Moment] = []
        for circuit, count in self.runs:
            if count == 1:
                moments += circuit.moments
            else:
                moments.append(cirq.Moment(cirq.CircuitOperation(circuit, repetitions=count)))
        return cirq.FrozenCircuit.from_moments(*moments)
