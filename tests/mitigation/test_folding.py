import attrs
import numpy as np
import pytest

from lcu_cirq.engine.config import load_config
from lcu_cirq.mitigation.folding import fold
from tests.compiler.logical import lowered_on, probabilities, ring

POINT = {"t": 0.7, "u": -1.3}


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_the_parts_keep_the_output_and_together_triple_the_noise(gate):
    circuit = ring(4, layers=2)
    lowered, model = lowered_on(attrs.evolve(load_config("grid"), two_qubit_gate=gate), circuit)
    parts = [fold(lowered, model, part, 3) for part in range(3)]
    model.device.validate_circuit(parts[0].circuit)
    np.testing.assert_allclose(
        probabilities(parts[0].circuit, POINT), probabilities(circuit, POINT), atol=1e-7
    )
    added = [part.two_qubit_gates - lowered.two_qubit_gates for part in parts]
    assert sum(added) == 2 * lowered.two_qubit_gates
    assert max(added) - min(added) <= 4
    readout = sum(np.log(1 - sum(model.readout_error[q]) / 2) for q in lowered.measured)
    more = sum(np.log(part.fidelity / lowered.fidelity) for part in parts)
    assert more == pytest.approx(2 * (np.log(lowered.fidelity) - readout), rel=0.1)
