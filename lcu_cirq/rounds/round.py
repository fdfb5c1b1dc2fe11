"""A round: one complete estimate's nodes, measurements and sweeps, as plain data."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lcu_cirq.circuits.interference import DIRECT
from lcu_cirq.integrator import allocation, factored
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.nodes import Nodes
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.integrator.sparse import Columns
from lcu_cirq.operators.pauli import Word
from lcu_cirq.rounds.request import Request

_BLOCK = 2**19  # Weights that are worked on at a time, since each step copies them.


@attrs.frozen(eq=False)
class Contribution:
    """Adds coefficient × the integral of one row of scores, or its real part, to one trace.

    A real part may then be turned by a `phase`. Where the nodes hold the moments of a Boltzmann
    kernel along a first axis, `polynomial` says how much of each it takes.
    """

    trace: int = attrs.field(metadata={"stored_as": "part"})
    coefficient: np.ndarray
    real: bool
    row: int = 0
    phase: np.ndarray | None = attrs.field(default=None, metadata={"added": True})
    polynomial: np.ndarray | None = attrs.field(default=None, metadata={"added": True})

    def own(self, weights: Any) -> Any:
        """The weights of its own function, from those that the nodes hold."""
        if self.polynomial is None or weights.ndim == 1:
            return weights
        return sum(a[..., None] * row for a, row in zip(self.polynomial, weights, strict=False))

    def bound(self, sizes: np.ndarray) -> np.ndarray:
        """A bound for its own function, from one for each that the nodes hold."""
        if self.polynomial is None:
            return sizes
        rows = sizes if sizes.ndim else [sizes] * len(self.polynomial)
        return sum(
            (abs(a) * row for a, row in zip(self.polynomial, rows, strict=False)), np.zeros(())
        )

    def weigh(self, reading_weights: np.ndarray) -> np.ndarray:
        scaled = self.coefficient[..., None] * self.own(reading_weights)
        scaled = scaled.real if self.real else scaled
        return scaled if self.phase is None else self.phase[..., None] * scaled


@attrs.frozen(eq=False)
class Measurement:
    """The circuits of one word on the round's `nodes[integral]`, and all that their shots serve."""

    word: Word
    contributions: tuple[Contribution, ...]
    integral: int = 0
    reads: tuple[tuple[Word, int], ...] = attrs.field(default=(), metadata={"added": True})

    @property
    def rows(self) -> dict[Word, int]:
        """Each word that the shots give, with its row of scores."""
        if self.reads:
            return dict(self.reads)
        # The first release read one word, and for a ratio the same without its string.
        bare = {((),) * len(self.word): 1} if len(self.contributions) == 2 else {}
        return {self.word: 0} | bare

    def demands(self, nodes: Nodes) -> Iterator[tuple[np.ndarray, Columns]]:
        """`allocation.demands` of all contributions, some values at a time, with their nodes."""
        width = nodes.weights.shape[-1]
        support = np.zeros(1, dtype=int) if nodes.support is None else nodes.support
        tables = [
            (c.coefficient[..., None], *map(c.own, nodes.held), support) for c in self.contributions
        ]
        shapes = [np.broadcast_shapes(*(part.shape[:-1] for part in table)) for table in tables]
        step = max(_BLOCK // width, 1)
        for start in range(0, max(map(math.prod, shapes)), step):
            rows, columns = [], []
            for added, table, shape in zip(self.contributions, tables, shapes, strict=True):
                values = np.arange(start, min(start + step, math.prod(shape)))
                scale, weights, mirrored, own = np.broadcast_arrays(
                    *(factored.of_values(part, shape, values) for part in table)
                )
                rows.append(allocation.demands(scale * weights, scale * mirrored, added.real))
                columns += [own] * (1 if added.real else 2)
            yield np.vstack(rows), slice(None) if nodes.support is None else np.vstack(columns)


@attrs.frozen(eq=False)
class Round:
    """The planner fills in the first three fields, and the backend the next four.

    Attributes:
        nodes: Those of each integral. Traces that are read off the same shots have one.
        method: How the circuits are made, in words.
        doubts: The backend's reasons to doubt the result, which planning raises as warnings.
        remarks: Other things that a reader of the result should know.
        refusal: Why the round must not be run, if it was planned for its cost all the same.
        keys: For each request, the name of its batch.
        costs: For each request, its cost.
        design: What its method chose for it, if its traces are not simply the problem's.
    """

    rule: Rule
    nodes: tuple[Nodes, ...]
    measurements: tuple[Measurement, ...]
    requests: tuple[Request, ...] = ()
    method: str = ""
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    costs: tuple[Cost, ...] = ()
    design: Any = attrs.field(default=None, metadata={"added": True})
    refusal: str = attrs.field(default="", metadata={"added": True})

    @property
    def warnings(self) -> tuple[str, ...]:
        # A direct test has no integral to cut off: its truncation is the light cone's.
        is_direct = any(request.recipe.test == DIRECT for request in self.requests)
        of_nodes = (nodes.notes if is_direct else nodes.warnings for nodes in self.nodes)
        return (*(text for texts in of_nodes for text in texts), *self.doubts)

    def served(self) -> Iterator[tuple[Request, str, tuple[Contribution, ...], Nodes]]:
        """Each request that adds to the result, with its key, its contributions and its nodes."""
        for request, key in zip(self.requests, self.keys, strict=True):
            if (
                request.measurement is not None
                and (own := self.measurements[request.measurement]).contributions
            ):
                yield request, key, own.contributions, self.nodes[own.integral]
