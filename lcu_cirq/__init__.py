"""Non-unitary functions of a Hamiltonian, as integrals of time evolutions on Cirq."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `lcu-cirq --help` does not wait for Cirq.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
