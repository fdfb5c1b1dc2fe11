"""How sharp a ground-state filter has to be."""

import math

import attrs

from lcu_cirq import checks


@attrs.frozen
class FilterChoice:
    """A filter's τ, and a bound on |filtered ⟨O⟩ − ground-state ⟨O⟩| for an O of norm one."""

    tau: float
    error: float


def choose_filter(
    *,
    gap: float,
    overlap: float,
    error: float | None = None,
    tau: float | None = None,
    energy_error: float = 0.0,
) -> FilterChoice:
    """The smallest τ whose own error is at most `error` (0.01 by default), or the error of `tau`.

    The filter leaves excited states with an amplitude, relative to the ground state's, of at most
    r = √((1 − overlap) / overlap) · e^{−τ² gap (gap − 2 energy_error)}, and that moves ⟨O⟩ by at
    most 2r / √(1 + r²).

    Args:
        gap: A lower bound on the distance to the next level that the state overlaps.
        overlap: A lower bound on the probability |⟨ground state|state⟩|².
        error: The most that the filter may move ⟨O⟩, for an O of norm one.
        tau: A sharpness to find the error of, in place of `error`.
        energy_error: How far the filter's `energy` may be from the ground energy.

    Returns:
        The `.tau` to give to `ground_state_property`, and its `.error`.

    Raises:
        ValueError: If both `error` and `tau` are given, or `energy_error` is half the gap or more.

    Examples:
        >>> import lcu_cirq as lcu
        >>> choice = lcu.choose_filter(gap=2, overlap=0.5)
        >>> round(choice.tau, 2), round(choice.error, 2)
        (1.15, 0.01)
    """
    gap, overlap = checks.positive("gap", gap), checks.fraction("overlap", overlap)
    miss = abs(checks.real_number("energy_error", energy_error))
    rate = gap * (gap - 2 * miss)
    if rate <= 0:
        raise ValueError(
            f"energy_error={miss} is half of gap={gap} or more, so no filter singles out the "
            "ground state. Find the energy more precisely."
        )
    odds = math.sqrt((1 - overlap) / overlap)
    if tau is None:
        target = checks.fraction("error", 0.01 if error is None else error)
        allowed = target / math.sqrt(4 - target**2)
        tau = math.sqrt(max(math.log(odds / allowed), 1e-6) / rate)
    elif error is not None:
        raise ValueError("Give error or tau, not both: each one fixes the other.")
    tau = checks.positive("tau", tau)
    left = odds * math.exp(-(tau**2) * rate)
    return FilterChoice(tau, 2 * left / math.hypot(1, left))
