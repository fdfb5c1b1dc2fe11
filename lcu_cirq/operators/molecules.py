"""A molecule's Hamiltonian from its integrals, whole or in an active space.

Orbital p, counted from 0, has its up mode at 2p and its down mode at 2p + 1.
"""

from collections.abc import Iterable, Set
from typing import Any, NamedTuple

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.operators.fermions import round_off
from lcu_cirq.operators.hartree_fock import occupied_modes
from lcu_cirq.operators.jordan_wigner import jordan_wigner
from lcu_cirq.operators.origin import Origin

# A molecule of this size has about as many Pauli terms as an operator may have.
MAX_ORBITALS = 32
# The search for the Hartree–Fock state takes the fifth power of this. A dense file of this many
# orbitals is well past the limit on bytes.
MAX_LISTED_ORBITALS = 128
# Copies of one integral may differ by the rounding of a text with eight decimals.
SAME_INTEGRAL = 1e-7
_NEGLIGIBLE = 1e-8  # As in OpenFermion, whose Hamiltonian of a molecule is then the same.


class Integrals(NamedTuple):
    """Entries (p|q) or, in the chemists' notation, (pq|rs). Those with equal indices add."""

    indices: np.ndarray
    values: np.ndarray

    def where(self, mask: np.ndarray) -> "Integrals":
        return Integrals(self.indices[mask], self.values[mask])

    def dense(self, side: int) -> np.ndarray:
        array = np.zeros((side,) * self.indices.shape[1], self.values.dtype)
        np.add.at(array, tuple(self.indices.T), self.values)
        return array

    def for_both_spins(self) -> "Integrals":
        """Integrals over orbitals as those over modes."""
        spins = [[0, 0, 0, 0], [0, 0, 1, 1], [1, 1, 0, 0], [1, 1, 1, 1]]
        if self.indices.shape[1] == 2:
            spins = [[0, 0], [1, 1]]
        indices = np.concatenate([2 * self.indices + each for each in spins])
        return Integrals(indices, np.tile(self.values, len(spins)))

    def mean_fields(self, side: int) -> np.ndarray:
        """(pq|ii) − (pi|iq) at [p, q, i]."""
        _, q, r, s = self.indices.T
        coulomb = Integrals(self.indices[:, [0, 1, 2]], self.values).where(r == s)
        exchange = Integrals(self.indices[:, [0, 3, 2]], self.values).where(q == r)
        return coulomb.dense(side) - exchange.dense(side)


def _orbital_numbers(name: str, value: Any) -> tuple[int, ...]:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ValueError(
            f"{name} must list orbitals by their numbers from 0, as in [0, 1], not {value!r:.80}."
        )
    numbers: list[int] = []
    for entry in value:
        number = checks.whole_number(f"An orbital in {name}", entry, 0, MAX_LISTED_ORBITALS - 1)
        if number in numbers:
            raise ValueError(f"{name} lists the orbital {number} twice.")
        numbers.append(number)
    return tuple(sorted(numbers) if isinstance(value, Set) else numbers)


@attrs.frozen
class ActiveSpace:
    """The orbitals that are held full, and those that get qubits. None leaves the choice open."""

    frozen: Iterable[int] | None = checks.field(_orbital_numbers, default=None)
    active: Iterable[int] | None = checks.field(_orbital_numbers, default=None)

    def orbitals(self, total: int) -> list[int]:
        """The active orbitals of a molecule that has `total`, checked from these numbers alone."""
        if not 1 <= total <= MAX_LISTED_ORBITALS:
            raise ValueError(
                f"The file has {total:,} orbitals, and the limit is 1 to {MAX_LISTED_ORBITALS}. "
                "Write the integrals of an active space alone."
            )
        frozen = list(self.frozen or ())
        active = [p for p in range(total) if p not in frozen]
        active = active if self.active is None else list(self.active)
        if (last := max((*frozen, *active), default=0)) >= total:
            raise ValueError(
                f"There is no orbital {last}: the molecule's {total} are numbered from 0 to "
                f"{total - 1}."
            )
        if both := set(frozen) & set(active):
            raise ValueError(f"The orbital {min(both)} is both frozen and active. Choose one.")
        if not 1 <= len(active) <= MAX_ORBITALS:
            raise ValueError(
                f"{len(active)} orbitals are active, and the limit is 1 to {MAX_ORBITALS}. Choose "
                "some with active=[…]."
            )
        return active

    def needs(self, orbitals: np.ndarray, total: int) -> np.ndarray:
        """Which rows of four orbitals matter: the active ones, and those of the mean field."""
        repeats = (np.diff(np.sort(orbitals)) == 0).any(axis=1)
        return repeats | np.isin(orbitals, self.orbitals(total)).all(axis=1)


@attrs.frozen(eq=False)
class Molecule:
    """H = core + Σ (p|q) c†ₚ c_q + ½ Σ (pq|rs) c†ₚ c†ᵣ cₛ c_q, over modes, with (pq|rs) = (rs|pq).

    Attributes:
        electrons: Their number, if it is known.
        excess: Up electrons less down ones, if that is known.
        has_spin: Whether each mode has one spin. A spinor mixes the two.
    """

    core: float
    one_body: np.ndarray
    two_body: Integrals
    electrons: int | None = None
    excess: int | None = None
    has_spin: bool = True

    @property
    def modes(self) -> int:
        return len(self.one_body)

    def hartree_fock(self) -> np.ndarray | None:
        """Which modes are occupied, if the number of electrons is known."""
        if self.electrons is None:
            return None
        up = (self.electrons + (self.electrons % 2 if self.excess is None else self.excess)) // 2
        counts, fields = (up, self.electrons - up), self.two_body.mean_fields(self.modes)
        return occupied_modes(self.one_body, fields, counts, keep_spin=self.excess is not None)

    def hamiltonian(self) -> cirq.PauliSum:
        one_body, two_body = self.one_body.copy(), self.two_body.dense(self.modes)
        p, q, r, s = self.two_body.indices.T
        asymmetry = np.r_[
            (one_body - one_body.conj().T).flat, two_body[p, q, r, s] - two_body[q, p, s, r].conj()
        ]
        if (largest := abs(asymmetry).max()) > SAME_INTEGRAL:
            raise ValueError(
                f"The integrals are not Hermitian: one differs by {largest:.3g} from the conjugate "
                "of its mirror image. Is one of the two missing, or the Hamiltonian "
                "similarity-transformed?"
            )
        for part in one_body, two_body:
            part[abs(part) < _NEGLIGIBLE] = 0
        two_body /= 2
        occupied = self.hartree_fock()
        origin = Origin(
            range(self.modes),
            spins="alternate" if self.has_spin else None,
            is_fermionic=True,
            hartree_fock=None if occupied is None else "".join("01"[n] for n in occupied.tolist()),
        )
        least = round_off(np.array(self.core), one_body, two_body)
        return jordan_wigner(self.core, one_body, two_body.transpose(0, 2, 3, 1), origin, least)

    def within(self, space: ActiveSpace, doubts: list[str]) -> "Molecule":
        """The active orbitals, in the mean field of the frozen ones. The others stay empty."""
        if space == ActiveSpace():
            return self
        if self.modes % 2:
            raise ValueError(
                f"The file has {self.modes} spinors, which do not pair up into orbitals. Leave out "
                "frozen and active."
            )
        active = space.orbitals(self.modes // 2)
        frozen = self._frozen(space.frozen, active, doubts)
        full, kept = ([2 * p + spin for p in each for spin in (0, 1)] for each in (frozen, active))
        electrons = None if self.electrons is None else self.electrons - len(full)
        unpaired = abs(self.excess or 0)
        if electrons is not None and not unpaired <= electrons <= len(kept) - unpaired:
            raise ValueError(
                f"Freezing {len(frozen)} orbitals leaves {electrons} of the {self.electrons} "
                f"electrons, {unpaired} of them unpaired, and these do not fit {len(active)} "
                "active orbitals. Change frozen or active."
            )
        indices, values = self.two_body
        field = self.two_body.mean_fields(self.modes)[:, :, full].sum(axis=2)
        place = np.full(self.modes, -1)
        place[kept] = range(len(kept))
        return attrs.evolve(
            self,
            core=self.core + (self.one_body + field / 2).diagonal()[full].sum().real,
            one_body=(self.one_body + field)[np.ix_(kept, kept)],
            two_body=Integrals(place[indices], values).where((place[indices] >= 0).all(axis=1)),
            electrons=electrons,
        )

    def _frozen(
        self, given: Iterable[int] | None, active: list[int], doubts: list[str]
    ) -> list[int]:
        """The given orbitals, or by default the inactive ones that Hartree–Fock fills."""
        inactive = [p for p in range(self.modes // 2) if p not in active]
        if (occupied := self.hartree_fock()) is None:
            if given is None and inactive:
                raise ValueError(
                    "The file gives no number of electrons, so it does not show which inactive "
                    "orbitals are full. List them in frozen, or give frozen=[] for none."
                )
            return list(given or ())
        filling = occupied.reshape(-1, 2).sum(axis=1)
        frozen = [p for p in inactive if filling[p] == 2] if given is None else list(given)
        if odd := [p for p in inactive if filling[p] != 2 * (p in frozen)]:
            doubts.append(
                f"The orbital {odd[0]} is {'frozen full' if odd[0] in frozen else 'left empty'}, "
                f"but its occupation is {filling[odd[0]]} in the Hartree–Fock state, which "
                f"occupies the orbitals {np.flatnonzero(filling).tolist()}. Orbitals count from 0, "
                "in the file's order, which some programs sort by symmetry."
            )
        return frozen


def electron_count(
    electrons: int, excess: int | None, modes: int, doubts: list[str]
) -> tuple[int | None, int | None]:
    """A file's number of electrons and excess of up spins, unless its modes cannot hold them."""
    if excess == 0 and electrons % 2:
        excess = 1  # Programs write zero when they are told no spin.
    unpaired = electrons % 2 if excess is None else abs(excess)
    if unpaired <= electrons <= modes + modes % 2 - unpaired and not (electrons - unpaired) % 2:
        return electrons, excess
    doubts.append(
        f"The file states {electrons} electrons, {unpaired} of them unpaired, which {modes} spin "
        "orbitals cannot hold. H is read, but it has no Hartree–Fock state."
    )
    return None, None
