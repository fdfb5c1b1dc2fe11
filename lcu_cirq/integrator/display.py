"""Labelled rows as text for a terminal and as a table for a notebook."""

import abc
import html
import math
from typing import Any

import numpy as np


class Tabular(abc.ABC):
    """Gives a class with `rows` its text and its notebook display."""

    __slots__ = ()

    @abc.abstractmethod
    def rows(self) -> list[tuple[str, str]]:
        """Labelled figures for display."""

    def __str__(self) -> str:
        rows = self.rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {value}" for name, value in rows)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(value))}</tr>"
            for name, value in self.rows()
        )
        return f"<table>{''.join(rows)}</table>"


def rounded(value: Any, error: float) -> str:
    """A real or complex number, to the digits that an error of this size leaves meaningful."""
    if np.iscomplexobj(value):
        sign = "-" if value.imag < 0 else "+"
        return f"({rounded(value.real, error)} {sign} {rounded(abs(value.imag), error)}i)"
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}"
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 10:
        return f"{value:.{decimals}f}"
    digits = decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(digits, 12)}e}"
