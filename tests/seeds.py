"""Gives every seed another random stream, as another processor or version of NumPy may.

The package, the tests, Cirq, qsim and SciPy all make their generators with the two constructors
replaced here. Equal seeds still give equal streams.
"""

import os

import numpy as np

SHIFT = int(os.environ.get("LCU_CIRQ_SEED_SHIFT") or 0)

_default_rng, _RandomState = np.random.default_rng, np.random.RandomState


def _shifted(seed):
    is_stream = isinstance(seed, np.random.Generator | np.random.BitGenerator | _RandomState)
    if not SHIFT or seed is None or is_stream:
        return seed
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(seed)
    return [SHIFT, *seed.generate_state(4).tolist()]


class _StandsForRandomState(type):
    """Callers both construct a `RandomState` and test for one, so a function would not do."""

    def __call__(cls, seed=None):
        return _RandomState(_shifted(seed))

    def __instancecheck__(cls, instance):
        return isinstance(instance, _RandomState)


def install():
    np.random.default_rng = lambda seed=None: _default_rng(_shifted(seed))
    np.random.RandomState = _StandsForRandomState("RandomState", (), {})
