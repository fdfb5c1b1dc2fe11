"""The backends: from readings to sweeps, and from sweeps to counts."""
