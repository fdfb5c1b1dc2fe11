"""From a problem to its estimate, in one call."""

from concurrent.futures import Executor
from os import PathLike

import cirq

from lcu_cirq.backends.backend import Backend
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.problem import Problem
from lcu_cirq.run.collect import collect, plan_or_resume
from lcu_cirq.run.integrate import integrate


def estimate(
    problem: Problem,
    rule: Rule | None = None,
    backend: Backend | cirq.Sampler | None = None,
    *,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimates a problem, with an error bar. It is `integrate(collect(plan(…)))`.

    Args:
        problem: What is asked, from a function such as `ground_state_property` or `trace`.
        rule: Where to sample; by default `Auto()`, with a million shots.
        backend: What runs it; by default circuits on a `SweepSimulator`.
        seed: Reproduces the nodes and, on a simulator, the shots.
        store: A SQLite file that keeps each batch as it arrives. Running again resumes. A real
            processor gets one by default.
        executor: Spreads the batches over threads, processes or a cluster.
        progress: Whether to show a bar on standard error; by default, for long work.

    Returns:
        The value with its interval, error budget and cost. Print it for a table.

    Raises:
        ValueError: Before any shot, if the backend cannot run the job or its budget is too small.
        StoreError: If the store holds another job, or cannot be written.

    Warns:
        AccuracyWarning: If the result deserves less trust than its digits suggest.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.microcanonical(lcu.heisenberg(2), "Z0 Z1", energy=-3, tau=1)
        >>> round(lcu.estimate(problem, lcu.Auto(total_shots=100_000), seed=1).value, 1)
        -1.0
    """
    planned = plan_or_resume(problem, rule, backend, seed, store)
    return integrate(collect(planned, store=store, executor=executor, progress=progress))
