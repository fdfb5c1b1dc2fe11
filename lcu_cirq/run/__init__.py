"""Plan, collect, integrate."""
