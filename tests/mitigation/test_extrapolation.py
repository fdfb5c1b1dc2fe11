"""The second noise level: its arithmetic on made-up counts, and whole runs under noise."""

import attrs
import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.integrator import sums
from lcu_cirq.integrator.smooth import Quotients
from lcu_cirq.mitigation.extrapolation import Correction, with_folded_copies
from lcu_cirq.mitigation.readout import ReadoutErrors
from lcu_cirq.mitigation.twirling import GaugeMeans
from lcu_cirq.rounds.request import Request
from tests import reference as ref

pytestmark = pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")

RECIPE, SCORES = Recipe(((), ())), np.array([[1.0, -1]])
TRUE = np.array([0.8, -0.5, 0.3, 0.05, -0.7, 0.6])


def made_up(shots, parts, rng, scatter=0.0):
    """The correction of readings that each decay at their own rate, most in the first part."""
    rates, ones = np.linspace(0.3, 0.45, len(TRUE)), np.ones(1)
    requests = [
        Request(RECIPE, 0, np.array([n]), ones[:, None], ones, None, own, (0,), SCORES, ones, ones)
        for n, own in enumerate(shots)
    ]
    shares = np.arange(parts, 0, -1) / (parts * (parts + 1) / 2)
    levels = {}
    for request in with_folded_copies(requests, {RECIPE: parts}, None, paired=False):
        noise = 1 + 2 * shares[request.fold[0]] if request.fold else 1
        means = (TRUE * np.exp(-noise * rates))[request.nodes]
        means += scatter * rng.normal(size=request.points // 4).repeat(4)
        ups = rng.binomial(request.repetitions, (1 + means) / 2)
        counts = np.column_stack([ups, request.repetitions - ups])
        levels.setdefault(request.fold, []).append((request, counts))
    plain = levels.pop(None)
    copies = {fold: GaugeMeans.of(batches, SCORES) for fold, batches in levels.items()}
    correction = Correction.of(GaugeMeans.of(plain, SCORES), copies, np.ones(1), 0.0, 0.0)
    request = Request.joined([request for request, _ in plain])
    return request, correction.applied(request, 1.0)


@pytest.mark.parametrize("parts", [1, 2, 4])
def test_what_is_left_is_small_and_within_the_devices_line(parts):
    request, found = made_up([10**9] * 6, parts, np.random.default_rng(1))
    error = abs(found.means[0] - TRUE[request.nodes])
    assert error.max() < 0.01 < abs(found.residual).max() < 0.08
    assert (error < abs(found.residual[0]) + 3e-4).all()


def test_the_error_bar_holds_the_scatter_of_light_and_heavy_readings():
    rng, values, variances = np.random.default_rng(1), [], []
    for _ in range(200):
        request, found = made_up([40_000, 20_000, 4000, 2000, 2000, 2000], 2, rng, scatter=0.03)
        weights = request.value_factors * np.array([4, 2, 1, 1, 1, 1])[request.nodes]
        values.append(weights @ found.means[0])
        variances.append(weights**2 @ found.covariance[0, 0])
    assert np.std(values) == pytest.approx(np.sqrt(np.mean(variances)), rel=0.2)


@pytest.mark.parametrize("gain", [1.0, 0.8])
@pytest.mark.parametrize("slope", [-0.019, -0.015, 0.05])
def test_what_errors_add_to_a_faint_signal_is_not_taken_for_its_decay(slope, gain):
    def read(noise):
        means = gain**noise * np.array([[0.04 + slope * noise]])
        return GaugeMeans(np.zeros(1, int), means, np.full((1, 1, 1), 1e-10))

    copies = {(part, 2): read(2) for part in range(2)}
    correction = Correction.of(read(1), copies, np.array([gain]), 0.2 * (gain == 1), 0.0)
    assert (read(1).means / gain + correction.means).item() == pytest.approx(0.04, abs=0.025)


def device_line(weights, residual, second_order):
    """Of a sum of readings that are known exactly, with these weights by row and reading."""
    rows, points = weights.shape
    none, ones = np.zeros((rows, rows, points)), np.ones(points)
    found = sums.Extrapolated(
        0 * none[0], none, none[0] + residual, none, np.full(rows, second_order)
    )
    served = [(0, row, own) for row, own in enumerate(weights)]
    batch = sums.Scored(none, None, none, served, ones, 0 * ones, extrapolated=found)
    totals = sums.totals([batch])
    return sums.estimate(Quotients(((0, None),), totals), totals, [batch], {}, True).budget.device


def test_biases_of_unknown_sign_add_up_over_strings_and_times():
    weights = np.array([[1, -1, 2j], [-0.5, 1, 1j], [3, 0, -1j]])
    assert device_line(weights, 0.0, 0.01) == pytest.approx(0.065 + 0.04j)


def test_a_measured_bias_counts_in_full_in_its_own_part():
    assert device_line(np.ones((1, 1), complex), 0.02, 0.0).real == pytest.approx(0.02)


def test_a_bias_that_peaks_between_the_noise_levels_is_inside_the_interval():
    h, formula = lcu.heisenberg(5, periodic=False), lcu.Trotter(steps=6, check=False)
    problem, exactly = lcu.dynamics(h, "X1 Y2", state="01010", time=0.7), lcu.Sobol(1, None)
    ideal = lcu.estimate(problem, exactly, lcu.SamplerBackend(None, formula)).value
    result = lcu.estimate(
        problem, exactly, lcu.DeviceBackend("willow_pink", formula, twirls=256), seed=1
    )
    assert abs(result.value - ideal) < 3 * result.stderr + result.budget.device < 0.02


class Faulty(cirq.NoiseModel):
    """Every CZ turns too far and depolarises, and every qubit dephases in every moment."""

    def noisy_moment(self, moment, system_qubits):
        if cirq.is_measurement(moment):
            return [cirq.amplitude_damp(0.04).on_each(system_qubits), moment]
        pairs = [op.qubits for op in moment if len(op.qubits) == 2]
        errors = [(cirq.CZ(*p) ** 0.02, cirq.depolarize(0.004).on_each(*p)) for p in pairs]
        return [moment, errors, cirq.phase_damp(0.002).on_each(system_qubits)]


@pytest.mark.parametrize("test", ["hadamard", "verified"])
def test_a_sampler_of_ones_own_is_mitigated_where_nothing_is_conserved(test):
    h, formula = "0.7 X0 Y1 + 0.5 Z1 - 0.8 Z0 + 0.6 X1 + 0.2", lcu.Trotter(steps=3, check=False)
    half = lcu.Evolution(0.7)
    problem = lcu.trace(h, [half, "Y0 X1", half], state="10")
    ideal = lcu.estimate(problem, lcu.Sobol(1, None), lcu.SamplerBackend(None, formula)).value
    sampler = lcu.SweepSimulator(noise=Faulty())
    backend = lcu.SamplerBackend(sampler, formula, test=test, mitigate=True)
    result = lcu.estimate(problem, lcu.Auto(total_shots=2e5), backend, seed=1)
    ref.assert_agrees(result, ideal)
    assert abs(result.value - ideal) < 0.33 * abs(result.raw - ideal)
    assert 0 < result.budget.device.real == result.bias.real < 0.3 * abs(result.raw - ideal)


def test_mitigation_is_part_of_a_samplers_identity_only_when_it_is_on():
    assert "mitigate" not in lcu.SamplerBackend().identity
    assert lcu.SamplerBackend(mitigate=True).identity != lcu.SamplerBackend().identity
    with pytest.raises(ValueError, match="Add mitigate=True"):
        lcu.SamplerBackend(twirls=4)


def test_the_readout_of_many_strings_at_once_is_undone():
    outcomes, width = tuple(range(2**3)), 3
    scores = np.random.default_rng(0).normal(size=(2, len(outcomes) + 1))
    one = np.ones(1)
    request = Request(RECIPE, 0, one, one[:, None], one, None, 1, outcomes, scores, one, one)
    request = attrs.evolve(request, measured=("0", "1", "2"))
    flips = {str(q): np.array([0.01 * (q + 1), 0.1 - 0.02 * q]) for q in range(width)}
    confusion = cirq.kron(*([[1 - up, down], [up, 1 - down]] for up, down in flips.values())).real
    corrected = ReadoutErrors(None, flips, {}).scores(request)
    np.testing.assert_allclose(corrected[:, :-1] @ confusion, scores[:, :-1], atol=1e-12)


@pytest.mark.parametrize("twirls", [0, 4])
@pytest.mark.parametrize(
    "factors", [["Z0"], [lcu.Evolution(0.3), "Z2", lcu.Evolution(0.2)]], ids=["no time", "idle"]
)
def test_a_verified_reference_reads_one_though_it_has_fewer_qubits(factors, twirls):
    problem = lcu.trace("0.5 Z0 Z1 + 0.3 X0 X1", factors, state="000")
    backend = lcu.SamplerBackend(test="verified", mitigate=True, twirls=twirls)
    result = lcu.estimate(problem, lcu.Trapezoid(3, None), backend, seed=1)
    assert result.value == pytest.approx(problem.exact(), abs=1e-6)
