"""Draws all the shots of a matrix-product state together, site by site.

With right-canonical tensors A, the bits b₁ … bₖ have the probability ‖A₁[b₁] ⋯ Aₖ[bₖ]‖² (Ferris and
Vidal, Phys. Rev. B 85, 165146). Each bit is decided by a random number of its own, so two similar
states give mostly the same shots from the same seed, and their difference has little shot noise.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

_SHOTS_AT_ONCE = 1 << 15
_NUMBERS_AT_ONCE = 1 << 15  # Shots × bond, so that their vectors stay in the processor's cache.
_MOST_TABLE_NUMBERS = 1 << 22


def has_table(sites: int, measured: int, max_bond: int, shots: int) -> bool:
    """Whether it is cheaper to work out the probability of every outcome first."""
    bond = min(max_bond, 2 ** (sites // 2))
    rows = 2**measured * min(bond, 2 ** (sites - measured))
    return rows <= shots and rows * min(bond, 2**sites // rows) <= _MOST_TABLE_NUMBERS


def draw(
    tensors: Sequence[np.ndarray],
    measured: Sequence[int],
    shots: int,
    rng: np.random.Generator,
    from_table: bool,
) -> np.ndarray:
    """The bits of the `measured` sites, as [shot, bit]."""
    tensors = tensors[: max(measured) + 1]
    sites = sorted(set(measured)) if from_table else list(range(len(tensors)))
    if from_table:
        conditionals = _conditionals(_probabilities(tensors, sites))
        bits_of = functools.partial(_bits_from_table, conditionals)
    else:
        singles = [np.ascontiguousarray(tensor, np.complex64) for tensor in tensors]
        bits_of = functools.partial(_bits_from_tensors, singles)
    columns = [sites.index(site) for site in measured]
    bits = np.empty((shots, len(measured)), np.int8)
    for start in range(0, shots, _SHOTS_AT_ONCE):
        uniform = rng.random((len(sites), min(shots - start, _SHOTS_AT_ONCE)))
        bits[start : start + _SHOTS_AT_ONCE] = bits_of(uniform)[columns].T
    return bits


def _probabilities(tensors: Sequence[np.ndarray], measured: Sequence[int]) -> np.ndarray:
    """Of each outcome, with the first site as its highest bit."""
    # [outcome, what is traced out, bond]: a square root of each outcome's density matrix.
    roots: Any = np.ones((1, 1, 1), complex)
    for site, tensor in enumerate(tensors):
        outcomes, bond = len(roots), tensor.shape[2]
        roots = np.tensordot(roots, tensor, 1)
        if site in measured:
            roots = roots.swapaxes(1, 2).reshape(2 * outcomes, -1, bond)
        else:
            roots = roots.reshape(outcomes, -1, bond)
            if roots.shape[1] > bond:
                roots = np.linalg.qr(roots, mode="r")
    return (abs(roots) ** 2).sum(axis=(1, 2))


def _conditionals(probabilities: np.ndarray) -> list[np.ndarray]:
    """For each bit, the probability that it is 0 given the bits before it."""
    tables = []
    while len(probabilities) > 1:
        zeros, probabilities = probabilities[::2], probabilities[::2] + probabilities[1::2]
        tables.append(zeros / np.where(probabilities > 0, probabilities, 1))
    return tables[::-1]


def _bits_from_table(conditionals: Sequence[np.ndarray], uniform: np.ndarray) -> np.ndarray:
    bits, so_far = np.empty(uniform.shape, bool), np.zeros(uniform.shape[1], np.intp)
    for site, table in enumerate(conditionals):
        bits[site] = uniform[site] >= table[so_far]
        so_far = 2 * so_far + bits[site]
    return bits


def _bits_from_tensors(tensors: Sequence[np.ndarray], uniform: np.ndarray) -> np.ndarray:
    bits = np.empty(uniform.shape, bool)
    count = max(_NUMBERS_AT_ONCE // max(map(len, tensors)), 1)
    for start in range(0, uniform.shape[1], count):
        own = uniform[:, start : start + count]
        vectors, even = np.ones((own.shape[1], 1), np.complex64), 2 * np.arange(own.shape[1])
        for site, tensor in enumerate(tensors):
            both = (vectors @ tensor.reshape(len(tensor), -1)).reshape(2 * len(vectors), -1)
            parts = both.view(np.float32)
            weights = np.einsum("ij,ij->i", parts, parts)
            zero = weights[::2].astype(float)
            bits[site, start : start + count] = ones = own[site] * (zero + weights[1::2]) >= zero
            taken = parts.take(even + ones, axis=0)
            taken *= weights[even + ones, None] ** np.float32(-0.5)
            vectors = taken.view(np.complex64)
    return bits
