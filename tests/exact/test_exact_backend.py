import numpy as np
import pytest

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import LOPSIDED, X, Y, Z


@pytest.mark.parametrize("state", ["mixed", "0101"])
@pytest.mark.parametrize(
    "factors",
    [
        [Z[0] + 0.4],
        [0.5, Z[0] + 0.4, -0.2, Z[0]],
        [X[1], 0.5, X[1] * Y[3] + 0.4, 0.7, Y[3]],
    ],
)
def test_a_string_and_a_constant_share_their_shots_between_any_operators(factors, state):
    expected = ref.density(state, 4)
    for factor in reversed(factors):
        is_time = isinstance(factor, float)
        matrix = ref.evolution(LOPSIDED, 4, factor) if is_time else ref.matrix(factor, 4)
        expected = matrix @ expected
    factors = [lcu.Evolution(f) if isinstance(f, float) else f for f in factors]
    problem = lcu.trace(LOPSIDED, factors, state=state)
    result = lcu.estimate(problem, lcu.Trapezoid(3, None), lcu.ExactBackend())
    assert result.value == pytest.approx(np.trace(expected), abs=1e-10)
