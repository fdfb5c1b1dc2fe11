"""The forecasts of a Trotter step's error over the true errors, and what each saving is worth.

True errors are of the step's matrix at half the safe step. The energy shift is the RMS over the
levels of the state. The observable is the worst Z, X or neighbouring ZZ in its lowest level.
"""

import collections
import functools
from collections.abc import Iterator

import attrs
import cirq
import numpy as np
import sympy

import lcu_cirq as lcu
from benchmarks import harness, models
from lcu_cirq.circuits import forecast, trotter
from lcu_cirq.circuits.layers import Splitting, split
from lcu_cirq.circuits.rotations import Clock

FORMULAS = {"order 2": (2, True), "Suzuki": (4, False), "Blanes–Moan": (4, True)}


def _sum(terms) -> cirq.PauliSum:
    return sum(c * cirq.PauliString({models.Q[q]: p for q, p in string}) for string, c in terms)


class _Truth:
    """A system in the eigenbasis of H."""

    def __init__(self, splitting: Splitting, state, size: int) -> None:
        sums = [_sum(term for block in layer for term in block.terms) for layer in splitting.layers]
        strings = [((q, "Z"), (q + 1, "Z")) for q in range(3)] + [((0, "Z"),)]
        strings += [((0, "X"),)] * (not splitting.keeps_vacuum)
        matrices, vector = models.in_sector(sums + [_sum([(s, 1)]) for s in strings], state, size)
        self.energies, basis = np.linalg.eigh(sum(matrices[: len(sums)]))
        turned = [basis.conj().T @ matrix @ basis for matrix in matrices]
        self.layers = [np.linalg.eigh(matrix) for matrix in turned[: len(sums)]]
        self.observables, self.state = turned[len(sums) :], basis.conj().T @ vector

    def step(self, sweeps: tuple[float, ...], step: float) -> np.ndarray:
        factors = [
            (vectors * np.exp(-1j * share * step * values)) @ vectors.conj().T
            for number, share in enumerate(sweeps)
            for values, vectors in self.layers[:: (-1) ** number]
        ]
        return functools.reduce(np.matmul, factors)

    def shifts(self, sweeps: tuple[float, ...], step: float) -> tuple[float, float]:
        """Of the energy and of an observable, by first-order perturbation theory."""
        half, gaps = np.exp(0.5j * step * self.energies), self.energies[:, None] - self.energies
        error = -(half[:, None] * self.step(sweeps, step) * half - np.eye(len(half))) / (1j * step)
        same = abs(gaps) < 1e-7
        lowest = same[np.argmax(abs(self.state) > 0.01)] * self.state
        lowest /= np.linalg.norm(lowest)
        change = np.where(same, 0, error / np.where(same, 1, gaps)) @ lowest
        moved = max(abs(2 * np.vdot(lowest, o @ change).real) for o in self.observables)
        return float(np.linalg.norm(error * same @ self.state)), moved

    def checked(self, sweeps: tuple[float, ...], order: int, step: float) -> float:
        """The error that a doubled step indicates over the true one, up to eight steps."""
        fine, coarse = (self.step(sweeps, step * size) for size in (1, 2))
        exact = np.diag(np.exp(-2j * step * self.energies))
        fine, coarse, exact = (
            np.array(
                [self.state.conj() @ np.linalg.matrix_power(u, n) @ self.state for n in range(5)]
            )
            for u in (fine @ fine, coarse, exact)
        )
        return float(np.linalg.norm(coarse - fine) / (2**order - 1) / np.linalg.norm(fine - exact))


def _crowded(frustration: float) -> float:
    """The forecast over the true shift, on a ring of 8 whose second singlet comes close."""
    second = lcu.heisenberg(8, edges=[(site, site + 2) for site in range(6)])
    state = lcu.singlet_pairs(8)
    system = lcu.amplitude(lcu.heisenberg(8) + frustration * second, state=state, time=1).system
    splitting = split(system, True)
    truth, step = _Truth(splitting, state, 8), forecast.safe_step(splitting) / 2
    lowest, above = truth.energies[abs(truth.state) > 0.1][:2]
    moved = forecast.observable_shift(splitting, 2, step)
    moved *= forecast.crowding(system.coupling, above - lowest)
    return moved / truth.shifts(trotter.sweeps(2, True), step)[1]


def run(quick: bool) -> Iterator[harness.Row]:
    ratios = collections.defaultdict(list)
    for name, (h, state) in list(models.models().items())[:: 6 if quick else 1]:
        system = lcu.amplitude(h, state=state, time=1).system
        truth, unit = _Truth(split(system, True), state, system.size), {}
        for label, (order, optimised) in FORMULAS.items():
            splitting = attrs.evolve(split(system, True), optimised=optimised)
            sweeps, safe = trotter.sweeps(order, optimised), forecast.safe_step(splitting, order)
            energy, observable = truth.shifts(sweeps, safe / 2)
            ratios[f"energy, {label}"] += [
                forecast.energy_shift(splitting, order, safe / 2) / energy
            ]
            moved = forecast.observable_shift(splitting, order, safe / 2)
            ratios[f"observable, {label}"] += [moved / observable]
            ratios[f"check at the safe step, {label}"] += [truth.checked(sweeps, order, safe)]
            unit[label] = forecast.stages(splitting, order) / safe * energy ** (1 / order)
        ratios["Suzuki's gates over Blanes and Moan's"] += [unit["Suzuki"] / unit["Blanes–Moan"]]
        apart, shared = (
            trotter.evolution(split(system, True, compact), 2, 8, Clock(sympy.Symbol("t")))
            for compact in (False, True)
        )
        note = f"sharing leaves {shared.two_qubit_gates:,} of {apart.two_qubit_gates:,} gates"
        yield harness.Row(f"energy, order 2: {name}", ratios["energy, order 2"][-1], note=note)
    ratios["observable, close levels"] = list(map(_crowded, (0.3, 0.35, 0.4, 0.45, 0.5)))
    for label, values in ratios.items():
        note = f"from {min(values):.2g} to {max(values):.2g}"
        yield harness.Row(f"median: {label}", float(np.median(values)), note=note)
