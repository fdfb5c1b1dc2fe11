"""The circuits that the simulator is timed on, written without the package's circuit builders."""

import itertools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np
import sympy

T = sympy.Symbol("t")


def times(points: int) -> cirq.Sweep:
    return cirq.Zip(cirq.Points("t", np.linspace(0.1, 2.0, points)))


def _second_order(sites: Sequence[cirq.Qid], steps: int) -> Iterator[tuple[list, sympy.Expr]]:
    """The layers of bonds on a ring, each with its duration; neighbouring half-steps are merged."""
    bonds = list(itertools.pairwise([*sites, sites[0]]))
    for layer in range(2 * steps + 1):
        yield bonds[layer % 2 :: 2], T / steps / (2 if layer in (0, 2 * steps) else 1)


def controlled_ring(qubits: int, steps: int) -> cirq.Circuit:
    """A Hadamard test of the Heisenberg ring's evolution from the Néel state, unrolled.

    A bond is a phase on its singlet. It takes six gates, so that simulators whose time goes into
    translating gates are given few.
    """
    control, *sites = cirq.LineQubit.range(qubits)
    ops = [cirq.H(control), *cirq.X.on_each(sites[1::2])]
    for bonds, time in _second_order(sites, steps):
        for a, b in bonds:
            bell = [cirq.CNOT(a, b), cirq.H(a)]
            ops += [*bell, cirq.CCZ(control, a, b) ** (4 * time / np.pi), *bell[::-1]]
            ops.append(cirq.Z(control) ** (-time / np.pi))
    return cirq.Circuit(ops, cirq.H(control), cirq.measure(control, key="m"))


def qaoa(qubits: int, rounds: int = 6) -> cirq.Circuit:
    """Weighted MaxCut on a ring with random chords; it conserves nothing and never repeats."""
    rng = np.random.default_rng(qubits)
    q = cirq.LineQubit.range(qubits)
    order = rng.permutation(qubits)
    chords = [(q[i], q[j]) for i, j in zip(order[::2], order[1::2], strict=False)]
    edges = {edge: rng.uniform(0.5, 1) for edge in [*itertools.pairwise([*q, q[0]]), *chords]}
    ops = cirq.H.on_each(q)
    for k in range(rounds):
        ops += [cirq.ZZ(*edge) ** (w * sympy.Symbol(f"gamma{k}")) for edge, w in edges.items()]
        ops += (cirq.X ** sympy.Symbol(f"beta{k}")).on_each(q)
    return cirq.Circuit(ops, cirq.measure(*q, key="m"))


def random_angles(circuit: cirq.Circuit, points: int) -> cirq.Sweep:
    rng = np.random.default_rng(0)
    names = sorted(cirq.parameter_names(circuit))
    return cirq.Zip(*(cirq.Points(name, rng.uniform(-1, 1, points).tolist()) for name in names))


def _native_bond(a: cirq.Qid, b: cirq.Qid, time: sympy.Expr) -> list:
    """exp(−i time (XX + YY + ZZ)), up to a phase, in 3 CZs and PhasedXZ gates."""
    x = 2 * time / np.pi

    def xz(x: sympy.Expr, z: sympy.Expr) -> cirq.Gate:
        return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=0.5)

    return [
        *(cirq.H(a), cirq.S(b) ** -1, cirq.CZ(a, b), xz(-0.5, x + 0.5)(a), xz(-x, 1)(b)),
        *(cirq.CZ(a, b), cirq.H(a), xz(-x, 1)(b), cirq.CZ(a, b), cirq.H(a), cirq.S(a)),
    ]


def willow_ring(steps: int = 4) -> cirq.Circuit:
    """Six sites on a 2×3 patch of Willow, between a cat state and its undoing: 89 CZs."""
    ring = [cirq.GridQubit(*at) for at in ((5, 5), (5, 6), (5, 7), (6, 7), (6, 6), (6, 5))]
    cat = [cirq.H(ring[0])]
    for i, j in ((0, 1), (0, 5), (1, 2), (5, 4)):
        cat += [cirq.H(ring[j]), cirq.CZ(ring[i], ring[j]), cirq.H(ring[j])]
    layers = _second_order(ring, steps)
    evolution = [_native_bond(a, b, time) for bonds, time in layers for a, b in bonds]
    circuit = cirq.merge_single_qubit_gates_to_phxz(cirq.Circuit(cat, evolution, cat[::-1]))
    circuit = cirq.stratified_circuit(circuit, categories=[cirq.CZ, cirq.PhasedXZGate])
    return cirq.drop_empty_moments(circuit) + cirq.Circuit(cirq.measure(*ring, key="m"))
