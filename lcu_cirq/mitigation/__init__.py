"""Error mitigation: one module for each step, with its circuits and its arithmetic."""
