"""From the rounds of an energy search to its estimate, and what a reader has to be told."""

from collections.abc import Sequence

import attrs

from lcu_cirq.energy.energy_rounds import Effort, Goal
from lcu_cirq.energy.lowest_level import Level
from lcu_cirq.energy.window import Window
from lcu_cirq.estimator.bond_error import bond_doubts
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.display import rounded
from lcu_cirq.integrator.result import Budget, Estimate
from lcu_cirq.store.data import Data

SEARCH_NAME = "ground-state energy"


@attrs.frozen(eq=False)
class EnergyBudget(Budget):
    """The error budget of an energy search.

    Attributes:
        nearby_levels: How far levels that the run could not separate may have moved the value.
    """

    nearby_levels: float = 0.0


@attrs.frozen(eq=False, repr=False, kw_only=True)
class EnergyEstimate(Estimate):
    """The lowest energy that a state overlaps. It serves as the `energy` of a problem.

    Attributes:
        overlap: The probability of that energy in the state, levels within `resolution` included.
        overlap_stderr: Its standard error.
        resolution: The half-width 1/τ of the last window e^{−τ²(H − energy)²}.
        unseen_overlap: The most overlap that a level several `resolution` lower could have had
            and still gone unseen. Nearer than that, the bound is `min_overlap`.
        converged: Whether the 95% interval is within the precision that was asked for.
        rounds: The longest evolution time and the shots of each round.
        from_pure_state: If so, a lower level in another symmetry sector was never looked for.
    """

    overlap: float
    overlap_stderr: float
    resolution: float
    unseen_overlap: float
    converged: bool
    rounds: tuple[tuple[float, int], ...] = ()
    from_pure_state: bool = False

    def rows(self) -> list[tuple[str, str]]:
        rows = super().rows()
        error = self.overlap_stderr
        rows.insert(2, ("overlap", f"{rounded(self.overlap, error)} ± {rounded(error, error)}"))
        if self.rounds:
            longest = max(time for time, _ in self.rounds)
            rows.insert(4, ("rounds", f"{len(self.rounds)}, evolving for up to {longest:.3g}"))
        return rows


@attrs.frozen(eq=False)
class Finding:
    """What a round spent and saw, with the warnings and the remarks of its plan."""

    effort: Effort
    window: Window
    level: Level | None
    cost: Cost
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]
    outgrew_bond: bool = False

    @classmethod
    def of(cls, effort: Effort, window: Window, level: Level | None, data: Data) -> "Finding":
        planned = data.rounds[0]
        doubts = (*planned.warnings, *bond_doubts(data))
        return cls(effort, window, level, data.cost, doubts, planned.remarks, bool(data.truncated))


def exactly(constant: float) -> EnergyEstimate:
    """The estimate for a Hamiltonian that is a constant."""
    return EnergyEstimate(
        constant,
        0.0,
        budget=EnergyBudget(),
        notes=("The Hamiltonian is a constant, so nothing was run.",),
        name=SEARCH_NAME,
        overlap=1.0,
        overlap_stderr=0.0,
        resolution=0.0,
        unseen_overlap=0.0,
        converged=True,
    )


def report(
    findings: Sequence[Finding], goal: Goal, obstacle: str | None
) -> tuple[EnergyEstimate, list[str]]:
    """The estimate, and those of its notes that are reasons for doubt.

    Args:
        obstacle: Why the search stopped short, if it did.
    """
    breaks = [i for i, finding in enumerate(findings) if finding.level and finding.level.breaks_gap]
    last = _best(findings[min(breaks, default=0) :])  # Earlier intervals rest on the false gap.
    broken = []
    if breaks:
        broken.append(
            f"The lowest peak was broader than one level, which gap={goal.gap:g} rules out. That "
            "promise was not used."
        )
        goal = attrs.evolve(goal, gap=None)
    if last.level is None:
        level, doubts, remarks = *_out_of_sight(findings, goal, obstacle), []
    else:
        level = last.level
        doubts, remarks = _doubts(level, goal, obstacle), _remarks(level, last.window, goal)
    doubts += [*broken, *last.warnings]
    result = EnergyEstimate(
        level.energy,
        level.stderr,
        bias=level.nearby + level.shifts,
        budget=EnergyBudget(
            shot_noise=level.stderr,
            truncation=level.lost,
            trotter=level.trotter,
            device=level.device,
            nearby_levels=level.nearby,
        ),
        cost=Cost.total(finding.cost for finding in findings),
        notes=(*doubts, *remarks, *last.remarks),
        name=SEARCH_NAME,
        overlap=level.overlap,
        overlap_stderr=level.overlap_stderr,
        resolution=1 / last.window.tau,
        unseen_overlap=level.unseen,
        converged=obstacle is None,
        rounds=tuple((finding.effort.time, finding.cost.shots) for finding in findings),
    )
    return result, doubts


def _best(findings: Sequence[Finding]) -> Finding:
    """The last round, or an earlier one with a narrower interval that it does not undercut."""
    *earlier, best = findings
    if (last := best.level) is None:
        return best
    narrowest = last.half_width
    for finding in earlier:
        level = finding.level
        if level and level.energy - last.energy <= level.half_width < narrowest:
            # Its wider window holds the same levels, even if it was too short to show them.
            level = attrs.evolve(level, spread=level.spread or last.spread)
            best, narrowest = attrs.evolve(finding, level=level), level.half_width
    return best


def _out_of_sight(
    findings: Sequence[Finding], goal: Goal, obstacle: str | None
) -> tuple[Level, list[str]]:
    """All that is left when the last round lost the level: a bound on either side."""
    low = goal.spectrum.low
    seen = [f.level for f in findings if f.level and f.level.overlap >= goal.min_overlap / 2]
    high = max(min([goal.spectrum.high, *(level.highest for level in seen)]), low)
    level = Level((low + high) / 2, 0, 0, 0, (high - low) / 2, 0, 0, 0, goal.min_overlap, False)
    return level, [
        f"The state's overlap with the lowest level is too small to see with "
        f"{findings[-1].cost.shots:,} shots a round. The energy lies between {low:.6g} and "
        f"{high:.6g}, and the value is only their middle. Start from a state nearer the ground "
        f"state, or lower min_overlap from {goal.min_overlap:.2g}. {obstacle}".strip()
    ]


def _doubts(level: Level, goal: Goal, obstacle: str | None) -> list[str]:
    doubts = []
    if obstacle is not None:
        crowded = (
            " The lowest peak holds levels that are too close to separate, with energies spread "
            f"by {level.spread:.2g}, or noise has broadened it."
        )
        doubts.append(
            f"The 95% interval is ±{level.half_width:.2g}, short of the precision "
            f"{goal.precision:g}.{crowded * bool(level.spread)} {obstacle}"
        )
    if level.overlap + 3 * level.overlap_stderr < goal.min_overlap:
        doubts.append(
            f"The lowest level seen has an overlap of only {level.overlap:.2g}, below "
            f"min_overlap={goal.min_overlap:.2g}, so a lower one may be too small to see. Start "
            "from a state nearer the ground state, or lower min_overlap."
        )
    return doubts


def _remarks(level: Level, window: Window, goal: Goal) -> list[str]:
    remarks = [
        f"A lower level would have gone unseen if its overlap is below {goal.min_overlap:.2g}"
    ]
    if 0 < level.unseen < goal.min_overlap:
        remarks[0] += f" (below {level.unseen:.2g}, if it is {window.lobe:.2g} or more lower)"
    remarks[0] += "."
    if level.spread:
        remarks.append(
            f"Levels closer than about {1 / window.tau:.2g} are not separated, and this peak holds "
            "several. The interval allows for that, but the overlap is their sum."
        )
    if goal.gap is not None:
        remarks.append(f"The interval relies on the promised gap of {goal.gap:g}.")
    return remarks
