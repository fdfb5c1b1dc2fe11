"""A `cirq.Sampler` on matrix-product states, for circuits that are too wide for a state vector.

A circuit is laid on a line and fused into blocks on neighbouring sites (`line`), the blocks are
applied with quimb (`evolution`), and all the shots are drawn together (`shots`).
"""
