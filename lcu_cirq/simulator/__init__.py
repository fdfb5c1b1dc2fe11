"""A fast `cirq.Sampler` for any symbolic circuit."""
