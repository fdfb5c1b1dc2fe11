"""The one verb."""

from concurrent.futures import Executor
from os import PathLike

import cirq

from lcu_cirq.backends.backend import Backend
from lcu_cirq.integrator.estimate import Estimate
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
    """Estimates a problem: `integrate(collect(plan(…)))`.

    Args:
        rule: Where to sample; by default `Auto()`, with a million shots.
        backend: What runs it; by default circuits on a `SweepSimulator`.
        seed: Reproduces the nodes and, on a simulator, the shots.
        store: A SQLite file that keeps each batch as it arrives. Running again resumes.
            A real processor gets one by default.
        executor: Spreads the batches over threads, processes or a cluster.
        progress: Whether to show a bar on standard error; by default, for long work.
    """
    planned = plan_or_resume(problem, rule, backend, seed, store)
    return integrate(collect(planned, store=store, executor=executor, progress=progress))
