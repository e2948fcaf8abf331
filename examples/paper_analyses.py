"""Redo the two data analyses of Munko et al. (2023).

    python examples/paper_analyses.py FOLDER

FOLDER holds ECG5000_TRAIN.tsv and ChlorineConcentration_TRAIN.tsv from the UCR archive.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fdaxr


def read_data(folder):
    """ECG classes 1 to 4, and 25 chlorine curves per class (the paper does not say which 25)."""
    ecg = fdaxr.read_curves(Path(folder) / "ECG5000_TRAIN.tsv")
    chlorine = fdaxr.read_curves(Path(folder) / "ChlorineConcentration_TRAIN.tsv")
    first = np.concatenate([np.flatnonzero(chlorine.group == g)[:25] for g in (1, 2, 3)])
    return {"chlorine": chlorine.isel(curve=first), "ecg": ecg.isel(curve=ecg.group.values <= 4)}


def all_seven(x):
    results = {m: fdaxr.fanova(x, method=m, rng=1) for m in ("fmax", "gpf", "l2b", "fb", "cafb")}
    results["gph"] = fdaxr.mgph(x, adjust="bonferroni", rng=1)
    results["mgph"] = fdaxr.mgph(x, rng=1)
    return pd.DataFrame({name: result.pvalue.to_series() for name, result in results.items()})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, x in read_data(sys.argv[1]).items():
        print(f"\n{name}: adjusted p-values in percent (0.0 stands for less than 0.1)")
        print((100 * all_seven(x)).round(1).to_string())
        print(f"\n{name}: equal covariances")
        print(fdaxr.summary(fdaxr.equal_covariance(x, rng=1)).to_string())
