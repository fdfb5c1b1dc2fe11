"""A store never hands back the counts of another sampler, noise model, engine or kernel."""

import warnings

import attrs
import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.engine.config import load_config
from lcu_cirq.engine.virtual import virtual_engine
from lcu_cirq.integrator.lattice import fit_axis
from lcu_cirq.store import store as store_module

RULE = lcu.Sobol(1, 200)
FORMULA = lcu.Trotter(steps=1, check=False)


def run(store, sampler, **options):
    problem = lcu.amplitude("0.7 X0 Y1 + 0.4 Z0", state="01", time=0.3)
    if isinstance(sampler, cirq.Sampler):
        sampler = lcu.SamplerBackend(sampler, FORMULA, **options)
    return lcu.estimate(problem, RULE, sampler, seed=1, store=store)


class Flipping(cirq.Sampler):
    def __init__(self, rate, seed=1, token="first"):
        self._rate, self.seed, self.token, self.calls, self.log = rate, seed, token, 0, []

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        self.log.append(repetitions)
        rate = self._rate() if callable(self._rate) else np.sum(self._rate)
        simulator = lcu.SweepSimulator(self.seed, noise=cirq.bit_flip(float(rate)))
        return simulator.run_sweep(program, params, repetitions)


class Wrapping(cirq.Sampler):
    def __init__(self, inner):
        self.inner = inner

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)


class Table(cirq.NoiseModel):
    """Its array is so long that a repr leaves out the middle."""

    def __init__(self, rates):
        self.rates = rates

    def noisy_operation(self, operation):
        return [cirq.bit_flip(self.rates[1000]).on_each(operation.qubits), operation]


def closed_over(rate):
    class Local(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return Flipping(rate).run_sweep(program, params, repetitions)

    return Local()


@pytest.mark.parametrize(
    "build",
    [
        Flipping,
        closed_over,
        lambda rate: Flipping([0, rate]),
        lambda rate: Wrapping(Flipping(rate)),
        lambda rate: Wrapping(cirq.DensityMatrixSimulator(noise=cirq.bit_flip(rate))),
        lambda rate: lcu.SweepSimulator(noise=Table(rate * (np.arange(2001) == 1000))),
    ],
)
def test_another_setting_is_refused_and_the_same_resumes(store, build):
    first = run(store, build(0.01))
    with warnings.catch_warnings(action="error"):
        assert run(store, build(0.01)).value == first.value
    with pytest.raises(lcu.StoreError, match=r"the sampler .*(rate|noise)"):
        run(store, build(0.02))


def test_seeds_counters_and_secrets_are_no_settings(store):
    sampler = Flipping(0.01)
    first = run(store, sampler)
    with warnings.catch_warnings(action="error"):
        for again in sampler, Flipping(0.01, seed=2, token="second"):
            assert run(store, again).value == first.value
    assert b"token" not in store.read_bytes()


def test_what_cannot_be_seen_is_said_and_can_be_named(store, tmp_path):
    run(store, Flipping(lambda: 0.01))
    with pytest.warns(lcu.AccuracyWarning, match="cannot check.*sampler rate.*name="):
        run(store, Flipping(lambda: 0.02))
    named = tmp_path / "named.db"
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            run(named, Flipping(lambda: 0.01), name="one percent")
    with pytest.raises(lcu.StoreError, match="name is 'one percent' there and 'two percent' here"):
        run(named, Flipping(lambda: 0.02), name="two percent")
    with pytest.raises(ValueError, match="name must be text"):
        lcu.SamplerBackend(name=3)


def test_a_store_from_before_settings_were_kept_resumes_with_a_warning(store, monkeypatch):
    whole = store_module.identity
    with monkeypatch.context() as patch:
        patch.setattr(
            store_module,
            "identity",
            lambda plan: {k: v for k, v in whole(plan).items() if not k.startswith("setting")},
        )
        first = run(store, Flipping(0.01))
    with pytest.warns(lcu.AccuracyWarning, match="cannot check.*sampler rate"):
        assert run(store, Flipping(0.01)).value == first.value


def test_an_engine_that_runs_something_else_is_refused(store):
    noisy = load_config("willow_pink")
    config = attrs.evolve(noisy, noise=False)

    def device(engine):
        return lcu.DeviceBackend(config, FORMULA, mitigate=False, engine=engine)

    first = run(store, device(None))
    with warnings.catch_warnings(action="error"):
        assert run(store, device(virtual_engine(config))).value == first.value
    for engine in virtual_engine(noisy), virtual_engine(config, sampler=Flipping(0.1)):
        with pytest.raises(lcu.StoreError, match="the engine"):
            run(store, device(engine))


@attrs.frozen(eq=False)
class Cut(lcu.Kernel):
    """A Gaussian whose weight is dropped past a time that only its far tail reaches."""

    end: float
    domain = ((-np.inf, np.inf),)
    plain = lcu.GaussianFilter(0, 1)

    def density(self, u):
        return self.plain.density(u)

    def inverse_cdf(self, x):
        return self.plain.inverse_cdf(x)

    def weight(self, u):
        return (u[:, 0] < self.end).astype(complex)

    def exact(self, energies):
        return self.plain.exact(energies)


def test_kernels_that_differ_only_in_a_tail_are_told_apart(store):
    near, far = (lcu.trace("Z0 + X0", [Cut(end)], state="0") for end in (2.5, 9))
    assert near.key == far.key
    assert not (near / far).is_normalised
    first, other, again = (fit_axis([Cut(end)], near.spectrum, 0.01) for end in (9, 4, 9))
    assert first is again is not other
    lcu.estimate(near, lcu.Sobol(64, 10), lcu.ExactBackend(), seed=1, store=store)
    with pytest.raises(lcu.StoreError, match="kernel 1 is different"):
        lcu.estimate(far, lcu.Sobol(64, 10), lcu.ExactBackend(), seed=1, store=store)
