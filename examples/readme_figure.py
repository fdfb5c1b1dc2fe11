"""Draws the README's picture, through noiseless circuits: `python examples/readme_figure.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lcu_cirq as lcu

OUTPUT = Path(__file__).resolve().parents[1] / "docs" / "figures" / "from_h_alone.png"
RULE = lcu.Auto(total_shots=4_000_000)


def correlations(ax: plt.Axes, sites: int = 8) -> None:
    distances = range(1, sites)
    observables = [f"Z0 Z{distance}" for distance in distances]
    problem = lcu.ground_state_property(lcu.heisenberg(sites), observables, state="singlet_pairs")
    result = lcu.estimate(problem, RULE, seed=1)
    reach = result.interval()[1] - result.value
    ax.errorbar(distances, result.value, reach, fmt="o", ms=4, capsize=4, label="95% interval")
    ax.plot(distances, problem.exact(), "k--", linewidth=0.8, label="exact")
    ax.set(xlabel="site r", ylabel=r"$\langle Z_0 Z_r\rangle$", ylim=(-0.7, 0.55))
    ax.set_title(f"Ground state of a Heisenberg ring of {sites}")
    ax.legend(loc="lower center", fontsize="small")


def spectrum(ax: plt.Axes, sites: int = 6) -> None:
    omega = np.linspace(0, 12, 121)
    problem = lcu.spectral_function(
        lcu.heisenberg(sites), "Z0", state="singlet_pairs", omega=omega, eta=0.5
    )
    lcu.plot_spectrum(lcu.estimate(problem, RULE, seed=1), ax, exact=problem.exact())
    ax.set_title(f"Spin excitations of a ring of {sites}")


if __name__ == "__main__":
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.9), layout="constrained")
    correlations(left)
    spectrum(right)
    figure.savefig(OUTPUT, dpi=120)
