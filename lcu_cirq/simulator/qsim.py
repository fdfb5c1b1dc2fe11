"""Wide circuits on qsim, which is optional."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from lcu_cirq.simulator.angles import NotCompilableError, evaluate
from lcu_cirq.simulator.support import extract
from lcu_cirq.simulator.tree import gates_in, variables_in

if TYPE_CHECKING:
    from lcu_cirq.simulator.compiled import CompiledCircuit
    from lcu_cirq.simulator.sweeps import SweepTable

MAX_GATE_WIDTH = 6
_SLICE = 1 << 20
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


def distributions(
    circuit: CompiledCircuit, sweep: SweepTable, simulator: Any
) -> Iterator[Iterator[tuple[np.ndarray, np.ndarray]]]:
    """For each point, slices of the final state as (outcomes, probabilities).

    qsim's core is fed the fused matrices, since `QSimSimulator` translates a circuit at each point.
    """
    core = require_qsim().qsim
    placed = list(gates_in(circuit.fused))
    if any(len(qubits) > MAX_GATE_WIDTH for _, qubits in placed):
        raise NotCompilableError(f"a gate on over {MAX_GATE_WIDTH} qubits in a wide circuit")
    gates = dict.fromkeys(gate for gate, _ in placed)
    values = {
        variable: evaluate(variable, sweep.column) for variable in variables_in(circuit.fused)
    }
    bit = {qubit: index for index, qubit in enumerate(reversed(circuit.qubits))}
    readout = [bit[qubit] for qubit in circuit.measurements.qubits]

    def slices(state: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # An outcome's bits are picked separately from the high and the low bits of a state.
        low = extract(np.arange(min(len(state), _SLICE)), readout) ^ circuit.measurements.inverted
        for start in range(0, len(state), _SLICE):
            weights = np.abs(state[start : start + _SLICE]).astype(float) ** 2
            yield low ^ extract(np.array(start), readout), weights

    for point in range(len(sweep)):
        here = {variable: column[point : point + 1] for variable, column in values.items()}
        matrices = {g: np.ravel(g.at(here)).astype(np.complex64).view(np.float32) for g in gates}
        program = core.Circuit()
        program.num_qubits = len(bit)
        for time, (gate, qubits) in enumerate(gates_in(circuit.fused, unroll=True)):
            core.add_matrix_gate(time, [bit[q] for q in qubits], matrices[gate].tolist(), program)
        options = {**simulator.qsim_options, "c": program, "s": 0}
        # The module is the one that the options select: a CPU's instruction set, or a GPU.
        yield slices(simulator._sim_module.qsim_simulate_fullstate(options, 0).view(np.complex64))
