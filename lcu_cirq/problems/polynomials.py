"""Recognises an observable that is a polynomial in H, which can join a Boltzmann kernel.

Tr[p(H) e^{−βH}] is a function of H alone, so the circuits of Tr[e^{−iHt}] give it with other
weights, and none of its Pauli strings is measured.
"""

import functools
import math

import numpy as np

from lcu_cirq.operators.operators import IDENTITY, Operator
from lcu_cirq.problems.kernels import Boltzmann, BoundedBoltzmann
from lcu_cirq.problems.system import System
from lcu_cirq.problems.trace import Trace

_MOST_DEGREE = 4
_MOST_PRODUCTS = 500_000  # Of two Pauli strings, for one power of H: a few seconds.
_ROUNDING = 1e-10


def in_kernel(trace: Trace) -> np.ndarray | None:
    """For a thermal trace, aₖ such that its observable is Σ aₖ (H − energy)ᵏ; else None.

    The powers are along a first axis, before those of a list of observables.
    """
    if not trace.system.state.mixed or len(trace.kernels) != 1:
        return None
    (kernel,), observable = trace.kernels, trace.operators[-1]
    if not isinstance(kernel, Boltzmann) or type(kernel) not in (Boltzmann, BoundedBoltzmann):
        return None
    if (centred := _coefficients(trace.system, observable)) is None:
        return None
    shift, powers = kernel.energy - trace.system.constant, range(len(centred))
    binomial = [[math.comb(n, k) * shift ** max(n - k, 0) for n in powers] for k in powers]
    return np.tensordot(binomial, centred, 1)


@functools.lru_cache(maxsize=32)
def _coefficients(system: System, observable: Operator) -> np.ndarray | None:
    """Of the powers of H less its constant, by least squares on their Pauli strings."""
    if not any(observable.paulis) or not system.spread:
        return None
    unit = Operator.of({string: c / system.spread for string, c in system.terms})
    wanted = observable.coefficients.reshape(len(observable.paulis), -1)
    rows = {string: row for row, string in enumerate(observable.paulis)}
    powers = [IDENTITY]
    while len(powers) <= _MOST_DEGREE:
        # A higher power would have still more strings that the observable lacks.
        count = len(powers[-1].paulis)
        if max(count - 1, len(unit.paulis)) > len(wanted):
            break
        if count * len(unit.paulis) > _MOST_PRODUCTS:
            break
        product = powers[-1] @ unit
        # A power of H is Hermitian, so what is imaginary has cancelled up to rounding.
        powers.append(Operator.of({s: c.real for s, c in product.items() if abs(c.real) > 1e-15}))
        for string in ((), *powers[-1].paulis):
            rows.setdefault(string, len(rows))
        basis = np.zeros((len(rows), len(powers)))
        for column, power in enumerate(powers):
            basis[[rows[string] for string in power.paulis], column] = power.coefficients.real
        target = np.pad(wanted, ((0, len(rows) - len(wanted)), (0, 0)))
        found = np.linalg.lstsq(basis, target)[0]
        if (abs(basis @ found - target).sum(axis=0) <= _ROUNDING * abs(target).sum(axis=0)).all():
            found = found / system.spread ** np.arange(len(powers))[:, None]
            return found.reshape(len(powers), *observable.coefficients.shape[1:])
    return None
