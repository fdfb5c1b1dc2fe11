"""One thread's memory for a program, and the interpreter's calls on it."""

from collections.abc import Sequence

import numpy as np

from lcu_cirq.simulator import instructions as isa
from lcu_cirq.simulator import resources
from lcu_cirq.simulator.assembler import Bytecode

_NONE = np.zeros(0, np.int64)


def lanes_of(number: np.dtype) -> int:
    return isa.SLOT_BYTES // number.itemsize


class Machine:
    """Runs `program` on numbers of one type, for one point in each lane."""

    def __init__(self, program: Bytecode, number: np.dtype) -> None:
        from lcu_cirq.simulator import interpreter

        self._interpreter, self._program = interpreter, program
        self.lanes = lanes_of(number)
        self._reals = resources.aligned_slots(program.slots, np.finfo(number).dtype)
        self._reals[isa.ZERO_SLOT] = self._reals[isa.ONE_SLOT] = 0
        self._reals[isa.ONE_SLOT, : self.lanes] = 1
        self._memory = self._reals.reshape(-1).view(number)
        self._constants = program.constants.astype(number)

    def run(
        self,
        counts: np.ndarray,
        values: np.ndarray,
        first: int,
        out: np.ndarray,
        columns: np.ndarray = _NONE,
    ) -> None:
        """Runs a point for each row of `out`, and adds its probabilities to their `columns`."""
        program = self._program
        self._interpreter.run(
            *(self._memory, self._reals, program.code, program.table, self._constants),
            *(program.term_rows, program.term_coefficients, counts, np.empty_like(counts)),
            *(np.empty(self.lanes), program.result_slots[: len(columns)], columns),
            *(values, first, out),
        )

    def load(self, vectors: Sequence[np.ndarray], resumed: Sequence[bool] | None = None) -> None:
        """Puts a state in each lane: the program's input, or its output if it is `resumed`."""
        program = self._program
        self._reals[program.register] = 0
        for lane, vector in enumerate(vectors):
            slots = program.result_slots if resumed and resumed[lane] else program.input_slots
            self._interpreter.load_lane(self._reals, lane, slots, vector)

    def state(self, lane: int) -> np.ndarray:
        vector = np.empty(len(self._program.result_slots), complex)
        self._interpreter.read_lane(self._reals, lane, self._program.result_slots, vector)
        return vector

    def load_tile(self, state: np.ndarray, slots: np.ndarray, lanes: np.ndarray) -> None:
        """Takes the amplitudes `state[slots[k] + lanes[lane]]` as the program's input."""
        self._interpreter.load_tile(self._reals[self._program.register], slots, lanes, state)

    def store_tile(self, state: np.ndarray, slots: np.ndarray, lanes: np.ndarray) -> None:
        self._interpreter.store_tile(self._reals[self._program.register], slots, lanes, state)

    def tally_tile(
        self, slots: np.ndarray, lanes: np.ndarray, columns: np.ndarray, out: np.ndarray
    ) -> None:
        """Adds each probability to `out[columns[slots[k] + lanes[lane]]]`."""
        tile = self._reals[self._program.register]
        self._interpreter.tally_tile(tile, slots, lanes, columns, out)
