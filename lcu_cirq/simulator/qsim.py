"""Access to qsim, which is optional."""

from types import ModuleType


def require_qsim() -> ModuleType:
    """Returns `qsimcirq`, or raises a ValueError that says why it is missing."""
    try:
        import qsimcirq
    except ImportError as error:
        raise ValueError(
            f"qsim is not available ({error}). qsimcirq has no wheel for Linux on ARM, so it is "
            "not installed there. Run `pip install qsimcirq` (on ARM this builds it from source), "
            "or use the default SweepSimulator, which works without it."
        ) from error
    return qsimcirq
