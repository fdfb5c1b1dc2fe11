"""Gates as matrices that depend on the sweep's variables.

A wire has dimension 2 in a state vector. In a density matrix it has dimension 4, and gates are
real transfer matrices in the Pauli basis I, Z, X, Y. Global phases are not kept. Equal gates are
one object, so that they hash by identity and their matrices are computed once.
"""

import functools
import math
import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lcu_cirq.simulator.angles import Turns, Variable
from lcu_cirq.simulator.cache import Cache

Values = Mapping[Variable, np.ndarray]
Placed = tuple["Gate", tuple[Any, ...]]  # A gate and the wires that it acts on.

PROBES = 3
_NO_WEIGHT = 1e-13  # Rounding in a Choi matrix.
_PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_GENERIC = np.random.default_rng(0).uniform(0.1, 0.9, (1021, PROBES))
_TRANSFERS = Cache(1 << 23, lambda terms: 1024 + terms.nbytes)
_LIVE: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


class Factor:
    """A constant matrix, or A + B cos θ + C sin θ, with `terms` = (A, B, C) and θ = `angle`."""

    def __init__(self, terms: np.ndarray, angle: Turns | None) -> None:
        self.terms = terms
        self.angle = angle
        # The same for gates that differ only in their angle.
        self.family = (terms.tobytes(), terms.dtype.kind, len(terms))
        self.size = terms.shape[-1]
        self.mixed = terms.dtype.kind == "f"
        self.angles: tuple[Turns, ...] = () if angle is None else (angle,)

    def at(self, values: Values) -> np.ndarray:
        if self.angle is None:
            return self.terms
        theta = (2 * np.pi * self.angle.at(values))[:, None, None]
        return self.terms[0] + self.terms[1] * np.cos(theta) + self.terms[2] * np.sin(theta)

    @functools.cached_property
    def transfer(self) -> "Factor":
        """The same gate acting on a density matrix."""
        if self.mixed:
            return self
        terms = _TRANSFERS.get(self.family, lambda: _transfer_terms(self.terms))
        return factor(terms, self.angle)


class GateProduct:
    """Gates applied in order to a few wires, numbered from 0."""

    def __init__(self, parts: tuple[Placed, ...], width: int) -> None:
        self.parts = parts
        self.width = width
        self.family = parts
        self.mixed: bool = parts[0][0].mixed
        self.size = (4 if self.mixed else 2) ** width
        self.angles: tuple[Turns, ...] = tuple(a for gate, _ in parts for a in gate.angles)

    def at(self, values: Values) -> np.ndarray:
        matrices = (embed(gate.at(values), wires, self.width) for gate, wires in self.parts)
        return functools.reduce(lambda before, after: after @ before, matrices)


Gate = Factor | GateProduct


def factor(terms: np.ndarray, angle: Turns | None = None) -> Factor:
    if not np.isfinite(terms).all():
        raise ValueError("A gate's matrix holds NaN or infinity. Use finite numbers.")
    new = Factor(terms, angle)
    return _LIVE.setdefault((new.family, angle), new)


def unitary(matrix: np.ndarray) -> Factor:
    return factor(np.array([matrix], dtype=complex))


def channel(kraus: Iterable[np.ndarray]) -> Factor:
    return factor(_transfer_matrix(kraus)[None])


def phase(projector: np.ndarray, angle: Turns) -> Factor:
    """The gate that turns the phase of a subspace by `angle`."""
    rest = np.eye(len(projector)) - projector
    if not angle.terms:
        return unitary(rest + np.exp(2j * np.pi * angle.offset) * projector)
    return factor(np.array([rest, projector, 1j * projector]), angle)


def _transfer_terms(terms: np.ndarray) -> np.ndarray:
    if len(terms) == 1:
        return _transfer_matrix(terms)[None]
    a, b, c = terms
    zero, quarter, half = (_transfer_matrix([u]) for u in (a + b, a + c, a - b))
    mean = (zero + half) / 2
    return np.array([mean, zero - mean, quarter - mean])


def _transfer_matrix(kraus: Iterable[np.ndarray]) -> np.ndarray:
    operators = np.array(list(kraus), dtype=complex)
    size = operators.shape[-1]
    basis = _pauli_basis(size)
    action = np.einsum("kac,kbd->abcd", operators, operators.conj()).reshape(basis.shape)
    return np.ascontiguousarray((basis.conj() @ action @ basis.T).real / size)


def kraus_operators(transfer: np.ndarray) -> np.ndarray:
    """The fewest Kraus operators of a channel, the likeliest first, from its Choi matrix."""
    size = math.isqrt(len(transfer))
    basis = _pauli_basis(size)
    action = (basis.T @ transfer @ basis.conj() / size).reshape((size,) * 4)
    weights, vectors = np.linalg.eigh(action.swapaxes(1, 2).reshape(transfer.shape))
    kept = np.flatnonzero(weights > _NO_WEIGHT)[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)


@functools.cache
def _pauli_basis(size: int) -> np.ndarray:
    return functools.reduce(np.kron, [_PAULIS] * (size.bit_length() - 1)).reshape(size**2, -1)


def embed(matrices: np.ndarray, wires: tuple[int, ...], width: int) -> np.ndarray:
    """Matrices on some `wires`, as matrices on `width` wires."""
    if wires == tuple(range(width)):
        return matrices
    rows, columns, mask = _embedding(matrices.shape[-1], wires, width)
    return matrices[:, rows, columns] * mask


@functools.cache
def _embedding(size: int, wires: tuple[int, ...], width: int) -> tuple[np.ndarray, ...]:
    dimension = round(size ** (1 / len(wires)))
    digits = np.indices((dimension,) * width).reshape(width, -1)
    local = np.ravel_multi_index(tuple(digits[list(wires)]), (dimension,) * len(wires))
    others = np.delete(digits, wires, axis=0)
    return local[:, None], local[None, :], (others[:, :, None] == others[:, None, :]).all(axis=0)


def probe_values(gates: Iterable[Gate]) -> Values:
    """Generic values of the variables: what is zero at all of them is zero everywhere.

    Each variable is scaled so that its largest coefficient, and in the last probe its smallest,
    gives an angle of order one. A tiny coefficient then cannot pass for a zero.
    """
    sizes: dict[Variable, list[float]] = {}
    for gate in gates:
        for angle in gate.angles:
            for variable, coefficient in angle.terms:
                sizes.setdefault(variable, []).append(abs(coefficient))
    values = {}
    for i, (variable, found) in enumerate(sizes.items()):
        scales = np.array([max(found)] * (PROBES - 1) + [min(found)])
        least = 1e-300 * max(1.0, *found)  # Below this, the value or an angle would overflow.
        values[variable] = _GENERIC[i % len(_GENERIC)] / scales.clip(min=least)
    return values


@functools.lru_cache(maxsize=1 << 13)
def product(parts: tuple[Placed, ...], width: int) -> Gate:
    """One gate for `parts`, arranged so that little is left to multiply at each point."""
    merged: list[Placed] = []
    waiting: list[list[Placed]] = [[] for _ in range(width)]

    def push(gate: Gate, wires: tuple[int, ...]) -> None:
        if merged and not gate.angles and not merged[-1][0].angles:
            gate, wires = _merge(merged.pop(), (gate, wires), width), tuple(range(width))
        merged.append((gate, wires))

    def flush(wires: Sequence[int]) -> None:
        runs = [(product(tuple(waiting[w]), 1), (w,)) for w in wires if waiting[w]]
        for run in sorted(runs, key=lambda run: not run[0].angles):
            push(*run)
        for wire in wires:
            waiting[wire] = []

    for gate, wires in parts:
        if len(wires) == 1 and width > 1:
            waiting[wires[0]].append((gate, (0,)))
        else:
            flush(wires)
            push(gate, wires)
    flush(range(width))
    if len(merged) == 1 and merged[0][1] == tuple(range(width)):
        return merged[0][0]
    return _LIVE.setdefault((tuple(merged), width), GateProduct(tuple(merged), width))


@functools.lru_cache(maxsize=1 << 13)
def _merge(first: Placed, second: Placed, width: int) -> Factor:
    before, after = (embed(gate.at({}), wires, width) for gate, wires in (first, second))
    return factor(after @ before)
