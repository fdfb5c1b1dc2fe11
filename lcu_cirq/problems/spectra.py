"""Spectra: whole curves from one set of circuits."""

import math
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.problems.applications import named, response
from lcu_cirq.problems.kernels import GaussianFilter
from lcu_cirq.problems.observables import read_observables
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.problems.promises import Ring
from lcu_cirq.problems.sectors import Particles, has_fixed_number, with_particles
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import qubits_of, read_system

_MINUS_IMAG_OVER_PI = 1j / math.pi  # −Im G / π = Re[iG / π]


def spectral_function(
    h: OperatorLike,
    o: OperatorLike,
    *,
    state: StateLike,
    energy: Any = None,
    omega: Any,
    eta: float,
    tau: float | None = None,
) -> Problem:
    """A(ω) = −Im Tr[O† (ω + iη − (H − energy))⁻¹ O ρ] / π: the levels that O excites from ρ.

    `o` may be a list, whose axis comes first. `energy` and `tau` are as in `greens_function`.
    """
    frequencies = checks.number_array("omega", omega)
    system, right, labels = read_observables(h, state, o, frequencies.ndim, hermitian=False)
    left = Operator(right.paulis, right.coefficients.conj())
    problem = response(system, left, right, energy, omega, eta, tau=tau, scale=_MINUS_IMAG_OVER_PI)
    return named(problem.real, "spectral function", observable=labels, omega=frequencies)


def one_particle_spectrum(
    h: OperatorLike, mode: int, *, state: StateLike, omega: Any, eta: float, energy: Any = None
) -> Problem:
    """The spectrum of adding a fermion to a mode, at ω, plus that of removing one, at −ω.

    A(ω) = −Im[⟨c (ω + iη − H + E)⁻¹ c†⟩ + ⟨c† (ω + iη + H − E)⁻¹ c⟩] / π, whose integral is one.

    Args:
        h: The Hamiltonian, in the Jordan–Wigner mapping with mode k on qubit k.
        mode: The mode of c.
        state: Overlaps the level, such as a `fermi_sea`.
        omega: One frequency, or an array of them.
        eta: The half-width of each line.
        energy: If given, `state` is itself the level, and this is its energy E. By default both
            come from a fitted filter.

    Returns:
        A real problem, of the shape of `omega`.

    Raises:
        ValueError: If `mode` is not one of H's, or `eta` is not positive.

    Example:
        >>> import lcu_cirq as lcu
        >>> h, sea = lcu.hubbard(2, u=4), lcu.fermi_sea(2, up=1, down=1)
        >>> lcu.one_particle_spectrum(h, 0, state=sea, omega=[0.17, 2], eta=0.5).exact().round(2)
        array([0.29, 0.05])
    """
    system, _ = read_system(h, state)
    mode, frequencies = (
        checks.whole_number("mode", mode, 0, system.size - 1),
        checks.number_array("omega", omega),
    )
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
    return named(parts[0] + parts[1], "one-particle spectrum", omega=frequencies)


def structure_factor(
    h: OperatorLike,
    *,
    state: StateLike,
    energy: Any = None,
    q: Any,
    omega: Any,
    eta: float,
    component: str = "Z",
    translation_invariant: bool = False,
    tau: float | None = None,
) -> Problem:
    """S(q, ω), the spectral function of Σⱼ e^{iqj} σⱼ / √N, over the qubits of H in their order.

    σ is the Pauli matrix `component`; divide by four for spins ½. The value has the axes of `q`,
    then those of `omega`. `translation_invariant` promises that H and the (filtered) state are,
    on a ring, and that q is a multiple of 2π/N: then N pairs of sites are measured, not N².
    """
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
    return named(problem.real, "structure factor", q=momenta, omega=frequencies)


def density_of_states(
    h: OperatorLike, *, energy: Any, tau: float, particles: Particles = None
) -> Problem:
    """τ/√π · Tr[e^{−τ²(H − energy)²}] / 2^N, whose integral over `energy` is one.

    Args:
        h: The Hamiltonian.
        energy: One energy, or an array of them.
        tau: The sharpness of the Gaussian that stands for each level.
        particles: As in `thermal`. The integral over that sector's levels is one too.

    Returns:
        A real problem, of the shape of `energy`.

    Raises:
        ValueError: If H is not Hermitian, or does not conserve `particles`.

    Example:
        >>> import lcu_cirq as lcu
        >>> round(lcu.density_of_states("Z0 + Z1", energy=0, tau=1, particles=1).exact(), 4)
        0.5642
    """
    window = GaussianFilter(energy, tau)
    system = with_particles(h, read_system(h, "mixed")[0], particles)
    problem = product(system, [window], window.tau / math.sqrt(math.pi))
    return named(problem.real, "density of states", energy=window.energy)
