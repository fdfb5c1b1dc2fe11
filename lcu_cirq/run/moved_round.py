"""Takes an unfinished round off qubits that the processor no longer offers."""

from collections.abc import Collection, Mapping

import attrs
import numpy as np

from lcu_cirq.backends.device_backend import DeviceBackend
from lcu_cirq.backends.submission import job_prefix
from lcu_cirq.digest import digest
from lcu_cirq.integrator.allocation import fit_to_budget
from lcu_cirq.rounds.round import Round
from lcu_cirq.run.plan import Plan

# A tenth of the shots gives three times the noise. Below that, the rest of the budget is kept.
_LEAST_SHARE = 0.1


def relocated(
    plan: Plan, number: int, paid: Collection[str], submitted: Mapping[str, int]
) -> Round | None:
    """The round with what cannot run today moved to other qubits, or None if all of it can.

    Args:
        plan: A run on a `DeviceBackend`.
        number: Which of its rounds.
        paid: The keys of the batches whose counts have arrived.
        submitted: The shots of each job so far, by its id.

    Raises:
        ValueError: There are no other qubits, or too little is left of the shot budget.
    """
    planned, backend, system = plan.rounds[number], plan.backend, plan.problem.system
    assert isinstance(backend, DeviceBackend)
    keys = dict(zip(planned.requests, planned.keys, strict=True))
    costs = dict(zip(planned.requests, planned.costs, strict=True))
    found = backend.relocate(system, costs, {r for r, key in keys.items() if key in paid})
    if found is None:
        return None
    kept, new = found

    def spent_on(key: str) -> int:
        return sum(n for job_id, n in submitted.items() if job_id.startswith(job_prefix(key)))

    wanted = sum(request.shots for request in new)
    dropped = [request for request in keys if request not in kept]
    note = (
        f"{backend.config.processor} lost qubits or couplers that this run needed. "
        f"{sum(r.shots for r in kept if keys[r] in paid):,} shots of round {number + 1} were kept, "
        f"and {sum(spent_on(keys[r]) for r in dropped):,} that had been submitted cannot be used."
    )
    if new and backend.shot_budget is not None:
        owed = sum(
            request.shots
            for other in plan.rounds
            for request, key in zip(other.requests, other.keys, strict=True)
            if key not in paid and request not in dropped
        )
        left = max(backend.shot_budget - sum(submitted.values()) - owed, 0)
        sizes, asked = np.array([(request.points, request.repetitions) for request in new]).T
        # Held to the rule's own size too, or each move could take a tenth of the last one's tenth.
        lacking = _LEAST_SHARE * planned.rule.effort - sum(request.shots for request in kept)
        if left < max(_LEAST_SHARE * wanted, min(lacking, wanted), sizes.sum()):
            raise ValueError(
                f"{note} The rest needs {wanted:,} shots on other qubits, and {left:,} are left of "
                f"the shot budget of {backend.shot_budget:,}. Raise the budget and run again."
            )
        if left < wanted:
            fitted = fit_to_budget(sizes, asked, left).tolist()
            new = [attrs.evolve(r, repetitions=n) for r, n in zip(new, fitted, strict=True)]
            note += f" The shot budget left {left:,} of the {wanted:,} shots that the rest needed."
    if new:
        note += f" The rest moved to the qubits {' '.join(name for _, name in new[0].placement)}."
    keys |= {request: digest(planned.keys, n, request) for n, request in enumerate(new)}
    costs |= {request: backend.cost(system, request) for request in new}
    requests, remarks = (*kept, *new), (*planned.remarks, note)
    return attrs.evolve(
        planned,
        requests=requests,
        remarks=remarks,
        keys=tuple(keys[request] for request in requests),
        costs=tuple(costs[request] for request in requests),
    )
