"""The fitted filter against exact answers: `python benchmarks/fitted.py PART`.

The parts are coverage, scaling, ring20, spectra, willow and willow_coverage.
"""

import argparse
import time
import warnings

import cirq
import numpy as np
import scipy.sparse
from harness import peak_bytes

import lcu_cirq as lcu

OBSERVABLES = ["Z0 Z1", "X1 X2", "Z0"]
KINDS = "ring", "chain", "disorder", "frustration", "Ising", "random"


def draw(kind: str, n: int, rng: np.random.Generator) -> tuple[cirq.PauliSum, object]:
    """A model with random couplings, and a product of one- or two-site states."""
    q = cirq.LineQubit.range(n)
    paired = lcu.singlet_pairs(n) if rng.random() < 0.7 else "01" * (n // 2)
    if kind in ("ring", "chain"):
        return lcu.xxz(n, delta=rng.uniform(0.5, 1.5), periodic=kind == "ring"), paired
    if kind == "disorder":
        fields = rng.uniform(-1, 1, n).tolist()
        return lcu.xxz(n, delta=1, field=fields, periodic=False), lcu.singlet_pairs(n)
    if kind == "frustration":
        second = lcu.heisenberg(n, edges=[(site, site + 2) for site in range(n - 2)])
        return lcu.heisenberg(n) + rng.uniform(0.1, 0.5) * second, lcu.singlet_pairs(n)
    if kind == "Ising":
        h = lcu.transverse_field_ising(n, field=rng.uniform(0.7, 2), periodic=rng.random() < 0.5)
        return h, cirq.Circuit(cirq.H.on_each(q))
    h = sum(-rng.uniform(0.3, 1.3) * cirq.Z(qubit) for qubit in q)
    for _ in range(2 * n):
        sites = rng.choice(n, rng.integers(1, 4), replace=False)
        h += 0.6 * rng.normal() * cirq.PauliString({q[s]: "XYZ"[rng.integers(3)] for s in sites})
    return h, "0" * n


def truth(h: cirq.PauliSum, state, n: int) -> np.ndarray:
    """The energy and the observables of the lowest level that the state overlaps, by Lanczos."""
    q = cirq.LineQubit.range(n)
    vector = np.eye(1, 2**n, int(state, 2))[0] if isinstance(state, str) else None
    if vector is None:
        vector = state.final_state_vector(qubit_order=q, dtype=complex)
    matrix = scipy.sparse.csr_array(sum(string.sparse_matrix(q) for string in h))
    basis = np.array([vector], dtype=complex)
    for _ in range(min(120, 2**n)):
        new = matrix @ basis[-1]
        for _ in range(2):
            new = new - (basis.conj() @ new) @ basis
        if np.linalg.norm(new) < 1e-7:
            break
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    energies, vectors = np.linalg.eigh(basis.conj() @ (matrix @ basis.T))
    lowest = np.argmax(abs(vectors[0]) > 1e-6)
    level = vectors[:, lowest] @ basis
    strings = (cirq.PauliString({q[int(f[1:])]: f[0] for f in o.split()}) for o in OBSERVABLES)
    return np.array(
        [energies[lowest], *(np.vdot(level, s.sparse_matrix(q) @ level).real for s in strings)]
    )


def coverage(options) -> None:
    backend = lcu.ExactBackend() if options.exact else None
    sizes = {4: 0.3, 6: 0.3, 8: 0.2} | ({10: 0.2} if options.exact else {10: 0.1, 12: 0.1})
    random_models(options, sizes, options.runs or 200, int(options.shots or 1e6), backend)


def willow_coverage(options) -> None:
    sizes, device = {4: 0.5, 6: 0.35, 8: 0.15}, lcu.DeviceBackend("willow_pink")
    random_models(options, sizes, options.runs or 30, int(options.shots or 4e6), device, count=1)


def random_models(options, sizes: dict, runs: int, shots: int, backend, count: int = 3) -> None:
    """The coverage of the energy and of the first `count` observables."""
    rows = []
    for run in range(runs):
        rng, kind = np.random.default_rng([options.seed, run]), KINDS[run % len(KINDS)]
        n = int(rng.choice(list(sizes), p=list(sizes.values())))
        h, state = draw(kind, n, rng)
        problem = lcu.ground_state_property(h, OBSERVABLES[:count], state=state)
        rule, start = lcu.Auto(total_shots=shots), time.process_time()
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", lcu.AccuracyWarning)
            result = lcu.estimate(problem, rule, backend, seed=run, progress=False)
        errors = abs([result.energy.value, *result.value] - truth(h, state, n)[: count + 1])
        reach = np.array([result.energy.half_width(), *(result.interval()[1] - result.value)])
        rows.append([*errors, *reach, bool(warned)])
        print(
            f"{kind} of {n}: depth {result.depth}, {result.cost.max_two_qubit_gates} gates, errors "
            f"{errors.round(4)} within {reach.round(4)}, {time.process_time() - start:.1f} s",
            "MISSED" * bool((errors > reach).any()),
            *(f"WARNED: {warning.message!s:.90}" for warning in warned),
            flush=True,
        )
    errors, reach, warned = np.split(np.array(rows), [count + 1, 2 * count + 2], axis=1)
    is_far = (errors > 2 * reach).any(axis=1) & (warned[:, 0] == 0)
    print(f"energy and {OBSERVABLES[:count]}, {len(rows)} runs of {shots:,} shots")
    print(f"covered {(errors <= reach).mean(axis=0).round(3)}")
    print(f"median error {np.median(errors, 0).round(5)}")
    print(f"median half-width {np.median(reach, 0).round(5)}")
    print(f"{warned.sum():.0f} warn; {is_far.sum()} others are off by over two half-widths")


def show(name: str, problem, shots: int, backend, seed: int, energy: float, exact=None) -> None:
    start = time.time()
    result = lcu.estimate(problem, lcu.Auto(total_shots=shots), backend, seed=seed, progress=False)
    exact = problem.exact() if exact is None else exact
    error, reach = abs(result.value - exact), np.real(result.interval()[1] - result.value)
    if np.size(exact) > 5:
        figure = f"off by {error.max() / abs(exact).max():.1%} of the peak, "
        figure += (
            f"within {reach.max() / abs(exact).max():.1%}, {np.mean(error <= reach):.0%} covered"
        )
    else:
        figure = f"off by {np.round(error, 6)} within {np.round(reach, 6)}"
    print(
        f"{name}: {figure}; energy off by {result.energy.value - energy:.2g} within "
        f"{result.energy.half_width():.2g}; depth {result.depth}, "
        f"{result.cost.circuits:,} circuits, {result.cost.max_two_qubit_gates:,} gates, "
        f"{time.time() - start:.0f} s",
        flush=True,
    )


RING_ENERGIES = {6: -11.21110255092798, 10: -18.06178542, 12: -21.54956367, 20: -35.61754611950579}
OMEGA = np.linspace(-2, 16, 91)
HUBBARD_ENERGY = -1.95314531


def ring(n: int, shots: int, backend, seed: int, symmetrize: bool = False) -> None:
    problem = lcu.ground_state_property(
        lcu.heisenberg(n), "Z0 Z1", state="singlet_pairs", symmetrize=symmetrize
    )
    energy = RING_ENERGIES[n]
    show(f"ring of {n}, {shots:.0e} shots", problem, shots, backend, seed, energy, energy / (3 * n))


def scaling(options) -> None:
    for n in 6, 10:
        for shots in 10**6, 10**8, 10**10:
            ring(n, shots, None, options.seed)
    double = "0.25 - 0.25 Z0 - 0.25 Z4 + 0.25 Z0 Z4"
    problem = lcu.ground_state_property(lcu.hubbard(4, u=4), double, state="10100101")
    show("Hubbard ring, double occupancy", problem, 10**7, None, options.seed, -2.10274848)
    problem = lcu.energy_levels(lcu.heisenberg(10), state="01" * 5)
    gaps = lcu.estimate(problem, seed=options.seed, progress=False).gaps
    error = gaps.value[1] - np.diff(problem.exact())[0]
    print(f"ring of 10, singlet–triplet gap: off by {error:.2g} within {gaps.half_width():.2g}")


def ring20(options) -> None:
    ring(20, 10**8, None, options.seed)
    print(f"peak memory {peak_bytes() / 1e9:.1f} GB")


def spectrum(operator: str, eta: float, shots: int, backend, seed: int) -> None:
    problem = lcu.spectral_function(
        lcu.heisenberg(6), operator, state="singlet_pairs", omega=OMEGA, eta=eta
    )
    show(f"spectrum of {operator}, η = {eta}", problem, shots, backend, seed, RING_ENERGIES[6])


def hubbard() -> tuple[cirq.PauliSum, cirq.Circuit]:
    return lcu.hubbard(4, u=4, periodic=False), lcu.fermi_sea(4, up=2, down=2, periodic=False)


def spectra(options) -> None:
    for operator in "Z0", "X0":
        spectrum(operator, 0.5, 4 * 10**6, None, options.seed)
    h, sea = hubbard()
    problem = lcu.one_particle_spectrum(h, 0, state=sea, omega=np.linspace(-4, 8, 61), eta=0.5)
    show("Hubbard chain, one particle", problem, 10**7, None, options.seed, HUBBARD_ENERGY)


def willow(options) -> None:
    device, shots, seed = lcu.DeviceBackend("willow_pink"), 4 * 10**6, options.seed
    plus = cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(6)))
    ising = lcu.ground_state_property(lcu.transverse_field_ising(6), "Z0 Z1", state=plus)
    h, sea = hubbard()
    double = " + ".join(
        f"0.0625 - 0.0625 Z{k} - 0.0625 Z{k + 4} + 0.0625 Z{k} Z{k + 4}" for k in range(4)
    )
    occupancy = lcu.ground_state_property(h, double, state=sea)
    cases = {
        "ring6": lambda: ring(6, shots, device, seed),
        "ising": lambda: show(
            "Ising ring of 6", ising, shots, device, seed, -2 / np.sin(np.pi / 12)
        ),
        "hubbard": lambda: show("double occupancy", occupancy, shots, device, seed, HUBBARD_ENERGY),
        "spectrum": lambda: spectrum("Z0", 1.0, shots, device, seed),
        "ring12": lambda: ring(12, shots, device, seed, symmetrize=True),
    }
    for name in options.cases or cases:
        cases[name]()


if __name__ == "__main__":
    every = coverage, scaling, ring20, spectra, willow, willow_coverage
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", nargs="*", help="for willow, only these")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--shots", type=float, help="for each run of a coverage")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--exact", action="store_true", help="coverage without circuits")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
