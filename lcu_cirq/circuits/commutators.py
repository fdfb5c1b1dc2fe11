"""The sizes of the nested commutators of H's layers, which make up a product formula's error.

A second-order step δ evolves exactly under H + δ²V + O(δ⁴), where

    V = −Σⱼ [Rⱼ + Lⱼ/2, [Rⱼ, Lⱼ]] / 12,

Lⱼ is a layer and Rⱼ is the sum of those inside it (Childs et al., arXiv:1912.08854). V is worked
out as a Pauli sum, so that terms which cancel do. The size of a sum is the root of its squared
coefficients, which is the standard deviation of its eigenvalues.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.sparse

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli

# About a tenth of a second. A lattice of any allowed size needs fewer.
_MOST_PRODUCTS = 2_000_000


@attrs.frozen
class Commutators:
    """What the forecasts need to know of a splitting.

    Attributes:
        spread: The size of H.
        single: The size of Σⱼ [Rⱼ, Lⱼ], which is twice the error of a first-order step.
        double: The size of V.
        along: The size of the part of V that is a multiple of H, and so stretches the spectrum.
        fastest: The highest angular frequency at which the rest of H turns one of its terms.
    """

    spread: float
    single: float = 0.0
    double: float = 0.0
    along: float = 0.0
    fastest: float = 0.0

    @property
    def frequency(self) -> float:
        """The factor by which one more commutator grows."""
        return 12 * self.double / self.single if self.single else 0.0


def _crossings(strings: Sequence[Pauli]) -> scipy.sparse.csr_array:
    """1 at (a, b) where the Zs of string a meet an odd number of the Xs of b, with Y = iXZ."""
    entries = [(row, q, "XYZ".index(p)) for row, string in enumerate(strings) for q, p in string]
    rows, qubits, letters = np.array(entries, dtype=int).reshape(-1, 3).T
    shape = len(strings), qubits.max(initial=0) + 1
    x, z = (
        scipy.sparse.csr_array(((letters != other).astype(np.int32), (rows, qubits)), shape=shape)
        for other in (2, 0)
    )
    return _odd(z @ x.T)


def anticommutation(strings: Sequence[Pauli]) -> scipy.sparse.csr_array:
    """1 where two strings anticommute."""
    crossed = _crossings(strings)
    return _odd(crossed + crossed.T)


def measure(layers: Sequence[Sequence[tuple[Pauli, float]]]) -> Commutators:
    """The commutators of these layers, from the outermost inwards.

    Where they would take too long, those of the strongest terms are scaled up by what the others
    would add if nothing cancelled.
    """
    strings = [string for layer in layers for string, _ in layer]
    values = np.array([value for layer in layers for _, value in layer])
    depth = np.repeat(np.arange(len(layers)), [len(layer) for layer in layers])
    spread, clashes = math.hypot(*values), anticommutation(strings)
    if not clashes.nnz:
        return Commutators(spread)
    values = values / spread  # Sixth powers of the user's units could overflow.
    kept = _strongest(values, clashes)
    single, double, along = _sizes([strings[k] for k in kept], values[kept], depth[kept])
    whole = _uncancelled(values**2, clashes)
    pairs, triples = whole / np.maximum(
        _uncancelled(values[kept] ** 2, clashes[kept][:, kept]), 1e-300
    )
    return Commutators(
        spread,
        spread**2 * single * math.sqrt(pairs),
        spread**3 * double * math.sqrt(triples),
        spread**3 * along * pairs,
        2 * spread * math.sqrt((clashes @ values**2).max()),
    )


def _odd(counts: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    counts.data %= 2
    counts.eliminate_zeros()
    return counts.astype(np.int8)


def _strongest(values: np.ndarray, clashes: scipy.sparse.csr_array) -> np.ndarray:
    """As many of the strongest terms as make at most `_MOST_PRODUCTS` products of three."""
    kept = np.argsort(-abs(values), kind="stable")
    while (clashes[kept][:, kept].sum(axis=1, dtype=float) ** 2).sum() > _MOST_PRODUCTS:
        kept = kept[: 4 * len(kept) // 5]
    return np.sort(kept)


def _uncancelled(squares: np.ndarray, clashes: scipy.sparse.csr_array) -> np.ndarray:
    """Up to factors, the squared sizes of the single and the double commutators."""
    rivals = clashes @ squares
    return np.array([squares @ rivals, squares @ rivals**2])


def _sizes(
    strings: list[Pauli], values: np.ndarray, depth: np.ndarray
) -> tuple[float, float, float]:
    """A product of strings is a multiple of XˣZᶻ, known by a 64-bit mask that is linear in x and z.

    So a product's mask is the XOR of its factors', whatever the number of qubits.
    """
    crossed, clashes = _crossings(strings).toarray(), anticommutation(strings)
    width = max(string[-1][0] for string in strings) + 1
    x, z = np.random.default_rng(0).integers(2**63, size=(2, width))
    bits = {"X": x, "Y": x ^ z, "Z": z}
    masks = np.array([np.bitwise_xor.reduce([bits[p][q] for q, p in s]) for s in strings])
    terms = values * 1j ** np.array([pauli.y_count(string) % 4 for string in strings])

    a, b = scipy.sparse.triu(clashes).nonzero()  # b is in a layer inside that of a.
    pairs = 2 * terms[b] * terms[a] * (1 - 2 * crossed[b, a])
    single = np.linalg.norm(_collected(masks[a] ^ masks[b], pairs)[1])
    first, pairs = _collected(masks[a] ^ masks[b] ^ depth[a], pairs)
    a, b = a[first], b[first]

    pair, c = _odd(clashes[a] + clashes[b]).nonzero()
    a, b = a[pair], b[pair]
    shares = (1 + np.sign(depth[c] - depth[a])) / 24
    triples = 2 * shares * terms[c] * pairs[pair] * (1 - 2 * (crossed[c, a] ^ crossed[c, b]))
    products = masks[a] ^ masks[b] ^ masks[c]
    first, triples = _collected(products, triples)
    _, in_v, in_h = np.intersect1d(products[first], masks, assume_unique=True, return_indices=True)
    along = abs(np.vdot(terms[in_h], triples[in_v]))
    return float(single), float(np.linalg.norm(triples)), float(along)


def _collected(masks: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One place of each distinct mask, and the sum of its values."""
    order = np.argsort(masks, kind="stable")
    starts = np.flatnonzero(np.diff(masks[order], prepend=-1))
    return order[starts], np.add.reduceat(values[order], starts)
