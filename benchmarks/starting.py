"""The default starting state against exact answers: `python benchmarks/starting.py PART`.

The parts are coverage, ising, overlaps and layers.
"""

import argparse
import time
import warnings

import cirq
import fitted
import numpy as np
import scipy.sparse.csgraph
import scipy.sparse.linalg

import lcu_cirq as lcu

KINDS = (*fitted.KINDS, "ordered", "field", "odd", "Hubbard")
OBSERVABLES = ["Z0 Z1", "Z0"]


def draw(
    kind: str, rng: np.random.Generator, sizes=(4, 6, 8, 10)
) -> tuple[cirq.PauliSum, int, object]:
    """A model with random couplings, its number of qubits, and its `particles`."""
    n, periodic, variant = int(rng.choice(sizes)), bool(rng.random() < 0.5), rng.integers(3)
    if kind in fitted.KINDS:
        return fitted.draw(kind, n, rng)[0], n, None
    if kind == "Hubbard":
        up = int(rng.integers(1, n // 4 + 2))
        particles = up, int(min(n // 4 + variant % 2, n // 2 - 1))
        return lcu.hubbard(n // 2, u=rng.uniform(1, 8), periodic=False), n, particles
    if kind == "ordered" and variant:
        options = {"coupling": rng.choice([-1.0, 1.0]), "field": rng.uniform(0.1, 0.7)}
        return lcu.transverse_field_ising(n, periodic=periodic, **options), n, None
    if kind == "ordered":
        return lcu.xxz(n, delta=rng.uniform(1.5, 4), periodic=periodic), n, None
    if kind == "odd":
        field = rng.uniform(0.1, 0.8)
        return (
            lcu.xxz(n - 1, delta=rng.uniform(0.5, 1.5), field=field, periodic=periodic),
            n - 1,
            None,
        )
    if variant:
        return (
            lcu.xxz(n, delta=rng.uniform(0, 1.5), field=rng.uniform(0, 4), periodic=periodic),
            n,
            None,
        )
    # An anisotropic XY chain, whose ground state changes its parity as the field grows.
    q, anisotropy = cirq.LineQubit.range(n), rng.uniform(0.2, 0.8)
    h = lcu.xxz(n, delta=0, field=rng.uniform(0, 2.5), periodic=False)
    return h + anisotropy * sum(cirq.X(q[j]) * cirq.X(q[j + 1]) for j in range(n - 1)), n, None


def matrix_of(h: cirq.PauliSum, n: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(sum(s.sparse_matrix(cirq.LineQubit.range(n)) for s in h))


def ground_level(h: cirq.PauliSum, n: int, particles) -> tuple[float, np.ndarray]:
    """The lowest energy of all with these particles, and columns that span its level."""
    kept = np.arange(2**n)
    if particles:
        up, down = np.bitwise_count(np.divmod(kept, 2 ** (n // 2)))
        kept = kept[(up == particles[0]) & (down == particles[1])]
    block = matrix_of(h, n)[kept][:, kept].toarray()
    energies, vectors = np.linalg.eigh(block if block.imag.any() else block.real)
    level = vectors[:, energies < energies[0] + 1e-11]
    return energies[0], scipy.sparse.eye_array(2**n).tocsc()[:, kept] @ level


def models(options):
    for run in range(options.runs):
        kind = KINDS[run % len(KINDS)]
        yield run, kind, *draw(kind, np.random.default_rng([options.seed, run]))


def judged(name: str, h: cirq.PauliSum, n: int, particles, seed: int, options) -> np.ndarray:
    """The errors of a run against the true ground state, its half-widths, and whether it warns."""
    start, backend = time.process_time(), lcu.ExactBackend() if options.exact else None
    state = (
        None
        if options.layers is None
        else lcu.starting_state(h, layers=options.layers, particles=particles)
    )
    problem = lcu.ground_state_property(h, OBSERVABLES, state=state, particles=particles)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", lcu.AccuracyWarning)
        result = lcu.estimate(problem, backend=backend, seed=seed, progress=False)
    energy, level = ground_level(h, n, particles)
    errors = [abs(result.energy.value - energy)]
    for text, value in zip(OBSERVABLES, result.value, strict=True):
        string = cirq.PauliString({cirq.LineQubit(int(f[1:])): f[0] for f in text.split()})
        # Any state of a degenerate level is a ground state.
        values = np.linalg.eigvalsh(level.conj().T @ (matrix_of([string], n) @ level))
        errors.append(abs(value - np.clip(value, values[0], values[-1])))
    reach = np.array([result.energy.half_width(), *(result.interval()[1] - result.value)])
    is_missed = bool((errors > reach + 1e-12).any())
    print(
        f"{name}: {result.cost.max_two_qubit_gates} gates, errors {np.round(errors, 4)} within "
        f"{reach.round(4)}, {time.process_time() - start:.1f} s",
        "MISSED" * is_missed,
        *(f"WARNED: {warning.message!s:.70}" for warning in warned),
        flush=True,
    )
    return np.r_[errors, reach + 1e-12, bool(warned)]


def summary(rows: list[np.ndarray]) -> None:
    count = 1 + len(OBSERVABLES)
    errors, reach, warned = np.split(np.array(rows), [count, 2 * count], axis=1)
    print(f"energy and {OBSERVABLES}, {len(rows)} runs, of which {warned.sum():.0f} warn")
    print(f"covered {(errors <= reach).sum(axis=0)}; all at once {(errors <= reach).all(1).sum()}")
    print(f"median half-width {np.median(reach, 0).round(5)}")
    for widths in 1, 2:
        silent = ((errors > widths * reach) & (warned == 0)).any(axis=1).sum()
        print(f"{silent} are off by over {widths} half-width(s) without a warning")


def coverage(options) -> None:
    summary(
        [
            judged(f"{run} {kind} of {n}", h, n, particles, run, options)
            for run, kind, h, n, particles in models(options)
        ]
    )


def ising(options) -> None:
    chains = {
        g: lcu.transverse_field_ising(8, field=g, periodic=False) for g in np.linspace(0.2, 2, 9)
    }
    summary(
        [
            judged(f"field {g:.3g}", h, 8, None, options.seed + run, options)
            for run, (g, h) in enumerate(chains.items())
        ]
    )


def overlaps(options) -> None:
    """The state's weight in the true ground state, which needs no run."""
    rows = []
    for run, kind, h, n, particles in models(options):
        start = time.process_time()
        state = lcu.starting_state(h, layers=options.layers, particles=particles)
        seconds, (energy, level) = time.process_time() - start, ground_level(h, n, particles)
        overlap = (
            np.linalg.norm(state.circuit.final_state_vector(dtype=complex).conj() @ level) ** 2
        )
        rows.append((overlap, seconds))
        print(
            f"{run} {kind} of {n}: overlap {overlap:.3f}, {state} for {energy:.6g}, {seconds:.1f} s"
        )
    found, seconds = np.array(rows).T
    print(f"median overlap {np.median(found):.3f}; {(found < 0.5).sum()} are under 0.5")
    print(f"median time {np.median(seconds):.1f} s, longest {seconds.max():.1f} s")


def layers(options) -> None:
    """Im χ(q, ω) at η = 1 for a kick at the centre, against that of the true ground state."""
    n, times = options.sites, np.linspace(0, 6, 61)
    chains = {
        "Heisenberg": lcu.heisenberg(n, periodic=False),
        "XX": lcu.xxz(n, delta=0, periodic=False),
        "XXZ, Δ = 0.5": lcu.xxz(n, delta=0.5, periodic=False),
        "XXZ, Δ = 2": lcu.xxz(n, delta=2, periodic=False),
        "Ising, field 0.5": lcu.transverse_field_ising(n, field=0.5, periodic=False),
        "Ising, field 1": lcu.transverse_field_ising(n, periodic=False),
        "Ising, field 1.5": lcu.transverse_field_ising(n, field=1.5, periodic=False),
    }
    z = 1 - 2.0 * (np.arange(2**n) >> np.arange(n)[::-1, None] & 1)
    waves = np.cos(np.outer(np.arange(n) - n // 2, np.linspace(0, np.pi, 9)))
    phases = np.exp(1j * np.outer(np.linspace(0, 14, 57) + 1j, times)) * times[1]

    def chi(matrix: scipy.sparse.csr_array, vector: np.ndarray) -> np.ndarray:
        _, sectors = scipy.sparse.csgraph.connected_components(matrix, directed=False)
        kept = np.flatnonzero(np.isin(sectors, sectors[abs(vector) > 1e-7]))
        both = np.stack([vector, z[n // 2] * vector], axis=1)[kept].astype(complex)
        generator = -1j * matrix[kept][:, kept]
        later = scipy.sparse.linalg.expm_multiply(generator, both, 0, times[-1], len(times))
        commutators = 2 * (later[..., 0].conj() * later[..., 1]).imag @ z[:, kept].T
        return (phases @ commutators @ waves).imag

    for name, h in chains.items():
        matrix = matrix_of(h, n).real
        matrix.eliminate_zeros()
        (energy,), ground = scipy.sparse.linalg.eigsh(matrix, 1, which="SA")
        true = chi(matrix, ground[:, 0])
        for count in options.counts or [None]:
            state = lcu.starting_state(h, layers=count)
            vector = state.circuit.final_state_vector(dtype=complex)
            error = (chi(matrix, vector) - true) / abs(true).max()
            pairs = (
                cirq.unitary(op) for op in state.circuit.all_operations() if len(op.qubits) == 2
            )
            print(
                f"{name}: {state} for {energy:.6g}, {sum(map(cirq.num_cnots_required, pairs))} CZ, "
                f"overlap {abs(ground[:, 0] @ vector) ** 2:.2f}, worst {abs(error).max():.1%}, "
                f"RMS {np.sqrt(np.mean(error**2)):.1%}",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, ising, overlaps, layers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("counts", nargs="*", type=int, help="for layers, the numbers to compare")
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--sites", type=int, default=16, help="for layers")
    parser.add_argument("--layers", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--exact", action="store_true", help="without circuits")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
