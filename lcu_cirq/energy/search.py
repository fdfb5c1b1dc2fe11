"""The search for the lowest energy that a state overlaps, from amplitudes alone."""

from __future__ import annotations  # So that help() shows the names of the types.

import warnings
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path

import attrs
import cirq

from lcu_cirq import checks
from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.sampler_backend import SamplerBackend
from lcu_cirq.checks import AccuracyWarning
from lcu_cirq.circuits.layers import split
from lcu_cirq.digest import digest
from lcu_cirq.energy.energy_report import EnergyEstimate, Finding, exactly, report
from lcu_cirq.energy.energy_rounds import MAX_TIMES, Effort, Goal, LoneLevel
from lcu_cirq.energy.lowest_level import Level, Spectrogram
from lcu_cirq.energy.series_fit import fitted_level
from lcu_cirq.exact.classical_check import ClassicalCheck
from lcu_cirq.exact.lower_sector import SURELY, sector_doubts
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.rule import MAX_SHOTS
from lcu_cirq.operators.operators import OperatorLike
from lcu_cirq.problems.applications import named
from lcu_cirq.problems.conserved import sector_of
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.problem import product
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.sectors import Particles
from lcu_cirq.problems.starting import state_or_default
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import System, read_system
from lcu_cirq.run.collect import collect
from lcu_cirq.run.plan import Plan, plan
from lcu_cirq.run.stored_state import stored_summary

DEFAULT_MIN_OVERLAP = 0.05
DEFAULT_MAX_SHOTS = 100_000_000
_MAX_ROUNDS = 12


def ground_state_energy(
    h: OperatorLike,
    *,
    state: StateLike | None = None,
    precision: float,
    backend: Backend | cirq.Sampler | None = None,
    seed: int | None = None,
    min_overlap: float | None = None,
    gap: float | None = None,
    max_shots: int = DEFAULT_MAX_SHOTS,
    max_time: float | None = None,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    particles: Particles = None,
) -> EnergyEstimate:
    """The lowest eigenvalue of H that `state` overlaps, with a 95% interval within ± `precision`.

    Each round measures amplitudes, scans the spectrum with a window for its lowest peak, and bounds
    how far below that peak a level could hide. A search that falls short keeps what it has, with a
    wider interval, `converged` false and an `AccuracyWarning` that says why.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N. By default `starting_state(h)`.
        precision: The half-width of the 95% interval to reach, in the units of H.
        backend: What runs it: a backend or a `cirq.Sampler`; by default circuits on a
            `SweepSimulator`.
        seed: Reproduces the nodes and, on a simulator, the shots.
        min_overlap: The interval holds the lowest level if that has at least this probability in
            `state`. Weaker ones are followed where they show. By default 0.05, or for the mixed
            state 2^−N, which every level has.
        gap: A promise that the next level which `state` overlaps is at least this far above the
            lowest. It makes the circuits far shorter.
        max_shots: The cap on all rounds together. A backend's shot budget caps them too.
        max_time: The cap on the evolution time, and so on depth. More shots make up for it.
        store: A folder that keeps each round in a file. Running again resumes.
        executor: Spreads each round's batches over threads, processes or a cluster.
        progress: Whether to show a bar for each round; by default, for long work.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        An estimate with the level's `.overlap`, and `.converged`. It serves as any `energy`.

    Raises:
        ValueError: Before any shot, if the precision or the overlap is out of the limits' reach.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h, exact = lcu.heisenberg(4), lcu.ExactBackend()
        >>> found = lcu.ground_state_energy(h, state="0101", precision=0.1, backend=exact, seed=1)
        >>> round(found.value), round(found.overlap, 1), found.converged
        (-8, 0.3, True)
    """
    search = _Search.of(
        h, state, precision, backend, seed, min_overlap, gap, max_shots, max_time, particles
    )
    folder = _checked_folder(store)
    if folder is not None and (folder / "round-1.sqlite").exists():
        # A search that began with a window goes on as it began.
        search = attrs.evolve(search, goal=attrs.evolve(search.goal, may_fit=False))
    for first in folder.glob("*-1.sqlite") if folder else ():
        if stored := stored_summary(search.system, first):
            system = attrs.evolve(search.system, state=stored.system.state)
            search = attrs.evolve(search, system=system, sector=stored.promises.sector)
    system, goal = search.system, search.goal
    if not system.terms:
        return exactly(system.constant)

    effort: Effort | None
    (effort, planned), *_ = search.forecast()
    findings: list[Finding] = []
    while True:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        kind = "series" if effort.fitted else "round"
        file = folder and folder / f"{kind}-{len(findings) + 1}.sqlite"
        data = collect(planned, store=file, executor=executor, progress=progress)
        window = effort.window(goal.spectrum)
        # A device's residual bias makes ripples, which are no levels.
        is_folded = any(request.fold for request in data.rounds[0].requests)
        backend = search.backend if is_folded else search.backend.unfolded()
        floor = min(backend.precision_floor, goal.min_overlap) / 2
        spectrogram = Spectrogram(data, window, floor)
        if effort.fitted and goal.gap is not None:
            # Where nothing fits, the gap is in doubt until a window has tried it.
            level = fitted_level(spectrogram, goal.min_overlap, goal.gap)
            level = level or spectrogram.lowest(goal.min_overlap, None)
        else:
            level = spectrogram.lowest(goal.min_overlap, goal.gap)
        level = _checked(level, findings)
        if level is not None and level.breaks_gap:
            goal = attrs.evolve(goal, gap=None)
        findings.append(Finding.of(effort, window, level, data))
        if level is not None and level.half_width <= goal.precision:
            obstacle = None
            break
        if obstacle := _obstacle(findings, goal, spectrogram.ripple()):
            break

        overlap = goal.min_overlap if level is None else level.overlap
        lone = LoneLevel.of(overlap, spectrogram.noise, effort.shots)
        left = goal.max_shots - sum(finding.cost.shots for finding in findings)
        effort = goal.after([finding.effort for finding in findings], level, lone, left)
        if effort is None:
            obstacle = f"The limits leave room for no better round: {_limits(goal)}." * bool(level)
            break
        try:
            planned = search.plan(effort, len(findings), level)
        except ValueError as error:
            obstacle = f"The backend refused the next round. {error}"
            break

    result, doubts = report(findings, search.goal, obstacle)
    broken = tuple(ClassicalCheck(system).against_gap(goal.gap))
    broken += tuple(sector_doubts(system, search.sector, result.interval(SURELY)[0]))
    for text in (*broken, *doubts):
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    notes = (*broken, *result.notes)
    stated = tuple(filter(None, [str(search.sector or "")]))
    return attrs.evolve(
        result, notes=notes, rests_on=stated, from_pure_state=not system.state.mixed
    )


def ground_state_energy_cost(
    h: OperatorLike,
    *,
    state: StateLike | None = None,
    precision: float,
    backend: Backend | cirq.Sampler | None = None,
    min_overlap: float | None = None,
    gap: float | None = None,
    max_shots: int = DEFAULT_MAX_SHOTS,
    max_time: float | None = None,
    particles: Particles = None,
) -> Cost:
    """A forecast of what `ground_state_energy` will spend. It runs nothing.

    It takes the level to be alone and its overlap to be a few times `min_overlap`. Close neighbours
    or a weak overlap cost more, up to `max_shots` and `max_time`.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N. By default `starting_state(h)`.
        precision: The half-width of the 95% interval to reach, in the units of H.
        backend: What runs it: a backend or a `cirq.Sampler`; by default circuits on a
            `SweepSimulator`.
        min_overlap: The least probability in `state` that the lowest level is taken to have.
        gap: A promise that the next level which `state` overlaps is at least this far above.
        max_shots: The cap on all rounds together.
        max_time: The cap on the evolution time, and so on depth.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        The cost of all the rounds that are expected.

    Raises:
        ValueError: If the precision or the overlap is out of the limits' reach.

    Examples:
        >>> import lcu_cirq as lcu
        >>> cost = lcu.ground_state_energy_cost("Z0 + X0", state="1", precision=0.5, gap=2)
        >>> cost.shots < 10**7
        True
    """
    search = _Search.of(
        h, state, precision, backend, 0, min_overlap, gap, max_shots, max_time, particles
    )
    return Cost.total(planned.cost for _, planned in search.forecast())


@attrs.frozen
class _Search:
    system: System
    goal: Goal
    backend: Backend
    seed: int | None
    sector: InSector | None

    @classmethod
    def of(
        cls,
        h: OperatorLike,
        state: StateLike | None,
        precision: float,
        backend: Backend | cirq.Sampler | None,
        seed: int | None,
        min_overlap: float | None,
        gap: float | None,
        max_shots: int,
        max_time: float | None,
        particles: Particles,
    ) -> _Search:
        system, _ = read_system(h, state_or_default(h, state, particles))
        if not isinstance(backend, Backend):
            backend = SamplerBackend(backend)
        formula = backend.trotter if isinstance(backend, CircuitBackend) else None
        if formula is not None and formula.steps and len(split(system).layers) > 1:
            raise ValueError(
                f"With Trotter(steps={formula.steps}) the step grows with the time, so the "
                "circuits have no fixed energies to find. Use Trotter(step=…) with max_time."
            )
        if min_overlap is None:
            used = system.sites
            min_overlap = 0.5 ** len(used) if system.state.mixed and used else DEFAULT_MIN_OVERLAP
        max_shots = checks.whole_number("max_shots", max_shots, high=MAX_SHOTS)
        max_shots = min(max_shots, backend.shot_budget or max_shots)
        goal = Goal(system.spectrum, precision, min_overlap, max_shots, gap, max_time)
        seed = None if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        return cls(system, goal, backend, seed, sector_of(h, system, particles))

    def forecast(self) -> list[tuple[Effort, Plan]]:
        """The rounds that are expected. Refuses a search that cannot be expected to finish."""
        goal = self.goal
        if not self.system.terms:
            return []
        if goal.scan_shots() > goal.max_shots:
            raise ValueError(
                f"An overlap of {goal.min_overlap:.2g} is too small to see with the "
                f"{goal.max_shots:,} shots that max_shots and the backend's shot budget allow. "
                "Start from a state nearer the ground state and raise min_overlap, or allow more "
                f"shots: each round takes {goal.scan_shots():.1e} or more."
            )
        if goal.precision < 1e-12 * abs(self.system.constant):
            raise ValueError(
                f"precision={goal.precision:g} is lost in rounding next to the constant "
                f"{self.system.constant:g} in H. Subtract the constant, and add it to the result."
            )
        if not goal.is_within_reach():
            raise ValueError(
                f"precision={goal.precision:g} is out of reach: {_limits(goal)}. Ask for less "
                f"precision, or raise those limits{', or promise a gap' * (goal.gap is None)}."
            )
        self.backend.recipe(self.system, ((), ()))  # Refuses a system that is too wide.
        efforts = goal.forecast()
        try:
            # The longest first, since a device takes a while to compile the round that does fit.
            plans = [self.plan(effort, index) for index, effort in [*enumerate(efforts)][::-1]]
        except ValueError as error:
            raise ValueError(
                f"precision={goal.precision:g} needs evolution for a time of about "
                f"{efforts[-1].time:.3g}, which the backend refuses. Ask for less precision, "
                f"promise a gap, or set max_time. {error}"
            ) from None
        return list(zip(efforts, plans[::-1], strict=True))

    def plan(self, effort: Effort, index: int, level: Level | None = None) -> Plan:
        # Rounded, so that a resumed search plans the same circuits on any machine.
        unit = 1e-3 / effort.time
        centre = self.system.constant if level is None else unit * round(level.energy / unit)
        window = effort.window(self.goal.spectrum)
        if effort.fitted:
            problem = product(self.system, [Evolution(window.times)])
        else:
            problem = product(self.system, [window.probe(centre)]).real
        problem = attrs.evolve(problem, assumes=(self.sector,) if self.sector else ())
        problem = named(problem, f"energy search, round {index + 1}")
        # Without a seed each round draws its own, or takes that of its store.
        seed = None if self.seed is None else int(digest(self.seed, index), 16)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # The last round's are raised later.
            return plan(problem, Auto(total_shots=effort.shots), self.backend, seed)


def _checked(level: Level | None, earlier: list[Finding]) -> Level | None:
    """The level in the light of earlier rounds, or None if one of them saw a lower energy."""
    known = [finding.level for finding in earlier if finding.level is not None]
    if level is None or not known:
        return level
    if level.energy - level.half_width - 2 * level.stderr > min(old.highest for old in known):
        return None
    # A fixed step shifts the level alike at all times, and shorter ones measure a large shift best.
    shift = max(old.sure_shift for old in known)
    return attrs.evolve(level, trotter=max(level.trotter, shift))


def _obstacle(findings: list[Finding], goal: Goal, ripple: float) -> str | None:
    """Why another round would be wasted, if it would."""
    level = findings[-1].level
    if level is not None and level.sure_shift > goal.precision:
        return (
            f"The Trotter steps shift the level by {level.trotter:.2g} or so, which no number of "
            "shots mends. Take shorter steps or a higher order."
        )
    if ripple > goal.min_overlap / 2:
        return (
            f"Trotter error or noise puts false peaks of {ripple:.2g} into the spectrum, and "
            "longer times would add more. Take shorter steps, promise a gap, or raise min_overlap."
        )
    if level is None and len(findings) > 1 and findings[-2].level is None:
        return "A second round did not bring it out."
    if level is not None and level.lost > goal.precision:
        if findings[-1].outgrew_bond:
            return "The states outgrow max_bond at the longer times. Raise it."
        return "The device's noise leaves no signal at the longer times. Promise a gap."
    return f"The search ends after {_MAX_ROUNDS} rounds." if len(findings) >= _MAX_ROUNDS else None


def _limits(goal: Goal) -> str:
    longest = goal.longest(goal.max_shots)
    cause = "max_time" if longest == goal.max_time else f"at most {MAX_TIMES:,} times a round"
    return (
        f"{goal.max_shots:,} shots in all (max_shots, or the backend's shot budget) and evolution "
        f"for up to {longest:.3g} ({cause})"
    )


def _checked_folder(store: str | PathLike[str] | None) -> Path | None:
    if store is None:
        return None
    if not isinstance(store, str | PathLike) or not str(store):
        raise ValueError(f"store must be the path of a folder, not {store!r:.80}.")
    folder = Path(store).expanduser()
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise ValueError(
            f"store must be a folder, which gets a file for each round, but {file} is a file. "
            "Give another path."
        )
    return folder
