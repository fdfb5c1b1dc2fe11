"""The steps of mitigation, in order. A new step is named here, and nowhere else."""

from lcu_cirq.mitigation.decoupling import Decoupling
from lcu_cirq.mitigation.extrapolation import Extrapolation, ZeroNoise
from lcu_cirq.mitigation.readout import Readout, ReadoutErrors
from lcu_cirq.mitigation.reference import Gains, Reference
from lcu_cirq.mitigation.step import Calibration, Counts, Step
from lcu_cirq.mitigation.twirling import Twirling
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round

# Each step acts on the circuits of those before it: references and folded copies are twirled.
STEPS: tuple[Step, ...] = (Decoupling(), Reference(), Extrapolation(), Twirling(), Readout())
# Each reads its counts as corrected by those before it.
CALIBRATIONS: tuple[type[Calibration], ...] = (ReadoutErrors, Gains, ZeroNoise)


def steps_of(backend: object) -> tuple[Step, ...]:
    """The steps that a backend has switched on."""
    return tuple(step for step in STEPS if getattr(backend, step.switch, False))


def author_of(request: Request) -> Step:
    """The step that added a request. For a reading, it is one that changes nothing."""
    if request.calibrates is None:
        return Step()
    return next(step for step in STEPS if step.calibrates == request.calibrates)


def calibration_of(planned: Round, counts: Counts) -> Calibration | None:
    """All that a round's counts show of the noise; None if it was not mitigated."""
    found = nothing = Calibration(None)
    for kind in CALIBRATIONS:
        found = kind.of(planned, counts, found)
    return None if found is nothing else found
