"""Reads a processor's calibration, under today's metric names, the older ones or the config's."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import cirq

from lcu_cirq.engine.config import DeviceConfig

Table = dict[tuple[cirq.Qid, ...], float]

# For each key of `[metrics]`: the names in Cirq's docs/google/calibration.md, then last the older
# one, which alone `cirq_google.noise_properties_from_calibration` reads.
_NAMES = {
    "two_qubit_error": (
        "{gate}_inferred_gate_error_pauli",
        "two_qubit_parallel_{gate}_gate_xeb_pauli_error_per_cycle",
    ),
    "one_qubit_error": ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate"),
    "zero_error": ("zero_error", "single_qubit_p00_error"),
    "one_error": ("one_error", "single_qubit_p11_error"),
    "t1_us": ("single_qubit_idle_t1_micros",),
    "incoherent_error": ("single_qubit_rb_incoherent_error_per_gate",),
}
# The medians of willow_pink's calibration, for a figure that is missing from every qubit.
_TYPICAL = {"one_qubit_error": 0.0004, "zero_error": 0.0037, "one_error": 0.0106}
# A qubit's Pauli error over its average error, which is what the incoherent metric gives.
_PAULI_PER_AVERAGE = 1.5
# Stands for no relaxation, as Cirq's thermal noise takes no infinite time.
_NEVER_US = 1e7


class Noise(NamedTuple):
    """A `cirq_google.GoogleNoiseProperties`, and what was assumed for want of a metric."""

    properties: Any
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def read_noise(calibration: Mapping[str, Any], device: Any, config: DeviceConfig) -> Noise:
    """A real processor's noise. Qubits and couplers that lack their errors get no entry.

    Raises:
        ValueError: The two-qubit gate's error, or a metric that the config names, is missing.
    """
    import cirq_google
    from cirq_google.engine import calibration_to_noise_properties, virtual_engine_factory

    names = {
        figure: [name.format(gate=config.two_qubit_gate) for name in known]
        for figure, known in _NAMES.items()
    }
    tables = {f: _figure(f, names[f], calibration, device, config) for f in names}
    if not tables["two_qubit_error"]:
        raise ValueError(
            f"{config.processor} has no usable coupler calibrated for {config.two_qubit_gate!r}, "
            f"under any name that is known. {_advice(calibration, 'two_qubit_error')}"
        )
    qubits = [(q,) for q in sorted(device.metadata.qubit_set)]
    doubts = []
    for figure, typical in _TYPICAL.items():
        if not tables[figure]:
            tables[figure] = dict.fromkeys(qubits, typical)
            doubts.append(
                f"{config.processor} reports no {figure}, so placement and the expected fidelity "
                f"assume {typical} on every qubit. {_advice(calibration, figure)}"
            )
    needed = [tables[figure] for figure in _TYPICAL]
    # A qubit without a T1, where most have one, has failed its calibration.
    needed += [tables["t1_us"]] * (2 * len(tables["t1_us"]) > len(qubits))
    qubits = [q for q in qubits if all(q in table for table in needed)]

    # A gate's error includes its decoherence, so waiting as long costs at most as much.
    # On willow_pink the medians are in the ratio 0.84.
    gate_errors, incoherent = tables["one_qubit_error"], tables["incoherent_error"]
    remark = "Without a metric of decoherence, a wait is taken to cost as much as a one-qubit gate."
    remarks = (remark,) * any(q not in incoherent for q in qubits)
    tables["incoherent_error"] = {q: gate_errors[q] / _PAULI_PER_AVERAGE for q in qubits}
    tables["incoherent_error"] |= incoherent
    tables["t1_us"] = dict.fromkeys(qubits, _NEVER_US) | tables["t1_us"]

    metrics = dict(calibration)
    for figure, table in tables.items():
        kept = table if figure == "two_qubit_error" else qubits
        metrics[names[figure][-1]] = {key: [table[key]] for key in kept}
    stated = virtual_engine_factory.extract_gate_times_ns_from_device(device)
    # A specification gives 0 where it does not know a duration.
    times = calibration_to_noise_properties.DEFAULT_GATE_NS | {
        kind: time for kind, time in stated.items() if time > 0
    }
    properties = cirq_google.noise_properties_from_calibration(
        cirq_google.Calibration(metrics=metrics), gate_times_ns=times
    )
    return Noise(properties, tuple(doubts), remarks)


def _figure(
    figure: str, names: list[str], calibration: Mapping[str, Any], device: Any, config: DeviceConfig
) -> Table:
    """One figure for each qubit or coupler that has it: as the config says, or by a known name."""
    is_pair = figure == "two_qubit_error"
    sites = device.metadata.qubit_pairs if is_pair else [[q] for q in device.metadata.qubit_set]
    targets = {frozenset(site) for site in sites}
    chosen = getattr(config.metrics, figure)
    if isinstance(chosen, int | float):
        return {tuple(sorted(target)): float(chosen) for target in targets}
    for name in [chosen] if chosen else names:
        table = {
            tuple(key): float(values[0])
            for key, values in calibration.get(name, {}).items()
            if frozenset(key) in targets and len(values) == 1 and _is_valid(figure, values[0])
        }
        if table:
            return table
    if chosen:
        raise ValueError(
            f"[metrics] says {figure} = {chosen!r}, but {config.processor} has no such number for "
            f"any {'coupler' if is_pair else 'qubit'}. {_advice(calibration, figure)}"
        )
    return {}


def _is_valid(figure: str, value: Any) -> bool:
    if not isinstance(value, int | float) or not math.isfinite(value):
        return False
    return value > 0 if figure == "t1_us" else value >= 0


def _advice(calibration: Mapping[str, Any], figure: str) -> str:
    return (
        f"Its calibration has the metrics {', '.join(sorted(calibration))}. In the config's "
        f"[metrics] table, set {figure} to the right name, or to one number for the whole chip."
    )
