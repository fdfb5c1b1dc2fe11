import warnings

import cirq
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.estimator.promise_checks import examine
from tests import reference as ref


def convection(n):
    return 2.3 * np.eye(n) - 1.4 * np.eye(n, k=-1) - 0.6 * np.eye(n, k=1)


def gap_of(a):
    return np.linalg.svd(a, compute_uv=False).min()


@st.composite
def systems(draw):
    """A, b and O in odd units: real or complex, Hermitian or not, dense or banded."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 7))

    def random(*shape):
        return rng.normal(size=shape) + draw(st.sampled_from([0, 1j])) * rng.normal(size=shape)

    a, o = random(n, n), random(n, n)
    if draw(st.booleans()):
        a = np.triu(np.tril(a, 1), -1)
    if draw(st.booleans()):
        a = a + a.conj().T
    units = st.sampled_from([1, 1e-9, 1e7])
    return a * draw(units), random(n) * draw(units), o + o.conj().T


@given(systems(), st.sampled_from([np.array, np.ndarray.tolist, scipy.sparse.csr_matrix]))
def test_every_form_agrees_with_a_direct_solve_and_keeps_its_promise(system, form):
    a, b, o = system
    x, ask = np.linalg.solve(a, b), {"b": b, "gap": gap_of(a)}
    square = np.vdot(x, x).real
    for problem, expected, size in (
        (lcu.linear_system(form(a), **ask), x, square**0.5),
        (lcu.linear_system(form(a), components=-1, **ask), x[-1], square**0.5),
        (lcu.linear_system(form(a), form(o), **ask), np.vdot(x, o @ x), square),
        (lcu.linear_system(form(a), o, normalize=True, **ask), np.vdot(x, o @ x) / square, 1),
    ):
        assert np.shape(problem.exact()) == np.shape(expected)
        np.testing.assert_allclose(problem.exact(), expected, atol=1e-8 * size)
        assert not examine(problem).doubts
    listed = lcu.linear_system(form(a), [o, np.eye(len(o))], **ask).exact()
    np.testing.assert_allclose(listed, [np.vdot(x, o @ x), square], atol=1e-8 * square)


@pytest.mark.parametrize(
    "components", [[9, 0, 9, -3], slice(1, None, 4), range(3), np.arange(10) % 3 == 0, [4], 4]
)
def test_components_are_chosen_as_numpy_chooses_them(components):
    a, b = convection(10), np.arange(10) - 6
    problem = lcu.linear_system(a, state=b[:, None], gap=0.4, components=components)
    np.testing.assert_allclose(problem.exact(), np.linalg.solve(a, b)[components], strict=True)


def test_a_pauli_sum_need_not_be_hermitian():
    text, (q0, q1) = "2 + 0.5j X0 Y1 - 0.3 Z0 + 0.2j", cirq.LineQubit.range(2)
    a = (2 + 0.2j + 0.5j * cirq.X(q0) * cirq.Y(q1) - 0.3 * cirq.Z(q0)).matrix()
    x = np.linalg.solve(a, [0, 0, 1, 0])
    np.testing.assert_allclose(lcu.linear_system(text, b="10", gap=1).exact(), x, atol=1e-12)
    for b in "10", cirq.Circuit(cirq.X(q0)), [0, 0, -1, 0]:
        value = lcu.linear_system(text, "Z1", b=b, gap=1).exact()
        assert value == pytest.approx(abs(x) ** 2 @ [1, -1, 1, -1])


def test_released_calls_keep_their_keys():
    a = convection(4) + convection(4).T
    keys = [
        lcu.linear_system(a, "Z0", state=[0.6, 0, 0.8j, 1e-3], gap=1).key,
        lcu.linear_system(a, a, state="mixed", gap=1, normalize=True).key,
    ]
    assert keys == ["ef6d658d3101e9114118f0e8acf5aafb", "94ffadd7c5bfe629c5ca825ebae949e2"]


def test_a_gap_is_a_singular_value_and_not_an_eigenvalue():
    a = np.eye(3) + np.eye(3, k=1)
    (doubt,) = examine(lcu.linear_system(a, b=[1, 2, 3], gap=0.9)).doubts
    assert "gap=0.9 is false" in doubt
    assert f"{gap_of(a):.3f}" in doubt


@pytest.mark.parametrize(
    ("a", "b", "options"),
    [
        (convection(3), [30, -20, 10], {}),
        (convection(3), [30, -20, 10], {"components": 1}),
        (convection(3), [3, 1, 0], {"o": np.diag([1, -2, 0.5]), "normalize": True}),
        ([[1, 0.5j], [0.2, -1 + 1j]], [1j, 2], {}),
        ([[1, 0.5j], [0.2, -1 + 1j]], [1j, 2], {"components": [0]}),
        ([[-4]], [2], {}),
    ],
)
def test_circuits_give_signs_and_phases(a, b, options, no_diagonalisation):
    x, gap = np.linalg.solve(a, b), gap_of(a)
    expected, size = x[options.get("components", slice(None))], np.linalg.norm(x)
    if "o" in options:
        expected, size = x @ options["o"] @ x / size**2, 2
    with no_diagonalisation():
        result = lcu.estimate(lcu.linear_system(a, b=b, gap=gap, **options), seed=2)
    assert (abs(result.value - expected) <= 4.5 * abs(result.stderr) + abs(result.bias)).all()
    assert result.half_width() < 0.05 * size


def test_a_band_has_far_fewer_terms_than_a_dense_matrix():
    def terms(a):
        return len(lcu.linear_system(a, b=np.ones(len(a)), gap=0.1).system.terms)

    dense = convection(10) + np.random.default_rng(0).normal(size=(10, 10)) / 10
    assert 6 * terms(convection(10)) < terms(dense)
    assert terms(convection(128)) < 2 * 128


def test_a_few_components_of_a_large_system_take_few_words():
    a = scipy.sparse.csr_array(convection(200))
    problem = lcu.linear_system(a, b=np.ones(200), gap=0.3, components=[3, 77, 150])
    assert len(problem.numerator.words) <= 8


def test_the_plan_prices_the_condition_number():
    def planned(gap):
        problem = lcu.linear_system(convection(3), b=[1, 2, 3], gap=gap, components=0)
        return lcu.plan(problem, backend=lcu.ExactBackend(), seed=1)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loose, tight = planned(0.215), planned(0.43)
    assert dict(tight.rows())["condition number"].startswith("at most 10.")
    assert "Half the gap would take 4 times" in str(tight)
    assert (loose.expected_stderr / tight.expected_stderr) ** 2 == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("b", [np.eye(10)[2], 5j + np.arange(10)])
def test_all_components_share_their_circuits_at_the_forecast_error(b):
    a = convection(10)
    planned = lcu.plan(lcu.linear_system(a, b=b, gap=0.41), backend=lcu.ExactBackend(), seed=1)
    assert planned.cost.circuits <= 2 * len(planned.rounds[0].nodes[0].times)
    result = lcu.integrate(lcu.collect(planned))
    ref.assert_agrees(result, np.linalg.solve(a, b), cap=0.05)
    stated = float(dict(planned.rows())["condition number"].split()[-1].rstrip("."))
    assert stated == pytest.approx(np.sqrt(np.mean(result.stderr.real**2)), rel=0.4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a": np.ones((3, 2))}, "must be square"),
        ({"a": [[1, 2], [3]]}, "all of one length"),
        ({"a": np.diag([1, np.nan, 1])}, "must be finite"),
        ({"a": np.diag([1, 0, 1])}, "A is singular"),
        ({"a": scipy.sparse.eye_array(2**20 + 1), "b": "0"}, "too large"),
        ({"gap": 3}, "Lower the gap"),
        ({"b": [0, 0, 0]}, "with a norm"),
        ({"b": [1, np.inf, 0]}, "must be finite"),
        ({"b": np.eye(3)}, "one vector"),
        ({"b": [1, 2]}, "3 rows, but b has 2"),
        ({"b": "mixed"}, "vector or a bitstring"),
        ({"state": [1, 2, 3]}, "once and by name"),
        ({"b": None, "o": [1, 2, 3]}, "once and by name"),
        ({"a": "2 + X0", "b": cirq.Circuit(cirq.H(cirq.LineQubit(0)))}, "global phase"),
        ({"components": 3}, "from 0 to 2"),
        ({"components": []}, "from 0 to 2"),
        ({"components": [0.5]}, "from 0 to 2"),
        ({"normalize": True}, "needs an observable"),
        ({"o": np.eye(3), "components": 0}, "not both"),
        ({"o": "Z0"}, "must be a matrix of that size"),
        ({"o": np.eye(4)}, "4 × 4, but A is 3 × 3"),
        ({"o": convection(3)}, "not Hermitian"),
        ({"a": convection(2), "b": [1, 1], "o": "Z1"}, "reaches qubit 1"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        lcu.linear_system(**{"a": convection(3), "b": [1, 2, 3], "gap": 0.5} | changes)
