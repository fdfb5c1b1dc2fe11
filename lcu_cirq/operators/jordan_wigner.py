"""The Jordan–Wigner mapping of a Hermitian operator with one- and two-body terms, on arrays.

With mode k on qubit k, nₚ = (1 − Zₚ)/2, and a hop t c†ₐ c_b + h.c. is
(Re t (XX + YY) + Im t (YX − XY))/2 with Zs in between. OpenFermion's own route takes real tensors
only, and minutes for a large molecule. Sums are taken in its order, so that they round alike: the
coefficients are hashed into the keys of stored runs.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import cirq
import numpy as np

from lcu_cirq.operators.origin import Origin, deferred
from lcu_cirq.operators.terms import TermList

_HOP_LETTERS = ("XX", "YY", "YX", "XY")
_DOUBLE_HOP_LETTERS = tuple(map("".join, itertools.product("XY", repeat=4)))
# On modes a < b < c < d, the three ways to create two particles and remove the other two.
_PAIRINGS = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2))


class _Strings(NamedTuple):
    """Pauli strings of one form, with a coefficient for each row of `modes` and each `letters`.

    The letters stand on the first modes of a row, with Zs between each two. Any further mode has
    one more Z.
    """

    modes: np.ndarray
    letters: tuple[str, ...]
    coefficients: np.ndarray


def jordan_wigner(
    constant: float, one_body: np.ndarray, two_body: np.ndarray, origin: Origin, round_off: float
) -> cirq.PauliSum:
    """constant + Σ one_body[p, q] c†ₚ c_q + Σ two_body[p, q, r, s] c†ₚ c†_q cᵣ cₛ, in Paulis.

    Only the Hermitian part counts, and coefficients below `round_off` are dropped.
    """
    forms = [
        *_densities(constant, one_body, two_body),
        *_hops(one_body, two_body),
        _double_hops(two_body),
    ]
    for form in forms:
        form.coefficients[abs(form.coefficients) < round_off] = 0
    count = sum(int(np.count_nonzero(form.coefficients)) for form in forms)
    return deferred(count, functools.partial(_term_list, forms), origin)


def _densities(constant: float, one_body: np.ndarray, t: np.ndarray) -> list[_Strings]:
    n = len(one_body)
    p, q = np.triu_indices(n, 1)
    pairs = -(t[p, q, p, q] - t[p, q, q, p] - t[q, p, p, q] + t[q, p, q, p]).real / 4
    levels = one_body.diagonal().real / 2
    partners = np.zeros((n, n))
    partners[p, q] = partners[q, p] = pairs
    fields = -np.cumsum([levels, *partners], axis=0)[-1]
    return [
        _Strings(np.zeros((1, 0), int), ("",), np.cumsum([constant, *levels, *pairs])[-1:, None]),
        _Strings(np.arange(n)[:, None], ("",), fields[:, None]),
        _Strings(np.c_[p, q], ("",), pairs[:, None]),
    ]


def _hops(one_body: np.ndarray, t: np.ndarray) -> list[_Strings]:
    """The hops between two modes, on their own and times the occupation of a third."""
    a, b = np.triu_indices(len(one_body), 1)
    plain, forms = (one_body[a, b] + one_body[b, a].conj()) / 2, []
    for c in range(len(one_body)):
        sign = np.select([(a == c) | (b == c), (a < c) & (c < b)], [0, 1], -1)
        created, removed = ((np.minimum(mode, c), np.maximum(mode, c)) for mode in (a, b))
        half = sign * _amplitude(t, *created, *removed) / 2
        plain = plain + half
        forms.append(_Strings(np.c_[a, b, np.full_like(a, c)], _HOP_LETTERS, _hop(-half)))
    return [_Strings(np.c_[a, b], _HOP_LETTERS, _hop(plain)), *forms]


def _hop(amplitudes: np.ndarray) -> np.ndarray:
    return np.c_[amplitudes.real, amplitudes.real, amplitudes.imag, -amplitudes.imag] / 2


def _double_hops(t: np.ndarray) -> _Strings:
    flat = itertools.chain.from_iterable(itertools.combinations(range(len(t)), 4))
    modes = np.fromiter(flat, int).reshape(-1, 4)
    amplitudes = np.array([_amplitude(t, *modes.T[list(pairing)]) for pairing in _PAIRINGS])
    occurs = amplitudes.any(axis=0)
    coefficients = np.zeros((occurs.sum(), len(_DOUBLE_HOP_LETTERS)))
    for (*created, _, _), amplitude in zip(_PAIRINGS, amplitudes[:, occurs], strict=True):
        # c† is (X − iY)/2 and c is (X + iY)/2. The signs of the strings and of the order give −1.
        phases = [
            math.prod(-1j if k in created else 1j for k in range(4) if letters[k] == "Y")
            for letters in _DOUBLE_HOP_LETTERS
        ]
        coefficients -= np.outer(amplitude, phases).real / 8
    return _Strings(modes[occurs], _DOUBLE_HOP_LETTERS, coefficients)


def _amplitude(t: np.ndarray, *modes: np.ndarray) -> np.ndarray:
    """The whole coefficient of c†ₚ c†_q cᵣ cₛ, from each order in which it can be written."""
    p, q, r, s = modes
    total = np.zeros(len(p), t.dtype)
    for sign, order in (1, (p, q, r, s)), (-1, (p, q, s, r)), (-1, (q, p, r, s)), (1, (q, p, s, r)):
        total += sign * t[order]
        total += sign * t[order[::-1]].conj()
    return total / 2


def _term_list(forms: list[_Strings]) -> TermList:
    return TermList.of(_terms(forms))


def _terms(forms: list[_Strings]) -> Iterator[tuple[dict[int, str], float]]:
    for modes, spellings, coefficients in forms:
        ends, occurs = len(spellings[0]), coefficients.any(axis=1)
        for row, values in zip(modes[occurs].tolist(), coefficients[occurs].tolist(), strict=True):
            zs = set(row[ends:])
            for first, last in zip(row[:ends:2], row[1:ends:2], strict=True):
                zs ^= set(range(first + 1, last))
            string = dict.fromkeys(zs, "Z")
            for letters, value in zip(spellings, values, strict=True):
                if value:
                    yield string | dict(zip(row, letters, strict=False)), value
