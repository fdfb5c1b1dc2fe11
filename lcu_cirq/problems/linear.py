"""Linear systems: the components of x in Ax = b, or expectation values in it."""

from __future__ import annotations  # So that help() shows the names of the types.

import math
from collections.abc import Sequence
from typing import Any

import attrs
import cirq
import numpy as np
import scipy.sparse

from lcu_cirq import checks
from lcu_cirq.operators.foreign import package_of
from lcu_cirq.operators.matrices import nonzero_entries, row_sum_bound
from lcu_cirq.operators.operators import Operator, OperatorLike, as_pauli_sum, is_matrix
from lcu_cirq.operators.origin import is_deferred, term_list
from lcu_cirq.problems.applications import average, inverse_at, named
from lcu_cirq.problems.embedding import Embedding, embed_matrix, embed_sum, line_width
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.kernels import Evolution, FourierInverse, MatrixInverse
from lcu_cirq.problems.observables import Observables, is_list
from lcu_cirq.problems.problem import Problem, product
from lcu_cirq.problems.sizes import check_some_backend
from lcu_cirq.problems.states import NORM_TOLERANCE, StateLike, as_circuit
from lcu_cirq.problems.system import System, read_system

NAME = "linear system"
MAX_COMPONENTS = 256  # Their covariance takes about a gigabyte.
MAX_UNKNOWNS = 2**20
_MOST_MARKS = 9  # Qubits that tell components apart. Each doubles the Pauli terms that are read.
_NORM_MARGIN = 1.02  # Trotter steps move the outermost eigenvalues a little.


def linear_system(
    a: OperatorLike,
    o: Observables | None = None,
    *,
    state: StateLike | None = None,
    gap: float,
    normalize: bool = False,
    kernel: FourierInverse | None = None,
    b: StateLike | None = None,
    components: int | Sequence[int] | slice | np.ndarray | None = None,
) -> Problem:
    """The solution of Ax = b: its components, or ⟨x|O|x⟩ if there is an `o`.

    A is padded to a power of two, and dilated to a Hermitian matrix where that is needed (Harrow,
    Hassidim and Lloyd, arXiv:0811.3171). Components take one inverse and share their circuits.

    Args:
        a: A square matrix of any size, dense or sparse, or an operator. It need not be Hermitian.
        o: A Hermitian matrix of A's size or an operator on its qubits, or a list of them.
        state: b: a vector of any norm but zero, or a bitstring. With `o` it may be a circuit, and
            any state if A is a Hermitian operator on qubits.
        gap: A promise that A has no smaller singular value. It sets the cutoffs.
        normalize: Whether to divide ⟨x|O|x⟩ by ⟨x|x⟩.
        kernel: Other cutoffs, as `FourierInverse(y_max, z_max)`.
        b: Another name for `state`.
        components: An index, a list of them, a slice or a mask; by default all of x.

    Returns:
        A problem in the units of A and b. Components lie along the axis "component", and are real
        if A and b are.

    Raises:
        ValueError: If sizes differ, b is zero, an index is out of range, or a row or column of A
            is shorter than `gap`.

    Examples:
        >>> import lcu_cirq as lcu
        >>> a = [[2, 1, 0], [0, 2, 1], [0, 0, 2]]
        >>> lcu.linear_system(a, b=[0, -1, 6], gap=1).exact().round(6)
        array([ 1., -2.,  3.])
    """
    gap, normalize = checks.positive("gap", gap), checks.flag("normalize", normalize)
    if (state is None) == (b is None):
        raise ValueError("Give the right-hand side once and by name, as b= or as state=.")
    b, norm = _direction(state if b is None else b)
    if o is None:
        if normalize:
            raise ValueError(
                "normalize=True needs an observable. For x / ‖x‖, divide all the components by "
                "their norm."
            )
        problem = _components(_embed(a, b, gap), b, norm, components, gap, kernel)
    elif components is not None:
        raise ValueError("Give an observable or components, not both.")
    else:
        problem = _expectation(a, o, b, gap, normalize, kernel)
        if not normalize:
            scaled = attrs.evolve(problem.numerator, scale=problem.numerator.scale * norm**2)
            problem = attrs.evolve(problem, numerator=scaled)
    return attrs.evolve(problem, name=NAME)


def _direction(b: Any) -> tuple[StateLike, float]:
    """A vector as its direction and its norm. Any other state has the norm one."""
    b = as_circuit(b)
    if package_of(b) or isinstance(b, str | cirq.AbstractCircuit | cirq.QuantumState):
        return b, 1.0
    try:
        if scipy.sparse.issparse(b) and math.prod(b.shape) <= MAX_UNKNOWNS:
            b = b.toarray()
        vector = np.array(b, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        vector = np.array(0j)
    if vector.ndim not in (1, 2) or vector.size != max(vector.shape):
        raise ValueError(f"b must be one vector, a bitstring or a circuit, not {b!r:.80}.")
    # Not BLAS, which rounds differently from one processor to the next: the norm is hashed.
    norm = math.hypot(*vector.real.flat, *vector.imag.flat)
    if not 1e-75 < norm < 1e75:
        raise ValueError(f"b must be finite, with a norm from 1e-75 to 1e75, not {norm:.3g}.")
    if abs(norm - 1) < NORM_TOLERANCE:
        return vector.ravel(), 1.0  # A state vector, which is normalised as any other.
    return vector.ravel() / norm, norm


def _embed(a: OperatorLike, b: StateLike, gap: float) -> Embedding:
    """A on qubits, once b is known to fit it."""
    if isinstance(b, np.ndarray):
        side = len(b)
    elif isinstance(b, str) and b and set(b) <= {"0", "1"}:
        side = 2 ** len(b)
    elif isinstance(b, cirq.AbstractCircuit):
        side = 2 ** line_width("b", b.all_qubits())
    else:
        raise ValueError(f"For this system b must be a vector or a bitstring, not {b!r:.80}.")
    embedding = embed_matrix(a, gap) if is_matrix(a) else embed_sum(a, (side - 1).bit_length())
    if isinstance(b, cirq.AbstractCircuit) and embedding.side == 2**embedding.qubits:
        side = max(side, embedding.side)  # It may leave qubits idle.
    if side != embedding.side:
        raise ValueError(f"A has {embedding.side:,} rows, but b has {side:,} entries.")
    return embedding


def _expectation(
    a: OperatorLike, o: Any, b: StateLike, gap: float, normalize: bool, kernel: Any
) -> Problem:
    """Tr[H⁻¹ O H⁻¹ ρ], where H is A if it can be, and else its padded form or its dilation."""
    inverse = inverse_at(kernel, 0.0, 0.0, gap)
    if not is_hamiltonian(a):
        embedding = _embed(a, b, gap)
        o = [*map(embedding.observable, o)] if is_list(o) else embedding.observable(o)
        a, b = embedding.a, embedding.vector(b) if isinstance(b, np.ndarray) else b
        if not is_hamiltonian(a):
            a = embedding.dilation()
            b = np.kron(b, [1, 0]) if isinstance(b, np.ndarray) else b
            b = b + "0" if isinstance(b, str) else b
        inverse = _bounded(inverse, read_system(a, "mixed")[0])
    return average(a, o, b, [inverse], [inverse], normalize)


def is_hamiltonian(a: Any) -> bool:
    """Whether A is a Hermitian operator on qubits as it stands."""
    if is_matrix(a):
        side = len(a) if isinstance(a, list | tuple) else max(a.shape, default=0)
        if side < 2 or side & (side - 1):
            return False
        entries = nonzero_entries(a)[0].tocsr()
        asymmetry = abs(entries - entries.conj().T).max()
        # An entry is a sum of `side` coefficients, so a larger asymmetry fails the test below.
        if not asymmetry or asymmetry > 2e-10 * side * abs(entries).max():
            return not asymmetry
    check_some_backend(total := as_pauli_sum("A", a))
    if is_deferred(total):
        values = term_list(total).coefficients
    elif any(map(cirq.is_parameterized, total)):
        return True  # And refused as one.
    else:
        values = np.array([term.coefficient for term in total], dtype=complex)
    return not abs(values.imag).max(initial=0) > 1e-10 * abs(values).max(initial=0)


def _components(
    embedding: Embedding, b: Any, norm: float, components: Any, gap: float, kernel: Any
) -> Problem:
    """xᵢ = 2√k ‖b‖ ⟨ψ| Πᵢ H⁻¹ |ψ⟩, for the dilation H and ψ = (|b, 0⟩ + |u, 1⟩) / √2.

    u is the even superposition of the k components that are wanted, and Πᵢ projects on |i, 1⟩. The
    projectors are all diagonal, so each shot serves every component, and as well as if it were the
    only one.
    """
    if isinstance(b, cirq.AbstractCircuit):
        raise ValueError(
            "The components' signs depend on b's global phase, so give b as a vector or a "
            "bitstring, not as a circuit."
        )
    indices = _indices(components, embedding.side)
    if isinstance(b, str):
        b = 1.0 * (np.arange(embedding.side) == int(b, 2))
    places = embedding.start + indices
    wanted = np.unique(places)
    psi = np.zeros((2**embedding.qubits, 2), dtype=complex)
    psi[:, 0], psi[wanted, 1] = embedding.vector(b), len(wanted) ** -0.5
    norm *= math.hypot(*b.real, *b.imag)
    psi[:, 0] /= math.hypot(*b.real, *b.imag)
    system = read_system(embedding.dilation(), psi.ravel() / math.sqrt(2))[0]
    is_real = system.is_real and not b.imag.any()

    projectors = _projectors(places, embedding.qubits)
    factors: list[Kernel | Operator] = [_bounded(inverse_at(kernel, 0.0, 0.0, gap), system)]
    if len(wanted) > 1:
        # Between two evolutions an operator is measured; at the end it would be controlled.
        factors = [Evolution(0.0), projectors, *factors]
    elif is_real:
        # ⟨ψ|H⁻¹|ψ⟩ is ⟨ψ|Π H⁻¹|ψ⟩ plus its conjugate.
        factors = [Operator.of({(): np.full(places.shape, 0.5)}), *factors]
    else:
        factors = [projectors, *factors]
    problem = product(system, factors, 2 * math.sqrt(len(wanted)) * norm)
    return named(problem.real if is_real else problem, NAME, component=indices)


def _indices(components: Any, side: int) -> np.ndarray:
    if side > MAX_UNKNOWNS:
        raise ValueError(f"Components are limited to {MAX_UNKNOWNS:,} unknowns, not {side:,}.")
    chosen = slice(None) if components is None else components
    try:
        indices = np.arange(side)[chosen if isinstance(chosen, slice) else np.asarray(chosen)]
    except (IndexError, TypeError, ValueError):
        indices = np.arange(0)
    if not indices.size or indices.ndim > 1 or isinstance(chosen, bool):
        raise ValueError(
            f"components must be one or more indices from 0 to {side - 1}, or a slice of them, "
            f"not {components!r:.80}."
        )
    if indices.size > MAX_COMPONENTS:
        raise ValueError(
            f"{indices.size:,} components are asked for, and the limit is {MAX_COMPONENTS:,}. "
            "Choose some with components=."
        )
    return np.asarray(indices)


def _projectors(places: np.ndarray, qubits: int) -> Operator:
    """Sums of Z strings that act as |place, 1⟩⟨place, 1| on the places, from few of the qubits."""

    def kinds(mask: int) -> int:
        return len(np.unique(places & mask))

    mask = 0
    while kinds(mask) < kinds(-1):
        mask = max((mask | 1 << bit for bit in range(qubits)), key=kinds)
    bits = [bit for bit in reversed(range(qubits)) if mask >> bit & 1]
    if len(bits) > _MOST_MARKS:
        raise ValueError(
            f"It takes {len(bits)} bits of their indices to tell these components apart, and the "
            f"limit is {_MOST_MARKS}. Ask for fewer at a time."
        )
    terms: dict[Any, np.ndarray] = {(): np.ones(places.shape)}
    for qubit, ones in *((qubits - 1 - bit, places >> bit & 1) for bit in bits), (qubits, 1):
        terms = {
            (*string, *factor): sign * value / 2
            for string, value in terms.items()
            for factor, sign in (((), 1), (((qubit, "Z"),), 1 - 2 * ones))
        }
    return Operator.of(terms)


def _bounded(inverse: Any, system: System) -> MatrixInverse:
    """The inverse with a bound on ‖A‖, since the nodes need only serve the energies below it."""
    norm = _NORM_MARGIN * norm_bound(system)
    return MatrixInverse(inverse.y_max, inverse.z_max, norm, gap=inverse.gap)


def norm_bound(system: System) -> float:
    """A bound on the eigenvalues' size, from the terms and from Gershgorin's discs."""
    terms = [((), system.constant), *system.terms]
    return min(max(-system.spectrum.low, system.spectrum.high), row_sum_bound(terms, system.size))
