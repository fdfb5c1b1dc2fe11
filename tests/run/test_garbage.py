import gc

import pytest

import lcu_cirq as lcu


class Watcher(lcu.SweepSimulator):
    def run_counts(self, *args, **kwargs):
        self.threshold = gc.get_threshold()[0]
        raise RuntimeError("stopped")


@pytest.mark.parametrize(("own", "during"), [(701, 100_000), (0, 0), (10**6, 10**6)])
def test_a_run_collects_rarely_and_leaves_the_users_threshold(own, during):
    before, sampler = gc.get_threshold(), Watcher()
    gc.set_threshold(own, 11, 12)
    try:
        with pytest.raises(RuntimeError, match="stopped"):
            lcu.estimate(lcu.amplitude("X0 + Z0", state="0", time=1), backend=sampler)
        assert gc.get_threshold() == (own, 11, 12)
    finally:
        gc.set_threshold(*before)
    assert sampler.threshold == during
