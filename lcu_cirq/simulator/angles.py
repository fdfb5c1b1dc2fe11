"""Gate angles as linear forms, so that a whole sweep of them is evaluated at once."""

import cmath
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
import sympy

# A symbol's name, or a term that is not linear in the symbols, such as sin(t) or s*t.
Variable: TypeAlias = str | sympy.Expr


class NotCompilableError(Exception):
    """The circuit has a part that the batched engine cannot express; the message names it."""


class Turns(NamedTuple):
    """offset + Σ coefficient × variable, in turns."""

    offset: float
    terms: tuple[tuple[Variable, float], ...] = ()

    def times(self, factor: float) -> "Turns":
        return Turns(self.offset * factor, tuple((v, c * factor) for v, c in self.terms))

    def plus(self, other: "Turns") -> "Turns":
        terms = dict(self.terms)
        for variable, coefficient in other.terms:
            terms[variable] = terms.get(variable, 0.0) + coefficient
        return Turns(self.offset + other.offset, tuple((v, c) for v, c in terms.items() if c))

    def at(self, values: Mapping[Variable, np.ndarray]) -> Any:
        return self.offset + sum(c * values[v] for v, c in self.terms)


@functools.lru_cache(maxsize=1 << 15)
def linear_form(expression: Any) -> Turns:
    if isinstance(expression, sympy.Symbol):
        return Turns(0.0, ((expression.name, 1.0),))
    if not isinstance(expression, sympy.Basic) or expression.is_number:
        return Turns(_real(expression))
    if expression.is_Add:
        return functools.reduce(Turns.plus, map(linear_form, expression.args))
    if expression.is_Mul:
        rest = [factor for factor in expression.args if not factor.is_number]
        if len(rest) < len(expression.args):
            scale = math.prod(_real(factor) for factor in expression.args if factor.is_number)
            return linear_form(rest[0] if len(rest) == 1 else sympy.Mul(*rest)).times(scale)
    return Turns(0.0, ((expression, 1.0),))


def angle_matrix(angles: Sequence[Turns]) -> tuple[list[Variable], Any]:
    """The variables, and a matrix that takes one and their values to the angles."""
    columns: dict[Variable, int] = {}
    data, indices, starts = [], [], [0]
    for angle in angles:
        data += [angle.offset, *(coefficient for _, coefficient in angle.terms)]
        indices += [0, *(columns.setdefault(v, len(columns) + 1) for v, _ in angle.terms)]
        starts.append(len(data))
    shape = (len(angles), len(columns) + 1)
    return list(columns), scipy.sparse.csr_array((data, indices, starts), shape, dtype=float)


def _real(number: Any) -> float:
    value = complex(float(number) if isinstance(number, sympy.Number) else number)
    if not cmath.isfinite(value):
        raise ValueError(f"A gate's angle holds {number}. Use finite numbers.")
    if value.imag:
        raise NotCompilableError(f"the complex number {number} in an angle")
    return value.real


def evaluate(variable: Variable, column: Callable[[str], np.ndarray]) -> np.ndarray:
    """The variable at every point, given the values of each symbol."""
    if isinstance(variable, str):
        values = column(variable)
    else:
        names, function = _vectorised(variable)
        arguments = [column(name) for name in names]
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(function(*arguments), arguments[0].shape)
        except (NameError, TypeError) as error:
            raise NotCompilableError(f"the expression {variable}") from error
    bad = ~np.isfinite(values) | (np.imag(values) != 0)
    if bad.any():
        point = int(bad.argmax())
        raise ValueError(
            f"{variable} is {values[point]} at point {point} of the sweep, but it sets a gate's "
            "angle. Choose values for which it is real and finite."
        )
    return np.real(values)


@functools.lru_cache(maxsize=1 << 12)
def _vectorised(expression: sympy.Expr) -> tuple[list[str], Callable[..., np.ndarray]]:
    symbols = sorted(expression.free_symbols, key=str)
    try:
        # Dummy arguments keep the symbols' names out of the generated code.
        function = sympy.lambdify(symbols, expression, ["scipy", "numpy"], dummify=True)
    except NotImplementedError as error:
        raise NotCompilableError(f"the expression {expression}") from error
    return [symbol.name for symbol in symbols], function
