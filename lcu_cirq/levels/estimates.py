"""The results of problems whose levels are found from the counts."""

from typing import ClassVar

import attrs
import numpy as np

from lcu_cirq.integrator.display import rounded
from lcu_cirq.integrator.result import Estimate


@attrs.frozen(eq=False, repr=False)
class FittedEnergy(Estimate):
    """The energy of a level that a pure state overlaps. Another sector may lie lower."""

    from_pure_state: ClassVar[bool] = True


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FittedEstimate(Estimate):
    """An estimate in one of the lowest levels that the state overlaps.

    Attributes:
        energy: That level's energy, itself an estimate.
        resolution: How close to it a second level could hide. The interval assumes that none does.
        blind_within: The same for a level that is too faint to show in the amplitudes.
        overlap: The level's probability in the state.
        depth: The filter has the states Uʲ|ψ⟩ for |j| up to this.
        converged: Whether the value can be quoted: the filter has singled out one level, and the
            half-width is within 15% of the operator's norm. If not, there is a warning.
        by_depth: Rows of a depth, the energy of the filter cut off there, and what other levels
            add to that energy.
        doubts: What the counts themselves warn of.
    """

    energy: Estimate
    resolution: float
    blind_within: float
    overlap: float
    depth: int
    converged: bool
    by_depth: np.ndarray
    doubts: tuple[str, ...]

    def rows(self) -> list[tuple[str, str]]:
        reach = self.energy.half_width()
        return _before_budget(
            super().rows(),
            ("energy", f"{rounded(self.energy.value, reach)} ± {reach:.2g} (95%)"),
            ("filter", f"fitted, depth {self.depth}, on an overlap of {self.overlap:.2g}"),
        )


@attrs.frozen(eq=False, repr=False, kw_only=True)
class LevelsEstimate(Estimate):
    """The lowest levels that the state overlaps, in rising order.

    Attributes:
        gaps: Each level less the lowest, so the first is zero. Their errors have what the levels
            share taken out.
        overlap: Each level's probability in the state.
        resolution: How close to each a second level could hide. The interval assumes none does.
        converged: Whether every level was found, and stands clear of its neighbours. If not, there
            is a warning.
        doubts: What the counts themselves warn of.
    """

    gaps: Estimate
    overlap: np.ndarray
    resolution: np.ndarray
    converged: bool
    doubts: tuple[str, ...]

    def rows(self) -> list[tuple[str, str]]:
        reaches = self.gaps.interval()[1] - self.gaps.value
        pairs = zip(self.gaps.value[1:], reaches[1:], strict=True)
        gaps = ", ".join(f"{rounded(gap, reach)} ± {reach:.2g}" for gap, reach in pairs)
        return _before_budget(
            super().rows(),
            *[("gaps", f"{gaps} (95%)")] * bool(gaps),
            ("overlaps", ", ".join(f"{overlap:.2g}" for overlap in self.overlap)),
        )


def _before_budget(rows: list[tuple[str, str]], *added: tuple[str, str]) -> list[tuple[str, str]]:
    place = next(n for n, (name, _) in enumerate(rows) if name == "error budget")
    return [*rows[:place], *added, *rows[place:]]
