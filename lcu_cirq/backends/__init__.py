"""What all backends share: from readings to sweeps, and from sweeps to counts."""
