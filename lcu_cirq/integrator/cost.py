"""What a run spends."""

from collections.abc import Iterable

import attrs

from lcu_cirq.integrator.display import Tabular


@attrs.frozen
class Cost(Tabular):
    """The cost of a batch, a plan or an estimate, checks and calibration included.

    Attributes:
        circuits: Bound sweep points.
        shots: Repetitions, over all circuits. None are drawn for `shots=None`.
        batches: Sweeps, each of one symbolic circuit.
        qubits: The width of the widest circuit.
        max_two_qubit_gates: The two-qubit gates of the deepest circuit.
        total_two_qubit_gates: The two-qubit gates of all shots together.
        max_duration: On a device, the seconds that the longest circuit lasts.
        min_fidelity: On a device, the expected fidelity of the worst circuit. For `dynamics` and
            `susceptibility`, that of the worst light cone of a measured string.
        processor_seconds: On a device, the estimated processor time.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude(lcu.heisenberg(4), state="0101", time=0.2)
        >>> lcu.plan(problem, lcu.Auto(total_shots=10_000)).cost.shots
        10000
    """

    circuits: int = 0
    shots: int = 0
    batches: int = 0
    qubits: int = 0
    max_two_qubit_gates: int = 0
    total_two_qubit_gates: int = 0
    max_duration: float | None = None
    min_fidelity: float | None = None
    processor_seconds: float | None = None

    @classmethod
    def total(cls, costs: Iterable["Cost"]) -> "Cost":
        costs = list(costs)
        combined = {}
        for name in attrs.fields_dict(cls):
            if values := [v for cost in costs if (v := getattr(cost, name)) is not None]:
                combine = max if name.startswith(("max_", "qubits")) else sum
                combined[name] = min(values) if name.startswith("min_") else combine(values)
        return cls(**combined)

    def rows(self) -> list[tuple[str, str]]:
        """Labelled figures for display."""
        rows = [("circuits", f"{self.circuits:,} in {self.batches:,} sweeps")]
        rows.append(("shots", f"{self.shots:,}" if self.shots else "none drawn"))
        if self.qubits:
            rows.append(("qubits", str(self.qubits)))
            rows.append(("two-qubit gates", f"at most {self.max_two_qubit_gates:,} a circuit"))
        if self.max_duration is not None:
            rows.append(("duration", f"at most {self.max_duration * 1e6:.3g} µs a circuit"))
        if self.min_fidelity is not None:
            rows.append(("expected fidelity", f"at least {self.min_fidelity:.2g}"))
        if self.processor_seconds is not None:
            rows.append(("processor time", f"about {self.processor_seconds:,.1f} s"))
        return rows
