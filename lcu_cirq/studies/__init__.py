"""Routines that estimate repeatedly."""
