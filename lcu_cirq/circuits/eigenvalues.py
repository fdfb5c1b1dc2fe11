"""Whether the prepared state is an eigenstate of a few terms, whose gates then only add a phase."""

from collections import defaultdict
from collections.abc import Sequence

from lcu_cirq.operators.pauli import Pauli
from lcu_cirq.problems.states import Gate, State

_MOST_AMPLITUDES = 256  # Pairs and small clusters pass. An entangled state is not looked into.
_ROUNDING = 1e-13

_Vector = dict[int, complex]  # Amplitudes by basis state, whose bit q is qubit q.


def eigenvalue(terms: Sequence[tuple[Pauli, float]], state: State) -> float | None:
    """The terms' sum in the state, if the gates that feed into them show that it is sharp."""
    if state.mixed or state.vector is not None:
        return None
    gates, cone = state.light_cone(qubit for string, _ in terms for qubit, _ in string)
    vector = {sum(1 << qubit for qubit in cone.intersection(state.ones)): 1 + 0j}
    for gate in gates:
        if len(vector := _after(gate, vector)) > _MOST_AMPLITUDES:
            return None
    image: _Vector = defaultdict(complex)
    for string, coefficient in terms:
        for bits, amplitude in vector.items():
            for qubit, letter in string:
                if letter != "X" and bits >> qubit & 1:
                    amplitude = -amplitude
                amplitude *= 1j if letter == "Y" else 1
                bits ^= (letter != "Z") << qubit
            image[bits] += coefficient * amplitude
    mean = sum(amplitude.conjugate() * image[bits] for bits, amplitude in vector.items()).real
    rest = max(abs(value - mean * vector.get(bits, 0)) for bits, value in image.items())
    return float(mean) if rest <= _ROUNDING * sum(abs(c) for _, c in terms) else None


def _after(gate: Gate, vector: _Vector) -> _Vector:
    places = [0]
    for qubit in gate.qubits:
        places = [place | bit << qubit for place in places for bit in (0, 1)]
    result: _Vector = defaultdict(complex)
    for bits, amplitude in vector.items():
        column = gate.matrix[:, places.index(bits & places[-1])]
        for place, entry in zip(places, column.tolist(), strict=True):
            result[bits & ~places[-1] | place] += entry * amplitude
    return {bits: value for bits, value in result.items() if abs(value) > _ROUNDING / 100}
