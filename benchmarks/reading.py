"""Time `read_curves` and `convert` beside pandas.read_csv, on the same files in one run.

python benchmarks/reading.py SCRATCH
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
from speed import best_time

import fdaxr


def write(path, curves, points, long):
    values = np.random.default_rng(0).standard_normal((curves, points)).round(6)
    labels = {"id": np.char.add("s", np.arange(curves).astype(str))}
    labels["group"] = np.array(list("ABCD"))[np.arange(curves) % 4]
    if long:
        columns = {name: column.repeat(points) for name, column in labels.items()}
        columns |= {"time": np.tile(np.arange(points), curves), "value": values.ravel()}
    else:
        columns = labels | {str(t): values[:, t] for t in range(points)}
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pyarrow.table(columns), path, plain)


def main(scratch):
    print(
        "| table | size | pandas | read_curves over it | convert over it |\n" + "| --- " * 5 + "|"
    )
    for long, curves in ((False, 10_000), (False, 100_000), (True, 2000), (True, 20_000)):
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            path = Path(folder, "curves.csv")
            write(path, curves, 256, long)
            theirs = best_time(partial(pd.read_csv, path))
            read = best_time(partial(fdaxr.read_curves, path))
            convert = best_time(partial(fdaxr.convert, path, f"{path}.zarr", overwrite=True))
            print(
                f"| {'long' if long else 'wide'}, {curves:,} x 256 | "
                f"{path.stat().st_size / 1e6:.0f} MB | {theirs:.2f} s | {read / theirs:.1f} | "
                f"{convert / theirs:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1])
