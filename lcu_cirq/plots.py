"""Pictures. Each draws on the caller's axes, or on a new figure's, and returns the axes."""

import itertools
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def plot_convergence(table: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Mean relative error against points: a colour for each rule, a dash for each shot count.

    Args:
        table: A row for each trial, with the columns `rule`, `points`, `shots` (missing for
            infinitely many) and `relative_error`.
    """
    needed = ("rule", "points", "shots", "relative_error")
    if missing := [name for name in needed if name not in getattr(table, "columns", ())]:
        raise ValueError(f"The table must be a DataFrame with {', '.join(missing)} as columns.")
    if table.empty:
        raise ValueError("The table has no rows to plot.")
    ax = _axes(ax)
    shots = table["shots"].astype(float).fillna(math.inf)
    marks = zip(itertools.cycle(_COLOURS), itertools.cycle("osD^vP"))
    rules = dict(zip(table["rule"].unique(), marks, strict=False))
    counts = sorted(shots.unique(), reverse=True)
    dashes = dict(zip(counts, itertools.cycle(("-", "--", ":", "-.")), strict=False))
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
            label=f"{rule}, M = {'∞' if math.isinf(count) else f'{count:,.0f}'}",
        )
    ax.set_xscale("log", base=2)
    ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="points K", ylabel="mean relative error")
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small", ncols=1 + (len(ax.lines) > 6))
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
