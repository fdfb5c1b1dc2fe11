"""From nodes to batches to counts: exactly, or through a `cirq.Sampler`."""
