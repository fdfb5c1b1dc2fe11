"""What a user vouches for, and what the terms of H can say against it at any size."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from lcu_cirq.operators.operators import Operator
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.kernels import Boltzmann, BoundedBoltzmann, Inverse, MatrixInverse
from lcu_cirq.problems.sectors import mean_energy
from lcu_cirq.problems.states import Counts, Sector
from lcu_cirq.problems.system import System

_SWEEPS = 8  # Of mean-field descent. Any product state is a witness, converged or not.
_MOST_WORK = 16_000  # Σ letters² over the terms, which keeps that descent near a tenth of a second.


@attrs.frozen
class Empty:
    """H has no eigenvalue in these open intervals. `name` is the argument that says so."""

    name: str
    claim: str
    intervals: tuple[tuple[float, float], ...]

    def __str__(self) -> str:
        return f"{self.name}: {self.claim}"

    def broken_by(self, evidence: str) -> str:
        return f"The promise {self.name} is false, so the value can be wrong: {evidence}."


@attrs.frozen(eq=False)
class OneLevel:
    """The state, filtered if there is a `tau`, lies in one level at `energy`.

    Attributes:
        energy_error: How far `energy` is known to be uncertain.
        eta: For a spectrum, the width of its peaks, which a wrong energy displaces.
        observable: For an average, the operator.
        any_state: Whether a state of many levels is meant too, as by a plain Green's function.
    """

    energy: float
    energy_error: float
    tau: float | None
    eta: float | None = None
    observable: Operator | None = None
    any_state: bool = False

    def __str__(self) -> str:
        if self.tau is None:
            return f"energy={self.energy:.6g}: frequencies count from the level of the state"
        return (
            f"energy={self.energy:.6g} and tau={self.tau:.3g}: the filter leaves only the lowest "
            "level that the state overlaps"
        )


@attrs.frozen
class Ring:
    """H and the state, filtered if there is a `tau`, are the same on every site of a ring.

    With no `energy`, the state is the level that a fitted filter finds.
    """

    energy: float | None
    tau: float | None

    def __str__(self) -> str:
        return "translation_invariant=True: H and the state are the same on every site of a ring"

    def broken_by(self, evidence: str) -> str:
        return (
            f"The promise translation_invariant=True is false, so the value can be wrong: "
            f"{evidence}. Leave it out, and every pair of sites is measured."
        )


@attrs.frozen
class InSector:
    """The level that is meant lies in the symmetry sector of the state.

    Attributes:
        fixed: The conserved quantities that the state is known to fix, in words.
        chosen: The numbers of particles that the user chose, so that no other counts as lower.
        has_number: Whether it fixes a number of particles.
        doubt: A warning about the sector that needs no counts.
    """

    fixed: str
    chosen: Counts
    has_number: bool
    doubt: str = ""

    def __str__(self) -> str:
        if not self.fixed:
            return ""
        return f"sector: the state fixes {self.fixed}, and no other sector is searched"


Promise = Empty | OneLevel | Ring | InSector


def of_kernels(kernels: Iterable[Kernel]) -> list[Empty]:
    """The promises that kernels carry as their `excluded` intervals, each once."""
    found = []
    for kernel in kernels:
        if isinstance(kernel, BoundedBoltzmann) or not (intervals := _merged(kernel.excluded)):
            continue
        if isinstance(kernel, MatrixInverse):
            # Its norm is no promise, but a bound.
            name, claim = f"gap={kernel.gap:.6g}", "no singular value of A is smaller"
            intervals = kernel.excluded[:1]
        elif isinstance(kernel, Inverse):
            name, claim = f"gap={kernel.gap:.6g}", "no eigenvalue is nearer to the pole"
        elif isinstance(kernel, Boltzmann):
            name, claim = f"energy={kernel.energy:.6g}", "no eigenvalue is lower"
        else:
            name, claim = f"{type(kernel).__name__}.excluded", "no eigenvalue lies there"
        found.append(Empty(name, claim, intervals))
    return list(dict.fromkeys(found))


def _merged(intervals: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if merged and start < merged[-1][1]:
            start, before = merged.pop()
            end = max(end, before)
        merged.append((start, end))
    return tuple(merged)


def slack(system: System, start: float, end: float) -> float:
    """How far a level may trespass on an interval, so that a rounded figure raises no alarm."""
    return min(1e-3 * system.spread, 0.01 * (end - start)) + 1e-9 * system.spread


def against_terms(system: System, promise: Promise) -> Iterator[str]:
    """A warning for what contradicts the promise, from work that is linear in the inputs."""
    if isinstance(promise, Empty):
        low, high = system.spectrum.low, system.spectrum.high
        for start, end in promise.intervals:
            # An interval that covers one end of the spectrum bounds every state's mean energy.
            margin = slack(system, start, end)
            if start < low < end and (found := _product_energy(system, 1)) < end - margin:
                yield promise.broken_by(f"H has an eigenvalue at or below {found:.6g}")
            if start < high < end and (found := _product_energy(system, -1)) > start + margin:
                yield promise.broken_by(f"H has an eigenvalue at or above {found:.6g}")
    elif isinstance(promise, InSector):
        yield from filter(None, [promise.doubt])
    elif isinstance(promise, Ring):
        if not _is_invariant(system):
            yield promise.broken_by("H changes when every site moves on by one")
        elif promise.energy is not None and promise.tau is None and _is_uneven(system):
            yield promise.broken_by("the state changes when every site moves on by one")
    elif promise.tau is None and (moments := _moments(system)):
        yield from against_moments(promise, *moments)


def against_moments(promise: OneLevel, mean: float, deviation: float) -> Iterator[str]:
    """Compares a spectrum's `energy` with the mean and standard deviation of H in its state."""
    # Half a width is where a displaced or smeared peak begins to show.
    allowed = max((promise.eta or 0) / 2, 1e-3 * abs(mean)) + promise.energy_error
    name = f"energy={promise.energy:.6g}"
    if promise.tau is None and deviation > allowed:
        if promise.any_state:
            return
        yield (
            f"The state is not an eigenstate with {name}: its energy is {mean:.6g}, spread over "
            f"±{deviation:.2g}. For the response of one level, give tau, which filters the state."
        )
    elif abs(mean - promise.energy) > allowed:
        yield (
            f"The promise {name} is false: the state's level is at {mean:.6g}, so every "
            f"frequency is off by {abs(mean - promise.energy):.2g}."
        )


def _product_energy(system: System, sign: int) -> float:
    """⟨H⟩ in a product state that makes sign · ⟨H⟩ low. Some eigenvalue is at least as extreme."""
    if isinstance(system.state, Sector):
        # A promise is then about the sector's levels, and a product state would leave them.
        return mean_energy(system, system.state)
    touching, letters = defaultdict(list), 0
    # A qubit that is left mixed silences its terms, so a large H may be searched in part.
    kept: set[int] = set()
    for string, _ in sorted(system.terms, key=lambda term: -abs(term[1])):
        if (letters := letters + len(string) ** 2) <= _MOST_WORK:
            kept.update(qubit for qubit, _ in string)
    terms = [term for term in system.terms if all(qubit in kept for qubit, _ in term[0])]
    if sum(len(string) ** 2 for string, _ in terms) > 4 * _MOST_WORK:
        return system.constant
    for string, coefficient in terms:
        for qubit, letter in string:
            touching[qubit].append((letter, coefficient, [f for f in string if f[0] != qubit]))
    rng = np.random.default_rng(0)
    bloch = {(q, letter): float(rng.uniform(-0.1, 0.1)) for q in kept for letter in "XYZ"}
    for qubit in sorted(touching) * _SWEEPS:
        field = dict.fromkeys("XYZ", 0.0)
        for letter, coefficient, others in touching[qubit]:
            field[letter] += coefficient * math.prod(map(bloch.__getitem__, others))
        if length := math.hypot(*field.values()):
            bloch |= {(qubit, letter): -sign * value / length for letter, value in field.items()}
    return system.constant + sum(c * math.prod(bloch[f] for f in string) for string, c in terms)


def _next_site(system: System) -> dict[int, int]:
    sites = system.sites
    return dict(zip(sites, sites[1:] + sites[:1], strict=True))


def _is_invariant(system: System) -> bool:
    following, terms = _next_site(system), dict(system.terms)
    allowed = 1e-6 * max(map(abs, terms.values()), default=0.0)
    return all(
        abs(terms.get(tuple(sorted((following[q], p) for q, p in string)), 0.0) - c) <= allowed
        for string, c in terms.items()
    )


def _is_uneven(system: System) -> bool:
    """Whether a bitstring, or a circuit's first few sites and bonds, differ from the next."""
    state, following = system.state, _next_site(system)
    if state.mixed or state.vector is not None:
        return False
    if not state.gates:
        return len({site in state.ones for site in following}) > 1
    for letter in "ZX":
        bonds = [tuple(sorted({(a, letter), (b, letter)})) for a, b in [*following.items()][:3]]
        for strings in bonds, [((site, letter),) for site in system.sites[:3]]:
            values = [v for v in map(state.local_expectation, strings) if v is not None]
            if values and np.ptp(values) > 0.01:
                return True
    return False


def _moments(system: System) -> tuple[float, float] | None:
    """H's mean and standard deviation in the state, where they cost nothing."""
    if (state := system.optimised) and state.spread is not None:
        return state.energy, state.spread
    return _bitstring_moments(system)


def _bitstring_moments(system: System) -> tuple[float, float] | None:
    """The mean and the standard deviation of H, if the state is a bitstring."""
    state = system.state
    if state.mixed or state.gates or state.vector is not None:
        return None
    ones = set(state.ones)
    amplitudes: dict[tuple[int, ...], complex] = defaultdict(complex)
    for string, coefficient in system.terms:
        phase = math.prod(
            (1j if p == "Y" else 1) * (-1 if p != "X" and q in ones else 1) for q, p in string
        )
        amplitudes[tuple(q for q, p in string if p != "Z")] += coefficient * phase
    mean = system.constant + amplitudes.pop((), 0j).real
    return mean, math.hypot(*map(abs, amplitudes.values()))
