"""What the sections share: rows of the report, and timing that includes compilation."""

import gc
import importlib.util
import multiprocessing
import os
import pathlib
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar
from unittest import mock

import attrs
import cirq

from lcu_cirq.simulator.sweep_simulator import SweepSimulator

T = TypeVar("T")
SHOTS = 1000
TRIALS = 3  # For either side of a ratio.


@attrs.frozen
class Row:
    label: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def met(self) -> bool:
        enough = self.at_least is None or self.value >= self.at_least
        return enough and (self.at_most is None or self.value <= self.at_most)

    def text(self, judged: bool) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = f"{'met' if self.met else 'MISSED'} ({target})" if judged and target else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"  {self.label:<50}{value + self.unit:>10}  {verdict:<16} {self.note}".rstrip()


class MissingPeerError(Exception):
    pass


def require(module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise MissingPeerError(
            f"{module} is not installed; install the package's `benchmarks` extra"
        )


def timed(action: Callable[[], T]) -> tuple[float, T]:
    """The wall-clock seconds that `action` takes, and its result."""
    gc.collect()
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def timed_cold(action: Callable[[], T]) -> tuple[float, T]:
    """As `timed`, with Numba's kernels loaded but nothing that the package built kept."""
    for width, noise in (
        (1, None),
        (12, None),
        (1, cirq.bit_flip(0.1)),
        (6, cirq.bit_flip(0.1)),
        (12, cirq.bit_flip(0.1)),
    ):
        qubits = cirq.LineQubit.range(width)
        circuit = cirq.Circuit(cirq.H(qubits[0]), cirq.Moment(), cirq.measure(*qubits))
        SweepSimulator(noise=noise).run(circuit)
    for name, module in list(sys.modules.items()):
        if name.startswith("lcu_cirq."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear") and not isinstance(value, type):
                    value.cache_clear()
    return timed(action)


def best_cold(action: Callable[[], T], trials: int = TRIALS) -> tuple[float, T]:
    """The quickest of some `timed_cold` trials. One alone can be off by two on a shared machine."""
    return min((timed_cold(action) for _ in range(trials)), key=lambda trial: trial[0])


def sweep_seconds(circuit: cirq.AbstractCircuit, sweep: cirq.Sweep, trials: int = TRIALS) -> float:
    """The time for `run_sweep` to compile and run a circuit, and for every result to be read."""

    def run() -> None:
        for result in SweepSimulator(seed=0).run_sweep(circuit, sweep, SHOTS):
            assert len(result.measurements["m"]) == SHOTS

    return best_cold(run, trials)[0]


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux's ru_maxrss also counts the parent's memory from before this process started.
    (peak,) = re.findall(r"VmHWM:\s*(\d+) kB", pathlib.Path("/proc/self/status").read_text())
    return int(peak) * 1024


def in_new_process(function: Callable[..., T], *arguments: Any, **environment: str) -> T:
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def per_point(ours: float, theirs: float, what: str = "point") -> str:
    return f"{1e3 * ours:.3g} against {1e3 * theirs:.3g} ms a {what}"
