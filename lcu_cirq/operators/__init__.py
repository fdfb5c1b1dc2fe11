"""Pauli algebra, models, and operators as text, matrices or other packages' objects."""
