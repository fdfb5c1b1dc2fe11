"""The permutations of sites that keep H, and an operator's average over them.

They are found by individualisation and refinement (McKay and Piperno, arXiv:1301.1493), which
gives a few generators of the group without listing it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from lcu_cirq.operators.operators import Operator
from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.system import System
from lcu_cirq.problems.trace import MAX_WORDS

Permutation: TypeAlias = dict[int, int]
Colouring: TypeAlias = dict[int, int]
"""Sites of different colours cannot be mapped onto each other."""


def symmetrized(system: System, operator: Operator) -> Operator:
    """The mean of the operator's images under every permutation that keeps H."""
    generators = _Sites(system).generators()
    terms: dict[Pauli, Any] = defaultdict(float)
    for string, coefficient in operator.items():
        orbit = _orbit(string, generators)
        for image in orbit:
            terms[image] = terms[image] + coefficient / len(orbit)
    # What cancels exactly may leave a rounding error.
    largest = abs(operator.coefficients).max(axis=0, initial=0)
    averaged = Operator.of({s: c * (abs(c) > 1e-12 * largest) for s, c in terms.items()})
    if operator.paulis and not averaged.paulis:
        raise ValueError(
            "The observable averages to zero over the symmetries of H, so that is its value in "
            "any level that is not degenerate. To measure it all the same, use symmetrize=False."
        )
    return averaged


def keeps(system: System, permutation: Permutation) -> bool:
    """Whether H is the same after its sites have moved."""
    terms = _rounded_terms(system)
    return all(terms.get(_moved(string, permutation)) == c for string, c in terms.items())


def _rounded_terms(system: System) -> dict[Pauli, str]:
    """Couplings that are equal but for rounding count as equal."""
    return {string: f"{coefficient:.12g}" for string, coefficient in system.terms}


def _moved(string: Pauli, permutation: Permutation) -> Pauli:
    return tuple(sorted((permutation.get(site, site), letter) for site, letter in string))


def _orbit(string: Pauli, generators: Sequence[Permutation]) -> set[Pauli]:
    found, new = {string}, {string}
    while new := {_moved(own, generator) for own in new for generator in generators} - found:
        found |= new
        if len(found) > MAX_WORDS:
            raise ValueError(
                f"The symmetries of H turn a term of the observable into over {MAX_WORDS:,} "
                "others, which is the limit. Use symmetrize=False."
            )
    return found


class _Sites:
    """The sites of H, joined by its terms."""

    def __init__(self, system: System) -> None:
        self._terms, self._sites = _rounded_terms(system), system.sites

    def generators(self) -> list[Permutation]:
        """Fixes one site after another, and then frees them again, the last one first."""
        chain, colours = [], self._refined(dict.fromkeys(self._sites, 0))
        while alike := _first_alike(colours):
            chain.append((colours, alike))
            colours = self._with_fixed(colours, alike[0])
        found: list[Permutation] = []
        for colours, (site, *others) in reversed(chain):
            fixed = self._with_fixed(colours, site)
            for other in others:
                if ((other, "Z"),) not in _orbit(((site, "Z"),), found):
                    found += filter(None, [self._match(fixed, self._with_fixed(colours, other))])
        return found

    def _match(self, before: Colouring, after: Colouring) -> Permutation | None:
        """A permutation that keeps H, and takes each site to one of its colour."""
        if sorted(before.values()) != sorted(after.values()):
            return None
        guess = dict(zip(_by_colour(before), _by_colour(after), strict=True))
        if all(self._terms.get(_moved(s, guess)) == c for s, c in self._terms.items()):
            return guess
        if not (alike := _first_alike(before)):
            return None
        fixed = self._with_fixed(before, alike[0])
        targets = (site for site in after if after[site] == before[alike[0]])
        matches = (self._match(fixed, self._with_fixed(after, target)) for target in targets)
        return next(filter(None, matches), None)

    def _with_fixed(self, colours: Colouring, site: int) -> Colouring:
        return self._refined(colours | {site: hash((colours[site], "fixed"))})

    def _refined(self, colours: Colouring) -> Colouring:
        """Tells sites apart by the colours in their terms, until that splits no further."""
        while True:
            seen: dict[int, list[int]] = defaultdict(list)
            for string, coefficient in self._terms.items():
                term = hash((coefficient, *sorted((colours[s], letter) for s, letter in string)))
                for site, letter in string:
                    seen[site].append(hash((term, letter)))
            finer = {site: hash((own, *sorted(seen[site]))) for site, own in colours.items()}
            if len(set(finer.values())) == len(set(colours.values())):
                return finer
            colours = finer


def _by_colour(colours: Colouring) -> Iterable[int]:
    return sorted(colours, key=lambda site: (colours[site], site))


def _first_alike(colours: Colouring) -> list[int]:
    """The sites of the first colour that has several."""
    groups = defaultdict(list)
    for site, colour in colours.items():
        groups[colour].append(site)
    return next((sites for sites in groups.values() if len(sites) > 1), [])
