"""The instruction set shared by the assembler and the interpreter.

Memory is a row of 64-byte slots, each holding one number for several sweep points (its lanes).
An instruction is a code and its arguments: slots, counts, and positions in one table of indices.
Numba's cache watches only `interpreter.py`, so save that file after a change here.
"""

SLOT_BYTES = 64
INSTRUCTION_LENGTH = 10

# Slots with a fixed meaning. The workspace holds one input vector of the largest block.
ZERO_SLOT = 0
ONE_SLOT = 1
WORKSPACE = 2
MAX_BLOCK = 1024

# target, size, matrix, groups, group count, offsets, offset count: multiplies each group of slots.
APPLY = 0
# As APPLY, then loop, spare, strides: uses the matrix to the power of that loop's count.
POWER = 1
# target, count, first constant, angle's slot or -1: writes A, or A + B cos θ + C sin θ.
SET = 2
# target, first term, term count: writes cos θ and sin θ, for θ a sum of terms.
ANGLE = 3
# target, count, source, indices (-1 for zero), phase's slot: copies and divides by the phase.
GATHER = 4
# target, count, indices, index count: clears the slots, then writes ones at the indices.
RESET = 5
# loop: starts its counter.
LOOP = 6
# loop, instruction: goes back until the loop has run its count.
REPEAT = 7
# target, count, tile, indices, offsets: copies the target's next piece to the tile.
FETCH = 8
# As FETCH, then offset count, instruction: copies the tile back, and repeats until the last piece.
RETURN = 9
