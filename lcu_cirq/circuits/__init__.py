"""Trotter formulas, state preparation and interference tests, in sympy time symbols."""
