"""From a sampler's results to counts."""

from collections.abc import Sequence

import cirq
import numpy as np

from lcu_cirq.circuits.interference import KEY


def count_outcomes(
    results: Sequence[cirq.Result], points: int, shots: int, width: int, outcomes: Sequence[int]
) -> np.ndarray:
    """Counts of shape (points, outcomes + 1), after checking that every result is whole."""
    if len(results) != points:
        raise RuntimeError(f"The sampler gave {len(results)} results for {points} sweep points.")
    wanted = np.array([cirq.big_endian_int_to_bits(o, bit_count=width) for o in outcomes], "u1")
    columns = {row.tobytes(): column for column, row in enumerate(np.packbits(wanted, axis=1))}
    counts = np.zeros((points, len(outcomes) + 1), dtype=np.int64)
    for point, result in enumerate(results):
        bits = result.measurements.get(KEY)
        if bits is None or bits.shape != (shots, width) or ((bits != 0) & (bits != 1)).any():
            found = "no measurement" if bits is None else f"an array of shape {bits.shape}"
            raise RuntimeError(
                f"The sampler gave {found} where {shots} shots of {width} bits, each 0 or 1, "
                f"were due (sweep point {point})."
            )
        packed = np.packbits(bits.astype(np.uint8), axis=1)
        if width <= 8:
            found_rows = np.arange(256, dtype=np.uint8)[:, None]
            found_counts = np.bincount(packed[:, 0], minlength=256)
        else:
            found_rows, found_counts = np.unique(packed, axis=0, return_counts=True)
        for index in np.flatnonzero(found_counts):
            counts[point, columns.get(found_rows[index].tobytes(), -1)] += found_counts[index]
    return counts
