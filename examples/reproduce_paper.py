"""Reproduces the numerical experiments of arXiv:2509.14451, and adds its d = 4 linear system.

    python examples/reproduce_paper.py            # 100 trials, K up to 2²⁰
    python examples/reproduce_paper.py --quick    # 10 trials, K up to 2¹²
    python examples/reproduce_paper.py --redraw   # figures and summary from the saved table

It writes a figure for each case and the table of all trials, and prints the mean errors.
"""

import argparse
import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lcu_cirq as lcu

H = lcu.heisenberg(6)
ENERGIES, STATES = np.linalg.eigh(H.matrix())
E0 = ENERGIES[0]

green = partial(lcu.greens_function, H, "X0", "X0", state=STATES[:, 0], energy=E0, omega=E0)

PROBLEMS = {
    "case_1": lcu.ground_state_property(
        H, "Z0 Z1", state="mixed", energy=E0, tau=8, normalize=False
    ),
    "case_2": green(eta=0.01, kernel=lcu.FourierInverse(y_max=8, z_max=8)).real,
    "linear_system": lcu.linear_system(H + 13, "Z0 Z1", state="010101", gap=1.78),
}
TITLES = {
    "case_1": "Case 1: ground-state property, d = 2",
    "case_2": "Case 2: Green's function, d = 2",
    "linear_system": "Linear system, d = 4",
}
MODERATE_SHOTS = {"case_1": 1000, "case_2": 100, "linear_system": 100}
RULES = ["Monte Carlo", "Halton", "trapezoid", "Simpson"]

# Auto gets the shots of Halton at these K. For case 2 it is told the gap, and picks the kernel.
AUTO_POINTS = {"case_1": 2**16, "case_2": 2**14, "linear_system": 2**16}
AUTO_PROBLEMS = PROBLEMS | {"case_2": green(eta=0.01, gap=11.2).real}


def measure(case: str, trials: int, top: int, seed: int) -> pd.DataFrame:
    """Every trial of one case, for K up to 2**top."""
    study = partial(lcu.convergence_study, backend=lcu.ExactBackend(), seed=seed)
    problem, moderate = PROBLEMS[case], MODERATE_SHOTS[case]
    cutoff = 100 if case == "case_1" else None
    factories = [
        lcu.MonteCarlo,
        lcu.Halton,
        partial(lcu.Trapezoid, cutoff=cutoff),
        partial(lcu.Simpson, cutoff=cutoff),
    ]
    in_paper = case != "linear_system"
    tables = [
        study(
            problem,
            dict(zip(RULES, factories, strict=True)),
            points=2 ** np.arange(4 if in_paper else 7, top + 1),
            shots=[None, 1, moderate],
            trials=trials if in_paper else trials // 2,
        ),
        study(
            AUTO_PROBLEMS[case],
            lambda points, shots: lcu.Auto(total_shots=points * shots),
            points=min(AUTO_POINTS[case], 2**top),
            shots=moderate,
            trials=4 * trials if in_paper else trials,
        ),
    ]
    if in_paper:
        scrambles = {"Halton, 16 scrambles": partial(lcu.Halton, replicates=16)}
        points = 2 ** np.arange(8, top - 1, 2)
        tables.append(
            study(problem, scrambles, points=points, shots=[None, moderate], trials=trials)
        )
    return pd.concat(tables).assign(case=case)


def draw(case: str, table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    figure.suptitle(TITLES[case])
    counts = math.inf, 1, MODERATE_SHOTS[case]
    for ax, shots in zip(figure.subplots(ncols=3), counts, strict=True):
        lcu.plot_convergence(table[table.rule.isin(RULES) & (table.shots == shots)], ax)
        ax.set_title("M = ∞" if shots == math.inf else f"M = {shots}")
        ax.get_legend().remove()
    figure.legend(ax.lines, RULES, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def summarise(case: str, table: pd.DataFrame) -> None:
    means = table.pivot_table("relative_error", ["shots", "points"], "rule", sort=False)
    print(f"\n{TITLES[case]}: mean relative error")
    print(means.sort_index().to_string(float_format="{:.2g}".format, na_rep=""))
    auto = table[table.rule == "Auto"]
    print(
        f"Auto: {auto.relative_error.mean():.3g} ± {auto.relative_error.sem():.1g} with "
        f"{auto.circuits.max():,} circuits and {auto.total_shots.max():,} shots",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="10 trials, K up to 4,096")
    parser.add_argument("--redraw", action="store_true", help="read the saved table, run nothing")
    parser.add_argument("--out", type=Path, help="the folder (default: paper, or paper_quick)")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    folder = args.out or Path("paper_quick" if args.quick else "paper")
    saved = folder / "trials.csv"
    if args.redraw:
        if not saved.is_file():
            parser.error(f"{saved} does not exist. Run without --redraw first.")
        table = pd.read_csv(saved)
    else:
        folder.mkdir(parents=True, exist_ok=True)
        trials, top = (10, 12) if args.quick else (100, 20)
        tables = []
        for case in PROBLEMS:
            tables.append(measure(case, trials, top, args.seed))
            table = pd.concat(tables)
            table.to_csv(saved, index=False)
    for case, rows in table.groupby("case"):
        draw(case, rows, folder / f"{case}.png")
        summarise(case, rows)
    print(f"\nThe figures and {saved.name} are in {folder}.")


if __name__ == "__main__":
    main()
