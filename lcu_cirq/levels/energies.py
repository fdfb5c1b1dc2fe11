"""The estimate of the lowest levels' energies, and of their gaps."""

from typing import Any

import attrs
import numpy as np

from lcu_cirq.integrator.result import Estimate
from lcu_cirq.levels.estimates import LevelsEstimate
from lcu_cirq.levels.series import MeasuredSeries
from lcu_cirq.store.data import Data

# A level counts as resolved if its neighbours lie beyond its own resolution and theirs together.
_CLEAR = 2


def levels_estimate(data: Data, series: MeasuredSeries) -> LevelsEstimate:
    """From the last series. A level that does not show in it is NaN, with an infinite error."""
    levels, count = series.levels, series.count
    found, each = len(levels.found), np.eye(len(levels.found))
    overlap = np.array([level.overlap for level in levels.found])
    resolution = np.array([level.resolution for level in levels.found])

    def padded(figure: Any, filling: float) -> np.ndarray:
        return np.append(np.broadcast_to(figure, found), [filling] * (count - found))

    def whole(result: Estimate, **changes: Any) -> Estimate:
        lines = attrs.asdict(result.budget, recurse=False).items()
        return attrs.evolve(
            result,
            value=padded(result.value, np.nan),
            stderr=padded(result.stderr, np.inf),
            bias=padded(result.bias, 0),
            budget=attrs.evolve(result.budget, **{name: padded(line, 0) for name, line in lines}),
            raw=None if result.raw is None else padded(result.raw, np.nan),
            **changes,
        )

    doubts = []
    if found < count:
        doubts.append(
            f"The counts show only {found} of the {count} levels: any other has an overlap below "
            f"about {levels.unseen:.2g}. Take more shots, or start from a state with less symmetry."
        )
    if (is_crowded := levels.gaps < _CLEAR * resolution).any():
        number, limit = int(is_crowded.argmax()), series.design.limit
        cure = f"the series is as long as {limit} allows" if limit else "take more shots"
        doubts.append(
            f"Level {number} lies only about {levels.gaps[number]:.2g} below the next, which is "
            f"too close to be sure of either; {cure}."
        )
    stated = (
        f"resolution {resolution.max():.2g}: the state overlaps no second level that near one of "
        f"these, and none among them with an overlap below {levels.unseen:.2g}"
    )
    gaps = whole(series.energies(each - each[0]), name="gaps", cost=data.cost)
    result = whole(series.energies(each), notes=(*doubts,), rests_on=(stated,))
    return LevelsEstimate(
        **attrs.asdict(result, recurse=False),
        gaps=attrs.evolve(gaps, axes=data.summary.axes),
        overlap=padded(overlap, 0),
        resolution=padded(resolution, np.inf),
        converged=not doubts,
        doubts=tuple(doubts),
    )
