"""The store that a run on a real processor gets when it is given none.

Job ids alone cannot keep a repeated run from paying again. A new calibration changes the Trotter
step and the shares of the shots as well as the qubits, and a run without a seed has other nodes.
"""

import os
import warnings
from pathlib import Path

import attrs
import numpy as np

from lcu_cirq.backends.backend import Batch
from lcu_cirq.backends.device_backend import DeviceBackend
from lcu_cirq.digest import digest
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.problems.states import OptimisedState, State
from lcu_cirq.run.plan import Plan
from lcu_cirq.store import codec
from lcu_cirq.store.identity import identity
from lcu_cirq.store.store import Contents

FOLDER_VARIABLE = "LCU_CIRQ_STORES"
_FOLDER = "~/.lcu_cirq/stores"


def default_store(plan: Plan) -> Path | None:
    """A file named after the job, if its shots cost something."""
    if not (isinstance(plan.backend, DeviceBackend) and plan.backend.config.is_real):
        return None
    # Any budget of Auto continues a run, whereas other points are another run.
    rule = Auto(max_points=plan.rule.max_points) if type(plan.rule) is Auto else plan.rule
    folder = Path(os.path.expanduser(os.environ.get(FOLDER_VARIABLE) or _FOLDER))
    try:
        seed = plan.seed_was_given and str(plan.seed)
        name = digest(_lasting_identity(plan), codec.encode(rule)[0], seed)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        warnings.warn(
            f"This run has no store, so after an interruption it may pay again: {error}",
            stacklevel=3,
        )
        return None
    return folder / f"{name}.db"


def _lasting_identity(plan: Plan) -> dict[str, str]:
    """With an optimised state known by its request, since its last digits may change."""
    if not isinstance(state := plan.problem.system.state, OptimisedState):
        return identity(plan)
    blank = attrs.evolve(plan, problem=plan.problem.with_state(State()))
    return identity(blank) | {"state": digest(state.origin)}


def is_known(backend: DeviceBackend, held: Contents) -> bool:
    """Whether the backend's engine ran the stored jobs. Two services may have the same names."""
    data = held.data
    finished = [
        Batch(backend, data.summary.system, request, key)
        for planned in data.rounds
        for request, key in zip(planned.requests, planned.keys, strict=True)
        if key in data.counts
    ]
    if not finished:
        return any(map(backend.runner().knows, held.submissions))
    smallest = min(finished, key=lambda batch: batch.request.shots)
    counts = backend.fetch(attrs.evolve(smallest, submitted=held.submissions))
    return counts is not None and np.array_equal(counts, data.counts[smallest.key])
