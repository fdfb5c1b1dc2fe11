import types

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.simulator.qsim import has_usable_core

qsimcirq = pytest.importorskip("qsimcirq")

H = "0.9 X0 X1 + 0.4 Y1 Y2 - 0.7 Z2 Z3 + 0.5 X3 Z4 + 0.3 Y0 + 0.6 X2 + 0.8 Y4 + 0.2"
STEPS = lcu.Trotter(2, steps=2, check=False)
PROBLEMS = {
    "hadamard": lcu.amplitude(H, state="01101", time=[0.3, -0.7, 0.9]),
    "strings": lcu.trace(H, [lcu.Evolution(0.4), "Z0 + X3 Z4", lcu.Evolution(0.2)], state="01101"),
    "control-free": lcu.amplitude(lcu.xxz(5, delta=0.3), state="01100", time=[0.2, 0.5]),
    "mixed": lcu.amplitude("X0 Y1 + 0.5 Z1 + 0.3 X2 X1", state="mixed", time=[0.4, 0.8]),
    "parities": lcu.susceptibility(H, ["Z0", "Z2", "Z4"], "X1", state="01101", omega=1, eta=4),
}


def batches(name, sampler, shots, **options):
    rule = lcu.Trapezoid(4, shots)
    backend = lcu.SamplerBackend(sampler, STEPS, **options)
    return lcu.plan(PROBLEMS[name], rule, backend, seed=1).batches


def spied(simulator, **replaced):
    """Records the options of each call of its core, which stands in for a GPU's module."""
    real, calls = simulator._sim_module, []

    def recording(name):
        def call(options, *arguments):
            calls.append((name, options))
            return getattr(real, name)(options, *arguments)

        return call

    functions = {name: recording(name) for name in dir(real) if name.startswith("q")}
    simulator._sim_module = types.SimpleNamespace(**functions | replaced)
    return calls


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("amplitudes_a_shot", [8, 0], ids=["from the state", "drawn by qsim"])
def test_the_counts_follow_cirqs_probabilities(name, amplitudes_a_shot, monkeypatch):
    monkeypatch.setattr("lcu_cirq.backends.qsim_counts._AMPLITUDES_A_SHOT", amplitudes_a_shot)
    monkeypatch.setattr(qsimcirq.QSimSimulator, "_run", None)
    right = np.vstack([batch.run() for batch in batches(name, cirq.Simulator(), None)])
    exact = np.vstack([batch.run() for batch in batches(name, qsimcirq.QSimSimulator(), None)])
    assert abs(exact - right).max() < 1e-5
    drawn = batches(name, qsimcirq.QSimSimulator(), 20_000)
    counts = np.vstack([batch.run() for batch in drawn])
    shots = np.vstack([[[batch.repetitions]] * batch.request.points for batch in drawn])
    assert abs(counts / shots - right).max() < 0.025
    assert np.array_equal(counts, np.vstack([batch.run() for batch in drawn]))


def test_each_point_runs_on_the_users_module_with_the_users_options():
    simulator = qsimcirq.QSimSimulator({"f": 3, "t": 1, "z": True})
    calls = spied(simulator)
    assert has_usable_core(simulator)
    calls.clear()
    own = batches("hadamard", simulator, 1000)
    for batch in own:
        batch.run()
    assert len(calls) == sum(batch.request.points for batch in own)
    assert {(options["f"], options["z"]) for _, options in calls} == {(3, True)}


def test_a_mitigated_run():
    backend = lcu.SamplerBackend(qsimcirq.QSimSimulator(), mitigate=True)
    problem = lcu.amplitude("X0 Y1 + 0.5 Z1", state="01", time=0.4)
    result = lcu.estimate(problem, lcu.Auto(total_shots=400_000), backend, seed=1)
    assert abs(result.value - problem.exact()) < 0.03


def test_run_sweep_is_used_wherever_the_core_is_not_the_whole_story():
    class Named(qsimcirq.QSimSimulator):
        def describe(self):
            return "mine"

    class Flipping(Named):
        def _run(self, circuit, param_resolver, repetitions):
            records = super()._run(circuit, param_resolver, repetitions)
            return {key: 0 * bits for key, bits in records.items()}

    def refuse(*_):
        raise TypeError("incompatible function arguments")

    def mirrored(options, start):
        return qsimcirq.qsim.qsim_simulate_fullstate(options, start)[::-1].copy()

    patched, newer, other_order = (qsimcirq.QSimSimulator() for _ in range(3))
    patched.run_sweep = print
    spied(newer, qsim_simulate_fullstate=refuse)
    spied(other_order, qsim_simulate_fullstate=mirrored)
    noisy = qsimcirq.QSimSimulator(noise=cirq.depolarize(0.01))
    assert has_usable_core(Named())
    assert not any(map(has_usable_core, [Flipping(), patched, newer, other_order, noisy]))
    assert batches("hadamard", Flipping(), 10)[0].run()[:, 0].tolist() == [10] * 6
    assert batches("hadamard", newer, 10)[0].run().sum() == 60
