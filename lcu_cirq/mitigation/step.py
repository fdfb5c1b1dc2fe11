"""The seam: a `Step` says what mitigation runs, and a `Calibration` what its counts mean.

Every method does nothing by default, so a step overrides only those that it needs.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

import attrs
import cirq
import numpy as np

from lcu_cirq.circuits import interference
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.compiler.lowering import LoweredCircuit
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.integrator.sums import Extrapolated
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round

LEAST_CALIBRATION_SHOTS = 200

Circuit = tuple[Recipe, tuple[tuple[int, str], ...]]
Batches = list[tuple[Request, np.ndarray]]
Counts = Mapping[str, np.ndarray]
Lower = Callable[[Recipe], LoweredCircuit]


@attrs.frozen
class Planning:
    """What a step may ask of the backend while a round is planned.

    Attributes:
        lower: Gives a recipe's circuit on the round's qubits.
        locate: Gives a new request its `placement` and its `measured` qubits.
        fits: Whether a circuit is short enough to run.
        twirls: The gauges for each reading, if the user gave them.
        paired: Whether every reading comes with its other quadrature.
        scale_factor: How much folding may deepen the deepest circuit; None if it is left out.
    """

    system: System
    model: DeviceModel
    lower: Lower
    locate: Callable[[Request], Request]
    fits: Callable[[LoweredCircuit], bool]
    twirls: int | None
    paired: bool
    scale_factor: float | None


@attrs.frozen
class Runnable:
    """A request's circuit on its way to the sampler.

    Attributes:
        sweep: From the request's own points and a seed, the values of the circuit's symbols.
        symbols: About how many values that is at each point.
    """

    lowered: LoweredCircuit
    sweep: Callable[[cirq.Sweep, int], cirq.Sweep] = lambda points, seed: points
    symbols: int = 1


class Step:
    """One step of mitigation, on the side of the circuits. It holds no state.

    Attributes:
        switch: The attribute of a backend that turns it on.
        calibrates: What the requests that it adds have as their `calibrates`.
    """

    switch: ClassVar[str] = "mitigate"
    calibrates: ClassVar[str | None] = None

    def compiled(self, lowered: LoweredCircuit, model: DeviceModel) -> LoweredCircuit:
        """Changes every test's circuit alike, before the planner weighs its length and noise."""
        return lowered

    def planned(self, planned: Round, planning: Planning) -> Round:
        """Adds requests to a round, or changes those that it has."""
        return planned

    def circuit(
        self, system: System, request: Request, lower: Lower, model: DeviceModel
    ) -> LoweredCircuit:
        """The circuit of a request that this step added."""
        return lower(request.recipe)

    def values(self, system: System, request: Request) -> dict[str, np.ndarray]:
        """The values of that circuit's symbols."""
        return interference.parameters(
            system, request.recipe, request.times, request.phases, request.bits, request.chosen
        )

    def varied(self, request: Request, runnable: Runnable, model: DeviceModel) -> Runnable:
        """Changes the circuit or the sweep of any request, just before it runs."""
        return runnable


@attrs.frozen(eq=False)
class Calibration:
    """One step of mitigation, on the side of the counts. It builds on the `earlier` ones."""

    earlier: "Calibration | None"

    @classmethod
    def of(cls, planned: Round, counts: Counts, earlier: "Calibration") -> "Calibration":
        """What a round's counts show, or `earlier` itself if the round ran without this step."""
        return earlier

    def scores(self, request: Request) -> np.ndarray:
        """What each of the request's outcomes counts for, in each row."""
        return self.earlier.scores(request) if self.earlier else request.scores

    def gains(self, request: Request) -> np.ndarray | None:
        """What to divide its means by, for each row or for all. None if the signal is lost."""
        return self.earlier.gains(request) if self.earlier else np.ones(1)

    def extrapolated(self, request: Request) -> Extrapolated | None:
        """Means that stand in for those of its counts, with their noise and their bias."""
        return self.earlier.extrapolated(request) if self.earlier else None

    def perturbed(self) -> Iterator[tuple[Circuit | None, "Calibration"]]:
        """This calibration with each independent figure moved by its standard error in turn.

        Each comes with the only circuit that its figure matters to, or None for all.
        """
        for circuit, other in self.earlier.perturbed() if self.earlier else ():
            yield circuit, attrs.evolve(self, earlier=other)


def circuit_of(request: Request) -> Circuit:
    """What shares a reference: one recipe on the same qubits. A round that moved has two places."""
    return request.recipe, request.placement


def batches_of(planned: Round, counts: Counts) -> Batches:
    return [(r, counts[key]) for r, key in zip(planned.requests, planned.keys, strict=True)]


def calibration_request(like: Request, kind: str, shots: float) -> Request:
    """Two points of this `kind` that count for nothing in the value, with `shots` at each."""
    return attrs.evolve(
        like,
        measurement=None,
        calibrates=kind,
        nodes=np.zeros(2, dtype=int),
        repetitions=like.repetitions and max(round(shots), LEAST_CALIBRATION_SHOTS),
        value_factors=np.zeros(2),
        bias_factors=np.zeros(2),
        chosen=None,
        readings=None,
        balanced=False,
        fold=None,
    )
