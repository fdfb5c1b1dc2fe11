"""Hamiltonian files and text, read into `cirq.PauliSum`."""
