"""A run goes on with the starting state in its store.

The optimiser's last digits differ between machines, and counts from two states cannot be combined.
"""

import contextlib
from os import PathLike

import attrs

from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.states import OptimisedState
from lcu_cirq.problems.system import System
from lcu_cirq.store.data import Summary
from lcu_cirq.store.database import StoreError
from lcu_cirq.store.store import read


def stored_summary(system: System, path: str | PathLike[str] | None) -> Summary | None:
    """That of the run at `path`, if its state was found by the same request as the system's."""
    if path is None or not isinstance(system.state, OptimisedState):
        return None
    with contextlib.suppress(StoreError):  # Opening the store for the run says what is wrong.
        summary = read(path).data.summary
        return summary if _is_same_request(system, summary.system) else None
    return None


def with_state_of(problem: Problem, summary: Summary | None) -> Problem:
    """The problem with the run's state and sector, if the same request gave both states."""
    if summary is None or not _is_same_request(problem.system, summary.system):
        return problem
    sector = summary.promises.sector
    assumes = (sector if sector and isinstance(own, InSector) else own for own in problem.assumes)
    return attrs.evolve(problem.with_state(summary.system.state), assumes=tuple(assumes))


def _is_same_request(ours: System, theirs: System) -> bool:
    a, b = ours.state, theirs.state
    return isinstance(a, OptimisedState) and isinstance(b, OptimisedState) and a.origin == b.origin
