"""The sampler, and a record of what its bond dimension cut off."""

import contextlib
import warnings
from collections.abc import Iterator

import attrs
import cirq
import numpy as np
import threadpoolctl

from lcu_cirq import checks
from lcu_cirq.mps import evolution, shots
from lcu_cirq.mps.line import Line, line_of, matrices_at
from lcu_cirq.simulator import resources
from lcu_cirq.simulator.angles import NotCompilableError, evaluate
from lcu_cirq.simulator.gates import Values
from lcu_cirq.simulator.sweeps import SweepTable, check_symbols

_LARGEST_BOND = 4096


class MPSSampler(cirq.Sampler):
    """Samples noiseless circuits of many qubits from a matrix-product state. It needs quimb.

    The qubits lie on a line in Cirq's order, so it suits chains, and gates between distant qubits
    cost swaps. It is exact until the entanglement outgrows `max_bond`. As a `backend`, it then
    repeats the circuits at half of that bond, and the change goes into the estimate's interval.

    Args:
        max_bond: The largest bond dimension. A gate's time grows as its cube, and a shot's as its
            square.
        seed: Starts the sampler's stream of random numbers, which each call advances.

    Raises:
        ValueError: If an argument is of the wrong kind, or quimb is not installed.

    Examples:
        >>> import cirq
        >>> import lcu_cirq as lcu
        >>> qubits = cirq.LineQubit.range(80)
        >>> cat = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
        >>> result = lcu.MPSSampler(seed=1).run(cat + cirq.measure(qubits, key="m"), None, 100)
        >>> set(result.measurements["m"].sum(axis=1).tolist())
        {0, 80}
    """

    def __init__(self, max_bond: int = 64, seed: int | None = None) -> None:
        self.max_bond = checks.whole_number("max_bond", max_bond, 2, _LARGEST_BOND)
        self.seed = None if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        self._rng = np.random.default_rng(self.seed)
        evolution.require_quimb()

    def __repr__(self) -> str:
        return f"MPSSampler(max_bond={self.max_bond}, seed={self.seed})"

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        """Samples the circuit at each point of a sweep, as any `cirq.Sampler` does.

        Args:
            program: The circuit, with no noise and no reset.
            params: The sweep.
            repetitions: The shots at each point.

        Returns:
            One result for each point.

        Raises:
            ValueError: If the circuit is not unitary, or a symbol has no finite value.

        Warns:
            AccuracyWarning: If `max_bond` cut off more than one shot's share of a state.
        """
        run = SamplingRun(self.max_bond, self._next_seed())
        results = run.run_sweep(program, params, repetitions)
        if run.discarded * repetitions > 1:
            warnings.warn(
                f"max_bond={self.max_bond} cut off {-np.expm1(-run.discarded):.2g} of the state's "
                "weight. A local observable may feel far less than that: compare with a larger "
                "max_bond.",
                checks.AccuracyWarning,
                stacklevel=2,
            )
        return results

    def _next_seed(self) -> int:
        return int(self._rng.integers(2**63))


@attrs.define
class SamplingRun:
    """Runs sweeps from one seed, and keeps the most weight that any of their states lost.

    Attributes:
        is_halved: Whether to keep only half of `max_bond`, with the same random numbers.
        discarded: The weight lost on all the bonds together.
        discarded_on_a_bond: That on the worst one, which is what a local observable feels.
    """

    max_bond: int
    seed: int
    is_halved: bool = False
    discarded: float = attrs.field(default=0.0, init=False)
    discarded_on_a_bond: float = attrs.field(default=0.0, init=False)
    _points: int = attrs.field(default=0, init=False)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        repetitions = checks.whole_number("repetitions", repetitions, 0)
        sweep = SweepTable(params)
        points, first = list(lines_of(program, sweep)), self._points
        self._points += len(points)
        found: dict[int, tuple[dict[str, np.ndarray], np.ndarray]] = {}

        def work(tasks: Iterator[int]) -> None:
            for point in tasks:
                rng = resources.stream(self.seed, first + point)
                found[point] = self._sampled(*points[point], repetitions, rng)

        # On matrices this small, BLAS's own threads are slower, and would change the last bits.
        with threadpoolctl.threadpool_limits(1, user_api="blas"):
            resources.share(range(len(points)), min(resources.core_count(), len(points)), work)
        for _, discarded in found.values():
            self.discarded = max(self.discarded, float(discarded.sum()))
            self.discarded_on_a_bond = max(self.discarded_on_a_bond, float(discarded.max()))
        return [
            cirq.ResultDict(params=sweep.resolver(point), records=found[point][0])
            for point in range(len(points))
        ]

    def _sampled(
        self, line: Line, values: Values, repetitions: int, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each key's records, and the weight that each bond lost."""
        width = len(line.measured)
        what = f"A result of {repetitions:,} shots"
        resources.require_memory(2 * repetitions * width, what, "Take them in several runs.")
        stages = list(evolution.stages_of(line, matrices_at(line, values)))
        state = evolution.evolve(line.sites, stages, self.max_bond // (1 + self.is_halved))
        from_table = shots.has_table(
            line.sites, len(set(line.measured)), self.max_bond, repetitions
        )
        bits = shots.draw(state.tensors(), line.measured, repetitions, rng, from_table)
        bits ^= np.array(
            cirq.big_endian_int_to_bits(line.measurements.inverted, bit_count=width), "i1"
        )
        instances: dict[str, list[tuple[int, ...]]] = {}
        for key, positions in line.measurements.keys:
            instances.setdefault(key, []).append(positions)
        records = {key: bits.take(positions, axis=1) for key, positions in instances.items()}
        return records, state.discarded


def lines_of(circuit: cirq.AbstractCircuit, sweep: SweepTable) -> Iterator[tuple[Line, Values]]:
    """For each point, the circuit on a line and the values of its variables."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"program is a {type(circuit).__name__}. Give a cirq.Circuit.")
    try:
        line = line_of(circuit)
        columns = {variable: evaluate(variable, sweep.column) for variable in line.variables}
    except NotCompilableError:
        check_symbols(circuit, sweep)
        for point in range(len(sweep)):
            yield _resolved_line(cirq.resolve_parameters(circuit, sweep.resolver(point))), {}
    else:
        for point in range(len(sweep)):
            yield line, {name: column[point : point + 1] for name, column in columns.items()}


def _resolved_line(circuit: cirq.AbstractCircuit) -> Line:
    """A measurement midway becomes one at the end, of a further qubit."""
    qubits = circuit.all_qubits()
    try:
        with contextlib.suppress(NotCompilableError):
            return line_of(circuit)
        # Cirq would reorder the records of a key, if it had to defer some and not all of them.
        idle = cirq.Circuit(cirq.IdentityGate(qid_shape=(q.dimension,))(q) for q in qubits)
        return line_of(cirq.defer_measurements(circuit + idle))
    except (NotCompilableError, ValueError) as error:
        raise ValueError(
            f"MPSSampler cannot run a circuit with {error}. It takes unitary gates and "
            "measurements on qubits; SweepSimulator takes any circuit that fits in memory."
        ) from None
