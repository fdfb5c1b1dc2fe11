"""What is known of a processor: its usable qubits and couplers, their errors and its noise."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import cirq
import networkx as nx

from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.engine.config import DeviceConfig, EngineTarget, Grid, Site, load_config
from lcu_cirq.engine.metrics import read_noise

# At this error a gate or a readout carries next to no information.
_DEAD = 0.5


@attrs.frozen(eq=False)
class DeviceModel:
    """A processor as placement and lowering see it. Without noise, every error is zero.

    Attributes:
        config: The config that it was built from.
        device: The whole `cirq_google.GridDevice`, for `validate_circuit`.
        graph: The usable qubits and couplers. An edge's "error" is its gate's Pauli error.
        gate: The native two-qubit gate.
        one_qubit_error: The Pauli error of a `PhasedXZGate` on each qubit.
        readout_error: P(read 1 | 0) and P(read 0 | 1) on each qubit.
        t1_ns: Each qubit's relaxation time.
        tphi_ns: Each qubit's pure dephasing time.
        one_qubit_ns: The duration of a `PhasedXZGate`.
        two_qubit_ns: The duration of `gate`.
        measurement_ns: The duration of a measurement.
        noise_properties: The `cirq_google.GoogleNoiseProperties`, or None without noise.
        snapshot: The id of the snapshot that a real processor's calibration is from, if known.
        target: For a real processor, the config that all this was read from, by its name and its
            run or snapshot. Jobs must name it too: the Engine's own default may be another.
        notes: What a real processor lacks today, and what was assumed instead.
    """

    config: DeviceConfig
    device: cirq.Device = attrs.field(repr=False)
    graph: nx.Graph = attrs.field(repr=False)
    gate: cirq.Gate
    one_qubit_error: Mapping[cirq.Qid, float] = attrs.field(repr=False)
    readout_error: Mapping[cirq.Qid, tuple[float, float]] = attrs.field(repr=False)
    t1_ns: Mapping[cirq.Qid, float] = attrs.field(repr=False)
    tphi_ns: Mapping[cirq.Qid, float] = attrs.field(repr=False)
    one_qubit_ns: float
    two_qubit_ns: float
    measurement_ns: float
    noise_properties: Any = attrs.field(repr=False)
    snapshot: str = ""
    target: EngineTarget | None = None
    notes: tuple[str, ...] = ()

    def two_qubit_error(self, a: cirq.Qid, b: cirq.Qid) -> float:
        """The Pauli error of the native gate on a coupler."""
        return self.graph.edges[a, b]["error"]

    def idle_error(self, qubit: cirq.Qid, nanoseconds: float) -> float:
        """The Pauli error that a qubit gathers by waiting."""
        return cirq.qis.decoherence_pauli_error(self.t1_ns[qubit], self.tphi_ns[qubit], nanoseconds)

    def noise_model(self, qubits: Iterable[cirq.Qid] | None = None) -> cirq.NoiseModel | None:
        """Google's noise model, or None without noise.

        Naming a circuit's `qubits` gives the same noise much sooner, because Cirq searches
        the model's whole table for every gate.
        """
        if self.noise_properties is None:
            return None
        return _noise_model(self, frozenset(self.graph if qubits is None else qubits))


def qubit_name(qubit: cirq.Qid) -> str:
    """The Engine's name of a grid qubit, such as "4_7". A sampler's qubits go by their numbers."""
    if isinstance(qubit, cirq.LineQubit):
        return str(qubit.x)
    return f"{qubit.row}_{qubit.col}"  # type: ignore[attr-defined]


def qubit_named(name: str) -> cirq.Qid:
    return cirq.q(*map(int, name.split("_")))


def describe_device(config: DeviceConfig, engine: Any = None) -> DeviceModel:
    """Describes a config's processor, leaving out what is dead, uncalibrated or avoided.

    A virtual processor is described once a process, and `engine` is not consulted. A real
    one is described afresh from the processor's config on `engine`: the named one, or its default.
    """
    if not config.is_real:
        return _describe_virtual(config)
    if engine is None:
        raise ValueError(f"Describing the real processor {config.processor!r} needs an engine.")
    processor = engine.get_processor(config.processor)
    device, calibration, snapshot, target = _offered(config, processor)
    if not calibration:
        raise ValueError(
            f"{config.processor} reports no calibration, so its working qubits are unknown. "
            "Try again once it has been calibrated."
        )
    noise = read_noise(calibration, device, config)
    model, doubts = describe(config, device, noise.properties), noise.doubts
    if gone := [list(site) for site in config.qubits if cirq.q(*site) not in model.graph]:
        doubts += (f"The config's qubits {gone} are absent, dead or uncalibrated today.",)
    if strays := _strays(config, device):
        doubts += (f"The config avoids {', '.join(strays)}, which the processor lacks today.",)
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return attrs.evolve(model, snapshot=snapshot, target=target, notes=doubts + noise.remarks)


@functools.lru_cache(maxsize=8)
def assumed_device(size: int) -> DeviceModel:
    """`size` line qubits, all coupled by CZ, with the errors of the shipped config "grid"."""
    like, qubits = describe_device(load_config("grid")), cirq.LineQubit.range(size)
    site, other = next(iter(like.graph.edges))
    graph = nx.complete_graph(qubits)
    nx.set_edge_attributes(graph, like.two_qubit_error(site, other), "error")
    names = "one_qubit_error", "readout_error", "t1_ns", "tphi_ns"
    alike: dict[str, Any] = {
        name: dict.fromkeys(qubits, getattr(like, name)[site]) for name in names
    }
    return attrs.evolve(like, graph=nx.freeze(graph), noise_properties=None, **alike)


def cz_from_sycamores(a: cirq.Qid, b: cirq.Qid) -> cirq.OP_TREE:
    """Google's own way to make a CZ from its Sycamore gate."""
    import cirq_google

    return cirq_google.known_2q_op_to_sycamore_operations(cirq.CZ(a, b)) or ()


def _offered(config: DeviceConfig, processor: Any) -> tuple[cirq.Device, Any, str, EngineTarget]:
    """The device, calibration and snapshot that a config selects, and the selection in full."""
    import cirq_google

    target = config.engine
    assert target is not None
    # A local processor has no configs.
    if hasattr(processor, "get_config"):
        revision: Any = None
        if target.snapshot_id:
            revision = cirq_google.Snapshot(target.snapshot_id)
        elif target.run_name:
            revision = cirq_google.Run(target.run_name)
        found = processor.get_config(revision, target.device_config)
        if found is not None and (found.calibration or revision):
            if not revision and (found.run_name or found.snapshot_id):
                # By its run, as in Cirq's `get_sampler`, so that jobs get the latest tuning.
                target = attrs.evolve(
                    target,
                    device_config=found.config_name,
                    run_name=found.run_name,
                    snapshot_id="" if found.run_name else found.snapshot_id,
                )
            return found.effective_device, found.calibration, found.snapshot_id, target
        if revision:
            raise ValueError(
                f"{config.processor} has no config {target.device_config!r} in {revision}. Check "
                "[engine] against the processor's list_configs(), or name none for the default."
            )
    # After 1.7, cirq-google has this for local processors only.
    current = getattr(processor, "get_current_calibration", None)
    return processor.get_device(), current and current(), "", target


@functools.lru_cache(maxsize=32)
def _describe_virtual(config: DeviceConfig) -> DeviceModel:
    import cirq_google

    if config.grid is not None:
        return describe(config, *_uniform_grid(config.grid, _native_gate(config)))
    device = cirq_google.engine.create_device_from_processor_id(config.processor)
    properties = cirq_google.engine.load_device_noise_properties(config.processor)
    return describe(config, device, properties)


def _native_gate(config: DeviceConfig) -> cirq.Gate:
    import cirq_google

    gates = {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP, "sycamore": cirq_google.SYC}
    return gates[config.two_qubit_gate]


def _uniform_grid(grid: Grid, gate: cirq.Gate) -> tuple[cirq.Device, Any]:
    import cirq_google

    qubits = cirq.GridQubit.rect(grid.rows, grid.columns)
    sites = nx.grid_2d_graph(grid.rows, grid.columns)
    pairs = [(cirq.GridQubit(*a), cirq.GridQubit(*b)) for a, b in sites.edges]
    gateset = cirq.Gateset(gate, cirq.PhasedXZGate, cirq.MeasurementGate)
    errors = {cirq.OpIdentifier(cirq.PhasedXZGate, q): grid.one_qubit_error for q in qubits}
    for a, b in pairs:
        errors[cirq.OpIdentifier(type(gate), a, b)] = grid.two_qubit_error
        errors[cirq.OpIdentifier(type(gate), b, a)] = grid.two_qubit_error
    properties = cirq_google.GoogleNoiseProperties(
        gate_times_ns={
            cirq.PhasedXZGate: grid.one_qubit_ns,
            type(gate): grid.two_qubit_ns,
            cirq.MeasurementGate: grid.measurement_ns,
        },
        t1_ns=dict.fromkeys(qubits, 1000.0 * grid.t1_us),
        tphi_ns=dict.fromkeys(qubits, 1000.0 * grid.tphi_us),
        readout_errors={q: list(grid.readout_error) for q in qubits},
        gate_pauli_errors=errors,
    )
    metadata = cirq.GridDeviceMetadata(pairs, gateset, all_qubits=qubits)
    return cirq_google.GridDevice(metadata), properties


def _strays(config: DeviceConfig, device: Any, sites: tuple[Site, ...] = ()) -> list[str]:
    """What the config avoids, and those of `sites`, that the device does not have."""
    qubits, pairs = device.metadata.qubit_set, device.metadata.qubit_pairs
    return [f"qubit {list(s)}" for s in sites + config.avoid_qubits if cirq.q(*s) not in qubits] + [
        f"coupler {a}-{b}"
        for a, b in config.avoid_couplers
        if frozenset([cirq.q(*a), cirq.q(*b)]) not in pairs
    ]


def _allowed(config: DeviceConfig, device: Any) -> nx.Graph:
    """The device's graph without what the config rules out."""
    graph = nx.Graph()
    graph.add_nodes_from(sorted(device.metadata.qubit_set))
    graph.add_edges_from(sorted(sorted(pair) for pair in device.metadata.qubit_pairs))
    # A real grid changes from day to day, and a stored run's config cannot change with it.
    if not config.is_real and (strays := _strays(config, device, config.qubits)):
        raise ValueError(f"{config.processor} has no {strays[0]}. It has:\n{device}")
    graph.remove_edges_from((cirq.q(*a), cirq.q(*b)) for a, b in config.avoid_couplers)
    graph.remove_nodes_from(cirq.q(*site) for site in config.avoid_qubits)
    if config.qubits:
        graph.remove_nodes_from(set(graph) - {cirq.q(*site) for site in config.qubits})
    return graph


def describe(config: DeviceConfig, device: Any, noise: Any) -> DeviceModel:
    """A `cirq_google.GridDevice` with these `GoogleNoiseProperties`, as the config would use it."""
    gate = _native_gate(config)
    graph = _allowed(config, device)
    had_couplers = graph.number_of_edges() > 0

    def gate_error(kind: type, *qubits: cirq.Qid) -> float:
        """NaN where uncalibrated. As in the noise model, decoherence is a floor."""
        stated = noise.gate_pauli_errors.get(cirq.OpIdentifier(kind, *qubits), math.nan)
        times = [(noise.t1_ns.get(q, 0), noise.tphi_ns.get(q, 0)) for q in qubits]
        if not (stated >= 0 and all(t1 > 0 and tphi > 0 for t1, tphi in times)):
            return math.nan
        duration = noise.gate_times_ns[kind]
        return max(stated, sum(cirq.qis.decoherence_pauli_error(*t, duration) for t in times))

    scale = float(config.noise)
    one_qubit, readout = {}, {}
    for q in list(graph):
        error = gate_error(cirq.PhasedXZGate, q)
        up, down = noise.readout_errors.get(q, (math.nan, math.nan))
        if error < _DEAD and up + down < _DEAD:
            one_qubit[q], readout[q] = scale * error, (scale * up, scale * down)
        else:
            graph.remove_node(q)
    for a, b in list(graph.edges):
        if (error := gate_error(type(gate), a, b)) < _DEAD:
            graph.edges[a, b]["error"] = scale * error
        else:
            graph.remove_edge(a, b)
    dead = [list(site) for site in config.qubits if cirq.q(*site) not in graph]
    if dead and not (config.is_real and graph):
        raise ValueError(f"{dead} of {config.processor} are dead or uncalibrated. Name others.")
    if gate not in device.metadata.gateset or (had_couplers and not graph.edges):
        raise ValueError(
            f"{config.processor} has no usable coupler calibrated for "
            f"{config.two_qubit_gate!r}. Change two_qubit_gate, or the qubits."
        )
    return DeviceModel(
        config=config,
        device=device,
        graph=nx.freeze(graph),
        gate=gate,
        one_qubit_error=one_qubit,
        readout_error=readout,
        t1_ns={q: noise.t1_ns[q] if config.noise else math.inf for q in graph},
        tphi_ns={q: noise.tphi_ns[q] if config.noise else math.inf for q in graph},
        one_qubit_ns=noise.gate_times_ns[cirq.PhasedXZGate],
        two_qubit_ns=noise.gate_times_ns[type(gate)],
        measurement_ns=noise.gate_times_ns[cirq.MeasurementGate],
        noise_properties=noise if config.noise else None,
    )


@functools.lru_cache(maxsize=64)
def _noise_model(model: DeviceModel, qubits: frozenset[cirq.Qid]) -> cirq.NoiseModel:
    import cirq_google

    if unusable := sorted(qubits - set(model.graph)):
        raise ValueError(f"{unusable} are not usable qubits of {model.config.processor}.")
    noise = model.noise_properties

    def within(table: Mapping[cirq.OpIdentifier, Any]) -> dict[cirq.OpIdentifier, Any]:
        return {key: value for key, value in table.items() if qubits.issuperset(key.qubits)}

    readout = {q: model.readout_error[q] for q in sorted(qubits)}
    return cirq_google.NoiseModelFromGoogleNoiseProperties(
        cirq_google.GoogleNoiseProperties(
            gate_times_ns=noise.gate_times_ns,
            t1_ns={q: noise.t1_ns[q] for q in sorted(qubits)},
            tphi_ns={q: noise.tphi_ns[q] for q in sorted(qubits)},
            # Cirq divides by P(read 0 | 1).
            readout_errors={q: [up, max(down, 1e-12)] for q, (up, down) in readout.items()},
            gate_pauli_errors=within(noise.gate_pauli_errors),
            fsim_errors=within(noise.fsim_errors),
        )
    )
