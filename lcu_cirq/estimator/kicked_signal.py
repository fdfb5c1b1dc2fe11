"""What the measured response to a kick says of the errors that are a share of it.

The nodes' bounds hold for any signal within ±1 on every Pauli string, so over a chain they would
add up to its length. But the response to a kick only spreads out, and stays of order one however
long the chain is. It is taken to stay within its largest measured value, or that of one string.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from lcu_cirq.integrator.nodes import Nodes
from lcu_cirq.mitigation.step import Counts
from lcu_cirq.rounds.round import Round


@attrs.frozen(eq=False)
class Signal:
    """One retarded trace before its integral over time.

    Attributes:
        reach: Its size, as a share of its coefficients' sizes added up.
        discretisation: How far a rule of lower order moves the integral; infinite if there is none.
    """

    reach: np.ndarray
    discretisation: np.ndarray

    def errors(
        self, truncation: np.ndarray, discretisation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is left of the nodes' bounds for any signal."""
        return self.reach * truncation, np.minimum(self.reach * discretisation, self.discretisation)


def signals(shares: Mapping[Round, float], counts: Counts) -> dict[int, Signal]:
    """The signal of each retarded trace, averaged over rounds with these shares."""
    reach: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
    moved: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
    for planned, share in shares.items():
        for trace, nodes, series, sizes in _series(planned, counts):
            largest = np.maximum(abs(series).max(axis=-1), sizes.max(axis=0))
            own = np.minimum(largest / np.maximum(sizes.sum(axis=0), 1e-300), 1)
            reach[trace] = reach[trace] + share * own
            # The integrand is g − g* = 2i Im g.
            change = np.inf if nodes.check is None else 2 * (nodes.check * series).sum(axis=-1)
            moved[trace] = moved[trace] + share * change
    return {trace: Signal(reach[trace], abs(moved[trace])) for trace in reach}


def _series(planned: Round, counts: Counts) -> Iterator[tuple[int, Nodes, np.ndarray, np.ndarray]]:
    """Each trace with its nodes, Σ coefficient · Im g on them, and its coefficients' sizes."""
    found: dict[int, tuple[Nodes, np.ndarray]] = {}
    for request, key, contributions, nodes in planned.served():
        if not nodes.retarded:
            continue
        # Each reading is Re[e^{iφ} g].
        means = request.means(counts[key]) * -np.sin(request.phases) * request.value_factors
        for added in contributions:
            if added.trace not in found:
                shape = len(nodes.times), *added.coefficient.shape
                found[added.trace] = nodes, np.zeros(shape, dtype=complex)
            terms = np.multiply.outer(means[added.row], added.coefficient)
            np.add.at(found[added.trace][1], request.nodes, terms)
    for trace, (nodes, series) in found.items():
        own = (c for m in planned.measurements for c in m.contributions if c.trace == trace)
        yield trace, nodes, np.moveaxis(series, 0, -1), np.abs([c.coefficient for c in own])
