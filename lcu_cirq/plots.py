"""Pictures. Each draws on the caller's axes, or on a new figure's, and returns the axes."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lcu_cirq.checks import Numbers
from lcu_cirq.integrator.result import Estimate, largest
from lcu_cirq.problems import waves
from lcu_cirq.run.methods import method_for

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from lcu_cirq.run.plan import Plan
    from lcu_cirq.store.data import Data

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GREY = "#C8C8C8"
_SYMBOLS = {"omega": "frequency ω", "beta": "inverse temperature β", "q": "momentum q"}
_BINS = 150
_MOST_TICKS = 30
_MANY = 2000  # Past this many marks, a vector file holds them as one image.


def plot_convergence(table: "pd.DataFrame | Estimate", ax: "Axes | None" = None) -> "Axes":
    """How a study's error falls with its points, or a fitted filter's energy with its depth.

    Args:
        table: The result of a fitted filter. Or that of `convergence_study`: a row for each trial,
            with the columns `rule`, `points`, `shots` (missing for infinitely many) and
            `relative_error`. Each rule gets a colour, and each shot count a dash.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `table` is neither.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.ground_state_property(lcu.heisenberg(4), "Z0 Z1", state="0101")
        >>> lcu.plot_convergence(lcu.estimate(problem, backend=lcu.ExactBackend())).get_ylabel()
        'energy'
    """
    if hasattr(table, "by_depth"):
        return _plot_depths(table, _axes(ax))
    if isinstance(table, Estimate):
        raise ValueError(
            f"Only a fitted filter's estimate has a convergence to draw, and this {table.name} has "
            "none. Use plot_budget, or give the table of a convergence_study."
        )
    return _plot_trials(table, ax)


def _plot_depths(result: Any, ax: "Axes") -> "Axes":
    depths, energies, excess = result.by_depth.T
    ax.axhspan(*result.energy.interval(), color=_GREY, alpha=0.4, linewidth=0, label="95% interval")
    # Other levels pull the energy up, or for an excited level perhaps down.
    label, bars = "filter cut off there, less the levels that it leaves", [excess, -excess]
    ax.errorbar(depths, energies, np.clip(bars, 0, None), fmt="o-", color=_COLOURS[0], label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    verdict = "converged" if result.converged else "not converged"
    ax.set(xlabel="depth", ylabel="energy", title=f"Fitted filter: {verdict}")
    ax.legend(fontsize="small")
    return ax


def _plot_trials(table: Any, ax: "Axes | None") -> "Axes":
    needed = ("rule", "points", "shots", "relative_error")
    if missing := [name for name in needed if name not in getattr(table, "columns", ())]:
        raise ValueError(f"The table must be a DataFrame with {', '.join(missing)} as columns.")
    if table.empty:
        raise ValueError("The table has no rows to plot.")
    from matplotlib.lines import Line2D

    ax = _axes(ax)
    shots = table["shots"].astype(float).fillna(math.inf)
    marks = zip(itertools.cycle(_COLOURS), itertools.cycle("osD^vP"))
    rules = dict(zip(table["rule"].unique(), marks, strict=False))
    counts = sorted(shots.unique(), reverse=True)
    dashes = dict(zip(counts, itertools.cycle(("-", "--", ":", "-.")), strict=False))
    names = {count: "M = ∞" if math.isinf(count) else f"M = {count:,.0f}" for count in counts}
    for (rule, (colour, marker)), count in itertools.product(rules.items(), counts):
        rows = table[(table["rule"] == rule) & (shots == count)]
        if rows.empty:
            continue
        mean = rows.groupby("points")["relative_error"].mean()
        ax.plot(
            mean.index.to_numpy(float),
            mean.to_numpy(float),
            color=colour,
            marker=marker,
            markersize=4,
            linestyle=dashes[count],
            label=f"{rule}, {names[count]}",
        )
    ax.set_xscale("log", base=2)
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="points K", ylabel="mean relative error")
    ax.grid(alpha=0.25)
    key = [Line2D([], [], color=c, marker=m, ms=4, label=rule) for rule, (c, m) in rules.items()]
    key += [Line2D([], [], color="grey", ls=dashes[count], label=names[count]) for count in counts]
    ax.legend(handles=key, fontsize="small")
    return ax


def plot_integrand(data: "Data", ax: "Axes | None" = None) -> "Axes":
    """The readings at the nodes of a run's first round, before any mitigation, and their weights.

    For one value the readings carry their weight's phase, so that Σ |weight| · reading is the
    trace, or a ratio's numerator. An array shares its readings, so they are shown as measured,
    for the largest Pauli term. With two times, colour is the real part and area the weight.

    Args:
        data: From `collect` or `load`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If no round is finished, the filter is fitted, or there are over two times.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states(lcu.heisenberg(4), energy=0, tau=0.5)
        >>> data = lcu.collect(lcu.plan(problem, backend=lcu.ExactBackend()))
        >>> lcu.plot_integrand(data).get_xlabel()
        'time t'
    """
    if not getattr(data, "finished_rounds", ()):
        raise ValueError(f"data must be a finished run from collect or load, not {data!r:.80}.")
    data = method_for(data.summary.settings).integral(data)
    times, weights, readings = _readings(data)
    if not len(times):
        raise ValueError("The observable is a constant, so there is no integrand to draw.")
    if times.shape[1] not in (1, 2):
        raise ValueError(
            f"This integrand has {times.shape[1]} times, and one or two can be drawn. "
            "Use plot_budget."
        )
    title = f"{_capital(data.summary.name)}: {len(times):,} nodes"
    is_random = data.finished_rounds[0].nodes[0].replicate is not None
    if times.shape[1] == 1 and is_random and len(times) > 2 * _BINS:
        times, weights, readings = _binned(times[:, 0], weights, readings)
        title += f" in {len(times)} bins"
    ax, weights = _axes(ax), weights / weights.max()
    dense = len(times) > _MANY
    name = "reading" if data.summary.shape else "reading × phase of weight"
    if times.shape[1] == 2:
        reach = abs(readings.real).max()
        area = min(24_000 / len(times), 120) * (0.08 + 0.92 * weights)
        style: dict[str, Any] = {"cmap": "coolwarm", "vmin": -reach, "vmax": reach, "linewidths": 0}
        dots = ax.scatter(
            times[:, 0], times[:, 1], s=area, c=readings.real, rasterized=dense, **style
        )
        ax.figure.colorbar(dots, ax=ax, label=name)
        ax.set(xlabel="time $t_1$", ylabel="time $t_2$")
    else:
        t, size = times[:, 0], float(np.clip(36 / math.sqrt(len(times)), 1, 5))
        ax.vlines(t, 0, weights, _GREY, label="|weight| / largest", zorder=1, rasterized=dense)
        ax.axhline(0, color="black", linewidth=0.6, zorder=1)
        measured = readings if abs(readings.imag).max() > 1e-9 else readings.real
        for label, part, colour in _parts(measured, name):
            ax.plot(t, part(measured), "o", color=colour, ms=size, label=label, rasterized=dense)
        ax.set(xlabel="time t", ylabel=name)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.1 * (top - bottom))
        ax.legend(fontsize="small", loc="upper center", ncols=3, frameon=False, columnspacing=1)
    ax.set_title(title)
    return ax


def _readings(data: "Data") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the sizes of the weights and the readings at the numerator's nodes."""
    planned, is_array = data.finished_rounds[0], bool(data.summary.shape)
    nodes = planned.nodes[0]
    count = len(nodes.times)
    # The terms of a sum that have other kernels than the first lie on other nodes.
    below = dict(data.summary.quotients).values()
    terms = [
        (n, c)
        for n, m in enumerate(planned.measurements)
        for c in m.contributions
        if c.trace not in below and not m.integral
    ]
    if is_array:
        terms = [max(terms, key=lambda term: abs(term[1].coefficient).max())]
    sizes = nodes.largest(np.add(*map(abs, nodes.pair())))
    sizes = sizes * sum(abs(added.coefficient).max() for _, added in terms)
    readings, seen = np.zeros(count, dtype=complex), np.zeros(count, dtype=bool)
    for request, key in zip(planned.requests, planned.keys, strict=True):
        for added in (c for n, c in terms if n == request.measurement):
            means = request.means(data.counts[key])[added.row]
            turns = np.exp(-1j * request.phases)
            if not is_array:
                turns = added.weigh(nodes.weigh_readings(request.nodes, request.phases)[0])
                turns = turns / sizes[request.nodes].clip(1e-300)
            np.add.at(readings, request.nodes, turns * request.value_factors * means)
            seen[request.nodes] = True
    seen &= sizes > 0
    times = nodes.times[:, 1:] if nodes.retarded else nodes.times  # The first only undoes it.
    return times[seen], sizes[seen], readings[seen]


def _binned(t: np.ndarray, weights: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pools nodes that have too few shots each to show a curve, keeping Σ weight · reading."""
    total, moment, signal = (
        np.histogram(t, _BINS, weights=weights * values)[0] for values in (1, t, readings)
    )
    kept = total > 0
    return (moment[kept] / total[kept])[:, None], total[kept], signal[kept] / total[kept]


def plot_budget(estimate: Estimate, ax: "Axes | None" = None) -> "Axes":
    """A bar for each source of error; for a complex value or an array, its largest entry.

    Args:
        estimate: The result of a run.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `estimate` is not one.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude("Z0", state="0", time=1)
        >>> lcu.plot_budget(lcu.estimate(problem, backend=lcu.ExactBackend())).get_title()
        'Amplitude: error budget'
    """
    _check_estimate(estimate)
    entries = attrs.asdict(estimate.budget, recurse=False)
    sizes = np.array([largest(entry) for entry in entries.values()])
    names = [_capital(name.replace("_", " ")) for name in entries]
    longest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    ax = _axes(ax)
    bars = ax.barh(names, np.where(np.isfinite(sizes), sizes, longest), 0.6, color=_COLOURS[0])
    labels = [f"{size:.2g}" if math.isfinite(size) else "unbounded" for size in sizes]
    ax.bar_label(bars, labels, padding=4)
    ax.set(xlim=(0, 1.25 * longest), ylim=(len(names) - 0.4, -0.6), xlabel="size of the error")
    ax.ticklabel_format(axis="x", scilimits=(-2, 3), useMathText=True)
    ax.set_title(f"{_capital(estimate.name)}: error budget")
    return ax


def plot_spectrum(
    estimate: Estimate,
    ax: "Axes | None" = None,
    *,
    exact: Numbers | None = None,
    confidence: float = 0.95,
) -> "Axes":
    """An array of values with the band of its interval; over two axes, a heat map.

    A list of observables gives a bar for each, or over another axis a curve for each. Past
    seven curves it gives a map, along q if the observables of a `susceptibility` are waves. Maps
    and lists show the real part, or of a susceptibility −Im χ, which is what it absorbs.
    Entries whose interval is infinite mean nothing, and are left blank.

    Args:
        estimate: The result of a problem with an array, such as of frequencies or times.
        ax: Where to draw; by default a new figure.
        exact: Values to compare with, such as `problem.exact()`.
        confidence: That of the band.

    Returns:
        The axes.

    Raises:
        ValueError: If the estimate has no axis or more than two, or `exact` has another shape.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.density_of_states("Z0", energy=[-1, -0.5, 0, 0.5, 1], tau=2)
        >>> result = lcu.estimate(problem, backend=lcu.ExactBackend())
        >>> lcu.plot_spectrum(result, exact=problem.exact()).get_ylabel()
        'density of states'
    """
    _check_estimate(estimate)
    value = np.asarray(estimate.value)
    if exact is not None and np.shape(exact) != value.shape:
        raise ValueError(f"exact has the shape {np.shape(exact)}, and the estimate {value.shape}.")
    axes = estimate.axes or tuple(("index", np.arange(size)) for size in value.shape)
    if not 1 <= value.ndim <= 2 or tuple(np.size(x) for _, x in axes) != value.shape:
        raise ValueError(
            f"A spectrum is an array over one or two lists of values, but this estimate has the "
            f"shape {value.shape}. Use plot_budget."
        )
    low, high = estimate.interval(confidence)
    band = f"{100 * confidence:g}% interval"
    shown, is_list = _parts(value, estimate.name)[0][0], axes[0][0] == "observable"
    if (
        estimate.name == "susceptibility"
        and np.iscomplexobj(value)
        and (is_list or value.ndim == 2)
    ):
        shown, value, low, high = "−Im χ", -value.imag, -high.imag, -low.imag
        exact = None if exact is None else -np.imag(exact)
    if is_list and (value.ndim == 1 or len(value) <= len(_COLOURS)):
        return _plot_observables(axes, shown, _axes(ax), (value, low, high), exact, band)
    if is_list:
        momenta = waves.momenta_of(axes[0][1])
        along = ("observable", np.arange(len(value))) if momenta is None else ("q", momenta)
        axes = along, *axes[1:]
    order = np.ix_(*(np.argsort(x) for _, x in axes))
    grids = [np.sort(x) for _, x in axes]
    labels = [_SYMBOLS.get(name, name) for name, _ in axes]
    known = (np.isfinite(low) & np.isfinite(high))[order]
    value, low, high = (np.ma.array(v[order], mask=~known) for v in (value, low, high))
    exact = None if exact is None else np.asarray(exact)[order]
    ax = _axes(ax)

    if value.ndim == 2:
        mesh = ax.pcolormesh(*grids, value.real.T, shading="nearest", cmap="magma", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=shown)
        title = f"{band} within ± {(high - low).real.filled(0).max() / 2:.2g}"
        if exact is not None:
            title += f"; at most {abs(value - exact).filled(0).max():.2g} from exact"
        ax.set(xlabel=labels[0], ylabel=labels[1])
        ax.set_title(title, fontsize="medium")
        return ax

    (x,) = grids
    for label, part, colour in _parts(value, "estimate"):
        ax.fill_between(x, part(low), part(high), color=colour, alpha=0.25, linewidth=0)
        ax.plot(x, part(value), "o-" if len(x) <= 40 else "-", color=colour, ms=3.5, label=label)
    if exact is not None:
        curves = [part(exact) for _, part, _ in _parts(value, "")]
        ax.plot(x, np.transpose(curves), "k--", linewidth=0.8)[0].set_label("exact")
    ax.fill_between([], [], color=_GREY, linewidth=0, label=band)
    ax.set(xlabel=labels[0], ylabel=estimate.name)
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return ax


def _plot_observables(
    axes: Any, shown: str, ax: "Axes", figures: tuple[Any, Any, Any], exact: Any, band: str
) -> "Axes":
    (_, labels), *others = axes
    names = [text.replace("$", r"\$") for text in labels]
    known = np.isfinite(figures[1]) & np.isfinite(figures[2])
    value, low, high = (np.ma.array(v.real, mask=~known) for v in figures)
    if others:
        ((name, x),) = others
        order = np.argsort(x)
        x, (value, low, high) = x[order], (v[..., order] for v in (value, low, high))
        for row, (label, colour) in enumerate(zip(names, _COLOURS, strict=False)):
            ax.fill_between(x, low[row], high[row], color=colour, alpha=0.25, linewidth=0)
            ax.plot(x, value[row], color=colour, label=label)
        if exact is not None:
            ax.plot(x, np.real(exact)[:, order].T, "k--", linewidth=0.8)[0].set_label("exact")
        ax.fill_between([], [], color=_GREY, linewidth=0, label=band)
        ax.set_xlabel(_SYMBOLS.get(name, name))
    else:
        x, step = np.arange(len(names)), -(-len(names) // _MOST_TICKS)
        ax.errorbar(x, value, (high - low).filled(0) / 2, fmt="o", color=_COLOURS[0], label=band)
        if exact is not None:
            ax.plot(x, np.real(exact), "k_", markersize=12, label="exact")
        ax.set_xticks(x[::step], names[::step], rotation=45, ha="right")
        ax.set_xlim(-0.5, len(names) - 0.5)
        ax.margins(y=0.3)  # Room for the legend.
    ax.set_ylabel(shown)
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return ax


def plot_placement(plan: "Plan", ax: "Axes | None" = None) -> "Axes":
    """The chip, with its couplers coloured by their error and the plan's qubits numbered.

    Args:
        plan: A plan for a `DeviceBackend`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the plan is for another backend.

    Examples:
        >>> import lcu_cirq as lcu
        >>> problem = lcu.amplitude(lcu.heisenberg(2), state="01", time=0.2)
        >>> lcu.plot_placement(lcu.plan(problem, backend=lcu.DeviceBackend("grid"))).get_xlabel()
        'column'
    """
    from matplotlib.collections import LineCollection

    backend: Any = getattr(plan, "backend", None)
    if not hasattr(backend, "placement"):
        raise ValueError("Only a plan for a DeviceBackend has a placement on a chip.")
    model = backend.model
    placed = backend.placement(plan.problem.system, plan.rounds[0].requests)
    ax = _axes(ax)
    edges = list(model.graph.edges(data="error"))
    errors = np.array([100 * error for _, _, error in edges])
    segments = [[(a.col, a.row), (b.col, b.row)] for a, b, _ in edges]
    couplers = LineCollection(segments, array=errors, cmap="viridis", linewidths=4)
    ax.add_collection(couplers)
    if errors.any():
        # A few bad couplers would otherwise leave all the others one colour.
        top = float(np.quantile(errors, 0.95))
        couplers.set_clim((errors.min(), top) if errors.min() < top else (0, 2 * top))
        extend = "max" if errors.max() > top else "neither"
        ax.figure.colorbar(couplers, ax=ax, label="two-qubit Pauli error (%)", extend=extend)
    used, chip = set(placed.values()), model.device.metadata.qubit_set
    groups: list[tuple[str, set, dict[str, Any]]] = [
        ("used", used, {"s": 130, "c": _COLOURS[1], "edgecolors": "black"}),
        ("free", set(model.graph) - used, {"s": 36, "c": "white", "edgecolors": "grey"}),
        ("unusable", set(chip) - set(model.graph), {"s": 30, "c": "grey", "marker": "x"}),
    ]
    for label, qubits, style in groups:
        if qubits:
            x, y = np.transpose([(q.col, q.row) for q in sorted(qubits)])
            ax.scatter(x, y, label=label, zorder=3, **style)
    for logical, qubit in placed.items():
        number = str(getattr(logical, "x", logical))
        ax.text(
            qubit.col, qubit.row, number, c="white", size=7.5, ha="center", va="center_baseline"
        )
    rows, columns = (
        range(min(v), max(v) + 1) for v in zip(*((q.row, q.col) for q in chip), strict=True)
    )
    ax.set(xlabel="column", ylabel="row", aspect="equal")
    ax.set(xticks=columns[:: 1 + len(columns) // 17], yticks=rows[:: 1 + len(rows) // 17])
    ax.set(xlim=(columns[0] - 0.7, columns[-1] + 0.7), ylim=(rows[-1] + 0.7, rows[0] - 0.7))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    ax.set_title(f"{len(used)} qubits on {model.config.processor}")
    return ax


def _parts(values: np.ndarray, name: str) -> list[tuple[str, Any, str]]:
    """The label, the function and the colour of each part that these values have."""
    if not np.iscomplexobj(values):
        return [(name, np.real, _COLOURS[0])]
    return [("real part", np.real, _COLOURS[0]), ("imaginary part", np.imag, _COLOURS[1])]


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _check_estimate(estimate: Any) -> None:
    if not isinstance(estimate, Estimate):
        raise ValueError(f"estimate must be the result of lcu.estimate, not {estimate!r:.80}.")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
