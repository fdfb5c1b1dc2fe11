import numpy as np
import pytest
from scipy import linalg

import lcu_cirq as lcu
from lcu_cirq.operators.pauli_text import parse_pauli_sum

H = parse_pauli_sum("0.9 X0 X1 + 0.4 Y1 Y2 - 0.7 Z0 Z2 + 0.3 Y0 + 0.6 X2 + 0.2")
EXACT = lcu.ExactBackend()
P, Q = (lcu.amplitude(H, state="011", time=time) for time in (0.4, [0.9, 1.3]))
A, B, C = (linalg.expm(-1j * time * H.matrix())[3, 3] for time in (0.4, 0.9, 1.3))


@pytest.mark.parametrize(
    "formula",
    [
        lambda p, q: p * q,
        lambda p, q: (p + 1j) * (2 * q - 3) - p**3,
        lambda p, q: (p * q).real * 2 + p.real * q.real,
        lambda p, q: (p * p).real * q.real,
        lambda p, q: 1j * p.real * q,
        lambda p, q: (p / q) * (q / p + p),
        lambda p, q: p * p / q,
    ],
)
def test_products_follow_the_arithmetic_of_their_values(formula, store):
    problem, right = formula(P, Q), formula(A, np.array([B, C]))
    assert problem.exact() == pytest.approx(right)
    lcu.estimate(problem, lcu.Auto(total_shots=10**8), EXACT, seed=1, store=store)
    result = lcu.integrate(lcu.load(store))
    assert abs(result.value - right).max() < 1.5 * result.half_width(0.9999) < 0.03


def test_the_error_carries_the_covariance():
    p, rule = P.real, lcu.Auto(total_shots=10**6)
    data = lcu.collect(lcu.plan(p * p, rule, EXACT, seed=1))
    square, alone = lcu.integrate(data), lcu.integrate(data, p)
    assert square.value == pytest.approx(alone.value**2)
    assert square.stderr == pytest.approx(2 * A.real * alone.stderr, rel=0.01)


def test_a_square_near_zero_is_covered():
    """A derivative alone would give an interval that shrinks with the estimate."""
    p, rule = lcu.amplitude("Z0", state="0", time=np.arccos(0.02)).real, lcu.Auto(total_shots=2500)
    results = [lcu.estimate(p * p, rule, EXACT, seed=seed) for seed in range(100)]
    assert sum(abs(r.value - 0.02**2) <= r.half_width() for r in results) >= 93
    assert np.median([r.half_width() for r in results]) < 0.006


def test_a_connected_correlation_on_circuits():
    z0, z2, both = (lcu.dynamics(H, o, state="011", time=0.8) for o in ("Z0", "Z1", "Z0 Z1"))
    weights = abs(linalg.expm(-0.8j * H.matrix())[:, 3]) ** 2
    a, b = 1 - 2 * (np.arange(8) >> 2), 1 - 2 * (np.arange(8) >> 1 & 1)
    result = lcu.estimate(both - z0 * z2, seed=1)
    right = weights @ (a * b) - (weights @ a) * (weights @ b)
    assert abs(result.value - right) < result.half_width(0.9999) < 0.015


def test_what_cannot_be_multiplied_is_refused():
    fitted = lcu.ground_state_property(H, "Z0", state="011")
    for formula, message in [
        (lambda: fitted * fitted, "fitted filter does not multiply"),
        (lambda: P * fitted, "fitted filter does not multiply"),
        (lambda: P * lcu.amplitude(H, state="111", time=1), "same Hamiltonian"),
        (lambda: (P * Q).real * (P * Q).real, "complex product"),
        (lambda: (P * Q).real * P, "complex product"),
        (lambda: P**0.5, "power"),
        (lambda: sum([P] * 20) ** 2, "400 terms"),
    ]:
        with pytest.raises(ValueError, match=message):
            formula()
