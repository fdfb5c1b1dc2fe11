"""What was chosen for a round of the search for a level, as plain data that a store keeps."""

from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks

SURVEY, PILOT, FINAL = "survey", "pilot", "final"
MAX_LENGTH = 256  # Amplitudes in a series. A dense spectrum then takes seconds to fit.
MAX_DEPTH = 80  # A filter's circuits grow as the square: 6,561 pairs of times for a real H.


@attrs.frozen
class FixedSteps:
    """The evolution U, of which a round runs whole powers.

    Its Trotter error is then one small change of H, the same in every circuit, so a filter that is
    designed on U's levels stays sharp however long the step is.

    Attributes:
        spacing: The time for which U evolves.
        count: The Trotter steps in U.
        order: That of the product formula.
        check: Whether each circuit is also run with half the steps.
        extrapolate: Whether the bias that this check shows is subtracted.
    """

    spacing: float = checks.field(checks.positive)
    count: int = checks.field(checks.whole_number, default=1)
    order: int = 2
    check: bool = False
    extrapolate: bool = False

    @property
    def length(self) -> float:
        """That of one Trotter step."""
        return self.spacing / self.count


@attrs.frozen
class SeriesDesign:
    """A round that measures ⟨ψ|Uᵈ|ψ⟩ for d from 1 to `length`.

    Attributes:
        role: A survey comes first, and pilots follow it. A final round gives the result.
        low: The levels are sought from this energy up to `high`, within one period of U.
        energy_shift: A forecast of how far the Trotter step moves a level.
        loss: On a device, the logarithm of the signal that each power of U loses.
        whole_powers: Whether the filter that follows will run powers of the same U.
        limit: What kept the series from being longer, if anything did.
    """

    role: str
    steps: FixedSteps
    length: int = checks.field(checks.whole_number, 1, MAX_LENGTH)
    low: float = checks.field(checks.real_number)
    high: float = checks.field(checks.real_number)
    energy_shift: float = 0.0
    loss: float = 0.0
    whole_powers: bool = False
    limit: str = ""

    @property
    def times(self) -> np.ndarray:
        return self.steps.spacing * np.arange(1, self.length + 1)

    def role_of(self, measurement: Any) -> str:
        """What an exported table calls the readings of one of the round's measurements."""
        return "amplitude"


@attrs.frozen(eq=False)
class FilterDesign:
    """A round that measures the problem's traces in the state Σⱼ taps[j] Uʲ|ψ⟩, for |j| ≤ depth.

    Attributes:
        whole_powers: Whether the circuits run powers of U. If not, only its spacing counts, and
            the backend chooses Trotter steps as for any other kernel.
        energy: Where the filter is centred.
        edge: From this energy up, it also removes a level that is too faint to show.
        reference_time: For a spectrum, how long its reference amplitude evolves.
        observable_shift: If the step is not checked, a forecast of its relative bias.
        limit: What kept the filter from being deeper, if anything did.
    """

    steps: FixedSteps
    whole_powers: bool
    taps: np.ndarray
    energy: float
    edge: float
    reference_time: float = 0.0
    observable_shift: float = 0.0
    limit: str = ""

    @property
    def role(self) -> str:
        return FINAL

    @property
    def depth(self) -> int:
        return len(self.taps) // 2

    @property
    def times(self) -> np.ndarray:
        return self.steps.spacing * np.arange(-self.depth, self.depth + 1)

    def role_of(self, measurement: Any) -> str:
        return "numerator" if any(map(any, measurement.rows)) else "denominator"
