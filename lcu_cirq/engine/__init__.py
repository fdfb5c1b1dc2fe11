"""Google's processors: configs, calibrations, limits and jobs."""
