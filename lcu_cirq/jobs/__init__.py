"""Plan, collect, store and integrate a run."""
