"""A run's counts as a table, with one row for each circuit."""

import json
import os
import uuid
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from lcu_cirq.mitigation.reference import REFERENCE
from lcu_cirq.operators.pauli import label
from lcu_cirq.rounds.request import Request
from lcu_cirq.rounds.round import Round
from lcu_cirq.store.data import Data
from lcu_cirq.store.store import load

_SQLITE_HEADER = b"SQLite format 3\0"
_FIRST_COLUMNS = ["round", "batch", "key", "role", "word", "test", "order", "steps"]
_ROWS_AT_ONCE = 10_000


def to_dataframe(data: Data | str | os.PathLike[str]) -> pd.DataFrame:
    """A run's counts as a table.

    Args:
        data: From `collect` or `load`, or the path of a store.

    Returns:
        One row for each circuit that has been run, with these columns.

            - `round`, `batch`, `key`: the round, the batch in it, and its name in the store.
            - `role`: "numerator", "denominator", or the kind of calibration.
            - `word`: the Pauli strings P₀, …, Pₖ of g = Tr[P₀ e^{−iH t0} P₁ … Pₖ ρ].
            - `test`, `order`, `steps`: the interference test and its Trotter formula.
            - `node`, `replicate`: the node, and for random nodes its replicate or block.
            - `t0`, `t1`, …, `phase`: the circuit reads Re[e^{i·phase} g] at these times.
            - `bits`: the basis state, where the mixed state is sampled.
            - `measured`: on a device, the physical qubit of each measured bit.
            - `value_factor`, `bias_factor`: what the reading counts for in the value, and in the
              estimate of the Trotter bias.
            - `shots`: 0 for `shots=None`.
            - `score`, `denominator_score`: the mean reading before mitigation, and the
              denominator's where it shares the shots. Strings that share a circuit each have a
              column, such as `score Z0 Z1`.
            - `count_N`, `count_other`: the shots whose bits read N, big-endian, and all the rest;
              `probability_…` for `shots=None`. A circuit that reads over 12 sites has only scores.

    Raises:
        ValueError: If `data` is neither, or the store cannot be read.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="0", time=[1, 2]).real
        >>> data = lcu.collect(lcu.plan(problem, lcu.Trapezoid(2, 500), lcu.ExactBackend()))
        >>> lcu.to_dataframe(data)[["t0", "shots"]]
            t0  shots
        0  1.0    500
        1  2.0    500
    """
    data = _as_data(data)
    frames = [
        pd.DataFrame(
            {"round": number, "batch": batch, "key": key}
            | _settings(data, planned, request)
            | _results(request, data.counts[key])
        )
        for number, planned in enumerate(data.rounds)
        for batch, (key, request) in enumerate(zip(planned.keys, planned.requests, strict=True))
        if key in data.counts
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_FIRST_COLUMNS)


def _as_data(data: Data | str | os.PathLike[str]) -> Data:
    if not isinstance(data, Data | str | os.PathLike):
        raise ValueError(
            "data must come from lcu.collect or lcu.load, or be the path of a store, not a value "
            f"of type {type(data).__name__}."
        )
    return data if isinstance(data, Data) else load(data)


def _settings(data: Data, planned: Round, request: Request) -> dict[str, Any]:
    recipe = request.recipe
    columns: dict[str, Any] = {
        "role": f"calibration: {request.calibrates}",
        "word": " | ".join(map(label, recipe.word)),
        "test": recipe.test,
        "order": recipe.order,
        "steps": recipe.steps if isinstance(recipe.steps, int) else str(recipe.steps),
    }
    if request.measurement is not None:
        own = planned.measurements[request.measurement]
        nodes, below = planned.nodes[own.integral], dict(data.summary.quotients).values()
        columns["word"] = " | ".join(map(label, own.word))
        divides = {added.trace in below for added in own.contributions} == {True}
        columns["role"] = "denominator" if divides else "numerator"
        if planned.design is not None:
            columns["role"] = planned.design.role_of(own)
        columns["node"] = _whole(request.nodes)
        if nodes.replicate is not None:
            columns["replicate"] = _whole(nodes.replicate[request.nodes])
    columns |= {f"t{slot}": times for slot, times in enumerate(request.times.T)}
    columns["phase"] = request.phases
    if request.bits is not None:
        # As a ket, or a spreadsheet would read the bits as a number.
        columns["bits"] = [f"|{''.join(map(str, row))}>" for row in request.bits.tolist()]
    if request.measured:
        columns["measured"] = " ".join(request.measured)
    return columns | {"value_factor": request.value_factors, "bias_factor": request.bias_factors}


def _results(request: Request, counts: np.ndarray) -> dict[str, Any]:
    shots = request.repetitions
    means = request.means(counts)
    strings = () if request.calibrates == REFERENCE else request.recipe.strings
    names = [f"score {label(string)}" for string in strings] or ["score"]
    columns = {"shots": shots or 0} | dict(zip((*names, "denominator_score"), means, strict=False))
    if request.parities:
        return columns
    for outcome, column in zip((*request.outcomes, "other"), counts.T, strict=True):
        if shots is None:
            columns[f"probability_{outcome}"] = column
        else:
            columns[f"count_{outcome}"] = _whole(column)
    return columns


def _whole(values: np.ndarray) -> Any:
    """Integers that stay so beside rows which lack their column."""
    return pd.array(values, dtype="Int64")


def export(data: Data | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Writes `to_dataframe(data)` to a file, which appears whole or not at all.

    Args:
        data: From `collect` or `load`, or the path of a store.
        path: A name that ends in .csv or .json. An older file is replaced, unless it is a store.

    Raises:
        ValueError: If the name has another ending, or the file cannot be written.

    Examples:
        >>> import pathlib, tempfile
        >>> import lcu_cirq as lcu
        >>> planned = lcu.plan(lcu.amplitude("Z0", state="0", time=1), backend=lcu.ExactBackend())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "counts.csv")
        ...     lcu.export(lcu.collect(planned), path)
        ...     path.read_text().split(",")[:4]
        ['round', 'batch', 'key', 'role']
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _WRITERS:
        raise ValueError(f"The name of an export must end in .csv or .json, not {path!r:.200}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    data = _as_data(data)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if _is_database(target):
            raise ValueError(f"{path} is a store or another database. Export to another name.")
        with open(draft, "x", encoding="utf-8", newline="") as file:
            try:
                _WRITERS[Path(path).suffix.lower()](data, file)
                file.flush()
                os.fsync(file.fileno())
                file.close()
                os.replace(draft, target)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(
            f"{path} cannot be written: {error.strerror}. Check its folder and the free space."
        ) from error


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER


def _write_csv(data: Data, file: TextIO) -> None:
    frame = to_dataframe(data)
    for name in frame.select_dtypes(exclude="number"):
        # A spreadsheet runs text that starts like a formula.
        frame[name] = frame[name].replace(r"^(\s*[=+\-@]|[\t\r\n])", r"'\1", regex=True)
    frame.to_csv(file, index=False, lineterminator="\r\n")


def _write_json(data: Data, file: TextIO) -> None:
    # pandas' own writer rounds to 15 digits.
    frame = to_dataframe(data)
    head = {"problem": data.summary.name, "rule": repr(data.rule), "seed": data.seed}
    file.write(f'{json.dumps(head)[:-1]}, "circuits": [')
    separator = "\n"
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame[start : start + _ROWS_AT_ONCE]
        for row in rows.astype(object).where(rows.notna(), None).to_dict("records"):
            file.write(separator + json.dumps(row, allow_nan=False))
            separator = ",\n"
    file.write("\n]}\n")


_WRITERS = {".csv": _write_csv, ".json": _write_json}
