"""How much signal survives on a device, and the refusal of jobs that would keep none."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.interference import DIRECT, Recipe
from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.operators import pauli
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings
from lcu_cirq.rounds.round import Round

_LEAST_FIDELITY = 0.002
_FAINT_FIDELITY = 0.1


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
    if fidelity < _LEAST_FIDELITY:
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


def judged(
    planned: Round, readings: Sequence[Readings], fidelity: Callable[[Recipe], float]
) -> Round:
    """The round with a doubt if its signal would be faint, and a refusal if it would vanish."""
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
    time, whose = abs(request.times).sum(axis=1).max(), "its expected fidelity"
    advice = (
        "Ask for shorter times (a smaller tau or beta, a larger eta or gap), fewer Trotter steps "
        "or a smaller system."
    )
    if request.recipe.test == DIRECT:
        time, whose = time / 2, "the expected fidelity of an observable's light cone"
        shorter = "a larger eta" if request.recipe.kick else "shorter times"
        advice = f"Ask for {shorter}, fewer Trotter steps or a state with fewer gates."
    figures = (
        f"A typical circuit evolves for a time of {time:.2g} ({planned.method}), and {whose} is at "
        f"most {typical:.1g}"
    )
    if typical >= _FAINT_FIDELITY:
        if not (request.recipe.kick and min(fidelities) < _FAINT_FIDELITY):
            return planned
        remark = (
            f"In a typical circuit an observable's light cone has a fidelity of {typical:.1g}. The "
            "longest keep little signal, which widens the interval. A larger eta shortens them."
        )
        return attrs.evolve(planned, remarks=(*planned.remarks, remark))
    is_lost = typical < _LEAST_FIDELITY
    verdict = ": the signal would vanish" if is_lost else ", so expect a large hardware bias"
    text = f"{figures}{verdict}. {advice}"
    return attrs.evolve(planned, doubts=(*planned.doubts, text), refusal=text if is_lost else "")
