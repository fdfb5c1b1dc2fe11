"""Device configs that ship with the package, as `lcu_cirq.hardware_configs`."""
