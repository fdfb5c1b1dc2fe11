"""Expectation values at later times."""

from __future__ import annotations  # So that help() shows the names of the types.

import attrs
import numpy as np

from lcu_cirq.checks import Reals
from lcu_cirq.operators.operators import Observables, Operator, OperatorLike
from lcu_cirq.problems.applications import named
from lcu_cirq.problems.kernels import Evolution
from lcu_cirq.problems.observables import read_observables
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.problems.states import StateLike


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
