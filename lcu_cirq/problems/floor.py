"""A lower bound on the levels of H, from small clusters of its terms.

If H = Σ H_c, then its lowest level is at least Σ (the lowest level of H_c) (Anderson, Phys. Rev.
83, 1260). There is a cluster of a few sites around each site, and a term is shared equally among
those that hold it. The work is linear in the number of sites, and H's own matrix is never built.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import optimize

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.dense import sparse_matrix
from lcu_cirq.problems.states import Sector
from lcu_cirq.problems.system import System

_MOST_SITES = 6  # Of a cluster. On a Heisenberg chain, this comes within 7% of the ground energy.
_SQUARINGS = 14  # The bound on a norm is then within 64^(1/2¹⁵), or 0.013%.
_MOST_TERMS = 5000  # Beyond the circuits' limit, the coefficients' own bound will do.
_POTENTIALS = 8  # Tried for each conserved number. Any gives a true bound.


@functools.lru_cache(maxsize=8)
def floor_of(system: System) -> float:
    """An energy that no level is below; for a `Sector`, no level with its numbers of particles."""
    terms, sites = dict(system.terms), len(system.sites)
    if sites < 3 or len(terms) > _MOST_TERMS:
        return system.spectrum.low
    # Odd and even clusters differ on an antiferromagnet.
    widest = min(_MOST_SITES, sites // 2 + 1)
    bound, width = max((_bound(terms, width), width) for width in (widest - 1, widest))
    groups = system.state.groups if isinstance(system.state, Sector) else ()
    if len(groups) > 1:  # First both spins together, since an interaction ties them.
        together = sum((qubits for qubits, _ in groups), ()), sum(count for _, count in groups)
        groups = together, *groups
    shift = 0.0
    for qubits, count in groups:
        # In the sector, Σ Z is a constant, so a chemical potential changes none of its levels.
        total = len(qubits) - 2 * count
        best = optimize.minimize_scalar(
            lambda mu, terms, qubits, total: mu * total - _bound(_tilted(terms, qubits, mu), width),
            bounds=(-4 * system.coupling, 4 * system.coupling),
            args=(terms, qubits, total),
            options={"maxiter": _POTENTIALS},
        )
        if shift - best.fun > bound:
            bound, shift = shift - best.fun, shift - best.x * total
            terms = _tilted(terms, qubits, best.x)
    # Rounded down, so that every machine finds the same number and resumes the same store.
    unit = 10.0 ** (math.floor(math.log10(system.spread)) - 2)
    return max(system.constant + math.floor(bound / unit) * unit, system.spectrum.low)


def _tilted(terms: Mapping[Pauli, float], qubits: tuple[int, ...], mu: float) -> dict[Pauli, float]:
    return {**terms, **{((q, "Z"),): terms.get(((q, "Z"),), 0.0) + mu for q in qubits}}


def _bound(terms: Mapping[Pauli, float], width: int) -> float:
    """From clusters of up to `width` sites. A term that is in none counts with its own size."""
    touching: dict[int, list[Pauli]] = defaultdict(list)
    for string in terms:
        for qubit in pauli.support(string) if len(string) <= width else ():
            touching[qubit].append(string)
    clusters = {_cluster(site, terms, touching, width) for site in touching}
    inside = {
        sites: sorted({s for q in sites for s in touching[q] if set(pauli.support(s)) <= {*sites}})
        for sites in sorted(clusters)
    }
    shares = Counter(string for strings in inside.values() for string in strings)
    total = -math.fsum(abs(c) for string, c in terms.items() if string not in shares)
    for sites, strings in inside.items():
        own = ((tuple((sites.index(q), p) for q, p in s), terms[s] / shares[s]) for s in strings)
        total += _lowest(tuple(own), len(sites))
    return total


def _cluster(
    site: int, terms: Mapping[Pauli, float], touching: Mapping[int, list[Pauli]], width: int
) -> tuple[int, ...]:
    """Grows by the site that is most strongly coupled to it, and of equal ones by the nearest."""
    sites, pull = [site], dict[int, float]()
    while len(sites) < width:
        for string in touching[sites[-1]]:
            for qubit in pauli.support(string):
                pull[qubit] = pull.get(qubit, 0.0) + abs(terms[string]) / len(string)
        if not (outside := [qubit for qubit in pull if qubit not in sites]):
            break
        sites.append(max(outside, key=pull.__getitem__))
    return tuple(sorted(sites))


@functools.lru_cache(maxsize=256)  # A uniform chain has few distinct clusters.
def _lowest(terms: tuple[tuple[Pauli, float], ...], size: int) -> float:
    """top − ‖top − H_c‖, by ‖A‖ ≤ ‖Aᵐ‖_F^(1/m), which errs only on the safe side."""
    if not (top := math.fsum(abs(c) for _, c in terms)):
        return 0.0
    power, log_norm = np.eye(2**size) - sparse_matrix(terms, size).toarray() / top, 0.0
    for squarings in range(_SQUARINGS + 1):
        log_norm += math.log(norm := np.linalg.norm(power)) / 2**squarings
        power = (power / norm) @ (power / norm)
    return top * (1 - math.exp(log_norm))
