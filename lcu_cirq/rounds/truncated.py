"""The counts of a batch whose matrix-product states outgrew their bond dimension."""

import attrs
import numpy as np


@attrs.frozen(eq=False)
class TruncatedCounts:
    """What a backend returns in place of plain counts, if it had to cut the states.

    Attributes:
        counts: At the full bond dimension, `max_bond`.
        at_half_bond: The same circuits and random numbers, at half of it.
        discarded: The most weight that one bond lost in one circuit, at the full bond dimension.
    """

    counts: np.ndarray
    at_half_bond: np.ndarray
    max_bond: int = attrs.field(converter=int)
    discarded: float = attrs.field(converter=float)
