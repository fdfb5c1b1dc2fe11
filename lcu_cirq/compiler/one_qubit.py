"""Runs of one-qubit gates with symbolic angles, and their shortest form as `PhasedXZGate`s.

Angles are in half turns, and global phase is ignored throughout.
"""

from __future__ import annotations

import cmath
import functools
import math
from typing import Any, NamedTuple

import attrs
import cirq
import numpy as np
import sympy

_TOLERANCE = 1e-9
IDENTITY = np.eye(2, dtype=complex)
HADAMARD = cirq.unitary(cirq.H)
IDLE: cirq.Gate = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)


@attrs.frozen
class Angle:
    """constant + Σ coefficient·monomial: far quicker to add than a sympy expression."""

    constant: float = 0.0
    terms: tuple[tuple[sympy.Expr, float], ...] = ()

    @classmethod
    def of(cls, exponent: cirq.TParamVal) -> Angle:
        expression = sympy.expand(exponent)
        symbols = expression.free_symbols
        if symbols and not expression.is_polynomial(*symbols):
            raise ValueError(
                f"The Engine takes only sums and products of symbols, not {exponent}. "
                "Give the value a symbol of its own."
            )
        angle = cls()
        for term in sympy.Add.make_args(expression):
            factor, monomial = term.as_independent(*symbols, as_Add=False)
            is_fixed = not monomial.free_symbols
            angle += cls(float(term)) if is_fixed else cls(0.0, ((monomial, float(factor)),))
        return angle

    def __add__(self, other: Angle | float) -> Angle:
        if not isinstance(other, Angle):
            return Angle(self.constant + other, self.terms)
        terms = dict(self.terms)
        for monomial, factor in other.terms:
            before = terms.pop(monomial, 0.0)
            if abs(before + factor) > 1e-14 * abs(factor):
                terms[monomial] = before + factor
        return Angle(self.constant + other.constant, tuple(terms.items()))

    def __neg__(self) -> Angle:
        return Angle(-self.constant, tuple((monomial, -f) for monomial, f in self.terms))

    def equals(self, value: float) -> bool:
        """Whether this is a fixed angle, and `value` up to whole turns."""
        return not self.terms and abs(math.remainder(self.constant - value, 2)) < _TOLERANCE

    def exponent(self) -> cirq.TParamVal:
        """The angle for a gate, its constant reduced so that float32 keeps it."""
        return _exponent(round(math.remainder(self.constant, 2), 12) + 0.0, self.terms)


@functools.lru_cache(maxsize=4096)
def _exponent(constant: float, terms: tuple[tuple[sympy.Expr, float], ...]) -> cirq.TParamVal:
    if not terms:
        return constant
    return sympy.Add(constant or 0, *(factor * monomial for monomial, factor in terms))


# One qubit's gates in time order: a matrix is a fixed gate, and an angle is Z**angle.
Run = tuple[np.ndarray | Angle, ...]


class Euler(NamedTuple):
    """Z**last · X**tilt · Z**first."""

    first: Angle
    tilt: Angle
    last: Angle

    @classmethod
    def fixed(cls, matrix: np.ndarray) -> Euler:
        return cls(*map(Angle, _euler(matrix)))

    @staticmethod
    @functools.lru_cache(maxsize=4096)
    def of(gate: Any) -> Euler:
        """The angles of a `PhasedXZGate`."""
        x, z, axis = map(Angle.of, (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
        return Euler(-axis, x, z + axis)

    def inverse(self) -> Euler:
        return Euler(-self.last, -self.tilt, -self.first)

    def then_flip(self, flip: Euler) -> Euler:
        """This rotation, followed by one whose tilt is 0 or 1."""
        joined = _join(self._replace(last=self.last + flip.first), flip.tilt, flip.last)
        assert joined is not None
        return joined

    def gate(self) -> cirq.PhasedXZGate:
        axis, z = -self.first, self.first + self.last
        return _phased_xz(self.tilt.exponent(), z.exponent(), axis.exponent())


@functools.lru_cache(maxsize=4096)
def _phased_xz(x: cirq.TParamVal, z: cirq.TParamVal, axis: cirq.TParamVal) -> cirq.PhasedXZGate:
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


@functools.lru_cache(maxsize=4096)
def run_of(gate: cirq.Gate) -> Run:
    """A fixed one-qubit gate, or a symbolic X, Y or Z rotation, as a run."""
    if not cirq.is_parameterized(gate) and cirq.has_unitary(gate):
        return (cirq.unitary(gate),)
    if isinstance(gate, cirq.ZPowGate):
        return (Angle.of(gate.exponent),)
    if isinstance(gate, cirq.XPowGate):
        return (HADAMARD, Angle.of(gate.exponent), HADAMARD)
    if isinstance(gate, cirq.YPowGate):
        y_to_z = cirq.unitary(cirq.X**0.5)
        return (y_to_z, Angle.of(gate.exponent), y_to_z.conj().T)
    raise ValueError(f"Cannot lower {gate!r}. Use fixed gates and X, Y or Z rotations.")


def matrix_of(run: Run) -> np.ndarray | None:
    """The run's unitary, or None if it is symbolic."""
    product = IDENTITY
    for item in run:
        if isinstance(item, Angle):
            return None
        product = item @ product
    return product


def flips(run: Run) -> bool | None:
    """False if the run is diagonal, True if it is X times a diagonal, and otherwise None."""
    product = IDENTITY
    for item in run:
        if not isinstance(item, Angle):
            product = item @ product
        elif _flips(product) is None:
            return None
    return _flips(product)


def _flips(matrix: np.ndarray) -> bool | None:
    if abs(matrix[0, 1]) < _TOLERANCE:
        return False
    return True if abs(matrix[0, 0]) < _TOLERANCE else None


def _euler(matrix: np.ndarray) -> tuple[float, float, float]:
    """(first, tilt, last) of a fixed gate, with the tilt in [0, 1]."""
    a, b, c, d = matrix.ravel().tolist()
    if abs(b) < _TOLERANCE:
        return 0.0, 0.0, cmath.phase(d / a) / math.pi
    if abs(a) < _TOLERANCE:
        return 0.0, 1.0, cmath.phase(c / b) / math.pi
    # Special unitary, so that the two phases err together when an entry is tiny.
    root = cmath.sqrt(a * d - b * c)
    total, difference = cmath.phase(d / root), cmath.phase(1j * c / root)
    tilt = 2 * math.atan2(abs(b), abs(a))
    return (total - difference) / math.pi, tilt / math.pi, (total + difference) / math.pi


def merge(run: Run) -> list[Euler]:
    """The run as few Euler rotations; a fixed run takes at most one."""
    # The run so far is `fixed` after Z**turns[-1] ··· X**tilts[0] · Z**turns[0].
    turns, tilts, fixed = [Angle()], [], IDENTITY

    def close() -> None:
        first, tilt, last = _euler(fixed)
        turns[-1] += first
        tilts.append(Angle(tilt))
        turns.append(Angle(last))

    for item in run:
        if not isinstance(item, Angle):
            fixed = item @ fixed
        elif (flip := _flips(fixed)) is not None:
            turns[-1] += -item if flip else item
        else:
            close()
            turns[-1] += item
            fixed = IDENTITY
    close()

    merged: list[Euler] = []
    for index, tilt in enumerate(tilts):
        new = Euler(turns[0] if index == 0 else Angle(), tilt, turns[index + 1])
        joined = _join(merged[-1], tilt, new.last) if merged else None
        if joined is None:
            merged.append(new)
        else:
            merged[-1] = joined
    return [e for e in merged if not (e.tilt.equals(0) and (e.first + e.last).equals(0))]


def _join(before: Euler, tilt: Angle, last: Angle) -> Euler | None:
    """Z**last · X**tilt · before as one rotation, where the symbols allow it."""
    if tilt.equals(0):
        return before._replace(last=before.last + last)
    if tilt.equals(1):
        return Euler(before.first, before.tilt + 1, last + -before.last)
    if tilt.equals(0.5) and before.tilt.equals(0.5):
        # √X · Z**s · √X = Z**−½ · X**(s−1) · Z**−½
        return Euler(before.first + -0.5, before.last + -1, last + -0.5)
    return None
