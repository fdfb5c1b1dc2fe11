"""Job files: a problem, a rule and a backend in TOML, with the API's arguments as keys."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from operator import add, mul
from pathlib import Path
from typing import Any

import attrs
import cirq
import numpy as np

import lcu_cirq as lcu
from lcu_cirq import checks
from lcu_cirq.backends.backend import Backend
from lcu_cirq.engine.config import load_config, shipped_configs
from lcu_cirq.formats.text import FilePath
from lcu_cirq.formats.toml_file import read_toml
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.jobs import job_linear
from lcu_cirq.jobs import job_values as values
from lcu_cirq.jobs.job_table import Reader, Table
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.starting import state_or_default
from lcu_cirq.problems.system import System, read_system
from lcu_cirq.simulator.qsim import require_qsim
from lcu_cirq.store.codec import RULES

_SEARCH = "ground_state_energy"
_COMBINATIONS = {"sum": add, "product": mul}
_PROBLEMS = (
    *("amplitude", "dynamics", "microcanonical", "ground_state_property", "greens_function"),
    *("linear_system", "thermal", "partition_function", "spectral_function"),
    *("one_particle_spectrum", "structure_factor", "density_of_states", "energy_levels", "trace"),
    "susceptibility",
)


@attrs.frozen(eq=False)
class Search:
    """A request for the ground energy.

    Attributes:
        arguments: Those of `ground_state_energy`, with the Hamiltonian and the backend.
        cost: A forecast.
    """

    arguments: dict[str, Any]
    system: System
    cost: Cost


@attrs.frozen(eq=False)
class JobFile:
    """A checked job file.

    Attributes:
        problem: None if the job is the search alone. After a search it is `problem_at` the energy
            found; until then, at a lower bound on that energy.
        search: The energy search that comes first, if any.
    """

    seed: int | None
    rule: Rule
    backend: Backend
    problem: Problem | None
    search: Search | None = None
    problem_at: Callable[[Any], Problem] | None = None


def read_job(path: FilePath) -> JobFile:
    """Reads and checks a job file, and runs nothing.

    Raises:
        ValueError: With the file, the table and the key that is at fault.
    """
    try:
        top = Table(read_toml(path), Path(os.path.expanduser(path)))
    except ValueError as error:
        if re.search(r"state\s*=\s*0[01]", str(error)):
            raise ValueError(f"{error} {values.QUOTE_THE_BITSTRING}") from None
        raise
    top.allow(["seed", "hamiltonian", "problem", "rule", "backend"])
    with top.blamed():
        seed = checks.whole_number("seed", top["seed"], 0, 2**128) if "seed" in top else None
    rule = _rule(top.table("rule")) if "rule" in top else lcu.Auto()
    backend = _backend(top.table("backend")) if "backend" in top else lcu.SamplerBackend()
    job = JobFile(seed, rule, backend, *_question(top, top.table("problem"), backend))
    if job.problem is None and "rule" in top:
        raise top.error(f"Remove [rule]: {_SEARCH} chooses its own shots from its precision.")
    return job


def _question(
    top: Table, table: Table, backend: Backend
) -> tuple[Problem | None, Search | None, Callable[[Any], Problem] | None]:
    operator = top.table("hamiltonian")
    kind = table.choice("kind", [*_PROBLEMS, _SEARCH, *_COMBINATIONS])
    if kind in _COMBINATIONS:
        return _combination(top, table, backend, _COMBINATIONS[kind]), None, None
    is_linear = kind == "linear_system"
    h = job_linear.matrix(operator) if is_linear else values.hamiltonian(operator)
    readers: dict[str, Reader] = {
        **dict.fromkeys(("left", "right", "b"), values.operator),
        "observable": values.operator if is_linear else functools.partial(values.observable, h=h),
        "a": values.operator_or_list,
        **dict.fromkeys(("time", "omega", "beta", "q"), values.numbers),
        "state": functools.partial(values.state, model=operator, h=None if is_linear else h),
        "particles": Table.__getitem__,
        "energy": lambda own, key: None if _asks_search(own) else values.numbers(own, key),
        "kernel": values.inverse,
        "factors": values.factors,
        "scale": lambda own, key: values.complex_number(own, key, own[key]),
    }

    def read_search(own: Table, others: list[str], **given: Any) -> Search:
        given |= {"h": h, "backend": backend}
        keys = functools.partial(lcu.ground_state_energy_cost, **given)
        given |= own.arguments(keys, readers, withheld=["h", "backend"], others=others)
        with own.blamed():
            cost = lcu.ground_state_energy_cost(**given)
            state = state_or_default(h, given.get("state"), given.get("particles"))
            return Search(given, read_system(h, state)[0], cost)

    if is_linear:
        readers |= job_linear.readers(readers["state"])
    table = values.observables(table, readers)
    if kind == _SEARCH:
        return None, read_search(table, ["kind"]), None

    function = functools.partial(getattr(lcu, kind), h)
    arguments = table.arguments(function, readers, others=["kind", "part"])
    is_real = "part" in table and table.choice("part", ["real", "both"]) == "real"

    def build(**changes: Any) -> Problem:
        with table.blamed():
            problem = function(**arguments | changes)
        return problem.real if is_real else problem

    if not _asks_search(table):
        return build(), None, None
    if backend.shot_budget is not None:
        raise table.error(
            f"energy: A shot budget covers one run, and a search is another. Run {_SEARCH} as a "
            "job of its own, and give its result here as a number."
        )
    start = {name: arguments[name] for name in ("state", "particles") if name in arguments}
    if "state" not in inspect.signature(function).parameters:
        # A problem in the mixed state needs the lowest of all sectors, which no default promises.
        start = {}
        if "state" not in table.table("energy"):
            raise table.table("energy").error("Add the key 'state'.")
    search = read_search(table.table("energy"), [], **start)
    return build(energy=search.system.spectrum.low), search, lambda energy: build(energy=energy)


def _combination(
    top: Table, table: Table, backend: Backend, combine: Callable[[Any, Any], Any]
) -> Problem:
    """The sum or the product of the problems in `parts`, times `scale`."""
    table.allow(["kind", "parts", "scale"])
    parts = table.entries.get("parts")
    if not (isinstance(parts, list) and parts and all(isinstance(p, dict) for p in parts)):
        raise table.error(f"Give each problem a table headed [[{table.name}.parts]].")
    problems = []
    for place, entries in enumerate(parts, 1):
        own = Table(entries, table.file, f"{table.name}.parts.{place}")
        problem, search, _ = _question(top, own, backend)
        if search is not None:
            raise own.error("A part cannot search for an energy. Run that as a job of its own.")
        problems.append(problem)
    with table.blamed():
        scale = values.numbers(table, "scale") if "scale" in table else 1
        return functools.reduce(combine, problems) * np.asarray(scale)


def _asks_search(table: Table) -> bool:
    """Whether `energy` is a table other than a range."""
    energy = table.entries.get("energy")
    return isinstance(energy, dict) and energy.keys().isdisjoint({"start", "stop", "count"})


def _rule(table: Table) -> Rule:
    is_fixed = "kind" in table or "points" in table
    rule = RULES[table.choice("kind", RULES)] if is_fixed else lcu.Auto
    return table.call(rule, {"shots": values.shots}, withheld=["skip"], others=["kind"])


def _backend(table: Table) -> Backend:
    kinds = ("simulator", "qsim", "mps", "exact", "device")
    kind = table.choice("kind", kinds)
    readers: dict[str, Reader] = {"trotter": lambda own, key: own.table(key).call(lcu.Trotter)}
    if kind == "exact":
        return table.call(lcu.ExactBackend, others=["kind"])
    if kind == "device":
        readers |= {"config": _device_config, "qubits": values.pairs}
        return table.call(lcu.DeviceBackend, readers, withheld=["engine"], others=["kind"])
    with table.blamed():
        if kind == "qsim":
            sampler, own_key = _qsim(table), "options"
        elif kind == "mps":
            own_key = "max_bond"
            sampler = lcu.MPSSampler(**{key: table[key] for key in [own_key] if key in table})
        else:
            sampler, own_key = lcu.SweepSimulator(threads=table.entries.get("threads")), "threads"
    return table.call(
        functools.partial(lcu.SamplerBackend, sampler), readers, others=["kind", own_key]
    )


def _qsim(table: Table) -> cirq.Sampler:
    qsimcirq = require_qsim()
    if "options" not in table:
        return qsimcirq.QSimSimulator()
    readers: dict[str, Reader] = {
        name: (lambda own, key: checks.flag(key, own[key]))
        if isinstance(parameter.default, bool)
        else (lambda own, key: checks.whole_number(key, own[key], 0, 2**16))
        for name, parameter in inspect.signature(qsimcirq.QSimOptions).parameters.items()
    }
    # Outside these ranges qsim reports to the terminal alone, and returns results all the same.
    readers["max_fused_gate_size"] = lambda own, key: checks.whole_number(key, own[key], 2, 6)
    readers["cpu_threads"] = lambda own, key: checks.whole_number(key, own[key], 1, 1024)
    return qsimcirq.QSimSimulator(table.table("options").call(qsimcirq.QSimOptions, readers))


def _device_config(table: Table, key: str) -> Any:

    name = table.text(key)
    return load_config(name if name in shipped_configs() else table.path(key))
