"""The error from the finite bond dimension χ of matrix-product states.

It is estimated as |value(χ) − value(χ/2)|, which is enough if doubling χ at least halves the error.
Unlike the fidelity of the whole state, this asks only how much the result itself feels.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lcu_cirq.integrator.result import Estimate, by_parts, largest
from lcu_cirq.store.data import Data

# Once a bond has lost this weight, doubling χ may no longer halve the error. See
# `benchmarks/run.py mps`.
MOST_DISCARDED = 0.01


def with_bond_error(data: Data, estimate: Callable[[Data], Estimate]) -> Estimate:
    """The estimate from `data`, with what halving the bond dimension changes in its bias."""
    result = estimate(data)
    if not data.truncated:
        return result
    halved = {key: batch.at_half_bond for key, batch in data.truncated.items()}
    widened = _widened(result, estimate(attrs.evolve(data, counts={**data.counts, **halved})))
    change = largest(widened.budget.truncation - result.budget.truncation)
    note = (
        f"max_bond={_max_bond(data)} cut the simulated states. Half of that bond changes the "
        f"result by up to {change:.2g}, which is in the budget's truncation."
    )
    return attrs.evolve(widened, notes=(*widened.notes, note))


def bond_doubts(data: Data) -> list[str]:
    """A warning if the states lost so much that a second bond dimension may not show the error."""
    discarded = max((batch.discarded for batch in data.truncated.values()), default=0.0)
    if discarded <= MOST_DISCARDED:
        return []
    return [
        f"max_bond={_max_bond(data)} is too small for these circuits: one bond lost a weight of "
        f"{discarded:.2g} in all, so the error may be larger than the interval. Raise max_bond, or "
        "ask for shorter times."
    ]


@np.errstate(invalid="ignore")
def bond_change(value: Any, at_half_bond: Any, stderr: Any) -> np.ndarray:
    """The estimate of the error. Either part of a complex value may have the whole of it."""
    size = abs(np.asarray(value) - at_half_bond)
    size = np.where(np.isfinite(value), np.where(np.isfinite(size), size, np.inf), 0)
    # Along an array the change passes through zero, and the error need not. So each entry has at
    # least the RMS of all, in units of its own standard error.
    unit = np.broadcast_to(abs(np.asarray(stderr)), size.shape)
    if not (usable := np.isfinite(size) & np.isfinite(unit) & (unit > 0)).any():
        return size
    typical = np.sqrt(np.mean((size[usable] / unit[usable]) ** 2))
    return np.maximum(size, typical * np.where(usable, unit, 0))


def _max_bond(data: Data) -> int:
    return next(iter(data.truncated.values())).max_bond


def _widened(result: Estimate, other: Estimate) -> Estimate:
    """Also the estimates that it holds, such as its gaps or its energy."""
    size = bond_change(result.value, other.value, result.stderr)
    change = by_parts(size, size, np.iscomplexobj(result.value))
    held: dict[str, Any] = {
        name: _widened(own, getattr(other, name))
        for name, own in attrs.asdict(result, recurse=False).items()
        if isinstance(own, Estimate) and isinstance(getattr(other, name), Estimate)
    }
    budget = attrs.evolve(result.budget, truncation=result.budget.truncation + change)
    return attrs.evolve(result, bias=result.bias + change, budget=budget, **held)
