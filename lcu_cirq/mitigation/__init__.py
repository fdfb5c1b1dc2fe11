"""Error mitigation: the circuits that each step adds, and what it does to the counts."""
