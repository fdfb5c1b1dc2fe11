"""A `cirq.Sampler` for sweeps of symbolic circuits."""

import math
import numbers
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator import qsim, resources, results, stock
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.compiled import columns_for
from lcu_cirq.simulator.simulation import Simulation
from lcu_cirq.simulator.sweeps import SweepTable

_CHUNK_SHOTS = 1 << 18
_ENTRY_SECONDS = 3e-8  # To draw one count.
_VALUE_SECONDS = 5e-8  # To read one value of a sweep, which one thread does.


class SweepSimulator(cirq.Sampler):
    """Samples a symbolic circuit at every point of a sweep, compiling it only once.

    Points run together in SIMD lanes and threads, as state vectors or, under noise, as density
    matrices or trajectories, and what they have in common is computed once. Wide circuits go to
    qsim, and those that cannot be compiled to `cirq.Simulator`.

    Args:
        seed: Starts the simulator's stream of random numbers, which each call advances.
        noise: A noise model, or a one-qubit channel to follow every moment. What is simulated is
            `circuit.with_noise(noise)`.
        threads: The most threads to use; by default the cores that the process may use, or
            `OMP_NUM_THREADS` if that is fewer. It changes no result.
        qsim_options: A `qsimcirq.QSimOptions` or its dict, for the circuits that go to qsim.

    Raises:
        ValueError: If an argument is of the wrong kind.

    Examples:
        >>> import cirq, sympy
        >>> import lcu_cirq as lcu
        >>> qubit = cirq.LineQubit(0)
        >>> flip = cirq.Circuit(cirq.X(qubit) ** sympy.Symbol("t"), cirq.measure(qubit))
        >>> lcu.SweepSimulator(seed=1).run_counts(flip, cirq.Points("t", [0, 1]), 100).tolist()
        [[100, 0], [0, 100]]
    """

    def __init__(
        self,
        seed: int | np.random.Generator | np.random.RandomState | None = None,
        *,
        noise: cirq.NOISE_MODEL_LIKE = None,
        threads: int | None = None,
        qsim_options: Any = None,
    ) -> None:
        self.seed = seed
        self.noise = noise
        self.threads = None if threads is None else _integer("threads", threads, least=1)
        self.qsim_options = qsim_options
        qsim.option_dict(qsim_options)
        self._noise_model()
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31))
        elif not (seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence)):
            seed = _integer("seed", seed)
        self._rng = np.random.default_rng(seed)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        """Samples the circuit at each point of a sweep, as any `cirq.Sampler` does.

        Args:
            program: The circuit.
            params: The sweep.
            repetitions: The shots at each point.

        Returns:
            One result for each point. Its bits are unpacked when they are read.

        Raises:
            ValueError: If a symbol has no finite value, or the run would not fit in memory.
        """
        repetitions = _integer("repetitions", repetitions)
        sweep, seed = SweepTable.of(params), self._next_seed()
        try:
            simulation = self._simulation(program, sweep)
            width = len(simulation.measurements.qubits)
            what = f"A result of {repetitions} shots"
            resources.require_memory(repetitions * (24 + 2 * width), what, "Use run_counts.")
            if (route := simulation.route(repetitions)) == "stock":
                return list(self._stock_shots(program, sweep, repetitions, seed))
            if route == "trajectories":
                return _sample_trajectories(simulation, repetitions, seed)
            simulation.check_size()
            return _sample(simulation, repetitions, seed)
        except NotCompilableError:
            return list(stock.run_shots(program, sweep, repetitions, self._noise_model(), seed))

    def probabilities(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        *,
        outcomes: Sequence[int] | None = None,
    ) -> np.ndarray:
        """The exact distribution of the measurements at each point of a sweep.

        An outcome is the measured bits read as a big-endian integer, with keys in the circuit's
        order and qubits in their gate's order.

        Args:
            program: The circuit, whose measurements are all terminal.
            params: The sweep.
            outcomes: The outcomes to list, before one column for anything else; by default all.

        Returns:
            The probabilities, as [point, outcome].

        Raises:
            ValueError: If the circuit can only be run shot by shot, or would not fit in memory.
        """
        try:
            simulation = self._simulation(program, SweepTable(params))
            simulation.check_size()
            chosen, shape = _columns(simulation, outcomes)
            table = np.zeros(shape, np.float64)

            def keep(start: int, labels: np.ndarray, probabilities: np.ndarray) -> None:
                table[start : start + len(probabilities), labels] = probabilities

            simulation.run(chosen, keep)
        except NotCompilableError as error:
            raise _needs_shots(error) from None
        return table

    def run_counts(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        repetitions: int,
        *,
        outcomes: Sequence[int] | None = None,
        seed: int | None = None,
    ) -> np.ndarray:
        """How often each outcome occurs at each point of a sweep.

        The time does not grow with `repetitions`, unless noise on a wide circuit needs
        trajectories.

        Args:
            program: The circuit, whose measurements are all terminal.
            params: The sweep.
            repetitions: The shots at each point.
            outcomes: As for `probabilities`.
            seed: Used in place of the simulator's stream, which then does not advance.

        Returns:
            The counts, as [point, outcome].

        Raises:
            ValueError: As `probabilities` does.
        """
        repetitions = _integer("repetitions", repetitions)
        entropy = self._next_seed() if seed is None else _integer("seed", seed)
        try:
            simulation = self._simulation(program, SweepTable(params))
            if (route := simulation.route(repetitions)) == "exact":
                simulation.check_size()
            chosen, shape = _columns(simulation, outcomes)
            table = np.zeros(shape, np.int64)

            def draw(start: int, labels: np.ndarray, probabilities: np.ndarray) -> None:
                counts = resources.stream(entropy, start).multinomial(repetitions, probabilities)
                table[start : start + len(counts), labels] = counts

            def add(point: int, _: int, found: np.ndarray) -> None:
                columns = found if chosen is None else columns_for(found, chosen)[1]
                with lock:
                    np.add.at(table[point], columns, 1)

            lock = threading.Lock()
            if route == "exact":
                simulation.run(chosen, draw, repetitions=repetitions)
            elif route == "trajectories":
                simulation.run_trajectories(repetitions, entropy, add)
            else:
                shots = self._stock_shots(program, simulation.sweep, repetitions, entropy)
                for point, result in enumerate(shots):
                    add(point, 0, stock.outcomes_of(result, simulation.measurements))
        except NotCompilableError as error:
            raise _needs_shots(error) from None
        return table

    def forecast(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        repetitions: int | None = None,
        *,
        outcomes: Sequence[int] | None = None,
        after: tuple[cirq.AbstractCircuit, cirq.Sweepable] | None = None,
    ) -> resources.Footprint:
        """The time and memory that `run_counts` will take, to within a factor of about three.

        It compiles the circuit, which the run then need not do, and simulates nothing.

        Args:
            program: The circuit, whose measurements are all terminal.
            params: The sweep.
            repetitions: The shots at each point, or None to forecast `probabilities`.
            outcomes: The outcomes to count; by default all.
            after: A circuit and sweep that will have run just before, and may leave states to go
                on from.

        Returns:
            A named tuple of `seconds` and `memory`, in bytes.

        Raises:
            ValueError: The run would be refused, or Cirq's own simulator would do it.

        Examples:
            >>> import lcu_cirq as lcu
            >>> import cirq
            >>> qubit = cirq.LineQubit(0)
            >>> coin = cirq.Circuit(cirq.H(qubit), cirq.measure(qubit))
            >>> lcu.SweepSimulator().forecast(coin, None, 1000).seconds < 1
            True
        """
        repetitions = None if repetitions is None else _integer("repetitions", repetitions)
        try:
            simulation = self._simulation(program, SweepTable(params))
            chosen, shape = _columns(simulation, outcomes)
            before = self._simulation(after[0], SweepTable(after[1])) if after else None
            load = simulation.load(repetitions, chosen, before)
        except NotCompilableError as error:
            raise ValueError(f"There is no forecast for a circuit with {error}.") from None
        entries, values = math.prod(shape), len(simulation.sweep) * simulation.sweep.width
        tables = 8 * entries + 3 * 8 * values  # Values are copied twice.
        seconds = load.seconds + entries * _ENTRY_SECONDS
        load = load._replace(seconds=seconds, bytes_shared=load.bytes_shared + tables)
        needs = load.on(self._thread_count())
        return needs._replace(seconds=needs.seconds + values * _VALUE_SECONDS)

    def _noise_model(self) -> cirq.NoiseModel | None:
        """Read at each call, so that assigning to `noise` takes effect."""
        noise = self.noise
        if noise is None:
            return None
        try:
            model = cirq.NoiseModel.from_noise_model_like(noise)
        except TypeError:
            raise ValueError(
                f"noise is {noise!r}. Give a cirq.NoiseModel, a one-qubit channel or None."
            ) from None
        return None if isinstance(model, type(cirq.NO_NOISE)) else model

    def _next_seed(self) -> int:
        return int(self._rng.integers(2**63))

    def _thread_count(self) -> int:
        return self.threads or resources.core_count()

    def _simulation(self, program: cirq.AbstractCircuit, sweep: SweepTable) -> Simulation:
        if not isinstance(program, cirq.AbstractCircuit):
            raise ValueError(f"program is a {type(program).__name__}. Give a cirq.Circuit.")
        return Simulation(
            program, sweep, self._noise_model(), self._thread_count(), self.qsim_options
        )

    def _stock_shots(
        self, program: cirq.AbstractCircuit, sweep: SweepTable, repetitions: int, seed: int
    ) -> Iterator[cirq.Result]:
        use_qsim = (self.qsim_options, self._thread_count())
        return stock.run_shots(program, sweep, repetitions, self._noise_model(), seed, use_qsim)


def _sample(simulation: Simulation, repetitions: int, seed: int) -> list[cirq.Result]:
    source = results.Source(simulation.sweep, simulation.measurements, repetitions)
    chunks: dict[int, results.Chunk] = {}

    def draw(start: int, outcomes: np.ndarray, probabilities: np.ndarray) -> None:
        rng = resources.stream(seed, start)
        chunks[start] = results.Chunk.drawn(source, start, outcomes, probabilities, rng)

    simulation.run(None, draw, _CHUNK_SHOTS // max(repetitions, 1), repetitions)
    return [result for start in sorted(chunks) for result in chunks[start].results()]


def _sample_trajectories(simulation: Simulation, repetitions: int, seed: int) -> list[cirq.Result]:
    source = results.Source(simulation.sweep, simulation.measurements, repetitions)
    shape = (len(simulation.sweep), repetitions, source.word.itemsize)
    resources.require_memory(math.prod(shape), "Keeping this sweep's shots", "Use run_counts.")
    shots = np.empty(shape, np.uint8)

    def keep(point: int, first: int, found: np.ndarray) -> None:
        shots[point, first : first + len(found)] = source.pack(found)

    simulation.run_trajectories(repetitions, seed, keep)
    return list(results.Chunk(source, 0, shots).results())


def _integer(name: str, value: Any, least: int = 0) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or value < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def _needs_shots(error: NotCompilableError) -> ValueError:
    return ValueError(
        f"Probabilities and counts cannot be computed for a circuit with {error}. "
        "Use run_sweep, which simulates such a circuit shot by shot."
    )


def _columns(
    simulation: Simulation, outcomes: Sequence[int] | None
) -> tuple[np.ndarray | None, tuple[int, int]]:
    """The checked outcomes, and the shape of their table."""
    width = len(simulation.measurements.qubits)
    chosen, columns = None, 2**width
    if outcomes is not None:
        values = list(outcomes)
        if set(map(type, values)) != {int} or min(values) < 0:  # Checking each one is slow.
            values = [_integer("An outcome", outcome) for outcome in values]
        if len(set(values)) < len(values) or max(values, default=0) >= columns:
            raise ValueError(
                f"outcomes is {values}, for {width} measured bits. "
                f"Give distinct integers from 0 to {columns - 1}."
            )
        chosen, columns = np.array(values, np.int64), len(values) + 1
    points = len(simulation.sweep)
    what = f"A table of {points} points and {columns} outcomes"
    resources.require_memory(8 * points * columns, what, "Name a few with outcomes=[...].")
    return chosen, (points, columns)
