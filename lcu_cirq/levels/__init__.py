"""Amplitudes → levels → a filter → an ordinary trace."""
