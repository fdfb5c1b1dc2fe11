"""Small runs, and a backend that notes what it is asked to run."""

import contextlib
import multiprocessing
import os
import pathlib
import time

import attrs
import numpy as np
import pytest

import lcu_cirq as lcu

H = "0.7 X0 Y1 + 0.4 Z0 - 0.9 Y1 Z2 + 0.3 X2 + 0.25"
PROBLEM = lcu.ground_state_property(H, "Z0 + 0.5 Y1", state="010", energy=0.9, tau=0.3)
# Z0 and X0 cannot share shots, so even a fixed rule's round has two batches to stop between.
UNSHARED = lcu.ground_state_property(H, "Z0 + 0.5 X0", state="010", energy=0.9, tau=0.3)
AUTO = lcu.Auto(total_shots=100_000)
TOLERANCE = lcu.Auto(tolerance=0.002)

# Short filters keep the runs small, and leave more than one level.
short_tau = pytest.mark.filterwarnings("ignore:tau=.* is too short to single out one level")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="The children are forked.")


def greens(omega, eta=0.5):
    return lcu.greens_function(H, "X0", "Y1", state="010", energy=-1.2, omega=omega, eta=eta)


@attrs.frozen
class Watched(lcu.ExactBackend):
    """Notes each batch in a file as it starts, so that other processes' batches count too.

    `before(batch)` runs first, and `after(counts)` may replace the result.
    """

    log: pathlib.Path
    pause: float = 0.0
    before: object = None
    after: object = None

    def run(self, batch):
        if self.before:
            self.before(batch)
        with open(self.log, "a") as file:
            file.write(f"{batch.key} {os.getpid()}\n")
        time.sleep(self.pause)
        counts = super().run(batch)
        return self.after(counts) if self.after else counts

    def _column(self, index):
        lines = self.log.read_text().splitlines() if self.log.exists() else []
        return [line.split()[index] for line in lines]

    @property
    def started(self):
        return self._column(0)

    @property
    def processes(self):
        return set(map(int, self._column(1)))

    def failing_after(self, batches, error=KeyboardInterrupt):
        limit = len(self.started) + batches

        def before(_):
            if len(self.started) >= limit:
                raise error

        return attrs.evolve(self, before=before)


def run(backend=None, rule=AUTO, problem=PROBLEM, seed=5, **options):
    return lcu.estimate(problem, rule, backend or lcu.ExactBackend(), seed=seed, **options)


def interrupt(backend, batches, **options):
    with pytest.raises(KeyboardInterrupt):
        run(backend.failing_after(batches), **options)


def assert_identical(first, second):
    for name in "value", "stderr", "bias":
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert first.cost == second.cost


def wait_until(holds, seconds=60):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "Waited in vain."
        time.sleep(0.005)


@contextlib.contextmanager
def forked(work):
    """A child that runs `work` and does not outlive the block."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    try:
        yield child
    finally:
        child.kill()
        child.join()


def in_child(work):
    """Runs `work`, which may change the process for good, and gives the exit code."""
    with forked(work) as child:
        child.join(60)
        return child.exitcode
