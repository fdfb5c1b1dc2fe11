"""A sweep as columns of values, read without building a resolver for each point."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from lcu_cirq.simulator.angles import Variable, evaluate


class SweepTable:
    def __init__(self, params: cirq.Sweepable) -> None:
        sweeps = cirq.to_sweeps(params)
        self._columns = _columns(sweeps[0]) if len(sweeps) == 1 else None
        self._resolvers: list[cirq.ParamResolver] = []
        if self._columns is None:
            self._resolvers = [resolver for sweep in sweeps for resolver in sweep]
        self._length = len(self._resolvers if self._columns is None else sweeps[0])
        self._by_name = {str(key): values for key, values in (self._columns or {}).items()}
        self._plain_keys = all(type(key) is str for key in self._columns or ())
        self.width = len(sweeps[0].keys) if sweeps else 0

    @classmethod
    def of(cls, params: "cirq.Sweepable | SweepTable") -> "SweepTable":
        return params if isinstance(params, SweepTable) else cls(params)

    def __len__(self) -> int:
        return self._length

    @functools.cached_property
    def floats(self) -> np.ndarray | None:
        """All the values as [key, point], if the sweep is columns of floats."""
        columns = list(self._by_name.values())
        is_plain = columns and len(columns) == len(self._columns or ())
        return np.array(columns) if is_plain and {c.dtype.char for c in columns} == {"d"} else None

    def resolver(self, point: int) -> cirq.ParamResolver:
        if self._columns is None:
            return self._resolvers[point]
        if self.floats is None:
            row = [values.item(point) for values in self._columns.values()]
        else:
            row = self.floats[:, point].tolist()
        # Cirq looks for Symbols among the keys that it is given, and a twirled point has thousands.
        values: dict[Any, Any] = {}
        resolver = cirq.ParamResolver(values)
        values.update(zip(self._columns, row, strict=True))
        is_filled = self._plain_keys and resolver.param_dict is values
        return resolver if is_filled else cirq.ParamResolver(values)

    def values(self, variables: Sequence[Variable], padding: int = 0) -> np.ndarray:
        """[row, point]: a row of ones, then one for each variable, with `padding` more points."""
        values = np.ones((1 + len(variables), len(self) + padding))
        rows = {name: row for row, name in enumerate(self._by_name)}
        if self.floats is not None and all(variable in rows for variable in variables):
            values[1:, : len(self)] = self.floats[[rows[variable] for variable in variables]]
            if np.isfinite(values).all():
                return values
        for row, variable in enumerate(variables, start=1):
            values[row, : len(self)] = evaluate(variable, self.column)
        return values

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
        if (table := _zipped_floats(parts)) is not None:
            return dict(zip(sweep.keys, table, strict=True))
    elif type(sweep) is cirq.Product:
        parts = sweep.factors
    else:
        return None
    length, is_product = len(sweep), type(sweep) is cirq.Product
    columns = {}
    for index, part in enumerate(parts):
        if (found := _columns(part)) is None:
            return None
        for key, values in found.items():
            if is_product:
                inner = math.prod(map(len, parts[index + 1 :]))
                values = np.resize(np.repeat(values, inner), length)
            columns[key] = values[:length]
    return columns


def _zipped_floats(parts: Sequence[Any]) -> np.ndarray | None:
    """[part, point] in one step, for equally long lists of floats. A twirl has thousands."""
    if not parts or any(type(part) is not cirq.Points for part in parts):
        return None
    rows = [part.points[:] for part in parts]  # A protobuf's repeated field slices to a list.
    if {(type(row), len(row)) for row in rows} != {(list, len(rows[0]))}:
        return None
    if not rows[0] or any(type(row[0]) is not float for row in rows):
        return None
    table = np.array(rows)
    return table if table.dtype == float else None


def check_symbols(circuit: cirq.AbstractCircuit, sweep: SweepTable) -> None:
    for name in sorted(cirq.parameter_names(circuit)):
        sweep.column(name)
