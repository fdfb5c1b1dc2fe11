"""What is asked: states, kernels, traces and applications."""
