"""The values of a run as JSON and raw arrays, which any later release can read."""

import json
import math
from typing import Any

import attrs
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.digest import stored_fields
from lcu_cirq.integrator.auto import Auto
from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.factored import Factored
from lcu_cirq.integrator.grids import GridPoints, Simpson, Trapezoid
from lcu_cirq.integrator.lattice import Axis
from lcu_cirq.integrator.lattice_points import LatticePoints
from lcu_cirq.integrator.nodes import Nodes
from lcu_cirq.integrator.sampled import Halton, MonteCarlo, Samples, Sobol
from lcu_cirq.integrator.spline import SplinePoints
from lcu_cirq.problems.fitted import Fitting
from lcu_cirq.problems.promises import InSector
from lcu_cirq.problems.states import Gate, OptimisedState, Sector, State
from lcu_cirq.problems.system import System
from lcu_cirq.rounds.designs import FilterDesign, FixedSteps, SeriesDesign
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Contribution, Measurement, Round
from lcu_cirq.store.data import Promises, Summary
from lcu_cirq.store.format_2_basis import Basis
from lcu_cirq.store.upgrades import upgrade

# Tags and field names are the file format, whatever the classes are called. See `stored_fields`
# for a field that is renamed or added.
RULES: dict[str, type] = {
    "auto": Auto,
    "monte_carlo": MonteCarlo,
    "halton": Halton,
    "sobol": Sobol,
    "trapezoid": Trapezoid,
    "simpson": Simpson,
}
CLASSES: dict[str, type] = RULES | {
    "axis": Axis,
    "basis": Basis,
    "channel": Contribution,
    "cost": Cost,
    "factored": Factored,
    "filter_design": FilterDesign,
    "fitting": Fitting,
    "fixed_steps": FixedSteps,
    "gate": Gate,
    "grid": GridPoints,
    "in_sector": InSector,
    "nodes": Nodes,
    "optimised_state": OptimisedState,
    "outline": Summary,
    "product": LatticePoints,
    "promises": Promises,
    "recipe": Recipe,
    "request": Request,
    "round": Round,
    "samples": Samples,
    "sector": Sector,
    "series_design": SeriesDesign,
    "spline": SplinePoints,
    "state": State,
    "system": System,
    "term": Measurement,
}
_TAGS = {kind: tag for tag, kind in CLASSES.items()}
_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
        *("bool", "float32", "float64", "complex64", "complex128"),
    )
}
MAX_DEPTH = 32
MAX_LABEL = 100  # An array of text is as wide as its longest entry.


class UnknownContent(ValueError):
    """A class or a field that this release does not have."""


def rule_name(rule: object) -> str:
    """What identities and seeds call a rule: "MonteCarlo" for the tag "monte_carlo"."""
    tag = _TAGS.get(type(rule))
    return tag.title().replace("_", "") if tag else type(rule).__name__


def encode(value: Any) -> tuple[str, bytearray]:
    """JSON text, and the bytes of its arrays one after another. Lists come back as tuples."""
    arrays = bytearray()
    return json.dumps(_plain(value, arrays), allow_nan=False, separators=(",", ":")), arrays


def _plain(value: Any, arrays: bytearray) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.name in _DTYPES:
        return _plain_array(value, arrays)
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim == 1:
        return {"$": "labels", "value": value.tolist()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "value": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return {"$": "complex", "value": _plain((value.real, value.imag), arrays)}
    if isinstance(value, list | tuple):
        return [_plain(item, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and key != "$" for key in value):
        return {key: _plain(item, arrays) for key, item in value.items()}
    if type(value) in _TAGS:
        return {"$": _TAGS[type(value)], **_plain(stored_fields(value), arrays)}
    raise ValueError(
        f"A store cannot hold a {type(value).__name__}: it takes only the package's own rules. "
        "Use one of them, or run without a store."
    )


def _plain_array(value: np.ndarray | np.generic, arrays: bytearray) -> dict[str, Any]:
    array = np.asarray(value)
    # NumPy sums in the order of memory, so the last bit of a result depends on that order.
    axes = sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
    entry = {
        "$": "array" if isinstance(value, np.ndarray) else "scalar",
        "dtype": array.dtype.name,
        "shape": array.shape,
        "offset": len(arrays),
    }
    arrays += array.transpose(axes).astype(_DTYPES[array.dtype.name], copy=False).tobytes()
    return entry if axes == sorted(axes) else entry | {"axes": axes}


def decode(text: str | bytes, arrays: bytes) -> Any:
    """The inverse of `encode`. The arrays that it makes are no larger than `arrays`, together."""
    return _Decoder(arrays).value(json.loads(text), 0)


class _Decoder:
    def __init__(self, arrays: bytes) -> None:
        self._arrays, self._used = arrays, 0

    def value(self, plain: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError(f"values are nested more than {MAX_DEPTH} deep")
        if isinstance(plain, list):
            return tuple(self.value(item, depth + 1) for item in plain)
        if not isinstance(plain, dict):
            return plain
        tag = plain.pop("$", None)
        fields = {name: self.value(item, depth + 1) for name, item in plain.items()}
        match tag:
            case None | "schedule":
                return fields
            case "float":
                return float(fields["value"])
            case "complex":
                return complex(*fields["value"])
            case "labels":
                return np.array([str(text)[:MAX_LABEL] for text in fields["value"]])
            case "array":
                return self._array(**fields)
            case "scalar":
                return self._array(**fields)[()]
        if tag not in CLASSES:
            raise UnknownContent(f"a value of kind {tag!r:.40}")
        fields = upgrade(tag, fields)
        names = {f.metadata.get("stored_as", f.name): f.name for f in attrs.fields(CLASSES[tag])}
        if unknown := fields.keys() - names.keys():
            raise UnknownContent(f"a {tag} with the field {min(unknown)!r:.40}")
        return CLASSES[tag](**{names[name]: item for name, item in fields.items()})

    def _array(
        self, dtype: str, shape: tuple[int, ...], offset: int, axes: tuple[int, ...] = ()
    ) -> np.ndarray:
        axes = axes or tuple(range(len(shape)))
        if len(shape) > MAX_DEPTH or not all(type(n) is int and 0 <= n < 2**32 for n in shape):
            raise ValueError("an array has an impossible shape")
        count = math.prod(shape)
        end = self._used + count * _DTYPES[dtype].itemsize
        if offset != self._used or end > len(self._arrays):
            raise ValueError("an array lies outside its bytes")
        self._used = end
        flat = np.frombuffer(self._arrays, _DTYPES[dtype], count, offset).astype(dtype)
        return flat.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))
