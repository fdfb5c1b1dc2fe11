"""Estimates, plans and processors as the command line prints them: as text, and as JSON."""

import json
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from lcu_cirq.engine.device import DeviceModel
from lcu_cirq.integrator.display import rounded
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.jobs.status import Status
from lcu_cirq.run.plan import Plan

Rows = list[tuple[str, str]]


def as_text(rows: Rows, said: Collection[str]) -> str:
    """Labelled rows, without the notes that were `said` as warnings already."""
    kept = [(name, text) for name, text in rows if name != "note" or text not in said]
    return _aligned(kept, str.ljust)


def run_text(
    result: Estimate, exact: Any, energy: Estimate | None, seed: int | None, said: Collection[str]
) -> str:
    """An estimate's own rows with what the run adds, under the table of an array's values."""
    # The table has the indented entries, with more columns.
    rows, added = [row for row in result.rows() if not row[0].startswith(" ")], []
    if np.ndim(exact):
        added.append(("exact", f"at most {abs(result.value - exact).max():.2g} away"))
    elif exact is not None:
        added.append(("exact", rounded(exact, _scale(result.stderr, result.bias))))
    if energy is not None:
        found = rounded(energy.value, energy.half_width())
        reach = f"{energy.half_width():.2g} (95%), from {energy.cost.shots:,} of the shots"
        added.append(("energy found", f"{found} ± {reach}"))
    after = next(n for n, (name, _) in enumerate(rows, 1) if name.endswith("interval"))
    rows[after:after] = added
    rows += [] if seed is None else [("seed", str(seed))]
    text = as_text(sorted(rows, key=lambda row: row[0] == "note"), said)
    return f"{_value_table(result, exact)}\n\n{text}" if np.ndim(result.value) else text


def _value_table(result: Estimate, exact: Any) -> str:
    """A line for each entry of an array-valued estimate."""
    shape, (low, high) = np.shape(result.value), result.interval()
    grids = np.meshgrid(*(values for _, values in result.axes), indexing="ij")
    places = {name: grid.ravel() for (name, _), grid in zip(result.axes, grids, strict=True)}
    figures = {"value": result.value, "stderr": result.stderr, "95% low": low, "95% high": high}
    figures |= {"unmitigated": result.raw, "exact": exact}
    columns = {k: np.broadcast_to(v, shape).ravel() for k, v in figures.items() if v is not None}
    biases = np.broadcast_to(result.bias, shape).ravel()
    lines = [[*places, *columns]]
    for entry, error in enumerate(map(_scale, columns["stderr"], biases)):
        where = [format(v[entry], "" if v.dtype.kind == "U" else ".6g") for v in places.values()]
        lines.append(where + [rounded(values[entry], error) for values in columns.values()])
    return _aligned(lines, str.rjust)


def estimate_fields(result: Estimate) -> dict[str, Any]:
    own = [field.name for field in attrs.fields(type(result)) if not field.inherited]
    return {
        "name": result.name,
        "value": result.value,
        "stderr": result.stderr,
        "interval": result.interval(),
        "bias": result.bias,
        "raw": result.raw,
        "axes": dict(result.axes),
        "budget": attrs.asdict(result.budget, recurse=False),
        **attrs.asdict(result.cost),
        "notes": result.notes,
        "rests_on": result.rests_on,
        # What a special estimate adds, such as the overlap that an energy search found.
        **{name: getattr(result, name) for name in own if type(result) is not Estimate},
    }


def plan_fields(plan: Plan) -> dict[str, Any]:
    rows = plan.rows()
    return {
        "name": plan.problem.name,
        "rule": repr(plan.rule),
        "method": plan.rounds[0].method,
        **attrs.asdict(plan.cost),
        "expected_cost": attrs.asdict(plan.expected_cost),
        "simulation": plan.simulation and plan.simulation._asdict(),
        "expected_stderr": plan.expected_stderr,
        "forecast": dict(rows)["expected error"],
        "condition_number": dict(rows).get("condition number"),
        "seed": plan.seed,
        "notes": [text for name, text in rows if name == "note"],
    }


def status_fields(state: Status) -> dict[str, Any]:
    fields = attrs.asdict(state, recurse=False)
    return fields | {
        "rule": repr(state.rule),
        "done": attrs.asdict(state.done),
        "planned": attrs.asdict(state.planned),
        "estimate": state.estimate and estimate_fields(state.estimate),
    }


def device_fields(model: DeviceModel) -> dict[str, Any]:
    config, device = model.config, model.device.metadata
    assert device is not None

    def site(qubit: Any) -> list[int]:
        return [qubit.row, qubit.col]

    return {
        "processor": config.processor,
        "real": config.is_real,
        "snapshot": model.snapshot or None,
        "two_qubit_gate": config.two_qubit_gate,
        "qubits": [
            {"qubit": site(q), "one_qubit_error": model.one_qubit_error[q]}
            | dict(zip(("zero_error", "one_error"), model.readout_error[q], strict=True))
            for q in model.graph
        ],
        "couplers": [
            {"qubits": [site(a), site(b)], "two_qubit_error": error}
            for a, b, error in model.graph.edges(data="error")
        ],
        "unusable_qubits": [site(q) for q in sorted(device.qubit_set) if q not in model.graph],
        "unusable_couplers": sorted(
            sorted(map(site, pair))
            for pair in device.nx_graph.edges
            if not model.graph.has_edge(*pair)
        ),
        "limits": attrs.asdict(config.limits),
        "shot_budget": config.shot_budget,
        "notes": model.notes,
    }


def device_rows(fields: dict[str, Any]) -> Rows:
    """A summary of `device_fields`."""
    limits, budget = fields["limits"], fields["shot_budget"]
    rows = [("processor", f"{fields['processor']} ({'real' if fields['real'] else 'virtual'})")]
    rows += [("snapshot", fields["snapshot"])] * bool(fields["snapshot"])
    for part in "qubits", "couplers":
        usable, unusable = len(fields[part]), fields[f"unusable_{part}"]
        which = f"; not {', '.join(map(str, unusable))}" if 0 < len(unusable) <= 8 else ""
        rows.append((part, f"{usable} of {usable + len(unusable)} usable{which}"))
    for label, part, key in (
        (f"{fields['two_qubit_gate']} error", "couplers", "two_qubit_error"),
        ("one-qubit error", "qubits", "one_qubit_error"),
        ("0 read as 1", "qubits", "zero_error"),
        ("1 read as 0", "qubits", "one_error"),
    ):
        if errors := [entry[key] for entry in fields[part]]:
            spread = f"from {min(errors):.3%} to {max(errors):.3%}"
            rows.append((label, f"median {np.median(errors):.3%}, {spread}"))
    minutes = f" and {limits['minutes_per_job']:g} minutes" if limits["minutes_per_job"] else ""
    where = "in a reservation" if limits["reservation"] else "outside a reservation"
    size = f"{limits['moments']:,} moments and {limits['program_bytes']:,} bytes"
    return [
        *rows,
        ("job limit", f"{limits['shots_per_job']:,} shots{minutes}, {where}"),
        ("circuit limit", f"{limits['circuit_us']:g} µs, {size}"),
        ("shot budget", f"{budget:,} a run" if budget else "none"),
        *(("note", note) for note in fields["notes"]),
    ]


def as_json(fields: dict[str, Any]) -> str:
    """Strict JSON: a complex number is {"real", "imag"}, and what is not finite is null."""
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = estimate_fields(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = {"real": value.real, "imag": value.imag}
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _scale(stderr: complex, bias: complex) -> float:
    """The error that decides how many digits are shown."""
    return max(stderr.real, stderr.imag) or max(bias.real, bias.imag)


def _aligned(lines: Sequence[Iterable[str]], pad: Any) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(pad, line, widths)).rstrip() for line in lines)
