"""What each command of `lcu-cirq` does. Each gets its options, a printer and past warnings."""

import contextlib
import io
import os
import sys
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import lcu_cirq as lcu
from lcu_cirq import checks
from lcu_cirq.cli import report, workers
from lcu_cirq.energy.energy_report import SEARCH_NAME
from lcu_cirq.jobs.job_file import JobFile, Search, read_job
from lcu_cirq.jobs.status import status as read_status
from lcu_cirq.problems import dense
from lcu_cirq.run.collect import plan_or_resume

MAX_EXACT_QUBITS = 10

Show = Callable[[str], None]


@attrs.frozen(eq=False)
class _Outcome:
    """A finished job. One that is a search alone has only the first two."""

    result: lcu.Estimate
    seed: int | None
    plan: lcu.Plan | None = None
    data: lcu.Data | None = None
    energy: lcu.Estimate | None = None


def run(options: Namespace, show: Show, said: set[str]) -> None:
    job = _job(options)
    # For the advice after Ctrl-C: a store that is named only then would start empty, and pay again.
    options.is_real = isinstance(job.backend, lcu.DeviceBackend) and job.backend.config.is_real
    if options.plot is not None:
        _check_picture(options.plot, options.store)
    with _executor(options) as executor:
        outcome = _spend(job, options, executor)
    result, energy, seed = outcome.result, outcome.energy, outcome.seed
    exact = _exact(outcome.plan.problem if outcome.plan else None, job.search)
    if options.json:
        found = energy and report.estimate_fields(energy)
        fields = report.estimate_fields(result)
        added = {"exact": exact, "seed": seed, "energy": fields.get("energy", found)}
        show(report.as_json(fields | added))
    else:
        show(report.run_text(result, exact, energy, seed, said))
    if options.plot is not None:
        _save_picture(options.plot, outcome, exact)


def plan(options: Namespace, show: Show, said: set[str]) -> None:
    job = _job(options)
    if job.problem is None:
        assert job.search is not None
        note = "This is a forecast. Close levels or a weak overlap cost more, up to max_shots."
        fields = {"name": SEARCH_NAME, **attrs.asdict(job.search.cost), "notes": [note]}
        rows = [("problem", SEARCH_NAME), *job.search.cost.rows(), ("note", note)]
    else:
        planned = _plan(job, job.problem, options.job)
        fields, rows = report.plan_fields(planned), planned.rows()
        if job.search is not None:
            total = lcu.Cost.total([job.search.cost, planned.cost])
            note = (
                f"This is a forecast. It counts {job.search.cost.shots:,} shots for the energy "
                f"search, and plans the rest at the bound {job.search.system.spectrum.low:.6g}."
            )
            fields |= attrs.asdict(total) | {"notes": [*fields["notes"], note]}
            totals = dict(total.rows())
            rows = [*((name, totals.get(name, text)) for name, text in rows), ("note", note)]
    show(report.as_json(fields) if options.json else report.as_text(rows, said))


def check(options: Namespace, show: Show, said: set[str]) -> None:
    fields = report.device_fields(lcu.DeviceBackend(options.config).model)
    rows = report.device_rows(fields)
    show(report.as_json(fields) if options.json else report.as_text(rows, said))


def status(options: Namespace, show: Show, said: set[str]) -> None:
    state = read_status(_store_file(options.store))
    fields, rows = report.status_fields(state), state.rows()
    show(report.as_json(fields) if options.json else report.as_text(rows, said))


def export(options: Namespace, show: Show, said: set[str]) -> None:
    lcu.export(_store_file(options.store), options.file)


def _job(options: Namespace) -> JobFile:
    job = read_job(options.job)
    if options.seed is None:
        return job
    return attrs.evolve(job, seed=checks.whole_number("--seed", options.seed, 0, 2**128))


def _plan(job: JobFile, problem: lcu.Problem, path: str, store: str | None = None) -> lcu.Plan:
    try:
        return plan_or_resume(problem, job.rule, job.backend, job.seed, store)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _spend(job: JobFile, options: Namespace, executor: Executor | None) -> _Outcome:
    problem, energy = job.problem, None
    if job.search is not None:
        energy = _find_energy(job, job.search, options, executor)
        if job.problem_at is None:
            return _Outcome(energy, job.seed)
        problem = job.problem_at(energy)
    assert problem is not None
    planned = _plan(job, problem, options.job, options.store)
    data = lcu.collect(planned, store=options.store, executor=executor)
    result = lcu.integrate(data)
    if energy is not None:
        cost = lcu.Cost.total([energy.cost, result.cost])
        result = attrs.evolve(result, cost=cost, notes=(*energy.notes, *result.notes))
    # A resumed run keeps the placement of its store.
    return _Outcome(result, data.seed, attrs.evolve(planned, rounds=data.rounds), data, energy)


def _find_energy(
    job: JobFile, search: Search, options: Namespace, executor: Executor | None
) -> lcu.Estimate:
    store = options.store
    if job.problem is not None:
        # What would stop the main run has to show before the search spends anything.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _plan(job, job.problem, options.job)
        if store is not None:
            _check_writable("--store", store)
            main, store = Path(store).expanduser(), f"{store}.energy"
            if main.exists() and main.stat().st_size and not Path(store).expanduser().exists():
                raise ValueError(
                    f"--store: {main} exists without the folder {store}, which would hold this "
                    "job's energy search. Bring that folder back, or name a new store."
                )
    return lcu.ground_state_energy(
        **search.arguments, seed=job.seed, store=store, executor=executor
    )


def _store_file(path: str) -> str:
    if rounds := sorted(Path(path).expanduser().glob("*-[0-9]*.sqlite")):
        raise ValueError(
            f"{path} holds an energy search, with a store for each round. Name one, such as "
            f"{rounds[-1]}, or run the job again for its energy."
        )
    return path


def _executor(options: Namespace) -> contextlib.AbstractContextManager[Executor | None]:
    if options.scheduler is not None:
        return workers.dask_cluster(options.scheduler)
    if options.workers is not None:
        return workers.local_processes(options.workers)
    return contextlib.nullcontext()


def _exact(problem: lcu.Problem | None, search: Search | None) -> Any:
    """The value by diagonalisation, for display alone; None where that would take long."""
    if problem is not None:
        if problem.system.size > MAX_EXACT_QUBITS:
            return None
        try:
            return problem.exact()
        except (ValueError, ArithmeticError, MemoryError) as error:
            # The estimate is paid for, and must be shown all the same.
            warnings.warn(f"There is no exact value to compare with. {error}", stacklevel=1)
            return None
    if search is None or search.system.size > MAX_EXACT_QUBITS:
        return None
    levels = dense.diagonalise(search.system)
    overlaps = (abs(levels.columns) ** 2).sum(axis=1)
    return float(levels.energies[overlaps > 1e-12][0])


@contextlib.contextmanager
def warnings_once() -> Iterator[set[str]]:
    """Prints each warning once, without its source line, and gives the set of those printed."""
    said: set[str] = set()

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            with contextlib.suppress(OSError):
                print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", lcu.AccuracyWarning)
        warnings.showwarning = say
        yield said


def _check_writable(option: str, path: str) -> None:
    """Tries the path out, and leaves it as it was."""
    target = Path(path).expanduser()
    try:
        if target.exists():
            target.open("ab").close()
        else:
            tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"{option}: {path} cannot be written: {error.strerror}.") from None


def _check_picture(path: str, store: str | None) -> None:
    from matplotlib.figure import Figure

    try:
        Figure(figsize=(1, 1)).savefig(io.BytesIO(), format=Path(path).suffix[1:] or "none")
    except (ValueError, RuntimeError, OSError):
        raise ValueError(
            f"--plot: {path} names no format that can be saved. End it in .png, .pdf or .svg."
        ) from None
    if store is not None and os.path.realpath(path) == os.path.realpath(store):
        raise ValueError(f"--plot and --store both name {path}. Give them a file each.")
    _check_writable("--plot", path)


def _save_picture(path: str, outcome: _Outcome, exact: Any) -> None:
    # A bare Figure needs no display, whatever backend the user's settings name.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    ax = figure.subplots()
    result, planned, data = outcome.result, outcome.plan, outcome.data
    times = data.rounds[0].nodes[0].times if data else np.empty((0, 0))
    if np.ndim(result.value):
        lcu.plot_spectrum(result, ax, exact=exact)
    elif hasattr(result, "by_depth"):
        lcu.plot_convergence(result, ax)
    elif planned is not None and hasattr(planned.backend, "placement"):
        lcu.plot_placement(planned, ax)
    elif data is not None and len(times) > 1 and times.shape[1] <= 2:
        lcu.plot_integrand(data, ax)
    else:
        lcu.plot_budget(result, ax)
    figure.savefig(Path(path).expanduser(), dpi=200)
