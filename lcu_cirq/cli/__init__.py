"""The `lcu-cirq` command."""
