"""What is asked: models, states, kernels, traces and applications."""
