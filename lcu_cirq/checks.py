"""Turn what a user typed into a number, or say what is wrong with it."""

import difflib
import math
import numbers
from collections.abc import Callable, Collection, Sequence
from typing import Any, SupportsFloat, TypeAlias

import attrs
import numpy as np

MAX_ARRAY_SIZE = 4096

Numbers: TypeAlias = complex | Sequence[complex] | np.ndarray
"""One number, or an array of them."""

Reals: TypeAlias = SupportsFloat | Sequence[float] | np.ndarray
"""One real number, or an array of them."""

EnergyLike: TypeAlias = SupportsFloat
"""A number, or an estimate of one such as the result of `ground_state_energy`."""


class AccuracyWarning(UserWarning):
    """A result, or a planned one, deserves less trust than its digits suggest.

    Examples:
        A script that must not go on with a doubtful number turns the warning into an error.

        >>> import warnings
        >>> import lcu_cirq as lcu
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", lcu.AccuracyWarning)
        ...     lcu.fermi_sea(4, up=2, down=2)
        Traceback (most recent call last):
        lcu_cirq.checks.AccuracyWarning: With up=2 and down=2 the last shell is partly filled...
    """


def field(check: Callable[..., Any], *limits: Any, **options: Any) -> Any:
    """An `attrs.field` whose value is `check(name, value, *limits)`. A default of None may stay."""

    def convert(value: Any, attribute: Any) -> Any:
        if value is None and attribute.default is None:
            return None
        return check(attribute.name, value, *limits)

    return attrs.field(converter=attrs.Converter(convert, takes_field=True), **options)


def real_number(name: str, value: Any) -> float:
    """Returns `value` as a finite float. A real estimate counts as its value."""
    number = math.nan
    if not isinstance(value, str | bytes | bool) and not np.iscomplexobj(value):
        try:
            number = float(value) if np.ndim(value) == 0 else math.nan
        except (TypeError, ValueError, OverflowError):
            number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{name} must be one finite real number, not {value!r:.80}.")
    return number


def positive(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be greater than zero, not {value!r}.")
    return number


def not_negative(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but it is {value!r}.")
    return number


def fraction(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return number


def whole_number(name: str, value: Any, low: int = 1, high: int = 10**15) -> int:
    """Returns `value` as an int from `low` to `high`; `1e6` is as good as `1_000_000`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        most = "2^128" if high == 2**128 else f"{high:,}"  # That of a seed.
        raise ValueError(
            f"{name} must be a whole number from {low:,} to {most}, not {value!r:.80}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r:.80}.")
    return bool(value)


def one_of(name: str, value: Any, *choices: Any) -> Any:
    if isinstance(value, bool) or np.ndim(value) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r:.80}.")
    return choices[choices.index(value)]


def number_array(name: str, value: Any, dtype: type = float) -> np.ndarray:
    """Returns a number or an array of numbers as a finite, read-only array."""
    if dtype is float and hasattr(value, "interval"):
        value = real_number(name, value)
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    kinds, wanted = ("iufc", "") if dtype is complex else ("iuf", "real ")
    if array.dtype.kind not in kinds or not array.size or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be a finite {wanted}number or an array of them, not {value!r:.80}."
        )
    if array.size > MAX_ARRAY_SIZE:
        raise ValueError(
            f"{name} holds {array.size:,} values and the limit is {MAX_ARRAY_SIZE:,}. Use fewer."
        )
    array = array.astype(dtype)
    array.flags.writeable = False
    return array


def suggestion(word: str, known: Collection[str]) -> str:
    """What to say after a name that is not known."""
    close = difflib.get_close_matches(word[:80].lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
