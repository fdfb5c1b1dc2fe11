"""The time and memory that `MPSSampler` takes, if every bond grows as fast as it can."""

import itertools
from collections.abc import Iterable

import cirq
import numpy as np

from lcu_cirq.mps import evolution, shots
from lcu_cirq.mps.line import Line, matrices_at
from lcu_cirq.mps.mps_sampler import lines_of
from lcu_cirq.simulator.resources import Footprint, core_count
from lcu_cirq.simulator.sweeps import SweepTable

# Measured on one core; `benchmarks/run.py mps` checks their sum.
_BLOCK_SECONDS = 4e-4  # quimb's bookkeeping.
_SPLIT_SECONDS = 2.2e-9  # Times m · n · min(m, n), to split a matrix of m × n.
_BIT_SECONDS = 3e-8  # For each shot and site.
_PRODUCT_SECONDS = 3e-10  # The same, times the site's two bonds.
_POINTS = 4  # The first points of a sweep stand for the others.


def workload(
    sweeps: Iterable[tuple[cirq.AbstractCircuit, cirq.Sweep, int, bool]], max_bond: int
) -> Footprint:
    """For circuits with their sweeps and repetitions, and whether half the bond checks them."""
    known: dict[tuple[bytes, int], list[int]] = {}
    seconds, state_bytes = 0.0, 0
    for circuit, sweep, repetitions, is_checked in sweeps:
        times = []
        for line, values in itertools.islice(lines_of(circuit, SweepTable(sweep)), _POINTS):
            stages = list(evolution.stages_of(line, matrices_at(line, values)))
            from_table = shots.has_table(line.sites, len(line.measured), max_bond, repetitions)
            time = 0.0
            for bond in max_bond, max_bond // 2:
                evolving, bonds = _evolving(line, stages, bond, known)
                sizes = np.multiply(bonds[:-1], bonds[1:])
                drawn = np.zeros(len(line.measured)) if from_table else sizes
                time += evolving + repetitions * (_BIT_SECONDS + _PRODUCT_SECONDS * drawn).sum()
                state_bytes = max(state_bytes, 32 * int(sizes.sum()))
                if not is_checked or max(bonds) < bond or 2 ** (line.sites // 2) <= bond:
                    break
            times.append(time)
        # Only the first point pays for what they all begin with.
        work = times[0] + (len(sweep) - 1) * float(np.mean(times[1:] or [0]))
        seconds += work / min(core_count(), len(sweep))
    room = max(evolution.CACHE_BYTES, evolution.CACHE_STATES * state_bytes)
    kept = min(len(known) * state_bytes, room)
    return Footprint(float(seconds), kept + 4 * state_bytes)


def _evolving(
    line: Line,
    stages: list[evolution.Stage],
    max_bond: int,
    known: dict[tuple[bytes, int], list[int]],
) -> tuple[float, list[int]]:
    """The time for the stages that are not `known`, and the bond to the left of each site."""
    seconds, bonds = 0.0, [1] * (line.sites + 1)
    for stage in stages:
        if (stage.key, max_bond) not in known:
            bonds = bonds.copy()
            for _, sites in stage.blocks:
                for site in sites[1:]:
                    smaller, larger = sorted((2 * bonds[site - 1], 2 * bonds[site + 1]))
                    seconds += _BLOCK_SECONDS + _SPLIT_SECONDS * smaller**2 * larger
                    bonds[site] = min(smaller, max_bond)
            known[stage.key, max_bond] = bonds
        bonds = known[stage.key, max_bond]
    return seconds, bonds
