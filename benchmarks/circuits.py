"""The circuits that the simulator is timed on: foreign ones, and the package's own."""

import itertools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np
import sympy

import lcu_cirq as lcu
from lcu_cirq.backends.backend import Batch

T = sympy.Symbol("t")


def times(points: int) -> cirq.Sweep:
    return cirq.Zip(cirq.Points("t", np.linspace(0.1, 2.0, points)))


def second_order(sites: Sequence[cirq.Qid], steps: int) -> Iterator[tuple[list, sympy.Expr]]:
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
    for bonds, time in second_order(sites, steps):
        for a, b in bonds:
            bell = [cirq.CNOT(a, b), cirq.H(a)]
            ops += [*bell, cirq.CCZ(control, a, b) ** (4 * time / np.pi), *bell[::-1]]
            ops.append(cirq.Z(control) ** (-time / np.pi))
    return cirq.Circuit(ops, cirq.H(control), cirq.measure(control, key="m"))


def ising_ring(qubits: int, steps: int) -> cirq.Circuit:
    """First-order steps of H = ΣZZ + ΣX from |0…0⟩, unrolled, with every qubit measured."""
    q = cirq.LineQubit.range(qubits)
    bonds = [cirq.ZZ(a, b) ** (2 * T / steps / np.pi) for a, b in itertools.pairwise([*q, q[0]])]
    step = [*bonds[::2], *bonds[1::2], *cirq.rx(2 * T / steps).on_each(q)]
    return cirq.Circuit(step * steps, cirq.measure(*q, key="m"))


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


def neel(sites: int) -> str:
    return "01" * (sites // 2)


def planned(sites: int, times: Sequence[float], backend) -> Batch:
    """The first batch that the package plans for the ring's amplitude from the Néel state."""
    problem = lcu.amplitude(lcu.heisenberg(sites), state=neel(sites), time=times)
    return lcu.plan(problem, lcu.MonteCarlo(1, 1000), backend, seed=0).batches[0]


def planned_ring(qubits: int, steps: int, at: cirq.Sweep) -> tuple[cirq.Circuit, cirq.Sweep]:
    """The package's own Hadamard test of what `controlled_ring` measures, at the times `at`."""
    trotter = lcu.Trotter(order=2, steps=steps, check=False)
    batch = planned(qubits - 1, [1.0], lcu.SamplerBackend(trotter=trotter, test="hadamard"))
    real_part, values = batch.sweep[0], np.array([point["t"] for point in at])
    # With no constant in H, only the step depends on the time.
    step = cirq.Points("dt0", (real_part["dt0"] * values).tolist())
    return batch.circuit, cirq.Zip(step, cirq.Points("phase", [real_part["phase"]] * len(at)))


def planned_on_willow(steps: int, times: Sequence[float], **options) -> Batch:
    trotter = lcu.Trotter(order=2, steps=steps, check=False)
    return planned(6, times, lcu.DeviceBackend("willow_pink", trotter, **{"twirls": 0} | options))
