"""How much signal survives on a device, and the Trotter step that makes the best of it."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from lcu_cirq.backends import stepping
from lcu_cirq.backends.request import Readings
from lcu_cirq.backends.round import Round
from lcu_cirq.circuits import forecast, interference
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.hardware.device import DeviceModel
from lcu_cirq.hardware.layout import Layout
from lcu_cirq.operators import pauli
from lcu_cirq.problems.system import System

_LOST = 0.002
_FAINT = 0.1

# The bias that mitigation leaves, for each gate error that a circuit is expected to suffer.
_BIAS_PER_ERROR = 0.3


def balanced_step(layout: Layout, readings: Sequence[Readings], fine: Trotter) -> float:
    """The step with the least Trotter bias plus noise bias, that also fits the device's limits.

    `fine` has the step that shot noise alone would call for, and none shorter is of any use.
    """
    splitting = interference.splitting_of(layout.system, readings[0].recipe)
    order, limits = fine.order, layout.model.config.limits
    recipes = [wanted.recipe for wanted in readings]
    costliest = max(recipes, key=lambda r: interference.build(layout.system, r).two_qubit_gates)
    one, two = (layout.lowered(attrs.evolve(costliest, order=order, steps=n)) for n in (1, 2))
    errors_a_step = max(math.log(max(one.fidelity, 1e-300) / max(two.fidelity, 1e-300)), 0.0)

    times = [
        interference.longest_evolution(r, w.times) for r, w in zip(recipes, readings, strict=True)
    ]
    importance = np.concatenate([wanted.importance for wanted in readings]) + 1e-300
    typical, longest = np.average(np.concatenate(times), weights=importance), max(map(max, times))

    # The minimum of  trotter_bias · step^order + noise_bias / step.
    trotter_bias = forecast.energy_shift(splitting, order, 1) * stepping.sensitivity(
        splitting, readings
    )
    noise_bias = _BIAS_PER_ERROR * errors_a_step * typical
    balanced = (noise_bias / (order * trotter_bias)) ** (1 / (order + 1))

    room = min(
        (1000 * limits.circuit_us - one.duration_ns) / max(two.duration_ns - one.duration_ns, 1),
        (limits.moments - one.moments) / max(two.moments - one.moments, 1),
    )
    # Routing makes a step's length vary a little.
    fitting = longest / stepping.steps_within(0.9 * room)
    return float(
        min(max(fine.step or 0.0, balanced, fitting), 1.5 * forecast.safe_step(splitting, order))
    )


@functools.lru_cache(maxsize=32)
def check_terms(system: System, model: DeviceModel) -> None:
    """Refuses an H that is hopeless on the device, from its terms alone, before any gate is built.

    Strings that flip the same qubits can share a ladder of CNOTs. Only the way up is counted, once,
    which leaves a factor of four for gates that cancel in a second-order step.
    """
    ladders: dict[object, int] = {}
    for string, _ in system.terms:
        flips = pauli.flipped(string)
        rungs = len(string) - 1 if flips else min(len(string) - 1, 1)
        ladders[flips or string] = max(rungs, ladders.get(flips or string, 0))
    check_gates(sum(ladders.values()), system.size + 1, model)


def check_gates(gates: int, qubits: int, model: DeviceModel) -> None:
    """Refuses one Trotter step's two-qubit gates if no placement or routing could save them."""
    # Any connected patch has this many couplers, and none has better ones.
    best = sorted(error for _, _, error in model.graph.edges(data="error"))[: max(qubits - 1, 1)]
    fidelity = (1 - float(np.mean(best or 0))) ** gates
    microseconds = gates / max(qubits // 2, 1) * model.two_qubit_ns / 1000
    limit = model.config.limits.circuit_us
    if fidelity < _LOST:
        cause = f"even on its best couplers the signal would vanish (fidelity {fidelity:.1g})"
    elif microseconds > limit:
        cause = f"even side by side they last {microseconds:,.0f} µs, past circuit_us = {limit:g}"
    else:
        return
    raise ValueError(
        f"A circuit with a single Trotter step takes some {gates:,} two-qubit gates or more on "
        f"{model.config.processor}, and {cause}. No shorter time helps: drop the Hamiltonian's "
        "smallest terms, or use a smaller system or a simpler state."
    )


def check_signal(
    planned: Round, readings: Sequence[Readings], fidelity: Callable[[Recipe], float]
) -> list[str]:
    """Refuses a job whose signal would vanish, and returns a warning if it would be faint."""
    weights, fidelities = [], []
    for request in planned.requests:
        wanted = readings[request.measurement or 0]
        by_node = np.bincount(wanted.nodes, wanted.importance)
        weights.append(by_node[request.nodes] @ request.value_factors.clip(0) + 1e-300)
        fidelities.append(fidelity(request.recipe))
    order = np.argsort(fidelities)
    cumulative = np.cumsum(np.take(weights, order))
    median = int(order[np.searchsorted(cumulative, cumulative[-1] / 2)])
    typical, request = fidelities[median], planned.requests[median]
    figures = (
        f"A typical circuit evolves for a time of {abs(request.times).sum(axis=1).max():.2g} "
        f"({planned.method}), and its expected fidelity is at most {typical:.1g}"
    )
    advice = (
        "Ask for shorter times (a smaller tau or beta, a larger eta or gap), fewer Trotter steps "
        "or a smaller system."
    )
    if typical < _LOST:
        raise ValueError(f"{figures}: the signal would vanish. {advice}")
    return [f"{figures}, so expect a large hardware bias. {advice}"] * (typical < _FAINT)
