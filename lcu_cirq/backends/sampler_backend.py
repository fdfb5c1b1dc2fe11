"""The default backend: circuits on any `cirq.Sampler`."""

import copy
import re
from collections.abc import Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.backends.backend import Batch, count_outcomes, draw_counts, exact_counts, sweep_rows
from lcu_cirq.backends.circuit_backend import Capacity
from lcu_cirq.backends.layout import Layout
from lcu_cirq.backends.lowered_backend import LoweredBackend
from lcu_cirq.backends.qsim_counts import counts_on_qsim
from lcu_cirq.backends.settings import as_json, attributes, is_stock
from lcu_cirq.circuits import interference, tallies
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.circuits.trotter import Trotter
from lcu_cirq.compiler.placement import Placement
from lcu_cirq.engine.device import DeviceModel, assumed_device
from lcu_cirq.mps.mps_sampler import MPSSampler, SamplingRun
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.request import Readings, Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.rounds.truncated import TruncatedCounts
from lcu_cirq.simulator.qsim import has_usable_core
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

_SHOTS_A_CALL = 2**22  # A sampler returns every bit of every shot.
# A state that lost the weight w moves a mean by about √w at most. Up to this w × shots, that is a
# tenth of the shot noise, and needs no check.
_UNSEEN_WEIGHT = 0.01
_MOST_PURIFIED_QUBITS = 25  # Half a gigabyte a state, so that a default runs on any machine.


def _sampler(value: cirq.Sampler | None) -> cirq.Sampler:
    if not isinstance(value, cirq.Sampler | None):
        raise ValueError(
            'Give a backend such as lcu.ExactBackend() or lcu.DeviceBackend("willow_pink"), or a '
            f"cirq.Sampler, not {value!r:.80}."
        )
    return SweepSimulator() if value is None else value


def _name(value: str | None) -> str | None:
    if value is not None and not (isinstance(value, str) and value.strip()):
        raise ValueError(f'name must be text such as "noise 1%", or None, not {value!r:.80}.')
    return value


@attrs.frozen
class SamplerBackend(LoweredBackend):
    """Runs the interference tests as sweeps on a sampler.

    Args:
        sampler: Any `cirq.Sampler`; by default a `SweepSimulator`.
        trotter: The product formula; by default its order and step are chosen for the run.
        test: "hadamard", "verified", "control_free", or "auto" to leave the choice to the backend.
        purify: Whether the mixed state is purified, with twice the qubits, or sampled as basis
            states. By default a simulator does whichever is forecast to cost less.
        max_qubits: The widest circuit that the sampler takes; by default, what fits in memory.
        name: Stands for the sampler and its settings in a store, which then takes your word for
            them. By default a store compares the settings that it can see, and warns of the rest.
        mitigate: Whether to treat the sampler as a noisy device, with the steps of `DeviceBackend`.
            Its circuits are then layers of CZ and `PhasedXZ` on line qubits, all coupled. The
            default Trotter step assumes the errors of the config "grid"; nothing else does.
        twirls: With `mitigate`, as for `DeviceBackend`.

    Raises:
        ValueError: If an argument is of the wrong kind.

    Examples:
        >>> import lcu_cirq as lcu
        >>> lcu.SamplerBackend(lcu.SweepSimulator(), name="ideal").identity["name"]
        'ideal'
    """

    sampler: cirq.Sampler = attrs.field(default=None, converter=_sampler)
    trotter: Trotter | None = None
    test: str = attrs.field(default="auto", kw_only=True)
    purify: bool | None = attrs.field(default=None, kw_only=True)
    max_qubits: int | None = checks.field(checks.whole_number, default=None, kw_only=True)
    name: str | None = attrs.field(default=None, kw_only=True, converter=_name)
    mitigate: bool = checks.field(checks.flag, default=False, kw_only=True)
    twirls: int | None = checks.field(checks.whole_number, 0, 4096, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.twirls is not None and not self.mitigate:
            raise ValueError(f"twirls={self.twirls} is a step of mitigation. Add mitigate=True.")

    @property
    def is_noisy(self) -> bool:
        return self.mitigate

    @property
    def gate_error(self) -> float:
        return assumed_device(2).two_qubit_error(*cirq.LineQubit.range(2)) if self.mitigate else 0.0

    def model_for(self, system: System) -> DeviceModel:
        return assumed_device(system.size * (1 + system.state.mixed) + 1)

    def place(self, system: System, recipes: tuple[Recipe, ...]) -> Layout:
        programs = (interference.build(system, r.typical(2)) for r in recipes)
        qubits = tuple(sorted(frozenset().union(*(program.qubits for program in programs))))
        return Layout(system, Placement(qubits, qubits), self.model_for(system), self.mitigation)

    @property
    def _is_own(self) -> bool:
        """Whether counts can be had without `run_sweep`, and nobody overrode that."""
        return type(self.sampler).run_sweep is SweepSimulator.run_sweep

    @property
    def is_mps(self) -> bool:
        """Whether it is an `MPSSampler` whose `run_sweep` nobody overrode."""
        return type(self.sampler).run_sweep is MPSSampler.run_sweep

    @property
    def _noise(self) -> Any:
        noise = getattr(self.sampler, "noise", None)
        return None if noise is cirq.NO_NOISE else noise

    @property
    def capacity(self) -> Capacity:
        qubits, purified = 30, 17
        if isinstance(self.sampler, cirq.DensityMatrixSimulator):
            qubits, purified = 14, 9
        elif isinstance(self.sampler, MPSSampler):
            qubits = purified = 10**6
        elif self._noise is not None:
            purified = 9
        elif not (self._is_own or isinstance(self.sampler, cirq.SimulatesSamples)):
            qubits = 10**6  # Perhaps a processor, which will speak for itself.
        if self.max_qubits is not None:
            qubits, purified = self.max_qubits, min(purified, self.max_qubits)
        # Every other sampler gets the circuit unrolled, with each gate a Python object.
        gates = 10**8 if self._is_own and not self._noise else 10**6
        is_simulator = self._is_own or isinstance(self.sampler, cirq.SimulatesSamples)
        carries_state = isinstance(self.sampler, MPSSampler) and not self.mitigate
        return Capacity(qubits, purified, gates, qubits * is_simulator, carries_state)

    def purifying(self, system: System, sampled: Sequence[Recipe]) -> "SamplerBackend | None":
        is_plain = not (self.mitigate or self._noise) and self.purify is None
        if not is_plain or isinstance(self.sampler, cirq.DensityMatrixSimulator):
            return None
        words = ((*recipe.word, *recipe.strings) for recipe in sampled)
        width = 1 + 2 * len(interference.active_qubits(system, sum(words, ())))
        fits = width <= min(self.capacity.state_vector_qubits, _MOST_PURIFIED_QUBITS)
        return attrs.evolve(self, purify=True) if fits else None

    @property
    def identity(self) -> dict[str, Any]:
        kind = type(self.sampler)
        return super().identity | {
            "kind": "simulator" if self._is_own else f"{kind.__module__}.{kind.__qualname__}",
            "noise": None if self._noise is None else _noise_identity(self._noise),
            "max_qubits": self.max_qubits,
            # Batch keys hash even a None, and those of an unnamed sampler must stay as released.
            **({} if self.name is None else {"name": self.name}),
            **({"kind": "mps", "max_bond": self.sampler.max_bond} if self.is_mps else {}),  # type: ignore[attr-defined]
            **({"mitigate": True, "twirls": self.twirls} if self.mitigate else {}),
        }

    @property
    def settings(self) -> dict[str, str]:
        """What else the counts depend on, as far as it shows. A `name` stands for all of it."""
        is_plain = self._noise is None or as_json(self._noise) is not None
        if self.name is not None or type(self.sampler) is MPSSampler:
            return {}
        if is_stock(self.sampler) and is_plain:
            return {}
        return dict(attributes("sampler", self.sampler))

    def fresh_seed(self) -> int:
        """Draws from the sampler's own stream, so that a seeded sampler reproduces a run too."""
        if self._is_own or self.is_mps:
            return self.sampler._next_seed() % 2**53  # type: ignore[attr-defined]
        if is_stock(self.sampler):
            return int(self.sampler._prng.randint(2**31))  # type: ignore[attr-defined]
        return super().fresh_seed()

    def schedule(
        self, system: System, planned: Round, readings: Sequence[Readings], precision: float
    ) -> Round:
        has_state = isinstance(self.sampler, cirq.SimulatesFinalState) and not self._noise
        is_exact = (
            has_state or self._is_own or isinstance(self.sampler, cirq.DensityMatrixSimulator)
        )
        if readings[0].shots is None and not is_exact:
            raise ValueError(
                f"shots=None needs exact probabilities, which this {type(self.sampler).__name__} "
                "cannot give. Give a number of shots, or use the default simulator."
            )
        if self.mitigate:
            planned, layout = self.balanced(system, planned, readings, precision)
            return self.mitigated(planned, layout, self.stretch(readings))
        planned = super().schedule(system, planned, readings, precision)
        if self._noise is None:
            return planned
        remark = "Without mitigate=True, the bias of the sampler's noise is outside the interval."
        return attrs.evolve(planned, remarks=(*planned.remarks, remark))

    def run(self, batch: Batch) -> np.ndarray | TruncatedCounts:
        system, request = batch.system, batch.request
        sweep = batch.sweep
        sampler: Any = self.sampler
        if has_usable_core(sampler):
            return counts_on_qsim(sampler, self._folded(batch), batch)
        if self._is_own:
            circuit = self._folded(batch)
            if request.repetitions is None:
                return exact_counts(sampler, circuit, sweep, batch)
            if request.parities:
                return _parity_counts(sampler, circuit, sweep, batch)
            return sampler.run_counts(
                circuit, sweep, request.repetitions, outcomes=request.outcomes, seed=batch.seed
            )
        if request.repetitions is None:
            table = draw_counts(self._final_probabilities(batch), batch)
            return tallies.from_outcomes(request.parities, table) if request.parities else table
        if self.is_mps:
            return self._checked_at_half_bond(batch, sampler.max_bond)
        if is_stock(self.sampler):
            # A copy in another process, or after a restart, would repeat the same random numbers.
            sampler = copy.copy(sampler)
            sampler._prng = np.random.RandomState(batch.seed % 2**32)
        return _shot_by_shot(sampler, self.circuit(system, request), sweep, request)

    def _folded(self, batch: Batch) -> cirq.AbstractCircuit:
        """The circuit with each repeated step as one operation, unless noise must see inside."""
        if self.mitigate:
            return self.lowered(batch.system, batch.request).circuit
        program = interference.build(batch.system, batch.request.recipe)
        return program.unrolled() if self._noise else program.folded

    def _checked_at_half_bond(self, batch: Batch, max_bond: int) -> np.ndarray | TruncatedCounts:
        job = self.circuit(batch.system, batch.request), batch.sweep, batch.request
        full = SamplingRun(max_bond, batch.seed)
        counts = _shot_by_shot(full, *job)
        if batch.request.is_check or full.discarded * batch.request.shots <= _UNSEEN_WEIGHT:
            return counts
        halved = _shot_by_shot(SamplingRun(max_bond, batch.seed, is_halved=True), *job)
        return TruncatedCounts(counts, halved, max_bond, full.discarded_on_a_bond)

    def _final_probabilities(self, batch: Batch) -> np.ndarray:
        whole = self.circuit(batch.system, batch.request)
        circuit, measured = whole[:-1], whole[-1].operations[0].qubits
        order = [*measured, *sorted(circuit.all_qubits() - set(measured))]
        simulator: Any = self.sampler
        rows = []
        for result in simulator.simulate_sweep_iter(circuit, batch.sweep, order):
            if isinstance(result, cirq.DensityMatrixTrialResult):
                diagonal = result.final_density_matrix.diagonal().real
            else:
                diagonal = abs(result.final_state_vector) ** 2
            marginal = diagonal.reshape(2 ** len(measured), -1).sum(axis=1, dtype=float)
            listed = marginal[list(batch.request.outcomes)]
            rest = marginal.sum() - listed.sum()
            rows.append(marginal if batch.request.parities else np.append(listed, rest))
        return np.array(rows)


def _shot_by_shot(
    sampler: cirq.Sampler | SamplingRun,
    circuit: cirq.AbstractCircuit,
    sweep: cirq.Sweep,
    request: Request,
) -> np.ndarray:
    assert request.repetitions is not None
    width, counts = len(circuit[-1].qubits), np.zeros(request.counts_shape, dtype=np.int64)
    rows = max(_SHOTS_A_CALL // request.repetitions, 1)
    for start in range(0, request.points, rows):
        part = sweep_rows(sweep, start, start + rows)
        for taken in range(0, request.repetitions, _SHOTS_A_CALL):
            shots = min(request.repetitions - taken, _SHOTS_A_CALL)
            results = sampler.run_sweep(circuit, part, shots)
            counts[start : start + rows] += count_outcomes(
                results, len(part), shots, width, request
            )
    return counts


def _parity_counts(
    simulator: SweepSimulator, circuit: cirq.AbstractCircuit, sweep: cirq.Sweep, batch: Batch
) -> np.ndarray:
    """From the shots themselves, or from a table of every outcome if that is the shorter."""
    request, shots = batch.request, batch.repetitions or 0
    simulator = copy.copy(simulator)
    simulator._rng = np.random.default_rng(batch.seed)
    if shots < (outcomes := 2 ** len(circuit[-1].qubits)):
        return _shot_by_shot(simulator, circuit, sweep, request)
    rows = max(_SHOTS_A_CALL // outcomes, 1)
    parts = (sweep_rows(sweep, start, start + rows) for start in range(0, request.points, rows))
    tables = (simulator.run_counts(circuit, part, shots) for part in parts)
    return np.vstack([tallies.from_outcomes(request.parities, table) for table in tables])


def _noise_identity(noise: Any) -> str:
    try:
        return cirq.to_json(noise, indent=None)
    except (TypeError, ValueError):
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr((noise, getattr(noise, "__dict__", None))))
