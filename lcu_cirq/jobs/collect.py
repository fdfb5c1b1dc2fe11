"""Runs a plan's batches."""

from concurrent.futures import Executor
from os import PathLike

import numpy as np

from lcu_cirq.jobs.data import Data, Outline
from lcu_cirq.jobs.integrate import combine
from lcu_cirq.jobs.plan import Plan


def collect(
    plan: Plan,
    *,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Data:
    """Runs the plan's batches, and any further rounds that its rule asks for."""
    counts: dict[str, np.ndarray] = {}
    while True:
        counts |= {batch.key: batch.run() for batch in plan.batches if batch.key not in counts}
        data = Data(Outline.of(plan.problem), plan.rule, plan.seed, plan.rounds, counts)
        more = plan.rule.next_round(plan.done, combine(data)) if plan.rule.adapts else None
        if more is None:
            return data
        plan = plan.extended([more])
