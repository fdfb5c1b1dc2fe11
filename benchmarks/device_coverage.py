"""How often the 95% intervals hold on `willow_pink`: `python benchmarks/device_coverage.py`.

Every problem runs once with default settings, and is set against `problem.exact()`. A problem
counts once however many values it has, and a complex value is held if both its parts are. With
`--noise 1.5` the device has that many times each error that its calibration reports. Its jobs
then share one simulator from several threads, so the seed does not fix their shots.
"""

import argparse
import dataclasses
import functools
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import cirq
import numpy as np

import lcu_cirq as lcu
from lcu_cirq.engine.chip import VirtualChip
from lcu_cirq.engine.device import describe
from lcu_cirq.engine.virtual import virtual_engine

SHOTS = 4_000_000
Case = tuple[str, Callable[[], lcu.Problem]]
case = functools.partial


def lowest(h: cirq.PauliSum) -> float:
    return float(np.linalg.eigvalsh(h.matrix())[0])


def neel(sites: int) -> str:
    return ("01" * sites)[:sites]


def plus(sites: int) -> cirq.Circuit:
    return cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(sites)))


def ground(h: cirq.PauliSum, o: str, state, tau: float) -> lcu.Problem:
    return lcu.ground_state_property(h, o, state=state, energy=lowest(h), tau=tau)


def partition(h: cirq.PauliSum, beta: float) -> lcu.Problem:
    """With H shifted so that Z is one, which makes its error a relative one."""
    h = h + np.log(np.exp(-beta * np.linalg.eigvalsh(h.matrix())).sum()) / beta
    return lcu.partition_function(h, beta=beta, energy=lowest(h))


def solve(h: cirq.PauliSum, o: str, state: str) -> lcu.Problem:
    """⟨x|O|x⟩ / ⟨x|x⟩ for a matrix whose condition number is three."""
    low, *_, high = np.linalg.eigvalsh(h.matrix())
    a = (h - low) * (2 / (high - low)) + 1
    return lcu.linear_system(a, o, state=state, gap=1, normalize=True)


def listed() -> dict[str, Callable[[], lcu.Problem]]:
    ring, ising, pairs = lcu.heisenberg, lcu.transverse_field_ising, lcu.singlet_pairs
    chain = functools.partial(lcu.heisenberg, periodic=False)
    open_ising = functools.partial(lcu.transverse_field_ising, periodic=False)
    h2 = lcu.read_hamiltonian(Path(__file__).parents[1] / "examples" / "h2.txt")
    hubbard, sea = (
        lcu.hubbard(2, u=4, periodic=False),
        lcu.fermi_sea(2, up=1, down=1, periodic=False),
    )
    omega, times = np.linspace(0, 8, 9), np.linspace(0.2, 1, 5)
    lower, lift = "0.5 X0 + 0.5j Y0", "0.5 X0 - 0.5j Y0"

    def response(kind: Callable, h: cirq.PauliSum, *operators: str, **options) -> Callable:
        return case(kind, h, *operators, energy=lowest(h), **{"omega": omega} | options)

    return {
        "amplitude, ring 4": case(lcu.amplitude, ring(4), state=neel(4), time=times),
        "amplitude, ring 8": case(lcu.amplitude, ring(8), state=neel(8), time=0.3),
        "amplitude, chain 7": case(lcu.amplitude, chain(7), state=neel(7), time=0.5),
        "amplitude, Ising 6": case(lcu.amplitude, ising(6), state="000000", time=0.8),
        "amplitude, Hubbard": case(lcu.amplitude, hubbard, state=sea, time=times),
        "amplitude, mixed 3": case(lcu.amplitude, chain(3), state="mixed", time=0.6),
        "ground ZZ, ring 4": case(ground, ring(4), "Z0 Z1", pairs(4), 0.3),
        "ground XX, ring 4": case(ground, ring(4), "X0 X1", pairs(4), 0.3),
        "ground YY, chain 4": case(ground, chain(4), "Y1 Y2", pairs(4), 0.3),
        "ground ZZ, ring 6": case(ground, ring(6), "Z0 Z1", pairs(6), 0.3),
        "ground ZZ, Ising 4": case(ground, ising(4), "Z0 Z1", plus(4), 0.4),
        "ground X, Ising 5": case(ground, open_ising(5), "X2", plus(5), 0.4),
        "ground Z, H2": case(ground, h2, "Z0", "1100", 1.0),
        "ground ZZ, Hubbard": case(ground, hubbard, "Z0 Z2", sea, 0.3),
        "Green ZZ, ring 4": response(
            lcu.greens_function, ring(4), "Z0", "Z1", state=pairs(4), eta=2
        ),
        "Green ladder, chain 4": response(
            lcu.greens_function, chain(4), lower, lift, state=pairs(4), eta=2
        ),
        "Green XX, Ising 3": response(
            lcu.greens_function, open_ising(3), "X1", "X1", state="000", eta=1.5
        ),
        "spectrum Z, ring 6": response(lcu.spectral_function, ring(6), "Z0", state=pairs(6), eta=1),
        "spectrum X, ring 4": response(lcu.spectral_function, ring(4), "X0", state=pairs(4), eta=1),
        "spectrum Z, Ising 4": response(
            lcu.spectral_function, ising(4), "Z0", state=plus(4), eta=1
        ),
        "structure factor, ring 4": response(
            lcu.structure_factor, ring(4), state=pairs(4), q=np.pi, eta=1.5
        ),
        "microcanonical, chain 3": case(lcu.microcanonical, chain(3), "Z0 Z1", energy=-2, tau=0.3),
        "microcanonical, Ising 5": case(
            lcu.microcanonical, open_ising(5), "X2", energy=-2, tau=0.3
        ),
        "thermal, chain 3": case(lcu.thermal, chain(3), "X0 X1", beta=0.3, energy=lowest(chain(3))),
        "thermal, Ising 3": case(
            lcu.thermal, open_ising(3), "Z0 Z1", beta=0.5, energy=lowest(open_ising(3))
        ),
        "partition, Ising 3": case(partition, open_ising(3), 0.4),
        "density of states, Ising 3": case(
            lcu.density_of_states, open_ising(3), energy=np.linspace(-4, 4, 9), tau=0.6
        ),
        "one-particle spectrum, Hubbard": case(
            lcu.one_particle_spectrum, hubbard, 0, state=sea, energy=0, omega=omega - 2, eta=2
        ),
        "dynamics, Ising 8": case(lcu.dynamics, open_ising(8), "X2", state="0" * 8, time=0.5),
        "dynamics, ring 6": case(lcu.dynamics, ring(6), "Z0", state=neel(6), time=times / 2),
        "dynamics, chain 5": case(lcu.dynamics, chain(5), "X1 Y2", state=neel(5), time=0.7),
        "linear system, chain 3": case(solve, chain(3), "Z0", "010"),
        "linear system, Ising 3": case(solve, open_ising(3), "X1", "000"),
    }


def drawn(seed: int, count: int) -> Iterator[Case]:
    """Chains with random couplings and fields. Every other one conserves nothing."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        kind = ("amplitude", "ground", "Green")[number % 3]
        sites = int(rng.integers(3, 7 if kind == "amplitude" else 5))
        qubits, h = cirq.LineQubit.range(sites), cirq.PauliSum()
        for a, b in itertools.pairwise(qubits):
            xx, yy, zz = rng.uniform(-1, 1, 3)
            h += xx * cirq.X(a) * cirq.X(b) + zz * cirq.Z(a) * cirq.Z(b)
            h += (yy if number % 2 else xx) * cirq.Y(a) * cirq.Y(b)
        for qubit in qubits:
            axis = (cirq.X, cirq.Y, cirq.Z)[rng.integers(3) if number % 2 else 2]
            h += rng.uniform(-1, 1) * axis(qubit)
        energies, vectors = np.linalg.eigh(h.matrix())
        state = format(abs(vectors[:, 0]).argmax(), f"0{sites}b")
        site, letter = rng.integers(sites - 1), rng.choice([*"XYZ"])
        name, one = f"random {kind}, {sites} qubits", f"{letter}{site}"
        if kind == "amplitude":
            yield name, case(lcu.amplitude, h, state=neel(sites), time=rng.uniform(0.5, 2))
        elif kind == "ground":
            yield name, case(ground, h, f"{one} {letter}{site + 1}", state, rng.uniform(0.3, 0.6))
        else:
            options = {"state": state, "energy": energies[0], "omega": [0, 1, 2, 3], "eta": 1.5}
            yield name, case(lcu.greens_function, h, one, one, **options)


def device(noise: float, seed: int) -> lcu.DeviceBackend:
    """Willow's calibration, on a processor with `noise` times its errors."""
    backend = lcu.DeviceBackend("willow_pink")
    if noise == 1:
        return backend
    stated = backend.model.noise_properties
    real = dataclasses.replace(
        stated,
        t1_ns={q: t / noise for q, t in stated.t1_ns.items()},
        tphi_ns={q: t / noise for q, t in stated.tphi_ns.items()},
        readout_errors={q: [noise * p for p in both] for q, both in stated.readout_errors.items()},
        gate_pauli_errors={gate: noise * p for gate, p in stated.gate_pauli_errors.items()},
        fsim_errors={
            gate: cirq.PhasedFSimGate(error.theta * noise**0.5, phi=error.phi * noise**0.5)
            for gate, error in stated.fsim_errors.items()
        },
    )
    chip = VirtualChip(describe(backend.config, backend.model.device, real), seed)
    engine = virtual_engine(backend.config, sampler=chip)
    return lcu.DeviceBackend("willow_pink", engine=engine)


def score(result: lcu.Estimate, exact) -> np.ndarray:
    """The share of the values held, and the mean squares of error, half-width and raw error."""
    parts = (np.real, np.imag)[: 1 + np.iscomplexobj(exact)]
    low, high, value, raw, exact = (
        np.array([part(x) for part in parts])
        for x in (*result.interval(), result.value, result.raw, exact)
    )
    held = ((low <= exact) & (exact <= high)).all(axis=0).mean()
    return np.array(
        [held, *(np.mean(x**2) for x in (value - exact, (high - low) / 2, raw - exact))]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run only problems whose names hold one of these")
    parser.add_argument("--seed", type=int, default=1, help="draws the problems, gauges and shots")
    parser.add_argument("--noise", type=float, default=1.0)
    parser.add_argument("--random", type=int, default=9, help="how many problems to draw")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lcu.AccuracyWarning)

    print(
        "problem | held | error | half-width | raw error | stderr | device | Trotter | CZ", end=""
    )
    print(" | circuits | batches | CPU s | method")
    scores, refused = [], 0
    for name, make in [*listed().items(), *drawn(options.seed, options.random)]:
        if options.names and not any(part in name for part in options.names):
            continue
        problem, start = make(), time.process_time()
        rule, backend = lcu.Auto(total_shots=SHOTS), device(options.noise, options.seed)
        try:
            planned = lcu.plan(problem, rule, backend, options.seed)
        except ValueError as error:
            print(name, f"refused: {error}", sep=" | ")
            refused += 1
            continue
        result = lcu.integrate(lcu.collect(planned, progress=False))
        scores.append(score(result, problem.exact()))
        lines = (result.stderr, result.budget.device, result.budget.trotter)
        sizes = [*np.sqrt(scores[-1][1:]), *(np.mean(np.real(line)) for line in lines)]
        cost, seconds = result.cost, round(time.process_time() - start)
        figures = [f"{scores[-1][0]:.0%}", *(f"{size:.3f}" for size in sizes)]
        spent = cost.max_two_qubit_gates, cost.circuits, cost.batches, seconds
        method = dict(planned.rows())["method"].partition(", on ")[0]
        print(name, *figures, *spent, method, sep=" | ", flush=True)

    held, *squares = np.mean(scores, axis=0)
    error, width, raw = np.sqrt(squares)
    typical = np.sqrt(np.median(scores, axis=0)[2])
    print(
        f"{len(scores)} problems run and {refused} refused: {held:.1%} held, RMS error {error:.3f} "
        f"(raw {raw:.3f}), RMS half-width {width:.3f} (median {typical:.3f})"
    )


if __name__ == "__main__":
    main()
