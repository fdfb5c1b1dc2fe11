"""What makes two runs the same job, so that their counts may be combined."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lcu_cirq.digest import digest
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.run.data import Data
from lcu_cirq.run.plan import Plan

_BUDGET_FIELDS = {"points", "shots", "total_shots", "tolerance", "skip"}
_LONGEST_TEXT = 80


def identity(plan: Plan) -> dict[str, str]:
    """The problem and the backend as labelled text. The rule and the seed are stored whole."""
    return {"problem": plan.problem.key, **dict(_flat("backend", plan.backend.identity))}


def differences(stored: Data, stored_identity: Mapping[str, str], plan: Plan) -> list[str]:
    """In words, everything that keeps `plan` from continuing the stored run."""
    old, new = {**stored_identity, **_family(stored.rule)}, identity(plan) | _family(plan.rule)
    if plan.seed_was_given:
        old["seed"], new["seed"] = str(stored.seed), str(plan.seed)
    names = [name for name in old | new if old.get(name) != new.get(name)]
    # Another kind of rule or backend has other settings too, which are beside the point.
    for whole in "rule", "backend":
        if f"{whole} kind" in names:
            names = [n for n in names if n == f"{whole} kind" or not n.startswith(whole)]
    return [
        _problem_difference(stored, plan)
        if name == "problem"
        else f"the {name} is {old.get(name)} there and {new.get(name)} here"
        for name in names
    ]


def _problem_difference(stored: Data, plan: Plan) -> str:
    old, new = stored.outline.system, plan.problem.system
    if stored.outline.name != plan.problem.name:
        return f"the problem is {stored.outline.name!r} there and {plan.problem.name!r} here"
    if digest(old.terms, old.constant) != digest(new.terms, new.constant):
        return "the problem's Hamiltonian is different"
    if old != new:
        return "the problem's state is different"
    return (
        "the problem's operators or parameters are different (lcu.integrate(lcu.load(store), "
        "problem) may answer it from the stored counts)"
    )


def _family(rule: Rule) -> dict[str, str]:
    fields = attrs.asdict(rule) if attrs.has(type(rule)) else {}  # type: ignore[arg-type]
    settings = {name: value for name, value in fields.items() if name not in _BUDGET_FIELDS}
    return dict(_flat("rule", {"kind": type(rule).__name__, **settings}))


def _flat(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Leaves out None, so that a setting which a later release adds can default to that."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(f"{name} {key}", item)
    elif isinstance(value, np.generic):
        yield from _flat(name, value.item())
    elif isinstance(value, str | int | float) and len(repr(value)) <= _LONGEST_TEXT:
        yield name, repr(value)
    elif value is not None:
        yield name, f"#{digest(value)}"
