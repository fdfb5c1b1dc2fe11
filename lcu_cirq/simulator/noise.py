"""Applies a Cirq noise model to a symbolic circuit, once."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any

import cirq
import numpy as np
from cirq.devices import InsertionNoiseModel, NoiseModelFromNoiseProperties, ThermalNoiseModel

from lcu_cirq.simulator.angles import NotCompilableError
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.stamps import stamp_of

Ops = tuple[cirq.Operation, ...]

_STRUCTURAL = (cirq.ConstantQubitNoiseModel, InsertionNoiseModel, ThermalNoiseModel)
_STRUCTURAL_NAMES = ("NoiseModelFromNoiseProperties", "NoiseModelFromGoogleNoiseProperties")
_PACKAGES = ("cirq.", "cirq_google.")
_MODELS = Cache(16)


def is_structural(model: cirq.NoiseModel) -> bool:
    """Whether the noise of a moment is known to depend on its gates' types, qubits and tags alone.

    This holds for these exact classes, which include Google's virtual machines' models.
    """
    if isinstance(model, NoiseModelFromNoiseProperties):
        kind = type(model)
        stock = kind.__name__ in _STRUCTURAL_NAMES and kind.__module__.startswith(_PACKAGES)
        return stock and all(map(is_structural, model.noise_models))
    return type(model) in _STRUCTURAL


def noisy_layers(circuit: cirq.AbstractCircuit, model: cirq.NoiseModel) -> Sequence[Ops]:
    """The operations of `circuit.with_noise(model)`, grouped by moment."""
    qubits = tuple(sorted(circuit.all_qubits()))
    if not (qubits and is_structural(model)):
        trees = model.noisy_moments(circuit.moments, qubits)
        return [tuple(cirq.flatten_to_ops(tree)) for tree in trees]
    noise = moment_noise(model, qubits)
    return [noise.around(moment) for moment in circuit.moments]


def moment_noise(model: cirq.NoiseModel, qubits: tuple[cirq.Qid, ...]) -> "_MomentNoise":
    """A structural model on `qubits`: the same object for as long as its rules are."""
    own = _restricted(model, frozenset(qubits))
    return _MODELS.get((qubits, _state(own)), lambda: _MomentNoise(own, qubits))


def _state(value: Any) -> Hashable:
    """All that a structural model's noise depends on."""
    if isinstance(value, NoiseModelFromNoiseProperties):
        return type(value), _state(value.noise_models)
    if isinstance(value, cirq.NoiseModel):
        public = {k: v for k, v in vars(value).items() if not k.startswith("_")}
        return type(value), getattr(value, "_prepend", None), _state(public)
    if isinstance(value, dict):
        return tuple(value), tuple(map(_state, value.values()))
    if isinstance(value, list):
        return tuple(map(_state, value))
    if isinstance(value, cirq.Gate):
        value = value.on(*cirq.LineQid.for_gate(value))
    if isinstance(value, cirq.Operation):
        circuit = getattr(value.untagged, "circuit", None)
        return value.qubits, value.tags, circuit and id(value), stamp_of(value)
    return value.tobytes() if isinstance(value, np.ndarray) else value


class _MomentNoise:
    """A structural model, asked once for each kind of moment."""

    def __init__(self, model: cirq.NoiseModel, qubits: tuple[cirq.Qid, ...]) -> None:
        self._model = model
        self._qubits = qubits
        self._templates = Cache(1 << 11)
        self._layers = Cache(1 << 12)
        # Device models find the idle qubits from the moments they are given, not from `qubits`.
        self._padding = cirq.Moment(cirq.IdentityGate(qid_shape=cirq.qid_shape(qubits))(*qubits))
        self._padding_length = len(self._noisy([self._padding]))

    def around(self, moment: cirq.Moment) -> Ops:
        return self._layers.get(id(moment), lambda: self._fill(moment), keep=moment)

    def _noisy(self, moments: list[cirq.Moment]) -> Ops:
        return tuple(cirq.flatten_to_ops(self._model.noisy_moments(moments, self._qubits)))

    def _ask(self, moment: cirq.Moment) -> Ops:
        return self._noisy([self._padding, moment])[self._padding_length :]

    def _fill(self, moment: cirq.Moment) -> Ops:
        ops = moment.operations
        if any(isinstance(op.gate, cirq.WaitGate) and cirq.is_parameterized(op) for op in ops):
            raise NotCompilableError("a symbolic wait under noise")
        if all(
            isinstance(op.gate, cirq.EigenGate | cirq.PhasedXZGate | cirq.FSimGate) for op in ops
        ):
            kind: tuple = tuple((type(op.gate), op.qubits, op.tags) for op in ops)
            template = self._templates.get(kind, lambda: self._template(moment))
            if template is not None:
                return tuple(ops[entry] if isinstance(entry, int) else entry for entry in template)
        # Models may reorder a moment, but the order of measurements sets that of an outcome's bits.
        noisy = self._ask(moment)
        order = {op.qubits: index for index, op in enumerate(ops)}
        places = [i for i, op in enumerate(noisy) if isinstance(op.gate, cirq.MeasurementGate)]
        if places and places[-1] - places[0] == len(places) - 1:
            first, last = places[0], places[-1] + 1
            measured = sorted(noisy[first:last], key=lambda op: order.get(op.qubits, len(ops)))
            return (*noisy[:first], *measured, *noisy[last:])
        return noisy

    def _template(self, moment: cirq.Moment) -> list[cirq.Operation | int] | None:
        """The noisy moment, with its own operations replaced by their positions."""
        own = {(id(op.gate), op.qubits): index for index, op in enumerate(moment)}
        template = [own.get((id(op.gate), op.qubits), op) for op in self._ask(moment)]
        positions = sorted(entry for entry in template if isinstance(entry, int))
        return template if positions == list(range(len(moment))) else None


def _restricted(model: cirq.NoiseModel, qubits: frozenset[cirq.Qid]) -> cirq.NoiseModel:
    """Drops the rules for other qubits: Cirq tries each of a device's rules on every gate."""
    model = copy.copy(model)
    if isinstance(model, NoiseModelFromNoiseProperties):
        model.noise_models = [_restricted(part, qubits) for part in model.noise_models]
    elif isinstance(model, InsertionNoiseModel):
        rules = model.ops_added.items()
        model.ops_added = {gate: op for gate, op in rules if qubits.issuperset(gate.qubits)}
    elif isinstance(model, ThermalNoiseModel):
        model.rate_matrix_GHz = {q: r for q, r in model.rate_matrix_GHz.items() if q in qubits}
    return model
