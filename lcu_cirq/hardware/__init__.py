"""The circuit backends, with their configs, placement, native gates and the Engine."""
