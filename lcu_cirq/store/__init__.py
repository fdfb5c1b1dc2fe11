"""A run on disk: the SQLite file, its codec, its identity and its export."""
