"""Chooses what runs a circuit, and falls back when it cannot be compiled."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import cirq
import numpy as np

from lcu_cirq.simulator import qsim, resources
from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.compiled import CompiledCircuit, Consumer, columns_for
from lcu_cirq.simulator.noise import is_structural, moment_noise, noisy_layers
from lcu_cirq.simulator.reading import MAX_MEASURED_BITS
from lcu_cirq.simulator.stamps import stamp
from lcu_cirq.simulator.stock import PlainCircuit
from lcu_cirq.simulator.support import extract
from lcu_cirq.simulator.sweeps import SweepTable, check_symbols
from lcu_cirq.simulator.trajectories import ShotConsumer, Trajectories
from lcu_cirq.simulator.wide import Wide

MAX_BATCHED_QUBITS = 22
MIN_TRAJECTORY_QUBITS = 7  # On fewer, a density matrix costs no more than a hundred shots.
MAX_DENSITY_QUBITS = 10  # Unless it is cheaper, or our own trajectories cannot run.
_MAX_BITS = 30  # The interpreter's indices have 32 bits.
# For forecasts, from `benchmarks/run.py forecast`.
_COMPILE_SECONDS = 1e-4  # For each gate.
_WIDE_BLOCK_SECONDS = 1.5e-9  # For each amplitude.
_CIRCUITS = Cache(128)


class Simulation:
    """One circuit and sweep, checked and ready to run.

    Raises:
        NotCompilableError: The circuit cannot be compiled even with its symbols resolved.
    """

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        sweep: SweepTable,
        noise: cirq.NoiseModel | None,
        threads: int,
        qsim_options: Any,
    ) -> None:
        self.sweep = sweep
        self._circuit = circuit
        self._noise = noise
        self._threads = threads
        self._qsim_options = qsim_options
        self._symbolic = True
        try:
            self.compiled: CompiledCircuit | PlainCircuit = self._compile_symbolic()
        except NotCompilableError:
            if not len(sweep):
                raise
            check_symbols(circuit, sweep)
            self._symbolic = False
            self.compiled = self._compile_point(0)
        self.measurements = self.compiled.measurements

    def _compile_symbolic(self) -> CompiledCircuit:
        circuit, noise = self._circuit, self._noise
        if noise is not None and not is_structural(noise):
            return CompiledCircuit(self._checked_layers(noise))
        if not isinstance(circuit, cirq.FrozenCircuit):
            return _compile(circuit, noise)
        qubits = () if noise is None else tuple(sorted(circuit.all_qubits()))
        key = (id(circuit), stamp(circuit), noise and qubits and moment_noise(noise, qubits))
        return _CIRCUITS.get(key, lambda: _compile(circuit, noise), keep=circuit)

    def _checked_layers(self, noise: cirq.NoiseModel) -> Any:
        """Applies a model of the user's, which may read the angles that symbols hide from it."""
        if not cirq.is_parameterized(self._circuit):
            return noisy_layers(self._circuit, noise)
        check_symbols(self._circuit, self.sweep)
        try:
            layers = noisy_layers(self._circuit, noise)
        except (TypeError, ValueError) as error:
            raise NotCompilableError("a noise model that needs numbers") from error
        ops = [op for layer in layers for op in layer]
        for point in _telling_points(self._circuit, self.sweep):
            resolver = self.sweep.resolver(point)
            wanted = noisy_layers(cirq.resolve_parameters(self._circuit, resolver), noise)
            resolved = [cirq.resolve_parameters(op, resolver) for op in ops]
            if resolved != [op for layer in wanted for op in layer]:
                raise NotCompilableError("a noise model that depends on the gates' angles")
        return layers

    def _compile_point(self, point: int, plain: bool = False) -> CompiledCircuit | PlainCircuit:
        resolved = cirq.resolve_parameters(self._circuit, self.sweep.resolver(point))
        layers = resolved.moments if self._noise is None else noisy_layers(resolved, self._noise)
        if not plain:
            with contextlib.suppress(NotCompilableError):
                return CompiledCircuit(layers)
        return PlainCircuit(layers)

    def route(self, repetitions: int) -> Literal["exact", "trajectories", "stock"]:
        """Whether shots are drawn from the exact distribution, or one trajectory each, and whose.

        The choice rests on forecasts and not on timings, so that a seed gives one result.
        """
        compiled, width = self.compiled, len(self.compiled.qubits)
        if not compiled.mixed or width < MIN_TRAJECTORY_QUBITS:
            return "exact"
        wide = width > MAX_DENSITY_QUBITS
        own = compiled.trajectories if isinstance(compiled, CompiledCircuit) else None
        asks_for_qsim = self._qsim_options is not None or width > MAX_BATCHED_QUBITS
        if own is None or (wide and asks_for_qsim and qsim.has_qsim()):
            few = wide and (own is not None or repetitions < 2**width) and qsim.has_qsim()
            return "stock" if few or not _fits(compiled) else "exact"
        if own.bytes_needed > resources.memory_budget():
            return "stock"
        points = len(self.sweep) if self._symbolic else 1
        dense = own.density_seconds(points) if _fits(compiled) else math.inf
        return "trajectories" if points * own.seconds(repetitions) < dense else "exact"

    def load(
        self, repetitions: int | None, outcomes: np.ndarray | None, before: "Simulation | None"
    ) -> resources.Load:
        """A forecast for the route that so many shots take, or exact probabilities."""
        compiled, points = self.compiled, len(self.sweep)
        route = "exact" if repetitions is None else self.route(repetitions)
        if route == "exact":
            self.check_size()
        if isinstance(compiled, PlainCircuit):
            raise NotCompilableError("a gate that is too wide to compile")
        amplitudes, shots = 1 << len(compiled.qubits), repetitions and repetitions * points
        if route == "trajectories":
            own = _trajectories(compiled)
            load = resources.Load(
                points * own.seconds(repetitions or 0), own.bytes_needed, 0, points
            )
        elif route == "stock":
            gate = qsim.gate_seconds(len(compiled.qubits))
            load = resources.Load(points * (repetitions or 0) * compiled.depth * gate, 0, 0, 1)
            load = load._replace(bytes_shared=16 * amplitudes)
        elif compiled.mixed and (blocks_of := compiled.trajectories) is not None:
            seconds = blocks_of.density_seconds(points) * (16 / compiled.lanes(shots, points))
            load = resources.Load(seconds, compiled.bytes_needed, 0, -(-points // 16))
        elif wide := self._wide():
            load = wide.load(before._wide() if before else None)
        elif len(compiled.qubits) > MAX_BATCHED_QUBITS:  # Even assembling would take long.
            blocks = sum(node.depth for node in compiled.fused)
            seconds = points * (blocks + 32) * amplitudes * _WIDE_BLOCK_SECONDS
            size = 16 * amplitudes if self._prefers_qsim(compiled) else compiled.bytes_needed
            load = resources.Load(seconds, 0, size, self._threads)
        elif self._symbolic:
            load = compiled.load(self.sweep, outcomes, shots)
        else:
            load = compiled.load(SweepTable(None), outcomes, shots)
            load = load._replace(seconds=points * load.seconds)
        compiling = 0 if self._symbolic else points * compiled.depth * _COMPILE_SECONDS
        return load._replace(seconds=load.seconds + compiling)

    def _wide(self) -> Wide | None:
        compiled = self.compiled
        is_own = isinstance(compiled, CompiledCircuit) and not self._prefers_qsim(compiled)
        return compiled.wide(self.sweep) if is_own and self._symbolic else None  # type: ignore[union-attr]

    def _prefers_qsim(self, compiled: CompiledCircuit) -> bool:
        # qsim has single precision only, so a deep circuit goes there only if it must.
        wide = not compiled.mixed and len(compiled.qubits) > MAX_BATCHED_QUBITS
        return not _fits(compiled) or (wide and compiled.shallow and qsim.has_qsim())

    def run_trajectories(self, repetitions: int, seed: int, consume: ShotConsumer) -> None:
        """Hands `consume` every shot, in pieces and from several threads."""
        if self._symbolic:
            with contextlib.suppress(NotCompilableError):  # Raised before any point runs.
                own = _trajectories(self.compiled)
                return own.run(self.sweep, repetitions, seed, self._threads, consume)
        for point in range(len(self.sweep)):

            def at_point(_: int, first: int, found: np.ndarray, point: int = point) -> None:
                consume(point, first, found)

            own_seed = int(resources.stream(seed, point).integers(2**63))
            own = _trajectories(self._compile_point(point))
            own.run(SweepTable(None), repetitions, own_seed, self._threads, at_point)

    def check_size(self) -> None:
        compiled, width = self.compiled, len(self.compiled.qubits)
        if compiled.mixed:
            size, fix = compiled.bytes_needed, "Use fewer qubits, or sample it with run_counts."
            if not _fits(compiled):
                size = max(size, resources.memory_budget() + 1)
            resources.require_memory(size, f"The density matrix of {width} qubits", fix)
        elif isinstance(compiled, PlainCircuit):
            resources.check_state_size(compiled.bytes_needed // 16, width)
        elif not _fits(compiled):
            resources.check_state_size(2**width, width)
            qsim.require_qsim()
        if len(self.measurements.qubits) > MAX_MEASURED_BITS:
            raise NotCompilableError(f"over {MAX_MEASURED_BITS} measured bits")

    def run(
        self,
        outcomes: np.ndarray | None,
        consume: Consumer,
        max_chunk: int = 1 << 16,
        repetitions: int | None = None,
    ) -> None:
        """Hands `consume` the distribution at every point, in chunks and from several threads.

        If it is only for drawing `repetitions` shots, a lower precision may do.
        """
        shots = None if repetitions is None else repetitions * len(self.sweep)
        if self._symbolic:
            try:
                self._run(self.compiled, self.sweep, outcomes, consume, max_chunk, shots)
                return
            except NotCompilableError:  # Raised before any point runs.
                check_symbols(self._circuit, self.sweep)
        for point in range(len(self.sweep)):

            def at_point(_: int, labels: np.ndarray, found: np.ndarray, point: int = point) -> None:
                consume(point, labels, found)

            arguments = (SweepTable(None), outcomes, at_point, max_chunk, shots)
            try:
                self._run(self._compile_point(point), *arguments)
            except NotCompilableError:
                self._run(self._compile_point(point, plain=True), *arguments)

    def _run(
        self,
        compiled: CompiledCircuit | PlainCircuit,
        sweep: SweepTable,
        outcomes: np.ndarray | None,
        consume: Consumer,
        max_chunk: int,
        shots: int | None,
    ) -> None:
        if isinstance(compiled, PlainCircuit):
            what = f"A circuit of {len(compiled.qubits)} qubits with a wide gate"
            resources.require_memory(compiled.bytes_needed, what, "Decompose the gate.")
            bits = [compiled.qubits[::-1].index(q) for q in compiled.measurements.qubits]
            weights = compiled.weights()
            found = extract(np.arange(len(weights)), bits) ^ compiled.measurements.inverted
            _gather([[(found, weights)]], len(bits), outcomes, consume)
            return
        if not self._prefers_qsim(compiled):
            compiled.run(sweep, outcomes, self._threads, consume, max_chunk, shots)
            return
        if not compiled.shallow:
            warnings.warn(
                f"{len(compiled.qubits)} qubits fit in memory only in qsim's single precision. At "
                "this depth, probabilities may be off by about 1e-8 times the number of gates.",
                stacklevel=2,
            )
        simulator = qsim.qsim_simulator(self._qsim_options, self._threads)
        points = qsim.distributions(compiled, sweep, simulator)
        _gather(points, len(compiled.measurements.qubits), outcomes, consume)


def _gather(
    points: Iterable[Iterable[tuple[np.ndarray, np.ndarray]]],
    width: int,
    outcomes: np.ndarray | None,
    consume: Consumer,
) -> None:
    """Adds up each point's slices of (outcomes, probabilities) for `consume`."""
    size = 2**width if outcomes is None else len(outcomes) + 1
    resources.require_memory(32 * size, "One point's distribution", "Measure fewer qubits.")
    labels = np.arange(size)
    for point, slices in enumerate(points):
        total = np.zeros(size)
        for found, weights in slices:
            columns = found if outcomes is None else columns_for(found, outcomes)[1]
            np.add.at(total, columns, weights)
        consume(point, labels, total[None] / total.sum())


def _compile(circuit: cirq.AbstractCircuit, noise: cirq.NoiseModel | None) -> CompiledCircuit:
    return CompiledCircuit(circuit.moments if noise is None else noisy_layers(circuit, noise))


def _trajectories(compiled: CompiledCircuit | PlainCircuit) -> Trajectories:
    if isinstance(compiled, PlainCircuit) or compiled.trajectories is None:
        raise NotCompilableError("a gate that is too wide for trajectories at some points only")
    return compiled.trajectories


def _fits(compiled: CompiledCircuit | PlainCircuit) -> bool:
    return compiled.bits <= _MAX_BITS and compiled.bytes_needed <= resources.memory_budget()


def _telling_points(circuit: cirq.AbstractCircuit, sweep: SweepTable) -> Iterator[int]:
    """The ends of the sweep, and where its first symbol is least, greatest and nearest zero."""
    if len(sweep):
        values = sweep.column(min(cirq.parameter_names(circuit))).real
        extremes = (values.argmin(), values.argmax(), np.abs(values).argmin())
        yield from sorted({0, len(sweep) - 1, *map(int, extremes)})
