"""The retarded response of a state to a kick (Kubo, J. Phys. Soc. Jpn. 12, 570 (1957)).

    χ(ω) = −i ∫₀^∞ e^{i(ω + iη)t} Tr[ρ [A(t), B]] dt,   A(t) = e^{iHt} A e^{−iHt}.

For a Pauli string B the commutator needs no ancilla. If ± marks the state after the kick
e^{∓iπB/4}, then −i⟨[A(t), B]⟩ = ⟨A(t)⟩₊ − ⟨A(t)⟩₋ in any state.
"""

from __future__ import annotations  # So that help() shows the names of the types.

import numpy as np

from lcu_cirq import checks
from lcu_cirq.checks import Reals
from lcu_cirq.operators.operators import Operator, OperatorLike
from lcu_cirq.problems import waves
from lcu_cirq.problems.applications import named, response_in_sector
from lcu_cirq.problems.kernels import LaplaceInverse
from lcu_cirq.problems.observables import Observables, is_list, listed, stacked
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.problems.sectors import Particles
from lcu_cirq.problems.starting import state_or_default
from lcu_cirq.problems.states import StateLike
from lcu_cirq.problems.system import read_system
from lcu_cirq.problems.trace import Trace


def susceptibility(
    h: OperatorLike,
    a: Observables,
    b: OperatorLike,
    *,
    state: StateLike | None = None,
    omega: Reals,
    eta: float,
    particles: Particles = None,
) -> Problem:
    """χ(ω) = −i ∫₀^∞ e^{i(ω + iη)t} Tr[ρ [A(t), B]] dt: how A responds when B drives the state.

    Its circuits prepare the state, kick it with B, evolve it and measure. They have no ancilla, and
    one of them reads every site. In a ground state and with A = B†, −Im χ / π at ω > 0 is the
    dynamical structure factor, but for the tails of the lines at −ω.

    Args:
        h: The Hamiltonian: a `cirq.PauliSum`, text such as "Z0 Z1 + 0.5 X0", a matrix, or an
            operator of OpenFermion, Qiskit or PennyLane.
        a: What is measured, or a list of such operators. It need not be Hermitian.
        b: What kicks the state. Each of its Pauli strings takes circuits of its own.
        state: ρ, which is used as it is, with no filter. By default it is `starting_state(h)`.
        omega: One frequency, or an array of them, which share their circuits.
        eta: The half-width of each line. The circuits evolve for a few times 1/η.
        particles: The number of qubits in |1⟩, or (up, down) for electrons, as in `starting_state`.

    Returns:
        A complex problem, with the axis of a list and then those of `omega`.

    Raises:
        ValueError: If H is not Hermitian, `b` is a list, or `eta` is not positive.

    Examples:
        The lower level of Z has χ = 1 / (ω + iη − 2) − 1 / (ω + iη + 2).

        >>> import lcu_cirq as lcu
        >>> problem = lcu.susceptibility("Z0", "X0", "X0", state="1", omega=2, eta=0.5)
        >>> f"{lcu.estimate(problem, seed=1):.1f}"
        '-0.2-2.0j'
    """
    frequencies = checks.number_array("omega", omega)
    kernel = LaplaceInverse(pole=frequencies, eta=checks.positive("eta", eta))
    if is_list(b):
        raise ValueError(
            "b must be one operator, not a list. Add its entries up, or run one problem for each."
        )
    entries = listed(a, hermitian=False)
    system, (kick, *read) = read_system(h, state_or_default(h, state, particles), [b, *entries])
    measured, labels = stacked(a, read, frequencies.ndim)
    labels = waves.labelled(measured, labels)
    shape = np.broadcast_shapes(measured.coefficients.shape[1:], frequencies.shape)
    terms = [{string: c for string, c in o.items() if string} for o in (measured, kick)]
    if system.state.mixed or not all(terms):
        # A constant commutes with everything, and so does I/2^N. But a run needs a circuit.
        problem = product(system, [Operator.of({((0, "Z"),): 1})], np.zeros(shape))
    else:
        # The kernel is i ∫₀^∞ e^{i(ω + iη)t} e^{−iλt} dt, so χ is minus the trace.
        measured, kick = map(Operator.of, terms)
        problem = Problem(Trace.commutator(system, measured, kernel, kick, np.array(-1 + 0j)))
    problem = response_in_sector(problem, h, particles)
    return named(problem, "susceptibility", observable=labels, omega=frequencies)
