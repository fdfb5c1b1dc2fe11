"""From a sampler's results to counts."""

from collections.abc import Sequence

import cirq
import numpy as np

from lcu_cirq.circuits.interference import KEY
from lcu_cirq.simulator.compiled import columns_for


def count_outcomes(
    results: Sequence[cirq.Result], points: int, shots: int, width: int, outcomes: Sequence[int]
) -> np.ndarray:
    """Counts of shape (points, outcomes + 1), after checking that every result is whole."""
    if len(results) != points:
        raise RuntimeError(f"The sampler gave {len(results)} results for {points} sweep points.")
    # Python's integers take over where a shot does not fit in 63 bits.
    kind = np.int64 if width < 64 else object
    place_values = np.array([1 << bit for bit in reversed(range(width))], kind)
    wanted = np.array(outcomes, kind)
    counts = np.zeros((points, len(outcomes) + 1), dtype=np.int64)
    for point, result in enumerate(results):
        bits = result.measurements.get(KEY)
        if bits is None or bits.shape != (shots, width) or ((bits != 0) & (bits != 1)).any():
            found = "no measurement" if bits is None else f"an array of shape {bits.shape}"
            raise RuntimeError(
                f"The sampler gave {found} where {shots} shots of {width} bits, each 0 or 1, "
                f"were due (sweep point {point})."
            )
        found_outcomes = bits.astype(kind) @ place_values
        counts[point] = np.bincount(
            columns_for(found_outcomes, wanted)[1], minlength=len(wanted) + 1
        )
    return counts
