import attrs
import cirq
import numpy as np
import pytest

from lcu_cirq.engine.config import Limits, load_config
from lcu_cirq.engine.job_runner import EngineError, JobRunner
from lcu_cirq.engine.virtual import virtual_engine
from lcu_cirq.mitigation.twirling import twirl
from tests.compiler.logical import T, lowered_on, noisy_state

A, B = cirq.LineQubit.range(2)
BELL = cirq.Circuit(cirq.Y(A) ** T, cirq.CNOT(A, B), cirq.measure(A, B, key="m"))
HALF = cirq.Points("t", [0.5])


def runner(config, **options):
    config = load_config(config)
    return JobRunner(virtual_engine(config, **options), config)


@pytest.mark.parametrize("simulator", ["sweep", "qvm"])
def test_both_simulators_sample_the_noise_model(simulator):
    config = attrs.evolve(load_config("weber"), simulator=simulator)
    lowered, model = lowered_on(config, BELL)
    (result,) = runner(config, seed=1).run("bell", lowered.circuit, HALF, 4000)
    circuit = cirq.resolve_parameters(lowered.circuit, {"t": 0.5})
    state = noisy_state(circuit, model.noise_model(lowered.measured), lowered.measured)
    expected = 4000 * state.diagonal().real
    counts = np.bincount(result.measurements["m"] @ [2, 1], minlength=4)
    assert expected.min() > 30
    assert (abs(counts - expected) < 4.5 * np.sqrt(expected)).all()


def test_shots_depend_on_the_seed_and_the_name_alone():
    circuit = lowered_on("noiseless", BELL)[0].circuit

    def last_of(names, seed):
        jobs = runner("noiseless", seed=seed)
        return [jobs.run(name, circuit, HALF, 64) for name in names][-1]

    assert last_of("ab", 1) == last_of("b", 1)
    assert last_of("a", 1) != last_of("b", 1) != last_of("b", 2)


def test_values_reach_the_sampler_as_float32():
    class Spy(cirq.ZerosSampler):
        def run_sweep(self, program, params, repetitions=1):
            self.values = [point["t"] for point in params]
            return super().run_sweep(program, params, repetitions)

    spy, circuit = Spy(), lowered_on("noiseless", BELL)[0].circuit
    runner("noiseless", sampler=spy).run("job", circuit, cirq.Points("t", [0.1, 0.7]), 1)
    assert spy.values == [float(np.float32(0.1)), float(np.float32(0.7))]


def test_twirled_and_fixed_circuits_run():
    lowered, model = lowered_on("noiseless", BELL)
    twirled, jobs = twirl(lowered, model), runner("noiseless", seed=1)
    sweep = twirled.sweep(cirq.ListSweep([{"t": 1.0}] * 5), seed=1)
    results = jobs.run("twirled", twirled.lowered.circuit, sweep, 3)
    results += jobs.run(
        "fixed", cirq.resolve_parameters(lowered.circuit, {"t": 1}), cirq.UnitSweep, 3
    )
    assert np.array([result.measurements["m"] for result in results]).sum() == 6 * 3 * 2


def test_the_engine_is_strict():
    config = load_config("noiseless")
    circuit = lowered_on(config, BELL)[0].circuit
    with pytest.raises(EngineError, match="limit of 2 moments"):
        runner(attrs.evolve(config, limits=Limits(moments=2))).run("a", circuit, HALF, 1)
    with pytest.raises(RuntimeError, match="too long"):
        runner(attrs.evolve(config, limits=Limits(program_bytes=50))).run("a", circuit, HALF, 1)
    q, far = cirq.q(4, 5), cirq.q(6, 6)
    with pytest.raises(ValueError, match="pair is not valid"):
        runner(config).run("a", cirq.Circuit(cirq.CZ(q, far), cirq.measure(q, key="m")), HALF, 1)
    with pytest.raises(ValueError, match="last moment"):
        runner(config).run("a", cirq.Circuit(cirq.measure(q, key="m"), cirq.X(q)), HALF, 1)
    with pytest.raises(ValueError, match="real processor"):
        virtual_engine(load_config("engine_template"))
