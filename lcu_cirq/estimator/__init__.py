"""One round as an estimator: from a problem to its sweeps, and from their counts to a value."""
