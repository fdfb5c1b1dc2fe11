"""The two orders of electrons' modes, and which of them an operator's symmetries point to."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from lcu_cirq.operators import pauli
from lcu_cirq.operators.pauli import Pauli

SpinOrder: TypeAlias = Literal["alternate", "blocks"]
Terms: TypeAlias = Mapping[Pauli, complex]
_Masks: TypeAlias = dict[tuple[int, int], complex]
"""The coefficients of XˣZᶻ, for the bit masks (x, z)."""

ORDERS: tuple[SpinOrder, ...] = ("alternate", "blocks")
IN_WORDS = {
    "alternate": "its spins alternating, as OpenFermion and molecules do",
    "blocks": "all its up modes first, as lcu.hubbard does",
}
# The share of the largest term that may break a symmetry: integrals below 1e-8 are dropped.
_BROKEN = 1e-6


def up_and_down(order: SpinOrder, modes: int) -> tuple[range, range]:
    if order == "alternate":
        return range(0, modes, 2), range(1, modes, 2)
    return range(modes // 2), range(modes // 2, modes)


def best_order(fit: Callable[[SpinOrder], object]) -> SpinOrder | None:
    """The order that fits better, or None for a tie."""
    first, second = map(fit, ORDERS)
    return None if first == second else ORDERS[first < second]  # type: ignore[operator]


def hamiltonian_order(terms: Terms, modes: int) -> SpinOrder | None:
    """The order in which H is the same for every axis of spin, or else keeps each spin's parity."""

    def keeps_parity(order: SpinOrder) -> bool:
        up = up_and_down(order, modes)[0]
        return not any(sum(q in up for q in pauli.flipped(string)) % 2 for string in terms)

    return best_order(lambda order: (is_spin_free(terms, order, modes), keeps_parity(order)))


def is_spin_free(terms: Terms, order: SpinOrder, modes: int) -> bool:
    """Whether the operator commutes with the total spin, as S² and a double occupancy do."""
    own, sites = _masks(terms), list(zip(*up_and_down(order, modes), strict=True))
    z: _Masks = {
        (0, 1 << mode): sign for site in sites for mode, sign in zip(site, (1, -1), strict=True)
    }
    return _commutes(own, z) and _commutes(own, _hops(sites))


def is_site_free(terms: Terms, order: SpinOrder, modes: int) -> bool:
    """Whether the operator is the same in every basis of sites, as the total spin and S² are."""
    own, (up, down) = _masks(terms), up_and_down(order, modes)
    hops = (_hops([up[i : i + 2], down[i : i + 2]]) for i in range(len(up) - 1))
    on_first_site: _Masks = {(0, 1 << up[0]): 1, (0, 1 << down[0]): 1}
    return _commutes(own, on_first_site) and all(_commutes(own, hop) for hop in hops)


def is_flip_symmetric(terms: Terms, order: SpinOrder, modes: int) -> bool:
    """Whether a function of the occupations at most changes sign as up and down are exchanged."""
    if any(map(pauli.flipped, terms)):
        return False
    up, down = up_and_down(order, modes)

    def flipped(string: Pauli) -> Pauli:
        others = (down[up.index(q)] if q in up else up[down.index(q)] for q, _ in string)
        return tuple((q, "Z") for q in sorted(others))

    pairs = [(value, terms.get(flipped(string), 0)) for string, value in terms.items() if string]
    return any(all(abs(a - sign * b) <= _BROKEN * abs(a) for a, b in pairs) for sign in (1, -1))


def _masks(terms: Terms) -> _Masks:
    """The terms other than the constant."""
    return {
        (
            sum(1 << q for q, letter in string if letter != "Z"),
            sum(1 << q for q, letter in string if letter != "X"),
        ): complex(value) * 1j ** pauli.y_count(string)
        for string, value in terms.items()
        if string
    }


def _hops(pairs: Iterable[Sequence[int]]) -> _Masks:
    """Σ (XZ…ZX + YZ…ZY) over pairs of modes, the lower one first."""
    total: _Masks = {}
    for first, last in pairs:
        ends, between = 1 << first | 1 << last, (1 << last) - (2 << first)
        total |= {(ends, between): 1, (ends, between | ends): -1}
    return total


def _commutes(left: _Masks, right: _Masks) -> bool:
    commutator: _Masks = defaultdict(complex)
    for (x, z), value in left.items():
        for (its_x, its_z), its_value in right.items():
            if (sign := (z & its_x).bit_count() % 2) != (x & its_z).bit_count() % 2:
                commutator[x ^ its_x, z ^ its_z] += (-1) ** sign * value * its_value
    allowed = _BROKEN * max(map(abs, left.values()), default=0)
    return all(abs(value) <= allowed for value in commutator.values())
