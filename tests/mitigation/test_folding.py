from collections import Counter

import attrs
import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.backends.backend import Batch
from lcu_cirq.engine.chip import noisy_circuit
from lcu_cirq.engine.config import load_config
from lcu_cirq.mitigation.extrapolation import BLOCKS_PER_PART, fold
from lcu_cirq.mitigation.twirling import twirl
from tests.compiler.logical import lowered_on, probabilities, purified, ring
from tests.store.fixtures import version_2

POINT = {"t": 0.7, "u": -1.3}
GATES = ["cz", "sqrt_iswap", "sycamore"]


def on_grid(gate, circuit):
    return lowered_on(attrs.evolve(load_config("grid"), two_qubit_gate=gate), circuit)


@pytest.mark.parametrize(("parts", "blocks"), [(3, 0), (1, 2), (3, 2), (8, 2)])
@pytest.mark.parametrize("gate", GATES)
def test_the_parts_keep_the_output_and_together_triple_the_gates(gate, parts, blocks):
    circuit = ring(4, layers=2)
    lowered, model = on_grid(gate, circuit)
    copies = [fold(lowered, model, part, parts, blocks) for part in range(parts)]
    for copy in copies[0], copies[-1]:
        model.device.validate_circuit(copy.circuit)
        np.testing.assert_allclose(
            probabilities(copy.circuit, POINT), probabilities(circuit, POINT), atol=1e-7
        )
    added = [copy.two_qubit_gates - lowered.two_qubit_gates for copy in copies]
    assert sum(added) == 2 * lowered.two_qubit_gates
    assert max(added) - min(added) <= 8


def test_the_folded_copies_of_a_released_store_are_still_the_circuits_that_it_planned():
    problem, _, backend = version_2.jobs()["device"]
    data = lcu.load(version_2.path_of("device"))
    (planned,) = data.rounds
    stored = zip(planned.requests, planned.keys, planned.costs, strict=True)
    folded = [entry for entry in stored if entry[0].fold]
    assert {len(request.fold) for request, _, _ in folded} == {2}
    for request, key, cost in folded:
        batch = Batch(backend, problem.system, request, key)
        assert backend.cost(problem.system, request).max_two_qubit_gates == cost.max_two_qubit_gates
        again, before = (c.sum(axis=0) / request.shots for c in (batch.run(), data.counts[key]))
        np.testing.assert_allclose(again, before, atol=3 / request.shots**0.5)


def test_a_fold_without_blocks_deals_the_largest_layers_out_first():
    lowered, model = on_grid("cz", ring(4, layers=2))

    def layers(circuit):
        return [moment for moment in circuit[:-1] if len(moment.qubits) > len(moment)]

    plain, sizes, wanted = layers(lowered.circuit), [0, 0], Counter()
    for layer in sorted(plain, key=len, reverse=True):
        part = int(sizes[1] < sizes[0])
        sizes[part] += len(layer)
        wanted[layer] += 1 + 2 * part
    assert Counter(layers(fold(lowered, model, 1, 2).circuit)) == wanted


def errors_on_the_chip(lowered, model):
    """The Pauli errors that random gauges suffer: of all kinds, and of one-qubit pulses alone."""
    twirled = twirl(lowered, model)
    sweep = twirled.sweep(cirq.ListSweep([POINT] * 64), seed=1)
    noisy = noisy_circuit(twirled.lowered.circuit[:-1], sweep, model).all_operations()
    channels = [op.gate for op in noisy if not isinstance(op.gate, cirq.PhasedXZGate)]
    counts, errors = Counter(map(id, channels)), np.zeros(2)
    for key, gate in {id(gate): gate for gate in channels if gate != model.gate}.items():
        is_pulse = isinstance(gate, cirq.DepolarizingChannel) and gate.n_qubits == 1
        errors += counts[key] * (1 - cirq.entanglement_fidelity(gate)) * np.array([1, is_pulse])
    return errors


@pytest.mark.parametrize(
    ("gate", "circuit"),
    [("cz", purified(2)), *((gate, ring(4, layers=6)) for gate in GATES)],
    ids=["purified", *GATES],
)
def test_the_parts_together_triple_the_chips_own_noise(gate, circuit):
    lowered, model = on_grid(gate, circuit)
    plain = errors_on_the_chip(lowered, model)
    copies = (fold(lowered, model, part, 2, BLOCKS_PER_PART) for part in range(2))
    everything, pulses = sum(errors_on_the_chip(copy, model) - plain for copy in copies) / plain
    assert everything == pytest.approx(2, rel=0.015)
    assert pulses == pytest.approx(2, rel=0.12)
