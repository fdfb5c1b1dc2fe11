"""The response of open spin chains to a kick at their centre, at η = 1, from H alone.

    python benchmarks/kick.py ground 16   # noiseless circuits, against the true ground state
    python benchmarks/kick.py willow 12   # virtual Willow, against its own start evolved exactly
    python benchmarks/kick.py plan 50     # the time that a plan for Willow takes
    python benchmarks/kick.py mps 50      # from H to the picture, on MPSSampler
    python benchmarks/kick.py xx 50       # the XX chain on MPSSampler, against free fermions
    python benchmarks/kick.py random 60   # so many random models, against diagonalisation

Errors are those of Im χ(q, ω), as shares of its peak.
"""

import argparse
import resource
import time

import attrs
import cirq
import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import lcu_cirq as lcu

MOMENTA, OMEGA, ETA = np.linspace(0, np.pi, 26), np.linspace(0, 14, 57), 1.0


def waves(sites):
    return np.cos(np.outer(MOMENTA, np.arange(sites) - sites // 2)).round(6)


def problem_of(h, sites, state=None):
    rows = [" + ".join(f"{c:.6f} Z{j}" for j, c in enumerate(row)) for row in waves(sites)]
    return lcu.susceptibility(h, rows, f"Z{sites // 2}", state=state, omega=OMEGA, eta=ETA)


def in_ground_state(sites):
    """For the Heisenberg chain, by sparse linear algebra among the states with no magnetisation."""
    states = np.flatnonzero(np.bitwise_count(np.arange(2**sites)) == sites // 2)
    z, size = 1 - 2 * (states >> np.arange(sites)[:, None] & 1), len(states)
    h = scipy.sparse.diags_array((z[:-1] * z[1:]).sum(axis=0) + 0.0)
    for bond in range(sites - 1):
        rows = np.flatnonzero(z[bond] != z[bond + 1])
        columns = states.searchsorted(states[rows] ^ 3 << bond)
        h = h + scipy.sparse.csr_array((np.full(len(rows), 2.0), (rows, columns)), (size, size))
    (energy,), ground = scipy.sparse.linalg.eigsh(h, 1, which="SA")
    kicked, unit = z[sites // 2] * ground[:, 0] + 0j, scipy.sparse.eye_array(size)

    def green(frequency):
        solved, _ = scipy.sparse.linalg.bicg((frequency + energy) * unit - h, kicked, rtol=1e-9)
        return z @ (ground[:, 0] * solved)

    return waves(sites) @ np.transpose([green(w) + green(-w) for w in OMEGA + 1j * ETA])


def of_free_fermions(sites, state):
    """For the XX chain in singlet pairs and layers of hops, from one-body matrices."""
    levels, modes = scipy.linalg.eigh_tridiagonal(np.zeros(sites), np.full(sites - 1, 2.0))
    density = np.kron(np.eye(sites // 2), [[0.5, -0.5], [-0.5, 0.5]])
    for gate in state.gates[state.simple_gates :]:
        hop = np.eye(sites, dtype=complex)
        hop[np.ix_(gate.qubits, gate.qubits)] = gate.matrix[2:0:-1, 2:0:-1] / gate.matrix[0, 0]
        density = hop @ density @ hop.conj().T
    # Z = 1 − 2n
    kick = np.eye(sites)[sites // 2]
    moved = modes.T @ (kick[:, None] * density - density * kick) @ modes
    lines = moved / (OMEGA[:, None, None] + 1j * ETA - np.subtract.outer(levels, levels))
    return 4 * waves(sites) @ np.einsum("ja,wab,jb->jw", modes, lines, modes)


def report(result, right):
    peak, (low, high) = abs(right.imag).max(), result.interval()
    for name, value in ("estimate", result.value), ("unmitigated", result.raw):
        if value is not None:
            errors = (value - right).imag / peak
            print(f"{name}: worst {abs(errors).max():.1%}, RMS {np.mean(errors**2) ** 0.5:.2%}")
    held = [(p(low) <= p(right)) & (p(right) <= p(high)) for p in (np.real, np.imag)]
    print(f"covered: {np.mean(held[1]):.1%} of Im χ, {np.mean(held[0]):.1%} of Re χ")
    print(f"peak {peak:.3g}, largest half-width {(high - low).imag.max() / 2 / peak:.1%}")
    budget = attrs.asdict(result.budget, recurse=False).items()
    print(*(f"{k} {abs(v.imag).max() / peak:.1%}" for k, v in budget if np.any(v)), sep=", ")


def random_model(rng):
    """A lopsided chain with a random product state, and what to measure and to kick it with."""
    sites = int(rng.integers(3, 8))
    line = cirq.LineQubit.range(sites)

    def string(first, length):
        return cirq.PauliString({qubit: rng.choice(list("XYZ")) for qubit in line[first:][:length]})

    h = sum(
        rng.normal() * string(j, n)
        for j in range(sites)
        for n in (1, 2, 2, 3)
        if rng.random() < 0.7
    )
    h += rng.choice([0, 1]) * lcu.xxz(sites, delta=rng.uniform(-1, 2), periodic=False)
    h += 10 ** rng.uniform(-1, 1) * string(rng.integers(sites), 1)
    state = cirq.Circuit(cirq.ry(rng.uniform(0, np.pi)).on(qubit) for qubit in line)
    letter, q = rng.choice(list("XYZ")), rng.uniform(0, np.pi)
    wave = sum(np.exp(1j * q * j) * cirq.PauliString({own: letter}) for j, own in enumerate(line))
    a, b = [wave, string(rng.integers(sites), 2)], string(rng.integers(sites), rng.integers(1, 3))
    omega, eta = np.linspace(-15, 15, 31), 10 ** rng.uniform(-0.4, 0.5)
    return lcu.susceptibility(h, a, b, state=state, omega=omega, eta=eta)


def coverage(count, seed):
    rng = np.random.default_rng(seed)
    problems = [random_model(rng) for _ in range(count)]
    for shots in 10**6, 10**10:
        reaches = []
        for problem in problems:
            result = lcu.estimate(problem, lcu.Auto(total_shots=shots), seed=seed, progress=False)
            miss, reach = result.value - problem.exact(), result.interval()[1] - result.value
            reaches.append([abs(part(miss)) / part(reach) for part in (np.real, np.imag)])
        held = np.mean(np.less_equal(reaches, 1), axis=(1, 2, 3))
        print(
            f"{shots:.0e} shots: {held.mean():.1%} covered, {held.min():.0%} in the worst model; "
            f"the worst error is {np.max(reaches):.2f} half-widths"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["ground", "willow", "plan", "mps", "xx", "random"])
    parser.add_argument("size", type=int, help="the sites, or the number of random models")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--store", help="keeps the counts, and resumes from them")
    parser.add_argument("--picture", help="where to save the map")
    given = parser.parse_args()
    case, sites = given.case, given.size
    if case == "random":
        coverage(given.size, given.seed)
        return

    h = lcu.xxz(sites, delta=0 if case == "xx" else 1, periodic=False)
    state = lcu.starting_state(h)
    print(f"{state} after {(start := time.process_time()):.0f} s")
    backend: lcu.Backend | cirq.Sampler | None = None
    if case != "ground":
        backend = lcu.MPSSampler() if case in ("mps", "xx") else lcu.DeviceBackend("willow_pink")
    problem = problem_of(h, sites, state)
    planned = lcu.plan(problem, backend=backend, seed=given.seed)
    print(f"{planned}\nplanned in {time.process_time() - start:.1f} s", flush=True)
    if case == "plan":
        return

    result = lcu.integrate(lcu.collect(planned, store=given.store, progress=False))
    axes = lcu.plot_spectrum(result)
    if given.picture:
        axes.figure.savefig(given.picture, dpi=120)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{result}\nin all {time.process_time():.0f} s of one core and {memory:.1f} GB")
    if case == "willow":
        report(result, problem.exact())
    elif case == "xx":
        report(result, of_free_fermions(sites, problem.system.state))
    elif case == "ground":
        report(result, in_ground_state(sites))


if __name__ == "__main__":
    main()
