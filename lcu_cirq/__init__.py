"""Non-unitary functions of a Hamiltonian, as integrals of time evolutions on Cirq."""
