"""Circuits on qsim's core: wide ones, and those of a user's own simulator. qsim is optional."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator.angles import NotCompilableError, evaluate
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.compiled import CompiledCircuit
from lcu_cirq.simulator.support import extract
from lcu_cirq.simulator.sweeps import SweepTable
from lcu_cirq.simulator.tree import gates_in, variables_in

MAX_GATE_WIDTH = 6
_SLICE = 1 << 20
_GATE_SECONDS, _AMPLITUDE_SECONDS = 1e-6, 2e-10  # From `benchmarks/run.py forecast`.
_TRIED = Cache(16)
# The fields of `QSimOptions` in 0.22 and their keys, so that a typo shows even without qsim.
_OPTIONS = {
    "max_fused_gate_size": "f",
    "cpu_threads": "t",
    "ev_noisy_repetitions": "r",
    "use_gpu": "g",
    "gpu_mode": "gmode",
    "gpu_state_threads": "gsst",
    "gpu_data_blocks": "gdb",
    "verbosity": "v",
    "denormals_are_zeros": "z",
}


def require_qsim() -> ModuleType:
    """Returns `qsimcirq`, or raises a ValueError that says why it is missing."""
    try:
        import qsimcirq
    except ImportError as error:
        raise ValueError(
            f"qsim is not available ({error}). qsimcirq has no wheel for Linux on ARM, so it is "
            "not installed there. Run `pip install qsimcirq` (on ARM this builds it from source), "
            "or use the default SweepSimulator, which works without it."
        ) from error
    return qsimcirq


def has_qsim() -> bool:
    try:
        require_qsim()
    except ValueError:
        return False
    return True


def _option_keys() -> dict[str, str]:
    """The fields of the installed `QSimOptions`, and the keys that qsim reads them by."""
    if not has_qsim():
        return _OPTIONS
    kind = require_qsim().QSimOptions
    named = kind(**{field.name: field.name for field in dataclasses.fields(kind)})
    return {name: key for key, name in named.as_dict().items()}


def option_dict(options: Any) -> dict[str, Any]:
    """`options` under qsim's own keys, or a ValueError for one that qsim would ignore."""
    if options is None:
        return {}
    if hasattr(options, "as_dict"):
        return options.as_dict()
    if not isinstance(options, Mapping):
        raise ValueError(f"qsim_options is {options!r}. Give a qsimcirq.QSimOptions or a dict.")
    keys, found = _option_keys(), dict[Any, Any]()
    for name, value in options.items():
        key = keys.get(name, name)
        if key not in keys.values():
            raise ValueError(
                f"qsim_options has the key {name!r}, which is unknown to qsim or reserved by it. "
                f"Use {', '.join(keys)}, or their keys in QSimOptions.as_dict()."
            )
        if key in found:
            raise ValueError(f"qsim_options sets {key!r} under two names. Keep one.")
        found[key] = value.item() if isinstance(value, np.generic) else value
    return found


def qsim_simulator(options: Any, threads: int, seed: int | None = None) -> Any:
    """A `QSimSimulator`. `options` are its own; a dict overrides only the entries it has."""
    return require_qsim().QSimSimulator({"t": threads, "f": 4, **option_dict(options)}, seed=seed)


def gate_seconds(qubits: int) -> float:
    """A forecast for one gate on one core."""
    return _GATE_SECONDS + 2**qubits * _AMPLITUDE_SECONDS


def has_usable_core(sampler: Any) -> bool:
    """Whether it is a noiseless `QSimSimulator` that does only what its core does."""
    if "qsimcirq" not in sys.modules:
        return False
    stock = require_qsim().QSimSimulator
    if not isinstance(sampler, stock) or getattr(sampler, "noise", None) is not cirq.NO_NOISE:
        return False
    subclasses = (kind for kind in type(sampler).__mro__ if kind not in stock.__mro__)
    own = {name for holder in (sampler, *subclasses) for name in vars(holder)}
    own -= set(getattr(sampler, "_implemented_by_", ()))  # Cirq fills these in for every subclass.
    if any(callable(getattr(stock, name, None)) for name in own if not name.startswith("__")):
        return False
    if not (hasattr(sampler, "_sim_module") and hasattr(sampler, "qsim_options")):
        return False
    key = id(sampler._sim_module), repr(sampler.qsim_options)
    return _TRIED.get(key, lambda: _passes_trial(sampler), keep=sampler._sim_module)


def _passes_trial(simulator: Any) -> bool:
    """qsim's core is no public interface, so each build must first get two circuits right."""
    qubits = cirq.LineQubit.range(6)
    a, b, c, _, d, e = qubits
    steps = cirq.Circuit(cirq.X(a), cirq.CCX(a, d, b) ** 0.5, cirq.CX(a, e), cirq.CSWAP(e, a, c))
    certain = CompiledCircuit((steps + cirq.measure(qubits)).moments)
    steps += [cirq.rx(0.7)(d), cirq.CX(d, b) ** 0.3, cirq.ISWAP(b, e) ** 0.4, cirq.H(e), cirq.H(b)]
    lopsided, point = CompiledCircuit((steps + cirq.measure(qubits)).moments), SweepTable(None)
    right = abs(steps.final_state_vector(qubit_order=qubits)) ** 2
    try:
        (found,) = marginals(lopsided, point, simulator)
        (drawn,) = samples(certain, point, simulator, 2, np.random.default_rng(0))
    except (AttributeError, TypeError, ValueError, RuntimeError):
        return False
    return bool(abs(found - right).max() < 1e-4) and drawn.tolist() == [0b001001] * 2


def distributions(
    circuit: CompiledCircuit, sweep: SweepTable, simulator: Any
) -> Iterator[Iterator[tuple[np.ndarray, np.ndarray]]]:
    """For each point, slices of the final state as (outcomes, probabilities)."""
    readout = _readout(circuit)
    # An outcome's bits are picked separately from the high and the low bits of a state.
    low = extract(np.arange(min(2 ** len(circuit.qubits), _SLICE)), readout)
    low ^= circuit.measurements.inverted

    def slices(state: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(0, len(state), _SLICE):
            weights = np.abs(state[start : start + _SLICE]).astype(float) ** 2
            yield low ^ extract(np.array(start), readout) if start else low, weights

    for program in _programs(circuit, sweep):
        options = {**simulator.qsim_options, "c": program, "s": 0}
        # The module is the one that the options select: a CPU's instruction set, or a GPU.
        yield slices(simulator._sim_module.qsim_simulate_fullstate(options, 0).view(np.complex64))


def marginals(circuit: CompiledCircuit, sweep: SweepTable, simulator: Any) -> Iterator[np.ndarray]:
    """For each point, the probability of every outcome."""
    size = 2 ** len(circuit.measurements.qubits)
    for slices in distributions(circuit, sweep, simulator):
        yield sum((np.bincount(*part, minlength=size) for part in slices), np.zeros(size))


def samples(
    circuit: CompiledCircuit,
    sweep: SweepTable,
    simulator: Any,
    shots: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """For each point, the outcomes of shots that qsim draws where the state is, in sorted order."""
    readout = _readout(circuit)
    for program in _programs(circuit, sweep):
        options = {**simulator.qsim_options, "c": program, "s": int(rng.integers(2**31 - 1))}
        states = np.array(simulator._sim_module.qsim_sample_final(options, shots), np.int64)
        yield extract(states, readout) ^ circuit.measurements.inverted


def _readout(circuit: CompiledCircuit) -> list[int]:
    """Where each measured qubit lies in a basis state."""
    return [circuit.qubits[::-1].index(qubit) for qubit in circuit.measurements.qubits]


def _programs(circuit: CompiledCircuit, sweep: SweepTable) -> Iterator[Any]:
    """For each point, the fused matrices as a circuit of qsim's core.

    `QSimSimulator` would resolve and translate every gate in Python at each point.
    """
    core = require_qsim().qsim
    bit = {qubit: index for index, qubit in enumerate(reversed(circuit.qubits))}
    bits = {qubits: [bit[qubit] for qubit in qubits] for _, qubits in gates_in(circuit.fused)}
    if any(len(qubits) > MAX_GATE_WIDTH for qubits in bits):
        raise NotCompilableError(f"a gate on over {MAX_GATE_WIDTH} qubits in a wide circuit")
    gates = list(dict.fromkeys(gate for gate, _ in gates_in(circuit.fused)))
    number = {gate: index for index, gate in enumerate(gates)}
    order = [(number[gate], bits[qubits]) for gate, qubits in gates_in(circuit.fused, unroll=True)]
    values = {
        variable: evaluate(variable, sweep.column) for variable in variables_in(circuit.fused)
    }
    count = max(_SLICE // (1 + sum(gate.size**2 for gate in gates)), 1)
    for start in range(0, len(sweep), count):
        here = {variable: column[start : start + count] for variable, column in values.items()}
        tables = [
            np.ascontiguousarray(gate.at(here), np.complex64).reshape(-1, gate.size**2).view("f4")
            for gate in gates
        ]
        for row in range(min(count, len(sweep) - start)):
            matrices = [table[row % len(table)].tolist() for table in tables]
            program = core.Circuit()
            program.num_qubits = len(bit)
            for time, (index, on) in enumerate(order):
                core.add_matrix_gate(time, on, matrices[index], program)
            yield program
