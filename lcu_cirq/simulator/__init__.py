"""A fast `cirq.Sampler` for any symbolic circuit.

A circuit goes through these steps:

1. Read (`reading`, `decomposition`, `noise`, `tree`): operations become constant matrices and
   symbolic phases, and repeats are found.
2. Fuse (`fusion`, `structure`): gates are multiplied into blocks of up to three qubits, cut where
   the product is sparsest.
3. Track (`support`, `opening`, `register`): only the basis states that can be occupied are kept, so
   a conserved particle number leaves only its sector.
4. Assemble (`assembler`, `emitter`, `tiling`): each distinct matrix is computed once for a point, a
   repeated step is raised to a power if that is cheaper, and large states run in cache-sized parts.
5. Share (`sharing`, `stretch`): each distinct half of the circuit is evolved once.
6. Run (`interpreter`, `machine`, `compiled`, `trajectories`): 4 to 16 points go in SIMD lanes, and
   chunks of points on threads. A density matrix is a real vector in the Pauli basis.

A small noisy circuit that runs at few points skips steps 2 to 5: see `unfused`.
"""
