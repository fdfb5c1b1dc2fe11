"""The result of an energy search."""

import attrs

from lcu_cirq.integrator.display import rounded
from lcu_cirq.integrator.result import Budget, Estimate


@attrs.frozen(eq=False)
class EnergyBudget(Budget):
    """Attributes:
    nearby_levels: How far levels that the run could not separate may have pulled the value.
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
