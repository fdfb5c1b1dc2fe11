"""Nodes on a product of lattices, one lattice for each time of a trace."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.integrator import factored, sparse
from lcu_cirq.integrator.factored import Factored
from lcu_cirq.integrator.lattice import Axis, refit_axis
from lcu_cirq.integrator.nodes import Integral, Nodes, product_error
from lcu_cirq.integrator.sampled import replicate_shares

_MOST_DENSE = 2**20  # Weights that are multiplied out: 16 MB.


@attrs.frozen(eq=False)
class LatticePoints:
    """Chosen points of a product of axes: all that matter, or a sample with `measure` for each."""

    axes: tuple[Axis, ...]
    times: np.ndarray
    tolerance: float
    measure: np.ndarray | None = None
    replicate: np.ndarray | None = None
    mirror_symmetric: bool = False
    time_reversible: bool = False

    @classmethod
    def grid(cls, axes: Sequence[Axis], integral: Integral, tolerance: float) -> "LatticePoints":
        """Every point but the lightest, with one from each set that symmetry makes equivalent."""
        times = sparse.needed([axis.times for axis in axes], [axis.listed for axis in axes])
        importance = math.prod(
            (a.importance[np.searchsorted(a.times, t)] for a, t in zip(axes, times.T, strict=True)),
            start=np.ones(len(times)),
        )
        whole = cls(
            tuple(axes),
            times,
            tolerance,
            mirror_symmetric=integral.mirror_symmetric and bool(axes),
            time_reversible=integral.time_reversible and bool(axes),
        )
        chosen = times
        for image, _ in whole._images()[1:]:
            first_difference = (image != chosen).argmax(axis=1)[:, None]
            later = np.take_along_axis(image > chosen, first_difference, axis=1)
            chosen = np.where(later, image, chosen)
        if len(axes):
            chosen, orbit = np.unique(chosen + 0.0, axis=0, return_inverse=True)
            importance = np.bincount(orbit.ravel(), importance)
        if len(axes) > 1 and all(axis.step for axis in axes):
            # Importances add up to one, so this drops about `tolerance` of the one-norm.
            order = np.argsort(importance, kind="stable")
            chosen = chosen[np.sort(order[importance[order].cumsum() > tolerance])]
        return attrs.evolve(whole, times=chosen)

    @classmethod
    def sample(
        cls, axes: Sequence[Axis], cube: np.ndarray, replicate: np.ndarray, tolerance: float
    ) -> "LatticePoints":
        """The points that uniform ones map to under each axis's importance.

        Listed times are not left to chance: every point is taken at each of them.
        """
        times, measure = np.empty((len(cube), len(axes))), replicate_shares(replicate)
        lists = {slot: axis.listed for slot, axis in enumerate(axes) if axis.listed is not None}
        for slot, axis in enumerate(axes):
            if slot not in lists:
                importance = axis.importance
                index = np.searchsorted(importance.cumsum()[:-1], cube[:, slot], side="right")
                times[:, slot] = axis.times[index]
                measure = measure / importance[index]
        listed = sparse.combinations(list(lists.values()))
        times, measure, replicate = (a.repeat(len(listed), 0) for a in (times, measure, replicate))
        times[:, list(lists)] = np.tile(listed, (len(cube), 1))
        return cls(tuple(axes), times, tolerance, measure, replicate)

    def weigh(self, integral: Integral) -> Nodes:
        axes = tuple(
            refit_axis(axis, kernels, integral.spectrum, self.tolerance)
            for axis, kernels in zip(self.axes, integral.slots, strict=True)
        )
        reweighted = attrs.evolve(self, axes=axes)
        pairs = zip(axes, self.axes, strict=True)
        if self.measure is not None and (
            any(np.setdiff1d(new.times, old.times).size for new, old in pairs)
            or not reweighted._support(self.times).found.any(axis=-1).all()
        ):
            raise ValueError("Some of the new times were never sampled.")
        return reweighted.nodes(integral)

    def nodes(self, integral: Integral) -> Nodes:
        misfit = product_error([a.size for a in self.axes], [a.error for a in self.axes])
        slot = self._factored_slot(integral)
        if self.measure is not None:
            support = self._support(self.times)
            if slot is None:
                weights = support.take(self.measure * self._weights_at(self.times))
                nodes = Nodes(self.times, weights, self, np.zeros(()), misfit)
            else:
                table = self._factored(slot, self.times, self.measure)
                nodes = Nodes(self.times, table, self, np.zeros(()), misfit)
            return attrs.evolve(nodes, replicate=self.replicate, support=support.index)

        # A node stands for all its images, but for each only once if some of them coincide.
        images = self._images()
        multiplicity = sum((image == self.times).all(axis=1).astype(int) for image, _ in images)
        dropped = math.prod((axis.one_norm for axis in self.axes), start=np.ones(()))
        if slot is not None:
            parts: dict[bool, list[Factored]] = {}
            for image, conjugated in images:
                part = self._factored(slot, image, 1 / multiplicity)
                parts.setdefault(conjugated, []).append(part)
                dropped = dropped - factored.one_norm(part)
            held = {conjugated: Factored.total(own) for conjugated, own in parts.items()}
            truncation = np.maximum(dropped, 0)
            return Nodes(self.times, held[False], self, truncation, misfit, held.get(True))
        supports = [self._support(image) for image, _ in images]
        indices = [support.index for support in supports if support.index is not None]
        index = np.concatenate(indices, axis=-1) if indices else None
        width = len(self.times) if index is None else index.shape[-1]
        sums, start = np.zeros((2, *integral.shape, width), dtype=complex), 0
        for (image, conjugated), support in zip(images, supports, strict=True):
            weights = support.take(self._weights_at(image) / multiplicity)
            sums[int(conjugated), ..., start : start + weights.shape[-1]] += weights
            start += 0 if index is None else weights.shape[-1]
            dropped = dropped - abs(weights).sum(axis=-1)
        if index is not None:
            sums = sparse.merged(sums, index)
        mirrored = sums[1] if len(images) > 1 else None
        truncation = np.maximum(dropped, 0)
        return Nodes(self.times, sums[0], self, truncation, misfit, mirrored, support=index)

    def _factored_slot(self, integral: Integral) -> int | None:
        """The one axis that holds an array of functions, if the weights would be many."""
        slots = [slot for slot, axis in enumerate(self.axes) if axis.weights.ndim > 1]
        if len(slots) != 1 or len(self.axes) == 1 or any(a.listed is not None for a in self.axes):
            return None
        return slots[0] if math.prod(integral.shape) * len(self.times) > _MOST_DENSE else None

    def _factored(self, slot: int, times: np.ndarray, scale: np.ndarray | float) -> Factored:
        """`scale` × `_weights_at(times)`."""
        own = self.axes[slot]
        columns = np.searchsorted(own.times, times[:, slot]).clip(max=len(own.times) - 1)
        others = (a.weights_at(times[:, n]) for n, a in enumerate(self.axes) if n != slot)
        factors = math.prod(others, start=scale * (own.times[columns] == times[:, slot]))
        return Factored(own.weights, columns[None], factors[None])

    def _support(self, times: np.ndarray) -> sparse.NodeSupport:
        return sparse.NodeSupport.of(times, dict(enumerate(axis.listed for axis in self.axes)))

    def _weights_at(self, times: np.ndarray) -> np.ndarray:
        """The product of the axes' weights. A listed time has the weight one, on its support."""
        factors = (a.weights_at(times[:, n]) for n, a in enumerate(self.axes) if a.listed is None)
        return math.prod(factors, start=np.ones(len(times), dtype=complex))

    def _images(self) -> list[tuple[np.ndarray, bool]]:
        """The points whose g follows from that at `times`, and whether it is conjugated there."""
        images = [(self.times, False)]
        if self.time_reversible:
            images += [(-self.times, True)]
        if self.mirror_symmetric:
            images += [(-image[:, ::-1], not conjugated) for image, conjugated in images]
        return images
