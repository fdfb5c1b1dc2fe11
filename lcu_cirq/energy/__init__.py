"""The search for the ground energy."""
