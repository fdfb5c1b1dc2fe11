"""A sweep as columns of values, read without building a resolver for each point."""

import math
from typing import Any

import cirq
import numpy as np


class SweepTable:
    def __init__(self, params: cirq.Sweepable) -> None:
        sweeps = cirq.to_sweeps(params)
        self._columns = _columns(sweeps[0]) if len(sweeps) == 1 else None
        self._resolvers: list[cirq.ParamResolver] = []
        if self._columns is None:
            self._resolvers = [resolver for sweep in sweeps for resolver in sweep]
        self._length = len(self._resolvers if self._columns is None else sweeps[0])
        self._by_name = {str(key): values for key, values in (self._columns or {}).items()}

    def __len__(self) -> int:
        return self._length

    def resolver(self, point: int) -> cirq.ParamResolver:
        if self._columns is None:
            return self._resolvers[point]
        return cirq.ParamResolver(
            {key: values.item(point) for key, values in self._columns.items()}
        )

    def column(self, name: str) -> np.ndarray:
        """The finite values of a symbol at every point."""
        values = self._by_name.get(name)
        try:
            if values is None:
                found = [complex(self.resolver(i).value_of(name)) for i in range(self._length)]
                values = np.array(found, complex)
        except TypeError:
            raise ValueError(
                f"The circuit's symbol {name!r} is not bound to a number at every point. "
                f"Add it to the sweep, as in cirq.Points({name!r}, [...])."
            ) from None
        if not (finite := np.isfinite(values)).all():
            point = int(finite.argmin())
            raise ValueError(
                f"The symbol {name!r} is {np.real_if_close(values[point]).real} at point {point} "
                "of the sweep. Use finite numbers."
            )
        return values if values.imag.any() else values.real.astype(float, copy=False)


def _columns(sweep: cirq.Sweep) -> dict[Any, np.ndarray] | None:
    """The values of each key, or None for a sweep that has to be read point by point."""
    if type(sweep) is cirq.Points:
        values = np.array(sweep.points)
        return {sweep.key: values} if values.dtype.kind in "iuf" and values.ndim == 1 else None
    if type(sweep) is cirq.Linspace and all(map(np.isreal, (sweep.start, sweep.stop))):
        fraction = np.arange(sweep.length) / max(sweep.length - 1, 1)
        values = sweep.start * (1 - fraction) + sweep.stop * fraction
        return {sweep.key: values} if values.dtype.kind == "f" else None
    if type(sweep) is cirq.Zip:
        parts = sweep.sweeps
    elif type(sweep) is cirq.Product:
        parts = sweep.factors
    else:
        return None
    length = len(sweep)
    columns = {}
    for index, part in enumerate(parts):
        if (found := _columns(part)) is None:
            return None
        for key, values in found.items():
            if isinstance(sweep, cirq.Product):
                inner = math.prod(map(len, parts[index + 1 :]))
                values = np.resize(np.repeat(values, inner), length)
            columns[key] = values[:length]
    return columns
