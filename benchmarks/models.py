"""Varied small systems, each a Hamiltonian with a simple state, and their exact matrices."""

import pathlib

import cirq
import numpy as np
import scipy.sparse.csgraph

import lcu_cirq as lcu
from benchmarks import harness

Q = cirq.LineQubit.range(12)


def random_sum(qubits: int, terms: int, longest: int, seed: int) -> cirq.PauliSum:
    rng = np.random.default_rng(seed)
    sites = (rng.choice(qubits, rng.integers(1, longest + 1), replace=False) for _ in range(terms))
    strings = (cirq.PauliString({Q[q]: "XYZ"[rng.integers(3)] for q in own}) for own in sites)
    return sum(float(rng.normal()) * string for string in strings)


def lithium_hydride():
    """At 1.45 Å in STO-3G with its core frozen, from the integrals that OpenFermion ships."""
    harness.require("openfermion")
    import openfermion

    path = pathlib.Path(openfermion.config.DATA_DIRECTORY, "H1-Li1_sto-3g_singlet_1.45")
    return openfermion.MolecularData(filename=str(path)).get_molecular_hamiltonian([0], range(1, 6))


def models() -> dict[str, tuple]:
    plus = cirq.Circuit(cirq.H.on_each(Q[:6]))
    second = lcu.heisenberg(8, edges=[(site, (site + 2) % 8) for site in range(8)])
    fields = np.random.default_rng(1).uniform(-5, 5, 8).tolist()
    hydrogen = lcu.read_hamiltonian(pathlib.Path(__file__).parents[1] / "examples" / "h2.txt")
    return {
        "ring of 6": (lcu.heisenberg(6), "010101"),
        "ring of 7": (lcu.heisenberg(7), "0101010"),
        "ring of 10, singlet pairs": (lcu.heisenberg(10), lcu.singlet_pairs(10)),
        "frustrated ring of 8": (lcu.heisenberg(8) + 0.4 * second, lcu.singlet_pairs(8)),
        "disordered chain of 8": (lcu.xxz(8, delta=1, field=fields, periodic=False), "01" * 4),
        "Ising ring of 6, field 0.3": (lcu.transverse_field_ising(6, field=0.3), plus),
        "Ising ring of 6, field 1": (lcu.transverse_field_ising(6), plus),
        "Ising ring of 6, field 3": (lcu.transverse_field_ising(6, field=3), plus),
        "Hubbard chain of 4, u = 1": (lcu.hubbard(4, u=1, periodic=False), "10100101"),
        "Hubbard ring of 4, u = 8": (lcu.hubbard(4, u=8), "10100101"),
        "20 random strings on 6": (random_sum(6, 20, 3, 11), "010110"),
        "300 random strings on 5": (random_sum(5, 300, 5, 12), "01011"),
        "H₂": (hydrogen, "1100"),
        "LiH": (lithium_hydride(), "1100000000"),
    }


def in_sector(sums: list[cirq.PauliSum], state, size: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Their matrices and the state's vector, on the bitstrings that they can reach from it."""
    if isinstance(state, str):
        vector = np.eye(2**size)[int(state, 2)]
    else:
        vector = state.final_state_vector(qubit_order=Q[:size], dtype=complex)
    matrices = [sum(string.sparse_matrix(Q[:size]) for string in total) for total in sums]
    _, labels = scipy.sparse.csgraph.connected_components(sum(map(abs, matrices)) > 1e-12)
    kept = np.flatnonzero(np.isin(labels, labels[abs(vector) > 1e-9]))
    return [matrix.tocsr()[kept][:, kept].toarray() for matrix in matrices], vector[kept]
