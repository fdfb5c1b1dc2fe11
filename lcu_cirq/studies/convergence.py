"""The convergence study: error against the number of points, for any problem, rule and backend."""

import itertools
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import attrs
import cirq
import numpy as np
import pandas as pd

from lcu_cirq import checks
from lcu_cirq.backends.backend import Backend
from lcu_cirq.checks import AccuracyWarning, Numbers
from lcu_cirq.digest import digest
from lcu_cirq.exact.exact_backend import ExactBackend
from lcu_cirq.integrator.grids import Simpson, Trapezoid
from lcu_cirq.integrator.nodes import MAX_POINTS
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import MAX_SHOTS, FixedRule, Rule
from lcu_cirq.integrator.sampled import Halton, MonteCarlo, SampledRule, Sobol
from lcu_cirq.problems.problem import Problem
from lcu_cirq.progress import PATIENCE_SECONDS, tqdm
from lcu_cirq.run.estimate import estimate
from lcu_cirq.run.plan import draft, plan
from lcu_cirq.studies.replay import replay

MAX_ROWS = 1_000_000

RuleFactory = Callable[[int, Any], Rule]

# A subclass may spread its shots or draw its nodes in some other way.
_REPLAYABLE = (MonteCarlo, Halton, Sobol, Trapezoid, Simpson)


@attrs.frozen
class _Outcome:
    rule: Rule
    trial: int
    value: Any
    circuits: int
    total_shots: int


_Task = Callable[[], list[_Outcome]]


def convergence_study(
    problem: Problem,
    rules: RuleFactory | Iterable[RuleFactory] | Mapping[str, RuleFactory],
    *,
    points: int | Iterable[int],
    shots: int | Iterable[int | None] | None,
    trials: int,
    backend: Backend | cirq.Sampler | None = None,
    reference: Numbers | Estimate | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Estimates a problem again and again, and tabulates how far each estimate is off.

    Trials are independent. Within one, a random rule continues one sequence as K grows, as a run
    that is stopped early does.

    Args:
        problem: What is asked, from a function such as `ground_state_property` or `trace`.
        rules: Classes such as `Halton`, or functions `(points, shots) -> rule`. A dict names them.
        points: The values of K.
        shots: The values of M, the shots for each circuit. None is M = ∞.
        trials: How often each rule is run at each size.
        backend: As for `estimate`. `ExactBackend()` is the fastest by far, as runs share work. A
            backend's shot budget holds for the whole study.
        reference: The true value; by default `problem.exact()`.
        seed: Reproduces the whole study. Each trial's own seed is in the table. On a real
            processor, a study resumes only if it has a seed.
        executor: Spreads the trials over threads, processes or a cluster.
        progress: Whether to show a bar on standard error; by default, for long work on a terminal.

    Returns:
        A row for each `rule`, `points`, `shots` (inf for None) and `trial`, with the `value`, its
        distance `error` from the reference, `relative_error`, and the `circuits` and `total_shots`
        really used. For an array, these are the largest error, and that over the largest entry.

    Raises:
        ValueError: If a rule cannot be built or run, or there is no reference for a large system.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451, whose comparison of the rules this repeats.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> sizes = dict(points=[16, 1024], shots=100, trials=8)
        >>> table = lcu.convergence_study(
        ...     problem, lcu.Halton, **sizes, backend=lcu.ExactBackend(), seed=1
        ... )
        >>> few, many = table.groupby("points")["error"].mean()
        >>> many < few / 2
        True
    """
    empty = draft(problem, None, backend, seed)  # Checks those, and fills in their defaults.
    backend, seed = empty.backend, empty.seed
    trials = checks.whole_number("trials", trials, high=MAX_ROWS)
    settings = _settings(rules, points, shots, trials)
    seeds = [int(digest(seed, trial)[:13], 16) for trial in range(trials)]
    reference = _reference(problem, reference)

    with warnings.catch_warnings():
        # Grids that are too coarse are what a study is for, and its table shows the harm.
        warnings.simplefilter("ignore", AccuracyWarning)
        tasks = _tasks(problem, list(dict.fromkeys(settings.values())), backend, seeds)
        # An engine's jobs have to be submitted from this process.
        spread = map if executor is None or backend.jobs_in_flight else executor.map
        bar = tqdm(
            spread(operator.call, tasks),
            total=len(tasks),
            desc="study",
            disable=None if progress is None else not progress,
            delay=0 if progress else PATIENCE_SECONDS,
        )
        outcomes = {(found.rule, found.trial): found for batch in bar for found in batch}

    size = abs(reference).max()
    rows = []
    for ((name, count, each), rule), trial in itertools.product(settings.items(), range(trials)):
        found = outcomes[rule, trial]
        error = float(abs(found.value - reference).max())
        rows.append(
            {
                "rule": name,
                "points": count,
                "shots": float(each or math.inf),
                "trial": trial,
                "value": found.value,
                "error": error,
                "relative_error": error / size if size else math.nan,
                "circuits": found.circuits,
                "total_shots": found.total_shots,
                "seed": seeds[trial],
            }
        )
    return pd.DataFrame(rows)


def _settings(
    rules: Any, points: Any, shots: Any, trials: int
) -> dict[tuple[str, int, int | None], Rule]:
    """The rule for each name, K and M."""
    sizes = sorted({checks.whole_number("points", k, 2, MAX_POINTS) for k in _listed(points)})
    counts = dict.fromkeys(
        None if m is None or m == math.inf else checks.whole_number("shots", m, high=MAX_SHOTS)
        for m in _listed(shots)
    )
    named = rules.items() if isinstance(rules, Mapping) else [(None, f) for f in _listed(rules)]
    if not 0 < (rows := len(named) * len(sizes) * len(counts) * trials) <= MAX_ROWS:
        raise ValueError(
            f"rules × points × shots × trials makes {rows:,} rows, and a study needs from 1 to "
            f"{MAX_ROWS:,}."
        )
    settings = {}
    for (name, factory), size, count in itertools.product(named, sizes, counts):
        rule = _build(factory, size, count)
        key = type(rule).__name__ if name is None else str(name), size, count
        if key in settings:
            raise ValueError(f"Two rules are both called {key[0]}. Name them with a dict.")
        settings[key] = rule
    return settings


def _listed(values: Any) -> list:
    if isinstance(values, str) or not np.iterable(values):
        return [values]
    return list(itertools.islice(values, MAX_ROWS + 1))


def _build(factory: Any, points: int, shots: int | None) -> Rule:
    advice = (
        "Each of rules must be a class such as lcu.Halton, or a function of (points, shots) such "
        f"as lambda k, m: lcu.Auto(total_shots=k * m), but {factory!r:.80}"
    )
    try:
        rule = factory(points, shots)
    except TypeError as error:
        raise ValueError(f"{advice} fails on ({points}, {shots}): {error}.") from error
    if not isinstance(rule, Rule):
        raise ValueError(f"{advice} gives {rule!r:.80}.")
    return rule


def _reference(problem: Problem, given: Any) -> np.ndarray:
    if given is None:
        try:
            return np.asarray(problem.exact())
        except ValueError as error:
            raise ValueError(f"Give the study a reference value. {error}") from error
    kind = float if problem.is_real else complex
    reference = checks.number_array("reference", getattr(given, "value", given), kind)
    if reference.shape != problem.shape:
        raise ValueError(
            f"reference must have the problem's shape {problem.shape}, not {reference.shape}."
        )
    return reference


def _tasks(problem: Problem, rules: list[Rule], backend: Backend, seeds: list[int]) -> list[_Task]:
    # A replay takes the traces as they stand, and those of a fitted problem lack their filter.
    may_replay = type(backend) is ExactBackend and problem.settings is None
    replayed = [rule for rule in rules if may_replay and type(rule) in _REPLAYABLE]
    others = [rule for rule in rules if not (may_replay and type(rule) in _REPLAYABLE)]

    # Planning refuses what cannot run before any other rule has spent a shot.
    total = 0
    for rule in others:
        planned = plan(problem, rule, backend, seed=seeds[0])
        most = planned.rule.round_budget if planned.rule.adapts else None
        total += len(seeds) * (most or planned.cost.shots)
    if backend.shot_budget is not None and total > backend.shot_budget:
        raise ValueError(
            f"The study needs {total:,} shots and the shot budget is {backend.shot_budget:,}. "
            "Ask for fewer trials, points or shots, or raise the budget."
        )
    runs = [partial(_estimated, problem, r, backend, *t) for r in others for t in enumerate(seeds)]
    return [*_replays(problem, replayed, seeds), *runs]


def _replays(problem: Problem, rules: list[Any], seeds: list[int]) -> Iterator[_Task]:
    """One task for each set of nodes: a grid with all its trials, or one trial of a sequence."""
    kernels = [trace.kernels for trace in problem.traces]
    integrates = all(any(kernel.atoms is None for kernel in part) for part in kernels)
    families: dict[tuple[FixedRule, bool], list[FixedRule]] = {}
    for rule in rules:
        nests = integrates and isinstance(rule, SampledRule) and rule.weighs_equally
        common = attrs.evolve(rule, shots=None, points=MAX_POINTS if nests else rule.points)
        families.setdefault((common, nests), []).append(rule)
    for members in families.values():
        if isinstance(members[0], SampledRule):
            for trial, seed in enumerate(seeds):
                yield partial(_replayed, problem, members, [trial], seed)
        else:
            yield partial(_replayed, problem, members, list(range(len(seeds))), seeds[0])


def _replayed(
    problem: Problem, rules: list[FixedRule], trials: list[int], seed: int
) -> list[_Outcome]:
    points = sorted({rule.points for rule in rules})
    shots = list(dict.fromkeys(rule.shots for rule in rules))
    largest = attrs.evolve(rules[0], points=points[-1])
    values, circuits = replay(problem, largest, points, shots, len(trials), seed)
    outcomes = []
    for rule in rules:
        level = points.index(rule.points)
        used = int(circuits[level])
        for trial, value in zip(trials, values[level, shots.index(rule.shots)], strict=True):
            outcomes.append(_Outcome(rule, trial, value, used, used * (rule.shots or 0)))
    return outcomes


def _estimated(
    problem: Problem, rule: Rule, backend: Backend, trial: int, seed: int
) -> list[_Outcome]:
    with warnings.catch_warnings():
        # A worker process has filters of its own.
        warnings.simplefilter("ignore", AccuracyWarning)
        result = estimate(problem, rule, backend, seed=seed, progress=False)
    return [_Outcome(rule, trial, result.value, result.cost.circuits, result.cost.shots)]
