"""What is known of the state whose response is measured, in words. It changes no number."""

import numpy as np

from lcu_cirq.exact.classical_check import ClassicalCheck
from lcu_cirq.problems.cone_energy import MAX_CONE, ConeEnergy, clusters_of
from lcu_cirq.problems.states import OptimisedState
from lcu_cirq.problems.system import System


def described(system: System, check: ClassicalCheck) -> str:
    """That the state is taken as it is, and how near it is to an eigenstate."""
    state, origin = system.state, "the given state"
    if isinstance(state, OptimisedState):
        layers = f"{state.layers} layer{'s' * (state.layers != 1)}"
        origin = f"the starting state, {state.kind} and {layers}"
    found, lowest = check.moments() or _moments_on_cones(system), check.lowest_level()
    if found is None:
        known = "Its circuit joins too many qubits for its energy to be computed"
    else:
        known = f"Its energy is {found[0]:.6g}"
        if found[1] is not None:
            known += f", with a spread of {round(found[1], 9):.2g} where an eigenstate has none"
    if lowest is None:
        known += ". Its overlap with the ground state is not known"
    else:
        known += f". It has a weight of {lowest[1]:.3g} in its lowest level, at {lowest[0]:.6g}"
    return f"state: this is the response of {origin}, with no filter. {known}"


def _moments_on_cones(system: System) -> tuple[float, float | None] | None:
    """The mean and the standard deviation of H, as far as they come at polynomial cost."""
    state = system.state
    if found := system.optimised:
        return found.energy, found.spread
    if (clusters := clusters_of(state, range(system.size))) is None:
        return None
    energy, no_angles = ConeEnergy(system.terms, clusters), np.zeros(0)
    if energy.width > MAX_CONE:
        return None
    return system.constant + energy(no_angles)[0], energy.spread(no_angles)
