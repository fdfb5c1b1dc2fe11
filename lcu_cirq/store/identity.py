"""What makes two runs the same job, so that their counts may be combined."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import attrs
import numpy as np

from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.settings import UNSEEN, UNSURE, of_engine
from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.digest import digest
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.problems.fingerprint import fingerprint
from lcu_cirq.problems.problem import Problem
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.codec import rule_name
from lcu_cirq.store.data import Data, Summary

_BUDGET_FIELDS = {"points", "shots", "total_shots", "tolerance", "skip"}
_LONGEST_TEXT = 80
# Starts the label of each setting, and alone marks a store that has recorded them.
_SETTING = "setting:"


class Storable(Protocol):
    """What a store reads of a plan."""

    @property
    def problem(self) -> Problem: ...
    @property
    def summary(self) -> Summary: ...
    @property
    def rule(self) -> Rule: ...
    @property
    def backend(self) -> Backend: ...
    @property
    def seed(self) -> int: ...
    @property
    def seed_was_given(self) -> bool: ...
    @property
    def rounds(self) -> tuple[Round, ...]: ...


def identity(plan: Storable) -> dict[str, str]:
    """The problem and the backend as labelled text. The rule and the seed are stored whole."""
    settings = {_SETTING + name: text for name, text in _settings(plan).items()}
    return _released(plan) | {_SETTING: ""} | settings


def _released(plan: Storable) -> dict[str, str]:
    """The part that every store holds."""
    return {"problem": plan.problem.key, **dict(_flat("backend", plan.backend.identity))}


def _settings(plan: Storable) -> dict[str, str]:
    """What can be seen of the user's own sampler, engine and kernels."""
    backend: Any = plan.backend
    found = dict(getattr(backend, "settings", {}))
    if backend.identity.get("kind") == "device":
        found |= of_engine(backend.engine, backend.config)
    for number, kernel in enumerate(plan.problem.kernels, 1):
        if not type(kernel).__module__.startswith("lcu_cirq."):
            found[f"kernel {number}"] = f"#{fingerprint(kernel, plan.problem.system.spectrum)}"
    return found


def differences(stored: Data, stored_identity: Mapping[str, str], plan: Storable) -> list[str]:
    """In words, everything that keeps `plan` from continuing the stored run.

    If nothing does, it warns of any setting that could not be compared.
    """
    old = {name: text for name, text in stored_identity.items() if not name.startswith(_SETTING)}
    before, now = (_family(r.resuming(stored.rounds[0].rule)) for r in (stored.rule, plan.rule))
    old, new = old | before, _released(plan) | now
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
    ] or _setting_differences(stored_identity, _settings(plan))


def _setting_differences(stored_identity: Mapping[str, str], new: dict[str, str]) -> list[str]:
    old = {
        k.removeprefix(_SETTING): v for k, v in stored_identity.items() if k.startswith(_SETTING)
    }
    if old.pop("", None) is None:
        old = dict.fromkeys(new, UNSEEN)
    found, unchecked = [], []
    for name in old | new:
        there, here = old.get(name, "None"), new.get(name, "None")
        # What lies inside something unseen is unseen too, and a counter starts at zero.
        words = name.split()
        outer = (" ".join(words[:end]) for end in range(1, len(words) + 1))
        if any(UNSEEN in (old.get(label), new.get(label)) for label in outer):
            unchecked.append(name)
        elif there == here or there == f"{UNSURE}0":
            continue
        elif UNSURE in (there[:1], here[:1]):
            unchecked.append(name)
        elif "#" in (there[:1], here[:1]):
            found.append(f"the {name} is different")
        else:
            found.append(f"the {name} is {there} there and {here} here")
    hint = "SamplerBackend(sampler, name=…) gives a new store your word for a sampler's settings"
    is_sampler = any(name.startswith("sampler") for name in old | new)
    if unchecked and not found:
        warnings.warn(
            f"The store cannot check that these are as they were: {', '.join(unchecked[:6])}. If "
            f"they changed, its counts belong to another job.{f' {hint}.' * is_sampler}",
            AccuracyWarning,
            stacklevel=2,
        )
    return found


def _problem_difference(stored: Data, plan: Storable) -> str:
    old, new = stored.summary.system, plan.problem.system
    if stored.summary.name != plan.problem.name:
        return f"the problem is {stored.summary.name!r} there and {plan.problem.name!r} here"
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
    return dict(_flat("rule", {"kind": rule_name(rule), **settings}))


def _flat(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Leaves out None, so that a store accepts a later release's setting which defaults to that.

    Batch keys hash a backend's whole identity, None included. So a new setting must be absent from
    it while unset, or the same job gets other seeds and engine job ids.
    """
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(f"{name} {key}", item)
    elif isinstance(value, np.generic):
        yield from _flat(name, value.item())
    elif isinstance(value, str | int | float) and len(repr(value)) <= _LONGEST_TEXT:
        yield name, repr(value)
    elif value is not None:
        yield name, f"#{digest(value)}"
