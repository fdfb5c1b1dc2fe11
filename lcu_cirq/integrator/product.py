"""Nodes on a product of lattices, one lattice for each time of a trace."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lcu_cirq.integrator.lattice import Axis, refit_axis
from lcu_cirq.integrator.nodes import Integral, Nodes, product_error
from lcu_cirq.integrator.sampled import replicate_shares
from lcu_cirq.problems.kernel import tensor


@attrs.frozen(eq=False)
class Product:
    """Chosen points of a product of axes: all that matter, or a sample with `measure` for each."""

    axes: tuple[Axis, ...]
    times: np.ndarray
    tolerance: float
    measure: np.ndarray | None = None
    replicate: np.ndarray | None = None
    mirror_symmetric: bool = False
    time_reversible: bool = False

    @classmethod
    def grid(cls, axes: Sequence[Axis], integral: Integral, tolerance: float) -> "Product":
        """Every point but the lightest, with one from each set that symmetry makes equivalent."""
        times = tensor(*(axis.times for axis in axes))
        importance = tensor(*(axis.importance for axis in axes)).prod(axis=1)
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
            order = np.argsort(importance, kind="stable")
            chosen = chosen[np.sort(order[importance[order].cumsum() > tolerance])]
        return attrs.evolve(whole, times=chosen)

    @classmethod
    def sample(
        cls, axes: Sequence[Axis], cube: np.ndarray, replicate: np.ndarray, tolerance: float
    ) -> "Product":
        """The points that uniform ones map to under each axis's importance."""
        times, measure = np.empty((len(cube), len(axes))), replicate_shares(replicate)
        for slot, axis in enumerate(axes):
            importance = axis.importance
            index = np.searchsorted(importance.cumsum()[:-1], cube[:, slot], side="right")
            times[:, slot] = axis.times[index]
            measure = measure / importance[index]
        return cls(tuple(axes), times, tolerance, measure, replicate)

    def weigh(self, integral: Integral) -> Nodes:
        axes = tuple(
            refit_axis(axis, kernels, integral.spectrum, self.tolerance)
            for axis, kernels in zip(self.axes, integral.slots, strict=True)
        )
        if self.measure is not None and any(
            np.setdiff1d(new.times, old.times).size
            for new, old in zip(axes, self.axes, strict=True)
        ):
            raise ValueError("Some of the new times were never sampled.")
        return attrs.evolve(self, axes=axes).nodes(integral)

    def nodes(self, integral: Integral) -> Nodes:
        misfit = product_error([a.size for a in self.axes], [a.error for a in self.axes])
        if self.measure is not None:
            weights = self.measure * self._weights_at(self.times)
            return Nodes(self.times, weights, self, np.zeros(()), misfit, replicate=self.replicate)

        # A node stands for all its images, but for each only once if some of them coincide.
        images = self._images()
        multiplicity = sum((image == self.times).all(axis=1).astype(int) for image, _ in images)
        sums = np.zeros((2, *integral.shape, len(self.times)), dtype=complex)
        dropped = math.prod((axis.one_norm for axis in self.axes), start=np.ones(()))
        for image, conjugated in images:
            weights = self._weights_at(image) / multiplicity
            sums[int(conjugated)] += weights
            dropped = dropped - abs(weights).sum(axis=-1)
        mirrored = sums[1] if len(images) > 1 else None
        return Nodes(self.times, sums[0], self, np.maximum(dropped, 0), misfit, mirrored)

    def _weights_at(self, times: np.ndarray) -> np.ndarray:
        factors = (axis.weights_at(times[:, slot]) for slot, axis in enumerate(self.axes))
        return math.prod(factors, start=np.ones(len(times), dtype=complex))

    def _images(self) -> list[tuple[np.ndarray, bool]]:
        """The points whose g follows from that at `times`, and whether it is conjugated there."""
        images = [(self.times, False)]
        if self.time_reversible:
            images += [(-self.times, True)]
        if self.mirror_symmetric:
            images += [(-image[:, ::-1], not conjugated) for image, conjugated in images]
        return images
