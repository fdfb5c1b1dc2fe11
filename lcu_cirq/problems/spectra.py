"""Spectra: whole curves from one set of circuits."""

from __future__ import annotations  # So that help() shows the names of the types.

import math

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.checks import EnergyLike, Reals
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.problems.applications import named, response, response_in_sector
from lcu_cirq.problems.kernels import GaussianFilter
from lcu_cirq.problems.observables import Observables, read_observables
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.problems.promises import Ring
from lcu_cirq.problems.sectors import Particles, has_fixed_number, with_particles
from lcu_cirq.problems.starting import state_or_default
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import qubits_of, read_system

_MINUS_IMAG_OVER_PI = 1j / math.pi  # −Im G / π = Re[iG / π]


def spectral_function(
    h: OperatorLike,
    o: Observables,
    *,
    state: StateLike | None = None,
    energy: EnergyLike | None = None,
    omega: Reals,
    eta: float,
    tau: float | None = None,
    particles: Particles = None,
) -> Problem:
    """A(ω) = −Im Tr[O† (ω + iη − (H − energy))⁻¹ O ρ] / π: the levels that O excites from ρ.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        o: The operator, or a list of them. It need not be Hermitian.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N. By default `starting_state(h)`.
        energy: Where ω counts from: a number, or the result of `ground_state_energy`. Left out, ρ
            is the lowest level that `state` overlaps, found by a fitted filter.
        omega: One frequency, or an array of them, which share their circuits.
        eta: The half-width of each line. The circuits evolve for a few times 1/η.
        tau: If given, ρ is first filtered to its ground state by e^{−τ²(H − energy)²}.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A real problem, with the axis of a list and then those of `omega`.

    Raises:
        ValueError: If H is not Hermitian, `eta` is not positive, or `tau` has no `energy`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> line = lcu.spectral_function("Z0", "X0", state="1", energy=-1, omega=[1, 2, 3], eta=0.5)
        >>> line.exact().round(2)
        array([0.13, 0.64, 0.13])
    """
    state = state_or_default(h, state, particles)
    frequencies = checks.number_array("omega", omega)
    system, right, labels = read_observables(h, state, o, frequencies.ndim, hermitian=False)
    left = Operator(right.paulis, right.coefficients.conj())
    problem = response(system, left, right, energy, omega, eta, tau=tau, scale=_MINUS_IMAG_OVER_PI)
    problem = response_in_sector(problem, h, particles)
    return named(problem.real, "spectral function", observable=labels, omega=frequencies)


def one_particle_spectrum(
    h: OperatorLike,
    mode: int,
    *,
    state: StateLike | None = None,
    omega: Reals,
    eta: float,
    energy: EnergyLike | None = None,
    particles: Particles = None,
) -> Problem:
    """The spectrum of adding a fermion to a mode, at ω, plus that of removing one, at −ω.

    A(ω) = −Im[⟨c (ω + iη − H + E)⁻¹ c†⟩ + ⟨c† (ω + iη + H − E)⁻¹ c⟩] / π, whose integral is one.

    Args:
        h: The Hamiltonian, in the Jordan–Wigner mapping with mode k on qubit k.
        mode: The mode of c.
        state: Overlaps the level; by default `starting_state(h)`.
        omega: One frequency, or an array of them.
        eta: The half-width of each line.
        energy: If given, `state` is itself the level, and this is its energy E. By default both
            come from a fitted filter.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A real problem, of the shape of `omega`.

    Raises:
        ValueError: If `mode` is not one of H's, or `eta` is not positive.

    Examples:
        Half-filled Hubbard sites have lines at ω = 0.17 and 3.83, with the Mott gap between them.

        >>> import lcu_cirq as lcu
        >>> h, sea = lcu.hubbard(2, u=4), lcu.fermi_sea(2, up=1, down=1)
        >>> lcu.one_particle_spectrum(h, 0, state=sea, omega=[0.17, 2], eta=0.5).exact().round(2)
        array([0.28, 0.04])
    """
    state = state_or_default(h, state, particles)
    system, _ = read_system(h, state)
    mode = checks.whole_number("mode", mode, 0, system.size - 1)
    frequencies = checks.number_array("omega", omega)
    x, y = ((*((qubit, "Z") for qubit in range(mode)), (mode, letter)) for letter in "XY")
    parts = []
    for sign in 1, -1:
        right = Operator.of({x: 0.5, y: -0.5j * sign})
        # With a fixed number of fermions ⟨c c⟩ is zero, so one string c + c† can stand for either.
        left = Operator.of({x: 1} if has_fixed_number(system) else {x: 0.5, y: 0.5j * sign})
        part = response(
            system, left, right, energy, sign * frequencies, eta, scale=_MINUS_IMAG_OVER_PI
        )
        parts.append(part.real)
    problem = parts[0] + parts[1]
    problem = response_in_sector(problem, h, particles)
    return named(problem, "one-particle spectrum", omega=frequencies)


def structure_factor(
    h: OperatorLike,
    *,
    state: StateLike | None = None,
    energy: EnergyLike | None = None,
    q: Reals,
    omega: Reals,
    eta: float,
    component: str = "Z",
    translation_invariant: bool = False,
    tau: float | None = None,
    particles: Particles = None,
) -> Problem:
    """S(q, ω), the spectral function of Σⱼ e^{iqj} σⱼ / √N, over the qubits of H in their order.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N. By default `starting_state(h)`.
        energy: As in `spectral_function`. Left out, ρ is the lowest level that `state` overlaps.
        q: One momentum, or an array of them.
        omega: One frequency, or an array of them, which share their circuits.
        eta: The half-width of each line. The circuits evolve for a few times 1/η.
        component: The Pauli matrix σ: "X", "Y" or "Z". Divide the value by four for spins ½.
        translation_invariant: A promise that H and the (filtered) state are the same on every site
            of a ring. N pairs of sites are then measured, not N².
        tau: If given, ρ is first filtered to its ground state by e^{−τ²(H − energy)²}.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A real problem, with the axes of `q` and then those of `omega`.

    Raises:
        ValueError: As `spectral_function` does, or if the ring has no such `q`.

    Examples:
        The ring of four has one line at q = π, at ω = 4.

        >>> import math
        >>> import lcu_cirq as lcu
        >>> h = lcu.heisenberg(4)
        >>> s = lcu.structure_factor(h, state="singlet_pairs", q=math.pi, omega=[2, 4], eta=0.5)
        >>> s.exact().round(1)
        array([0.1, 1.7])
    """
    state = state_or_default(h, state, particles)
    system, _ = read_system(h, state)
    letter = checks.one_of("component", component, "X", "Y", "Z")
    momenta, frequencies = checks.number_array("q", q), checks.number_array("omega", omega)
    column = momenta.reshape(momenta.shape + (1,) * frequencies.ndim)
    chain = [((qubit, letter),) for qubit in qubits_of(h, system)]
    if chain and chain[-1][0][0] >= system.size:
        system, _ = read_system(h, state, [Operator.of({chain[-1]: 1})])
    sites = len(chain)
    right = Operator.of({site: np.exp(1j * column * j) / sites for j, site in enumerate(chain)})
    left = Operator(right.paulis, sites * right.coefficients.conj())
    if checks.flag("translation_invariant", translation_invariant):
        if abs(np.exp(1j * momenta * sites) - 1).max() > 1e-3:
            raise ValueError(
                f"On a ring of {sites} sites q must be a multiple of 2π/{sites}, not {q!r:.80}."
            )
        left = Operator.of({chain[0]: sites})
    problem = response(system, left, right, energy, omega, eta, tau=tau, scale=_MINUS_IMAG_OVER_PI)
    if translation_invariant:
        ring = Ring(None if energy is None else float(energy), None if tau is None else float(tau))
        problem = attrs.evolve(problem, assumes=(ring, *problem.assumes))
    problem = response_in_sector(problem, h, particles)
    return named(problem.real, "structure factor", q=momenta, omega=frequencies)


def density_of_states(
    h: OperatorLike, *, energy: Reals, tau: float, particles: Particles = None
) -> Problem:
    """τ/√π · Tr[e^{−τ²(H − energy)²}] / 2^N, whose integral over `energy` is one.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        energy: One energy, or an array of them.
        tau: The sharpness of the Gaussian that stands for each level.
        particles: As in `thermal`. The integral over that sector's levels is one too.

    Returns:
        A real problem, of the shape of `energy`.

    Raises:
        ValueError: If H is not Hermitian, or does not conserve `particles`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> round(lcu.density_of_states("Z0 + Z1", energy=0, tau=1, particles=1).exact(), 4)
        0.5642
    """
    window = GaussianFilter(energy, tau)
    system = with_particles(h, read_system(h, "mixed")[0], particles)
    problem = product(system, [window], window.tau / math.sqrt(math.pi))
    return named(problem.real, "density of states", energy=window.energy)
