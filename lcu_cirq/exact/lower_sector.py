"""The warning that a level is the lowest of its sector, but not of H."""

from collections.abc import Iterator

from lcu_cirq.exact.classical_check import ClassicalCheck
from lcu_cirq.problems.pauli_symmetries import commuting
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.starting import lowest_known
from lcu_cirq.problems.system import System

SURELY = 0.9999  # The confidence of the interval that a lower energy must lie outside.
_SAME_LEVEL = 1e-4  # Of H's spread: a hundred times what rounding leaves of a level's place.


def sector_doubts(system: System, sector: InSector | None, low: float) -> Iterator[str]:
    """A warning if a state with the chosen numbers of particles is known to lie below `low`.

    Args:
        low: The lower end of the interval of the lowest level that a run found.
    """
    if sector is None or not system.terms:
        return
    check = ClassicalCheck(system)
    if reached := check.lowest_level():
        limit = min(low, reached[0] - _SAME_LEVEL * system.spread)
        found = check.level_below(limit, sector.chosen)
        evidence = "H has a level at or below"
    else:
        found = lowest_known(system, sector.chosen, low)
        evidence = "a simple state has the energy"
    if found is None or not found < low - 1e-9 * system.spread:
        yield from () if reached else _close_call(system, sector, low)
        return
    if sector.chosen:
        evidence = f"with the same particles, {evidence}"
    cause = f" The state fixes {sector.fixed}." * bool(sector.fixed)
    may_count = sector.has_number and not sector.chosen
    if system.optimised:
        cure = "Give another number of particles, or a" if may_count else "Give a"
        cure += " state with less symmetry."
    else:
        cure = "Leave out state, or give one with less symmetry."
        cure += " If that sector is meant, give its particles too." * may_count
    yield (
        f"The lowest level that was found is not the ground state: {evidence} {found:.6g}, which "
        f"is lower and probably in another symmetry sector.{cause} {cure}"
    )


def _close_call(system: System, sector: InSector, low: float) -> Iterator[str]:
    """A warning if the package chose the number of particles, and its choice is in doubt."""
    state, strings = system.optimised, [string for string, _ in system.terms]
    if state is None or sector.chosen or not sector.has_number:
        return
    # With no field, an antiferromagnet's lowest level has the least |S_z| (Lieb and Mattis).
    has_no_field = commuting(strings, [tuple((qubit, "X") for qubit in system.sites)])
    if state.rival is not None and state.rival < low and not has_no_field:
        yield (
            f"The starting state fixes {sector.fixed}, but a level with another number of "
            "particles may lie lower, and H is too large to check that. Give particles, and "
            "compare the energies of neighbouring numbers."
        )
