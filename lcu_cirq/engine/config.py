"""Device configs: which processor, which of its qubits, and within which limits."""

import importlib.resources
import math
import os
import pathlib
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
from attrs.validators import optional

from lcu_cirq.checks import suggestion
from lcu_cirq.formats.toml_file import read_toml

Site = tuple[int, int]
Validator = Callable[[Any, Any, Any], None]

# The gates with an error rate in each calibration that cirq-google ships, default first.
CALIBRATED_GATES = {
    "willow_pink": ("cz",),
    "weber": ("sqrt_iswap", "sycamore"),
    "rainbow": ("sqrt_iswap", "sycamore"),
}
MAX_GRID_SIDE = 32
# What a job may take: outside a reservation by Cirq's docs/google/concepts.ipynb, and inside
# one by `cirq_google.engine.engine_validator`.
_OPEN_SHOTS, _OPEN_MINUTES, _RESERVED_SHOTS = 1_500_000, 5, 5_000_000
_SHIPPED = "lcu_cirq.hardware_configs"
_CREDENTIAL = re.compile(r"credential|token|secret|passw|auth|key|service.?account", re.IGNORECASE)


def _must_be(wanted: str, holds: Callable[[Any], bool]) -> Validator:
    def validate(_: Any, field: Any, value: Any) -> None:
        if not holds(value):
            quoted = isinstance(value, str) and re.fullmatch(r"[-+]?\d[\d._e+-]*|true|false", value)
            advice = " Leave out the quotes." * bool(quoted)
            raise ValueError(f"{field.name} must be {wanted}, not {value!r}.{advice}")

    return validate


def _one_of(*choices: str) -> Validator:
    return _must_be(" or ".join(map(repr, choices)), lambda value: value in choices)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_error(value: Any) -> bool:
    return _is_number(value) and 0 <= value < 0.25


def _is_pair(value: Any, holds: Callable[[Any], bool]) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and all(map(holds, value))


def _is_site(value: Any) -> bool:
    return _is_pair(value, lambda index: type(index) is int)


def _list_of(wanted: str, holds: Callable[[Any], bool]) -> Validator:
    return _must_be(f"a list of {wanted}", lambda v: isinstance(v, tuple) and all(map(holds, v)))


def _tuples(value: Any) -> Any:
    if hasattr(value, "row") and hasattr(value, "col"):
        value = (value.row, value.col)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays.
        value = value.tolist()
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


_COUNT = _must_be("a positive whole number", lambda v: type(v) is int and v > 0)
_SIDE = _must_be(f"from 1 to {MAX_GRID_SIDE}", lambda v: type(v) is int and 0 < v <= MAX_GRID_SIDE)
_POSITIVE = _must_be("a positive number", lambda v: _is_number(v) and v > 0)
_SECONDS = _must_be("zero or more", lambda v: _is_number(v) and v >= 0)
_ERROR = _must_be("a probability below 0.25 (0.003 for 0.3%)", _is_error)
_TEXT = _must_be("text in quotes", lambda v: isinstance(v, str))
_NAME = _must_be("a name in quotes", lambda v: isinstance(v, str) and bool(v.strip()))
_FLAG = _must_be("true or false", lambda v: isinstance(v, bool))
_ERROR_METRIC = _must_be(
    "a metric's name in quotes, or a probability below 0.25",
    lambda v: v is None or _is_error(v) or (isinstance(v, str) and bool(v)),
)
_TIME_METRIC = _must_be(
    "a metric's name in quotes, or a positive number",
    lambda v: v is None or (_is_number(v) and v > 0) or (isinstance(v, str) and bool(v)),
)
_SITES = _list_of("[row, column] pairs", _is_site)


@attrs.frozen(kw_only=True)
class Limits:
    """The `[limits]` table: what the Engine accepts, and how fast it is.

    A job may take 1,500,000 shots and five minutes, or with `reservation` 5,000,000 and any time.
    Each of the three rates that is left out comes from Google's `runtime_estimator`.
    """

    reservation: bool = attrs.field(default=False, validator=_FLAG)
    program_bytes: int = attrs.field(default=10_000_000, converter=_whole, validator=_COUNT)
    moments: int = attrs.field(default=10_000, converter=_whole, validator=_COUNT)
    shots_per_job: int = attrs.field(converter=_whole, validator=_COUNT)
    minutes_per_job: float | None = attrs.field(validator=optional(_POSITIVE))
    circuit_us: float = attrs.field(default=40, validator=_POSITIVE)
    shots_per_second: float | None = attrs.field(default=None, validator=optional(_POSITIVE))
    seconds_per_point: float | None = attrs.field(default=None, validator=optional(_SECONDS))
    seconds_per_job: float | None = attrs.field(default=None, validator=optional(_SECONDS))

    @shots_per_job.default
    def _default_shots(self) -> int:
        return _RESERVED_SHOTS if self.reservation else _OPEN_SHOTS

    @minutes_per_job.default
    def _default_minutes(self) -> float | None:
        return None if self.reservation else _OPEN_MINUTES


@attrs.frozen(kw_only=True)
class Metrics:
    """The `[metrics]` table: each figure's name in a real calibration, or its value everywhere.

    Attributes:
        two_qubit_error: The Pauli error of the native two-qubit gate.
        one_qubit_error: The Pauli error of a one-qubit gate.
        zero_error: The chance to read 1 from |0⟩.
        one_error: The chance to read 0 from |1⟩.
        t1_us: The relaxation time, in microseconds.
        incoherent_error: The part of a one-qubit gate's average error that is decoherence.
    """

    two_qubit_error: str | float | None = attrs.field(default=None, validator=_ERROR_METRIC)
    one_qubit_error: str | float | None = attrs.field(default=None, validator=_ERROR_METRIC)
    zero_error: str | float | None = attrs.field(default=None, validator=_ERROR_METRIC)
    one_error: str | float | None = attrs.field(default=None, validator=_ERROR_METRIC)
    t1_us: str | float | None = attrs.field(default=None, validator=_TIME_METRIC)
    incoherent_error: str | float | None = attrs.field(default=None, validator=_ERROR_METRIC)


@attrs.frozen(kw_only=True)
class Grid:
    """The `[grid]` table: a rectangular processor whose qubits are all alike."""

    rows: int = attrs.field(validator=_SIDE)
    columns: int = attrs.field(validator=_SIDE)
    one_qubit_error: float = attrs.field(validator=_ERROR)
    two_qubit_error: float = attrs.field(validator=_ERROR)
    readout_error: tuple[float, float] = attrs.field(
        converter=_tuples,
        validator=_must_be("two probabilities below 0.25", lambda v: _is_pair(v, _is_error)),
    )
    t1_us: float = attrs.field(validator=_POSITIVE)
    tphi_us: float = attrs.field(validator=_POSITIVE)
    one_qubit_ns: float = attrs.field(default=25, validator=_POSITIVE)
    two_qubit_ns: float = attrs.field(default=40, validator=_POSITIVE)
    measurement_ns: float = attrs.field(default=600, validator=_POSITIVE)


@attrs.frozen(kw_only=True)
class EngineTarget:
    """The `[engine]` table: where a real processor is found."""

    project: str = attrs.field(validator=_NAME)
    device_config: str = attrs.field(default="", validator=_TEXT)
    run_name: str = attrs.field(default="", validator=_TEXT)
    snapshot_id: str = attrs.field(default="", validator=_TEXT)

    def __attrs_post_init__(self) -> None:
        if self.run_name and self.snapshot_id:
            raise ValueError("Give run_name or snapshot_id, not both.")
        if bool(self.device_config) != bool(self.run_name or self.snapshot_id):
            raise ValueError(
                "Give device_config together with run_name or snapshot_id, or none of them."
            )


def _from_table(kind: Any, table: Any, where: str) -> Any:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys, not {table!r}.")
    fields = attrs.fields_dict(kind)
    for key in table:
        if key in fields:
            continue
        if _CREDENTIAL.search(key):
            raise ValueError(
                f"{key!r} looks like a credential, and configs get shared. Remove it and sign "
                "in with `gcloud auth application-default login`."
            )
        if kind is not DeviceConfig and key in attrs.fields_dict(DeviceConfig):
            raise ValueError(f"{key!r} is inside {where}. Move it above the first table.")
        if kind is not Limits and key in attrs.fields_dict(Limits):
            raise ValueError(f"{key!r} is in {where}. Move it into the [limits] table.")
        raise ValueError(f"Unknown key {key!r} in {where}. {suggestion(key, sorted(fields))}")
    missing = [n for n, f in fields.items() if f.default is attrs.NOTHING and n not in table]
    if missing:
        raise ValueError(f"Add {', '.join(missing)} to {where}.")
    return kind(**table)


def _to_limits(value: Any) -> Limits:
    return value if isinstance(value, Limits) else _from_table(Limits, value, "[limits]")


def _to_metrics(value: Any) -> Metrics:
    return value if isinstance(value, Metrics) else _from_table(Metrics, value, "[metrics]")


def _to_grid(value: Any) -> Grid | None:
    return value if isinstance(value, Grid | None) else _from_table(Grid, value, "[grid]")


def _to_engine(value: Any) -> EngineTarget | None:
    is_ready = isinstance(value, EngineTarget | None)
    return value if is_ready else _from_table(EngineTarget, value, "[engine]")


@attrs.frozen(kw_only=True)
class DeviceConfig:
    """A processor and how to use it. The fields are the keys of a config file.

    Attributes:
        processor: A virtual machine's name; with `grid`, any name; with `engine`, the
            real processor's id.
        noise: Whether a virtual processor has its noise.
        two_qubit_gate: "cz", "sqrt_iswap" or "sycamore".
        simulator: What rehearses: "sweep", or "qvm" for qsim, as in Google's virtual machine.
        qubits: If any, the only (row, column) sites that placement may choose from.
        avoid_qubits: Sites never to use.
        avoid_couplers: Pairs of sites never to couple.
        shot_budget: The most shots one run may spend. A real processor needs one.
        limits: What the Engine accepts.
        grid: The figures of a user-defined processor.
        engine: Where a real processor is found.
        metrics: How to read its calibration, where the names are new.
    """

    processor: str = attrs.field(validator=_NAME)
    noise: bool = attrs.field(default=True, validator=_FLAG)
    two_qubit_gate: str = attrs.field(
        converter=_lower, validator=_one_of("cz", "sqrt_iswap", "sycamore")
    )
    simulator: str = attrs.field(
        default="sweep", converter=_lower, validator=_one_of("sweep", "qvm")
    )
    qubits: tuple[Site, ...] = attrs.field(default=(), converter=_tuples, validator=_SITES)
    avoid_qubits: tuple[Site, ...] = attrs.field(default=(), converter=_tuples, validator=_SITES)
    avoid_couplers: tuple[tuple[Site, Site], ...] = attrs.field(
        default=(),
        converter=_tuples,
        validator=_list_of("[[row, column], [row, column]]", lambda v: _is_pair(v, _is_site)),
    )
    shot_budget: int | None = attrs.field(
        default=None, converter=_whole, validator=optional(_COUNT)
    )
    limits: Limits = attrs.field(factory=Limits, converter=_to_limits)
    grid: Grid | None = attrs.field(default=None, converter=_to_grid)
    engine: EngineTarget | None = attrs.field(default=None, converter=_to_engine)
    metrics: Metrics = attrs.field(factory=Metrics, converter=_to_metrics)

    @two_qubit_gate.default
    def _default_gate(self) -> str:
        return CALIBRATED_GATES.get(str(self.processor), ("cz",))[0]

    def __attrs_post_init__(self) -> None:
        if both := sorted(set(self.qubits) & set(self.avoid_qubits)):
            raise ValueError(f"{both} are in both qubits and avoid_qubits. Keep them in one.")
        if self.is_real:
            if self.grid or not self.noise:
                raise ValueError("A real processor has its own noise: remove [grid] and `noise`.")
            if self.shot_budget is None:
                raise ValueError("A real processor needs a shot_budget: the most a run may spend.")
        elif self.metrics != Metrics():
            raise ValueError("Only a real processor reads [metrics]. Remove it, or add [engine].")
        elif self.grid is None:
            gates = CALIBRATED_GATES.get(self.processor)
            if gates is None:
                raise ValueError(
                    f"No virtual processor is called {self.processor!r}. "
                    f"{suggestion(self.processor, sorted(CALIBRATED_GATES))} "
                    "Your own needs a [grid] table, and a real one an [engine] table."
                )
            if self.two_qubit_gate not in gates:
                raise ValueError(
                    f"{self.processor} has no calibration for {self.two_qubit_gate!r}. "
                    f"Set two_qubit_gate to {' or '.join(map(repr, gates))}."
                )

    @property
    def is_real(self) -> bool:
        """Whether shots are spent on a real processor."""
        return self.engine is not None

    @property
    def identity(self) -> dict[str, Any]:
        """The keys that a stored run must keep. The others may change before it resumes."""
        return attrs.asdict(self, filter=attrs.filters.exclude("shot_budget", "limits", "metrics"))


def shipped_configs() -> list[str]:
    """The names that `load_config` knows."""
    files = importlib.resources.files(_SHIPPED).iterdir()
    return sorted(f.name.removesuffix(".toml") for f in files if f.name.endswith(".toml"))


def load_config(name_or_path: str | os.PathLike[str] | DeviceConfig) -> DeviceConfig:
    """Reads a shipped config, such as "willow_pink", or a TOML file. A config passes through."""
    if isinstance(name_or_path, DeviceConfig):
        return name_or_path
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"A device config is a name or a path, not {name_or_path!r}.")
    if name_or_path in shipped_configs():
        resource = importlib.resources.files(_SHIPPED) / f"{name_or_path}.toml"
        with importlib.resources.as_file(resource) as path:
            return load_config(path)
    path = pathlib.Path(name_or_path).expanduser()
    if not path.is_file():
        raise ValueError(
            f"{str(name_or_path)!r} is neither a file nor a shipped device config. "
            f"{suggestion(path.stem, shipped_configs())}"
        )
    table = read_toml(path)
    try:
        return _from_table(DeviceConfig, table, "the config")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
