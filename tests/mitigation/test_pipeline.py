"""A step that the package has never seen works through the seam alone."""

import attrs
import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from lcu_cirq.mitigation import pipeline
from lcu_cirq.mitigation.step import Calibration, Step, batches_of, calibration_request

PROBLEM = lcu.amplitude("0.7 X0 Y1 + 0.5 Z1 - 0.8 Z0", state="10", time=0.6)


class Probe(Step):
    """Runs the first reading's circuit at t = 0, before the readout is calibrated."""

    calibrates = "probe"

    def planned(self, planned, planning):
        like = planned.requests[0]
        probe = attrs.evolve(
            calibration_request(like, self.calibrates, 300),
            times=np.zeros((2, like.times.shape[1])),
            phases=np.zeros(2),
        )
        return attrs.evolve(planned, requests=(*planned.requests, planning.locate(probe)))


@attrs.frozen(eq=False)
class ProbedGain(Calibration):
    gain: np.ndarray

    @classmethod
    def of(cls, planned, counts, earlier):
        ((probe, counted),) = (b for b in batches_of(planned, counts) if b[0].calibrates == "probe")
        return cls(earlier, earlier.scores(probe)[-1:] @ counted.sum(axis=0) / counted.sum())

    def gains(self, request):
        return self.gain


def test_a_new_step_needs_only_its_place_in_the_pipeline(monkeypatch, tmp_path):
    monkeypatch.setattr(pipeline, "STEPS", (Probe(), pipeline.Readout()))
    monkeypatch.setattr(pipeline, "CALIBRATIONS", (pipeline.ReadoutErrors, ProbedGain))
    sampler, formula = lcu.SweepSimulator(noise=cirq.depolarize(0.002)), lcu.Trotter(steps=3)
    backend = lcu.SamplerBackend(sampler, attrs.evolve(formula, check=False), test="hadamard")
    backend, store = attrs.evolve(backend, mitigate=True, twirls=0), tmp_path / "run.db"
    result = lcu.estimate(PROBLEM, lcu.Sobol(1, None), backend, store=store)
    assert abs(result.value - PROBLEM.exact()) < 0.3 * abs(result.raw - PROBLEM.exact())
    assert lcu.integrate(lcu.load(store)).value == pytest.approx(result.value)


def test_every_step_has_a_switch_on_the_device():
    everything = lcu.DeviceBackend("grid", decouple=True)
    assert everything.mitigation == pipeline.STEPS
    assert not lcu.DeviceBackend("grid", mitigate=False).mitigation
