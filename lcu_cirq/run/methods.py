"""The registry of methods: each kind of problem's settings, with the method that reads them."""

from types import NoneType
from typing import Any

from lcu_cirq.estimator.method import Method
from lcu_cirq.levels.level_filter import LevelFilter
from lcu_cirq.problems.fitted import Fitting

_METHODS: dict[type, Method] = {NoneType: Method(), Fitting: LevelFilter()}


def method_for(settings: Any) -> Method:
    """The method of a problem, or of a stored run, that has these `settings`."""
    return _METHODS[type(settings)]
