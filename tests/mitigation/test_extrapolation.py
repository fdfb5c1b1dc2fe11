"""The second noise level: its arithmetic on made-up counts, and whole runs under noise."""

import attrs
import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.circuits.interference import Recipe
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
    correction = Correction.of(GaugeMeans.of(plain, SCORES), copies, np.ones(1))
    request = Request.joined([request for request, _ in plain])
    return request, correction.applied(request, 1.0)


@pytest.mark.parametrize("parts", [1, 2, 4])
def test_what_is_left_is_small_and_within_the_devices_line(parts):
    request, found = made_up([10**9] * 6, parts, np.random.default_rng(1))
    error = abs(found.means[0] - TRUE[request.nodes])
    assert error.max() < 0.01 < abs(found.left).max() < 0.08
    assert (error < abs(found.left[0]) + 3e-4).all()


def test_the_error_bar_holds_the_scatter_of_light_and_heavy_readings():
    rng, values, variances = np.random.default_rng(1), [], []
    for _ in range(200):
        request, found = made_up([40_000, 20_000, 4000, 2000, 2000, 2000], 2, rng, scatter=0.03)
        weights = request.value_factors * np.array([4, 2, 1, 1, 1, 1])[request.nodes]
        values.append(weights @ found.means[0])
        variances.append(weights**2 @ found.covariance[0, 0])
    assert np.std(values) == pytest.approx(np.sqrt(np.mean(variances)), rel=0.2)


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
    assert abs(result.value - ideal) < 0.25 * abs(result.raw - ideal)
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
