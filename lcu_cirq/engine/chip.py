"""The noise of a virtual processor: Google's model, on what the chip really does.

Google's model charges every `PhasedXZGate` alike. On the chip an identity or a Z rotation is
virtual: it sends no pulse, and a moment that holds nothing else takes no time ("Moment structure"
in Cirq's docs/google/devices.md).
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.simulator.angles import angle_matrix, linear_form
from lcu_cirq.simulator.noise import moment_noise
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from lcu_cirq.simulator.sweeps import SweepTable

_ROUNDING = 1e-6  # Of an exponent, in the Engine's single precision.


class VirtualChip(cirq.Sampler):
    """Samples `noisy_circuit` on the simulator that the model's config names."""

    def __init__(self, model: DeviceModel, seed: int) -> None:
        self._model = model
        self._simulator: cirq.Sampler
        if model.config.simulator == "sweep":
            self._simulator = SweepSimulator(seed=seed)
            return
        # Google's virtual machine makes the same choice.
        try:
            import qsimcirq
        except ImportError:
            self._simulator = cirq.Simulator(seed=seed)
        else:
            self._simulator = qsimcirq.QSimSimulator(seed=seed)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        table: Any = SweepTable(params)  # Read once, for a twirled sweep has thousands of keys.
        noisy = noisy_circuit(program, table, self._model)
        if isinstance(self._simulator, SweepSimulator):
            return self._simulator.run_sweep(noisy, table, repetitions)
        # qsim refuses a frozen circuit.
        return self._simulator.run_sweep(noisy.unfreeze(), params, repetitions)


def noisy_circuit(
    circuit: cirq.AbstractCircuit, sweep: cirq.Sweepable | SweepTable, model: DeviceModel
) -> cirq.FrozenCircuit:
    """The circuit with the channels that it suffers over a sweep.

    A swept gate may be virtual at some points only, as in random gauges. All points then get its
    mean noise, so that they stay one circuit.
    """
    if model.noise_properties is None:
        return circuit.freeze()
    qubits = tuple(sorted(circuit.all_qubits()))
    are_pulses = [bool(m) and all(type(op.gate) is cirq.PhasedXZGate for op in m) for m in circuit]
    gates = [op.gate for moment in itertools.compress(circuit, are_pulses) for op in moment]
    pulses = _pulses(gates, SweepTable.of(sweep))
    shares, first = pulses.mean(axis=1).tolist(), 0
    moments: list[cirq.Moment] = []
    for moment, is_pulses in zip(circuit, are_pulses, strict=True):
        if not is_pulses:
            placed = tuple((op.gate, op.qubits) for op in moment)
            moments += _with_googles_noise(model, qubits, placed)
            continue
        own = slice(first, first := first + len(moment))
        busy = np.count_nonzero(pulses[own].any(axis=0)) / pulses.shape[1]
        errors = tuple(zip((op.qubits[0] for op in moment), shares[own], strict=True))
        wait = _decoherence(model, qubits, busy * model.one_qubit_ns)
        moments += [moment, *wait, _pulse_errors(model, errors)]
    return cirq.FrozenCircuit.from_moments(*moments)


def _pulses(gates: Sequence[Any], sweep: SweepTable) -> np.ndarray:
    """Whether each `PhasedXZGate` is more than a Z rotation, as [gate, point]."""
    variables, matrix = angle_matrix([linear_form(gate.x_exponent) for gate in gates])
    return abs((matrix @ sweep.values(variables) + 1) % 2 - 1) > _ROUNDING


@functools.lru_cache(maxsize=16)
def _noise_on(model: DeviceModel, qubits: tuple[cirq.Qid, ...]) -> Any:
    noise = model.noise_model(qubits)
    assert noise is not None
    return moment_noise(noise, qubits)


@functools.lru_cache(maxsize=1024)
def _with_googles_noise(
    model: DeviceModel, qubits: tuple[cirq.Qid, ...], gates: tuple[tuple[Any, tuple], ...]
) -> Sequence[cirq.Moment]:
    """Keyed by gates, since equal moments may order a pair of qubits, and its error, otherwise."""
    moment = cirq.Moment(gate.on(*own) for gate, own in gates)
    noisy = _noise_on(model, qubits).around(moment)
    return cirq.Circuit(noisy, strategy=cirq.InsertStrategy.INLINE).moments


@functools.lru_cache(maxsize=1024)
def _decoherence(
    model: DeviceModel, qubits: tuple[cirq.Qid, ...], nanoseconds: float
) -> Sequence[cirq.Moment]:
    wait = cirq.Moment(cirq.wait(qubits[0], nanos=float(nanoseconds)))
    noisy = _noise_on(model, qubits).around(wait)
    return cirq.Circuit(op for op in noisy if not isinstance(op.gate, cirq.WaitGate)).moments


@functools.lru_cache(maxsize=4096)
def _pulse_errors(model: DeviceModel, shares: tuple[tuple[cirq.Qid, float], ...]) -> cirq.Moment:
    """What pulses add to decoherence, on qubits that each get one at a share of the points."""
    channels = (_pulse_error(model, qubit, share) for qubit, share in shares)
    return cirq.Moment.from_ops(*filter(None, channels))


@functools.lru_cache(maxsize=4096)
def _pulse_error(model: DeviceModel, qubit: cirq.Qid, share: float) -> cirq.Operation | None:
    error = model.one_qubit_error[qubit] - model.idle_error(qubit, model.one_qubit_ns)
    return cirq.depolarize(share * error).on(qubit) if share * error > 0 else None
