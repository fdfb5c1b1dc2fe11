"""A job as a TOML file, and the status of its store."""
