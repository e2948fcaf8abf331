"""Compare the output of examples/simulation_study.py with the paper's tables, by z-score.

    python benchmarks/compare_tables.py out paper_tables.csv [figure.png]

The published table has the same columns as the study's files.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

KEYS = ["contrasts", "scaled", "alternative", "distribution", "size_factor", "pairing"]
METHODS = ["fmax", "gpf", "l2b", "fb", "cafb", "gph", "mgph"]
PUBLISHED_RUNS = 2000


def compare(folder, published):
    def read(paths, name, *extra):
        table = pd.concat(pd.read_csv(path, keep_default_na=False) for path in paths)
        return table.melt([*KEYS, "hypothesis", *extra], METHODS, "method", name)

    both = read(Path(folder).glob("*.csv"), "ours", "runs").merge(read([published], "paper"))
    rate = (both.ours * both.runs + both.paper * PUBLISHED_RUNS) / (both.runs + PUBLISHED_RUNS)
    error = np.sqrt(rate * (100 - rate) * (1 / both.runs + 1 / PUBLISHED_RUNS))
    return both.assign(z=((both.ours - both.paper) / error).fillna(0))


def figure(both, path):
    fig, axes = plt.subplots(
        2, 4, figsize=(10, 5.4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, method in zip(axes.flat, METHODS, strict=False):
        own = both[both.method == method]
        ax.axline((0, 0), (100, 100), color="0.7", lw=1, zorder=0)
        ax.scatter(own.paper, own.ours, s=9, color="#0072B2")
        ax.set_title(method)
    for ax in axes.flat:
        for scale in (ax.set_xscale, ax.set_yscale):
            scale("function", functions=(lambda v: np.sqrt(abs(v)), np.square))
        ax.set(xlim=(0, 105), ylim=(0, 105), xticks=[1, 5, 20, 50, 100], yticks=[1, 5, 20, 50, 100])
    axes.flat[-1].remove()
    axes[0, -1].tick_params(labelbottom=True)
    fig.supxlabel("published rejection rate (%, square-root scale)")
    fig.supylabel("fdaxr (%)")
    fig.savefig(path, dpi=100)


if __name__ == "__main__":
    both = compare(*sys.argv[1:3])
    print(f"{len(both.groupby(KEYS))} scenarios, {len(both)} figures")
    print(f"within 3 standard errors: {(both.z.abs() <= 3).mean():.2%}")
    table = both.groupby("method").z.agg(
        figures="size", within_3=lambda z: (z.abs() <= 3).mean(), mean="mean", sd="std"
    )
    # Figures of one scenario share their data, so the scenarios are the independent units.
    table["se_of_mean"] = both.groupby(["method", *KEYS]).z.mean().groupby("method").sem()
    print(table.loc[METHODS].round(3).to_string())
    print(both[both.z.abs() > 3].round(2).to_string(index=False))
    if len(sys.argv) > 3:
        figure(both, sys.argv[3])
