"""Warnings where H, the state and the operators order the modes of electrons differently.

A model or a molecule states its order. Anything else only shows one, by a symmetry that it has in
that order and lacks in the other.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.operators import pauli, spins
from lcu_cirq.operators.foreign import package_of
from lcu_cirq.operators.operators import Operator
from lcu_cirq.operators.origin import Origin
from lcu_cirq.operators.spins import IN_WORDS, SpinOrder, best_order, up_and_down
from lcu_cirq.problems.states import State

_TAG = "up modes, then down modes: "
_STATED = cirq.AbstractCircuit | cirq.QuantumState  # States that are taken as they stand.
_REORDER = {
    "blocks": "openfermion.reorder(operator, openfermion.up_then_down, {modes})",
    "alternate": "openfermion.reorder(operator, openfermion.up_then_down, {modes}, reverse=True)",
}


def in_blocks(sites: int) -> str:
    """The tag of a circuit, or of a gate in it, whose up modes come before its down modes."""
    return f"{_TAG}{sites}"


def spin_doubts(
    given: Sequence[Any],
    origins: Sequence[Origin],
    operators: Sequence[Operator],
    state: Any,
    rho: State,
) -> Iterator[str]:
    """At most one doubt about the state, and one about the operators.

    Args:
        given: H and the other operators, as the user gave them.
        origins: What their sources say.
        operators: The same, as they were read.
        state: The state as the user gave it.
        rho: The state as it was read.
    """
    sea, origin = _sea_sites(state), origins[0]
    if not sea and not any(each.is_fermionic for each in origins):
        return
    modes = max(operators[0].qubits | origin.qubits, default=0) // 2 * 2 + 2
    if not origin.spins:
        modes = max(modes, 2 * sea)  # H may leave its last modes idle.
    order = origin.spins or spins.hamiltonian_order(_terms(operators[0]), modes)
    if sea and order == "alternate":
        advice = "Use lcu.hubbard, or openfermion.reorder(h, openfermion.up_then_down)."
        yield (
            "A fermi_sea has all up modes first, but H's spins alternate, as OpenFermion's do, so "
            "this is not its Fermi sea. "
            + ('For a molecule, give state="hartree_fock".' if origin.hartree_fock else advice)
        )
    elif sea and order and 2 * sea != modes:
        yield (
            f"The fermi_sea has {sea} sites and H has {modes // 2}, so their down modes are on "
            "different qubits. Give both the same number."
        )
    elif order and origin.is_fermionic and not isinstance(state, _STATED):
        yield from _state_doubts(rho, order, modes, origin.hartree_fock)

    name, order = ("H", order) if order or not sea else ("the state", "blocks")
    for value, its_origin, operator in zip(given[1:], origins[1:], operators[1:], strict=True):
        is_beyond = max(operator.qubits, default=0) >= modes
        if value is given[0] or isinstance(value, Operator) or is_beyond:
            continue
        shown = its_origin.spins or _shown(value, its_origin, _terms(operator), order, modes)
        if shown and order and shown != order:
            as_paulis = its_origin.spins or _shown(None, Origin(), _terms(operator), order, modes)
            yield (
                f"An operator {'has' if its_origin.spins else 'seems to have'} {IN_WORDS[shown]}, "
                f"but {name} has {IN_WORDS[order]}. Their spin orders differ, so it measures "
                "something else. For a FermionOperator, give "
                f"{_REORDER[order].format(modes=modes)}."
                + " If it is meant as it stands, give its Pauli terms."
                * (as_paulis != shown)
            )
            return
        if shown and not order:
            name, order = "another", shown


def _terms(operator: Operator) -> spins.Terms:
    return dict(zip(operator.paulis, operator.coefficients.tolist(), strict=True))


def _sea_sites(state: Any) -> int:
    """The sites of the Fermi sea that a circuit starts with, or 0."""
    if not isinstance(state, cirq.AbstractCircuit):
        return 0
    unrolled = cirq.unroll_circuit_op(state[:1], tags_to_check=None, deep=True)
    tags = [*state.tags, *(tag for each in unrolled.all_operations() for tag in each.tags)]
    ours = (tag for tag in tags if isinstance(tag, str) and tag.startswith(_TAG))
    return int(next(ours, "0").removeprefix(_TAG))


def _shown(
    value: Any, origin: Origin, terms: spins.Terms, beside: SpinOrder | None, modes: int
) -> SpinOrder | None:
    """The order that an operator points to.

    Z0 Z1 or n₀n₁ makes sense in either. So a function of the occupations counts only in
    OpenFermion's notation, which comes with alternating spins, and beside the other order.
    """
    is_suspect = origin.is_fermionic and beside == "blocks"
    if not is_suspect and not any(map(pauli.flipped, terms)):
        return None
    # What is a function of the total spin in one order can be spin-free in the other. The total S_z
    # is a charge-density wave, and on two sites the double occupancy is one more such function.
    # Of each pair, the suspect is the one that OpenFermion's users write.
    is_one_body = all(map(_is_one_body, terms))
    prefers_total = is_suspect and is_one_body and package_of(value) == "openfermion"
    prefers_spin_free = is_suspect and not is_one_body and modes == 4

    def fit(order: SpinOrder) -> tuple[int, float]:
        is_site_free = spins.is_site_free(terms, order, modes)
        is_spin_free = spins.is_spin_free(terms, order, modes)
        if is_site_free and is_spin_free:
            # On two sites S² has both symmetries in both orders. Its largest ZZ is within a site.
            on_site = tuple((own[0], "Z") for own in up_and_down(order, modes))
            largest = max(map(abs, terms.values()), default=1)
            return 3, round(abs(terms.get(on_site, 0)) / largest, 6)
        if is_site_free or is_spin_free:
            return 2, prefers_total if is_site_free else prefers_spin_free
        return spins.is_flip_symmetric(terms, order, modes), 0

    return best_order(fit)


def _is_one_body(string: pauli.Pauli) -> bool:
    """Whether the string is a constant, one Z, or a hop with its Zs in between."""
    if len(ends := pauli.flipped(string)) == 2:
        return pauli.support(string) == tuple(range(ends[0], ends[1] + 1))
    return not ends and len(string) < 2


def _state_doubts(
    rho: State, order: SpinOrder, modes: int, hartree_fock: str | None
) -> Iterator[str]:
    if rho.mixed or rho.gates:
        return
    ones = set(rho.ones)
    if rho.vector is not None:
        present = np.flatnonzero(abs(rho.vector) > 1e-8)
        last = len(rho.vector).bit_length() - 2
        if len(present) > 1:
            if last == modes - 1 and best_order(lambda o: _has_one_sz(present, o, modes)) not in (
                None,
                order,
            ):
                yield (
                    "The state vector has a definite S_z only in the other spin order: H has "
                    f"{IN_WORDS[order]}. To keep this reading, give cirq.quantum_state(vector)."
                )
            return
        ones = {qubit for qubit in range(last + 1) if present[0] >> (last - qubit) & 1}

    def by_spin(each: SpinOrder) -> list[str]:
        return ["".join("01"[q in ones] for q in own) for own in up_and_down(each, modes)]

    bits = "".join("01"[q in ones] for q in range(modes))
    if bits == hartree_fock:
        return
    up, down = by_spin(order)
    its_up, its_down = by_spin("blocks" if order == "alternate" else "alternate")
    keep = "To keep this reading, give a circuit of X gates."
    advice = 'Give state="hartree_fock". ' * bool(hartree_fock) + keep
    is_reordered = hartree_fock and (its_up, its_down) == (hartree_fock[::2], hartree_fock[1::2])
    if is_reordered or (its_up == its_down and up.count("1") != down.count("1")):
        yield (
            f"The state {bits!r:.80} has {up.count('1')} up and {down.count('1')} down electrons, "
            f"since H has {IN_WORDS[order]}. It looks like a state in the other spin order. "
            + advice
        )
    elif hartree_fock and bits == "".join(sorted(hartree_fock, reverse=True)):
        yield (
            f"The state {bits!r:.80} fills the first modes, but this molecule's Hartree–Fock state "
            f"is {hartree_fock!r:.80}. Some programs sort the orbitals by symmetry. {advice}"
        )


def _has_one_sz(indices: np.ndarray, order: SpinOrder, modes: int) -> bool:
    """Whether these places in a state vector all have one excess of up electrons."""
    masks = (sum(1 << (modes - 1 - q) for q in own) for own in up_and_down(order, modes))
    up, down = (np.bitwise_count(indices & mask).astype(int) for mask in masks)
    return not np.ptp(up - down)
