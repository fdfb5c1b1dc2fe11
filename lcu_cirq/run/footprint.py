"""The time and memory that simulating a run's batches will take on this machine."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.backends.backend import Batch
from lcu_cirq.backends.device_backend import DeviceBackend
from lcu_cirq.backends.sampler_backend import SamplerBackend
from lcu_cirq.circuits import interference
from lcu_cirq.engine.chip import noisy_circuit
from lcu_cirq.mps.mps_sampler import MPSSampler
from lcu_cirq.mps.workload import workload
from lcu_cirq.simulator.qsim import gate_seconds, has_usable_core
from lcu_cirq.simulator.resources import Footprint
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

LONG_SECONDS = 30.0
_MOST_QUBITS = 34
_SAMPLES = 8  # A forecast compiles its circuit, so only so many batches stand for the rest.
_SAMPLES_OF_POWERS = 31  # These compile quickly, and only some of them have a step to take.
_SAMPLES_OF_CHAINS = 256  # Enough for a time series, whose batches go on from one another.
# Read from profiles of whole runs; `benchmarks/run.py whole_runs` checks their sum.
_PROCESS_BYTES = 400_000_000
_RUN_SECONDS = 0.05  # To plan and to integrate the least of runs.
_NEW_CIRCUIT_SECONDS, _BATCH_SECONDS, _JOB_SECONDS = 0.012, 0.001, 0.02
_TERM_SECONDS = 2e-4  # For each of H's terms in each new circuit, to build and compile it.
_LOWERED_GATE_SECONDS = 4e-4  # For each gate of a job: to lower, twirl, serialise and read it.
_GATE_SECONDS = 2e-9  # For each amplitude, at most.
_ENGINE_SECONDS = 1e-6  # For each value that goes through a virtual engine, or for ten shots.
_VALUES_A_GATE = 6  # In a twirled sweep.


def extending(batches: Sequence[Batch]) -> list[Batch]:
    """In an order in which a simulator can take each power of a step on from the last one."""

    def turn(batch: Batch) -> tuple[int, ...]:
        request = batch.request
        if not isinstance(steps := request.recipe.steps, tuple):
            return ()
        kind = len(steps), not request.value_factors.any()  # A check has steps of its own.
        if request.recipe.test != interference.CONTROL_FREE:
            # The sum is how far apart the bra and the ket go, which the circuit does first.
            return *kind, sum(steps), *steps
        last_first = (part for count in reversed(steps) for part in (count < 0, abs(count)))
        return *kind, request.measurement or 0, *last_first

    return sorted(batches, key=turn)


def footprint(batches: Sequence[Batch], least_seconds: float = 0.2) -> Footprint | None:
    """A forecast with the whole process's memory, or None unless ours or qsim simulates them.

    If a count of gates shows that they take less than `least_seconds`, nothing is compiled.
    """
    sampler = getattr(batches[0].backend, "sampler", None) if batches else None
    if isinstance(sampler, MPSSampler):
        return _on_a_chain(batches, sampler.max_bond)
    if has_usable_core(sampler):
        return _on_qsim(batches)
    if not batches or not _is_simulated(batches[0]):
        return None
    batches = extending(batches)
    weights = np.array([_rough_seconds(batch) for batch in batches])
    if weights.sum() == np.inf:
        return None
    overhead = _outside_the_simulator(batches)
    is_device = isinstance(batches[0].backend, DeviceBackend)
    if overhead + weights.sum() < least_seconds:
        return Footprint(overhead + float(weights.sum()), _PROCESS_BYTES)
    # Batches are picked in proportion to their rough times, which their forecasts then correct.
    order = weights.argsort(kind="stable")
    are_powers = isinstance(batches[-1].request.recipe.steps, tuple) and not is_device
    samples = _SAMPLES_OF_POWERS if are_powers else _SAMPLES
    marks = (np.arange(samples) + 0.5) / samples * weights.sum()
    picked = order[weights[order].cumsum().searchsorted(marks)]
    with contextlib.suppress(ValueError):  # The run will give the reason.
        found = {i: _forecast(batches[i], batches[i - 1] if i else None) for i in set(picked)}
        ratio = np.mean([found[index].seconds / weights[index] for index in picked])
        counts = sum(8 * math.prod(b.request.counts_shape) for b in batches)
        memory = max(each.memory for each in found.values()) + counts
        return Footprint(overhead + float(ratio * weights.sum()), _PROCESS_BYTES + int(memory))
    return None


def in_words(needs: Footprint) -> str:
    units = (("s", 1), ("minutes", 60), ("hours", 3600), ("days", 86400))
    name, size = next((u for u in units[::-1] if needs.seconds >= 2 * u[1]), units[0])
    return f"about {max(needs.seconds / size, 1):,.0f} {name} and {needs.memory / 1e9:.1f} GB"


def _outside_the_simulator(batches: Sequence[Batch]) -> float:
    """The seconds for planning, building and lowering circuits, an engine, and integrating."""
    backend, system = batches[0].backend, batches[0].system
    if isinstance(backend, DeviceBackend):
        gates = sum(backend.cost(system, batch.request).max_two_qubit_gates for batch in batches)
        return _RUN_SECONDS + len(batches) * _JOB_SECONDS + gates * _LOWERED_GATE_SECONDS
    circuits = len({batch.request.recipe for batch in batches})
    each = _NEW_CIRCUIT_SECONDS + len(system.terms) * _TERM_SECONDS
    return _RUN_SECONDS + circuits * each + len(batches) * _BATCH_SECONDS


def _on_qsim(batches: Sequence[Batch]) -> Footprint | None:
    """As on one core. A GPU is faster."""
    costs = [batch.backend.cost(batch.system, batch.request) for batch in batches]
    if (qubits := max(cost.qubits for cost in costs)) > _MOST_QUBITS:
        return None
    seconds = sum(
        cost.circuits * (cost.max_two_qubit_gates + cost.qubits) * gate_seconds(cost.qubits)
        for cost in costs
    )
    return Footprint(seconds + _outside_the_simulator(batches), _PROCESS_BYTES + (16 << qubits))


def _on_a_chain(batches: Sequence[Batch], max_bond: int) -> Footprint:
    picked = batches[:: -(-len(batches) // _SAMPLES_OF_CHAINS)]
    sweeps = (
        (b.circuit or cirq.Circuit(), b.sweep, b.repetitions or 0, not b.request.is_check)
        for b in picked
    )
    seconds, memory = workload(sweeps, max_bond)
    return Footprint(seconds * len(batches) / len(picked), memory + _PROCESS_BYTES)


def _is_simulated(batch: Batch) -> bool:
    backend = batch.backend
    if isinstance(backend, DeviceBackend):
        return not backend.jobs_in_flight and backend.config.simulator == "sweep"
    return isinstance(backend, SamplerBackend) and isinstance(backend.sampler, SweepSimulator)


def _rough_seconds(batch: Batch) -> float:
    """A generous estimate, which knows nothing of symmetries, fusion or shared work."""
    backend, cost = batch.backend, batch.backend.cost(batch.system, batch.request)
    if cost.qubits > _MOST_QUBITS:
        return np.inf
    gates, states = cost.max_two_qubit_gates + cost.qubits, 2.0**cost.qubits
    seconds = 0.0
    if isinstance(backend, DeviceBackend):
        is_noisy = backend.config.noise
        seconds += (cost.circuits * gates * _VALUES_A_GATE + cost.shots / 10) * _ENGINE_SECONDS
    else:
        is_noisy = backend.sampler.noise is not None  # type: ignore[attr-defined]
    copies = min(states, batch.repetitions or states) / 4 if is_noisy else 1
    # Even one point fills a slot's lanes.
    return seconds + max(cost.circuits * copies, 4) * gates * states * _GATE_SECONDS


def _forecast(batch: Batch, before: Batch | None) -> Footprint:
    backend, request, sweep = batch.backend, batch.request, batch.sweep
    seconds, after = 0.0, None
    if isinstance(backend, DeviceBackend):
        lowered = backend.lowered(batch.system, request)
        circuit: Any = noisy_circuit(lowered.circuit, sweep, backend.model)
        simulator = SweepSimulator()
        seconds += (len(sweep) * len(sweep.keys) + request.shots / 10) * _ENGINE_SECONDS
        # An engine returns every shot, so the circuit cannot be run backwards from a few outcomes.
        outcomes: Sequence[int] = ()
    else:
        simulator, outcomes = backend.sampler, request.outcomes  # type: ignore[attr-defined]
        if simulator.noise is None and not backend.mitigate:  # type: ignore[attr-defined]
            circuit = interference.build(batch.system, request.recipe).folded
            if before is not None:
                after = (
                    interference.build(before.system, before.request.recipe).folded,
                    before.sweep,
                )
        else:
            circuit = batch.circuit
    own = simulator.forecast(circuit, sweep, batch.repetitions, outcomes=outcomes, after=after)
    return own._replace(seconds=own.seconds + seconds)
