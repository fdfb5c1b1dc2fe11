import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from tests import reference as ref
from tests.reference import E0, LOPSIDED, RING
from tests.runs import short_tau

APPLICATIONS = ref.small_applications()
AMPLITUDE = lcu.amplitude(LOPSIDED, state="1001", time=-0.9)
NEEL = lcu.ground_state_property(RING, "Z0 Z1", state="010101", energy=E0, tau=0.75)


@short_tau
@pytest.mark.parametrize("name", APPLICATIONS)
def test_every_application_on_qsim(name):
    qsimcirq = pytest.importorskip("qsimcirq")
    problem = APPLICATIONS[name]
    backend = lcu.SamplerBackend(qsimcirq.QSimSimulator(), lcu.Trotter(step=0.2))
    result = lcu.estimate(problem, lcu.Auto(total_shots=200_000), backend, seed=1)
    ref.assert_agrees(result, problem.exact())


@short_tau
@pytest.mark.parametrize("rule", [lcu.Auto(), lcu.Sobol(2**15, 10)], ids=["auto", "sobol"])
@pytest.mark.parametrize("name", APPLICATIONS)
def test_circuits_never_diagonalise(name, rule, no_diagonalisation):
    expected = APPLICATIONS[name].exact()
    with no_diagonalisation():
        ref.assert_agrees(lcu.estimate(APPLICATIONS[name], rule, seed=2), expected)


def test_a_bare_sampler_and_its_own_seed():
    rule = lcu.Sobol(2, 2000)
    first, again = (lcu.estimate(AMPLITUDE, rule, cirq.Simulator(seed=1)) for _ in range(2))
    assert first.value == again.value
    ref.assert_agrees(first, AMPLITUDE.exact())


def test_noise_reaches_every_step_and_is_reported():
    noise, formula = cirq.depolarize(0.002), lcu.Trotter(steps=8, check=False)
    results = [
        lcu.estimate(AMPLITUDE, lcu.Sobol(2, shots), lcu.SamplerBackend(sampler, formula), seed=1)
        for shots, sampler in [
            (None, cirq.DensityMatrixSimulator(noise=noise)),
            (None, lcu.SweepSimulator(noise=noise)),
            (20_000, cirq.DensityMatrixSimulator(noise=noise)),
        ]
    ]
    assert 0.2 < abs(results[0].value / AMPLITUDE.exact()) < 0.8
    assert results[1].value == pytest.approx(results[0].value, abs=1e-4)
    ref.assert_agrees(results[2], results[0].value)
    assert "outside the interval" in str(results[2])


class Relay(cirq.Sampler):
    def __init__(self, spoil=lambda results: results):
        self.inner, self.spoil, self.circuits, self.shots = lcu.SweepSimulator(seed=1), spoil, 0, 0

    def run_sweep(self, program, params, repetitions=1):
        assert cirq.is_parameterized(program)
        assert isinstance(params, cirq.Zip)
        self.circuits += len(params)
        self.shots += len(params) * repetitions
        return self.spoil(self.inner.run_sweep(program, params, repetitions))


def test_the_cost_is_what_the_sampler_saw():
    sampler = Relay()
    planned = lcu.plan(NEEL, lcu.Sobol(1024, 50), sampler, seed=1)
    assert sampler.circuits == 0
    result = lcu.integrate(lcu.collect(planned))
    assert result.cost == planned.cost
    assert (sampler.circuits, sampler.shots) == (result.cost.circuits, result.cost.shots)
    assert len(planned.batches) < 50
    deepest = max(
        sum(len(op.qubits) == 2 for op in batch.circuit.all_operations())
        for batch in planned.batches
    )
    assert deepest == result.cost.max_two_qubit_gates
    ref.assert_agrees(result, NEEL.exact())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda results: results[1:],
        lambda results: [
            cirq.ResultDict(measurements={"m": r.measurements["m"][1:]}) for r in results
        ],
        lambda results: [cirq.ResultDict(measurements={}) for _ in results],
    ],
)
def test_incomplete_results_are_not_accepted(spoil):
    with pytest.raises(RuntimeError, match="The sampler gave"):
        lcu.estimate(AMPLITUDE, lcu.Sobol(2, 10), Relay(spoil))


@pytest.mark.parametrize(
    "rule", [lcu.Auto(max_points=4096), lcu.Halton(4096, 50), lcu.Trapezoid(1025, 250)]
)
def test_the_mixed_state_by_sampled_basis_states(rule):
    problem = lcu.microcanonical(LOPSIDED, "Z0", energy=-1, tau=0.6)
    result = lcu.estimate(problem, rule, lcu.SamplerBackend(max_qubits=5), seed=1)
    assert result.cost.qubits == 4
    assert result.budget.integration > result.budget.shot_noise
    ref.assert_agrees(result, problem.exact())


@pytest.mark.parametrize("test", ["hadamard", "control_free"])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_trotter_bias_is_measured_and_can_be_extrapolated(order, test):
    problem = lcu.amplitude(ref.CONSERVING, state="0110", time=1.2)
    plain, better = (
        lcu.estimate(problem, lcu.Sobol(2, None), lcu.SamplerBackend(None, formula, test=test))
        for steps in [{1: 64, 2: 16, 4: 8}[order]]
        for formula in (lcu.Trotter(order, steps=steps, extrapolate=e) for e in (False, True))
    )
    error = abs(plain.value - problem.exact())
    assert 1.2 * error < plain.budget.trotter.real < 2 * error
    assert abs(better.value - problem.exact()) < min(0.2 * error, better.budget.trotter.real)


def test_default_circuits_cover_where_trotter_bias_would_show():
    problem = lcu.ground_state_property(
        lcu.heisenberg(4), "Z0 Z1", state="0101", energy=-8, tau=0.5
    )
    results = [lcu.estimate(problem, lcu.Auto(total_shots=1e8), seed=seed) for seed in range(30)]
    intervals = [result.interval() for result in results]
    assert sum(low <= problem.exact() <= high for low, high in intervals) >= 24
    assert max(result.half_width() for result in results) < 0.002
    assert abs(np.mean([r.value for r in results]) - problem.exact()) < 1.5 * results[0].stderr


def test_a_coarse_step_widens_the_interval_or_warns():
    coarse = lcu.SamplerBackend(trotter=lcu.Trotter(step=0.12))
    result = lcu.estimate(NEEL, lcu.Auto(total_shots=1e9), coarse, seed=1)
    low, high = result.interval()
    assert abs(result.value - NEEL.exact()) > 10 * result.stderr
    assert low < NEEL.exact() < high < low + 0.05
    with pytest.warns(lcu.AccuracyWarning, match="coarse"):
        lcu.plan(NEEL, backend=lcu.SamplerBackend(trotter=lcu.Trotter(steps=1)))


SQUARE = lcu.heisenberg(4)
SPECTRUM = lcu.spectral_function(
    SQUARE, "Z0", state="0101", energy=-8, omega=np.linspace(0, 12, 61), eta=0.3
)
CAT = (np.eye(64)[21] + np.eye(64)[42]) / np.sqrt(2)


@pytest.mark.filterwarnings("ignore:(A Trotter step|The state is not an eigenstate)")
@pytest.mark.parametrize(
    ("problem", "formula", "cap"),
    [
        (
            lcu.amplitude(SQUARE, state="0101", time=np.linspace(0, 2, 21)),
            lcu.Trotter(step=0.2),
            1.2,
        ),
        (lcu.amplitude(SQUARE, state="0101", time=5), lcu.Trotter(step=0.1), 0.5),
        (
            lcu.amplitude(RING, state="010101", time=0.5),
            lcu.Trotter(1, steps=64, extrapolate=True),
            0.003,
        ),
        (SPECTRUM, lcu.Trotter(step=0.07), 0.1),
    ],
    ids=["times", "turned", "overshoot", "spectrum"],
)
def test_the_interval_covers_where_the_leading_trotter_error_misleads(problem, formula, cap):
    backend = lcu.SamplerBackend(trotter=formula)
    low, high = lcu.estimate(problem, lcu.Auto(total_shots=1e12), backend, seed=1).interval(0.9999)
    assert np.max(abs(high - low)) < cap
    for part in np.real, np.imag:
        assert np.all((part(low) <= part(problem.exact())) & (part(problem.exact()) <= part(high)))


def test_a_denominator_within_its_trotter_bias_of_zero_gives_no_interval():
    problem = lcu.ground_state_property(RING, "Z0 Z1", state=CAT, energy=E0, tau=0.75)
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(step=0.1))
    with pytest.warns(lcu.AccuracyWarning, match="cannot be told from zero"):
        result = lcu.estimate(problem, lcu.Auto(total_shots=1e12), backend, seed=1)
    assert result.interval() == (-np.inf, np.inf)


@pytest.mark.filterwarnings("ignore:The state is not an eigenstate")
@pytest.mark.parametrize(
    ("problem", "formula"),
    [
        (lcu.amplitude(SQUARE, state="0101", time=np.linspace(0, 2, 21)), lcu.Trotter(steps=4)),
        (SPECTRUM, lcu.Trotter(step=0.1)),
    ],
)
def test_steps_too_coarse_for_the_interval_to_hold_are_warned_of(problem, formula):
    with pytest.warns(lcu.AccuracyWarning, match="coarse"):
        lcu.plan(problem, backend=lcu.SamplerBackend(trotter=formula))


def test_the_papers_case_1_through_circuits():
    result = lcu.estimate(ref.case_1(normalize=True), lcu.Auto(total_shots=2e9), seed=1)
    assert result.value == pytest.approx(-0.6228, abs=0.01)
    assert result.half_width() < 0.01


@pytest.mark.parametrize(
    ("problem", "rule", "backend", "message"),
    [
        (lcu.amplitude(lcu.heisenberg(40), state="01" * 20, time=1), None, None, "40 qubits"),
        (
            lcu.amplitude(lcu.heisenberg(20), state="01" * 10, time=1),
            None,
            lcu.ExactBackend(),
            "13",
        ),
        (lcu.amplitude(RING, state="010101", time=1e7), None, None, "two-qubit gates"),
        (AMPLITUDE, lcu.Sobol(2, None), Relay(), "exact probabilities"),
        (AMPLITUDE, lcu.Auto(total_shots=1), None, "Allow more shots"),
        (AMPLITUDE, None, "qsim", "cirq.Sampler"),
        (AMPLITUDE, lcu.Sobol, None, "rule must be"),
        (RING, None, None, "problem must"),
    ],
)
def test_impossible_jobs_are_refused_when_planning(problem, rule, backend, message):
    with pytest.raises(ValueError, match=message):
        lcu.plan(problem, rule, backend)
