"""The cores and memory that a simulation may use."""

import contextlib
import functools
import os
import pathlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from lcu_cirq.simulator.instructions import SLOT_BYTES


class Footprint(NamedTuple):
    """What a simulation is forecast to take.

    Attributes:
        seconds: Wall-clock time on an otherwise idle machine.
        memory: Bytes, beyond those of the interpreter and its libraries.
    """

    seconds: float
    memory: int


class Load(NamedTuple):
    """Work that is yet to be spread over threads."""

    seconds: float
    bytes_a_thread: int
    bytes_shared: int
    tasks: int

    def on(self, threads: int) -> Footprint:
        used = max(min(threads, self.tasks, memory_budget() // max(self.bytes_a_thread, 1)), 1)
        return Footprint(self.seconds / used, self.bytes_shared + used * self.bytes_a_thread)


def core_count() -> int:
    """The cores that this process may run on, or fewer if `OMP_NUM_THREADS` says so."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    # OpenMP takes a list, with a number for each level of nesting.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(limit) or cores) if limit.isdecimal() else cores


@functools.cache
def memory_budget() -> int:
    """Half of the machine's or the container's memory, in bytes."""
    total = 16 << 30  # Where the system does not say.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        total = min(total, int(pathlib.Path("/sys/fs/cgroup/memory.max").read_text()))
    return total // 2


def require_memory(size: int, what: str, fix: str) -> None:
    if size > memory_budget():
        needed = f"{size / 2**30:.3g} GiB" if size < 2**100 else f"2^{size.bit_length() - 1} bytes"
        raise ValueError(
            f"{what} needs {needed} of memory, and the limit is {memory_budget() / 2**30:.3g} GiB "
            f"(half of what this machine has). {fix}"
        )


def check_state_size(amplitudes: int, width: int) -> None:
    require_memory(16 * amplitudes, f"The state of {width} qubits", "Use fewer qubits.")


def aligned_slots(count: int, real: np.dtype) -> np.ndarray:
    raw = np.empty((count + 1) * SLOT_BYTES, np.uint8)
    start = -raw.ctypes.data % SLOT_BYTES
    return raw[start : start + count * SLOT_BYTES].view(real).reshape(count, -1)


def slot_seconds(size: int) -> float:
    """The time for one product of slots, with `size` bytes in use: in the cache, or beyond it.

    The `forecast` benchmark measures how well this and the other rates hold on a machine.
    """
    return 0.7e-9 if size <= 1 << 20 else 1.1e-9


def stream(seed: int, task: int) -> np.random.Generator:
    """The random numbers of one task, whichever thread runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(task,)))


def share(tasks: Sequence[int], threads: int, work: Callable[[Iterator[int]], None]) -> None:
    """Calls `work` in each thread, this one included, with the tasks that fall to it.

    The pool lives for one call, so a forked process inherits none.
    """
    if threads <= 1:
        work(iter(tasks))
        return
    queue, stop = iter(tasks), threading.Event()

    def drain() -> None:
        try:
            work(task for task in queue if not stop.is_set())
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(drain) for _ in range(threads - 1)]
        drain()
        for helper in helpers:
            helper.result()
