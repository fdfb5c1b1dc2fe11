"""Independent answers from Cirq's matrices and SciPy, and the systems that many tests share."""

import contextlib
import functools
import sys

import cirq
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import scipy.special

import lcu_cirq as lcu
from lcu_cirq.problems import dense

Q = cirq.LineQubit.range(8)
X, Y, Z = ([gate(q) for q in Q] for gate in (cirq.X, cirq.Y, cirq.Z))

# Y terms, a constant, an anisotropic bond, a three-qubit string, and qubit 2 idle.
LOPSIDED = (
    0.4 + 0.7 * X[0] * Y[1] - 0.3 * Y[0] + 0.9 * Z[0] + 0.5 * Z[0] * Z[1] * X[3]
    + 0.6 * X[1] * X[3] - 0.2 * Y[1] * Y[3] + 0.35 * Z[1] * Z[3]
)  # fmt: skip

# Conserves the number of ones, and is complex: XY − YX is a twisted hop.
CONSERVING = (
    lcu.xxz(4, delta=0.6, coupling=[1.0, 0.5, -0.7], field=[0.3, 0, -0.2, 0.1], periodic=False)
    + 0.4 * (X[0] * Y[2] - Y[0] * X[2]) - 1.3
)  # fmt: skip

RING = lcu.heisenberg(6)
E0 = -11.21110255092798


def matrix(operator, size):
    return cirq.PauliSum.wrap(operator).matrix(Q[:size])


def density(state, size):
    if isinstance(state, cirq.Circuit):
        state = state.final_state_vector(qubit_order=Q[:size], dtype=np.complex128)
    elif isinstance(state, str):
        if state == "mixed":
            return np.eye(2**size) / 2**size
        state = np.eye(2**size)[int(state, 2)]
    return np.outer(state, np.conj(state))


def evolution(h, size, time):
    return scipy.linalg.expm(-1j * time * matrix(h, size))


def gaussian(h, size, energy, tau):
    shifted = matrix(h, size) - energy * np.eye(2**size)
    return scipy.linalg.expm(-(tau**2) * shifted @ shifted)


@functools.cache
def ring_ground_state():
    return np.linalg.eigh(matrix(RING, 6))[1][:, 0]


def case_1(normalize=False):
    return lcu.ground_state_property(
        RING, "Z0 Z1", state="mixed", energy=E0, tau=8, normalize=normalize
    )


def ring_greens(omega, eta, **options):
    return lcu.greens_function(
        RING, "X0", "X0", state=ring_ground_state(), energy=E0, omega=omega, eta=eta, **options
    )


def small_applications():
    """The paper's four forms on two qubits, with eigenvalues from −1.17 to 1.81."""
    h = 0.3 + 0.8 * Z[0] + 0.5 * X[0] * Y[1] - 0.55 * X[1] + 0.2 * Z[0] * Z[1]
    lower, lift = (X[0] + 1j * Y[0]) / 2, (X[0] - 1j * Y[0]) / 2
    return {
        "microcanonical": lcu.microcanonical(h, "Z0 + 0.5 X1", energy=-0.8, tau=0.7),
        "ground": lcu.ground_state_property(h, "X1", state="10", energy=-1.17, tau=0.6),
        "greens": lcu.greens_function(h, lower, lift, state="01", energy=0, omega=-0.5, eta=2),
        "linear": lcu.linear_system(h + 4, "Z1", state="10", gap=2.8),
    }


def assert_agrees(result, expected, cap=0.2):
    """Each part is within its errors, and the comparison is sharp enough to matter.

    A right result fails for one seed in 100,000, which for one value is 4.4 standard errors. Both
    the miss and the error bar are under `cap` times the largest expected value.
    """
    chance = 1e-5 / np.size(result.value)
    sigmas = -scipy.special.stdtrit(min(result.degrees_of_freedom, 1e12), chance / 2)
    for part in np.real, np.imag:
        allowed = sigmas * part(result.stderr) + part(result.bias) + 1e-12
        assert np.all(abs(part(result.value - expected)) <= allowed), (result, expected)
    scale = np.max(abs(expected))
    assert np.max(abs(result.stderr) + abs(result.bias)) < cap * scale, (result, expected)
    assert np.max(abs(result.value - expected)) < cap * scale, (result, expected)


class Diagonalised(BaseException):
    """Not an Exception, so that no fallback in the code under test can swallow it."""


@contextlib.contextmanager
def no_diagonalisation():
    """Raises `Diagonalised` wherever H is diagonalised or exponentiated, however warm the caches.

    Cirq decomposes two-qubit gates with the same routines, so those pass matrices up to 4 × 4:
    test on three qubits or more.
    """

    def refuse(*_, **__):
        raise Diagonalised

    def small_only(routine):
        def guarded(matrix, *args, **options):
            return (routine if np.shape(matrix)[-1] <= 4 else refuse)(matrix, *args, **options)

        return guarded

    for name, module in list(sys.modules.items()):
        if name.startswith("lcu_cirq.exact."):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense.Eigensystem, "__init__", refuse)
        for module in np.linalg, scipy.linalg, scipy.sparse.linalg:
            for name in dir(module):
                if name.startswith(("eig", "expm", "schur", "lobpcg")):
                    patch.setattr(module, name, small_only(getattr(module, name)))
        yield
