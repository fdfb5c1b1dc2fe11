"""A plan's forecast against the time from the call to the result, for twenty mixed jobs.

A row is the factor between the two, whichever is larger. The jobs run on one thread and are timed
by the processor's clock, so a busy machine does not count.
"""

import time
import warnings
from collections.abc import Callable, Iterator

import cirq
import numpy as np

import lcu_cirq as lcu
from benchmarks import harness, models

TIMES, OMEGA = np.linspace(0.1, 0.8, 8), np.linspace(-2, 16, 46)


def _qsim() -> lcu.SamplerBackend:
    harness.require("qsimcirq")
    import qsimcirq

    return lcu.SamplerBackend(qsimcirq.QSimSimulator(seed=1))


def _ring(sites: int, **filter_settings: float):
    h = lcu.heisenberg(sites)
    return lcu.ground_state_property(h, "Z0 Z1", state="singlet_pairs", **filter_settings)


def _amplitude(sites: int):
    return lcu.amplitude(lcu.heisenberg(sites), state="singlet_pairs", time=TIMES)


def _thermal(h: cirq.PauliSum):
    return lcu.thermal(h, "Z0 Z1", beta=[0.1, 0.3])


def _molecule(name: str):
    h, state = models.models()[name]
    if name == "LiH":
        return lcu.amplitude(h, state=state, time=TIMES)
    return lcu.ground_state_property(h, "Z0", state=state)


def _jobs() -> dict[str, Callable[[], tuple]]:
    """Each gives a problem, a rule and a backend."""
    willow, few = lcu.DeviceBackend("willow_pink"), lcu.Auto(total_shots=100_000)
    ising, hubbard = lcu.transverse_field_ising(8, field=1.5), lcu.hubbard(4, u=4)
    chain, neel = lcu.heisenberg(8, periodic=False), "01" * 4
    spectrum = {"state": "singlet_pairs", "omega": OMEGA, "eta": 1}
    gaussian = {"energy": -11.2111, "tau": 0.6}
    return {
        "ring of 6": lambda: (_ring(6), None, None),
        "ring of 12": lambda: (_ring(12), None, None),
        "Ising ring of 8": lambda: (lcu.ground_state_property(ising, "X0"), None, None),
        "Hubbard ring": lambda: (lcu.ground_state_property(hubbard, "Z0 Z4"), None, None),
        "two levels": lambda: (lcu.energy_levels(chain, state=neel), None, None),
        "spectrum": lambda: (
            lcu.spectral_function(lcu.heisenberg(6), "Z0", **spectrum),
            None,
            None,
        ),
        "the paper's filter, 14": lambda: (_ring(14, energy=-25.0542, tau=1), None, None),
        "susceptibility": lambda: (lcu.susceptibility(chain, "Z3", "Z4", **spectrum), None, None),
        "qsim, Halton": lambda: (_ring(6, **gaussian), lcu.Halton(1024, 100), _qsim()),
        "qsim, amplitudes": lambda: (_amplitude(14), None, _qsim()),
        "qsim, ring of 4": lambda: (_ring(4), None, _qsim()),
        "Willow, amplitudes of 4": lambda: (_amplitude(4), None, willow),
        "Willow, amplitudes of 10": lambda: (_amplitude(10), few, willow),
        "Willow, ring of 4": lambda: (_ring(4), None, willow),
        "Willow, dynamics": lambda: (
            lcu.dynamics(chain, "Z3", state=neel, time=TIMES),
            few,
            willow,
        ),
        "H₂": lambda: (_molecule("H₂"), None, None),
        "LiH, amplitudes": lambda: (_molecule("LiH"), None, None),
        "thermal, ring of 4": lambda: (_thermal(lcu.heisenberg(4)), None, None),
        "thermal, ring of 6": lambda: (_thermal(lcu.heisenberg(6)), None, None),
        "thermal, Ising ring of 8": lambda: (_thermal(ising), None, None),
    }


def _run(job: tuple) -> float:
    start = time.process_time()
    lcu.estimate(*job, seed=1, progress=False)
    return time.process_time() - start


def _rows(quick: bool) -> list[harness.Row]:
    warnings.simplefilter("ignore", lcu.AccuracyWarning)
    rows = []
    for name, make in list(_jobs().items())[:: 5 if quick else 1]:
        job = make()
        _, found = harness.timed_cold(lambda job=job: _run(job))
        expected = lcu.plan(*job, seed=1).simulation.seconds
        note = f"{expected:.3g} s for {found:.3g}"
        rows.append(
            harness.Row(name, max(expected / found, found / expected), at_most=3, note=note)
        )
    return rows


def run(quick: bool) -> Iterator[harness.Row]:
    rows = harness.in_new_process(_rows, quick, OMP_NUM_THREADS="1")
    yield from rows
    yield harness.Row("within a factor of three", sum(row.met for row in rows), "", at_least=18)
