"""Lattice models as Pauli sums on `LineQubit`s. Spin models use Pauli matrices, not spins ½."""

import functools
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import cirq
import networkx as nx
import numpy as np

from lcu_cirq import checks
from lcu_cirq.checks import Numbers, Reals
from lcu_cirq.operators.origin import Origin, deferred, term_list, with_origin
from lcu_cirq.operators.terms import MAX_QUBIT_INDEX, TermList, pauli_sum_from_terms

Edges: TypeAlias = nx.Graph | Iterable[tuple[int, int]]


def heisenberg(
    sites: int,
    *,
    coupling: Reals = 1.0,
    field: Reals = 0.0,
    periodic: bool = True,
    edges: Edges | None = None,
) -> cirq.PauliSum:
    """The Heisenberg model, Σ coupling · (XX + YY + ZZ) + Σ field · Z, in Pauli matrices.

    Args:
        sites: The number of spins, one on each qubit.
        coupling: One number, or one for each bond.
        field: One number, or one for each site.
        periodic: A ring, or else an open chain. Two sites have one bond either way.
        edges: The bonds of any other graph: pairs of sites, or a networkx graph, whose nodes are
            numbered in sorted order.

    Returns:
        A Pauli sum on `cirq.LineQubit`s. For spins ½, divide the coupling by 4 and the field by 2.

    Raises:
        ValueError: If a number or an edge is out of range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> print(lcu.heisenberg(2))
        1.000*X(q(0))*X(q(1))+1.000*Y(q(0))*Y(q(1))+1.000*Z(q(0))*Z(q(1))
    """
    return xxz(sites, delta=1.0, coupling=coupling, field=field, periodic=periodic, edges=edges)


def xxz(
    sites: int,
    *,
    delta: float,
    coupling: Reals = 1.0,
    field: Reals = 0.0,
    periodic: bool = True,
    edges: Edges | None = None,
) -> cirq.PauliSum:
    """The XXZ model, Σ coupling · (XX + YY + delta · ZZ) + Σ field · Z, in Pauli matrices.

    Args:
        sites: The number of spins, one on each qubit.
        delta: The anisotropy. 1 is the Heisenberg model, and 0 the XY model.
        coupling: One number, or one for each bond.
        field: One number, or one for each site.
        periodic: A ring, or else an open chain. Two sites have one bond either way.
        edges: The bonds of any other graph: pairs of sites, or a networkx graph, whose nodes are
            numbered in sorted order.

    Returns:
        A Pauli sum on `cirq.LineQubit`s.

    Raises:
        ValueError: If a number or an edge is out of range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> print(lcu.xxz(2, delta=0, field=[0.5, 0]))
        1.000*X(q(0))*X(q(1))+1.000*Y(q(0))*Y(q(1))+0.500*Z(q(0))
    """
    bond = {"X": 1.0, "Y": 1.0, "Z": checks.real_number("delta", delta)}
    return _model(sites, bond, coupling, {"Z": 1.0}, field, periodic, edges)


def transverse_field_ising(
    sites: int,
    *,
    coupling: Reals = 1.0,
    field: Reals = 1.0,
    periodic: bool = True,
    edges: Edges | None = None,
) -> cirq.PauliSum:
    """The transverse-field Ising model, −Σ coupling · ZZ − Σ field · X, in Pauli matrices.

    Args:
        sites: The number of spins, one on each qubit.
        coupling: One number, or one for each bond.
        field: One number, or one for each site.
        periodic: A ring, or else an open chain. Two sites have one bond either way.
        edges: The bonds of any other graph: pairs of sites, or a networkx graph, whose nodes are
            numbered in sorted order.

    Returns:
        A Pauli sum on `cirq.LineQubit`s.

    Raises:
        ValueError: If a number or an edge is out of range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> print(lcu.transverse_field_ising(2, field=0.5))
        -1.000*Z(q(0))*Z(q(1))-0.500*X(q(0))-0.500*X(q(1))
    """
    return _model(sites, {"Z": -1.0}, coupling, {"X": -1.0}, field, periodic, edges)


def hubbard(
    n: int, *, u: Reals, hopping: Numbers = 1.0, periodic: bool = True, edges: Edges | None = None
) -> cirq.PauliSum:
    """−Σ (hopping · c†ᵢσ cⱼσ + h.c.) + Σ u · nᵢ↑ nᵢ↓, by the Jordan–Wigner mapping.

    Site i has its up mode on qubit i and its down mode on qubit n + i, so no hop along an open
    chain carries a string of Zs. A qubit in |1⟩ is occupied. There is no chemical potential.

    Args:
        n: The number of sites.
        u: The repulsion: one number, or one for each site.
        hopping: One number, or one for each bond (i, j). If it is complex, as with a magnetic
            flux, the direction counts: a ring or a chain has the bonds (i, i + 1).
        periodic: A ring, or else an open chain. Two sites have one bond either way.
        edges: The bonds of any other graph: pairs of sites, or a networkx graph, whose nodes are
            numbered in sorted order.

    Returns:
        A Pauli sum on 2n qubits.

    Raises:
        ValueError: If a number or an edge is out of range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.hubbard(2, u=4)
        >>> round(lcu.trace(h, [h], state="1010").real.exact(), 6)
        4.0
    """
    n = checks.whole_number("n", n, 1, (MAX_QUBIT_INDEX + 1) // 2)
    pairs = bonds(n, periodic, edges, hopping)
    hops: dict[tuple[int, int], complex] = defaultdict(complex)
    for (i, j), strength in zip(pairs, _each("hopping", hopping, len(pairs), complex), strict=True):
        hops[min(i, j), max(i, j)] += strength if i < j else strength.conjugate()
    repulsion = pauli_sum_from_terms(
        (dict.fromkeys(qubits, "Z"), (-1) ** len(qubits) * strength / 4)
        for site, strength in enumerate(_each("u", u, n))
        for qubits in ((), (site,), (site + n,), (site, site + n))
    )
    count = len(repulsion) + 4 * sum(bool(t.real / 2) + bool(t.imag / 2) for t in hops.values())
    terms = functools.partial(_hubbard_terms, n, hops, term_list(repulsion))
    return deferred(count, terms, Origin(range(2 * n), spins="blocks", is_fermionic=True))


def _hubbard_terms(n: int, hops: dict[tuple[int, int], complex], repulsion: TermList) -> TermList:
    paulis, coefficients = [], []
    for (i, j), t in hops.items():
        for first, last in (i, j), (i + n, j + n):
            string = [(qubit, "Z") for qubit in range(first + 1, last)]
            for letters, part in ("XX", t.real), ("YY", t.real), ("YX", t.imag), ("XY", -t.imag):
                if part / 2:
                    paulis.append(((first, letters[0]), *string, (last, letters[1])))
                    coefficients.append(-part / 2)
    return TermList(paulis + repulsion.paulis, np.r_[coefficients, repulsion.coefficients])


def _model(
    sites: int,
    bond: dict[str, float],
    coupling: Reals,
    site: dict[str, float],
    field: Reals,
    periodic: bool,
    edges: Edges | None,
) -> cirq.PauliSum:
    sites = checks.whole_number("sites", sites, 2, MAX_QUBIT_INDEX + 1)
    pairs = bonds(sites, periodic, edges, coupling)
    terms = [
        ({a: letter, b: letter}, strength * factor)
        for (a, b), strength in zip(pairs, _each("coupling", coupling, len(pairs)), strict=True)
        for letter, factor in bond.items()
    ]
    terms += [
        ({qubit: letter}, strength * factor)
        for qubit, strength in enumerate(_each("field", field, sites))
        for letter, factor in site.items()
    ]
    total = pauli_sum_from_terms(term for term in terms if term[1])
    return with_origin(total, Origin(range(sites)))


def bonds(
    sites: int, periodic: bool, edges: Edges | None, strength: Any = 1
) -> list[tuple[int, int]]:
    """The checked `edges`, or without them those of a ring or a chain.

    It warns where they are not read as they may be meant, unless `strength` lists each bond's.
    """
    if edges is None:
        closed = checks.flag("periodic", periodic) and sites > 2
        return [(i, (i + 1) % sites) for i in range(sites if closed else sites - 1)]
    doubts = []
    weights = list(edges.values()) if isinstance(edges, Mapping) else []
    if isinstance(edges, nx.Graph):
        weights, nodes = [w for *_, w in edges.edges(data="weight", default=1)], set(edges)
        if nodes < set(range(sites)) and nodes != set(range(len(nodes))):
            doubts.append(
                f"The graph has {len(nodes)} of the {sites} sites, and they are numbered again "
                "from 0. To keep their numbers, give list(graph.edges)."
            )
        edges = nx.convert_node_labels_to_integers(edges, ordering="sorted").edges()
    if not isinstance(edges, Iterable):
        raise ValueError(f"edges must be a list of pairs of sites or a graph, not {edges!r:.80}.")
    pairs = []
    for edge in edges:
        if np.shape(edge) != (2,) or edge[0] == edge[1]:
            raise ValueError(f"An edge must join two different sites, not {edge!r:.80}.")
        a, b = (checks.whole_number("A site in edges", end, 0, sites - 1) for end in edge)
        pairs.append((a, b))
    if np.isscalar(strength):
        if any(np.any(weight != 1) for weight in weights):
            doubts.append(
                "The weights in edges are not used. Give coupling, or hopping, as a list with one "
                "number for each edge."
            )
        counts = Counter(tuple(sorted(pair)) for pair in pairs)
        if repeated := [pair for pair, count in counts.items() if count > 1]:
            doubts.append(
                f"The bond {repeated[0]} is in edges {counts[repeated[0]]} times, and counts each "
                "time. List each bond once, in either direction."
            )
    for doubt in doubts:
        warnings.warn(doubt, checks.AccuracyWarning, stacklevel=4)
    return pairs


def _each(name: str, value: Any, count: int, dtype: type = float) -> list[Any]:
    values = checks.number_array(name, value, dtype)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count} of them, not {values.size}.")
    return np.broadcast_to(values, count).tolist()
