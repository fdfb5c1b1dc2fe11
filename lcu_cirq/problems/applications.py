"""The applications, each a few kernels and operators against a state."""

from __future__ import annotations  # So that help() shows the names of the types.

import math
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq import checks
from lcu_cirq.checks import EnergyLike, Reals
from lcu_cirq.operators.operators import IDENTITY, Operator, OperatorLike
from lcu_cirq.problems.conserved import in_sector
from lcu_cirq.problems.fitted import MAX_LEVELS, FittedProblem, LevelsProblem
from lcu_cirq.problems.floor import floor_of
from lcu_cirq.problems.kernel import Kernel, one_norm
from lcu_cirq.problems.kernels import (
    Boltzmann,
    BoundedBoltzmann,
    Evolution,
    FourierInverse,
    GaussianFilter,
    Inverse,
    LaplaceInverse,
    real_gap,
)
from lcu_cirq.problems.observables import Observables, read_observables, without_constant
from lcu_cirq.problems.permutations import symmetrized
from lcu_cirq.problems.problem import Problem, product, trace
from lcu_cirq.problems.promises import OneLevel
from lcu_cirq.problems.sectors import Particles, log_dimension, mean_energy, with_particles
from lcu_cirq.problems.starting import state_or_default
from lcu_cirq.problems.states import Sector, StateLike
from lcu_cirq.problems.system import System, read_system
from lcu_cirq.problems.trace import Trace


def amplitude(h: OperatorLike, *, state: StateLike, time: Reals) -> Problem:
    """The return amplitude Tr[e^{−iHt} ρ].

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N.
        time: One time, of either sign, or an array of them.

    Returns:
        A complex problem, of the shape of `time`.

    Raises:
        ValueError: If H is not Hermitian, the state does not fit it, or a time is not finite.

    Examples:
        >>> import lcu_cirq as lcu
        >>> lcu.amplitude("Z0", state="0", time=[0, 1]).exact().round(2)
        array([1.  +0.j  , 0.54-0.84j])
    """
    kernel = Evolution(time)
    return named(trace(h, [kernel], state=state), "amplitude", time=kernel.times)


def dynamics(h: OperatorLike, o: Observables, *, state: StateLike, time: Reals) -> Problem:
    """⟨O(t)⟩ = Tr[e^{iHt} O e^{−iHt} ρ].

    Its circuits have no ancilla and no backward evolution, and only the gates and qubits in the
    observable's light cone. So a local observable at a short time runs on a system of any size.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        o: A Hermitian observable, or a list of them.
        state: The state at time zero.
        time: One time, of either sign, or an array of them.

    Returns:
        A real problem, with the axis of a list and then those of `time`.

    Raises:
        ValueError: If an operator is not Hermitian, or a time is not a finite number.

    Examples:
        >>> import lcu_cirq as lcu
        >>> chain = lcu.transverse_field_ising(100, periodic=False)
        >>> problem = lcu.dynamics(chain, "X50", state="0" * 100, time=0.5)
        >>> round(lcu.estimate(problem, seed=1).value, 1)
        0.5
    """
    forward = Evolution(time)
    system, observable, labels = read_observables(h, state, o, forward.times.ndim)
    terms = {string: coefficient.real for string, coefficient in observable.items()}
    constant = terms.pop((), np.zeros(observable.coefficients.shape[1:]))
    # A constant needs no shots, but a run needs a circuit, so one string stands in at no weight.
    scale = np.ones(()) if terms else np.zeros(constant.shape)
    measured = Operator.of(terms or {((0, "Z"),): np.ones(())})
    problem = product(system, [Evolution(-forward.times), measured, forward], scale).real
    # I/2^N does not evolve, and its trace has merged the two evolutions into none.
    numerator = attrs.evolve(problem.numerator, direct=not system.state.mixed)
    problem = attrs.evolve(problem, numerator=numerator) + np.asarray(constant)
    return named(problem, "dynamics", observable=labels, time=forward.times)


def microcanonical(
    h: OperatorLike,
    o: Observables,
    *,
    energy: Reals,
    tau: float,
    normalize: bool = True,
    particles: Particles = None,
) -> Problem:
    """Tr[O g ρ] / Tr[g ρ], with g = e^{−τ²(H − energy)²} and ρ = I/2^N.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        o: The observable, or a list of them.
        energy: The centre of the window, or an array of centres.
        tau: The window's sharpness.
        normalize: False gives the numerator alone.
        particles: As in `thermal`. ρ is then the even mixture of that sector.

    Returns:
        A real problem, with the axis of a list and then those of `energy`.

    Raises:
        ValueError: If an operator is not Hermitian, or H does not conserve `particles`.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.hubbard(2, u=4)
        >>> round(lcu.microcanonical(h, "Z0", energy=0, tau=1, particles=(2, 1)).exact(), 6)
        -1.0
    """
    window = GaussianFilter(energy, tau)
    problem = average(h, o, "mixed", [], [window], normalize, particles)
    return named(problem, "microcanonical average", energy=window.energy)


def ground_state_property(
    h: OperatorLike,
    o: Observables,
    *,
    state: StateLike | None = None,
    energy: EnergyLike | None = None,
    tau: float | None = None,
    gap: float | None = None,
    normalize: bool = True,
    level: int = 0,
    max_time: float | None = None,
    symmetrize: bool = False,
    particles: Particles = None,
) -> Problem:
    """⟨O⟩ in the lowest level that `state` overlaps.

    The value is Tr[g O g ρ] / Tr[g² ρ] for a filter g (arXiv:2509.14451). By default the levels are
    first found from amplitudes, the filter is fitted to them, and the result has the level's
    `.energy` too. Given `energy` and `tau`, the filter is g = e^{−τ²(H − energy)²} instead.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        o: The observable, or a list of them.
        state: Where the filter starts; by default `starting_state(h)`. The error grows as its
            overlap with the level falls.
        energy: The ground energy: a number, or the result of `ground_state_energy`.
        tau: The Gaussian filter's sharpness. `choose_filter` picks it from the gap.
        gap: For the fitted filter, a promise that `state` overlaps no other level this close.
        normalize: False gives the Gaussian filter's numerator alone.
        level: For the fitted filter, which of the levels that `state` overlaps: 1 is the next
            above the lowest.
        max_time: For the fitted filter, the longest that a circuit may evolve, and so a cap on its
            gates. What a shorter filter leaves of other levels widens the interval.
        symmetrize: Whether to average O over the permutations of sites that keep H. The value is
            the same if the level is not degenerate, and a short filter suffices sooner.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A real problem, with an axis for a list.

    Raises:
        ValueError: If an operator is not Hermitian, or the arguments mix the two filters.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.ground_state_property(lcu.heisenberg(4), "Z0 Z1")
        >>> result = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1)
        >>> round(result.value, 1), round(result.energy.value)
        (-0.7, -8)
    """
    checks.flag("symmetrize", symmetrize)
    if energy is None and tau is None and checks.flag("normalize", normalize):
        state = state_or_default(h, state, particles, excited=bool(level))
        system, observable, labels = read_observables(h, state, o)
        observable = symmetrized(system, observable) if symmetrize else observable
        observable, offset = without_constant(observable)
        unfiltered = product(system, [observable]).real.numerator
        options: dict[str, Any] = {"gap": gap, "level": level, "max_time": max_time}
        fitted = FittedProblem(unfiltered, offset=offset, is_real=True, **options)
        name = f"property of level {level}" if level else "ground-state property"
        return named(in_sector(fitted, h, particles), name, observable=labels)
    if energy is None or tau is None or gap is not None:
        raise ValueError(
            f"Got energy={energy!r:.40}, tau={tau}, gap={gap} and normalize={normalize}. Give both "
            "energy and tau, and no gap, for the Gaussian filter. Leave both out, and normalize "
            "too, for the filter that is fitted to the counts."
        )
    if level or max_time is not None:
        raise ValueError(
            f"level={level!r:.40} and max_time={max_time!r:.40} are for the fitted filter. Leave "
            "out energy and tau, or let them choose the Gaussian filter's level and length."
        )
    window = GaussianFilter(checks.real_number("energy", energy), tau)
    state = state_or_default(h, state, particles)
    problem = average(h, o, state, [window], [window], normalize, symmetrize=symmetrize)
    # The ratio does not care where exactly the filter sits, but the numerator alone does.
    energy_error = 0.0 if normalize else _error_of(energy)
    observable = next(filter(lambda o: o is not IDENTITY, problem.numerator.operators), IDENTITY)
    promise = OneLevel(float(window.energy), _error_of(energy), window.tau, observable=observable)
    problem = attrs.evolve(
        problem, name="ground-state property", energy_error=energy_error, assumes=(promise,)
    )
    return in_sector(problem, h, particles)


def energy_levels(
    h: OperatorLike,
    *,
    state: StateLike | None = None,
    count: int = 2,
    particles: Particles = None,
) -> Problem:
    """The lowest levels of H that `state` overlaps, in rising order.

    They are found from the amplitudes ⟨ψ|e^{−iHt}|ψ⟩ alone. The result also has `.gaps`, an
    estimate of each level less the lowest, and each level's `.overlap`.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        state: A pure state. A level that it does not overlap, as for a symmetry, is passed over.
            By default it is `starting_state(h)`, without the layers that remove excited levels.
        count: How many levels, up to 16.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A real problem, with one entry for each level.

    Raises:
        ValueError: If `state` is mixed, or `count` is out of range.

    Examples:
        The Néel state overlaps both the singlet and the triplet.

        >>> import lcu_cirq as lcu
        >>> problem = lcu.energy_levels(lcu.heisenberg(4), state="0101")
        >>> result = lcu.estimate(problem, backend=lcu.ExactBackend(), seed=1)
        >>> result.value.round(1), result.gaps.value.round(1)
        (array([-8., -4.]), array([0., 4.]))
    """
    count = checks.whole_number("count", count, 1, MAX_LEVELS)
    state = state_or_default(h, state, particles, excited=count > 1)
    system, _ = read_system(h, state)
    shaped = product(system, [IDENTITY], np.ones(count)).real.numerator
    problem = LevelsProblem(shaped, is_real=True, level=count - 1)
    return named(in_sector(problem, h, particles), "energy levels", level=np.arange(count))


def greens_function(
    h: OperatorLike,
    left: OperatorLike,
    right: OperatorLike,
    *,
    state: StateLike | None = None,
    energy: EnergyLike | None = None,
    omega: Reals,
    eta: float,
    gap: float | None = None,
    kernel: Inverse | None = None,
    tau: float | None = None,
    particles: Particles = None,
) -> Problem:
    """The Green's function Tr[left (ω + iη − (H − energy))⁻¹ right ρ].

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        left: The operator that acts last, in any form that `h` may have. It need not be Hermitian.
        right: The operator that acts on the state.
        state: ρ: a bitstring with qubit 0 leftmost, a preparation circuit, a state vector,
            "singlet_pairs", or "mixed" for I/2^N. By default `starting_state(h)`.
        energy: A number, or the estimate of `ground_state_energy`. Left out, ρ is the lowest level
            that `state` overlaps, found by a fitted filter, and this is that level's energy.
        omega: One frequency, or an array of them, which share their circuits.
        eta: The half-width of each line. The circuits evolve for a few times 1/η.
        gap: A promise that the inverted operator has no eigenvalue nearer zero. Away from the poles
            it makes the estimate far cheaper, and it allows η = 0.
        kernel: The integral form, such as `FourierInverse(y_max=8, z_max=8)`. By default it is the
            Laplace form, which holds on resonance too, unless `gap` allows a cheaper one.
        tau: If given, ρ is first filtered to its ground state by e^{−τ²(H − energy)²}.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.
            Levels with other numbers then do not count as lower.

    Returns:
        A complex problem, of the shape of `omega`.

    Raises:
        ValueError: If `eta` is negative, or zero without a `gap`, or `tau` has no `energy`.

    References:
        Kawamata, Mitarai and Fujii, arXiv:2509.14451, for the Fourier form.

    Examples:
        From the lower level of Z, X excites one 2 higher, so this is 1 / (ω + iη − 2).

        >>> import lcu_cirq as lcu
        >>> green = lcu.greens_function("Z0", "X0", "X0", state="1", energy=-1, omega=3, eta=1)
        >>> green.exact()
        (0.5-0.5j)
    """
    state = state_or_default(h, state, particles)
    system, (first, last) = read_system(h, state, [left, right])
    problem = response(system, first, last, energy, omega, eta, gap=gap, kernel=kernel, tau=tau)
    levels = (attrs.evolve(p, any_state=True) for p in problem.assumes if isinstance(p, OneLevel))
    problem = attrs.evolve(problem, assumes=tuple(levels))
    problem = response_in_sector(problem, h, particles)
    return named(problem, "Green's function", omega=checks.number_array("omega", omega))


def thermal(
    h: OperatorLike,
    o: Observables,
    *,
    beta: Reals,
    energy: EnergyLike | None = None,
    particles: Particles = None,
) -> Problem:
    """Tr[O e^{−βH}] / Tr[e^{−βH}].

    An observable that is a polynomial in H, such as `h` or `h * h`, needs only the circuits of the
    denominator.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        o: The observable, or a list of them.
        beta: The inverse temperature, or an array of them.
        energy: At or below the spectrum. Each unit too low multiplies the error bar by e^β. By
            default it is a bound from small clusters of H's terms.
        particles: Holds the traces to this number of qubits in |1⟩, or to (up, down) for spins that
            alternate or lie in two halves. H must conserve it, and `energy` need only be below that
            sector.

    Returns:
        A real problem, with the axis of a list and then those of `beta`.

    Raises:
        ValueError: If an operator is not Hermitian, `energy` is certainly too high, or H does not
            conserve `particles`.

    References:
        The integral form of e^{−βH} is that of `Boltzmann`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> h = lcu.hubbard(2, u=4)
        >>> round(lcu.thermal(h, "Z0", beta=1, particles=3).exact(), 6)
        -0.5
    """
    if energy is None:
        system = with_particles(h, read_observables(h, "mixed", o)[0], particles)
        kernel: Boltzmann = BoundedBoltzmann(beta, floor_of(system))
    else:
        kernel = _boltzmann(beta, energy)
    problem = average(h, o, "mixed", [], [kernel], True, particles)
    _check_below_spectrum(problem.system, kernel.energy)
    if particles is None:
        signal = _thermal_signal(problem.system, kernel.beta, kernel.energy)
        problem = attrs.evolve(problem, expected_denominator=signal)
    return named(problem, "thermal average", beta=kernel.beta)


def partition_function(
    h: OperatorLike, *, beta: Reals, energy: EnergyLike | None = None, particles: Particles = None
) -> Problem:
    """Tr[e^{−βH}], over the qubits that H acts on, and any idle ones that its form states.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        beta: The inverse temperature, or an array of them.
        energy: At or below the spectrum, as in `thermal`.
        particles: As in `thermal`: the trace is then over that sector.

    Returns:
        A real problem, of the shape of `beta`.

    Raises:
        ValueError: As `thermal` does, or if the value is out of a float's range.

    Examples:
        >>> import lcu_cirq as lcu
        >>> round(lcu.partition_function("IZ", beta=0.5).exact(), 4)
        4.5105
    """
    system = with_particles(h, read_system(h, "mixed")[0], particles)
    kernel = (
        BoundedBoltzmann(beta, floor_of(system)) if energy is None else _boltzmann(beta, energy)
    )
    _check_below_spectrum(system, kernel.energy)
    exponent = log_dimension(h, system) - kernel.beta * kernel.energy
    if abs(exponent).max() > 300:
        raise ValueError(
            f"2^N e^(−β·energy) = e^{exponent.flat[abs(exponent).argmax()]:.0f} is out of range. "
            "Add a constant to H so that energy is near zero."
        )
    problem = product(system, [kernel], np.exp(exponent)).real
    return named(problem, "partition function", beta=kernel.beta)


def response(
    system: System,
    left: Operator,
    right: Operator,
    energy: Any,
    omega: Reals,
    eta: float,
    *,
    gap: float | None = None,
    kernel: Inverse | None = None,
    tau: float | None = None,
    scale: complex = 1.0,
) -> Problem:
    """scale × the Green's function of `greens_function`, for operators that are read already."""
    if energy is None:
        if tau is not None:
            raise ValueError(f"tau={tau} needs an energy. Leave both out for a fitted filter.")
        inverse = inverse_at(kernel, checks.number_array("omega", omega), eta, gap)
        return FittedProblem(Trace.of(system, [left, inverse, right], np.array(-scale + 0j)))
    reference = checks.real_number("energy", energy)
    poles = reference + checks.number_array("omega", omega)
    factors: list[Kernel | Operator] = [left, inverse_at(kernel, poles, eta, gap), right]
    if tau is None:
        problem = product(system, factors, -scale)
    else:
        window = GaussianFilter(reference, tau)
        norm = product(system, [window, window]).real
        problem = product(system, [window, *factors, window], -scale) / norm
    level = OneLevel(reference, _error_of(energy), None if tau is None else window.tau, float(eta))
    # Without a filter, energy=0 asks for the plain resolvent and says nothing of the state.
    assumes = () if tau is None and not reference else (level,)
    return attrs.evolve(problem, energy_error=level.energy_error, assumes=assumes)


def response_in_sector(problem: Problem, h: OperatorLike, particles: Particles) -> Problem:
    """Only a filtered response is that of a ground state, unless `particles` name a sector."""
    is_filtered = isinstance(problem, FittedProblem) or problem.denominator is not None
    return in_sector(problem, h, particles) if is_filtered or particles is not None else problem


def named(problem: Problem, name: str, **axes: np.ndarray | None) -> Problem:
    """The problem under this name, with those of `axes` that are arrays after its own."""
    arrays = [(axis, v) for axis, v in axes.items() if v is not None and v.ndim]
    return attrs.evolve(problem, name=name, axes=(*problem.axes, *arrays))


def _boltzmann(beta: Reals, energy: Any) -> Boltzmann:
    if getattr(energy, "from_pure_state", False):
        warnings.warn(
            "This energy was found from a pure state, which can miss a lower level in another "
            'symmetry sector, and so give a wrong thermal value. Search from state="mixed".',
            checks.AccuracyWarning,
            stacklevel=3,
        )
    # An estimated ground energy is at or below the spectrum only at the low end of its interval.
    return Boltzmann(beta, checks.real_number("energy", energy) - _error_of(energy))


def _check_below_spectrum(system: System, energy: float) -> None:
    """Refuses an energy that the mean and variance of the eigenvalues prove to be too high."""
    headroom = system.spectrum.high - system.constant
    ceiling = system.constant - (system.spread**2 / headroom if headroom else 0.0)
    if isinstance(system.state, Sector):
        ceiling = mean_energy(system, system.state)
    if energy > ceiling + 1e-3 * system.spread + 1e-9:
        raise ValueError(
            f"energy must be at or below the lowest eigenvalue, but energy={energy:.6g} and H has "
            f"one at or below {ceiling:.6g}. Use ground_state_energy, or the safe bound "
            f"{floor_of(system):.6g}, which is the default."
        )


def average(
    h: OperatorLike,
    o: Observables,
    state: StateLike,
    before: Sequence[Kernel],
    after: Sequence[Kernel],
    normalize: bool,
    particles: Particles = None,
    symmetrize: bool = False,
) -> Problem:
    """Tr[before · O · after · ρ], over the same without O if `normalize`."""
    other_axes = max(len(kernel.shape) for kernel in (*before, *after))
    system, observable, labels = read_observables(h, state, o, other_axes)
    observable = symmetrized(system, observable) if symmetrize else observable
    system = with_particles(h, system, particles)
    if not checks.flag("normalize", normalize):
        problem = product(system, [*before, observable, *after]).real
    else:
        observable, offset = without_constant(observable)
        numerator = product(system, [*before, observable, *after]).real
        problem = attrs.evolve(numerator / product(system, [*before, *after]).real, offset=offset)
    return named(problem, "average", observable=labels)


def inverse_at(kernel: Inverse | None, pole: Any, eta: float, gap: float | None) -> Inverse:
    """The given form moved to `pole`, or else the form with the least shot noise."""
    eta = checks.not_negative("eta", eta)
    gap = None if gap is None else checks.positive("gap", gap)
    if kernel is not None:
        if not isinstance(kernel, Inverse):
            raise ValueError(
                f"kernel must be a FourierInverse or a LaplaceInverse, not {kernel!r:.80}. "
                "Compose a kernel of your own with lcu.trace."
            )
        return attrs.evolve(kernel, pole=pole, eta=eta, gap=gap or kernel.gap)
    forms: list[Inverse] = [LaplaceInverse(pole=pole, eta=eta, gap=gap)] if eta else []
    if gap is not None and real_gap(gap, eta) > 3 * eta:
        forms.append(attrs.evolve(FourierInverse.for_gap(gap, eta=eta), pole=pole))
    if not forms:
        raise ValueError("With eta=0 the inverse may not exist. Give eta > 0, or promise a gap.")
    return min(forms, key=lambda form: one_norm(form).max())


def _error_of(energy: Any) -> float:
    if not hasattr(energy, "interval"):
        return 0.0
    low, high = energy.interval(0.95)
    return checks.real_number("The width of the energy's interval", high - low) / 2


def _thermal_signal(system: System, beta: np.ndarray, energy: float) -> np.ndarray:
    """Tr[e^{−β(H − energy)}] / 2^N if the levels were Gaussian, down to a single lowest one."""
    below_mean = system.constant - energy
    depth = min(system.spread * math.sqrt(2 * math.log(2) * len(system.sites)), below_mean)
    freezing = np.minimum(beta, depth / system.spread**2 if system.spread else 0.0)
    exponent = (freezing * system.spread) ** 2 / 2 + (beta - freezing) * depth
    return np.exp(np.maximum(exponent - beta * below_mean, -300))
