"""What a rule is given, an integral, and what it returns, weighted nodes."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import attrs
import numpy as np

from lcu_cirq.integrator import factored, sparse
from lcu_cirq.integrator.allocation import reading_weights
from lcu_cirq.integrator.factored import Factored, on_nodes
from lcu_cirq.problems.kernel import Kernel, one_norm
from lcu_cirq.problems.spectrum import Spectrum

MAX_POINTS = 2**24
MAX_WEIGHTS = 2**25
"""The limit on points × values of an array-valued problem: half a gigabyte of weights."""


@attrs.frozen(eq=False)
class Integral:
    """∫ Π weights · g(t₁, …, tₖ), where g holds no frequency outside `spectrum`.

    Attributes:
        slots: For each time, the kernels whose times add up to it.
        mirror_symmetric: Whether g(t₁, …, tₖ)* = g(−tₖ, …, −t₁).
        time_reversible: Whether g(t)* = g(−t).
        needs_replicates: Whether g is itself sampled, so that only replicates show its scatter.
        values: How many values are asked for, each with weights of its own.
        circuits_per_node: At most this many circuits share the shots for each node.
        precision_floor: The relative error below which the backend cannot go anyway.
        retarded: Whether the integrand is g(−t, t) − g(−t, t)*, a commutator. A rule sees its one
            time t, and `spectrum` holds its frequencies.
        noise_gain: How many times noisier a value is than its largest Pauli string alone.
    """

    slots: tuple[tuple[Kernel, ...], ...]
    spectrum: Spectrum
    mirror_symmetric: bool = False
    time_reversible: bool = False
    needs_replicates: bool = False
    values: int = 1
    circuits_per_node: int = 1
    precision_floor: float = 0.0
    retarded: bool = False
    noise_gain: float = 1.0

    def on_words(self, nodes: "Nodes") -> "Nodes":
        """A rule's nodes, with the times and the weights of the words' own integrand g."""
        if not self.retarded:
            return nodes
        return attrs.evolve(
            nodes,
            times=nodes.times * [-1, 1] + 0.0,
            mirrored=-np.asarray(nodes.weights),
            truncation=2 * nodes.truncation,
            discretisation=2 * nodes.discretisation,
            retarded=True,
        )

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return tuple(itertools.chain.from_iterable(self.slots))

    @property
    def dimension(self) -> int:
        """The paper's d: the number of coordinates that are integrated over."""
        return sum(len(kernel.domain) for kernel in self.kernels if kernel.atoms is None)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(kernel.shape for kernel in self.kernels))

    @property
    def one_norm(self) -> np.ndarray:
        return math.prod(map(one_norm, self.kernels), start=np.ones(()))

    @property
    def atoms(self) -> np.ndarray:
        """The combinations of the kernels' atoms that some value needs, one in each row."""
        kernels = [kernel for kernel in self.kernels if kernel.atoms is not None]
        return sparse.needed([k.atoms for k in kernels], [k.listed_times for k in kernels])

    def columns(self) -> Iterator[tuple[int, Kernel, slice]]:
        """Each kernel, with its slot and its columns among all the coordinates."""
        start = 0
        for slot, kernels in enumerate(self.slots):
            for kernel in kernels:
                yield slot, kernel, slice(start, start + len(kernel.domain))
                start += len(kernel.domain)

    def check_coordinates(self, columns: Sequence[np.ndarray]) -> None:
        """Refuses points, given coordinate by coordinate, that were laid out for other kernels."""
        if len(columns) != sum(len(kernel.domain) for kernel in self.kernels):
            raise ValueError("Its kernels have another number of coordinates.")
        for _, kernel, own in self.columns():
            if kernel.atoms is not None and not np.isin(kernel.atoms, columns[own.start]).all():
                raise ValueError("Some of its times were never run.")

    def support(self, coordinates: np.ndarray) -> sparse.NodeSupport:
        """The points, given by their coordinates, that each value has a weight on."""
        listed = {own.start: kernel.listed_times for _, kernel, own in self.columns()}
        support = sparse.NodeSupport.of(coordinates, listed)
        if not np.any(support.found, axis=-1).all():
            raise ValueError("Some of its times were never run.")
        return support

    def times(self, coordinates: np.ndarray) -> np.ndarray:
        times = np.zeros((len(coordinates), len(self.slots)))
        for slot, kernel, columns in self.columns():
            times[:, slot] += kernel.time(coordinates[:, columns])
        return times

    @property
    def listed(self) -> int:
        """Over how many combinations of listed times the nodes are divided; 1 if there are none."""
        lists = [kernel.listed_times for kernel in self.kernels]
        return len(sparse.combinations([times for times in lists if times is not None]))

    def check_size(self, points: int) -> None:
        values = max(self.values, math.prod(self.shape))
        if points > MAX_POINTS or points * values > MAX_WEIGHTS * self.listed:
            raise ValueError(
                f"{points:,} points for {values:,} value(s) are past the limits of {MAX_POINTS:,} "
                f"points and {MAX_WEIGHTS:,} points × values. Use fewer, or the rule Auto."
            )


class Reweighable(Protocol):
    """Where a rule put its nodes, in a form that other kernels can be weighted on."""

    def weigh(self, integral: Integral) -> "Nodes": ...


@attrs.frozen(eq=False, slots=False)
class Nodes:
    """integral ≈ Σₖ weights[..., k] · g(times[k]) + mirrored[..., k] · g(times[k])*.

    Attributes:
        truncation: A bound on the error from cutting the integral off, for |g| ≤ 1. A light
            cone adds an estimate of its own error.
        discretisation: The same for the spacing of a grid.
        replicate: For random nodes, which of the independent, equal replicates each belongs to.
        notes: Warnings about these nodes.
        support: Where each value needs only a few nodes, as in a list of times: the node of each
            weight. The sum then runs over g(times[support[..., k]]).
        retarded: As for `Integral`.
        check: What a rule of lower order adds to the weights. Its effect on the measured signal
            estimates the discretisation error.
    """

    times: np.ndarray
    weights: np.ndarray | Factored
    layout: Reweighable
    truncation: np.ndarray
    discretisation: np.ndarray = attrs.field(factory=lambda: np.zeros(()))
    mirrored: np.ndarray | Factored | None = None
    replicate: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    support: np.ndarray | None = None
    retarded: bool = attrs.field(default=False, metadata={"added": True})
    check: np.ndarray | None = attrs.field(default=None, metadata={"added": True})

    @functools.cached_property
    def one_norm(self) -> np.ndarray:
        return sum(map(factored.one_norm, self.held), np.zeros(()))

    @functools.cached_property
    def replicates(self) -> int:
        return 0 if self.replicate is None else int(self.replicate.max()) + 1

    @property
    def warnings(self) -> tuple[str, ...]:
        if not (self.truncation > 0.05 * self.one_norm).any():
            return self.notes
        return (
            *self.notes,
            f"Cutting the integral off may cost as much as {self.truncation.max():.2g}. Use longer "
            "cutoffs. The Fourier form also fails near a pole: promise a gap if there is one, or "
            "use the default kernel.",
        )

    @property
    def columns(self) -> sparse.Columns:
        """The node of each weight."""
        return slice(None) if self.support is None else self.support

    def largest(self, sizes: np.ndarray) -> np.ndarray:
        """For each node, the largest over all values of `sizes`, which has the weights' shape."""
        if self.support is None:
            return sizes.reshape(-1, len(self.times)).max(axis=0)
        most = np.zeros(len(self.times))
        np.maximum.at(most, np.broadcast_to(self.support, sizes.shape), sizes)
        return most

    @property
    def held(self) -> tuple[np.ndarray | Factored, np.ndarray | Factored]:
        """The weights of g and of g*, in the form in which they are kept."""
        return self.weights, np.zeros(1) if self.mirrored is None else self.mirrored

    def pair(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights of g and of g*, multiplied out."""
        return np.asarray(self.held[0]), np.asarray(self.held[1])

    def weigh_readings(
        self, nodes: np.ndarray, phases: np.ndarray
    ) -> tuple[np.ndarray, sparse.Columns]:
        """What the readings Re[e^{i phases} g(times[nodes])] count for.

        Returns:
            Weights and their columns: a value is Σ weights · readings[columns] over the last axis.
        """
        if self.support is None:
            mirrored = np.zeros(1) if self.mirrored is None else on_nodes(self.mirrored, nodes)
            return reading_weights(on_nodes(self.weights, nodes), mirrored, phases), slice(None)
        columns, found = sparse.positions(nodes, self.support)
        weights, mirrored = (part[..., None] for part in self.pair())
        weights = reading_weights(weights, mirrored, phases[columns]) * found
        return weights.reshape(*weights.shape[:-2], -1), columns.reshape(*columns.shape[:-2], -1)


def product_error(sizes: Sequence[np.ndarray], errors: Sequence[np.ndarray | float]) -> np.ndarray:
    """A bound on the error of a product, from bounds on each factor and on its error."""
    error, size = np.zeros(()), np.ones(())
    for factor_size, factor_error in zip(sizes, errors, strict=True):
        with np.errstate(invalid="ignore"):
            error = error * factor_size + (size + error) * factor_error
        size = size * factor_size
    return np.where(np.isnan(error), np.inf, error)
